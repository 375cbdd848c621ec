"""Chooses one component's margins and copula by penalised joint likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._joint_model import Scored, ascend
from skcopula._typing import Floats
from skcopula.base import BaseCopula
from skcopula.cluster.mixture._components import (
    Component,
    FreeComponent,
    PooledComponent,
)
from skcopula.cluster.mixture._contest import ROUGH, Contest, Leaning, is_archimedean
from skcopula.cluster.mixture._detail import false_detail, is_coarse, is_too_sharp
from skcopula.margins._column import Column
from skcopula.margins._johnson import JohnsonFamily, johnson_margins
from skcopula.margins._margin import Margin, MarginFamily
from skcopula.margins._power import PowerMargin
from skcopula.margins._shape_fit import (
    INDEPENDENT,
    Pooling,
    ShapeProblem,
    StandardTable,
)
from skcopula.margins._specification import ChoiceFamily

# Powers are fitted without closed forms, which is too slow for wide tables.
_MOST_POWER_COLUMNS = 6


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
        return self.copulas is None and all(
            isinstance(f, JohnsonFamily) for f in self.families
        )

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
    leaning: Leaning = None

    def best(self, incumbent: Component | None, n_components: int) -> Component:
        """Return the best free component, or the incumbent if that is no worse."""
        if isinstance(incumbent, PooledComponent) and not self._can_tell(incumbent):
            return incumbent
        families, separate, alternatives = self._separate_margins()
        contenders = [
            fit
            for margins in self._margin_sets(separate)
            for fit in Contest(margins, self.X, self.weights, self.price).run(
                self.menu.copulas, self.leaning
            )
        ]
        contenders.sort(key=self._merit, reverse=True)
        if not self.menu.has_choices:
            return FreeComponent(contenders[0].model, tuple(families))
        # Margins fitted for another copula handicap a contender, so the two leading
        # families adapt theirs before the verdict.
        leaders = {repr(fit.model.copula.family): fit for fit in reversed(contenders)}
        finalists = sorted(leaders.values(), key=self._merit, reverse=True)[:2]
        finalists = [self._polished(fit) for fit in finalists]
        winner = max(finalists, key=self._merit)
        winner = max(
            [winner, *self._with_powers(leaders.values(), winner, families)],
            key=self._merit,
        )
        winner = self._swap_margins(winner, families, alternatives)
        if incumbent is not None and not self._displaces(
            winner, incumbent, n_components
        ):
            return incumbent
        return FreeComponent(winner.model, tuple(families), self.menu.is_automatic)

    def _can_tell(self, pooled: Component) -> bool:
        """Tell whether the rows can tell copulas and margins apart at all.

        A few dozen rows cannot. Nor can a column that takes only a few values here:
        free margins would chase its lattice instead of the cluster's shape.
        """
        enough_rows = self.weights.sum() >= 40 + 5 * self.X.shape[1]
        return enough_rows and not is_coarse(pooled.model, self.X, self.weights)

    def _displaces(
        self, winner: Scored, incumbent: Component, n_components: int
    ) -> bool:
        if self.menu.is_automatic and is_too_sharp(winner.model, self.X, self.weights):
            return False
        if self.leaning is not None:
            return True
        current = Scored.of(incumbent.model, self.X, self.weights, ROUGH)
        count = incumbent.count_parameters(n_components)
        lead = self._merit(winner) - self._merit(current, count)
        if isinstance(incumbent, FreeComponent):
            return lead > 0 and _outline(winner) != _outline(current)
        # BIC overcharges shrunk parameters, and the winner is the luckiest of many. So
        # it must also lead by AIC, with the price of a parameter to spare.
        lead_by_aic = lead + (self.price - 1) * (winner.model.n_parameters - count)
        return min(lead, lead_by_aic) > self.price

    def _merit(self, fit: Scored, n_parameters: float | None = None) -> float:
        """Return the log-likelihood, less the price of parameters and false detail."""
        if not np.isfinite(fit.log_likelihood):
            return -np.inf
        count = fit.model.n_parameters if n_parameters is None else n_parameters
        charge = self.menu.is_automatic and false_detail(fit, self.X, self.weights)
        return float(fit.log_likelihood - self.price * count - charge)

    def _with_powers(
        self, contenders: Iterable[Scored], winner: Scored, families: list[MarginFamily]
    ) -> Iterator[Scored]:
        """Yield fits in which the automatic skewed margins have a free power.

        It matters where a copula ties the columns together in one tail, so beside the
        winner, the two best Archimedean contenders get it.
        """
        if self.X.shape[1] > _MOST_POWER_COLUMNS:
            return
        reach = winner.log_likelihood - 0.1 * self.weights.sum()
        others = [
            fit
            for fit in contenders
            if is_archimedean(fit)
            and fit.log_likelihood > reach
            and _outline(fit)[0] != _outline(winner)[0]
        ]
        for fit in [
            winner,
            *sorted(others, key=self._merit, reverse=True)[
                : 2 - is_archimedean(winner)
            ],
        ]:
            margins = [
                PowerMargin.near(margin)
                if isinstance(family, JohnsonFamily)
                else margin
                for family, margin in zip(families, fit.model.margins, strict=True)
            ]
            if any(isinstance(margin, PowerMargin) for margin in margins):
                yield self._polished(
                    fit.with_margins(margins, self.X, self.weights), 12
                )

    def _polished(self, fit: Scored, n_steps: int = 4) -> Scored:
        climbed, _ = ascend(
            fit,
            self.X,
            self.weights,
            n_steps,
            tolerance=max(3e-4, 0.5 / self.weights.sum()),
        )
        return max((fit, climbed), key=self._merit)

    def _separate_margins(
        self,
    ) -> tuple[
        list[MarginFamily], list[Margin | None], list[list[tuple[MarginFamily, Margin]]]
    ]:
        """Fit each margin but the automatic ones by itself; keep runners-up too."""
        families, margins, alternatives = [], [], []
        for family, x in zip(self.menu.families, self.X.T, strict=True):
            fits = (
                family.fit_all(x, self.weights)
                if isinstance(family, ChoiceFamily)
                else []
            )
            families.append(fits[0][0] if fits else family)
            automatic = isinstance(family, JohnsonFamily)
            margins.append(
                None
                if automatic
                else fits[0][1]
                if fits
                else family.fit(x, self.weights)
            )
            alternatives.append(fits[1:])
        return families, margins, alternatives

    def _margin_sets(self, given: list[Margin | None]) -> Iterator[list[Margin]]:
        """Fill in the automatic margins: shaped one by one, and shaped jointly."""
        automatic = [column for column, margin in enumerate(given) if margin is None]
        if not automatic:
            yield [margin for margin in given if margin is not None]
            return
        columns = [self.menu.columns[column] for column in automatic]
        warped = StandardTable.of(
            self.X[:, automatic], self.weights, columns
        ).unwarped()
        enough_rows = 1 < len(automatic) < self.weights.sum() / 2
        for pooling in (INDEPENDENT, Pooling())[: 1 + enough_rows]:
            earlier = warped.shapes
            warped = ShapeProblem(self.weights[None], pooling).select(
                warped, self.price
            )
            if pooling is INDEPENDENT or earlier.any() or warped.shapes.any():
                _, means, covariances = warped.moments(self.weights[None])
                shaped = iter(
                    johnson_margins(warped, means[0], np.diag(covariances[0]))
                )
                yield [margin or next(shaped) for margin in given]

    def _swap_margins(
        self,
        best: Scored,
        families: list[MarginFamily],
        alternatives: list[list[tuple[MarginFamily, Margin]]],
    ) -> Scored:
        """Try each column's other candidates jointly; update ``families``."""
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
    margins = [
        (margin.name, len(margin._coordinates())) for margin in fit.model.margins
    ]
    return repr(fit.model.copula.family), margins
