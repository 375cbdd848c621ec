"""Facts about a whole column, which all margins fitted to parts of it respect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcopula._numerics.ranks import tally
from skcopula._typing import Floats


@dataclass(frozen=True)
class Column:
    """A column's label in messages, its range, and how finely it is measured."""

    label: str
    minimum: float
    maximum: float
    resolution: float

    @property
    def least_width(self) -> float:
        """The standard deviation of rounding to the resolution.

        No margin is narrower, or its likelihood would grow without bound on ties.
        """
        return self.resolution / np.sqrt(12)

    @classmethod
    def describe(cls, x: Floats, weights: Floats, label: str) -> Column:
        """Measure a column whose rows have positive weights."""
        values, counts, _ = tally(x, weights)
        resolution = _resolution(values, counts) if len(values) > 1 else 1.0
        return cls(label, float(values[0]), float(values[-1]), resolution)


def _resolution(values: Floats, counts: Floats) -> float:
    """Return the gap between close values, or the width that a spike deserves.

    A value far more frequent than its neighbours, like the zeros of an amount, gets
    the width over which they would hold as many rows, but at most its share of the
    column's spread.
    """
    gaps = np.diff(values)
    gap = float(np.median(gaps))
    top = int(counts.argmax())
    neighbours = counts[[i for i in (top - 1, top + 1) if 0 <= i < len(counts)]]
    spread = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.35
    excess = counts[top] - neighbours.max()
    spike = min(gap * excess / neighbours.max(), spread * excess / counts.sum())
    # Values that differ only by rounding error are tied in all but name.
    return float(max(np.quantile(gaps, 0.1), spike, 1e-13 * abs(values).max()))


def mean_and_deviation(x: Floats, weights: Floats) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    shares = weights / weights.sum()
    mean = float(shares @ x)
    size = float(abs(x - mean).max()) or 1.0  # so that squares cannot overflow
    return mean, size * float(np.sqrt(shares @ ((x - mean) / size) ** 2))
