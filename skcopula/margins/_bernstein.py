"""Margins whose quantile function is a Bernstein polynomial of the ordered values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, special

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.logspace import log_binomials
from skcopula._numerics.ranks import frequencies
from skcopula._numerics.solvers import invert_increasing
from skcopula._utils.typing import Floats
from skcopula.margins._column import Column
from skcopula.margins._margin import LARGEST_SCORE, Margin, MarginFamily

# With more rows than this, evenly spaced quantiles take the place of the values.
_LARGEST_DEGREE = 20_000


def _bernstein(coefficients: Floats, u: Floats) -> Floats:
    """Return Σ cⱼ·Bin(j; n, u), over the terms within ten standard deviations."""
    degree = len(coefficients) - 1
    width = min(degree + 1, int(10 * np.sqrt(degree)) + 40)
    firsts = np.clip(np.round(degree * u) - width // 2, 0, degree + 1 - width).astype(
        int
    )
    logs, result = log_binomials(degree), np.empty(len(u))
    for rows in row_blocks(len(u), width):
        j, at = firsts[rows, None] + np.arange(width), u[rows, None]
        terms = np.exp(
            logs[j] + special.xlogy(j, at) + special.xlog1py(degree - j, -at)
        )
        result[rows] = (terms * coefficients[j]).sum(axis=1) / terms.sum(axis=1)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class BernsteinMargin(Margin):
    """The quantile function Σⱼ cⱼ·Bin(j; n, u), for rising coefficients."""

    coefficients: Floats

    name = "bernstein"
    _is_nonparametric = True

    def __post_init__(self) -> None:
        degree = len(self.coefficients) - 1
        object.__setattr__(self, "params", {"degree": float(degree)})
        # The trace of the smoother, Σⱼ Bin(j; n, j/n), is close to this.
        object.__setattr__(self, "n_parameters", float(np.sqrt(np.pi * degree / 2)))

    @cached_property
    def _rise(self) -> interpolate.CubicHermiteSpline:
        """The quantile less the minimum, from a table that is dense toward the ends."""
        degree = len(self.coefficients) - 1
        u = np.sin(np.linspace(0, np.pi / 2, 2 * int(15 * np.sqrt(degree)) + 201)) ** 2
        return interpolate.CubicHermiteSpline(
            u,
            np.maximum.accumulate(
                _bernstein(self.coefficients - self.coefficients[0], u)
            ),
            degree * _bernstein(np.diff(self.coefficients), u),
        )

    def _levels(self, x: Floats) -> Floats:
        spline, rises = self._rise, x - self.coefficients[0]
        cell = np.maximum(np.searchsorted(spline.c[-1], rises) - 1, 0)
        return invert_increasing(
            lambda u, _: spline(u),
            np.clip(rises, -1e300, 1e300),
            spline.x[cell],
            spline.x[cell + 1],
            1e-16,
        )

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        levels, (low, high) = self._levels(x), self.coefficients[[0, -1]]
        # The extreme rows are at the levels 0 and 1, which no copula can score.
        least = 0.5 / len(self.coefficients)
        scores = special.ndtri(np.clip(levels, least, 1 - least))
        log_density = -np.log(np.maximum(self._rise(levels, 1), 1e-300))
        return (
            np.select([x < low, x > high], [-LARGEST_SCORE, LARGEST_SCORE], scores),
            np.where((low <= x) & (x <= high), log_density, -np.inf),
        )

    def _from_scores(self, scores: Floats) -> Floats:
        x = self.coefficients[0] + self._rise(special.ndtr(scores))
        return x.clip(*self.coefficients[[0, -1]])  # against rounding error

    def _cdf_scores(self, x: Floats) -> Floats:
        return special.ndtri(self._levels(x))

    def mean(self) -> float:
        return float(self.coefficients.mean())


@dataclass(frozen=True)
class BernsteinFamily(MarginFamily):
    """Bernstein quantiles, with the mean of each two neighbouring values as coefficient."""

    column: Column

    refits_directly = True

    def for_censored_cells(self) -> tuple[MarginFamily, ...]:
        return ()  # nothing lies beyond the range of the data

    def fit(self, x: Floats, weights: Floats) -> Margin:
        values, counts = frequencies(x, weights)
        degree = int(np.clip(round(counts.sum()), 2, _LARGEST_DEGREE))
        edges = np.append(0.0, counts.cumsum()) * (degree / counts.sum())
        ranks = np.arange(degree) + 0.5
        index = np.searchsorted(edges[1:-1], ranks)
        # Tied values are spread over the resolution, or their density would be unbounded.
        offsets = (ranks - edges[index]) / np.maximum(
            np.diff(edges)[index], 1e-300
        ) - 0.5
        is_tied = np.bincount(index)[index] > 1
        spread = values[index] + self.column.resolution * offsets * is_tied
        # What would leave the range of the data is reflected back into it.
        low, high = values[[0, -1]] if len(values) > 1 else (spread.min(), spread.max())
        spread = np.where(spread < low, 2 * low - spread, spread)
        ordered = np.sort(
            np.where(spread > high, 2 * high - spread, spread).clip(low, high)
        )
        return BernsteinMargin(np.r_[low, (ordered[1:] + ordered[:-1]) / 2, high])
