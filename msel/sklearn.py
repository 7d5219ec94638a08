"""msel as a scikit-learn regressor and feature selector."""

import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

import msel
from msel._base.extras import require
from msel._data import inputs
from msel._numerics.arrays import Array

require("sklearn", "sklearn", "msel.sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["BlockSelector", "SelectionWarning"]


class SelectionWarning(UserWarning):
    """A reason to doubt a fit. The text starts with the warning's code."""


class BlockSelector(MultiOutputMixin, RegressorMixin, SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Select blocks of features with `msel.select`, and fit them by least squares.

    X is an array, a sparse matrix or a data frame, whose text and categorical columns become
    blocks of dummies. y is (n_samples,) or (n_samples, n_targets); all targets share one selection.

    Parameters
    ----------
    path, criterion : spec or instance
        The generator and the criterion, as in ``"ebicr:zeta=0.5"``.
    block_size, groups
        Consecutive blocks of one size, or one label per feature. Neither: single features.
    max_blocks, min_blocks
        The length of the path (None: from the data), and the fewest blocks to choose.
    fit_intercept : bool
    keep : labels of the blocks that every model has

    Attributes
    ----------
    coef_ : (n_columns,) array, or (n_targets, n_columns) for a 2-D y
        The columns are the features, with one for each level of a factor.
    intercept_ : float or (n_targets,) array
    support_ : (n_features,) bool array
        The features of the selected and the kept blocks.
    selection_ : msel.Selection
        Labels, scores, warnings and `plot`. It refers to the training data; `predict` and
        `transform` work without it.
    n_features_in_, feature_names_in_
    """

    def __init__(
        self,
        *,
        path: "str | msel.PathGenerator" = "bomp",
        criterion: "str | msel.Criterion" = "ebicr",
        block_size: int | None = None,
        groups: Any = None,
        max_blocks: int | None = None,
        min_blocks: int = 0,
        fit_intercept: bool = True,
        keep: Iterable[object] = (),
    ) -> None:
        self.path = path
        self.criterion = criterion
        self.block_size = block_size
        self.groups = groups
        self.max_blocks = max_blocks
        self.min_blocks = min_blocks
        self.fit_intercept = fit_intercept
        self.keep = keep

    def fit(self, X: Any, y: Any) -> Self:
        """Select and refit. Each of the selection's warnings becomes a `SelectionWarning`."""
        _refuse_masked(X=X, y=y)
        if _has_text(X):
            y = validate_data(self, y=y, multi_output=True, y_numeric=True)
            validate_data(self, X, skip_check_array=True)
            _refuse_complex(X)
            names = None
        else:
            X, y = validate_data(
                self, X, y, accept_sparse=("csc", "csr"), multi_output=True, y_numeric=True
            )
            names = getattr(self, "feature_names_in_", None)
        selection = msel.select(
            X,
            y,
            block_size=self.block_size,
            groups=self.groups,
            path=self.path,
            criterion=self.criterion,
            max_blocks=self.max_blocks,
            min_blocks=self.min_blocks,
            intercept=self.fit_intercept,
            keep=self.keep,
            names=names,
        )
        self.selection_, self.coef_ = selection, selection.coef.T
        self.intercept_, self._coding = selection.intercept, selection.problem.data.coding
        used = selection.problem.block_columns(selection.blocks + selection.kept)
        self.support_ = np.zeros(self.n_features_in_, bool)
        self.support_[used if self._coding is None else self._coding.sources[used]] = True
        for caveat in selection.warnings:
            warnings.warn(f"{caveat.code}: {caveat.message}", SelectionWarning, stacklevel=2)
        return self

    def predict(self, X: Any) -> Array:
        """X coef_ᵀ + intercept_, shaped as y was."""
        check_is_fitted(self)
        _refuse_masked(X=X)
        if self._coding is not None:
            if not inputs.is_pandas(X, "DataFrame"):
                raise msel.MselError("The fit was on a data frame with text; pass one here too.")
            validate_data(self, X, reset=False, skip_check_array=True)
            X = inputs.finite(self._coding.transform(X), "X")
        else:
            X = validate_data(self, X, reset=False, accept_sparse=("csr", "csc"))
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _has_text(X: Any) -> bool:
    return inputs.is_pandas(X, "DataFrame") and any(t.kind not in "biufc" for t in X.dtypes)


def _refuse_complex(frame: Any) -> None:
    if any(dtype.kind == "c" for dtype in frame.dtypes):
        raise msel.MselError("Complex data not supported by scikit-learn; use msel.select.")


def _refuse_masked(**arrays: Any) -> None:
    """scikit-learn would drop the mask, and use the values beneath it."""
    for name, array in arrays.items():
        if isinstance(array, np.ma.MaskedArray):
            inputs.numeric(array, name)
