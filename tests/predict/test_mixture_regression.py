"""A regressor with a mixture agrees with least squares, and follows what one copula cannot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skcopula as sk
from tests.predict.tables import NORMAL, customers, with_gaps


def test_one_normal_component_is_least_squares():
    X, y = np.hsplit(NORMAL.sample(200, 0), [2])
    mixture = sk.CopulaMixture(1, copula=sk.GaussianCopula(), margins="norm")
    model = sk.CopulaRegressor(mixture).fit(X, y[:, 0])
    design = np.c_[np.ones(200), X]
    line = design @ np.linalg.lstsq(design, y)[0]
    assert_allclose(model.predict(X), line[:, 0], atol=2e-3)
    expected = stats.norm(line, (y - line).std()).ppf([0.9, 0.1])
    assert_allclose(model.predict_quantiles(X, [0.9, 0.1]), expected, atol=2e-3)


def test_a_mean_far_beyond_the_training_values_draws_a_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1))
    y = np.exp(X[:, 0] + 0.3 * rng.normal(size=200))
    model = sk.CopulaRegressor(sk.CopulaMixture(1)).fit(X, y)
    X[3] = 10
    with pytest.warns(UserWarning, match=r"row 3 is .* far beyond .*\(1 such rows"):
        model.predict(X)


def test_an_interaction_is_followed_and_intervals_cover():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (1000, 2))
    y = X[:, 0] * X[:, 1] + 0.3 * rng.normal(size=1000)
    model = sk.CopulaRegressor(sk.CopulaMixture("auto", random_state=0)).fit(
        X[:500], y[:500]
    )
    assert model.score(X[500:], y[500:]) > 0.88
    lower, upper = model.predict_quantiles(X[500:], [0.05, 0.95]).T
    assert 0.85 < np.mean((lower < y[500:]) & (y[500:] < upper)) < 0.98


@pytest.mark.slow
def test_the_mean_of_a_target_with_zeros_is_that_of_its_quantiles():
    table = customers()
    X, y = with_gaps(table.drop(columns="debt")), table["debt"]
    model = sk.CopulaRegressor(sk.CopulaMixture([2, 3], random_state=0)).fit(X, y)
    assert model.score(X, y) > 0.8
    quantiles = model.predict_quantiles(X[:10], (np.arange(200) + 0.5) / 200)
    assert (quantiles == 0).any()
    assert_allclose(model.predict(X[:10]), quantiles.mean(axis=1), atol=0.02)


def test_margins_belong_to_the_mixture():
    with pytest.raises(ValueError, match="Give margins to it"):
        sk.CopulaRegressor(sk.CopulaMixture(), "norm").fit([[0], [1]], [0, 1])
