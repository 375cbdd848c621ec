"""Every family that pyvinecopulib has too agrees with it, in every rotation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skcopula as sk

pv = pytest.importorskip("pyvinecopulib")

POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (200, 2))
SHARED = {
    "clayton": (sk.ClaytonCopula, [[0.1], [2], [15]]),
    "gumbel": (sk.GumbelCopula, [[1.05], [2], [20]]),
    "frank": (sk.FrankCopula, [[-12], [0.5], [12]]),
    "joe": (sk.JoeCopula, [[1.05], [2], [5]]),
    "bb1": (sk.BB1Copula, [[0.2, 1.1], [1.5, 2], [5, 3]]),
    "bb6": (sk.BB6Copula, [[1.1, 1.1], [2, 1.5], [3, 5]]),
    "bb7": (sk.BB7Copula, [[1.1, 0.2], [2, 1.5], [4, 10]]),
    "bb8": (sk.BB8Copula, [[1.2, 0.3], [3, 0.7], [6, 0.95]]),
    "tawn": (
        lambda a, b, theta, **p: sk.TawnCopula(theta, a, b, **p),
        [[0.3, 0.9, 2], [1, 0.5, 12]],
    ),
    "gaussian": (sk.GaussianCopula, [[-0.9], [0.5]]),
    # pyvinecopulib's cdf interpolates between whole degrees of freedom.
    "student": (sk.StudentCopula, [[-0.8, 3], [0.5, 12]]),
}
ROTATIONLESS = ("frank", "gaussian", "student")


@pytest.mark.parametrize(
    ("name", "rotation"),
    [
        (n, r)
        for n in SHARED
        for r in ((0,) if n in ROTATIONLESS else (0, 90, 180, 270))
    ],
)
def test_agreement(name, rotation):
    family, settings = SHARED[name]
    for values in settings:
        # pyvinecopulib's quarter turns also swap the columns, which matters to Tawn's.
        is_swapped = name == "tawn" and rotation in (90, 270)
        own = [values[1], values[0], values[2]] if is_swapped else values
        ours = family(*own, **({"rotation": rotation} if rotation else {}))
        theirs = pv.Bicop(pv.BicopFamily[name], rotation, np.c_[values].astype(float))
        assert_allclose(ours.pdf(POINTS), theirs.pdf(POINTS), rtol=1e-8, atol=1e-8)
        for mine, other in [
            (ours.cdf(POINTS), theirs.cdf(POINTS)),
            (ours.conditional_cdf(POINTS), theirs.hfunc1(POINTS)),
            (ours.conditional_cdf(POINTS, column=0), theirs.hfunc2(POINTS)),
        ]:
            assert_allclose(mine, other, rtol=0, atol=1e-8)
