"""Filled and drawn values respect their column's sign, grid, ceiling and tail."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import skcopula
from skcopula import (
    CopulaImputer,
    CopulaMixture,
    CopulaOutlierDetector,
    CopulaSynthesizer,
)


def hidden(table):
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.2)


@pytest.fixture(scope="module")
def made():
    """Return the values that each method makes for a table of marks, days and prices."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(400, 3)) + rng.normal(size=(400, 1))
    table = pd.DataFrame(
        {
            "mark": np.minimum(np.rint(80 + 12 * z[:, 0]), 100),
            "price": np.rint(900 * np.exp(z[:, 1] / 2)) * 0.01,
            "day": rng.integers(1, 32, 400),
            "year": 1952 + 5 * np.rint(20 + 4 * z[:, 2]),
        }
    )
    gaps, mixture = hidden(table), CopulaMixture(2, random_state=0).fit(table)
    imputer = CopulaImputer(CopulaMixture(2), random_state=0).fit(gaps)
    return {
        "filled": imputer.set_output(transform="pandas").transform(gaps),
        "imputations": pd.concat(imputer.sample_imputations(gaps, 10)),
        "intervals": pd.concat(imputer.predict_interval(gaps, 0.999)),
        "mixture": mixture.sample(3000, 0, as_frame=True)[0],
        "synthetic": CopulaSynthesizer(random_state=0).fit(table).sample(1000),
    }


@pytest.mark.parametrize(
    "method", ["filled", "imputations", "intervals", "mixture", "synthetic"]
)
def test_values_keep_their_ceiling_sign_and_grid(made, method):
    rows = made[method]
    assert rows["mark"].max() == 100
    assert rows["day"].between(1, 31).all()
    assert rows["price"].min() >= 0
    assert abs(100 * rows["price"] - np.rint(100 * rows["price"])).max() < 1e-9
    assert (rows["year"] % 5 == 2).all()


def test_a_cell_that_is_censored_beyond_a_ceiling_still_has_a_cluster():
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(1, 32, 400), rng.normal(size=400) + 9 * (np.arange(400) % 2)]
    mixture = CopulaMixture(2, random_state=0).fit(X)
    labels = mixture.predict([[35, 0], [35, 9]], censoring=[[1, 0], [1, 0]])
    assert labels.tolist() == mixture.labels_[:2].tolist()


def test_a_column_that_thins_out_has_no_ceiling():
    X = np.random.default_rng(0).normal(50, 8, size=(150, 2)).round()
    drawn = CopulaMixture(1).fit(X).sample(20_000, 0)[0]
    assert (drawn.max(axis=0) > X.max(axis=0)).all()
    assert (drawn.min(axis=0) < X.min(axis=0)).all()


def test_a_shortened_tail_is_a_distribution_that_leaves_the_fit_alone(tmp_path):
    X = stats.t.rvs(1.5, size=(300, 2), random_state=0)
    skcopula.save(CopulaMixture(1).fit(X), tmp_path / "model.json")
    mixture = skcopula.load(tmp_path / "model.json")
    assert mixture.score(X) == pytest.approx(
        mixture.log_likelihood_trace_[-1], rel=1e-9
    )
    margin, x = mixture.components_[0].margins_[0], X[~mixture.outliers_, 0]
    high, width = X[:, 0].max(), np.ptp(X[:, 0])
    assert 0 < margin.sf(high + width / 2) <= 1.001e-4
    assert margin.cdf(X[:, 0].min() - 5 * width) <= 1.001e-9
    edges = x.max() + np.linspace(0, width, 9)
    areas = [integrate.quad(margin.pdf, *ends)[0] for ends in pairwise(edges)]
    np.testing.assert_allclose(areas, -np.diff(margin.sf(edges)), rtol=1e-4)
    np.testing.assert_allclose(margin.isf(margin.sf(edges)), edges, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "column"), [("concrete", "age"), ("airquality", "Day")]
)
@pytest.mark.slow
def test_imputations_of_real_tables_are_plausible(name, column, real_data):
    table = real_data(f"tables/{name}")
    gaps = hidden(table)
    tables = CopulaImputer(random_state=0).fit(gaps).sample_imputations(gaps, 8)
    drawn = np.concatenate([own[column][gaps[column].isna()] for own in tables])
    assert drawn.max() <= {"age": 550, "Day": 31}[column]
    assert drawn.std() == pytest.approx(
        table[column][gaps[column].isna()].std(), rel=0.2
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_formula_keeps_a_term_that_is_rounding_error(real_data):
    table = real_data("everyday/mlb").sample(100, random_state=0)
    # The same gaps as in the benchmark, whose table has a date too.
    rng = np.random.default_rng(0)
    table["day"] = rng.integers(2000, size=100)
    gaps = table.mask(rng.random(table.shape) < 0.1)
    imputer = CopulaImputer(CopulaMixture(1), random_state=0).fit(gaps)
    assert "OPS = OBP + SLG" in str(imputer.relations_)
    assert imputer.transform(gaps)["games"].max() < 2 * table["games"].max()


def test_imputations_keep_a_linear_regression_on_skewed_columns(tmp_path):
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=(500, 2)))
    X = np.c_[np.where(rng.random(x.shape) < 0.2, np.nan, x), x.sum(axis=1)]
    X[:, 2] += 0.2 * rng.normal(size=500)
    X[x[:, 0].argmax(), 0] = np.nan
    skcopula.save(CopulaImputer(random_state=0).fit(X), tmp_path / "model.json")
    tables = skcopula.load(tmp_path / "model.json").sample_imputations(X, 8)
    errors = np.array([table @ [1, 1, -1] for table in tables])
    assert errors[:, np.isnan(X).any(axis=1)].std() == pytest.approx(0.2, rel=0.2)
    assert np.min(tables, axis=(0, 1))[:2].min() >= 0


def test_bounds_truncate_the_distribution_of_a_missing_cell():
    X = np.random.default_rng(0).normal(size=(2000, 2))
    model = skcopula.JointDistribution(skcopula.IndependenceCopula(), stats.norm())
    imputer = CopulaImputer(model, bounds={1: (0.5, 2)}, random_state=0).fit(X)
    rows, truth = (
        np.tile([[0.0, np.nan], [0.0, -3.0]], (500, 1)),
        stats.truncnorm(0.5, 2),
    )
    assert imputer.transform(rows)[:2, 1] == pytest.approx(
        [truth.median(), -3], abs=1e-3
    )
    ends = [end[0, 1] for end in imputer.predict_interval(rows)]
    assert ends == pytest.approx(truth.interval(0.9), abs=1e-3)
    drawn = imputer.sample_imputations(rows, 1)[0][::2, 1]
    assert stats.kstest(drawn, truth.cdf).pvalue > 0.01
    with pytest.raises(ValueError, match="No value of column 1 lies within its bounds"):
        imputer.set_params(bounds={1: (50, None)}).fit(X)


@pytest.mark.parametrize("shares", [[0.1, 0.1], [0.05], [0.04, 0.3, 0.1]])
def test_a_clean_table_of_categories_has_few_outliers(shares):
    is_rare = np.random.default_rng(0).random((500, len(shares))) < shares
    table = pd.DataFrame(np.where(is_rare, "rare", "common"))
    assert np.mean(CopulaOutlierDetector(random_state=0).fit_predict(table) < 0) <= 0.01


def test_categories_that_never_go_together_are_still_outliers():
    first = np.random.default_rng(0).choice(["a", "b"], 1000)
    table = pd.DataFrame(dict.fromkeys(range(4), first))
    detector = CopulaOutlierDetector(
        CopulaMixture([1, 2]), relations=None, random_state=0
    ).fit(table)
    assert detector.predict(pd.DataFrame([[*"aaaa"], [*"abab"]])).tolist() == [1, -1]


@pytest.mark.parametrize("n_rows", [25, 200])
def test_ratings_are_imputed_without_a_warning(n_rows):
    ratings = np.random.default_rng(0).integers(1, 6, (n_rows, 4))
    filled = CopulaImputer(random_state=0).fit_transform(hidden(pd.DataFrame(ratings)))
    assert np.isin(filled, range(1, 6)).all()
