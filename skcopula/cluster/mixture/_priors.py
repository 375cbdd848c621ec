"""The M-step of the pooled model, whose penalties draw the components together.

docs/mixture-method.md states the objective. Array shapes are those of ``_pooled``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcopula._utils.typing import Floats, Mask
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.cluster.mixture._pooled import Moments, Parameters, Prior
from skcopula.margins._johnson_fit import shape_penalty

# The weights of the common covariance, in rows, among which the objective chooses.
_COVARIANCE_ROWS = 2.0 ** np.r_[-2:14, 16, 20]
_LEAST_BACKGROUND = 1e-4


@dataclass(frozen=True)
class Regularization:
    """The constants of the penalties."""

    # This share of each column's pooled variance is added to every covariance, so that
    # columns which nearly determine each other do not dictate the clusters. None takes
    # the share from each column's description.
    ridge: float | None
    # This share of the rows is added to the size of every component.
    size: float
    most_background: float
    # The factor on the cost of the covariances. Above 1, a small cluster gains less by
    # adopting the unusual rows of another.
    covariance_cost: float
    # The weights that each categorical column's overall shares may have, in rows.
    category_rows: tuple[float, ...]

    def background_weight(self, rows: Encoded, sizes: Floats) -> Floats:
        """Return the share of the rows that the components do not hold, within limits."""
        rest = 1 - sizes.sum(axis=-1) / rows.total
        limited = np.clip(rest, _LEAST_BACKGROUND, self.most_background)
        return limited * (rows.log_background is not None)


SEARCH = Regularization(
    0.002, size=0.02, most_background=0.01, covariance_cost=1.5, category_rows=(1.0,)
)
FINAL = Regularization(
    None,
    size=0.0,
    most_background=0.1,
    covariance_cost=1.0,
    category_rows=(1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 512.0, 1e5),
)


def _pool(moments: Moments) -> Floats:
    shares = moments.sizes / moments.sizes.sum(axis=1, keepdims=True)
    return np.einsum("sk,skij->sij", shares, moments.covariances)


def _diagonal_where(matrices: Floats, is_diagonal: Mask) -> Floats:
    return matrices * (np.eye(matrices.shape[1]) + ~is_diagonal[:, None, None] > 0)


def _covariance_cost(
    dim: int, sizes: Floats, prior_rows: Floats, is_diagonal: Mask | bool, factor: float
) -> Floats:
    """Return the Laplace approximation to what integrating out the covariances costs."""
    n_own, n_components = dim * (dim + 1) / 2, sizes.shape[1]
    mean_size = sizes.sum() / sizes.size
    own = factor * n_components * n_own / 2 * np.log1p(mean_size / prior_rows)
    return own + np.where(is_diagonal, dim, n_own)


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


def choose_prior(rows: Encoded, moments: Moments, settings: Regularization) -> Prior:
    """Return the weights of the priors that maximise the objective (empirical Bayes)."""
    sizes, encoding, pooled = moments.sizes, rows.encoding, _pool(moments)
    dim, shares = len(encoding.latent), settings.ridge
    floors = [encoding.columns[j].description.noise_share for j in encoding.latent]
    ridge = np.einsum("sjj->sj", pooled) * (shares or np.array(floors)) + 1e-30
    added = ridge[:, None] * np.eye(dim)
    own, pooled = moments.covariances + added[:, None], pooled + added

    grid = _COVARIANCE_ROWS
    totals, values = sizes[:, None] + grid[:, None], []
    for is_diagonal, target in [(True, pooled * np.eye(dim)), (False, pooled)]:
        factor = np.linalg.cholesky(target)
        whitener = np.linalg.inv(factor)[:, None]
        spectra = np.linalg.eigvalsh(whitener @ own @ whitener.swapaxes(2, 3))
        shrunk = (sizes[..., None] * np.maximum(spectra, 0))[:, None] + grid[
            :, None, None
        ]
        log_dets = np.log(shrunk / totals[..., None]).sum(axis=3)
        common = sizes.sum(axis=1) * np.log(np.einsum("sjj->sj", factor)).sum(axis=1)
        value = -0.5 * (totals * log_dets).sum(axis=2) - common[:, None]
        values.append(
            value
            - _covariance_cost(dim, sizes, grid, is_diagonal, settings.covariance_cost)
        )
    kind, position = np.divmod(np.hstack(values).argmax(axis=1), len(grid))

    category_rows = np.zeros((len(sizes), 0))
    if encoding.categorical:
        choices = np.array(settings.category_rows)
        options = np.outer(choices, np.ones(len(encoding.categorical)))
        counts = moments.counts[:, None]
        logs, penalties = category_fit(rows, counts, options)
        gains = encoding.by_column((counts * logs).sum(axis=2)) - penalties
        category_rows = choices[gains.argmax(axis=1)]
    return Prior(grid[position], kind == 0, category_rows, ridge)


def _covariances(
    moments: Moments, prior: Prior, factor: float
) -> tuple[Floats, Floats, Floats]:
    """Return each component's covariance, the common one, and their penalty."""
    dim, sizes = moments.means.shape[2], moments.sizes[..., None, None]
    added, weight = prior.ridge[:, None] * np.eye(dim), prior.covariance_rows
    prior_rows = weight[:, None, None, None]
    own = sizes * (moments.covariances + added[:, None]) / (sizes + prior_rows)
    share = prior_rows / (sizes + prior_rows)
    # At the optimum, the common covariance is the harmonic mean of the others. The pooled
    # one is near that if the prior is strong, and the iteration is quick if it is weak.
    common = _diagonal_where(_pool(moments) + added, prior.is_diagonal)
    for _ in range(2):
        mean_precision = np.linalg.inv(own + share * common[:, None]).mean(axis=1)
        common = np.linalg.inv(_diagonal_where(mean_precision, prior.is_diagonal))
    common = (common + common.swapaxes(1, 2)) / 2
    covariances = own + share * common[:, None]
    ratios = np.linalg.solve(covariances, common[:, None])
    divergence = np.einsum("skjj->sk", ratios) - np.linalg.slogdet(ratios)[1] - dim
    cost = _covariance_cost(dim, moments.sizes, weight, prior.is_diagonal, factor)
    return covariances, common, weight / 2 * divergence.sum(axis=1) + cost


def maximise(
    rows: Encoded,
    moments: Moments,
    shapes: Floats,
    prior: Prior,
    settings: Regularization,
) -> Parameters:
    """Take an M-step, with the shapes and the weights of the priors held."""
    added = settings.size * rows.total
    weights = moments.sizes + added
    weights /= weights.sum(axis=1, keepdims=True)
    stray = settings.background_weight(rows, moments.sizes)
    covariances, common, penalty = _covariances(
        moments, prior, settings.covariance_cost
    )
    penalty += shape_penalty(shapes) - added * np.log(weights * len(weights.T)).sum(
        axis=1
    )
    logs = moments.counts
    if rows.encoding.categorical:
        logs, penalties = category_fit(rows, moments.counts, prior.category_rows)
        penalty += penalties.sum(axis=1)
    return Parameters(
        weights, stray, moments.means, covariances, common, logs, prior, penalty
    )
