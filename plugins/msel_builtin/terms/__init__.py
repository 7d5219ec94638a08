"""The mathematics of `terms`: a sparse additive model with interactions. See docs/terms.md."""
