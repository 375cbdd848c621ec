"""A user can check a grouping, ask for others, steer it, and have it explained."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, make_blobs
from sklearn.metrics import adjusted_rand_score as index
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcopula as sk
from skcopula import CopulaMixture, inference
from tests.predict.tables import with_gaps
from tests.storage.models import reloaded

BLOBS, TRUTH = make_blobs(300, centers=[[0, 0], [8, 0], [0, 8]], random_state=0)


def two_groupings(rotated=False, n=500):
    """Return a table with a strong grouping in some columns, and a weaker one in others."""
    rng = np.random.default_rng(0)
    first, second = rng.integers(2, size=(2, n))
    X = (
        rng.normal(size=(n, 6))
        + np.c_[np.outer(first, [5] * 3), np.outer(second, [3] * 3)]
    )
    return X @ stats.ortho_group.rvs(6, random_state=0) if rotated else X, first, second


def clinics(n=600):
    """Return patients whose site moves every column more than their condition does."""
    rng = np.random.default_rng(0)
    site, ill, age = (
        rng.integers(2, size=n),
        rng.integers(2, size=n),
        rng.uniform(20, 80, n),
    )
    z = (8 * site + 3 * ill + age / 10)[:, None] + rng.normal(size=(n, 3))
    X = pd.DataFrame({"a": z[:, 0], "b": np.exp(z[:, 1] / 8), "c": z[:, 2] - 6 * ill})
    X["device"] = np.where(rng.random(n) < 0.1 + 0.8 * site, "old", "new")
    X["visits"] = rng.poisson(1 + 4 * site)
    return X.assign(site=np.array(["north", "south"])[site], age=age), site, ill


def test_separated_clusters_are_stable_and_cuts_of_one_cloud_are_not():
    options = {"n_resamples": 8, "random_state": 0}
    found = inference.cluster_stability(CopulaMixture(3), BLOBS, **options)
    assert min(found.jaccard.min(), found.rows.min()) > 0.95
    assert repr(found).count("stable") == 3
    cloud = np.random.default_rng(0).normal(size=(300, 2))
    found = inference.cluster_stability(CopulaMixture(3), cloud, **options)
    assert found.jaccard.max() < 0.7
    assert found.rows.shape == (300,)


@pytest.mark.slow
def test_stability_is_by_the_fitted_clusters_and_rows_between_them_are_unstable():
    X = np.r_[
        np.random.default_rng(0).normal([[0], [10]], size=(2, 100)).ravel(),
        40 + np.arange(50) / 50,
    ]
    X = np.r_[X, X[:100].mean() / 2 + X[100:200].mean() / 2][:, None]
    fitted = make_pipeline(StandardScaler(), KMeans(3, n_init=5, random_state=0)).fit(X)
    found, again = (
        inference.cluster_stability(
            fitted, X, n_resamples=30, random_state=0, n_jobs=n_jobs
        )
        for n_jobs in (1, 2)
    )
    assert found.jaccard[fitted.predict([[40]])] == 1 > found.jaccard.min() > 0.98
    assert found.rows[-1] < 0.9 < found.rows[:-1].min()
    assert_array_equal(found.rows, again.rows)
    with pytest.raises(ValueError, match="clusterer with fit and predict"):
        inference.cluster_stability(StandardScaler(), X)


@pytest.mark.parametrize("rotated", [False, True])
def test_an_alternative_is_the_second_grouping(rotated, tmp_path):
    X, first, second = two_groupings(rotated)
    mixture = CopulaMixture(2, random_state=0).fit(X)
    others = mixture.alternatives(X)
    assert index(first, mixture.labels_) > 0.95 < index(second, others[0].labels_)
    assert [other.bic(X) for other in others] == sorted(
        other.bic(X) for other in others
    )
    assert_array_equal(mixture.alternatives(X, 1)[0].labels_, others[0].labels_)
    loaded = reloaded(others[0], tmp_path / "other.json")
    assert_array_equal(loaded.predict(X), others[0].labels_)
    assert set(list(loaded.profile())[2:8:2]) == {"x3", "x4", "x5"} or rotated
    with pytest.warns(UserWarning, match="starts from given labels"):
        inference.cluster_stability(loaded, X, n_resamples=1)


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_clusters_are_what_remains_after_adjusting(share, tmp_path):
    X, site, ill = clinics()
    X = with_gaps(X, share).assign(zone=X["site"].str.upper())
    assert index(site, CopulaMixture(2, random_state=0).fit_predict(X)) > 0.9
    mixture = CopulaMixture(2, adjust_for=["site", 6], random_state=0).fit(X)
    assert index(ill, mixture.labels_) > 0.9 - 2 * share
    assert_array_equal(mixture.predict(X), mixture.labels_)
    assert mixture.score(X) == pytest.approx(
        mixture.log_likelihood_trace_[-1], abs=1e-3
    )
    assert len(mixture.components_[0].margins_) == X.shape[1]
    loaded = reloaded(mixture, tmp_path / "adjusted.json")
    assert_array_equal(loaded.score_samples(X), mixture.score_samples(X))
    assert index(ill, clone(mixture).fit(X[:400]).partial_fit(X[400:]).predict(X)) > 0.7


def test_draws_of_an_adjusted_mixture_have_the_effects():
    X = clinics()[0]
    mixture = CopulaMixture(2, adjust_for=["site", "age"], random_state=0).fit(X)
    rows = mixture.sample(4000, 0)[0]
    means = (
        t.assign(device=t.device == "old").groupby("site").mean() for t in (rows, X)
    )
    assert_allclose(*means, rtol=0.1, atol=0.05)
    given = mixture.sample(
        500, 0, given={"site": "south", "age": 30}, within={"visits": (3, 5)}
    )[0]
    assert given["a"].mean() == pytest.approx(8 + 1.5 + 3, abs=0.6)
    assert set(given["visits"]) == {3, 4, 5}


def test_the_density_of_an_adjusted_mixture_integrates_to_that_of_the_given_column():
    X = clinics()[0][["b", "age"]].to_numpy()
    mixture = CopulaMixture(2, adjust_for=[1], random_state=0).fit(X)
    b = np.linspace(0.01, 60, 6000)
    logs = mixture.score_samples(np.c_[b, np.full(len(b), 50.0)])
    total = special.logsumexp(logs) + np.log(b[1] - b[0])
    assert total == pytest.approx(mixture.score_samples([[np.nan, 50.0]])[0], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust_for": ["height"]}, "adjust_for has the key 'height'"),
        ({"adjust_for": [0, 1]}, "leaves no column"),
        ({"min_cluster_size": 1.5}, "min_cluster_size must be"),
        ({"min_cluster_size": 0.6}, "2 clusters of at least 180 rows"),
    ],
)
def test_bad_steering_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        CopulaMixture(**options).fit(BLOBS)


def test_an_identifier_cannot_be_adjusted_for():
    X = clinics(100)[0].assign(key=[f"P{k}" for k in range(100)])
    with pytest.raises(ValueError, match="constant, empty or identifiers"):
        CopulaMixture(adjust_for="key", column_types={"key": "id"}).fit(X)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"n_components": 3, "min_cluster_size": 0.1}, 3),
        ({"n_components": 4, "min_cluster_size": 40}, 4),
        ({"n_components": 4, "min_cluster_size": 40, "margins": "norm"}, 4),
        ({"n_components": "auto", "min_cluster_size": 0.1}, 3),
        ({"n_components": "auto", "n_clusters": "auto", "min_cluster_size": 0.1}, 3),
    ],
)
def test_no_cluster_is_smaller_than_the_least_size(options, count):
    X = np.vstack([BLOBS, np.random.default_rng(0).normal(16, 0.3, (15, 2))])
    free = CopulaMixture(**options | {"min_cluster_size": None}, random_state=0).fit(X)
    assert np.bincount(free.labels_).min() == 15 or count == free.n_clusters_
    mixture = CopulaMixture(**options, random_state=0).fit(X)
    size = options["min_cluster_size"]
    assert np.bincount(mixture.labels_).min() >= (size if size > 1 else size * len(X))
    assert_array_equal(mixture.predict(X), mixture.labels_)
    assert mixture.n_clusters_ == count
    assert index(TRUTH, mixture.labels_[:300]) > 0.75


def test_a_cluster_that_is_a_little_too_small_takes_its_nearest_rows():
    X, y = make_blobs([300, 100], centers=[[0, 0], [4, 0]], random_state=0)
    labels = CopulaMixture(2, min_cluster_size=0.3, random_state=0).fit_predict(X)
    assert np.bincount(labels).min() >= 120
    assert len(set(labels[(y == 1) & (X[:, 0] > 3)])) == 1


def test_a_censored_fit_is_not_refitted_as_if_it_were_exact(tmp_path):
    X, sides = np.minimum(BLOBS, 8), 1 * (BLOBS > 8)
    fitted = CopulaMixture(3, random_state=0).fit(X, censoring=sides)
    mixture = reloaded(fitted, tmp_path / "censored.json")
    with pytest.raises(ValueError, match="fitted with censoring"):
        inference.cluster_stability(mixture, X)
    with pytest.raises(ValueError, match="fitted with censoring"):
        mixture.alternatives(X)


def test_truncated_rows_are_scored_but_not_fitted():
    mixture, bounds = CopulaMixture(3, random_state=0).fit(BLOBS), ({0: -1.0}, None)
    X, inside = BLOBS[BLOBS[:, 0] > -1], 1 - mixture.cdf([-1, np.inf])
    expected = mixture.score_samples(X) - np.log(inside)
    assert_allclose(mixture.score_samples(X, truncation=bounds), expected, atol=1e-6)
    with pytest.raises(ValueError, match="cannot be fitted to truncated rows"):
        mixture.fit(X, truncation=bounds)


def test_a_few_labels_move_the_grouping_to_theirs():
    X, first, second = two_groupings(n=2000)
    for truth in (first, second):
        known = np.where(np.arange(len(X)) < 12, truth, -1)
        mixture = CopulaMixture(2, random_state=0).fit(X, known_labels=known)
        assert np.mean(mixture.predict(X) == truth) > 0.97


def test_auto_counts_beyond_twelve_groups():
    centres = 10 * np.mgrid[:4, :4].reshape(2, -1).T
    X, y = make_blobs(480, centers=centres, random_state=0)
    assert index(y, CopulaMixture("auto", random_state=0).fit_predict(X)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_overlapping_components_get_their_own_families(seed):
    parts = [
        (sk.ClaytonCopula(4), 0),
        (sk.FrankCopula(-10), 1.5),
        (sk.GumbelCopula(3), 3),
    ]
    joints = [sk.JointDistribution(c, [stats.norm(mean)] * 2) for c, mean in parts]
    X = np.vstack(
        [j.sample(700, 10 * seed + k) for j, k in zip(joints, [0, 2, 1], strict=True)]
    )
    summary = CopulaMixture(3, random_state=0).fit(X).summary()
    assert summary["family"] == [type(copula).__name__ for copula, _ in parts]
    assert summary["rotation"] == [0, 0, 0]


def test_the_summary_says_what_the_grouping_rests_on_and_what_was_tried():
    X = load_iris(as_frame=True).data
    text = " ".join(repr(CopulaMixture(3, random_state=0).fit(X).summary()).split())
    assert "rests on petal" in text
    assert "Only Gaussian copulas were tried" in text
    X = np.c_[two_groupings()[0][:, 2], np.random.default_rng(0).normal(size=500)]
    text = repr(CopulaMixture(2, random_state=0).fit(X).summary())
    assert "x0 alone reproduces it" in text
    assert "Student" in text
    assert "alone" not in repr(CopulaMixture(3, random_state=0).fit(BLOBS).summary())


def test_a_profile_describes_other_columns_zeros_and_gaps():
    X = pd.DataFrame(BLOBS, columns=["x", "y"])
    mixture = CopulaMixture(3, random_state=0).fit(X)
    is_first, is_even = mixture.labels_ == 0, np.arange(300) % 2 == 0
    wider = X.assign(
        debt=np.where(is_first & is_even, 700.0, 0),
        income=np.where(is_first, np.nan, X.x),
    )
    wider.insert(0, "churn", np.where(is_first, "yes", "no"))
    profile = mixture.profile(wider)
    assert profile["churn"] == ["yes", "no", "no"]
    assert profile["x"] == mixture.profile()["x"]
    lines = {
        line.split()[0]: " ".join(line.split()[1:])
        for line in repr(profile).splitlines()
    }
    assert lines["cluster"] == "0 1 2 all"
    assert lines["churn"] == "yes (100%) yes (0%) yes (0%) yes (33%)"
    assert lines["debt"].startswith(
        f"{1 - is_even[is_first].mean():.0%} zero, else 700 100% zero"
    )
    assert lines["missing"] == "100% 0% 0% 33%"
    with pytest.raises(ValueError, match="lacks the column 'y'"):
        mixture.profile(wider.drop(columns="y"))
    plain = CopulaMixture(3, random_state=0).fit(BLOBS).profile(np.c_[BLOBS, is_first])
    assert plain["x2"] == [1, 0, 0]


@pytest.mark.parametrize("pooling", ["medoid", "mean", "pca"])
def test_loadings_give_the_pooled_scores(pooling):
    rng = np.random.default_rng(0)
    X = (
        rng.normal(size=(400, 2)).repeat(2, axis=1) * [1, -1, 1, 1]
        + rng.normal(size=(400, 4)) / 2
    )
    fitted = sk.CopulaAgglomeration(2, pooling=pooling).fit(X)
    scores = (
        X if pooling == "medoid" else stats.norm.ppf(stats.rankdata(X, axis=0) / 401)
    )
    assert_allclose(scores @ fitted.loadings_, fitted.transform(X), atol=1e-9)
    assert pooling == "medoid" or fitted.loadings_[0, 0] * fitted.loadings_[1, 0] < 0


def test_groupings_are_drawn_side_by_side_and_heaps_get_no_contours():
    pytest.importorskip("matplotlib").use("agg")
    X = two_groupings()[0]
    mixture = CopulaMixture(2, random_state=0).fit(X)
    shown = sk.plot.ClusterDisplay.from_estimator(
        [mixture, *mixture.alternatives(X, 1)], X
    )
    assert [ax.get_xlabel()[-1] in "012" for ax in shown.axes_] == [True, False]
    heaped = np.maximum(X[:, :2], 0)
    mixture = CopulaMixture(2, random_state=0).fit(heaped)
    display = sk.plot.ClusterDisplay.from_estimator(mixture, heaped)
    assert len(display.ax_.containers) == 2
    assert_array_equal(display.points, heaped)
