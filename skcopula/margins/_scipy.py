"""Margins from any continuous family of :mod:`scipy.stats`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from skcopula._numerics.ranks import weighted_quantiles
from skcopula._numerics.student import angles_from_scores
from skcopula._utils.typing import Floats
from skcopula.margins._column import Column
from skcopula.margins._distribution import DistributionMargin
from skcopula.margins._margin import Margin, MarginFamily
from skcopula.margins._simplex import maximise_likelihood, mean_loss
from skcopula.margins._student_fit import fit_student
from skcopula.margins._truncated import truncate_at

# Shapes beyond this have reached their family's limit, and cost SciPy its accuracy.
_LARGEST_SHAPE = 1e10
_STRETCHES = (1, 1.001, 1.1, 2, 10, 1e3, 1e-3)
# From this many on, Student quantiles are quicker to interpolate than to ask of SciPy.
_FEWEST_FOR_TABLE, _END_OF_TABLE = 1000, 8.0
# Families whose likelihood cannot be searched over the real numbers, and why.
NOT_ESTIMABLE = {
    "vonmises": 'is periodic; use "vonmises_line"',
    "erlang": 'has an integer shape; use "gamma"',
    **dict.fromkeys(["irwinhall", "ksone", "kstwo"], "has an integer shape"),
}


def _is_student(distribution: Any) -> bool:
    return type(distribution) is type(stats.t)


def parameter_names(distribution: Any) -> list[str]:
    """Return the names of a SciPy family's parameters, in the order of its calls."""
    return [*(distribution.shapes or "").replace(",", " ").split(), "loc", "scale"]


@dataclass(frozen=True, eq=False, repr=False)
class ScipyMargin(DistributionMargin):
    """A SciPy distribution, and which of its parameters a fit may move."""

    distribution: Any
    params: dict[str, float]
    free: tuple[str, ...] = ()
    column: Column | None = None
    # The origin and the unit in which a fit moves ``loc``.
    frame: tuple[float, float] = (0.0, 1.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.distribution.name)
        object.__setattr__(self, "n_parameters", len(self.free))

    @np.errstate(all="ignore")
    def _call(self, method: str, *x: Floats) -> Any:
        return getattr(self.distribution, method)(*x, *self.params.values())

    def _from_scores(self, z: Floats) -> Floats:
        if len(z) < _FEWEST_FOR_TABLE or not _is_student(self.distribution):
            return super()._from_scores(z)
        df, loc, scale = self.params.values()
        if not 1 <= df <= _LARGEST_SHAPE:
            return super()._from_scores(z)
        far = abs(z) > _END_OF_TABLE
        angles = angles_from_scores(np.where(far, 0.0, z), df)
        x = loc + scale * np.sqrt(df) * np.sinh(angles)
        if far.any():
            x[far] = super()._from_scores(z[far])
        return x

    def _location_and_scale(self) -> tuple[float, float]:
        return self.params["loc"], self.params["scale"]

    def _coordinates(self) -> Floats:
        origin, unit = self.frame
        special_cases = {
            "loc": (self.params["loc"] - origin) / unit,
            "scale": np.log(self.params["scale"]),
        }
        return np.array(
            [special_cases.get(key, np.arcsinh(self.params[key])) for key in self.free]
        )

    @np.errstate(over="ignore")
    def _at(self, coordinates: Floats) -> ScipyMargin | None:
        if not self.free:
            return self
        origin, unit = self.frame
        decode: dict[str, Any] = {
            "loc": lambda value: origin + unit * value,
            "scale": np.exp,
        }
        moved = {
            key: float(decode.get(key, np.sinh)(value))
            for key, value in zip(self.free, coordinates, strict=True)
        }
        margin = replace(self, params={**self.params, **moved})
        return margin if margin._is_admissible() else None

    def _is_admissible(self) -> bool:
        """Tell whether the margin exists, covers its column and is wide enough."""
        assert self.column is not None
        *shapes, _, scale = self.params.values()
        if not (
            scale < np.inf and all(abs(shape) < _LARGEST_SHAPE for shape in shapes)
        ):
            return False
        low, high = self._support()
        # With an end of the support free to touch a value, the likelihood may be
        # unbounded, so it keeps half a resolution away.
        clearance = self.column.resolution / 2 if "loc" in self.free else 0.0
        return bool(
            low + clearance <= self.column.minimum
            and high - clearance >= self.column.maximum
            and self.column.admits(self)
        )


@dataclass(frozen=True)
class ScipyFamily(MarginFamily):
    """A SciPy family, fitted by weighted maximum likelihood."""

    distribution: Any
    column: Column

    def _held_parameters(self) -> dict[str, float]:
        """Keep the family's own support, if the column lies inside it."""
        low, high, column = self.distribution.a, self.distribution.b, self.column
        # The column may touch an end that is a bound of its own support, such as zero.
        above = column.minimum > low or column.support[0] == low
        below = column.maximum < high or column.support[1] == high
        if np.isfinite([low, high]).all():
            return {"loc": 0.0, "scale": 1.0} if above and below else {}
        is_positive = low >= 0 and (column.minimum > 0 or above)
        is_negative = high <= 0 and (column.maximum < 0 or below)
        return {"loc": 0.0} if is_positive or is_negative else {}

    def _scipy_fit(
        self, sample: Floats, shift: float, unit: float, held: dict[str, float]
    ) -> list[list[float]]:
        """Return SciPy's estimate in the column's units, or nothing if it fails."""
        pinned = {"f" + key: value for key, value in held.items()}
        if len(held) == len(parameter_names(self.distribution)):
            return []
        # SciPy's starting values assume data of order one.
        shift, unit = held.get("loc", shift), held.get("scale", unit)
        # Starts are judged by their likelihood, so SciPy's complaints are moot.
        with np.errstate(all="ignore"), suppress(RuntimeError, ValueError, Warning):
            *shapes, loc, scale = self.distribution.fit(
                (sample - shift) / unit, **pinned
            )
            shapes = np.clip(shapes, -_LARGEST_SHAPE / 10, _LARGEST_SHAPE / 10).tolist()
            return [[*shapes, shift + unit * loc, unit * scale]]
        return []

    def _quantiles(
        self, x: Floats, weights: Floats
    ) -> tuple[Floats, tuple[float, float]]:
        """Return 100 quantiles without ties, and their centre and spread."""
        column, levels = self.column, (np.arange(100) + 0.5) / 100
        sample = weighted_quantiles(x, weights, levels)
        sample += (
            column.resolution * (levels if column.minimum >= 0 else levels - 1) / 2
        )
        return sample, (float(np.median(sample)), float(np.ptp(sample[[15, 84]]) / 2))

    def _starts(self, x: Floats, weights: Floats) -> list[ScipyMargin]:
        """Return SciPy's unweighted fit to quantiles, and wider variants of it."""
        column, held = self.column, self._held_parameters()
        sample, (centre, unit) = self._quantiles(x, weights)
        names = parameter_names(self.distribution)
        free = tuple(name for name in names if name not in held)

        def variants(guesses: list[list[float]]) -> Iterator[ScipyMargin]:
            for (*shapes, loc, scale), factor in product(guesses, _STRETCHES):
                # Stretching about the centre moves both ends of the support outward.
                values = [*shapes, centre + factor * (loc - centre), factor * scale]
                params = dict(zip(names, map(float, values), strict=True)) | held
                start = ScipyMargin(
                    self.distribution, params, free, column, (centre, unit)
                )
                yield from filter(
                    ScipyMargin._is_admissible, [start, self._covering(start)]
                )

        plain = [[shape] * (len(names) - 2) + [centre, unit] for shape in (1.0, 0.01)]
        if starts := list(
            variants(plain + self._scipy_fit(sample, centre, unit, held))
        ):
            return starts
        # Where shapes set the support, SciPy has to be shown both ends of the column.
        sample[[0, -1]] = (
            column.minimum - column.resolution,
            column.maximum + column.resolution,
        )
        guesses = self._scipy_fit(sample, centre, unit, held)
        return list(
            variants(
                guesses + self._scipy_fit(sample, centre, unit, held | {"loc": 0.0})
            )
        )

    def _covering(self, margin: ScipyMargin) -> ScipyMargin:
        """Move the ends of a free support to just outside the column."""
        low, high = margin._support()
        if "loc" not in margin.free or not low < high:
            return margin
        first = self.column.minimum - 0.51 * self.column.resolution
        last = self.column.maximum + 0.51 * self.column.resolution
        loc, scale = margin.params["loc"], margin.params["scale"]
        if np.isfinite([low, high]).all():
            stretch = (last - first) / (high - low)
            loc, scale = first + stretch * (loc - low), stretch * scale
        elif np.isfinite([low, high]).any():
            loc += first - low if np.isfinite(low) else last - high
        return replace(margin, params={**margin.params, "loc": loc, "scale": scale})

    def _within_support(self, margin: Margin, x: Floats) -> Margin:
        """Truncate where a finite end of the family passes, or touches, the column's bound."""
        column, (low, high) = self.column, margin._support()
        lower, upper = column.support
        cuts_below = -np.inf < low < lower or low == lower == column.minimum
        cuts_above = np.inf > high > upper or high == upper == column.maximum
        bounds = lower if cuts_below else -np.inf, upper if cuts_above else np.inf
        return truncate_at(margin, bounds, column, x)

    def fit(self, x: Floats, weights: Floats) -> Margin:
        # The simplex search below serves every family, but takes a hundred times as long.
        if _is_student(self.distribution) and (values := fit_student(x, weights)):
            params = dict(zip(parameter_names(self.distribution), values, strict=True))
            frame = self._quantiles(x, weights)[1]
            found = ScipyMargin(
                self.distribution, params, (*params,), self.column, frame
            )
            if found._is_admissible():
                return self._within_support(found, x)
        starts: Sequence[Margin] = self._starts(x, weights)
        # A value on a held end needs its probability in the likelihood.
        is_held = "loc" in self._held_parameters()
        if is_held:
            starts = [self._within_support(start, x) for start in starts]
        best = min(
            starts, key=lambda margin: mean_loss(margin, x, weights), default=None
        )
        if best is None or mean_loss(best, x, weights) == np.inf:
            raise ValueError(
                f"Found no {self.distribution.name!r} distribution under which every "
                f"value of {self.column.label} is possible (they run from "
                f"{self.column.minimum:g} to {self.column.maximum:g}). Choose another "
                'margin for it, or "auto".'
            )
        margin = maximise_likelihood(best, x, weights)
        return margin if is_held else self._within_support(margin, x)


def tailed_families(column: Column) -> tuple[MarginFamily, ...]:
    """Return families that can carry a column beyond the limits of its censored cells."""
    families = [stats.t, stats.skewnorm]
    if column.support[0] == 0:
        families = [stats.lognorm, stats.gamma, stats.weibull_min, stats.lomax]
    return tuple(ScipyFamily(family, column) for family in families)
