"""Wrong cells and stray rows are set aside; small clusters and heavy tails are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import skcopula as sk
from skcopula import CopulaMixture, risk

WINE, CULTIVAR = load_wine(return_X_y=True)


def spoil(X, kind):
    """Return a damaged copy, and the damaged rows."""
    rng, X = np.random.default_rng(0), np.array(X, dtype=float)
    if kind == "typo":
        X[5, 0] *= 10
        return X, [5]
    if kind == "strays":
        strays = X.min(axis=0) + np.ptp(X, axis=0) * rng.uniform(
            -0.5, 1.5, (len(X) // 50, X.shape[1])
        )
        return np.vstack([X, strays]), len(X) + np.arange(len(strays))
    rows = rng.choice(len(X), 3 if kind == "codes" else 12, replace=False)
    X[rows, rng.integers(X.shape[1], size=3) if kind == "codes" else 1] = -999
    return X, rows


@pytest.mark.parametrize("kind", ["typo", "codes", "one code often", "strays"])
def test_damage_is_marked_and_bends_nothing(kind):
    X, rows = spoil(WINE, kind)
    mixture = CopulaMixture(3, random_state=0).fit(X)
    assert adjusted_rand_score(CULTIVAR, mixture.labels_[: len(WINE)]) > 0.88
    assert mixture.outliers_[rows].all()
    assert mixture.outliers_.sum() <= len(rows) + 3
    assert set(mixture.column_types_.values()) == {"continuous"}
    assert_allclose(
        mixture.sample(20_000, 0)[0].std(axis=0), WINE.std(axis=0), rtol=0.15
    )
    scores = mixture.score_samples(X)
    assert scores[rows].max() < np.quantile(np.delete(scores, rows), 0.02)
    assert mixture.log_likelihood_trace_[-1] == pytest.approx(scores.mean(), abs=1e-6)
    assert_array_equal(mixture.predict(X), mixture.labels_)


def test_a_wrong_cell_counts_as_missing():
    X, rows = spoil(WINE, "codes")
    mixture = CopulaMixture(3, random_state=0).fit(X)
    blank = np.where(X == -999, np.nan, X)
    assert_allclose(mixture.predict_proba(X[rows]), mixture.predict_proba(blank[rows]))


def test_a_code_among_ratings_or_widely_spread_amounts():
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(1, 6, 300), rng.lognormal(8.5, 1, 300), rng.poisson(3, 300)]
    X[[0, 1, 2], [0, 1, 2]] = -999
    mixture = CopulaMixture(1).fit(X)
    assert_array_equal(np.flatnonzero(mixture.outliers_), [0, 1, 2])
    assert list(mixture.column_types_.values()) == ["ordinal", "continuous", "count"]
    assert mixture.sample(5000, 0)[0].min() >= 0


@pytest.mark.parametrize("distance", [6, 1000])
def test_a_compact_cluster_of_two_percent_is_found(distance):
    rng, y = np.random.default_rng(0), np.r_[np.arange(490) % 2, np.full(10, 2)]
    X = rng.normal(size=(500, 3)) * np.array([1, 1, 0.3])[y, None]
    X[:, :2] += np.array([[0, 0], [6, 0], [3, distance]])[y]
    mixture = CopulaMixture(3, random_state=0).fit(X)
    assert adjusted_rand_score(y, mixture.labels_) > 0.97
    assert len(set(mixture.labels_[y == 2]) & set(mixture.labels_[y < 2])) == 0
    assert not mixture.outliers_.any()


@pytest.mark.parametrize(
    "margin",
    [stats.norm(), stats.t(3), stats.lognorm(1.5), stats.pareto(1.5)],
    ids=lambda m: m.dist.name,
)
def test_clean_heavy_tails_are_not_outliers(margin):
    X = sk.JointDistribution(sk.StudentCopula(0.5, 4), [margin] * 3).sample(600, 0)
    assert CopulaMixture(1).fit(X).outliers_.mean() <= 0.005


def test_an_undecided_class_is_not_taken_for_strays():
    rng, y = np.random.default_rng(0), np.arange(600) % 5 // 2
    X = rng.random((600, 14)) < np.array([0.1, 0.9, 0.5])[y, None]
    assert not CopulaMixture(2, random_state=0).fit(X).outliers_.any()


def test_named_margins_fit_all_rows():
    X, _ = spoil(WINE[:, :2], "typo")
    mixture = CopulaMixture(1, copula=sk.GaussianCopula(), margins="norm").fit(X)
    assert not mixture.outliers_.any()
    assert mixture.components_[0].margins_[0].std() == pytest.approx(X[:, 0].std())


@pytest.mark.parametrize("kind", ["codes", "strays"])
def test_outliers_survive_saving_and_streaming(kind, tmp_path):
    X, rows = spoil(WINE, kind)
    mixture = CopulaMixture(3, random_state=0).partial_fit(X)
    sk.save(mixture, tmp_path / "m.json")
    loaded = sk.load(tmp_path / "m.json")
    assert_array_equal(loaded.outliers_, mixture.outliers_)
    assert_array_equal(loaded.score_samples(X), mixture.score_samples(X))
    assert loaded.partial_fit(X).outliers_[rows].all()


def test_risk_measures_say_that_outliers_are_left_out():
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 2))
    returns[7, 0] = -0.9
    with pytest.warns(UserWarning, match="set outliers aside"):
        risk.value_at_risk(CopulaMixture(1).fit(returns), [0.5, 0.5], random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["typo", "codes", "strays"])
@pytest.mark.parametrize(
    ("name", "least"),
    [("seeds", 0.85), ("ais", 0.85), ("banknote", 0.95), ("olive", 0.97)],
)
def test_real_clusters_under_damage(real_data, name, least, kind):
    table = real_data(f"cluster/{name}")
    y = table.pop("label")
    labels = CopulaMixture(y.nunique(), random_state=0).fit_predict(
        spoil(table, kind)[0]
    )
    assert adjusted_rand_score(y, labels[: len(y)]) > least
