"""The iterations of a mixture whose components choose their own families.

Its objective is the log-likelihood, less BIC's penalty and the prior of any nominal column.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.criteria import bic_penalty
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._utils.parallel import run_in_threads
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._candidates import Candidates
from skcopula.cluster.mixture._columns import ColumnModel
from skcopula.cluster.mixture._components import FreeComponent
from skcopula.cluster.mixture._em import Run, run_em
from skcopula.cluster.mixture._encoding import Encoded, Encoding
from skcopula.cluster.mixture._model import Component, Fit
from skcopula.cluster.mixture._normal import NormalMixture
from skcopula.cluster.mixture._priors import FINAL, category_fit
from skcopula.cluster.mixture._rows import Rows, normalise, restrict
from skcopula.cluster.mixture._selection import select_component

# A component with fewer rows than this has nothing to estimate a spread from.
FEWEST_ROWS = 1.5
_SELECTION_ROUNDS, _ITERATIONS_PER_ROUND = 4, 15
# A component chooses again once this share of its rows has changed.
_TURNOVER = 0.1


@dataclass(frozen=True, eq=False)
class FreeState:
    """The result of an E-step, or before the first one only components and their rows."""

    components: list[FreeComponent]
    # Of shape (n_components, n_rows). What a row's lack is the background's.
    responsibilities: Floats
    weights: Floats | None = None
    background_weight: float = 0.0
    log_probabilities: Floats | None = None
    posterior: Floats | None = None
    objective: float = -np.inf
    loglik: float = -np.inf


def _thinned(responsibilities: Floats) -> Floats:
    """Let each few faint rows be represented by one, which is enough for a choice."""
    least = 0.2 * responsibilities.max()
    faint = responsibilities < least
    taken = np.diff(
        np.floor((responsibilities * faint).cumsum() / least + 0.5), prepend=0.0
    )
    return np.where(faint, least * taken, responsibilities)


@dataclass(frozen=True, eq=False)
class FreeEM:
    """The steps of EM for some rows."""

    rows: Rows
    columns: Sequence[ColumnModel]
    tol: float
    # The number of threads that share the rows of an E-step, and the components of an M-step.
    n_jobs: int | None

    @cached_property
    def ordered(self) -> list[int]:
        """The positions of the columns that the copulas join."""
        return [
            j for j, column in enumerate(self.columns) if column.background._in_copula
        ]

    @cached_property
    def cells(self) -> Intervals:
        """The cells of the ordered columns."""
        cells = self.rows.cells
        if len(self.ordered) == len(self.columns):
            return cells
        cells = cells[:, self.ordered]
        return Intervals.exact(cells.lower) if cells.exact_cells.all() else cells

    @cached_property
    def _nominal(self) -> Encoded:
        positions = [
            j for j, column in enumerate(self.columns) if column.kind == "nominal"
        ]
        return Encoding(self.columns, [], positions).encode(self.rows)

    def members(self, responsibilities: Floats) -> tuple[Intervals, Floats]:
        """Return the rows that matter to one component, with their weights in it."""
        kept, cells = responsibilities > 1e-9 * responsibilities.max(), self.cells
        if not kept.all():
            lower = cells.lower.T.compress(kept, axis=1).T
            cells = Intervals(lower, lower if cells.is_exact else cells.upper[kept])
        return cells, (self.rows.weights * responsibilities)[kept]

    def expect(self, state: FreeState, penalty: float = 0.0) -> FreeState:
        """Take an E-step under the parameters of a state, which other rows may have given."""
        assert state.weights is not None
        rows, nominal, share = self.rows, self._nominal, state.background_weight
        posterior, responsibilities = np.empty((2, len(state.components), len(rows)))
        log_weights = log_or_minus_inf(state.weights * (1 - share))[:, None]

        def of_block(at: slice) -> float:
            logs = np.array([c.model.loglik(self.cells[at]) for c in state.components])
            logs += log_weights + nominal.log_constant[at]
            if nominal.encoding.categorical:
                logs += state.log_probabilities @ nominal.indicators(at)
            posterior[:, at], own = normalise(restrict(logs, rows.known[at]), at.start)
            by_row = own
            if nominal.log_background is not None and share:
                by_row = np.logaddexp(own, np.log(share) + nominal.log_background[at])
            responsibilities[:, at] = posterior[:, at] * np.exp(own - by_row)
            return float(by_row @ rows.weights[at])

        tasks = [partial(of_block, at) for at in row_blocks(len(rows), 1, 2**15)]
        total = sum(run_in_threads(tasks, self.n_jobs, self.cells.lower.size))
        return self._scored(state, responsibilities, posterior, total, penalty)

    def _scored(
        self,
        state: FreeState,
        responsibilities: Floats,
        posterior: Floats,
        total: float,
        penalty: float,
    ) -> FreeState:
        count = (
            sum(c.n_parameters for c in state.components) + len(state.components) - 1
        )
        penalty += bic_penalty(self.rows.weights) * count
        return replace(
            state,
            responsibilities=responsibilities,
            posterior=posterior,
            objective=float((total - penalty) / self._nominal.total),
            loglik=float(total / self._nominal.total),
        )

    def _step(self, state: FreeState) -> FreeState:
        nominal, groups = self._nominal, state.responsibilities
        sizes, tol = groups @ self.rows.weights, max(self.tol, 1e-11)

        def improved(k: int) -> FreeComponent:
            if sizes[k] < FEWEST_ROWS:
                return state.components[k]
            return state.components[k].improved(*self.members(groups[k]), tol)

        with silence():
            tasks = [partial(improved, k) for k in range(len(sizes))]
            components = run_in_threads(tasks, self.n_jobs, self.cells.lower.size)
        logs, penalty = None, 0.0
        if n_nominal := len(nominal.encoding.categorical):
            counts = (groups * self.rows.weights) @ nominal.indicators(slice(None)).T
            logs, penalties = category_fit(nominal, counts, np.ones(n_nominal))
            penalty = float(penalties.sum())
        share = float(FINAL.background_weight(nominal, sizes))
        return self.expect(
            FreeState(components, groups, sizes / sizes.sum(), share, logs), penalty
        )

    def run(self, state: FreeState, max_iter: int, tol: float) -> Run[FreeState]:
        """Run EM with the families held."""
        is_plain = self.rows.log_background is None and not self._nominal.codes.size
        normal = (
            NormalMixture.of(self.cells, self.rows, state.components)
            if is_plain
            else None
        )

        def step(current: FreeState) -> FreeState:
            nonlocal normal
            if normal and (
                stepped := normal.step(current.responsibilities, current.components)
            ):
                components, weights, groups, total = stepped
                following = FreeState(components, groups, weights)
                return self._scored(following, groups, groups, total, 0.0)
            normal = None
            return self._step(current)

        return run_em(step, state, max_iter, tol)

    def select(
        self,
        candidates: Candidates,
        responsibilities: Floats,
        incumbents: Sequence[FreeComponent | None],
        prefers_archimedean: bool = False,
        n_rounds: int = _SELECTION_ROUNDS,
    ) -> FreeState:
        """Alternate the choice of families with short runs, until the choice settles.

        This is structural EM (Friedman, 1997). A simpler family raises the objective but
        may lower the likelihood, so all choosing is done before the run that is reported.
        """
        price, weights = bic_penalty(self.rows.weights), self.rows.weights
        chosen_for = responsibilities + (np.inf if prefers_archimedean else 0.0)
        for rounds_left in reversed(range(n_rounds)):
            components = []
            for own, shares, earlier in zip(
                incumbents, responsibilities, chosen_for, strict=True
            ):
                size, turnover = shares @ weights, abs(shares - earlier) @ weights
                is_due = size >= FEWEST_ROWS and turnover > _TURNOVER * size
                if own is None or (is_due and own.families is not None):
                    members = self.members(
                        _thinned(shares) if candidates.has_choices else shares
                    )
                    with silence():
                        own = select_component(
                            candidates, *members, price, own, prefers_archimedean
                        )
                    earlier[:] = shares
                components.append(own)
            state = FreeState(components, responsibilities)
            is_settled = all(
                a is b for a, b in zip(components, incumbents, strict=True)
            )
            is_first = rounds_left == n_rounds - 1
            if (is_settled and not is_first) or not (
                rounds_left and candidates.has_choices
            ):
                break
            with silence():
                state = self.run(
                    state, _ITERATIONS_PER_ROUND, max(self.tol, 3e-4)
                ).state
            responsibilities, incumbents = state.responsibilities, state.components
            if prefers_archimedean:  # only at first; now every component chooses freely
                prefers_archimedean, chosen_for[:] = False, np.inf
        return state

    def first_choice(
        self,
        candidates: Candidates,
        responsibilities: Floats,
        incumbents: Sequence[FreeComponent | None],
    ) -> FreeState:
        """Choose the families for given groups, and take one iteration."""
        state = self.select(candidates, responsibilities, incumbents, n_rounds=1)
        return self._step(state)

    def result(self, run: Run[FreeState]) -> Fit:
        """Return a run's mixture, with the margins of all columns."""
        state, encoding, components = run.state, self._nominal.encoding, []
        assert state.weights is not None
        assert state.posterior is not None
        for k, component in enumerate(state.components):
            margins, count = (
                [c.background for c in self.columns],
                component.n_parameters,
            )
            for j, margin in zip(self.ordered, component.model.margins, strict=True):
                margins[j] = margin
            for position, j in enumerate(encoding.categorical):
                assert state.log_probabilities is not None
                logs = state.log_probabilities[k, encoding.owners == position]
                margins[j] = self.columns[j].categorical_margin(np.exp(logs))
                count += len(logs) - 1
            components.append(Component.of(margins, component.model.copula, count))
        return Fit(
            "free",
            state.weights,
            components,
            state.background_weight,
            state.posterior,
            1 - state.responsibilities.sum(axis=0),
            run.logliks,
            run.objectives,
            run.converged,
        )
