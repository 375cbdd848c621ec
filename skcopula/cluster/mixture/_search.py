"""The search among optima: many short runs of EM, a few long ones, then split and merge."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.criteria import bic_penalty
from skcopula._utils.parallel import run_tasks
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture import _starts as starts
from skcopula.cluster.mixture._e_step import (
    State,
    Transform,
    join_runs,
    take_runs,
    whole_column_shapes,
)
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.cluster.mixture._pooled import PooledEM
from skcopula.cluster.mixture._responsibilities import (
    UNKNOWN,
    normalised_entropy,
    without_background,
)


@dataclass(frozen=True, eq=False)
class Search:
    """The search among the optima of the pooled model."""

    em: PooledEM
    n_components: int
    rng: np.random.Generator
    charges_overlap: bool = True

    def criterion(self, state: State) -> Floats:
        """Return the objective less a charge for overlap, as in ICL."""
        posterior = without_background(state.responsibilities)
        overlap = normalised_entropy(posterior, self.em.rows.weights)
        charge = np.minimum(overlap, constants.HEAVY_OVERLAP) * np.log(
            self.n_components
        )
        # A run comes last if a component is too small, or the likeliest for no row.
        wins = (posterior >= posterior.max(axis=1, keepdims=True)).any(axis=2)
        least = max(
            2, constants.NEARLY_LARGE_ENOUGH * self.em.least_share * self.em.rows.total
        )
        return (
            state.objective
            - charge * self.charges_overlap
            - 1e6 * ((state.moments.sizes < least) | ~wins).any(axis=1)
        )

    def leads(self, challenger: State, incumbent: State) -> bool:
        """Tell whether one first run is clearly better than another."""
        lead = self.criterion(challenger)[0] - self.criterion(incumbent)[0]
        return bool(lead > constants.CLEAR_LEAD)

    def _distinct(self, groups: Floats, order: Iterable[int], n_runs: int) -> list[int]:
        """Return the first runs in an order, without those that group the rows alike."""
        count = self.n_components
        labels = np.where(groups.any(axis=1), groups.argmax(axis=1), count)
        kept: list[int] = []
        for run in order:
            # One table of labels against labels for each run that was kept.
            cells = np.arange(len(kept))[:, None] * (count + 1) + labels[kept]
            cells = (cells * (count + 1) + labels[run]).ravel()
            tables = np.bincount(cells, None, len(kept) * (count + 1) ** 2)
            tables = tables.reshape(-1, count + 1, count + 1)[:, :count, :count]
            agreeing = np.minimum(*(tables.max(axis=k).sum(axis=1) for k in (1, 2)))
            if not (agreeing >= 0.98 * labels.shape[1]).any():
                kept.append(run)
            if len(kept) == n_runs:
                break
        return kept

    def best(self, state: State, n_runs: int, fewest: int | None = None) -> State:
        """Return the best distinct runs in order; beyond ``fewest``, no hopeless ones."""
        values = self.criterion(state)
        order = np.argsort(-values, kind="stable").tolist()
        kept = self._distinct(state.responsibilities, order, n_runs)
        n_close = sum(values[kept] > values[kept[0]] - constants.HOPELESS)
        return take_runs(state, kept[: max(fewest or n_runs, n_close)])

    def _in_batches(
        self, work: Callable[[PooledEM, slice], State], n_runs: int
    ) -> State:
        """Share the runs among threads; those left over share their rows instead."""
        em, rows = self.em, self.em.rows
        size = self.n_components * len(rows) * (len(rows.y) + 2)
        batches = list(row_blocks(n_runs, size, 2**19))
        n_even = len(batches) - len(batches) % 2
        tasks = [
            partial(work, replace(em, n_jobs=None), runs) for runs in batches[:n_even]
        ]
        states = list(run_tasks(tasks, em.n_jobs, "start", threads=True))
        return join_runs(states + [work(em, runs) for runs in batches[n_even:]])

    def short_runs(self, groups: Floats, shapes: Floats) -> State:
        """Run a few iterations from each set of groups, under the same shapes."""
        groups = groups[self._distinct(groups, range(len(groups)), len(groups))]
        shapes = shapes.repeat(len(groups), axis=0)

        def tried(em: PooledEM, runs: slice) -> State:
            state = em.start(groups[runs], shapes[runs])
            return em.advance(state, constants.SHORT_RUN, moves_shapes=False)

        return self._in_batches(tried, len(groups))

    def continued(self, state: State, n_cycles: int = constants.LONG_RUN) -> State:
        """Go on with some runs, whose shapes now move; by default to their optima."""
        return self._in_batches(
            lambda em, runs: em.advance(take_runs(state, runs), n_cycles, True),
            len(state.objective),
        )

    def _challengers(self, groups: Floats, state: State, n_runs: int) -> State:
        """Return the optima from the best of some groups; ``state`` if those lead to it."""

        def unseen(found: Floats) -> list[int]:
            both, n_seen = (
                np.concatenate([state.responsibilities, found]),
                len(state.objective),
            )
            kept = self._distinct(both, range(len(both)), len(both))
            return [run - n_seen for run in kept if run >= n_seen]

        if not (new := unseen(groups)):
            return state
        tried = self.best(
            self.short_runs(groups[new], state.transform.shapes[:1]), n_runs
        )
        is_close = (
            self.criterion(tried)
            > self.criterion(state)[0] - constants.HOPELESS_CHALLENGER
        )
        new = [run for run in unseen(tried.responsibilities) if is_close[run]]
        return self.continued(take_runs(tried, new)) if new else state

    def partitions(
        self, method: str, shapes: Floats, n_runs: int, with_densest: bool = False
    ) -> Floats:
        """Return the groups of the first partitions: (S, K, n_rows)."""
        rows, count, rng = self.em.rows, self.n_components, self.rng
        views = starts.views(rows, Transform.of(rows, shapes).values[0], rows.weights)
        labels: list[Integers] = []
        if method in ("auto", "kmeans"):
            for view in views if method == "auto" else views[:1]:
                labels.append(starts.k_means(view, rows.weights, count, n_runs, rng))
        else:
            labels.append(starts.at_random(len(rows), count, n_runs, rng))
        if method in ("auto", "dependence"):
            labels.append(
                starts.by_dependence(views[0], views[-1], rows.weights, count, rng)
            )
        if with_densest:
            labels.append(starts.with_densest(views[0], rows.weights, count, rng))
        if method == "auto" and rows.known.max() != UNKNOWN:
            labels.append(rows.known[None])
        return starts.to_responsibilities(np.vstack(labels), rows, count)

    def optima(self, n_runs: int) -> State:
        """Return distinct optima, the best first."""
        # The starts are fixed, or the seed would choose among equally good optima.
        fixed, kept = (
            replace(self, rng=np.random.default_rng(0)),
            max(n_runs, constants.N_LONG_RUNS),
        )
        skews, promising = whole_column_shapes(self.em.rows), []
        # A transform can absorb a small cluster as skew, so half the runs start without.
        for shapes in (options := [0 * skews, skews] if skews.any() else [skews]):
            groups = fixed.partitions(
                "auto", shapes, constants.K_MEANS_RUNS // len(options)
            )
            state = self.short_runs(groups, shapes)
            promising.append(self.best(state, constants.N_MEDIUM_RUNS, n_runs))
        state = self.continued(join_runs(promising), constants.MEDIUM_RUN)
        state = self.best(self.continued(self.best(state, kept, n_runs)), kept)
        state = fixed.split_and_merge(state, kept)

        groups = self.partitions(
            "auto", state.transform.shapes[:1], 1, with_densest=True
        )
        if not self.leads(seeded := self._challengers(groups, state, 1), state):
            return state
        return self.split_and_merge(join_runs([seeded, state]), kept)

    @property
    def is_costly(self) -> bool:
        """Whether an iteration has too many products for the whole search."""
        dim, n_rows = self.em.rows.y.shape
        # An M-step takes as long as an E-step on ten rows a column.
        return (
            self.n_components * (n_rows + 10 * dim) * dim**2 > constants.MOST_PRODUCTS
        )

    def few_optima(self, n_runs: int, groups: Floats | None = None) -> State:
        """Do as :meth:`optima`, with one move, from groups or each view's best k-means."""
        rows, count, skews = (
            self.em.rows,
            self.n_components,
            whole_column_shapes(self.em.rows),
        )
        if groups is None:
            views = starts.views(
                rows, Transform.of(rows, skews).values[0], rows.weights
            )
            labels = [
                starts.best_k_means(view, rows.weights, count, self.rng)
                for view in views
            ]
            groups = starts.to_responsibilities(np.array(labels), rows, count)
        state = self.continued(self.best(self.short_runs(groups, skews), n_runs))
        return self.split_and_merge(state, n_runs, 1)

    def split_and_merge(self, state: State, n_runs: int, n_moves: int = 0) -> State:
        """Split and merge the best run, for as long as that gains a nat."""
        n_moves = n_moves or constants.MOST_MOVES
        for _ in range(n_moves * (self.em.rows.known.max() == UNKNOWN)):
            before = self.criterion(state)[0]
            groups = starts.split_and_merge(self.em, state, self.n_components, self.rng)
            moved = self._challengers(groups, state, constants.N_LONG_RUNS - 1)
            state = self.best(join_runs([state, moved]), n_runs)
            if self.criterion(state)[0] < before + 1 / self.em.rows.total:
                break
        return state

    def grown(self, fewer: State, n_runs: int) -> State:
        """Do as :meth:`optima`, more quickly, from an optimum with fewer components."""
        shapes, kept = (
            fewer.transform.shapes[:1],
            max(n_runs, constants.N_LONG_RUNS - 1),
        )
        groups = starts.split_and_merge(self.em, fewer, self.n_components, self.rng)
        groups = np.concatenate([groups, self.partitions("kmeans", shapes, 2)])
        return self.from_groups(groups, shapes, kept)

    def without_needless_shapes(self, state: State) -> State:
        """Drop the first run's shapes, if its clusters overlap and BIC allows.

        Among overlapping clusters, a skew can stand in for a wrong boundary.
        """
        rows, shapes = self.em.rows, state.transform.shapes[:1]
        groups = state.responsibilities[:1]
        if overlap_of(state, rows) <= constants.OVERLAP or not shapes.any():
            return state
        fixed = replace(self, rng=np.random.default_rng(0))
        groups = np.concatenate([groups, fixed.partitions("kmeans", 0 * shapes, 2)])
        plain = self.em.advance(
            self.short_runs(groups, 0 * shapes), constants.LONG_RUN, False
        )
        plain, n_skews = self.best(plain, 1), rows.encoding.has_shapes.sum()
        loss = (state.objective[0] - plain.objective[0]) * rows.total
        if loss > bic_penalty(rows.weights) * n_skews:
            return state
        return join_runs([plain, take_runs(state, slice(1, None))])

    def with_wider_support(self, state: State) -> State:
        """Prefer the optimum near k-means, if more columns show it and it fits about as well.

        Overlapping clusters often follow the shape of a single column.
        """
        rows, overlap = self.em.rows, overlap_of(state, self.em.rows)
        if overlap <= constants.SLIGHT_OVERLAP or rows.known.max() != UNKNOWN:
            return state
        # Clusters that differ mainly in their dependence show in no single column.
        shown = information(take_runs(state, [0]), rows).sum()
        if shown < special.entr(state.parameters.weights[0]).sum() / 2:
            return state
        skews, rng = whole_column_shapes(rows), np.random.default_rng(0)
        view = starts.views(rows, Transform.of(rows, skews).values[0], rows.weights)[0]
        labels = starts.best_k_means(view, rows.weights, self.n_components, rng)
        groups = starts.to_responsibilities(labels[None], rows, self.n_components)
        both = join_runs(
            [take_runs(state, [0]), self.continued(self.short_runs(groups, skews))]
        )
        support = (
            np.diff(information(both, rows).sum(axis=1))[0]
            * constants.SUPPORT_ROWS
            / rows.total
        )
        if support <= max(-np.diff(self.criterion(both))[0], 0):
            return state
        return join_runs([take_runs(both, [1]), state])

    def from_groups(self, groups: Floats, shapes: Floats, n_runs: int) -> State:
        """Return the optima from the best of some groups, without a wider search."""
        state = self.best(self.short_runs(groups, shapes), n_runs)
        return self.best(self.continued(state), n_runs)


def overlap_of(state: State, rows: Encoded) -> float:
    """Return the normalised entropy of the first run's groups."""
    groups = without_background(state.responsibilities[:1])
    return float(normalised_entropy(groups, rows.weights)[0])


def information(state: State, rows: Encoded) -> Floats:
    """Return the information on each run's groups: of latent columns, then of the others."""
    moments, encoding = state.moments, rows.encoding
    shares = moments.sizes / moments.sizes.sum(axis=1, keepdims=True)
    within = np.einsum("sk,skjj->sj", shares, moments.covariances) + 1e-300
    centred = moments.means - np.einsum("sk,skj->sj", shares, moments.means)[:, None]
    latent = np.log1p(np.einsum("sk,skj->sj", shares, centred**2) / within) / 2
    expected = (
        encoding.by_column(moments.counts)[..., encoding.owners] * encoding.shares
    )
    nats = encoding.by_column(
        special.rel_entr(moments.counts, expected + 1e-300).sum(axis=1)
    )
    most = special.entr(shares).sum(axis=1, keepdims=True)
    return np.c_[np.minimum(latent, most), nats / rows.total]
