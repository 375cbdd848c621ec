"""Step 2, initialise: many short runs of EM, a few long ones, then split and merge."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.criteria import bic_penalty
from skcopula._utils.parallel import run_tasks
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture import _starts as starts
from skcopula.cluster.mixture._arguments import Settings
from skcopula.cluster.mixture._e_step import (
    State,
    Transform,
    e_step,
    join_runs,
    take_runs,
    whole_column_shapes,
)
from skcopula.cluster.mixture._encoding import Encoded, Encoding
from skcopula.cluster.mixture._factors import Factors
from skcopula.cluster.mixture._pooled import PooledEM
from skcopula.cluster.mixture._responsibilities import (
    UNKNOWN,
    normalised_entropy,
    without_background,
)
from skcopula.cluster.mixture._table import Rows, TrainingTable

# One run of the pooled model, with the rows that it is on.
Start = tuple[PooledEM, State]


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
        # A run with a component that is too small comes last.
        least = max(
            2, constants.NEARLY_LARGE_ENOUGH * self.em.least_share * self.em.rows.total
        )
        return (
            state.objective
            - charge * self.charges_overlap
            - 1e6 * (state.moments.sizes.min(axis=1) < least)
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

    def optima(self, n_runs: int, more: Floats | None = None) -> State:
        """Return distinct optima, the best first. ``more`` holds further first groups."""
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
            groups = groups if more is None else np.concatenate([groups, more])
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

    def few_optima(self, n_runs: int, more: Floats | None = None) -> State:
        """Do as :meth:`optima`, from the best k-means of each view, and with one move."""
        rows, count, skews = (
            self.em.rows,
            self.n_components,
            whole_column_shapes(self.em.rows),
        )
        if more is None:
            views = starts.views(
                rows, Transform.of(rows, skews).values[0], rows.weights
            )
            labels = [
                starts.best_k_means(view, rows.weights, count, self.rng)
                for view in views
            ]
            more = starts.to_responsibilities(np.array(labels), rows, count)
        state = self.continued(self.best(self.short_runs(more, skews), n_runs))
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
        overlap = normalised_entropy(without_background(groups), rows.weights)
        if overlap <= constants.OVERLAP or not shapes.any():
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
        rows, groups = self.em.rows, state.responsibilities[:1]
        overlap = normalised_entropy(without_background(groups), rows.weights)
        if overlap <= constants.SLIGHT_OVERLAP or rows.known.max() != UNKNOWN:
            return state
        # Clusters that differ mainly in their dependence show in no single column.
        shown = _information(take_runs(state, [0]), rows).sum()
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
            np.diff(_information(both, rows).sum(axis=1))[0]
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


def _information(state: State, rows: Encoded) -> Floats:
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


def _is_one_category(state: State, rows: Encoded) -> bool:
    """Tell whether the first run only repeats a categorical column.

    Such groups have no overlap to be charged for, but fit no better than one component.
    """
    if not rows.encoding.categorical or rows.known.max() != UNKNOWN:
        return False
    nats = _information(take_runs(state, [0]), rows)[0]
    return bool(
        len(nats) > 1
        and nats[len(rows.y) :].max() > constants.ONE_CATEGORY * nats.sum()
    )


def _held(em: PooledEM, groups: Floats) -> State:
    """Return the better of the runs with and without skews, with the groups as given."""
    skews = whole_column_shapes(em.rows)
    shapes = np.concatenate([0 * skews, skews]) if skews.any() else skews
    repeated = groups[None].repeat(len(shapes), axis=0)
    state = replace(em.start(repeated, shapes), responsibilities=repeated)
    return take_runs(state, [state.objective.argmax()])


def _joined_and_independent(em: PooledEM, state: State) -> tuple[float, float]:
    """Return the objective after two iterations, with discrete columns treated both ways."""
    joined, independent, is_linked = state, state, ~em.rows.encoding.is_joined
    mask = np.outer(is_linked, is_linked) | np.eye(len(is_linked), dtype=bool)
    for _ in range(2):
        moments = independent.moments
        moments = replace(moments, covariances=moments.covariances * mask)
        independent = em.update(moments, independent.transform)
        joined = em.update(joined.moments, joined.transform)
    return float(joined.objective[0]), float(independent.objective[0])


@dataclass(frozen=True, eq=False)
class Initialiser:
    """Finds starts on a table's samples, and decides whether its discrete columns join."""

    table: TrainingTable
    settings: Settings
    factors: Factors | None = None
    _ems: dict[tuple[Rows, float], PooledEM] = field(default_factory=dict)
    # The last optimum with and without joined columns, from which the next count grows.
    _last: dict[bool, State] = field(default_factory=dict)

    @cached_property
    def _fewest_joined(self) -> float:
        """The number of categories from which a column may join, where rows can move."""
        fewest = self.settings.fewest_joined_categories
        n_joined = Encoding.of(self.table.columns, fewest).is_joined.sum()
        return fewest if n_joined <= constants.MOST_JOINED else np.inf

    def em(self, rows: Rows, fewest_joined: float = np.inf) -> PooledEM:
        """Return the iterations of the search on some rows, which are encoded only once."""
        if (key := (rows, fewest_joined)) not in self._ems:
            encoded = Encoding.of(
                self.table.columns, fewest_joined, self.factors
            ).encode(rows)
            tol = max(self.settings.search_tol, constants.SEARCH_TOL)
            self._ems[key] = PooledEM(
                encoded,
                constants.SEARCH,
                self.settings.n_jobs,
                tol,
                self.settings.least_share,
            )
        return self._ems[key]

    def from_groups(
        self, groups: Floats, is_fixed: bool, is_joined: bool | None = None
    ) -> Start:
        """Start from groups of the medium sample; ``is_fixed`` if no row can move."""
        em = self.em(self.table.medium, 2 if is_fixed else self._fewest_joined)
        n_joined = em.rows.encoding.is_joined.sum() * (len(em.rows.y) > 1)
        if n_joined and is_joined is not False:
            state, needed = (
                _held(em, groups),
                0 if is_fixed else self.settings.joining_gain * n_joined,
            )
            if is_joined or np.subtract(*_joined_and_independent(em, state)) > needed:
                return em, state
        em = self.em(self.table.medium)
        return em, _held(em, groups)

    def from_search(self, n_components: int, rng: np.random.Generator) -> list[Start]:
        """Return the best ``n_init`` optima, on the medium sample."""
        small, medium, n_runs = (
            self.table.small,
            self.table.medium,
            self.settings.n_init,
        )
        is_open = self.settings.joining_gain > -np.inf
        fewest = np.inf if is_open else self._fewest_joined
        search = Search(self.em(small, fewest), n_components, rng)
        state = self._optima(search)
        if self.settings.init == "auto" and _is_one_category(state, search.em.rows):
            search = replace(search, charges_overlap=False)
            state = search.optima(n_runs)
        linked = replace(search, em=self.em(small, self._fewest_joined))
        if is_open and (joined := self._joined(linked, state.responsibilities[0])):
            state, fewest = joined, self._fewest_joined
        search = replace(search, em=(em := self.em(medium, fewest)))
        if medium is not small:  # more rows rank the best optima more surely
            state = take_runs(state, slice(max(n_runs, constants.N_LONG_RUNS)))
            transform = Transform.of(em.rows, state.transform.shapes)
            state = e_step(em.rows, transform, state.parameters)
            state = search.best(search.continued(state, 4), n_runs)
        if self.settings.init == "auto" and self.settings.refines_families:
            state = search.with_wider_support(state)
        if self.settings.init == "auto":
            state = search.without_needless_shapes(state)
        return [
            (em, take_runs(state, [k]))
            for k in range(min(n_runs, len(state.objective)))
        ]

    def _optima(self, search: Search, more: Floats | None = None) -> State:
        rows, init, n_runs = search.em.rows, self.settings.init, self.settings.n_init
        earlier = self._last.get(is_joined := bool(rows.encoding.is_joined.any()))
        if init != "auto":
            shapes = np.zeros((1, 2, len(rows.y)))
            state = search.from_groups(
                search.partitions(init, shapes, n_runs), shapes, n_runs
            )
        elif earlier and 2 * earlier.responsibilities.shape[1] >= search.n_components:
            state = replace(search, rng=np.random.default_rng(0)).grown(earlier, n_runs)
        elif search.is_costly:
            state = replace(search, rng=np.random.default_rng(0)).few_optima(
                n_runs, more
            )
        else:
            state = search.optima(n_runs, more)
        if search.n_components > 2 and rows.known.max() == UNKNOWN:
            self._last[is_joined] = state
        return state

    def _joined(self, search: Search, groups: Floats) -> State | None:
        """Return optima with the discrete columns joined, if that gains enough.

        ``groups`` are the best with those columns independent.
        """
        em, dim = search.em, len(search.em.rows.encoding.latent)
        if not (n_joined := em.rows.encoding.is_joined.sum()) or dim < 2:
            return None
        # Two or three columns have few pairs in which to gain.
        needed = self.settings.joining_gain * min(n_joined, dim * (dim - 1) / 4)
        with_them, baseline = _joined_and_independent(em, state := _held(em, groups))
        # Dependence that is strong in other groups also shows a little in these.
        if with_them - baseline <= needed / 4:
            return None

        def exactly(runs: State) -> State:
            with silence():
                return em.exact_run(take_runs(runs, [0]), 1, 0.0, moves_shapes=False)[0]

        state = search.continued(state)
        if self.settings.init == "auto" and not search.is_costly:
            # The likelihood is flatter now, so other groups must lead clearly.
            fixed = replace(search, rng=np.random.default_rng(0))
            shapes = state.transform.shapes[:1]
            others = fixed.few_optima(1, fixed.partitions("auto", shapes, 1))
            # Taking intervals as points hides much of a lead, so a small one is checked.
            if search.criterion(others)[0] > search.criterion(state)[0] and (
                search.leads(others, state)
                or search.leads(exactly(others), exactly(state))
            ):
                state = others
        independent = _joined_and_independent(em, take_runs(state, [0]))[1]
        return (
            state if state.objective[0] - max(baseline, independent) > needed else None
        )
