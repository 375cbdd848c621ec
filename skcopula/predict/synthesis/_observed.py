"""What synthetic rows take from the training table itself: grids, ranges and values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skcopula._numerics.grids import find_grid, round_to_grid
from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.margins._margin import Margin


@dataclass(frozen=True)
class ColumnFormat:
    """How a column is written."""

    # Its values are multiples of step / 10^decimals. A step of 0 means no rounding.
    step: int
    decimals: int
    # Its range, widened to round numbers, so that they give away no single value.
    low: float
    high: float
    missing_share: float

    @classmethod
    def of(cls, column: Floats) -> ColumnFormat:
        """Describe a column, which has NaN for its missing cells."""
        x, share = np.unique(column[~np.isnan(column)]), float(np.isnan(column).mean())
        if not len(x):
            return cls(0, 0, 0.0, 0.0, share)
        low, high = float(x[0]), float(x[-1])
        if low < high:
            unit = 10.0 ** np.floor(np.log10(high / 2 - low / 2) - 1)
            low = min(low, float(np.floor(low / unit) * unit))
            high = max(high, float(np.ceil(high / unit) * unit))
        return cls(*find_grid(x), low, high, share)

    @property
    def unit(self) -> float:
        """The distance between neighbours on the grid, or 0."""
        return self.step / 10.0**self.decimals

    def rounded(self, x: Floats) -> Floats:
        """Return the nearest values on the grid."""
        return round_to_grid(x, self.step, self.decimals)

    def check_ranges(self, ranges: Intervals, label: str) -> None:
        """Refuse ranges that lie between two neighbours on the grid."""
        unit, nearest = self.unit, self.rounded(ranges.upper)
        last = np.where(nearest > ranges.upper, self.rounded(nearest - unit), nearest)
        if (last <= ranges.lower).any():
            raise ValueError(
                f"The range holds no value of {label}, whose values are multiples of "
                f"{unit:g}. Widen it, or use given for a single value."
            )


def levels_of(margin: Margin, x: Floats, rng: np.random.Generator) -> Floats:
    """Return the probability integral transform, randomised within each atom."""
    z = margin._exact_intervals(x)[0]
    lower, upper = special.ndtr(z.lower), special.ndtr(z.upper)
    return lower + (upper - lower) * rng.random(len(x))


def stratified(levels: Floats | Integers, rng: np.random.Generator) -> Floats:
    """Return levels in the same order, of which one lies in each of n equal strata."""
    return (levels.argsort().argsort() + rng.random(len(levels))) / len(levels)


def respread(levels: Floats, is_kept: Mask, rng: np.random.Generator) -> Floats:
    """Return the kept levels in their order, spread as all of the levels are.

    Cells that are missing at random leave a skewed sample of the levels, and the observed
    values to which they are mapped are skewed in that way already.
    """
    if is_kept.all():
        return levels
    positions = stratified(levels[is_kept], rng) * len(levels)
    return np.sort(levels)[positions.astype(np.intp)]


@dataclass(frozen=True, eq=False)
class ObservedColumn:
    """A training column, with NaN for its missing cells."""

    values: Floats
    is_continuous: bool

    @cached_property
    def _distinct(self) -> tuple[Floats, Integers]:
        return np.unique(self.values[~np.isnan(self.values)], return_counts=True)

    def quantiles(self, rows: Integers, levels: Floats) -> Floats:
        """Return the empirical quantiles of some rows, or of all if those have no value."""
        own = self.values if np.isnan(self.values[rows]).all() else self.values[rows]
        own = np.sort(own[~np.isnan(own)])
        return own[np.minimum((levels * len(own)).astype(np.intp), len(own) - 1)]

    def blurred(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Move each value that only one row has, up to halfway to its neighbours."""
        values, counts = self._distinct
        if not (self.is_continuous and len(values)):
            return x
        k = np.searchsorted(values, x).clip(max=len(values) - 1)
        edges = np.r_[values[0], values[1:] / 2 + values[:-1] / 2, values[-1]]
        is_single = (values[k] == x) & (counts[k] == 1)
        return np.where(is_single, rng.uniform(edges[k], edges[k + 1]), x)
