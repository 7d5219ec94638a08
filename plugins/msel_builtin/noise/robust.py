"""Rows that do not belong."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import gammaln

import msel
from msel_builtin._fields import check
from msel_builtin._invariances import ALL
from msel_builtin.noise._account import Account, Array, Part
from msel_builtin.noise._explain import LEAST_SPARE, Explainer
from msel_builtin.noise._report import gross, report, rows_in_words

OWN_VARIANCE = 3.0  # the price of one row's own variance, known to a factor of e out of some e¹²


@dataclass(frozen=True)
class Robust:
    """Outliers: rows that fit far worse than the rest are set aside, and count as spent.

    A row is set aside if a variance of its own raises the likelihood by more than it costs to name
    the row. That is beyond about 4 standard deviations for one row, and 3 where there are many.
    """

    name = "robust"
    invariances = ALL - {"complex-embedding", "response-rotation"}
    most: float = field(default=0.3, metadata={"help": "The largest share of rows to set aside."})

    def __post_init__(self) -> None:
        check(0 < self.most < 0.5, "most must be between 0 and 0.5")

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        noise = report(Explainer({"robust": self.propose}).search(problem, residuals))
        if noise.whitening is None:
            noise = replace(noise, parameters={"set_aside": []}, findings=["No row is an outlier."])
        return replace(noise, name=self.name, covers=("outliers",))

    def propose_gross(self, account: Account) -> Part | None:
        """`propose`, for only those rows that lie beyond a gap, and so are no tail."""
        if (part := self.propose(account)) is None:
            return None
        errors = np.flatnonzero(gross(account.amended("robust", part)))
        return _setting_aside(account, errors, part.gain) if len(errors) else None

    def propose(self, account: Account) -> Part | None:
        """Where rows are mixed it can only add to those that are set aside."""
        account.positions  # noqa: B018 (it refuses rows that are not the user's)
        energies, n = account.surprise, account.n
        rows, earlier = np.arange(n), np.arange(0)
        if account.mixes:
            rows, earlier = np.flatnonzero(account.kept), np.flatnonzero(~account.kept)
            energies = energies[rows]
            if ar := account.parts.get("ar"):
                energies = _peaks(energies, ar.parameters["order"])
        room = min(int(self.most * n), n - account.residuals.basis.shape[1] - LEAST_SPARE)
        loudest, gain = _loudest(energies, room - len(earlier), account.freedom)
        if not len(loudest):
            return None
        aside = np.sort(np.append(earlier, rows[loudest]))
        if (not account.mixes and np.array_equal(aside, np.flatnonzero(~account.kept))) or (
            _leaves_one_value(account, aside)
        ):
            return None
        return _setting_aside(account, aside, gain)

    def propose_jumps(self, account: Account) -> Part | None:
        """Outliers among the innovations of a series: shocks that the later rows carry on."""
        if "ar" not in account.parts or "background" in account.parts:
            return None
        rows = np.flatnonzero(account.kept)
        energies = account.sphering.energies(account.before["jumps"].apply(account.values))
        room = min(int(self.most * len(rows)), account.spare - LEAST_SPARE)
        loudest, gain = _loudest(energies, room, account.freedom)
        if not len(loudest):
            return None
        jumps, sizes = rows[loudest], energies[loudest]
        named = account.user_rows(np.sort(jumps))
        return Part(
            gain=gain,
            price=float(_price(np.array(len(jumps)), len(rows), account.freedom)),
            parameters={"jumps": named},
            finding=f"The series jumps at {rows_in_words(named).lower()}; those steps count less.",
            mixing=partial(_damp, account.n, jumps, np.maximum(sizes, 1)),
        )


def _setting_aside(account: Account, aside: Array, gain: float) -> Part:
    named = account.user_rows(aside)
    fit, were = ("fits", "was") if len(named) == 1 else ("fit", "were")
    return Part(
        gain=gain,
        price=float(_price(np.array(len(aside)), account.n, account.freedom)),
        parameters={"set_aside": named},
        finding=f"{rows_in_words(named)} {fit} far worse than the rest, and {were} set aside.",
        aside=aside,
    )


def _damp(
    n: int, jumps: Array, sizes: Array, _: msel.Whitening, rows: Array
) -> tuple[msel.Whitening, float]:
    weights = np.ones(n)
    weights[jumps] = 1 / sizes
    return msel.RowWeights(len(rows), weights[rows]), float(np.log(weights[rows]).sum() / 2)


def _price(count: Array, n: int, freedom: float) -> Array:
    """Of naming ``count`` rows out of n, and giving each a variance."""
    choices = gammaln(n + 1) - gammaln(count + 1) - gammaln(n - count + 1)
    return np.asarray(2 * choices + count * (OWN_VARIANCE + math.log(freedom)))


def _loudest(energies: Array, room: int, freedom: float) -> tuple[Array, float]:
    """The rows, at most ``room``, that are best given a variance each, and what that gains."""
    if room < 1 or not energies.any():
        return np.arange(0), 0.0
    n, ordered = len(energies), np.sort(energies)
    count, floor = np.arange(room + 1), 1e-30 * ordered[-1]
    variance = np.maximum(ordered.cumsum()[n - 1 - count] / (n - count), floor)
    own = np.append(0, np.log(np.maximum(ordered[: -room - 1 : -1], floor)).cumsum())
    costs = freedom * ((n - count) * np.log(variance) + own) + _price(count, n, freedom)
    best = int(costs.argmin())
    return np.flatnonzero(energies > ordered[n - 1 - best]), costs[0] - costs[best]


def _peaks(energies: Array, reach: int) -> Array:
    """``energies``, with the echoes that a spike has in its neighbours cut down."""
    from scipy.ndimage import maximum_filter1d

    echo = energies < maximum_filter1d(energies, 2 * reach + 1)
    return np.where(echo, np.minimum(energies, 9 * np.median(energies)), energies)


def _leaves_one_value(account: Account, aside: Array) -> bool:
    """Whether half of the other rows have one response, as when a rare class is set aside."""
    Y = np.delete(account.problem.data.Y[account.positions], aside, axis=0)
    return bool(((np.sort(Y, axis=0)[len(Y) // 2] == Y).mean(axis=0) > 0.5).all())
