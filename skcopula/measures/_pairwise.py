"""Strength of dependence for all pairs of columns, each from 0 to 1.

Most measures here are sums over products of functions of the ranks, so one matrix
product serves all pairs. A row that is tied with others stands for the whole span of
ranks that they share, and gets each function's mean over that span. This evaluates
the measure on the checkerboard copula, for which ties alone are no dependence.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.ranks import kendall_matrix, spearman_matrix, tally
from skcopula._typing import Floats

# Maps levels of shape (n, 1) to the integrals from zero of m functions, shape (n, m).
Integrals = Callable[[Floats], Floats]


def rank_features(X: Floats, weights: Floats, integrals: Integrals) -> Floats:
    """Return functions of the ranks, of shape (n_columns, m, n_rows)."""
    features = np.empty((X.shape[1], integrals(np.zeros((1, 1))).shape[1], len(X)))
    for index, column in enumerate(X.T):
        _, counts, position = tally(column, weights)
        edges = np.append(0.0, counts.cumsum() / counts.sum())[:, None]
        spans = np.maximum(np.diff(edges, axis=0), 1e-300)
        features[index] = (np.diff(integrals(edges), axis=0) / spans).T[:, position]
    return features


def cosines(levels: Floats, n_terms: int, decay: float) -> Floats:
    """Integrate √2·cos(kπu)/k^decay for k from 1 to ``n_terms``."""
    k = np.arange(1.0, n_terms + 1)
    return np.sqrt(2) * np.sin(np.pi * k * levels) / (np.pi * k ** (1 + decay))


def _reduce_pairs(
    features: Floats, weights: Floats, reduce: Callable[[Floats], Floats]
) -> Floats:
    """Apply ``reduce`` to the mean products of features, shaped (p, m, q, m)."""
    n_columns, m, n_rows = features.shape
    features *= np.sqrt(weights / weights.sum())
    flat, result = features.reshape(-1, n_rows), np.empty((n_columns, n_columns))
    for block in row_blocks(n_columns, n_columns * m * m, budget=2**21):
        products = flat[block.start * m : block.stop * m] @ flat[block.start * m :].T
        values = reduce(products.reshape(block.stop - block.start, m, -1, m))
        result[block, block.start :] = values
        result[block.start :, block] = values.T
    return result


def _sum_of_squares(products: Floats) -> Floats:
    return np.einsum("iajb,iajb->ij", products, products)


def _relative_to_identity(matrix: Floats) -> Floats:
    """Divide by what the two columns reach with themselves, which ties lower."""
    norms = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    return np.clip(matrix / np.outer(norms, norms), 0.0, 1.0)


def hoeffding_series(X: Floats, weights: Floats) -> Floats:
    """Return Hoeffding's Φ², from 16 terms of its expansion in cosines."""
    features = rank_features(X, weights, partial(cosines, n_terms=16, decay=1.0))
    return 90 / np.pi**4 * _reduce_pairs(features, weights, _sum_of_squares)


def cosine(X: Floats, weights: Floats) -> Floats:
    """Return the root of a Φ² that gives more weight to dependence with several turns.

    What independent columns reach by chance is subtracted first.
    """
    features = rank_features(X, weights, partial(cosines, n_terms=6, decay=0.5))
    variances = np.einsum("jan,jan,n->j", features, features, weights / weights.sum())
    chance = np.outer(variances, variances) / weights.sum()
    squares = _reduce_pairs(features, weights, _sum_of_squares)
    return np.sqrt(_relative_to_identity(squares - chance))


def coarse_sigma(X: Floats, weights: Floats) -> Floats:
    """Return Schweizer and Wolff's σ, integrated on a grid of 24 by 24 levels."""
    grid = (np.arange(24) + 0.5) / 24
    features = rank_features(X, weights, lambda u: np.minimum(u, grid) - u * grid)
    distances = _reduce_pairs(
        features, weights, lambda gaps: abs(gaps).sum(axis=(1, 3))
    )
    return distances / (np.minimum.outer(grid, grid) - np.outer(grid, grid)).sum()


def mutual_information(X: Floats, weights: Floats) -> Floats:
    """Return √(1 − exp(−2I)), which is |r| for normal data, from binned ranks."""
    n_rows = weights.sum()
    n_bins = int(np.clip(round(n_rows ** (1 / 3)), 2, 20))
    starts = np.arange(n_bins) / n_bins
    features = rank_features(X, weights, lambda u: np.clip(u - starts, 0, 1 / n_bins))
    freedom = (
        n_bins * np.einsum("jan,jan,n->j", features, features, weights / n_rows) - 1
    )
    entropy = _reduce_pairs(
        features, weights, lambda cells: special.entr(cells).sum(axis=(1, 3))
    )
    information = (
        2 * np.log(n_bins) - entropy - np.outer(freedom, freedom) / (2 * n_rows)
    )
    return np.sqrt(_relative_to_identity(-np.expm1(-2 * np.maximum(information, 0.0))))


def lower_tail(X: Floats, weights: Floats) -> Floats:
    """Return the share of two columns' √n lowest rows in common, beyond chance."""
    level = min(weights.sum() ** -0.5, 0.5)
    features = rank_features(X, weights, lambda u: np.minimum(u, level) - u * level)
    return _relative_to_identity(
        _reduce_pairs(features, weights, lambda both: both[:, 0, :, 0])
    )


MEASURES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "cosine": cosine,
    "hoeffding": lambda *table: _relative_to_identity(hoeffding_series(*table)),
    "kendall": lambda X, weights: abs(kendall_matrix(X, weights)),
    "spearman": lambda X, weights: abs(spearman_matrix(X, weights)),
    "schweizer_wolff": lambda *table: _relative_to_identity(coarse_sigma(*table)),
    "mutual_information": mutual_information,
    "lower_tail": lower_tail,
    "upper_tail": lambda X, weights: lower_tail(-X, weights),
}
