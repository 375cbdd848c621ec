"""The regressor, the imputer, the synthesizer and the outlier detector."""

from functools import partial
from typing import Any

import numpy as np

from skcopula._data.schema import record_schema
from skcopula._numerics.intervals import Intervals
from skcopula._relations import record_relations
from skcopula._relations.rules import Equation
from skcopula._storage.arrays import (
    MATRIX,
    POSITIONS,
    POSITIVES,
    VECTOR,
    Cells,
    Numbers,
)
from skcopula._storage.estimators import ESTIMATOR, EstimatorOf
from skcopula._storage.fields import (
    NON_NEGATIVE,
    REAL,
    SHARE,
    Integer,
    Nullable,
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
from skcopula._storage.table.relations import RELATIONS, RULE, check_width
from skcopula._utils.arguments import check_positions
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.joint._estimator import JointDistribution
from skcopula.predict._forest import Forest
from skcopula.predict._imputer import CopulaImputer
from skcopula.predict._linear import LinearColumn
from skcopula.predict._outliers import CopulaOutlierDetector
from skcopula.predict._regression import CopulaRegressor
from skcopula.predict.synthesis._observed import ColumnFormat
from skcopula.predict.synthesis._synthesizer import CopulaSynthesizer

_MODELS = Several(EstimatorOf((JointDistribution, CopulaMixture), is_fitted=True))
_FIELDS = {
    "columns": SCHEMA,
    "models": ("models_", _MODELS),
    "relations": ("_relations", RELATIONS),
}


def _check_forest(own: Forest) -> None:
    n_nodes, inner = len(own.features), np.flatnonzero(own.features >= 0)
    require(
        len(own.thresholds) == len(own.rights) == n_nodes
        and len(own.leaves) == len(own.classes) == len(own.shares),
        "lengths disagree",
    )
    # Every step leads to a later node, so every row reaches a leaf.
    require(
        (own.rights[inner] > inner).all()
        and max(own.roots.max(), own.rights.max(), own.leaves.max()) < n_nodes
        and own.classes.max() < len(own.values),
        "its nodes form no trees",
    )


_FOREST = Record(
    Forest,
    {
        "column": Integer(0),
        "values": Numbers(rises="strictly"),
        "roots": POSITIONS,
        "features": Numbers(low=-1, dtype=np.int32),
        "thresholds": VECTOR,
        "rights": Numbers(low=0, dtype=np.int32),
        "leaves": Numbers(low=0, dtype=np.int32),
        "classes": Numbers(low=0, dtype=np.int32),
        "shares": POSITIVES,
    },
    _check_forest,
)
# Splits and leaves give single rows away.
_FORESTS = lambda m: list(m._forests.values()) or None, OptionalData(Several(_FOREST))


def _with_parts(
    estimator: Any, columns: Any, models: Any, relations: Any, **more: Any
) -> None:
    _with_models(estimator, columns, models)
    record_relations(estimator, check_width(relations, columns.n_columns), columns)
    if "forests" in more:
        estimator._forests = {forest.column: forest for forest in more["forests"] or []}
        used = [max(f.column, f.features.max()) for f in estimator._forests.values()]
        require(
            max(used, default=0) < columns.n_columns,
            "a tree names a column that it lacks",
        )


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


_LINEAR = Record(
    LinearColumn,
    {
        "column": Integer(0),
        "sources": Several(Integer(0)),
        "origins": VECTOR,
        "units": Numbers(low=0),
        "estimates": VECTOR,
        "root": MATRIX,
    },
    lambda own: require(
        len(own.sources) == len(own.origins) == len(own.units) == len(own.estimates) - 2
        and own.root.shape == (len(own.estimates),) * 2,
        "lengths disagree",
    ),
)


def _imputer(
    imputer: Any,
    columns: Any,
    n_rows: int,
    sample: Any,
    indicated: list[int],
    linear: Any,
    **parts: Any,
) -> None:
    require(
        sample is None or sample.shape[1] == columns.n_columns + 1,
        "its sample needs each column, and the keys",
    )
    _with_parts(imputer, columns, **parts)
    require(
        max(indicated, default=0) < columns.n_columns, "it flags a column that it lacks"
    )
    require(
        linear is None or max(linear.column, *linear.sources) < columns.n_columns,
        "its regression names a column that it lacks",
    )
    imputer._indicated, imputer._linear = indicated, linear
    imputer._n_rows, imputer._sample = n_rows, _as_rows(sample)


ESTIMATOR.add(
    "imputer",
    CopulaImputer,
    Record(
        _imputer,
        {
            **_FIELDS,
            "forests": _FORESTS,
            "indicated": ("_indicated", Several(Integer(0))),
            "linear": ("_linear", Nullable(_LINEAR)),
            "n_rows": ("_n_rows", Integer(2)),
            "sample": (partial(_as_cells, "_sample"), OptionalData(Cells())),
        },
    ),
)


def _detector(detector: Any, offset: float, penalty: float, **parts: Any) -> None:
    _with_parts(detector, **parts)
    detector.offset_, detector._penalty = offset, penalty


ESTIMATOR.add(
    "outlier-detector",
    CopulaOutlierDetector,
    Record(
        _detector,
        {**_FIELDS, "offset": ("offset_", REAL), "penalty": ("_penalty", NON_NEGATIVE)},
    ),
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


def _synthesizer(
    model: Any,
    columns: Any,
    models: Any,
    formats: Any,
    rows: Any,
    rules: Any,
    equations: Any,
    **parts: Any,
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
    _with_parts(model, columns, models, **parts)
    model._formats, model._rows, model._constraints = formats, rows, rules


def _rules_of(are_equations: bool, synthesizer: Any) -> list[Any]:
    return [
        r for r in synthesizer._constraints if isinstance(r, Equation) == are_equations
    ]


ESTIMATOR.add(
    "synthesizer",
    CopulaSynthesizer,
    Record(
        _synthesizer,
        {
            **_FIELDS,
            "formats": ("_formats", Several(_FORMAT)),
            "rows": (partial(_as_cells, "_rows"), OptionalData(Cells())),
            "forests": _FORESTS,
            # The weaker rules need the rows. Format 2 had its equations among them.
            "rules": (partial(_rules_of, False), OptionalData(Several(RULE))),
            "equations": (partial(_rules_of, True), Several(RULE.records["equation"])),
        },
    ),
)
