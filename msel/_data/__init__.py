"""What the user gave: checked, named and coded, but not yet whitened."""
