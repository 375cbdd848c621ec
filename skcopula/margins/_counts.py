"""Margins from the discrete families of :mod:`scipy.stats`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

from skcopula._numerics.intervals import Intervals
from skcopula._numerics.ranks import frequencies, mean_and_sd
from skcopula._utils.typing import Floats
from skcopula.margins._discrete import DiscreteFamily, MarginWithAtoms
from skcopula.margins._margin import Margin, MarginFamily, log_probabilities
from skcopula.margins._sample import CRITICAL_VALUE, binomial_divergence
from skcopula.margins._simplex import maximise_likelihood, mean_loss, penalised_loss
from skcopula.margins._truncated import OUTSIDE_PENALTY

# Families whose first shape is a number of trials, which is taken to be the largest value.
_WITH_TRIALS = ("binom", "betabinom")
_WITH_INTEGER_SHAPES = (
    *("betanbinom", "boltzmann", "hypergeom", "nchypergeom_fisher"),
    *("nchypergeom_wallenius", "nhypergeom", "poisson_binom", "randint", "zipfian"),
)


def shape_names(distribution: Any) -> list[str]:
    """Return the names of a discrete family's shapes, in the order of its calls."""
    return (distribution.shapes or "").replace(",", " ").split()


@dataclass(frozen=True, eq=False, repr=False)
class CountMargin(MarginWithAtoms):
    """A SciPy distribution of whole numbers, and which of its shapes a fit may move.

    If any may, a fraction or a value outside the support has a finite, very low score.
    """

    distribution: Any
    # The shapes, and then a whole "loc".
    params: dict[str, float]
    free: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.distribution.name)
        object.__setattr__(self, "n_parameters", len(self.free))

    @np.errstate(all="ignore")
    def _call(self, method: str, *x: Any) -> Any:
        return getattr(self.distribution, method)(*x, *self.params.values())

    def _support(self) -> tuple[float, float]:
        low, high = self._call("support")
        return float(low), float(high)

    def _distinct_range(self) -> tuple[float, float]:
        return self._support()

    def _cdf_scores(self, x: Floats) -> Floats:
        k, index = np.unique(np.floor(x).clip(-1e15, 1e15), return_inverse=True)
        lower, upper = self._call("cdf", k), self._call("sf", k)
        return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))[
            index
        ]

    def _from_scores(self, z: Floats) -> Floats:
        low, high = self._support()
        levels = special.ndtr(z.clip(-37, 8))
        first, last = self._call(
            "ppf", [levels.min(initial=0.5), levels.max(initial=0.5)]
        )
        if last - first < len(
            z
        ):  # a table of the cdf is far quicker than SciPy's search
            x = first + np.searchsorted(
                self._call("cdf", np.arange(first, last)), levels
            )
        else:
            x = self._call("ppf", levels)
        return np.select([z == -np.inf, z == np.inf], [low, high], x.clip(low, high))

    @cached_property
    def _resolved(self) -> Floats:
        """The range of values in which SciPy's cdf and sf can be relied on."""
        return self._from_scores(np.array([-7.0, 7.0]))

    def _exact_intervals(self, x: Floats) -> tuple[Intervals, Floats]:
        values, index = np.unique(x, return_inverse=True)
        whole = np.rint(values).clip(*self._support()).clip(-1e15, 1e15)
        # A value further out has the interval of the last that is resolved, but keeps its
        # own probability.
        log_pmf = self._call("logpmf", whole).clip(-1e280)
        near = whole.clip(*self._resolved) if log_pmf.min(initial=0) < -25 else whole
        z = Intervals(self._cdf_scores(near - 1), self._cdf_scores(near))
        log_jacobian = np.where(near == whole, 0.0, log_pmf - log_probabilities(z))
        log_jacobian[whole != values] -= OUTSIDE_PENALTY if self.free else np.inf
        return z[index], log_jacobian[index]

    def _coordinates(self) -> Floats:
        return np.array(
            [(special.logit if k == "p" else np.log)(self.params[k]) for k in self.free]
        )

    @np.errstate(over="ignore")
    def _at(self, coordinates: Floats) -> Margin | None:
        moved = {
            key: float((special.expit if key == "p" else np.exp)(value))
            for key, value in zip(self.free, coordinates, strict=True)
        }
        margin = replace(self, params=self.params | moved)
        is_valid = (
            np.all(abs(coordinates) < 23) and not np.isnan(margin._support()).any()
        )
        return margin if is_valid else None

    def mean(self) -> float:
        return float(self._call("mean"))

    def std(self) -> float:
        return float(self._call("std"))


@dataclass(frozen=True, eq=False, repr=False)
class _Likelihood(CountMargin):
    """The same margin with nothing but its mass function, which is quicker to search."""

    def _log_density(self, x: Floats) -> Floats:
        return self._call("logpmf", x)


@dataclass(frozen=True)
class CountFamily(MarginFamily):
    """A discrete SciPy family, fitted by weighted maximum likelihood."""

    distribution: Any
    label: str

    def __post_init__(self) -> None:
        if self.distribution.name in _WITH_INTEGER_SHAPES:
            raise ValueError(
                f"The margin of {self.label} cannot be estimated: "
                f"{self.distribution.name!r} has an integer shape. A frozen one can be given."
            )

    def fit(self, x: Floats, weights: Floats) -> Margin:
        x, weights = frequencies(x, weights)
        family, (mean, sd) = self.distribution, mean_and_sd(x, weights)
        held = {"n": float(x[-1])} if family.name in _WITH_TRIALS else {}
        free = tuple(name for name in shape_names(family) if name not in held)
        # A family that starts at 1, such as the geometric, is shifted to a column from 0.
        loc = -1.0 if family.a == 1 and x[0] == 0 else 0.0
        if family.name == "nbinom" and sd**2 > mean > 0:
            guesses: Any = [(mean**2 / (sd**2 - mean), mean / sd**2)]
        else:
            sizes = (0.5, 2.0, abs(mean) + 0.1, 1e3)
            guesses = product(*((0.1, 0.5, 0.999) if k == "p" else sizes for k in free))
        starts = [
            _Likelihood(
                family, held | dict(zip(free, guess, strict=True)) | {"loc": loc}, free
            )
            for guess in guesses
        ]
        best = min(starts, key=lambda margin: mean_loss(margin, x, weights))
        if mean_loss(best, x, weights) == np.inf:
            raise ValueError(
                f"Found no {family.name!r} distribution under which every value of "
                f"{self.label} is possible: they must be whole numbers in its support. "
                'Choose another margin for it, or "auto".'
            )
        return CountMargin(family, maximise_likelihood(best, x, weights).params, free)


@dataclass(frozen=True)
class AutomaticCountFamily(MarginFamily):
    """Poisson or negative binomial where one fits, and else the observed shares."""

    label: str

    def for_censored_cells(self) -> tuple[MarginFamily, ...]:
        return CountFamily(stats.poisson, self.label), CountFamily(
            stats.nbinom, self.label
        )

    def fit(self, x: Floats, weights: Floats) -> Margin:
        x, weights = frequencies(x, weights)
        mean, sd = mean_and_sd(x, weights)
        fits = [CountMargin(stats.poisson, {"mu": mean, "loc": 0.0}, ("mu",))]
        candidates: list[Margin] = [*fits, DiscreteFamily().fit(x, weights)]
        if sd**2 > 1.01 * mean:
            candidates.append(CountFamily(stats.nbinom, self.label).fit(x, weights))
        n_rows = weights.sum()
        levels = weights.cumsum()[:-1] / n_rows

        def fits_well(margin: Margin) -> bool:
            divergences = binomial_divergence(levels, margin._cdf_scores(x[:-1]))
            return n_rows * divergences.max(initial=0) < CRITICAL_VALUE

        return min(
            filter(fits_well, candidates), key=lambda m: penalised_loss(m, x, weights)
        )
