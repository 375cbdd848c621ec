"""Takes the pooled model from its starts to a fit, with its joined columns and stray rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skcopula._numerics.criteria import bic_penalty
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._columns import ColumnModel
from skcopula.cluster.mixture._encoding import Encoding
from skcopula.cluster.mixture._factors import Factors
from skcopula.cluster.mixture._model import Fit
from skcopula.cluster.mixture._options import MixtureOptions
from skcopula.cluster.mixture._pooled import PooledState, take_runs
from skcopula.cluster.mixture._pooled_em import PooledEM
from skcopula.cluster.mixture._priors import FINAL, SEARCH
from skcopula.cluster.mixture._rows import UNKNOWN, Rows, Samples
from skcopula.cluster.mixture._search import Search
from skcopula.cluster.mixture._shapes import whole_column_shapes

_FINALISTS = 3
# A row costs the cube of its number of joined columns, and more than these take minutes.
_MOST_JOINED = 40
# A background whose rows gain fewer nats each is only one more cluster.
_STRAY_GAIN = 3.0


def has_strays(responsibilities: Floats, weights: Floats, share: float) -> bool:
    """Tell whether the background's rows are far out, and gain what two parameters cost."""
    kept = np.maximum(responsibilities.sum(axis=0), 1e-300)
    gain = weights @ (np.log1p(-share) - np.log(kept))
    least = max(2 * bic_penalty(weights), _STRAY_GAIN * weights @ (1 - kept))
    return bool(share and gain > least)


@dataclass(frozen=True, eq=False)
class Start:
    """One run of the pooled model, on the rows of ``em``."""

    em: PooledEM
    state: PooledState

    @property
    def groups(self) -> Floats:
        """The responsibilities, of shape (n_components, n_rows)."""
        return self.state.responsibilities[0]

    def relaxed(self) -> Start:
        """Weaken the penalties to those of the final run, and select the shapes."""
        em = replace(self.em, settings=FINAL)
        return Start(em, em.with_supported_shapes(self.state))

    def finish(
        self, max_iter: int, tol: float, reshape: bool = True
    ) -> tuple[Start, Fit]:
        """Run EM to its end."""
        run = self.em.finish(self.state, max_iter, tol, reshape)
        state, is_joined = run.state, self.em.rows.encoding.is_joined.any()
        assert state.posterior is not None
        return Start(self.em, state), Fit(
            "joined" if is_joined else "pooled",
            state.parameters.weights[0],
            self.em.components(state),
            float(state.parameters.background_weight[0]),
            state.posterior[0],
            1 - state.responsibilities[0].sum(axis=0),
            [float(value[0]) for value in run.logliks],
            [float(value[0]) for value in run.objectives],
            run.converged,
        )


@dataclass(frozen=True, eq=False)
class PooledFitting:
    """The rows and settings of one call to ``fit``."""

    samples: Samples
    columns: Sequence[ColumnModel]
    n_jobs: int | None
    options: MixtureOptions
    factors: Factors | None = None
    _steps: dict[tuple[Rows, float], PooledEM] = field(default_factory=dict)
    # The last optimum with and without joined columns, from which the next count grows.
    _last: dict[bool, PooledState] = field(default_factory=dict)

    @cached_property
    def _fewest_joined(self) -> float:
        """The number of categories from which a column may join, where rows can move."""
        fewest = self.options.fewest_joined_categories
        is_few = Encoding.of(self.columns, fewest).is_joined.sum() <= _MOST_JOINED
        return fewest if is_few else np.inf

    def steps(self, rows: Rows, fewest_joined: float = np.inf) -> PooledEM:
        """Return the steps of the search among some rows, which are encoded only once."""
        if (key := (rows, fewest_joined)) not in self._steps:
            encoded = Encoding.of(self.columns, fewest_joined, self.factors).encode(
                rows
            )
            self._steps[key] = PooledEM(
                encoded, SEARCH, self.n_jobs, self.options.search_tol
            )
        return self._steps[key]

    def search(self, n_components: int, rng: np.random.Generator, rows: Rows) -> Search:
        """Return the search among some rows, with discrete columns independent."""
        return Search(self.steps(rows), n_components, rng, self.n_jobs)

    @staticmethod
    def _from_groups(em: PooledEM, groups: Floats) -> Start:
        skews = whole_column_shapes(em.rows)
        shapes = np.concatenate([0 * skews, skews]) if skews.any() else skews
        state = em.start(groups[None].repeat(len(shapes), axis=0), shapes)
        state = replace(
            state, responsibilities=groups[None].repeat(len(shapes), axis=0)
        )
        return Start(em, take_runs(state, [state.objective.argmax()]))

    @staticmethod
    def _objectives(start: Start) -> tuple[float, float]:
        """Return the objective after two iterations, as joined and as independent."""
        em, joined, independent = start.em, start.state, start.state
        is_linked = ~em.rows.encoding.is_joined
        mask = np.outer(is_linked, is_linked) | np.eye(len(is_linked), dtype=bool)
        for _ in range(2):
            moments = independent.moments
            moments = replace(moments, covariances=moments.covariances * mask)
            independent = em.update(moments, independent.transform)
            joined = em.update(joined.moments, joined.transform)
        return float(joined.objective[0]), float(independent.objective[0])

    def given(
        self, groups: Floats, is_fixed: bool, is_joined: bool | None = None
    ) -> Start:
        """Return the model of groups of the medium sample; ``is_fixed`` if no row can move."""
        rows = self.samples.medium
        em = self.steps(rows, 2 if is_fixed else self._fewest_joined)
        n_joined = em.rows.encoding.is_joined.sum() * (len(em.rows.y) > 1)
        if n_joined and is_joined is not False:
            joined = self._from_groups(em, groups)
            gain = np.subtract(*self._objectives(joined))
            if is_joined or gain > (
                0 if is_fixed else self.options.joining_gain * n_joined
            ):
                return joined
        return self._from_groups(self.steps(rows), groups)

    def _optima(
        self, search: Search, init: str, n_runs: int, more: Floats | None = None
    ) -> PooledState:
        is_joined = bool(search.em.rows.encoding.is_joined.any())
        earlier = self._last.get(is_joined)
        if init != "auto":
            state = search.from_partitions(init, n_runs)
        elif earlier and 2 * earlier.responsibilities.shape[1] >= search.n_components:
            state = replace(search, rng=np.random.default_rng(0)).grown(earlier, n_runs)
        else:
            state = search.stable_optima(n_runs, more)
        if search.n_components > 2 and search.em.rows.known.max() == UNKNOWN:
            self._last[is_joined] = state
        return state

    def _joined(
        self, search: Search, init: str, n_runs: int, groups: Floats
    ) -> PooledState | None:
        """Return optima with the discrete columns joined, if that gains enough.

        ``groups`` are the best with those columns independent.
        """
        em = search.em
        if not (n_joined := em.rows.encoding.is_joined.sum()) or len(em.rows.y) < 2:
            return None
        # Two or three columns have few pairs in which to gain.
        dim, alike = len(em.rows.y), self._from_groups(em, groups)
        needed = self.options.joining_gain * min(n_joined, dim * (dim - 1) / 4)
        with_them, baseline = self._objectives(alike)
        # Dependence that is strong in other groups also shows a little in these.
        if with_them - baseline <= needed / 4:
            return None

        def exactly(runs: PooledState) -> PooledState:
            with silence():
                return em.finish(take_runs(runs, [0]), 1, 1e-3, reshape=False).state

        state = search.converged(alike.state)
        if init == "auto":
            # The likelihood is flatter now, so other groups must lead clearly.
            others = self._optima(search, init, n_runs, state.responsibilities)
            # Taking intervals as points hides much of a lead, so a small one is checked.
            if search.criterion(others)[0] > search.criterion(state)[0] and (
                search.leads(others, state)
                or search.leads(*map(exactly, (others, state)))
            ):
                state = others
        _, own = self._objectives(Start(em, take_runs(state, [0])))
        return state if state.objective[0] - max(baseline, own) > needed else None

    def searched(
        self, n_components: int, init: str, n_runs: int, rng: np.random.Generator
    ) -> list[Start]:
        """Return the best ``n_runs`` optima, on the medium sample."""
        small, medium = self.samples.small, self.samples.medium
        search, fewest = self.search(n_components, rng, small), np.inf
        state = self._optima(search, init, n_runs)
        linked = replace(search, em=self.steps(small, self._fewest_joined))
        if joined := self._joined(linked, init, n_runs, state.responsibilities[0]):
            state, fewest = joined, self._fewest_joined
        search = replace(search, em=self.steps(medium, fewest))
        if medium is not small:  # more rows rank the best optima more surely
            state = take_runs(state, slice(max(n_runs, _FINALISTS)))
            state = search.best(search.continued(search.em.transfer(state), 4), n_runs)
        state = search.without_needless_shapes(state)
        runs = range(min(n_runs, len(state.objective)))
        return [Start(search.em, take_runs(state, [run])) for run in runs]

    def settled(self, start: Start, max_iter: int, tol: float) -> tuple[Start, Fit]:
        """Finish a start on the medium sample, with the background only if BIC wants it."""
        rows, options = self.samples.medium, []
        em, state = start.em, start.state
        totals = np.maximum(state.responsibilities.sum(axis=1, keepdims=True), 1e-300)
        groups = state.responsibilities / totals
        if rows.log_background is not None:
            trial = replace(em, settings=FINAL).update(state.moments, state.transform)
            share = float(trial.parameters.background_weight[0])
            if has_strays(trial.responsibilities[0], rows.weights, share):
                kept = groups * trial.responsibilities.sum(axis=1, keepdims=True)
                with silence():
                    robust = Start(em, replace(state, responsibilities=kept)).relaxed()
                    options.append(robust.finish(max_iter, tol))
            em = replace(em, rows=replace(em.rows, log_background=None))
        plain = Start(em, replace(state, responsibilities=groups)).relaxed()
        options.insert(0, plain.finish(max_iter, tol))
        return min(options, key=lambda pair: pair[1].criterion("bic", rows.weights))
