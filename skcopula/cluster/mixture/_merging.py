"""Groups components into clusters, by merging the best connected pair again and again.

A pair's link is its overlap Σ pₐ·p_b / min(nₐ, n_b), times the depth ratio of the valley
between the two (Hennig, 2010). Overlap alone joins clusters that merely touch; a valley
alone misses a small, diffuse cluster on the flank of a large one. A large group would draw
in its neighbours one by one, so after each merge components may change their group.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture._rows import one_hot

# Two equal normal clusters have these links at about 3.3 and at 2.5 deviations apart. The
# second is needed to merge the last two.
_WEAKEST_LINK, _WEAKEST_LAST_LINK = 0.045, 0.13
# If one component fits as well as the mixture, this is enough for any merge.
_WEAKEST_INNER_LINK = 0.02
# A valley this deep, and this many standard errors below the peaks, separates any pair.
_DEEP_VALLEY, _CRITICAL_VALUE = 0.8, 2.5
# A more scattered group with fewer rows than this, plus one a column, is a tail.
_FEWEST_ROWS = 10
# The kernel's width, and where the density is estimated, from one mean to the other.
_BANDWIDTH, _GRID = 0.1, np.linspace(0.0, 1.0, 13)[:, None]


def _valley(positions: Floats, weights: Floats) -> tuple[float, float]:
    """Return the least density over the lower peak beside it, and its test statistic."""
    density = np.exp(-0.5 * ((positions - _GRID) / _BANDWIDTH) ** 2) @ weights + 1e-9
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
    """The rows from which clusters are compared."""

    # Of shape (n_components, n_rows).
    posterior: Floats
    weights: Floats
    # The rows as standardised numbers, without their skew and with it.
    view: Floats
    plain: Floats

    def link(
        self, first: tuple[int, ...], second: tuple[int, ...]
    ) -> tuple[float, bool]:
        """Return the link of two sets of components, and whether a valley separates them.

        The density is that along Fisher's discriminant.
        """
        shares = np.array(
            [self.posterior[list(own)].sum(axis=0) for own in (first, second)]
        )
        members = shares * self.weights
        sizes = members.sum(axis=1) + 1e-9
        overlap, centres = members[0] @ shares[1] / sizes.min(), members @ self.plain
        # Among pairs without any overlap, the nearest are the best connected.
        nearness = 1e-6 / (
            1 + ((centres[0] / sizes[0] - centres[1] / sizes[1]) ** 2).sum()
        )
        if sizes.min() < _FEWEST_ROWS + self.plain.shape[1]:
            squares = (
                members @ (self.plain**2).sum(axis=1) - (centres**2).sum(axis=1) / sizes
            )
            if (squares / sizes).argmax() == sizes.argmin():
                return 1 + overlap + nearness, False
        if overlap < 1e-3:
            return overlap + nearness, False
        means, view = members @ self.view / sizes[:, None], self.view
        within = sum(
            ((view - m).T * own) @ (view - m)
            for m, own in zip(means, members, strict=True)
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
            ratio < _DEEP_VALLEY and statistic > _CRITICAL_VALUE,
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
            is_large = sizes.min(axis=1) >= _FEWEST_ROWS + self.plain.shape[1]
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
            least = _WEAKEST_LAST_LINK if len(groups) == 2 else _WEAKEST_LINK
            least = least if has_groups else _WEAKEST_INNER_LINK
            if n_clusters is None and (is_separated or strength < least):
                break
            labels[list(pair[1])] = labels[pair[0][0]]
            labels = self._improved(np.unique(labels, return_inverse=True)[1])
        for cluster, group in enumerate(groups):
            labels[list(group)] = cluster
        return labels
