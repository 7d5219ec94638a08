"""Linear maps on the rows that make the noise white."""

from msel._model.whitening.base import MatrixMap, Whitening
from msel._model.whitening.fitted import WHITE, Noise
from msel._model.whitening.known import known_whitening
from msel._model.whitening.responses import Sphering
from msel._model.whitening.weights import RowWeights

__all__ = ["WHITE", "MatrixMap", "Noise", "RowWeights", "Sphering", "Whitening", "known_whitening"]
