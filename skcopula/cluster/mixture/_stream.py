"""A bounded, even sample of all the rows that a stream has brought so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats

# A fit to m rows of the past falls short of one to all by n_parameters/(2m) nats a row.
_ROWS_PER_PARAMETER = 100
_FEWEST_ROWS = 20_000


def capacity(n_parameters: float) -> int:
    """Return how many rows stand for the past, at a cost of at most 0.005 nats a row."""
    return max(_FEWEST_ROWS, int(_ROWS_PER_PARAMETER * n_parameters))


@dataclass(frozen=True, eq=False)
class Stream:
    """Weighted rows that stand for the past, and what is known of the fits so far."""

    cells: Intervals
    weights: Floats
    # The total weight when the clusters and their families were last searched for.
    searched_at: float
    # The mean log-likelihood of the rows under the current fit.
    score: float
    # Seeds what the next chunk draws.
    seed: int

    def is_outgrown(self, added: float) -> bool:
        """Tell whether the rows have become so many more that a new search may pay."""
        return bool(self.weights.sum() + added >= 4 * self.searched_at)

    def is_surprised(self, log_densities: Floats, weights: Floats) -> bool:
        """Tell whether new rows fit far worse than the past, as a new cluster's would."""
        if not np.isfinite(log_densities).all():
            return True
        mean = np.average(log_densities, weights=weights)
        spread = np.sqrt(np.average((log_densities - mean) ** 2, weights=weights))
        shortfall = self.score - mean - 3 * spread / np.sqrt(weights.sum())
        return bool(
            shortfall > 0.5 and shortfall * weights.sum() > 0.01 * self.weights.sum()
        )


def thinned(
    rows: Intervals, weights: Floats, size: int, rng: np.random.Generator
) -> tuple[Intervals, Floats]:
    """Return about ``size`` of the rows, with weights that leave every sum unbiased."""
    if len(rows) <= size:
        return rows, weights
    # Rows heavier than the common weight stay as they are; the others stay by chance.
    common = weights.sum() / size
    for _ in range(20):
        heavy = weights >= common
        common = weights[~heavy].sum() / max(size - heavy.sum(), 1)
    order = rng.permutation(len(rows))
    marks = np.floor(np.minimum(weights[order] / common, 1.0).cumsum() + rng.random())
    kept = order[np.diff(marks, prepend=0.0) > 0]
    return rows[kept], np.maximum(weights[kept], common)
