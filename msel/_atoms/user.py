"""A dictionary made of the user's own function."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from msel._atoms.dictionary import ParametricDictionary
from msel._atoms.family import AtomFamily, Formula
from msel._base.errors import MselError
from msel._data.user_columns import Input
from msel._model.problem import Problem
from msel._numerics.arrays import Array, working_dtype


class Atoms(ParametricDictionary):
    """A dictionary of the blocks ``function(A, **parameters)``, for parameters in given ranges.

    msel finds how many such blocks the response holds, and their parameters. A saved fit stores
    no code, so `load_fit` must be given the dictionary again.

    Parameters
    ----------
    function : callable
        It gets A and one number for each parameter, and returns an (N,) or (N, b) array that is
        a smooth function of them. A single column arrives as a vector, and several as an (N, p)
        array. The b coefficients of a block are fitted, so no parameter should be a mere factor.
    of : str, optional
        The one column to pass to the function. The others then stay ordinary blocks.
    name : str
        The ``kind`` of the components.
    **ranges : (low, high)
        One for each parameter.

    Examples
    --------
    >>> import msel, numpy as np
    >>> def step(t, at, width):
    ...     return np.tanh((t - at) / width)
    >>> t = np.arange(100.0)
    >>> steps = msel.Atoms(step, at=(0, 100), width=(1, 20), name="step")
    >>> msel.select(t, step(t, 30.5, 2) - 3 * step(t, 71.2, 6), dictionary=steps).labels
    ('step(at=30.5, width=2)', 'step(at=71.2, width=6)')
    """

    function: Callable[..., Any]
    ranges: dict[str, tuple[float, float]]

    def __init__(
        self,
        function: Callable[..., Any],
        /,
        *,
        of: str | None = None,
        name: str = "atoms",
        **ranges: tuple[float, float],
    ) -> None:
        if not callable(function) or not ranges:
            raise MselError("Give a function and its ranges, as in msel.Atoms(f, rate=(0, 5)).")
        for key, pair in ranges.items():
            try:
                low, high = map(float, pair)
            except (TypeError, ValueError):
                raise MselError(f"The range of {key} must be (low, high), not {pair!r}.") from None
            ranges[key] = low, high
        AtomFamily(ranges)  # refuses an empty range
        vars(self).update(function=function, of=of, name=name, ranges=ranges)

    # Its options are not dataclass fields, so two of them are equal only if they are the same.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        ranges = ", ".join(f"{key}={pair}" for key, pair in self.ranges.items())
        return f"Atoms({getattr(self.function, '__name__', 'function')}, {ranges})"

    def inputs(self, problem: Problem) -> list[Input]:
        return list(problem.inputs) if self.of is None else [problem.inputs[self.of]]

    def argument(self, inputs: Sequence[Input]) -> Array:
        A = np.column_stack([given.values for given in inputs])
        A = A if A.imag.any() else A.real
        A.flags.writeable = False
        return A[:, 0] if len(inputs) == 1 else A

    def family(self, x: Array, problem: Problem) -> AtomFamily:
        return AtomFamily(self.ranges)

    def formula(self, x: Array) -> Formula:
        widths: set[int] = set()

        def atoms(*parameters: Array) -> Array:
            points = np.hstack(parameters).tolist()
            blocks = [self._block(x, dict(zip(self.ranges, p, strict=True))) for p in points]
            widths.update(map(len, blocks))
            if len(widths) > 1:
                raise MselError("The atoms' function must always return equally many columns.")
            stack = np.array(blocks)
            return stack.astype(working_dtype(stack), copy=False)

        return atoms

    def _block(self, x: Array, parameters: dict[str, float]) -> Array:
        def refusal(fault: str, remedy: str) -> MselError:
            at = ", ".join(f"{key}={value:.6g}" for key, value in parameters.items())
            return MselError(f"The atoms' function {fault} at {at}; {remedy}.")

        try:
            with np.errstate(all="ignore"):
                block = np.asarray(self.function(x, **parameters))
        except Exception as error:
            raise refusal(f"raised {error!r}", "mend it, or narrow the ranges") from error
        if block.dtype.kind not in "biufc":
            raise refusal("returned no numbers", "return a numeric array")
        if block.ndim not in (1, 2) or len(block) != len(x) or not block.size:
            raise refusal(f"returned shape {block.shape}", f"return ({len(x)},) or ({len(x)}, b)")
        if not np.isfinite(block).all():
            raise refusal(
                "returned a NaN or an infinity", "narrow the ranges to where it is finite"
            )
        return block.reshape(len(x), -1).T
