"""Maximum likelihood for Student's t, by a quasi-Newton method with exact gradients."""

import numpy as np
from scipy import optimize, special

from skcopula._numerics.ranks import weighted_quantiles
from skcopula._numerics.student import log_angle_constant
from skcopula._utils.typing import Floats

# The search is over 1/ν, in which the normal limit is an ordinary point. For ν < 1, the
# likelihood may have several maxima (Kent and Tyler, 1991).
_INVERSE_DF = 1e-9, 1.0
_LOG_SCALE = -20.0, 20.0
_LARGEST_GRADIENT = 1e-6


def _loss_and_gradient(
    point: Floats, x: Floats, shares: Floats
) -> tuple[float, Floats]:
    """Return minus the mean log-likelihood at (1/ν, location, log scale)."""
    inverse, loc, log_scale = point
    df, scale = 1 / inverse, np.exp(log_scale)
    r = (x - loc) / scale
    ratios = inverse * r**2
    mean_log = shares @ np.log1p(ratios)
    pulls = shares * (1 + inverse) * r / (1 + ratios)
    constant = log_angle_constant(df) - np.log(df) / 2
    if df < 100:
        slope = df / 2 * (1 - df * (special.psi((df + 1) / 2) - special.psi(df / 2)))
    else:  # the digammas cancel
        slope = inverse**2 / 8 - 1 / 4
    loglik = constant - log_scale - (df + 1) / 2 * mean_log
    by_inverse = slope + df / 2 * (df * mean_log - pulls @ r)
    return -loglik, -np.array([by_inverse, pulls.sum() / scale, pulls @ r - 1])


@np.errstate(all="ignore")
def fit_student(x: Floats, weights: Floats) -> list[float] | None:
    """Return ν, the location and the scale, or None if it finds no maximum with ν > 1."""
    low, centre, high = weighted_quantiles(x, weights, np.array([0.16, 0.5, 0.84]))
    if not (unit := (high - low) / 2) > 0:
        return None
    result = optimize.minimize(
        _loss_and_gradient,
        [0.2, 0.0, -0.1],
        args=((x - centre) / unit, weights / weights.sum()),
        jac=True,
        method="L-BFGS-B",
        bounds=[_INVERSE_DF, (None, None), _LOG_SCALE],
        options={"ftol": 1e-15, "gtol": 1e-8},
    )
    (inverse, loc, log_scale), gradient = result.x, result.jac
    if inverse <= _INVERSE_DF[0]:
        gradient[0] = min(gradient[0], 0.0)
    if not abs(gradient).max() < _LARGEST_GRADIENT:
        return None
    return [
        float(v) for v in (1 / inverse, centre + unit * loc, unit * np.exp(log_scale))
    ]
