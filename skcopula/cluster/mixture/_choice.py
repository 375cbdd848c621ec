"""Chooses one component's margins and copula by penalised joint likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._joint_model import Scored, ascend, evaluate_margins
from skcopula._numerics.correlation import likeliest_shrinkage
from skcopula._typing import Floats
from skcopula.base import BaseCopula, Effort
from skcopula.cluster.mixture._components import Component, FreeComponent, PooledComponent
from skcopula.families._independence import IndependenceCopula
from skcopula.families.elliptical._core import scatter_of
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.families.elliptical._student import StudentCopula
from skcopula.families.elliptical._student_law import StudentLaw
from skcopula.inference._selector import archimedean_candidates
from skcopula.margins._column import Column
from skcopula.margins._johnson import JohnsonFamily, JohnsonMargin, johnson_margins
from skcopula.margins._margin import Margin, MarginFamily
from skcopula.margins._shape_fit import (
    INDEPENDENT,
    LEAST_NOISE,
    Pooling,
    ShapeProblem,
    StandardTable,
)
from skcopula.margins._specification import ChoiceFamily

# Candidates are compared on rough fits; EM refines the winner.
_ROUGH = Effort(tolerance=1e-6)


@dataclass(frozen=True)
class Menu:
    """What a component may be made of."""

    columns: Sequence[Column]
    families: Sequence[MarginFamily]
    # None stands for "auto".
    copulas: Sequence[BaseCopula] | None

    @property
    def is_automatic(self) -> bool:
        """Whether everything is left to the library, pooled components included."""
        return self.copulas is None and all(isinstance(f, JohnsonFamily) for f in self.families)

    @property
    def has_choices(self) -> bool:
        """Whether there is more than one model to choose from."""
        if self.copulas is None or len(self.copulas) > 1 or self.copulas[0]._selects:
            return True
        return any(isinstance(f, JohnsonFamily | ChoiceFamily) for f in self.families)


@dataclass(frozen=True, eq=False)
class Choice:
    """The choice of one component, given its weighted rows."""

    menu: Menu
    X: Floats
    weights: Floats
    # What a parameter must gain, in nats: half the log of the whole table's size.
    price: float

    def best(self, incumbent: Component | None, n_components: int) -> Component:
        """Return the best free component, or the incumbent if that is no worse."""
        # A handful of rows cannot justify leaving the pool.
        if isinstance(incumbent, PooledComponent) and self.weights.sum() < 10 + 3 * self.X.shape[1]:
            return incumbent
        families, separate, alternatives = self._separate_margins()
        contenders = [
            fit for margins in self._margin_sets(families, separate) for fit in self._copula_fits(margins)
        ]
        contenders.sort(key=self._merit, reverse=True)
        if not self.menu.has_choices:
            return FreeComponent(contenders[0].model, tuple(families), False)
        # Margins fitted for another copula handicap a contender, so the two leading
        # families adapt theirs before the verdict.
        leaders = {repr(fit.model.copula.family): fit for fit in reversed(contenders)}
        finalists = sorted(leaders.values(), key=self._merit, reverse=True)[:2]
        winner = max(map(self._polished, finalists), key=self._merit)
        winner = self._swap_margins(winner, families, alternatives)
        if incumbent is not None and not self._displaces(winner, incumbent, n_components):
            return incumbent
        return FreeComponent(winner.model, tuple(families), self.menu.copulas is None)

    def _displaces(self, winner: Scored, incumbent: Component, n_components: int) -> bool:
        current = Scored.of(incumbent.model, self.X, self.weights, _ROUGH)
        count = incumbent.count_parameters(n_components)
        lead = self._merit(winner) - self._merit(current, count)
        if isinstance(incumbent, FreeComponent):
            return lead > 0 and _outline(winner) != _outline(current)
        # BIC overcharges shrunk parameters, and the winner is the luckiest of many. So
        # it must also lead by AIC, with the price of a parameter to spare.
        lead_by_aic = lead + (self.price - 1) * (winner.model.n_parameters - count)
        return min(lead, lead_by_aic) > self.price

    def _merit(self, fit: Scored, n_parameters: float | None = None) -> float:
        """Return the log-likelihood, less the price of parameters and of false detail.

        A density gains nothing by being sharper than the data are measured. The last
        term is what it would lose if each value moved within its resolution.
        """
        model = fit.model
        if not np.isfinite(fit.log_likelihood):
            return -np.inf
        if self.menu.copulas is None and not model.copula.law.has_full_support:
            return -np.inf
        count = model.n_parameters if n_parameters is None else n_parameters
        merit = fit.log_likelihood - self.price * count
        if self.menu.is_automatic:
            noise = LEAST_NOISE + np.array(
                [m.rounding_variance(x) for m, x in zip(model.margins, self.X.T, strict=True) if isinstance(m, JohnsonMargin)]
            )
            slopes = model.copula.law.score_gradient(fit.points) - fit.points.scores
            merit -= 0.5 * self.weights @ (noise.T * slopes**2).sum(axis=1)
        return float(merit)

    def _polished(self, fit: Scored) -> Scored:
        climbed, _ = ascend(fit, self.X, self.weights, n_steps=4, tolerance=1e-4)
        return max((fit, climbed), key=self._merit)

    def _separate_margins(
        self,
    ) -> tuple[list[MarginFamily], list[Margin | None], list[list[tuple[MarginFamily, Margin]]]]:
        """Fit each margin but the automatic ones by itself; keep runners-up too."""
        families, margins, alternatives = [], [], []
        for family, x in zip(self.menu.families, self.X.T, strict=True):
            fits = family.fit_all(x, self.weights) if isinstance(family, ChoiceFamily) else []
            families.append(fits[0][0] if fits else family)
            automatic = isinstance(family, JohnsonFamily)
            margins.append(None if automatic else fits[0][1] if fits else family.fit(x, self.weights))
            alternatives.append(fits[1:])
        return families, margins, alternatives

    def _margin_sets(
        self, families: list[MarginFamily], given: list[Margin | None]
    ) -> Iterator[list[Margin]]:
        """Fill in the automatic margins: shaped one by one, and shaped jointly."""
        automatic = [column for column, margin in enumerate(given) if margin is None]
        if not automatic:
            yield [margin for margin in given if margin is not None]
            return
        columns = [self.menu.columns[column] for column in automatic]
        warped = StandardTable.of(self.X[:, automatic], self.weights, columns).unwarped()
        enough_rows = 1 < len(automatic) < self.weights.sum() / 2
        for pooling in (INDEPENDENT, Pooling())[: 1 + enough_rows]:
            earlier = warped.shapes
            warped = ShapeProblem(self.weights[None], pooling).select(warped, self.price)
            if pooling is INDEPENDENT or earlier.any() or warped.shapes.any():
                _, means, covariances = warped.moments(self.weights[None])
                shaped = iter(johnson_margins(warped, means[0], np.diag(covariances[0])))
                yield [margin or next(shaped) for margin in given]

    def _copula_fits(self, margins: list[Margin]) -> list[Scored]:
        """Fit the candidate copulas; of the automatic ones, those with a chance."""
        evaluated = evaluate_margins(margins, self.X)
        points, dim = evaluated[0], len(margins)

        def fit(copula: BaseCopula) -> Scored:
            return Scored.on_points(margins, evaluated, copula, self.weights, _ROUGH)

        def rough_merit(scored: Scored) -> float:
            return scored.log_likelihood - self.price * scored.model.n_parameters

        if self.menu.copulas is not None or dim == 1:
            return [fit(copula) for copula in self.menu.copulas or [IndependenceCopula()]]
        independent, equal = fit(IndependenceCopula()), fit(GaussianCopula(structure="exchangeable" if dim > 2 else "unstructured"))
        gaussians = [equal]
        if dim > 2:
            gaussians += [fit(GaussianCopula(structure="ar1")), fit(GaussianCopula())]
            shrinkage = likeliest_shrinkage(scatter_of(points.scores, self.weights), self.weights.sum())
            if shrinkage > 0.02:
                gaussians.append(fit(GaussianCopula(shrinkage=round(shrinkage, 2))))
        gaussian = max(gaussians, key=rough_merit)
        fits, estimate = [independent, gaussian], gaussian.model.copula

        # A Student fit is costly, so first see whether any tail dependence helps.
        corr = estimate.attributes["corr_"]
        hint = max(self.weights @ StudentLaw(corr, df).logpdf(points) for df in (6.0, 25.0))
        if hint > self.weights @ estimate.law.logpdf(points) + self.price / 2:
            settings = estimate.family.get_params()
            fits.append(fit(StudentCopula(structure=settings["structure"], shrinkage=settings["shrinkage"])))

        # Archimedean copulas treat all pairs alike, so equal correlations must fit well.
        gain = rough_merit(gaussian) - rough_merit(independent)
        correlation = equal.model.copula.attributes["corr_"][0, 1]
        if rough_merit(gaussian) - rough_merit(equal) <= 0.2 * max(gain, 0.0) + self.price and (correlation > 0 or dim == 2):
            fits += [fit(copula) for copula in archimedean_candidates(dim, np.sign(correlation))]
        return sorted(fits, key=rough_merit, reverse=True)[:3] + [independent]

    def _swap_margins(
        self,
        best: Scored,
        families: list[MarginFamily],
        alternatives: list[list[tuple[MarginFamily, Margin]]],
    ) -> Scored:
        """Try each column's other candidates in the joint model; update ``families``."""
        for column, others in enumerate(alternatives):
            for family, margin in others:
                margins = list(best.model.margins)
                margins[column] = margin
                trial = self._polished(best.with_margins(margins, self.X, self.weights))
                if self._merit(trial) > self._merit(best):
                    best, families[column] = trial, family
        return best


def _outline(fit: Scored) -> tuple[str, list[tuple[str, int]]]:
    """Return what identifies a choice, whatever its parameters' values."""
    margins = [(margin.name, len(margin._coordinates())) for margin in fit.model.margins]
    return repr(fit.model.copula.family), margins
