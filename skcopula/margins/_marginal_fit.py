"""Fits the margins of a table's whole columns, and warns of those that fit badly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from skcopula._data import Schema, name_column
from skcopula._numerics.criteria import bic_penalty
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.ranks import frequencies
from skcopula._utils.progress import steps
from skcopula._utils.typing import Floats
from skcopula._utils.warnings import warn
from skcopula.margins._automatic import AutomaticFamily
from skcopula.margins._by_type import family_by_type
from skcopula.margins._censored import complete, fit_censored, limits_of
from skcopula.margins._column import Column, describe_columns, round_like
from skcopula.margins._counts import AutomaticCountFamily
from skcopula.margins._discrete import DiscreteFamily
from skcopula.margins._empirical import EmpiricalFamily
from skcopula.margins._margin import EmptyMargin, FixedFamily, Margin, MarginFamily
from skcopula.margins._sample import binomial_divergence
from skcopula.margins._semiparametric import SemiparametricFamily
from skcopula.margins._simplex import maximise_likelihood, mean_loss
from skcopula.margins._specification import ChoiceFamily

_LEVELS = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
# A misfit is reported if it is both significant (p of about 1e-5) and large.
_LEAST_LOG_LIKELIHOOD_RATIO, _LEAST_ODDS_RATIO = 10.0, 2.0
# These are given, or follow the sample by construction.
_UNCHECKED = (FixedFamily, DiscreteFamily, EmpiricalFamily, SemiparametricFamily)


def _is_searchable(margin: Margin) -> bool:
    """Tell whether a joint fit can move all that was estimated of a margin."""
    is_given = not (margin.n_parameters or margin._is_nonparametric)
    return is_given or (len(margin._coordinates()) > 0 and not margin._is_nonparametric)


@dataclass(frozen=True, eq=False)
class _ColumnFit:
    """One column's margin, with the weighted cells that it was fitted to."""

    margin: Margin
    family: MarginFamily
    column: Column
    cells: Intervals
    weights: Floats

    @classmethod
    def of(
        cls, family: MarginFamily, column: Column, cells: Intervals, weights: Floats
    ) -> _ColumnFit:
        if cells.exact_cells.all():
            margin = family.fit(cells.lower, weights)
        else:
            margin = fit_censored(family, cells, weights, column)
        return cls(margin, family, column, cells, weights)

    def under_truncation(self, bounds: Intervals) -> list[Margin]:
        """Return the candidates by BIC, fitted to cells that had to lie in these bounds."""
        family, margins = getattr(self.family, "continuous", self.family), [self.margin]
        is_automatic = isinstance(family, AutomaticFamily | AutomaticCountFamily)
        if is_automatic or isinstance(family, ChoiceFamily):
            families = self.family.for_censored_cells()
            margins = [self._truncated_fit(each, bounds) for each in families]
            if bounds.missing.all() and _is_searchable(self.margin):
                margins.append(self.margin)
        elif not bounds.missing.all() and len(self.margin._coordinates()):
            margins = [self._truncated_fit(self.family, bounds)]
        if not margins or not all(map(_is_searchable, margins)):
            raise ValueError(
                f"truncation needs a margin with parameters for {self.column.label}, which "
                f'{self.margin.name!r} is not. Use "auto" or the name of a family, and for '
                'numbers with many levels the type "continuous" or "count".'
            )
        data = self.cells.within(bounds), self.weights, bounds
        penalty = bic_penalty(self.weights) / self.weights.sum()
        return sorted(
            margins, key=lambda m: mean_loss(m, *data) + penalty * m.n_parameters
        )

    def _truncated_fit(self, family: MarginFamily, bounds: Intervals) -> Margin:
        cells, weights = self.cells, self.weights
        starts = [self.margin]
        if family is not self.family:
            starts = [self.of(family, self.column, cells, weights).margin]
        if bounds.missing.all():
            return starts[0]
        # The gap below the bounds can push a family to a limit, where its likelihood is
        # flat. A second start fills that gap with the excesses.
        x = limits_of(cells)
        excesses = x - bounds.closed_ends()[:, 0]
        rows = (excesses > 0) & (excesses < x)
        if rows.any() and not isinstance(family, DiscreteFamily):
            excesses = round_like(excesses[rows], x, self.column)
            starts.append(
                family.fit(np.append(x, excesses), np.append(weights, weights[rows]))
            )
        data = cells.within(bounds), weights, bounds
        start = min(starts, key=lambda margin: mean_loss(margin, *data))
        return maximise_likelihood(start, *data)

    def problem(self, margin: Margin) -> str | None:
        """Warn if a margin has collapsed; else describe any misfit to the column."""
        family = getattr(self.family, "continuous", self.family)
        if isinstance(family, _UNCHECKED):
            return None
        if isinstance(family, AutomaticFamily | AutomaticCountFamily):
            if margin is self.margin:  # it has passed a stricter check
                return None
        elif not (
            margin._has_atoms or margin._is_nonparametric
        ) and self.column.is_at_limit(margin):
            warn(
                f"The margin of {self.column.label} shrank onto one tied value, down to the "
                'column\'s resolution. Choose a family with lighter tails, or "auto".',
                ConvergenceWarning,
            )
            return None
        evidence = _misfit(
            margin, *complete(margin, self.cells, self.weights, self.column)
        )
        return evidence and f"{margin.name!r} for {self.column.label} ({evidence})"


@dataclass(frozen=True, eq=False)
class MarginalFit:
    """The margins of a table's columns, each fitted by itself to its observed cells."""

    # None stands for a column without any.
    _observed: list[_ColumnFit | None]
    _current: list[_ColumnFit | None]

    @property
    def margins(self) -> list[Margin]:
        """The margin of each column."""
        return [fit.margin if fit else EmptyMargin() for fit in self._current]

    @classmethod
    def of(
        cls, wanted: Sequence[Any], cells: Intervals, weights: Floats, schema: Schema
    ) -> MarginalFit:
        """Fit one specification to each column."""
        columns = (
            describe_columns(cells.lower, weights, schema.labels)
            if cells.is_exact
            else []
        )
        fits: list[_ColumnFit | None] = []
        for j, specification in enumerate(steps(wanted, "margin", len(wanted))):
            own, shares = cells[:, j], weights
            if cells.is_exact:
                x = np.ascontiguousarray(own.lower)
                own, column = Intervals.exact(x), columns[j]
            else:
                own, shares = own[~own.missing], weights[~own.missing]
                if not len(own):
                    fits.append(None)
                    continue
                x = limits_of(own)
                column = Column.describe(x, shares, name_column(j, schema.labels))
                below, above = (
                    bool(np.isinf(ends).any()) for ends in (own.lower, own.upper)
                )
                column = replace(column, is_open=(below, above))
            family = family_by_type(specification, schema, j, x, shares, column)
            fits.append(_ColumnFit.of(family, column, own, shares))
        return cls(fits, fits)

    def refitted(self, j: int, x: Floats, weights: Floats) -> MarginalFit:
        """Refit column ``j``, with these weighted values in place of its missing cells."""
        fits, fit = list(self._current), self._observed[j]
        assert fit is not None
        x = round_like(x, limits_of(fit.cells), fit.column)
        cells = Intervals(np.append(fit.cells.lower, x), np.append(fit.cells.upper, x))
        fits[j] = _ColumnFit.of(
            fit.family, fit.column, cells, np.append(fit.weights, weights)
        )
        return MarginalFit(self._observed, fits)

    def under_truncation(self, j: int, bounds: Intervals) -> list[Margin]:
        """Return the candidates for column ``j``, whose observed cells have these bounds."""
        fit = self._observed[j]
        assert fit is not None
        return fit.under_truncation(bounds)

    def checked_against(self, j: int, x: Floats) -> MarginalFit:
        """Put these values in place of column ``j``'s observed cells, for the check of fit."""
        fits, fit = list(self._current), self._current[j]
        assert fit is not None
        fits[j] = replace(fit, cells=Intervals.exact(x))
        return MarginalFit(self._observed, fits)

    def warn_of_misfit(
        self, margins: Sequence[Margin], is_truncated: bool = False
    ) -> None:
        """Check the final margins, which a joint fit may have moved."""
        pairs = [(fit, m) for fit, m in zip(self._current, margins, strict=True) if fit]
        if misfits := [text for fit, margin in pairs if (text := fit.problem(margin))]:
            more = f" and {len(misfits) - 5} more" if len(misfits) > 5 else ""
            cure = 'Choose another family, or "auto".'
            if is_truncated:
                cure = (
                    "The data's quantiles allow for the truncation. Choose another family, "
                    "or another copula."
                )
            elif any(margin is not fit.margin for fit, margin in pairs):
                cure += ' A wrong copula biases a joint fit: try method="ifm".'
            warn(
                f"A margin fits its column badly: {'; '.join(misfits[:5])}{more}. {cure}",
                ConvergenceWarning,
            )


def _misfit(margin: Margin, x: Floats, weights: Floats) -> str | None:
    """Describe the quantile that is furthest from the sample's, of those that are wrong."""
    values, counts = frequencies(x, weights)
    n_rows = counts.sum()
    levels = _LEVELS[np.minimum(_LEVELS, 1 - _LEVELS) * n_rows >= 1]
    k = np.searchsorted(counts.cumsum(), levels * n_rows)
    # With rounding, a sample quantile stands for any value between its two neighbours.
    padded = np.r_[-np.inf, values, np.inf]
    own = 1 if margin._has_atoms else 2
    z = special.ndtri(levels).clip(
        *(margin._bound_scores(padded[k + j]) for j in (0, own))
    )
    log_odds_ratios = special.log_ndtr(z) - special.log_ndtr(-z) - special.logit(levels)
    is_wrong = (abs(log_odds_ratios) > np.log(_LEAST_ODDS_RATIO)) & (
        n_rows * binomial_divergence(levels, z) > _LEAST_LOG_LIKELIHOOD_RATIO
    )
    if not is_wrong.any():
        return None
    # The outermost levels are shown only if nothing else is wrong, as they are noisy.
    if (inner := is_wrong & (abs(levels - 0.5) < 0.495)).any():
        is_wrong = inner
    levels, observed = levels[is_wrong], values[k[is_wrong]]
    fitted = margin.ppf(levels)
    worst = abs(fitted - observed).argmax()
    # Enough digits to tell the two apart.
    size = max(abs(observed[worst]), abs(fitted[worst])) / (
        abs(fitted - observed)[worst] or 1
    )
    digits = int(np.clip(np.log10(size + 1) + 3, 3, 15))
    return (
        f"{100 * levels[worst]:g}% quantile {fitted[worst]:.{digits}g}, in the data "
        f"{observed[worst]:.{digits}g}"
    )
