"""Relations between columns are found, count once, and are kept in draws and filled cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

import skcopula as sk
from tests.predict.tables import customers, with_gaps
from tests.storage.models import reloaded

BLOBS, TRUTH = make_blobs(900, centers=[[0, 0], [5, 0], [0, 5]], random_state=0)


def business(n=900, seed=0):
    rng = np.random.default_rng(seed)
    city, age, plan = (
        rng.integers(12, size=n),
        rng.integers(18, 90, n),
        rng.random(n) < 0.4,
    )
    quantity, price = rng.integers(1, 9, n), rng.lognormal(2, 0.5, n).round(2)
    start = rng.uniform(0, 1000, n).round()
    return pd.DataFrame(
        {
            "x": BLOBS[:n, 0],
            "y": BLOBS[:n, 1],
            "city": [f"c{k}" for k in city],
            "region": [f"r{k // 4}" for k in city],
            "age": age,
            "band": band_of(age),
            "plan": np.where(plan, "yes", "no"),
            "messages": plan * rng.poisson(30, n),
            "quantity": quantity,
            "price": price,
            "total": (quantity * price).round(2),
            "pension": np.where(age >= 65, rng.normal(1500, 300, n).round(), np.nan),
            "start": start,
            "end": start + rng.exponential(100, n).round(),
        }
    )


def band_of(age):
    return np.array(["young", "middle", "old"])[np.digitize(age, [30, 60])]


TABLE = business()
SENTENCES = {
    "region follows from city": "hierarchy",
    "band is age cut into 3 bins": "bins",
    "messages is 0 where plan is 'no'": "zero",
    "total = quantity × price": "product",
    "pension is missing where age is at most 64": "missing",
    "start is at most end": "order",
}


def sentences(estimator):
    return {str(r).split(" (")[0]: r.kind for r in estimator.relations_}


def found_in(X, **options):
    return sentences(sk.CopulaMixture(1, **options).fit(X))


def assert_keeps_the_relations(rows):
    city, region = (rows[name].str[1:].astype(int) for name in ("city", "region"))
    assert_array_equal(region, city // 4)
    assert_array_equal(rows["band"], band_of(rows["age"]))
    assert_array_equal(rows["messages"] == 0, rows["plan"] == "no")
    assert_allclose(rows["total"], rows["quantity"] * rows["price"], atol=0.00501)
    assert (rows["start"] <= rows["end"]).all()


def damaged(table, seed=0):
    rng = np.random.default_rng(seed)
    wrong = table.mask(rng.random(table.shape) < 0.01, table.apply(rng.permutation))
    return with_gaps(wrong, 0.1, seed + 1)


@pytest.fixture(scope="module")
def mixture():
    return sk.CopulaMixture(3, random_state=0).fit(TABLE)


@pytest.fixture(scope="module")
def imputer():
    return sk.CopulaImputer(random_state=0).fit(TABLE[:500])


@pytest.fixture(scope="module")
def synthesizer():
    return sk.CopulaSynthesizer(random_state=0).fit(TABLE)


@pytest.fixture(scope="module")
def detector():
    return sk.CopulaOutlierDetector(random_state=0).fit(TABLE[:500])


@pytest.mark.parametrize("name", ["mixture", "imputer", "synthesizer", "detector"])
@pytest.mark.slow
def test_every_estimator_lists_and_saves_the_same_relations(name, request, tmp_path):
    estimator = request.getfixturevalue(name)
    assert sentences(estimator) == SENTENCES
    total = next(r for r in estimator.relations_ if r.kind == "product")
    assert (total.column, total.parents, total.support) == (
        "total",
        ("quantity", "price"),
        1,
    )
    assert (
        reloaded(estimator, tmp_path / "model.json").relations_ == estimator.relations_
    )
    with pytest.raises(ValueError, match='relations must be "auto" or None'):
        type(estimator)(relations=True).fit(TABLE)


@pytest.mark.parametrize(
    "pair", [["city", "region"], ["age", "band"], ["plan", "messages"]]
)
@pytest.mark.parametrize("spoil", [lambda pair: pair, damaged])
def test_a_redundant_pair_does_not_take_the_clusters(pair, spoil):
    X = TABLE[["x", "y"]].join(spoil(TABLE[pair]))
    mixture = sk.CopulaMixture(3, random_state=0).fit(X)
    assert adjusted_rand_score(TRUTH, mixture.labels_) > 0.96
    assert_array_equal(mixture.predict(X), mixture.labels_)
    # Margins get their bound at zero after EM, which moves the score a little.
    assert mixture.score(X) == pytest.approx(
        mixture.log_likelihood_trace_[-1], abs=1e-5
    )
    assert mixture.bic(X) == pytest.approx(mixture.results_["bic"][0], rel=1e-6)
    plain = sk.CopulaMixture(3, relations=None, random_state=0).fit(X)
    assert plain.relations_ == []
    assert adjusted_rand_score(TRUTH, plain.labels_) < 0.6


def test_a_determined_column_counts_once():
    X = TABLE[["x", "y", "city", "region", "quantity", "price", "total"]]
    free = X.drop(columns=["region", "total"])
    fits = [sk.CopulaMixture(3, random_state=0).fit(table) for table in (X, free)]
    assert_allclose(fits[0].score_samples(X), fits[1].score_samples(free))
    assert all(len(component.margins_) == 7 for component in fits[0].components_)
    assert {"region", "total"} < set(fits[0].profile())


@pytest.mark.parametrize(
    ("column", "sentence", "kind"),
    [
        (lambda t: t.x, "new is a copy of x", "copy"),
        (lambda t: t.city, "new is a copy of city", "copy"),
        (lambda t: t.city.str.upper(), "new is a recoding of city", "recoding"),
        (lambda t: 1.8 * t.x + 32, "new = 1.8 × x + 32", "recoding"),
        (lambda t: (0.17 * t.price).round(2), "new = 0.17 × price", "recoding"),
        (lambda t: t.price + t.age, "new = age + price", "sum"),
        (lambda t: (t.price / t.age).round(4), "new = price / age", "ratio"),
        (lambda t: 1 * (t.x > 0.5), "new is x cut into 2 bins", "bins"),
        (lambda t: t.y.abs() * (t.x >= 1), "new is 0 where x is below 1", "zero"),
    ],
)
def test_each_kind_is_found_in_any_order_of_the_rows(column, sentence, kind):
    X = TABLE[["x", "city", "age", "price"]].assign(new=column(TABLE))
    assert found_in(X) == found_in(X[::-1]) == {sentence: kind}


def test_columns_that_are_zero_together_give_one_rule_in_any_order():
    X = pd.DataFrame(
        {"a": TABLE["messages"], "b": TABLE["price"] * (TABLE["plan"] == "yes")}
    )
    assert (
        found_in(X)
        == found_in(X[["b", "a"]])
        == {"a is 0 where b is at most 0": "zero"}
    )


def test_wrong_and_missing_cells_lower_the_support_and_no_more():
    fitted = sk.CopulaMixture(1).fit(damaged(TABLE))
    assert sentences(fitted) == SENTENCES
    assert all(0.95 < r.support < 1 for r in fitted.relations_)


def test_weights_count_as_repeated_rows_in_a_table_of_categories():
    counts = TABLE.groupby(["city", "region"]).size().reset_index(name="n")
    X = counts[["city", "region"]].astype("category")
    assert len(sk.CopulaMixture(1).fit(X, sample_weight=counts["n"]).relations_) == 1


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_no_relation_is_invented(seed):
    rng = np.random.default_rng(seed)
    n = [30, 100, 1000][seed % 3]
    party = rng.random((n, 1)) < 0.5
    votes = pd.DataFrame(party ^ (rng.random((n, 6)) < 0.04)).add_prefix("vote")
    z = rng.normal(size=n)
    X = votes.assign(
        rare=rng.integers(n // 2, size=n),
        z=z,
        noisy_band=np.digitize(z + rng.normal(size=n) / 10, [-0.5, 0.5]),
        near_copy=z + rng.normal(size=n) / 100,
        amount=np.maximum(z + rng.normal(size=n), 0),
    )
    assert found_in(X, column_types={"rare": "nominal"}) == {}
    # Hardly anyone in one town has debts, and nobody in a small table.
    assert found_in(customers(1000, seed)) == {}


def test_a_good_regression_on_rounded_columns_is_no_formula():
    rng = np.random.default_rng(0)
    X = rng.normal(100, 30, (800, 4)).round()
    assert (
        found_in(np.c_[X, (X @ [1.1, 0.3, 0.5, 0.7] + rng.normal(0, 1, 800)).round()])
        == {}
    )


def test_a_determined_cell_informs_a_row_without_its_parent():
    rng = np.random.default_rng(0)
    city = 4 * TRUTH + rng.integers(4, size=len(TRUTH))
    X = TABLE[["x", "y"]].assign(city=np.char.add("c", city.astype(str)))
    X["region"] = np.char.add("r", TRUTH.astype(str))
    mixture = sk.CopulaMixture(3, random_state=0).fit(X)
    alone = mixture.predict(X.assign(x=np.nan, y=np.nan, city=None))
    assert adjusted_rand_score(TRUTH, alone) == 1


CONDITIONS = [
    {},
    {"given": {"city": "c5", "age": 20, "plan": "yes"}},
    {"given": {"region": "r2", "band": "old", "messages": 0}},
    {"given": {"total": 24.0, "end": 100}},
    {"within": {"total": (20, 25), "messages": (20, 30)}},
]


@pytest.mark.parametrize("conditions", CONDITIONS)
def test_draws_keep_the_relations(conditions, mixture, synthesizer):
    drawn = synthesizer.sample(300, 0, **conditions)
    assert_array_equal(drawn["pension"].isna(), drawn["age"] < 65)
    for rows in (mixture.sample(300, 0, **conditions)[0], drawn):
        assert_keeps_the_relations(rows)
        assert rows["quantity"].nunique() > 3
        for name, value in conditions.get("given", {}).items():
            assert (rows[name] == value).all()
        for name, ends in conditions.get("within", {}).items():
            assert rows[name].between(*ends).all()


def test_a_cell_that_is_missing_by_design_does_not_bias_its_parent(mixture, imputer):
    X = TABLE[:300].assign(age=np.nan, band=None, pension=np.nan)
    for rows in (mixture.sample(1000, 0)[0], imputer.sample_imputations(X, 1)[0]):
        assert (rows["age"] < 65).mean() == pytest.approx(47 / 72, abs=0.08)


def test_draws_given_a_region_have_its_cities_in_their_proportions(mixture):
    cities = mixture.sample(4000, 0, given={"region": "r1"})[0]["city"]
    real = TABLE["city"][TABLE["region"] == "r1"].value_counts(normalize=True)
    assert_allclose(cities.value_counts(normalize=True)[real.index], real, atol=0.03)


def test_filled_cells_keep_the_relations_in_both_directions(imputer):
    X = with_gaps(whole := TABLE[500:700], 0.25)
    filled = imputer.transform(X)
    for table in (filled, *imputer.sample_imputations(X, 3)):
        assert_keeps_the_relations(table)
        assert not table.isna().any(axis=None)
        assert (table["age"][X["pension"].notna()] >= 65).all()
    is_forced = X[["quantity", "total"]].notna().all(axis=1)
    assert_array_equal(filled["price"][is_forced], whole["price"][is_forced])
    has_plan = X["plan"].eq("yes") & X["messages"].isna()
    assert filled["messages"][has_plan].between(25, 35).all()
    lower, upper = (
        end["age"][X["band"] == "young"] for end in imputer.predict_interval(X)
    )
    assert (lower <= upper).all()
    assert upper.max() <= 29


def test_an_interval_allows_for_the_rounding_of_a_formula():
    a, b = np.random.default_rng(0).normal(50, 10, (2, 300))
    table = pd.DataFrame({"a": a, "b": b, "sum": a + b}).round(2)
    imputer = sk.CopulaImputer(sk.CopulaMixture(1), random_state=0).fit(table)
    assert len(imputer.relations_) == 1
    for name, truth in table.items():
        lower, upper = (
            x[name] for x in imputer.predict_interval(table.assign(**{name: np.nan}))
        )
        assert truth.between(lower, upper).all()
        assert (upper - lower).max() < 0.05


@pytest.mark.parametrize(
    ("name", "value"),
    [("region", "r1"), ("total", 30.01), ("messages", 31), ("band", "old")],
)
def test_a_row_that_breaks_a_relation_is_an_outlier(name, value, detector):
    row = TABLE.query("plan == 'no' and age < 30 and region == 'r0'")[:1]
    X = pd.concat([row, row.assign(**{name: value})])
    assert_array_equal(detector.predict(X), [1, -1])
    assert np.isfinite(detector.score_samples(X)).all()
    assert X.columns[np.nanargmin(detector.cell_pvalues(X)[1])] == name
    fitted = sk.CopulaMixture(3, random_state=0).fit(pd.concat([X, TABLE]))
    assert_array_equal(np.flatnonzero(fitted.outliers_), [1])
    assert np.isfinite(fitted.score_samples(X)).all()


def test_a_loaded_model_scores_and_draws_the_same(mixture, imputer, tmp_path):
    X, path = with_gaps(TABLE[:50]), tmp_path / "model.json"
    loaded = reloaded(mixture, path)
    assert_array_equal(loaded.score_samples(X), mixture.score_samples(X))
    assert_frame_equal(loaded.sample(20, 0)[0], mixture.sample(20, 0)[0])
    assert_frame_equal(reloaded(imputer, path).transform(X), imputer.transform(X))


def test_a_stream_keeps_the_relations():
    mixture = sk.CopulaMixture(3, random_state=0).fit(TABLE[:400])
    for chunk in (TABLE[400:700], TABLE[700:]):
        mixture.partial_fit(chunk)
    assert sentences(mixture) == SENTENCES
    assert adjusted_rand_score(TRUTH, mixture.predict(TABLE)) > 0.95


def test_a_named_model_keeps_its_ordered_columns():
    X = TABLE[["x", "y", "city", "region"]].assign(twice=2 * TABLE["x"].round(1))
    mixture = sk.CopulaMixture(3, copula=sk.FrankCopula(), random_state=0).fit(X)
    assert list(sentences(mixture)) == ["region follows from city"]
    assert all(isinstance(c.copula_, sk.FrankCopula) for c in mixture.components_)


def test_a_category_of_many_levels_is_predicted_from_the_numbers():
    rng = np.random.default_rng(0)
    centres, level = rng.normal(size=(150, 4)), np.arange(1200) % 150
    X = pd.DataFrame(centres[level] + rng.normal(size=(1200, 4)) / 10).add_prefix("x")
    X["shop"] = np.char.add("s", level.astype(str))
    gaps = X.assign(shop=X["shop"].mask(is_hidden := rng.random(1200) < 0.15))
    filled = sk.CopulaImputer(random_state=0).fit_transform(gaps)
    assert (filled["shop"] == X["shop"])[is_hidden].mean() > 0.85
    rows = sk.CopulaSynthesizer(random_state=0).fit(X).sample(1000)
    distances = rows.iloc[:, :4] - centres[rows["shop"].str[1:].astype(int)]
    assert np.median(np.linalg.norm(distances, axis=1)) < 0.8
