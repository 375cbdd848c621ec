"""The iterations of the pooled model, and its components as joint distributions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skcopula._core.estimate import Estimate
from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._numerics.criteria import bic_penalty
from skcopula._numerics.ranks import normalise_products
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats, Mask
from skcopula.cluster.mixture._e_step import expect, moments_of
from skcopula.cluster.mixture._em import Run, run_em
from skcopula.cluster.mixture._encoding import Encoded
from skcopula.cluster.mixture._model import Component
from skcopula.cluster.mixture._pooled import (
    Moments,
    PooledState,
    Prior,
    Transform,
    join_runs,
    take_runs,
)
from skcopula.cluster.mixture._priors import Regularization, choose_prior, maximise
from skcopula.cluster.mixture._shapes import gradient_and_information, shape_step
from skcopula.families._independence import IndependenceCopula
from skcopula.families.elliptical._gaussian import GaussianCopula, GaussianLaw
from skcopula.margins._johnson_fit import prune_shapes

# A cycle of three iterations has converged if it gains less than this, in nats a row.
_TOLERANCE = 3e-4


@dataclass(frozen=True, eq=False)
class PooledEM:
    """The steps of EM for some rows, under some penalties."""

    rows: Encoded
    settings: Regularization
    # The number of threads among which an E-step shares the rows.
    n_jobs: int | None = None
    # The work before the final run may stop at this gain, in nats a row.
    tol: float = 0.0

    def update(
        self,
        moments: Moments,
        transform: Transform,
        prior: Prior | None = None,
        previous: Floats | None = None,
    ) -> PooledState:
        """Take an M-step and an E-step; without a prior, the M-step chooses one."""
        prior = prior or choose_prior(self.rows, moments, self.settings)
        parameters = maximise(
            self.rows, moments, transform.shapes, prior, self.settings
        )
        return expect(self.rows, transform, parameters, previous, self.n_jobs)

    def start(self, responsibilities: Floats, shapes: Floats) -> PooledState:
        """Take the first iteration from given groups, of shape (S, K, n_rows)."""
        transform = Transform.of(self.rows, shapes)
        return self.update(
            moments_of(self.rows, transform, responsibilities), transform
        )

    def transfer(self, state: PooledState) -> PooledState:
        """Assign these rows by the parameters that other rows gave."""
        transform = Transform.of(self.rows, state.transform.shapes)
        return expect(self.rows, transform, state.parameters)

    def step(self, state: PooledState) -> PooledState:
        """Take one iteration, with the shapes and the prior held."""
        return self.update(
            state.moments, state.transform, state.parameters.prior, state.posterior
        )

    def reshape(self, state: PooledState, free: Mask) -> PooledState:
        """Take one iteration in which the ``free`` shapes move too, if that gains."""
        if not free.any():
            return self.step(state)
        shapes = state.transform.shapes + shape_step(self.rows, state, free)
        transform, parameters = Transform.of(self.rows, shapes), state.parameters
        moments = moments_of(
            self.rows, transform, state.responsibilities, parameters, state.posterior
        )
        moved = self.update(moments, transform, parameters.prior, state.posterior)
        if not (has_lost := ~(moved.objective >= state.objective)).any():
            return moved
        index = np.arange(len(has_lost))
        index[has_lost] = len(index) + np.arange(has_lost.sum())
        return take_runs(
            join_runs([moved, self.step(take_runs(state, has_lost))]), index
        )

    @property
    def all_shapes(self) -> Mask:
        """The shapes that may be other than zero."""
        return np.tile(self.rows.encoding.has_shapes, (2, 1))

    def _cycle(self, free: Mask, state: PooledState) -> PooledState:
        state = self.reshape(self.step(state), free)
        return self.update(state.moments, state.transform)

    def advance(self, state: PooledState, n_cycles: int, reshape: bool) -> PooledState:
        """Run EM in cycles of three iterations: plain, with the shapes, with the prior."""
        cycle = partial(self._cycle, self.all_shapes & reshape)
        with silence():
            return run_em(cycle, state, n_cycles, max(_TOLERANCE, self.tol)).state

    def with_supported_shapes(self, state: PooledState) -> PooledState:
        """Fit the shapes to the groups of one run, and keep those that BIC supports."""
        groups = state.responsibilities

        def held(
            shapes: Floats, last: PooledState, prior: Prior | None = None
        ) -> PooledState:
            transform = Transform.of(self.rows, shapes)
            moments = moments_of(self.rows, transform, groups, last.parameters)
            following = self.update(moments, transform, prior)
            return replace(following, responsibilities=groups, moments=moments)

        def climb(last: PooledState) -> PooledState:
            step = shape_step(self.rows, last, self.all_shapes)
            for length in (1.0, 0.3, 0.08):
                moved = held(
                    last.transform.shapes + length * step, last, last.parameters.prior
                )
                if moved.objective > last.objective:
                    return moved
            return last

        # The shapes adapt before any row moves, or their misfit would move the rows.
        state = held(state.transform.shapes, state)
        if not self.all_shapes.any():
            return state
        with silence():
            state = run_em(climb, state, 30, max(_TOLERANCE, self.tol)).state
        information = gradient_and_information(self.rows, state)[1][0]
        price = bic_penalty(self.rows.weights)
        shapes, _ = prune_shapes(state.transform.shapes[0], information, price)
        # The curvature is only approximate, so the objective confirms that any are needed.
        options = [shapes, 0 * shapes] if shapes.any() else [shapes]
        return max(
            (held(option[None], state) for option in options),
            key=lambda s: (
                s.objective[0] * self.rows.total
                - price * np.count_nonzero(s.transform.shapes)
            ),
        )

    def finish(
        self, state: PooledState, max_iter: int, tol: float, reshape: bool
    ) -> Run[PooledState]:
        """Run EM on the exact likelihood, with the prior and the set of shapes held."""
        exact = self
        if not self.rows.is_exact:
            exact = replace(self, rows=replace(self.rows, is_exact=True))
        cells, free = self.rows.cells, state.transform.shapes[0] != 0
        has_intervals = not cells.is_exact and cells.interval_cells.any()
        # Shapes from intervals taken as points are good enough, except under censoring.
        encoding = self.rows.encoding
        is_censored = any(
            any(encoding.columns[j].description.is_open) for j in encoding.latent
        )
        free &= reshape and (is_censored or not has_intervals)
        if has_intervals:
            # The mean of a column that is constant in a cluster creeps outward for ever.
            tol *= max(
                cells.interval_cells.sum(axis=0) @ self.rows.weights / self.rows.total,
                1,
            )
        if has_intervals and exact is not self:
            transform = Transform.of(exact.rows, state.transform.shapes)
            # Intervals taken as points make components look alike, and the prior too strong.
            state = exact.step(exact.step(replace(state, transform=transform)))
            state = exact.update(state.moments, transform, None, state.posterior)

        def step(current: PooledState) -> PooledState:
            is_first = current.loglik is None
            return exact.step(current) if is_first else exact.reshape(current, free)

        return run_em(step, state, max_iter, tol)

    def _count_parameters(self, state: PooledState) -> float:
        """Return the effective number of parameters in the components of one run.

        A component's own covariance and shares count by the weight that they get.
        """
        parameters, encoding = take_runs(state.parameters, 0), self.rows.encoding
        prior, sizes, dim = (
            parameters.prior,
            state.moments.sizes[0],
            len(encoding.latent),
        )
        own, n_own = sizes / (sizes + prior.covariance_rows), dim * (dim + 1) / 2
        count = parameters.means.size + np.count_nonzero(state.transform.shapes)
        count += own.sum() * n_own + (1 - own.mean()) * (
            dim if prior.is_diagonal else n_own
        )
        own = (sizes[:, None] / (sizes[:, None] + prior.category_rows)).mean(axis=0)
        count += (len(sizes) - 1) * own @ (np.bincount(encoding.owners) - 1)
        return float(count + sum(column.n_parameters for column in encoding.columns))

    def components(self, state: PooledState) -> list[Component]:
        """Return the components of one run, with their effective numbers of parameters."""
        encoding, parameters = self.rows.encoding, take_runs(state.parameters, 0)
        prior, sizes, factors = (
            parameters.prior,
            state.moments.sizes[0],
            encoding.factors,
        )
        shrinkage = prior.covariance_rows / (prior.covariance_rows + sizes)
        count = self._count_parameters(state) / len(sizes)
        columns = [column for column in encoding.columns if column.kind != "factor"]
        latent = [j for j in encoding.latent if j < len(columns)]
        latent += factors.positions if factors else []

        components = []
        for k, covariance in enumerate(parameters.covariances):
            shapes, mean = state.transform.shapes[0], parameters.means[k]
            if factors:
                shapes, mean, covariance = factors.expand(shapes, mean, covariance)
            margins = [column.background for column in columns]
            sds = np.sqrt(np.diag(covariance))
            for j, own, centre, sd in zip(latent, shapes.T, mean, sds, strict=True):
                margins[j] = columns[j].latent_margin(
                    own.copy(), float(centre), float(sd)
                )
            for position, j in enumerate(encoding.categorical):
                logs = parameters.log_probabilities[k, encoding.owners == position]
                margins[j] = columns[j].categorical_margin(np.exp(logs))
            ordered = [j for j, margin in enumerate(margins) if margin._in_copula]
            places = np.searchsorted(ordered, latent)
            corr = np.eye(len(ordered))
            corr[np.ix_(places, places)] = normalise_products(covariance)
            copula = _copula(corr, float(shrinkage[k]), len(encoding.latent), sizes[k])
            components.append(Component.of(margins, copula, count))
        return components


def conditional(responsibilities: Floats) -> Floats:
    """Return each row's probabilities of the components, given that it is not stray."""
    shares = responsibilities + 1e-300
    return shares / shares.sum(axis=-2, keepdims=True)


def _copula(corr: Floats, shrinkage: float, dim: int, size: float) -> Estimate:
    # Correlations shrunk to a hundredth of their standard error are none at all.
    if abs(corr - np.eye(len(corr))).max(initial=0) < 0.01 / np.sqrt(size + 1):
        return Estimate(IndependenceLaw(len(corr)), 0, IndependenceCopula())
    corr = (corr + corr.T) / 2
    attributes = {"corr_": corr.copy(), "shrinkage_": shrinkage}
    count = (1 - shrinkage) * dim * (dim - 1) / 2
    return Estimate(GaussianLaw(corr), count, GaussianCopula(), attributes)
