"""What a generator is, and the candidates that it proposes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Integral
from typing import Any, Protocol, runtime_checkable

from msel._base.errors import Caveat, MethodError
from msel._model.problem import Problem
from msel._model.projection import Candidate, Projection, likelihood_candidate


@runtime_checkable
class PathGenerator(Protocol):
    """Proposes supports. Its dataclass fields, if it has any, are its options."""

    @property
    def name(self) -> str: ...

    def generate(self, problem: Problem, max_blocks: int) -> "ModelPath":
        """Candidates of at most ``max_blocks`` free blocks."""


@dataclass(frozen=True, eq=False, repr=False)
class ModelPath:
    """Candidate supports with their refits, for any number of criteria to score.

    The empty model is put first. Repeats are dropped, and so are candidates of rank N or more, and
    those after an exact fit that are no smaller than it.

    Attributes
    ----------
    problem : Problem
    candidates : tuple of Candidate
    warnings : tuple of Caveat
    details : mapping
        Whatever else the generator reports.
    too_long : int
        How many of the generator's candidates were dropped for their rank or their length.
    generator, max_blocks
        The method that made the path and the length it was given; set by `msel.generate_path`.
    """

    problem: Problem
    candidates: Sequence[Candidate]
    warnings: Sequence[Caveat] = field(default=(), kw_only=True)
    details: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    generator: PathGenerator | None = field(default=None, kw_only=True)
    max_blocks: int | None = field(default=None, kw_only=True)
    too_long: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        problem, rss = self.problem, self.problem.null_rss
        kept: dict[tuple[int, ...], Candidate] = {}
        limit, too_long = problem.n_blocks + 1, self.too_long
        for c in (Candidate((), 0, rss, rss <= problem.rss_floor), *self.candidates):
            if not isinstance(c, Candidate) or not 0 < c.rss < float("inf"):
                raise MethodError("its candidates are not refits; use ModelPath.from_supports.")
            if c.blocks:
                _check_blocks(problem, (min(c.blocks), max(c.blocks)))
            if c.rank >= problem.effective_measurements:
                too_long += 1
            elif len(c.blocks) < limit:
                kept.setdefault(c.blocks, c)
                limit = len(c.blocks) if c.exact else limit
        object.__setattr__(self, "candidates", tuple(kept.values()))
        object.__setattr__(self, "too_long", too_long)
        object.__setattr__(self, "warnings", tuple(self.warnings))

    @classmethod
    def from_supports(
        cls,
        problem: Problem,
        supports: Iterable[Iterable[int]],
        *,
        warnings: Sequence[Caveat] = (),
        details: Mapping[str, Any] | None = None,
    ) -> "ModelPath":
        """Refit each support, a collection of free blocks. Shared leading blocks are reused."""
        projection, candidates = Projection(problem), []
        for support in supports:
            blocks = sorted({*_check_blocks(problem, tuple(support))})
            if problem.family is None:
                projection.move_to(blocks)
                candidates.append(projection.candidate())
            else:
                fit = problem.likelihood.fit(blocks)
                candidates.append(likelihood_candidate(problem, blocks, fit))
        return cls(problem, candidates, warnings=warnings, details=details or {})

    @property
    def order(self) -> tuple[int, ...]:
        """The blocks in order of first entry."""
        return tuple(dict.fromkeys(block for c in self.candidates for block in c.blocks))

    def nested(self) -> "ModelPath":
        """The path that adds one block a step: this one, or else its blocks by first entry.

        Of blocks that enter together the one that lowers the RSS most comes first, so that the
        result does not depend on how the blocks are numbered.
        """
        if all(
            len(b.blocks) == len(a.blocks) + 1 and set(a.blocks) <= set(b.blocks)
            for a, b in pairwise(self.candidates)
        ):
            return self
        fit, prefixes = Projection(self.problem), list[Candidate]()
        limit = self.problem.n_blocks if self.max_blocks is None else self.max_blocks
        for candidate in self.candidates:
            if len(prefixes) < limit and fit.rank < self.problem.effective_measurements:
                entering = sorted(set(candidate.blocks).difference(fit.blocks))
                for block in _by_gain(fit, entering)[: limit - len(prefixes)]:
                    fit.add(block)
                    prefixes.append(fit.candidate())
        return replace(self, candidates=prefixes)

    def __repr__(self) -> str:
        longest = max(len(c.blocks) for c in self.candidates)
        return f"<ModelPath: {len(self.candidates)} candidates of 0 to {longest} blocks>"


def made_by(path: ModelPath, generator: PathGenerator, length: int) -> ModelPath:
    """``path``, cut at ``length`` and with its generator."""
    candidates = tuple(c for c in path.candidates if len(c.blocks) <= length)
    too_long = path.too_long + len(path.candidates) - len(candidates)
    return replace(
        path, candidates=candidates, generator=generator, max_blocks=length, too_long=too_long
    )


def _by_gain(fit: Projection, blocks: list[int]) -> list[int]:
    """``blocks``, by the RSS that each would leave if it were added next."""
    if len(blocks) < 2:
        return blocks
    size, before, left = len(fit.blocks), fit.candidate().rss, {}
    for block in blocks:
        fit.add(block)
        left[block] = round(fit.candidate().rss / before, 10)
        fit.truncate(size)
    return sorted(blocks, key=left.__getitem__)


def _check_blocks(problem: Problem, blocks: tuple[int, ...]) -> tuple[int, ...]:
    for block in blocks:
        whole = type(block) is int or (isinstance(block, Integral) and type(block) is not bool)
        if not (whole and 0 <= block < problem.n_blocks):
            raise MethodError(
                f"block {block} is out of range; "
                f"blocks are the integers from 0 to {problem.n_blocks - 1}."
            )
    return blocks
