"""The distribution of a missing cell given the rest of its row, under averaged mixtures.

Each component gives the cell a distribution of its normal score. Its weight is its
posterior probability within its own mixture, so all mixtures count equally in every row.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._data import Dataset, name_column
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.families.elliptical._gaussian import GaussianLaw
from skcopula.joint._table import TableModel
from skcopula.margins._discrete import DiscreteMargin, NominalMargin
from skcopula.margins._margin import Margin
from skcopula.predict._conditional import KNOTS, conditional_scores, integrate_quantiles

# A mixture's quantiles are interpolated between about this many of its components' own,
# which reach to this normal score.
_GRID_SIZE, _GRID_REACH = 1500, 37.0


# A grid takes longer to make than to search for a few rows, so it is kept as long as the
# first of its margins lives.
_GRIDS: WeakKeyDictionary[Margin, tuple[list[Margin], Floats, Floats]] = (
    WeakKeyDictionary()
)


def _grid(margins: Sequence[Margin]) -> tuple[Floats, Floats]:
    """Return rising values, and their scores in each margin. An atom is listed twice."""
    first, *others = margins
    if (kept := _GRIDS.get(first)) and kept[0] == [m for m in others if m is not first]:
        return kept[1:]
    size = max(_GRID_SIZE // len(margins), 25)
    levels = np.sinh(np.linspace(-1, 1, size) * np.arcsinh(_GRID_REACH))
    with np.errstate(over="ignore"):
        points = [
            m.values if isinstance(m, DiscreteMargin) else m._from_scores(levels)
            for m in margins
        ]
    x = np.unique(np.concatenate(points))
    ends = [margin._exact_intervals(x := x[np.isfinite(x)])[0] for margin in margins]
    grid = x.repeat(2), np.array([np.c_[z.lower, z.upper].ravel() for z in ends])
    _GRIDS[first] = [m for m in others if m is not first], *grid
    return grid


@dataclass(frozen=True, eq=False)
class OrderedCell:
    """A cell of an ordered column in some rows; arrays are (n_components, n_rows)."""

    weights: Floats
    margins: Sequence[Margin]
    # The normal distribution of the cell's normal score.
    means: Floats
    sds: Floats
    # For the components in which it is not normal: its quantiles at KNOTS, in each row.
    tabulated: Mapping[int, Floats]
    # The range to which each row's quantiles are held.
    limits: Intervals | None = None

    def _scores(self, k: int, rows: slice, levels: Floats) -> Floats:
        """Return a component's quantiles, as normal scores: (n_rows, n_levels)."""
        if k in self.tabulated:
            table = self.tabulated[k][rows]
            return np.array([np.interp(levels, KNOTS, row) for row in table])
        return self.means[k, rows, None] + self.sds[k, rows, None] * levels

    def _cdf(self, z: Floats, sign: int) -> Floats:
        """Return the probability below the scores ``z``, or above them for the sign −1."""
        levels = (z - self.means) / self.sds
        for k, table in self.tabulated.items():
            pairs = zip(np.broadcast_to(z[k], len(table)), table, strict=True)
            levels[k] = [np.interp(*pair, KNOTS) for pair in pairs]
        return (self.weights * special.ndtr(sign * levels)).sum(axis=0)

    def _bound_scores(self, x: Floats) -> Floats:
        return np.array([margin._bound_scores(x) for margin in self.margins])

    def below(self, x: Floats) -> Floats:
        """Return P(X ≤ x) in each row."""
        return self._cdf(self._bound_scores(x), 1)

    def probabilities_of(self, values: Floats) -> Floats:
        """Return the probabilities of a discrete column's values: (n_rows, n_values)."""
        edges = [self._cdf(z[:, None], 1) for z in self._bound_scores(values).T]
        return np.diff(edges, axis=0, prepend=0.0).T

    def quantile(self, level: float) -> Floats:
        """Return each row's quantile."""
        if self.limits is None:
            return self._quantile(level, special.ndtri(level))
        low, high = self.limits.lower, self.limits.upper
        levels = (1 - level) * self.below(low) + level * self.below(high)
        x = self._quantile(level, special.ndtri(levels.clip(1e-300, 1 - 1e-15)))
        # The models may give a range less probability than a float resolves.
        return x.clip(np.nextafter(low, np.inf), high)

    def _quantile(self, level: float, target: Floats) -> Floats:
        if len(self.margins) == 1 and self.limits is None:
            z = self._scores(0, slice(None), np.array([target]))
            return self.margins[0]._from_scores(z[:, 0])
        (x, z), sign = _grid(self.margins), 1 if level <= 0.5 else -1

        def excess(index: Integers) -> Floats:
            tail = self._cdf(z[:, index], sign).clip(1e-300, 1 - 1e-16)
            return sign * special.ndtri(tail) - target

        low = np.zeros(self.weights.shape[1], dtype=np.intp)
        high = low + len(x) - 1
        for _ in range(len(x).bit_length()):
            is_below = excess(middle := (low + high) // 2) < 0
            low, high = (
                np.where(is_below, middle, low),
                np.where(is_below, high, middle),
            )
        below, above = excess(low), excess(high)
        share = (-below / np.maximum(above - below, 1e-300)).clip(0, 1)
        return x[low] + share * (x[high] - x[low])

    def typical(self) -> Floats:
        """Return the medians, which have the least expected absolute error."""
        return self.quantile(0.5)

    def mean(self) -> Floats:
        """Return the means."""
        means = [
            integrate_quantiles(margin, partial(self._scores, k), self.weights.shape[1])
            for k, margin in enumerate(self.margins)
        ]
        return (self.weights * means).sum(axis=0)

    def pvalues(self, x: Floats) -> Floats:
        """Return twice the lesser of P(X ≤ x) and P(X ≥ x), and at most 1."""
        below = self.below(x)
        above = self._cdf(self._bound_scores(np.nextafter(x, -np.inf)), -1)
        return np.minimum(2 * np.minimum(below, above), 1.0)


@dataclass(frozen=True, eq=False)
class NominalCell:
    """A cell without an order in some rows; the probabilities are (n_rows, n_values)."""

    values: Floats
    probabilities: Floats

    def quantile(self, level: float) -> Floats:
        """Return NaN, unless there is only one value: categories have no quantiles."""
        only = self.values[0] if len(self.values) == 1 else np.nan
        return np.full(len(self.probabilities), only)

    def probabilities_of(self, values: Floats) -> Floats:
        """Return the probabilities of some of the values."""
        return self.probabilities[:, self.values.searchsorted(values)]

    def typical(self) -> Floats:
        """Return the modes, which have the least expected rate of errors."""
        return self.values[self.probabilities.argmax(axis=1)]

    def pvalues(self, x: Floats) -> Floats:
        """Return the probability of the values that are no likelier than ``x``."""
        own = (self.probabilities * (x[:, None] == self.values)).sum(axis=1)
        is_rarer = self.probabilities <= own[:, None]
        return np.minimum((self.probabilities * is_rarer).sum(axis=1), 1.0)


def _is_normal(table: TableModel) -> bool:
    """Tell whether the normal scores are jointly normal."""
    law = table.joint.copula.law
    is_normal = isinstance(law, GaussianLaw | IndependenceLaw)
    return table.nominal is None and (is_normal or len(table.joint.margins) < 2)


def _tabulate(table: TableModel, cells: Intervals, j: int) -> Floats:
    """Return the quantiles at KNOTS of a missing cell's normal score."""
    if table.nominal is None:
        cells, j = cells[:, table.ordered], int(table.ordered[:j].sum())
        table = TableModel(table.joint.margins, table.joint)
    given = cells[:, np.arange(cells.shape[1]) != j]
    return conditional_scores(table, given, KNOTS, KNOTS, j)


def _category_probabilities(table: TableModel, cells: Intervals, j: int) -> Floats:
    margin = table.margins[j]
    assert isinstance(margin, NominalMargin)
    if table.nominal is None:
        return margin.probabilities
    logs, trial = [], cells.copy()
    for value in margin.values:
        trial.lower[:, j] = trial.upper[:, j] = value
        logs.append(table.loglik(trial))
    return special.softmax(np.transpose(logs), axis=1)


def check_possible(model: MixtureModel, data: Dataset) -> None:
    """Refuse a value that a named margin rules out: nothing follows from its row."""
    cells = model.tables[0].without_unseen(data.cells)[0]
    for j, margin in enumerate(model.margins[: cells.shape[1]]):
        if model.tables[0].ordered[j]:
            values = np.unique(cells.lower[cells[:, j].exact_cells, j])
            margin._given_scores(values, name_column(j, data.labels))


def usable_cells(model: MixtureModel, cells: Intervals) -> Intervals:
    """Return the cells with wrong values and unseen categories as missing."""
    cells = model.contamination.set_aside(cells)[0]
    return model.tables[0].without_unseen(cells)[0]


def predictive_cells(
    models: Sequence[MixtureModel], cells: Intervals, wanted: Mask
) -> Iterator[tuple[Integers, int, OrderedCell | NominalCell]]:
    """Yield rows, a column, and the distribution there, until all wanted cells are covered.

    Those must be missing. No result depends on the other rows.
    """
    tables = [table for model in models for table in model.tables]
    others = [k for k, table in enumerate(tables) if not _is_normal(table)]
    pending = np.flatnonzero(wanted.any(axis=1))
    for block in row_blocks(len(pending), len(tables) * cells.shape[1], 2**22):
        part = usable_cells(models[0], cells[pending[block]])
        results = zip(*(model.condition(part) for model in models), strict=True)
        weights, means, sds = map(np.concatenate, results)
        weights /= len(models)
        for j, column in enumerate(wanted[pending[block]].T):
            if not len(rows := np.flatnonzero(column)):
                continue
            margins, cell = [table.margins[j] for table in tables], None
            if margins[0]._in_copula:
                tabulated = {k: _tabulate(tables[k], part[rows], j) for k in others}
                normal = means[:, j, rows], sds[:, j, rows]
                cell = OrderedCell(weights[:, rows], margins, *normal, tabulated)
            yield (
                pending[block][rows],
                j,
                cell or _unordered(tables, weights[:, rows], part[rows], j),
            )


def _unordered(
    tables: Sequence[TableModel], weights: Floats, cells: Intervals, j: int
) -> NominalCell:
    if not isinstance(margin := tables[0].margins[j], NominalMargin):
        return NominalCell(margin._from_scores(np.zeros(1)), np.ones((len(cells), 1)))
    total = np.zeros((len(cells), len(margin.values)))
    for table, own in zip(tables, weights, strict=True):
        total += own[:, None] * _category_probabilities(table, cells, j)
    return NominalCell(margin.values, total)
