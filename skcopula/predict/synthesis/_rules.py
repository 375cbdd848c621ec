"""Rules between columns that the training rows keep, and how draws are made to keep them.

Rows are floats, with codes for categories and NaN for missing cells. A draw's donor is a
training row that is like it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._utils.typing import Floats, Integers, Mask


def _is_among(x: Floats, values: Sequence[float | None]) -> Mask:
    numbers = [value for value in values if value is not None]
    return np.isin(x, numbers) | (np.isnan(x) & (None in values))


@dataclass(frozen=True)
class Order:
    """The first of two columns never exceeds the second."""

    columns: tuple[int, ...]

    def broken(self, rows: Floats) -> Mask:
        """Tell which rows break the rule."""
        return rows[:, self.columns[0]] > rows[:, self.columns[1]]


@dataclass(frozen=True)
class StructuralZero:
    """Where the second of two columns has some value, the first never has certain others."""

    columns: tuple[int, ...]
    # Here and in values, None stands for a missing cell.
    premise: float | None
    values: tuple[float | None, ...]
    # Whether these are the only possible values, and not the impossible ones.
    are_possible: bool

    def broken(self, rows: Floats) -> Mask:
        """Tell which rows break the rule."""
        x, other = rows[:, self.columns].T
        is_listed = _is_among(x, self.values)
        return _is_among(other, [self.premise]) & (is_listed != self.are_possible)


@dataclass(frozen=True)
class Equation:
    """A weighted sum of columns equals a constant."""

    # It is solved for the first of these that can take the solution.
    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    constant: float
    tolerance: float

    def residuals(self, rows: Floats) -> Floats:
        """Return the sum less the constant."""
        return rows[:, self.columns] @ np.array(self.coefficients) - self.constant

    def broken(self, rows: Floats) -> Mask:
        """Tell which rows break the equation. One with a missing term does not."""
        return abs(self.residuals(rows)) > self.tolerance


@dataclass(frozen=True)
class Tie:
    """Two columns are often equal. No row breaks this: it is equal where its donor is."""

    columns: tuple[int, ...]

    @property
    def equation(self) -> Equation:
        """The equation that those rows meet."""
        return Equation(self.columns, (1.0, -1.0), 0.0, 0.0)

    def broken(self, rows: Floats) -> Mask:
        """Return False for each row."""
        return np.zeros(len(rows), dtype=bool)


Rule = Order | StructuralZero | Equation | Tie


@dataclass(frozen=True, eq=False)
class Repair:
    """Makes draws keep the rules that their donors keep; without donors, the equations."""

    rules: Sequence[Rule]
    donors: Floats | None
    # Given a column, some rows and a value for each, returns those values as the column
    # would hold them, and which of them the rows may take.
    admit: Callable[[int, Integers, Floats], tuple[Floats, Mask]]

    def broken(self, rule: Rule, rows: Floats) -> Integers:
        """Return the rows that break a rule from which their donors are no exception."""
        index = np.flatnonzero(rule.broken(rows))
        if self.donors is None:
            return index
        return index[~rule.broken(self.donors[index])]

    def __call__(self, rows: Floats, spares: Floats) -> Floats:
        """Solve the equations, and mend what else is broken with cells from ``spares``.

        One repair can break another rule. A spare cell stays, so the rounds come to an end.
        """
        rows, is_open = rows.copy(), np.ones(rows.shape, dtype=bool)
        is_active = np.ones(len(rows), dtype=bool)
        while is_active.any():
            n_open = is_open.sum(axis=1)
            for rule in self.rules:
                if isinstance(rule, Tie) and self.donors is not None:
                    is_tied = rule.equation.residuals(self.donors) == 0
                    wanted = is_active & is_tied & rule.equation.broken(rows)
                    self._solve(rule.equation, rows, np.flatnonzero(wanted), is_open)
                elif isinstance(rule, Equation):
                    self._solve(rule, rows, self.broken(rule, rows), is_open)
            if self.donors is not None:
                for rule in self.rules:
                    self._replace(rule, rows, spares, is_open)
            is_active = is_open.sum(axis=1) < n_open
        return rows

    def _solve(
        self, rule: Equation, rows: Floats, index: Integers, is_open: Mask
    ) -> None:
        for j, coefficient in zip(rule.columns, rule.coefficients, strict=True):
            solution = rows[index, j] - rule.residuals(rows[index]) / coefficient
            # Rounding error must not turn a zero into a number below the column's range.
            solution[abs(solution * coefficient) <= rule.tolerance / 1e3] = 0
            x, is_taken = self.admit(j, index, solution)
            is_taken &= is_open[index, j]
            rows[index[is_taken], j], index = x[is_taken], index[~is_taken]

    def _replace(self, rule: Rule, rows: Floats, spares: Floats, is_open: Mask) -> None:
        """Mend rows with one spare cell if that is enough, and else with several."""
        index = self.broken(rule, rows)
        for must_mend in (True, False):
            for j in rule.columns:
                if not len(index):
                    return
                trial = rows[index]
                trial[:, j], is_taken = self.admit(j, index, spares[index, j])
                is_mended = ~rule.broken(trial)
                is_taken &= is_open[index, j] & (is_mended | (not must_mend))
                rows[index[is_taken]] = trial[is_taken]
                is_open[index[is_taken], j] = False
                index = index[~(is_taken & is_mended)]
