"""The built-in dictionaries."""


def dictionaries() -> list[type]:
    from msel_builtin.dictionaries.decays import Decays
    from msel_builtin.dictionaries.delays import Delays
    from msel_builtin.dictionaries.directions import Directions
    from msel_builtin.dictionaries.grid import Grid
    from msel_builtin.dictionaries.peaks import Peaks
    from msel_builtin.dictionaries.runs import Runs
    from msel_builtin.dictionaries.sinusoids import Sinusoids
    from msel_builtin.dictionaries.terms import Terms

    return [Sinusoids, Directions, Delays, Peaks, Decays, Grid, Terms, Runs]
