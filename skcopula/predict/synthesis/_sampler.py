"""Turns a model's draws into rows with the values, gaps and rules of the training table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from skcopula._data import Schema, name_column
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.rejection import draw_by_rejection
from skcopula._relations import Relations
from skcopula._relations.rules import Rule
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula._utils.warnings import warn
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.joint._table import TableModel
from skcopula.margins._discrete import DiscreteMargin
from skcopula.predict._forest import Forest, redraw_categories
from skcopula.predict.synthesis._donors import choose_donors
from skcopula.predict.synthesis._observed import (
    ColumnFormat,
    ObservedColumn,
    levels_of,
    respread,
    stratified,
)
from skcopula.predict.synthesis._repair import Repair

# Ranks among fewer draws of a component would weaken its dependence.
_FEWEST_RANKED = 12
# A row that cannot be made to keep the rules is drawn anew, up to this many times.
_MOST_DRAWS = 20


@dataclass(frozen=True, eq=False)
class Components:
    """The components of all fitted models, and the training rows of each."""

    models: Sequence[MixtureModel]
    # Empty if the rows were not saved.
    members: Sequence[Integers]

    @cached_property
    def tables(self) -> list[TableModel]:
        return [table for model in self.models for table in model.tables]

    def draw(
        self, cells: Intervals, rng: np.random.Generator
    ) -> tuple[Floats, Integers]:
        """Return a row for each row of cells, and its component, by systematic sampling."""
        distinct = cells.unbroadcast()
        edges = np.vstack([m.posterior(distinct) for m in self.models]).cumsum(axis=0)
        levels = (rng.permutation(len(cells)) + rng.random()) / len(cells)
        labels = (edges[:-1] <= levels * edges[-1]).sum(axis=0)
        rows, tables = np.empty(cells.shape), self.tables
        for k in np.unique(labels).tolist():
            rows[labels == k] = tables[k].draw(_take(cells, labels == k), rng, False)
        return rows, labels


def _take(cells: Intervals, rows: Mask | Integers) -> Intervals:
    """Select rows; if all are alike, they go on sharing their memory."""
    if len(distinct := cells.unbroadcast()) > 1:
        return cells[rows]
    return distinct.broadcast(len(np.arange(len(cells))[rows]))


def _inside(rows: Floats, limits: Intervals) -> Mask:
    return (limits.lower < rows) & (rows <= limits.upper)


@dataclass(frozen=True, eq=False)
class Sampler:
    """All that one call of ``sample`` needs."""

    components: Components
    schema: Schema
    formats: Sequence[ColumnFormat]
    # None if the rows were not saved.
    training: Floats | None
    relations: Relations
    constraints: Sequence[Rule]
    forests: Mapping[int, Forest]
    # The columns whose margins are left to the data, and those without a condition.
    is_auto: Mask
    may_lack: Mask
    rng: np.random.Generator

    @cached_property
    def rules(self) -> list[Rule]:
        """The relations, and then the weaker rules."""
        return [*self.relations.rules, *self.constraints]

    def draw(self, conditions: Intervals, limits: Intervals) -> Floats:
        """Return a row for each row of conditions, inside its limits."""
        rows, waiting = np.empty(limits.shape), np.arange(len(limits))
        for _ in range(_MOST_DRAWS):
            drawn = self._inside_limits(
                _take(conditions, waiting), _take(limits, waiting)
            )
            rows[waiting], broken = drawn[:, :-1], drawn[:, -1].astype(np.intp)
            if not len(waiting := waiting[broken >= 0]):
                return rows
        columns = sorted(self.rules[broken.max()].columns)
        names = " and ".join(name_column(j, self.schema.labels) for j in columns)
        warn(
            f"{len(waiting)} of the {len(rows)} rows break a rule that the training rows "
            f"keep, such as one between {names}. Check whether given, within or bounds "
            "ask for values that do not go together."
        )
        return rows

    def _inside_limits(self, conditions: Intervals, limits: Intervals) -> Floats:
        """Return the rows, and in a last column a rule that each breaks, or −1."""

        def propose(index: Integers) -> tuple[Floats, Floats]:
            own = _take(limits, index)
            rows, broken = self.propose(_take(conditions, index), own)
            is_valid = _inside(rows, own) | own.exact_cells | np.isnan(rows)
            return np.c_[rows, broken], np.where(is_valid.all(axis=1), 0.0, -np.inf)

        refusal = (
            "Fewer than 1 in 10,000 of the model's draws, once rounded as the columns "
            "are, lie within the ranges. Widen within or bounds."
        )
        shape = len(limits), limits.shape[1] + 1
        return draw_by_rejection(propose, shape, self.rng, refusal)

    def propose(
        self, conditions: Intervals, limits: Intervals
    ) -> tuple[Floats, Integers]:
        """Return rows, maybe outside their limits, and a rule that each breaks, or −1."""
        drawn, labels = self.components.draw(conditions, self.rng)
        rows = np.where(limits.exact_cells, drawn, self._rounded(drawn))
        if self.training is None:
            donors, spares = None, rows
            shares = [own.missing_share for own in self.formats]
            gaps = (self.rng.random(rows.shape) < shares) & self.may_lack
        else:
            is_held = ~np.asarray(conditions.unbroadcast().missing.all(axis=0))
            donors = self._donors(rows, labels, is_held)
            # Like any other, a donor's cell is moved if no second row has its value.
            spares, gaps = self._blurred(donors), np.isnan(donors) & self.may_lack
            if (is_mapped := self.is_auto & ~is_held).any():
                mapped = self._as_observed(drawn, labels, gaps, not is_held.any())
                # Bounds that are wider than the data let the model's tails through.
                low, high = np.fmin.reduce(self.training), np.fmax.reduce(self.training)
                is_tail = ((rows < low) | (rows > high)) & _inside(rows, limits)
                rows = np.where(is_mapped & ~is_tail, mapped, rows)
        is_free = np.broadcast_to(conditions.unbroadcast().missing, rows.shape)
        rows = self.relations.follow(rows, is_free)  # before a gap hides the parent
        whole, rows = rows, np.where(gaps, np.nan, rows)
        is_open = is_free & ~gaps
        rows = redraw_categories(self.forests, self.relations, rows, is_open, self.rng)
        n_strict, broken = len(self.relations.rules), np.full(len(rows), -1)
        repair = Repair(self.rules, n_strict, donors, partial(self._admit, limits))
        rows = repair(self._with_designed_gaps(rows, whole, donors), spares)
        rows = self._with_designed_gaps(rows, whole, donors)
        for position, rule in enumerate(self.rules):
            broken[repair.broken(rule, rows)] = position
        return rows, broken

    def _with_designed_gaps(
        self, rows: Floats, whole: Floats, donors: Floats | None
    ) -> Floats:
        """Let a row's own cells, and not its donor's, decide what is missing by design."""
        for rule in self.relations.gaps:
            if not self.may_lack[rule.columns[0]]:
                continue
            j, expected = rule.columns[0], rule.expected(rows)
            is_needless = (
                rule.is_exclusive or donors is None or rule.expected(donors) == 1
            )
            is_restored = (expected == 0) & is_needless & np.isnan(rows[:, j])
            rows[:, j] = np.select(
                [expected == 1, is_restored], [np.nan, whole[:, j]], rows[:, j]
            )
        return rows

    @cached_property
    def _observed(self) -> list[ObservedColumn]:
        assert self.training is not None
        return [
            ObservedColumn(x, kind in ("continuous", "inflated"))
            for x, kind in zip(self.training.T, self.schema.types or [], strict=True)
        ]

    def _donors(self, rows: Floats, labels: Integers, is_held: Mask) -> Floats:
        assert self.training is not None
        if not (self.rules or any(own.missing_share for own in self.formats)):
            return rows  # nothing will be taken from them
        members = self.components.members
        return self.training[
            choose_donors(
                self.training, members, rows, labels, self.rules, is_held, self.rng
            )
        ]

    def _admit(
        self, limits: Intervals, j: int, rows: Integers, x: Floats
    ) -> tuple[Floats, Mask]:
        """Round values of a column, and tell which of them these rows may take."""
        x = self.formats[j].rounded(x)
        is_valid = _inside(x, limits[rows, j])
        if isinstance(margin := self.components.tables[0].margins[j], DiscreteMargin):
            is_valid &= np.isin(x, margin.values)
        return x, is_valid | (np.isnan(x) & self.may_lack[j])

    def _rounded(self, rows: Floats) -> Floats:
        pairs = zip(self.formats, rows.T, strict=True)
        return np.column_stack([own.rounded(x) for own, x in pairs])

    def _blurred(self, rows: Floats) -> Floats:
        pairs = zip(self._observed, rows.T, strict=True)
        return np.column_stack([own.blurred(x, self.rng) for own, x in pairs])

    def _as_observed(
        self, drawn: Floats, labels: Integers, gaps: Mask, stratifies: bool
    ) -> Floats:
        """Replace each draw by the same quantile of its component's training values."""
        tables, mapped = self.components.tables, drawn.copy()
        groups = {k: np.flatnonzero(labels == k) for k in np.unique(labels).tolist()}
        for j, column in enumerate(self._observed):
            if self.formats[j].missing_share == 1:
                continue
            for k, rows in groups.items():
                if stratifies and len(rows) >= _FEWEST_RANKED:
                    order = np.lexsort([self.rng.random(len(rows)), drawn[rows, j]])
                    levels = stratified(order.argsort(), self.rng)
                else:
                    levels = levels_of(tables[k].margins[j], drawn[rows, j], self.rng)
                is_kept = ~gaps[rows, j]
                # A gap may be taken back, and then needs a value that the column has.
                if not is_kept.all():
                    mapped[rows, j] = column.quantiles(
                        self.components.members[k], levels
                    )
                mapped[rows[is_kept], j] = column.quantiles(
                    self.components.members[k], respread(levels, is_kept, self.rng)
                )
        return self._rounded(self._blurred(mapped))
