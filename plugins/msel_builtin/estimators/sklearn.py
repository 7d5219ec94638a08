"""Any estimator of scikit-learn's kind."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

import msel
from msel.study import Estimate, Sample
from msel_builtin._arrays import Array
from msel_builtin._fields import option
from msel_builtin.estimators._shared import dense, quietly, refuse_complex, target

ROUNDING = 1e-9  # differences of predictions below this share of their size are no effect
PROBES = 512  # rows predicted at a time, while reading a model's coefficients


@dataclass(frozen=True)
class Sklearn:
    """Any scikit-learn regressor, classifier, pipeline, search or feature selector.

    In ``methods``, give the object itself, or its class's full name with its parameters beside it.
    A ``random_state`` left unset is drawn for each trial. A model whose predictions are linear in
    A gives coefficients. Any other selects the columns that its selector or its
    ``feature_importances_`` keep, or else all. For classes and counts, ``coef_`` is taken to be on
    the scale of the link.
    """

    name = "sklearn"
    model: str | object = option(
        "sklearn.linear_model.LassoLarsCV", "An object, or a class's name."
    )

    @property
    def requires(self) -> tuple[str, ...]:
        if isinstance(self.model, str):
            return "sklearn", self.model.rpartition(".")[0]
        module = type(self.model).__module__
        return ("sklearn",) if module == "__main__" else ("sklearn", module)

    @staticmethod
    def build(model: Any, parameters: dict[str, Any]) -> Any:
        """A new, unfitted estimator from one, from its class, or from the class's full name."""
        try:
            from sklearn.base import clone
        except ImportError as error:
            raise msel.MselError(f"{model} needs the extra msel[sklearn]; install it.") from error
        given = model
        if isinstance(model, str):
            module, _, name = model.rpartition(".")
            try:
                model = getattr(import_module(module), name)
            except (ImportError, AttributeError, ValueError) as error:
                raise msel.MselError(
                    f"Cannot find the estimator {model} ({error}); give its full name, as in "
                    "sklearn.linear_model.ElasticNetCV."
                ) from error
        # Asked before anything is called: a study file must not be able to run just any class.
        if not (hasattr(model, "get_params") and hasattr(model, "fit")):
            raise msel.MselError(
                f"{given} is no scikit-learn estimator; it needs fit and get_params."
            )
        try:
            if isinstance(model, type):
                return model(**parameters)
            return clone(model).set_params(**parameters)
        except (TypeError, ValueError) as error:
            raise msel.MselError(f"Cannot set up {given}: {str(error).rstrip('.')}.") from error

    def estimate(self, sample: Sample, rng: np.random.Generator) -> Estimate:
        from sklearn.base import clone
        from sklearn.utils import get_tags

        refuse_complex(sample)
        model = self.build(self.model, {})
        for key, value in model.get_params().items():
            if key.endswith("random_state") and value is None:
                model.set_params(**{key: int(rng.integers(2**31))})
        tags = get_tags(model)
        A = sample.A if tags.input_tags.sparse else dense(sample.A)
        parts = [target(sample.Y)] if tags.target_tags.multi_output else sample.Y.T
        with quietly():
            fitted = [clone(model).fit(A.copy(), y.copy()) for y in parts]
        if not hasattr(fitted[0], "predict"):
            return Estimate(blocks=_blocks(fitted, sample))
        if sample.family not in (None, "gaussian"):
            return _on_link_scale(fitted, sample)

        def predict(rows: Any) -> Array:
            return np.column_stack([each.predict(np.array(dense(rows))) for each in fitted])

        if linear := _read_off(fitted, sample) or _probed(predict, dense(sample.A)):
            return Estimate(*linear)
        return Estimate(blocks=_blocks(fitted, sample), predict=predict)


def _on_link_scale(fitted: list[Any], sample: Sample) -> Estimate:
    """Classes and counts are predicted on another scale than that of X, so only ``coef_`` helps."""
    model = getattr(fitted[0], "best_estimator_", fitted[0])
    if not hasattr(model, "coef_") or np.size(model.coef_) != sample.X.size:
        return Estimate(blocks=_blocks(fitted, sample))
    coef, intercept = np.atleast_2d(dense(model.coef_)).T, np.ravel(model.intercept_)
    if sample.family == "multinomial":  # as in msel, the first class is the reference
        return Estimate(coef - coef[:, :1], intercept - intercept[0], sample.blocks_of(coef))
    return Estimate(coef, intercept)


def _read_off(fitted: list[Any], sample: Sample) -> tuple[Array, Array] | None:
    """``coef_`` and ``intercept_``, if they are there and are what the models predict with."""
    if not all(hasattr(each, "coef_") and hasattr(each, "intercept_") for each in fitted):
        return None
    coef = np.vstack([dense(each.coef_) for each in fitted]).T
    intercept = np.hstack([each.intercept_ for each in fitted])
    predictions = np.column_stack([each.predict(dense(sample.A)) for each in fitted])
    if coef.shape != sample.X.shape or not _agree(sample.A @ coef + intercept, predictions):
        return None
    return coef, intercept


def _probed(predict: Callable[[Any], Array], A: Array) -> tuple[Array, Array] | None:
    """The coefficients and intercept of a linear ``predict``, from a step in each column."""
    fitted, mean, p = predict(A), A.mean(axis=0), A.shape[1]
    if not _agree(predict((A + A[::-1]) / 2), (fitted + fitted[::-1]) / 2):
        return None
    steps, level = np.where(np.ptp(A, axis=0) > 0, A.std(axis=0), 1), predict(mean[None])
    stepped = [
        predict(mean + np.eye(min(PROBES, p - start), p, start) * steps)
        for start in range(0, p, PROBES)
    ]
    effects = np.vstack(stepped) - level
    effects[abs(effects) <= 1e-3 * ROUNDING * abs(fitted).max(axis=0)] = 0
    coef = effects / steps[:, None]
    intercept = level[0] - mean @ coef
    return (coef, intercept) if _agree(A @ coef + intercept, fitted) else None


def _agree(first: Array, second: Array) -> bool:
    return bool(abs(first - second).max() <= ROUNDING * abs(second).max())


def _blocks(fitted: list[Any], sample: Sample) -> list[int]:
    columns = np.concatenate([_columns(each, np.arange(len(sample.X))) for each in fitted])
    return list(sample.owners[columns].tolist())


def _columns(model: Any, columns: Array) -> Array:
    """Those of ``columns`` that a fitted model uses, as far as it tells."""
    model = getattr(model, "best_estimator_", model)
    for _, step in getattr(model, "steps", [("", model)]):
        if hasattr(step, "get_support"):
            columns = columns[step.get_support()]
        elif hasattr(step, "feature_importances_"):
            columns = columns[step.feature_importances_ > 0]
        elif hasattr(step, "classes_") and hasattr(step, "coef_"):
            columns = columns[dense(step.coef_).any(axis=0)]
        elif not _keeps_columns(step, len(columns)):
            break
    return columns


def _keeps_columns(step: Any, count: int) -> bool:
    """Whether a step turns each column into itself, as a scaler does."""
    names = [f"x{j}" for j in range(count)]
    return hasattr(step, "get_feature_names_out") and list(step.get_feature_names_out()) == names
