"""Keeps a margin within its column's support, without changing it where there are data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skcopula._utils.typing import Floats
from skcopula.margins._margin import Margin
from skcopula.margins._truncated import OUTSIDE_PENALTY

# A bound further out than this normal score is passed by one draw in 10¹².
_UNREACHED = 7.0


@dataclass(frozen=True, eq=False, repr=False)
class BoundedMargin(Margin):
    """A margin whose tail beyond the last value of its column is a power that ends.

    Between the bound b and the edge e, the tail probability is that of the source at e,
    times ((x − b)/(e − b))ᵃ, where a makes the density continuous. Below 1 that would
    put a pole at b, so the tail is then uniform. If e is b itself, the whole tail is rounded
    to it. Unlike truncation, this leaves the likelihood of the column as it is. Values
    outside get a log-density that is finite, but very low.
    """

    source: Margin
    bound: float
    edge: float
    is_upper: bool

    def __post_init__(self) -> None:
        for name in ("name", "params", "n_parameters", "_is_nonparametric"):
            object.__setattr__(self, name, getattr(self.source, name))

    @property
    def _sign(self) -> int:
        return -1 if self.is_upper else 1

    @cached_property
    def _tail(self) -> tuple[float, float, float]:
        """The log-probability beyond the edge, the log-density there, and the power."""
        z, log_density = self.source._evaluate(np.array([self.edge]))
        log_mass = float(special.log_ndtr(self._sign * z[0]))
        width = abs(self.edge - self.bound)
        power = width * np.exp(min(log_density[0] - log_mass, 100.0))
        if width and power < 1:
            return log_mass, log_mass - float(np.log(width)), 1.0
        return log_mass, float(log_density[0]), float(power)

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        z, log_density = self.source._evaluate(x)
        if not (beyond := x > self.edge if self.is_upper else x < self.edge).any():
            return z, log_density
        inside = beyond & (x < self.bound if self.is_upper else x > self.bound)
        log_density[beyond] -= OUTSIDE_PENALTY
        if inside.any():
            log_mass, log_edge, power = self._tail
            log_share = np.log(abs(x[inside] - self.bound))
            log_share -= np.log(abs(self.edge - self.bound))
            z[inside] = self._sign * special.ndtri_exp(log_mass + power * log_share)
            log_density[inside] = log_edge + (power - 1) * log_share
        return z, log_density

    def _cdf_scores(self, x: Floats) -> Floats:
        z = self.source._cdf_scores(x)
        beyond = x > self.edge if self.is_upper else x < self.edge
        z[beyond] = self._evaluate(x[beyond])[0]
        if self.is_upper:
            return np.where(x >= self.bound, np.inf, z)
        return np.where(beyond & (x <= self.bound), -np.inf, z)

    def _from_scores(self, z: Floats) -> Floats:
        x = self.source._from_scores(z)
        beyond = x > self.edge if self.is_upper else x < self.edge
        log_mass, _, power = self._tail
        log_share = np.minimum(special.log_ndtr(self._sign * z[beyond]) - log_mass, 0.0)
        share = np.exp(log_share / max(power, 1e-100))
        x[beyond] = self.bound + (self.edge - self.bound) * share
        return x

    def _width(self) -> float:
        return self.source._width()


def keep_within(
    margins: Sequence[Margin], bounds: tuple[float, float], edges: tuple[float, float]
) -> list[Margin]:
    """Bound all margins of a column on each side where one of them reaches past ``bounds``.

    ``edges`` are the extreme values inside. A margin that repeats stays one object.
    """
    distinct = {id(margin): margin for margin in margins}
    reach = np.min(
        [abs(m._bound_scores(np.array(bounds))) for m in distinct.values()], axis=0
    )
    for side in np.flatnonzero(reach < _UNREACHED).tolist():
        # A round distance does not give away a value of the data.
        distance = edges[side] - bounds[side]
        edge = float(
            bounds[side] + np.sign(distance) * 2.0 ** (np.frexp(distance)[1] - 1)
        )
        distinct = {
            key: BoundedMargin(margin, bounds[side], edge, bool(side))
            for key, margin in distinct.items()
        }
    return [distinct[id(margin)] for margin in margins]


def unbounded(margin: Margin) -> Margin:
    """Undo :func:`keep_within`."""
    return unbounded(margin.source) if isinstance(margin, BoundedMargin) else margin
