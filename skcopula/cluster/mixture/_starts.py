"""First partitions of the rows, as varied as possible, and moves that leave an optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from skcopula._numerics.truncated import interval_moments
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._e_step import State, Transform, moments_of, take_runs
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.cluster.mixture._pooled import PooledEM
from skcopula.cluster.mixture._responsibilities import UNKNOWN, one_hot


def _category_features(rows: Encoded) -> list[Floats]:
    """Return an ordered column as normal scores, and a nominal one as indicators."""
    features = []
    for codes, j in zip(rows.codes, rows.encoding.categorical, strict=True):
        column = rows.encoding.columns[j]
        shares = column.shares
        if column.kind == "nominal":
            some = np.arange(min(len(shares), 20))  # the commonest categories
            table = (some[:, None] == np.arange(len(shares))) - shares[some, None]
            table *= (len(shares) - 1) ** 0.25 / np.sqrt(1 - shares @ shares + 1e-300)
        else:
            edges = np.r_[-np.inf, column.cuts, np.inf]
            table = interval_moments(edges[:-1], edges[1:])[1][None]
            table /= np.sqrt(table**2 @ shares + 1e-300)
        features.append(table[:, codes] * (codes >= 0))
    return features


def standardised(rows: Encoded, values: Floats, weights: Floats) -> Floats:
    """Return centred numbers (n_features, n_rows), given the transformed latent block."""
    seen = np.ones(values.shape) if rows.is_point is None else rows.is_point
    # Stray rows must not set the scale, so the outer 1% of each column is drawn in.
    ordered, tail = np.sort(values, axis=1), len(rows) // 100
    values = values.clip(ordered[:, [tail]], ordered[:, [-1 - tail]])
    counts = seen @ weights + 1e-300
    values = (values - ((values * seen) @ weights / counts)[:, None]) * seen
    values /= np.sqrt(values**2 @ weights / counts)[:, None] + 1e-12
    table, shares = (
        np.vstack([values, *_category_features(rows)]),
        weights / weights.sum(),
    )
    return table - (table @ shares)[:, None]


def views(rows: Encoded, values: Floats, weights: Floats) -> list[Floats]:
    """Return the standardised rows on their principal axes: scaled, half whitened, whitened."""
    table, shares = standardised(rows, values, weights), weights / weights.sum()
    variances, axes = np.linalg.eigh((table * shares) @ table.T)
    if variances[-1] < 1e-12:
        return [np.zeros((len(rows), 1))] * len(constants.WHITENING)
    kept = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1]
    scores = table.T @ axes[:, kept]
    # The sign of an axis is arbitrary, and must not follow rounding errors.
    scores *= np.where(weights @ (scores * abs(scores)) < 0, -1.0, 1.0)
    return [scores / variances[kept] ** power for power in constants.WHITENING]


def k_means(
    view: Floats,
    weights: Floats,
    n_clusters: int,
    n_runs: int,
    rng: np.random.Generator,
) -> Integers:
    """Return labels (n_runs, n_rows), from greedy k-means++ and ten of Lloyd's steps."""
    squares, runs = (view**2).sum(axis=1), np.arange(n_runs)
    centres = np.empty((n_runs, n_clusters, view.shape[1]))
    nearest = np.full((n_runs, len(view)), 4 * squares.max() + 1)
    for k in range(n_clusters):
        edges = (np.maximum(nearest, 1e-300) * weights).cumsum(axis=1)[:, None]
        marks = rng.random((n_runs, 3 if k else 1, 1)) * edges[..., -1:]
        tried = (edges[..., :-1] < marks).sum(axis=2)
        distances = squares - 2 * view[tried] @ view.T + squares[tried][..., None]
        distances = np.minimum(distances, nearest[:, None])
        best = (distances @ weights).argmin(axis=1)
        centres[:, k], nearest = view[tried[runs, best]], distances[runs, best]
    labels = np.zeros((n_runs, len(view)), np.intp)
    for step in range(10):
        last = labels
        labels = (
            (centres**2).sum(axis=2)[:, None] - view @ (2 * centres.swapaxes(1, 2))
        ).argmin(axis=2)
        if step and np.array_equal(labels, last):
            break
        members = one_hot(labels, n_clusters) * weights
        centres = members @ view / (members.sum(axis=2)[..., None] + 1e-300)
    return labels


def best_k_means(
    view: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> Integers:
    """Return the labels of the best of twelve runs of k-means, on a sample of the rows."""
    some = rng.permutation(len(view))[: constants.SELECTION_ROWS]
    members = (
        one_hot(k_means(view[some], weights[some], count, 12, rng), count)
        * weights[some]
    )
    sizes = members.sum(axis=2) + 1e-300
    centres = members @ view[some] / sizes[..., None]
    best = centres[(sizes * (centres**2).sum(axis=2)).sum(axis=1).argmax()]
    return ((best**2).sum(axis=1) - 2 * view @ best.T).argmin(axis=1)


def by_dependence(
    scaled: Floats,
    white: Floats,
    weights: Floats,
    n_clusters: int,
    rng: np.random.Generator,
) -> Integers:
    """Return three partitions into clusters that share their centre but not their shape."""
    # Clusters that cross: group the rows by the line through the centre they are near.
    directions = white / (np.linalg.norm(white, axis=1, keepdims=True) + 1e-300)
    lines = rng.normal(size=(n_clusters, white.shape[1]))
    for _ in range(10):
        along = lines @ directions.T
        labels = abs(along).argmax(axis=0)
        lines = (one_hot(labels, n_clusters) * weights * along) @ directions
        lines /= np.linalg.norm(lines, axis=1, keepdims=True) + 1e-300
    # Tight and loose clusters, and clusters that are tight at opposite ends.
    looseness = np.linalg.norm(white[:, min(1, white.shape[1] - 1) :], axis=1)
    features = np.array([looseness, (looseness - np.median(looseness)) * scaled[:, 0]])
    ranks = features.argsort(axis=1, kind="stable").argsort(axis=1)
    return np.vstack([labels, ranks * n_clusters // len(white)])


def with_densest(
    view: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator
) -> Integers:
    """Return a partition whose last cluster is the densest neighbourhood.

    A tight clump inside a wider cluster is hidden from every start that cuts by location.
    """
    labels = k_means(view, weights, n_clusters - 1, 1, rng)
    size, tried = (
        min(15, len(view) // n_clusters),
        view[:: 1 + len(view) // 200],
    )
    distances = (
        (tried**2).sum(axis=1)[:, None] - 2 * tried @ view.T + (view**2).sum(axis=1)
    )
    densest = np.partition(distances, size - 1, axis=1)[:, size - 1].argmin()
    labels[0, distances[densest].argsort(kind="stable")[:size]] = n_clusters - 1
    return labels


def at_random(
    n_rows: int, n_clusters: int, n_runs: int, rng: np.random.Generator
) -> Integers:
    """Return partitions in which a few random rows seed each cluster."""
    labels = np.full((n_runs, n_rows), UNKNOWN)
    for run in labels:
        seeds = rng.permutation(n_rows)[: 20 * n_clusters]
        run[seeds] = np.arange(len(seeds)) % n_clusters
    return labels


def to_responsibilities(labels: Integers, rows: Encoded, n_components: int) -> Floats:
    """Turn partitions (S, n_rows) into responsibilities that agree with the known labels."""
    responsibilities, is_known = one_hot(labels, n_components), rows.known != UNKNOWN
    if is_known.any():
        given = one_hot(rows.known, n_components)
        for run in responsibilities:
            agreement = (given * rows.weights) @ run.T
            order = optimize.linear_sum_assignment(agreement, maximize=True)[1]
            run[:] = np.where(is_known, given, run[order])
    # A cluster that came out empty starts with a small share of every row.
    responsibilities[responsibilities.sum(axis=2) == 0] = 1 / len(rows)
    return responsibilities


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


def split_largest(em: PooledEM, state: State, count: int) -> tuple[PooledEM, State]:
    """Halve the largest components of a finished run, which hardly lowers its likelihood."""
    shapes, groups, last = (
        state.transform.shapes,
        state.responsibilities[0],
        state.parameters,
    )
    rows, weights, before = (
        replace(em.rows, is_exact=False),
        em.rows.weights,
        len(groups),
    )
    view = views(rows, Transform.of(rows, shapes).values[0], weights)[0]
    halves = _halves(view, groups, weights, np.random.default_rng(0))
    largest = (-last.weights[0]).argsort(kind="stable")[: count - before]
    sources = np.r_[:before, largest]
    groups = np.vstack([groups, halves[before + largest]])
    groups[largest] = halves[largest]
    # Hidden cells are filled by the component that a half comes from.
    parents = replace(
        last, means=last.means[:, sources], whiteners=last.whiteners[:, sources]
    )
    em = replace(em, rows=replace(rows, is_exact=True))
    moments = moments_of(em.rows, state.transform, groups[None], parents)
    return em, em.update(moments, state.transform, last)


def _merged(em: PooledEM, state: State, n_components: int) -> Floats:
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

    def value(sums: Floats, seen: Floats) -> Floats:
        sizes, totals = sums[:, 0, 0], sums[:, 0, 0] + prior.covariance_rows
        scatter = (
            sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / sizes[:, None, None]
        )
        scatter += prior.covariance_rows * parameters.common_covariance
        log_dets = np.linalg.slogdet(scatter)[1] - dim * np.log(totals)
        smoothed = seen + added_rows * encoding.shares
        logs = np.log(smoothed / encoding.by_column(smoothed)[:, encoding.owners])
        return (
            sizes * np.log(sizes)
            - totals / 2 * log_dets
            + (smoothed * logs).sum(axis=1)
        )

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
    em: PooledEM, state: State, n_components: int, rng: np.random.Generator
) -> Floats:
    """Return new groups for the first run, one set for each view: (S, K, n_rows).

    EM cannot carry a component from where there are too many to where there are too few.
    So every component is split, and the halves are merged (after Ueda et al., 2000).
    The run may have fewer components than are wanted, down to half as many.
    """
    rows, groups = em.rows, state.responsibilities[0]
    seen = views(rows, state.transform.values[0], rows.weights * groups.sum(axis=0))
    # In units of the spread within components, one that spans two clusters is long.
    members, white = groups * rows.weights, seen[-1]
    sums, sizes = members @ white, members.sum(axis=1)[:, None] + 1e-300
    within = (white.T * members.sum(axis=0)) @ white - sums.T @ (sums / sizes)
    variances, axes = np.linalg.eigh(within / rows.total)
    # Most variances are equal, so only the symmetric root is free of arbitrary axes.
    seen[1] = white @ (axes / np.sqrt(np.maximum(variances, 1e-8)) @ axes.T)
    halves = np.array([_halves(view, groups, rows.weights, rng) for view in seen])
    shapes = state.transform.shapes[:1].repeat(len(halves), axis=0)
    split = em.step(em.step(em.start(halves, shapes)))
    return np.array(
        [_merged(em, take_runs(split, run), n_components) for run in range(len(halves))]
    )
