"""The log-likelihood of rows under all components at once.

A component by itself costs a call for each margin, which is nearly all the time of a few
rows. Gaussian copulas are integrated by the code of the E-step, so scores equal the fit's.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._core.likelihood import interval_loglik
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.hidden_normal import HiddenCells, Residuals
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.normal import log_normal_interval, normal_logpdf
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.ranks import sort_rows
from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.families.elliptical._gaussian import GaussianLaw
from skcopula.joint._table import TableModel
from skcopula.margins._bounded import BoundedMargin, unbounded
from skcopula.margins._discrete import DiscreteMargin
from skcopula.margins._distorted import DistortedMargin
from skcopula.margins._johnson import JohnsonMargin
from skcopula.margins._johnson_transform import johnson_su_transform
from skcopula.margins._margin import LARGEST_GIVEN, Margin


def _unchanged_range(margins: Sequence[Margin]) -> list[float]:
    """Return the limits within which margins meet no bound, and cannot overflow."""
    low, high = [-np.inf], [np.inf]
    for margin in margins:
        while isinstance(margin, BoundedMargin):
            (high if margin.is_upper else low).append(margin.edge)
            margin = margin.source
        if isinstance(margin, JohnsonMargin):
            low.append(margin.origin - 1e6 * margin.unit)
            high.append(margin.origin + 1e6 * margin.unit)
    return [max(low), min(high)]


def _stacked(margins: Iterable[Any]) -> Floats:
    """Return the parameters of Johnson margins: (n_margins, 6)."""
    values = [(m.origin, m.unit, *m.shapes, m.centre, m.deviation) for m in margins]
    return np.reshape(values, (-1, 6))


class _Margins:
    """One column's margins in K components. Results have the shape (K, n_rows)."""

    def __init__(self, margins: Sequence[Margin]) -> None:
        self.margins, self._values, self._baseline = margins, None, None
        discrete = [m for m in margins if isinstance(m, DiscreteMargin)]
        n_alike = sum(np.array_equal(m.values, discrete[0].values) for m in discrete)
        inner: list[Any] = list(map(unbounded, margins))
        if n_alike == len(margins):
            # The tables end with an entry for a missing cell.
            self._values = discrete[0].values
            edges = np.array([m._thresholds for m in discrete])
            self._lower = np.c_[edges[:, :-1], edges[:, 0]]
            self._upper = np.c_[edges[:, 1:], edges[:, -1]]
            self._logs = log_normal_interval(self._lower, self._upper)
        elif all(
            isinstance(m, DistortedMargin)
            and m.baseline is inner[0].baseline
            and type(m.distortion) is JohnsonMargin
            for m in inner
        ):
            self._baseline, self._range = inner[0].baseline, _unchanged_range(margins)
            self._distortions = _stacked(m.distortion for m in inner).T[..., None]

    def _find(self, cells: Intervals) -> Integers | None:
        """Return each cell's entry in the tables, if all cells have one."""
        if self._values is None:
            return None
        found = self._values[:-1].searchsorted(cells.lower)
        is_listed = self._values[found] == cells.lower
        if not cells.is_exact:
            found[cells.missing] = -1
            is_listed = (is_listed & cells.exact_cells) | (found < 0)
        return found if is_listed.all() else None

    def logliks(self, cells: Intervals) -> Floats:
        """Return the log-density or the log-probability of each cell."""
        if (found := self._find(cells)) is not None:
            return self._logs.take(found, axis=1)
        logs = np.zeros((len(self.margins), len(cells)))
        if (seen := ~cells.missing).any():
            own = cells[seen]
            is_exact = own.exact_cells.all()
            logs[:, seen] = [
                m._log_density(own.lower) if is_exact else m._loglik(own)
                for m in self.margins
            ]
        return np.where(logs < np.inf, logs, np.nan)

    def scores(self, cells: Intervals) -> tuple[Floats, Floats, Floats | float]:
        """Return the ends of the normal scores, and the log-Jacobians."""
        if (found := self._find(cells)) is not None:
            return self._lower.take(found, axis=1), self._upper.take(found, axis=1), 0.0
        result, is_due = np.zeros((3, len(self.margins), len(cells))), ~cells.missing
        result[0], result[1] = -np.inf, np.inf
        if self._baseline is not None:
            x, (low, high) = cells.lower, self._range
            is_plain = cells.exact_cells & (low <= x) & (x <= high)
            result[..., is_plain] = self._distorted(self._baseline, x[is_plain])
            is_due &= ~is_plain
        if is_due.any():
            parts = (margin._to_intervals(cells[is_due]) for margin in self.margins)
            own = np.stack([(z.lower, z.upper, logs) for z, logs in parts], axis=1)
            own[2] -= _log_density_of_points(own[0], own[1])
            result[..., is_due] = own
        return result[0], result[1], result[2]

    def _distorted(self, baseline: Margin, x: Floats) -> list[Floats]:
        """Do as :meth:`scores` for exact values, with one call of the baseline."""
        z, logs = baseline._exact_intervals(x)
        origins, units, *_, centres, deviations = self._distortions
        ends = np.array([z.lower, z.upper])[:, None]
        y = (ends.clip(-LARGEST_GIVEN, LARGEST_GIVEN) - origins) / units
        values, log_slopes = johnson_su_transform(y, self._distortions[2:4])
        lower, upper = np.where(np.isinf(ends), ends, (values - centres) / deviations)
        of_points = (log_slopes[0] - np.log(units * deviations)) * z.exact_cells
        return [
            lower,
            upper,
            logs - _log_density_of_points(z.lower, z.upper) + of_points,
        ]


def _log_density_of_points(lower: Floats, upper: Floats) -> Floats:
    # Taking out a far point's normal density would lose digits, so NaN marks it.
    logs = normal_logpdf(np.where(abs(lower) < 1e3, lower, np.nan))
    return np.where(lower == upper, logs, 0.0)


class Scorer:
    """K normal distributions of the linked columns, and what multiplies their densities.

    The columns that have a Johnson margin in every component come first among those.
    """

    def __init__(self, tables: Sequence[TableModel], order: Integers) -> None:
        self._tables, n_components, width = tables, len(tables), len(order)
        by_column = list(zip(*(table.margins for table in tables), strict=True))
        corrs = np.tile(np.eye(width), (n_components, 1, 1))
        # Any other copula multiplies the density of uncorrelated normal scores.
        self._copulas = {}
        for k, table in enumerate(tables):
            if isinstance(law := table.joint.copula.law, GaussianLaw):
                corrs[k][np.ix_(table.ordered, table.ordered)] = law.corr
            elif type(law) is not IndependenceLaw:
                self._copulas[k] = law
        self._margins = {
            j: _Margins(by_column[j])
            for j in order.tolist()
            if any(m.name not in ("constant", "empty") for m in by_column[j])
        }
        johnson = [
            j
            for j in self._margins
            if all(type(unbounded(m)) is JohnsonMargin for m in by_column[j])
        ]
        self._applies = not any(table.nominal for table in tables) and all(
            law.dim == len(johnson) for law in self._copulas.values()
        )
        is_linked = (np.count_nonzero(corrs, axis=1) > 1).any(axis=0)
        others = [j for j in self._margins if j not in johnson]
        self._linked = np.array(johnson + [j for j in others if is_linked[j]], np.intp)
        self._johnson = self._linked[: len(johnson)]
        self._apart = [j for j in others if not is_linked[j]]
        self._n_labels = np.array(
            [len(getattr(m, "labels", None) or []) or np.inf for m in tables[0].margins]
        )
        self._has_labels = bool(np.isfinite(self._n_labels).any())

        stacked = _stacked(unbounded(m) for j in johnson for m in by_column[j])
        stacked = stacked.reshape(-1, n_components, 6).T[..., None].copy()
        is_shared = (stacked[:4] == stacked[:4, :1]).all()
        # Origins, units and both shapes: (4, K, d, 1), or (4, 1, d, 1) if all are the same.
        self._transforms, self._centres = (
            stacked[:4, : 1 if is_shared else None],
            stacked[4],
        )
        self._log_units = np.log(self._transforms[1])
        limits = [_unchanged_range(by_column[j]) for j in johnson]
        self._limits = np.reshape(limits, (-1, 2)).T[..., None]
        self._sds = np.ones((n_components, len(self._linked), 1))
        self._sds[:, : len(johnson)] = stacked[5]
        factors = self._sds * np.linalg.cholesky(
            corrs[:, self._linked][..., self._linked]
        )
        self._whiteners = np.linalg.inv(factors)
        self._precisions = self._whiteners.swapaxes(1, 2) @ self._whiteners
        log_sds = np.log(np.einsum("kjj->kj", factors))
        self._log_heights = -(log_sds + LOG_SQRT_2PI).sum(axis=1, keepdims=True)

    def _blocks(self, cells: Intervals) -> list[slice]:
        return list(row_blocks(len(cells), 1, max(2**16 // cells.shape[1], 2048)))

    def condition(self, cells: Intervals) -> tuple[Floats, Floats, Floats | None]:
        """Return the means and deviations of the cells' normal scores: (K, dim, n_rows).

        They hold for the missing cells of components with Gaussian copulas; beside two or
        more intervals, they are those of expectation propagation. The third result saves
        :meth:`logliks` most of its work.
        """
        means = np.zeros((len(self._tables), *cells.shape[::-1]))
        sds, logs = np.ones(means.shape), np.zeros(means[:, 0].shape)
        for at in self._blocks(cells) if len(self._linked) else []:
            logs[:, at], own = self._of_intervals(cells[at], *self._points(cells[at]))
            means[:, self._linked, at] = own.values / self._sds
            sds[:, self._linked, at] = np.sqrt(own.variances().clip(0)) / self._sds
        return means, sds, None if self._copulas else logs

    def logliks(self, cells: Intervals, of_linked: Floats | None = None) -> Floats:
        """Return the log-likelihoods, of shape (n_components, n_rows)."""
        if not self._applies:
            return np.array([table.loglik(cells) for table in self._tables])
        if of_linked is None and len(blocks := self._blocks(cells)) > 1:
            return np.hstack([self.logliks(cells[at]) for at in blocks])
        seen = cells
        if self._has_labels and (cells.lower >= self._n_labels).any():
            seen, of_unseen = self._tables[0].without_unseen(cells)
        if of_linked is not None:
            logs = of_linked
        elif len(self._linked) > 0 == len(self._johnson) and len(cells) > 1:
            # Rows without a continuous cell tend to repeat.
            ends = [seen.lower] if seen.is_exact else [seen.lower, seen.upper]
            order, is_new = sort_rows([end[:, j] for end in ends for j in self._linked])
            logs = np.empty((len(self._tables), len(cells)))
            logs[:, order] = self._of_linked(seen[order[is_new]])[
                :, is_new.cumsum() - 1
            ]
        elif len(self._linked):
            logs = self._of_linked(seen)
        else:
            logs = np.zeros((len(self._tables), len(cells)))
        for j in self._apart:
            logs += self._margins[j].logliks(seen[:, j])
        if seen is not cells:
            logs += of_unseen
        # NaN marks the rows that only the components themselves can score.
        if not (logs < np.inf).all():
            rows = ~(logs < np.inf).all(axis=0)
            logs[:, rows] = [table.loglik(cells[rows]) for table in self._tables]
        return logs

    def _points(self, cells: Intervals) -> tuple[Floats, Floats, Mask]:
        """Return the Johnson cells' residuals and log-slopes, and where those apply."""
        johnson, transforms = self._johnson, self._transforms
        x = cells.lower.T[johnson]
        inside = np.minimum(np.maximum(x, self._limits[0]), self._limits[1])
        y = (inside - transforms[0]) / transforms[1]
        values, log_slopes = johnson_su_transform(y, transforms[2:])
        values, is_plain = values - self._centres, inside == x
        if not cells.is_exact:
            is_plain &= x == cells.upper.T[johnson]
        return values, log_slopes - self._log_units, is_plain

    def _of_linked(self, cells: Intervals) -> Floats:
        johnson, (values, log_slopes, is_plain) = self._johnson, self._points(cells)
        if len(johnson) == len(self._linked) and is_plain.all():
            white = self._whiteners @ values
            logs = self._log_heights - 0.5 * np.einsum("kjn,kjn->kn", white, white)
            logs += log_slopes.sum(axis=1)
            for k, law in self._copulas.items():
                logs[k] += interval_loglik(
                    law, Intervals.exact(white[k, johnson.argsort()].T)
                )
            return logs
        if not self._copulas:
            return self._of_intervals(cells, values, log_slopes, is_plain)[0]
        logs, rows = np.full(values.shape[::2], np.nan), is_plain.all(axis=0)
        if rows.any():
            logs[:, rows] = self._of_linked(cells[rows])
        return logs

    def _of_intervals(
        self, cells: Intervals, values: Floats, log_slopes: Floats, is_plain: Mask
    ) -> tuple[Floats, Residuals]:
        """Do as :meth:`_of_linked` for any cells, given the results of :meth:`_points`."""
        n_components, n_johnson, n_rows = values.shape
        lower, upper = np.empty((2, n_components, len(self._linked), n_rows))
        lower[:, :n_johnson] = np.where(is_plain, values, -np.inf)
        upper[:, :n_johnson] = np.where(is_plain, values, np.inf)
        logs = self._log_heights + (log_slopes * is_plain).sum(axis=1)
        is_due = np.ones(lower.shape[1:], bool)
        is_due[:n_johnson] = ~is_plain & ~cells.missing.T[self._johnson]
        for i in np.flatnonzero(is_due.any(axis=1)).tolist():
            j, rows = self._linked[i], is_due[i] if i < n_johnson else slice(None)
            low, high, log_jacobians = self._margins[j].scores(cells[rows, j])
            sds = self._sds[:, i]
            lower[:, i, rows], upper[:, i, rows] = low * sds, high * sds
            logs[:, rows] += log_jacobians + np.log(sds) * (low == high)
        is_hidden, least = (lower != upper).any(axis=0), 1e-6 * self._sds
        # Only a copula itself keeps the digits of a very narrow interval.
        is_valid = np.where(is_hidden, upper > lower + least, np.isfinite(lower))
        is_left = ~(is_valid.all(axis=(0, 1)) & np.isfinite(logs).all(axis=0))
        if is_left.any():
            far, own = LARGEST_GIVEN * self._sds, is_hidden[:, is_left]
            low = lower[..., is_left].clip(np.where(own, -np.inf, -far), far)
            high = np.maximum(upper[..., is_left], np.maximum(low, -far) + least)
            lower[..., is_left], upper[..., is_left] = low, np.where(own, high, low)
            logs[:, is_left] = np.nan
        is_bounded = is_hidden & (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
        groups = HiddenCells.group(is_hidden, is_bounded)
        ends = Intervals(lower.copy(), upper) if is_bounded.any() else None
        residuals = Residuals(lower, self._precisions, groups, ends)
        return logs + residuals.log_kernels(self._whiteners), residuals
