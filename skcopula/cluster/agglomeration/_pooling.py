"""Reduces each cluster of columns to one column."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skcopula._numerics.ranks import tally
from skcopula._utils.typing import Floats, Integers
from skcopula.margins._empirical import EmpiricalMargin, to_levels
from skcopula.measures._mixed import MixedTable, category_scores, order_categories

POOLINGS = ("medoid", "mean", "pca")


def rank_variances(table: MixedTable) -> Floats:
    """Return the variance of each column's ranks, relative to the largest.

    Values of shares p give 1 − Σp³ times the variance without ties, so a column that is
    nearly constant has little. Missing cells count as ranks at the centre. Ties in a
    continuous column come from rounding, and are ignored.
    """
    variances = np.ones(table.dim)
    for j, kind in enumerate(table.types):
        if not table.observed[:, j].all():
            variances[j] = table.weights @ table.observed[:, j] / table.weights.sum()
        if kind != "continuous" and variances[j]:
            counts = tally(*table.column(j))[1]
            variances[j] *= 1 - ((counts / counts.sum()) ** 3).sum()
    return np.maximum(variances / variances.max(), 1e-12)


def medoid_of(members: Integers, similarity: Floats, variances: Floats) -> int:
    """Return the member i with the largest Σⱼ vᵢ·vⱼ·sᵢⱼ; of equals, the first."""
    block, v = similarity[np.ix_(members, members)], variances[members]
    np.fill_diagonal(block, 1.0)
    return int(members[(v * (block @ v)).round(10).argmax()])


@dataclass(frozen=True, eq=False)
class ScorePool:
    """A linear combination of some columns' normal scores."""

    members: Integers
    margins: list[EmpiricalMargin]
    loadings: Floats
    # For each nominal member, the number by which each of its codes is ranked.
    orders: list[Floats | None]

    @classmethod
    def learn(
        cls, table: MixedTable, members: Integers, medoid: int, pooling: str
    ) -> ScorePool:
        """Learn the mean or the first component, signed to increase with the medoid."""
        table = table.take(members)
        orders = _learn_orders(table, int((members == medoid).argmax()))
        X, observed = _apply_orders(table.values, orders), table.observed
        margins, z, weights = [], np.zeros(X.shape), table.weights
        for j, rows in enumerate(observed.T):
            rows = rows if rows.any() else ~rows  # an empty column counts as constant
            margin, levels = EmpiricalMargin.learn(X[rows, j], weights[rows])
            scores = special.ndtri(levels)
            z[rows, j] = scores - np.average(scores, weights=weights[rows])
            margins.append(margin)
        axis = np.linalg.svd(z * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
        if axis[members == medoid][0] < 0:
            axis = -axis
        # The first component's signs are those on which the columns agree best.
        loadings = (
            axis if pooling == "pca" else np.where(axis < -1e-12, -1, 1) / len(members)
        )
        return cls(members, margins, loadings, orders)

    def __call__(self, table: MixedTable) -> Floats:
        """Return the pooled value of each row, or NaN if it holds none of the members.

        For a row that holds only some, this is the least-squares estimate from those.
        """
        table = table.take(self.members)
        X, observed = _apply_orders(table.values, self.orders), table.observed
        z = special.ndtri(to_levels(self.margins, X))
        # A matrix product rounds a row by its position, which would break ties.
        sums, shares = np.zeros((2, len(z)))
        for own, seen, loading in zip(z.T, observed.T, self.loadings, strict=True):
            sums += loading * own * seen
            shares += loading**2 * seen
        if observed.all():
            return sums
        shares /= self.loadings @ self.loadings
        return np.divide(sums, shares, np.full(len(z), np.nan), where=shares > 0)


def _learn_orders(table: MixedTable, medoid: int) -> list[Floats | None]:
    """Order the categories of each nominal column by the mean rank of one column.

    That is the medoid, or else the first ordered column. If all are nominal, the
    medoid's categories are ordered by a correspondence analysis with the next.
    """
    unordered = table.unordered()
    orders: list[Floats | None] = [
        np.arange(x.max() + 1) if kind == "nominal" else None
        for x, kind in zip(table.values.T, table.types, strict=True)
    ]
    anchor = medoid if unordered.all() or not unordered[medoid] else unordered.argmin()
    reference = table.values[:, anchor]
    for j in np.flatnonzero(unordered & (np.arange(table.dim) != anchor)).tolist():
        if (rows := table.common_rows(int(anchor), j)) is None:
            continue
        codes, weights = table.values[rows, j], table.weights[rows]
        if unordered[anchor]:
            pair = np.column_stack([reference[rows], codes])
            scores = category_scores(pair, weights)[0][:, 0]
            orders[anchor] = order = _by_code(pair[:, 0], scores, reference)
            reference, unordered[anchor] = order[reference.astype(np.intp)], False
        scores = order_categories(codes, reference[rows], weights)[0]
        orders[j] = _by_code(codes, scores, table.values[:, j])
    return orders


def _by_code(codes: Floats, scores: Floats, column: Floats) -> Floats:
    """Return each code's score. One that lacks a score gets the mean, which is 0."""
    order = np.zeros(int(column.max()) + 1)
    order[codes.astype(np.intp)] = scores
    return order


def _apply_orders(X: Floats, orders: list[Floats | None]) -> Floats:
    """Replace the codes of nominal columns by their numbers."""
    if all(order is None for order in orders):
        return X
    pairs = zip(X.T, orders, strict=True)
    return np.column_stack([x if o is None else o[x.astype(np.intp)] for x, o in pairs])
