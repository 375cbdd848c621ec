"""Draws given rows of exact, interval and missing cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcopula import (
    ClaytonCopula,
    ComonotoneCopula,
    ConvexCopula,
    CopulaMarkovChain,
    EmpiricalCopula,
    GaussianCopula,
    GumbelCopula,
    JointDistribution,
    StudentCopula,
)
from skcopula._data import read_new_rows
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.rejection import draw_by_rejection

pd = pytest.importorskip("pandas")
NORMAL = JointDistribution(GaussianCopula(0.6, dim=3), [stats.norm()] * 3)


def assert_alike(draws, reference):
    for x, y in zip(np.transpose(draws), np.transpose(reference), strict=True):
        assert stats.ks_2samp(x, y).pvalue > 1e-3


@pytest.fixture(scope="module")
def table():
    z = NORMAL.sample(1500, 0)
    noise = np.random.default_rng(1).normal(size=1500)
    sizes = ["small", "medium", "large"]
    return pd.DataFrame(
        {
            "income": np.rint(500 + 100 * z[:, 0]).astype(int),
            "claim": np.where(z[:, 1] < 0, 0.0, np.expm1(z[:, 1])),
            "size": pd.Categorical.from_codes(
                np.digitize(z[:, 2], [-0.5, 0.5]), sizes, ordered=True
            ),
            "colour": np.array(["red", "green", "blue"])[
                np.digitize(z[:, 0] + noise, [-1, 1])
            ],
        }
    )


@pytest.fixture(scope="module")
def model(table):
    return JointDistribution().fit(table)


@pytest.mark.parametrize(("low", "high"), [(1, 2), (-np.inf, -1), (9, np.inf)])
def test_a_normal_range_has_the_truncated_moments(low, high):
    X = NORMAL.sample(2**13, 0, within={0: (low, high)}, qmc=True)
    cut = stats.truncnorm(low, high)
    assert low <= X[:, 0].min()
    assert X[:, 0].max() <= high
    assert_allclose(X.mean(axis=0), cut.mean() * np.array([1, 0.6, 0.6]), atol=2e-3)
    assert_allclose(X[:, 1].var(), 0.64 + 0.36 * cut.var(), atol=5e-3)


def test_a_value_and_a_range_together():
    X = NORMAL.sample(2**13, 0, given={2: 1.0}, within={0: (None, -1)}, qmc=True)
    first = stats.truncnorm(-np.inf, -2, 0.6, 0.8).mean()
    assert_allclose(X.mean(axis=0), [first, 0.375 * (first + 1), 1], atol=2e-3)


@pytest.mark.parametrize(
    "copula",
    [
        GumbelCopula(2, rotation=90),
        ClaytonCopula(2, dim=3),
        StudentCopula(0.5, df=4, dim=3),
        # These two draw by rejection.
        ConvexCopula([ComonotoneCopula(dim=3), ClaytonCopula(1, dim=3)], [0.3, 0.7]),
        EmpiricalCopula().fit(NORMAL.sample(2000, 0)),
    ],
    ids=repr,
)
def test_ranges_select_from_plain_draws(copula):
    plain = copula.sample(50_000, 0)
    kept = (plain[:, 0] >= 0.2) & (plain[:, 0] <= 0.7) & (plain[:, 1] >= 0.5)
    draws = copula.sample(3000, 1, within={0: (0.2, 0.7), 1: (0.5, None)})
    assert_alike(draws, plain[kept])


def test_ranges_of_a_mixed_table_include_both_ends(model):
    plain = model.sample(100_000, 0).query(
        "450 <= income <= 550 and claim <= 1 and size >= 'medium' and colour == 'blue'"
    )
    within = {"income": (450, 550), "claim": (0, 1), "size": ("medium", None)}
    draws = model.sample(3000, 1, given={"colour": "blue"}, within=within)
    assert set(draws["size"]) == {"medium", "large"}
    assert (draws["income"].min(), draws["income"].max()) == (450, 550)
    assert draws["claim"].min() == 0
    assert set(draws["colour"]) == {"blue"}
    assert_alike(
        *(x.assign(size=x["size"].cat.codes).to_numpy()[:, :3] for x in (draws, plain))
    )


def test_the_ends_of_a_range_of_whole_numbers_get_their_full_share(model):
    draws = model.sample(2**12, 0, within={"income": (498.2, 501)}, qmc=True)
    shares = draws["income"].value_counts(normalize=True).sort_index()
    assert shares.index.tolist() == [499, 500, 501]
    assert_allclose(shares, 1 / 3, atol=0.01)


def test_a_range_of_counts():
    counts = JointDistribution(ClaytonCopula(2), [stats.poisson(3), stats.norm()])
    x = counts.sample(2**12, 0, within={0: (2, 4)}, qmc=True)[:, 0]
    masses = stats.poisson(3).pmf([2, 3, 4])
    assert_allclose(
        np.bincount(x.astype(int)) / len(x), [0, 0, *masses / masses.sum()], atol=1e-3
    )


def test_each_row_may_have_its_own_range():
    low = np.linspace(-3, 3, 50)
    x = NORMAL.sample(50, 0, within={1: (low, low + 0.1)})[:, 1]
    assert np.all((low <= x) & (x <= low + 0.1))


def test_one_column_and_no_rows():
    one = JointDistribution(margins=[stats.expon()])
    assert_allclose(
        one.sample(2**12, 0, within={0: (5, None)}, qmc=True).mean(), 6, 1e-3
    )
    assert NORMAL.sample(0, within={0: (0, 1)}).shape == (0, 3)


def test_an_unlimited_range_changes_no_draw():
    draws = NORMAL.sample(9, 0, within={0: (None, np.inf)})
    assert_array_equal(draws, NORMAL.sample(9, 0))


def test_each_row_may_have_its_own_pattern(model, table):
    rows = table.iloc[np.tile([0, 1, 2], 2000)].reset_index(drop=True)
    rows.loc[0::3, ["income", "size"]] = np.nan
    rows.loc[1::3, ["claim", "colour"]] = np.nan
    cells = read_new_rows(model, rows, missing=True).cells
    draws = model._table().draw(cells, np.random.default_rng(0), False)
    exact = cells.exact_cells
    assert_array_equal(draws[exact], cells.lower[exact])
    for k in (0, 1):
        own = Intervals(cells.lower[k : k + 1], cells.upper[k : k + 1]).broadcast(2000)
        alone = model._table().draw(own, np.random.default_rng(1), False)
        assert_alike(draws[k::3], alone)


@pytest.mark.parametrize("log_constant", [0.0, -40.0])
def test_rejection_needs_only_the_ratios_of_tiny_probabilities(log_constant):
    rng = np.random.default_rng(0)

    def propose(rows):
        x = rng.normal(size=(len(rows), 1))
        return x, log_constant - (x[:, 0] - 1) ** 2 / 2

    draws = draw_by_rejection(propose, (4000, 1), rng, "")
    assert stats.kstest(draws[:, 0], stats.norm(0.5, 0.5**0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"within": [0, 1]}, "within must be a dict"),
        ({"within": {"claim": 1.0}}, "must be a pair"),
        ({"within": {"claim": (0, 1, 2)}}, "must be a pair"),
        ({"within": {"claim": (np.nan, 1)}}, "must be a number"),
        ({"within": {"claim": (2, 1)}}, "is empty"),
        ({"within": {"size": ("large", "small")}}, "is empty"),
        ({"within": {"size": ("tiny", None)}}, "tiny"),
        ({"within": {"income": (500.2, 500.8)}}, "holds whole numbers"),
        ({"within": {"claim": (-2, -1)}}, "'claim' has no probability"),
        ({"within": {"claim": (1.5, 1.5)}}, "use given for a single value"),
        ({"within": {"colour": ("blue", "red")}}, "have no order"),
        ({"within": {"age": (0, 1)}}, "not a column"),
        ({"within": {1: (0, 1)}, "given": {"claim": 0}}, "Both given and within"),
    ],
)
def test_bad_ranges_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.sample(5, **arguments)


@pytest.mark.parametrize(
    ("dim", "message"), [(2, "probability zero"), (3, "rejection")]
)
def test_ranges_that_exclude_each_other_are_refused(dim, message):
    with pytest.raises(ValueError, match=message):
        ComonotoneCopula(dim=dim).sample(5, 0, within={0: (0, 0.2), 1: (0.8, 1)})


def test_a_chain_draws_a_frame():
    chain = CopulaMarkovChain().fit(pd.DataFrame({"flow": NORMAL.sample(99, 0)[:, 0]}))
    frame = chain.sample(5, 0, as_frame=True)
    assert_array_equal(frame["flow"], chain.sample(5, 0))
    paths = chain.sample(5, 0, start=[0.0, 0.5], as_frame=True)
    assert list(paths) == [0, 1]
    assert_array_equal(paths, chain.sample(5, 0, start=[0.0, 0.5]))
    with pytest.raises(ValueError, match="knows of none"):
        CopulaMarkovChain(GaussianCopula(0.5), stats.norm()).sample(5, as_frame=True)
