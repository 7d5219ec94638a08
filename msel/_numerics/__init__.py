"""Linear algebra and tail probabilities. Nothing here knows of blocks."""
