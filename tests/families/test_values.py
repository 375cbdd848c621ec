"""Known values, and inputs on which copula software often fails."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skcopula import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependenceCopula,
    JoeCopula,
    StudentCopula,
)
from tests.discovery import FAMILIES, reach

STRONG = [f for f in FAMILIES if reach(f)[1] > 0.99 and f()._has_density()]


@pytest.mark.parametrize(
    ("copula", "method", "point", "value"),
    [
        (GumbelCopula(500), "logpdf", [0.002, 0.002], 9.21918),
        (GumbelCopula(1), "pdf", [0.4, 0.7], 1),
        (FrankCopula(-3), "pdf", [1, 0], 3.15719),
        (ClaytonCopula(2), "pdf", [0.5, 0.5, 0.5], 2.42863),
        (ClaytonCopula(2, rotation=90), "cdf", [0.3, 0.6], 0.0882613),
        (GaussianCopula(0.8), "conditional_ppf", [0.9, 0.5], 0.84738),
        # Limits on the faces of the cube.
        (ClaytonCopula(2), "pdf", [1, 0.5], 0.75),
        (ClaytonCopula(2), "pdf", [0, 0.5], 0),
        (ClaytonCopula(2), "pdf", [0, 0], np.inf),
        (GumbelCopula(2), "pdf", [0, 0.5], 0),
        (JoeCopula(3), "pdf", [0, 0.5], 0.75),
        (GaussianCopula(0.0), "pdf", [0, 1], 1),
        (StudentCopula(0.5, 4), "pdf", [1, 0.5], 0),
        (ClaytonCopula(-0.5), "pdf", [0.1, 0.1], 0),
        (ClaytonCopula(-1), "cdf", [0.7, 0.6], 0.3),
    ],
)
def test_value(copula, method, point, value):
    assert getattr(copula, method)(point) == pytest.approx(value, rel=6e-6)


def test_rank_correlations():
    assert ClaytonCopula(1).spearman_rho() == pytest.approx(
        4 * np.pi**2 - 39, abs=1e-12
    )
    assert FrankCopula(6).kendall_tau() == pytest.approx(0.5141736, abs=5e-8)
    assert GumbelCopula(2).spearman_rho() == pytest.approx(0.68223, abs=5e-6)
    assert JoeCopula(2).kendall_tau() == pytest.approx(2 - np.pi**2 / 6, abs=1e-14)
    assert ClaytonCopula(-0.5).spearman_rho() == pytest.approx(-7 / 15, abs=1e-12)
    assert ClaytonCopula(-1).spearman_rho() == pytest.approx(-1)


@pytest.mark.parametrize("theta", [1.001, 3, 100])
def test_gumbel_rho_against_its_pickands_function(theta):
    def integrand(t):
        return (1 + (t**theta + (1 - t) ** theta) ** (1 / theta)) ** -2

    exact = 24 * mp.quad(integrand, [0, 0.4, 0.49, 0.5]) - 3
    assert GumbelCopula(theta).spearman_rho() == pytest.approx(float(exact), abs=1e-11)


@pytest.mark.parametrize("theta", [-30, -1.9, 1e-6, 1.99, 2.01, 400])
def test_frank_against_debye_integrals(theta):
    with mp.workdps(50):
        t = mp.mpf(theta)
        d1, d2 = (
            k / t**k * mp.quad(lambda s, k=k: s**k / mp.expm1(s), [0, t / 10, t])
            for k in (1, 2)
        )
        tau, rho = float(1 - 4 / t * (1 - d1)), float(1 - 12 / t * (d1 - d2))
    assert FrankCopula(theta).kendall_tau() == pytest.approx(tau, rel=1e-12, abs=0)
    assert FrankCopula(theta).spearman_rho() == pytest.approx(rho, rel=1e-12, abs=0)
    assert FrankCopula.from_tau(tau).theta == pytest.approx(theta, rel=1e-9, abs=0)


def test_tau_inversion():
    for family, theta in [
        (ClaytonCopula, 0.5145),
        (GumbelCopula, 1.2572),
        (FrankCopula, 1.9068),
    ]:
        assert family.from_tau(0.2046).theta == pytest.approx(theta, abs=6e-4)
    assert GaussianCopula.from_tau(0.2046).corr == pytest.approx(0.3159, abs=6e-4)
    with pytest.raises(ValueError, match=r"tau.*rotation"):
        GumbelCopula.from_tau(-0.2)


def test_strong_frank_draws():
    U = FrankCopula(100).rvs(2000, random_state=0)
    assert U.min() > 0
    assert U.max() < 1
    assert min(stats.kstest(u, "uniform").pvalue for u in U.T) > 0.01
    assert stats.kendalltau(*U.T)[0] == pytest.approx(0.96, abs=0.005)


@pytest.mark.parametrize("dim", [12, 30])
def test_survival_function_in_many_dimensions(dim):
    # On the diagonal, inclusion–exclusion has d + 1 distinct terms.
    with mp.workdps(60):
        terms = (
            (-1) ** k * mp.binomial(dim, k) * (1 + k * mp.mpf(24)) ** -0.5
            for k in range(dim + 1)
        )
        exact = float(mp.fsum(terms))
    tolerance = 1e-11 if dim <= 16 else 5e-4
    assert ClaytonCopula(2).sf([0.2] * dim) == pytest.approx(exact, abs=tolerance)
    assert ClaytonCopula(2, rotation=180).cdf([0.8] * dim) == pytest.approx(
        exact, abs=tolerance
    )


def test_singular_clayton_has_draws_but_no_density():
    assert_allclose(ClaytonCopula(-1).rvs(5, 0).sum(axis=1), 1)
    with pytest.raises(ValueError, match="no density"):
        ClaytonCopula(-1).pdf([0.5, 0.5])


@pytest.mark.filterwarnings("ignore:.*stopped at the bound")
@pytest.mark.parametrize("family", STRONG)
@pytest.mark.parametrize("method", ["mle", "itau", "irho"])
def test_nearly_identical_columns_give_a_finite_fit(family, method):
    X = np.arange(1.0, 51).repeat(2).reshape(50, 2)
    X[[20, 21], 1] = X[[21, 20], 1]
    fitted = family(method=method).fit(X)
    assert 0.95 < fitted.kendall_tau() < 1
    assert np.isfinite(fitted.score(X))


@pytest.mark.parametrize("family", STRONG)
@pytest.mark.parametrize("method", ["mle", "itau"])
def test_identical_columns_warn_of_the_bound(family, method):
    X = np.arange(50.0).repeat(2).reshape(50, 2)
    with pytest.warns(ConvergenceWarning, match="stopped at the bound"):
        assert np.isfinite(family(method=method).fit(X).score(X))


@pytest.mark.parametrize("method", ["mle", "itau", "irho"])
def test_negative_dependence(method):
    X = np.column_stack([np.arange(1, 7), [6, 4, 5, 2, 3, 1]])
    assert FrankCopula(method=method).fit(X).theta_ < 0
    assert GumbelCopula(method=method, rotation=90).fit(X).theta_ > 2
    with pytest.warns(ConvergenceWarning, match="rotation=90 or 270"):
        assert GumbelCopula(method=method).fit(X).theta_ == 1


def test_clayton_likelihood_stops_before_it_is_unbounded():
    X = ClaytonCopula(-0.8).rvs(500, 0)
    with pytest.warns(ConvergenceWarning, match="theta=-0.5"):
        assert ClaytonCopula().fit(X).theta_ == -0.5


def test_clayton_warns_if_its_own_rows_are_impossible():
    X = GaussianCopula(-0.7).rvs(300, 0)
    with pytest.warns(ConvergenceWarning, match="own rows a density of zero"):
        fitted = ClaytonCopula(method="itau").fit(X)
    assert fitted.kendall_tau() == pytest.approx(stats.kendalltau(*X.T)[0])


def test_given_parameters_are_held_and_not_counted():
    X = StudentCopula(0.5, 3, dim=3).rvs(300, 0)
    for copula, count in [
        (ClaytonCopula(2), 0),
        (ClaytonCopula(), 1),
        (IndependenceCopula(), 0),
        (StudentCopula(0.1, 7), 0),
        (StudentCopula(0.1), 1),
        (StudentCopula(df=7), 3),
        (StudentCopula(structure="ar1"), 2),
    ]:
        total = 300 * copula.fit(X).score(X)
        assert copula.aic(X) == pytest.approx(2 * count - 2 * total)
        assert copula.bic(X) == pytest.approx(count * np.log(300) - 2 * total)
    assert ClaytonCopula(2).fit(X).theta_ == 2
    assert StudentCopula(df=7).fit(X).df_ == 7
    assert StudentCopula(0.1).fit(X).corr_[0, 2] == 0.1


def test_the_two_scales():
    U = GumbelCopula(2).rvs(500, 0)
    X = np.exp(10 * U) * [1, 1e9]
    fitted = GumbelCopula().fit(X)
    ranks = stats.rankdata(X, axis=0) / 501
    assert fitted.theta_ == pytest.approx(
        GumbelCopula(margins="uniform").fit(ranks).theta_
    )
    assert_allclose(fitted.score_samples(X), fitted.logpdf(ranks))
    # A row's score does not depend on its batch, and new extremes stay finite.
    assert_array_equal(fitted.score_samples(X[:3]), fitted.score_samples(X)[:3])
    assert np.isfinite(fitted.score_samples([[-1e300, 1e300]])).all()
    assert stats.ks_2samp(fitted.sample(5000, 0)[:, 1], X[:, 1]).statistic < 0.03
    assert fitted.rvs(100, 0).max() < 1
    assert_array_equal(GumbelCopula(2).sample(3, 0), GumbelCopula(2).rvs(3, 0))


@pytest.mark.filterwarnings("ignore:Found many tied rows")
def test_samples_keep_the_share_of_a_tied_value():
    X = np.maximum(stats.norm.ppf(FrankCopula(4).rvs(1000, 0)), 0)
    zeros = (FrankCopula().fit(X).sample(20_000, 0) == 0).mean(axis=0)
    assert_allclose(zeros, (X == 0).mean(axis=0), atol=0.015)
