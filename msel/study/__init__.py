"""Simulation studies that compare path generators and criteria on the same data."""

from msel.study._config import Study, presets
from msel.study._results import Results, read
from msel.study._runner import StudyWarning, run
from msel.study._scenario import Sample, Scenario, grid

__all__ = [
    "Results",
    "Sample",
    "Scenario",
    "Study",
    "StudyWarning",
    "grid",
    "presets",
    "read",
    "run",
]
