"""Chooses the clusters of a fitted mixture, and tests whether there are any."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from skcopula._numerics.ranks import mean_and_sd
from skcopula._utils.arguments import is_auto
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture._fitting import Fitting
from skcopula.cluster.mixture._merging import Merging
from skcopula.cluster.mixture._model import Fit
from skcopula.cluster.mixture._training import TrainingTable

_LOG_2PI_E = np.log(2 * np.pi) + 1


def _gain_of_interval(x: Floats, weights: Floats) -> float:
    """Return the log-likelihood by which a uniform distribution beats a normal one, or 0."""
    width = np.exp(_LOG_2PI_E / 2) * mean_and_sd(x, weights)[1]
    return float(weights.sum() * np.log(max(width / (np.ptp(x) or 1.0), 1.0)))


def _gain_of_ellipsoid(X: Floats, weights: Floats) -> float:
    """Do the same for the smallest ellipsoid of the covariance's shape that holds the rows."""
    dim, shares = X.shape[1], weights / weights.sum()
    X = (X - shares @ X) / np.maximum(np.ptp(X, axis=0), 1e-300)
    precision = np.linalg.pinv((X.T * shares) @ X, hermitian=True)
    square = np.einsum("nj,nj->n", X @ precision, X).max() + 1e-300
    log_volume = dim / 2 * np.log(np.pi * square) - special.gammaln(dim / 2 + 1)
    return float(weights.sum() * max(dim / 2 * _LOG_2PI_E - log_volume, 0.0))


def _gain_of_uniform(table: TrainingTable) -> float:
    """Return what the continuous columns gain by being uniform on a box or an ellipsoid."""
    own = [j for j, column in enumerate(table.columns) if column.kind == "continuous"]
    cells, weights = table.rows.cells[:, own], table.rows.weights
    exact = cells.exact_cells
    gain = sum(
        _gain_of_interval(x[seen], weights[seen])
        for x, seen in zip(cells.lower.T, exact.T, strict=True)
        if seen.any()
    )
    if len(own) < 2 or (complete := exact.all(axis=1)).sum() < 10 * len(own):
        return gain
    return max(gain, _gain_of_ellipsoid(cells.lower[complete], weights[complete]))


def _has_groups(table: TrainingTable, fitting: Fitting, fit: Fit) -> bool:
    """Tell whether BIC prefers a fit to one component, which may be uniform."""
    options = replace(fitting.options, selects_families=False)
    with silence():
        single = replace(fitting, init="auto", options=options, compares_counts=True)
        one = table.with_wrong_cells(single.best_fit(1, np.random.default_rng(0)))
    own, of_one = (f.criterion("bic", table.rows.weights) for f in (fit, one))
    # Johnson margins cannot be flat, so they would take a uniform group for several.
    return own < of_one - 2 * _gain_of_uniform(table)


def choose_clusters(
    n_clusters: Any, table: TrainingTable, fitting: Fitting, fit: Fit
) -> Integers:
    """Return the cluster of each component."""
    count = None if is_auto(n_clusters) else n_clusters
    if n_clusters is None or len(fit.components) == (count or 1):
        return np.arange(len(fit.components))
    samples = fitting.samples
    weights = samples.medium.weights * (1 - fit.stray[samples.positions])
    merging = Merging(
        fit.posterior[:, samples.positions], weights, *fitting.views(weights)
    )
    return merging.clusters(count, count is None and _has_groups(table, fitting, fit))
