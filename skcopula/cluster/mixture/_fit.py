"""The whole fit: encode, try each number of components, steer, merge, and warn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skcopula._core.estimate import warn_convergence
from skcopula._core.laws.cells import IntervalsRefusedError
from skcopula._data import Dataset
from skcopula._numerics.ranks import tally
from skcopula._utils.arguments import is_auto
from skcopula._utils.parallel import count_workers
from skcopula._utils.results import ResultTable
from skcopula._utils.typing import Integers
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._arguments import (
    Settings,
)
from skcopula.cluster.mixture._em import Fit
from skcopula.cluster.mixture._recipe import Recipe
from skcopula.cluster.mixture._selection import (
    compare_counts,
    count_islands,
    with_row_of,
)
from skcopula.cluster.mixture._steering import steer, with_least_size
from skcopula.cluster.mixture._table import TrainingTable, encode
from skcopula.margins._by_type import as_continuous
from skcopula.margins._margin import FixedFamily, FrozenMargin


@dataclass(frozen=True, eq=False)
class Result:
    """A table, its fit, the cluster of each component, and the criteria of each count."""

    table: TrainingTable
    fit: Fit
    clusters: Integers
    criteria: ResultTable

    def completed(self) -> Result:
        """Return the result with the model that its table completes."""
        model = self.table.complete(self.fit.model, self.fit.stray)
        return replace(self, fit=replace(self.fit, model=model))


def fit_mixture(
    data: Dataset, known: Integers, settings: Settings, rng: np.random.Generator
) -> Result:
    """Fit each number of components, and merge the best fit's components into clusters."""
    recipe = Recipe.of(encode(data, known, settings), data, settings)
    # Whole fits are shared among workers far better than their parts are.
    n_jobs = settings.n_jobs if len(recipe.counts) > 1 else 1
    if len(recipe.counts) > 1:
        recipe = replace(recipe, settings=replace(recipe.settings, n_jobs=1))
    fit_counts = partial(recipe.fit_counts, int(rng.integers(2**63)), n_jobs)
    n_islands = count_islands(recipe.table) if is_auto(settings.n_components) else 1
    try:
        fit, criteria = compare_counts(
            fit_counts, recipe.counts, recipe.settings, n_islands, count_workers(n_jobs)
        )
    except IntervalsRefusedError:
        # As in a JointDistribution, inferred types give way to the copula that was named.
        schema = as_continuous(data.schema)
        if not is_auto(settings.column_types) or schema == data.schema:
            raise
        return fit_mixture(replace(data, schema=schema), known, settings, rng)
    fit = steer(recipe, optimum := fit)
    fit = with_least_size(recipe, fit, clusters := recipe.merge(fit))
    if fit is not optimum:
        criteria = with_row_of(criteria, fit)
    warn_convergence(_warnings(recipe, fit))
    return Result(recipe.table, fit, clusters, criteria)


def _warnings(recipe: Recipe, fit: Fit) -> Iterator[str]:
    """Yield what a user should know about a finished fit."""
    cells, candidates = recipe.table.rows.cells, recipe.candidates
    if fit.trace.failure:
        yield fit.trace.failure
    winners = np.bincount(fit.posterior.argmax(axis=0), minlength=len(fit.posterior))
    for k, table in enumerate(fit.model.tables):
        if (size := fit.model.weights[k] * fit.weights.sum()) < constants.FEWEST_ROWS:
            yield (
                f"Component {k} holds only {size:.2g} rows, too few to fit. "
                "Look for outliers, or for a group that the data do not have."
            )
            continue
        if not winners[k]:
            yield (
                f"Component {k} is not the likeliest for any row, so there are "
                "fewer clusters than components. Lower n_components, or change margins."
            )
        collapsed, weights = [], fit.posterior[k] * fit.weights
        for j, family in zip(candidates.positions, candidates.families, strict=True):
            margin, column = table.margins[j], recipe.table.columns[j].description
            margin = margin.source if isinstance(margin, FrozenMargin) else margin
            is_exempt = isinstance(family, FixedFamily) or margin._is_nonparametric
            # A margin with a pole is also at the limit, however many values the rows have.
            if not (is_exempt or margin._has_atoms) and column.is_at_limit(margin):
                counts = tally(cells.lower[:, j], weights * cells[:, j].exact_cells)[1]
                collapsed += (
                    [column.label] if counts.max() > 0.9 * weights.sum() else []
                )
        if collapsed:
            yield (
                f"Component {k} holds almost only one value of "
                f"{', '.join(collapsed)}. Its spread there was kept at the resolution; "
                "drop such columns if they should not decide the clusters."
            )
        if candidates.copulas is not None:
            yield from (f"Component {k}: {w}" for w in table.joint.copula.warnings)
