"""Statistics against their definitions, and tests that reject only what they should."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import skcopula as sk
from skcopula import inference
from skcopula.inference._ranked import Ranked
from skcopula.inference._statistics import BINNINGS

CLAYTON = sk.ClaytonCopula(4).rvs(300, random_state=0)
OPTIONS = [
    *({"statistic": name} for name in ("cvm", "ks", "kendall_cvm", "kendall_ks")),
    *({"statistic": "rosenblatt_chi2", "bins": bins} for bins in ("sectors", "4x4")),
    {"statistic": "rosenblatt_ad"},
    {"method": "multiplier"},
    {"method": "multiplier", "statistic": "ks"},
]


def statistic_of(copula, X, name, **options):
    return inference.gof_test(
        copula, X, statistic=name, n_resamples=1, **options
    ).statistic


def test_statistics_against_their_definitions():
    copula, X = sk.GumbelCopula(2), CLAYTON[:60]
    U = stats.rankdata(X, axis=0) / 61
    heights = (U[:, None] <= U).all(axis=2).mean(axis=0)
    gaps = heights - copula.cdf(U)
    assert statistic_of(copula, X, "cvm") == pytest.approx(gaps @ gaps)
    assert statistic_of(copula, X, "ks") == pytest.approx(np.sqrt(60) * abs(gaps).max())
    t = np.linspace(0, 1, 200_001)
    model = copula.kendall_distribution(t)
    gaps = np.searchsorted(np.sort(heights), t, side="right") / 60 - model
    assert statistic_of(copula, X, "kendall_cvm") == pytest.approx(
        60 * integrate.trapezoid(gaps**2, model), rel=1e-3
    )
    assert statistic_of(copula, X, "kendall_ks") == pytest.approx(
        np.sqrt(60) * abs(gaps).max(), rel=1e-3
    )
    levels = copula.rosenblatt(U)
    squares = (stats.norm.ppf(levels) ** 2).sum(axis=1)
    known = {"known_params": {"df": 2, "loc": 0, "scale": 1}, "n_mc_samples": 1}
    assert statistic_of(copula, X, "rosenblatt_ad") == pytest.approx(
        stats.goodness_of_fit(stats.chi2, squares, **known).statistic
    )
    assert statistic_of(copula, X, "rosenblatt_ks") == pytest.approx(
        np.sqrt(60) * stats.kstest(squares, stats.chi2(2).cdf).statistic
    )
    counts = np.histogram2d(*levels.T, bins=3, range=[[0, 1]] * 2)[0]
    assert statistic_of(copula, X, "rosenblatt_chi2", bins="3x3") == pytest.approx(
        stats.chisquare(counts.ravel()).statistic
    )


@pytest.mark.parametrize(
    ("name", "count"),
    [("sectors", 8), ("squares", 10), ("quadrants", 4), ("3x3", 9), ("4x4", 16)],
)
def test_bins_are_equally_likely(name, count):
    u, v = stats.qmc.Sobol(2, seed=0).random_base2(14).T
    assert_allclose(
        np.bincount(BINNINGS[name][1](u, v)) / len(u),
        np.full(count, 1 / count),
        atol=1e-3,
    )


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_wrong_family_is_rejected_and_the_right_one_is_not(options):
    wrong, right = (
        inference.gof_test(family, CLAYTON, n_resamples=49, random_state=0, **options)
        for family in (sk.GumbelCopula(), sk.ClaytonCopula())
    )
    assert wrong.pvalue == 0.02
    assert right.pvalue > 0.05
    assert right.copula.theta_ == pytest.approx(sk.ClaytonCopula().fit(CLAYTON).theta_)


def test_replicates_have_the_ties_of_the_data():
    rows = Ranked.of(CLAYTON.round(1))
    draws = sk.FrankCopula(3).rvs(300, 1)
    replicate = rows.tied_alike(draws)
    assert_array_equal(np.sort(replicate.up_to, axis=0), np.sort(rows.up_to, axis=0))
    assert np.all(np.diff(replicate.up_to[draws[:, 1].argsort(), 1]) >= 0)
    result = inference.gof_test(
        sk.ClaytonCopula(), CLAYTON.round(1), n_resamples=49, random_state=0
    )
    assert result.pvalue > 0.05


def test_singular_families_and_more_columns_can_be_tested():
    shocked = sk.CuadrasAugeCopula(0.6).rvs(300, 0)
    options = {"n_resamples": 24, "random_state": 0}
    assert inference.gof_test(sk.CuadrasAugeCopula(), shocked, **options).pvalue > 0.1
    assert inference.gof_test(sk.CuadrasAugeCopula(), CLAYTON, **options).pvalue == 0.04
    X = sk.ClaytonCopula(2, dim=3).rvs(200, 0)
    for statistic in ("cvm", "kendall_cvm"):
        assert (
            inference.gof_test(
                sk.GaussianCopula(), X, statistic=statistic, **options
            ).pvalue
            == 0.04
        )


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_or_the_order_of_the_rows():
    one, two = (
        inference.gof_test(
            sk.FrankCopula(), X, n_resamples=60, random_state=3, n_jobs=n_jobs
        )
        for X, n_jobs in [(CLAYTON, 1), (CLAYTON[::-1], 2)]
    )
    assert_array_equal(one.null_distribution, two.null_distribution)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "points"), [(100, [0.0736, 0.0799, 0.0921]), (200, [0.0530, 0.0575, 0.0660])]
)
def test_published_critical_values_of_the_sup_distance(n, points):
    X = np.random.default_rng(0).random((n, 2))
    result = inference.independence_test(
        X, statistic="sup", n_resamples=3000, random_state=0
    )
    assert_allclose(
        np.quantile(result.null_distribution, [0.9, 0.95, 0.99]), points, rtol=0.025
    )


@pytest.mark.parametrize("statistic", ["hoeffding", "schweizer_wolff", "sup"])
def test_independence(statistic):
    rng = np.random.default_rng(0)
    x, y, noise = rng.normal(size=(3, 200))

    def pvalue(*columns):
        X = np.column_stack(columns)
        return inference.independence_test(
            X, statistic=statistic, n_resamples=49, random_state=0
        ).pvalue

    assert pvalue(x, x**2 + noise / 2) == 0.02
    assert pvalue(x.round(), y) > 0.05
    assert pvalue(x, y, x * y) == 0.02


@pytest.mark.parametrize(
    ("copula", "exchangeable", "radial"),
    [
        (sk.StudentCopula(0.6, 4), True, True),
        (sk.ClaytonCopula(3), True, False),
        (sk.TawnCopula(8, 1, 0.4), False, False),
        (sk.GaussianCopula(0.7, structure="ar1", dim=3), False, True),
    ],
)
def test_symmetry(copula, exchangeable, radial):
    X, options = copula.rvs(400, 0).round(2), {"n_resamples": 49, "random_state": 0}
    assert (inference.exchangeability_test(X, **options).pvalue > 0.02) == exchangeable
    assert (inference.radial_symmetry_test(X, **options).pvalue > 0.02) == radial


def test_vuong():
    first, second = sk.ClaytonCopula(), sk.StudentCopula()
    result = inference.vuong_test(first, second, CLAYTON)
    assert result.statistic > 3
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(result.statistic))
    assert inference.vuong_test(second, first, CLAYTON).statistic == pytest.approx(
        -result.statistic
    )
    lead = 300 * (
        first.fit(CLAYTON).score(CLAYTON) - second.fit(CLAYTON).score(CLAYTON)
    )
    plain = inference.vuong_test(first, second, CLAYTON, correction=None)
    assert result.statistic / plain.statistic == pytest.approx(
        1 + np.log(300) / 2 / lead
    )


@pytest.mark.parametrize("criterion", ["distance", "kendall"])
def test_selection_by_distance(criterion):
    candidates = [
        sk.GaussianCopula(),
        sk.GumbelCopula(),
        sk.CuadrasAugeCopula(),
        sk.ClaytonCopula(),
    ]
    for index, truth in [(3, sk.ClaytonCopula(2)), (0, sk.GaussianCopula(0.7))]:
        selector = sk.CopulaSelector(candidates, criterion=criterion).fit(
            truth.rvs(1500, 0)
        )
        assert selector.best_index_ == np.argmin(selector.results_[criterion]) == index


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: inference.gof_test("frank", CLAYTON), "must be an instance"),
        (
            lambda: inference.gof_test(sk.FrankCopula(), CLAYTON, statistic="ad"),
            "statistic",
        ),
        (
            lambda: inference.gof_test(sk.FrankCopula(), CLAYTON, n_resamples=0),
            "n_resamples",
        ),
        (
            lambda: inference.gof_test(
                sk.FrankCopula(), CLAYTON, statistic="kendall_ks", method="multiplier"
            ),
            "'cvm', 'ks'",
        ),
        (
            lambda: inference.gof_test(
                sk.BernsteinCopula(), CLAYTON, method="multiplier"
            ),
            "list of parameters",
        ),
        (lambda: inference.independence_test([[1, 2], [1, 3]]), "constant value"),
        (
            lambda: inference.vuong_test(sk.FrankCopula(), sk.FrankCopula(), CLAYTON),
            "the same",
        ),
        (
            lambda: inference.vuong_test(
                sk.FrankCopula(), sk.ComonotoneCopula(), CLAYTON
            ),
            "singular",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("test", "floors"),
    [(inference.radial_symmetry_test, 0.3), (inference.exchangeability_test, [0.6, 0])],
)
def test_uneven_ties_are_no_asymmetry(test, floors):
    tables = [sk.GaussianCopula(0.8).rvs(500, seed) for seed in range(12)]
    pvalues = [
        test(np.maximum(U, floors), n_resamples=19, random_state=0).pvalue
        for U in tables
    ]
    assert np.sum(np.less_equal(pvalues, 0.05)) <= 2
    with pytest.raises(ValueError, match="so many ties"):
        test(stats.poisson(1).ppf(tables[0]))
