"""Nonparametric copulas and margins against their plain definitions."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.model_selection import GridSearchCV

import skcopula as sk

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("dim", "decimals"), [(2, 9), (2, 1), (4, 1)])
def test_empirical_copula_counts_rows(dim, decimals):
    X = sk.ClaytonCopula(2, dim=dim).rvs(700, 0).round(decimals)
    weights = np.resize([2, 1, 0, 3], 700)
    U = sk.PseudoObservations().fit_transform(X.repeat(weights, axis=0))
    copula = sk.EmpiricalCopula().fit(X, sample_weight=weights)
    points = np.vstack([U, RNG.random((50, dim)), np.zeros(dim), np.ones(dim)])
    assert_allclose(copula.cdf(points), (U[:, None] <= points).all(axis=2).mean(axis=0))
    assert_allclose(copula.sf(points), (U[:, None] > points).all(axis=2).mean(axis=0))
    lower, upper = U[5] / 2, U[5]
    inside = ((lower < U) & (upper >= U)).all(axis=1).mean()
    assert copula.box_probability(lower, upper) == pytest.approx(inside)
    tau = np.ravel(copula.kendall_tau())[int(dim > 2)]
    assert tau == pytest.approx(stats.kendalltau(U[:, 0], U[:, 1])[0])
    for qmc in (False, True):
        draws = copula.sample(30, random_state=0, qmc=qmc)
        assert abs(draws[:, None] - X).max(axis=2).min(axis=1).max() < 1e-9
    with pytest.raises(ValueError, match="EmpiricalBetaCopula"):
        copula.rvs(3, given={0: 0.5})


def test_large_tables_need_no_square_array():
    X = sk.GumbelCopula(2).rvs(100_000, random_state=0)
    U = sk.PseudoObservations().fit_transform(X)
    tracemalloc.start()
    values = sk.EmpiricalCopula().fit(X).cdf(U)
    beta = sk.EmpiricalBetaCopula().fit(X).cdf(U[:5])
    bernstein = sk.BernsteinCopula(100).fit(X).cdf(U[:5])
    archimedean = sk.GenestRivestCopula().fit(X[:30_000]).cdf(U[:5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert_allclose(values[:5], (U[:, None] <= U[:5]).all(axis=2).mean(axis=0))
    assert_allclose([beta, bernstein, archimedean], [values[:5]] * 3, atol=0.006)


def test_empirical_beta_copula_is_a_mean_of_beta_kernels():
    X, points = sk.FrankCopula(5, dim=3).rvs(40, 0), RNG.random((9, 3))
    ranks = stats.rankdata(X, axis=0)[:, None]
    kernels = stats.beta(ranks, 41 - ranks)
    for copula in (sk.EmpiricalBetaCopula().fit(X), sk.BernsteinCopula(40).fit(X)):
        assert_allclose(
            copula.cdf(points), kernels.cdf(points).prod(axis=2).mean(axis=0)
        )
        assert_allclose(
            copula.pdf(points), kernels.pdf(points).prod(axis=2).mean(axis=0)
        )


@pytest.mark.parametrize("decimals", [9, 1])
def test_bernstein_smooths_the_checkerboard_so_any_order_gives_a_copula(decimals):
    X, order = sk.ClaytonCopula(3).rvs(53, 0).round(decimals), 7
    weights = RNG.uniform(0.5, 3, 53)
    board = sk.CheckerboardCopula(order).fit(X, sample_weight=weights)
    bernstein = sk.BernsteinCopula(order).fit(X, sample_weight=weights)
    corners = board.cdf(np.mgrid[:8, :8].reshape(2, -1).T / order).reshape(8, 8)
    first, second = (stats.binom(order, u).pmf(np.arange(8)) for u in (0.3, 0.8))
    assert bernstein.cdf([0.3, 0.8]) == pytest.approx(first @ corners @ second)
    t = np.linspace(0.01, 0.99, 23)
    for copula in (board, bernstein):
        # Just inside the face, where nothing is made exact by hand.
        assert_allclose(copula.cdf(np.c_[t, np.full(23, 1 - 1e-13)]), t, atol=1e-9)
        assert sk.check_copula(copula) is None


def test_checkerboard_is_the_histogram_of_the_ranks():
    X = sk.GumbelCopula(2, dim=3).rvs(120, 0)
    cells = (stats.rankdata(X, axis=0) - 1) // 30
    counts = (cells[:, None] == cells).all(axis=2).sum(axis=0)
    assert_allclose(
        sk.CheckerboardCopula(4).fit(X).pdf((cells + 0.5) / 4), counts / 120 * 4**3
    )
    wide = sk.CheckerboardCopula(10).fit(RNG.random((50, 40)))  # of 10⁴⁰ cells
    assert np.isfinite(wide.logpdf(wide.rvs(3, 0))).all()


def test_cross_validation_chooses_the_order():
    grid = {"order": [2, 20, 300]}
    for truth, best in [(sk.IndependenceCopula(), 2), (sk.FrankCopula(4), 20)]:
        search = GridSearchCV(sk.BernsteinCopula(), grid).fit(truth.rvs(1000, 0))
        assert search.best_params_ == {"order": best}


@pytest.mark.filterwarnings("ignore:Found few distinct values")
def test_an_order_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        sk.EmpiricalBetaCopula().fit(RNG.random((5, 2)), sample_weight=1e9)


def test_genest_rivest():
    truth, t = sk.GumbelCopula(2), np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    X = truth.rvs(2**11, random_state=0, qmc=True)
    fitted = sk.GenestRivestCopula().fit(X)
    heights = (X[:, None] < X).all(axis=2).sum(axis=0) / (len(X) - 1)
    assert fitted.tau_ == pytest.approx(4 * heights.mean() - 1)
    assert fitted.tau_ == pytest.approx(stats.kendalltau(*X.T)[0])
    steps = (heights[:, None] <= t).mean(axis=0)
    assert_allclose(sk.EmpiricalCopula().fit(X).kendall_distribution(t), steps)
    assert_allclose(fitted.kendall_distribution(t), steps, atol=0.004)
    fine = np.linspace(0.3, 0.7, 4001)
    integral = integrate.trapezoid(1 / (fine - fitted.kendall_distribution(fine)), fine)
    ratio = fitted.generator(0.7) / fitted.generator(0.3)
    assert ratio == pytest.approx(np.exp(integral), rel=1e-6)
    assert ratio == pytest.approx(truth.generator(0.7) / truth.generator(0.3), rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_genest_rivest_of_perfect_dependence(sign):
    X = np.arange(200.0)[:, None] * [1, sign]
    fitted = sk.GenestRivestCopula().fit(X)
    assert fitted.kendall_tau() == pytest.approx(sign, abs=0.15)
    assert np.isfinite(fitted.score(X))


def bernstein_margin(x):
    return sk.JointDistribution(margins="bernstein").fit(np.c_[x]).margins_[0]


def test_bernstein_quantiles():
    assert_allclose(bernstein_margin([1, 2, 4, 8]).ppf([0, 0.5, 1]), [1, 3.5625, 8])
    x, u = np.sort(RNG.lognormal(size=700)), np.linspace(0, 1, 41)
    padded, margin = np.r_[x[0], x, x[-1]], bernstein_margin(x)
    exact = (
        stats.binom(700, u[:, None]).pmf(np.arange(701))
        @ (padded[1:] + padded[:-1])
        / 2
    )
    assert_allclose(margin.ppf(u), exact, rtol=1e-7)
    assert_allclose(margin.cdf(exact), u, atol=1e-7)
    slopes = (margin.cdf(exact + 1e-7) - margin.cdf(exact - 1e-7)) / 2e-7
    assert_allclose(margin.pdf(exact[1:-1]), slopes[1:-1], rtol=1e-4)
    assert list(margin.pdf([x[0] - 1, x[-1] + 1])) == [0, 0]


def test_bernstein_margins_in_joint_models():
    truth = sk.JointDistribution(sk.ClaytonCopula(2), [stats.gamma(2), stats.t(4)])
    X = truth.sample(1000, random_state=0)
    X[:, 0] = X[:, 0].round(1)
    model = sk.JointDistribution(sk.ClaytonCopula(), "bernstein").fit(X)
    assert model.copula_.theta_ == pytest.approx(2, abs=0.2)
    assert model.margins_[0].pdf(X[:, 0]).max() < 1  # ties make no spikes
    both = np.vstack([X[:100], X[:100] + 30])
    mixture = sk.CopulaMixture(
        copula=sk.ClaytonCopula(), margins="bernstein", init="kmeans", random_state=0
    )
    assert np.bincount(mixture.fit_predict(both)).tolist() == [100, 100]
