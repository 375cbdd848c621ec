"""Forests that give the probabilities of a category, given all other columns.

scikit-learn grows the trees. They are kept as plain arrays, which a file can hold.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.tree import DecisionTreeClassifier

from skcopula._data import Schema
from skcopula._numerics.blocks import row_blocks
from skcopula._relations import Relations
from skcopula._utils.typing import Floats, Integers, Mask

# A tree is grown on at most this many rows, which bounds its time and its size.
MOST_ROWS = 5000
# A forest's votes are more even than the truth, so draws raise them to this power.
_SHARPENING = 1.5
# The second sweep sees what the first has mended.
_SWEEPS = 2


def category_columns(schema: Schema, rows: Floats, most_levels: int) -> list[int]:
    """Return the columns that vary, and are nominal or have few ordered levels."""
    sizes = (len(np.unique(x[~np.isnan(x)])) for x in rows.T)
    kinds = zip(schema.types or [], sizes, strict=True)
    return [
        j
        for j, (kind, size) in enumerate(kinds)
        if size > 1
        and (
            kind == "nominal" or (kind in ("ordinal", "count") and size <= most_levels)
        )
    ]


def _as_features(rows: Floats) -> Any:
    """Return floats as the trees take them, with a missing cell below all others."""
    return np.fmax(rows.clip(-1e30, 1e30), -4e30).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees, in depth-first order: a left child follows its parent."""

    # The column that it predicts, and that column's values.
    column: int
    values: Floats
    roots: Integers
    # For each node: the column that it splits, or −1 at a leaf; and where a row goes.
    features: Integers
    thresholds: Floats
    rights: Integers
    # The nonzero probabilities in the leaves: their node, the value's position, its size.
    leaves: Integers
    classes: Integers
    shares: Floats

    @classmethod
    def grow(
        cls,
        rows: Floats,
        column: int,
        ignored: Collection[int],
        n_trees: int,
        leaf_rows: int,
        rng: np.random.Generator,
    ) -> Forest:
        """Grow a random forest (Breiman, 2001) on all columns but the ignored ones."""
        rows = rows[~np.isnan(rows[:, column])]
        values, y = np.unique(rows[:, column], return_inverse=True)
        X, parts, roots = _as_features(rows), [], [0]
        X[:, [column, *ignored]] = 0
        seeds = np.random.RandomState(rng.integers(2**31))
        for _ in range(n_trees):
            chosen = rng.choice(len(y), min(len(y), MOST_ROWS))
            chosen, counts = np.unique(chosen, return_counts=True)
            model = DecisionTreeClassifier(
                max_features=1 / 3,
                min_samples_leaf=leaf_rows,
                random_state=seeds,
            )
            # The checks would take longer than a small tree does.
            with (
                warnings.catch_warnings(),
                config_context(skip_parameter_validation=True),
            ):
                warnings.simplefilter("ignore", UserWarning)  # of many classes
                tree = model.fit(X[chosen], y[chosen], counts, check_input=False).tree_
            is_leaf = tree.children_left < 0
            nodes, classes = np.nonzero(tree.value[:, 0] * is_leaf[:, None])
            parts.append(
                (
                    np.where(is_leaf, -1, tree.feature).astype(np.int32),
                    tree.threshold.copy(),
                    np.where(is_leaf, 0, roots[-1] + tree.children_right).astype(
                        np.int32
                    ),
                    (roots[-1] + nodes).astype(np.int32),
                    model.classes_[classes].astype(np.int32),
                    tree.value[nodes, 0, classes],
                )
            )
            roots.append(roots[-1] + tree.node_count)
        arrays = map(np.concatenate, zip(*parts, strict=True))
        return cls(column, values, np.array(roots[:-1]), *arrays)

    @cached_property
    def _by_node(self) -> Any:
        shape = len(self.features), len(self.values)
        return sparse.csr_array((self.shares, (self.leaves, self.classes)), shape)

    def probabilities(self, rows: Floats) -> Floats:
        """Return the probability of each value, of shape (n_rows, n_values)."""
        X, n_trees = _as_features(rows), len(self.roots)
        nodes = np.tile(self.roots, len(X))
        moving = np.flatnonzero(self.features[nodes] >= 0)
        while len(moving):
            at = nodes[moving]
            x = X[moving // n_trees, self.features[at]]
            is_left = x <= self.thresholds[at]
            nodes[moving] = at = np.where(is_left, at + 1, self.rights[at])
            moving = moving[self.features[at] >= 0]
        ends, votes = np.arange(len(X) + 1) * n_trees, np.full(len(nodes), 1 / n_trees)
        reached = sparse.csr_array((votes, nodes, ends), (len(X), len(self.features)))
        return (reached @ self._by_node).toarray()


def trees_know_more(
    rows: Floats,
    draws: Floats,
    j: int,
    ignored: Collection[int],
    rng: np.random.Generator,
) -> bool:
    """Tell whether trees predict a column clearly better in new real rows than in draws.

    If so, the draws lack dependence that the trees have found.
    """
    rows, draws = (x[~np.isnan(x[:, j])] for x in (rows, draws))
    held, kept = np.split(
        rng.permutation(len(rows))[:MOST_ROWS], [min(len(rows) // 3, 1000)]
    )
    if min(len(held), len(draws)) < 10:
        return False
    forest = Forest.grow(rows[kept], j, ignored, 3, 3, rng)
    real, drawn = (
        (forest.probabilities(x) * (x[:, [j]] == forest.values)).sum(axis=1)
        for x in (rows[held], draws)
    )
    error = np.sqrt(real.var() / len(real) + drawn.var() / len(drawn))
    return bool(real.mean() - drawn.mean() > 2 * error)


def _sharpened(probabilities: Floats, current: Mask) -> Floats:
    """Return surer probabilities that keep the current shares, by proportional fitting."""
    # A few rows have no shares to speak of, so there the forest's own stand in.
    means = (current.sum(axis=0) + 20 * probabilities.mean(axis=0)) / (
        len(current) + 20
    )
    result = probabilities**_SHARPENING
    for _ in range(15):
        result *= means / (result.mean(axis=0) + 1e-30)
        result /= result.sum(axis=1, keepdims=True) + 1e-300
    return result


def redraw_categories(
    forests: Mapping[int, Forest],
    relations: Relations,
    rows: Floats,
    is_free: Mask,
    rng: np.random.Generator,
) -> Floats:
    """Draw each free category in turn given the rest of its row, as a Gibbs sampler does."""
    rows, is_child = (
        rows.copy(),
        np.isin(np.arange(rows.shape[1]), relations.determined),
    )
    may_lack = np.isin(np.arange(rows.shape[1]), [r.columns[0] for r in relations.gaps])
    for j, forest in [*forests.items()] * _SWEEPS:
        if is_child[j]:
            continue
        pending = np.flatnonzero(is_free[:, j])
        for block in row_blocks(
            len(pending), len(forest.values) + rows.shape[1], 2**22
        ):
            own, is_open = rows[index := pending[block]], is_free[index]
            # What follows from the category will follow its new value too.
            settled = np.where(is_open & (is_child | may_lack), np.nan, own)
            weights = _sharpened(
                forest.probabilities(own), own[:, [j]] == forest.values
            )
            weights *= may_lack[j] | relations.allows(j, forest.values, settled)
            edges = weights.cumsum(axis=1)
            levels = rng.random((len(own), 1)) * edges[:, -1:]
            drawn = forest.values[(edges[:, :-1] <= levels).sum(axis=1)]
            own[:, j] = np.where(edges[:, -1] > 0, drawn, own[:, j])
            rows[index] = relations.follow(own, is_open & is_child)
    return rows
