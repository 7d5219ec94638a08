"""The built-in path generators."""
