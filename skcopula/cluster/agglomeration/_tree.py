"""Trees of columns in SciPy's format: building, extending and cutting them."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import linalg
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from skcopula._utils.progress import steps
from skcopula._utils.typing import Floats, Integers, Mask

SCIPY_LINKAGES = (
    "single",
    "complete",
    "average",
    "weighted",
    "centroid",
    "median",
    "ward",
)
# Of the leading eigenvector in the embedding, relative to the second.
_LEAST_COMMON_WEIGHT = 0.3


class GroupSimilarity(Protocol):
    """A similarity between whole groups of columns, from 0 to 1."""

    def of_pairs(self) -> Floats:
        """Return the matrix for single columns."""

    def to_others(self, group: list[int], others: list[list[int]]) -> Floats:
        """Return the similarity of a newly merged group to each of the others."""


def scipy_tree(similarity: Floats, method: str) -> Floats:
    """Return one of SciPy's linkages on the distance 1 − similarity."""
    distances = squareform(np.maximum(1 - similarity, 0.0), checks=False)
    # Rounding makes equal distances tie, whatever the order of the sums behind them.
    return hierarchy.linkage(distances.round(12), method)


def weighted_tree(similarity: Floats, weights: Floats) -> Floats:
    """Return average linkage on 1 − similarity, for columns with weights of at most 1.

    The mean distance of two clusters is weighted, and then multiplied by the lighter
    one's total weight if that is below 1. So a light column joins its nearest cluster
    early, while a group of them can stand alone. No merge lowers a height, which allows
    the search by chains of nearest neighbours.
    """
    if weights.min() == 1:
        return scipy_tree(similarity, "average")
    n_columns, totals, tops = len(weights), weights.copy(), np.zeros(len(weights))
    distances = np.maximum(1 - similarity, 0.0)
    np.fill_diagonal(distances, np.inf)
    merges: list[tuple[int, int, float]] = []
    chain: list[int] = []
    while len(merges) < n_columns - 1:
        chain = chain or [0]  # a merged cluster keeps the lower slot, so 0 stays in use
        last = chain[-1]
        heights = (distances[last] * np.minimum(totals, min(totals[last], 1.0))).round(
            12
        )
        if len(chain) == 1 or heights.min() < heights[chain[-2]]:
            chain.append(int(heights.argmin()))
            continue
        height, (kept, gone) = heights[chain[-2]], sorted((chain.pop(), chain.pop()))
        pair = [kept, gone]
        # Rounding must not put a merge before those that it builds on.
        tops[kept] = max(height, *tops[pair])
        merges.append((kept, gone, tops[kept]))
        mean = totals[pair] @ distances[pair] / totals[pair].sum()
        distances[kept] = distances[:, kept] = mean
        distances[gone] = distances[:, gone] = np.inf
        totals[kept] += totals[gone]
    nodes, sizes, rows = list(range(n_columns)), [1] * n_columns, []
    for step, (kept, gone, height) in enumerate(sorted(merges, key=lambda m: m[2])):
        sizes[kept] += sizes[gone]
        rows.append([*sorted((nodes[kept], nodes[gone])), height, sizes[kept]])
        nodes[kept] = n_columns + step
    return np.array(rows)


def spectral_similarity(similarity: Floats, n_rows: float) -> Floats:
    """Return the cosine similarities of a spectral embedding, without a common factor.

    Under one common factor, the columns with the highest loadings are similar to all
    others, and linkage chains them. Dividing by each column's total similarity removes
    that effect, and confines the factor to the leading eigenvector.
    """
    affinity = similarity.copy()
    np.fill_diagonal(affinity, 0.0)
    # The diagonal is the similarity to the nearest neighbour. Its lower bound keeps the
    # normalisation from inflating the sampling noise of an unrelated column.
    nearest = affinity.max(axis=1)
    np.fill_diagonal(
        affinity, np.maximum(nearest, max(np.median(nearest), nearest.mean(), 1e-9) / 2)
    )
    totals = affinity.sum(axis=1)
    affinity /= np.outer(np.sqrt(totals), np.sqrt(totals))
    values, vectors = linalg.eigh(
        affinity.T, overwrite_a=True, check_finite=False, driver="evd"
    )
    values[-1] = max(values[-2], 1e-3)
    # The bulk of the spectrum is noise, and its lower half shows its width. With many rows
    # for each column that spread is real, so the width is at most that of sampling noise.
    quartile, median = np.quantile(values, [0.25, 0.5])
    width = min(2 * (median - quartile), np.sqrt(len(values) / n_rows) / totals.mean())
    edge = min(max(median, 0.0) + width, values[-1] / 2)
    # The power evens out strong and weak groups.
    signal = np.maximum(values - edge, 0.0) ** (2 / 3)
    # A second eigenvalue near 1 means unconnected groups, and no common factor to shrink.
    signal[-1] *= max(values[-1], _LEAST_COMMON_WEIGHT)
    vectors = vectors[:, signal > 0] * np.sqrt(signal[signal > 0])
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-150)
    # The embedding is relative to the table. Clipping to [2s − 1, 2s] keeps noise from
    # forming a group, and near copies together, when the table holds nothing else.
    relative = np.minimum(vectors @ vectors.T, 2 * similarity, out=affinity)
    return np.maximum(relative, 2 * similarity - 1, out=relative).round(9, out=relative)


def greedy_tree(measure: GroupSimilarity) -> tuple[Floats, Floats]:
    """Merge the most similar groups until one is left; also return the first matrix.

    Only the similarities of the newest group are computed at each step. Heights are
    1 − similarity, and need not rise.
    """
    first = measure.of_pairs().round(12)
    n_columns, current = len(first), first.copy()
    np.fill_diagonal(current, -np.inf)
    groups = {slot: [slot] for slot in range(n_columns)}
    nodes, tree = list(range(n_columns)), np.empty((n_columns - 1, 4))
    for step in steps(range(n_columns - 1), "merge", n_columns - 1):
        kept, gone = sorted(map(int, np.unravel_index(current.argmax(), current.shape)))
        groups[kept] += groups.pop(gone)
        height = max(1 - current[kept, gone], 0.0)
        tree[step] = *sorted((nodes[kept], nodes[gone])), height, len(groups[kept])
        nodes[kept] = n_columns + step
        current[gone] = current[:, gone] = -np.inf
        if slots := [slot for slot in groups if slot != kept]:
            updated = measure.to_others(groups[kept], [groups[slot] for slot in slots])
            current[kept, slots] = current[slots, kept] = updated.round(12)
    return tree, first


def attach_constants(tree: Floats, constant: Mask) -> Floats:
    """Extend a tree of the other columns to the constant ones.

    They join the first column that varies before anything else is merged, so they never
    use up one of the clusters that were asked for.
    """
    n_columns, leaves = len(constant), np.flatnonzero(~constant)
    merges: list[list[Any]] = []
    for step, column in enumerate(np.flatnonzero(constant)):
        merges.append([*sorted((leaves[0], column)), 0.0])
        leaves[0] = n_columns + step
    nodes = np.concatenate([leaves, n_columns + len(merges) + np.arange(len(tree))])
    merges += [[*np.sort(nodes[row[:2].astype(int)]), row[2]] for row in tree]
    sizes = [1] * n_columns
    for left, right, _ in merges:
        sizes.append(sizes[left] + sizes[right])
    return np.column_stack([np.reshape(merges, (-1, 3)), sizes[n_columns:]]).astype(
        float
    )


def cut(tree: Floats, n_clusters: int) -> Integers:
    """Return labels after the first merges, numbered by each cluster's first column."""
    n_columns = len(tree) + 1
    holders = np.arange(n_columns)
    for step, children in enumerate(tree[: n_columns - n_clusters, :2]):
        holders[(holders == children[0]) | (holders == children[1])] = n_columns + step
    _, firsts, labels = np.unique(holders, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[labels]


def count_below(tree: Floats, threshold: float) -> int:
    """Count the clusters left at the first merge that reaches the threshold."""
    reached = np.append(tree[:, 2] >= threshold, True)
    return len(tree) + 1 - int(reached.argmax())
