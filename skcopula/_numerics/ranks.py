"""Ranks and rank correlations of weighted rows, where a weight counts repeats."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse, stats

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.dominance import weight_before_and_below
from skcopula._numerics.sorting import sort_with_order
from skcopula._utils.typing import Floats, Integers, Mask


def tally(values: Floats, weights: Floats) -> tuple[Floats, Floats, Integers]:
    """Return the sorted distinct values, their total weights and each row's index."""
    ordered, order = sort_with_order(values)
    index = np.empty(len(values), dtype=np.intp)
    is_new = np.append(True, ordered[1:] != ordered[:-1])[: len(values)]
    if is_new.all():
        index[order] = np.arange(len(values))
        return ordered, weights[order].astype(float, copy=False), index
    index[order] = is_new.cumsum() - 1
    return ordered[is_new], np.bincount(index, weights), index


def frequencies(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Do as :func:`tally` without the index, which unit weights make far quicker."""
    if not len(values) or (weights != 1).any():
        return tally(values, weights)[:2]
    ordered = np.sort(values)
    if (is_new := ordered[1:] != ordered[:-1]).all():
        return ordered, np.ones(len(ordered))
    firsts = np.flatnonzero(np.append(True, is_new))
    return ordered[firsts], np.diff(firsts, append=len(ordered)).astype(float)


def sort_rows(columns: Sequence[Floats]) -> tuple[Integers, Mask]:
    """Return the lexicographic order of rows, and which differ from the row before."""
    ordered, order = sort_with_order(columns[0])
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    if is_new.all():
        return order, is_new
    # A stable sort for each column costs more than to sort again only the rows still tied.
    order = order[np.argsort(is_new.cumsum() * len(order) + order)]
    for column in columns[1:]:
        tied = np.flatnonzero(~(is_new & np.append(is_new[1:], True)))
        if not len(tied):
            break
        values = column[order[tied]]
        moved = np.lexsort([values, is_new[tied].cumsum()])
        order[tied], values = order[tied[moved]], values[moved]
        is_new[tied[1:]] |= values[1:] != values[:-1]
    return order, is_new


def merge_order(X: Floats, weights: Floats) -> tuple[Integers, Floats]:
    """Return one of each set of equal rows, in sorted order, and the sets' weights.

    A search on these takes the same path, to the last digit, whatever the order of the
    rows and whether they were repeated or weighted.
    """
    order, is_new = sort_rows(list(X.T))
    if is_new.all():
        return order, weights[order]
    firsts = np.flatnonzero(is_new)
    return order[firsts], np.add.reduceat(weights[order], firsts)


def merge_rows(X: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the rows and weights of :func:`merge_order`."""
    order, weights = merge_order(X, weights)
    return X[order], weights


def mean_and_sd(x: Floats, weights: Floats) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    shares = weights / weights.sum()
    mean = float(shares @ x)
    size = float(abs(x - mean).max()) or 1.0  # so that squares cannot overflow
    return mean, size * float(np.sqrt(shares @ ((x - mean) / size) ** 2))


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return quantiles, interpolated between the centres of the distinct values."""
    if not (positive := weights > 0).all():
        values, weights = values[positive], weights[positive]
    distinct, counts = frequencies(values, weights)
    return np.interp(levels * counts.sum(), counts.cumsum() - counts / 2, distinct)


def centred_ranks(X: Floats, weights: Floats) -> Floats:
    """Return, for each entry, the weight below it plus half that tied with it."""
    ranks = np.empty(X.shape, order="F")
    for j, column in enumerate(X.T):
        _, counts, index = tally(column, weights)
        ranks[:, j] = (counts.cumsum() - counts / 2)[index]
    return ranks


def rank_spans(X: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return, for each entry, the share of the weight below it, and up to it."""
    starts, ends = np.empty(X.shape, order="F"), np.empty(X.shape, order="F")
    for j, column in enumerate(X.T):
        _, counts, index = tally(column, weights)
        edges = np.append(0.0, counts.cumsum())
        edges /= edges[-1]
        starts[:, j], ends[:, j] = edges[index], edges[index + 1]
    return starts, ends


def share_below(starts: Floats, ends: Floats, level: Floats | float) -> Floats:
    """Return how much of each span of ranks lies below a level."""
    return np.clip((level - starts) / np.maximum(ends - starts, 1e-300), 0.0, 1.0)


def cell_shares(
    starts: Floats, ends: Floats, order: int
) -> tuple[sparse.sparray, Integers]:
    """Return each distinct span's share of each cell, and the span of each row.

    The spans are measured in cells, from 0 to ``order``.
    """
    spans, index = np.unique(starts + 1j * ends, return_inverse=True)
    first = np.floor(spans.real).astype(np.intp)
    counts = np.ceil(spans.imag).astype(np.intp) - first
    owners = np.arange(len(spans)).repeat(counts)
    cells = np.arange(counts.sum()) + (first - counts.cumsum() + counts)[owners]
    low, high = spans.real[owners], spans.imag[owners]
    shares = (np.minimum(high, cells + 1) - np.maximum(low, cells)) / (high - low)
    return sparse.csr_array((shares, (owners, cells)), shape=(len(spans), order)), index


def normalise_products(products: Floats) -> Floats:
    """Scale a matrix of inner products to a unit diagonal.

    A column without variation is uncorrelated with every other.
    """
    norms = np.sqrt(np.diag(products))
    norms = np.where(norms > 0, norms, np.inf)
    correlation = np.clip(products / np.outer(norms, norms), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return (correlation + correlation.T) / 2


def weighted_products(rows: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of the rows' outer products, without a copy of them all."""
    total = np.zeros((rows.shape[1],) * 2)
    for block in row_blocks(len(rows), 1, max(2**14 // rows.shape[1], 2048)):
        total += (rows[block].T * weights[block]) @ rows[block]
    return total


def correlation_about_zero(rows: Floats, weights: Floats) -> Floats:
    """Return the weighted correlations of columns that are centred already."""
    return normalise_products(weighted_products(rows, weights))


def mean_over_pairs(matrix: Floats | float) -> float:
    """Return the mean of a symmetric matrix off its diagonal, or the one value of all."""
    if not isinstance(matrix, np.ndarray):
        return float(matrix)
    return float(matrix[np.triu_indices(len(matrix), 1)].mean())


def spearman_matrix(X: Floats, weights: Floats) -> Floats:
    """Return Spearman's ρ for all pairs of columns, with mid-ranks for ties."""
    ranks = centred_ranks(X, weights)
    ranks -= weights.sum() / 2
    ranks[:, np.ptp(X, axis=0) == 0] = 0.0
    return correlation_about_zero(ranks, weights)


def blomqvist_matrix(X: Floats, weights: Floats) -> Floats:
    """Return Blomqvist's β for all pairs; rows at a median are split across it."""
    return correlation_about_zero(
        2 * share_below(*rank_spans(X, weights), 0.5) - 1, weights
    )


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
    """Return τ-b, in which pairs tied in a column leave that column's count."""
    total = weights.sum() ** 2
    x_untied, y_untied = (total - (tally(z, weights)[1] ** 2).sum() for z in (x, y))
    return float(concordance_excess(x, y, weights) / np.sqrt(x_untied * y_untied))


def concordance_excess(x: Floats, y: Floats, weights: Floats) -> float:
    """Return the weight of the ordered pairs that are concordant, less discordant."""
    _, x_counts, x_codes = tally(x, weights)
    _, y_counts, y_codes = tally(y, weights)
    cells, counts = frequencies(x_codes * len(y_counts) + y_codes, weights)
    untied = weights.sum() ** 2 - x_counts @ x_counts - y_counts @ y_counts
    reversed_y = len(y_counts) - 1 - cells % len(y_counts)
    discordant = 2 * counts @ weight_before_and_below(reversed_y, counts)
    return float(untied + counts @ counts - 2 * discordant)
