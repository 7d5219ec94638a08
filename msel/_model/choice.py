"""What a criterion is, and what it returns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from msel._base.errors import Caveat
from msel._model.path import ModelPath


@dataclass(frozen=True)
class CredibleSet:
    """Blocks that could stand in for each other, of which at least one very likely matters.

    Attributes
    ----------
    blocks : tuple of int
        The likeliest first. A criterion gives free blocks; a `Selection` has the user's numbers.
    labels : tuple of str
        Those of ``blocks``. A criterion gives ``()``, and the core fills them in.
    probability : float
        That at least one of them is in the true support.
    purity : float
        The least absolute correlation between two of them, or 1 for a single block. Between
        blocks of several columns it is the largest canonical correlation.
    """

    blocks: tuple[int, ...]
    labels: tuple[str, ...]
    probability: float
    purity: float


@dataclass(frozen=True, eq=False)
class Choice:
    """A criterion's verdict. The core applies ties, ``min_blocks`` and exact fits to it.

    Attributes
    ----------
    scores : one float per candidate
        Lower is better. None, or +inf, where a candidate has no score.
    preferred : candidate indices
        For a rule other than "lowest score": the first that ``min_blocks`` allows wins. If none
        is allowed, the lowest score does.
    support : collection of free blocks, optional
        A support to prefer above all, on the path or not. The core refits it and adds it to the
        path, without a score. Its rank must be below N. ``scores`` may then be left out.
    path : ModelPath, optional
        The path that was scored, if not the one given; for instance ``path.nested()``.
    warnings : Caveats for the user
    inclusion : mapping from free block to probability, optional
    sets : sequence of CredibleSet, optional
    covers : warning codes
        Doubts that the criterion has settled itself. The core does not raise them, unless it
        overrules the criterion. With ``"idle-block"`` it also removes no block from the choice,
        and with ``"path-end"`` `msel.analyze` does not lengthen the path.
    notes : sequence of str
        What the criterion assumed, a sentence each.

    Examples
    --------
    >>> by_score = Choice.lowest([3.0, 1.5, None])
    >>> by_name = Choice(support=[7, 2])
    """

    scores: Sequence[float | None] = ()
    preferred: Sequence[int] = field(default=(), kw_only=True)
    path: ModelPath | None = field(default=None, kw_only=True)
    warnings: Sequence[Caveat] = field(default=(), kw_only=True)
    inclusion: Mapping[int, float] | None = field(default=None, kw_only=True)
    covers: Collection[str] = field(default=(), kw_only=True)
    support: Collection[int] | None = field(default=None, kw_only=True)
    sets: Sequence[CredibleSet] | None = field(default=None, kw_only=True)
    notes: Sequence[str] = field(default=(), kw_only=True)

    @classmethod
    def lowest(cls, scores: Iterable[float | None]) -> "Choice":
        """Choose the candidate with the lowest score."""
        return cls(tuple(scores))


@runtime_checkable
class Criterion(Protocol):
    """Picks one candidate. Its dataclass fields, if it has any, are its options."""

    @property
    def name(self) -> str: ...

    def choose(self, path: ModelPath) -> Choice:
        """Score ``path.candidates``."""
