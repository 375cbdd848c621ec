"""The Johnson SU transform, which removes skew and heavy tails from a column.

The map T has T(0) = 0 and slope 1/√((1 + κy)² + ωy²). It is the identity at κ = ω = 0,
close to a logarithm when κ dominates and an inverse hyperbolic sine when ω does, and
always maps the real line onto itself. If T(y) is normal, y follows Johnson's SU law;
unlike Johnson's own parameters, these stay finite and smooth at its normal and
lognormal limits.

``shapes`` holds the skew κ and the tail weight ω − (SMOOTHING·κ)² ≥ 0 along its first
axis. The rest of it broadcasts against the values.
"""

import numpy as np

from skcopula._utils.typing import Floats

# Rounds off the logarithm's pole, so that no value is ever out of range.
SMOOTHING = 0.1


def coefficients(shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return κ, ω and √(κ² + ω)."""
    skew, tail_weight = shapes
    tail = tail_weight + (SMOOTHING * skew) ** 2 + 1e-300
    return skew, tail, np.sqrt(skew**2 + tail)


def johnson_su_transform(y: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """Return T(y) and log T′(y)."""
    if not shapes.any():
        return y, np.zeros_like(y)
    skew, tail, rate = coefficients(shapes)
    root = np.sqrt((1 + skew * y) ** 2 + tail * y**2)
    # This is sinh(rate·T)/(rate·y), arranged so that nothing cancels for small shapes.
    ratio = rate**2 / tail - (2 * skew**2 / tail + skew * rate**2 / tail * y) / (
        1 + root
    )
    return np.arcsinh(rate * y * ratio) / rate, -np.log(root)


@np.errstate(over="ignore")
def inverse_johnson_su_transform(t: Floats, shapes: Floats) -> Floats:
    """Return the y for which T(y) is ``t``."""
    if not shapes.any():
        return t
    skew, _, rate = coefficients(shapes)
    tilt = skew / rate
    return ((1 + tilt) * np.expm1(rate * t) - (1 - tilt) * np.expm1(-rate * t)) / (
        2 * rate
    )


def johnson_su_derivatives(
    y: Floats, shapes: Floats, transformed: Floats
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """Return the derivatives of T(y), which is given, and of log T′(y), by both shapes.

    With T′ = 1/R, they follow from the integrals of y/R³ and y²/R³.
    """
    skew, tail, rate = coefficients(shapes)
    line = 1 + skew * y
    inverse = 1 / (root := np.sqrt(line**2 + tail * y**2))
    ratio = y * inverse
    first = ratio * y / (root + line)
    # Near the identity the closed form cancels, and the series' first term stands in.
    second = np.where(
        rate < 1e-5,
        y * y * y / 3,
        (transformed - ratio - skew * first) / np.maximum(rate, 1e-5) ** 2,
    )
    pull, squares = (1 + SMOOTHING**2) * skew, ratio**2
    return (-first - pull * second, -0.5 * second), (
        -ratio * inverse - pull * squares,
        -0.5 * squares,
    )
