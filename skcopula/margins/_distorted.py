"""Margins that differ from a column's overall margin by a distortion of its normal score."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._numerics.normal import log_normal_interval, normal_logpdf
from skcopula._numerics.points import scores_from_log_tails
from skcopula._numerics.truncated import interval_quantile
from skcopula._utils.typing import Floats
from skcopula.margins._discrete import DiscreteMargin, MarginWithAtoms
from skcopula.margins._margin import Margin

# Beyond this normal score, a log-density less that of the normal has no digits left.
_FAR = 1e5


@dataclass(frozen=True, eq=False, repr=False)
class DistortedMargin(MarginWithAtoms):
    """The distribution function G(Φ⁻¹(F(x))), for a baseline F and a continuous G.

    It has the baseline's support and atoms, whatever G is.
    """

    baseline: Margin
    distortion: Margin

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", f"distorted {self.baseline.name}")
        object.__setattr__(self, "params", self.distortion.params)
        object.__setattr__(self, "n_parameters", self.distortion.n_parameters)
        object.__setattr__(self, "_has_atoms", self.baseline._has_atoms)

    def _exact_intervals(self, x: Floats) -> tuple[Intervals, Floats]:
        own, log_jacobian = self.baseline._exact_intervals(x)
        exact = own.exact_cells
        at = own.lower[exact]
        log_slopes = log_jacobian[exact] - normal_logpdf(at)
        log_slopes[abs(at) > _FAR] = 0.0
        z, total = self.distortion._to_intervals(own)
        total[exact] += log_slopes
        return z, np.where(exact, total, total + log_jacobian)

    def _cdf_scores(self, x: Floats) -> Floats:
        return self.distortion._bound_scores(self.baseline._bound_scores(x))

    def _from_scores(self, z: Floats) -> Floats:
        return self.baseline._from_scores(self.distortion._from_scores(z))

    def _distinct_range(self) -> tuple[float, float]:
        return self.baseline._distinct_range()

    def _coordinates(self) -> Floats:
        return self.distortion._coordinates()

    def _at(self, coordinates: Floats) -> Margin | None:
        moved = self.distortion._at(coordinates)
        return moved and replace(self, distortion=moved)


@dataclass(frozen=True, eq=False, repr=False)
class ReweightedNormal(Margin):
    """The standard normal distribution, with new probabilities for some intervals."""

    # The points between the intervals, and one probability more than there are points.
    cuts: Floats
    probabilities: Floats

    name = "reweighted normal"

    def __post_init__(self) -> None:
        shares = self.probabilities.tolist()
        object.__setattr__(self, "params", {f"p{k}": p for k, p in enumerate(shares)})
        object.__setattr__(self, "n_parameters", len(shares) - 1)

    @cached_property
    def _edges(self) -> Floats:
        return np.r_[-np.inf, self.cuts, np.inf]

    @cached_property
    def _log_ratios(self) -> Floats:
        """Each interval's log-probability, less that under the standard normal."""
        before = log_normal_interval(self._edges[:-1], self._edges[1:])
        return np.log(self.probabilities) - before

    @cached_property
    def _log_tails(self) -> tuple[Floats, Floats]:
        """The log-probabilities below and above each edge."""
        below = np.append(0.0, self.probabilities.cumsum())
        above = np.append(self.probabilities[::-1].cumsum()[::-1], 0.0)
        return log_or_minus_inf(below), log_or_minus_inf(above)

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        k = np.searchsorted(self.cuts, x)
        ratios, (below, above) = self._log_ratios[k], self._log_tails
        z = scores_from_log_tails(
            np.logaddexp(below[k], ratios + log_normal_interval(self._edges[k], x)),
            np.logaddexp(
                above[k + 1], ratios + log_normal_interval(x, self._edges[k + 1])
            ),
        )
        return z, ratios + normal_logpdf(x)

    def _from_scores(self, z: Floats) -> Floats:
        images = scores_from_log_tails(*self._log_tails)
        k = np.searchsorted(images[1:-1], z)
        parts = (
            log_normal_interval(*ends) - np.log(self.probabilities[k])
            for ends in [(images[k], z), (z, images[k + 1])]
        )
        levels = scores_from_log_tails(*(np.minimum(part, 0.0) for part in parts))
        return interval_quantile(self._edges[k], self._edges[k + 1], levels)


def with_probabilities(baseline: DiscreteMargin, log_probabilities: Floats) -> Margin:
    """Return a margin of the same values, none of which is impossible."""
    probabilities = np.maximum(special.softmax(log_probabilities), 1e-300)
    return replace(baseline, probabilities=probabilities)
