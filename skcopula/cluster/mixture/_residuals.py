"""A block of rows about each component's mean, with its hidden cells filled in."""

from __future__ import annotations

import numpy as np

from skcopula._numerics.hidden_normal import HiddenCells
from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._encoding import Block, Encoded
from skcopula.cluster.mixture._pooled import Transform
from skcopula.margins._johnson_transform import johnson_su_transform

# A row's intervals are not integrated for a component with less than this share of it.
_NEGLIGIBLE = 1e-12


class Residuals:
    """A block's deviations from each component's mean, with hidden cells filled in."""

    def __init__(
        self,
        rows: Encoded,
        block: Block,
        transform: Transform,
        means: Floats,
        precisions: Floats,
        previous: Floats | None = None,
    ) -> None:
        self.values = transform.values[:, None, :, block.rows] - means[..., None]
        n_runs, n_components, dim, n_rows = self.values.shape
        self._log_factors = np.zeros((n_runs, n_components, n_rows))
        # The residuals with hidden cells at their means given the exact cells alone.
        self._at_centres = self.values
        self._spreads: list[tuple[HiddenCells, Floats, Floats | None]] = []
        if not block.hidden:
            return
        assert rows.is_point is not None
        flat = np.ascontiguousarray(self.values).reshape(-1, dim, n_rows)
        flat *= rows.is_point[:, block.rows]
        centred = flat.copy() if any(g.n_intervals for g in block.hidden) else flat
        self.values, self._at_centres = (
            x.reshape(self.values.shape) for x in (flat, centred)
        )
        logs, precisions = (
            self._log_factors.reshape(-1, n_rows),
            precisions.reshape(-1, dim, dim),
        )
        products, is_wanted = precisions @ flat, np.ones(logs.shape, dtype=bool)
        if centred is not flat:
            ends = _transformed_ends(rows.cells[:, block.rows], transform.shapes[0])
            if previous is not None:
                is_wanted = previous[0, :, block.rows] > _NEGLIGIBLE
        for group in block.hidden:
            centres, covs, own = group.condition(precisions, products)
            group.put(centred, centres)
            curvatures = None
            if k := group.n_intervals:
                offsets = means[0].take(group.places[:k] // n_rows, 1).swapaxes(0, 1)
                box = Intervals(
                    *(e.take(group.places[:k, None]) - offsets for e in ends)
                )
                wanted = is_wanted.take(group.rows, axis=1)
                curvatures, log_boxes = group.truncate(centres, covs, box, wanted)
                own += log_boxes
            if centred is not flat:
                group.put(flat, centres)
            logs[:, group.rows] = own
            self._spreads.append((group, covs, curvatures))

    def log_kernels(self, whiteners: Floats) -> Floats:
        """Return the log-likelihoods (S, K, n_rows), less each normal's constant."""
        white = whiteners @ self._at_centres
        return self._log_factors - 0.5 * np.einsum("skjn,skjn->skn", white, white)

    def sums(self, memberships: Floats) -> Floats:
        """Return the weighted sums of E[(1, residual)·(1, residual)ᵀ]."""
        weighted, dim = self.values * memberships[:, :, None], self.values.shape[2]
        sums = np.empty((*memberships.shape[:2], dim + 1, dim + 1))
        sums[..., 0, 0] = memberships.sum(axis=2)
        sums[..., 0, 1:] = sums[..., 1:, 0] = weighted.sum(axis=3)
        products = weighted @ self.values.swapaxes(2, 3)
        flat = memberships.reshape(-1, memberships.shape[2])
        for group, covs, curvatures in self._spreads:
            products += group.scatter(covs, curvatures, flat, dim).reshape(
                products.shape
            )
        sums[..., 1:, 1:] = products
        return sums


def _transformed_ends(cells: Intervals, shapes: Floats) -> Floats:
    """Return the lower and the upper ends under one run's shapes: (2, d, n_rows)."""
    ends = np.array([cells.lower, cells.upper])
    has_shapes = np.count_nonzero(shapes, axis=0)[:, None] > 0
    moves = has_shapes & ~cells.exact_cells & np.isfinite(ends)
    ends[moves] = johnson_su_transform(ends[moves], shapes[:, np.nonzero(moves)[1]])[0]
    return ends
