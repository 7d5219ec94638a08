"""The answers to many problems on one design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter
from typing import Any, overload

import numpy as np

from msel._base.errors import MselError, listing
from msel._base.text import plain
from msel._numerics.arrays import Array
from msel._results.selection import Selection


@dataclass(frozen=True)
class Answers:
    """The choices and refits of a batch of M problems, on a design of p columns.

    ``members`` are the problems' numbers. ``columns`` is (M, d) and padded with −1, ``values``
    holds their coefficients, (M, d) or (M, d, L), and ``intercepts`` is (M,) or (M, L).
    ``finish(i)`` makes the whole selection of the i-th.
    """

    members: Array
    blocks: list[tuple[int, ...]]
    columns: Array
    values: Array
    intercepts: Array
    p: int
    finish: Callable[[int], Selection]


class Selections(Sequence[Selection | None]):
    """What `select_each` returns: a `Selection` for each problem, or None where it failed.

    A batch yields ``blocks``, ``coef`` and ``intercept``. A selection's scores, residuals and
    warnings are worked out when they are first read, so a large A must not be changed until then.

    Attributes
    ----------
    blocks : tuple
        Each problem's ``blocks``, or None.
    coef : (p, M) array, or (p, L, M)
        ``coef[..., m]`` is that of problem m, or NaN where it failed. For a multinomial response,
        L counts the classes.
    intercept : (M,) array, or (L, M)
    errors : dict from problem to MselError
        What `select` raises for the problems that failed.
    names : tuple of str
        The problems' column names in Y, or else their numbers.
    """

    def __init__(
        self, names: list[str], outcomes: dict[int, Selection | MselError], batches: list[Answers]
    ) -> None:
        self.names, self._batches = tuple(names), batches
        self._solved = {m: s for m, s in outcomes.items() if isinstance(s, Selection)}
        self.errors = {m: e for m, e in sorted(outcomes.items()) if isinstance(e, MselError)}
        self._places = np.full((len(names), 2), -1)  # each problem's batch, and its place in that
        for b, batch in enumerate(batches):
            self._places[batch.members, 0] = b
            self._places[batch.members, 1] = np.arange(len(batch.members))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (at := vars(self).pop("_response", None)) is not None:  # pickled by the release 8a7069b
            self._batches = [
                Answers(m, a.blocks, a.columns, a.values[..., at], a.intercepts[:, at], a.p, finish)
                for m, a, finish in state["_batches"]
            ]

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, index: int) -> Selection | None: ...
    @overload
    def __getitem__(self, index: slice) -> list[Selection | None]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[m] for m in range(len(self))[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no problem {index}; they are 0 to {len(self) - 1}.")
        b, i = self._places[index].tolist()
        return self._solved.get(index % len(self)) if b < 0 else _Deferred.of(self._batches[b], i)

    @cached_property
    def blocks(self) -> tuple[tuple[int, ...] | None, ...]:
        found = {m: selection.blocks for m, selection in self._solved.items()}
        for batch in self._batches:
            found.update(zip(batch.members.tolist(), batch.blocks, strict=True))
        return tuple(map(found.get, range(len(self))))

    def _gather(self, name: str) -> Array:
        """The attribute ``name`` of each problem, stacked; of a batch, only the first's."""
        parts = {m: np.asarray(getattr(s, name)) for m, s in self._solved.items()}
        parts |= {b.members[0]: getattr(self[b.members[0]], name) for b in self._batches}
        shape, *others = {part.shape for part in parts.values()}
        if others:
            raise MselError(
                "The problems have different columns or classes, such as when their missing "
                f"values leave out different levels of a factor; read {name} from each selection."
            )
        whole = np.zeros((len(self), *shape), np.result_type(*{p.dtype for p in parts.values()}))
        whole[list(self.errors)] = np.nan
        for m, part in parts.items():
            whole[m] = part
        return whole

    @cached_property
    def coef(self) -> Array:
        if any(s.problem.shape != s.problem.base.shape for s in self._solved.values()):
            raise MselError(
                "A dictionary builds other columns for each problem, so they have no common coef; "
                "read or save each selection apart."
            )
        whole = self._gather("coef")
        for batch in self._batches:
            used = np.nonzero(batch.columns >= 0)
            whole[batch.members[used[0]], batch.columns[used]] = batch.values[used]
        return np.moveaxis(whole, 0, -1)

    @cached_property
    def intercept(self) -> Array:
        whole = self._gather("intercept")
        for batch in self._batches:
            whole[batch.members] = batch.intercepts
        return whole.T

    def __repr__(self) -> str:
        sizes = [len(blocks) for blocks in self.blocks if blocks is not None]
        text = f"{len(sizes)} selections of {min(sizes)} to {max(sizes)} blocks"
        failed = plain(listing((self.names[m] for m in self.errors), 5))
        return f"<{text}; failed (see errors): {failed}>" if failed else f"<{text}>"


class _Deferred(Selection):
    """A selection of a batch. It is worked out when a field that the batch lacks is first read."""

    _batch: Answers
    _i: int

    @classmethod
    def of(cls, batch: Answers, i: int) -> Selection:
        coef = np.zeros((batch.p + 1, *batch.values.shape[2:]), batch.values.dtype)
        coef[batch.columns[i]] = batch.values[i]  # the padding lands in the last row
        self = object.__new__(cls)  # `dataclasses.replace` needs the inherited constructor
        known = {"blocks": batch.blocks[i], "intercept": batch.intercepts[i].copy()}
        vars(self).update(known, coef=coef[:-1], _batch=batch, _i=i)
        return self

    @cached_property
    def _whole(self) -> Selection:
        return self._batch.finish(self._i)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, ({f.name: getattr(self, f.name) for f in fields(Selection)},)


for _name in (field.name for field in fields(Selection)):
    _lazy = cached_property(attrgetter(f"_whole.{_name}"))
    _lazy.__set_name__(_Deferred, _name)
    setattr(_Deferred, _name, _lazy)


def _rebuilt(values: dict[str, Any]) -> Selection:
    return Selection(**values)
