"""What a noise model has learned."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from msel._base.errors import Caveat
from msel._model.whitening.base import Whitening
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Noise:
    """A fitted noise model: what `NoiseModel.fit` returns, and what ``Selection.noise`` holds.

    Attributes
    ----------
    whitening : Whitening, or None if the rows are white already
        Of shape (m, n), for the n rows of the residuals. The user's weights come before it.
    parameters : mapping from str to JSON values
    findings : sequence of str
        What was found, in plain sentences.
    name : str
        Left empty, it becomes the model's. A model that chooses gives the name of its choice.
    scales : (responses,) array, optional
        What to divide each response by, where their noise levels differ.
    offset : (responses,) array, optional
        What to add to the intercept, where the whitening biases it.
    blocks : tuple of free blocks, optional
        The support that it was fitted to, from a model that has searched for one itself. The core
        then skips its own greedy rounds.
    without_background : Noise, optional
        The same, less any part that the columns of A explain, which a prediction should keep.
    warnings : sequence of Caveat
    covers : warning codes
        Doubts about the rows that the model has settled, and that the core will not raise.
    model : NoiseModel or None
        The model that made it, which the core fills in.

    Examples
    --------
    >>> Noise(parameters={"order": 0}, findings=["The rows are independent."], name="ar")
    <Noise ar: The rows are independent.>
    """

    whitening: Whitening | None = None
    _: KW_ONLY
    parameters: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[str] = ()
    name: str = ""
    scales: Array | None = None
    offset: Array | None = None
    blocks: tuple[int, ...] | None = None
    without_background: "Noise | None" = None
    warnings: Sequence[Caveat] = ()
    covers: Collection[str] = ()
    model: Any = None

    def __repr__(self) -> str:
        return f"<Noise {self.name}{': ' * bool(self.findings)}{' '.join(self.findings)}>"


WHITE = Noise(name="white")
