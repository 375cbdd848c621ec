"""Components with a copula and margins of their own, and the M-step of each.

They cover the ordered columns. Their weighted rows are cells of those columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcopula._core.estimate import FitOptions
from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._rounding import is_too_sharp
from skcopula.families.elliptical._gaussian import GaussianLaw
from skcopula.joint._fitting import JointFit, improve_margins
from skcopula.joint._interval_fit import IntervalFit
from skcopula.joint._model import JointModel
from skcopula.margins._censored import fit_censored
from skcopula.margins._column import Column
from skcopula.margins._margin import FixedFamily, Margin, MarginFamily


def component_options(tolerance: float) -> FitOptions:
    """Return how a component's copula is fitted.

    EM can never give a component a row that it holds impossible, so none may.
    """
    return FitOptions(tolerance=tolerance, full_support=True)


def is_normal(model: JointModel) -> bool:
    """Tell whether a model is a multivariate normal distribution."""
    has_normal_margins = all(margin.name == "norm" for margin in model.margins)
    return has_normal_margins and type(model.copula.law) is GaussianLaw


def are_points(cells: Intervals, margins: Sequence[Margin]) -> bool:
    """Tell whether every cell has a density, so that the quick path applies."""
    return cells.is_exact and not any(margin._has_atoms for margin in margins)


def fit_margin(
    family: MarginFamily, column: Column, cells: Intervals, weights: Floats
) -> Margin:
    """Fit a margin to the cells of its column that are not missing."""
    if isinstance(family, FixedFamily):
        return family.margin
    cells, weights = cells[~cells.missing], weights[~cells.missing]
    if not len(cells):  # nothing is known, so the margin covers the column's range
        return family.fit(np.array([column.minimum, column.maximum]), np.ones(2))
    if cells.exact_cells.all():
        return family.fit(cells.lower, weights)
    return fit_censored(family, cells, weights, column)


@dataclass(frozen=True, eq=False)
class FreeComponent:
    """A joint model, with the rule by which EM updates it."""

    model: JointModel
    n_parameters: float
    # Each margin's family. None for a small component of the pooled model, which is held.
    families: tuple[MarginFamily, ...] | None
    is_automatic: bool = False

    def improved(self, cells: Intervals, weights: Floats, tol: float) -> FreeComponent:
        """Return a component under which these weighted rows are no less likely.

        Gains far below ``tol`` nats a row need not be pursued.
        """
        if self.families is None:
            return self
        if are_points(cells, self.model.margins):
            return replace(self, model=self._on_points(cells.lower, weights, tol / 100))
        return replace(self, model=self._on_intervals(cells, weights, tol / 100))

    def _on_points(self, X: Floats, weights: Floats, tol: float) -> JointModel:
        best = before = JointFit.of(self.model, X, weights, component_options(tol))
        # Refitting each margin by itself and then the copula is exact for a normal
        # model, but can lower the likelihood of others. So it is only a proposal.
        families = self.families or ()
        if any(family.refits_directly for family in families):
            margins = [
                family.fit(x, weights) if family.refits_directly else margin
                for family, margin, x in zip(
                    families, self.model.margins, X.T, strict=True
                )
            ]
            best = _likelier(best, best.with_margins(margins, X, weights))
        best, _ = improve_margins(best, X, weights, n_steps=1, tolerance=tol)
        if best is before:
            best = _likelier(best, best.with_margins(self.model.margins, X, weights))
        is_refused = self.is_automatic and is_too_sharp(best.model, X, weights)
        return self.model if is_refused else best.model

    def _on_intervals(
        self, cells: Intervals, weights: Floats, tol: float
    ) -> JointModel:
        margins, copula = list(self.model.margins), self.model.copula
        for j, family in enumerate(self.families or ()):
            exact = cells[:, j].exact_cells
            if (
                family.refits_directly
                and not len(margins[j]._coordinates())
                and exact.any()
            ):
                margins[j] = family.fit(cells.lower[exact, j], weights[exact])
        options = component_options(max(tol, 1e-6)).resume(copula)
        fit = IntervalFit.fit_copula(margins, copula.family, cells, weights, options)
        fit = fit.maximised(tol, warns=False, n_steps=1, options=options)
        gain = weights @ (fit.model.loglik(cells) - self.model.loglik(cells))
        return fit.model if gain >= 0 else self.model


def _likelier(current: JointFit, proposal: JointFit) -> JointFit:
    return proposal if proposal.log_likelihood >= current.log_likelihood else current
