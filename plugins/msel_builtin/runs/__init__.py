"""Runs of adjacent columns whose edges are unknown."""
