"""The rules that may hold between columns.

Rows are floats, with codes for categories and NaN for missing cells. The first of a
rule's ``columns`` is the one that it is about, and the others are its parents.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._utils.typing import Floats, Integers, Mask


class Rule(ABC):
    """A statement that is true of nearly every row."""

    columns: tuple[int, ...]
    # Whether the parents give the first column's value in every row.
    determines = False

    @abstractmethod
    def broken(self, rows: Floats) -> Mask:
        """Tell which rows break the rule. None does so by a cell that is unknown."""

    def applies(self, rows: Floats) -> Mask:
        """Tell which rows have the cells that the rule needs."""
        return np.logical_not(np.isnan(rows[:, self.columns]).any(axis=1))

    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that the other cells leave column j."""
        return np.full(len(rows), -np.inf), np.full(len(rows), np.inf)

    def forced(self, j: int, rows: Floats) -> Floats:
        """Return the only value that the other cells leave column j, or NaN."""
        low, high = self.limits(j, rows)
        return np.where(low == high, low, np.nan)

    def nearest(self, j: int, rows: Floats) -> Floats:
        """Return the values of column j that keep the rule with the least change."""
        return rows[:, j].clip(*self.limits(j, rows))


def _only(x: Floats) -> tuple[Floats, Floats]:
    """Return the limits that allow one value, or any where it is not finite."""
    is_known = np.isfinite(x)
    return np.where(is_known, x, -np.inf), np.where(is_known, x, np.inf)


@dataclass(frozen=True)
class Equation(Rule):
    """A weighted sum of columns equals a constant."""

    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    constant: float
    tolerance: float
    determines = True

    def residuals(self, rows: Floats) -> Floats:
        """Return the sum less the constant."""
        return rows[:, self.columns] @ np.array(self.coefficients) - self.constant

    def errors(self, rows: Floats) -> tuple[Floats, float]:
        """Return how far the sum is from the constant, and how far it may be."""
        return abs(self.residuals(rows)), self.tolerance

    def slack(self, j: int, rows: Floats) -> Floats:
        """Return how far rounding lets column j be from the solution for it."""
        return np.full(
            len(rows), self.tolerance / abs(self.coefficients[self.columns.index(j)])
        )

    def broken(self, rows: Floats) -> Mask:
        return np.greater(*self.errors(rows))

    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        k, coefficients = self.columns.index(j), np.array(self.coefficients)
        others = np.delete(rows[:, self.columns], k, axis=1)
        term = self.constant - others @ np.delete(coefficients, k)
        # Rounding error must not turn a zero into a number below the column's range.
        term[abs(term) <= self.tolerance / 1e3] = 0
        return _only(term / coefficients[k] + 0.0)


@dataclass(frozen=True)
class Product(Rule):
    """The first column is a factor times whole powers of the others."""

    columns: tuple[int, ...]
    # One for each parent.
    powers: tuple[int, ...]
    factor: float
    # The error that rounding may leave in each column.
    tolerances: tuple[float, ...]
    determines = True

    @np.errstate(all="ignore")
    def errors(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return how far the first column is from the product, and how far it may be."""
        x, product = rows[:, self.columns], self.forced(self.columns[0], rows)
        slack = np.multiply(np.abs(self.powers), self.tolerances[1:])
        relative = 1e-6 + np.where(x[:, 1:] == 0, 0, slack / abs(x[:, 1:])).sum(axis=1)
        return abs(x[:, 0] - product), self.tolerances[0] + relative * abs(product)

    @np.errstate(all="ignore")
    def slack(self, j: int, rows: Floats) -> Floats:
        """Return how far rounding lets column j be from the solution for it."""
        power = (1, *self.powers)[self.columns.index(j)]
        return abs(self.errors(rows)[1] / rows[:, self.columns[0]] * rows[:, j] / power)

    def broken(self, rows: Floats) -> Mask:
        return np.greater(*self.errors(rows))

    def applies(self, rows: Floats) -> Mask:
        return ~np.isnan(self.errors(rows)[0])

    @np.errstate(all="ignore")
    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        k, powers = self.columns.index(j), np.array([-1.0, *self.powers])
        others = np.delete(rows[:, self.columns], k, axis=1) ** np.delete(powers, k)
        return _only((self.factor * others.prod(axis=1)) ** (-1 / powers[k]) + 0.0)


@dataclass(frozen=True)
class _ByPart(Rule):
    """A rule that gives each part of its parent's values an outcome."""

    columns: tuple[int, ...]
    # The parent's values, in rising order; or if binned, where each bin but the first begins.
    keys: tuple[float, ...]
    is_binned: bool
    outcomes: tuple[float, ...]

    def parts(self, x: Floats) -> Integers:
        """Return the part that each of the parent's values is in, or −1."""
        keys = np.array(self.keys)
        if self.is_binned:
            return np.where(np.isnan(x), -1, keys.searchsorted(x, side="right"))
        found = keys[:-1].searchsorted(x)
        return np.where(keys[found] == x, found, -1)

    def expected(self, rows: Floats) -> Floats:
        """Return the outcome for each row's parent, or NaN."""
        return np.array([*self.outcomes, np.nan])[self.parts(rows[:, self.columns[1]])]

    @abstractmethod
    def shown(self, rows: Floats) -> Floats:
        """Return the outcome that each row's first column shows, or NaN."""

    def broken(self, rows: Floats) -> Mask:
        return abs(self.expected(rows) - self.shown(rows)) > 0

    def _ranges(self, outcome: float) -> tuple[Floats, Floats]:
        """Return the ends of the parts that have an outcome."""
        low = high = np.array(self.keys)
        if self.is_binned:
            low, high = np.r_[-np.inf, low], np.r_[np.nextafter(low, -np.inf), np.inf]
        has_it = np.equal(self.outcomes, outcome)
        return low[has_it], high[has_it]

    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        lower, upper = super().limits(j, rows)
        shown = self.shown(rows)
        for outcome in np.intersect1d(shown, self.outcomes):
            # Several values need not have an order, so they set no limits.
            if len((ranges := self._ranges(outcome))[0]) == 1:
                lower[shown == outcome], upper[shown == outcome] = ranges
        return lower, upper

    def nearest(self, j: int, rows: Floats) -> Floats:
        if j == self.columns[0]:
            return super().nearest(j, rows)
        x, shown = rows[:, j].copy(), self.shown(rows)
        for outcome in np.intersect1d(shown, self.outcomes):
            own = x[shown == outcome, None]
            options = own.clip(*self._ranges(outcome))
            best = abs(options - own).argmin(axis=1)
            x[shown == outcome] = options[np.arange(len(best)), best]
        return x


@dataclass(frozen=True)
class Lookup(_ByPart):
    """The second column gives the first: a recoding, a hierarchy, or bins of a number."""

    determines = True

    def shown(self, rows: Floats) -> Floats:
        return rows[:, self.columns[0]]

    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        if j == self.columns[0]:
            return _only(self.expected(rows))
        return super().limits(j, rows)


@dataclass(frozen=True)
class Blank(_ByPart):
    """The first column is zero, or else missing, by design: where the outcome is 1."""

    is_zero: bool
    # Whether it is blank nowhere else.
    is_exclusive: bool

    def shown(self, rows: Floats) -> Floats:
        x = rows[:, self.columns[0]]
        of_zero = 1.0 if self.is_exclusive else np.nan
        shown = np.where((x == 0) & self.is_zero, of_zero, 0.0)
        return np.where(np.isnan(x), np.nan, shown)

    def applies(self, rows: Floats) -> Mask:
        return (
            super().applies(rows)
            if self.is_zero
            else ~np.isnan(rows[:, self.columns[1]])
        )

    def explains(self, rows: Floats) -> Mask:
        """Tell which cells of the first column say nothing beyond their parent."""
        expected, is_blank = self.expected(rows), rows[:, self.columns[0]] == 0
        may_be_designed = self.is_exclusive | np.isnan(expected)
        return self.is_zero & ((expected == 1) | (is_blank & may_be_designed))

    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        if j != self.columns[0]:
            return super().limits(j, rows)
        expected = self.expected(rows) if self.is_zero else np.full(len(rows), np.nan)
        low, high = _only(np.where(expected == 1, 0.0, np.nan))
        # The search takes only columns without a negative value for exclusive.
        low[(expected == 0) & self.is_exclusive] = np.nextafter(0, 1)
        return low, high


@dataclass(frozen=True)
class Order(Rule):
    """The first of two columns never exceeds the second."""

    columns: tuple[int, ...]

    def broken(self, rows: Floats) -> Mask:
        return rows[:, self.columns[0]] > rows[:, self.columns[1]]

    def limits(self, j: int, rows: Floats) -> tuple[Floats, Floats]:
        low, high = super().limits(j, rows)
        if j == self.columns[0]:
            return low, np.fmin(high, rows[:, self.columns[1]])
        return np.fmax(low, rows[:, self.columns[0]]), high


def _is_among(x: Floats, values: Sequence[float | None]) -> Mask:
    numbers = [value for value in values if value is not None]
    return np.isin(x, numbers) | (np.isnan(x) & (None in values))


@dataclass(frozen=True)
class StructuralZero(Rule):
    """Where the second of two columns has some value, the first never has certain others."""

    columns: tuple[int, ...]
    # Here and in values, None stands for a missing cell.
    premise: float | None
    values: tuple[float | None, ...]
    # Whether these are the only possible values, and not the impossible ones.
    are_possible: bool

    def broken(self, rows: Floats) -> Mask:
        x, other = rows[:, self.columns].T
        is_listed = _is_among(x, self.values)
        return _is_among(other, [self.premise]) & (is_listed != self.are_possible)


@dataclass(frozen=True)
class Tie(Rule):
    """Two columns are often equal. No row breaks this."""

    columns: tuple[int, ...]

    @property
    def equation(self) -> Equation:
        """The equation that those rows meet."""
        return Equation(self.columns, (1.0, -1.0), 0.0, 0.0)

    def broken(self, rows: Floats) -> Mask:
        return np.zeros(len(rows), dtype=bool)
