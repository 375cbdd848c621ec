"""Likelihoods, draws and fits of copulas on exact, missing and interval cells."""

from itertools import product

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import skcopula as sk
from skcopula._core.estimate import FitOptions
from skcopula._core.laws.conditioning import draw_within
from skcopula._core.likelihood import cube_intervals, interval_loglik
from skcopula._numerics.intervals import Intervals

BINARY, RATING = [0.6], [0.1, 0.3, 0.55, 0.85]
CORR = np.array(
    [
        [1, 0.6, 0.3, -0.2],
        [0.6, 1, 0.5, 0.1],
        [0.3, 0.5, 1, 0.4],
        [-0.2, 0.1, 0.4, 1],
    ]
)
PAIRS = [
    sk.GaussianCopula(-0.7),
    sk.StudentCopula(0.5, 3),
    sk.ClaytonCopula(2, rotation=90),
    sk.ClaytonCopula(-0.3),
    sk.FrankCopula(-4),
    sk.BB1Copula(0.5, 1.5),
    sk.TawnCopula(2, 0.4, 0.9),
    sk.PlackettCopula(5),
    sk.FGMCopula(0.7),
    sk.GalambosCopula(1),
    sk.MarshallOlkinCopula(0.3, 0.6),
]
ARCHIMEDEAN = [
    sk.ClaytonCopula(2, dim=4),
    sk.GumbelCopula(2, dim=4, rotation=180),
    sk.FrankCopula(5, dim=4),
    sk.JoeCopula(2, dim=4),
    sk.BB7Copula(1.5, 0.8, dim=4),
    sk.ConvexCopula([sk.ClaytonCopula(3), sk.JoeCopula(2)], [0.4, 0.6], dim=4),
    sk.IndependenceCopula(dim=4),
]
ELLIPTICAL = [sk.GaussianCopula(CORR), sk.StudentCopula(CORR, 3)]


def coarsen(U, cuts, missing=0.0):
    """Return the cells of points, with each column cut at its levels if it has any."""
    lower, upper = U.copy(), U.copy()
    for j, levels in enumerate(cuts):
        if levels:
            edges, index = np.r_[0, levels, 1], np.searchsorted(levels, U[:, j])
            lower[:, j], upper[:, j] = edges[index], edges[index + 1]
    gone = np.random.default_rng(0).random(U.shape) < missing
    return np.where(gone, 0, lower), np.where(gone, 1, upper)


def outcomes(cuts):
    """Return every row of columns with these levels; a number is an exact value."""
    sides = [
        [(c, c)] if np.isscalar(c) else list(zip([0, *c], [*c, 1], strict=True))
        for c in cuts
    ]
    return np.array(list(product(*sides)), dtype=float).transpose(2, 0, 1)


def fit(copula, lower, upper, weights=None, **options):
    weights = np.ones(len(lower)) if weights is None else weights
    z = cube_intervals(lower, upper)
    return copula._estimate_intervals(z, weights, FitOptions(**options))


def test_two_fair_coins_under_clayton():
    loglik = sk.ClaytonCopula(2).interval_loglik([0, 0], [0.5, 0.5])
    assert_allclose(np.exp(loglik), 7**-0.5, rtol=1e-13)


@pytest.mark.parametrize("copula", PAIRS, ids=repr)
@pytest.mark.parametrize("cuts", [(RATING, BINARY), (0.3, RATING), (RATING, 0.9)])
def test_outcomes_of_two_columns_sum_to_one(copula, cuts):
    assert abs(np.exp(copula.interval_loglik(*outcomes(cuts))).sum() - 1) < 1e-9


@pytest.mark.parametrize("copula", ARCHIMEDEAN + ELLIPTICAL, ids=repr)
def test_outcomes_sum_to_the_density_of_the_exact_cells(copula):
    tolerance = 1e-3 if copula in ELLIPTICAL else 1e-9
    total = np.exp(copula.interval_loglik(*outcomes([RATING, BINARY] * 2))).sum()
    assert abs(total - 1) < tolerance
    rows = outcomes([RATING, 0.2, BINARY, 0.7])
    pair = np.exp(copula.interval_loglik([0, 0.2, 0, 0.7], [1, 0.2, 1, 0.7]))
    assert_allclose(np.exp(copula.interval_loglik(*rows)).sum(), pair, tolerance / 100)


@pytest.mark.parametrize("corr", [0.5, 0.8, 0.95])
@pytest.mark.parametrize("dim", [3, 6])
def test_binary_outcomes_sum_to_one_under_strong_dependence(corr, dim):
    loglik = sk.GaussianCopula(corr).interval_loglik(*outcomes([[0.8]] * dim))
    assert abs(np.exp(loglik).sum() - 1) < 1e-3


@pytest.mark.parametrize("copula", ARCHIMEDEAN + ELLIPTICAL, ids=repr)
def test_exact_cells_are_the_limit_of_narrow_boxes(copula):
    lower = np.array([[0.3, 0.5, 0.2, 0], [0.8, 0.1, 0, 0.4], [0.2, 0.4, 0.5, 0.3]])
    upper = np.array([[0.3, 0.9, 0.2, 1], [0.8, 0.6, 0.7, 0.4], [0.2, 0.4, 0.5, 1]])
    half = 1e-4 * (lower == upper)
    boxes = copula.box_probability(lower - half, upper + half)
    expected = np.log(boxes) - (half > 0).sum(axis=1) * np.log(2e-4)
    assert_allclose(copula.interval_loglik(lower, upper), expected, atol=1e-4)
    point = lower[:1] + 0.05
    assert copula.interval_loglik(point, point) == copula.logpdf(point)


@pytest.mark.parametrize(
    ("copula", "family", "parameters"),
    [
        (sk.GaussianCopula(0.6), "gaussian", [0.6]),
        (sk.StudentCopula(-0.4, 4), "student", [-0.4, 4]),
        (sk.ClaytonCopula(2), "clayton", [2]),
        (sk.GumbelCopula(1.7, rotation=90), "gumbel", [1.7]),
        (sk.FrankCopula(5), "frank", [5]),
        (sk.JoeCopula(2, rotation=180), "joe", [2]),
        (sk.BB1Copula(0.5, 1.5, rotation=270), "bb1", [0.5, 1.5]),
    ],
    ids=repr,
)
@pytest.mark.parametrize("types", ["dd", "cd", "dc"])
def test_two_columns_agree_with_pyvinecopulib(copula, family, parameters, types):
    pv = pytest.importorskip("pyvinecopulib")
    cuts = [RATING if kind == "d" else None for kind in types]
    lower, upper = coarsen(copula.rvs(40, random_state=0), cuts)
    peer = pv.Bicop(
        family=pv.BicopFamily[family],
        rotation=copula.rotation,
        parameters=np.array(parameters, float)[:, None],
        var_types=list(types),
    )
    widths = np.where(lower < upper, upper - lower, 1).prod(axis=1)
    expected = peer.pdf(np.hstack([upper, lower])) * widths
    assert_allclose(np.exp(copula.interval_loglik(lower, upper)), expected, atol=1e-8)


@pytest.mark.parametrize(("corr", "df"), [(0.5, None), (0.9, None), (0.4, 4)])
def test_80_elliptical_columns_against_an_integral_over_the_factor(corr, df):
    copula = (
        sk.StudentCopula(corr, df, dim=80) if df else sk.GaussianCopula(corr, dim=80)
    )
    lower, upper = coarsen(copula.rvs(3, 0), [BINARY, RATING] * 40, 0.2)
    factor = np.linspace(-7, 7, 401)[:, None]
    scales = np.exp(np.linspace(-3, 1.5, 61)) if df else np.ones(1)
    shares = stats.chi2.pdf(df * scales**2, df) * scales**2 if df else scales
    margin = stats.t(df) if df else stats.norm
    expected = []
    for ends in margin.ppf(np.stack([lower, upper], axis=1)):
        x = ends[:, None, None] * scales[:, None, None] - np.sqrt(corr) * factor
        sides = np.diff(special.ndtr(x / np.sqrt(1 - corr)), axis=0)[0].prod(axis=2)
        expected.append(shares @ sides @ stats.norm.pdf(factor[:, 0]) * 14 / 400)
    expected = np.log(np.array(expected) / shares.sum())
    assert_allclose(copula.interval_loglik(lower, upper), expected, atol=1e-2)


@pytest.mark.parametrize(
    ("copula", "inverse", "generator"),
    [
        (sk.ClaytonCopula(2), lambda t: (1 + t) ** -0.5, lambda u: u**-2 - 1),
        (sk.ClaytonCopula(20), lambda t: (1 + t) ** -0.05, lambda u: u**-20 - 1),
        (
            sk.GumbelCopula(4),
            lambda t: mpmath.exp(-(t**0.25)),
            lambda u: mpmath.log(u) ** 4,
        ),
        (
            sk.JoeCopula(2),
            lambda t: 1 - mpmath.sqrt(-mpmath.expm1(-t)),
            lambda u: -mpmath.log(1 - (1 - u) ** 2),
        ),
    ],
    ids=["clayton", "strong clayton", "gumbel", "joe"],
)
@pytest.mark.parametrize(("n_high", "n_low"), [(80, 0), (12, 0), (40, 40), (11, 69)])
def test_many_archimedean_columns_against_mpmath(
    copula, inverse, generator, n_high, n_low
):
    with mpmath.workdps(150):
        step = generator(mpmath.mpf(0.6))
        expected = mpmath.log(
            sum(
                (-1) ** k * mpmath.binomial(n_high, k) * inverse((n_low + k) * step)
                for k in range(n_high + 1)
            )
        )
    lower, upper = [0.6] * n_high + [0] * n_low, [1] * n_high + [0.6] * n_low
    assert abs(copula.interval_loglik(lower, upper) - float(expected)) < 1e-6


@pytest.mark.parametrize("copula", [*ARCHIMEDEAN[:2], *ELLIPTICAL], ids=repr)
def test_a_row_has_the_same_likelihood_in_any_batch(copula):
    lower, upper = coarsen(copula.rvs(25, 0), [RATING, BINARY, RATING, None], 0.2)
    alone = [copula.interval_loglik(*row) for row in zip(lower, upper, strict=True)]
    assert_allclose(copula.interval_loglik(lower, upper), alone, atol=1e-12)


@pytest.mark.parametrize(
    "family",
    [
        lambda r: sk.GaussianCopula(r, dim=12),
        lambda r: sk.StudentCopula(r, 5, dim=12),
        lambda r: sk.GumbelCopula(1 + r, dim=12),
    ],
)
def test_second_differences_do_not_depend_on_the_step(family):
    cells = coarsen(family(0.6).rvs(6, 0), [RATING] * 12)

    def curvature(step):
        values = [family(0.6 + k * step).interval_loglik(*cells) for k in (-1, 0, 1)]
        return np.diff(values, 2, axis=0).sum() / step**2

    assert_allclose(curvature(2e-4), curvature(2e-3), rtol=5e-3)


def test_other_families_take_missing_cells_and_refuse_intervals_by_name():
    nested = sk.NestedArchimedeanCopula("gumbel", [[0, 1], 2], [1.5, 3])
    loglik = nested.interval_loglik([0.2, 0, 0.4], [0.2, 1, 0.4])
    assert_allclose(loglik, sk.GumbelCopula(1.5).logpdf([0.2, 0.4]))
    with pytest.raises(ValueError, match="NestedArchimedeanCopula has no likelihood"):
        nested.interval_loglik([0.2, 0, 0.4], [0.2, 0.5, 0.4])


@pytest.mark.slow
@pytest.mark.parametrize("copula", PAIRS[:7] + ARCHIMEDEAN + ELLIPTICAL, ids=repr)
def test_draws_within_coarsened_draws_follow_the_copula(copula):
    U = copula.rvs(2048, random_state=0, qmc=True)
    z = cube_intervals(*coarsen(U, [BINARY, BINARY, None, RATING][: U.shape[1]], 0.3))
    levels = np.random.default_rng(1).standard_normal(U.shape)
    draws = draw_within(copula._law(), z, levels)
    assert ((z.lower <= draws) & (draws <= z.upper)).all()
    assert_allclose(np.cov(draws.T), np.cov(special.ndtri(U).T), atol=0.08)
    assert copula.score(special.ndtr(draws)) > copula.score(U) - 0.04


@pytest.mark.parametrize("copula", [*ARCHIMEDEAN[:3], *ELLIPTICAL], ids=repr)
@pytest.mark.parametrize("side", [(0.3, 0.8), (0, 1)])
def test_a_draw_in_one_interval_is_the_conditional_quantile(copula, side):
    lower, upper = np.tile([0.2, side[0], 0.9, 0.6], (2, 3, 1))
    upper[:, 1] = side[1]
    levels = np.outer([-2, 0.3, 1.5], np.ones(4))
    U = special.ndtr(draw_within(copula._law(), cube_intervals(lower, upper), levels))
    low, at, high = (copula.conditional_cdf(x, column=1) for x in (lower, U, upper))
    assert_allclose((at - low) / (high - low), special.ndtr(levels[:, 1]), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (sk.GaussianCopula(0.6), sk.GaussianCopula()),
        (sk.GaussianCopula(CORR), sk.GaussianCopula()),
        (
            sk.GaussianCopula(0.7, dim=4, structure="ar1"),
            sk.GaussianCopula(structure="ar1"),
        ),
        (sk.StudentCopula(0.6, 4), sk.StudentCopula()),
        (sk.StudentCopula(CORR[:3, :3], 3), sk.StudentCopula()),
        (sk.StudentCopula(CORR, 3), sk.StudentCopula(df=3)),
        (sk.ClaytonCopula(2, rotation=90), sk.ClaytonCopula(rotation=90)),
        (sk.GumbelCopula(2, dim=4), sk.GumbelCopula()),
        (sk.BB1Copula(0.5, 1.5), sk.BB1Copula()),
        (
            sk.TransposedCopula(sk.JoeCopula(2, rotation=90)),
            sk.TransposedCopula(sk.JoeCopula(rotation=90)),
        ),
        (sk.MaximaCopula(sk.FrankCopula(6), 2), sk.MaximaCopula(sk.FrankCopula(), 2)),
    ],
    ids=repr,
)
def test_fits_are_at_the_maximum_of_the_likelihood(truth, family):
    U = truth.rvs(500, random_state=0)
    cells = coarsen(U, [RATING, None, BINARY, RATING][: U.shape[1]], 0.15)
    estimate, z = fit(family, *cells), cube_intervals(*cells)
    best = interval_loglik(estimate.law, z).sum()
    assert not estimate.warnings
    assert 0 < best - truth.interval_loglik(*cells).sum() < 12
    free = family._free_parameters(estimate)
    for move in np.vstack([np.diag(free.values), -np.diag(free.values)]) / 100:
        assert interval_loglik(free.law_at(free.values + move), z).sum() < best + 0.01


@pytest.mark.parametrize("family", [sk.GaussianCopula(), sk.FrankCopula()], ids=repr)
def test_weights_count_as_rows_and_a_warm_start_stays(family):
    cells = np.array(coarsen(ARCHIMEDEAN[2].rvs(80, 0), [RATING, None, BINARY], 0.2))
    counts = np.arange(80) % 3 + 1
    weighted = fit(family, *cells, counts.astype(float))
    repeated = fit(family, *cells.repeat(counts, axis=1))
    resumed = fit(family, *cells, counts.astype(float), start=weighted.attributes)
    assert_allclose(weighted.law.kendall_tau(), repeated.law.kendall_tau(), 1e-12)
    assert_allclose(weighted.law.kendall_tau(), resumed.law.kendall_tau(), atol=1e-3)


def test_shrinkage_and_given_correlations_hold():
    cells = coarsen(ELLIPTICAL[0].rvs(200, 0), [RATING, None, BINARY], 0.2)
    plain, shrunk = (fit(sk.GaussianCopula(shrinkage=s), *cells) for s in (0, 0.5))
    assert 0.1 < shrunk.law.corr[0, 1] < 0.6 * plain.law.corr[0, 1]
    assert_allclose(fit(sk.StudentCopula(CORR), *cells).law.corr, CORR)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_the_selector_finds_the_family(criterion):
    cells = coarsen(sk.ClaytonCopula(2, rotation=270).rvs(800, 0), [RATING] * 2, 0.1)
    family = fit(sk.CopulaSelector(criterion=criterion, cv=2), *cells).family
    assert repr(family) == "ClaytonCopula(rotation=270)"


@pytest.mark.parametrize(
    "family",
    [
        sk.GaussianCopula(method="itau"),
        sk.ClaytonCopula(method="irho"),
        sk.MarshallOlkinCopula(),
        sk.EmpiricalBetaCopula(),
        sk.ExtremeValueCopula("cfg"),
        sk.NestedArchimedeanCopula(),
        sk.CopulaSelector(criterion="kendall"),
        sk.CopulaSelector([sk.GaussianCopula(), sk.BernsteinCopula()]),
    ],
    ids=repr,
)
def test_estimators_that_need_ranks_refuse_by_name(family):
    named = (getattr(family, "candidates", None) or [family])[-1]
    with pytest.raises(ValueError, match=f"censored, but {type(named).__name__}"):
        fit(family, *coarsen(PAIRS[0].rvs(50, 0), [RATING]))


@pytest.mark.parametrize("family", [sk.GaussianCopula, sk.StudentCopula])
def test_a_separated_column_is_shrunk_unless_that_is_turned_off(family):
    U = sk.GaussianCopula(0.3, dim=3).rvs(60, random_state=0)
    U[:, 0] = U[:, 1]
    cells = coarsen(U, [BINARY])
    estimate = fit(family(), *cells)
    assert estimate.attributes["shrinkage_"] == 3 / 243
    assert 0.9 < estimate.law.corr[0, 1] < 0.99
    assert fit(sk.GaussianCopula(shrinkage=0), *cells).law.corr[0, 1] > 0.999


@pytest.mark.parametrize("df", [1, 4, 30])
def test_student_cells_far_out_agree_with_the_law_of_two_columns(df):
    pairs = [(-30, -30, 2, 3), (20, 20, 0, 1e-8), (25, np.inf, -1, 1), (8, 9, 8, 9)]
    rows = np.array([(*pair, -np.inf, np.inf) for pair in pairs])
    z, law = (
        Intervals(rows[:, ::2], rows[:, 1::2]),
        sk.StudentCopula(0.5, df, dim=3)._law(),
    )
    expected = interval_loglik(law.marginal(np.arange(2)), z[:, :2])
    known = np.isfinite(expected) & (np.arange(4) > 0)
    loglik = interval_loglik(law, z)
    assert np.isfinite(loglik).all()
    assert_allclose(loglik[known], expected[known], atol=1e-2)


def test_a_tiny_conditional_probability_keeps_its_digits():
    # Frank's density at (u, 1) is θ·exp(−θ(1 − u))/(1 − exp(−θ)).
    z = Intervals(np.array([[0.0, 9.0]]), np.array([[0.0, np.inf]]))
    expected = np.log(5 / -np.expm1(-5)) - 2.5 + special.log_ndtr(-9)
    assert_allclose(interval_loglik(sk.FrankCopula(5)._law(), z), expected, rtol=1e-9)


@pytest.mark.parametrize("copula", [*ARCHIMEDEAN[:3], *ELLIPTICAL], ids=repr)
def test_intervals_a_few_floats_wide_have_the_density_times_the_width(copula):
    lower = np.array([0.3, 0.5, 0.2, 0.6])
    upper = lower + np.array([1e-15, 1e-12, 1e-8, 1e-6])
    expected = copula.logpdf(lower) + np.log(upper - lower).sum()
    assert_allclose(copula.interval_loglik(lower, upper), expected, atol=1e-4)


@pytest.mark.parametrize(
    "family", [sk.ClaytonCopula(2), sk.GumbelCopula(4), sk.FrankCopula(3)], ids=repr
)
def test_draws_within_many_archimedean_intervals_follow_the_copula(family):
    copula = type(family)(family.theta, dim=8)
    U = copula.rvs(1024, random_state=0, qmc=True)
    z = cube_intervals(*coarsen(U, [BINARY] * 7, 0.1))
    draws = draw_within(copula._law(), z, np.random.default_rng(0).normal(size=U.shape))
    assert ((z.lower <= draws) & (draws <= z.upper)).all()
    assert stats.kstest(draws[:, 0], "norm").statistic < 0.04
    assert_allclose(type(family)().fit(draws).theta_, family.theta, rtol=0.06)


def test_a_correlation_next_to_one_is_found_with_censored_cells():
    U = sk.GaussianCopula(1 - 1e-6).rvs(500, random_state=0)
    estimate = fit(sk.GaussianCopula(), np.where(U < 0.3, 0, U), np.maximum(U, 0.3))
    assert_allclose(1 - estimate.law.corr[0, 1], 1e-6, rtol=0.25)
