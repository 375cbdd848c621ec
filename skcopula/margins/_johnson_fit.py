"""Fits the Johnson SU shapes under which weighted rows are most nearly normal.

The mean and covariance have closed forms for given shapes, so they are profiled out and
only the two shapes of each column are searched. ``shapes`` is (2, n_columns).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcopula._utils.typing import Floats, Mask
from skcopula.margins._johnson_table import TransformedTable
from skcopula.margins._johnson_transform import (
    johnson_su_derivatives,
    johnson_su_transform,
)

# Each shape s has the log-prior −½·10·log(1 + s²), which stabilises small samples.
_PRIOR_STRENGTH = 10.0
_SKEWS = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0])


def shape_penalty(shapes: Floats) -> Floats:
    """Return minus the log-prior, summed over the last two axes."""
    return 0.5 * _PRIOR_STRENGTH * np.log1p(shapes**2).sum(axis=(-2, -1))


def best_skew(
    y: Floats,
    variances: Floats | float,
    weights: Floats,
    predictors: Floats | None = None,
    penalty: float = 0.0,
) -> float:
    """Return the skew on a grid that makes a column, or its residuals, most nearly normal.

    ``variances`` are those of its cells' rounding. A skew must gain ``penalty`` nats.
    """
    grid = np.zeros((2 * len(_SKEWS) + 1, 2, 1))
    grid[1:, 0, 0] = np.r_[_SKEWS, -_SKEWS]
    values, log_slopes = johnson_su_transform(y, grid.swapaxes(0, 1))
    shares = weights / max(weights.sum(), 1e-300)
    if predictors is None:
        values -= (values @ shares)[:, None]
    else:
        weighted = predictors.T * shares
        gram = weighted @ predictors + 1e-9 * np.eye(len(weighted))
        values -= np.linalg.solve(gram, weighted @ values.T).T @ predictors.T
    spread = (values**2 + variances * np.exp(2 * log_slopes)) @ shares + 1e-300
    loglik = log_slopes @ weights - weights.sum() / 2 * np.log(spread)
    loglik[1:] -= penalty
    return float(grid[(loglik - shape_penalty(grid)).argmax(), 0, 0])


@dataclass(frozen=True, eq=False)
class NormalFit:
    """What the shapes' derivatives need of K normal distributions of T(y), with n rows.

    Every array may have one more leading axis, for several fits at once.
    """

    # Each row's weight in each distribution: (K, n).
    memberships: Floats
    # Weighted sums over the distributions, each (d, n): of the residuals, of those times
    # the precision, and of the rounding variances times the precision's diagonal.
    residuals: Floats
    pulls: Floats
    noise: Floats
    # The weighted sum of the residuals' squares, and the mean covariance: (d, d).
    scatter: Floats
    covariance: Floats


def shape_derivatives(
    y: Floats,
    shapes: Floats,
    values: Floats,
    fit: NormalFit,
    masks: tuple[Mask, Mask] | None = None,
) -> tuple[Floats, Floats]:
    """Return the log-posterior's gradient (..., 2d), and its Gauss–Newton curvature.

    The curvature allows for the means and one common covariance, which follow the shapes.
    ``values`` are the transformed ``y`` (d, n). ``masks`` flag the cells that are not
    missing, and those that are exact.
    """

    def twice(array: Any) -> Floats:
        return np.concatenate([array, array], axis=-2)

    by_kind, members = np.moveaxis(shapes, -2, 0)[..., None], fit.memberships
    moves, slopes = (
        np.concatenate(pair, axis=-2)
        for pair in johnson_su_derivatives(y, by_kind, values)
    )
    weights, seen = members.sum(axis=-2, keepdims=True), np.ones((1, y.shape[-1]))
    if masks:
        seen = twice(masks[0])
        moves, slopes = moves * seen, slopes * twice(masks[1])
    gradient = (slopes * twice(weights - fit.noise) - moves * twice(fit.pulls)).sum(-1)

    centres = (
        moves @ members.swapaxes(-1, -2) / (seen @ members.swapaxes(-1, -2) + 1e-9)
    )
    moves -= centres @ (members / (weights + 1e-300))
    if masks:
        moves *= seen
    across = moves @ fit.residuals.swapaxes(-1, -2)
    unexplained = (moves * weights) @ moves.swapaxes(-1, -2)
    unexplained -= across @ np.linalg.solve(fit.scatter, across.swapaxes(-1, -2))
    sums = (weighted := slopes * weights).sum(axis=-1, keepdims=True)
    of_slopes = weighted @ slopes.swapaxes(-1, -2)
    of_slopes -= sums * sums.swapaxes(-1, -2) / weights.sum(axis=-1, keepdims=True)
    information = np.tile(np.linalg.inv(fit.covariance), (2, 2)) * unexplained
    information += of_slopes * np.tile(np.eye(y.shape[-2]), (2, 2))

    flat = shapes.reshape(gradient.shape)
    of_prior = _PRIOR_STRENGTH / (1 + flat**2)
    information += of_prior[..., None] * np.eye(flat.shape[-1])
    return gradient - of_prior * flat, information


def newton_step(
    shapes: Floats, free: Mask, gradient: Floats, information: Floats
) -> Floats:
    """Return a step that keeps tail weights non-negative, within a trust region."""
    flat = shapes.ravel()
    is_tail_weight = np.arange(len(flat)) >= len(flat) // 2
    moving = free.ravel() & (~is_tail_weight | (flat > 0) | (gradient > 0))
    step = np.zeros(len(flat))
    while moving.any():
        step[moving] = 0.0
        remaining = (gradient - information @ step)[moving]
        step[moving] = np.linalg.solve(information[moving][:, moving], remaining)
        crossing = moving & is_tail_weight & (flat + step < 0)
        if not crossing.any():
            break
        step[crossing] = -flat[crossing]
        moving &= ~crossing
    return (step / max(1.0, (abs(step) / (0.5 + abs(flat))).max())).reshape(2, -1)


def prune_shapes(
    shapes: Floats, information: Floats, penalty: float
) -> tuple[Floats, Mask]:
    """Drop the shapes that gain less than ``penalty`` nats; also flag those that stay.

    This is backward elimination, on the quadratic approximation of the likelihood.
    """
    kept, flat = shapes.ravel() != 0, shapes.flatten()
    index = np.flatnonzero(kept)
    covariance = np.linalg.inv(information[np.ix_(index, index)])
    while len(index):
        losses = 0.5 * flat[index] ** 2 / np.diag(covariance)
        weakest = losses.argmin()
        if losses[weakest] >= penalty:
            break
        slopes = covariance[weakest] / covariance[weakest, weakest]
        flat[index] -= slopes * flat[index[weakest]]
        kept[index[weakest]] = False
        # The covariance of the others, given that this one is zero.
        stays = kept[index]
        covariance = (covariance - np.outer(slopes, covariance[weakest]))[stays][
            :, stays
        ]
        index = index[stays]
    free = kept.reshape(2, -1)
    pruned = flat.reshape(2, -1) * free
    pruned[1] = np.maximum(pruned[1], 0.0)
    return pruned, free


@dataclass(frozen=True, eq=False)
class ShapeProblem:
    """The likelihood of the shapes, with the columns independent or jointly normal."""

    weights: Floats
    is_joint: bool = False

    def _structured(self, covariance: Floats) -> Floats:
        return covariance if self.is_joint else np.diag(np.diag(covariance))

    def value(self, transformed: TransformedTable) -> float:
        """Return the profile log-likelihood plus the log-prior, up to a constant."""
        covariance = self._structured(transformed.moments(self.weights)[1])
        spread = self.weights.sum() / 2 * np.linalg.slogdet(covariance)[1]
        jacobian = self.weights @ transformed.log_jacobians
        return float(jacobian - spread - shape_penalty(transformed.shapes))

    def gradient_and_information(
        self, transformed: TransformedTable
    ) -> tuple[Floats, Floats]:
        """Return the gradient of :meth:`value` and its Gauss–Newton curvature."""
        y, shapes, weights = transformed.table.y, transformed.shapes, self.weights
        mean, covariance = transformed.moments(weights)
        residuals, dim = (transformed.values - mean[:, None]) * weights, len(y)
        precision = np.linalg.inv(self._structured(covariance))
        noise = np.diag(precision)[:, None] * transformed.noise * weights
        parts = [y, transformed.values, residuals, precision @ residuals, noise]
        if not self.is_joint:  # each column is then a fit of its own
            parts, shapes = [part[:, None] for part in parts], shapes.T[..., None]
            covariance = np.diag(covariance)[:, None, None]
        y, values, residuals, pulls, noise = parts
        fit = NormalFit(
            weights[None],
            residuals,
            pulls,
            noise,
            weights.sum() * covariance,
            covariance,
        )
        gradient, information = shape_derivatives(y, shapes, values, fit)
        if self.is_joint:
            return gradient, information
        blocks = np.einsum("jab,jk->ajbk", information, np.eye(dim))
        return gradient.T.ravel(), blocks.reshape(2 * dim, 2 * dim)

    def improve(
        self,
        transformed: TransformedTable,
        free: Mask,
        n_steps: int,
        tolerance: float = 0.01,
    ) -> TransformedTable:
        """Take Newton steps in the ``free`` shapes, until one gains too few nats."""
        value = self.value(transformed)
        for _ in range(n_steps if free.any() else 0):
            shapes = transformed.shapes
            step = newton_step(
                shapes, free, *self.gradient_and_information(transformed)
            )
            before = value
            for length in (1.0, 0.3, 0.05):
                moved = shapes + length * step
                moved[1] = np.maximum(moved[1], 0.0)
                trial = TransformedTable(transformed.table, moved)
                if (trial_value := self.value(trial)) > value:
                    transformed, value = trial, trial_value
                    break
            if value - before < tolerance:
                break
        return transformed

    def select(
        self, transformed: TransformedTable, penalty: float, n_steps: int = 30
    ) -> TransformedTable:
        """Fit all shapes, then set to zero those that gain less than ``penalty`` nats."""
        full = self.improve(
            transformed, np.ones(transformed.shapes.shape, dtype=bool), n_steps
        )
        information = self.gradient_and_information(full)[1]
        shapes, free = prune_shapes(full.shapes, information, penalty)
        pruned = self.improve(TransformedTable(full.table, shapes), free, n_steps)
        return max(
            (pruned, full),
            key=lambda fit: self.value(fit) - penalty * np.count_nonzero(fit.shapes),
        )
