"""The spike-and-slab posterior over supports. docs/prediction.md states the model."""

from msel._model.posterior.sampler import Inclusion, sample_inclusion

__all__ = ["Inclusion", "sample_inclusion"]
