"""The answers to many problems on one design."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, TypeAlias, overload

import numpy as np

from msel._base.errors import MselError, listing
from msel._base.text import plain
from msel._model.progress import Progress
from msel._numerics.arrays import Array
from msel._results.selection import Selection


@dataclass(frozen=True)
class Answers:
    """The choices and refits of a batch of M problems, on a design of p columns.

    ``columns`` is (M, d) and padded with −1, ``values`` holds their coefficients, (M, d, L), and
    ``intercepts`` is (M, L).
    """

    blocks: list[tuple[int, ...]]
    columns: Array
    values: Array
    intercepts: Array
    p: int


# The problems' numbers, their answers, and what makes the whole selection of the i-th.
_Part: TypeAlias = tuple[Array, Answers, Callable[[int], Selection]]


class Selections(Sequence[Selection | None]):
    """What `select_each` returns: a `Selection` for each problem, or None where it failed.

    A batch yields ``blocks``, ``coef`` and ``intercept``. A selection's scores, residuals and
    warnings are worked out when they are first read, so a large A must not be changed until then.

    Attributes
    ----------
    blocks : tuple
        Each problem's ``blocks``, or None.
    coef : (p, M) array, or (p, L, M)
        ``coef[..., m]`` is that of problem m, or NaN where it failed.
    intercept : (M,) array, or (L, M)
    errors : dict from problem to MselError
        What `select` raises for the problems that failed.
    names : tuple of str
        The problems' column names in Y, or else their numbers.
    """

    def __init__(
        self,
        names: Sequence[str],
        layers: int | None,
        solved: dict[int, Selection],
        errors: dict[int, MselError],
        batches: list[_Part],
    ) -> None:
        self._solved, self._batches = solved, batches
        self._L, self._response = layers or 1, 0 if layers is None else slice(None)
        self.names, self.errors = tuple(names), dict(sorted(errors.items()))
        self._places = np.full((len(names), 2), -1)
        for b, (members, _, _) in enumerate(batches):
            self._places[members, 0], self._places[members, 1] = b, np.arange(len(members))

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Selection | None]:
        return map(self._get, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Selection | None: ...
    @overload
    def __getitem__(self, index: slice) -> list[Selection | None]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self._get(m) for m in range(len(self))[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no problem {index}; they are 0 to {len(self) - 1}.")
        return self._get(index % len(self))

    def _get(self, m: int) -> Selection | None:
        b, i = self._places[m].tolist()
        if b < 0:
            return self._solved.get(m)
        _, answers, finish = self._batches[b]
        return _Deferred.of(answers, i, self._response, partial(finish, i))

    @cached_property
    def blocks(self) -> tuple[tuple[int, ...] | None, ...]:
        found = {m: selection.blocks for m, selection in self._solved.items()}
        for members, answers, _ in self._batches:
            found.update(zip(members.tolist(), answers.blocks, strict=True))
        return tuple(map(found.get, range(len(self))))

    def _gather(self, name: str, *shape: int) -> Array:
        """(M, *shape, L), with the attribute ``name`` of the problems that were solved alone."""
        parts = {m: np.asarray(getattr(s, name)) for m, s in self._solved.items()}
        types = {part.dtype for part in parts.values()}
        types |= {answers.values.dtype for _, answers, _ in self._batches}
        whole = np.zeros((len(self), *shape, self._L), np.result_type(*types))
        whole[list(self.errors)] = np.nan
        for m, part in parts.items():
            if part.size != whole[m].size:
                raise MselError(
                    "The problems have different columns, since their missing values leave out "
                    "different levels of a factor; read coef from each selection."
                )
            whole[m] = part.reshape(whole.shape[1:])
        return whole

    @cached_property
    def coef(self) -> Array:
        if any(s.problem.shape != s.problem.base.shape for s in self._solved.values()):
            raise MselError(
                "A dictionary builds other columns for each problem, so they have no common coef; "
                "read or save each selection apart."
            )
        p = self._batches[0][1].p if self._batches else len(next(iter(self._solved.values())).coef)
        whole = self._gather("coef", p)
        for members, answers, _ in self._batches:
            used = np.nonzero(answers.columns >= 0)
            whole[members[used[0]], answers.columns[used]] = answers.values[used]
        return np.moveaxis(whole[..., self._response], 0, -1)

    @cached_property
    def intercept(self) -> Array:
        whole = self._gather("intercept")
        for members, answers, _ in self._batches:
            whole[members] = answers.intercepts
        return whole[:, self._response].T

    def __repr__(self) -> str:
        sizes = [len(blocks) for blocks in self.blocks if blocks is not None]
        text = f"{len(sizes)} selections of {min(sizes)} to {max(sizes)} blocks"
        failed = plain(listing((self.names[m] for m in self.errors), 5))
        return f"<{text}; failed (see errors): {failed}>" if failed else f"<{text}>"


class Collector:
    """Gathers the outcomes for `Selections`. ``open`` marks the problems that have none yet."""

    def __init__(self, names: Sequence[str], layers: int | None, progress: Progress | None) -> None:
        self._names, self._layers, self._progress = names, layers, progress
        self._solved: dict[int, Selection] = {}
        self._errors: dict[int, MselError] = {}
        self._batches: list[_Part] = []
        self.open, self._done = np.ones(len(names), bool), 0

    def _close(self, members: Array | list[int]) -> None:
        self.open[members] = False
        self._done += len(members)
        if self._progress is not None:
            self._progress(self._done, len(self.open))

    def add_batch(self, members: Array, found: Answers, finish: Callable[[int], Selection]) -> None:
        self._batches.append((members, found, finish))
        self._close(members)

    def attempt(self, m: int, solve: Callable[[], Selection]) -> None:
        try:
            self._solved[m] = solve()
        except MselError as error:
            self._errors[m] = error.with_traceback(None)  # its frames hold the problem's arrays
        self._close([m])

    def selections(self) -> Selections:
        if len(self._errors) == len(self._names):
            raise self._errors[0]
        return Selections(self._names, self._layers, self._solved, self._errors, self._batches)


class _Deferred(Selection):
    """A selection from a batch. Each field is worked out when it is first read."""

    _source: tuple[Answers, int, Any, Callable[[], Selection]]

    @classmethod
    def of(cls, answers: Answers, i: int, at: Any, finish: Callable[[], Selection]) -> Selection:
        self = object.__new__(cls)
        vars(self).update(blocks=answers.blocks[i], _source=(answers, i, at, finish))
        return self

    @cached_property
    def _whole(self) -> Selection:
        return self._source[3]()

    def _read(self, name: str) -> Any:
        answers, i, at, _ = self._source
        if name == "intercept":
            return answers.intercepts[i].copy()[at]
        if name != "coef":
            return getattr(self._whole, name)
        coef = np.zeros((answers.p + 1, answers.values.shape[2]), answers.values.dtype)
        coef[answers.columns[i]] = answers.values[i]  # the padding lands in the last row
        return coef[:-1, at]

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, ({f.name: getattr(self, f.name) for f in fields(Selection)},)


for _field in fields(Selection):
    setattr(_Deferred, _field.name, _lazy := cached_property(methodcaller("_read", _field.name)))
    _lazy.__set_name__(_Deferred, _field.name)


def _rebuilt(values: dict[str, Any]) -> Selection:
    return Selection(**values)
