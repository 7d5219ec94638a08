"""Rivals from other libraries: one a file, with what they share."""


def estimators() -> list[type]:
    """The built-in estimators, which are imported only when one is asked for."""
    from msel_builtin.estimators.abess import Abess
    from msel_builtin.estimators.lasso_cv import LassoCv
    from msel_builtin.estimators.omp_cv import OmpCv
    from msel_builtin.estimators.relaxed_lasso import RelaxedLasso
    from msel_builtin.estimators.ridge_cv import RidgeCv
    from msel_builtin.estimators.sklearn import Sklearn

    return [LassoCv, RelaxedLasso, RidgeCv, OmpCv, Abess, Sklearn]
