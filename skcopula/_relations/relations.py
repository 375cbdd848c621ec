"""A table's relations, and how rows are completed, judged and drawn under them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcopula._data import Schema, round_to_grids
from skcopula._numerics.grids import round_to_grid
from skcopula._numerics.intervals import Intervals
from skcopula._relations.rules import Blank, Equation, Lookup, Order, Product, Rule
from skcopula._relations.wording import describe
from skcopula._utils.typing import Floats, Integers, Mask

# The log-probability of a cell that breaks a relation, as of any wrong cell.
BROKEN_RULE = -20.0
# A row is drawn again in rounds of this many tries, before it is mended instead.
_TRIES = (1, 2, 8, 32, 128)


def known_values(cells: Intervals) -> Floats:
    """Return the exact cells, and NaN for all others."""
    return (
        cells.lower
        if cells.is_exact
        else np.where(cells.exact_cells, cells.lower, np.nan)
    )


@dataclass(frozen=True)
class Relations:
    """Rules, with each one after those that give its parents."""

    rules: tuple[Rule, ...] = ()
    # The share of the training rows that keep each rule.
    supports: tuple[float, ...] = ()
    # For each column, if there are rules: its grid, and whether it has negative values.
    grids: tuple[tuple[int, int], ...] = ()
    is_signed: tuple[bool, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.rules)

    @property
    def determined(self) -> list[int]:
        """The columns that follow from others."""
        return [rule.columns[0] for rule in self.rules if rule.determines]

    @property
    def formulas(self) -> list[Equation | Product]:
        """The sums, products and ratios."""
        return [rule for rule in self.rules if isinstance(rule, Equation | Product)]

    @property
    def zeros(self) -> list[Blank]:
        """The rules that make cells zero by design."""
        return [rule for rule in self.rules if isinstance(rule, Blank) and rule.is_zero]

    @property
    def gaps(self) -> list[Blank]:
        """The rules that leave cells missing by design.

        An observed cell tells of its parent. One that is filled or drawn does not.
        """
        return [r for r in self.rules if isinstance(r, Blank) and not r.is_zero]

    def _open(self, rule: Rule, rows: Floats, is_free: Mask) -> Mask:
        """Tell which rows break a rule by what is known of them."""
        return rule.broken(rows) & ~(is_free[:, rule.columns[0]] & (rule in self.gaps))

    @property
    def _places(self) -> list[tuple[Rule, int]]:
        return [(rule, j) for rule in self.rules for j in rule.columns]

    def _unit(self, j: int) -> float:
        return self.grids[j][0] / 10.0 ** self.grids[j][1]

    def _written(self, rule: Rule, j: int, rows: Floats, x: Floats) -> Floats:
        """Return values as column j would hold them, or NaN where it cannot."""
        (step, decimals), trial = self.grids[j], rows.copy()
        unit = self._unit(j)
        rounded = round_to_grid(x, step, decimals)
        # The grid's nearest point may lie just beyond a limit. Only a formula may leave it.
        others = [round_to_grid(rounded + s * unit, step, decimals) for s in (1, -1)]
        is_formula = isinstance(rule, Equation | Product) and decimals > 0
        result = np.full(len(x), np.nan)
        for option in [rounded, *([x] if is_formula else others)]:
            trial[:, j] = option
            is_valid = ~rule.broken(trial) & (self.is_signed[j] | (option >= 0))
            result = np.where(np.isnan(result) & is_valid, option, result)
        return result

    def deduce(self, rows: Floats) -> Floats:
        """Fill the missing cells that the others leave only one value."""
        if not self.rules or not np.isnan(rows).any():
            return rows
        rows, has_changed = np.array(rows, dtype=np.float64), True
        while has_changed:
            has_changed = False
            for rule, j in self._places:
                if len(index := np.flatnonzero(np.isnan(rows[:, j]))):
                    x = rule.forced(j, own := rows[index])
                    if not np.isnan(x).all():
                        rows[index, j] = x = self._written(rule, j, own, x)
                        has_changed |= not np.isnan(x).all()
        return rows

    def furthest(self, rows: Floats, sign: float) -> Floats:
        """Move each cell of a formula as far down (−1) or up (+1) as its rounding allows."""
        slack, moved = np.full(rows.shape, np.nan), np.array(rows)
        for rule in self.formulas:
            for j in rule.columns:
                own = np.where(rule.applies(rows), rule.slack(j, rows), np.nan)
                slack[:, j] = np.fmin(slack[:, j], own)
        for j in np.flatnonzero(np.isfinite(slack).any(axis=0)).tolist():
            unit, own = self._unit(j), slack[:, j]
            own = sign * (np.floor(own / unit) * unit if unit else own)
            x = round_to_grid(rows[:, j] + own, *self.grids[j])
            x = x if self.is_signed[j] else np.maximum(x, np.minimum(rows[:, j], 0.0))
            moved[:, j] = np.where(np.isfinite(own) & (own != 0), x, rows[:, j])
        return moved

    def narrow(self, cells: Intervals, with_orders: bool = True) -> Intervals:
        """Return cells with the values that they imply, and within the limits that they set."""
        if not self.rules or cells.is_exact:
            return cells
        size, cells = len(cells), cells.unbroadcast()
        rows = self.deduce(known_values(cells))
        is_inside = (cells.lower < rows) & (rows <= cells.upper)
        lower, upper = (
            np.where(is_inside, rows, end) for end in (cells.lower, cells.upper)
        )
        for rule, j in self._places:
            if isinstance(rule, Order) and not with_orders:
                continue
            low, high = rule.limits(j, rows)
            if self._unit(j) >= 1:  # a value will be rounded, and must stay inside
                low, high = np.ceil(low), np.floor(high)
            low = np.maximum(lower[:, j], np.nextafter(low, -np.inf))
            high = np.minimum(upper[:, j], high)
            is_open = np.isnan(rows[:, j]) & (np.nextafter(low, np.inf) < high)
            lower[is_open, j], upper[is_open, j] = low[is_open], high[is_open]
        return Intervals(lower, upper).broadcast(size)

    def allows(self, j: int, values: Floats, rows: Floats) -> Mask:
        """Tell which values of column j keep the rules: (n_rows, n_values)."""
        is_allowed, trial = np.ones((len(rows), len(values)), bool), rows.copy()
        for rule in (rule for rule in self.rules if j in rule.columns):
            for k, value in enumerate(values):
                trial[:, j] = value
                is_allowed[:, k] &= ~rule.broken(trial)
        return is_allowed

    def broken_cells(self, rows: Floats) -> Mask:
        """Flag one cell of each broken rule: its first, unless another is in more of them."""
        flags, counts = np.zeros(rows.shape, bool), np.zeros(rows.shape, np.int16)
        broken = [np.flatnonzero(rule.broken(rows)) for rule in self.rules]
        for rule, index in zip(self.rules, broken, strict=True):
            counts[index[:, None], rule.columns] += 1
        for rule, index in zip(self.rules, broken, strict=True):
            worst = counts[index[:, None], rule.columns].argmax(axis=1)
            flags[index, np.array(rule.columns)[worst]] = True
        return flags

    def implied_cells(self, rows: Floats) -> Mask:
        """Flag the cells that their parents give, and which therefore say nothing new."""
        flags = np.zeros(rows.shape, bool)
        for rule in self.rules:
            if rule.determines:
                flags[:, rule.columns[0]] = ~np.isnan(
                    rule.forced(rule.columns[0], rows)
                )
        for rule in self.zeros:
            flags[:, rule.columns[0]] = rule.explains(rows)
        return flags

    def _mend(
        self, rule: Rule, j: int, rows: Floats, wanted: Mask, is_exact: bool
    ) -> None:
        if len(index := np.flatnonzero(wanted)):
            own = rows[index]
            x = rule.forced(j, own) if is_exact else rule.nearest(j, own)
            x = self._written(rule, j, own, x)
            rows[index, j] = np.where(np.isnan(x), own[:, j], x)

    def follow(self, rows: Floats, is_free: Mask) -> Floats:
        """Give each free cell the value that its one parent forces; formulas are left."""
        rows = rows.copy()
        for rule in (rule for rule in self.rules if isinstance(rule, Lookup | Blank)):
            self._mend(rule, rule.columns[0], rows, is_free[:, rule.columns[0]], True)
        return rows

    def compute(self, rows: Floats, is_free: Mask) -> Floats:
        """Solve each formula whose result is held for a parent, and then force the rest."""
        rows, is_free = rows.copy(), is_free.copy()
        for formula in reversed(self.formulas):
            result, *parents = formula.columns
            # The finest column leaves the least rounding error.
            for j in sorted(parents, key=self._unit):
                wanted = ~is_free[:, result] & is_free[:, j] & formula.broken(rows)
                self._mend(formula, j, rows, wanted, True)
                is_free[:, j] &= ~wanted | formula.broken(rows)
        for rule in self.rules:
            self._mend(rule, rule.columns[0], rows, is_free[:, rule.columns[0]], True)
        return rows

    def repair(self, rows: Floats, is_free: Mask) -> Floats:
        """Do as :meth:`compute`, and move free cells as little as the other rules need."""
        for _ in range(3):  # one repair can break another rule
            rows = self.compute(rows, is_free)
            if not self.broken_rules(rows, is_free).any():
                break
            for rule in reversed(self.rules):
                for j in rule.columns:
                    wanted = is_free[:, j] & self._open(rule, rows, is_free)
                    self._mend(rule, j, rows, wanted, False)
        return rows

    def broken_rules(self, rows: Floats, is_free: Mask | None = None) -> Mask:
        """Tell which rows break any rule, or one in which they have a free cell."""
        flags = np.zeros(len(rows), bool)
        for rule in self.rules:
            if is_free is None:
                flags |= rule.broken(rows)
            else:
                flags |= self._open(rule, rows, is_free) & is_free[:, rule.columns].any(
                    axis=1
                )
        return flags

    def rounded(
        self,
        schema: Schema,
        rows: Floats,
        cells: Intervals,
        columns: Mask | bool = True,
    ) -> Floats:
        """Do as ``round_to_grids``, but round the other way where a rule would break."""
        # A formula's decimals are written as it is solved, and may leave their grid for it.
        solved = [j for rule in self.formulas for j in rule.columns]
        is_solved = np.isin(np.arange(schema.n_columns), solved)
        is_solved &= ~(schema.is_time | np.array(schema.is_whole or False))
        result = round_to_grids(schema, rows, cells, ~is_solved & columns)
        if not self.rules or not len(
            index := np.flatnonzero(self.broken_rules(result))
        ):
            return result
        index = index[~self.broken_rules(rows[index])]
        own, limits = np.array(rows[index]), cells[index]
        for j in np.flatnonzero((abs(own - result[index]) > 0).any(axis=0)).tolist():
            x, grid = own[:, j].copy(), schema.grid_of(j)
            options = (
                [grid.rounded(x, how) for how in (np.floor, np.ceil)] if grid else []
            )
            for option in [*options, result[index, j]]:  # the last that fits stays
                trial = own.copy()
                trial[:, j] = option
                fits = (limits.lower[:, j] < option) & (option <= limits.upper[:, j])
                fits &= ~self.broken_rules(trial)
                own[fits, j] = option[fits]
        result[index] = own
        return result

    def draw(
        self,
        propose: Callable[[Intervals], Floats],
        cells: Intervals,
        is_whole: Mask,
    ) -> Floats:
        """Return a row within each row of cells that keeps the rules, by rejection.

        ``propose`` draws within cells, and may add further columns, which are kept.
        """
        if not self.rules or not len(cells):
            return propose(cells)
        narrowed, width = self.narrow(cells), cells.shape[1]

        def attempt(index: Integers) -> tuple[Floats, Mask]:
            own = narrowed.unbroadcast()
            own = own.broadcast(len(index)) if len(own) == 1 else own[index]
            drawn, is_free = propose(own), ~own.exact_cells
            rows = drawn[:, :width]
            # A total must be that of its terms as they will be written.
            for j in {j for rule in self.formulas for j in rule.columns[1:]}:
                x = round_to_grid(rows[:, j], *self.grids[j])
                rows[:, j] = np.where(is_free[:, j], x, rows[:, j])
            rows = self.compute(
                np.where(is_whole & is_free, np.rint(rows) + 0.0, rows), is_free
            )
            drawn[:, :width] = rows
            is_outside = is_free & ((rows < own.lower) | (rows > own.upper))
            return drawn, ~(self.broken_rules(rows, is_free) | is_outside.any(axis=1))

        result, is_kept = attempt(np.arange(len(cells)))
        waiting = np.flatnonzero(~is_kept)
        for tries in (*_TRIES, *(_TRIES[-1:] * 16)):
            if not len(waiting):
                return result
            for part in np.array_split(
                waiting, 1 + len(waiting) * tries * width // 2**22
            ):
                drawn, is_valid = attempt(part.repeat(tries))
                is_valid = is_valid.reshape(-1, tries)
                result[part] = drawn[
                    tries * np.arange(len(part)) + is_valid.argmax(axis=1)
                ]
                is_kept[part] = is_valid.any(axis=1)
            has_gained, waiting = is_kept[waiting].any(), waiting[~is_kept[waiting]]
            if tries == _TRIES[-1] and not has_gained:
                break
        own = narrowed[waiting]
        rows = self.repair(result[waiting, :width], own.missing)
        # What the user asked for comes before a relation.
        is_outside = ~own.exact_cells & ((rows <= own.lower) | (rows > own.upper))
        rows[is_outside] = (
            propose(own)[:, :width][is_outside] if is_outside.any() else []
        )
        result[waiting, :width] = rows
        return result


def record_relations(estimator: Any, relations: Relations, schema: Schema) -> None:
    """Give an estimator its relations, and the public list of them."""
    estimator._relations = relations
    estimator.relations_ = [
        describe(rule, support, schema)
        for rule, support in zip(relations.rules, relations.supports, strict=True)
    ]
