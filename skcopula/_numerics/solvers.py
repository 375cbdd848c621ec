"""One-dimensional maximisation and root finding."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from skcopula._typing import Floats, Integers


def maximise_scalar(
    objective: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    *,
    feasible: float | None = None,
    spacing: float = 1e-4,
    tolerance: float = 1e-13,
) -> float:
    """Maximise a smooth function of one variable by bracketed Newton steps.

    Unlike SciPy's bounded search, this uses a good ``start`` (EM refits need two
    steps), returns a bound exactly when the maximum lies there, and retreats toward
    ``feasible`` from a region where the objective is −inf. The variable should be
    scaled so that a step of one is large. It stops when less than ``tolerance`` is left
    to gain.
    """
    low, high = bounds
    left, right = -np.inf, np.inf
    best, best_value = (start if feasible is None else feasible), -np.inf
    position = start
    # Bisection alone would finish in half this many steps.
    for _ in range(100):
        centre = min(max(position, low + spacing), high - spacing)
        below, value, above = (objective(centre + k * spacing) for k in (-1, 0, 1))
        if value > best_value:
            best, best_value = centre, value
        if np.isfinite(below + value + above):
            slope = (above - below) / (2 * spacing)
            curvature = (above - 2 * value + below) / spacing**2
            step = -slope / curvature if curvature < 0 else float(np.sign(slope))
            position = min(max(centre + min(max(step, -1.0), 1.0), low), high)
            at_bound = position in bounds and abs(position - centre) < 1.001 * spacing
            # A short Newton step claims nearly all that is left.
            if at_bound or (
                curvature < 0 and slope * step * abs(step) ** 0.5 < 2 * tolerance
            ):
                return position
        else:
            position = best
            step = best - centre or (1.0 if above > below else -1.0)
        if centre in (left, right):  # the stencil cannot move closer to a bound
            return position
        left, right = (centre, right) if step > 0 else (left, centre)
        if right - left < 1e-3 * spacing:
            break
        if not left < position < right:
            position = 0.5 * (max(left, low) + min(right, high))
    return best


def invert_increasing(
    function: Callable[[Floats, Integers], Floats],
    targets: Floats,
    low: Floats | float,
    high: Floats | float,
    resolution: float = 1e-14,
) -> Floats:
    """Solve ``function(x, rows) = targets[rows]`` for every row at once.

    A target that the function does not reach between the bounds gets that bound.
    """

    def excess(x: Floats, rows: Integers) -> Floats:
        rows = rows.astype(np.intp)
        # arctan keeps infinite values usable and leaves the root where it is.
        return np.arctan(function(x, rows) - targets[rows])

    result = elementwise.find_root(
        excess,
        (np.broadcast_to(low, targets.shape), np.broadcast_to(high, targets.shape)),
        args=(np.arange(len(targets)),),
        tolerances={"xatol": resolution},
    )
    out_of_reach = np.where(result.f_bracket[0] > 0, low, high)
    return np.where(result.status == -1, out_of_reach, result.x)
