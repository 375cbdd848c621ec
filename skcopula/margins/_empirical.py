"""Distribution functions learned from ranks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcopula._numerics.ranks import tally
from skcopula._typing import Floats

# Where a tied value sits between its lowest and its highest rank.
TIE_POSITIONS = {"average": 0.5, "min": 0.0, "max": 1.0}


@dataclass(frozen=True, eq=False)
class EmpiricalMargin:
    """One column's distinct values, with the ranks over n + 1 that each spans."""

    values: Floats
    lowest: Floats
    highest: Floats
    levels: Floats

    @classmethod
    def learn(
        cls, column: Floats, weights: Floats, ties: str = "average"
    ) -> tuple[EmpiricalMargin, Floats]:
        """Return the margin of a column and the level of each of its rows."""
        values, counts, index = tally(column, weights)
        centres = counts.cumsum() - (counts - 1) / 2
        # A value of weight below one spans no ranks.
        reach = np.maximum(counts - 1, 0.0) / 2
        divisor = counts.sum() + 1
        levels = (centres + (2 * TIE_POSITIONS[ties] - 1) * reach) / divisor
        spans = (centres - reach) / divisor, (centres + reach) / divisor
        return cls(values, *spans, levels), levels[index]

    def to_levels(self, x: Floats) -> Floats:
        """Interpolate between the learned ranks, and hold the outermost beyond."""
        return np.interp(x, self.values, self.levels)

    def from_levels(self, u: Floats) -> Floats:
        """Invert :meth:`to_levels`."""
        return np.interp(u, self.levels, self.values)

    def quantiles(self, u: Floats) -> Floats:
        """Return sample quantiles, which give a tied value its share of the draws."""
        knots = np.column_stack([self.lowest, self.highest]).ravel()
        return np.interp(u, knots, self.values.repeat(2))


def learn_margins(
    X: Floats, weights: Floats, ties: str = "average"
) -> tuple[list[EmpiricalMargin], Floats]:
    """Return the margin of every column, and the table's pseudo-observations."""
    learned = [EmpiricalMargin.learn(column, weights, ties) for column in X.T]
    return [margin for margin, _ in learned], np.array([u for _, u in learned]).T


def to_levels(margins: list[EmpiricalMargin], X: Floats) -> Floats:
    """Carry a table into the unit cube through learned margins."""
    return np.array([m.to_levels(x) for m, x in zip(margins, X.T, strict=True)]).T
