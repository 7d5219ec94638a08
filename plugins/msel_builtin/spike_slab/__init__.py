"""The spike-and-slab posterior, by Gibbs sampling. docs/prediction.md states the model."""
