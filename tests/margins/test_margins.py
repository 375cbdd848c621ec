from functools import partial

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.exceptions import ConvergenceWarning

from skcopula import JointDistribution
from skcopula.margins._column import Column
from skcopula.margins._johnson import JohnsonFamily
from skcopula.margins._johnson_fit import ShapeProblem
from skcopula.margins._johnson_table import StandardTable, TransformedTable
from skcopula.margins._johnson_transform import (
    johnson_su_derivatives,
    johnson_su_transform,
)


def fit(margin, x, weights=None):
    return (
        JointDistribution(margins=margin)
        .fit(x[:, None], sample_weight=weights)
        .margins_[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        stats.norm(1e6, 1e-2),
        stats.t(3, -5, 1e-3),
        stats.gamma(0.4, scale=1e9),
        stats.gamma(3, loc=-5),
        stats.lognorm(1.5, scale=50),
        stats.weibull_min(1.7, scale=3),
        stats.weibull_max(2.5, scale=3),
        stats.beta(2, 5),
        stats.beta(3, 4, 10, 30),
        stats.expon(scale=4),
        stats.genextreme(-0.2, 30, 5),
        stats.genpareto(0.3, scale=2),
        stats.skewnorm(4, 1, 2),
        stats.laplace(2, 3),
        stats.logistic(-2, 3),
        stats.johnsonsu(-1, 1.5),
        stats.pareto(3, scale=2),
        stats.gamma(1e7),
        stats.kappa4(0.1, 0),
        stats.loguniform(10, 1e4),
        stats.truncpareto(2, 5),
    ],
    ids=lambda truth: truth.dist.name,
)
def test_scipy_families_reach_the_likelihood_of_the_truth(truth):
    x = truth.rvs(2000, random_state=0)
    margin = fit(truth.dist.name, x)
    assert margin.name == truth.dist.name
    assert 0 <= margin.logpdf(x).sum() - truth.logpdf(x).sum() < 10
    same = truth.dist(**margin.params)
    assert_allclose(margin.cdf(x), same.cdf(x), atol=1e-7)
    assert_allclose(margin.ppf([0.01, 0.7]), same.ppf([0.01, 0.7]))
    assert_allclose([margin.mean(), margin.std()], [same.mean(), same.std()])


@pytest.mark.parametrize("name", ["gamma", "lognorm", "expon"])
def test_positive_columns_match_scipys_closed_forms(name):
    x = stats.gamma(2, scale=3).rvs(500, random_state=0)
    assert_allclose(
        list(fit(name, x).params.values()),
        getattr(stats, name).fit(x, floc=0),
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("gamma", np.maximum(stats.norm.rvs(1, size=300, random_state=0), 0)),
        ("uniform", stats.uniform.rvs(-3, 9, size=300, random_state=0)),
        ("expon", stats.expon.rvs(-3, size=300, random_state=0)),
    ],
)
def test_an_estimated_support_never_touches_the_data(name, x):
    margin = fit(name, x)
    assert 0 < margin.cdf(x.min()) <= margin.cdf(x.max()) < 1
    assert np.isfinite(margin.logpdf(x)).all()


@pytest.mark.parametrize("name", ["norm", "t", "gamma", "kde", "auto"])
def test_weights_equal_repeated_rows(name):
    x, weights = stats.gamma(3).rvs(200, random_state=0), np.resize([2, 1, 0, 1], 200)
    assert_allclose(
        fit(name, x, weights).logpdf(x),
        fit(name, x.repeat(weights)).logpdf(x),
        atol=1e-4,
    )


def test_kernel_margin_matches_scipy():
    x = np.append(stats.lognorm(1).rvs(400, random_state=0), [-0.1, 1e5])
    margin = fit("kde", x)
    reference = stats.gaussian_kde(x, margin.params["bandwidth"] / x.std(ddof=1))
    grid = np.linspace(0, 6, 40)
    assert_allclose(margin.pdf(grid), reference.pdf(grid), atol=1e-3)
    assert_allclose(
        margin.cdf(grid),
        [reference.integrate_box_1d(-np.inf, g) for g in grid],
        atol=2e-4,
    )
    assert margin.mean() == pytest.approx(x.mean())


def test_kernel_margin_is_reflected_at_zero():
    x = stats.lognorm(1).rvs(400, random_state=0)
    margin, grid = fit("kde", x), np.linspace(0.01, 6, 40)
    reference = stats.gaussian_kde(x, margin.params["bandwidth"] / x.std(ddof=1))
    assert_allclose(
        margin.pdf(grid), reference.pdf(grid) + reference.pdf(-grid), atol=1e-3
    )


RNG = np.random.default_rng(0)
SHAPED = {
    "norm": RNG.normal(5, 2, 3000),
    "johnsonsu": stats.johnsonsu(-1, 1).rvs(3000, random_state=RNG),
    "power-normal": 3 - RNG.gamma(2, size=3000),
    "t": RNG.standard_t(1.5, 3000),
    "normal mixture": RNG.normal(size=3000) + 6 * RNG.integers(2, size=3000),
}


@pytest.mark.parametrize("name", SHAPED)
def test_automatic_margins_are_distributions_on_the_whole_line(name):
    margin = fit("auto", SHAPED[name])
    assert margin.name == name
    levels = np.array([1e-9, 0.01, 0.4, 0.9])
    edges = margin.ppf(levels)
    assert_allclose(margin.cdf(edges), levels, rtol=1e-8)
    assert_allclose(margin.sf(edges), 1 - levels)
    assert integrate.quad(margin.pdf, edges[1], edges[3], limit=500, epsabs=1e-7)[
        0
    ] == pytest.approx(0.89, abs=1e-6)
    assert np.isfinite(margin.logpdf([-1e308, -1e9, 1e9, 1e308])).all()
    assert margin.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert stats.ks_2samp(margin.rvs(20_000, 0), SHAPED[name]).statistic < 0.035


def test_johnson_margin_is_scipys():
    margin = fit("auto", SHAPED["johnsonsu"])
    same, x = stats.johnsonsu(**margin.params), np.array([-1e4, -3, 0.5, 1e7])
    assert_allclose(margin.logpdf(x), same.logpdf(x), rtol=1e-10)
    assert_allclose([margin.mean(), margin.std()], [same.mean(), same.std()])


@pytest.mark.parametrize("shapes", [(0.8, 0.3), (-2.0, 0.0), (0.0, 1.5), (1e-7, 1e-12)])
def test_derivatives_of_the_johnson_transform(shapes):
    def log_slope(y, skew, weight):
        return -mp.log((1 + skew * y) ** 2 + (weight + (skew / 10) ** 2) * y**2) / 2

    def exact(y, order):
        def of_log(t):
            return mp.diff(partial(log_slope, t), shapes, order)

        nodes = np.linspace(0, y, 7)
        return mp.quad(
            lambda t: of_log(t) * mp.exp(log_slope(t, *shapes)), nodes
        ), of_log(y)

    y, given = np.array([-3.0, 0.2, 1.5]), np.array(shapes)
    found = johnson_su_derivatives(y, given, johnson_su_transform(y, given)[0])
    expected = [[exact(x, order) for x in y] for order in [(1, 0), (0, 1)]]
    assert_allclose(found, np.array(expected, float).transpose(2, 0, 1), rtol=1e-5)


def test_johnson_fit_is_close_to_scipys_maximum():
    x, weights = SHAPED["johnsonsu"], np.ones(3000)
    margin = JohnsonFamily(Column.describe(x, weights, "x")).fit(x, weights)
    assert (
        margin.logpdf(x).sum()
        > stats.johnsonsu.logpdf(x, *stats.johnsonsu.fit(x)).sum() - 1
    )


@pytest.mark.filterwarnings("ignore:Found many tied rows")
def test_a_margin_cannot_collapse_onto_a_spike():
    x = np.append(np.zeros(700), stats.norm.rvs(size=300, random_state=0))
    with pytest.warns(ConvergenceWarning, match="column 0 shrank onto one tied value"):
        assert fit("t", x).logpdf(0) < 3


@pytest.mark.parametrize("is_joint", [False, True])
def test_shape_gradient(is_joint):
    rng = np.random.default_rng(1)
    X, weights = (
        np.exp(rng.normal(size=(100, 3)) + rng.normal(size=(100, 1))).round(1),
        np.ones(100),
    )
    table = StandardTable.of(X, weights, [Column.describe(x, weights, "") for x in X.T])
    problem, shapes = (
        ShapeProblem(rng.random(100), is_joint),
        rng.uniform(0.1, 1, (2, 3)),
    )
    numerical = [
        (
            problem.value(TransformedTable(table, shapes + step))
            - problem.value(TransformedTable(table, shapes - step))
        )
        / 2e-6
        for step in 1e-6 * np.eye(6).reshape(6, 2, 3)
    ]
    assert_allclose(
        problem.gradient_and_information(TransformedTable(table, shapes))[0],
        numerical,
        atol=0.01,
    )


@pytest.mark.parametrize("spread", [1, 3, 5])
def test_automatic_margin_of_a_wide_lognormal(spread):
    x = np.exp(spread * np.random.default_rng(0).normal(size=500))
    margin = fit("auto", x)
    assert margin.logpdf(x).mean() > fit("lognorm", x).logpdf(x).mean() - 0.01
    assert margin.cdf(0) < 1e-3
    assert np.isfinite(margin.logpdf([-1e308, 0, 1e308])).all()
