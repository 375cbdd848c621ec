"""The automatic margins: normal, or normal after a transform (Johnson's SU)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcopula._numerics.criteria import bic_penalty
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.ranks import mean_and_sd
from skcopula._utils.typing import Floats
from skcopula.margins._column import Column
from skcopula.margins._johnson_fit import ShapeProblem
from skcopula.margins._johnson_table import (
    StandardTable,
    TransformedTable,
    standardised,
)
from skcopula.margins._johnson_transform import (
    coefficients,
    inverse_johnson_su_transform,
    johnson_su_derivatives,
    johnson_su_transform,
)
from skcopula.margins._margin import LARGEST_SCORE, Margin, MarginFamily


@dataclass(frozen=True, eq=False, repr=False)
class JohnsonMargin(Margin):
    """A margin whose normal score is (T((x − origin)/unit) − centre)/deviation.

    It needs no round trip through a cdf, so it is fast, exact in both tails, and
    gives every real number a density. Shapes that are zero stay zero in a joint fit.
    """

    origin: float
    unit: float
    shapes: Floats
    centre: float
    deviation: float
    column: Column

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", "johnsonsu" if self.shapes.any() else "norm")
        object.__setattr__(self, "n_parameters", 2 + int(np.count_nonzero(self.shapes)))

    @property
    def params(self) -> dict[str, float]:  # type: ignore[override]
        """The parameters of the SciPy distribution of the same name."""
        if not self.shapes.any():
            return {"loc": self.mean(), "scale": self.std()}
        skew, tail, rate = coefficients(self.shapes)
        offset = np.arcsinh(skew / np.sqrt(tail)) / rate
        return {
            "a": float(-(offset + self.centre) / self.deviation),
            "b": float(1 / (rate * self.deviation)),
            "loc": float(self.origin - self.unit * skew / rate**2),
            "scale": float(self.unit * np.sqrt(tail) / rate**2),
        }

    def _transform(self, y: Floats) -> tuple[Floats, Floats]:
        return johnson_su_transform(y, self.shapes)

    def _inverse_transform(self, transformed: Floats) -> Floats:
        return inverse_johnson_su_transform(transformed, self.shapes)

    def _standardise(self, x: Floats) -> Floats:
        return standardised(x, self.origin, self.unit)

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        transformed, log_slopes = self._transform(self._standardise(x))
        scores = ((transformed - self.centre) / self.deviation).clip(
            -LARGEST_SCORE, LARGEST_SCORE
        )
        constant = LOG_SQRT_2PI + np.log(self.deviation) + np.log(self.unit)
        return scores, log_slopes - 0.5 * scores**2 - constant

    def _from_scores(self, scores: Floats) -> Floats:
        transformed = self.centre + self.deviation * scores
        return self.origin + self.unit * self._inverse_transform(transformed)

    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _coordinates(self) -> Floats:
        skew, tail_weight = self.shapes
        free = np.array([skew, np.sqrt(tail_weight)])[self.shapes != 0]
        return np.array([self.centre, np.log(self.deviation), *free])

    @np.errstate(over="ignore")
    def _at(self, coordinates: Floats) -> Margin | None:
        shapes = np.zeros(2)
        shapes[self.shapes != 0] = coordinates[2:]
        shapes[1] **= 2
        centre, deviation = float(coordinates[0]), float(np.exp(coordinates[1]))
        moved = replace(self, shapes=shapes, centre=centre, deviation=deviation)
        return moved if self.column.admits(moved) else None

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        y = self._standardise(x)
        transformed = johnson_su_transform(y, self.shapes)[0]
        scores = (transformed - self.centre) / self.deviation
        of_scores = [np.full(len(x), -1 / self.deviation), -scores]
        of_slopes = [np.zeros(len(x)), np.full(len(x), -1.0)]
        if self.shapes.any():
            moves, slopes = johnson_su_derivatives(y, self.shapes, transformed)
        for which in np.flatnonzero(self.shapes).tolist():
            chain = 2 * np.sqrt(self.shapes[1]) if which else 1.0
            of_scores.append(chain / self.deviation * moves[which])
            of_slopes.append(chain * slopes[which])
        return np.array(of_scores), np.array(of_slopes) - scores * np.array(of_scores)

    def _noise(self, x: Floats) -> Floats:
        """Return the variance that rounding and noise_share give each normal score."""
        slopes = (
            np.exp(self._transform(self._standardise(x))[1])
            / self.unit
            / self.deviation
        )
        return (self.column.rounding_sd * slopes) ** 2 + self.column.noise_share

    def mean(self) -> float:
        return super().mean() if self.shapes.any() else self.median()

    def std(self) -> float:
        return super().std() if self.shapes.any() else self.unit * self.deviation


def johnson_margins(
    transformed: TransformedTable, means: Floats, variances: Floats
) -> tuple[Margin, ...]:
    """Return the margins under which the transformed columns have these moments."""
    table = transformed.table
    rows = zip(
        table.origins.tolist(),
        table.units.tolist(),
        transformed.shapes.T.copy(),
        means.tolist(),
        np.sqrt(variances).tolist(),
        table.columns,
        strict=True,
    )
    return tuple(JohnsonMargin(*row) for row in rows)


@dataclass(frozen=True)
class NormalFamily(MarginFamily):
    """Normal margins, fitted in closed form."""

    column: Column

    refits_directly = True

    def fit(self, x: Floats, weights: Floats) -> Margin:
        return self.at(*mean_and_sd(x, weights))

    def at(self, mean: float, deviation: float) -> JohnsonMargin:
        """Return the margin with these moments, or the narrowest that the column allows."""
        mean, deviation = float(mean), float(deviation)
        deviation = max(deviation, self.column.rounding_sd)
        return JohnsonMargin(mean, deviation, np.zeros(2), 0.0, 1.0, self.column)


@dataclass(frozen=True)
class JohnsonFamily(MarginFamily):
    """Margins that are skewed or heavy-tailed only where BIC supports it."""

    column: Column

    def fit(self, x: Floats, weights: Floats) -> Margin:
        table = StandardTable.of(x[:, None], weights, [self.column])
        transformed = ShapeProblem(weights).select(
            table.untransformed(), bic_penalty(weights), n_steps=100
        )
        if not transformed.shapes.any():
            return NormalFamily(self.column).fit(x, weights)
        means, covariance = transformed.moments(weights)
        return johnson_margins(transformed, means, covariance[0])[0]
