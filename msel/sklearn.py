"""msel as a scikit-learn regressor, classifier and feature selector."""

import copy
import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

import msel
from msel import _old_pickles
from msel._base.errors import listing
from msel._base.extras import require
from msel._data import inputs
from msel._data.labels import Labels
from msel._data.tables.table import as_table
from msel._numerics.arrays import Array
from msel._results.coefficients import block_effects, built

require("sklearn", "sklearn", "msel.sklearn")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassifierMixin,
    MultiOutputMixin,
    RegressorMixin,
)
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

__all__ = ["BlockClassifier", "BlockSelector", "SelectionWarning"]

PICKLE_FORMAT = 2


class SelectionWarning(UserWarning):
    """A reason to doubt a fit, or a ``note`` on what it assumed. The text starts with its code."""


@dataclass(kw_only=True, eq=False, repr=False)
class _Estimator(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """What the regressor and the classifier share. Each checks its y in ``_response``."""

    path: "str | msel.PathGenerator" = "bomp"
    criterion: "str | msel.Criterion" = "ebicr"
    block_size: int | str | None = None
    groups: Any = None
    max_blocks: int | None = None
    min_blocks: int = 0
    fit_intercept: bool = True
    keep: Iterable[object] = ()
    missing: Literal["refuse", "drop", "fill"] = "refuse"
    formula: str | None = None
    thorough: bool = False
    dictionary: Any = None
    offset: str | None = None
    readmit: Iterable[object] = ()
    na: Any = ()

    def fit(self, X: Any, y: Any) -> Self:
        """Select and fit. Each warning and note becomes a `SelectionWarning`.

        If it fails, the estimator stays as it was.
        """
        trial = copy.copy(self)
        trial._fit(X, y)
        for note in trial.selection_.problem.data.notes:
            warnings.warn(f"note: {note}", SelectionWarning, stacklevel=2)
        for caveat in trial.selection_.warnings:
            warnings.warn(f"{caveat.code}: {caveat.message}", SelectionWarning, stacklevel=2)
        self.__dict__ = trial.__dict__
        return self

    def _fit(self, X: Any, y: Any) -> None:
        X, y = self._unmasked(X, "X"), self._unmasked(y, "y")
        validate_data(self, X, y, skip_check_array=True)  # it counts and names the features
        target, more = self._response(X, y)
        if not inputs.is_table(X):
            X = validate_data(self, X, **self._checks())
            if self.formula is not None:
                X = _as_frame(X, [f"x{j}" for j in range(X.shape[1])])
        elif any(getattr(dtype, "kind", "") == "c" for dtype in getattr(X, "dtypes", ())):
            raise msel.MselError("Complex data not supported by scikit-learn; use msel.select.")
        check_consistent_length(X, target)
        if inputs.is_pandas(target, "Series", "DataFrame") and inputs.is_pandas(X, "DataFrame"):
            target = target.set_axis(X.index)  # scikit-learn pairs rows by their position
        options = self.get_params(deep=False) | more
        select = msel.analyze if options.pop("thorough") else msel.select
        options["intercept"] = options.pop("fit_intercept")
        self.selection_ = select(X, target, **options)
        self.model_, coding = self.selection_.model, self.selection_.problem.data.coding
        self._labels = tuple(as_table(X).names) if inputs.is_table(X) else ()
        # Whether the design's columns are other than the features, one for one.
        self._recoded = coding is not None and coding.names != self._labels
        self.support_, self.feature_importances_ = self._by_feature()

    def _by_feature(self) -> tuple[Array, Array]:
        """Which features the chosen and kept blocks use, and the largest effect of those blocks."""
        problem = self.selection_.problem
        place = {label: j for j, label in enumerate(self._labels or problem.inputs.names)}
        effects = np.full(len(self._labels) or problem.base.shape[1], -1.0)
        for block, effect in block_effects(self.selection_).items():
            at = problem.block_columns([block])
            if component := built(problem, block):
                at = np.array([place[name] for name in component.inputs], int)
            elif self._recoded:
                at = np.array([place[name] for name in problem.inputs.behind(at)], int)
            effects[at] = np.maximum(effects[at], effect)
        return effects >= 0, np.maximum(effects, 0)

    def _checks(self) -> dict[str, Any]:
        finite = True if self.missing == "refuse" else "allow-nan"
        return {"accept_sparse": ("csc", "csr"), "ensure_all_finite": finite}

    def _unmasked(self, array: Any, name: str) -> Any:
        """scikit-learn would drop the mask, and use the values beneath it."""
        if not isinstance(array, np.ma.MaskedArray):
            return array
        if self.missing == "refuse":
            return inputs.numeric(array, name)
        return np.ma.filled(array.astype(np.result_type(array, float)), np.nan)

    @property
    def coef_(self) -> Array:
        """(n_columns,), or (n_targets, n_columns) for a 2-D y. A factor has a column per level."""
        # SelectFromModel takes coef_, wherever there is one, for a score of each feature. Where
        # it is not that, hiding it from there leads to feature_importances_. Released programs rely
        # on both, and only the caller tells them apart.
        frame = inspect.currentframe()
        caller = frame.f_back.f_globals.get("__name__", "") if frame and frame.f_back else ""
        if (self._recoded or self.model_.basis) and caller.startswith("sklearn.feature_selection"):
            raise AttributeError("coef_ has no entry for each feature; use feature_importances_.")
        return self.model_.coef.T

    @coef_.setter
    def coef_(self, coef: Array) -> None:
        self.model_ = replace(self.model_, coef=np.transpose(coef))

    @property
    def intercept_(self) -> Any:
        """A float, or (n_targets,) for a 2-D y."""
        return self.model_.intercept

    @intercept_.setter
    def intercept_(self, intercept: Any) -> None:
        self.model_ = replace(self.model_, intercept=intercept)

    def _mean(self, X: Any) -> Array:
        check_is_fitted(self)
        if not (self._labels and inputs.is_table(X)):
            checks = self._checks() | ({"dtype": None} if self._recoded else {})
            X = validate_data(self, self._unmasked(X, "X"), reset=False, **checks)
            X = _as_frame(X, self._labels) if self._recoded else X
        return self.model_.predict(X)

    def transform(self, X: Any) -> Any:
        """The features in ``support_``, as they were given. A table's are found by name."""
        check_is_fitted(self)
        if not (self._labels and inputs.is_table(X)):
            return super().transform(X)
        table, labels = as_table(X), [self._labels[j] for j in np.flatnonzero(self.support_)]
        places = list(map(Labels(table.names).find, labels))
        if absent := [repr(name) for name, at in zip(labels, places, strict=True) if at is None]:
            raise msel.MselError(
                f"X lacks the selected columns {listing(absent)}; give it those of the fit."
            )
        part = table.frame.iloc[:, places]
        if not self.support_.any():
            warnings.warn("No features were selected.", SelectionWarning, stacklevel=3)
            return part.to_numpy()
        if self._returns_frames():
            return part
        if any(dtype.kind not in "biuf" for dtype in part.dtypes):
            return part.to_numpy()
        return check_array(part, dtype=None, accept_sparse="csr", ensure_all_finite=False)

    def _returns_frames(self) -> bool:
        """Whether `set_output` or the configuration asks for frames, as one row of zeros shows."""
        row = np.zeros((1, self.n_features_in_))
        if hasattr(self, "feature_names_in_"):
            row = _as_frame(row, self.feature_names_in_)
        return not isinstance(super().transform(row), np.ndarray)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "refuse"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_msel_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_msel_format", 1)) > PICKLE_FORMAT:
            raise msel.MselError(f"The pickle is of the later format {version}; upgrade msel.")
        if version == 1:
            state = _old_pickles.selector_state(state)
        super().__setstate__(vars(type(self)()) | state)


@dataclass(kw_only=True, eq=False, repr=False)
class BlockSelector(MultiOutputMixin, RegressorMixin, _Estimator):  # type: ignore[misc]
    """Select blocks of features with `msel.select`, and fit them.

    X is an array, a sparse matrix or a table, whose text and categorical columns become blocks of
    dummies. y is (n_samples,) or (n_samples, n_targets); all targets share one selection.

    Parameters
    ----------
    path, criterion, noise : spec or instance
        The generator, the criterion and the noise model, as in ``"ebicr:zeta=0.5"``.
    block_size, groups
        Consecutive blocks of one size, or the features' groups. Neither: single features.
    max_blocks, min_blocks : int
        The length of the path (None: from the data), and the fewest blocks to choose.
    fit_intercept : bool
    keep : labels
        The blocks that every model has.
    missing, estimate, dictionary, duplicates, readmit, na
        As for `msel.select`.
    formula : str, optional
        Its right side alone, as in ``"~ . + bs(age, df=4)"``. An array's features are x0, x1, …
    covariance : (n_samples, n_samples) array or data frame, optional
        A frame is cut down to the row labels of X, so it also serves the folds of a search.
    family : "gaussian" or "poisson"
    offset : str, optional
        The column of X that holds the offset.
    thorough : bool
        Whether to call `msel.analyze`, with these same parameters, in place of `msel.select`.

    Attributes
    ----------
    support_ : (n_features,) bool array
        The features of the selected and the kept blocks.
    feature_importances_ : (n_features,) array
        How far the feature's block moves y in a typical row; zero outside ``support_``.
    model_ : msel.FittedModel
        What predicts. It holds no data.
    selection_ : msel.Selection
        Labels, scores, warnings and plots. It refers to the training data; `predict` and
        `transform` work without it.
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(50, 6))
    >>> BlockSelector().fit(X[:, :5], 2 * X[:, 1] + 0.1 * X[:, 5]).get_feature_names_out()
    array(['x1'], dtype=object)
    """

    noise: "str | msel.NoiseModel" = "white"
    estimate: Literal["refit", "posterior"] = "refit"
    covariance: Any = None
    family: str = "gaussian"
    duplicates: str = "merge"

    def predict(self, X: Any) -> Array:
        """Predictions, shaped as y was. A table's columns are matched by name."""
        return self._mean(X)

    def _response(self, X: Any, y: Any) -> tuple[Any, dict[str, Any]]:
        target, C = (
            check_array(y, ensure_2d=False, input_name="y", **self._checks()),
            self.covariance,
        )
        if inputs.is_pandas(y, "Series", "DataFrame"):
            target = y
            _note_other_order(X, y)
        if inputs.is_pandas(C, "DataFrame") and inputs.is_pandas(X, "DataFrame"):
            has_all = all(axis.is_unique and X.index.isin(axis).all() for axis in C.axes)
            C = C.loc[X.index, X.index] if has_all else C
        return target, {"covariance": C}


class BlockClassifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """Select blocks of features for logistic or multinomial regression, and fit them.

    The parameters and attributes are those of `BlockSelector` that apply to classes.

    Attributes
    ----------
    classes_ : (n_classes,) array
    coef_ : (n_columns,) array for two classes, or (n_classes, n_columns)
        Log-odds against the first class.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 6))
    >>> y = np.where(X[:, 1] + 0.5 * X[:, 5] > 0, "yes", "no")
    >>> BlockClassifier().fit(X[:, :5], y).get_feature_names_out()
    array(['x1'], dtype=object)
    """

    def predict_proba(self, X: Any) -> Array:
        """The (n_samples, n_classes) probabilities of ``classes_``."""
        mean = self._mean(X)
        fitted = np.column_stack([1 - mean, mean]) if mean.ndim == 1 else mean
        # The fit lacks a class if all its rows were left out for their missing values.
        chances = np.zeros((len(fitted), len(self.classes_)))
        chances[:, self.classes_.searchsorted(self.model_.classes or ())] = fitted
        return chances

    def predict(self, X: Any) -> Array:
        """The likeliest class of each row."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def _response(self, X: Any, y: Any) -> tuple[Any, dict[str, Any]]:
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise msel.MselError("y has only one class, so there is nothing to learn; add rows.")
        # As categories, labels such as "10" and "NA" are not read as numbers or missing values.
        return pd.Series(y, dtype="category"), {}


def _as_frame(X: Any, labels: Any) -> Any:
    """An array or sparse matrix as a pandas frame."""
    return pd.DataFrame(X.toarray() if inputs.is_sparse(X) else X, columns=labels, copy=False)


def _note_other_order(X: Any, y: Any) -> None:
    if not inputs.is_pandas(X, "DataFrame") or y.index.equals(X.index):
        return
    if y.index.is_unique and y.index.isin(X.index).all():
        message = (
            "note: y has the row labels of X in another order, and rows are paired by position. "
            "To pair them by label, pass y.loc[X.index]."
        )
        warnings.warn(message, SelectionWarning, stacklevel=5)
