"""Step 3, EM for the pooled model: Gaussian copulas with shared shapes and a common prior."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcopula._core.estimate import Estimate
from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._numerics.criteria import bic_penalty
from skcopula._numerics.hidden_normal import order_by_pattern
from skcopula._numerics.ranks import normalise_products
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._columns import assemble
from skcopula.cluster.mixture._e_step import (
    State,
    Transform,
    derivatives_by_shapes,
    e_step,
    join_runs,
    moments_of,
    take_runs,
)
from skcopula.cluster.mixture._em import Fit, Trace, error_of_e_step, run_em
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.cluster.mixture._m_step import (
    Moments,
    Parameters,
    count_parameters,
    m_step,
)
from skcopula.cluster.mixture._model import Component, MixtureModel
from skcopula.cluster.mixture._outliers import has_strays
from skcopula.cluster.mixture._responsibilities import without_background
from skcopula.cluster.mixture._table import Rows
from skcopula.families._independence import IndependenceCopula
from skcopula.families.elliptical._gaussian import GaussianCopula, GaussianLaw
from skcopula.margins._johnson_fit import newton_step, prune_shapes


def gaussian_copula(corr: Floats, shrinkage: float, count: float) -> Estimate:
    """Return the estimate that has these correlations."""
    corr = (corr + corr.T) / 2
    attributes = {"corr_": corr.copy(), "shrinkage_": shrinkage}
    return Estimate(GaussianLaw(corr), count, GaussianCopula(), attributes)


@dataclass(frozen=True, eq=False)
class PooledEM:
    """The iterations of the pooled model on some rows, under some penalties."""

    rows: Encoded
    penalties: constants.Penalties
    # The number of threads among which an E-step shares the rows.
    n_jobs: int | None
    # The work before the final run stops at this gain, in nats a row.
    search_tol: float
    # The search takes a component with a smaller share of the rows for too small.
    least_share: float = 0.0

    def update(
        self,
        moments: Moments,
        transform: Transform,
        last: Parameters | None = None,
        previous: Floats | None = None,
    ) -> State:
        """Take an M-step and an E-step; without ``last``, the M-step chooses the prior."""
        parameters = m_step(self.rows, moments, transform.shapes, self.penalties, last)
        return e_step(self.rows, transform, parameters, previous, self.n_jobs)

    def start(self, responsibilities: Floats, shapes: Floats) -> State:
        """Take the first iteration from given groups, of shape (S, K, n_rows)."""
        transform = Transform.of(self.rows, shapes)
        return self.update(
            moments_of(self.rows, transform, responsibilities), transform
        )

    def step(self, state: State, free: Mask | None = None) -> State:
        """Take one iteration with the prior held. The ``free`` shapes move if that gains."""
        parameters, previous = state.parameters, state.posterior
        if free is None or not free.any():
            return self.update(state.moments, state.transform, parameters, previous)
        shapes = state.transform.shapes + self._shape_step(state, free)
        transform = Transform.of(self.rows, shapes)
        moments = moments_of(
            self.rows, transform, state.responsibilities, parameters, previous
        )
        moved = self.update(moments, transform, parameters, previous)
        if not (has_lost := ~(moved.objective >= state.objective)).any():
            return moved
        index = np.arange(len(has_lost))
        index[has_lost] = len(index) + np.arange(has_lost.sum())
        return take_runs(
            join_runs([moved, self.step(take_runs(state, has_lost))]), index
        )

    @property
    def _all_shapes(self) -> Mask:
        return np.tile(self.rows.encoding.has_shapes, (2, 1))

    def _shape_step(self, state: State, free: Mask) -> Floats:
        """Return each run's Newton step in the ``free`` shapes (2, d)."""
        derivatives = derivatives_by_shapes(self.rows, state)
        runs = zip(state.transform.shapes, *derivatives, strict=True)
        return np.array([newton_step(shapes, free, *both) for shapes, *both in runs])

    def _tolerance_factor(self, state: State) -> float:
        """Return how much looser a tolerance is, with few rows for each parameter."""
        sizes, prior = state.moments.sizes[0], take_runs(state.parameters.prior, 0)
        count = count_parameters(self.rows, sizes, prior)
        return max(constants.TOLERANCE_ROWS * count / self.rows.total, 1.0)

    def advance(self, state: State, n_cycles: int, moves_shapes: bool) -> State:
        """Run EM in cycles of three iterations: plain, with the shapes, with the prior."""

        def cycle(state: State) -> State:
            state = self.step(self.step(state), self._all_shapes & moves_shapes)
            return self.update(state.moments, state.transform)

        # A new prior changes the objective itself, so here it may fall by any amount.
        with silence():
            return run_em(
                cycle, state, n_cycles, self.search_tol * self._tolerance_factor(state)
            )[0]

    def final_run(self, state: State, max_iter: int, tol: float) -> Fit:
        """Take one run to its end, with the background only if BIC prefers that."""
        em, groups = replace(self, penalties=constants.FINAL), state.responsibilities
        groups, fits = without_background(groups), []
        if self.rows.log_background is not None:
            trial = em.update(state.moments, state.transform)
            kept, share = (
                trial.responsibilities[0].sum(axis=0),
                trial.parameters.background_weight[0],
            )
            if has_strays(kept, self.rows.weights, share):
                with silence():
                    start = em._select_shapes(state, groups * kept)
                    fits.append(em.converge(start, max_iter, tol))
            em = replace(em, rows=replace(em.rows, log_background=None))
        plain = em.converge(em._select_shapes(state, groups), max_iter, tol)
        return min([plain, *fits], key=Fit.criterion)

    def held_model(self, state: State, groups: Floats) -> MixtureModel:
        """Return the model of one run's groups, without a background."""
        rows = replace(self.rows, log_background=None)
        em = replace(self, rows=rows, penalties=constants.FINAL)
        return em._model(take_runs(em._select_shapes(state, groups), 0))

    def _select_shapes(self, state: State, groups: Floats) -> State:
        """Fit the shapes to the groups of one run, and keep those that BIC supports."""

        def held(shapes: Floats, last: State, keeps_prior: bool = False) -> State:
            transform = Transform.of(self.rows, shapes)
            moments = moments_of(self.rows, transform, groups, last.parameters)
            following = self.update(
                moments, transform, last.parameters if keeps_prior else None
            )
            return replace(following, responsibilities=groups, moments=moments)

        def climb(last: State) -> State:
            step = self._shape_step(last, self._all_shapes)
            for length in (1.0, 0.3, 0.08):
                shapes = last.transform.shapes + length * step
                if (moved := held(shapes, last, True)).objective > last.objective:
                    return moved
            return last

        # The shapes adapt before any row moves, or their misfit would move the rows.
        state = held(state.transform.shapes, state)
        if not self._all_shapes.any():
            return state
        with silence():
            state = run_em(
                climb, state, 30, self.search_tol * self._tolerance_factor(state)
            )[0]
        information = derivatives_by_shapes(self.rows, state)[1][0]
        penalty = bic_penalty(self.rows.weights)
        shapes, _ = prune_shapes(state.transform.shapes[0], information, penalty)
        # The curvature is only approximate, so the objective confirms that any are needed.
        options = [shapes, 0 * shapes] if shapes.any() else [shapes]
        return max(
            (held(option[None], state) for option in options),
            key=lambda s: (
                s.objective[0] * self.rows.total
                - penalty * np.count_nonzero(s.transform.shapes)
            ),
        )

    def exact_start(self, state: State, n_steps: int) -> tuple[PooledEM, State]:
        """Go over to the exact likelihood, and choose the prior again after some steps.

        Taken as points, intervals make components look alike and the prior too strong.
        """
        if self.rows.is_exact:
            return self, state
        exact = replace(self, rows=replace(self.rows, is_exact=True))
        if not self.rows.cells.is_exact and self.rows.cells.interval_cells.any():
            transform = Transform.of(exact.rows, state.transform.shapes)
            state = replace(state, transform=transform)
            for _ in range(n_steps):
                state = exact.step(state)
            state = exact.update(state.moments, transform, None, state.posterior)
        return exact, state

    def converge(
        self, state: State, max_iter: int, tol: float, moves_shapes: bool = True
    ) -> Fit:
        """Run EM on the exact likelihood, with the prior and the set of shapes held."""
        rows, free = self.rows, (state.transform.shapes[0] != 0) & moves_shapes
        error, encoding, factor = 0.0, rows.encoding, self._tolerance_factor(state)
        if not rows.cells.is_exact and (is_interval := rows.cells.interval_cells).any():
            # Shapes from intervals taken as points are good enough, except under censoring.
            free &= any(
                any(encoding.columns[j].description.is_open) for j in encoding.latent
            )
            # The mean of a column that is constant in a cluster creeps outward for ever.
            factor *= max(is_interval.sum(axis=0) @ rows.weights / rows.total, 1.0)
            error = error_of_e_step(is_interval.T, rows.weights)
        exact, state = self.exact_start(state, 2)

        def step(current: State) -> State:
            return exact.step(current, None if current.loglik is None else free)

        state, trace = run_em(step, state, max_iter, tol * factor, error)
        assert state.posterior is not None
        objectives, logliks = (
            [float(x[0]) for x in xs] for xs in (trace.objectives, trace.logliks)
        )
        return Fit(
            self._model(take_runs(state, 0)),
            self.rows.weights,
            state.posterior[0],
            1 - state.responsibilities[0].sum(axis=0),
            objectives[-1],
            logliks[-1],
            Trace(objectives, logliks, trace.failure),
            (self, state),
        )

    def extend(self, state: State, rows: Rows, max_iter: int, tol: float) -> Fit:
        """Run EM on all rows, from a finished run on a sample of them."""
        encoded = replace(self.rows.encoding.encode(rows), is_exact=True)
        back: slice | Integers = slice(None)
        if encoded.is_point is not None:
            # Rows with the same hidden cells share most of their work.
            order = order_by_pattern(~encoded.is_point, encoded.cells.interval_cells)[0]
            encoded, back = encoded.take(order), order.argsort()
        em = replace(self, rows=encoded)
        fit = em.converge(em._stepwise_pass(state), max_iter, tol, moves_shapes=False)
        fit = replace(fit, posterior=fit.posterior[:, back], stray=fit.stray[back])
        return replace(fit, weights=rows.weights, pooled=(self, state))

    def _stepwise_pass(self, state: State) -> State:
        """Move the parameters after each part of the rows (Cappé and Moulines, 2009).

        One pass does the work of many iterations. Its result is only good for an M-step.
        """
        rows, shapes, parameters = self.rows, state.transform.shapes, state.parameters
        effective_size = rows.total**2 / (rows.weights @ rows.weights)
        # The smallest component has five rows for each column in every part.
        needed = max(
            5 * len(rows.y) / max(parameters.weights.min(), 1e-9),
            constants.SELECTION_ROWS,
        )
        n_parts = int(np.clip(effective_size // needed, 1, constants.MOST_PARTS))
        scale, length = rows.total / state.moments.sizes.sum(), constants.STEP_LENGTH
        mean = moments = state.moments.plus(state.moments, scale, 0.0)
        posterior = np.empty((*moments.sizes.shape, len(rows)))
        for first in range(n_parts):
            # The rows are sorted, so every part is a systematic sample.
            part = rows.take(np.arange(first, len(rows), n_parts))
            found = e_step(
                part, Transform.of(part, shapes), parameters, None, self.n_jobs
            )
            posterior[..., first::n_parts] = found.posterior
            # A mean in which later parts count a little more averages out the noise of
            # the long steps (Polyak and Juditsky, 1992).
            share, scale = 1.3 / (first + 1.3), rows.total / part.total
            moments = moments.plus(found.moments, 1 - length, length * scale)
            mean = mean.plus(found.moments, 1 - share, share * scale)
            parameters = m_step(rows, moments, shapes, self.penalties)
        # The last few iterations move too little to revive such a share of a row.
        posterior[posterior < 1e-7] = 0.0
        transform = Transform.of(rows, shapes)
        return State(
            parameters, transform, np.empty(0), mean, state.objective, None, posterior
        )

    def _model(self, run: State) -> MixtureModel:
        """Return one run's components as Gaussian copulas with their margins."""
        encoding, parameters, sizes = (
            self.rows.encoding,
            run.parameters,
            run.moments.sizes,
        )
        prior, factors, dim = parameters.prior, encoding.factors, len(encoding.latent)
        count = count_parameters(self.rows, sizes, prior) + np.count_nonzero(
            run.transform.shapes
        )
        columns = [column for column in encoding.columns if column.kind != "factor"]
        latent = [j for j in encoding.latent if j < len(columns)]
        latent += factors.positions if factors else []
        ordered = [
            j for j, column in enumerate(columns) if column.background._in_copula
        ]
        places, components = np.searchsorted(ordered, latent), []
        for k, size in enumerate(sizes):
            normal = (
                run.transform.shapes,
                parameters.means[k],
                parameters.covariances[k],
            )
            shapes, mean, covariance = factors.expand(*normal) if factors else normal
            margins, sds = [c.background for c in columns], np.sqrt(np.diag(covariance))
            for j, pair, centre, sd in zip(latent, shapes.T, mean, sds, strict=True):
                margins[j] = columns[j].latent_margin(
                    pair.copy(), float(centre), float(sd)
                )
            for j, margin in encoding.categorical_margins(
                parameters.log_probabilities[k]
            ):
                margins[j] = margin
            corr = np.eye(len(ordered))
            corr[np.ix_(places, places)] = normalise_products(covariance)
            # Correlations shrunk to a hundredth of their standard error are none at all.
            if abs(corr - np.eye(len(corr))).max(initial=0) < 0.01 / np.sqrt(size + 1):
                copula = Estimate(IndependenceLaw(len(corr)), 0, IndependenceCopula())
            else:
                shrinkage = float(
                    prior.covariance_rows / (prior.covariance_rows + size)
                )
                copula = gaussian_copula(
                    corr, shrinkage, (1 - shrinkage) * dim * (dim - 1) / 2
                )
            components.append(Component.of(margins, copula, count / len(sizes)))
        structure = "joined" if encoding.is_joined.any() else "pooled"
        share = float(parameters.background_weight)
        return assemble(columns, parameters.weights, components, structure, share)
