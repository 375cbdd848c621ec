"""Chooses one component's margins and copula by penalised joint likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._candidates import Candidates, MarginCandidates
from skcopula.cluster.mixture._components import FreeComponent, fit_margin, is_normal
from skcopula.cluster.mixture._rounding import is_too_sharp, rounding_loss
from skcopula.cluster.mixture._screening import (
    ROUGH,
    CopulaScreening,
    is_archimedean,
)
from skcopula.families._independence import IndependenceCopula
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.inference._selector import archimedean_candidates
from skcopula.joint._fitting import JointFit, improve_margins
from skcopula.joint._interval_fit import IntervalFit
from skcopula.margins._johnson import JohnsonFamily, NormalFamily
from skcopula.margins._power import PowerMargin

# Families are chosen on the complete rows, if those have this share of the weight.
MOSTLY_COMPLETE = 0.9
# Powers are fitted without closed forms, which is too slow for wide tables.
_MOST_POWER_COLUMNS = 6


def select_component(
    candidates: Candidates,
    cells: Intervals,
    weights: Floats,
    price: float,
    incumbent: FreeComponent | None,
    prefers_archimedean: bool,
) -> FreeComponent:
    """Return the best component for these rows, or the incumbent if that is no worse."""
    is_complete = cells.exact_cells.all(axis=1)
    if candidates.has_atoms or weights @ is_complete < MOSTLY_COMPLETE * weights.sum():
        return incumbent or _on_intervals(candidates, cells, weights, price)
    X = cells.lower if is_complete.all() else cells.lower[is_complete]
    return Selection(
        candidates, X, weights[is_complete], price, prefers_archimedean
    ).best(incumbent)


def _on_intervals(
    candidates: Candidates, cells: Intervals, weights: Floats, price: float
) -> FreeComponent:
    """Fit each margin by itself, and take the copula with the best BIC."""
    margins = [
        fit_margin(family, candidates.columns[j], cells[:, j], weights)
        for j, family in enumerate(candidates.families)
    ]
    copulas = candidates.copulas or [IndependenceCopula(), GaussianCopula()]
    if candidates.copulas is None and len(margins) == 2:
        copulas = [
            *copulas,
            *(c for s in (1, -1) for c in archimedean_candidates(2, s)),
        ]
    models = (
        IntervalFit.fit_copula(margins, c, cells, weights, ROUGH).model for c in copulas
    )
    best = max(models, key=lambda m: weights @ m.loglik(cells) - price * m.n_parameters)
    count = best.n_parameters + candidates.n_shared
    return FreeComponent(best, count, tuple(candidates.families))


@dataclass(frozen=True, eq=False)
class Selection:
    """The choice of one component, given its exact rows."""

    candidates: Candidates
    X: Floats
    weights: Floats
    # What a parameter must gain, in nats: half the log of the whole table's size.
    price: float
    # Whether to take an Archimedean copula wherever one has a chance.
    prefers_archimedean: bool = False

    def best(self, incumbent: FreeComponent | None) -> FreeComponent:
        """Return the best component, or the incumbent if that is no worse."""
        candidates = self.candidates
        margins_for = MarginCandidates(candidates, self.X, self.weights)
        ranked = self._ranked_fits(margins_for)
        winner = ranked[0]
        if candidates.has_choices:
            # Margins fitted for another copula handicap a candidate, so the two best
            # adapt theirs before they are compared.
            winner = self._best_of(map(self._polished, ranked[:2]))
            winner = self._best_of([winner, *self._with_powers(winner, ranked)])
            winner = self._try_runners_up(winner, margins_for)
        if incumbent is not None and not self._displaces(winner, incumbent):
            return incumbent
        count = winner.model.n_parameters + candidates.n_shared
        families = margins_for.families
        if is_normal(winner.model):  # its M-step then has a closed form
            families = [
                NormalFamily(f.column) if isinstance(f, JohnsonFamily) else f
                for f in families
            ]
        return FreeComponent(
            winner.model, count, tuple(families), candidates.is_automatic
        )

    def _ranked_fits(self, margins_for: MarginCandidates) -> list[JointFit]:
        """Return the best fit of each candidate copula, from best to worst."""
        fits = []
        for margins in margins_for.complete_sets(self.price):
            screening = CopulaScreening(margins, self.X, self.weights, self.price)
            fits += screening.run(self.candidates.copulas, self.prefers_archimedean)
        best_of_each: dict[str, JointFit] = {}
        for fit in sorted(fits, key=self.penalized_loglik, reverse=True):
            best_of_each.setdefault(_copula_name(fit), fit)
        return list(best_of_each.values())

    def _best_of(self, fits: Iterable[JointFit]) -> JointFit:
        return max(fits, key=self.penalized_loglik)

    def _displaces(self, winner: JointFit, incumbent: FreeComponent) -> bool:
        if incumbent.is_automatic and is_too_sharp(winner.model, self.X, self.weights):
            return False
        current = JointFit.of(incumbent.model, self.X, self.weights, ROUGH)
        is_better = self.penalized_loglik(winner) > self.penalized_loglik(current)
        return is_better and _outline(winner) != _outline(current)

    def penalized_loglik(self, fit: JointFit) -> float:
        """Return the log-likelihood, less BIC's penalty and what rests on rounding."""
        if not np.isfinite(fit.log_likelihood):
            return -np.inf
        loss = self.candidates.is_automatic and rounding_loss(fit, self.X, self.weights)
        return float(fit.log_likelihood - self.price * fit.model.n_parameters - loss)

    def _with_powers(
        self, winner: JointFit, ranked: list[JointFit]
    ) -> Iterator[JointFit]:
        """Yield fits in which the automatic skewed margins have a free power.

        It matters where a copula ties the columns together in one tail, so the two best
        Archimedean candidates get it.
        """
        if self.X.shape[1] > _MOST_POWER_COLUMNS:
            return
        reach = winner.log_likelihood - 0.1 * self.weights.sum()
        others = [
            fit
            for fit in filter(is_archimedean, ranked)
            if fit.log_likelihood > reach and _copula_name(fit) != _copula_name(winner)
        ]
        automatic = [
            isinstance(family, JohnsonFamily) for family in self.candidates.families
        ]
        for fit in ([winner, *others] if is_archimedean(winner) else others)[:2]:
            margins = [
                PowerMargin.near(margin) if may_change else margin
                for may_change, margin in zip(automatic, fit.model.margins, strict=True)
            ]
            if any(isinstance(margin, PowerMargin) for margin in margins):
                powered = fit.with_margins(margins, self.X, self.weights)
                yield self._polished(powered, n_steps=12)

    def _polished(self, fit: JointFit, n_steps: int = 4) -> JointFit:
        tolerance = max(3e-4, 0.5 / self.weights.sum())
        climbed, _ = improve_margins(fit, self.X, self.weights, n_steps, tolerance)
        return self._best_of([fit, climbed])

    def _try_runners_up(
        self, best: JointFit, margins_for: MarginCandidates
    ) -> JointFit:
        """Try the other candidate margins jointly; ``margins_for`` records swaps."""
        for column, family, margin in margins_for.runners_up:
            margins = list(best.model.margins)
            margins[column] = margin
            trial = self._polished(best.with_margins(margins, self.X, self.weights))
            if self.penalized_loglik(trial) > self.penalized_loglik(best):
                best, margins_for.families[column] = trial, family
        return best


def _copula_name(fit: JointFit) -> str:
    return repr(fit.model.copula.family)


def _outline(fit: JointFit) -> tuple[str, list[tuple[str, int]]]:
    """Return what identifies a choice, whatever its parameters' values."""
    margins = [(m.name, len(m._coordinates())) for m in fit.model.margins]
    return _copula_name(fit), margins
