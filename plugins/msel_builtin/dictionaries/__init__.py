"""The built-in dictionaries."""
