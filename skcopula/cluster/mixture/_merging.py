"""Groups components into clusters, by merging the best connected pair again and again.

A pair's link is its overlap Σ pₐ·p_b / min(nₐ, n_b), times the depth ratio of the valley
between the two (Hennig, 2010). Overlap alone joins clusters that merely touch; a valley
alone misses a small, diffuse cluster on the flank of a large one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from skcopula._utils.typing import Floats, Integers

# Two equal normal clusters have these links at about 3.5 and at 2.5 deviations apart. The
# second is needed to merge the last two, if they fit better than one component does.
_WEAKEST_LINK, _WEAKEST_LAST_LINK = 0.03, 0.13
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

    def clusters(self, n_clusters: int | None, has_groups: bool) -> Integers:
        """Return the cluster of each component; without ``n_clusters``, stop at a weak link.

        ``has_groups`` tells whether the mixture fits better than one component.
        """
        groups: list[tuple[int, ...]] = [(k,) for k in range(len(self.posterior))]
        link = cache(self.link)
        while len(groups) > (n_clusters or 1):
            pair = max(combinations(groups, 2), key=lambda pair: link(*pair)[0])
            strength, is_separated = link(*pair)
            least = (
                _WEAKEST_LAST_LINK if has_groups and len(groups) == 2 else _WEAKEST_LINK
            )
            if n_clusters is None and (is_separated or strength < least):
                break
            groups = sorted([g for g in groups if g not in pair] + [pair[0] + pair[1]])
        clusters = np.empty(len(self.posterior), dtype=np.intp)
        for cluster, group in enumerate(groups):
            clusters[list(group)] = cluster
        return clusters
