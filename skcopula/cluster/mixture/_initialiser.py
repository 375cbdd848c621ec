"""Step 2, initialise: search the samples, and decide whether discrete columns join."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skcopula._utils.typing import Floats
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._arguments import Settings
from skcopula.cluster.mixture._e_step import (
    State,
    Transform,
    e_step,
    take_runs,
    whole_column_shapes,
)
from skcopula.cluster.mixture._encoding import Encoded, Encoding
from skcopula.cluster.mixture._factors import Factors
from skcopula.cluster.mixture._pooled import PooledEM
from skcopula.cluster.mixture._responsibilities import (
    UNKNOWN,
)
from skcopula.cluster.mixture._search import Search, information, overlap_of
from skcopula.cluster.mixture._table import Rows, TrainingTable

# One run of the pooled model, with the rows that it is on.
Start = tuple[PooledEM, State]


def _is_one_category(state: State, rows: Encoded) -> bool:
    """Tell whether the first run only repeats a categorical column.

    Such groups have no overlap to be charged for, but fit no better than one component.
    """
    if not rows.encoding.categorical or rows.known.max() != UNKNOWN:
        return False
    nats = information(take_runs(state, [0]), rows)[0]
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
    # The optima on the small sample, by their number of components.
    _found: dict[int, State] = field(default_factory=dict)

    @cached_property
    def _fewest_joined(self) -> float:
        """The number of categories from which a column may join, where rows can move."""
        fewest = self.settings.fewest_joined_categories
        n_joined = Encoding.of(self.table.columns, fewest).is_joined.sum()
        return fewest if n_joined <= constants.MOST_JOINED else np.inf

    @property
    def _fewest_at_first(self) -> float:
        """The same for the first search, in which columns only join if they must."""
        return np.inf if self.settings.joining_gain > -np.inf else self._fewest_joined

    @cached_property
    def _joining_gain(self) -> float:
        """What a cell must gain by joining: less in a long table, which shows more."""
        short, long = constants.JOINING_ROWS
        n_rows = float(np.clip(self.table.rows.weights.sum(), short, long))
        return self.settings.joining_gain * short / n_rows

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
                0 if is_fixed else self._joining_gain * n_joined,
            )
            if is_joined or np.subtract(*_joined_and_independent(em, state)) > needed:
                return em, state
        em = self.em(self.table.medium)
        return em, _held(em, groups)

    def from_search(self, n_components: int, rng: np.random.Generator) -> list[Start]:
        """Return the best ``n_init`` optima, on the medium sample."""
        small, medium = self.table.small, self.table.medium
        n_runs, fewest = self.settings.n_init, self._fewest_at_first
        search = Search(self.em(small, fewest), n_components, rng)
        state = self.first_optima(n_components, deepcopy(rng))
        if self.settings.init == "auto" and _is_one_category(state, search.em.rows):
            search = replace(search, charges_overlap=False)
            state = search.optima(n_runs)
        linked = replace(search, em=self.em(small, self._fewest_joined))
        if self.settings.joining_gain > -np.inf and (
            joined := self._joined(linked, state.responsibilities[0])
        ):
            state, fewest = joined, self._fewest_joined
        search = replace(search, em=(em := self.em(medium, fewest)))
        if medium is not small:  # more rows rank the best optima more surely
            state = take_runs(state, slice(max(n_runs, constants.N_LONG_RUNS)))
            transform = Transform.of(em.rows, state.transform.shapes)
            state = e_step(em.rows, transform, state.parameters)
            state = search.best(search.continued(state, 4), n_runs)
            # A small cluster that overlaps others may not show in the small sample.
            if (
                self.settings.init == "auto"
                and overlap_of(state, em.rows) > constants.SLIGHT_OVERLAP
            ):
                fixed = replace(search, rng=np.random.default_rng(0))
                state = fixed.split_and_merge(state, n_runs)
        if self.settings.init == "auto" and self.settings.refines_families:
            state = search.with_wider_support(state)
        if self.settings.init == "auto":
            state = search.without_needless_shapes(state)
        return [
            (em, take_runs(state, [k]))
            for k in range(min(n_runs, len(state.objective)))
        ]

    def first_optima(self, count: int, rng: np.random.Generator) -> State:
        """Return optima on the small sample, grown from those of the last count if possible.

        Nothing else in a fit depends on another count.
        """
        if count in self._found:
            return self._found[count]
        em, init = self.em(self.table.small, self._fewest_at_first), self.settings.init
        search, n_runs = Search(em, count, rng), self.settings.n_init
        fixed, last = (
            replace(search, rng=np.random.default_rng(0)),
            max(self._found, default=0),
        )
        if init != "auto":
            shapes = np.zeros((1, 2, len(em.rows.y)))
            groups = search.partitions(init, shapes, n_runs)
            state = search.from_groups(groups, shapes, n_runs)
        elif 2 < last < count <= 2 * last and em.rows.known.max() == UNKNOWN:
            state = fixed.grown(self._found[last], n_runs)
        else:
            state = (
                fixed.few_optima(n_runs) if search.is_costly else search.optima(n_runs)
            )
        return self._found.setdefault(count, state)

    def _joined(self, search: Search, groups: Floats) -> State | None:
        """Return optima with the discrete columns joined, if that gains enough.

        ``groups`` are the best with those columns independent.
        """
        em, dim = search.em, len(search.em.rows.encoding.latent)
        if not (n_joined := em.rows.encoding.is_joined.sum()) or dim < 2:
            return None
        # Two or three columns have few pairs in which to gain.
        needed = self._joining_gain * min(n_joined, dim * (dim - 1) / 4)
        with_them, baseline = _joined_and_independent(em, state := _held(em, groups))
        # Dependence that is strong in other groups also shows a little in these.
        if with_them - baseline <= needed / 4:
            return None

        def exactly(runs: State) -> State:
            return em.exact_start(take_runs(runs, [0]), 1)[1]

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
