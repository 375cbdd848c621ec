"""The pooled model, and its E-step.

A component is normal in the transformed latent columns, and has independent categories.
That makes it a Gaussian copula with Johnson and discrete margins. Arrays hold a batch of
S runs with K components each, so that all starts share every call of NumPy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._utils.typing import Floats, Mask
from skcopula.cluster.mixture._encoding import Block, Encoded
from skcopula.cluster.mixture._rows import restrict
from skcopula.margins._johnson_transform import johnson_su_transform

Batch = TypeVar("Batch")
# A row's intervals are not integrated for a component with less than this share of it.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Transform:
    """The Johnson shapes (S, 2, d), and the points under them: (S, d, n_rows)."""

    shapes: Floats
    values: Floats
    log_jacobians: Floats
    variances: Floats

    @classmethod
    def of(cls, rows: Encoded, shapes: Floats) -> Transform:
        """Transform the latent block by each run's shapes."""
        size = len(shapes), *rows.y.shape
        values, variances = np.empty(size), np.empty(size)
        values[:], variances[:] = rows.y, rows.variances
        log_jacobians = np.zeros((len(shapes), len(rows)))
        if len(moved := np.flatnonzero(shapes.any(axis=(0, 1)))):
            by_kind = shapes[:, :, moved, None].swapaxes(0, 1)
            for block in rows.blocks:
                at = moved, block.rows
                values[:, *at], log_slopes = johnson_su_transform(rows.y[at], by_kind)
                if rows.is_point is not None:
                    log_slopes *= rows.is_point[at]
                variances[:, *at] *= np.exp(2 * log_slopes)
                log_jacobians[:, block.rows] = log_slopes.sum(axis=1)
        return cls(shapes, values, log_jacobians, variances)


@dataclass(frozen=True, eq=False)
class Prior:
    """How strongly the components are drawn toward each other."""

    # The weight of the common covariance, in rows, and whether that is diagonal: (S,).
    covariance_rows: Floats
    is_diagonal: Mask
    # The weight of each categorical column's overall shares, in rows: (S, n_categorical).
    category_rows: Floats
    # The variance that is added to each latent column: (S, d).
    ridge: Floats


@dataclass(frozen=True, eq=False)
class Parameters:
    """The result of an M-step."""

    weights: Floats
    background_weight: Floats
    means: Floats
    covariances: Floats
    common_covariance: Floats
    # Of shape (S, K, n_categories).
    log_probabilities: Floats
    prior: Prior
    penalty: Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """Each component's expected size, mean, covariance and counts of the categories."""

    sizes: Floats
    means: Floats
    covariances: Floats
    counts: Floats


@dataclass(frozen=True, eq=False)
class PooledState:
    """The result of an E-step. What a row's responsibilities lack is the background's."""

    parameters: Parameters
    transform: Transform
    responsibilities: Floats
    moments: Moments
    objective: Floats
    # Only if the rows are exact: the log-likelihood, and the probability of each
    # component that ``predict_proba`` gives.
    loglik: Floats | None = None
    posterior: Floats | None = None


def take_runs(batch: Batch, index: Any) -> Batch:
    """Return some runs of a batch."""
    item: Any = batch
    if is_dataclass(item):
        parts = (take_runs(getattr(item, f.name), index) for f in fields(item))
        return type(batch)(*parts)
    taken: Any = item if item is None else item[index]
    return taken


def join_runs(batches: Sequence[Batch]) -> Batch:
    """Return the runs of several batches as one."""
    first: Any = batches[0]
    if len(batches) == 1 or first is None:
        return batches[0]
    if is_dataclass(first):
        parts = (
            join_runs([getattr(b, f.name) for b in batches]) for f in fields(first)
        )
        return type(batches[0])(*parts)
    joined: Any = np.concatenate(list(map(np.asarray, batches)))
    return joined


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
        self.log_factors = np.zeros((n_runs, n_components, n_rows))
        self._hidden, self._covs = block.hidden, []
        if rows.is_point is None:
            return
        self.values *= rows.is_point[:, block.rows]
        flat, logs = (
            self.values.reshape(-1, dim, n_rows),
            self.log_factors.reshape(-1, n_rows),
        )
        precisions = precisions.reshape(-1, dim, dim)
        products = precisions @ flat
        self.filled = (
            flat.copy().reshape(self.values.shape) if rows.is_exact else self.values
        )
        for group in block.hidden:
            at = group.patterns[group.index], group.rows[:, None]
            centres, covs, logs[:, group.rows] = group.condition(precisions, products)
            self.filled.reshape(flat.shape)[:, *at] = centres
            if group.n_intervals:
                assert previous is not None
                box = _box(rows, block, transform, means[0], at, group.n_intervals)
                is_wanted = previous[0][:, block.rows][:, group.rows] > _NEGLIGIBLE
                covs, log_boxes = group.truncate(centres, covs, box, is_wanted)
                logs[:, group.rows] += log_boxes
            flat[:, *at] = centres
            self._covs.append(covs)

    @property
    def at_centres(self) -> Floats:
        """The residuals with hidden cells at their means given the exact cells alone."""
        return getattr(self, "filled", self.values)

    def sums(self, memberships: Floats) -> tuple[Floats, Floats]:
        """Return the weighted sums of the residuals, and of their expected products."""
        weighted = self.values * memberships[:, :, None]
        products = weighted @ self.values.swapaxes(2, 3)
        flat = memberships.reshape(-1, memberships.shape[2])
        for group, covs in zip(self._hidden, self._covs, strict=True):
            scatter = group.scatter(covs, flat, products.shape[2])
            products += scatter.reshape(products.shape)
        return weighted.sum(axis=3), products


def _box(
    rows: Encoded, block: Block, transform: Transform, means: Floats, at: Any, k: int
) -> Intervals:
    """Return the transformed ends of some intervals, less each component's mean."""
    columns, ends = at[0][:, :k], []
    for end in (rows.cells.lower, rows.cells.upper):
        own = end[:, block.rows][columns, at[1]]
        finite = np.isfinite(own)
        own[finite] = johnson_su_transform(
            own[finite], transform.shapes[0][:, columns[finite]]
        )[0]
        ends.append(own - means[:, columns])
    return Intervals(*ends)


def _posterior(log_joint: Floats, log_background: Floats) -> tuple[Floats, Floats]:
    peak = np.maximum(log_joint.max(axis=1), log_background)
    shares = log_joint - peak[:, None]
    totals = np.exp(shares, out=shares).sum(axis=1) + np.exp(log_background - peak)
    shares /= totals[:, None]
    return shares, peak + np.log(totals)


class _Sums:
    """Collects the moments, about the present means so that no digits cancel."""

    def __init__(self, means: Floats, n_categories: int) -> None:
        self._origins, self._sizes = means, np.full(means.shape[:2], 1e-10)
        self._first = np.zeros(means.shape)
        self._second = np.zeros((*means.shape, means.shape[2]))
        self._counts = np.zeros((*means.shape[:2], n_categories))

    def add(
        self, block: Block, residuals: Residuals, variances: Floats, memberships: Floats
    ) -> None:
        first, second = residuals.sums(memberships)
        np.einsum("skjj->skj", second)[...] += memberships @ variances.swapaxes(1, 2)
        self._sizes += memberships.sum(axis=2)
        self._first += first
        self._second += second
        if self._counts.size:
            flat = memberships.reshape(-1, memberships.shape[2])
            self._counts += (flat @ block.indicators.T).reshape(self._counts.shape)

    def moments(self) -> Moments:
        shifts = self._first / self._sizes[..., None]
        covariances = self._second / self._sizes[..., None, None]
        covariances -= shifts[..., None] * shifts[..., None, :]
        return Moments(self._sizes, self._origins + shifts, covariances, self._counts)


def moments_of(
    rows: Encoded,
    transform: Transform,
    responsibilities: Floats,
    parameters: Parameters | None = None,
    previous: Floats | None = None,
) -> Moments:
    """Return the moments of given groups.

    Hidden cells are filled by the parameters, or without those by each group's mean.
    """
    memberships = responsibilities * rows.weights
    if parameters is None:
        seen = np.ones(rows.y.shape) if rows.is_point is None else rows.is_point * 1.0
        values = transform.values * seen
        means = memberships @ values.swapaxes(1, 2) / (memberships @ seen.T + 1e-9)
        variances = (values**2 @ rows.weights) / (seen @ rows.weights) + 1e-9
        precisions = np.eye(len(seen)) / variances[:, None, None]
        precisions = precisions.repeat(means.shape[1], axis=1)
    else:
        means, precisions = parameters.means, np.linalg.inv(parameters.covariances)
    sums = _Sums(means, len(rows.encoding.shares))
    for block in rows.blocks:
        residuals = Residuals(rows, block, transform, means, precisions, previous)
        variances = transform.variances[..., block.rows]
        sums.add(block, residuals, variances, memberships[..., block.rows])
    return sums.moments()


def expect(
    rows: Encoded,
    transform: Transform,
    parameters: Parameters,
    previous: Floats | None = None,
) -> PooledState:
    """Take an E-step. Exact intervals need the ``previous`` posterior, and a single run."""
    means, factors = parameters.means, np.linalg.cholesky(parameters.covariances)
    whiteners = np.linalg.inv(factors)
    precisions = whiteners.swapaxes(2, 3) @ whiteners
    curvatures = np.einsum("skjj->skj", precisions)
    heights = log_or_minus_inf(
        parameters.weights * (1 - parameters.background_weight[:, None])
    )
    heights -= (np.log(np.einsum("skjj->skj", factors)) + LOG_SQRT_2PI).sum(axis=2)
    log_share = log_or_minus_inf(parameters.background_weight)[:, None]
    by_category = parameters.log_probabilities.reshape(heights.size, -1)

    sums = _Sums(means, by_category.shape[1])
    responsibilities = np.empty((*heights.shape, len(rows)))
    posterior = np.empty(responsibilities.shape) if rows.is_exact else None
    objective, loglik = -parameters.penalty, np.zeros(len(means))
    for block in rows.blocks:
        at, weights = block.rows, rows.weights[block.rows]
        residuals = Residuals(rows, block, transform, means, precisions, previous)
        white = whiteners @ residuals.at_centres
        logs = residuals.log_factors - 0.5 * np.einsum("skjn,skjn->skn", white, white)
        logs += heights[..., None]
        logs += (transform.log_jacobians[:, at] + rows.log_offsets[at])[:, None]
        if by_category.size:
            logs += (by_category @ block.indicators).reshape(logs.shape)
        logs = restrict(logs, rows.known[at])
        log_background = log_share
        if rows.log_background is not None:
            log_background = log_share + rows.log_background[at]
        if posterior is not None:
            peak = logs.max(axis=1)
            shares = np.exp(logs - peak[:, None])
            totals = shares.sum(axis=1)
            posterior[..., at] = shares / totals[:, None]
            loglik += np.logaddexp(peak + np.log(totals), log_background) @ weights
        # The expected log-density of a point that is only known to within its variance.
        variances = transform.variances[..., at] + parameters.prior.ridge[..., None]
        logs -= 0.5 * curvatures @ variances
        responsibilities[..., at], by_row = _posterior(logs, log_background)
        objective = objective + by_row @ weights
        memberships = responsibilities[..., at] * weights
        sums.add(block, residuals, transform.variances[..., at], memberships)
    return PooledState(
        parameters,
        transform,
        responsibilities,
        sums.moments(),
        objective / rows.total,
        loglik / rows.total if rows.is_exact else None,
        posterior,
    )
