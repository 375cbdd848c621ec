"""The E-step of the pooled model, whose objective docs/mixture-method.md states.

A component is normal in the transformed latent columns, and has independent categories.
Arrays hold a batch of S runs with K components each, so that all starts share every call
of NumPy; there are d latent columns and C categories.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from skcopula._numerics import quadratic
from skcopula._numerics.hidden_normal import Residuals
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._utils.parallel import run_in_threads
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._encoding import Block, Encoded
from skcopula.cluster.mixture._m_step import Moments, Parameters
from skcopula.cluster.mixture._responsibilities import restrict
from skcopula.margins._johnson_fit import NormalFit, best_skew, shape_derivatives
from skcopula.margins._johnson_transform import johnson_su_transform

Batch = TypeVar("Batch")
# Over a block's weighted rows: the sums that the latent columns give, those of their
# variances, and the counts of the categories.
Sums = tuple[Floats, Floats, Floats]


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
            for block in rows.slices:
                at = moved, block
                values[:, *at], log_slopes = johnson_su_transform(rows.y[at], by_kind)
                if rows.is_point is not None:
                    log_slopes *= rows.is_point[at]
                variances[:, *at] *= np.exp(2 * log_slopes)
                log_jacobians[:, block] = log_slopes.sum(axis=1)
        return cls(shapes, values, log_jacobians, variances)


@dataclass(frozen=True, eq=False)
class State:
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
        return type(batch)(
            *(take_runs(getattr(item, f.name), index) for f in fields(item))
        )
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


class _Normals:
    """The latent normal distributions. Complete rows take the quicker matrix products."""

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

    def residuals(self, block: Block) -> Residuals:
        """Condition on a block's cells. Intervals need a batch of one run."""
        means, at, ends, is_wanted = self.means[..., None], block.rows, None, None
        if any(group.n_intervals for group in block.hidden):
            cells, shapes = self.rows.cells[:, at], self.transform.shapes[0]
            both = np.array([cells.lower, cells.upper])
            moves = shapes.any(axis=0)[:, None] & ~cells.exact_cells & np.isfinite(both)
            by_cell = shapes[:, np.nonzero(moves)[1]]
            both[moves] = johnson_su_transform(both[moves], by_cell)[0]
            ends = Intervals(both[0] - means, both[1] - means)
            if (
                self._previous is not None
            ):  # one iteration cannot revive so small a share
                is_wanted = self._previous[0, :, at] > 1e-12
        values = self.transform.values[:, None, :, at] - means
        return Residuals(values, self.precisions, block.hidden, ends, is_wanted)

    def on(self, block: Block) -> tuple[Callable[[], Floats], Callable[[Floats], Sums]]:
        """Return functions for a block's log-kernels, and for its sums given memberships."""
        transform, at = self.transform, block.rows
        if self._coefficients is None:
            residuals = self.residuals(block)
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
        means, whiteners = parameters.means, parameters.whiteners
    normals = _Normals(rows, transform, means, whiteners, previous)
    return normals.moments(
        normals.on(block)[1](memberships[..., block.rows]) for block in rows.blocks
    )


def e_step(
    rows: Encoded,
    transform: Transform,
    parameters: Parameters,
    previous: Floats | None = None,
    n_jobs: int | None = None,
) -> State:
    """Return the responsibilities, their moments and the objective, in one pass.

    A ``previous`` posterior saves the integrals of components that a row is far from.
    """
    whiteners = parameters.whiteners
    normals = _Normals(rows, transform, parameters.means, whiteners, previous)
    curvatures = np.einsum("skjj->skj", normals.precisions) / 2
    of_ridge = curvatures @ parameters.prior.ridge[..., None]
    share = parameters.background_weight[:, None]
    heights = log_or_minus_inf(parameters.weights * (1 - share))
    heights += (np.log(np.einsum("skjj->skj", whiteners)) - LOG_SQRT_2PI).sum(axis=2)
    log_share = log_or_minus_inf(share)
    by_category = parameters.log_probabilities.reshape(heights.size, -1)
    responsibilities = np.empty((*heights.shape, len(rows)))
    posterior = np.empty(responsibilities.shape) if rows.is_exact else None
    # Without noise or a background, the objective's terms are those of the likelihood.
    is_plain = not (of_ridge.any() or share.any() or rows.variances.any())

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
        if not is_plain:
            if posterior is not None:
                posterior[..., at], total = _posterior(
                    logs + of_ridge, np.array(-np.inf)
                )
                loglik = (np.logaddexp(total, log_background) + shared) @ weights
            # The expected log-density of a point that is only known to within its variance.
            logs -= curvatures @ transform.variances[..., at]
        shares, by_row = _posterior(logs, log_background)
        responsibilities[..., at] = shares
        shares *= weights
        objective = (by_row + shared) @ weights
        return sums(shares), objective, objective if is_plain else loglik

    tasks = [partial(of_block, block) for block in rows.blocks]
    results = run_in_threads(tasks, n_jobs, rows.y.size)
    by_block, objectives, logliks = zip(*results, strict=True)
    return State(
        parameters,
        transform,
        responsibilities,
        normals.moments(by_block),
        (sum(objectives) - parameters.penalty) / rows.total,
        np.sum(logliks, axis=0) / rows.total if rows.is_exact else None,
        responsibilities if is_plain and rows.is_exact else posterior,
    )


def whole_column_shapes(rows: Encoded) -> Floats:
    """Return the skews that make each whole column most nearly normal: (1, 2, d)."""
    shapes = np.zeros((1, 2, len(rows.y)))
    variances = np.broadcast_to(rows.variances, rows.y.shape)
    for j in np.flatnonzero(rows.encoding.has_shapes).tolist():
        weights = rows.weights * (1 if rows.is_point is None else rows.is_point[j])
        shapes[0, 0, j] = best_skew(rows.y[j], variances[j], weights)
    return shapes


def derivatives_by_shapes(rows: Encoded, state: State) -> tuple[Floats, Floats]:
    """Return the objective's gradient (S, 2d) and curvature, with the groups held."""
    transform, parameters, moments = state.transform, state.parameters, state.moments
    whiteners, memberships = parameters.whiteners, state.responsibilities * rows.weights
    normals = _Normals(rows, transform, parameters.means, whiteners, state.posterior)
    residuals, pulls = np.empty((2, *transform.values.shape))
    # The sum over the components of precision × residual is one product of matrices.
    side_by_side = normals.precisions.reshape(len(residuals), -1, len(rows.y)).swapaxes(
        1, 2
    )
    for block in rows.blocks:
        weighted = normals.residuals(block).values
        weighted *= memberships[:, :, None, block.rows]
        residuals[..., block.rows] = weighted.sum(axis=1)
        pulls[..., block.rows] = side_by_side @ weighted.reshape(
            len(weighted), -1, weighted.shape[3]
        )
    total = moments.sizes.sum(axis=1)[:, None, None]
    ridge = parameters.prior.ridge[:, None] * np.eye(len(rows.y))
    fit = NormalFit(
        memberships,
        residuals,
        pulls,
        np.einsum("skjj->sjk", normals.precisions) @ memberships * transform.variances,
        np.einsum("sk,skij->sij", moments.sizes, moments.covariances) + total * ridge,
        np.einsum("sk,skij->sij", moments.sizes, parameters.covariances) / total,
    )
    y, values, cells, masks = rows.y, transform.values, rows.cells, None
    if rows.is_point is not None:
        # A censored cell moves with its limit, and has no Jacobian.
        is_censored = (np.isinf(cells.lower) != np.isinf(cells.upper)) & rows.is_exact
        if is_censored.any():
            limits = np.where(np.isinf(cells.lower), cells.upper, cells.lower)
            y = np.where(is_censored, limits, y)
            by_kind = transform.shapes.swapaxes(0, 1)[..., None]
            values = johnson_su_transform(y, by_kind)[0]
        masks = rows.is_point | is_censored, rows.is_point
    return shape_derivatives(y, transform.shapes, values, fit, masks)
