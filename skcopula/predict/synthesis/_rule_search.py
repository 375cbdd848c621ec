"""Finds the rules that training rows keep.

If n rows are expected to break a candidate e times, they all keep it with probability
exp(−e). So e must exceed the log of the number of candidates (Bonferroni's bound). It is
counted in the model's draws. Where many rows keep a simple rule without exception, it is
also counted as if the columns were independent: a good model breaks such a rule seldom,
but it does break it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from skcopula._utils.typing import Floats, Integers, Mask
from skcopula.predict.synthesis._rules import Equation, Order, Rule, StructuralZero, Tie

# A column's common values: those that this many rows have, and no more than so many.
_FEWEST_ROWS, _MOST_VALUES = 10, 50
# So many rows without an exception show a rule by themselves.
_MANY_ROWS = 100
# Draws must break a rule this many times as often as new real rows would.
_EXCESS = 3
# An order may fail in this share of the rows, as it does where a few cells are wrong.
_MOST_EXCEPTIONS = 0.01
# A sum must hold in this share of the rows, and has at most this many terms.
_LEAST_SHARE, _MOST_TERMS = 0.9, 30
# Rounding may excuse a residual up to this share of a column's standard deviation.
_MOST_ROUNDING = 0.05


def find_rules(
    rows: Floats, draws: Floats, is_number: Mask, units: Floats
) -> list[Rule]:
    """Return the rules. Equations come last, in the order in which to solve them.

    ``is_number`` marks the columns that hold no codes of categories, and ``units`` are
    their steps of rounding. A column of NaN takes part in no rule.
    """
    numbers = np.flatnonzero(is_number & (np.fmin.reduce(rows) < np.fmax.reduce(rows)))
    numbers = numbers[np.nanstd(rows[:, numbers], axis=0).argsort(kind="stable")]
    return [
        *_ties_and_orders(rows, draws, numbers),
        *_structural_zeros(rows, draws),
        *reversed(list(_sums(rows, numbers[::-1].tolist(), units))),
    ]


def _ties_and_orders(rows: Floats, draws: Floats, numbers: Integers) -> Iterator[Rule]:
    """Yield x ≤ y, and x = y where it is common. The columns rise in their spread."""
    scale, least = len(rows) / len(draws), 2 * np.log(len(numbers) + 1) + 2
    real, drawn = rows[:, numbers], draws[:, numbers]
    for position, j in enumerate(numbers.tolist()):
        x, y = rows[:, [j]], draws[:, [j]]
        # Zeros that go together are left to the structural zeros.
        seen = ((real == x) & (x != 0)).sum(axis=0)
        expected = scale * ((drawn == y) & (y != 0)).sum(axis=0)
        is_tied = seen > 1.5 * expected + 2 * least + 0.01 * len(rows)
        for other in numbers[:position][is_tied[:position]].tolist():
            yield Tie((j, other))
        seen, expected = (x > real).sum(axis=0), scale * (y > drawn).sum(axis=0)
        is_above = (seen <= _MOST_EXCEPTIONS * len(rows)) & (
            expected > least + _EXCESS**2 * seen
        )
        by_chance = scale * (np.roll(y, 1) > drawn).sum(axis=0)
        is_above |= (seen == 0) & (by_chance > max(least, _MANY_ROWS / 2))
        is_above[position] = False
        for other in numbers[is_above].tolist():
            yield Order((j, other))


def _sums(rows: Floats, numbers: list[int], units: Floats) -> Iterator[Equation]:
    """Yield each column that is a linear function of others, which it then leaves."""
    if len(numbers) < 2:
        return
    x = rows[:, numbers]
    z = np.nan_to_num((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0))
    gram, left = (
        z.T @ z / len(z) + 1e-6 * np.eye(len(numbers)),
        list(range(len(numbers))),
    )
    precision = np.linalg.inv(gram)
    for target in range(len(numbers)):
        # Each further term costs the rows in which it is missing, so the likely come first.
        terms = [k for k in left if k != target]
        terms.sort(key=lambda k: -abs(precision[target, k]))
        columns = [numbers[k] for k in [target, *terms[:_MOST_TERMS]]]
        sizes = (~np.isnan(rows[:, columns])).cumprod(axis=1).sum(axis=0)
        columns = columns[: (sizes >= 3 * np.arange(len(columns)) + 20).sum()]
        if len(columns) < 2 or (found := _as_equation(rows, columns, units)) is None:
            continue
        for j in columns[:0:-1]:
            fewer = [k for k in found.columns if k != j]
            if j in found.columns:
                found = _as_equation(rows, fewer, units) or found
        yield found
        left.remove(target)
        precision[np.ix_(left, left)] = np.linalg.inv(gram[np.ix_(left, left)])


def _as_equation(rows: Floats, columns: list[int], units: Floats) -> Equation | None:
    """Regress the first column on the others by trimmed least squares; None if inexact."""
    x = rows[:, columns]
    x = x[~np.isnan(x).any(axis=1)]
    centre, spread = x.mean(axis=0), x.std(axis=0)
    if len(columns) < 2 or not spread[0]:
        return None
    spread[spread == 0] = 1
    z, kept = (x - centre) / spread, np.ones(len(x), dtype=bool)
    design = np.c_[np.ones(len(x)), z[:, 1:]]
    for _ in range(4):
        fit = np.linalg.lstsq(design[kept], z[kept, 0], rcond=1e-9)[0]
        errors = abs(z[:, 0] - design @ fit)
        if (cut := np.quantile(errors, _LEAST_SHARE)) > 0.5:
            return None
        kept = errors <= cut
    coefficients = np.r_[1.0, -fit[1:] * spread[0] / spread[1:]]
    tolerance = 1e-6 * spread[0] + 1e-14 * abs(coefficients) @ abs(x).max(axis=0)
    if cut * spread[0] > tolerance:
        tolerance += abs(coefficients) @ units[columns] / 2
        if not cut * spread[0] <= tolerance <= _MOST_ROUNDING * spread[0]:
            return None
    # A column that is nearly always zero is not a function of the others for that.
    is_usual = x[:, 0] == np.median(x[:, 0])
    holds = errors * spread[0] <= tolerance
    if holds[~is_usual].sum() < max(_LEAST_SHARE * (~is_usual).sum(), _FEWEST_ROWS):
        return None
    is_term = np.r_[True, abs(fit[1:]) > 1e-9]
    return Equation(
        tuple(compress(columns, is_term)),
        tuple(coefficients[is_term].tolist()),
        float(coefficients @ centre + fit[0] * spread[0]),
        float(tolerance),
    )


def _classes(real: Floats, drawn: Floats) -> tuple[list[Any], Integers, Integers]:
    """Return a column's common values and None, and each cell's position in that list.

    A missing cell has the position of None, and any other value the one after it.
    """
    values, counts = np.unique(real[~np.isnan(real)], return_counts=True)
    first = np.argsort(-counts, kind="stable")[:_MOST_VALUES]
    common = np.sort(values[first[counts[first] >= _FEWEST_ROWS]])
    of_real, of_drawn = (
        np.where(np.isin(x, common), common.searchsorted(x), len(common) + ~np.isnan(x))
        for x in (real, drawn)
    )
    return [*common.tolist(), None], of_real, of_drawn


def _structural_zeros(rows: Floats, draws: Floats) -> Iterator[StructuralZero]:
    """Yield the (nearly) empty cells in the two-way tables of common values, row by row."""
    values, *classes = zip(*map(_classes, rows.T, draws.T), strict=True)
    n_columns, size = rows.shape[1], max(map(len, values)) + 1
    least = np.log(sum(map(len, values)) * n_columns) + 1
    codes = [np.transpose(own) + size * np.arange(n_columns) for own in classes]
    shares = np.bincount(codes[0].ravel(), minlength=n_columns * size) / len(rows)
    for j, premises in enumerate(values):
        for position, premise in enumerate(premises):
            real, drawn = (
                np.bincount(
                    x[own[j] == position].ravel(), minlength=n_columns * size
                ).reshape(n_columns, size)
                for x, own in zip(codes, classes, strict=True)
            )
            if not _FEWEST_ROWS <= (n := real[0].sum()) < len(rows) or not drawn.any():
                continue
            expected = n * drawn / drawn[0].sum()
            is_empty = _EXCESS**2 * real <= expected
            # As many new real rows would fall in empty cells as lie alone now (Good, 1953).
            n_new = (real * (is_empty | (real == 1))).sum(axis=1)
            is_found = (expected * is_empty).sum(axis=1) > least + _EXCESS * n_new
            if n >= _MANY_ROWS:
                by_chance = n * (shares.reshape(real.shape) * (real == 0)).sum(axis=1)
                is_found |= (real.max(axis=1) == n) & (by_chance > _EXCESS * least)
            is_found[j] = False
            for k in np.flatnonzero(is_found).tolist():
                # The list cannot name the uncommon values, so it names the other side.
                is_seen = ~is_empty[k, : len(values[k]) + 1]
                listed = tuple(compress(values[k], is_seen != is_seen[-1]))
                yield StructuralZero((k, j), premise, listed, not is_seen[-1])
