"""The regressor, the imputer, the synthesizer and the outlier detector."""

from functools import partial
from typing import Any

import numpy as np

from skcopula._data.schema import record_schema
from skcopula._numerics.intervals import Intervals
from skcopula._storage.arrays import POSITIONS, Cells
from skcopula._storage.estimators import ESTIMATOR, EstimatorOf
from skcopula._storage.fields import (
    FLAG,
    NON_NEGATIVE,
    REAL,
    SHARE,
    Integer,
    Nullable,
    OneOf,
    Record,
    Several,
    require,
)
from skcopula._storage.left_out import OptionalData
from skcopula._storage.table.margins import MARGIN
from skcopula._storage.table.models import (
    FITTED_COPULA,
    NOMINAL,
    SCHEMA,
    table_model,
)
from skcopula._utils.arguments import check_positions
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.joint._estimator import JointDistribution
from skcopula.predict._imputer import CopulaImputer
from skcopula.predict._outliers import CopulaOutlierDetector
from skcopula.predict._regression import CopulaRegressor
from skcopula.predict.synthesis._observed import ColumnFormat
from skcopula.predict.synthesis._rules import Equation, Order, StructuralZero, Tie
from skcopula.predict.synthesis._synthesizer import CopulaSynthesizer

_MODELS = Several(EstimatorOf((JointDistribution, CopulaMixture), is_fitted=True))
_FIELDS = {"columns": SCHEMA, "models": ("models_", _MODELS)}


def _with_models(estimator: Any, columns: Any, models: Any, n_targets: int = 0) -> None:
    width = columns.n_columns + n_targets
    require(
        {model.n_features_in_ for model in models} == {width},
        f"it needs models of {width} columns",
    )
    record_schema(estimator, columns)
    estimator.models_ = models


def _regressor(model: Any, columns: Any, mixtures: Any, **fit: Any) -> None:
    features, margins, copula, nominal = (
        fit[name] for name in ("features", "margins", "copula", "nominal")
    )
    require((copula is None) != (mixtures is None), "it needs a copula or mixtures")
    if mixtures is not None:
        _with_models(model, columns, mixtures, n_targets=1)
        return
    require(
        len(margins) == len(features) + 1,
        "it needs a margin for each feature, and for y",
    )
    table_model(margins, copula._fitted, nominal)
    record_schema(model, columns)
    features = check_positions("features", features, columns.n_columns)
    model._adopt(features, margins, copula, nominal)


def _if_present(name: str, field: Any) -> tuple[Any, Any]:
    return lambda model: vars(model).get(name), field


ESTIMATOR.add(
    "regressor",
    CopulaRegressor,
    Record(
        _regressor,
        {
            "columns": SCHEMA,
            "features": _if_present("_features", Nullable(POSITIONS)),
            "margins": _if_present("_margins", Nullable(Several(MARGIN))),
            "copula": _if_present("copula_", Nullable(FITTED_COPULA[1])),
            "nominal": _if_present("_nominal", NOMINAL[1]),
            "mixtures": _if_present(
                "models_", Nullable(Several(EstimatorOf(CopulaMixture, is_fitted=True)))
            ),
        },
    ),
)


def _as_cells(attribute: str, estimator: Any) -> Any:
    if (rows := getattr(estimator, attribute)) is None or not np.isnan(rows).any():
        return rows
    return Intervals.with_missing(rows, np.isnan(rows))


def _as_rows(cells: Any) -> Any:
    if isinstance(cells, Intervals):
        return np.where(cells.missing, np.nan, cells.lower)
    return cells


def _imputer(imputer: Any, columns: Any, models: Any, n_rows: int, sample: Any) -> None:
    require(
        sample is None or sample.shape[1] == columns.n_columns + 1,
        "its sample needs each column, and the keys",
    )
    _with_models(imputer, columns, models)
    imputer._n_rows, imputer._sample = n_rows, _as_rows(sample)


ESTIMATOR.add(
    "imputer",
    CopulaImputer,
    Record(
        _imputer,
        {
            **_FIELDS,
            "n_rows": ("_n_rows", Integer(2)),
            "sample": (partial(_as_cells, "_sample"), OptionalData(Cells())),
        },
    ),
)


def _detector(detector: Any, columns: Any, models: Any, offset: float) -> None:
    _with_models(detector, columns, models)
    detector.offset_ = offset


ESTIMATOR.add(
    "outlier-detector",
    CopulaOutlierDetector,
    Record(_detector, {**_FIELDS, "offset": ("offset_", REAL)}),
)

_FORMAT = Record(
    ColumnFormat,
    {
        "step": Integer(0),
        "decimals": Integer(0, 15),
        "low": REAL,
        "high": REAL,
        "missing_share": SHARE,
    },
    lambda own: require(own.low <= own.high, "its range is empty"),
)


_PAIR = {"columns": Several(Integer(0), tuple, 2)}
_RULE = OneOf("a rule")
_RULE.add("order", Order, _PAIR)
_RULE.add("tie", Tie, _PAIR)
_RULE.add(
    "structural-zero",
    StructuralZero,
    {
        **_PAIR,
        "premise": Nullable(REAL),
        "values": Several(Nullable(REAL), tuple),
        "are_possible": FLAG,
    },
)
_EQUATION = Record(
    Equation,
    {
        "columns": Several(Integer(0), tuple),
        "coefficients": Several(REAL, tuple),
        "constant": REAL,
        "tolerance": NON_NEGATIVE,
    },
    lambda own: require(
        len(own.columns) == len(own.coefficients) > 1 and all(own.coefficients),
        "it needs two or more columns, each with a coefficient other than zero",
    ),
)


def _synthesizer(
    model: Any,
    columns: Any,
    models: Any,
    formats: Any,
    rows: Any,
    rules: Any,
    equations: Any,
) -> None:
    require(len(formats) == columns.n_columns, "it needs a format for each column")
    rules = [*(rules or []), *equations]
    require(
        all(max(rule.columns) < len(formats) for rule in rules),
        "a rule names a column that it lacks",
    )
    rows = _as_rows(rows)
    require(
        rows is None
        or all(
            rows.shape
            == (len(m.labels_ if isinstance(m, CopulaMixture) else rows), len(formats))
            for m in models
        ),
        "its rows are not those of its models",
    )
    _with_models(model, columns, models)
    model._formats, model._rows, model._rules = formats, rows, rules


def _rules_of(are_equations: bool, synthesizer: Any) -> list[Any]:
    return [r for r in synthesizer._rules if isinstance(r, Equation) == are_equations]


ESTIMATOR.add(
    "synthesizer",
    CopulaSynthesizer,
    Record(
        _synthesizer,
        {
            **_FIELDS,
            "formats": ("_formats", Several(_FORMAT)),
            "rows": (partial(_as_cells, "_rows"), OptionalData(Cells())),
            # Only equations can be kept without the rows.
            "rules": (partial(_rules_of, False), OptionalData(Several(_RULE))),
            "equations": (partial(_rules_of, True), Several(_EQUATION)),
        },
    ),
)
