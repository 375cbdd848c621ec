"""The multivariate normal distribution on boxes: many at once, quick and smooth.

Arrays hold one box a row: ends of shape (n, k) and covariances of shape (n, k, k). The
mean is zero. Every rule and every number of iterations is fixed, so a result is a smooth
function of its own row alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skcopula._numerics.blocks import SMALL_MATRIX, row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import logsumexp
from skcopula._numerics.normal import (
    log_normal_interval,
    normal_logpdf,
)
from skcopula._numerics.quadrature import fixed_scores
from skcopula._utils.typing import Floats, Integers

# The rough number gives a log-probability to about 0.01.
N_SWEEPS, ROUGH_SWEEPS = 4, 2
# The least ratio of a truncated variance to the untruncated one. Without it, the
# precision of a very narrow interval would swamp all others in rounding error.
_LEAST_VARIANCE = 2e-5
# Infinite ends are held here, where the density is zero and products stay finite.
_FAR = 1e30
_DENSITY_AT_ZERO = 1 / np.sqrt(2 * np.pi)
_UNIT_NODES, _UNIT_WEIGHTS = special.roots_sh_legendre(24)
_PAIR_LEVELS = np.linspace(-7.0, 7.0, 57)
# Weaker correlations need fewer nodes for the same digits (as in Genz, 2004).
_ANGLE_LIMITS = (0.3, 0.6)
_ANGLE_RULES = [special.roots_sh_legendre(n) for n in (10, 14, 20)]
_N_POINTS = 1024
# As the correction grows between these sizes, importance sampling takes over from it.
_CORRECTIONS = (0.006, 0.018)


def interval_moments(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log-probability, mean and variance of a standard normal on intervals."""
    near = np.minimum(np.maximum(np.minimum(upper, -lower), -_FAR / 2), _FAR)
    far = np.maximum(np.minimum(lower, -upper), -_FAR)
    with np.errstate(all="ignore"):
        probability = special.ndtr(near) - special.ndtr(far)
        log_probability = np.log(probability)
        scale = _DENSITY_AT_ZERO / probability
        at_near, at_far = np.exp(-0.5 * near**2) * scale, np.exp(-0.5 * far**2) * scale
        mean = at_far - at_near
        variance = 1 + far * at_far - near * at_near - mean**2
        side = lower + upper
    if (cancels := (near < -20) | (near - far < 1e-3)).any():
        near, far = near[cancels], far[cancels]
        log_probability[cancels] = log_normal_interval(far, near)
        # Far out or on a short interval, the density is that of an exponential.
        steps = np.minimum(near - far, 40 / (1 - near))[:, None] * _UNIT_NODES
        masses = _UNIT_WEIGHTS * np.exp(steps * (near[:, None] - steps / 2))
        masses /= masses.sum(axis=1, keepdims=True)
        offset = (masses * steps).sum(axis=1)
        mean[cancels] = near - offset
        variance[cancels] = (masses * steps**2).sum(axis=1) - offset**2
    return log_probability, np.copysign(mean, side), variance


def cell_means(z: Intervals) -> Floats:
    """Return the mean of a standard normal variable within each cell."""
    means, hidden = z.lower.copy(), ~z.exact_cells
    means[hidden] = interval_moments(z.lower[hidden], z.upper[hidden])[1]
    return means


def interval_quantile(lower: Floats, upper: Floats, levels: Floats) -> Floats:
    """Return quantiles of a standard normal on intervals, at levels that are normal scores."""
    # Φ(z) = (1 − p)·Φ(lower) + p·Φ(upper), and likewise for 1 − Φ(z).
    log_p, log_q = special.log_ndtr(levels), special.log_ndtr(-levels)
    below, above = (
        np.logaddexp(
            log_q + special.log_ndtr(sign * lower),
            log_p + special.log_ndtr(sign * upper),
        )
        for sign in (1, -1)
    )
    size = special.ndtri_exp(np.minimum(below, above))
    return np.clip(np.where(below < above, size, -size), lower, upper)


def _times(first: Floats, second: Floats) -> Floats:
    """Multiply stacks of matrices. BLAS is slower on small ones, stored with rows innermost."""
    is_small = max(first.shape[1:] + second.shape[1:]) <= SMALL_MATRIX
    is_quicker = is_small and second.strides[0] == second.itemsize
    return np.einsum("nij,njk->nik", first, second) if is_quicker else first @ second


@dataclass(eq=False)
class Propagation:
    """Expectation propagation (Minka, 2001; Cunningham, Hennig and Lacoste-Julien, 2011).

    The indicator of side j is replaced by a site exp(shiftⱼ·x − precisionⱼ·x²/2), such
    that the resulting normal distribution has the truncated one's mean and variance.
    """

    lower: Floats
    upper: Floats
    # The standard deviations before truncation.
    deviations: Floats
    # The sites, of shape (n, k).
    precision: Floats
    shift: Floats
    # The normal distribution times the sites: its moments, and log det(cov·prior⁻¹).
    mean: Floats
    cov: Floats
    log_det: Floats

    @classmethod
    def of(
        cls, lower: Floats, upper: Floats, cov: Floats, n_sweeps: int = N_SWEEPS
    ) -> Propagation:
        """Return the approximation after some sweeps over the sides."""
        layout = np.ascontiguousarray
        if cov.shape[1] <= SMALL_MATRIX:
            layout = np.asfortranarray
        lower, upper, cov = map(layout, (lower, upper, cov))
        precision, shift, mean = (np.zeros_like(lower) for _ in range(3))
        deviations = np.sqrt(np.einsum("nii->ni", cov))
        state = cls(
            lower, upper, deviations, precision, shift, mean, cov, np.zeros(len(lower))
        )
        for _ in range(n_sweeps if lower.shape[1] > 1 else 1):
            state.sweep()
        return state

    def _cavity(
        self, mean: Floats, variance: Floats, j: int | slice
    ) -> tuple[Floats, Floats]:
        """Return the mean and deviation of column j without its own site."""
        ratio = 1 / np.maximum(1 - variance * self.precision[:, j], 1e-12)
        centre = (mean - variance * self.shift[:, j]) * ratio
        return centre, np.sqrt(variance * ratio)

    def sweep(self) -> None:
        """Update each site in turn. The rank-one changes of ``cov`` are added at the end."""
        columns, scaled = np.empty_like(self.cov), np.empty_like(self.cov)
        floors, changes = (
            self.deviations * (_LEAST_VARIANCE / 10),
            np.empty_like(self.mean),
        )
        for j in range(self.lower.shape[1]):
            column = self.cov[:, j]
            if j:
                column = column - _times(scaled[:, None, :j, j], columns[:, :j])[:, 0]
            mean, variance = self.mean[:, j], column[:, j]
            centre, deviation = self._cavity(mean, variance, j)
            _, offset, ratio = interval_moments(
                (self.lower[:, j] - centre) / deviation,
                (self.upper[:, j] - centre) / deviation,
            )
            least = _LEAST_VARIANCE + floors[:, j] / deviation
            ratio = np.sqrt(ratio**2 + (np.minimum(least, 0.5) * (1 - ratio)) ** 2)
            new_mean, new_variance = centre + deviation * offset, ratio * deviation**2
            self.precision[:, j] = (1 - ratio) / new_variance
            self.shift[:, j] = (new_mean - ratio * centre) / new_variance
            changes[:, j] = change = new_variance / variance
            columns[:, j] = column
            np.multiply(column, ((1 - change) / variance)[:, None], out=scaled[:, j])
            self.mean = self.mean + column * ((new_mean - mean) / variance)[:, None]
        self.log_det += np.log(changes).sum(axis=1)
        self.cov = self.cov - _times(scaled.transpose(0, 2, 1), columns)

    @cached_property
    def _sides(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The variances, the cavities' moments, the ends in their units, and log P(side)."""
        variance = np.einsum("nii->ni", self.cov)
        centre, deviation = self._cavity(self.mean, variance, slice(None))
        ends = (np.stack([self.lower, self.upper]) - centre) / deviation
        return variance, centre, deviation, ends, interval_moments(*ends)[0]

    def log_probability(self) -> Floats:
        """Return the log-probability of each box, before its :meth:`correction`."""
        variance, centre, deviation, _, log_sides = self._sides
        terms = (
            np.log(deviation**2 / variance)
            + centre * (centre - self.mean) / deviation**2
        )
        return (log_sides + terms / 2).sum(axis=1) + self.log_det / 2

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the log-probability's gradient and minus its Hessian, by the mean."""
        curvature = -self.cov * self.precision[:, None]
        np.einsum("nii->ni", curvature)[...] += 1
        curvature *= self.precision[:, :, None]
        return self.shift - self.precision * self.mean, curvature

    def correction(self) -> tuple[Floats, Floats]:
        """Return a term to add to the log-probability, and the size of its parts.

        It is Σᵢ<ⱼ Σₗ rᵢⱼˡ·hₗᵢ·hₗⱼ/l! for l ≤ 4 (Opper, Paquet and Winther, 2013), where r
        holds the correlations of ``cov``, and hₗ the means of the Hermite polynomials
        under each side's truncated distribution.
        """
        variance, centre, deviation, ends, log_sides = self._sides
        spread, offset = deviation / np.sqrt(variance), (centre - self.mean) / deviation
        scale = 1 / np.sqrt(variance)
        corr = self.cov * scale[:, :, None] * scale[:, None]
        np.einsum("nii->ni", corr)[...] = 0
        ends = np.clip(ends, -_FAR, _FAR)
        # The density times Heₗ at both ends. Integration by parts gives the recursion.
        at_ends = np.exp(np.minimum(normal_logpdf(ends) - log_sides, 50.0)) * spread
        ends = (ends + offset) * spread
        earlier, moment, earlier_at_ends = 0.0, 1.0, 0.0
        power, (correction, size) = np.array(0.5), np.zeros((2, len(corr)))
        for order in range(4):
            following = offset * spread * moment + (spread**2 - 1) * order * earlier
            earlier, moment = moment, following + at_ends[0] - at_ends[1]
            earlier_at_ends, at_ends = at_ends, ends * at_ends - order * earlier_at_ends
            power = power * corr / (order + 1)
            term = (_times(power, moment[:, :, None])[:, :, 0] * moment).sum(axis=1)
            correction += term
            size += term**2
        return correction, np.sqrt(size)

    def draw(self, levels: Floats) -> Floats:
        """Draw each column on its side, given earlier draws and the later sides' sites."""
        factor = np.linalg.cholesky(self.cov)
        draws, white = np.zeros((2, *levels.shape))
        for j in range(levels.shape[1]):
            mean = self.mean[:, j] + (factor[:, j, :j] * white[:, :j]).sum(axis=1)
            centre, deviation = self._cavity(mean, factor[:, j, j] ** 2, j)
            draws[:, j] = centre + deviation * interval_quantile(
                (self.lower[:, j] - centre) / deviation,
                (self.upper[:, j] - centre) / deviation,
                levels[:, j],
            )
            white[:, j] = (draws[:, j] - mean) / factor[:, j, j]
        return draws


def log_box(lower: Floats, upper: Floats, cov: Floats) -> Floats:
    """Return the log-probability of each box, by the method that suits it."""
    if lower.shape[1] == 1:
        deviation = np.sqrt(cov[:, 0, 0])
        return log_normal_interval(lower[:, 0] / deviation, upper[:, 0] / deviation)
    if lower.shape[1] == 2:
        return _log_rectangle(lower, upper, cov)
    state = Propagation.of(lower, upper, cov)
    correction, size = state.correction()
    result = state.log_probability() + correction
    shares = smooth_step(np.log(size + 1e-300), *np.log(_CORRECTIONS))
    doubtful = np.flatnonzero(shares)
    for block in row_blocks(len(doubtful), _N_POINTS, 2**14):
        rows = doubtful[block]
        sampled = _log_box_by_sampling(state, rows, cov[rows])
        result[rows] += shares[rows] * (sampled - result[rows])
    return result


def rough_log_box(lower: Floats, upper: Floats, cov: Floats) -> Floats:
    """Do as :func:`log_box`, by a short expectation propagation alone."""
    state = Propagation.of(lower, upper, cov, ROUGH_SWEEPS)
    return state.log_probability() + state.correction()[0]


def smooth_step(x: Floats, start: float, end: float) -> Floats:
    """Rise from 0 at ``start`` to 1 at ``end``, with two continuous derivatives."""
    t = np.clip((x - start) / (end - start), 0.0, 1.0)
    return t**3 * (10 + t * (6 * t - 15))


def _log_rectangle(lower: Floats, upper: Floats, cov: Floats) -> Floats:
    """Use the quick rule wherever it keeps ten digits, and the robust one elsewhere."""
    deviations = np.sqrt(np.einsum("nii->ni", cov))
    corr, ends = cov[:, 0, 1] / deviations.prod(axis=1), np.stack([lower, upper])
    ends, logs = ends / deviations, np.empty(len(cov))
    strengths = np.searchsorted(_ANGLE_LIMITS, abs(corr))
    for strength, rule in enumerate(_ANGLE_RULES):
        own = np.flatnonzero(strengths == strength)
        for block in row_blocks(len(own), len(rule[0]), 2**15):
            rows = own[block]
            logs[rows] = _log_rectangle_by_angle(ends[:, rows], corr[rows], *rule)
    if (is_left := np.isnan(logs)).any():
        logs[is_left] = _log_rectangle_by_side(ends[:, is_left], corr[is_left, None])
    return logs


def _log_rectangle_by_angle(
    ends: Floats, corr: Floats, nodes: Floats, node_weights: Floats
) -> Floats:
    """Integrate the derivative by θ = arcsin ρ from independence (Plackett, 1954).

    It is a sum of the density at the corners. NaN marks the rows that lose digits.
    """
    near, far = np.minimum(ends[1], -ends[0]), np.minimum(ends[0], -ends[1])
    larger = special.ndtr(near)
    total = (larger - special.ndtr(far)).prod(axis=1)
    size, ends = larger.prod(axis=1), ends.clip(-50.0, 50.0)
    # In t = tan(θ/2), the integrand needs no trigonometric function.
    last = corr.clip(-0.92, 0.92)
    last = last / (1 + np.sqrt(1 - last**2))
    t = nodes[:, None] * last
    rate = 1 / (1 + t**2)
    sine, weights = 2 * t * rate, node_weights[:, None] * rate
    of_squares = -0.5 / (1 - sine**2)
    of_product = -2 * sine * of_squares
    for first, second in np.ndindex(2, 2):
        h, k = ends[first, :, 0], ends[second, :, 1]
        exponent = (h**2 + k**2) * of_squares + h * k * of_product
        density = np.exp(np.maximum(exponent, -300.0, out=exponent), out=exponent)
        term = np.einsum("in,in->n", weights, density) * last / np.pi
        total += term if first == second else -term
        size += abs(term)
    is_accurate = (abs(corr) <= 0.92) & (total > 1e-5 * size + 1e-14)
    return np.log(np.where(is_accurate, total, np.nan))


def _log_rectangle_by_side(ends: Floats, corr: Floats) -> Floats:
    """Integrate the probability of one side over quantiles of the less probable one."""
    log_sides = log_normal_interval(*ends)
    swapped = log_sides[:, :1] > log_sides[:, 1:]
    ends = np.where(swapped, ends[:, :, ::-1], ends)
    first = interval_quantile(ends[0, :, :1], ends[1, :, :1], _PAIR_LEVELS)
    second = (ends[:, :, 1:] - corr * first) / np.sqrt(1 - corr**2)
    log_weights = -(_PAIR_LEVELS**2) / 2
    terms = log_normal_interval(*second) + log_weights - logsumexp(log_weights[None])
    return log_sides.min(axis=1) + logsumexp(terms)


def _log_box_by_sampling(state: Propagation, rows: Integers, prior: Floats) -> Floats:
    """Condition sequentially (Genz, 1992) on fixed Sobol points, guided by the sites.

    The sites keep the mean, but only a part of their precision: the truncated
    distribution has longer tails than its approximation.
    """
    lower, upper, mean = state.lower[rows], state.upper[rows], state.mean[rows]
    width = lower.shape[1]
    precision = width / (width + 40) * state.precision[rows]
    shift = state.shift[rows] - (state.precision[rows] - precision) * mean
    inverse = np.linalg.inv(prior) + precision[:, None] * np.eye(width)
    factor = np.linalg.cholesky(np.linalg.inv(inverse))
    levels = special.ndtr(fixed_scores(width, _N_POINTS)).T
    white = np.empty((len(rows), width, _N_POINTS))
    log_weights = ((mean * shift).sum(axis=1) - np.linalg.slogdet(prior)[1]) / 2
    log_weights = log_weights[:, None].repeat(_N_POINTS, axis=1)
    for j in range(width):
        at = (slice(None), j, None)
        given = mean[at] + (factor[:, j, None, :j] @ white[:, :j])[:, 0]
        variance = factor[:, j, j, None] ** 2
        ratio = 1 / (1 - variance * precision[at])
        centre = (given - variance * shift[at]) * ratio
        deviation = np.sqrt(variance * ratio)
        low, high = (lower[at] - centre) / deviation, (upper[at] - centre) / deviation
        log_side, step = _side_and_quantile(low, high, levels[j])
        white[:, j] = (centre + deviation * step - given) / np.sqrt(variance)
        log_weights += log_side + np.log(deviation)
        log_weights += (centre**2 / ratio - given**2) / (2 * variance)
    return logsumexp(log_weights) - np.log(_N_POINTS)


def _side_and_quantile(
    lower: Floats, upper: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """Return the log-probability of intervals, and their quantiles at these levels."""
    signs = np.where(lower > -upper, -1.0, 1.0)
    start, end = special.ndtr(signs * lower), special.ndtr(signs * upper)
    quantiles = signs * special.ndtri(start + levels * (end - start))
    probability = abs(end - start)
    log_probability = np.log(np.maximum(probability, 1e-300))
    if (small := probability < 1e-8 * start + 1e-280).any():
        lower, upper = lower[small], upper[small]
        levels = special.ndtri(np.broadcast_to(levels, small.shape)[small])
        log_probability[small] = log_normal_interval(lower, upper)
        quantiles[small] = interval_quantile(lower, upper, levels)
    return log_probability, quantiles
