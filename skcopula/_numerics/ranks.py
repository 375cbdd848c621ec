"""Ranks and rank correlations of weighted rows, where a weight counts repeats."""

from itertools import combinations

import numpy as np
from scipy import stats

from skcopula._numerics.blocks import row_blocks
from skcopula._typing import Floats, Integers


def tally(values: Floats, weights: Floats) -> tuple[Floats, Floats, Integers]:
    """Return the sorted distinct values, their total weights and each row's index."""
    distinct, index = np.unique(values, return_inverse=True)
    return distinct, np.bincount(index, weights), index


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return quantiles, interpolated between the centres of the distinct values."""
    positive = weights > 0
    distinct, counts, _ = tally(values[positive], weights[positive])
    return np.interp(levels * counts.sum(), counts.cumsum() - counts / 2, distinct)


def centred_ranks(X: Floats, weights: Floats) -> Floats:
    """Return, for each entry, the weight below it plus half that tied with it."""
    ranks = np.empty(X.shape, order="F")
    for j, column in enumerate(X.T):
        _, counts, index = tally(column, weights)
        ranks[:, j] = (counts.cumsum() - counts / 2)[index]
    return ranks


def normalise_products(products: Floats) -> Floats:
    """Scale a matrix of inner products to a unit diagonal.

    A column without variation is uncorrelated with every other.
    """
    norms = np.sqrt(np.diag(products))
    norms = np.where(norms > 0, norms, np.inf)
    correlation = np.clip(products / np.outer(norms, norms), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return (correlation + correlation.T) / 2


def correlation_about_zero(rows: Floats, weights: Floats) -> Floats:
    """Return the weighted correlations of columns that are centred already."""
    return normalise_products((rows.T * weights) @ rows)


def mean_over_pairs(matrix: Floats) -> float:
    """Return the mean of a symmetric matrix off its diagonal."""
    return float(matrix[np.triu_indices(len(matrix), 1)].mean())


def spearman_matrix(X: Floats, weights: Floats) -> Floats:
    """Return Spearman's ρ for all pairs of columns, with mid-ranks for ties."""
    ranks = centred_ranks(X, weights)
    ranks -= weights.sum() / 2
    ranks[:, np.ptp(X, axis=0) == 0] = 0.0
    return correlation_about_zero(ranks, weights)


def kendall_matrix(X: Floats, weights: Floats) -> Floats:
    """Return Kendall's τ-b for all pairs of columns."""
    n_rows, n_columns = X.shape
    # With many short columns, one matrix product beats a sort for each pair.
    if n_rows <= 3000 and n_rows**2 < 20_000 * n_columns:
        return normalise_products(_sign_products(X, weights))
    unweighted = np.ptp(weights) == 0
    matrix = np.eye(n_columns)
    for i, j in combinations(np.flatnonzero(np.ptp(X, axis=0) > 0), 2):
        matrix[i, j] = matrix[j, i] = (
            stats.kendalltau(X[:, i], X[:, j]).statistic
            if unweighted
            else _weighted_kendall(X[:, i], X[:, j], weights)
        )
    return matrix


def _sign_products(X: Floats, weights: Floats) -> Floats:
    """Return Σ wₐ·w_b·sign(xₐ − x_b)·sign(xₐ − x_b)ᵀ over the pairs of rows a < b."""
    X = np.ascontiguousarray(X)
    first, second = np.triu_indices(len(X), 1)
    roots = np.sqrt(weights)
    products = np.zeros((X.shape[1], X.shape[1]))
    for block in row_blocks(len(first), X.shape[1], budget=2**20):
        a, b = first[block], second[block]
        signs = np.sign(X[a] - X[b]) * (roots[a] * roots[b])[:, None]
        products += signs.T @ signs
    return products


def _weighted_kendall(x: Floats, y: Floats, weights: Floats) -> float:
    """Return τ-b from the weights of the tied and of the discordant pairs."""
    _, x_counts, x_codes = tally(x, weights)
    _, y_counts, y_codes = tally(y, weights)
    cells, counts, _ = tally(x_codes * len(y_counts) + y_codes, weights)
    total = weights.sum() ** 2
    x_untied, y_untied = total - x_counts @ x_counts, total - y_counts @ y_counts
    untied = x_untied + y_untied - total + counts @ counts
    discordant = 2 * _inversion_weight(cells % len(y_counts), counts)
    return float((untied - 2 * discordant) / np.sqrt(x_untied * y_untied))


def _inversion_weight(codes: Integers, weights: Floats) -> float:
    """Return Σ wₐ·w_b over a < b with codes[a] > codes[b], by a radix sort.

    An inverted pair is counted at the highest bit in which its codes differ.
    """
    total = 0.0
    for bit in reversed(range(int(codes.max()).bit_length())):
        is_high = (codes >> bit) & 1 == 1
        high_weights = weights * is_high
        high_before = high_weights.cumsum() - high_weights
        starts_group = np.diff(codes >> (bit + 1), prepend=-1) != 0
        high_before -= np.maximum.accumulate(high_before * starts_group)
        total += float((weights - high_weights) @ high_before)
        order = np.argsort(is_high, kind="stable")
        codes, weights = codes[order], weights[order]
    return total
