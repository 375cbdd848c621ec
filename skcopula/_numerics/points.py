"""Points of the unit cube that keep their precision in both tails.

A float cannot tell 1 − 1e-20 from 1, so a plain array of uniforms loses the upper
tail, and loses the lower one as soon as a copula is rotated. These classes hold the
coordinates in the form in which they arrived and derive every other form from it,
once, on first use. All arrays have shape (n_points, dim).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from skcopula._numerics.logspace import (
    log1mexp,
    log_exponential_cdf,
    log_neg_log,
    log_or_minus_inf,
)
from skcopula._numerics.ranks import merge_order
from skcopula._utils.typing import Floats, Mask

# The normal score of the smallest positive float.
EDGE_SCORE = 38.4
LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)
ALL = slice(None)


def inside_unit_interval(u: Floats) -> Floats:
    """Move draws that rounded to 0 or 1 to the nearest float inside."""
    return np.clip(u, np.finfo(float).tiny, np.nextafter(1.0, 0.0))


def scores_from_log_tails(log_lower: Floats, log_upper: Floats) -> Floats:
    """Return normal scores from log F and log(1 − F), trusting the smaller one."""
    size = special.ndtri_exp(np.minimum(np.minimum(log_lower, log_upper), 0.0))
    return np.where(log_lower < log_upper, size, -size)


def scores_from_log_rate(log_rate: Floats) -> Floats:
    """Return normal scores from log(−log F), which keeps both tails."""
    log_lower = -np.exp(np.minimum(log_rate, 709.0))
    return scores_from_log_tails(log_lower, log_exponential_cdf(log_rate))


class UnitPoints(ABC):
    """Points u of the unit cube, readable in whichever form a formula needs."""

    shape: tuple[int, ...]

    @property
    @abstractmethod
    def lower(self) -> Floats:
        """The coordinates u."""

    @property
    @abstractmethod
    def upper(self) -> Floats:
        """The complements 1 − u."""

    @property
    @abstractmethod
    def log_lower(self) -> Floats:
        """The logarithms log u."""

    @property
    @abstractmethod
    def log_upper(self) -> Floats:
        """The logarithms log(1 − u)."""

    @property
    @abstractmethod
    def scores(self) -> Floats:
        """The normal scores Φ⁻¹(u)."""

    @abstractmethod
    def take(self, rows: Any = ALL, columns: Any = ALL) -> UnitPoints:
        """Select rows and columns, by slice, index array or mask."""

    @cached_property
    def log_neg_log(self) -> Floats:
        """The iterated logarithms log(−log u)."""
        return log_neg_log(self.log_lower, self.log_upper)

    def reflect(self, flipped: Mask) -> UnitPoints:
        """Replace u by 1 − u in the flagged columns."""
        return _ReflectedPoints(self, flipped) if flipped.any() else self


class UniformPoints(UnitPoints):
    """Points given by their coordinates."""

    def __init__(self, coordinates: Floats) -> None:
        # Column-major order makes sums across a few columns several times faster.
        self._coordinates = np.asfortranarray(coordinates)
        self.shape = coordinates.shape

    @property
    def lower(self) -> Floats:
        return self._coordinates

    @cached_property
    def upper(self) -> Floats:
        return 1.0 - self._coordinates

    @cached_property
    def log_lower(self) -> Floats:
        return log_or_minus_inf(self._coordinates)

    @cached_property
    def log_upper(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(-self._coordinates)

    @cached_property
    def scores(self) -> Floats:
        return special.ndtri(self._coordinates)

    def take(self, rows: Any = ALL, columns: Any = ALL) -> UnitPoints:
        return UniformPoints(self._coordinates[rows][:, columns])


class ScorePoints(UnitPoints):
    """Points given by their normal scores, which reach far beyond 1e-308."""

    def __init__(self, scores: Floats) -> None:
        self._scores = np.asfortranarray(scores)
        self.shape = scores.shape

    @cached_property
    def lower(self) -> Floats:
        return special.ndtr(self._scores)

    @cached_property
    def upper(self) -> Floats:
        return special.ndtr(-self._scores)

    @cached_property
    def _log_tails(self) -> tuple[Floats, Floats]:
        """The logs of the smaller and of the larger tail, in the time of one log_ndtr."""
        smaller = special.ndtr(-abs(self._scores))
        return np.log(np.maximum(smaller, 1e-300)), np.log1p(-smaller)

    def _log_tail(self, z: Floats) -> Floats:
        # Products choose between the two far more quickly than np.where does.
        logs = self._log_tails[0] * (z < 0) + self._log_tails[1] * (z >= 0)
        if (is_far := z < -30).any():
            logs[is_far] = special.log_ndtr(z[is_far])
        return logs

    @cached_property
    def log_lower(self) -> Floats:
        return self._log_tail(self._scores)

    @cached_property
    def log_upper(self) -> Floats:
        return self._log_tail(-self._scores)

    @property
    def scores(self) -> Floats:
        return self._scores

    def take(self, rows: Any = ALL, columns: Any = ALL) -> UnitPoints:
        return ScorePoints(self._scores[rows][:, columns])


class LogPoints(UnitPoints):
    """Points given by the logarithms of their coordinates."""

    def __init__(self, logarithms: Floats) -> None:
        self._logarithms = np.asfortranarray(np.minimum(logarithms, -5e-324))
        self.shape = logarithms.shape

    @cached_property
    def lower(self) -> Floats:
        return np.exp(self._logarithms)

    @cached_property
    def upper(self) -> Floats:
        return -np.expm1(self._logarithms)

    @property
    def log_lower(self) -> Floats:
        return self._logarithms

    @cached_property
    def log_upper(self) -> Floats:
        return log1mexp(self._logarithms)

    @cached_property
    def scores(self) -> Floats:
        return special.ndtri_exp(self._logarithms)

    def take(self, rows: Any = ALL, columns: Any = ALL) -> UnitPoints:
        return LogPoints(self._logarithms[rows][:, columns])


class RatePoints(LogPoints):
    """Points given by log(−log u), which reaches beyond 1 − 1e-308."""

    def __init__(self, log_rates: Floats) -> None:
        super().__init__(-np.exp(log_rates))
        self.log_neg_log = log_rates

    @cached_property
    def log_upper(self) -> Floats:
        return log_exponential_cdf(self.log_neg_log)

    @cached_property
    def scores(self) -> Floats:
        return scores_from_log_rate(self.log_neg_log)

    def take(self, rows: Any = ALL, columns: Any = ALL) -> UnitPoints:
        return RatePoints(self.log_neg_log[rows][:, columns])


class _ReflectedPoints(UnitPoints):
    """Swaps the tails of some columns, sharing what the source has computed."""

    def __init__(self, source: UnitPoints, flipped: Mask) -> None:
        self._source = source
        self._flipped = flipped
        self.shape = source.shape

    def _swap(self, kept: str, mirrored: str) -> Floats:
        if self._flipped.all():
            return getattr(self._source, mirrored)
        result = getattr(self._source, kept).copy(order="F")
        result[:, self._flipped] = getattr(self._source, mirrored)[:, self._flipped]
        return result

    @cached_property
    def lower(self) -> Floats:
        return self._swap("lower", "upper")

    @cached_property
    def upper(self) -> Floats:
        return self._swap("upper", "lower")

    @cached_property
    def log_lower(self) -> Floats:
        return self._swap("log_lower", "log_upper")

    @cached_property
    def log_upper(self) -> Floats:
        return self._swap("log_upper", "log_lower")

    @cached_property
    def scores(self) -> Floats:
        return self._source.scores * np.where(self._flipped, -1.0, 1.0)

    def take(self, rows: Any = ALL, columns: Any = ALL) -> UnitPoints:
        return self._source.take(rows, columns).reflect(self._flipped[columns])


def merge_points(points: UnitPoints, weights: Floats) -> tuple[UnitPoints, Floats]:
    """Sort the points and merge equal ones, so that a search on them is repeatable."""
    order, weights = merge_order(points.scores, weights)
    return points.take(order), weights
