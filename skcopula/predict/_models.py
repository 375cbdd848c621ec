"""Fits the joint models that the imputer, synthesizer, detector and regressor consult."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skcopula._data import (
    Dataset,
    check_square_fits,
    fitted_labels,
    read_training_data,
    record_schema,
)
from skcopula._relations import (
    Relations,
    check_relations,
    find_relations,
    record_relations,
)
from skcopula._utils.arguments import check_generator, is_auto
from skcopula._utils.parallel import run_tasks
from skcopula._utils.typing import Mask, Seed, Table
from skcopula._utils.warnings import collect_warnings, warn
from skcopula.cluster.mixture._arguments import component_counts
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.cluster.mixture._responsibilities import UNKNOWN
from skcopula.joint._estimator import JointDistribution
from skcopula.margins._specification import spread_over_columns

# Discrete columns always enter the copulas of up to this many components.
_MOST_JOINED = 4
# A smaller component would reproduce its rows.
_FEWEST_ROWS = 3
# Predictions and draws gain nothing from more exact optima.
_LEAST_TOL = 1e-2


@dataclass(frozen=True)
class Plan:
    """The mixtures that ``n_components="auto"`` stands for, in one kind of estimator."""

    n_models: int
    # The numbers of components rise geometrically between these, as far as the rows allow.
    fewest_components: int
    most_components: int
    rows_per_component: int
    # With m discrete columns in the copulas of K components, a row costs K·m². Beyond
    # this they stay outside, and the many components carry their dependence.
    most_cost: int = 1500
    # Whether each is fitted to a Bayesian bootstrap of the rows (Rubin, 1981).
    resamples: bool = False
    # Whether wrong cells and stray rows are set aside.
    is_robust: bool = False
    # Whether tails end soon after the data, as they should if values are drawn or filled.
    shortens_tails: bool = False

    def counts(self, n_rows: int) -> list[int]:
        """Return each mixture's number of components, given the number of distinct rows."""
        most = min(max(n_rows // self.rows_per_component, 1), self.most_components)
        counts = np.geomspace(min(self.fewest_components, most), most, self.n_models)
        rounded = np.rint(counts).astype(int).tolist()
        # Without resampling, a second fit of one component would repeat the first.
        return rounded if self.resamples else rounded[max(rounded.count(1) - 1, 0) :]


def column_types_for(model: Any, column_types: Any) -> Any:
    """Return an estimator's ``column_types``, or its model's if it leaves them open."""
    return model.column_types if is_auto(column_types) else column_types


def _fit_mixture(mixture: Any, data: Dataset, plan: Plan, is_planned: bool) -> Any:
    n_discrete = sum(
        t not in ("continuous", "nominal") for t in data.schema.types or []
    )
    count = mixture.n_components
    joins = (
        count <= _MOST_JOINED
        or count * n_discrete**2 <= plan.most_cost
        or not is_planned
    )
    choices = {
        "joining_gain": -np.inf,  # a density needs all dependence, however weak
        "fewest_joined_categories": 2 if joins else np.inf,
        "refines_families": not is_planned,
        "is_robust": plan.is_robust,
        "shortens_tails": plan.shortens_tails,
        "search_tol": mixture.tol if is_planned else 0.0,
    }
    unknown = np.full(len(data.weights), UNKNOWN)
    if not is_planned:
        return mixture._fit_table(data, unknown.copy(), **choices)
    if plan.resamples:
        rng = np.random.default_rng(mixture.random_state)
        weights = data.weights * rng.exponential(size=len(unknown))
        data = replace(data, weights=weights * data.weights.sum() / weights.sum())
    init = mixture.init
    while True:
        with collect_warnings() as collected:
            labels = mixture._fit_table(data, unknown.copy(), **choices).labels_
        is_kept = np.bincount(labels, minlength=mixture.n_components) >= _FEWEST_ROWS
        if is_kept.all() or mixture.n_components == 1:
            break
        start = np.where(is_kept[labels], is_kept.cumsum()[labels] - 1, UNKNOWN)
        mixture.set_params(
            n_components=max(int(is_kept.sum()), 1),
            init=start if is_kept.any() else init,
        )
    # These concern single components, which the user neither chose nor sees.
    for message, category in collected:
        if not issubclass(category, ConvergenceWarning):
            warn(message, category)
    return mixture.set_params(init=init)


def fit_models(
    model: Any,
    data: Dataset,
    column_types: Any,
    plan: Plan,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> list[Any]:
    """Return fitted copies of a model: one for each number of components that it has."""
    model, rng = clone(model), check_generator(random_state)
    model.column_types = column_types
    if isinstance(model, JointDistribution):
        return [model._fit_table(data)]
    if model.random_state is not None:
        rng = check_generator(model.random_state)
    n_distinct = len(np.unique(data.cells.lower, axis=0))
    if is_planned := is_auto(model.n_components):
        counts = plan.counts(n_distinct)
        if is_auto(model.init):
            model.set_params(init="kmeans", tol=max(model.tol, _LEAST_TOL))
    else:
        counts = component_counts(model.n_components, model.n_clusters, n_distinct, 1)
    # The estimator keeps the relations itself, and needs every column given the others.
    model.n_clusters = model.relations = None
    copies = [
        clone(model).set_params(
            n_components=count, random_state=int(rng.integers(2**31))
        )
        for count in counts
    ]
    tasks = [partial(_fit_mixture, copy, data, plan, is_planned) for copy in copies]
    with collect_warnings() as collected:
        # A single fit reports its own steps.
        is_alone = len(tasks) == 1 and n_jobs is None
        models = [tasks[0]()] if is_alone else list(run_tasks(tasks, n_jobs, "model"))
    for message, category in dict.fromkeys(collected):
        warn(message, category)
    return models


def as_mixtures(models: Sequence[Any]) -> list[MixtureModel]:
    """Return fitted estimators' models. A joint distribution is a mixture of one."""
    return [
        model._model()
        if isinstance(model, CopulaMixture)
        else MixtureModel.of_one(model._table())
        for model in models
    ]


class TableEstimator(BaseEstimator):
    """An estimator that answers from joint models of a whole table."""

    model: Any
    column_types: Any
    relations: str | None
    _relations: Relations
    random_state: Seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _template(self) -> tuple[Any, Any]:
        """Return the model of which copies are fitted, and the types of its columns."""
        model = CopulaMixture("auto") if self.model is None else self.model
        if not isinstance(model, JointDistribution | CopulaMixture):
            raise ValueError(
                f"model must be a JointDistribution, a CopulaMixture or None; got "
                f"{model!r}. Give a copula as JointDistribution(copula)."
            )
        return model, column_types_for(model, self.column_types)

    @property
    def _takes_numeric_ids(self) -> bool:
        return getattr(self._template()[0], "_takes_numeric_ids", False)

    def _fit_models(self, X: Table, plan: Plan, n_jobs: int | None = None) -> Dataset:
        """Set ``models_`` and the schema, and return the training table."""
        data = read_training_data(self, X, None, column_types=self._template()[1])
        self._check_table(data)
        self._fit_to(data, plan, n_jobs)
        return data

    def _fit_to(self, data: Dataset, plan: Plan, n_jobs: int | None) -> None:
        model, types = self._template()
        check_square_fits(type(self).__name__, data.schema.n_columns)
        is_used = self._has_auto_margin(model) & check_relations(self.relations)
        relations = find_relations(data, is_used)
        self.models_ = fit_models(model, data, types, plan, self.random_state, n_jobs)
        record_schema(self, self.models_[0]._schema)
        record_relations(self, relations, self._schema)

    def _has_auto_margin(self, model: Any) -> Mask:
        """Flag the columns whose margins are left to the data; only those have relations."""
        margins = spread_over_columns(
            model.margins, self.n_features_in_, fitted_labels(self)
        )
        return np.array(list(map(is_auto, margins)))

    def _is_left_to_us(self) -> bool:
        """Tell whether the user named no model, so that trees may predict the categories."""
        model = self._template()[0]
        choices = "n_components", "copula", "margins"
        return all(is_auto(getattr(model, name, None)) for name in choices)

    def _generator_of_fit(self) -> np.random.Generator:
        """Return a generator with the seed of the first fitted mixture."""
        return np.random.default_rng(self.models_[0].random_state)

    def _check_table(self, data: Dataset) -> None:
        """Refuse, before the long fit, a table or a setting that cannot serve."""

    def _mixtures(self) -> list[MixtureModel]:
        check_is_fitted(self, "models_")
        return as_mixtures(self.models_)

    def _generator(self, random_state: Seed) -> np.random.Generator:
        return check_generator(
            self.random_state if random_state is None else random_state
        )
