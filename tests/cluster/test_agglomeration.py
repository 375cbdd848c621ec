import itertools
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from skcopula import ClaytonCopula, CopulaAgglomeration, GaussianCopula, GumbelCopula
from skcopula.cluster.agglomeration._tree import SCIPY_LINKAGES
from skcopula.measures._pairwise import MEASURES

LINKAGES = ["auto", *SCIPY_LINKAGES, "delta", "joint"]


def three_groups(n_rows=700, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.random((n_rows, 1))
    return np.hstack(
        [
            GumbelCopula(5, dim=3).rvs(n_rows, rng),
            u,
            u**2,
            GaussianCopula(-0.9).rvs(n_rows, rng),
        ]
    )


X, GROUPS = three_groups(), [0, 0, 0, 1, 1, 2, 2]


def similarity(measure, table):
    return CopulaAgglomeration(1, measure=measure).fit(table).similarity_[0, 1]


def test_delta_example():
    model = CopulaAgglomeration(3, linkage="delta").fit(X)
    assert_array_equal(model.labels_, GROUPS)
    assert model.children_[0].tolist() == [3, 4]
    # The population values, by quadrature of the three copulas.
    assert_allclose(
        model.similarity_[[3, 0, 5], [4, 1, 6]], [0.01605, 0.01377, 0.01196], atol=4e-4
    )


def plain_delta(U):
    n, d = U.shape
    integral = (
        (1 - np.maximum(U[:, None], U)).prod(axis=2).mean()
        - 2 / n * 2.0**-d * (1 - U**2).prod(axis=1).sum()
        + 3.0**-d
    )
    factor = (
        2 / ((d + 1) * (d + 2))
        - 2.0**-d * math.factorial(d) / math.prod(i + 0.5 for i in range(1, d + 1))
        + 3.0**-d
    )
    return 10 * factor * integral


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_delta_matches_its_definition(n_jobs):
    table = three_groups(400, seed=1)
    U, groups = stats.rankdata(table, axis=0) / 401, {j: [j] for j in range(7)}
    model = CopulaAgglomeration(linkage="delta", n_jobs=n_jobs).fit(table)
    largest = 10 * (0.1 - 2 / 35 + 1 / 27) * (0.1 - 4 / 35 + 1 / 27)
    for step in range(6):
        deltas = {
            (a, b): plain_delta(U[:, groups[a] + groups[b]])
            for a, b in itertools.combinations(groups, 2)
        }
        a, b = max(deltas, key=deltas.get)
        assert model.children_[step].tolist() == [a, b]
        assert (1 - model.distances_[step]) * largest == pytest.approx(
            deltas[a, b], rel=1e-9
        )
        groups[7 + step] = groups.pop(a) + groups.pop(b)


def test_delta_needs_no_square_array():
    table = three_groups(5000)[:, 2:5]
    tracemalloc.start()
    CopulaAgglomeration(linkage="delta").fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 10


def test_measures_match_population_values():
    normal, gumbel = GaussianCopula(-0.6).rvs(40_000, 0), GumbelCopula(2).rvs(40_000, 0)
    assert similarity("hoeffding", gumbel) == pytest.approx(0.64564**2, abs=0.01)
    assert similarity("schweizer_wolff", gumbel) == pytest.approx(0.68223, abs=0.01)
    assert similarity("kendall", normal) == pytest.approx(
        -stats.kendalltau(*normal.T)[0]
    )
    assert similarity("spearman", normal) == pytest.approx(-stats.spearmanr(normal)[0])
    assert similarity("mutual_information", normal) == pytest.approx(0.6, abs=0.02)
    assert similarity("upper_tail", gumbel) == pytest.approx(2 - 2**0.5, abs=0.07)
    assert similarity("lower_tail", ClaytonCopula(2).rvs(40_000, 0)) == pytest.approx(
        2**-0.5, abs=0.07
    )
    assert similarity("upper_tail", ClaytonCopula(2).rvs(40_000, 0)) < 0.05


def test_measures_see_a_v_shape():
    u = (np.arange(2000) + 0.5) / 2000
    table = np.column_stack([u, abs(2 * u - 1)])

    def gap(v, u):
        return np.clip(u - (1 - v) / 2, 0, v) - u * v

    exact = (
        90 * integrate.dblquad(lambda v, u: gap(v, u) ** 2, 0, 1, 0, 1, epsabs=1e-7)[0]
    )
    assert similarity("hoeffding", table) == pytest.approx(exact, abs=1e-3)
    assert similarity("schweizer_wolff", table) == pytest.approx(0.5, abs=2e-3)
    assert similarity("spearman", table) < 0.01
    assert similarity("auto", table) > 0.6


def test_hoeffding_matches_the_double_sum():
    U = stats.rankdata(X[:, [0, 1]], axis=0) / 701
    assert similarity("hoeffding", U) == pytest.approx(
        plain_delta(U) * 90 / (130 / 90), abs=3e-3
    )


@pytest.mark.parametrize(
    "settings",
    [{"measure": m} for m in MEASURES] + [{"linkage": "joint"}, {"linkage": "delta"}],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:Found few distinct values")
def test_ties_are_no_dependence(settings):
    a, b = np.random.default_rng(0).random((2, 3000)) < 0.2
    matrix = CopulaAgglomeration(**settings).fit(np.column_stack([a, b, a])).similarity_
    assert matrix[0, 1] < 0.06 * matrix[0, 2]
    assert "linkage" in settings or matrix[0, 2] == pytest.approx(1)


@pytest.mark.parametrize("linkage", LINKAGES)
def test_every_linkage_gives_a_tree_that_scipy_draws(linkage):
    model = CopulaAgglomeration(3, linkage=linkage).fit(X)
    assert_array_equal(model.labels_, GROUPS)
    assert hierarchy.is_valid_linkage(model.linkage_matrix_)
    assert sorted(
        hierarchy.dendrogram(model.linkage_matrix_, no_plot=True)["leaves"]
    ) == list(range(7))
    threshold = (model.distances_[:4].max() + model.distances_[4]) / 2
    by_height = CopulaAgglomeration(
        None, linkage=linkage, distance_threshold=threshold
    ).fit(X)
    assert_array_equal(by_height.labels_, GROUPS)
    assert_array_equal(
        CopulaAgglomeration("auto", linkage=linkage).fit(X).labels_, GROUPS
    )


@pytest.mark.parametrize("linkage", SCIPY_LINKAGES)
def test_scipys_linkages_with_a_callable(linkage):
    model = CopulaAgglomeration(
        measure=lambda x, y: np.corrcoef(x, y)[0, 1], linkage=linkage
    ).fit(X)
    expected = hierarchy.linkage(
        squareform(1 - abs(np.corrcoef(X.T)), checks=False), linkage
    )
    assert_allclose(model.linkage_matrix_, expected, atol=1e-11)


@pytest.mark.parametrize(
    "settings",
    [{"measure": m} for m in MEASURES] + [{"linkage": "delta"}, {"linkage": "joint"}],
    ids=repr,
)
def test_only_ranks_matter_and_weights_repeat_rows(settings):
    table, weights = X[:200].round(2), np.resize([2, 1, 0, 1], 200)
    weighted = CopulaAgglomeration(**settings).fit(table, sample_weight=weights)
    repeated = CopulaAgglomeration(**settings).fit(
        1e9 * np.exp(table.repeat(weights, axis=0)) + 1e6
    )
    assert_allclose(weighted.similarity_, repeated.similarity_, atol=1e-7)


def linked_groups(sizes, rng, common=0.0):
    links = [np.positive, np.square, np.abs, lambda z: np.sin(2 * z), np.negative]
    factors = rng.normal(size=(len(sizes), 500)) + common * rng.normal(size=500)
    columns = [
        links[j % 5](z / z.std())
        for z, size in zip(factors, sizes, strict=True)
        for j in range(size)
    ]
    table = np.array(columns).T + 0.2 * rng.normal(size=(500, sum(sizes)))
    return table, np.arange(len(sizes)).repeat(sizes)


@pytest.mark.parametrize(
    ("sizes", "common"), [([4] * 6, 0), ([1, 2, 10, 1, 5, 5], 0), ([5] * 4, 0.8)]
)
def test_defaults_find_groups_that_are_not_monotone(sizes, common):
    table, groups = linked_groups(sizes, np.random.default_rng(0), common)
    for n_clusters in (len(sizes), "auto"):
        assert_array_equal(CopulaAgglomeration(n_clusters).fit(table).labels_, groups)


def test_a_large_group_is_not_split_to_even_out_the_sizes():
    table, groups = linked_groups([1, 2, 15, 1, 5], np.random.default_rng(0))
    assert_array_equal(CopulaAgglomeration(5).fit(table).labels_, groups)


def test_automatic_count_without_groups():
    noise = np.random.default_rng(0).normal(size=(500, 9))
    assert CopulaAgglomeration("auto").fit(noise).n_clusters_ == 9
    assert CopulaAgglomeration("auto").fit(noise[:, 1:] + noise[:, :1]).n_clusters_ == 1


@pytest.mark.parametrize("sizes", [[9, 14, 8, 16, 11], [8] * 40])
def test_automatic_count_under_a_strong_common_factor(sizes):
    # The sizes are comparable, since modularity merges groups far smaller than the rest.
    rng, groups = np.random.default_rng(0), np.arange(len(sizes)).repeat(sizes)
    table = rng.uniform(0.7, 1.3, len(groups)) * rng.normal(size=(1000, 1))
    table += rng.normal(size=table.shape)
    assert CopulaAgglomeration("auto").fit(table).n_clusters_ == 1
    table += 0.7 * rng.normal(size=(1000, len(sizes)))[:, groups]
    assert_array_equal(CopulaAgglomeration("auto").fit(table).labels_, groups)


def test_many_rows_do_not_split_one_factor():
    rng = np.random.default_rng(0)
    table = np.linspace(0.3, 3, 30) * rng.normal(size=(20_000, 1))
    table += rng.normal(size=table.shape)
    assert CopulaAgglomeration("auto").fit(table).n_clusters_ == 1


@pytest.mark.parametrize(("name", "least"), [("sp500", 0.5), ("bfi", 1.0)])
def test_automatic_count_on_real_tables(real_data, name, least):
    if name == "sp500":
        table = np.log(real_data("dependence/sp500_prices")).diff().dropna()
    else:
        table = real_data("dependence/bfi")
    groups = real_data(f"dependence/{name}_groups").iloc[:, 1]
    labels = CopulaAgglomeration("auto").fit(table).labels_
    assert adjusted_rand_score(groups, labels) >= least


def test_joint_linkage_finds_sums_modulo_one():
    a, b, c, d, e, f = np.random.default_rng(0).random((6, 600))
    table = np.column_stack([a, c, e, b, d, e + f, (a + b) % 1, (c + d) % 1])
    expected = [0, 1, 2, 0, 1, 2, 0, 1]
    assert_array_equal(
        CopulaAgglomeration(3, linkage="joint").fit(table).labels_, expected
    )
    assert (
        adjusted_rand_score(expected, CopulaAgglomeration(3).fit(table).labels_) < 0.7
    )


def test_pooling():
    table = pd.DataFrame(X, columns=list("abcdefg"))
    scores = stats.norm.ppf(stats.rankdata(X, axis=0) / 701)
    medoid, mean, first = (
        CopulaAgglomeration(3, pooling=name).set_output(transform="pandas").fit(table)
        for name in ("medoid", "mean", "pca")
    )
    central = "abc"[medoid.similarity_[:3, :3].sum(axis=0).argmax()]
    pd.testing.assert_frame_equal(medoid.transform(table), table[[central, "d", "f"]])
    assert_allclose(
        mean.transform(table)["copulaagglomeration2"], (scores[:, 5] - scores[:, 6]) / 2
    )
    component = PCA(1).fit_transform(scores[:, :3]).ravel()
    assert_allclose(first.transform(table).iloc[:, 0], component, atol=1e-10)
    assert_allclose(first.transform(table[:2]), first.transform(table)[:2])


@pytest.mark.parametrize("linkage", ["auto", "ward", "delta", "joint"])
@pytest.mark.parametrize("pooling", ["medoid", "mean"])
def test_constant_columns_use_up_no_cluster(linkage, pooling):
    table, model = (
        np.insert(X, [0, 4], 7.0, axis=1),
        CopulaAgglomeration(3, linkage=linkage, pooling=pooling),
    )
    expected = model.fit_transform(X)
    with pytest.warns(UserWarning, match="column 0, column 5"):
        assert_allclose(model.fit_transform(table), expected)
    assert_array_equal(np.delete(model.labels_, [0, 5]), GROUPS)
    assert hierarchy.is_valid_linkage(model.linkage_matrix_)


@pytest.mark.parametrize(
    ("name", "file", "least"),
    [
        ("sp500", "sp500_prices", 0.55),
        ("bfi", "bfi", 0.8),
        ("holzinger", "holzinger", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:Found few distinct values")
def test_real_groups(real_data, name, file, least):
    table, groups = (
        real_data(f"dependence/{file}"),
        real_data(f"dependence/{name}_groups").iloc[:, 1],
    )
    table = np.log(table).diff().dropna() if name == "sp500" else table
    assert (
        adjusted_rand_score(
            groups, CopulaAgglomeration(groups.nunique()).fit(table).labels_
        )
        >= least
    )


@pytest.mark.parametrize("n_columns", [2, 3, 5, 10])
def test_default_heights_tell_noise_from_copies(n_columns):
    noise = np.random.default_rng(0).normal(size=(500, n_columns + 1))
    model = CopulaAgglomeration(None, distance_threshold=0.5)
    assert model.fit(noise[:, 1:]).n_clusters_ == n_columns
    assert model.fit(noise[:, 1:] + 10 * noise[:, :1]).n_clusters_ == 1
