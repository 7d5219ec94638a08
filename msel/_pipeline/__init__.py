"""From a problem to a selection."""
