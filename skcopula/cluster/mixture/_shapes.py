"""Newton steps in the Johnson shapes that the components of the pooled model share."""

from __future__ import annotations

import numpy as np

from skcopula._utils.typing import Floats, Mask
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.cluster.mixture._pooled import PooledState
from skcopula.cluster.mixture._residuals import Residuals
from skcopula.margins._johnson_fit import best_skew, newton_step, with_shape_prior
from skcopula.margins._johnson_transform import (
    johnson_su_derivatives,
    johnson_su_transform,
)


def whole_column_shapes(rows: Encoded) -> Floats:
    """Return the skews that make each whole column most nearly normal: (1, 2, d)."""
    shapes = np.zeros((1, 2, len(rows.y)))
    variances = np.broadcast_to(rows.variances, rows.y.shape)
    for j in np.flatnonzero(rows.encoding.has_shapes).tolist():
        weights = rows.weights * (1 if rows.is_point is None else rows.is_point[j])
        shapes[0, 0, j] = best_skew(rows.y[j], variances[j], weights)
    return shapes


def gradient_and_information(
    rows: Encoded, state: PooledState
) -> tuple[Floats, Floats]:
    """Return the objective's gradient (S, 2d), and its Gauss–Newton curvature.

    The curvature allows for the means and one common covariance, which follow the shapes.
    """
    transform, parameters, moments = state.transform, state.parameters, state.moments
    precisions = np.linalg.inv(parameters.covariances)
    memberships = state.responsibilities * rows.weights
    weights, dim = memberships.sum(axis=1)[:, None], len(rows.y)
    pulls, residuals = np.empty((2, *transform.values.shape))
    for block in rows.blocks:
        own = Residuals(
            rows, block, transform, parameters.means, precisions, state.posterior
        ).values
        own *= memberships[:, :, None, block.rows]
        pulls[..., block.rows] = (precisions @ own).sum(axis=1)
        residuals[..., block.rows] = own.sum(axis=1)

    by_kind = transform.shapes.swapaxes(0, 1)[..., None]
    y, cells = rows.y, rows.cells
    is_point = seen = np.ones(y.shape) if rows.is_point is None else rows.is_point * 1.0
    if rows.is_exact and not cells.is_exact:
        # A censored cell moves with its limit, and has no Jacobian.
        is_censored = np.isinf(cells.lower) != np.isinf(cells.upper)
        y = np.where(is_censored, cells.lower, y)
        y = np.where(is_censored & np.isinf(y), cells.upper, y)
        seen = is_point + is_censored
    here = johnson_su_transform(y, by_kind)
    moves, slopes = (
        np.concatenate(pair, axis=1) * np.tile(seen, (2, 1))
        for pair in zip(
            *(johnson_su_derivatives(y, by_kind, *here, which) for which in (0, 1)),
            strict=True,
        )
    )
    slopes *= np.tile(is_point, (2, 1))
    blur = np.einsum("skjj->sjk", precisions) @ memberships * transform.variances
    terms = slopes * np.tile(weights - blur, (1, 2, 1)) - moves * np.tile(
        pulls, (1, 2, 1)
    )

    seen = np.tile(seen, (2, 1))
    centres = (
        moves @ memberships.swapaxes(1, 2) / (seen @ memberships.swapaxes(1, 2) + 1e-9)
    )
    moves = (moves - centres @ memberships / (weights + 1e-300)) * seen
    across = moves @ residuals.swapaxes(1, 2)
    total = moments.sizes.sum(axis=1)[:, None, None]
    within = np.einsum("sk,skij->sij", moments.sizes, moments.covariances)
    within += total * parameters.prior.ridge[:, None] * np.eye(dim)
    unexplained = (moves * weights) @ moves.swapaxes(1, 2)
    unexplained -= across @ np.linalg.solve(within, across.swapaxes(1, 2))
    mean_precision = np.linalg.inv(
        np.einsum("sk,skij->sij", moments.sizes, parameters.covariances) / total
    )
    sums = (slopes * weights).sum(axis=2)
    of_slopes = (slopes * weights) @ slopes.swapaxes(1, 2)
    of_slopes -= sums[:, :, None] * sums[:, None] / total
    information = np.tile(mean_precision, (1, 2, 2)) * unexplained
    information += of_slopes * np.tile(np.eye(dim), (2, 2))
    return with_shape_prior(transform.shapes, terms.sum(axis=2), information)


def shape_step(rows: Encoded, state: PooledState, free: Mask) -> Floats:
    """Return each run's Newton step in the ``free`` shapes (2, d)."""
    derivatives = gradient_and_information(rows, state)
    runs = zip(state.transform.shapes, *derivatives, strict=True)
    return np.array([newton_step(own, free, *both) for own, *both in runs])
