"""The arrays of the pooled model.

A component is normal in the transformed latent columns, and has independent categories.
That makes it a Gaussian copula with Johnson and discrete margins. Arrays hold a batch of
S runs with K components each, so that all starts share every call of NumPy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from skcopula._utils.typing import Floats, Mask
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.margins._johnson_transform import johnson_su_transform

Batch = TypeVar("Batch")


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
