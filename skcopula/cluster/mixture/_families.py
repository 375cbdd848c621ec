"""Step 4, refine the families: EM in which each component has its own copula and margins.

Its objective is the log-likelihood, less BIC's penalty and the prior of any nominal column.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcopula._numerics import quadratic
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.criteria import bic_penalty
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.ranks import normalise_products
from skcopula._utils.parallel import run_in_threads
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._arguments import Settings
from skcopula.cluster.mixture._choice import (
    Candidates,
    choose,
    is_coarse,
    is_normal,
    is_too_sharp,
    refit,
)
from skcopula.cluster.mixture._columns import ColumnModel, assemble
from skcopula.cluster.mixture._e_step import Transform, e_step, moments_of
from skcopula.cluster.mixture._em import Fit, error_of_e_step, run_em
from skcopula.cluster.mixture._encoding import Encoded, Encoding
from skcopula.cluster.mixture._m_step import (
    Moments,
    background_weight,
    category_fit,
    maximum_likelihood,
)
from skcopula.cluster.mixture._model import Component, MixtureModel
from skcopula.cluster.mixture._outliers import has_strays
from skcopula.cluster.mixture._pooled import gaussian_copula
from skcopula.cluster.mixture._responsibilities import entropy, normalise, restrict
from skcopula.cluster.mixture._table import Rows
from skcopula.families._one_parameter import OneParameterCopula
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.joint._model import JointModel
from skcopula.margins._johnson import NormalFamily


def _thinned(responsibilities: Floats) -> Floats:
    """Sample the rows under a fifth of the largest responsibility: enough for a choice."""
    least = 0.2 * responsibilities.max()
    is_small = responsibilities < least
    marks = np.floor((responsibilities * is_small).cumsum() / least + 0.5)
    return np.where(is_small, least * np.diff(marks, prepend=0.0), responsibilities)


def _has_closed_form(component: Component) -> bool:
    """Tell whether a component is a normal distribution without any constraint."""
    family = component.table.joint.copula.family
    return (
        component.families is not None
        and all(isinstance(f, NormalFamily) for f in component.families)
        and type(family) is GaussianCopula
        and family.corr is None
        and (family.structure, family.method) == ("unstructured", "mle")
        and family.shrinkage in ("auto", 0)
    )


@dataclass(frozen=True, eq=False)
class FamilyEM:
    """The iterations on some rows, of components that choose among some candidates."""

    rows: Rows
    columns: Sequence[ColumnModel]
    candidates: Candidates
    settings: Settings
    # "shared" if the candidates hold margins that were fitted to the whole columns.
    structure: str = "free"

    @cached_property
    def cells(self) -> Intervals:
        """The cells of the ordered columns."""
        if len(self.candidates.positions) == len(self.columns):
            return self.rows.cells
        cells = self.rows.cells[:, self.candidates.positions]
        return Intervals.exact(cells.lower) if cells.exact_cells.all() else cells

    @cached_property
    def _nominal(self) -> Encoded:
        positions = [j for j, c in enumerate(self.columns) if c.kind == "nominal"]
        return Encoding(self.columns, [], positions).encode(self.rows)

    @property
    def _is_automatic(self) -> bool:
        return self.candidates.is_automatic and self.structure != "shared"

    @property
    def _least_share(self) -> float:
        """An M-step leaves out smaller shares of a row, and so loses at most that much."""
        return float(np.clip(self.settings.tol / 100, 1e-9, 1e-6))

    def _members(self, responsibilities: Floats) -> tuple[Intervals, Floats]:
        """Return the rows that matter to one component, with their weights in it."""
        kept = responsibilities > self._least_share * responsibilities.max()
        cells = self.cells
        if not kept.all():
            lower = cells.lower.T.compress(kept, axis=1).T
            cells = Intervals(lower, lower if cells.is_exact else cells.upper[kept])
        return cells, (self.rows.weights * responsibilities)[kept]

    def start(self, components: Sequence[Component], groups: Floats) -> Fit:
        """Return what the first M-step needs: components, and their responsibilities."""
        model = assemble(
            self.columns, groups.mean(axis=1), components, self.structure, 0.0
        )
        return Fit(model, self.rows.weights, groups, np.zeros(len(self.rows)))

    def _model(
        self,
        last: MixtureModel,
        joints: Sequence[JointModel],
        sizes: Floats,
        logs: Floats,
    ) -> MixtureModel:
        """Return the mixture of new copulas and margins, and of the nominal columns."""
        components, margins = [], [column.background for column in self.columns]
        for old, joint, of_categories in zip(
            last.components, joints, logs, strict=True
        ):
            ordered = zip(self.candidates.positions, joint.margins, strict=True)
            for j, margin in [
                *ordered,
                *self._nominal.encoding.categorical_margins(of_categories),
            ]:
                margins[j] = margin
            new = Component.of(margins, joint.copula, old.n_parameters)
            components.append(replace(new, families=old.families))
        share = float(background_weight(self._nominal, sizes, constants.FINAL))
        return assemble(
            self.columns, sizes / sizes.sum(), components, self.structure, share
        )

    def m_step(self, fit: Fit) -> tuple[MixtureModel, float]:
        """Refit every component to its rows; also return the nominal columns' penalty."""
        nominal, groups, settings = self._nominal, fit.responsibilities, self.settings
        sizes, tol = groups @ self.rows.weights, max(settings.tol, 1e-11) / 100

        def refitted(component: Component, k: int) -> JointModel:
            if component.families is None or sizes[k] < constants.FEWEST_ROWS:
                return component.table.joint
            return refit(component, *self._members(groups[k]), tol, self._is_automatic)

        with silence():
            tasks = [
                partial(refitted, c, k) for k, c in enumerate(fit.model.components)
            ]
            joints = run_in_threads(tasks, settings.n_jobs, self.cells.lower.size)
        logs, penalties = np.empty((len(sizes), 0)), np.zeros(1)
        if n_nominal := len(nominal.encoding.categorical):
            counts = (groups * self.rows.weights) @ nominal.indicators(slice(None)).T
            logs, penalties = category_fit(nominal, counts, np.ones(n_nominal))
        return self._model(fit.model, joints, sizes, logs), float(penalties.sum())

    def e_step(self, model: MixtureModel, penalty: float = 0.0) -> Fit:
        """Assign the rows, by the model's own scores."""
        rows, background = self.rows, self.rows.log_background
        posterior, stray = (
            np.empty((len(model.weights), len(rows))),
            np.zeros(len(rows)),
        )

        def of_block(at: slice) -> float:
            logs = restrict(model.log_joint(rows.cells[at]), rows.known[at])
            posterior[:, at], loglik = normalise(logs, at.start)
            if background is not None:
                loglik, stray[at] = model.contamination.mix(loglik, background[at])
            return float(loglik @ rows.weights[at])

        tasks = [partial(of_block, at) for at in row_blocks(len(rows), 1, 2**12)]
        total = sum(run_in_threads(tasks, self.settings.n_jobs, self.cells.lower.size))
        return self._scored(
            model, posterior, stray, total / self._nominal.total, penalty
        )

    def _scored(
        self,
        model: MixtureModel,
        posterior: Floats,
        stray: Floats,
        loglik: float,
        penalty: float,
    ) -> Fit:
        penalty += bic_penalty(self.rows.weights) * model.n_parameters
        objective = loglik - penalty / self._nominal.total
        return Fit(model, self.rows.weights, posterior, stray, objective, loglik)

    def step(self, fit: Fit) -> Fit:
        """Take one iteration."""
        return self.e_step(*self.m_step(fit))

    def _normal(self, old: Component, moments: Moments, k: int) -> JointModel | None:
        """Return the model with a component's moments, or None if a floor is in play."""
        size, mean, covariance = (
            moments.sizes[0, k],
            moments.means[0, k],
            moments.covariances[0, k],
        )
        least, dim = np.linalg.eigvalsh(covariance)[0], len(mean)
        if (
            size < 2 * dim
            or least * quadratic.MOST_CANCELLATION < mean @ mean + covariance.trace()
        ):
            return None
        columns = [self.columns[j] for j in self.candidates.positions]
        margins = tuple(
            NormalFamily(c.description).at(c.origin + c.unit * centre, c.unit * sd)
            for c, centre, sd in zip(
                columns, mean, np.sqrt(np.diag(covariance)), strict=True
            )
        )
        copula = gaussian_copula(
            normalise_products(covariance), 0.0, dim * (dim - 1) // 2
        )
        model = JointModel(
            margins, replace(copula, family=old.table.joint.copula.family)
        )
        # A normal margin's noise is the same at every value, so one row shows it.
        is_sharp = self._is_automatic and is_too_sharp(
            model, self.cells.lower[:1], np.ones(1)
        )
        return (
            None
            if is_sharp or any(m.unit <= m.column.rounding_sd for m in margins)
            else model
        )

    def _stepper(self, components: Sequence[Component]) -> Callable[[Fit], Fit]:
        """Return :meth:`step`; for normal components, the pooled steps without their priors."""
        positions = self.candidates.positions
        if not (
            all(map(_has_closed_form, components))
            and self.cells.is_exact
            and self.rows.background is None
            and not any(column.baseline for column in self.columns)
        ):
            return self.step
        exact = [
            replace(c, description=replace(c.description, resolution=0.0))
            for c in self.columns
        ]
        rows = replace(Encoding(exact, positions, []).encode(self.rows), is_exact=True)
        transform, moments = Transform.of(rows, np.zeros((1, 2, len(positions)))), None

        def step(fit: Fit) -> Fit:
            nonlocal moments
            current, moments = (
                moments or moments_of(rows, transform, fit.posterior[None]),
                None,
            )
            found = (self._normal(c, current, k) for k, c in enumerate(components))
            if len(joints := list(filter(None, found))) < len(components):
                return self.step(fit)
            state = e_step(
                rows, transform, maximum_likelihood(current), None, self.settings.n_jobs
            )
            model = self._model(fit.model, joints, current.sizes[0], current.counts[0])
            moments = state.moments
            return self._scored(
                model,
                state.responsibilities[0],
                fit.stray,
                float(state.objective[0]),
                0.0,
            )

        return step

    def run(self, fit: Fit, max_iter: int, tol: float) -> Fit:
        """Run EM with the families held."""
        has_atoms = [
            self.columns[j].baseline is not None for j in self.candidates.positions
        ]
        error = self._least_share
        if any(has_atoms) or not self.cells.is_exact:
            is_interval = self.cells.interval_cells | (
                self.cells.exact_cells & has_atoms
            )
            error += error_of_e_step(is_interval, self.rows.weights)
        fit, trace = run_em(
            self._stepper(fit.model.components), fit, max_iter, tol, error
        )
        return replace(fit, trace=trace)

    def extend(self, model: MixtureModel, max_iter: int, tol: float) -> Fit:
        """Run EM from a fit to a sample, whose first iterations take larger samples."""
        rng = np.random.default_rng(0)
        for share in constants.GROWING_SHARES:
            if (size := int(share * len(self.rows))) > constants.SELECTION_ROWS:
                em = replace(self, rows=self.rows.subsample(size, rng)[0])
                model = em.m_step(em.e_step(model))[0]
        return self.run(replace(self.e_step(model), loglik=None), max_iter, tol)

    def converge(self, fit: Fit) -> Fit:
        """Run EM to its end, and again without the background if that takes no rows."""
        limits = self.settings.max_iter, self.settings.tol
        fit = self.run(fit, *limits)
        share = fit.model.contamination.weight
        if not share or has_strays(1 - fit.stray, fit.weights, share):
            return fit
        em = replace(self, rows=replace(self.rows, background=None))
        return em.run(em.start(fit.model.components, fit.posterior), *limits)

    def select(
        self,
        groups: Floats,
        incumbents: Sequence[Component | None],
        prefers_archimedean: bool = False,
        n_rounds: int = constants.SELECTION_ROUNDS,
    ) -> Fit:
        """Alternate the choice of families with short runs, until the choice settles.

        This is structural EM (Friedman, 1997). A simpler family raises the objective but
        may lower the likelihood, so all choosing is done before the run that is reported.
        """
        weights, has_choices = self.rows.weights, self.candidates.has_choices
        penalty, tol = (
            bic_penalty(weights),
            max(self.settings.tol, constants.SEARCH_TOL),
        )
        chosen_for = groups + (np.inf if prefers_archimedean else 0.0)
        for round_ in range(n_rounds):
            components = []
            for component, shares, earlier in zip(
                incumbents, groups, chosen_for, strict=True
            ):
                size, turnover = shares @ weights, abs(shares - earlier) @ weights
                is_due = (
                    size >= constants.FEWEST_ROWS
                    and turnover > constants.TURNOVER * size
                )
                if component is None or (is_due and component.families is not None):
                    members = self._members(_thinned(shares) if has_choices else shares)
                    with silence():
                        component = choose(
                            self.candidates,
                            *members,
                            penalty,
                            component,
                            prefers_archimedean,
                        )
                    earlier[:] = shares
                components.append(component)
            fit, is_settled = (
                self.start(components, groups),
                components == list(incumbents),
            )
            if (is_settled and round_) or round_ == n_rounds - 1 or not has_choices:
                break
            with silence():
                fit = self.run(fit, constants.ITERATIONS_PER_ROUND, tol)
            groups, incumbents = fit.responsibilities, fit.model.components
            if prefers_archimedean:  # only at first; now every component chooses freely
                prefers_archimedean, chosen_for[:] = False, np.inf
        return fit

    def _with_runner_up(self, fit: Fit, k: int) -> Fit:
        """Let a component's next best Archimedean family draw its own rows, and compare."""
        components, groups = list(fit.model.components), fit.responsibilities
        tried, weights = [components[k].table.joint.copula.family], self.rows.weights
        members, penalty = self._members(_thinned(groups[k])), bic_penalty(weights)
        limits = constants.ITERATIONS_PER_ROUND, constants.SEARCH_TOL
        while isinstance(tried[-1], OneParameterCopula) and len(tried) < 3:
            with silence():
                components[k] = choose(
                    self.candidates,
                    *members,
                    penalty,
                    None,
                    True,
                    list(map(repr, tried)),
                )
                trial = self.run(self.start(components, groups), *limits)
            tried.append(components[k].table.joint.copula.family)
            loss = trial.criterion() - fit.criterion()
            if loss < constants.FAR_BEHIND * weights.sum():
                fit = min(fit, self.converge(trial), key=Fit.criterion)
            # A near twin, as the survival Joe is of Clayton, leaves the question open.
            if abs(loss) > 2 * penalty:
                break
        return fit

    def refine(self, pooled: Fit, groups: Floats) -> Fit:
        """Let the components choose their families; keep the pooled fit unless they win."""
        weights, dim = self.rows.weights, len(self.candidates.positions)
        sizes, n_rows = groups @ weights, weights.sum()
        is_complete = self.cells.exact_cells.all(axis=1)
        if not dim or any(self.columns[j].baseline for j in self.candidates.positions):
            return replace(pooled, tried="discrete")
        if weights @ is_complete < constants.MOSTLY_COMPLETE * n_rows:
            return replace(pooled, tried="gaps")
        if sizes.max() < np.dot(constants.ROWS_TO_REFINE, [1, dim]):
            return replace(pooled, tried="small")
        # A component that is small, or sits on few values, cannot choose and stays as it is.
        X, incumbents = self.cells.lower[is_complete], []
        for component, members in zip(
            pooled.model.components, groups * weights, strict=True
        ):
            is_small = members.sum() < np.dot(constants.ROWS_TO_CHOOSE, [1, dim])
            stays = is_small or is_coarse(
                component.table.joint, X, members[is_complete]
            )
            incumbents.append(component if stays else None)
        if all(incumbents):
            return replace(pooled, tried="discrete")
        pooled = replace(pooled, tried="large" if any(incumbents) else "all")
        first = self.step(self.select(groups, incumbents, n_rounds=1))
        lead = (pooled.criterion() - first.criterion()) / (2 * n_rows)
        # Normal components have nothing to gain from more iterations that pooled ones lack.
        are_normal = all(is_normal(table.joint) for table in first.model.tables)
        if lead < (1 / n_rows if are_normal else -constants.FAR_BEHIND):
            return pooled
        best = self.converge(self.select(groups, first.model.components))
        if (
            best.criterion() < pooled.criterion()
            and entropy(best.posterior, weights) > constants.RESTART_OVERLAP * n_rows
            and n_rows >= constants.ROWS_FOR_OVERLAP * len(sizes)
        ):
            # Where clusters overlap, a wrong copula draws the rows that confirm it. So the
            # Archimedean ones are tried from the best groups, while that gains clearly.
            for _ in range(constants.MOST_RESTARTS):
                before = best.criterion()
                start = self.select(
                    best.responsibilities, incumbents, prefers_archimedean=True
                )
                best = min(best, self.converge(start), key=Fit.criterion)
                if best.criterion() > before - 2 * np.log(n_rows):
                    break
            for k in range(len(sizes)):
                best = self._with_runner_up(best, k)
        # BIC overcharges shrunk parameters, and this fit is the maximum over many choices.
        # So it must lead by AIC too, with the penalty of a parameter to spare.
        leads = (
            pooled.criterion(name) - best.criterion(name) for name in ("aic", "bic")
        )
        return (
            replace(best, tried=pooled.tried) if min(leads) > np.log(n_rows) else pooled
        )
