"""Rows of intervals under a Gaussian or Student law: likelihood, moments and draws.

Given a row's exact cells, its other cells are normal again, or for Student normal over
the root of a χ² variable G. Their moments come from their block of the precision matrix.
The intervals among them are a box of that normal distribution. ``df`` is infinite for
the Gaussian law.

A block has spare columns, independent of all others, of which each row hides enough to
have as many hidden cells as the rest. So the boxes of one size are computed together.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from skcopula._numerics import student, truncated
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.hidden_normal import HiddenCells
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_cosh, log_or_minus_inf, logsumexp
from skcopula._numerics.normal import log_normal_interval
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.quadrature import spare_level
from skcopula._numerics.truncated import ROUGH_SWEEPS, Propagation, interval_quantile
from skcopula._utils.typing import Floats, Integers
from skcopula.families.elliptical._matrix import MatrixLaw

# Nodes of the rule for G: with two intervals, with more, and inside a fit.
_PAIR_NODES, _BOX_NODES, _ROUGH_NODES = 20, 8, 4
_LEAST_WIDTH = 1e-7


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows with the same number of intervals, conditioned on their exact cells."""

    rows: Integers
    df: float
    # The degrees of freedom of G in each row.
    dfs: Floats
    cells: HiddenCells
    # The quantiles of the exact cells, and the others' conditional means: (size, n).
    # For Student they are t/√ν in units of exp(log_unit), which makes 1 + x'R⁻¹x one.
    centre: Floats
    log_unit: Floats
    # The conditional covariances: of each pattern, and of each row's h hidden cells with
    # its k intervals, (n, h, k). Then the box about the mean: (n, k).
    covs: Floats
    across: Floats
    lower: Floats
    upper: Floats
    # The copula's log-density of the exact cells, adjusted for widened intervals.
    logpdf: Floats

    @property
    def box_cov(self) -> Floats:
        return self.across[:, : self.cells.n_intervals]

    def scaled_box(self, scale: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the normal box at √G = ``scale``."""
        lower, upper = self.lower * scale[:, None], self.upper * scale[:, None]
        return lower, np.maximum(upper, lower + self._least_width), self.box_cov

    @cached_property
    def _least_width(self) -> Floats:
        return _LEAST_WIDTH / 100 * np.sqrt(np.einsum("nii->ni", self.box_cov))

    def log_narrowing(self, scale: Floats) -> Floats:
        """Return the log of the true widths at this scale over those of the normal box."""
        log_widths = np.log(self.upper - self.lower) + np.log(scale)[..., None]
        return np.minimum(log_widths - np.log(self._least_width), 0.0).sum(axis=-1)

    @cached_property
    def gamma_fit(self) -> tuple[Floats, Floats]:
        """The shape and rate of a gamma distribution near that of G given the box.

        They match two derivatives of the log-density of log G, close to its mode.
        """
        nearest = np.clip(0.0, self.lower, self.upper)
        distance = (nearest**2 / np.einsum("nii->ni", self.box_cov)).mean(axis=1)
        shape, rate = self.dfs / 2 + 0.5, (1 + distance) / 2
        for _ in range(2):
            mode, step = shape / rate, 1 / np.sqrt(1 + shape)
            below, here, above = (
                self._log_box_by_one_sweep(np.sqrt(mode * np.exp(k * step)))
                for k in (-1, 0, 1)
            )
            decay = (2 * here - below - above) / (2 * np.cosh(step) - 2)
            decay = np.maximum(decay, -mode / 4)
            power = (above - below) / (2 * step) + decay * np.sinh(step) / step
            shape = self.dfs / 2 + np.clip(power, -self.dfs / 4, self.cells.n_intervals)
            rate = 0.5 + decay / mode
        return shape, rate

    def gamma_quantile(self, levels: Floats) -> Floats:
        """Return quantiles of :attr:`gamma_fit`, at normal scores of shape (..., n)."""
        shape, rate = self.gamma_fit
        levels = np.clip(levels, -8.0, 8.0)
        return np.maximum(
            special.gammaincinv(shape, special.ndtr(levels)) / rate, 1e-300
        )

    def _log_box_by_one_sweep(self, scale: Floats) -> Floats:
        state = Propagation.of(*self.scaled_box(scale), 1)
        return state.log_probability() + self.log_narrowing(scale)

    def scale_rule(self, n_nodes: int) -> tuple[Floats, Floats]:
        """Return nodes √G and log-weights for its χ² distribution: (n_nodes, n)."""
        if self.df == np.inf:
            return np.ones((1, len(self.rows))), np.zeros((1, len(self.rows)))
        if not self.cells.n_intervals:  # what is integrated is then linear in G
            return np.sqrt(self.dfs)[None], np.zeros((1, len(self.rows)))
        levels, weights = special.roots_hermitenorm(n_nodes)
        nodes = self.gamma_quantile(levels[:, None])
        log_ratio = _gamma_logpdf(nodes, self.dfs / 2, 0.5)
        log_ratio -= _gamma_logpdf(nodes, *self.gamma_fit)
        log_ratio += self.log_narrowing(np.sqrt(nodes))
        return np.sqrt(nodes), np.log(weights / weights.sum())[:, None] + log_ratio

    def student_side(self) -> Floats:
        """Return the ends of a single interval as conditional normal scores: (2, n)."""
        ends = np.array([self.lower, self.upper])[:, :, 0] / np.sqrt(
            self.box_cov[:, 0, 0]
        )
        return _by_df(student.scores_from_angles, np.arcsinh(ends), self.dfs)

    def log_box(self, rough: bool) -> Floats | float:
        """Return the conditional log-probability of the intervals."""
        if not self.cells.n_intervals:
            return 0.0
        if self.cells.n_intervals == 1 and self.df < np.inf:
            return log_normal_interval(*self.student_side())
        n_nodes = (
            _PAIR_NODES if self.cells.n_intervals == 2 or self.df < 0.9 else _BOX_NODES
        )
        scales, terms = self.scale_rule(_ROUGH_NODES if rough else n_nodes)
        rule = truncated.rough_log_box if rough else truncated.log_box
        for scale, term in zip(scales, terms, strict=True):
            term += rule(*self.scaled_box(scale))
        return logsumexp(terms, axis=0)

    def filled(self, values: Floats) -> Floats:
        """Spread values of shape (n, h) over the columns, with zeros elsewhere."""
        table = np.zeros(self.centre.shape)
        table.put(self.cells.places, values.T)
        return table

    def moments(self, scale: Floats, state: Propagation) -> tuple[Floats, Floats]:
        """Return the latent normal vector's mean at √G = ``scale``, and the curvature."""
        gradient, curvature = state.derivatives()
        shift = np.einsum("nij,nj->ni", self.across, gradient)
        return self.centre * scale + self.filled(shift), curvature

    def scatter(self, weights: Floats) -> Floats:
        """Return Σ weights·E[y·y' | row], for the latent normal vector y."""
        scales, log_shares = self.scale_rule(_ROUGH_NODES)
        states = [Propagation.of(*self.scaled_box(s), ROUGH_SWEEPS) for s in scales]
        if len(states) > 1:
            log_shares += [state.log_probability() for state in states]
        shares = np.exp(log_shares - logsumexp(log_shares, axis=0))
        total, curvature = 0.0, np.zeros(self.box_cov.shape)
        for scale, share, state in zip(scales, shares, states, strict=True):
            mean, own_curvature = self.moments(scale, state)
            total += (mean * (weights * share)) @ mean.T
            curvature += share[:, None, None] * own_curvature
        curvatures = curvature.T[:, :, None] if curvature.size else None
        return (
            total
            + self.cells.scatter(self.covs, curvatures, weights[None], len(mean))[0]
        )

    def draw(self, levels: Floats) -> Floats:
        """Return normal scores, (n, dim), of which the exact columns' are to be ignored."""
        k, dim = self.cells.n_intervals, levels.shape[1]
        factor = np.linalg.cholesky(self.covs[:, :, 0].T).take(self.cells.index, 0)
        spare = np.zeros_like(self.centre[dim:])
        white = np.vstack([levels.T, spare]).take(self.cells.places.T)
        if k == 1 and self.df < np.inf:
            lower, upper = self.student_side()
            level = interval_quantile(lower, upper, white[:, 0])
            white[:, 0] = np.sinh(_by_df(student.angles_from_scores, level, self.dfs))
        elif k:
            scale = np.ones(len(white))
            if self.df < np.inf:
                scale = np.sqrt(self.gamma_quantile(spare_level(white[:, 0])))
            inside = Propagation.of(*self.scaled_box(scale)).draw(white[:, :k])
            inside = inside[:, :, None] / scale[:, None, None]
            white[:, :k] = np.linalg.solve(factor[:, :k, :k], inside)[:, :, 0]
        if self.df < np.inf:
            for j in range(k, white.shape[1]):
                angles = _by_df(student.angles_from_scores, white[:, j], self.dfs + j)
                spread = np.sqrt(1 + (white[:, :j] ** 2).sum(axis=1))
                white[:, j] = spread * np.sinh(angles)
        x = (self.centre + self.filled(np.einsum("nij,nj->ni", factor, white)))[:dim].T
        if self.df == np.inf:
            return x
        angles = student.shifted_arcsinh(x, self.log_unit[:, None])
        return student.scores_from_angles(angles, self.df)


def _gamma_logpdf(x: Floats, shape: Floats, rate: Floats | float) -> Floats:
    """Return the log-density of log X, in a form that keeps its digits at a huge shape."""
    ratio = x * rate / shape
    stirling = special.gammaln(shape) - shape * np.log(shape) + shape
    series = np.log(2 * np.pi / shape) / 2 + 1 / (12 * shape)
    return shape * (np.log(ratio) - (ratio - 1)) - np.where(
        shape > 1e3, series, stirling
    )


def _by_df(
    transform: Callable[[Floats, float], Floats], values: Floats, dfs: Floats | float
) -> Floats:
    """Apply a map of Student's distribution to finite values, each with its own ν."""
    result, finite = values.copy(), np.isfinite(values)
    for df in np.unique(dfs):
        chosen = finite & (dfs == df)
        result[chosen] = transform(values[chosen], float(df))
    return result


def _blocks(law: MatrixLaw, z: Intervals) -> Iterator[_Block]:
    """Yield all rows, in blocks that stay in the cache."""
    masks = np.array([~z.exact_cells.T, z.interval_cells.T])
    n_hidden, n_intervals = masks.sum(axis=1)
    for count in np.unique(n_intervals):
        members = np.flatnonzero(n_intervals == count)
        members = members[n_hidden[members].argsort(kind="stable")]
        size = law.dim + n_hidden[members[-1]] ** 2
        # A box takes many calls of NumPy, which larger blocks repay.
        for part in row_blocks(len(members), size, 2**19 if count else 2**17):
            rows, counts = members[part], n_hidden[members[part]]
            spare = np.arange(counts[0], max(counts[-1], 1))[:, None] >= counts
            padded = np.hstack([masks[..., rows], [spare, np.zeros_like(spare)]])
            (cells,) = HiddenCells.group(*padded)
            # The block's tables hold the rows in the order of their patterns.
            rows, own = rows[cells.rows], np.arange(len(rows))
            cells = replace(cells, rows=own, places=cells.places - cells.rows + own)
            yield _condition(law, z[rows], rows, cells, padded.shape[1])


def _condition(
    law: MatrixLaw, z: Intervals, rows: Integers, cells: HiddenCells, size: int
) -> _Block:
    df, dim, exact = law.degrees_of_freedom, law.dim, z.exact_cells
    x, n_exact, k = np.where(exact, z.lower, 0.0), exact.sum(axis=1), cells.n_intervals
    ends = np.array([end.T.take(cells.places[:k].T) for end in (z.lower, z.upper)])
    if df < np.inf:
        angles = student.angles_from_scores(x, df)
        x, shift = student.scaled_sinh(angles)
        ends = _by_df(student.angles_from_scores, ends, df)

    precision, centre = np.eye(size), np.zeros((size, len(x)))
    precision[:dim, :dim], centre[:dim] = law.whitener.T @ law.whitener, x.T
    means, covs, log_factors = cells.condition(precision, (precision @ centre)[None])
    cells.put(centre[None], means)
    across = covs[:k, :, 0].T.take(cells.index, axis=0)
    distance = ((law.whitener @ centre[:dim]) ** 2).sum(axis=0)
    logpdf = log_factors[0] - len(means) * LOG_SQRT_2PI - law.half_log_det

    if df == np.inf:
        logpdf -= (distance - (x**2).sum(axis=1)) / 2
        log_unit, unit = np.zeros(len(x)), np.ones((len(x), 1))
    else:
        unit = np.sqrt(1 + distance)[:, None]
        log_unit = np.log1p(distance) / 2 + shift
        rises = special.poch((df + np.arange(dim)) / 2, 0.5)
        logpdf += np.append(0.0, np.log(rises / rises[0]).cumsum())[n_exact]
        logpdf += (df + 1) * log_cosh(angles).sum(axis=1) - (df + n_exact) * log_unit
        # A box that would overflow is moved inward, where Student's tail is a power.
        depth = abs(np.clip(0.0, ends[0], ends[1])).max(axis=1, initial=0.0)
        excess = np.maximum(depth - shift - 200.0, 0.0)
        logpdf, log_unit = logpdf - (df + n_exact) * excess, log_unit + excess
        growth = np.exp(np.minimum(abs(ends) - (shift + excess)[:, None], 300.0)) / 2
        finite = np.copysign(growth * np.expm1(-2 * abs(ends)), ends)
        ends = np.where(np.isinf(ends), ends, finite)
    widths, ends = (ends[1] - ends[0]) / unit, (ends - means[:k, 0].T) / unit

    # An interval whose width would be lost in rounding is widened. The density is
    # constant on it, so its probability is in proportion.
    least = _LEAST_WIDTH * np.sqrt(np.einsum("nii->ni", across[:, :k]))
    if df < np.inf:
        nearest = abs(np.clip(0.0, ends[0], ends[1])).max(axis=1, initial=0.0)
        least = np.maximum(least, _LEAST_WIDTH * nearest[:, None])
    upper = np.where(widths < least, ends[0] + least, ends[1])
    log_ratio = log_or_minus_inf(np.minimum(widths, least) / least).sum(axis=1)
    return _Block(
        rows,
        df,
        df + n_exact,
        cells,
        centre / unit.T,
        log_unit,
        covs,
        across,
        ends[0],
        upper,
        logpdf + log_ratio,
    )


def interval_loglik(law: MatrixLaw, z: Intervals, rough: bool = False) -> Floats:
    """Return each row's log-likelihood; if ``rough``, quickly and to about 1e-2."""
    loglik = np.empty(len(z))
    for block in _blocks(law, z):
        loglik[block.rows] = block.logpdf + block.log_box(rough)
    return loglik


def expected_scatter(law: MatrixLaw, z: Intervals, weights: Floats) -> Floats:
    """Return the mean outer product of the latent normal vector, given the rows."""
    own = np.s_[: law.dim, : law.dim]
    total = sum(block.scatter(weights[block.rows])[own] for block in _blocks(law, z))
    return (total + np.transpose(total)) / (2 * weights.sum())


def draw_within(law: MatrixLaw, z: Intervals, levels: Floats) -> Floats:
    """Return one draw a row, given its cells."""
    draws = np.empty(z.shape)
    for block in _blocks(law, z):
        draws[block.rows] = block.draw(levels[block.rows])
    return np.clip(draws, z.lower, z.upper)
