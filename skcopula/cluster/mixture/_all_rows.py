"""Carries a pooled fit from a sample to all rows, by stepwise EM.

The parameters move after each of several parts of the rows (Cappé and Moulines, 2009), so
one pass does the work of many iterations, and ordinary EM then needs two or three.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcopula._numerics.hidden_normal import order_by_pattern
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._e_step import expect
from skcopula.cluster.mixture._model import Fit
from skcopula.cluster.mixture._pooled import Moments, PooledState, Transform
from skcopula.cluster.mixture._pooled_em import PooledEM
from skcopula.cluster.mixture._pooled_fit import Start
from skcopula.cluster.mixture._priors import choose_prior, maximise
from skcopula.cluster.mixture._rows import Rows

_MOST_PARTS, _FEWEST_ROWS = 40, 5000
# The smallest component has this many rows for each column in every part.
_ROWS_PER_COLUMN = 5
_STEP = 0.85
# The last few iterations move too little to give a row to a component with this share of it.
_NEGLIGIBLE = 1e-7


def _sum(first: Moments, second: Moments, factors: tuple[float, float]) -> Moments:
    """Return the moments of two sets of rows, whose weights are multiplied by factors."""
    sizes = factors[0] * first.sizes + factors[1] * second.sizes
    share: Floats = (factors[1] * second.sizes / sizes)[..., None]
    shift = second.means - first.means
    change = second.covariances - first.covariances
    change += ((1 - share) * shift)[..., None] * shift[..., None, :]
    return Moments(
        sizes,
        first.means + share * shift,
        first.covariances + share[..., None] * change,
        factors[0] * first.counts + factors[1] * second.counts,
    )


def _after_one_pass(em: PooledEM, state: PooledState) -> PooledState:
    """Return a state that holds only what the next M-step needs."""
    rows, shapes = em.rows, state.transform.shapes
    parameters, moments = state.parameters, state.moments
    effective_size = rows.total**2 / (rows.weights @ rows.weights)
    needed = _ROWS_PER_COLUMN * len(rows.y) / max(parameters.weights.min(), 1e-9)
    n_parts = int(np.clip(effective_size // max(_FEWEST_ROWS, needed), 1, _MOST_PARTS))
    moments = _sum(moments, moments, (rows.total / moments.sizes.sum(), 0.0))
    mean, posterior = moments, np.empty((*moments.sizes.shape, len(rows)))
    for first in range(n_parts):
        # The rows are sorted, so every part is a systematic sample.
        part = rows.take(np.arange(first, len(rows), n_parts))
        found = expect(part, Transform.of(part, shapes), parameters, None, em.n_jobs)
        own, posterior[..., first::n_parts] = found.moments, found.posterior
        # Long steps forget the start. Their mean, in which later parts count a little more,
        # averages out their noise (Polyak and Juditsky, 1992).
        share, scale = 1.3 / (first + 1.3), rows.total / part.total
        moments = _sum(moments, own, (1 - _STEP, _STEP * scale))
        mean = _sum(mean, own, (1 - share, share * scale))
        prior = choose_prior(rows, moments, em.settings)
        parameters = maximise(rows, moments, shapes, prior, em.settings)
    transform = Transform.of(rows, shapes)
    posterior[posterior < _NEGLIGIBLE] = 0.0
    return PooledState(
        parameters, transform, np.empty(0), mean, state.objective, None, posterior
    )


def finish_on(
    rows: Rows, start: Start, max_iter: int, tol: float, n_jobs: int | None
) -> Fit:
    """Run EM on all rows, from a finished run on some of them."""
    encoded = replace(start.em.rows.encoding.encode(rows), is_exact=True)
    order = None
    if encoded.is_point is not None:
        # Rows with the same hidden cells share most of their work.
        order = order_by_pattern(~encoded.is_point, encoded.cells.interval_cells)[0]
        encoded = encoded.take(order)
    em = replace(start.em, rows=encoded, n_jobs=n_jobs)
    fit = Start(em, _after_one_pass(em, start.state)).finish(max_iter, tol, False)[1]
    if order is None:
        return fit
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return replace(
        fit, posterior=fit.posterior.take(back, axis=1), stray=fit.stray[back]
    )
