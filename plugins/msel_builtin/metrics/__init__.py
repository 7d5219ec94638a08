"""The metrics of studies.

A class with ``from_store`` needs only what a study stores of every trial. It is computed when the
results are read, so it can be added to a finished study at no cost. Unlike the others, it also
sees the trials that failed.
"""


def metrics() -> list[type]:
    """The built-in metrics, which are imported only when one is asked for."""
    from msel_builtin.metrics import error, found

    return [
        found.pcms, found.underfit, found.overfit, found.on_path, found.Near, found.Warned,
        found.silent, found.White, found.fdr, found.power, found.f1, found.precision, found.recall,
        found.size, error.CoefError, error.ParameterError, error.RelativeRisk,
        error.RelativeTestError, found.seconds, found.path_seconds, found.criterion_seconds,
    ]  # fmt: skip
