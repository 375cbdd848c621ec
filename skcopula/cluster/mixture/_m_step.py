"""The M-step of the pooled model, whose priors draw the components together.

docs/mixture-method.md states the objective. Array shapes are those of ``_e_step``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcopula._numerics.correlation import whiteners_of
from skcopula._utils.typing import Floats, Mask
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._constants import Penalties
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.margins._johnson_fit import shape_penalty


@dataclass(frozen=True, eq=False)
class Moments:
    """The sufficient statistics: each component's size, mean, covariance and counts."""

    sizes: Floats
    means: Floats
    covariances: Floats
    counts: Floats

    def plus(self, other: Moments, factor: float, other_factor: float) -> Moments:
        """Return the moments of two sets of rows, whose weights are multiplied by factors."""
        sizes = factor * self.sizes + other_factor * other.sizes
        share: Floats = (other_factor * other.sizes / sizes)[..., None]
        shift, change = other.means - self.means, other.covariances - self.covariances
        change += ((1 - share) * shift)[..., None] * shift[..., None, :]
        return Moments(
            sizes,
            self.means + share * shift,
            self.covariances + share[..., None] * change,
            factor * self.counts + other_factor * other.counts,
        )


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
    # The inverses of the covariances' Cholesky factors.
    whiteners: Floats
    common_covariance: Floats
    # Of shape (S, K, n_categories).
    log_probabilities: Floats
    prior: Prior
    penalty: Floats


def background_weight(rows: Encoded, sizes: Floats, penalties: Penalties) -> Floats:
    """Return the share of the rows that the components do not hold, within limits."""
    # EM could never raise a weight of zero.
    rest = np.clip(1 - sizes.sum(axis=-1) / rows.total, 1e-4, penalties.most_background)
    return rest * (rows.log_background is not None)


def _pool(moments: Moments) -> Floats:
    shares = moments.sizes / moments.sizes.sum(axis=1, keepdims=True)
    return np.einsum("sk,skij->sij", shares, moments.covariances)


def _diagonal_where(matrices: Floats, is_diagonal: Mask) -> Floats:
    if not is_diagonal.any():
        return matrices
    return matrices * (
        np.eye(matrices.shape[1], dtype=bool) | ~is_diagonal[:, None, None]
    )


def _covariance_cost(
    rows: Encoded,
    n_components: int,
    prior_rows: Floats,
    is_diagonal: Any,
    factor: float,
) -> Floats:
    """Return the Laplace approximation to what integrating out the covariances costs."""
    dim, mean_size = len(rows.encoding.latent), rows.total / n_components
    n_entries = dim * (dim + 1) / 2
    separate = factor * n_components * n_entries / 2 * np.log1p(mean_size / prior_rows)
    return separate + np.where(is_diagonal, dim, n_entries)


def category_fit(
    rows: Encoded, counts: Floats, prior_rows: Floats
) -> tuple[Floats, Floats]:
    """Return log-probabilities like ``counts`` (..., K, C), and each column's penalty."""
    encoding, n_components = rows.encoding, counts.shape[-2]
    added = prior_rows[..., None, encoding.owners] * encoding.shares
    totals = encoding.by_column(counts) + prior_rows[..., None, :]
    logs = np.log((counts + added) / totals[..., encoding.owners])
    divergence = (added * (np.log(encoding.shares) - logs)).sum(axis=-2)
    n_free = (n_components - 1) * (np.bincount(encoding.owners) - 1)
    cost = n_free / 4 * np.log1p(rows.total / n_components / prior_rows)
    return logs, encoding.by_column(divergence) + cost


def choose_prior(rows: Encoded, moments: Moments, penalties: Penalties) -> Prior:
    """Return the weights of the priors that maximise the objective (empirical Bayes)."""
    sizes, encoding, pooled = moments.sizes, rows.encoding, _pool(moments)
    dim, shares = len(encoding.latent), penalties.ridge
    floors = [encoding.columns[j].description.noise_share for j in encoding.latent]
    ridge = np.einsum("sjj->sj", pooled) * (shares or np.array(floors)) + 1e-30
    added = ridge[:, None] * np.eye(dim)
    separate, pooled = moments.covariances + added[:, None], pooled + added

    grid = np.array(constants.COVARIANCE_ROWS)
    totals, values = sizes[:, None] + grid[:, None], []
    for is_diagonal, target in [(True, pooled * np.eye(dim)), (False, pooled)]:
        whitener = whiteners_of(target)[:, None]
        spectra = np.linalg.eigvalsh(whitener @ separate @ whitener.swapaxes(2, 3))
        shrunk = (sizes[..., None] * np.maximum(spectra, 0))[:, None] + grid[
            :, None, None
        ]
        log_dets = np.log(shrunk / totals[..., None]).sum(axis=3)
        common = -sizes.sum(axis=1) * np.log(whitener.diagonal(0, 2, 3)).sum(
            axis=(1, 2)
        )
        value = -0.5 * (totals * log_dets).sum(axis=2) - common[:, None]
        values.append(
            value
            - _covariance_cost(
                rows, len(sizes.T), grid, is_diagonal, penalties.covariance_cost
            )
        )
    kind, position = np.divmod(np.hstack(values).argmax(axis=1), len(grid))

    category_rows = np.zeros((len(sizes), 0))
    if encoding.categorical:
        choices = np.array(penalties.category_rows)
        options = np.outer(choices, np.ones(len(encoding.categorical)))
        counts = moments.counts[:, None]
        logs, costs = category_fit(rows, counts, options)
        gains = encoding.by_column((counts * logs).sum(axis=2)) - costs
        category_rows = choices[gains.argmax(axis=1)]
    return Prior(grid[position], kind == 0, category_rows, ridge)


def _covariances(
    moments: Moments, prior: Prior, last_common: Floats | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the covariances and their whiteners, the common one, and their divergence."""
    dim, sizes = moments.means.shape[2], moments.sizes[..., None, None]
    added, weight = prior.ridge[:, None] * np.eye(dim), prior.covariance_rows
    prior_rows = weight[:, None, None, None]
    of_rows = sizes * (moments.covariances + added[:, None]) / (sizes + prior_rows)
    share = prior_rows / (sizes + prior_rows)

    def profile(common: Floats) -> Floats:
        """Return twice the objective, with the other covariances at their optima."""
        log_dets = np.linalg.slogdet(of_rows + share * common[:, None])[1]
        of_common = weight * len(log_dets.T) * np.linalg.slogdet(common)[1]
        return of_common - ((moments.sizes + weight[:, None]) * log_dets).sum(axis=1)

    # At the optimum, the common covariance is the harmonic mean of the others. The pooled
    # one is near that if the prior is strong, and the iteration is quick if it is weak.
    common = _diagonal_where(_pool(moments) + added, prior.is_diagonal)
    if last_common is not None:  # every iteration gains, so this start rules out a loss
        is_better = profile(last_common) > profile(common)
        common = np.where(is_better[:, None, None], last_common, common)
    whiteners = whiteners_of(of_rows + share * common[:, None]).reshape(
        len(common), sizes.shape[1] * dim, dim
    )
    mean_precision = whiteners.swapaxes(1, 2) @ whiteners / sizes.shape[1]
    inverse = whiteners_of(_diagonal_where(mean_precision, prior.is_diagonal))
    common = inverse.swapaxes(1, 2) @ inverse
    covariances = of_rows + share * common[:, None]
    whiteners = whiteners_of(covariances)
    traces = ((whiteners @ inverse.swapaxes(1, 2)[:, None]) ** 2).sum(axis=(1, 2, 3))
    ratios = whiteners.diagonal(0, 2, 3) * inverse.diagonal(0, 1, 2)[:, None]
    divergence = (traces - sizes.shape[1] * dim) / 2 - np.log(ratios).sum(axis=(1, 2))
    return covariances, whiteners, common, divergence


def m_step(
    rows: Encoded,
    moments: Moments,
    shapes: Floats,
    penalties: Penalties,
    last: Parameters | None = None,
) -> Parameters:
    """Return the parameters that the moments give, under the last prior or the best one."""
    prior = last.prior if last else choose_prior(rows, moments, penalties)
    weights = moments.sizes / moments.sizes.sum(axis=1, keepdims=True)
    stray = background_weight(rows, moments.sizes, penalties)
    last_common = last.common_covariance if last and rows.is_exact else None
    covariances, whiteners, common, divergence = _covariances(
        moments, prior, last_common
    )
    penalty = prior.covariance_rows * divergence + shape_penalty(shapes)
    penalty += _covariance_cost(
        rows,
        len(weights.T),
        prior.covariance_rows,
        prior.is_diagonal,
        penalties.covariance_cost,
    )
    logs = moments.counts
    if rows.encoding.categorical:
        logs, costs = category_fit(rows, moments.counts, prior.category_rows)
        penalty += costs.sum(axis=1)
    return Parameters(
        weights,
        stray,
        moments.means,
        covariances,
        whiteners,
        common,
        logs,
        prior,
        penalty,
    )


def maximum_likelihood(moments: Moments) -> Parameters:
    """Do as :func:`m_step` for one run of latent columns, without any prior."""
    zero, covariances = np.zeros(1), moments.covariances
    prior = Prior(zero, zero > 0, np.zeros((1, 0)), 0 * moments.means[:, 0])
    weights = moments.sizes / moments.sizes.sum()
    return Parameters(
        weights,
        zero,
        moments.means,
        covariances,
        whiteners_of(covariances),
        _pool(moments),
        moments.counts,
        prior,
        zero,
    )


def count_parameters(rows: Encoded, sizes: Floats, prior: Prior) -> float:
    """Return the effective number of parameters in one run's components, without shapes.

    A component's covariance and shares count by the weight that its own rows get.
    """
    encoding, dim = rows.encoding, len(rows.encoding.latent)
    weights, n_entries = sizes / (sizes + prior.covariance_rows), dim * (dim + 1) / 2
    count = len(sizes) * dim + weights.sum() * n_entries
    count += (1 - weights.mean()) * (dim if prior.is_diagonal else n_entries)
    weights = (sizes[:, None] / (sizes[:, None] + prior.category_rows)).mean(axis=0)
    count += (len(sizes) - 1) * weights @ (np.bincount(encoding.owners) - 1)
    return float(count + sum(column.n_parameters for column in encoding.columns))
