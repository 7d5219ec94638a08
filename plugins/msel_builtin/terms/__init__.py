"""The dictionary `terms`: a sparse additive model with interactions. See docs/terms.md."""
