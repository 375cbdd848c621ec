"""The margin of a mixture: a weighted sum of its components' margins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skcopula._numerics.logspace import log_or_minus_inf, logsumexp
from skcopula._numerics.points import scores_from_log_tails
from skcopula._utils.typing import Floats
from skcopula.margins._margin import Margin

_BISECTIONS = 60


@dataclass(frozen=True, eq=False, repr=False)
class MixedMargin(Margin):
    """The distribution function Σ wₖ·Fₖ(x), for margins of one type."""

    weights: Floats
    parts: Sequence[Margin]

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", "mixed " + self.parts[0].name)
        object.__setattr__(self, "params", {})

    def _mix(self, logs: Floats) -> Floats:
        return logsumexp(logs + log_or_minus_inf(self.weights)[:, None], axis=0)

    def _mix_scores(self, z: Floats) -> Floats:
        return scores_from_log_tails(
            *(self._mix(special.log_ndtr(s * z)) for s in (1, -1))
        )

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        z, logs = np.array([part._evaluate(x) for part in self.parts]).swapaxes(0, 1)
        return self._mix_scores(z), self._mix(logs)

    def _cdf_scores(self, x: Floats) -> Floats:
        return self._mix_scores(
            np.array([part._bound_scores(x) for part in self.parts])
        )

    def _from_scores(self, scores: Floats) -> Floats:
        ends = np.array([part._from_scores(scores) for part in self.parts])
        low, high, inner = ends.min(axis=0), ends.max(axis=0), np.isfinite(scores)
        # The quantile lies between those of the parts.
        for _ in range(_BISECTIONS if inner.any() else 0):
            middle = low[inner] / 2 + high[inner] / 2
            is_below = self._bound_scores(middle) < scores[inner]
            low[inner] = np.where(is_below, middle, low[inner])
            high[inner] = np.where(is_below, high[inner], middle)
        return np.where(scores == -np.inf, low, high)

    def _distinct_range(self) -> tuple[float, float]:
        lows, highs = zip(*(part._distinct_range() for part in self.parts), strict=True)
        return min(lows), max(highs)
