"""Groups components into clusters, by single linkage on how well each pair is connected.

A pair's link is its overlap Σ pₐ·p_b / min(nₐ, n_b), times the depth ratio of the valley
between the two (Hennig, 2010). Overlap alone joins clusters that merely touch; a valley
alone misses a small, diffuse cluster on the flank of a large one.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from skcopula._utils.typing import Floats, Integers

# Two equal normal clusters have this link when they are 3.5 deviations apart.
_WEAKEST_LINK = 0.04
# A valley this deep, and this many standard errors below the peaks, separates any pair.
_DEEP_VALLEY, _CRITICAL_VALUE = 0.7, 3.0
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


def links(posterior: Floats, weights: Floats, view: Floats) -> tuple[Floats, Floats]:
    """Return each pair's link, and whether a valley separates it; above the diagonal.

    ``view`` holds the rows as numbers. The density is that along Fisher's discriminant.
    """
    members = posterior * weights
    sizes, dim = members.sum(axis=1) + 1e-9, view.shape[1]
    means = members @ view / sizes[:, None]
    scatters = [
        ((view - m).T * own) @ (view - m) for m, own in zip(means, members, strict=True)
    ]
    overlaps = members @ posterior.T / np.minimum.outer(sizes, sizes)
    strengths, is_separated = np.zeros(overlaps.shape), np.zeros(overlaps.shape, bool)
    for a, b in combinations(range(len(sizes)), 2):
        within, gap = (
            (scatters[a] + scatters[b]) / (sizes[a] + sizes[b]),
            means[b] - means[a],
        )
        ridge = (1e-3 * np.trace(within) / dim + 1e-12) * np.eye(dim)
        direction = np.linalg.solve(within + ridge, gap)
        distance, ratio, statistic = gap @ direction, 1.0, 0.0
        if overlaps[a, b] > 1e-4 and distance > 1e-6:
            positions = (view - means[a]) @ direction / distance
            ratio, statistic = _valley(positions, members[a] + members[b])
        strengths[a, b] = overlaps[a, b] * ratio
        is_separated[a, b] = ratio < _DEEP_VALLEY and statistic > _CRITICAL_VALUE
    return strengths, is_separated


def merge_components(
    posterior: Floats,
    weights: Floats,
    view: Floats,
    plain: Floats,
    n_clusters: int | str,
) -> Integers:
    """Return the cluster of each component; ``n_clusters`` is a number or "auto".

    ``view`` holds the rows as numbers without their skew, and ``plain`` with it.
    """
    strengths, is_separated = links(posterior, weights, view)
    # Among pairs without any overlap, the nearest are the best connected.
    centres = (posterior * weights) @ plain / (posterior @ weights + 1e-9)[:, None]
    strengths += np.triu(
        1e-6 / (1 + ((centres[:, None] - centres) ** 2).sum(axis=2)), 1
    )
    clusters, fewest = np.arange(len(posterior)), n_clusters
    if isinstance(n_clusters, str):
        strengths, fewest = (
            strengths * (~is_separated & (strengths >= _WEAKEST_LINK)),
            1,
        )
    for pair in np.argsort(-strengths, axis=None, kind="stable").tolist():
        a, b = divmod(pair, len(clusters))
        if len(set(clusters)) == fewest or not strengths[a, b]:
            break
        low, high = sorted(clusters[[a, b]])
        clusters[clusters == high] = low
    return np.unique(clusters, return_inverse=True)[1]
