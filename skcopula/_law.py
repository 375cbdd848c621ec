"""The mathematics of one copula, with its parameters and dimension settled.

A law trusts its input and knows nothing of data, margins or scikit-learn. Families
state what they have in closed form and inherit the rest.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._numerics.points import (
    EDGE_SCORE,
    ScorePoints,
    UniformPoints,
    UnitPoints,
)
from skcopula._numerics.quadrature import tanh_sinh_rule
from skcopula._numerics.solvers import invert_increasing
from skcopula._typing import Floats, Integers, Mask

# One value for all pairs of columns, or a matrix with a value for each pair.
PairValue = float | Floats
SCORE_STEP = 1e-5


class CopulaLaw(ABC):
    """A distribution on the unit cube with uniform margins.

    Methods take points strictly inside the cube and return one value a row.
    Conditional probabilities and quantiles are exchanged as normal scores, which
    keep both tails and make a reflection a change of sign.
    """

    dim: int

    @abstractmethod
    def logpdf(self, points: UnitPoints) -> Floats:
        """Return the log-density."""

    @abstractmethod
    def logcdf(self, points: UnitPoints) -> Floats:
        """Return the logarithm of the distribution function."""

    @abstractmethod
    def marginal(self, columns: Integers) -> CopulaLaw:
        """Return the law of two or more columns, in the order given."""

    @abstractmethod
    def conditional_score(self, points: UnitPoints) -> Floats:
        """Return Φ⁻¹ of the last column's distribution function, given the others."""

    @abstractmethod
    def kendall_tau(self) -> PairValue:
        """Return Kendall's τ."""

    @abstractmethod
    def tail_dependence(self) -> tuple[PairValue, PairValue]:
        """Return the tail dependence in the corners (0, 0) and (1, 1)."""

    def cross_tail_dependence(self) -> tuple[PairValue, PairValue]:
        """Return the tail dependence in the corners (1, 0) and (0, 1)."""
        return 0.0, 0.0

    def conditional_quantile(self, given: UnitPoints, levels: Floats) -> Floats:
        """Invert :meth:`conditional_score`, given all columns but the last."""

        def level_at(last: Floats, rows: Integers) -> Floats:
            scores = np.column_stack([given.scores[rows], last])
            return self.conditional_score(ScorePoints(scores))

        return invert_increasing(level_at, levels, -EDGE_SCORE, EDGE_SCORE)

    def rosenblatt(self, points: UnitPoints) -> Floats:
        """Return the conditional score of each column given those before it."""
        levels = points.scores.copy()
        for last in range(1, self.dim):
            leading = np.arange(last + 1)
            law = self.marginal(leading)
            levels[:, last] = law.conditional_score(points.take(columns=leading))
        return levels

    def inverse_rosenblatt(self, levels: Floats) -> Floats:
        """Return the normal scores of the points with these conditional scores."""
        scores = levels.copy()
        for last in range(1, self.dim):
            law = self.marginal(np.arange(last + 1))
            given = ScorePoints(scores[:, :last])
            scores[:, last] = law.conditional_quantile(given, levels[:, last])
        return scores

    def draw(self, size: int, rng: np.random.Generator) -> UnitPoints:
        """Return random points."""
        levels = rng.standard_normal((size, self.dim))
        return ScorePoints(self.inverse_rosenblatt(levels))

    def orthant(self, points: UnitPoints, above: Mask) -> Floats:
        """Return P(Uⱼ > uⱼ in the flagged columns, and Uⱼ ≤ uⱼ in the others)."""
        below = list(np.flatnonzero(~above))
        log_base = self._marginal_logcdf(points, below)
        if not above.any():
            return np.exp(log_base)
        # Inclusion–exclusion. The signs sum to zero, so one can be taken from every
        # ratio, which keeps small probabilities from drowning in rounding error.
        divisor = np.where(np.isfinite(log_base), log_base, 0.0)
        total = np.zeros(points.shape[0])
        for size in range(1, int(above.sum()) + 1):
            for subset in combinations(np.flatnonzero(above), size):
                log_term = self._marginal_logcdf(points, [*below, *subset])
                total += (-1) ** size * np.expm1(log_term - divisor)
        return np.exp(log_base) * total

    def _marginal_logcdf(self, points: UnitPoints, columns: list[np.intp]) -> Floats:
        if len(columns) < 2:
            return points.log_lower[:, columns].sum(axis=1)
        return self.marginal(np.array(columns)).logcdf(points.take(columns=columns))

    def score_gradient(self, points: UnitPoints) -> Floats:
        """Return the gradient of the log-density with respect to the normal scores."""
        gradient = np.empty(points.shape)
        for column, step in enumerate(SCORE_STEP * np.eye(self.dim)):
            forward = self.logpdf(ScorePoints(points.scores + step))
            backward = self.logpdf(ScorePoints(points.scores - step))
            gradient[:, column] = (forward - backward) / (2 * SCORE_STEP)
        return gradient

    def spearman_rho(self) -> PairValue:
        """Return Spearman's ρ of the first two columns, as 12∫(C − Π)."""
        nodes, weights = tanh_sinh_rule()
        # Strong dependence bends C sharply along a diagonal, so each of the four
        # triangles between the diagonals is integrated by itself.
        depth = np.repeat(nodes / 2, len(nodes))
        along = depth + (1 - 2 * depth) * np.tile(nodes, len(nodes))
        area = np.outer(weights / 2 * (1 - nodes), weights).ravel()
        far = np.minimum(1 - depth, np.nextafter(1.0, 0.0))
        along = np.minimum(along, far)
        u = np.concatenate([depth, far, along, along])
        v = np.concatenate([along, along, depth, far])
        pair = self.marginal(np.arange(2))
        cdf = np.exp(pair.logcdf(UniformPoints(np.column_stack([u, v]))))
        return float(12 * np.tile(area, 4) @ (cdf - u * v))


@dataclass(frozen=True)
class IndependenceLaw(CopulaLaw):
    """Independent columns: a family of its own, and the limit of most others."""

    dim: int

    def logpdf(self, points: UnitPoints) -> Floats:
        return np.zeros(points.shape[0])

    def logcdf(self, points: UnitPoints) -> Floats:
        return points.log_lower.sum(axis=1)

    def orthant(self, points: UnitPoints, above: Mask) -> Floats:
        return points.reflect(above).lower.prod(axis=1)

    def marginal(self, columns: Integers) -> CopulaLaw:
        return IndependenceLaw(len(columns))

    def conditional_score(self, points: UnitPoints) -> Floats:
        return points.scores[:, -1]

    def conditional_quantile(self, given: UnitPoints, levels: Floats) -> Floats:
        return levels

    def draw(self, size: int, rng: np.random.Generator) -> UnitPoints:
        return UniformPoints(rng.random((size, self.dim)))

    def score_gradient(self, points: UnitPoints) -> Floats:
        return np.zeros(points.shape)

    def kendall_tau(self) -> float:
        return 0.0

    def spearman_rho(self) -> float:
        return 0.0

    def tail_dependence(self) -> tuple[float, float]:
        return 0.0, 0.0


@dataclass(frozen=True, eq=False)
class ReflectedLaw(CopulaLaw):
    """The law of ``source`` with U replaced by 1 − U in the flagged columns."""

    source: CopulaLaw
    flipped: Mask

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", self.source.dim)

    @property
    def _signs(self) -> Floats:
        return np.where(self.flipped, -1.0, 1.0)

    def logpdf(self, points: UnitPoints) -> Floats:
        return self.source.logpdf(points.reflect(self.flipped))

    def logcdf(self, points: UnitPoints) -> Floats:
        probability = self.orthant(points, np.zeros(self.dim, dtype=bool))
        return log_or_minus_inf(np.maximum(probability, 0.0))

    def orthant(self, points: UnitPoints, above: Mask) -> Floats:
        return self.source.orthant(points.reflect(self.flipped), above ^ self.flipped)

    def marginal(self, columns: Integers) -> CopulaLaw:
        return reflect(self.source.marginal(columns), self.flipped[columns])

    def conditional_score(self, points: UnitPoints) -> Floats:
        unreflected = points.reflect(self.flipped)
        return self._signs[-1] * self.source.conditional_score(unreflected)

    def conditional_quantile(self, given: UnitPoints, levels: Floats) -> Floats:
        sign, unreflected = self._signs[-1], given.reflect(self.flipped[:-1])
        return sign * self.source.conditional_quantile(unreflected, sign * levels)

    def draw(self, size: int, rng: np.random.Generator) -> UnitPoints:
        return self.source.draw(size, rng).reflect(self.flipped)

    def score_gradient(self, points: UnitPoints) -> Floats:
        return self._signs * self.source.score_gradient(points.reflect(self.flipped))

    def _signed(self, concordance: PairValue) -> PairValue:
        if self.flipped.all():
            return concordance
        # Rotations flip either every column or one of two. Adding zero avoids −0.0.
        return -concordance + 0.0

    def kendall_tau(self) -> PairValue:
        return self._signed(self.source.kendall_tau())

    def spearman_rho(self) -> PairValue:
        return self._signed(self.source.spearman_rho())

    def tail_dependence(self) -> tuple[PairValue, PairValue]:
        first, second = (
            self.source.tail_dependence()
            if self.flipped.all()
            else self.source.cross_tail_dependence()
        )
        return (second, first) if self.flipped[1] else (first, second)


def reflect(law: CopulaLaw, flipped: Mask) -> CopulaLaw:
    """Return the law with U replaced by 1 − U in the flagged columns."""
    return ReflectedLaw(law, flipped) if flipped.any() else law
