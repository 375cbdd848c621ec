"""The Archimedean copula whose generator is estimated from the Kendall distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcopula._core.estimate import Estimate, FitOptions
from skcopula._core.laws.atoms import share_strictly_below
from skcopula._numerics.dominance import weight_below
from skcopula._numerics.logspace import log1mexp
from skcopula._numerics.points import UnitPoints, merge_points
from skcopula._numerics.ranks import frequencies
from skcopula._utils.typing import Floats
from skcopula.families.archimedean._core import ArchimedeanLaw
from skcopula.families.archimedean._methods import GeneratorMethods


@dataclass(frozen=True, eq=False)
class _KendallLaw(ArchimedeanLaw):
    """The law whose g(t) = K(t) − t is linear between knots, and zero at 0 and 1.

    Since log φ = −∫dt/g, it is a multiple of log g on each segment.
    """

    knots: Floats
    gaps: Floats

    @cached_property
    def _slopes(self) -> Floats:
        slopes = np.diff(self.gaps) / np.diff(self.knots)
        return np.where(abs(slopes) < 1e-14, 1e-14, slopes)

    @cached_property
    def _log_phis(self) -> Floats:
        """Log φ at each inner knot."""
        slopes, steps = self._slopes[1:-1], np.diff(self.knots[1:-1])
        return -np.append(
            0.0, np.cumsum(np.log1p(slopes * steps / self.gaps[1:-2]) / slopes)
        )

    def _evaluate(self, points: UnitPoints) -> tuple[Floats, Floats]:
        """Return log φ and log g."""
        segment = np.searchsorted(self.knots[1:-1], points.lower)
        anchor, slope = np.maximum(segment, 1), self._slopes[segment]
        knot, gap = self.knots[anchor], self.gaps[anchor]
        log_ratio = np.select(
            [segment == 0, segment == len(self._slopes) - 1],
            [points.log_lower - np.log(knot), points.log_upper - np.log1p(-knot)],
            np.log1p(np.maximum(slope * (points.lower - knot) / gap, 1e-16 - 1)),
        )
        return self._log_phis[anchor - 1] - log_ratio / slope, np.log(gap) + log_ratio

    def log_generator(self, points: UnitPoints) -> Floats:
        return self._evaluate(points)[0]

    def log_generator_slope(self, points: UnitPoints) -> Floats:
        return np.subtract(*self._evaluate(points))

    def log_inverse(self, log_t: Floats, order: int) -> Floats:
        segment = np.searchsorted(-self._log_phis, -log_t)
        anchor, slope = np.maximum(segment, 1), self._slopes[segment]
        knot, gap = self.knots[anchor], self.gaps[anchor]
        log_ratio = slope * (self._log_phis[anchor - 1] - log_t)
        if order > 0:
            return (
                np.log(gap) + log_ratio - order * log_t + (order - 1) * np.log1p(slope)
            )
        return np.select(
            [segment == 0, segment == len(self._slopes) - 1],
            [
                np.log(knot) + log_ratio,
                log1mexp(np.minimum(np.log1p(-knot) + log_ratio, 0)),
            ],
            np.log(np.maximum(knot + gap * np.expm1(log_ratio) / slope, 1e-300)),
        )

    def draw(self, size: int, rng: np.random.Generator) -> UnitPoints:
        levels = np.interp(1 - rng.random(size), self.knots + self.gaps, self.knots)
        return self.draw_pair(levels, rng)

    def kendall_tau(self) -> float:
        return float(1 - 4 * np.trapezoid(self.gaps, self.knots))

    def tail_dependence(self) -> tuple[float, float]:
        return float(2 ** -self._slopes[0]), float(2 - 2 ** -self._slopes[-1])


class GenestRivestCopula(GeneratorMethods):
    """A bivariate Archimedean copula with a nonparametric estimate of the generator.

    For each row, W is the fraction of the other rows that lie below it in both columns.
    The distribution function K of W, interpolated between about √n of its quantiles,
    gives the generator exp∫dt/(t − K(t)). Compare :meth:`generator` or
    :meth:`kendall_distribution` with those of a family to choose one.

    Parameters
    ----------
    margins : {"empirical", "uniform"}, default="empirical"
        Whether ``fit`` gets raw data or points of the unit cube.

    Attributes
    ----------
    tau_ : float
        4·mean(W) − 1, which without ties is the sample's Kendall's τ.
    n_parameters_ : int
        Number of knots of K.

    References
    ----------
    Genest, C. and Rivest, L.-P. (1993). Statistical inference procedures for bivariate
    Archimedean copulas. Journal of the American Statistical Association, 88.

    Examples
    --------
    >>> from skcopula import ClaytonCopula, GenestRivestCopula
    >>> model = GenestRivestCopula().fit(ClaytonCopula(2).rvs(3000, random_state=0))
    >>> round(model.kendall_tau(), 1)
    0.5
    """

    _pairs_only = True

    def __init__(self, *, margins: str = "empirical") -> None:
        self.margins = margins

    def _estimate_unrotated(
        self, points: UnitPoints, weights: Floats, options: FitOptions
    ) -> Estimate:
        points, weights = merge_points(points, weights)
        n_rows, rows = weights.sum(), points.scores
        tau = 4 * np.average(share_strictly_below(rows, weights), weights=weights) - 1
        # Ties count half, and so does the row itself, which keeps W inside (0, 1).
        before = np.nextafter(rows, -np.inf)
        corners = [
            np.column_stack([x[:, 0], y[:, 1]])
            for x in (before, rows)
            for y in (before, rows)
        ]
        below = sum(weight_below(rows, weights, corner) for corner in corners) / 4
        values, counts = frequencies((below / n_rows).round(14), weights)
        mid_levels = (counts.cumsum() - counts / 2) / n_rows
        # The knots are closer together toward the ends, where K has most curvature.
        steps = np.linspace(0, 1, int(np.clip(np.sqrt(n_rows), 2, 200)) + 1)[1:-1]
        levels = steps**1.5 / (steps**1.5 + (1 - steps) ** 1.5)
        # K must be continuous, with K(t) > t; equality means perfect dependence.
        margin = 1 / min(n_rows + 1, 1e6)
        knots = (1 - margin) * np.interp(levels, mid_levels, values) + margin * levels
        knots = np.minimum(knots, levels - margin * levels * (1 - levels))
        law = _KendallLaw(2, np.r_[0, knots, 1], np.r_[0, levels - knots, 0])
        return Estimate(law, len(knots), self, {"tau_": float(tau)})
