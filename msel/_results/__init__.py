"""What a selection returns: the fit, its tables and its plots."""
