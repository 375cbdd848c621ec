"""Conditional distributions put to work: regression, Markov chains, and generators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score

import skcopula as sk
from skcopula import datasets, measures

RNG = np.random.default_rng(0)


def test_gaussian_copula_with_normal_margins_is_least_squares():
    X = RNG.normal(size=(200, 3)) @ RNG.normal(size=(3, 3)) + 5
    y = X @ [1, -2, 0.5] + RNG.normal(size=200)
    model, line = (
        sk.CopulaRegressor(margins="norm").fit(X, y),
        LinearRegression().fit(X, y),
    )
    new = np.vstack([X[:5], 2 * X[:2]])
    assert_allclose(model.predict(new), line.predict(new), rtol=1e-7)
    spread = np.std(y - line.predict(X))
    bands = line.predict(new)[:, None] + spread * stats.norm.ppf([0.9, 0.1])
    assert_allclose(model.predict_quantiles(new, [0.9, 0.1]), bands, rtol=1e-7)
    assert_allclose(model.set_params(quantile=0.9).predict(new), bands[:, 0], rtol=1e-7)


@pytest.mark.parametrize("theta", [-4, 6])
def test_conditional_mean_of_frank(theta):
    U, u = RNG.random((20, 2)), np.array([0.03, 0.3, 0.5, 0.9])
    model = sk.CopulaRegressor(sk.FrankCopula(theta), stats.uniform()).fit(
        U[:, :1], U[:, 1]
    )
    a, b = np.exp(-theta * u), np.exp(-theta)
    exact = ((1 - b) * u * a + b * (a - 1)) / ((a - 1) * (b - a))
    assert_allclose(model.predict(u[:, None]), exact, atol=1e-6)


def test_a_glued_copula_gives_a_curve_that_turns_with_quantiles_that_cover():
    x, noise = RNG.normal(size=(2, 1500))
    y = abs(x - 0.3) + 0.25 * noise
    model = sk.CopulaRegressor(sk.GluedCopula()).fit(x[:, None], y)
    assert model.score(x[:, None], y) > 0.75
    bands = model.predict_quantiles(x[:, None], [0.1, 0.5, 0.5 + 1e-12, 0.9])
    assert np.all(np.diff(bands, axis=1) >= 0)
    assert_allclose((y[:, None] < bands).mean(axis=0), [0.1, 0.5, 0.5, 0.9], atol=0.04)


def test_regressor_refusals():
    X, y = RNG.gamma(2, size=(50, 1)), RNG.normal(size=50)
    with pytest.raises(ValueError, match="no mean to predict"):
        sk.CopulaRegressor(margins={0: "empirical", "y": "cauchy"}).fit(X, y)
    with pytest.raises(ValueError, match="value -1 of column 0"):
        sk.CopulaRegressor(margins=["gamma", "norm"]).fit(X, y).predict([[-1]])
    with pytest.raises(ValueError, match="quantile must be one number"):
        sk.CopulaRegressor(quantile=50).fit(X, y)


def test_a_gaussian_chain_is_an_autoregression():
    chain = sk.CopulaMarkovChain(sk.GaussianCopula(0.9), stats.norm(10, 2))
    series = chain.sample(3000, random_state=0, start=16)
    shocks = np.sqrt(1 - 0.81) * np.random.default_rng(0).standard_normal(3000)
    exact = 10 + 2 * signal.lfilter([1], [1, -0.9], shocks, zi=[0.9 * 3])[0]
    assert_allclose(series, exact, atol=1e-7)
    steps = stats.norm(10 + 0.9 * (series[:-1] - 10), 2 * np.sqrt(0.19))
    assert chain.score(series) == pytest.approx(steps.logpdf(series[1:]).mean())
    fitted = sk.CopulaMarkovChain(margins="norm").fit(series)
    assert fitted.copula_.corr_[0, 1] == pytest.approx(0.9, abs=0.02)
    assert chain.step_copula(4).kendall_tau() == pytest.approx(
        2 / np.pi * np.arcsin(0.9**4)
    )
    assert chain.sample(5, 0, start=[1, 2, 3]).shape == (5, 3)
    with pytest.raises(NotFittedError):
        sk.CopulaMarkovChain(sk.GaussianCopula(0.9)).sample()


def test_a_chain_with_a_direction_in_time():
    truth = sk.CopulaMarkovChain(sk.TawnCopula(5, 1, 0.6), stats.expon())
    paths = truth.sample(
        4, random_state=0, start=stats.expon.rvs(size=3000, random_state=0)
    )
    lagged = stats.expon.cdf(paths[[0, 3]].T)
    points = np.array([[0.3, 0.7], [0.7, 0.3], [0.5, 0.5]])
    shares = (lagged[:, None] <= points).all(axis=2).mean(axis=0)
    assert_allclose(truth.step_copula(3).cdf(points), shares, atol=0.02)
    fitted = sk.CopulaMarkovChain(sk.TawnCopula(alpha=1)).fit(paths)
    assert (fitted.copula_.theta_, fitted.copula_.beta_) == pytest.approx(
        (5, 0.6), rel=0.1
    )
    assert paths.min() <= fitted.sample(20, 0).min()


def test_blobs():
    X, labels = datasets.make_copula_blobs(
        2400, 3, n_clusters=2, separation=6, random_state=0
    )
    assert np.bincount(labels).tolist() == [1200, 1200]
    centres = [np.median(X[labels == k], axis=0) for k in (0, 1)]
    assert np.linalg.norm(np.subtract(*centres)) == pytest.approx(6, abs=0.15)
    for label, family in enumerate([sk.ClaytonCopula, sk.GumbelCopula]):
        best = sk.CopulaSelector([sk.ClaytonCopula(), sk.GumbelCopula()]).fit(
            X[labels == label]
        )
        assert type(best.best_estimator_) is family
        assert best.kendall_tau() == pytest.approx(0.6, abs=0.03)
    assert_array_equal(
        X,
        datasets.make_copula_blobs(2400, 3, n_clusters=2, separation=6, random_state=0)[
            0
        ],
    )


def test_variable_groups():
    X, groups = datasets.make_variable_groups(
        4000, (2, 4, 3), tau=0.8, monotone=False, random_state=0
    )
    assert adjusted_rand_score(groups, sk.CopulaAgglomeration(3).fit(X).labels_) == 1
    assert abs(measures.spearman_rho(X[:, groups == 0])) < 0.15


@pytest.mark.parametrize(
    ("pattern", "left", "right"),
    [
        ("independent", 0, 0),
        ("positive", 1, 1),
        ("negative", -1, -1),
        ("positive+negative", 0, 0),
        ("positive+independent", 1, 1),
        ("negative+independent", -1, -1),
        ("positive|negative", 1, -1),
        ("negative|positive", -1, 1),
        ("independent|negative", 0, -1),
    ],
)
def test_patterns(pattern, left, right):
    U = datasets.make_dependence_pattern(pattern, 4000, random_state=0)
    taus = np.array(
        [stats.kendalltau(*U[side].T)[0] for side in (U[:, 0] < 0.5, U[:, 0] > 0.5)]
    )
    assert_array_equal(np.sign(taus) * (abs(taus) > 0.08), [left, right])
    assert (measures.schweizer_wolff(U[:1000]) < 0.1) == (pattern == "independent")


def test_a_feature_named_y_is_not_taken_for_the_target():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["x", "y"])
    with pytest.raises(ValueError, match='"y" is the target'):
        sk.CopulaRegressor(margins={"y": "t"}).fit(X, X.sum(axis=1))
