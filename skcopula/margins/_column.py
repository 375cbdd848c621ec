"""Facts about a whole column, which all margins fitted to parts of it respect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcopula._data import name_column
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.ranks import correlation_about_zero, frequencies
from skcopula._utils.typing import Floats
from skcopula.margins._margin import Margin


@dataclass(frozen=True, eq=False)
class Column:
    """A column's label in messages, its range, and how finely it is measured."""

    label: str
    minimum: float
    maximum: float
    resolution: float
    # The most frequent of the values that many rows share.
    heaps: Floats
    # The share of its variance that automatic components treat as independent noise.
    # It keeps a column that is a curved function of others from shaping the clusters.
    noise_share: float = 1e-5
    # Whether a cell is known only to be lower than its limit, and one to be higher.
    is_open: tuple[bool, bool] = (False, False)

    @property
    def support(self) -> tuple[float, float]:
        """The bounds that the values suggest: their sign, and 1 for proportions."""
        # An amount below a positive limit of detection is still taken to be positive.
        if self.minimum > 0 or (self.minimum == 0 and not self.is_open[0]):
            return 0.0, 1.0 if self.maximum <= 1 and not self.is_open[1] else np.inf
        return -np.inf, 0.0 if self.maximum <= 0 and not self.is_open[1] else np.inf

    @property
    def rounding_sd(self) -> float:
        """The standard deviation of rounding to the resolution.

        No margin is narrower, or its likelihood would grow without bound on ties.
        """
        return self.resolution / np.sqrt(12)

    @classmethod
    def describe(cls, x: Floats, weights: Floats, label: str) -> Column:
        """Measure a column whose rows have positive weights."""
        values, counts = frequencies(x, weights)
        resolution = _resolution(values, counts) if len(values) > 1 else 1.0
        common = np.flatnonzero(counts >= max(3, 0.03 * counts.sum()))
        heaps = values[common[np.argsort(-counts[common], kind="stable")[:5]]]
        return cls(label, float(values[0]), float(values[-1]), resolution, heaps)

    def relative_width(self, margin: Margin) -> float:
        """Return how many times wider a margin is than it must be.

        Heavy tails can keep a margin wide while its peak grows on a tied value, so
        its height at the heaps is held to that of the narrowest normal too.
        """
        width = margin._width()
        # A heap on a bound has a probability, which is bounded already.
        heaps = (
            [heap for heap in self.heaps if heap not in margin._support()]
            if len(self.heaps)
            else []
        )
        if heaps:
            log_peak = margin._log_density(np.array(heaps)).max() + LOG_SQRT_2PI
            width = min(width, float(np.exp(min(-log_peak, 700.0))))
        return width / self.rounding_sd

    def admits(self, margin: Margin) -> bool:
        """Tell whether a margin is no sharper than the column is measured."""
        return 1 <= self.relative_width(margin) < np.inf

    def is_at_limit(self, margin: Margin) -> bool:
        """Tell whether a margin has become as sharp as it may."""
        return self.relative_width(margin) < 1.02


def describe_columns(
    X: Floats, weights: Floats, names: Sequence[Any] | None
) -> list[Column]:
    """Measure every column of a table."""
    columns = [
        Column.describe(x, weights, name_column(j, names)) for j, x in enumerate(X.T)
    ]
    if len(X) <= 2 * len(columns):
        return columns
    # An exact linear relation, like a total beside its parts, holds in every cluster
    # alike. It cannot mislead, so it is modelled more sharply.
    some = slice(None, None, -(-len(X) // max(50_000, 10 * len(columns))))
    weights = weights[some]
    centred = X[some] - np.average(X[some], axis=0, weights=weights)
    centred /= np.maximum(abs(centred).max(axis=0), 1e-300)
    values, vectors = np.linalg.eigh(correlation_about_zero(centred, weights))
    for j in np.flatnonzero((vectors[:, values < 1e-10] ** 2).sum(axis=1) > 1e-6):
        column, smallest_gap = columns[j], np.diff(np.unique(X[:, j])).min()
        # Without heaps, the gaps between values say little about rounding.
        resolution = (
            column.resolution
            if len(column.heaps)
            else max(smallest_gap, column.resolution / 30)
        )
        columns[j] = replace(column, noise_share=1e-8, resolution=float(resolution))
    return columns


def round_like(x: Floats, observed: Floats, column: Column) -> Floats:
    """Round drawn values as the observed ones were, so that ties keep their spacing."""
    values = np.unique(observed)
    if len(values) < 2:
        return x
    step = np.quantile(np.diff(values), 0.1, method="lower")
    nearest = values[np.searchsorted(values[1:] / 2 + values[:-1] / 2, x)]
    rounded = nearest + step * np.rint((x - nearest) / step)
    low, high = column.support
    return np.where((low < rounded) & (rounded < high), rounded, nearest)


def _resolution(values: Floats, counts: Floats) -> float:
    """Return the gap between close values, or the width over which to spread a heap.

    A value far more frequent than its neighbours, like the zeros of an amount, gets
    the width over which they would hold as many rows, but at most its share of the
    column's spread.
    """
    gaps = np.diff(values)
    resolution = float(np.quantile(gaps, 0.1))
    top = int(counts.argmax())
    neighbours = counts[[i for i in (top - 1, top + 1) if 0 <= i < len(counts)]]
    if excess := counts[top] - neighbours.max():
        spread = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.35
        heap = min(
            np.median(gaps) * excess / neighbours.max(), spread * excess / counts.sum()
        )
        resolution = max(resolution, float(heap))
    # Values that differ only by rounding error are tied in all but name. The ends of the
    # column rule that out far more cheaply than its median.
    if resolution < 1e-13 * max(-values[0], values[-1]):
        resolution = max(resolution, 1e-13 * float(np.median(abs(values))))
    return resolution
