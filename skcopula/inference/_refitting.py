"""Keeps a refit from forgetting the weights, censoring or truncation of a model's fit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from skcopula._core.estimate import Training
from skcopula._core.scoring import CensoredDensityEstimator
from skcopula._data import Dataset
from skcopula._numerics.intervals import as_intervals
from skcopula._utils.warnings import warn
from skcopula.margins._empirical import to_levels


def _kept_rows(model: Any) -> Training | None:
    return model._kept_rows() if isinstance(model, CensoredDensityEstimator) else None


def _has_same_rows(model: Any, training: Training, data: Dataset) -> bool:
    """Tell whether a table has the exact numbers that a model was fitted to, in their order."""
    rows, values = as_intervals(training.rows), data.recorded_values()
    if rows.shape != values.shape:
        return False
    if margins := getattr(model, "_learned_margins", None):
        values = to_levels(margins, values)
    is_compared = rows.exact_cells if training.missing is None else ~training.missing
    is_compared &= [data.schema.categories_of(j) is None for j in range(rows.shape[1])]
    return np.allclose(rows.lower[is_compared], values[is_compared], 1e-12, 0.0)


def _report_lost(names: Iterable[str], model: Any, task: str, cure: str) -> None:
    for name in names:
        message = (
            f"This {type(model).__name__} was fitted with {name}, but {task} would refit it "
            f"without. {cure.format(name=name)}"
        )
        # Weights may have served the earlier fit alone. The others change what a value means.
        if name != "sample_weight":
            raise ValueError(message)
        warn(message)


def inherited_arguments(
    model: Any, data: Dataset, given: Iterable[str]
) -> dict[str, Any]:
    """Return those arguments of a model's fit that are not given, if these are its rows."""
    if isinstance(model, Pipeline):
        cure = "Pass its last step, with the table that this step was fitted to."
        require_plain_fit(model[-1], "bootstrap of a Pipeline", cure)
    if (training := _kept_rows(model)) is None:
        return {}
    lacking = {k: v for k, v in training.arguments().items() if k not in given}
    if not lacking or _has_same_rows(model, training, data):
        return lacking
    cure = "X is not the table of that fit: pass its {name}, or an unfitted estimator."
    _report_lost(lacking, model, "bootstrap", cure)
    return {}


def require_plain_fit(model: Any, task: str, cure: str = "") -> None:
    """Refuse a model for a task that takes only plain rows, if its own were not."""
    if (training := _kept_rows(model)) is not None:
        cure = f"It takes no {{name}}. If X has none, pass an unfitted model. {cure}"
        _report_lost(training.arguments(), model, task, cure.strip())
