"""``CopulaAgglomeration`` on columns of every type, and its ``inverse_transform``."""

from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.cluster import hierarchy
from sklearn.cluster import FeatureAgglomeration
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.preprocessing import scale

import skcopula as sk
from skcopula import CopulaAgglomeration
from skcopula.cluster.agglomeration._similarity import NAMES
from skcopula.cluster.agglomeration._tree import weighted_tree
from tests.measures.test_mixed_columns import KINDS

GROUPS = np.arange(3).repeat(3)


def factor_scores(groups, n_rows, loading, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n_rows, groups.max() + 1))[:, groups]
    return loading * factors + np.sqrt(1 - loading**2) * rng.normal(size=factors.shape)


def as_text(z, names="caeb"):
    return np.array(list(names), dtype=object)[np.digitize(z, [-0.7, 0, 0.8])]


def mixed_table(n_rows=500, missing=0.15):
    z = factor_scores(GROUPS, n_rows, 0.85).T
    levels = ["low", "middle", "high"]
    table = pd.DataFrame(
        {
            "amount": np.exp(z[0]),
            "flag": z[1] > 0.5,
            "kind": as_text(z[2]),
            "zeros": KINDS["zeros"](z[3]),
            "count": KINDS["count"](z[4]),
            "grade": pd.Categorical.from_codes(
                np.digitize(z[5], [-1, 0]), levels, True
            ),
            "first": as_text(z[6]),
            "second": as_text(z[7], "wzxy"),
            "third": as_text(z[8], "qpsr"),
        },
        index=np.arange(n_rows)[::-1],
    )
    return table.mask(np.random.default_rng(1).random(table.shape) < missing)


TABLE = mixed_table()


@pytest.mark.parametrize("measure", NAMES[1:])
def test_every_measure_finds_groups_of_mixed_columns(measure):
    model = CopulaAgglomeration(3, measure=measure).fit(TABLE)
    assert_array_equal(model.labels_, GROUPS)
    assert list(model.column_types_.values()) == [
        *["continuous", "ordinal", "nominal", "inflated", "count", "ordinal"],
        *["nominal"] * 3,
    ]


def test_the_count_is_found_and_names_play_no_part():
    model = CopulaAgglomeration("auto").fit(TABLE)
    assert_array_equal(model.labels_, GROUPS)
    renamed = pl.from_pandas(TABLE.replace({"a": "z1", "c": "a1", "w": "zz"}))
    renamed = renamed.cast({"grade": pl.Enum(list(TABLE.grade.cat.categories))})
    other = CopulaAgglomeration("auto").fit(renamed)
    assert_array_equal(other.linkage_matrix_, model.linkage_matrix_)


@pytest.mark.parametrize("pooling", ["mean", "pca"])
def test_equal_rows_get_equal_pooled_values(pooling):
    model = CopulaAgglomeration(3, pooling=pooling).fit(TABLE)
    pooled = model.transform(TABLE.iloc[np.arange(len(TABLE)).repeat(7)])
    assert_array_equal(pooled, model.transform(TABLE).repeat(7, axis=0))


@pytest.mark.parametrize("measure", ["auto", "spearman", "latent"])
def test_weights_repeat_rows(measure):
    weights = np.resize([2, 1, 0, 3], len(TABLE))
    model = CopulaAgglomeration(3, measure=measure, pooling="pca")
    pooled = model.fit(TABLE, sample_weight=weights).transform(TABLE)
    similarity, back = model.similarity_, model.inverse_transform(pooled)
    model.fit(TABLE.iloc[np.arange(len(TABLE)).repeat(weights)])
    assert_allclose(model.similarity_, similarity, atol=1e-7)
    assert_allclose(model.transform(TABLE), pooled, atol=1e-7)
    pd.testing.assert_frame_equal(model.inverse_transform(pooled), back)


def test_missing_cells_do_not_shrink_the_default_measure():
    X = factor_scores(np.array([0, 0, 1]), 6000, 0.8)
    complete = CopulaAgglomeration().fit(X).similarity_
    X[np.random.default_rng(1).random(X.shape) < 0.5] = np.nan
    assert_allclose(CopulaAgglomeration().fit(X).similarity_, complete, atol=0.05)


def test_a_callable_gets_the_common_rows():
    numbers = TABLE[["amount", "zeros", "count"]]
    model = CopulaAgglomeration(measure=lambda x, y: np.corrcoef(x, y)[0, 1])
    assert_allclose(model.fit(numbers).similarity_, abs(numbers.corr()))


@pytest.mark.parametrize("pooling", ["medoid", "mean"])
def test_empty_columns_and_columns_that_never_meet(pooling):
    X = factor_scores(np.array([0, 0, 0, 1, 1]), 200, 0.9)
    X[:100, 0], X[98:, 1], X[:, 4] = np.nan, np.nan, np.nan
    with pytest.warns(UserWarning, match="Found") as caught:
        model = CopulaAgglomeration(pooling=pooling).fit(X)
    assert [str(w.message)[:47] for w in caught] == [
        "Found only missing values in column 4, so nothi",
        "Found too few rows in which column 0 and column",
    ]
    assert (model.similarity_[0, 1], model.labels_.tolist()) == (0, [0, 0, 0, 1, 0])
    back = model.inverse_transform(model.transform(X))
    assert np.isnan(back).any(axis=0).tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("linkage", ["delta", "joint"])
def test_linkages_of_whole_groups_refuse_by_name(linkage):
    model = CopulaAgglomeration(linkage=linkage)
    with pytest.raises(ValueError, match=f"NaN in column 'amount', .*{linkage}"):
        model.fit(TABLE)
    with pytest.raises(ValueError, match=f"categories in column 'kind', .*{linkage}"):
        model.fit(TABLE.dropna())


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_medoids_that_are_categories_stay_unchanged(form):
    table = TABLE if form is pd.DataFrame else form(TABLE.reset_index(drop=True))
    model = CopulaAgglomeration(3).fit(table)
    names = list(model.get_feature_names_out())
    if not isinstance(table, pa.Table):
        assert model.transform(table).equals(table[names])
    for output in "pandas", "polars":
        reduced = model.set_output(transform=output).transform(table)
        assert list(reduced.columns) == names
        for name in names:
            expected = TABLE[name].dropna().tolist()
            assert [x for x in reduced[name] if not pd.isna(x)] == expected


def test_medoids_of_arrays():
    rows = TABLE.dropna().to_numpy()
    model = CopulaAgglomeration(3).fit(rows.tolist())
    assert_array_equal(model.transform(rows), rows[:, model.medoids_], strict=True)
    X = 10.0 * KINDS["rating"](factor_scores(GROUPS, 200, 0.9))
    model = CopulaAgglomeration(3, column_types="nominal").fit(X)
    assert_array_equal(model.transform(X), X[:, model.medoids_], strict=True)
    assert set(model.inverse_transform(model.transform(X)).flat) <= set(X.flat)


@pytest.mark.parametrize("pooling", ["mean", "pca"])
def test_pooled_values_follow_the_factors(pooling):
    factors = np.random.default_rng(0).normal(size=(500, 3))
    model = CopulaAgglomeration(3, pooling=pooling).fit(TABLE)
    pooled = pd.DataFrame(model.transform(TABLE))
    assert (abs(pooled.corrwith(pd.DataFrame(factors))) > 0.8).all()
    is_empty = TABLE.isna().to_numpy().reshape(-1, 3, 3).all(axis=2)
    assert_array_equal(pooled.isna(), is_empty)
    with pytest.warns(UserWarning, match="'new' in column 'kind'"):
        unseen = model.transform(TABLE.assign(kind="new"))
    assert_array_equal(unseen, model.transform(TABLE.assign(kind=None)))


def test_a_mean_is_that_of_the_observed_scores():
    X = factor_scores(np.zeros(3, int), 99, 0.9)
    model = CopulaAgglomeration(1, pooling="mean").fit(X)
    scores = stats.norm.ppf(stats.rankdata(X, axis=0) / 100)
    X[:, 1] = np.nan
    assert_allclose(
        model.transform(X)[:, 0], scores[:, [0, 2]].mean(axis=1), atol=1e-14
    )


@pytest.mark.parametrize("pooling", ["medoid", "mean"])
def test_inverse_transform_gives_conditional_medians(pooling):
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 6000))
    X = np.column_stack([a, 5 - 100 * a, np.exp(a / 2), a**2 + 0.1 * noise, b, b**3])
    X = X if pooling == "medoid" else np.delete(X, 3, axis=1)
    model = CopulaAgglomeration(pooling=pooling).fit(X[:5500])
    back = model.inverse_transform(model.transform(X[5500:]))
    assert r2_score(X[5500:], back, multioutput="raw_values").min() > 0.95
    if pooling == "medoid":
        assert_array_equal(back[:, model.medoids_], X[5500:, model.medoids_])


def test_inverse_transform_of_a_normal_pair_is_its_regression_line():
    X = stats.norm.ppf(sk.GaussianCopula(0.6).rvs(5000, 0))
    at = np.linspace(-1.5, 1.5, 7)
    back = CopulaAgglomeration(1).fit(X).inverse_transform(at[:, None])
    assert_allclose(back, np.column_stack([at, 0.6 * at]), atol=0.12)


@pytest.mark.parametrize("pooling", ["medoid", "pca"])
def test_inverse_transform_of_a_mixed_table(pooling, tmp_path):
    table = mixed_table(missing=0).reset_index(drop=True)
    model = CopulaAgglomeration(3, pooling=pooling).fit(table)
    reduced = model.transform(table)
    back = model.inverse_transform(reduced)
    assert back.dtypes.equals(table.dtypes)
    for name in table.columns.drop(["amount", "zeros"]):
        best_guess = table[name].value_counts(normalize=True).max()
        assert (back[name] == table[name]).mean() > best_guess + 0.05
    with pytest.raises(ValueError, match="9 columns, but transform returns 3"):
        model.inverse_transform(table)

    sk.save(model, tmp_path / "model.json")
    loaded = sk.load(tmp_path / "model.json")
    assert loaded.column_types_ == model.column_types_
    assert loaded.inverse_transform(loaded.transform(table)).equals(back)
    sk.save(model, tmp_path / "model.json", training_data=False)
    with pytest.raises(ValueError, match="needs training rows"):
        sk.load(tmp_path / "model.json").inverse_transform(reduced)


def test_the_weighted_tree_matches_its_definition():
    rng = np.random.default_rng(0)
    similarity, weights = abs(np.corrcoef(rng.normal(size=(12, 6)))), rng.random(12)
    tree, groups = weighted_tree(similarity, weights), {j: [j] for j in range(12)}
    assert hierarchy.is_valid_linkage(tree)

    def height(pair):
        a, b = (groups[node] for node in pair)
        products = np.outer(weights[a], weights[b])
        mean = np.average(1 - similarity[np.ix_(a, b)], weights=products)
        return mean * min(1, weights[a].sum(), weights[b].sum())

    for step, row in enumerate(tree):
        a, b = min(combinations(groups, 2), key=height)
        assert_allclose(row, [a, b, height((a, b)), len(groups[a] + groups[b])])
        groups[12 + step] = groups.pop(a) + groups.pop(b)


def test_nearly_constant_columns_get_no_cluster_but_a_group_of_flags_does():
    groups = np.arange(3).repeat(4)
    X = factor_scores(groups, 1000, 0.6)
    X[:, 8:] = X[:, 8:] > 1.28
    rare = np.random.default_rng(1).random((1000, 3)) < 0.01
    model = CopulaAgglomeration(3).fit(np.hstack([X, rare]))
    assert_array_equal(model.labels_[:12], groups)
    assert model.medoids_.max() < 12


def test_ames_keeps_what_predicts_the_price(real_data):
    table = real_data("tables/ames").select_dtypes("number")
    price = table.pop("Sale_Price")
    ours = CopulaAgglomeration(8).fit_transform(table)
    peer = FeatureAgglomeration(8).fit_transform(scale(table))
    for y in price, np.log(price):
        first, second = (LinearRegression().fit(X, y).score(X, y) for X in (ours, peer))
        assert first > second - 0.03
