"""The metrics of studies.

A class with ``from_store`` needs only what a study stores of every trial. It is computed when the
results are read, so it can be added to a finished study at no cost. Unlike the others, it also
sees the trials that failed.
"""


def metrics() -> list[type]:
    """The built-in metrics, which are imported only when one is asked for."""
    from msel_builtin.metrics import cost, error, exact, found

    return [
        exact.Pcms, exact.Underfit, exact.Overfit, exact.OnPath, exact.Near, exact.Warned,
        exact.Silent, exact.White,
        found.Fdr, found.Power, found.F1, found.Precision, found.Recall, found.Size,
        error.CoefError, error.ParameterError, error.RelativeRisk, error.RelativeTestError,
        cost.Seconds, cost.PathSeconds, cost.CriterionSeconds,
    ]  # fmt: skip
