import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats
from sklearn.exceptions import ConvergenceWarning

from skcopula import GaussianCopula, StudentCopula

CORR = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
FAMILIES = [GaussianCopula, StudentCopula]


def test_densities_match_scipy():
    U = GaussianCopula(CORR).rvs(50, 0)
    z, t = stats.norm.ppf(U), stats.t.ppf(U, 3.3)
    normal = stats.multivariate_normal(cov=CORR).logpdf(z) - stats.norm.logpdf(z).sum(
        axis=1
    )
    student = stats.multivariate_t(shape=CORR, df=3.3).logpdf(t) - stats.t.logpdf(
        t, 3.3
    ).sum(axis=1)
    assert_allclose(GaussianCopula(CORR).logpdf(U), normal, atol=1e-12)
    assert_allclose(StudentCopula(CORR, 3.3).logpdf(U), student, atol=1e-9)
    assert_allclose(StudentCopula(CORR, 1e9).logpdf(U), normal, atol=1e-6)


@pytest.mark.parametrize("df", [0.1, 1, 2.5, 30, 1e6])
def test_student_cdf_at_the_centre(df):
    assert StudentCopula(0.5, df).cdf([0.5, 0.5]) == pytest.approx(1 / 3, abs=1e-14)
    exact = 1 / 8 + np.arcsin([0.6, -0.3, 0.2]).sum() / (4 * np.pi)
    assert StudentCopula(CORR, df).cdf([0.5] * 3) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("copula", [GaussianCopula(CORR), StudentCopula(CORR, 2.5)])
def test_cdf_is_repeatable_and_ignores_its_batch(copula):
    U = copula.rvs(5, 0)
    assert_array_equal(copula.cdf(U)[::-1], copula.cdf(U[::-1]))
    assert copula.cdf(U[2]) == copula.cdf(U)[2]


@pytest.mark.parametrize(("dim", "level"), [(3, 0.3), (10, 0.8), (100, 0.9), (5, 1e-6)])
@pytest.mark.slow
def test_gaussian_cdf_against_the_one_factor_integral(dim, level):
    def integrand(f):
        return (
            stats.norm.pdf(f)
            * stats.norm.cdf(np.sqrt(2) * stats.norm.ppf(level) - f) ** dim
        )

    exact = integrate.quad(integrand, -12, 12, epsabs=0, epsrel=1e-10, points=[-6, 0])[
        0
    ]
    assert GaussianCopula(0.5).cdf([level] * dim) == pytest.approx(
        exact, rel=2e-3, abs=0
    )


def test_student_cdf_of_three_columns_against_its_own_pairs():
    # The third column is almost unrestricted, so sampling must agree with quadrature.
    for level in (0.3, 1e-6):
        pair = StudentCopula(0.6, 2.5).cdf([level, 2 * level])
        triple = StudentCopula(CORR, 2.5).cdf([level, 2 * level, 1 - 1e-13])
        assert triple == pytest.approx(pair, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("df", "r", "value"), [(2, 0.5, 0.39100), (4, 0, 0.07559), (10, 0.9, 0.46272)]
)
def test_student_tail_dependence(df, r, value):
    assert StudentCopula(r, df).tail_dependence() == pytest.approx(
        (value, value), abs=5e-6
    )


@pytest.mark.parametrize("df", [0.5, 2, 40])
def test_student_rho_is_the_integral_of_its_cdf(df):
    copula = StudentCopula(0.7, df)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) / 2 + 0.5
    exact = 3 * np.outer(weights, weights).ravel() @ copula.cdf(grid) - 3
    assert copula.spearman_rho() == pytest.approx(exact, abs=1e-7)
    assert copula.spearman_rho() < GaussianCopula(0.7).spearman_rho() - 1e-3


def test_student_irho_reproduces_the_sample_rho():
    X = StudentCopula(CORR, 2).rvs(1000, 0)
    fitted = StudentCopula(method="irho").fit(X)
    assert_allclose(fitted.spearman_rho(), stats.spearmanr(X).statistic, atol=1e-7)


def test_pairwise_measures_of_many_columns_are_matrices():
    assert_allclose(GaussianCopula(CORR).kendall_tau(), 2 / np.pi * np.arcsin(CORR))
    assert_array_equal(GaussianCopula(CORR).tail_dependence()[0], np.eye(3))


def test_maximum_is_not_the_normalised_product_of_scores():
    U = stats.norm.cdf([[2, 2], [-2, -2], [1, -1], [-1, 1]])
    assert GaussianCopula(margins="uniform").fit(U).corr_[0, 1] == pytest.approx(
        0.423, abs=5e-4
    )


@pytest.mark.parametrize("spread", [0.7, 1, 2])
@pytest.mark.parametrize("df", [None, 4])
def test_unstructured_fit_matches_a_general_optimiser(spread, df):
    U = stats.norm.cdf(spread * stats.norm.ppf(GaussianCopula(CORR).rvs(200, 0)))
    family, extra = (GaussianCopula, {}) if df is None else (StudentCopula, {"df": df})

    def loss(entries):
        factor = np.eye(3)
        factor[np.tril_indices(3, -1)] = entries
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        return -family(factor @ factor.T, **extra).score(U)

    reference = -optimize.minimize(loss, np.zeros(3)).fun
    assert family(margins="uniform", **extra).fit(U).score(U) >= reference - 1e-10


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["mle", "itau", "irho"])
@pytest.mark.parametrize(
    ("structure", "r", "far"), [("ar1", -0.6, -0.216), ("exchangeable", -0.2, -0.2)]
)
def test_structures(family, method, structure, r, far):
    extra = {"df": 5} if family is StudentCopula else {}
    X = family(r, structure=structure, dim=4, **extra).rvs(3000, 0)
    corr = family(structure=structure, method=method).fit(X).corr_
    assert corr[0, 1] == corr[2, 3] == pytest.approx(r, abs=0.025)
    assert corr[0, 3] == pytest.approx(far, abs=0.025)


def test_degrees_of_freedom_are_told_apart():
    low, high = (
        StudentCopula().fit(StudentCopula(0.5, df).rvs(5000, 0)).df_ for df in (3, 12)
    )
    assert 2.5 < low < 3.6
    assert 8 < high < 20


def test_student_warns_when_there_are_no_joint_tails():
    U = np.random.default_rng(0).uniform(0.2, 0.8, (200, 2))
    U[:100, 0] = np.resize([0.01, 0.99], 100)
    U[100:, 1] = np.resize([0.01, 0.99], 100)
    with pytest.warns(ConvergenceWarning, match="GaussianCopula fits"):
        assert StudentCopula(margins="uniform").fit(U).df_ == 1000


@pytest.mark.parametrize("method", ["itau", "irho"])
def test_indefinite_inversion_is_repaired(method):
    X = np.random.default_rng(0).normal(size=(14, 13))
    ranks = stats.spearmanr(X).statistic
    assert np.linalg.eigvalsh(2 * np.sin(np.pi / 6 * ranks))[0] < 0
    fitted = GaussianCopula(method=method, shrinkage=0).fit(X)
    assert np.linalg.eigvalsh(fitted.corr_)[0] > 1e-4
    assert_allclose(np.diag(fitted.corr_), 1)
    assert np.isfinite(fitted.score(X))


@pytest.mark.filterwarnings("ignore:.*bound df=1000")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["mle", "itau"])
@pytest.mark.parametrize("n_rows", [100, 40])
def test_wide_noise_is_shrunk_to_near_independence(family, method, n_rows):
    X, new = np.random.default_rng(0).normal(size=(2, n_rows, 80))
    fitted = family(method=method).fit(X)
    assert np.linalg.eigvalsh(fitted.corr_)[0] > 0.5
    assert fitted.score(new) > -0.5


def test_wide_data_keep_their_real_correlation():
    X, new = GaussianCopula(0.7, dim=80).rvs(80, 0).reshape(2, 40, 80)
    assert GaussianCopula().fit(X).score(new) > 10


def test_shrinkage_runs_from_the_maximum_to_the_identity():
    X = GaussianCopula(CORR).rvs(500, 0)
    plain, half, full = (GaussianCopula(shrinkage=s).fit(X).corr_ for s in (0, 0.5, 1))
    assert_array_equal(plain, GaussianCopula().fit(X).corr_)
    assert_allclose(half, (plain + np.eye(3)) / 2, atol=0.01)
    assert_allclose(full, np.eye(3), atol=1e-12)


def test_wide_data_without_shrinkage_warn():
    X = np.random.default_rng(0).normal(size=(10, 20))
    with pytest.warns(ConvergenceWarning, match="positive shrinkage"):
        assert np.isfinite(GaussianCopula(shrinkage=0).fit(X).score(X))


@pytest.mark.filterwarnings("ignore:.*bound df")
@pytest.mark.parametrize("family", FAMILIES)
def test_repeated_columns_among_others(family):
    X = np.random.default_rng(0).normal(size=(30, 3))[:, [0, 0, 1, 1, 1, 2]]
    with pytest.warns(ConvergenceWarning, match="nearly singular"):
        fitted = family().fit(X)
    assert fitted.corr_[0, 1] == pytest.approx(1)
    assert np.isfinite(fitted.score(X))
