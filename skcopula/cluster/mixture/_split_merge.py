"""Split-and-merge moves (after Ueda et al., 2000), which leave a local optimum.

EM cannot carry a component from where there are too many to where there are too few.
A move splits every component in two, and merges the halves back to the same number.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture._pooled import PooledState, take_runs
from skcopula.cluster.mixture._pooled_em import PooledEM
from skcopula.cluster.mixture._rows import one_hot
from skcopula.cluster.mixture._starts import views


def _halves(
    view: Floats, responsibilities: Floats, weights: Floats, rng: np.random.Generator
) -> Floats:
    """Cut each component across its principal axis, and refine the cut by 2-means."""
    labels = responsibilities.argmax(axis=0)
    members = one_hot(labels, len(responsibilities)) * weights * responsibilities

    def centres(chosen: Floats) -> Floats:
        return chosen @ view / (chosen.sum(axis=1, keepdims=True) + 1e-300)

    centred = view - centres(members)[labels]
    axes = rng.normal(size=(len(members), view.shape[1]))
    for _ in range(6):
        axes = (members * np.einsum("nj,nj->n", centred, axes[labels])) @ centred
        axes /= np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300
    side = np.einsum("nj,nj->n", centred, axes[labels]) > 0
    for _ in range(4):
        first, second = centres(members * side), centres(members * ~side)
        offsets = view - (first + second)[labels] / 2
        side = np.einsum("nj,nj->n", offsets, (first - second)[labels]) > 0
    share = np.where(side, 0.99, 0.01)
    return np.vstack([responsibilities * share, responsibilities * (1 - share)])


def _merged(em: PooledEM, state: PooledState, n_components: int) -> Floats:
    """Merge the pair that loses least classification likelihood, until few are left."""
    moments, parameters, encoding = state.moments, state.parameters, em.rows.encoding
    prior, dim = parameters.prior, len(encoding.latent)
    means = np.c_[np.ones(len(moments.sizes)), moments.means]
    # The sums of (1, y)(1, y)ᵀ add up when components merge, as the counts do.
    sums = means[:, :, None] * means[:, None]
    sums[:, 1:, 1:] += moments.covariances + np.diag(prior.ridge)
    sums *= moments.sizes[:, None, None]
    counts, groups = moments.counts.copy(), state.responsibilities.copy()
    added_rows = prior.category_rows[encoding.owners]
    added_size = em.settings.size * em.rows.total

    def value(own: Floats, seen: Floats) -> Floats:
        sizes, totals = own[:, 0, 0], own[:, 0, 0] + prior.covariance_rows
        scatter = (
            own[:, 1:, 1:] - own[:, 1:, :1] * own[:, :1, 1:] / sizes[:, None, None]
        )
        scatter += prior.covariance_rows * parameters.common_covariance
        log_dets = np.linalg.slogdet(scatter)[1] - dim * np.log(totals)
        smoothed = seen + added_rows * encoding.shares
        logs = np.log(smoothed / encoding.by_column(smoothed)[:, encoding.owners])
        of_weights = (sizes + added_size) * np.log(sizes + added_size)
        return of_weights - totals / 2 * log_dets + (smoothed * logs).sum(axis=1)

    def loss(first: Integers | int, second: Integers) -> Floats:
        together = value(sums[first] + sums[second], counts[first] + counts[second])
        return values[first] + values[second] - together

    values, is_left = value(sums, counts), np.ones(len(sums), bool)
    losses = np.full((len(sums),) * 2, np.inf)
    for k in range(len(sums) - 1):
        losses[k, k + 1 :] = loss(k, np.arange(k + 1, len(sums)))
    while is_left.sum() > n_components:
        kept, gone = divmod(int(losses.argmin()), len(sums))
        for part in (sums, counts, groups):
            part[kept] += part[gone]
        is_left[gone], losses[gone], losses[:, gone] = False, np.inf, np.inf
        values[kept] = value(sums[[kept]], counts[[kept]])[0]
        others = np.flatnonzero(is_left & (np.arange(len(sums)) != kept))
        losses[np.minimum(kept, others), np.maximum(kept, others)] = loss(kept, others)
    return groups[is_left]


def split_and_merge(
    em: PooledEM, state: PooledState, n_components: int, rng: np.random.Generator
) -> Floats:
    """Return new groups for the first run, one set for each view: (S, K, n_rows).

    The run may have fewer components than are wanted, down to half as many.
    """
    rows, groups = em.rows, state.responsibilities[0]
    seen = views(rows, state.transform.values[0], rows.weights * groups.sum(axis=0))
    # In units of the spread within components, one that spans two clusters is long.
    members, white = groups * rows.weights, seen[-1]
    sums, sizes = members @ white, members.sum(axis=1)[:, None] + 1e-300
    within = (white.T * members.sum(axis=0)) @ white - sums.T @ (sums / sizes)
    variances, axes = np.linalg.eigh(within / rows.total)
    seen[1] = white @ axes / np.sqrt(np.maximum(variances, 1e-8))
    halves = np.array([_halves(view, groups, rows.weights, rng) for view in seen])
    finer = replace(em, settings=replace(em.settings, size=em.settings.size / 2))
    shapes = state.transform.shapes[:1].repeat(len(halves), axis=0)
    split = finer.step(finer.step(finer.start(halves, shapes)))
    return np.array(
        [_merged(em, take_runs(split, run), n_components) for run in range(len(halves))]
    )
