"""Fits a copula to the normal scores of margins, and then both of them jointly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from skcopula._core.estimate import (
    DEFAULT_OPTIONS,
    Estimate,
    FitOptions,
    warn_convergence,
)
from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._core.likelihood import logpdf_or_checkerboard
from skcopula._core.truncation import estimate_truncated
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import ScorePoints
from skcopula._numerics.solvers import maximise_quasi_newton
from skcopula._utils.typing import Floats, Integers
from skcopula.base import BaseCopula, check_copula_argument
from skcopula.families._independence import IndependenceCopula
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.joint._model import JointModel, evaluate_margins, margin_intervals
from skcopula.margins._margin import Margin

_STEP = 1e-5
# Rows whose gradients stay in the cache.
_BLOCK = 2**12


def unfitted_copy(copula: Any, dim: int) -> BaseCopula:
    """Return an unfitted copy of a copula, by default the Gaussian, for ``dim`` columns."""
    copula = check_copula_argument(
        "copula", GaussianCopula() if copula is None else copula
    )
    if dim < 2:
        return IndependenceCopula()
    copula._check_parameters(dim)
    return clone(copula)


def require_likelihood(copula: BaseCopula, task: str) -> None:
    """Refuse a copula with a singular part for a task that needs its likelihood."""
    if not copula._has_density():
        raise ValueError(
            f"{task} needs a likelihood, but {copula!r} has a singular part and so no "
            "density. It can be fitted by itself, or in a JointDistribution with "
            'method="ifm".'
        )


def fit_copula_to_scores(copula: Any, z: Floats, weights: Floats) -> BaseCopula:
    """Return a copy of a copula, fitted to normal scores of shape (n_rows, dim)."""
    family = unfitted_copy(copula, z.shape[1])
    estimate = family._estimate(ScorePoints(z), weights)
    warn_convergence(estimate.warnings)
    return family._fitted_copy(estimate)


def moved_margins(margins: Sequence[Margin], step: Floats) -> list[Margin]:
    """Add its part of a step to each margin's coordinates, where that is valid."""
    result, first = [], 0
    for margin in margins:
        origin = margin._coordinates()
        result.append(margin._at(origin + step[first : first + len(origin)]) or margin)
        first += len(origin)
    return result


def _as_points(
    margins: Sequence[Margin], cells: Intervals
) -> tuple[ScorePoints, Floats] | None:
    """Return rows as points with their summed log-densities, if every cell has a density."""
    if cells.is_exact and margins and not any(m._has_atoms for m in margins):
        return evaluate_margins(margins, cells.lower)
    return None


@dataclass(frozen=True, eq=False)
class JointFit:
    """A joint model with the weighted rows of cells that it is fitted to."""

    model: JointModel
    cells: Intervals
    weights: Floats
    # The options of every refit of the copula.
    options: FitOptions
    # None if some cell is an interval, or missing, or if the rows are truncated.
    evaluated: tuple[ScorePoints, Floats] | None
    truncation: Intervals | None = None

    @classmethod
    def of(
        cls, model: JointModel, cells: Intervals, weights: Floats, options: FitOptions
    ) -> JointFit:
        """Evaluate a model as it is."""
        return cls(model, cells, weights, options, _as_points(model.margins, cells))

    @classmethod
    def fit_copula(
        cls,
        margins: Sequence[Margin],
        copula: BaseCopula,
        cells: Intervals,
        weights: Floats,
        options: FitOptions = DEFAULT_OPTIONS,
        evaluated: tuple[ScorePoints, Floats] | None = None,
        truncation: Intervals | None = None,
    ) -> JointFit:
        """Fit the copula to the normal scores of these margins, which may be at hand."""
        if truncation is None:
            evaluated = evaluated or _as_points(margins, cells)
        if evaluated:
            estimate = copula._estimate(evaluated[0], weights, options)
        elif len(margins) < 2:
            estimate = Estimate(IndependenceLaw(len(margins)), 0, copula)
        else:
            z, _ = margin_intervals(margins, cells.within(truncation))
            bounds = truncation and margin_intervals(margins, truncation)[0]
            estimate = estimate_truncated(copula, z, bounds, weights, options)
        model = JointModel(tuple(margins), estimate)
        return cls(model, cells, weights, options, evaluated, truncation)

    def with_copula(self, copula: BaseCopula) -> JointFit:
        """Fit another copula under the same margins."""
        rows = self.cells, self.weights
        return self.fit_copula(
            self.model.margins,
            copula,
            *rows,
            self.options,
            self.evaluated,
            self.truncation,
        )

    def with_margins(self, margins: Sequence[Margin]) -> JointFit:
        """Swap the margins, and refit the copula from where it is."""
        copula, rows = self.model.copula, (self.cells, self.weights)
        return self.fit_copula(
            margins,
            copula.family,
            *rows,
            self.options.resume(copula),
            None,
            self.truncation,
        )

    @property
    def points(self) -> ScorePoints:
        """The rows on the copula's scale, if every cell has a density."""
        assert self.evaluated is not None
        return self.evaluated[0]

    @cached_property
    def log_likelihood(self) -> float:
        """The weighted sum over the rows."""
        if self.evaluated is None:
            return float(self.weights @ self.model.loglik(self.cells, self.truncation))
        of_copula = logpdf_or_checkerboard(self.model.copula.law, self.points)
        return float(self.weights @ (self.evaluated[1] + of_copula))

    def _row_gradients(self, size: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield gradients by the margins' coordinates, (size, n_rows), with their weights."""
        margins, cells, weights = self.model.margins, self.cells, self.weights
        if self.evaluated is not None:
            for at in row_blocks(len(cells), 1, _BLOCK):
                is_whole = len(cells) <= _BLOCK  # its points have cached values
                points = (
                    self.points if is_whole else ScorePoints(self.points.scores[at])
                )
                yield self._of_points(points, cells.lower[at]), weights[at]
            return
        # A few gaps must not cost the complete rows their closed form.
        is_point = cells.exact_cells.all(axis=1)
        is_point &= self.truncation is None and not any(m._has_atoms for m in margins)
        complete, others = np.flatnonzero(is_point), np.flatnonzero(~is_point)
        for at in row_blocks(len(complete), 1, _BLOCK):
            X = cells.lower[complete[at]]
            yield (
                self._of_points(evaluate_margins(margins, X)[0], X),
                weights[complete[at]],
            )
        for at in row_blocks(len(others), 1, 8 * _BLOCK):
            yield self._by_differences(others[at], size), weights[others[at]]

    @np.errstate(invalid="ignore")
    def _of_points(self, points: ScorePoints, X: Floats) -> Floats:
        by_scores, parts = self.model.copula.law.logpdf_gradient(points), []
        for column, margin in enumerate(self.model.margins):
            of_scores, of_log_density = margin._derivatives(X[:, column])
            parts.append(of_log_density + of_scores * by_scores[:, column])
        return np.concatenate(parts)

    @np.errstate(invalid="ignore")
    def _by_differences(self, rows: Integers, size: int) -> Floats:
        cells, bounds = self.cells[rows], self.truncation and self.truncation[rows]

        def loglik(step: Floats) -> Floats:
            margins = tuple(moved_margins(self.model.margins, step))
            return JointModel(margins, self.model.copula).loglik(cells, bounds)

        changes = [loglik(step) - loglik(-step) for step in _STEP * np.eye(size)]
        return np.array(changes) / (2 * _STEP)

    def maximised(self, n_steps: int, tolerance: float) -> tuple[JointFit, bool]:
        """Raise the joint likelihood by quasi-Newton steps in the margins' parameters.

        The copula is refitted after every trial step, so this maximises a profile
        likelihood, and no family has to expose its parameters. Also returns whether the
        expected gain fell below ``tolerance`` nats a row.
        """
        weights = self.weights
        if not (size := sum(len(m._coordinates()) for m in self.model.margins)):
            return self, True

        def derivatives(fit: JointFit, with_products: bool) -> tuple[Floats, Floats]:
            gradient, products = np.zeros(size), np.zeros((size, size))
            for rows, own in fit._row_gradients(size):
                # A row on the edge of a copula's support has no gradient.
                rows = np.nan_to_num(rows, copy=False, posinf=0.0, neginf=0.0)
                gradient += rows @ own
                if with_products:
                    products += (rows * own) @ rows.T
            return gradient, products + 1e-9 * np.diag(
                np.diag(products) + weights.sum()
            )

        def try_step(fit: JointFit, step: Floats) -> tuple[JointFit, Floats] | None:
            trial = fit.with_margins(moved_margins(fit.model.margins, step))
            is_better = fit.log_likelihood < trial.log_likelihood < np.inf
            return (trial, step) if is_better else None

        return maximise_quasi_newton(
            self,
            derivatives,
            lambda _, curvature, gradient: np.linalg.solve(curvature, gradient),
            try_step,
            0.25 ** np.arange(8 if n_steps > 1 else 3),
            n_steps,
            tolerance * weights.sum(),
        )
