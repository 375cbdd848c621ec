"""Fills missing cells: by the relations where they can, and else by mixtures and forests."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skcopula._data import Schema, round_to_grids
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._relations import Relations
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.predict._forest import (
    MOST_ROWS,
    Forest,
    category_columns,
    redraw_categories,
)
from skcopula.predict._linear import LinearColumn, Proposer, find_linear_column
from skcopula.predict._predictive import (
    NominalCell,
    OrderedCell,
    predictive_cells,
    usable_cells,
)

# The mixtures' part in a category's probabilities. Trees do better on many levels and on
# interactions, mixtures on smooth effects, and this blend better than either.
_MIXTURE_SHARE = 0.3
_N_TREES = 40


@dataclass(frozen=True, eq=False)
class Filler:
    """All that an imputer has learnt. Rows are floats, with NaN for a missing cell."""

    schema: Schema
    models: Sequence[MixtureModel]
    relations: Relations
    forests: Mapping[int, Forest]
    # The user's range for each column's missing cells.
    bounds: Intervals
    linear: LinearColumn | None = None

    def _bounded(self, rows: Floats) -> Intervals:
        """Return the rows as cells, of which the missing ones lie within the bounds."""
        is_missing = np.isnan(rows)
        ends = self.bounds.lower, self.bounds.upper
        return Intervals(*(np.where(is_missing, end, rows) for end in ends))

    def _finished(self, filled: Floats, rows: Floats) -> Floats:
        """Return filled rows on their grids. The user's bounds come before a relation."""
        cells = self._bounded(rows)
        inside = filled.clip(np.nextafter(cells.lower, np.inf), cells.upper)
        filled = np.where(cells.interval_cells, inside, filled)
        return self.relations.rounded(self.schema, filled, cells)

    @property
    def _is_whole(self) -> Mask:
        return np.array(self.schema.is_whole)

    def grow_forests(self, rows: Floats, rng: np.random.Generator) -> dict[int, Forest]:
        """Return a forest for each category, whose other columns the mixtures have filled."""
        rows = self.relations.deduce(rows[rng.permutation(len(rows))[: 4 * MOST_ROWS]])
        if rows.shape[1] < 2 or not (columns := category_columns(self.schema, rows, 2)):
            return {}
        # As the trees' input, the guesses of a few mixtures are as good as those of all.
        filled = replace(self, models=self.models[::3], forests={})._first_guesses(
            rows
        )[0]
        return {
            j: Forest.grow(filled[~np.isnan(rows[:, j])], j, (), _N_TREES, 1, rng)
            for j in columns
        }

    def find_linear_column(
        self, rows: Floats, rng: np.random.Generator
    ) -> LinearColumn | None:
        """Return the regression that draws should follow, if there is one."""
        propose = self._proposer(rng)
        return find_linear_column(
            self.schema, rows, self.models, self._related, propose, rng
        )

    def _cells(
        self, rows: Floats
    ) -> Iterator[tuple[Integers, int, OrderedCell | NominalCell]]:
        """Yield as ``predictive_cells`` does, with each cell held within its limits."""
        cells = Intervals.of_rows(rows)
        # Rows often meet an order with equality, so there a value is clipped, not truncated.
        limits = self.relations.narrow(self._bounded(rows), with_orders=False)
        for index, j, cell in predictive_cells(self.models, cells, np.isnan(rows)):
            if (
                isinstance(cell, OrderedCell)
                and not (own := limits[index, j]).missing.all()
            ):
                cell = replace(cell, limits=own)
            yield index, j, cell

    def quantiles(self, rows: Floats, levels: Sequence[float]) -> Floats:
        """Return a table for each level, with NaN in its missing nominal cells."""
        known = self.relations.deduce(rows)
        is_nominal = np.equal(self.schema.types or [], "nominal")
        ends = (
            self.relations.furthest(known, np.sign(level - 0.5)) for level in levels
        )
        tables = np.array(
            [np.where(is_nominal | ~np.isnan(rows), rows, x) for x in ends]
        )
        for index, j, cell in self._cells(known):
            tables[:, index, j] = [cell.quantile(level) for level in levels]
        limits = self.relations.narrow(self._bounded(known))
        clipped = tables.clip(np.nextafter(limits.lower, np.inf), limits.upper)
        tables = np.where(limits.interval_cells, clipped, tables)
        rounded = (round_to_grids(self.schema, x, self._bounded(known)) for x in tables)
        return np.array([self._finished(table, rows) for table in rounded])

    def _first_guesses(self, rows: Floats) -> tuple[Floats, dict[int, Floats]]:
        """Return the mixtures' medians and modes, and their probabilities for each forest."""
        guesses = rows.copy()
        probabilities: dict[int, list[Floats]] = {}
        for index, j, cell in self._cells(rows):
            guesses[index, j] = cell.typical()
            if forest := self.forests.get(j):
                probabilities.setdefault(j, []).append(
                    cell.probabilities_of(forest.values)
                )
        guesses = round_to_grids(self.schema, guesses, self._bounded(rows))
        return guesses, {j: np.vstack(parts) for j, parts in probabilities.items()}

    def typical(self, rows: Floats) -> Floats:
        """Return the rows with medians and likeliest categories that keep the relations."""
        result, pending = (
            np.array(rows, np.float64),
            np.flatnonzero(np.isnan(rows).any(axis=1)),
        )
        width = rows.shape[1] + sum(
            len(forest.values) for forest in self.forests.values()
        )
        for block in row_blocks(len(pending), width, 2**23):
            result[pending[block]] = self._typical(result[pending[block]])
        return result

    def _typical(self, rows: Floats) -> Floats:
        relations, settled = self.relations, self.relations.deduce(rows).copy()
        is_missing, (guesses, of_mixtures) = (
            np.isnan(settled),
            self._first_guesses(settled),
        )
        # A region is surer than its city, so it is chosen first. A band follows its number.
        parents = {r.columns[0]: r.columns[1:] for r in relations.rules if r.determines}
        children = [
            j for j in reversed(parents) if set(parents[j]) <= set(self.forests)
        ]
        chosen = guesses.copy()
        for j in [*children, *(j for j in of_mixtures if j not in parents)]:
            if j not in of_mixtures:
                continue
            forest, index = self.forests[j], np.flatnonzero(is_missing[:, j])
            blend = (1 - _MIXTURE_SHARE) * forest.probabilities(guesses[index])
            blend += _MIXTURE_SHARE * of_mixtures[j]
            if j in (rule.columns[0] for rule in relations.gaps):
                chosen[index, j] = forest.values[blend.argmax(axis=1)]
            else:
                blend += relations.allows(j, forest.values, settled[index])
                settled[index, j] = forest.values[blend.argmax(axis=1)]
        settled = relations.deduce(settled)
        is_free = np.isnan(settled)
        result = np.where(is_free, chosen, settled)
        # A number that conflicts with the chosen categories is estimated again, given them.
        again = relations.broken_rules(relations.compute(result, is_free), is_free)
        if again.any() and self.forests:
            result[again] = self._first_guesses(settled[again])[0]
        return self._finished(relations.repair(result, is_free), rows)

    @property
    def _related(self) -> list[int]:
        return [j for rule in self.relations.rules for j in rule.columns]

    def _proposer(self, rng: np.random.Generator) -> Proposer:
        is_free = np.equal(self.schema.types or [], "continuous")
        is_free[self._related] = False
        lower, upper = np.zeros((2, len(is_free)))
        for j in np.flatnonzero(is_free).tolist():
            low, high = self.models[0].tables[0].margins[j]._support()
            lower[j], upper[j] = (
                max(low, self.bounds.lower[j]),
                min(high, self.bounds.upper[j]),
            )
        return Proposer(partial(self._propose, rng), Intervals(lower, upper))

    def _propose(
        self, rng: np.random.Generator, rows: Floats, model: MixtureModel
    ) -> Floats:
        return self.relations.draw(
            lambda cells: np.where(
                cells.exact_cells,
                cells.lower,
                model.draw(usable_cells(self.models[0], cells), rng)[0],
            ),
            self._bounded(rows),
            self._is_whole,
        )

    def draw(
        self, rows: Floats, model: MixtureModel, rng: np.random.Generator
    ) -> Floats:
        """Return the rows with their missing cells drawn under one of the mixtures."""
        result, is_missing = np.array(rows, np.float64), np.isnan(rows)
        if not (incomplete := is_missing.any(axis=1)).any():
            return result
        own, is_free = result[incomplete], is_missing[incomplete]
        if self.linear is None:
            drawn = self._propose(rng, own, model)
        else:
            drawn = self.linear.draw(own, model, self._proposer(rng), rng)
        drawn = self._finished(drawn, own)
        if self.forests:
            by_trees = rng.random((len(own), 1)) > _MIXTURE_SHARE
            drawn = redraw_categories(
                self.forests, self.relations, drawn, is_free & by_trees, rng
            )
            drawn = self._finished(self.relations.repair(drawn, is_free), own)
        result[incomplete] = drawn
        return result
