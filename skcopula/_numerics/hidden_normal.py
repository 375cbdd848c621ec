"""Many normal distributions at once, conditioned on the exact cells of many rows.

The distributions are the first axis of every array. Residuals have the shape
(n_distributions, dim, n_rows).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcopula._numerics.correlation import invert_many
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.truncated import ROUGH_SWEEPS, Propagation, log_box
from skcopula._utils.typing import Floats, Integers, Mask

# Up to this many intervals in a row, their probability is exact. Beyond, it is that of
# a rough expectation propagation.
MOST_EXACT_INTERVALS = 2


@dataclass(frozen=True, eq=False)
class HiddenCells:
    """Rows with equally many cells that are not exact, and equally many intervals."""

    # In the order of their patterns.
    rows: Integers
    # Of shape (n_patterns, n_hidden): the columns of the intervals, then the missing ones.
    patterns: Integers
    # The pattern of each row.
    index: Integers
    n_intervals: int

    @classmethod
    def group(cls, hidden: Mask, bounded: Mask) -> list[HiddenCells]:
        """Group the rows that have a hidden cell; both masks are (dim, n_rows)."""
        dim, groups = len(hidden), []
        keys = hidden.sum(axis=0) * (dim + 1) + bounded.sum(axis=0)
        ranks = 2 - hidden.astype(np.int8) - bounded
        for key in np.unique(keys[keys > 0]).tolist():
            rows, (n_hidden, n_intervals) = (
                np.flatnonzero(keys == key),
                divmod(key, dim + 1),
            )
            columns = ranks[:, rows].argsort(axis=0, kind="stable")[:n_hidden]
            order = np.lexsort(columns)
            columns = columns.T[order]
            is_new = np.append(True, (columns[1:] != columns[:-1]).any(axis=1))
            groups.append(
                cls(rows[order], columns[is_new], is_new.cumsum() - 1, n_intervals)
            )
        return groups

    def condition(
        self, precisions: Floats, products: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the hidden cells' means, each pattern's covariance, and a log-factor.

        ``products`` is the precision times the residuals, with zeros in the hidden cells.
        The density of a row's exact cells is that of the row filled with the means, times
        the factor. The means have the shape (n_distributions, n_rows, n_hidden).
        """
        patterns, width = self.patterns, self.patterns.shape[1]
        blocks = precisions[:, patterns[:, :, None], patterns[:, None]]
        covs, half_log_dets = invert_many(blocks.reshape(-1, width, width))
        covs = covs.reshape(blocks.shape)
        own = products[:, patterns[self.index], self.rows[:, None]]
        means = -np.einsum("bnij,bnj->bni", covs[:, self.index], own)
        log_factors = width * LOG_SQRT_2PI - half_log_dets.reshape(len(covs), -1)
        return means, covs, log_factors[:, self.index]

    def truncate(
        self, means: Floats, covs: Floats, box: Intervals, is_wanted: Mask
    ) -> tuple[Floats, Floats]:
        """Condition on the intervals too: move the means, in place.

        ``box`` holds the ends of the residuals, shaped like ``means[..., :n_intervals]``.
        Returns each row's covariance, and the log-probability of its intervals. That is
        −inf, at no cost, for the pairs of a distribution and a row that are not wanted.
        """
        k, covs = self.n_intervals, covs[:, self.index]
        centre, cov = means[is_wanted], covs[is_wanted]
        lower, upper = (
            end[is_wanted] - centre[:, :k] for end in (box.lower, box.upper)
        )
        least = 1e-7 * np.sqrt(np.einsum("nii->ni", cov)[:, :k])
        sides = lower, np.maximum(upper, lower + least), cov[:, :k, :k]
        state, logs = (
            Propagation.of(*sides, ROUGH_SWEEPS),
            np.full(is_wanted.shape, -np.inf),
        )
        if k <= MOST_EXACT_INTERVALS:
            logs[is_wanted] = log_box(*sides)
        else:
            logs[is_wanted] = state.log_probability() + state.correction()[0]
        (gradient, curvature), across = state.derivatives(), cov[:, :, :k]
        means[is_wanted] = centre + (across @ gradient[:, :, None])[:, :, 0]
        covs[is_wanted] = cov - across @ curvature @ across.transpose(0, 2, 1)
        return covs, logs

    def scatter(self, covs: Floats, weights: Floats, dim: int) -> Floats:
        """Return the weighted sum of the rows' covariances: (n_distributions, dim, dim).

        ``covs`` has one for each pattern, or after :meth:`truncate` for each row.
        """
        columns, weights = self.patterns[self.index], weights[:, self.rows]
        if not self.n_intervals:
            firsts = np.flatnonzero(np.diff(self.index, prepend=-1))
            columns, weights = self.patterns, np.add.reduceat(weights, firsts, axis=1)
        places = (columns[:, :, None] * dim + columns[:, None]).ravel()
        places = places + dim**2 * np.arange(len(covs))[:, None]
        terms = covs * weights[:, :, None, None]
        total = np.bincount(places.ravel(), terms.ravel(), len(covs) * dim**2)
        return total.reshape(-1, dim, dim)
