"""What methods work on: the whitened problem, its design, paths, and the protocols."""
