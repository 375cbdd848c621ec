"""The mixture on categories, counts, heaps, and missing and censored cells."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import skcopula as sk
from skcopula import ClaytonCopula, CopulaMixture, GaussianCopula

IRIS, SPECIES = load_iris(return_X_y=True)


def customers(n=450, seed=0, missing=0.1):
    """Three groups that show a little in every type of column."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 3
    z = rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 2))
    shares = 0.05 + 0.85 * np.eye(3)[y]
    table = pd.DataFrame(
        {
            "income": np.exp(0.3 * z[:, 0] + 0.9 * y),
            "age": 40 + 5 * z[:, 1],
            "visits": rng.poisson(np.array([0.5, 6, 2])[y]),
            "debt": rng.lognormal(y, 0.5)
            * (rng.random(n) < np.array([0.2, 0.4, 0.9])[y]),
            "rating": rng.binomial(4, np.array([0.8, 0.5, 0.2])[y]) + 1,
            "home": np.array(["rent", "own", "other"])[
                (shares.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
            ],
        }
    )
    return table.mask(rng.random(table.shape) < missing), y


def ratings(n=500, seed=0):
    """Two groups with the same margins, and opposite dependence."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 2
    z = 0.9 * rng.normal(size=(n, 1)) * np.where(y[:, None], [1, -1, 1], 1)
    z += np.sqrt(0.19) * rng.normal(size=(n, 3))
    return np.digitize(z, [-1, -0.3, 0.3, 1]) + 1.0, y


TABLE, GROUPS = customers()


@pytest.fixture(scope="module")
def mixture():
    return CopulaMixture(3, random_state=0).fit(TABLE)


def test_every_type_is_read_and_used(mixture):
    assert list(mixture.column_types_.values()) == [
        *["continuous"] * 2,
        *["count", "inflated", "ordinal", "nominal"],
    ]
    assert adjusted_rand_score(GROUPS, mixture.labels_) > 0.9
    assert_array_equal(mixture.predict(TABLE), mixture.labels_)
    assert mixture.components_[0].copula_.corr_[0, 1] == pytest.approx(0.735, abs=0.1)


def incomplete_iris():
    return np.where(np.random.default_rng(0).random(IRIS.shape) < 0.2, np.nan, IRIS)


@pytest.mark.filterwarnings("ignore:EM did not converge")
@pytest.mark.parametrize(
    "X", [TABLE, ratings()[0], incomplete_iris()], ids=["mixed", "ratings", "missing"]
)
def test_both_traces_rise_to_the_score(X):
    fitted = CopulaMixture(2, init="random", tol=0, max_iter=25, random_state=0).fit(X)
    logliks, objectives = fitted.log_likelihood_trace_, fitted.objective_trace_
    assert len(logliks) == len(objectives) == fitted.n_iter_
    assert (np.diff([logliks, objectives]) >= 0).all()
    assert (objectives < logliks).all()
    assert logliks[-1] == pytest.approx(fitted.score(X), abs=1e-9)


def test_scores_follow_from_the_components(mixture):
    terms = [c.score_samples(TABLE) for c in mixture.components_]
    terms = np.transpose(terms) + np.log(mixture.weights_)
    assert_allclose(mixture.score_samples(TABLE), special.logsumexp(terms, axis=1))
    assert_allclose(mixture.predict_proba(TABLE), special.softmax(terms, axis=1))


def test_a_missing_cell_is_integrated_out(mixture):
    row = TABLE.dropna().iloc[[0]]

    def likelihood(name, values):
        rows = row.loc[row.index.repeat(len(values))].assign(**{name: values})
        return np.exp(mixture.score_samples(rows))

    grid = np.linspace(1e-9, 60, 60_001)
    totals = {
        "home": likelihood("home", ["rent", "own", "other"]).sum(),
        "visits": likelihood("visits", np.arange(40)).sum(),
        "income": integrate.trapezoid(likelihood("income", grid), grid),
        "debt": likelihood("debt", [0.0])[0]
        + integrate.trapezoid(likelihood("debt", 10 * grid), 10 * grid),
    }
    for name, total in totals.items():
        assert total == pytest.approx(likelihood(name, [np.nan])[0], rel=2e-3), name
    nothing = TABLE.iloc[:1].mask(np.ones((1, 6), bool))
    assert mixture.score_samples(nothing) == pytest.approx(0, abs=1e-12)
    assert_allclose(mixture.predict_proba(nothing)[0], mixture.weights_)


def test_dependence_alone_separates_ratings():
    X, y = ratings(1000)
    fitted = CopulaMixture(2, random_state=0).fit(X)
    assert adjusted_rand_score(y, fitted.labels_) > 0.25
    correlations = sorted(c.copula_.corr_[0, 1] for c in fitted.components_)
    assert_allclose(correlations, [-0.81, 0.81], atol=0.06)
    grid = list(product(range(1, 6), repeat=3))
    assert np.exp(fitted.score_samples(grid)).sum() == pytest.approx(1, abs=5e-3)


def test_a_long_table_of_ratings_has_its_weak_dependence_modelled():
    rng, n = np.random.default_rng(1), 10_000
    y = rng.integers(3, size=n)
    z = 0.7 * rng.normal(size=(3, 8))[y] + rng.normal(size=(n, 8))
    X = np.digitize(z + 0.55 * rng.normal(size=(n, 1)), [-1.3, -0.4, 0.4, 1.3])
    # With the ratings independent within a cluster, the index is 0.65.
    assert adjusted_rand_score(y, CopulaMixture(3, random_state=0).fit_predict(X)) > 0.8


def test_one_component_has_the_polychoric_correlation():
    X = ratings(2000)[0][::2, :2]
    joint = sk.JointDistribution(GaussianCopula()).fit(X)
    (component,) = CopulaMixture(1, tol=1e-7).fit(X).components_
    assert component.copula_.corr_[0, 1] == pytest.approx(
        joint.copula_.corr_[0, 1], abs=0.01
    )


def test_cells_missing_at_random_do_not_bias_the_fit():
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 3000)
    X[X[:, 0] > 0, 1] = np.nan
    seen = X[X[:, 0] <= 0]
    # The estimate has a closed form for this pattern (Anderson, 1957).
    expected = np.polyval(np.polyfit(*seen.T, 1), X[:, 0].mean())
    for settings in ({}, {"copula": GaussianCopula(), "margins": "norm"}):
        (component,) = CopulaMixture(1, tol=1e-8, **settings).fit(X).components_
        assert component.margins_[1].mean() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "settings", [{}, {"copula": GaussianCopula(), "margins": "norm"}], ids=repr
)
def test_censored_cells(settings):
    rng, y = np.random.default_rng(0), np.arange(800) % 2
    X = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 800) + np.c_[6 * y, 2 * y]
    censoring = np.c_[np.zeros(800), X[:, 1] > 2.2]
    X[:, 1] = np.minimum(X[:, 1], 2.2)
    fitted = CopulaMixture(2, random_state=0, **settings).fit(X, censoring=censoring)
    assert adjusted_rand_score(y, fitted.predict(X, censoring=censoring)) > 0.97
    quartile = fitted.components_[1].margins_[1].ppf(0.75)
    assert quartile == pytest.approx(stats.norm(2).ppf(0.75), abs=0.2)
    score = fitted.score(X, censoring=censoring)
    assert fitted.log_likelihood_trace_[-1] == pytest.approx(score, abs=1e-8)


def test_the_shape_of_a_censored_column():
    x = np.random.default_rng(0).lognormal(size=(3000, 1))
    limit, truth = stats.lognorm(1).ppf(0.7), stats.lognorm(1).ppf([0.1, 0.5, 0.9])
    fitted = CopulaMixture(1).fit(np.minimum(x, limit), censoring=x > limit)
    assert_allclose(
        fitted.components_[0].margins_[0].ppf([0.1, 0.5, 0.9]), truth, rtol=0.12
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"copula": ClaytonCopula()},
        {"copula": GaussianCopula()},
        {"margins": {"visits": "poisson", "income": "lognorm"}},
        {"shared_margins": True},
    ],
    ids=repr,
)
def test_named_families_take_mixed_tables(settings):
    X = TABLE[["income", "visits", "debt", "home"]]
    fitted = CopulaMixture(3, max_iter=5, random_state=0, **settings).fit(X)
    assert (np.diff(fitted.log_likelihood_trace_) >= 0).all()
    assert fitted.log_likelihood_trace_[-1] == pytest.approx(fitted.score(X), abs=5e-3)
    if "shared_margins" not in settings:
        assert adjusted_rand_score(GROUPS, fitted.labels_) > 0.75


def test_only_categories():
    rng, y = np.random.default_rng(0), np.arange(300) % 2
    X = np.where(rng.random((300, 8)) < 0.15 + 0.7 * y[:, None], "yes", "no")
    for copula in ("auto", ClaytonCopula()):
        fitted = CopulaMixture(2, copula=copula, random_state=0).fit(X)
        assert adjusted_rand_score(y, fitted.labels_) > 0.9
    assert set(fitted.sample(50, 0)[0].ravel()) == {"yes", "no"}
    assert fitted.summary()["kendall_tau"] == [0, 0]


def test_draws_look_like_the_table(mixture):
    X, labels = mixture.sample(20_000, 0)
    assert list(X.columns) == list(TABLE.columns)
    numbers = X.columns[:-1]
    assert_allclose(X[numbers].mean(), TABLE[numbers].mean(), rtol=0.06)
    assert (X[numbers] >= 0).all(axis=None)
    assert (X["debt"] == 0).mean() == pytest.approx(
        (TABLE["debt"].dropna() == 0).mean(), abs=0.02
    )
    assert set(X["rating"]) == {1, 2, 3, 4, 5}
    assert (mixture.predict(X) == labels).mean() > 0.97
    point = {
        "income": 3,
        "age": 42,
        "visits": 3,
        "debt": 1,
        "rating": 4,
        "home": np.inf,
    }
    below = (X[numbers] <= [3, 42, 3, 1, 4]).all(axis=1).mean()
    assert mixture.cdf(point) == pytest.approx(below, abs=0.01)


def test_conditions_follow_bayes_rule(mixture):
    X, labels = mixture.sample(60_000, 0)
    kept = (X["home"] == "own") & X["income"].between(1, 2) & (X["debt"] == 0)
    conditions = {"given": {"home": "own", "debt": 0}, "within": {"income": (1, 2)}}
    drawn, own = mixture.sample(5000, 1, **conditions)
    assert set(drawn["home"]) == {"own"}
    assert drawn["income"].between(1, 2).all()
    assert stats.ks_2samp(drawn["age"], X["age"][kept]).statistic < 0.04
    assert (own == 1).mean() == pytest.approx((labels[kept] == 1).mean(), abs=0.03)
    with pytest.raises(ValueError, match="'income' has no probability"):
        mixture.sample(within={"income": (-2, -1)})


def test_positive_columns_get_no_negative_draws():
    X = np.random.default_rng(0).exponential(size=(120, 3))
    fitted = CopulaMixture(3, random_state=0).fit(X)
    assert fitted.sample(50_000, 0)[0].min() >= 0
    assert fitted.cdf([-1e-9, np.inf, np.inf]) == 0
    assert np.isfinite(fitted.score_samples(-X)).all()


def test_odd_new_cells_get_finite_scores(mixture):
    odd = TABLE.iloc[:4].assign(
        visits=[2.5, -1, 1e6, 3], debt=[-5, 1e300, 0, 1], rating=9
    )
    with pytest.warns(UserWarning, match="did not see: 'tent'"):
        assert np.isfinite(mixture.score_samples(odd.assign(home="tent"))).all()


def test_transform_gives_named_probabilities(mixture):
    assert_array_equal(mixture.transform(TABLE), mixture.predict_proba(TABLE))
    pipeline = make_pipeline(CopulaMixture(3, random_state=0)).set_output(
        transform="pandas"
    )
    assert list(pipeline.fit_transform(TABLE)) == [
        f"copulamixture{k}" for k in range(3)
    ]


@pytest.mark.parametrize("training_data", [True, False])
def test_it_is_saved_whole(mixture, tmp_path, training_data):
    sk.save(mixture, tmp_path / "m.json", training_data=training_data)
    loaded = sk.load(tmp_path / "m.json")
    assert_array_equal(loaded.score_samples(TABLE), mixture.score_samples(TABLE))
    assert loaded.sample(20, 0)[0].equals(mixture.sample(20, 0)[0])
    # Without the rows, the profile is that of draws.
    assert_allclose(loaded.profile()["income"], mixture.profile()["income"], rtol=0.1)
    assert (loaded.profile() == mixture.profile()) == training_data


def test_a_stream_takes_mixed_chunks_and_new_categories():
    X, y = customers(2400)
    X.loc[(X.index >= 1600) & (X["home"] == "other") & (X.index % 2 == 0), "home"] = (
        "boat"
    )
    online = CopulaMixture(3, random_state=0).partial_fit(X[:800])
    before = online.predict(X[:800])
    for chunk in (X[800:1600], X[1600:]):
        online.partial_fit(chunk)
    assert (online.predict(X[:800]) == before).mean() > 0.97
    assert adjusted_rand_score(y[1600:], online.labels_) > 0.9
    assert "boat" in set(online.sample(500, 0)[0]["home"])
    assert CopulaMixture(3, random_state=0).fit(X).score(X) - online.score(X) < 0.03


def test_discriminant_analysis_takes_mixed_tables():
    model = sk.CopulaDiscriminantAnalysis().fit(TABLE, np.array(list("abc"))[GROUPS])
    X, y = customers(seed=1)
    assert model.score(X, np.array(list("abc"))[y]) > 0.95
    assert model.column_types_["home"] == "nominal"


def test_a_copula_without_boxes_treats_inferred_types_as_continuous():
    X = ratings(150)[0]
    with pytest.warns(UserWarning, match="few distinct values"):
        fitted = CopulaMixture(1, copula=sk.BernsteinCopula()).fit(X)
    assert set(fitted.column_types_.values()) == {"continuous"}


@pytest.mark.slow
def test_credit_data(real_data):
    X = real_data("tables/credit_data").select_dtypes("number").dropna().head(2000)
    fits = [CopulaMixture(4, random_state=seed).fit(X) for seed in (0, 1)]
    assert adjusted_rand_score(fits[0].labels_, fits[1].labels_) > 0.8
    drawn = fits[0].sample(20_000, 0, as_frame=True)[0]
    assert drawn["Debt"].mean() == pytest.approx(X["Debt"].mean(), rel=0.15)
    assert (drawn >= 0).all(axis=None)
    results = CopulaMixture(range(1, 7), random_state=0).fit(X).results_
    assert (np.diff(results["log_likelihood"]) > 0).all()


def test_rows_leave_the_groups_that_init_gave_them():
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    z = rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 4))
    X = np.digitize(z + 0.7 * y[:, None] * [1, -1, 1, -1], [-2, -1, 0, 1, 2])
    given = np.where(np.arange(len(y)) % 5, y, 1 - y)
    fitted = CopulaMixture(2, init=given).fit(X)
    assert (fitted.labels_ == y)[given != y].mean() > 0.7


@pytest.mark.parametrize("columns", [slice(None), slice(2), slice(2, None)])
def test_all_components_at_once_score_as_each_by_itself(columns):
    table = customers(missing=0)[0].assign(same=1.0).iloc[:, columns]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the constant column
        mixture = CopulaMixture(3, random_state=0).fit(table)
    # Beyond a bound, beyond all training values, and between two of them.
    odd = {"income": [1e-4, -1.0, 1e30], "visits": [99, 0, 1], "rating": [1, 9, 2]}
    rows = pd.concat([table[3:], table[:3].assign(**odd)[table.columns]])

    def by_component():
        return np.array([c.score_samples(rows) for c in mixture.components_]).T

    expected = special.softmax(by_component() + np.log(mixture.weights_), axis=1)
    assert_allclose(mixture.predict_proba(rows), expected, rtol=1e-9, atol=1e-200)
    mixture.components_ = mixture.components_[::-1]
    expected = special.logsumexp(by_component(), axis=1, b=mixture.weights_)
    assert_allclose(mixture.score_samples(rows), expected, rtol=1e-12)


def assert_scored_at_once_as_by_component(mixture, rows, atol=1e-12):
    terms = np.array([c.score_samples(rows) for c in mixture.components_]).T
    expected = special.logsumexp(terms, axis=1, b=mixture.weights_)
    assert_allclose(mixture.score_samples(rows), expected, rtol=1e-9, atol=atol)
    alone = [mixture.score_samples(rows[[k]])[0] for k in (0, -1)]
    assert_allclose(mixture.score_samples(rows)[[0, -1]], alone, rtol=1e-9)


def test_families_of_their_own_score_at_once_as_each_by_itself():
    X = sk.datasets.make_copula_blobs(600, 3, random_state=0)[0]
    mixture = CopulaMixture(3, copula=ClaytonCopula(), random_state=0).fit(X)
    assert_scored_at_once_as_by_component(
        mixture, np.r_[X, 30 * X[:5], 1e9 * X[:2], X[:3] * [1, np.nan, 1]]
    )


@pytest.mark.parametrize("n_continuous", [0, 2])
@pytest.mark.parametrize("n_ratings", [1, 2, 4])
def test_joined_ratings_score_at_once_as_each_by_itself(n_continuous, n_ratings):
    n_ratings += not n_continuous
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    z = rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 7)) + 4 * y[:, None]
    levels = np.digitize(z[:, :n_ratings], np.arange(-1, 6.0))
    X = np.c_[levels, z[:, 5 : 5 + n_continuous]]
    mixture = CopulaMixture(2, random_state=0).fit(X)
    assert mixture.summary()["family"] == ["GaussianCopula"] * 2
    unseen = X[:2] + 20 * (np.arange(X.shape[1]) == 0)
    holed = np.where(rng.random((50, X.shape[1])) < 0.2, np.nan, X[:50])
    # Beyond two intervals, the mixture uses expectation propagation alone.
    error = 0.01 if n_ratings > 2 else 1e-12
    assert_scored_at_once_as_by_component(mixture, np.r_[X, holed, unseen], error)


def test_a_very_narrow_interval_keeps_its_digits():
    X = ratings()[0][:, :2]
    weights = np.r_[np.ones(len(X)), 1e-8]
    X = np.vstack([X, [np.median(X[:, 0]) + 0.5, X[0, 1]]])
    mixture = CopulaMixture(1, column_types="ordinal").fit(X, sample_weight=weights)
    assert mixture.score_samples(X[-1:]) < -20
    assert_scored_at_once_as_by_component(mixture, X)


@pytest.mark.slow
def test_a_long_table_gives_the_same_on_two_threads_and_keeps_its_likelihood():
    X, y = ratings(40_000)
    X = np.c_[X, np.random.default_rng(1).normal(4 * y[:, None], size=(len(y), 2))]
    one, two = (CopulaMixture(2, n_jobs=n, random_state=0).fit(X) for n in (1, 2))
    assert one._model().structure == "joined"
    assert_array_equal(one.log_likelihood_trace_, two.log_likelihood_trace_)
    assert_array_equal(one.labels_, two.labels_)
    # Shares of a row under 1e-7 are left out of the last iterations.
    assert_allclose(one.log_likelihood_trace_[-1], one.score(X), rtol=0, atol=1e-7)
    assert adjusted_rand_score(y, one.labels_) > 0.98
