"""The mixture on wide tables, where its correlations have low rank."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from skcopula import CopulaMixture, load, save

CENTRES = 5.0 * np.eye(3)


def factor_table(n=450, dim=80, seed=0):
    """Three groups in three factors. Also return the covariance within a group."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 3
    loadings, sds = rng.normal(size=(3, dim)) / 2, rng.uniform(0.5, 2, dim)
    X = (CENTRES[y] + rng.normal(size=(n, 3))) @ loadings
    X += sds * rng.normal(size=X.shape)
    return X, y, CENTRES @ loadings, loadings.T @ loadings + np.diag(sds**2)


X, GROUPS, MEANS, COVARIANCE = factor_table()


@pytest.fixture(scope="module")
def mixture():
    return CopulaMixture(3, random_state=0).fit(X)


def test_clusters_are_those_of_the_true_model(mixture):
    logs = [stats.multivariate_normal(mean, COVARIANCE).logpdf(X) for mean in MEANS]
    assert adjusted_rand_score(np.argmax(logs, axis=0), mixture.labels_) > 0.98
    # Whole covariances would have 3,240 parameters, and gain 3.6 nats a row by chance.
    assert mixture.n_parameters_ < 450
    truth = special.logsumexp(logs, axis=0).mean() - np.log(3)
    assert 0 < mixture.score(X) - truth < 0.7


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_the_trace_is_the_likelihood_of_all_columns(missing):
    holed = np.where(np.random.default_rng(1).random(X.shape) < missing, np.nan, X)
    mixture = CopulaMixture(3, random_state=0).fit(holed)
    assert_allclose(mixture.log_likelihood_trace_[-1], mixture.score(holed), rtol=1e-10)
    assert_array_equal(mixture.predict(holed), mixture.labels_)
    assert adjusted_rand_score(GROUPS, mixture.labels_) > 0.95


def test_draws_have_the_correlations_of_the_table(mixture, tmp_path):
    save(mixture, tmp_path / "wide.json")
    drawn = load(tmp_path / "wide.json").sample(5000, random_state=0)[0]
    truth = COVARIANCE + np.cov(MEANS.T, bias=True)
    truth /= np.sqrt(np.outer(np.diag(truth), np.diag(truth)))
    assert abs(np.corrcoef(drawn.T) - truth).mean() < 0.03


def test_stray_rows_become_no_factors():
    strays = np.random.default_rng(2).uniform(-15, 15, (10, X.shape[1]))
    mixture = CopulaMixture(3, random_state=0).fit(np.vstack([X, strays]))
    assert_array_equal(np.flatnonzero(mixture.outliers_), len(X) + np.arange(10))
    assert adjusted_rand_score(GROUPS, mixture.labels_[: len(X)]) > 0.95


def test_a_small_group_in_a_direction_of_its_own_is_a_cluster():
    apart = X[:30:3] + 3 * np.random.default_rng(3).normal(size=X.shape[1])
    mixture = CopulaMixture(4, random_state=0).fit(np.vstack([X, apart]))
    assert adjusted_rand_score([*GROUPS, *[3] * 10], mixture.labels_) > 0.95
    assert (mixture.labels_ == mixture.labels_[-1]).sum() == 10


def test_other_columns_stand_beside_the_factors():
    table = pd.DataFrame(np.exp(X / 4)).add_prefix("x")
    table["count"] = np.random.default_rng(4).poisson(1 + GROUPS)
    table["kind"] = np.array(["u", "v", "v"])[GROUPS]
    mixture = CopulaMixture(3, random_state=0).fit(table)
    assert adjusted_rand_score(GROUPS, mixture.labels_) > 0.95
    assert_allclose(mixture.log_likelihood_trace_[-1], mixture.score(table), rtol=1e-10)
    assert_array_equal(mixture.predict(table), mixture.labels_)


def test_many_ratings_are_independent_within_a_cluster():
    ratings = np.digitize(stats.zscore(X[:, :45]), [-1, -0.3, 0.3, 1])
    mixture = CopulaMixture(3, random_state=0).fit(ratings)
    assert mixture.summary()["family"] == ["IndependenceCopula"] * 3
    assert adjusted_rand_score(GROUPS, mixture.labels_) > 0.9
