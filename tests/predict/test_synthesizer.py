"""Synthetic rows have the table's form and distribution, and meet their conditions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import skcopula as sk
from tests.predict.tables import CORR, NORMAL, conditional_normal, customers, with_gaps
from tests.storage.models import reloaded, stored
from tests.storage.test_without_rows import numbers_in

TABLE = with_gaps(customers(400), 0.1)
NUMBERS = ["size", "price", "debt", "visits"]


@pytest.fixture(scope="module")
def synthesizer():
    return sk.CopulaSynthesizer(random_state=0).fit(TABLE)


def assert_has_the_form(rows):
    assert rows.dtypes.equals(TABLE.dtypes)
    assert rows["size"].equals(rows["size"].round(2))
    assert not (rows["price"].dropna() % 50).any()
    assert set(rows["town"].dropna()) == set(TABLE["town"].dropna())
    assert_allclose(rows.isna().mean(), TABLE.isna().mean(), atol=0.025)


@pytest.mark.parametrize(
    "model", [None, sk.JointDistribution(), sk.CopulaMixture([3, 4], init="kmeans")]
)
def test_rows_look_like_the_table(model):
    rows = sk.CopulaSynthesizer(model, random_state=0).fit(TABLE).sample(2000)
    assert_has_the_form(rows)
    for name in NUMBERS:
        own, real = (x[name].dropna().to_numpy(float) for x in (rows, TABLE))
        assert real.min() <= own.min() < own.max() <= real.max()
        assert stats.ks_2samp(own, real, method="asymp").statistic < 0.03
    own, real = (x[NUMBERS].corr("spearman") for x in (rows, TABLE))
    assert_allclose(own, real, atol=0.1)
    own, real = (x.groupby("town")["size"].mean() for x in (rows, TABLE))
    assert_allclose(own, real, atol=0.4)


def test_unique_values_are_not_copied(synthesizer):
    debts = synthesizer.sample(1000)["debt"]
    assert not debts[debts > 0].isin(TABLE["debt"]).any()


def test_single_draws_keep_the_dependence():
    synthesizer = sk.CopulaSynthesizer(random_state=0).fit(NORMAL.sample(100, 0)[:, :2])
    rng = np.random.default_rng(0)
    rows = np.vstack([synthesizer.sample(1, rng) for _ in range(100)])
    assert np.corrcoef(rows.T)[0, 1] == pytest.approx(0.8, abs=0.12)


def test_cells_that_are_missing_together_stay_so():
    X = NORMAL.sample(200, 0)
    X[X[:, 0] > 0.5, 1:] = np.nan
    gaps = np.isnan(rows := sk.CopulaSynthesizer(random_state=0).fit(X).sample(1000))
    assert (gaps[:, 1] == gaps[:, 2]).all()
    assert np.mean(gaps[:, 1] == (rows[:, 0] > 0.5)) > 0.95


def test_named_margins_give_the_models_conditional_distribution():
    unlimited = dict.fromkeys(range(3), (None, None))
    synthesizer = sk.CopulaSynthesizer(NORMAL, bounds=unlimited).fit(
        NORMAL.sample(30, 0)
    )
    rows = synthesizer.sample(3000, 0, given={1: 2.0})
    law = conditional_normal(CORR, np.array([np.nan, 2, np.nan]), 0)
    assert stats.kstest(rows[:, 0], law.cdf).pvalue > 0.01


def test_conditions_are_met_and_move_the_other_columns(synthesizer):
    rows = synthesizer.sample(
        300, given={"town": "Cork"}, within={"price": (4010, 6000)}
    )
    assert (rows["town"] == "Cork").all()
    assert rows["price"].between(4050, 6000).all()
    real = TABLE[(TABLE["town"] == "Cork") & TABLE["price"].between(4010, 6000)]
    assert rows["size"].mean() == pytest.approx(real["size"].mean(), abs=0.3)
    sizes = np.linspace(9, 17, 100)
    rows = synthesizer.sample(100, given={"size": sizes})
    assert (rows["size"] == sizes).all()
    assert rows["size"].corr(rows["price"]) > 0.85


def test_bounds_narrow_or_widen_the_range():
    X = pd.DataFrame(NORMAL.sample(60, 0), columns=list("abc"))
    bounds = {"a": (0, None), "b": (-9, 9)}
    rows = sk.CopulaSynthesizer(bounds=bounds, random_state=0).fit(X).sample(5000)
    assert rows["a"].min() >= 0
    assert X["b"].max() < rows["b"].max() <= 9
    assert rows["b"].mean() > X["b"].mean() + 0.3
    assert rows["c"].between(X["c"].min(), X["c"].max()).all()


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_frame_of_numbers_comes_back_as_one(library):
    build = getattr(
        pytest.importorskip(library), "table" if library == "pyarrow" else "DataFrame"
    )
    x = NORMAL.sample(60, 0)
    frame = build(
        {"a": x[:, 0].round(1).astype("float32"), "n": (9 * x[:, 1]).astype(int)}
    )
    synthesizer = sk.CopulaSynthesizer(random_state=0).fit(frame)
    rows = synthesizer.sample(50)
    assert type(rows) is type(frame)
    a, n = np.asarray(rows["a"]), np.asarray(rows["n"])
    assert (a.dtype, n.dtype) == (np.float32, int)
    assert_allclose(a, a.round(1), atol=1e-6)
    assert synthesizer.sample(0, as_frame=False).shape == (0, 2)


def test_a_file_without_rows_holds_none_and_still_draws(synthesizer, tmp_path):
    path = tmp_path / "synthesizer.json"
    assert_frame_equal(reloaded(synthesizer, path).sample(50), synthesizer.sample(50))
    numbers = numbers_in(stored(synthesizer, path, training_data=False))
    assert not np.isin(TABLE["debt"][TABLE["debt"] > 0], numbers).any()
    rows = sk.load(path).sample(2000)
    assert_has_the_form(rows)
    assert_allclose(
        rows[NUMBERS].mean().astype(float),
        TABLE[NUMBERS].mean().astype(float),
        rtol=0.08,
    )


def test_errors_name_their_cause(synthesizer):
    for bounds, message in [
        ({"age": (0, 1)}, "bounds has the key 'age'"),
        ({"size": (2, 1)}, r"bounds\['size'\] is empty"),
        ({"town": ("Ayr", "Bath")}, "no order"),
        ({"size": (100, None)}, "No value of column 'size'"),
        ([0, 1], "bounds must be a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            sk.CopulaSynthesizer(bounds=bounds).fit(TABLE)
    with pytest.raises(ValueError, match="outside that of the training rows"):
        synthesizer.sample(within={"size": (19.5, None)})
    with pytest.raises(
        ValueError, match=r"no value of column 'price'.*multiples of 50"
    ):
        synthesizer.sample(within={"price": (1010, 1040)})
