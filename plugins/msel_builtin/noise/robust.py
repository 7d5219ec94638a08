"""Outliers: rows that fit far worse than the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

import msel
from msel_builtin._arrays import Array, squares
from msel_builtin._fields import ALL, check
from msel_builtin.noise._fit import MIN_ROWS, NoiseFit, data_rows, report, report_alone
from msel_builtin.noise._search import Stepwise, starts
from msel_builtin.noise._statistics import median, outlier_penalties, outliers
from msel_builtin.noise.ar import Ar

# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
CANDIDATES = 16  # a cap on effort: blocks examined for the rows set aside, and for the others
RARE, CONCENTRATED = 0.05, 0.8  # an effect is rare if that share of the rows has this much of it
LEVEL = 0.05  # the chance that the test takes any column of A for an effect by coincidence
MAX_SHOWN = 10  # rows or blocks that a sentence names


@dataclass(frozen=True)
class Robust:
    """Outliers: rows that fit far worse than the rest are set aside, and no longer count in N.

    A row is set aside if a variance of its own raises the likelihood by more than it costs to name
    the row. That is beyond about 4 standard deviations for one row, and 3 where there are many.
    """

    name = "robust"
    invariances = ALL - {"complex-embedding", "response-rotation"}
    joins_auto = True
    covers = ("outliers",)
    most: float = field(default=0.3, metadata={"help": "The largest share of rows to set aside."})

    def __post_init__(self) -> None:
        check(0 < self.most < 0.5, "most must be between 0 and 0.5")

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        data_rows(residuals)
        search = Stepwise({self.name: self.propose})
        fit = with_rare_columns(search.search(starts(problem, residuals)), search)
        return report_alone(self, report(fit), "No row is an outlier.", set_aside=[])

    def propose_gross(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """`propose`, for only those rows that lie well apart, and so are no tail."""
        if (offer := self.propose(fit)) is None:
            return None
        errors = np.flatnonzero(fit.amended("robust", offer).gross)
        return _setting_aside(fit, errors, offer.gain) if len(errors) else None

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """Where rows are mixed it can only add to those that are set aside."""
        if fit.residuals.rows is None:
            return None
        energies, n = fit.studentised, fit.n
        rows, earlier = np.arange(n), np.arange(0)
        if fit.mixes:
            rows, earlier = np.flatnonzero(fit.kept), np.flatnonzero(~fit.kept)
            energies = energies[rows]
            if ar := fit.components.get("ar"):
                energies = _peaks(energies, ar.parameters["order"])
        room = min(int(self.most * n), n - fit.residuals.basis.shape[1] - MIN_ROWS)
        worst, gain = outliers(energies, room - len(earlier), fit.freedom)
        if not len(worst):
            return None
        aside = np.sort(np.append(earlier, rows[worst]))
        same = np.array_equal(aside, np.flatnonzero(~fit.kept))
        return None if same or _leaves_one_value(fit, aside) else _setting_aside(fit, aside, gain)

    def propose_jumps(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """Outliers among the innovations of a series: shocks that the later rows carry on."""
        if "ar" not in fit.components or "background" in fit.components:
            return None
        rows = np.flatnonzero(fit.kept)
        energies = fit.sphering.energies(fit.before(Ar.stage + 1).apply(fit.values))
        room = min(int(self.most * len(rows)), fit.spare - MIN_ROWS)
        worst, gain = outliers(energies, room, fit.freedom)
        if not len(worst):
            return None
        named, weights = fit.user_rows(rows[worst]), np.ones(fit.n)
        weights[rows[worst]] = 1 / np.maximum(energies[worst], 1)

        def damping(_: msel.Whitening, kept: Array) -> tuple[msel.Whitening, float]:
            return msel.RowWeights(len(kept), weights[kept]), np.log(weights[kept]).sum() / 2

        return msel.NoiseComponent(
            stage=Ar.stage + 1,
            gain=gain,
            penalty=outlier_penalties(len(worst), len(rows), fit.freedom)[-1],
            parameters={"jumps": named},
            finding=f"The series jumps at {_listed('row', named)} (counting from 0); those steps "
            "count less.",
            mixing=damping,
        )


def with_rare_columns(fit: NoiseFit, search: Stepwise) -> NoiseFit:
    """``fit``, once a rank test has told its outliers from the effects of rare columns."""
    if "robust" not in fit.components or not fit.freedom or not fit.problem.n_blocks:
        return fit
    aside, support, doubtful = _review(fit)
    added = support - set(fit.residuals.blocks)
    if support != set(fit.residuals.blocks):
        fit = fit.on(support)
    if added and not doubtful and not fit.mixes:  # a new block changes which rows fit badly
        known = replace(search, proposers={name: search.proposers[name] for name in fit.components})
        # The worst row goes first. Among a rare block's rows, it would make them all fit badly.
        worst = np.array([fit.amended("robust", None).studentised.argmax()])
        return known.explain(fit.amended("robust", _setting_aside(fit, worst, 0.0)))
    if not len(aside):
        return fit.amended("robust", None)
    if fit.n - len(aside) < fit.residuals.basis.shape[1] + MIN_ROWS:
        return fit
    return fit.amended("robust", _setting_aside(fit, aside, 0.0, doubtful))


def _review(fit: NoiseFit) -> tuple[Array, set[int], list[int]]:
    """The rows to set aside, the support, and the blocks that cannot be told from outliers.

    Where noise has a heavy tail, a normal likelihood cannot judge a block that rests on a few rows.
    Their ranks can: the block is real if they are all larger than the other rows' residuals allow.
    """
    from scipy.special import gammaincc

    problem, design, kept = fit.problem, fit.problem.design(), fit.kept.copy()
    support, doubtful = set(fit.residuals.blocks), []
    rare = {j for j in support if len(_carriers(design.columns([j])))}
    full, noise = fit.sphering(fit.values), squares(fit.sphering(fit.scaled)).sum(axis=1)
    scores = design.energies(np.array([full, full * kept[:, None]])) / design.widths
    scores[:, list(support)] = 0
    least = 2 * math.log(problem.total_blocks + 1)  # weaker blocks are never selected
    top = np.argsort(-scores)[:, :CANDIDATES]
    for j in sorted(rare | {*top[np.take_along_axis(scores, top, 1) > least].tolist()}):
        X = design.columns([j])
        R = fit.sphering(fit.on({*fit.residuals.blocks} - {j}).values) if j in rare else full
        if not len(rows := _carriers(effect := X @ np.linalg.lstsq(X, R, rcond=None)[0])):
            continue
        others, sizes = np.sort(np.delete(noise, rows)), fit.weights * squares(R).sum(axis=1)
        ranks = (1 + len(others) - np.searchsorted(others, sizes[rows])) / (1 + len(others))
        # Fisher's method, with Bonferroni's correction.
        if gammaincc(len(rows), -np.log(ranks).sum()) * len(design.scale) < LEVEL:
            # A row that was set aside although the block was fitted is an outlier on top of it.
            kept[rows] |= j not in rare or not fit.kept[rows].any()
            support.add(j)
            continue
        left = rows[fit.kept[rows]]
        if abs(np.vdot(effect[left], R[left])) ** 2 >= least * squares(effect[left]).sum():
            kept[rows], support = False, support - {j}
            doubtful.append(j)
    return np.flatnonzero(~kept), support, doubtful


def _carriers(effect: Array) -> Array:
    """The few rows that hold most of an effect, (n, columns), or none if it is spread out."""
    energies = squares(effect).sum(axis=1)
    rows = np.flatnonzero(energies > energies.max() / 4)
    most = energies[rows].sum() > CONCENTRATED * energies.sum()
    return rows if most and len(rows) <= RARE * len(effect) else rows[:0]


def _setting_aside(
    fit: NoiseFit, aside: Array, gain: float, doubtful: Sequence[int] = ()
) -> msel.NoiseComponent:
    named = fit.user_rows(aside)
    fits, were = ("fits", "was") if len(named) == 1 else ("fit", "were")
    finding = f"{_listed('Row', named)} (counting from 0) {fits} far worse than the rest, and "
    finding += f"{were} set aside."
    if doubtful:
        blocks = _listed("block", [*map(fit.problem.label, fit.problem.user_blocks(doubtful))])
        finding += f" The data cannot tell these outliers from an effect of the rare {blocks}."
    return msel.NoiseComponent(
        stage=10,
        gain=gain,
        penalty=outlier_penalties(len(aside), fit.n, fit.freedom)[-1],
        parameters={"set_aside": named},
        finding=finding,
        aside=aside,
    )


def _listed(noun: str, items: list[int] | list[str]) -> str:
    """Such as "rows 3, 17" or "block 'age'"."""
    more = f" and {len(items) - MAX_SHOWN} more" if len(items) > MAX_SHOWN else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(repr, items[:MAX_SHOWN]))}{more}"


def _peaks(energies: Array, reach: int) -> Array:
    """``energies``, with the echoes that a spike has in its neighbours cut down."""
    from scipy.ndimage import maximum_filter1d

    echo = energies < maximum_filter1d(energies, 2 * reach + 1)
    return np.where(echo, np.minimum(energies, 9 * median(energies)), energies)


def _leaves_one_value(fit: NoiseFit, aside: Array) -> bool:
    """Whether half of the other rows have one response, as when a rare class is set aside."""
    Y = np.delete(fit.problem.responses[data_rows(fit.residuals)], aside, axis=0)
    return bool(((np.sort(Y, axis=0)[len(Y) // 2] == Y).mean(axis=0) > 0.5).all())
