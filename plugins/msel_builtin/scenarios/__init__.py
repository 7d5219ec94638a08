"""The scenarios of studies: one a file, with what they share."""


def generators() -> list[type]:
    """The built-in scenarios, which are imported only when one is asked for."""
    from msel_builtin.scenarios.best_subset import BestSubset
    from msel_builtin.scenarios.dependent_rows import DependentRows
    from msel_builtin.scenarios.gaussian import Gaussian
    from msel_builtin.scenarios.hidden_factors import HiddenFactors
    from msel_builtin.scenarios.noiseless import Noiseless
    from msel_builtin.scenarios.off_grid import OffGrid
    from msel_builtin.scenarios.outliers import Outliers
    from msel_builtin.scenarios.planted import Planted
    from msel_builtin.scenarios.runs import Runs
    from msel_builtin.scenarios.sensor_array import SensorArray
    from msel_builtin.scenarios.unequal_noise import UnequalNoise
    from msel_builtin.scenarios.varied import Varied

    return [
        Gaussian, DependentRows, Outliers, UnequalNoise, HiddenFactors, SensorArray, Planted,
        Noiseless, BestSubset, Varied, OffGrid, Runs,
    ]  # fmt: skip
