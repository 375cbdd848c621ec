"""Fits margins and a copula to rows in which some cells are intervals, or missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._core.estimate import (
    DEFAULT_OPTIONS,
    Estimate,
    FitOptions,
    warn_convergence,
)
from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._core.missing import fit_with_missing
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.solvers import maximise_quasi_newton
from skcopula._utils.typing import Floats
from skcopula.base import BaseCopula
from skcopula.joint._fitting import NOT_CONVERGED, moved_margins
from skcopula.joint._model import JointModel, margin_intervals
from skcopula.margins._margin import Margin, copula_columns
from skcopula.margins._marginal_fit import MarginalFit

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class IntervalFit:
    """A joint model with the weighted rows of cells that it was fitted to."""

    model: JointModel
    cells: Intervals
    weights: Floats

    @classmethod
    def fit_copula(
        cls,
        margins: Sequence[Margin],
        family: BaseCopula,
        cells: Intervals,
        weights: Floats,
        options: FitOptions = DEFAULT_OPTIONS,
    ) -> IntervalFit:
        """Fit the copula to the normal-score intervals of these margins."""
        if len(margins) < 2:
            estimate = Estimate(IndependenceLaw(len(margins)), 0, family)
        else:
            z, _ = margin_intervals(margins, cells)
            estimate = family._estimate_intervals(z, weights, options)
        return cls(JointModel(tuple(margins), estimate), cells, weights)

    @classmethod
    def two_step(
        cls,
        marginal: MarginalFit,
        family: BaseCopula,
        cells: Intervals,
        weights: Floats,
    ) -> tuple[IntervalFit, MarginalFit]:
        """Fit the copula, and correct the margins of columns that have missing cells.

        Each is refitted, with its choice of family, to its observed cells and to draws
        in place of the missing ones.
        """
        columns = np.flatnonzero(copula_columns(marginal.margins)).tolist()
        cells, margins = cells[:, columns], [marginal.margins[j] for j in columns]
        if len(columns) < 2:
            return cls.fit_copula(margins, family, cells, weights), marginal

        def refit(k: int, margin: Margin, z: Floats, shares: Floats) -> Margin:
            nonlocal marginal
            marginal = marginal.refitted(columns[k], margin._from_scores(z), shares)
            return marginal.margins[columns[k]]

        margins, estimate = fit_with_missing(
            family,
            margins,
            weights,
            lambda current: margin_intervals(current, cells)[0],
            refit,
            is_smooth=False,
        )
        return cls(JointModel(tuple(margins), estimate), cells, weights), marginal

    def _gradients(self, _: bool) -> tuple[Floats, Floats]:
        """Return the gradient by the margins' coordinates, and the rows' outer products."""
        margins, copula = self.model.margins, self.model.copula
        size = sum(len(margin._coordinates()) for margin in margins)
        rows = np.empty((size, len(self.cells)))
        for row, step in zip(rows, _STEP * np.eye(size), strict=True):
            ahead, behind = (
                JointModel(tuple(moved_margins(margins, s * step)), copula).loglik(
                    self.cells
                )
                for s in (1, -1)
            )
            with np.errstate(
                invalid="ignore"
            ):  # a row on the edge of a support has none
                row[:] = np.nan_to_num(
                    (ahead - behind) / (2 * _STEP), posinf=0, neginf=0
                )
        products = (rows * self.weights) @ rows.T
        ridge = np.diag(1e-9 * np.diag(products) + 1e-9 * self.weights.sum())
        return rows @ self.weights, products + ridge

    def maximised(
        self,
        tolerance: float = 1e-11,
        warns: bool = True,
        n_steps: int = 100,
        options: FitOptions = DEFAULT_OPTIONS,
    ) -> IntervalFit:
        """Maximise the joint likelihood, with the copula refitted after every trial step."""
        if not any(len(margin._coordinates()) for margin in self.model.margins):
            return self
        State = tuple[IntervalFit, float]

        def with_loglik(fit: IntervalFit) -> State:
            return fit, float(self.weights @ fit.model.loglik(self.cells))

        def try_step(state: State, step: Floats) -> tuple[State, Floats] | None:
            model = state[0].model
            margins = moved_margins(model.margins, step)
            resumed = options.resume(model.copula)
            trial = with_loglik(
                self.fit_copula(
                    margins, model.copula.family, self.cells, self.weights, resumed
                )
            )
            return (trial, step) if state[1] < trial[1] < np.inf else None

        (best, _), converged = maximise_quasi_newton(
            with_loglik(self),
            lambda state, flag: state[0]._gradients(flag),
            lambda _, curvature, gradient: np.linalg.solve(curvature, gradient),
            try_step,
            0.25 ** np.arange(5),
            n_steps,
            tolerance * self.weights.sum(),
        )
        warn_convergence([NOT_CONVERGED] if warns and not converged else [])
        return best
