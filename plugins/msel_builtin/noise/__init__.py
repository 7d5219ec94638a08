"""Noise models: one a file, with what they share."""
