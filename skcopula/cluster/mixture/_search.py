"""The search for a start: many short runs of EM, a few long ones, then split and merge."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.criteria import bic_penalty
from skcopula._utils.parallel import run_tasks
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture import _starts as starts
from skcopula.cluster.mixture._pooled import (
    PooledState,
    Transform,
    join_runs,
    take_runs,
)
from skcopula.cluster.mixture._pooled_em import PooledEM, conditional
from skcopula.cluster.mixture._rows import UNKNOWN, relative_entropy
from skcopula.cluster.mixture._shapes import whole_column_shapes
from skcopula.cluster.mixture._split_merge import split_and_merge

_K_MEANS_RUNS = 3
# The numbers of runs that go on after the short and after the medium ones.
_MEDIUM_RUNS, _LONG_RUNS = 5, 3
# Their lengths, in cycles.
_SHORT, _MEDIUM, _LONG = 2, 3, 25
_MOST_MOVES = 4
# Clusters with this relative entropy are hardly apart, and a little less is no evidence.
_HEAVY_OVERLAP = 0.35
# Above this relative entropy, a skew may stand in for a wrong boundary.
_OVERLAP = 0.2
_FEWEST_ROWS = 2.0
# In nats a row. Overlapping clusters have many optima that differ by less.
_CLEAR_LEAD = 0.05
# A run that is this far behind after a few iterations hardly ever wins.
_HOPELESS = 0.4


@dataclass(frozen=True, eq=False)
class Search:
    """The search among the optima of the pooled model."""

    em: PooledEM
    n_components: int
    rng: np.random.Generator
    n_jobs: int | None

    def overlap(self, state: PooledState) -> Floats:
        """Return each run's relative entropy, up to the limit at which it tells nothing."""
        shares = conditional(state.responsibilities)
        return np.minimum(
            relative_entropy(shares, self.em.rows.weights), _HEAVY_OVERLAP
        )

    def criterion(self, state: PooledState) -> Floats:
        """Return the objective less a charge for overlap, as in ICL."""
        value = state.objective - self.overlap(state) * np.log(self.n_components)
        return value - 1e6 * (state.moments.sizes.min(axis=1) < _FEWEST_ROWS)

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

    def best(self, state: PooledState, n_runs: int) -> PooledState:
        """Return the best distinct runs, in order."""
        order = np.argsort(-self.criterion(state), kind="stable").tolist()
        return take_runs(state, self._distinct(state.responsibilities, order, n_runs))

    def _promising(self, state: PooledState, fewest: int, most: int) -> PooledState:
        """Return the best distinct runs, without those too far behind to catch up."""
        state = self.best(state, most)
        values = self.criterion(state)
        return take_runs(state, slice(max(fewest, sum(values > values[0] - _HOPELESS))))

    def _new(self, groups: Floats, optima: PooledState) -> list[int]:
        """Return the positions of the distinct groups that are not among some optima."""
        known = len(optima.objective)
        both = np.concatenate([optima.responsibilities, groups])
        kept = self._distinct(both, range(len(both)), len(both))
        return [run - known for run in kept if run >= known]

    def _challengers(
        self, groups: Floats, state: PooledState, n_runs: int
    ) -> PooledState:
        """Return the optima from the best of some groups; ``state`` if those lead to it."""
        if not (new := self._new(groups, state)):
            return state
        tried = self.best(
            self.short_runs(groups[new], state.transform.shapes[:1]), n_runs
        )
        new = self._new(tried.responsibilities, state)
        return self.converged(take_runs(tried, new)) if new else state

    def _in_batches(
        self, work: Callable[[PooledEM, slice], PooledState], n_runs: int
    ) -> PooledState:
        """Share the runs among threads; those left over share their rows instead."""
        em, rows = self.em, self.em.rows
        size = self.n_components * len(rows) * (len(rows.y) + 2)
        batches = list(row_blocks(n_runs, size, 2**19))
        n_even = len(batches) - len(batches) % 2
        alone = replace(em, n_jobs=None)
        tasks = [partial(work, alone, runs) for runs in batches[:n_even]]
        states = list(run_tasks(tasks, em.n_jobs, "start", threads=True))
        return join_runs(states + [work(em, runs) for runs in batches[n_even:]])

    def short_runs(self, groups: Floats, shapes: Floats) -> PooledState:
        """Run a few iterations from each set of groups, under the same shapes."""
        groups = groups[self._distinct(groups, range(len(groups)), len(groups))]
        shapes = shapes.repeat(len(groups), axis=0)

        def tried(em: PooledEM, runs: slice) -> PooledState:
            return em.advance(
                em.start(groups[runs], shapes[runs]), _SHORT, reshape=False
            )

        return self._in_batches(tried, len(groups))

    def continued(self, state: PooledState, n_cycles: int) -> PooledState:
        """Go on with some runs, whose shapes now move."""
        return self._in_batches(
            lambda em, runs: em.advance(take_runs(state, runs), n_cycles, reshape=True),
            len(state.objective),
        )

    def converged(self, state: PooledState) -> PooledState:
        """Take some runs to their optima."""
        return self.continued(state, _LONG)

    def leads(self, challenger: PooledState, incumbent: PooledState) -> bool:
        """Tell whether one first run is clearly better than another."""
        return bool(
            self.criterion(challenger)[0] > self.criterion(incumbent)[0] + _CLEAR_LEAD
        )

    def partitions(
        self, method: str, shapes: Floats, n_runs: int, with_densest: bool = False
    ) -> Floats:
        """Return the groups of the first partitions: (S, K, n_rows)."""
        rows, count, rng = self.em.rows, self.n_components, self.rng
        seen = starts.views(rows, Transform.of(rows, shapes).values[0], rows.weights)
        labels: list[Integers] = []
        if method in ("auto", "kmeans"):
            for view in seen if method == "auto" else seen[:1]:
                labels.append(starts.k_means(view, rows.weights, count, n_runs, rng))
        if method != "kmeans":
            size = 1 if method == "auto" else n_runs
            labels.append(starts.at_random(len(rows), count, size, rng))
        if method in ("auto", "dependence"):
            labels.append(
                starts.by_dependence(seen[0], seen[-1], rows.weights, count, rng)
            )
        if with_densest:
            labels.append(starts.with_densest(seen[0], rows.weights, count, rng))
        if method == "auto" and rows.known.max() != UNKNOWN:
            labels.append(rows.known[None])
        return starts.to_responsibilities(np.vstack(labels), rows, count)

    def stable_optima(self, n_runs: int, more: Floats | None = None) -> PooledState:
        """Search from fixed starts, and let seeded ones win only by a clear lead.

        Otherwise the seed would choose among optima that the data cannot tell apart.
        """
        state = replace(self, rng=np.random.default_rng(0)).optima(n_runs, more)
        groups = self.partitions("auto", state.transform.shapes[:1], 1, True)
        challenger = self._challengers(groups, state, 1)
        if not self.leads(challenger, state):
            return state
        return self.improved(join_runs([challenger, state]), max(n_runs, _LONG_RUNS))

    def optima(self, n_runs: int, more: Floats | None = None) -> PooledState:
        """Return distinct optima, the best first. ``more`` holds further first groups."""
        skews = whole_column_shapes(self.em.rows)
        # A transform can absorb a small cluster as skew, so half the runs start without.
        frames = [0 * skews, skews] if skews.any() else [skews]
        promising = []
        for shapes in frames:
            groups = self.partitions("auto", shapes, 2 * _K_MEANS_RUNS // len(frames))
            groups = groups if more is None else np.concatenate([groups, more])
            promising.append(
                self._promising(self.short_runs(groups, shapes), n_runs, _MEDIUM_RUNS)
            )
        state = self.continued(join_runs(promising), _MEDIUM)
        kept = max(n_runs, _LONG_RUNS)
        state = self.best(self.converged(self._promising(state, n_runs, kept)), kept)
        return self.improved(state, kept)

    def moved(self, state: PooledState) -> PooledState:
        """Return the optima that split and merge reach from the first run."""
        groups = split_and_merge(self.em, state, self.n_components, self.rng)
        return self._challengers(groups, state, _LONG_RUNS - 1)

    def improved(self, state: PooledState, n_runs: int) -> PooledState:
        """Split and merge the best run, for as long as that gains a nat."""
        if self.em.rows.known.max() != UNKNOWN:
            return state
        for _ in range(_MOST_MOVES):
            before = self.criterion(state)[0]
            state = self.best(join_runs([state, self.moved(state)]), n_runs)
            if self.criterion(state)[0] < before + 1 / self.em.rows.total:
                break
        return state

    def grown(self, fewer: PooledState, n_runs: int) -> PooledState:
        """Do as :meth:`optima`, more quickly, from an optimum with fewer components."""
        shapes = fewer.transform.shapes[:1]
        groups = split_and_merge(self.em, fewer, self.n_components, self.rng)
        groups = np.concatenate([groups, self.partitions("kmeans", shapes, 2)])
        kept = max(n_runs, _LONG_RUNS - 1)
        state = self.converged(self.best(self.short_runs(groups, shapes), kept))
        return self.best(state, kept)

    def from_partitions(self, method: str, n_runs: int) -> PooledState:
        """Return the optima from "kmeans" or "random" starts, without a wider search."""
        shapes = np.zeros((1, 2, len(self.em.rows.y)))
        groups = self.partitions(method, shapes, n_runs)
        return self.best(self.converged(self.short_runs(groups, shapes)), n_runs)

    def without_needless_shapes(self, state: PooledState) -> PooledState:
        """Drop the first run's shapes, if its clusters overlap and BIC allows.

        Among overlapping clusters, a skew can stand in for a wrong boundary.
        """
        rows, shapes = self.em.rows, state.transform.shapes[:1]
        if self.overlap(state)[0] <= _OVERLAP or not shapes.any():
            return state
        fixed = replace(self, rng=np.random.default_rng(0))
        groups = [state.responsibilities[:1], fixed.partitions("kmeans", 0 * shapes, 2)]
        plain = self.short_runs(np.concatenate(groups), 0 * shapes)
        plain = self.best(self.em.advance(plain, _LONG, reshape=False), 1)
        price = bic_penalty(rows.weights) * rows.encoding.has_shapes.sum() / rows.total
        if plain.objective[0] < state.objective[0] - price:
            return state
        return join_runs([plain, take_runs(state, slice(1, None))])
