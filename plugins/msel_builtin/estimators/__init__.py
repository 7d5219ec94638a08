"""Rivals from other libraries: one a file, with what they share."""
