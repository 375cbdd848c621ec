"""The E-step of the pooled model. Array shapes are those of ``_pooled``."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from skcopula._numerics import quadratic
from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._utils.parallel import run_in_threads
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._encoding import Block, Encoded
from skcopula.cluster.mixture._pooled import Moments, Parameters, PooledState, Transform
from skcopula.cluster.mixture._residuals import Residuals
from skcopula.cluster.mixture._rows import restrict

# Over a block's weighted rows: the sums that the latent columns give, those of their
# variances, and the counts of the categories.
Sums = tuple[Floats, Floats, Floats]


class _Normals:
    """The latent normal distributions, for rows with any hidden cells."""

    def __init__(
        self,
        rows: Encoded,
        transform: Transform,
        means: Floats,
        whiteners: Floats,
        previous: Floats | None,
    ) -> None:
        self.rows, self.transform, self.means = rows, transform, means
        self.precisions = whiteners.swapaxes(2, 3) @ whiteners
        self._whiteners, self._previous, self._coefficients = whiteners, previous, None
        n_components, dim = means.shape[1:]
        if rows.is_point is None and 0 < dim <= min(
            6 * n_components, quadratic.MOST_COLUMNS
        ):
            reach = np.einsum("skjj,skj->sk", self.precisions, means**2 + 1)
            if reach.max() < quadratic.MOST_CANCELLATION:
                self._coefficients = quadratic.kernel_coefficients(
                    means, self.precisions
                )

    def on(self, block: Block) -> tuple[Callable[[], Floats], Callable[[Floats], Sums]]:
        """Return functions for a block's log-kernels, and for its sums given memberships."""
        transform, at = self.transform, block.rows
        if self._coefficients is None:
            residuals = Residuals(
                self.rows, block, transform, self.means, self.precisions, self._previous
            )
            logs, latent = (
                partial(residuals.log_kernels, self._whiteners),
                residuals.sums,
            )
        else:
            is_same = (transform.shapes == transform.shapes[0]).all()
            products = quadratic.products_of(
                transform.values[: 1 if is_same else None, :, at]
            )
            logs = partial(_times, self._coefficients, products)
            latent = partial(_times, right=products.swapaxes(1, 2))

        def sums(memberships: Floats) -> Sums:
            flat = memberships.reshape(-1, memberships.shape[2])
            counts = (flat @ block.indicators.T).reshape(*memberships.shape[:2], -1)
            variances = memberships @ transform.variances[..., at].swapaxes(1, 2)
            return latent(memberships), variances, counts

        return logs, sums

    def moments(self, by_block: Iterable[Sums]) -> Moments:
        """Add up the blocks. The sums are about the means, so that few digits cancel."""
        sums, variances, counts = (
            sum(p[1:], p[0]) for p in zip(*by_block, strict=True)
        )
        if self._coefficients is not None:
            sums = quadratic.sums_about(self.means, sums)
        sizes, second = sums[..., 0, 0] + 1e-10, sums[..., 1:, 1:]
        np.einsum("skjj->skj", second)[...] += variances
        shifts = sums[..., 0, 1:] / sizes[..., None]
        covariances = second / sizes[..., None, None]
        covariances -= shifts[..., None] * shifts[..., None, :]
        return Moments(sizes, self.means + shifts, covariances, counts)


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply the runs' matrices, in one call of BLAS if they share the right one."""
    if len(right) > 1:
        return left @ right
    return (left.reshape(-1, left.shape[2]) @ right[0]).reshape(*left.shape[:2], -1)


def _posterior(log_joint: Floats, log_background: Floats) -> tuple[Floats, Floats]:
    """Return the components' shares, in place, and the log of each row's total."""
    peak = np.maximum(log_joint.max(axis=1), log_background)
    log_joint -= peak[:, None]
    shares = np.exp(log_joint, out=log_joint)
    totals = shares.sum(axis=1) + np.exp(log_background - peak)
    shares *= 1 / totals[:, None]
    return shares, peak + np.log(totals)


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
    whiteners: Floats
    if parameters is None:
        seen = np.ones(rows.y.shape) if rows.is_point is None else rows.is_point * 1.0
        values = transform.values * seen
        means = memberships @ values.swapaxes(1, 2) / (memberships @ seen.T + 1e-9)
        variances = (values**2 @ rows.weights) / (seen @ rows.weights) + 1e-9
        whiteners = np.eye(len(seen)) / np.sqrt(variances)[:, None, None]
        whiteners = whiteners.repeat(means.shape[1], axis=1)
    else:
        means = parameters.means
        whiteners = np.linalg.inv(np.linalg.cholesky(parameters.covariances))
    normals = _Normals(rows, transform, means, whiteners, previous)
    return normals.moments(
        normals.on(block)[1](memberships[..., block.rows]) for block in rows.blocks
    )


def expect(
    rows: Encoded,
    transform: Transform,
    parameters: Parameters,
    previous: Floats | None = None,
    n_jobs: int | None = None,
) -> PooledState:
    """Take an E-step. Exact intervals need one run; a ``previous`` posterior saves time."""
    factors = np.linalg.cholesky(parameters.covariances)
    normals = _Normals(
        rows, transform, parameters.means, np.linalg.inv(factors), previous
    )
    curvatures = np.einsum("skjj->skj", normals.precisions) / 2
    of_ridge = curvatures @ parameters.prior.ridge[..., None]
    heights = log_or_minus_inf(
        parameters.weights * (1 - parameters.background_weight[:, None])
    )
    heights -= (np.log(np.einsum("skjj->skj", factors)) + LOG_SQRT_2PI).sum(axis=2)
    log_share = log_or_minus_inf(parameters.background_weight)[:, None]
    by_category = parameters.log_probabilities.reshape(heights.size, -1)
    responsibilities = np.empty((*heights.shape, len(rows)))
    posterior = np.empty(responsibilities.shape) if rows.is_exact else None

    def of_block(block: Block) -> tuple[Sums, Floats, Floats | float]:
        at, weights = block.rows, rows.weights[block.rows]
        log_kernels, sums = normals.on(block)
        logs = log_kernels()
        logs += heights[..., None] - of_ridge
        if by_category.size:
            logs += (by_category @ block.indicators).reshape(logs.shape)
        logs = restrict(logs, rows.known[at])
        # What all components share is taken from the background instead.
        shared = transform.log_jacobians[:, at] + rows.log_offsets[at]
        log_background = log_share - shared
        if rows.log_background is not None:
            log_background += rows.log_background[at]
        loglik: Floats | float = 0.0
        if posterior is not None:
            posterior[..., at], own = _posterior(logs + of_ridge, np.array(-np.inf))
            loglik = (np.logaddexp(own, log_background) + shared) @ weights
        # The expected log-density of a point that is only known to within its variance.
        logs -= curvatures @ transform.variances[..., at]
        shares, by_row = _posterior(logs, log_background)
        responsibilities[..., at] = shares
        shares *= weights
        return sums(shares), (by_row + shared) @ weights, loglik

    tasks = [partial(of_block, block) for block in rows.blocks]
    results = run_in_threads(tasks, n_jobs, rows.y.size)
    by_block, objectives, logliks = zip(*results, strict=True)
    return PooledState(
        parameters,
        transform,
        responsibilities,
        normals.moments(by_block),
        (sum(objectives) - parameters.penalty) / rows.total,
        np.sum(logliks, axis=0) / rows.total if rows.is_exact else None,
        posterior,
    )
