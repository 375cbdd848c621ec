"""Fixed quadrature rules, for integrands evaluated on whole arrays at once."""

from functools import cache

import numpy as np
from scipy import special

from skcopula._typing import Floats


@cache
def tanh_sinh_rule(spacing: float = 1 / 16) -> tuple[Floats, Floats]:
    """Return nodes and weights on (0, 1) that resolve sharp layers at both ends."""
    steps = np.arange(-round(3.1 / spacing), round(3.1 / spacing) + 1) * spacing
    logits = np.pi * np.sinh(steps)
    nodes = special.expit(logits)
    return nodes, spacing * np.pi * np.cosh(steps) * nodes * special.expit(-logits)


def panel_rule(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Return Gauss–Legendre nodes and weights on the panels between ``edges``."""
    nodes, weights = special.roots_legendre(order)
    half_widths = np.diff(edges)[:, None] / 2
    return (
        (edges[:-1, None] + half_widths * (nodes + 1)).ravel(),
        (half_widths * weights).ravel(),
    )
