"""Outliers: rows that fit far worse than the rest."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import MIN_SPARE, NoiseFit, data_rows
from msel_builtin.noise._rare import review
from msel_builtin.noise._report import gross_errors, listed, report
from msel_builtin.noise._statistics import median, outlier_penalties, outliers
from msel_builtin.noise._stepwise import MAX_SWEEPS, Stepwise, starts
from msel_builtin.noise.ar import Ar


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
        fit = Stepwise({self.name: self.propose}).search(starts(problem, residuals))
        noise = report(with_rare_columns(fit))
        if noise.whitening is None:
            noise = replace(noise, parameters={"set_aside": []}, findings=["No row is an outlier."])
        return replace(noise, name=self.name, covers=self.covers)

    def propose_gross(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """`propose`, for only those rows that lie well apart, and so are no tail."""
        if (offer := self.propose(fit)) is None:
            return None
        errors = np.flatnonzero(gross_errors(fit.amended("robust", offer)))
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
        room = min(int(self.most * n), n - fit.residuals.basis.shape[1] - MIN_SPARE)
        worst, gain = outliers(energies, room - len(earlier), fit.freedom)
        if not len(worst):
            return None
        aside = np.sort(np.append(earlier, rows[worst]))
        if (not fit.mixes and np.array_equal(aside, np.flatnonzero(~fit.kept))) or (
            _leaves_one_value(fit, aside)
        ):
            return None
        return _setting_aside(fit, aside, gain)

    def propose_jumps(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        """Outliers among the innovations of a series: shocks that the later rows carry on."""
        if "ar" not in fit.components or "background" in fit.components:
            return None
        rows = np.flatnonzero(fit.kept)
        energies = fit.sphering.energies(fit.before(Ar.stage + 1).apply(fit.values))
        room = min(int(self.most * len(rows)), fit.spare - MIN_SPARE)
        worst, gain = outliers(energies, room, fit.freedom)
        if not len(worst):
            return None
        jumps, sizes = rows[worst], energies[worst]
        named = fit.user_rows(np.sort(jumps))
        return msel.NoiseComponent(
            stage=Ar.stage + 1,
            gain=gain,
            penalty=outlier_penalties(len(jumps), len(rows), fit.freedom)[-1],
            parameters={"jumps": named},
            finding=f"The series jumps at {listed('row', named)} (counting from 0); those steps "
            "count less.",
            mixing=partial(_damp, fit.n, jumps, np.maximum(sizes, 1)),
        )


def with_rare_columns(fit: NoiseFit) -> NoiseFit:
    """``fit``, once a rank test has told its outliers from the effects of rare columns."""
    if "robust" not in fit.components or not fit.freedom or not fit.problem.n_blocks:
        return fit
    aside, support, doubtful = review(fit)
    added = support - set(fit.residuals.blocks)
    if support != set(fit.residuals.blocks):
        fit = fit.on(support)
    if added and not doubtful and not fit.mixes:  # a new block changes which rows fit badly
        fit = fit.amended("robust", None)
        for _ in range(MAX_SWEEPS):
            if not (offer := Robust().propose(fit)):
                break
            fit = fit.amended("robust", offer)
        return fit
    if not len(aside) or fit.n - len(aside) < fit.residuals.basis.shape[1] + MIN_SPARE:
        return fit if len(aside) else fit.amended("robust", None)
    component = _setting_aside(fit, aside, 0.0)
    if doubtful:
        named = listed("block", list(map(fit.problem.label, fit.problem.user_blocks(doubtful))))
        more = f" The data cannot tell these outliers from an effect of the rare {named}."
        component = replace(component, finding=component.finding + more)
    return fit.amended("robust", component)


def _setting_aside(fit: NoiseFit, aside: Array, gain: float) -> msel.NoiseComponent:
    named = fit.user_rows(aside)
    fits, were = ("fits", "was") if len(named) == 1 else ("fit", "were")
    return msel.NoiseComponent(
        stage=10,
        gain=gain,
        penalty=outlier_penalties(len(aside), fit.n, fit.freedom)[-1],
        parameters={"set_aside": named},
        finding=f"{listed('Row', named)} (counting from 0) {fits} far worse than the rest, and "
        f"{were} set aside.",
        aside=aside,
    )


def _damp(
    n: int, jumps: Array, sizes: Array, _: msel.Whitening, rows: Array
) -> tuple[msel.Whitening, float]:
    weights = np.ones(n)
    weights[jumps] = 1 / sizes
    return msel.RowWeights(len(rows), weights[rows]), float(np.log(weights[rows]).sum() / 2)


def _peaks(energies: Array, reach: int) -> Array:
    """``energies``, with the echoes that a spike has in its neighbours cut down."""
    from scipy.ndimage import maximum_filter1d

    echo = energies < maximum_filter1d(energies, 2 * reach + 1)
    return np.where(echo, np.minimum(energies, 9 * median(energies)), energies)


def _leaves_one_value(fit: NoiseFit, aside: Array) -> bool:
    """Whether half of the other rows have one response, as when a rare class is set aside."""
    Y = np.delete(fit.problem.responses[data_rows(fit.residuals)], aside, axis=0)
    return bool(((np.sort(Y, axis=0)[len(Y) // 2] == Y).mean(axis=0) > 0.5).all())
