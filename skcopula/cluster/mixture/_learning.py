"""From a table to a mixture's fitted attributes: the number of components, and the clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from skcopula._core.estimate import warn_convergence
from skcopula._core.laws.cells import IntervalsRefusedError
from skcopula._data import Dataset, check_square_fits, pass_on_schema, record_schema
from skcopula._numerics.intervals import Intervals
from skcopula._utils.arguments import (
    check_generator,
    check_integer,
    check_option,
    check_real,
    is_auto,
)
from skcopula._utils.progress import steps
from skcopula._utils.results import ResultTable
from skcopula._utils.typing import Floats, Integers, Seed
from skcopula._utils.warnings import collect_warnings
from skcopula.cluster.mixture import _arguments as arguments
from skcopula.cluster.mixture._clusters import choose_clusters
from skcopula.cluster.mixture._fitting import Fitting
from skcopula.cluster.mixture._model import Component, Fit
from skcopula.cluster.mixture._options import CLUSTERING, MixtureOptions
from skcopula.cluster.mixture._profile import Description
from skcopula.cluster.mixture._rows import UNKNOWN, Samples, normalise, one_hot
from skcopula.cluster.mixture._summary import warnings_about
from skcopula.cluster.mixture._training import TrainingTable
from skcopula.joint._estimator import JointDistribution
from skcopula.margins._by_type import as_continuous

_STREAM_ITERATIONS = 3
_DESCRIBED_ROWS = 20_000


def _fitting(
    mixture: Any,
    table: TrainingTable,
    counts: list[int],
    init: Any,
) -> Fitting:
    check_option("shared_margins", mixture.shared_margins, (True, False, "auto"))
    options = table.options
    if mixture.n_clusters is not None and len(counts) > 1:
        # More components then do the work of richer families, in far less time.
        options = replace(options, selects_families=False)
    sharing = (
        "auto" if is_auto(mixture.shared_margins) else bool(mixture.shared_margins)
    )
    most = 1 if is_auto(mixture.n_components) else counts[-1]
    return Fitting(
        Samples.of(table.rows, most)
        if isinstance(init, str)
        else Samples.all_of(table.rows),
        table.columns,
        table.candidates(mixture.copula, sharing is True),
        sharing,
        init,
        check_integer("n_init", mixture.n_init, 1),
        check_integer("max_iter", mixture.max_iter, 1),
        check_real("tol", mixture.tol, 0, np.inf),
        mixture.n_jobs,
        options,
        len(counts) > 1,
    )


def _compare_counts(
    mixture: Any, table: TrainingTable, fitting: Fitting, counts: list[int], seed: int
) -> Fit:
    """Fit each number of components, record the criteria and return the best fit."""
    weights, best_index = table.rows.weights, 0
    # A ring gains nothing until there are enough components to go round it.
    patience = {None: 2, "auto": 3}.get(mixture.n_clusters, 6)
    results: list[dict[str, Any]] = []
    last: Fit | None = None
    for position, count in enumerate(
        steps(counts, "number of components", len(counts))
    ):
        fit = table.with_wrong_cells(
            fitting.best_fit(count, np.random.default_rng(seed))
        )
        # Independent columns, or the groups that they gave, must not take over at a count
        # where they only fit worse.
        if last and last.structure == "joined" and fit.logliks[-1] < last.logliks[-1]:
            joined = fitting.joined().best_fit(count, np.random.default_rng(seed))
            fit = min(
                fit,
                table.with_wrong_cells(joined),
                key=lambda f: f.criterion("bic", weights),
            )
        last = fit
        results.append(
            {
                "n_components": count,
                "n_parameters": fit.n_parameters,
                "log_likelihood": float(weights.sum() * fit.logliks[-1]),
                **{
                    name: fit.criterion(name, weights) for name in ("aic", "bic", "icl")
                },
                "converged": fit.converged,
            }
        )
        criteria = [row[mixture.criterion] for row in results]
        if position == 0 or criteria[-1] < criteria[best_index]:
            best, best_index = fit, position
        if is_auto(mixture.n_components) and position - best_index >= patience:
            break
    mixture.results_ = ResultTable.from_rows(results)
    return best


def _search(
    mixture: Any,
    data: Dataset,
    known: Integers,
    init: Any,
    rng: np.random.Generator,
    options: MixtureOptions = CLUSTERING,
) -> tuple[TrainingTable, Fitting, Fit]:
    check_option("criterion", mixture.criterion, ("bic", "icl"))
    check_square_fits("CopulaMixture", data.schema.n_columns)
    kept = data.without_zero_weights()
    table = TrainingTable.of(
        mixture, data.schema, kept.cells, kept.weights, known[data.weights > 0], options
    )
    counts = arguments.component_counts(
        mixture.n_components,
        mixture.n_clusters,
        len(table.rows),
        max(known.max() + 1, 1),
    )
    if mixture.n_clusters is not None and known.max() != UNKNOWN:
        raise ValueError(
            "known_labels number the components, so they cannot go with n_clusters."
        )
    weights_init = mixture.weights_init if init is mixture.init else None
    first = arguments.first_responsibilities(
        init, weights_init, counts, data, table.rows, table.index
    )
    seed = int(rng.integers(2**63))
    fitting = _fitting(mixture, table, counts, first)
    try:
        fit = _compare_counts(mixture, table, fitting, counts, seed)
    except IntervalsRefusedError:
        # As in a JointDistribution, inferred types give way to the copula that was named.
        schema = as_continuous(data.schema)
        if not is_auto(mixture.column_types) or schema == data.schema:
            raise
        return _search(mixture, replace(data, schema=schema), known, init, rng, options)
    warn_convergence(warnings_about(fit, fitting.candidates, table.rows))
    return table, fitting, fit


def adopt(mixture: Any, weights: Floats, components: Sequence[Component]) -> None:
    """Give a mixture, which has its schema, the attributes that follow from components."""
    mixture.components_ = []
    for component in components:
        family = component.table.joint.copula.family
        joint = JointDistribution(family, mixture.margins)._adopt(
            component.table, family
        )
        joint.n_parameters_ = component.n_parameters
        pass_on_schema(mixture, joint)
        mixture.components_.append(joint)
    mixture.weights_, mixture.n_components_ = weights, len(components)


def components_of(mixture: Any) -> list[Component]:
    """Undo :func:`adopt`, in the present order of ``components_``."""
    return [Component(c._table(), c.n_parameters_) for c in mixture.components_]


def _record(mixture: Any, table: TrainingTable, fit: Fit, clusters: Integers) -> None:
    record_schema(mixture, table.schema)
    adopt(mixture, fit.weights, table.bounded(fit))
    mixture._structure, mixture._contamination = fit.structure, table.contamination(fit)
    mixture._n_rows, mixture.n_parameters_ = (
        float(table.rows.weights.sum()),
        fit.n_parameters,
    )
    mixture.converged_, mixture.n_iter_ = fit.converged, len(fit.logliks)
    mixture.log_likelihood_trace_ = np.array(fit.logliks)
    mixture.objective_trace_ = np.array(fit.objectives)
    mixture.component_clusters_, mixture.n_clusters_ = clusters, int(clusters.max()) + 1

    rows, labels = table.rows, mixture._by_cluster(fit.posterior).argmax(axis=0)
    some, weights = rows.subsample(_DESCRIBED_ROWS, np.random.default_rng(0))
    members = one_hot(labels[some], mixture.n_clusters_) * weights
    description = Description.of(table.schema, rows.take(some, weights).cells, members)
    sizes = np.bincount(labels, rows.weights, mixture.n_clusters_)
    mixture._description = replace(description, sizes=sizes)


def learn(
    mixture: Any,
    data: Dataset,
    known: Integers,
    init: Any,
    random_state: Seed,
    options: MixtureOptions = CLUSTERING,
) -> tuple[Fit, Integers]:
    """Fit a mixture; also return where in the fit each row of positive weight is."""
    table, fitting, fit = _search(
        mixture, data, known, init, check_generator(random_state), options
    )
    _record(
        mixture, table, fit, choose_clusters(mixture.n_clusters, table, fitting, fit)
    )
    return fit, table.index


def _matched(before: Floats, after: Floats, weights: Floats) -> Integers:
    """Return the order that puts new groups at the places of the old ones they overlap."""
    order = optimize.linear_sum_assignment((before * weights) @ after.T, maximize=True)[
        1
    ]
    return np.append(order, np.setdiff1d(np.arange(len(after)), order))


def relearn(
    mixture: Any, data: Dataset, rng: np.random.Generator, searches: bool
) -> None:
    """Refit from a new search, or else from the components, and keep their numbers."""
    model, known = mixture._model(), np.full(len(data.weights), UNKNOWN)
    if searches:
        init = mixture.init if isinstance(mixture.init, str) else "auto"
        table, fitting, fit = _search(mixture, data, known, init, rng)
    else:
        with collect_warnings():  # the search has given them
            table = TrainingTable.of(
                mixture, data.schema, data.cells, data.weights, known
            )
        fitting = _fitting(mixture, table, [mixture.n_components_], "auto")
    weights = table.rows.weights
    log_joint, _, stray = model.assess(table.rows.cells)
    before = normalise(np.maximum(log_joint, -1e300))[0] * np.maximum(1 - stray, 1e-9)
    clusters = mixture.component_clusters_
    if searches:
        fit = fit.reordered(_matched(before, fit.posterior, weights))
        clusters = choose_clusters(mixture.n_clusters, table, fitting, fit)
        if clusters.max() + 1 < len(clusters):
            after = one_hot(clusters, clusters.max() + 1) @ fit.posterior
            clusters = _matched(mixture._by_cluster(before), after, weights).argsort()[
                clusters
            ]
    else:
        fitting = replace(fitting, max_iter=_STREAM_ITERATIONS)
        fit = table.with_wrong_cells(
            fitting.resume(mixture._structure, components_of(mixture), before)
        )
    _record(mixture, table, fit, clusters)


def draw_cells(
    mixture: Any, size: int, rng: np.random.Generator
) -> tuple[Intervals, Integers]:
    """Return evenly spread draws that stand for the training rows, and their components."""
    parts = []
    for component, share in zip(mixture.components_, mixture.weights_, strict=True):
        cells = Intervals.free(max(round(share * size), 1), mixture.n_features_in_)
        parts.append(component._table().draw(cells, rng, True))
    rows = np.vstack(parts)
    if is_whole := mixture._schema.is_whole:
        rows[:, is_whole] = np.rint(rows[:, is_whole])
    missing = np.isnan(rows)
    cells = (
        Intervals.with_missing(rows, missing)
        if missing.any()
        else Intervals.exact(rows)
    )
    return cells, np.arange(len(parts)).repeat([len(part) for part in parts])


def describe_draws(mixture: Any) -> Description:
    """Describe the clusters of a mixture that has no record of its rows."""
    cells, components = draw_cells(mixture, _DESCRIBED_ROWS, np.random.default_rng(0))
    members = one_hot(mixture.component_clusters_[components], mixture.n_clusters_)
    description = Description.of(mixture._schema, cells, members)
    return replace(
        description, sizes=mixture._n_rows * mixture._by_cluster(mixture.weights_)
    )
