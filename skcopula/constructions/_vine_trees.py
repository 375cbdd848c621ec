"""Sequential estimation of a vine, tree by tree (Dissmann et al., 2013)."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from skcopula._utils.progress import steps
from skcopula._utils.typing import Floats
from skcopula.constructions._vine_law import computed, engine
from skcopula.constructions._vine_pairs import (
    fit_pair,
    limit_reached,
    sample_tau,
    select_pair,
    typed,
)

Columns = frozenset[int]


@dataclass(frozen=True, eq=False)
class _Edge:
    """The copula of ``first`` and ``second``, conditional on the columns ``given``."""

    first: int
    second: int
    given: Columns
    pair: Any = None

    @property
    def columns(self) -> Columns:
        return self.given | {self.first, self.second}

    def starting_with(self, column: int) -> "_Edge":
        if column == self.first:
            return self
        return _Edge(self.second, self.first, self.given, self.pair.flip())


def _conditional(pair: Any, U: Floats, column: int) -> Floats:
    """Return a column's cdf given the other one, at its value or at both of its ends."""
    pair = typed(pair, U)
    function = pair.hfunc1 if column else pair.hfunc2
    upper = computed(function(U))
    if U.shape[1] == 2:
        return upper
    at_lower = U.copy()
    at_lower[:, column] = U[:, column + 2]
    return np.column_stack([upper, np.minimum(computed(function(at_lower)), upper)])


@dataclass(eq=False)
class VineFit:
    """The trees fitted so far to rows U, and the limits they met.

    U holds points, of shape (n, dim), or upper and lower ends, of shape (n, dim, 2).
    """

    U: Floats
    weights: Floats
    trees: list[list[_Edge]] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # The conditional cdf of a column given others, as the next tree needs them.
        self._cdfs: dict[tuple[int, Columns], Floats] = {
            (column, frozenset()): u for column, u in enumerate(self.U.swapaxes(0, 1))
        }

    def _arguments(self, edge: _Edge) -> Floats:
        sides = [self._cdfs[column, edge.given] for column in (edge.first, edge.second)]
        return np.stack(sides, axis=-1).reshape(len(self.U), -1)

    def _add_tree(self, edges: list[_Edge]) -> None:
        cdfs = {}
        for edge in edges:
            U = self._arguments(edge)
            cdfs[edge.second, edge.given | {edge.first}] = _conditional(edge.pair, U, 1)
            cdfs[edge.first, edge.given | {edge.second}] = _conditional(edge.pair, U, 0)
            if limit := limit_reached(edge.pair, U, self.weights):
                first, second = sorted((edge.first, edge.second))
                given = f" given {sorted(edge.given)}" if edge.given else ""
                self.limits.append(f"for columns {first} and {second}{given}, {limit}")
        self.trees.append(edges)
        self._cdfs = cdfs

    def _spanning_tree(self) -> list[_Edge]:
        """Return the next tree: the one with the largest sum of |τ| that is allowed."""
        if self.trees:
            nodes = [edge.columns for edge in self.trees[-1]]
        else:
            nodes = [frozenset([column]) for column in range(self.U.shape[1])]
        allowed, costs = {}, np.zeros((len(nodes), len(nodes)))
        for (i, one), (j, other) in combinations(enumerate(nodes), 2):
            given = one & other
            # The proximity condition: two edges must have a node in common.
            ends = [(min(node - given), given) for node in (one, other)]
            if len(one ^ other) == 2 and all(end in self._cdfs for end in ends):
                edge = allowed[j, i] = _Edge(ends[1][0], ends[0][0], given)
                tau = sample_tau(self._arguments(edge), self.weights)
                costs[i, j] = 2 - abs(tau)  # positive, since zero means no edge
        chosen = csgraph.minimum_spanning_tree(costs).nonzero()
        return [
            allowed[key]
            for key in sorted(zip(*np.sort(chosen, axis=0)[::-1], strict=True))
        ]

    def select(self, families: Sequence[str], criterion: str, n_trees: int) -> None:
        """Choose the trees and the families, and estimate the parameters."""
        for _ in steps(range(n_trees), "tree", n_trees):
            edges = []
            for edge in self._spanning_tree():
                U = self._arguments(edge)
                pair = select_pair(families, criterion, U, self.weights)
                edges.append(_Edge(edge.first, edge.second, edge.given, pair))
            self._add_tree(edges)

    def refit(self, text: str) -> None:
        """Estimate the parameters in the trees and families of an earlier vine."""
        trees = engine().Vinecop.from_json(text).get_trees()
        for tree in steps(trees, "tree", len(trees)):
            edges = []
            for old in tree:
                first, second = (label - 1 for label in old["conditioned"])
                given = frozenset(label - 1 for label in old["conditioning"])
                U, pair = (
                    self._arguments(_Edge(first, second, given)),
                    old["pair_copula"],
                )
                pair = fit_pair(pair.family, pair.rotation, U, self.weights)
                edges.append(_Edge(first, second, given, pair))
            self._add_tree(edges)

    def to_json(self) -> str:
        """Return the vine in pyvinecopulib's format, an R-vine matrix with its pairs."""
        pv, dim = engine(), self.U.shape[1]
        left, columns = [list(tree) for tree in self.trees], set(range(dim))
        matrix = np.zeros((dim, dim), dtype=np.uint64)
        pairs: list[list[Any]] = [[] for _ in left]
        for position in range(dim - 1):
            # Remove a column that has one edge in each tree, and conditions none.
            trees = [tree for tree in left if tree]
            column = next(
                column
                for edge in trees[-1]
                for column in (edge.first, edge.second)
                if sum(column in other.columns for other in trees[-1]) == 1
            )
            columns.remove(column)
            matrix[dim - 1 - position, position] = column + 1
            for depth, tree in enumerate(trees):
                (edge,) = (edge for edge in tree if column in edge.columns)
                tree.remove(edge)
                edge = edge.starting_with(column)
                matrix[depth, position] = edge.second + 1
                pairs[depth].append(edge.pair)
        matrix[0, -1] = columns.pop() + 1
        vine = pv.Vinecop.from_structure(matrix=matrix, pair_copulas=pairs)
        U = self.U.reshape(len(self.U), -1, order="F")
        types = ["c" if self.U.ndim == 2 else "d"] * dim
        reader = pv.Vinecop.from_structure(
            matrix=matrix, pair_copulas=pairs, var_types=types
        )
        totals = {
            "nobs_": round(self.weights.sum()),
            "loglik": float(self.weights @ computed(reader.logpdf(U))),
        }
        return json.dumps(json.loads(vine.to_json()) | totals, separators=(",", ":"))
