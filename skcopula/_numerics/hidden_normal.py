"""Many normal distributions at once, conditioned on the exact cells of many rows.

Residuals have the shape (n_distributions, dim, n_rows). In the arrays of a group of rows,
the h hidden cells come first and the rows last, so that NumPy's inner loops are long.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.correlation import invert_many
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.truncated import ROUGH_SWEEPS, Propagation, log_box
from skcopula._utils.typing import Floats, Integers, Mask

# Up to this many intervals in a row, their probability is exact. Beyond, it is that of
# a rough expectation propagation.
MOST_EXACT_INTERVALS = 2
# A group's calls of NumPy take as long as this many entries of its rows' matrices, and as
# long again for each interval.
_CALLS_IN_ENTRIES = 2000


def order_by_pattern(hidden: Mask, bounded: Mask) -> tuple[Integers, Integers]:
    """Sort rows by their numbers of intervals and of hidden cells, then by their places.

    Both masks are (dim, n_rows). Also returns a key of the two numbers, in that order.
    """
    keys = bounded.sum(axis=0) * (len(hidden) + 1) + hidden.sum(axis=0)
    places = np.packbits(np.vstack([hidden, bounded]), axis=0)
    order = np.lexsort([*places, keys])
    return order, keys[order]


def _runs(keys: Integers, dim: int) -> Iterator[tuple[slice, int, int]]:
    """Cut sorted rows into groups; yield each with its most hidden cells and intervals.

    Rows of a few sizes share a group, if padding costs less than a group of their own.
    """
    ends = (np.flatnonzero(np.diff(keys, append=-1)) + 1).tolist()
    first = last = int(keys.searchsorted(1))
    width = n_intervals = 0
    for end in ends[first > 0 :]:
        k, h = divmod(int(keys[last]), dim + 1)
        padding = (last - first) * (
            max(h, width) ** 2 - width**2 + k**2 - n_intervals**2
        )
        padding += (end - last) * (max(h, width) ** 2 - h**2)
        is_alike = k == n_intervals or n_intervals > MOST_EXACT_INTERVALS
        if last > first and not (is_alike and padding <= _CALLS_IN_ENTRIES * (1 + k)):
            yield slice(first, last), width, n_intervals
            first, width = last, 0
        last, width, n_intervals = end, max(h, width), k
    if last > first:
        yield slice(first, last), width, n_intervals


@dataclass(frozen=True, eq=False)
class HiddenCells:
    """Rows with up to h cells that are not exact, of which some may be intervals."""

    # In the order of their patterns.
    rows: Integers
    # Of shape (h, n_patterns): the columns of the intervals, then the missing ones.
    patterns: Integers
    # The pattern of each row.
    index: Integers
    # Of shape (h, n): where the hidden cells are in a flattened (dim, n_rows) array.
    places: Integers
    n_intervals: int
    # Shaped like ``patterns``: False where an exact cell pads a pattern. None if none does.
    is_hidden: Mask | None = None

    @classmethod
    def group(cls, hidden: Mask, bounded: Mask) -> list[HiddenCells]:
        """Group the rows that have a hidden cell; both masks are (dim, n_rows)."""
        (dim, n_rows), groups = hidden.shape, []
        order, keys = order_by_pattern(hidden, bounded)
        ranks = (2 - hidden.astype(np.int8) - bounded).take(order, axis=1)
        is_new = np.append(True, (ranks[:, 1:] != ranks[:, :-1]).any(axis=0))
        for at, width, n_intervals in _runs(keys, dim):
            kinds, index = ranks[:, at][:, is_new[at]], is_new[at].cumsum() - 1
            patterns = kinds.argsort(axis=0, kind="stable")[:width].copy()
            places = patterns.take(index, axis=1) * n_rows + order[at]
            is_hidden = np.arange(width)[:, None] < (kinds < 2).sum(axis=0)
            flags = None if is_hidden.all() else is_hidden
            groups.append(cls(order[at], patterns, index, places, n_intervals, flags))
        return groups

    @cached_property
    def _padding(self) -> tuple[Mask, Floats, Floats] | None:
        """The rows' hidden cells; the patterns' entries to keep, and those of an identity."""
        if (flags := self.is_hidden) is None:
            return None
        kept = 1.0 * (flags[:, None] & flags)[:, :, None]
        return (
            flags.take(self.index, axis=1),
            kept,
            np.eye(len(flags))[..., None, None] * (1 - kept),
        )

    def clear(self, table: Floats) -> None:
        """Set the hidden cells of contiguous residuals to zero."""
        places = self.places[self._padding[0]] if self._padding else self.places
        table.reshape(len(table), -1)[:, places] = 0.0

    def box(self, ends: Intervals) -> Intervals:
        """Return the first cells' ends, which are infinite where a row has fewer intervals."""
        lower, upper = (
            self.take(end)[: self.n_intervals] for end in (ends.lower, ends.upper)
        )
        if self._padding is None:
            return Intervals(lower, upper)
        is_hidden = self._padding[0][: self.n_intervals, None]
        return Intervals(
            np.where(is_hidden, lower, -np.inf), np.where(is_hidden, upper, np.inf)
        )

    def take(self, table: Floats) -> Floats:
        """Return the hidden cells of residuals: (h, n_distributions, n)."""
        return table.reshape(len(table), -1).take(self.places, axis=1).swapaxes(0, 1)

    def put(self, table: Floats, values: Floats) -> None:
        """Undo :meth:`take`, in contiguous residuals."""
        flags = self._padding[0] if self._padding else slice(None)
        table.reshape(len(table), -1)[:, self.places[flags]] = values.swapaxes(0, 1)[
            :, flags
        ]

    def _entries(self, n_distributions: int, dim: int) -> Integers:
        """Return where the patterns' blocks are in a flattened stack of matrices."""
        own = self.patterns[:, None] * dim + self.patterns
        return own[:, :, None] + dim**2 * np.arange(n_distributions)[:, None]

    def condition(
        self, precisions: Floats, products: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the hidden cells' means, each pattern's covariance, and a log-factor.

        ``products`` is the precision times the residuals, with zeros in the hidden cells.
        The density of a row's exact cells is that of the row filled with the means, times
        the factor. The covariances have the shape (h, h, n_distributions, n_patterns).
        """
        blocks = precisions.take(self._entries(*products.shape[:2]))
        n_hidden = width = len(self.places)
        if self._padding:
            _, kept, identity = self._padding
            blocks *= kept
            blocks += identity
            n_hidden = np.einsum("iibp->p", kept)
        covs, half_log_dets = invert_many(blocks.reshape(width, width, -1).T)
        covs = np.ascontiguousarray(covs.T).reshape(blocks.shape)
        means = -np.einsum(
            "ijbn,jbn->ibn",
            covs.take(self.index, axis=3),
            self.take(products),
            order="C",
        )
        log_factors = n_hidden * LOG_SQRT_2PI - half_log_dets.reshape(len(products), -1)
        return means, covs, log_factors.take(self.index, axis=1)

    def truncate(
        self, means: Floats, covs: Floats, box: Intervals, is_wanted: Mask
    ) -> tuple[Floats, Floats]:
        """Condition on the intervals too: move the means, in place.

        ``box`` holds the ends of the residuals, shaped like ``means[:n_intervals]``.
        Returns the curvatures that :meth:`scatter` needs, and the log-probability of each
        row's intervals. That is −inf, at no cost, where ``is_wanted`` (n_distributions, n)
        is False.
        """
        k, width, wanted = self.n_intervals, len(means), np.flatnonzero(is_wanted)
        patterns = self.index + covs.shape[3] * np.arange(len(is_wanted))[:, None]
        by_pattern = covs[:, :k].reshape(width, k, -1)
        ends = [(end - means[:k]).reshape(k, -1) for end in (box.lower, box.upper)]
        logs, curvatures = (
            np.full(is_wanted.size, -np.inf),
            np.zeros((is_wanted.size, k, k)),
        )
        # In blocks that stay in the cache, twenty intervals take a third of the time.
        for block in row_blocks(len(wanted), 1, int(np.clip(2**18 // k**2, 256, 8192))):
            across = by_pattern.take(patterns.take(pairs := wanted[block]), axis=2)
            lower, upper = (end.take(pairs, axis=1) for end in ends)
            least = 1e-7 * np.sqrt(np.einsum("iin->in", across[:k]))
            sides = lower.T, np.maximum(upper, lower + least).T, across[:k].T
            state = Propagation.of(*sides, ROUGH_SWEEPS)
            if k <= MOST_EXACT_INTERVALS:
                logs[pairs] = log_box(*sides)
            else:
                logs[pairs] = state.log_probability() + state.correction()[0]
            gradient, curvatures[pairs] = state.derivatives()
            shifts = np.einsum("ijn,nj->in", across, gradient)
            means.reshape(width, -1)[:, pairs] += shifts
        return curvatures.T.reshape(k, k, *is_wanted.shape), logs.reshape(
            is_wanted.shape
        )

    def scatter(
        self, covs: Floats, curvatures: Floats | None, weights: Floats, dim: int
    ) -> Floats:
        """Return the weighted sum of the rows' covariances: (n_distributions, dim, dim)."""
        weights = weights.take(self.rows, axis=1)
        firsts = np.flatnonzero(np.diff(self.index, prepend=-1))
        terms = covs * np.add.reduceat(weights, firsts, axis=1)
        if curvatures is not None:
            summed = np.add.reduceat(curvatures * weights, firsts, axis=3).T
            across = covs[:, : self.n_intervals].T
            terms -= (across.swapaxes(2, 3) @ summed @ across).T
        if self._padding:
            terms *= self._padding[1]
        places = self._entries(len(weights), dim).ravel()
        total = np.bincount(places, terms.ravel(), len(weights) * dim**2)
        return total.reshape(-1, dim, dim)


class Residuals:
    """Conditions each of B normal distributions, with zero means, on each of n rows.

    Parameters
    ----------
    values : ndarray of shape (..., dim, n)
        The residuals; the leading axes have B elements. Hidden cells may be overwritten.
    precisions : ndarray of shape (..., dim, dim)
    groups : list of HiddenCells
    ends : Intervals shaped like ``values``, if a hidden cell is an interval
    is_wanted : ndarray of shape (B, n), optional
        Where it is False, a row's intervals are given no probability, at no cost.

    Attributes
    ----------
    values : ndarray of shape (..., dim, n)
        The conditional means.
    """

    def __init__(
        self,
        values: Floats,
        precisions: Floats,
        groups: Sequence[HiddenCells],
        ends: Intervals | None = None,
        is_wanted: Mask | None = None,
    ) -> None:
        *batch, dim, n_rows = values.shape
        self._log_factors = np.zeros((*batch, n_rows))
        # The latter has the hidden cells at their means given the exact cells alone.
        self.values = self._at_centres = values
        self._spreads: list[tuple[HiddenCells, Floats, Floats | None]] = []
        if not groups:
            return
        flat = np.ascontiguousarray(values).reshape(-1, dim, n_rows)
        for group in groups:
            group.clear(flat)
        centred = flat if ends is None else flat.copy()
        self.values, self._at_centres = (
            x.reshape(values.shape) for x in (flat, centred)
        )
        logs = self._log_factors.reshape(-1, n_rows)
        precisions = precisions.reshape(-1, dim, dim)
        products = precisions @ flat
        is_wanted = np.ones(logs.shape, dtype=bool) if is_wanted is None else is_wanted
        for group in groups:
            means, covs, own = group.condition(precisions, products)
            group.put(centred, means)
            curvatures = None
            if ends is not None:
                if group.n_intervals:
                    sides = (
                        end.reshape(flat.shape) for end in (ends.lower, ends.upper)
                    )
                    box = group.box(Intervals(*sides))
                    wanted = is_wanted.take(group.rows, axis=1)
                    curvatures, log_boxes = group.truncate(means, covs, box, wanted)
                    own += log_boxes
                group.put(flat, means)
            logs[:, group.rows] = own
            self._spreads.append((group, covs, curvatures))

    def log_kernels(self, whiteners: Floats) -> Floats:
        """Return the log-likelihoods (..., n), less each normal density's constant."""
        white = whiteners @ self._at_centres
        return self._log_factors - 0.5 * np.einsum("...jn,...jn->...n", white, white)

    def variances(self) -> Floats:
        """Return the conditional variances, shaped like ``values``."""
        table = np.zeros((math.prod(self.values.shape[:-2]), *self.values.shape[-2:]))
        for group, covs, curvatures in self._spreads:
            own = np.einsum("iibp->ibp", covs).take(group.index, axis=2)
            if curvatures is not None:
                across = covs[:, : group.n_intervals].T.take(group.index, axis=0)
                own -= np.einsum("nbki,nbki->ibn", curvatures.T @ across, across)
            group.put(table, own)
        return table.reshape(self.values.shape)

    def sums(self, weights: Floats) -> Floats:
        """Return the sums of E[(1, residual)·(1, residual)ᵀ], for weights (..., n)."""
        weighted, dim = self.values * weights[..., None, :], self.values.shape[-2]
        sums = np.empty((*weights.shape[:-1], dim + 1, dim + 1))
        sums[..., 0, 0] = weights.sum(axis=-1)
        sums[..., 0, 1:] = sums[..., 1:, 0] = weighted.sum(axis=-1)
        products = weighted @ self.values.swapaxes(-1, -2)
        flat = weights.reshape(-1, weights.shape[-1])
        for group, covs, curvatures in self._spreads:
            products += group.scatter(covs, curvatures, flat, dim).reshape(
                products.shape
            )
        sums[..., 1:, 1:] = products
        return sums
