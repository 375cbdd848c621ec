"""Tiny probabilities keep their relative accuracy, and far conditions their meaning.

``pytest -s`` prints the worst relative error of each study.
"""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import skcopula as sk
from skcopula._core.laws.probabilities import box_probability
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import ScorePoints
from tests.families import box_oracle
from tests.families.examples import BUILT, PARAMETRIC, logistic_cdf

THETAS = {
    sk.ClaytonCopula: [2, 1e-6, 50, -0.3, -0.9],
    sk.GumbelCopula: [1.01, 1 + 1e-7, 2, 30],
    sk.FrankCopula: [5, 1e-5, 100, -2, -60],
    sk.JoeCopula: [2, 1 + 1e-7, 1.01, 20],
}
OTHERS = [
    *(c for c in PARAMETRIC if hasattr(c, "rotation")),
    sk.GalambosCopula(2),
    sk.HuslerReissCopula(2, rotation=90),
    sk.FGMCopula(-1),
    sk.PlackettCopula(20),
    sk.AliMikhailHaqCopula(-1),
    sk.GumbelBarnettCopula(1),
    sk.Nelsen2Copula(1.5),
    sk.Nelsen12Copula(2),
    sk.CuadrasAugeCopula(0.5),
]
LOADINGS = {
    "weak": [0.3] * 8,
    "strong": np.linspace(0.99, 0.9, 8),
    "mixed": [0.9, -0.8, 0.5, -0.97] * 2,
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def study(copula, exact, count, tolerance):
    law = copula._law()
    lower, upper = box_oracle.hard_boxes(law.dim, count, seed=law.dim)
    expected = np.array([exact(*box) for box in zip(lower, upper, strict=True)])
    found = box_probability(law, Intervals(lower, upper))
    error = (abs(found - expected) / np.maximum(expected, 1e-300)).max()
    print(f"\n{type(copula).__name__} in {law.dim} columns: {error:.1e}")
    assert error < tolerance


def by_corners(copula, count):
    digits = 850 if abs(getattr(copula, "theta", 0)) > 10 else 450
    study(copula, lambda *box: box_oracle.by_corners(copula, *box, digits), count, 1e-7)


def elliptical(corr, df):
    return sk.GaussianCopula(corr) if df is None else sk.StudentCopula(corr, df)


@pytest.mark.parametrize("family", THETAS)
@pytest.mark.parametrize(("dim", "rotation"), [(2, 270), (5, 0)])
def test_archimedean_boxes(family, dim, rotation):
    by_corners(family(THETAS[family][0], rotation=rotation, dim=dim), 8)


@pytest.mark.slow
@pytest.mark.parametrize("family", THETAS)
def test_archimedean_boxes_from_weak_to_strong_dependence(family):
    shapes = [(2, 0), (2, 90), (3, 180), (8, 0)]
    for theta, (dim, rotation) in product(THETAS[family], shapes):
        if theta > 0 or dim == 2:
            by_corners(family(theta, rotation=rotation, dim=dim), 4 if dim > 3 else 24)


@pytest.mark.parametrize("family", [sk.GumbelCopula, sk.JoeCopula])
def test_upper_corner_next_to_independence(family):
    copula, z = family(1 + 1e-9, dim=4), np.full((1, 4), 11.0)
    exact = box_oracle.by_corners(copula, z[0], z[0] + np.inf, 100)
    found = box_probability(copula._law(), Intervals(z, z + np.inf))
    assert_allclose(found, exact, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("copula", [*OTHERS, sk.ClaytonCopula(-0.6)], ids=repr)
def test_boxes_of_other_families(copula):
    by_corners(copula, 12)


def test_independent_boxes():
    def exact(lower, upper):
        with mp.workdps(80):
            sides = zip(lower, upper, strict=True)
            return float(mp.fprod(mp.ncdf(b) - mp.ncdf(a) for a, b in sides))

    study(sk.IndependenceCopula(dim=8), exact, 40, 1e-9)


@pytest.mark.parametrize(
    ("r", "df"),
    [
        (0.9, None),
        *(slow(*case) for case in [(-0.6, None), (0.999, None), (0.5, 4), (-0.95, 1)]),
    ],
)
def test_elliptical_boxes_in_two_columns(r, df):
    def exact(*box):
        return box_oracle.elliptical_pair(r, df, *box)

    study(elliptical(r, df), exact, 2 if r == 0.9 else 12, 1e-7)


@pytest.mark.parametrize(
    ("df", "dim", "kind"),
    [
        (None, 8, "mixed"),
        slow(4, 3, "weak"),
        *(slow(df, 8, kind) for df, kind in product([None, 1.5, 50], LOADINGS)),
    ],
)
def test_elliptical_boxes_in_more_columns(df, dim, kind):
    loadings = np.array(LOADINGS[kind][:dim])
    copula = elliptical(np.outer(loadings, loadings) + np.diag(1 - loadings**2), df)
    study(copula, lambda *box: box_oracle.one_factor(loadings, df, *box), 12, 1e-3)


def test_nearly_equal_columns():
    copula = sk.GaussianCopula(1 - 1e-6, dim=3)
    assert_allclose(copula.cdf([1e-5, 0.99999, 0.3]), 1e-5, rtol=1e-6)


def test_known_values():
    small = sk.ClaytonCopula(2, dim=8).box_probability([0.5] * 8, [0.501] * 8)
    assert_allclose(small, 4.4475087e-23, rtol=1e-7)
    margins = [stats.norm()] * 2
    normal = sk.JointDistribution(sk.GaussianCopula(0.9), margins)
    assert_allclose(normal.box_probability([9, 9], [np.inf] * 2), 4.14e-21, rtol=2e-3)
    frank = sk.JointDistribution(sk.FrankCopula(5), margins)
    corners = [[6, 6], [8, 8], [9, 9]]
    assert_allclose(frank.sf(corners), [4.9e-18, 1.9e-30, 6.4e-38], rtol=0.03)
    given = ScorePoints(np.array([[45.0]]))
    median = sk.GaussianCopula(0.9)._law().conditional_quantile(given, np.zeros(1))
    assert_allclose(median, 40.5)


WITH_DENSITY = [
    sk.GaussianCopula(0.7),
    sk.StudentCopula(0.4, 3, dim=3),
    sk.ClaytonCopula(2, rotation=180, dim=3),
    sk.GalambosCopula(2, rotation=90),
    sk.NestedArchimedeanCopula("gumbel", [[0, 2], 1], [1.5, 3]),
    sk.MaximaCopula(sk.ClaytonCopula(4, rotation=90), 3),
    sk.ConvexCopula([sk.ClaytonCopula(3), sk.JoeCopula(2)], [0.4, 0.6], dim=3),
]


@pytest.mark.parametrize("copula", WITH_DENSITY, ids=lambda c: type(c).__name__)
def test_a_box_of_a_few_floats_is_its_volume_times_the_density(copula):
    lower = np.array([0.2, 0.9, 0.55])[: copula._law().dim]
    upper = lower + 1e-15
    expected = copula.pdf(lower) * (upper - lower).prod()
    assert_allclose(copula.box_probability(lower, upper), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "copula",
    [
        *(family(thetas[0], dim=3) for family, thetas in THETAS.items()),
        sk.GaussianCopula(-0.4),
        sk.GaussianCopula(0.6, dim=3),
        sk.StudentCopula(0.6, 4),
    ],
    ids=repr,
)
def test_survival_falls_and_ignores_its_batch(copula):
    law = copula._law()
    z = np.linspace(-8, 12, 41)[:, None] * np.array([1, 0.8, 0.9])[: law.dim]
    boxes = Intervals(z, z + np.inf)
    values = box_probability(law, boxes)
    assert np.all(np.diff(values) <= 0)
    assert values[-1] > 0
    for row in (3, 20, 40):
        assert_allclose(box_probability(law, boxes[[row]]), values[row], rtol=1e-13)


def test_empty_and_unbounded_sides_differ_by_row():
    lower = np.array([[1, 0], [np.inf, 0], [-np.inf, 9], [-1e140, -np.inf], [1e140, 0]])
    upper = np.array(
        [[1, 2], [np.inf, 1], [np.inf, 1e140], [1e140, np.inf], [np.inf, 1]]
    )
    found = box_probability(sk.GumbelCopula(2)._law(), Intervals(lower, upper))
    assert_allclose(found, [0, 0, special.ndtr(-9), 1, 0], rtol=1e-13)


def test_glued_corner_is_its_share_of_the_last_piece():
    glued = sk.GluedCopula([sk.FrankCopula(-6), sk.ClaytonCopula(2)], 0.5)
    depth = 2.0**-45
    # Clayton's density at (1, 1) is 1 + θ.
    assert_allclose(glued.sf([1 - depth] * 2), 3 * depth**2, rtol=1e-9)


def test_a_result_below_the_bound_warns_once_at_the_callers_line():
    copula = sk.InversionCopula(logistic_cdf, 0.6, marginals=[stats.logistic()] * 2)
    with pytest.warns(
        RuntimeWarning, match="2 of 3 probabilities are too small"
    ) as log:
        copula.sf([[0.5, 0.5], [1 - 1e-9] * 2, [1 - 1e-12] * 2])
    assert [entry.filename for entry in log] == [__file__]


@pytest.mark.parametrize(
    "copula",
    [
        sk.StudentCopula(0.9, 4),
        sk.ClaytonCopula(2, rotation=180),
        sk.GumbelCopula(2, dim=3),
        sk.JoeCopula(2),
        sk.BB1Copula(1, 2),
        sk.GalambosCopula(2),
        sk.CuadrasAugeCopula(0.9),
        sk.NestedArchimedeanCopula("gumbel", [[0, 2], 1], [1.5, 3]),
        sk.MaximaCopula(sk.GumbelCopula(2), 3),
    ],
    ids=repr,
)
def test_upper_tail_dependence_follows_a_far_condition(copula):
    law, z = copula._law(), np.array([45, 1e3, 1e140])
    levels = np.zeros((3, law.dim - 1))
    draws = law.draw_given(np.array([0]), ScorePoints(z[:, None]), levels, None)
    assert_allclose(draws[:, -1], z, rtol=2e-3)


@pytest.mark.parametrize("z", [-45, -1e8, -1e140])
def test_joes_conditional_reaches_its_limit(z):
    # At u = 0 it is 1 − (1 − v)^θ.
    given, level = ScorePoints(np.array([[z]])), np.zeros(1)
    median = sk.JoeCopula(2)._law().conditional_quantile(given, level)
    assert_allclose(special.ndtr(median), 1 - 0.5**0.5, rtol=1e-7)


@pytest.mark.parametrize("copula", OTHERS + BUILT, ids=lambda c: type(c).__name__)
def test_far_normal_scores_give_numbers(copula):
    law, z = copula._law(), np.array([45, 1e3, 1e140, -45, -1e3, -1e140])
    given, levels = ScorePoints(z[:, None]), np.full((len(z), law.dim - 1), 0.3)
    draws = law.draw_given(np.array([0]), given, levels, np.random.default_rng(0))
    assert np.isfinite(draws).all()
    if law.has_density:
        pairs = np.array(list(product(z, z)))[:, np.minimum(np.arange(law.dim), 1)]
        assert np.all(law.logpdf(ScorePoints(pairs)) < np.inf)


def test_a_vine_warns_below_the_resolution_of_its_draws():
    vine = sk.VineCopula(["frank"]).fit(sk.FrankCopula(2, dim=3).rvs(200, 0))
    for point in ([1e-3, 1e-3, 0.5], [1e-3, 1e-3, 1]):
        with pytest.warns(RuntimeWarning, match="too small"):
            vine.cdf(point)
