"""Margins of columns with missing cells, corrected through the copula.

If cells are missing at random, but not completely at random, the observed cells of a
column are no sample from its margin. EM corrects that: each missing cell is replaced by
its conditional distribution given the rest of its row, and the margin is fitted again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy import special

from skcopula._core.estimate import DEFAULT_OPTIONS, Estimate, FitOptions
from skcopula._core.laws.law import CopulaLaw
from skcopula._core.likelihood import merge_intervals
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.truncated import cell_means
from skcopula._utils.progress import steps
from skcopula._utils.typing import Floats
from skcopula.margins._empirical import EmpiricalMargin, learn_observed, to_cell_scores

if TYPE_CHECKING:
    from skcopula._core.family import CopulaFamily

AnyMargin = TypeVar("AnyMargin")

_MOST_ROUNDS = 100
# The root mean square change of a column's normal scores at which EM stops, times the
# square root of the number of distinct rows. Their sampling error is about 1.
_LEAST_CHANGE = 0.01
_LEVELS = np.linspace(0.0, 1.0, 4097)


def missing_pseudo_values(
    law: CopulaLaw, z: Intervals, weights: Floats
) -> list[tuple[Floats, Floats]]:
    """Return normal scores and weights that stand for each column's missing cells.

    They are fixed quasi-random draws given the rest of each row. A column's weights sum
    to those of its missing rows, and both arrays are empty if it has none.
    """
    incomplete = z.missing.any(axis=1)
    if not incomplete.any():
        return [(np.empty(0), np.empty(0))] * law.dim
    z, weights = merge_intervals(z[incomplete], weights[incomplete])
    draws, shares = law.weighted_draws(z)
    shares = shares * weights[:, None]
    return [
        (draws[rows, :, column].ravel(), shares[rows].ravel())
        for column, rows in enumerate(z.missing.T)
    ]


def fit_with_missing(
    copula: CopulaFamily,
    margins: Sequence[AnyMargin],
    weights: Floats,
    scores_of: Callable[[list[AnyMargin]], Intervals],
    refit: Callable[[int, AnyMargin, Floats, Floats], AnyMargin],
    options: FitOptions = DEFAULT_OPTIONS,
    *,
    is_smooth: bool = True,
) -> tuple[list[AnyMargin], Estimate]:
    """Fit a copula and correct its margins, in turn, until the normal scores settle.

    Parameters
    ----------
    copula : copula
        The unfitted family.
    margins : sequence of length dim
        The margins, fitted to the observed cells.
    weights : ndarray of shape (n_rows,)
    scores_of : callable
        Returns the table's normal-score intervals under some margins.
    refit : callable
        ``refit(column, margin, z, weights)`` returns a column's next margin, given the
        current one and its :func:`missing_pseudo_values`. For most margins that is the
        fit to the observed cells together with the current quantiles at ``z``.
    options : FitOptions
    is_smooth : bool
        Whether ``refit`` is continuous in the pseudo-values. One that chooses a family
        or rounds them cannot converge, so EM then stops once its steps no longer shrink,
        or are a fifth of the sampling error.
    """
    current = list(margins)
    z = scores_of(current)
    estimate = copula._estimate_intervals(z, weights, options)
    columns = np.flatnonzero(z.missing.any(axis=0)).tolist()
    if not columns:
        return current, estimate
    rough = replace(options, tolerance=max(options.tolerance, 1e-9))
    n_distinct = max(len(merge_intervals(z, weights)[1]), 100)
    for _ in range(2):  # once more if the corrected margins select another family
        family, is_settled, step = estimate.family, False, np.inf
        for _ in steps(range(_MOST_ROUNDS), "EM iteration", _MOST_ROUNDS):
            pseudo = missing_pseudo_values(estimate.law, z, weights)
            for j in columns:
                current[j] = refit(j, current[j], *pseudo[j])
            before, z = z, scores_of(current)
            change = weights @ (cell_means(z) - cell_means(before)) ** 2 / weights.sum()
            last_step, step = step, np.sqrt(change.max() * n_distinct)
            is_settled = (
                step < _LEAST_CHANGE if is_smooth else not 0.2 < step < last_step
            )
            if is_settled:
                break
            estimate = family._estimate_intervals(z, weights, rough.resume(estimate))
        last = options.without_start() if copula._selects else options.resume(estimate)
        estimate = copula._estimate_intervals(z, weights, last)
        if repr(estimate.family) == repr(family):
            break
    if not is_settled:
        warning = (
            "The correction of the margins for missing cells did not converge. Drop "
            "columns that are observed in very few rows."
        )
        estimate = replace(estimate, warnings=(*estimate.warnings, warning))
    return current, estimate


def corrected_ranks(
    observed: EmpiricalMargin, observed_weight: float, z: Floats, weights: Floats
) -> EmpiricalMargin:
    """Return the empirical margin in which missing cells count at their pseudo-values.

    A value of rank r among the observed cells gets the level v that solves
    (n + 1)·v = r + M(v), where M(v) is the weight of the pseudo-values below Φ⁻¹(v).
    """
    positions = special.ndtr(z) * (len(_LEVELS) - 1)
    cells = np.minimum(positions.astype(np.intp), len(_LEVELS) - 2)
    # Each pseudo-value is spread over one step of the grid, so M is continuous in it.
    late = weights * (positions - cells)
    below = np.bincount(cells, weights - late, len(_LEVELS))
    below += np.bincount(cells + 1, late, len(_LEVELS))
    below = below.cumsum() - below / 2
    below[0], below[-1] = 0.0, weights.sum()
    # Where nearly all cells are missing, r(v) can fall by chance. Sorting rearranges it.
    ranks = np.sort((observed_weight + 1 + weights.sum()) * _LEVELS - below)

    def moved(levels: Floats) -> Floats:
        return np.interp(levels * (observed_weight + 1), ranks, _LEVELS)

    levels = moved(observed.levels)
    if observed.lowest is observed.highest:
        return EmpiricalMargin(observed.values, levels, levels, levels)
    spans = moved(observed.lowest), moved(observed.highest)
    return EmpiricalMargin(observed.values, *spans, levels)


def fit_to_ranks(
    copula: CopulaFamily,
    cells: Intervals,
    weights: Floats,
    options: FitOptions = DEFAULT_OPTIONS,
) -> tuple[list[EmpiricalMargin], Estimate]:
    """Fit a copula and its empirical margins to cells that may be missing or censored."""
    observed, totals = learn_observed(cells, weights), weights @ ~cells.missing
    return fit_with_missing(
        copula,
        observed,
        weights,
        lambda margins: to_cell_scores(margins, cells),
        lambda j, _, z, shares: corrected_ranks(observed[j], totals[j], z, shares),
        options,
    )
