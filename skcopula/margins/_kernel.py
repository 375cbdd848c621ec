"""Gaussian kernel margins."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, special

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.logspace import logsumexp
from skcopula._numerics.points import LOG_SQRT_2PI, scores_from_log_tails
from skcopula._numerics.ranks import frequencies, mean_and_sd, weighted_quantiles
from skcopula._numerics.solvers import invert_increasing
from skcopula._utils.typing import Floats
from skcopula.margins._column import Column
from skcopula.margins._margin import LARGEST_SCORE, Margin, MarginFamily
from skcopula.margins._scipy import tailed_families
from skcopula.margins._truncated import truncate

_CELLS_PER_BANDWIDTH = 8
# Within this many bandwidths of a kernel's centre, the sums are read from a table.
_TABLE_REACH = 4
# In that table, a kernel that is further away than this adds less than rounding error.
_KERNEL_REACH = 11


@dataclass(frozen=True, eq=False, repr=False)
class KernelMargin(Margin):
    """Normal kernels of one bandwidth, centred on some cells of a regular grid."""

    origin: float
    bandwidth: float
    cells: Floats
    masses: Floats
    n_rows: float

    name = "kde"
    _is_nonparametric = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "params", {"bandwidth": self.bandwidth})
        # The trace of the smoother: how much of each row's density is its own kernel.
        own_share = (
            np.exp(-LOG_SQRT_2PI - self._standard(self._centres)[1]) / self.n_rows
        )
        trace = self.n_rows * self.masses @ np.minimum(own_share, 1.0)
        object.__setattr__(self, "n_parameters", float(trace))

    @property
    def _centres(self) -> Floats:
        return self.cells / _CELLS_PER_BANDWIDTH

    def _sums(self, positions: Floats) -> Floats:
        """Return the score, the log-density and its slope, in units of bandwidth."""
        result, log_masses = np.empty((3, len(positions))), np.log(self.masses)
        for rows in row_blocks(len(positions), len(self.cells)):
            gaps = positions[rows, None] - self._centres
            log_terms = log_masses - 0.5 * gaps**2
            shares = np.exp(log_terms - log_terms.max(axis=1, keepdims=True))
            result[1, rows] = logsumexp(log_terms) - LOG_SQRT_2PI
            result[2, rows] = -(shares * gaps).sum(axis=1) / shares.sum(axis=1)
            # Only the smaller tail is needed.
            signs = np.where(positions[rows] < self._middle, 1.0, -1.0)
            log_tail = logsumexp(log_masses + special.log_ndtr(signs[:, None] * gaps))
            result[0, rows] = signs * special.ndtri_exp(np.minimum(log_tail, -1e-17))
        return result

    def _sums_on_grid(self, cells: Floats) -> tuple[Floats, Floats, Floats]:
        """Do as :meth:`_sums` for sorted cells near the kernels, in linear time."""
        reach = _KERNEL_REACH * _CELLS_PER_BANDWIDTH
        # Closing every long gap to twice the reach leaves a grid that can be convolved.
        steps = np.minimum(np.diff(cells, prepend=cells[0]), 2 * reach)
        index = (reach + steps.cumsum()).astype(np.intp)
        grid = np.zeros(index[-1] + reach + 1)
        grid[index[np.searchsorted(cells, self.cells)]] = self.masses
        gaps = np.arange(-reach, reach + 1) / _CELLS_PER_BANDWIDTH
        kernel = np.exp(-0.5 * gaps**2 - LOG_SQRT_2PI)
        # Φ less a step at zero, whose sum over the kernels is a cumulative sum.
        smooth = np.sign(-gaps) * special.ndtr(-abs(gaps))
        density, slope, excess = (
            np.convolve(grid, weights, "same")[index]
            for weights in (kernel, -gaps * kernel, smooth)
        )
        lower = (grid.cumsum() - grid / 2)[index] + excess
        upper = (grid[::-1].cumsum()[::-1] - grid / 2)[index] - excess
        return (
            scores_from_log_tails(np.log(lower), np.log(upper)),
            np.log(density),
            slope / density,
        )

    @cached_property
    def _middle(self) -> float:
        return float(self._centres[np.searchsorted(self.masses.cumsum(), 0.5)])

    @cached_property
    def _table(self) -> tuple[Floats, interpolate.CubicHermiteSpline]:
        reach = _TABLE_REACH * _CELLS_PER_BANDWIDTH
        cells = np.unique(self.cells[:, None] + np.arange(-reach, reach + 1))
        scores, log_density, log_slope = self._sums_on_grid(cells)
        score_slope = np.exp(log_density + 0.5 * scores**2 + LOG_SQRT_2PI)
        return cells, interpolate.CubicHermiteSpline(
            cells / _CELLS_PER_BANDWIDTH,
            np.array([scores, log_density]),
            np.array([score_slope, log_slope]),
            axis=1,
        )

    def _standard(self, positions: Floats) -> Floats:
        """Return the score and the log-density, in bandwidths from the origin."""
        cells, spline = self._table
        cell = np.floor(positions * _CELLS_PER_BANDWIDTH)
        index = np.minimum(np.searchsorted(cells, cell), len(cells) - 2)
        tabulated = (cells[index] == cell) & (cells[index + 1] == cell + 1)
        result = np.empty((2, len(positions)))
        result[:, tabulated] = spline(positions[tabulated])
        result[:, ~tabulated] = self._sums(positions[~tabulated])[:2]
        return result

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            positions = (x - self.origin) / self.bandwidth
        scores, log_density = self._standard(
            np.clip(positions, -LARGEST_SCORE, LARGEST_SCORE)
        )
        return scores, log_density - np.log(self.bandwidth)

    def _from_scores(self, scores: Floats) -> Floats:
        finite = np.where(np.isfinite(scores), scores, 0.0)
        # The table brackets nearly every root within one cell.
        nodes, tabulated = self._table[1].x, self._table[1].c[-1, :, 0]
        right = np.searchsorted(tabulated, finite)
        positions = invert_increasing(
            lambda at, _: self._standard(at)[0],
            finite,
            np.where(right > 0, nodes[right - 1], self._centres[0] + finite - 1e-3),
            np.where(
                right < len(tabulated), nodes[right], self._centres[-1] + finite + 1e-3
            ),
            resolution=1e-11,
        )
        return np.where(
            np.isfinite(scores), self.origin + self.bandwidth * positions, scores
        )

    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def mean(self) -> float:
        return self.origin + self.bandwidth * float(self.masses @ self._centres)

    def std(self) -> float:
        return self.bandwidth * float(
            np.hypot(1, mean_and_sd(self._centres, self.masses)[1])
        )


@dataclass(frozen=True)
class KernelFamily(MarginFamily):
    """Kernel estimates with Silverman's rule of thumb for the bandwidth.

    They are reflected at the bounds of the column's support (Schuster, 1985).
    """

    column: Column

    refits_directly = True

    def for_censored_cells(self) -> tuple[MarginFamily, ...]:
        return tailed_families(self.column)

    def fit(self, x: Floats, weights: Floats) -> Margin:
        first, origin, third = weighted_quantiles(
            x, weights, np.array([0.25, 0.5, 0.75])
        )
        spread = min(mean_and_sd(x, weights)[1], (third - first) / 1.34)
        n_rows = max(float(weights.sum()), 1.0)
        # Half the resolution is the least that smooths a lattice into a flat density.
        bandwidth = max(0.9 * spread * n_rows**-0.2, self.column.resolution / 2)
        # Linear binning makes the cost depend on the range, not the number of rows.
        mirrored, shares = [x], [weights]
        for bound in self.column.support:
            near = abs(x - bound) < _KERNEL_REACH * bandwidth
            mirrored.append(2 * bound - x[near])
            shares.append(weights[near])
        weights = np.concatenate(shares)
        positions = (
            (np.concatenate(mirrored) - origin) / bandwidth * _CELLS_PER_BANDWIDTH
        )
        left = np.floor(positions)
        right_share = positions - left
        cells, masses = frequencies(
            np.concatenate([left, left + 1]),
            np.concatenate([weights * (1 - right_share), weights * right_share]),
        )
        masses = masses / masses.sum()
        kept = masses > 1e-12
        margin = KernelMargin(
            float(origin), float(bandwidth), cells[kept], masses[kept], n_rows
        )
        return truncate(margin, self.column, x)
