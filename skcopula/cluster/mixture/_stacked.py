"""The components of a pooled fit as stacked arrays, which score complete rows all at once.

A component by itself costs a call for each margin, which is nearly all the time of a few rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.families.elliptical._gaussian import GaussianLaw
from skcopula.joint._table import TableModel
from skcopula.margins._bounded import BoundedMargin, unbounded
from skcopula.margins._discrete import DiscreteMargin
from skcopula.margins._johnson import JohnsonMargin
from skcopula.margins._johnson_transform import johnson_su_transform
from skcopula.margins._margin import Margin

# In a column's units. Further out, only the margins themselves guard against overflow.
_REACH = 1e6


def _shared_transform(margins: Sequence[Margin]) -> list[JohnsonMargin] | None:
    """Return a column's Johnson margins, if they differ only after the transform."""
    own = [m for m in map(unbounded, margins) if type(m) is JohnsonMargin]
    transforms = {(m.origin, m.unit, *m.shapes.tolist()) for m in own}
    return own if len(own) == len(margins) and len(transforms) == 1 else None


def _unchanged_range(margins: Sequence[Margin], source: JohnsonMargin) -> list[float]:
    """Return the limits within which no bound alters a column's Johnson margins."""
    ends = [source.origin - _REACH * source.unit, source.origin + _REACH * source.unit]
    for margin in margins:
        while isinstance(margin, BoundedMargin):
            side = int(margin.is_upper)
            ends[side] = (max, min)[side](ends[side], margin.edge)
            margin = margin.source
    return ends


def _latent_corr(table: TableModel, latent: Integers) -> Floats | None:
    """Return the correlations of some columns, if the copula joins no others."""
    law = table.joint.copula.law
    if type(law) is IndependenceLaw:
        return np.eye(len(latent))
    if type(law) is not GaussianLaw:
        return None
    places = (table.ordered.cumsum() - 1)[latent]
    corr = law.corr[np.ix_(places, places)]
    n_links = np.count_nonzero(law.corr) - law.dim
    return corr if np.count_nonzero(corr) - len(corr) == n_links else None


@dataclass(frozen=True, eq=False)
class _IndependentColumn:
    """A column that is independent of all others, with its margin in each component."""

    position: int
    margins: Sequence[Margin]
    # If the margins are discrete: their values, and those values' log-probabilities.
    values: Floats | None = None
    logs: Floats | None = None

    @classmethod
    def of(cls, position: int, margins: Sequence[Margin]) -> _IndependentColumn | None:
        own = [m for m in margins if isinstance(m, DiscreteMargin)]
        if not own:
            return cls(position, margins)
        values = own[0].values
        if sum(np.array_equal(m.values, values) for m in own) < len(margins):
            return None
        logs = np.array([m._log_density(values) for m in own])
        return cls(position, margins, values, logs)

    def logliks(self, x: Floats) -> tuple[Floats, Mask]:
        if self.values is None or self.logs is None:
            logs = np.array([margin._log_density(x) for margin in self.margins])
            return logs, np.isfinite(logs).all(axis=0)
        found = self.values[:-1].searchsorted(x)
        return self.logs.take(found, axis=1), self.values[found] == x


@dataclass(frozen=True, eq=False)
class StackedComponents:
    """K normal distributions of the same d transformed columns, and independent columns."""

    latent: Integers
    # Each is of shape (d, 1), and the shapes (2, d, 1).
    origins: Floats
    units: Floats
    lowest: Floats
    highest: Floats
    shapes: Floats
    # Of shapes (K, d, 1), (K, d, d) and (K, 1).
    means: Floats
    whiteners: Floats
    log_heights: Floats
    independent: list[_IndependentColumn]

    @classmethod
    def of(cls, tables: Sequence[TableModel]) -> StackedComponents | None:
        """Stack some components; None if they do not have this form."""
        columns = list(zip(*(table.margins for table in tables), strict=True))
        johnson, independent = {}, []
        for j, margins in enumerate(columns):
            if own := _shared_transform(margins):
                johnson[j] = own
            elif any(m._in_copula or isinstance(m, DiscreteMargin) for m in margins):
                if (column := _IndependentColumn.of(j, margins)) is None:
                    return None
                independent.append(column)
        latent = np.array(list(johnson), dtype=np.intp)
        corrs = [_latent_corr(table, latent) for table in tables]
        if any(c is None or t.nominal for c, t in zip(corrs, tables, strict=True)):
            return None

        shared = [
            [m.origin, m.unit, *_unchanged_range(columns[j], m), *m.shapes]
            for j, (m, *_) in johnson.items()
        ]
        origins, units, lowest, highest, *shapes = np.reshape(
            shared, (-1, 6, 1)
        ).swapaxes(0, 1)
        moments = [[(m.centre, m.deviation) for m in own] for own in johnson.values()]
        means, sds = np.reshape(moments, (-1, len(tables), 2)).T
        factors = np.linalg.cholesky(np.array(corrs))
        logs = np.log(np.einsum("kjj->kj", factors) * sds) + np.log(units.T)
        return cls(
            latent,
            origins,
            units,
            lowest,
            highest,
            np.array(shapes),
            means[..., None],
            np.linalg.inv(factors) / sds[:, None],
            -(logs + LOG_SQRT_2PI).sum(axis=1, keepdims=True),
            independent,
        )

    def logliks(self, X: Floats) -> tuple[Floats, Mask]:
        """Return the log-likelihoods (K, n_rows), and the rows for which they hold."""
        x = X.T[self.latent]
        inside = np.minimum(np.maximum(x, self.lowest), self.highest)
        holds = (inside == x).all(axis=0)
        y = (inside - self.origins) / self.units
        values, log_slopes = johnson_su_transform(y, self.shapes)
        white = self.whiteners @ (values - self.means)
        logs = self.log_heights - 0.5 * np.einsum("kjn,kjn->kn", white, white)
        logs += log_slopes.sum(axis=0)
        for column in self.independent:
            own, is_known = column.logliks(X[:, column.position])
            logs += own
            holds &= is_known
        return logs, holds
