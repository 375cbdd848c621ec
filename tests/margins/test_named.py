"""Margins that the user names or gives: their support, their tails, and their warnings."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from sklearn.exceptions import ConvergenceWarning

import skcopula as sk
from tests.margins.test_margins import fit

WITH_ZEROS = np.append(np.zeros(200), stats.gamma(2).rvs(800, random_state=0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["expon", "gamma", "lognorm", "weibull_min", "pareto", "uniform", "beta", "kde"],
)
def test_zeros_do_not_move_the_support(name):
    margin = fit(name, WITH_ZEROS)
    assert margin.ppf(0) == 0 <= margin.rvs(5000, 0).min()
    assert np.isfinite(margin.logpdf(WITH_ZEROS)).all()


def test_zeros_count_as_censored_at_half_the_least_other_value():
    x = stats.gamma(0.5).rvs(1000, random_state=0).round(2)
    positive = x[x > 0]

    def loss(logs):
        family = stats.gamma(np.exp(logs[0]), scale=np.exp(logs[1]))
        return -family.logpdf(positive).sum() - (x == 0).sum() * family.logcdf(0.005)

    a, scale = np.exp(optimize.minimize(loss, [0, 0]).x)
    assert fit("gamma", x).params == pytest.approx(
        {"a": a, "loc": 0, "scale": scale}, 1e-4
    )


def test_bernstein_stays_in_the_range_of_the_data():
    for x in (WITH_ZEROS, 5 - WITH_ZEROS):
        margin = fit("bernstein", x)
        assert_array_equal(margin.ppf([0, 1]), [x.min(), x.max()])


def test_a_kernel_margin_of_heavy_tails_inverts_its_cdf():
    margin = fit("kde", stats.pareto(1.1).rvs(2000, random_state=0))
    levels = np.r_[1e-12, np.linspace(0.001, 0.999, 999)]
    assert_allclose(margin.sf(margin.isf(levels)), levels, rtol=1e-7)


POLE = pd.DataFrame(
    sk.JointDistribution(sk.GaussianCopula(0.5), [stats.gamma(0.3)] * 2).sample(
        2000, 0
    ),
    columns=["a", "b"],
)


@pytest.mark.parametrize(
    "fit_it",
    [
        lambda: sk.JointDistribution(margins="lognorm").fit(POLE),
        lambda: sk.JointDistribution(margins={"lognorm", "norm"}, method="mle").fit(
            POLE
        ),
        lambda: sk.CopulaRegressor(margins="lognorm").fit(POLE[["a"]], POLE["b"]),
        lambda: sk.CopulaMarkovChain(margins="lognorm").fit(POLE["a"]),
    ],
)
def test_a_family_that_fits_badly_warns_once_with_the_evidence(fit_it):
    evidence = (
        r"'lognorm' for column '\w+' \(99% quantile \d{2,}[.\d]*, in the data 2\.\d+\)"
    )
    with pytest.warns(ConvergenceWarning, match=evidence) as caught:
        fit_it()
    assert len(caught) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [30, 1000, 30_000])
def test_a_right_family_draws_no_warning(n):
    for name, x in [
        ("norm", stats.norm.rvs(40, 6, n, random_state=0).round()),
        ("gamma", stats.gamma(0.5).rvs(n, random_state=0).round(2)),
        ("t", stats.t(3).rvs(min(n, 3000), random_state=0)),
    ]:
        assert fit(name, x).name == name


def test_fits_in_threads_leave_the_warning_filters_alone():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda _: fit("gamma", WITH_ZEROS[200:]).params, range(8)))
    assert warnings.filters == before
    assert fits == fits[:1] * 8


def given(distribution):
    return sk.JointDistribution(margins=[distribution]).fit([[1.0], [2.0]]).margins_[0]


@pytest.mark.parametrize(
    ("distribution", "x", "sf"),
    [
        (stats.norm(), [10, 45, 1e3, 1e9], lambda x: mp.ncdf(-x)),
        (
            stats.gamma(3),
            [50, 800, 1e20],
            lambda x: mp.gammainc(3, x, regularized=True),
        ),
        (
            stats.t(4),
            [1e3, 1e100],
            lambda x: mp.betainc(2, 0.5, 0, 4 / (4 + x**2), regularized=True) / 2,
        ),
        # SciPy takes this one's tail as 1 − cdf.
        (
            stats.mielke(2, 3),
            [1e3, 1e6, 1e20],
            lambda x: -mp.expm1(-2 * mp.log1p(x**-3) / 3),
        ),
        (stats.Normal(mu=1, sigma=2), [21, 91], lambda x: mp.ncdf((1 - x) / 2)),
    ],
)
def test_far_tails_keep_their_digits_both_ways(distribution, x, sf):
    margin, x = given(distribution), np.array(x, float)
    logs = np.array([float(mp.log(sf(mp.mpf(value)))) for value in x])
    z = margin._evaluate(x)[0]
    assert_allclose(special.log_ndtr(-z), logs, rtol=1e-9)
    assert_allclose(margin._from_scores(z), x, rtol=1e-7)
    assert margin.isf(np.exp(logs[0])) == pytest.approx(x[0], rel=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_far_condition_gives_finite_draws(sign):
    model = sk.JointDistribution(sk.GaussianCopula(0.9), [stats.norm()] * 2)
    draws = model.sample(500, 0, given={0: sign * 45})[:, 1]
    assert draws.mean() == pytest.approx(sign * 40.5, abs=0.06)
    assert draws.std() == pytest.approx(np.sqrt(0.19), rel=0.1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: sk.StudentCopula().fit(POLE).sample(given={"a": 50}),
        lambda: (
            sk.JointDistribution(margins="empirical").fit(POLE).sample(given={"a": 50})
        ),
        lambda: sk.JointDistribution().fit(POLE).sample(given={"a": -1}),
        lambda: sk.CopulaMarkovChain().fit(POLE["a"]).sample(start=50),
        lambda: sk.CopulaRegressor().fit(POLE[["a"]], POLE["b"]).predict({"a": 50}),
    ],
)
def test_a_condition_beyond_the_data_warns(draw):
    with pytest.warns(
        UserWarning, match="is beyond the data.*use a margin with a tail"
    ):
        draw()


def test_scipys_newer_distributions_are_fixed_margins():
    gamma = 2 * stats.make_distribution(stats.gamma)(a=3) + 1
    new, old = (
        sk.JointDistribution(sk.ClaytonCopula(2), margins)
        for margins in (
            [stats.Normal(mu=5, sigma=2), gamma],
            [stats.norm(5, 2), stats.gamma(3, 1, 2)],
        )
    )
    X = old.sample(200, 0)
    assert_allclose(new.sample(200, 0), X)
    for method in ("logpdf", "cdf", "sf"):
        assert_allclose(getattr(new, method)(X), getattr(old, method)(X))
    fitted = new.set_params(copula=sk.ClaytonCopula()).fit(X)
    assert fitted.n_parameters_ == 1
    assert_allclose([fitted.margins_[1].mean(), fitted.margins_[1].std()], [7, 12**0.5])


@pytest.mark.parametrize("bad", [stats.Normal(mu=[0, 1]), stats.Normal(sigma=-1)])
def test_a_newer_distribution_must_be_one_valid_distribution(bad):
    with pytest.raises(ValueError, match="must be one continuous distribution"):
        given(bad)
