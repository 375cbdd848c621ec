"""The number of components, and step 5, their merging into clusters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import kneighbors_graph

from skcopula._numerics.ranks import mean_and_sd
from skcopula._utils.arguments import is_auto
from skcopula._utils.progress import steps
from skcopula._utils.results import ResultTable
from skcopula._utils.typing import Floats, Integers
from skcopula._utils.warnings import warn
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._arguments import Settings
from skcopula.cluster.mixture._em import Fit
from skcopula.cluster.mixture._responsibilities import normalised_entropy, one_hot
from skcopula.cluster.mixture._table import TrainingTable

_LOG_2PI_E = np.log(2 * np.pi) + 1


def _row_of(fit: Fit) -> dict[str, Any]:
    return {
        "n_components": len(fit.posterior),
        "n_parameters": fit.model.n_parameters,
        "log_likelihood": float(fit.weights.sum() * fit.loglik),
        **{name: fit.criterion(name) for name in ("aic", "bic", "icl")},
        "converged": fit.trace.failure is None,
    }


def with_row_of(criteria: ResultTable, fit: Fit) -> ResultTable:
    """Return the criteria, with those of a fit in the place of its number of components."""
    k, row = criteria["n_components"].index(len(fit.posterior)), _row_of(fit)
    return ResultTable(
        {name: [*xs[:k], row[name], *xs[k + 1 :]] for name, xs in criteria.items()}
    )


def compare_counts(
    fit_counts: Callable[[list[int], Fit | None], list[Fit]],
    counts: list[int],
    settings: Settings,
    n_islands: int,
    n_workers: int,
) -> tuple[Fit, ResultTable]:
    """Fit the numbers of components, given the last fit; return the best, and all criteria.

    "auto" does not stop before ``n_islands``: a grid of groups gains nothing from a few
    components, and much from one for each.
    """
    # A ring gains nothing until there are enough components to go round it.
    patience = {None: 2, "auto": 3}.get(settings.n_clusters, 6)
    results: list[dict[str, Any]] = []
    ready: list[Fit] = []
    fit, values, n_behind = None, [], -1
    is_merged = is_auto(settings.n_components) and is_auto(settings.n_clusters)
    for k, count in enumerate(steps(counts, "number of components", len(counts))):
        # Workers share the counts that are sure to be needed.
        n_due = patience - n_behind if is_auto(settings.n_components) else len(counts)
        n_due = max(n_due, n_workers - 1) if n_workers > 1 else 1
        fit, *ready = ready or fit_counts(counts[k : k + n_due], fit)
        results.append(_row_of(fit))
        is_too_fine = fit.shares.min() < settings.least_share
        values.append(np.inf if is_too_fine else results[-1][settings.criterion])
        if not (n_behind := len(values) - 1 - int(np.argmin(values))) or (
            n_behind == 1 < len(values) - 1
            and is_merged
            and values[-1] < min(values) + constants.WEAK_EVIDENCE
        ):
            best = fit
        if not is_auto(settings.n_components) or count < n_islands:
            continue
        # A long table would reward any number, so the many must be groups that lie apart.
        is_many = count >= constants.MANY_COMPONENTS and not isinstance(
            settings.n_clusters, int
        )
        overlap = normalised_entropy(best.posterior, best.weights)
        if n_behind >= patience or (is_many and overlap > constants.HARDLY_ANY_OVERLAP):
            break
    is_cut_short = (
        is_auto(settings.n_components)
        and not n_behind
        and count >= constants.MANY_COMPONENTS
    )
    if is_cut_short and settings.n_clusters is None:
        warn(
            f'n_components="auto" stopped at {count}, where the criterion was still falling. '
            'Give a range that goes further, or n_clusters="auto" to merge the components.'
        )
    return best, ResultTable.from_rows(results)


def count_islands(table: TrainingTable) -> int:
    """Return the number of connected parts in the graph of each row's nearest neighbours."""
    kept = [j for j, column in enumerate(table.columns) if column.kind == "continuous"]
    cells, size = table.medium.cells[:, kept], constants.FEWEST_IN_CLUSTER
    X = np.unique(cells.lower[cells.exact_cells.all(axis=1)], axis=0)
    X = X[np.random.default_rng(0).permutation(len(X))[: 2 * constants.SEARCH_ROWS]]
    if len(kept) < 2 or len(X) < 5 * size:
        return 1
    graph = kneighbors_graph(X / [table.columns[j].unit for j in kept], size)
    return int(connected_components(graph, directed=False)[0])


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


def gain_of_uniform(table: TrainingTable) -> float:
    """Return what the continuous columns gain by being uniform on a box or an ellipsoid."""
    kept = [j for j, column in enumerate(table.columns) if column.kind == "continuous"]
    cells, weights = table.rows.cells[:, kept], table.rows.weights
    exact = cells.exact_cells
    gain = sum(
        _gain_of_interval(x[seen], weights[seen])
        for x, seen in zip(cells.lower.T, exact.T, strict=True)
        if seen.any()
    )
    if len(kept) < 2 or (complete := exact.all(axis=1)).sum() < 10 * len(kept):
        return gain
    return max(gain, _gain_of_ellipsoid(cells.lower[complete], weights[complete]))


def _valley(positions: Floats, weights: Floats) -> tuple[float, float]:
    """Return the least density over the lower peak beside it, and its test statistic."""
    # The two means lie at 0 and 1, and the kernel's width is a tenth of that.
    grid = np.linspace(0.0, 1.0, 13)[:, None]
    density = np.exp(-0.5 * ((positions - grid) / 0.1) ** 2) @ weights + 1e-9
    rising, falling = (np.maximum.accumulate(d) for d in (density, density[::-1]))
    peaks = np.minimum(rising, falling[::-1])
    low = (density / peaks).argmin()
    # A sum of these kernels has a variance of 1/√2 times its mean.
    error = np.sqrt((peaks[low] + density[low]) / np.sqrt(2))
    return float(density[low] / peaks[low]), float((peaks[low] - density[low]) / error)


def _groups(labels: Integers) -> list[tuple[int, ...]]:
    """Return the components with each label, in the order of their first ones."""
    return sorted(tuple(np.flatnonzero(labels == k).tolist()) for k in set(labels))


@dataclass(frozen=True, eq=False)
class Merging:
    """Groups components into clusters, by merging the best connected pair again and again.

    A pair's link is its overlap Σ pₐ·p_b / min(nₐ, n_b), times the depth ratio of the valley
    between the two (Hennig, 2010). Overlap alone joins clusters that merely touch; a valley
    alone misses a small, diffuse cluster on the flank of a large one. A large group would draw
    in its neighbours one by one, so after each merge components may change their group.
    """

    # Of shape (n_components, n_rows).
    posterior: Floats
    weights: Floats
    # The rows as standardised numbers, without their skew and with it.
    view: Floats
    plain: Floats
    # A group with a smaller share of the rows is merged before any other.
    least_share: float = 0.0

    def link(
        self, first: tuple[int, ...], second: tuple[int, ...]
    ) -> tuple[float, bool]:
        """Return the link of two sets of components, and whether a valley separates them.

        The density is that along Fisher's discriminant.
        """
        shares = np.array(
            [self.posterior[list(group)].sum(axis=0) for group in (first, second)]
        )
        members = shares * self.weights
        sizes = members.sum(axis=1) + 1e-9
        overlap, centres = members[0] @ shares[1] / sizes.min(), members @ self.plain
        # Among pairs without any overlap, the nearest are the best connected.
        nearness = 1e-6 / (
            1 + ((centres[0] / sizes[0] - centres[1] / sizes[1]) ** 2).sum()
        )
        if sizes.min() < self.least_share * self.weights.sum():
            return 2 + overlap + nearness, False
        if sizes.min() < constants.FEWEST_IN_CLUSTER + self.plain.shape[1]:
            squares = (
                members @ (self.plain**2).sum(axis=1) - (centres**2).sum(axis=1) / sizes
            )
            if (squares / sizes).argmax() == sizes.argmin():
                return 1 + overlap + nearness, False
        if overlap < 1e-3:
            return overlap + nearness, False
        means, view = members @ self.view / sizes[:, None], self.view
        within = sum(
            ((view - m).T * w) @ (view - m) for m, w in zip(means, members, strict=True)
        )
        ridge = (1e-3 * np.trace(within) / view.shape[1] + 1e-12) * np.eye(
            view.shape[1]
        )
        direction = np.linalg.solve(within + ridge, means[1] - means[0])
        distance = (means[1] - means[0]) @ direction
        if (
            distance * sizes.sum() < 1
        ):  # within one deviation, there is no room for a valley
            return overlap + nearness, False
        positions = ((view - means[0]) @ direction).clip(-9 * distance, 9 * distance)
        ratio, statistic = _valley(positions / distance, members.sum(axis=0))
        return (
            overlap * ratio + nearness,
            ratio < constants.DEEP_VALLEY and statistic > constants.VALLEY_ERRORS,
        )

    @cached_property
    def _overlaps(self) -> Floats:
        return (self.posterior * self.weights) @ self.posterior.T

    def _normalised_cuts(self, labels: Integers) -> Floats:
        """Sum the shares that groups have in common with others (Shi and Malik, 2000)."""
        members = one_hot(labels, labels.max() + 1)
        pulls = members @ self._overlaps
        sizes = pulls.sum(axis=-1) + 1e-9
        return (1 - (pulls * members).sum(axis=-1) / sizes).sum(axis=-1)

    def _improved(self, labels: Integers) -> Integers:
        """Move one component at a time, for as long as that lowers the normalised cut."""
        count, is_moved = labels.max() + 1, np.eye(len(labels), dtype=bool)
        while True:
            moves = np.vstack([np.where(is_moved, to, labels) for to in range(count)])
            sizes = one_hot(moves, count) @ self._overlaps.sum(axis=1)
            is_large = sizes.min(axis=1) >= max(
                constants.FEWEST_IN_CLUSTER + self.plain.shape[1],
                self.least_share * self.weights.sum(),
            )
            cuts = np.where(is_large, self._normalised_cuts(moves), np.inf)
            if not cuts.min() < self._normalised_cuts(labels) - 1e-3:
                return labels
            labels = moves[cuts.argmin()]

    def clusters(self, n_clusters: int | None, has_groups: bool) -> Integers:
        """Return the cluster of each component; without ``n_clusters``, stop at a weak link.

        ``has_groups`` tells whether the mixture fits better than one component.
        """
        labels, link = np.arange(len(self.posterior)), cache(self.link)
        while len(groups := _groups(labels)) > (n_clusters or 1):
            pair = max(combinations(groups, 2), key=lambda pair: link(*pair)[0])
            strength, is_separated = link(*pair)
            least = (
                constants.WEAKEST_LAST_LINK
                if len(groups) == 2
                else constants.WEAKEST_LINK
            )
            least = least if has_groups else constants.WEAKEST_INNER_LINK
            if n_clusters is None and (is_separated or strength < least):
                break
            labels[list(pair[1])] = labels[pair[0][0]]
            labels = self._improved(np.unique(labels, return_inverse=True)[1])
        for cluster, group in enumerate(groups):
            labels[list(group)] = cluster
        return labels
