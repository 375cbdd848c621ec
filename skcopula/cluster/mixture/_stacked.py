"""The components of a mixture as stacked arrays, which score complete rows all at once.

A component by itself costs a call for each margin, which is nearly all the time of a few rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._core.laws.law import CopulaLaw
from skcopula._core.likelihood import interval_loglik
from skcopula._numerics.blocks import map_blocks, row_blocks
from skcopula._numerics.hidden_normal import MOST_EXACT_INTERVALS
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.truncated import log_box, rough_log_box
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
# In normal scores. Only the copula itself keeps the digits of a narrower interval.
_LEAST_WIDTH = 1e-6


def _unchanged_range(margins: Sequence[Margin]) -> list[float]:
    """Return the limits within which no bound alters a column's Johnson margins."""
    low: list[float] = []
    high: list[float] = []
    for margin in margins:
        while isinstance(margin, BoundedMargin):
            (high if margin.is_upper else low).append(margin.edge)
            margin = margin.source
        assert isinstance(margin, JohnsonMargin)
        low.append(margin.origin - _REACH * margin.unit)
        high.append(margin.origin + _REACH * margin.unit)
    return [max(low), min(high)]


@dataclass(frozen=True, eq=False)
class _JohnsonColumns:
    """The d columns that have a Johnson margin in each of K components."""

    positions: Integers
    # Of shape (2, d, 1).
    limits: Floats
    # Origins, units and both shapes: (4, K, d, 1), or (4, 1, d, 1) if all are the same.
    transforms: Floats
    # Of shape (K, d, 1).
    centres: Floats
    deviations: Floats

    @classmethod
    def of(
        cls, columns: dict[int, Sequence[Margin]], n_components: int
    ) -> _JohnsonColumns:
        own = [
            (m.origin, m.unit, *m.shapes, m.centre, m.deviation)
            for margins in columns.values()
            for m in map(unbounded, margins)
            if isinstance(m, JohnsonMargin)
        ]
        values = np.reshape(own, (-1, n_components, 6)).T[..., None].copy()
        limits = np.reshape(list(map(_unchanged_range, columns.values())), (-1, 2))
        is_shared = (values[:4] == values[:4, :1]).all()
        return cls(
            np.array(list(columns), dtype=np.intp),
            limits.T[..., None],
            values[:4, : 1 if is_shared else None],
            *values[4:],
        )

    def residuals(self, X: Floats) -> tuple[Floats, Floats, Mask]:
        """Return residuals (K, d, n_rows), log-slopes, and the rows for which they hold."""
        x, transforms = X.T[self.positions], self.transforms
        inside = np.minimum(np.maximum(x, self.limits[0]), self.limits[1])
        y = (inside - transforms[0]) / transforms[1]
        values, log_slopes = johnson_su_transform(y, transforms[2:])
        return values - self.centres, log_slopes.sum(axis=1), (inside == x).all(axis=0)


@dataclass(frozen=True, eq=False)
class _DiscreteColumn:
    """A column whose K margins have probabilities for the same V values."""

    position: int
    values: Floats
    # Of shapes (K, V) and (K, V + 1).
    logs: Floats
    thresholds: Floats

    @classmethod
    def of(cls, position: int, margins: Sequence[Margin]) -> _DiscreteColumn | None:
        own = [m for m in margins if isinstance(m, DiscreteMargin)]
        if sum(np.array_equal(m.values, own[0].values) for m in own) < len(margins):
            return None
        logs = np.array([m._log_density(m.values) for m in own])
        return cls(
            position, own[0].values, logs, np.array([m._thresholds for m in own])
        )

    def find(self, X: Floats) -> tuple[Integers, Mask]:
        """Return where each row's cell is among the values, and whether it is one."""
        found = self.values[:-1].searchsorted(x := X[:, self.position])
        return found, self.values[found] == x


@dataclass(frozen=True, eq=False)
class _JoinedColumns:
    """The h discrete columns that Gaussian copulas join, given the continuous ones."""

    columns: list[_DiscreteColumn]
    # The regressions on the whitened scores, (K, h, d), and their residual covariances.
    slopes: Floats
    covariances: Floats

    def logliks(self, X: Floats, white: Floats) -> tuple[Floats, Mask]:
        """Return the log-probability of each row's box, and the rows for which it holds."""
        found, is_known = map(
            np.array, zip(*(c.find(X) for c in self.columns), strict=True)
        )
        rows: Integers | slice = slice(None)
        if not white.shape[1]:  # rows without a continuous cell tend to repeat
            found, rows = np.unique(found, axis=1, return_inverse=True)
            white, rows = white[..., : found.shape[1]], rows.ravel()
        pairs = list(zip(self.columns, found, strict=True))
        ends = np.array([c.thresholds.T[np.array([at, at + 1])] for c, at in pairs])
        lower, upper = ends.transpose(1, 3, 0, 2) - self.slopes @ white
        is_narrow = ~(upper > lower + _LEAST_WIDTH)
        lower[is_narrow], upper[is_narrow] = 0.0, 1.0
        n_components, width, n_rows = lower.shape
        rule = log_box if width <= MOST_EXACT_INTERVALS else rough_log_box
        logs = np.empty((n_components, n_rows))
        for at in row_blocks(n_rows, n_components * width**2, 2**18):
            a, b = (
                e[..., at].swapaxes(1, 2).reshape(-1, width) for e in (lower, upper)
            )
            covariances = self.covariances.repeat(at.stop - at.start, axis=0)
            logs[:, at] = rule(a, b, covariances).reshape(n_components, -1)
        return logs[:, rows], is_known.all(axis=0) & ~is_narrow.any(axis=(0, 1))[rows]


def _correlations(table: TableModel) -> Floats:
    """Return those of a Gaussian copula among all columns, and for any other none."""
    corr, law = np.eye(len(table.margins)), table.joint.copula.law
    if type(law) is GaussianLaw:
        corr[np.ix_(table.ordered, table.ordered)] = law.corr
    return corr


@dataclass(frozen=True, eq=False)
class StackedComponents:
    """K normal distributions of transformed columns, and what multiplies their densities."""

    continuous: _JohnsonColumns
    # Of shapes (K, d, d) and (K, 1).
    whiteners: Floats
    log_heights: Floats
    # The copulas that are not Gaussian, by component. Their normals are uncorrelated.
    copulas: dict[int, CopulaLaw]
    joined: _JoinedColumns | None
    # The columns that are independent of all others.
    discrete: list[_DiscreteColumn]
    others: dict[int, Sequence[Margin]]

    @classmethod
    def of(cls, tables: Sequence[TableModel]) -> StackedComponents | None:
        """Stack some components; None if they do not have this form."""
        johnson: dict[int, Sequence[Margin]] = {}
        others: dict[int, Sequence[Margin]] = {}
        discrete = {}
        for j, margins in enumerate(zip(*(t.margins for t in tables), strict=True)):
            if all(type(unbounded(m)) is JohnsonMargin for m in margins):
                johnson[j] = margins
            elif column := _DiscreteColumn.of(j, margins):
                discrete[j] = column
            elif any(isinstance(m, DiscreteMargin) for m in margins):
                return None
            elif any(m._in_copula for m in margins):
                others[j] = margins
        laws = enumerate(table.joint.copula.law for table in tables)
        normal = GaussianLaw, IndependenceLaw
        copulas = {k: law for k, law in laws if type(law) not in normal}
        corrs = np.array(list(map(_correlations, tables)))
        is_linked, dim = np.count_nonzero(corrs, axis=1) > 1, len(johnson)
        joined = [j for j in discrete if is_linked[:, j].any()]
        if (
            any(table.nominal for table in tables)
            or any(law.dim != dim for law in copulas.values())
            or is_linked[:, list(others)].any()
            or not is_linked[:, joined].all()
        ):
            return None

        continuous = _JohnsonColumns.of(johnson, len(tables))
        latent = [*johnson, *joined]
        factors = np.linalg.cholesky(corrs[:, latent][..., latent])
        first, last = factors[:, :dim, :dim], factors[:, dim:, dim:]
        logs = np.log(np.einsum("kjj->kj", first) * continuous.deviations[..., 0])
        logs += np.log(continuous.transforms[1, ..., 0])
        boxes = _JoinedColumns(
            [discrete.pop(j) for j in joined],
            factors[:, dim:, :dim],
            last @ last.swapaxes(1, 2),
        )
        return cls(
            continuous,
            np.linalg.inv(first) / continuous.deviations.swapaxes(1, 2),
            -(logs + LOG_SQRT_2PI).sum(axis=1, keepdims=True),
            copulas,
            boxes if joined else None,
            list(discrete.values()),
            others,
        )

    def logliks(self, X: Floats) -> Floats:
        """Return the log-likelihoods (K, n_rows). NaN leaves a row to the components."""
        return map_blocks(self._logliks_of_block, X, 2**16).T

    def _logliks_of_block(self, X: Floats) -> Floats:
        residuals, log_slopes, holds = self.continuous.residuals(X)
        white = self.whiteners @ residuals
        logs = self.log_heights - 0.5 * np.einsum("kjn,kjn->kn", white, white)
        logs += log_slopes
        for k, law in self.copulas.items():
            logs[k] += interval_loglik(law, Intervals.exact(white[k].T))
        if self.joined:
            own, is_known = self.joined.logliks(X, white)
            logs += own
            holds &= is_known
        for column in self.discrete:
            found, is_known = column.find(X)
            logs += column.logs.take(found, axis=1)
            holds &= is_known
        for j, margins in self.others.items():
            own = np.array([margin._log_density(X[:, j]) for margin in margins])
            logs += own
            holds &= np.isfinite(own).all(axis=0)
        logs[:, ~holds] = np.nan
        return logs.T
