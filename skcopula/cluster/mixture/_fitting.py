"""Fits a mixture with a given number of components, from its starts to its best run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcopula._utils.parallel import run_tasks
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._all_rows import finish_on
from skcopula.cluster.mixture._candidates import Candidates
from skcopula.cluster.mixture._columns import ColumnModel
from skcopula.cluster.mixture._components import FreeComponent, is_normal
from skcopula.cluster.mixture._factors import Factors
from skcopula.cluster.mixture._free_em import FreeEM, FreeState
from skcopula.cluster.mixture._model import Component, Fit
from skcopula.cluster.mixture._options import MixtureOptions
from skcopula.cluster.mixture._pooled import Transform
from skcopula.cluster.mixture._pooled_fit import PooledFitting, Start, has_strays
from skcopula.cluster.mixture._rounding import is_coarse
from skcopula.cluster.mixture._rows import (
    UNKNOWN,
    Rows,
    Samples,
    entropy,
    one_hot,
    relative_entropy,
)
from skcopula.cluster.mixture._selection import MOSTLY_COMPLETE
from skcopula.cluster.mixture._shapes import whole_column_shapes
from skcopula.cluster.mixture._starts import views
from skcopula.joint._model import JointModel
from skcopula.margins._bounded import unbounded
from skcopula.margins._margin import FixedFamily, FrozenMargin

INITS = ("auto", "kmeans", "random")
# Clusters overlap if a row's assignment has more than this entropy, in nats.
_OVERLAP = 0.1
# Below this many rows a cluster, overlapping clusters do not reveal their copulas.
_TELLING_ROWS = 500
_MOST_RESTARTS = 3
# Clusters with equal margins have at least this relative entropy.
_SHARED_OVERLAP = 0.2
# Free families are given up if their first choice is this many nats a row behind.
_FAR_BEHIND = 0.02


@dataclass(frozen=True, eq=False)
class Fitting:
    """The rows and settings of one call to ``fit``."""

    samples: Samples
    columns: Sequence[ColumnModel]
    candidates: Candidates
    shared_margins: bool | str
    # One of INITS, or the first responsibilities of all rows.
    init: str | Floats
    n_init: int
    max_iter: int
    tol: float
    n_jobs: int | None
    options: MixtureOptions
    # Whether several numbers of components are compared, which must be treated alike.
    compares_counts: bool = False

    @cached_property
    def _searching(self) -> PooledFitting:
        """The pooled model in which starts are sought, which has low rank in a wide table."""
        rows, factors = self.samples.medium, None
        # The factors ignore labels, and so may miss what sets given groups apart.
        if isinstance(self.init, str) and rows.known.max() == UNKNOWN:
            factors = Factors.of(self.columns, rows)
        return PooledFitting(
            self.samples, self.columns, self.n_jobs, self.options, factors
        )

    @cached_property
    def _pooled(self) -> PooledFitting:
        factors = self._searching.factors
        if factors is None or factors.is_enough:
            return self._searching
        return PooledFitting(self.samples, self.columns, self.n_jobs, self.options)

    @property
    def _selects_families(self) -> bool:
        return self.options.selects_families and self._pooled.factors is None

    def _free_em(self, rows: Rows, has_background: bool) -> FreeEM:
        rows = rows if has_background else replace(rows, background=None)
        return FreeEM(rows, self.columns, self.tol, self.n_jobs)

    def _bic(self, outcome: Outcome) -> float:
        return outcome[1].criterion("bic", self.samples.medium.weights)

    def best_fit(self, n_components: int, rng: np.random.Generator) -> Fit:
        """Return the fit to all rows that starts from the best BIC on the medium sample."""
        if self.shared_margins is True:
            best = self._with_shared_margins(self.candidates, n_components, rng)
        else:
            starts = self._starts(n_components, rng, self.candidates)
            best = self._best_of(starts, self.candidates)
            if self._may_share_margins(best[1]):
                with silence():
                    unimodal = self.candidates.unimodal()
                    shared = self._with_shared_margins(unimodal, n_components, rng)
                best = min(best, shared, key=self._bic)
        fit = self._on_all_rows(*best)
        if not isinstance(self.init, str) or self.samples.whole.known.max() != UNKNOWN:
            return fit
        # The rows are sorted, so this numbers the components along the first column.
        members = fit.posterior * self.samples.whole.weights
        places = members @ np.arange(members.shape[1]) / (members.sum(axis=1) + 1e-300)
        return fit.reordered(places.argsort(kind="stable"))

    def joined(self) -> Fitting:
        """Return the same settings, under which discrete columns join the copulas."""
        return replace(self, options=replace(self.options, joining_gain=-np.inf))

    def views(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the medium sample as standardised numbers, without its skew and with it."""
        rows = self._searching.steps(self.samples.medium).rows
        transformed = Transform.of(rows, whole_column_shapes(rows)).values[0]
        return views(rows, transformed, weights)[0], views(rows, rows.y, weights)[0]

    def _starts(
        self, n_components: int, rng: np.random.Generator, candidates: Candidates
    ) -> Sequence[Floats | Start]:
        """Return groups of the medium sample, or optima of the pooled model."""
        rows = self.samples.medium
        if not isinstance(self.init, str):
            return [self.init]
        if n_components == 1 or rows.known.min() != UNKNOWN:
            return [one_hot(np.maximum(rows.known, 0), n_components)]
        if candidates.is_automatic or (
            self.init == "auto" and not candidates.are_given
        ):
            starts = self._searching.searched(n_components, self.init, self.n_init, rng)
            is_same = self._searching is self._pooled
            return starts if is_same else [start.groups for start in starts]
        # With every margin given, the clusters can differ only in their dependence.
        method = "dependence" if self.init == "auto" else self.init
        search = self._searching.search(n_components, rng, rows)
        shapes = whole_column_shapes(search.em.rows) * (method == "dependence")
        return list(search.partitions(method, shapes, self.n_init))

    def _best_of(
        self, starts: Sequence[Floats | Start], candidates: Candidates
    ) -> Outcome:
        tasks = [partial(self._from_start, start, candidates) for start in starts]
        outcomes = (
            [tasks[0]()] if len(tasks) == 1 else run_tasks(tasks, self.n_jobs, "start")
        )
        return min(outcomes, key=self._bic)

    def _from_start(self, start: Floats | Start, candidates: Candidates) -> Outcome:
        rows, groups = (
            self.samples.medium,
            start.groups if isinstance(start, Start) else start,
        )
        if not candidates.is_automatic:
            em = self._free_em(rows, candidates.is_robust)
            return self._finish(em, em.select(candidates, groups, [None] * len(groups)))
        if not isinstance(start, Start):
            is_fixed = len(groups) == 1 or rows.known.min() != UNKNOWN
            start = self._pooled.given(groups, is_fixed and not self.compares_counts)
        pooled = self._pooled.settled(start, self.max_iter, self.tol)
        # A user's full grouping may rest on what the pooled model cannot see, such as tails.
        is_given = not isinstance(self.init, str) and groups.sum(axis=0).min() > 0
        with silence():
            free = self._with_free_families(
                pooled[1], groups if is_given else pooled[0].groups
            )
        if free is None:
            return pooled
        # BIC overcharges shrunk parameters, and the free fit is the luckiest of many. So
        # it must lead by AIC too, with the price of a parameter to spare.
        leads = (
            pooled[1].criterion(name, rows.weights)
            - free[1].criterion(name, rows.weights)
            for name in ("aic", "bic")
        )
        return free if min(leads) > np.log(rows.weights.sum()) else pooled

    def _finish(self, em: FreeEM, state: FreeState) -> tuple[FreeState, Fit]:
        """Run EM to its end, and again without the background if that takes no rows."""
        run = em.run(state, self.max_iter, self.tol)
        state, weights = run.state, em.rows.weights
        if state.background_weight and not has_strays(
            state.responsibilities, weights, state.background_weight
        ):
            assert state.posterior is not None
            em = self._free_em(em.rows, False)
            run = em.run(
                FreeState(state.components, state.posterior), self.max_iter, self.tol
            )
        return run.state, em.result(run)

    def _with_free_families(self, pooled: Fit, groups: Floats) -> Outcome | None:
        """Let the components choose their families, if their rows can tell those apart."""
        em = self._free_em(self.samples.medium, pooled.background_weight > 0)
        weights, dim = em.rows.weights, len(em.ordered)
        is_complete, sizes = em.cells.exact_cells.all(axis=1), groups @ weights
        if (
            not (dim and self._selects_families)
            or any(self.columns[j].baseline for j in em.ordered)
            or weights @ is_complete < MOSTLY_COMPLETE * weights.sum()
            or sizes.max() < 150 + 10 * dim
        ):
            return None
        incumbents = [
            None
            if size >= 40 + 5 * dim
            and not is_coarse(
                component.table.joint,
                em.cells.lower[is_complete],
                (own * weights)[is_complete],
            )
            else FreeComponent(component.table.joint, component.n_parameters, None)
            for component, own, size in zip(
                pooled.components, groups, sizes, strict=True
            )
        ]
        if None not in incumbents:
            return None

        first = em.first_choice(self.candidates, groups, incumbents)
        lead = first.objective + pooled.criterion("bic", weights) / weights.sum() / 2
        # Normal components have nothing to gain from more iterations that pooled ones lack.
        are_normal = all(is_normal(component.model) for component in first.components)
        if lead < (1 / weights.sum() if are_normal else -_FAR_BEHIND):
            return None
        best: Outcome = self._finish(
            em, em.select(self.candidates, groups, first.components)
        )
        overlap = entropy(best[1].posterior, weights) / weights.sum()
        is_better = self._bic(best) < pooled.criterion("bic", weights)
        if not (is_better and overlap > _OVERLAP and self._has_telling_rows(pooled)):
            return best
        # Where clusters overlap, a wrong copula draws the rows that confirm it. So the
        # Archimedean ones are tried from the best groups, for as long as that gains clearly.
        for _ in range(_MOST_RESTARTS):
            assert isinstance(best[0], FreeState)
            before, start = self._bic(best), best[0].responsibilities
            state = em.select(
                self.candidates, start, incumbents, prefers_archimedean=True
            )
            best = min(best, self._finish(em, state), key=self._bic)
            if self._bic(best) > before - 2 * np.log(weights.sum()):
                break
        return best

    def _has_telling_rows(self, fit: Fit) -> bool:
        return self.samples.medium.weights.sum() >= _TELLING_ROWS * len(fit.components)

    def _may_share_margins(self, fit: Fit) -> bool:
        """Tell whether automatic clusters overlap as much as those with equal margins do."""
        rows = self.samples.medium
        if not (
            self.shared_margins == "auto"
            and self.candidates.is_automatic
            and self._selects_families
            and isinstance(self.init, str)
            and self.init == "auto"
            and rows.known.min() == UNKNOWN
            and len(fit.components) > 1 < len(self.candidates.families)
            and self._has_telling_rows(fit)
            and rows.cells.is_exact
            and not any(column.baseline for column in self.columns)
        ):
            return False
        return bool(relative_entropy(fit.posterior, rows.weights) >= _SHARED_OVERLAP)

    def _with_shared_margins(
        self, candidates: Candidates, n_components: int, rng: np.random.Generator
    ) -> Outcome:
        """Fit the margins to the whole columns, and a mixture of copulas to those.

        If all components have the same margins, those are the margins of the mixture.
        """
        em = self._free_em(self.samples.whole, False)
        held = candidates.held(em.cells, em.rows.weights, n_components)
        state, fit = self._best_of(self._starts(n_components, rng, held), held)
        return state, replace(fit, structure="shared")

    def _on_all_rows(self, state: Start | FreeState, fit: Fit) -> Fit:
        rows, structure = self.samples.whole, fit.structure
        rows = rows if fit.background_weight else replace(rows, background=None)
        is_partial = self.samples.medium is not self.samples.whole
        if isinstance(state, Start):
            if is_partial:
                fit = finish_on(rows, state, self.max_iter, self.tol, self.n_jobs)
            if self._pooled.factors and not rows.cells.is_exact:
                # Factor scores only approximate the likelihood of a row with gaps.
                fit = fit.rescored(rows, [c.background for c in self.columns])
        elif is_partial:
            em = self._free_em(rows, True)
            fit = em.result(em.run(em.expect(state), self.max_iter, self.tol))
        return _unfrozen(fit) if structure == "shared" else fit

    def resume(
        self, structure: str, components: Sequence[Component], groups: Floats
    ) -> Fit:
        """Go on from the responsibilities that fitted components give all rows."""
        samples = self.samples
        if structure in ("pooled", "joined") and self.candidates.is_automatic:
            some = groups[:, samples.positions]
            start = self._pooled.given(some, len(groups) == 1, structure == "joined")
            with silence():
                state, fit = self._pooled.settled(start, self.max_iter, self.tol)
            return self._on_all_rows(state, fit)
        em = self._free_em(
            samples.whole, self.candidates.is_robust and structure != "shared"
        )
        is_shared = structure == "shared"
        families = tuple(self.candidates.families)
        free = []
        for component in components:
            joint = component.table.joint
            margins = [
                FrozenMargin(m) if is_shared else unbounded(m) for m in joint.margins
            ]
            held = tuple(FixedFamily(m) for m in margins) if is_shared else families
            model = JointModel(tuple(margins), joint.copula)
            count = component.n_parameters if is_shared else model.n_parameters
            free.append(FreeComponent(model, count, held, self.candidates.is_automatic))
        fit = self._finish(em, FreeState(free, groups))[1]
        return _unfrozen(fit) if is_shared else fit


Outcome = tuple[Start | FreeState, Fit]


def _unfrozen(fit: Fit) -> Fit:
    """Give components the shared margins themselves, which were frozen during EM."""
    components = [
        Component.of(
            [m.source if isinstance(m, FrozenMargin) else m for m in c.table.margins],
            c.table.joint.copula,
            c.n_parameters,
        )
        for c in fit.components
    ]
    return replace(fit, structure="shared", components=components)
