"""Draws from a law: plain, conditional or quasi-random."""

import numpy as np

from skcopula._laws.core import CopulaLaw
from skcopula._numerics.points import ScorePoints, UnitPoints
from skcopula._numerics.quadrature import sobol_scores
from skcopula._typing import Floats, Integers
from skcopula._validation import check_option


def draw_points(
    law: CopulaLaw,
    columns: Integers,
    given: Floats,
    rng: np.random.Generator,
    qmc: bool,
) -> UnitPoints:
    """Draw a point for each row of ``given``, the normal scores of ``columns``."""
    check_option("qmc", qmc, (False, True))
    size, n_free = len(given), law.dim - len(columns)
    if not size:
        return ScorePoints(np.empty((0, law.dim)))
    if not n_free:
        return ScorePoints(given[:, columns.argsort()])
    if not (qmc or len(columns)):
        return law.draw(size, rng)
    levels = (
        sobol_scores(n_free, size, rng) if qmc else rng.standard_normal((size, n_free))
    )
    return ScorePoints(law.draw_given(columns, ScorePoints(given), levels, rng))
