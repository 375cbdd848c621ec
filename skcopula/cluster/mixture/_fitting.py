"""Fits a mixture with a given number of components, from its starts to its best run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from skcopula._scoring import information_criterion
from skcopula._typing import Floats
from skcopula.cluster.mixture import _starts as starts
from skcopula.cluster.mixture._choice import Menu
from skcopula.cluster.mixture._components import Component, PooledComponent
from skcopula.cluster.mixture._em import Run, choose_components, log_joint, run_em
from skcopula.cluster.mixture._pooled import PooledFit
from skcopula.cluster.mixture._rows import UNKNOWN, Rows, one_hot
from skcopula.cluster.mixture._search import fit_to_groups, search
from skcopula.margins._margin import FixedFamily
from skcopula.margins._shape_fit import StandardTable

INITS = ("auto", "kmeans", "random")
# The search sees at most this many rows, and the choice of components ten times more.
_SEARCH_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Fitting:
    """The rows and settings of one call to ``fit``."""

    rows: Rows
    menu: Menu
    # One of INITS, or the first responsibilities of all rows.
    init: str | Floats
    n_init: int
    max_iter: int
    tol: float
    n_jobs: int | None

    def best_run(self, n_components: int, rng: np.random.Generator) -> Run:
        """Carry every start through EM, and return the run with the best BIC."""
        size = max(_SEARCH_ROWS, 100 * n_components)
        if isinstance(self.init, str):
            rows, _ = self.rows.subsample(10 * size, rng)
            beginnings = self._starts(rows, size, n_components, rng)
        else:
            rows, beginnings = self.rows, [self.init]
        runs = Parallel(n_jobs=self.n_jobs if len(beginnings) > 1 else 1)(
            delayed(self._run_from)(rows, beginning) for beginning in beginnings
        )
        return min(runs, key=self.bic)

    def bic(self, run: Run) -> float:
        """Return the Bayesian information criterion of a run."""
        n_rows = self.rows.weights.sum()
        return information_criterion("bic", n_rows * run.trace[-1], run.n_parameters, n_rows)

    def _table(self, rows: Rows) -> StandardTable:
        return StandardTable.of(rows.X, rows.weights, list(self.menu.columns))

    def _starts(
        self, rows: Rows, size: int, n_components: int, rng: np.random.Generator
    ) -> Sequence[Floats | PooledFit]:
        """Return responsibilities, or optima of the pooled model, for ``rows``."""
        if n_components == 1 or rows.known.min() != UNKNOWN:
            return [one_hot(np.maximum(rows.known, 0), n_components)]
        # With every margin fixed, the clusters can differ only in their dependence.
        only_copulas = all(isinstance(f, FixedFamily) for f in self.menu.families)
        if self.init == "auto" and not only_copulas:
            few, _ = rows.subsample(size, rng)
            optima = search(few, self._table(few), n_components, rng, self.n_jobs)
            return [fit.extended(rows) for fit in optima[: self.n_init]]
        values = self._table(rows).y
        if self.init == "kmeans":
            view = starts.views(values, rows.weights)[0]
            partitions = [starts.k_means(view, rows.weights, n_components, rng) for _ in range(self.n_init)]
        else:
            partitions = [starts.at_random(len(rows.X), n_components, rng) for _ in range(self.n_init)]
        if self.init == "auto":
            partitions += starts.by_dependence(values, rows.weights, n_components, rng)
        return [starts.to_responsibilities(labels, rows, n_components) for labels in partitions]

    def _run_from(self, rows: Rows, start: Floats | PooledFit) -> Run:
        responsibilities = start.responsibilities if isinstance(start, PooledFit) else start
        incumbents: Sequence[Component | None] = [None] * len(responsibilities)
        if self.menu.is_automatic:
            pooled = self._pooled_model(rows, start)
            responsibilities, incumbents = pooled.responsibilities, PooledComponent.all_of(pooled)
        responsibilities, components = choose_components(self.menu, rows, responsibilities, incumbents, self.tol)
        if rows is not self.rows:
            sizes = responsibilities @ rows.weights
            models = [component.model for component in components]
            responsibilities, _ = self.rows.posterior(log_joint(sizes, models, self.rows.X))
        return run_em(self.rows, responsibilities, components, self.max_iter, self.tol)

    def _pooled_model(self, rows: Rows, start: Floats | PooledFit) -> PooledFit:
        """Drop the search's caution, and keep only the shapes that BIC supports."""
        price = 0.5 * np.log(max(rows.weights.sum(), 8.0))
        if not isinstance(start, PooledFit):
            given = fit_to_groups(rows, self._table(rows), start)
            return replace(given, cautious=False, given_pooling=None).simplified(price)
        # The shapes adapt before any row moves, or their misfit would move the rows.
        fit = replace(start, cautious=False).reshaped(30).iterate(40)
        return fit.simplified(price).iterate(20, reshape=False)
