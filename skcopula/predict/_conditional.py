"""Quantiles and means of one column under one copula, given the cells of the others.

``given`` lacks that column, which is the last unless an argument says otherwise.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from skcopula._core.laws.law import CopulaLaw
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import ScorePoints
from skcopula._numerics.quadrature import panel_rule
from skcopula._utils.typing import Floats
from skcopula.joint._model import margin_intervals
from skcopula.joint._table import TableModel
from skcopula.margins._margin import Margin

# The normal scores at which a conditional density is first located.
_COARSE = np.linspace(-8.0, 8.0, 33)
_N_CELLS, _N_SUBDIVISIONS = 48, 8
# The fine grid covers the coarse points whose log-density is within this of the highest.
_LOG_RANGE = 22.0

KNOTS, _WEIGHTS = panel_rule(np.array([-7.0, -3.5, -1.6, 0.0, 1.6, 3.5, 7.0]), order=10)
# Atoms make steps in a quantile function, which Gauss's rule would miss by up to 6%.
_DENSE_SCORES = np.linspace(KNOTS[0], KNOTS[-1], 701)


def conditional_means(table: TableModel, given: Intervals) -> Floats:
    """Return the means, as integrals of the quantile functions, of shape (n_rows,)."""
    return integrate_quantiles(
        table.margins[-1],
        lambda rows, nodes: conditional_scores(table, given[rows], nodes, knots=KNOTS),
        len(given),
    )


def integrate_quantiles(
    margin: Margin, scores: Callable[[slice, Floats], Floats], n_rows: int
) -> Floats:
    """Return means, from ``scores(rows, levels)``: the quantiles as normal scores."""
    nodes, weights = (_DENSE_SCORES, 1.0) if margin._has_atoms else (KNOTS, _WEIGHTS)
    weights = weights * np.exp(-(nodes**2) / 2)
    means = np.empty(n_rows)
    for rows in row_blocks(n_rows, len(nodes), budget=2**19):
        z = scores(rows, nodes)
        values = margin._from_scores(z.ravel()).reshape(z.shape)
        means[rows] = (values * weights).sum(axis=1)
    return means / weights.sum()


def conditional_quantiles(table: TableModel, given: Intervals, z: Floats) -> Floats:
    """Return the quantiles at the normal scores ``z``, of shape (n_rows, len(z))."""
    scores = conditional_scores(table, given, z, knots=z)
    return table.margins[-1]._from_scores(scores.ravel()).reshape(scores.shape)


def conditional_scores(
    table: TableModel, given: Intervals, z: Floats, knots: Floats, column: int = -1
) -> Floats:
    """Return the quantiles as normal scores. Exact rows are solved at ``knots`` only."""
    result, is_point = np.empty((len(given), len(z))), np.zeros(len(given), dtype=bool)
    column %= len(table.margins)
    if table.nominal is None:
        others = np.delete(np.arange(len(table.margins)), column)
        scores, _ = margin_intervals([table.margins[j] for j in others.tolist()], given)
        law = table.joint.copula.law
        if column < len(others):
            law = law.marginal(np.append(others, column))
        is_point = np.asarray(scores.exact_cells.all(axis=1))
        solved = _given_points(law, scores.lower[is_point], knots)
        if knots is not z and len(solved):
            solved = np.array([np.interp(z, knots, row) for row in solved])
        result[is_point] = solved.reshape(-1, len(z))
    rest = np.flatnonzero(~is_point)
    for block in row_blocks(len(rest), _N_CELLS * given.shape[1], budget=2**18):
        result[rest[block]] = _from_density(table, given[rest[block]], z, column)
    return result


def _given_points(law: CopulaLaw, given: Floats, z: Floats) -> Floats:
    result = np.empty((len(given), len(z)))
    for rows in row_blocks(len(given), len(z) * given.shape[1], budget=2**19):
        repeated = ScorePoints(given[rows].clip(-1e6, 1e6).repeat(len(z), axis=0))
        last = law.conditional_quantile(repeated, np.tile(z, rows.stop - rows.start))
        result[rows] = last.reshape(-1, len(z))
    return result


def _log_densities(
    table: TableModel, given: Intervals, grid: Floats, column: int
) -> Floats:
    """Return the normal score's log-density on each row's grid, up to a constant."""
    margin, repeated = (
        table.margins[column],
        given[np.arange(len(given)).repeat(grid.shape[1])],
    )
    y = margin._from_scores(grid.ravel())
    ends = (
        np.insert(end, column, y, axis=1) for end in (repeated.lower, repeated.upper)
    )
    loglik = table.loglik(Intervals(*ends))
    own = margin._log_density(y)
    # Far out, a quantile can round onto the end of its margin's support.
    ratios = np.subtract(
        loglik, own, out=np.full(len(y), -np.inf), where=np.isfinite(own)
    )
    logs = ratios.reshape(grid.shape) - grid**2 / 2
    if not np.isfinite(peaks := logs.max(axis=1, keepdims=True)).all():
        raise ValueError(
            "A row has probability zero under the copula, so nothing can be "
            "predicted from it."
        )
    return np.maximum(logs - peaks, -700.0)


def _subdivide(values: Floats, fine: Floats, margin: Margin) -> Floats:
    """Interpolate each row onto the finer scores: linearly, but by a step at an atom."""
    cell = np.minimum(np.arange(fine.shape[1]) // _N_SUBDIVISIONS, values.shape[1] - 2)
    left, right = cell * _N_SUBDIVISIONS, (cell + 1) * _N_SUBDIVISIONS
    share = (np.arange(fine.shape[1]) - left) / _N_SUBDIVISIONS
    if margin._has_atoms:
        y = margin._from_scores(fine.ravel()).reshape(fine.shape)
        left_is_atom = y[:, left] == y[:, left + 1]
        right_is_atom = y[:, right] == y[:, right - 1]
        # Beside one atom, only the other node belongs to the continuous part.
        share = np.where(left_is_atom != right_is_atom, left_is_atom, share)
        share = np.select([y == y[:, left], y == y[:, right]], [0.0, 1.0], share)
    return (1 - share) * values[:, cell] + share * values[:, cell + 1]


def _from_density(
    table: TableModel, given: Intervals, z: Floats, column: int
) -> Floats:
    """Integrate the conditional density on a grid, which is refined where it has mass."""
    is_high = (
        _log_densities(table, given, np.tile(_COARSE, (len(given), 1)), column)
        > -_LOG_RANGE
    )
    first, last = (
        _COARSE[is_high.argmax(axis=1)],
        _COARSE[::-1][is_high[:, ::-1].argmax(axis=1)],
    )
    # The density jumps at an atom's ends, so the cells there need to be narrower.
    n_cells = _N_CELLS * (2 if table.margins[column]._has_atoms else 1)
    grid = np.linspace(first - 0.5, last + 0.5, n_cells + 1, axis=1)
    fine = np.linspace(grid[:, 0], grid[:, -1], _N_SUBDIVISIONS * n_cells + 1, axis=1)
    # Relative to the normal density, which is known between the nodes too.
    ratios = _log_densities(table, given, grid, column) + grid**2 / 2
    logs = _subdivide(ratios, fine, table.margins[column]) - fine**2 / 2
    densities = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -700.0))
    result = np.empty((len(given), len(z)))
    for row, nodes, density in zip(result, fine, densities, strict=True):
        masses = (density[1:] + density[:-1]) / (density[1:] + density[:-1]).sum()
        below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        row[:] = np.interp(z, scores, nodes[1:-1])
    return result
