"""Errors, text, files and optional extras: what every other layer may use."""
