"""Simulation studies that compare methods on the same data."""

from msel.study._config import Study, presets
from msel.study._grid import grid
from msel.study._protocols import Estimate, Estimator, Metric, Outcome, ScenarioGenerator
from msel.study._results import Results, read
from msel.study._runner import run
from msel.study._sample import Sample
from msel.study._scenario import Scenario
from msel.study._store import StudyWarning

__all__ = [
    "Estimate", "Estimator", "Metric", "Outcome", "Results", "Sample", "Scenario",
    "ScenarioGenerator", "Study", "StudyWarning", "grid", "presets", "read", "run",
]  # fmt: skip
