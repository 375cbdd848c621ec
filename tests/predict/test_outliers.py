"""Scores and p-values of cells agree with closed forms, and find planted faults."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skcopula as sk
from tests.predict.tables import CORR, NORMAL, conditional_normal, customers, with_gaps

X = NORMAL.sample(200, 0)


@pytest.fixture(scope="module")
def detector():
    return sk.CopulaOutlierDetector(random_state=0).fit(customers())


def test_a_normal_model_gives_normal_scores_and_pvalues():
    detector = sk.CopulaOutlierDetector(NORMAL).fit(X)
    expected = stats.multivariate_normal(cov=CORR).logpdf(X)
    assert_allclose(detector.score_samples(X), expected)
    rows = np.array([[2, -4, 0.5], [np.nan, 1, 1]])
    found = detector.cell_pvalues(rows)
    assert np.isnan(found[1, 0])
    for i, j in np.argwhere(~np.isnan(rows)):
        law, x = conditional_normal(CORR, rows[i], j), rows[i, j]
        assert_allclose(found[i, j], 2 * min(law.cdf(x), law.sf(x)), rtol=1e-8)


def test_pvalues_under_another_copula_follow_its_closed_form():
    model = sk.JointDistribution(sk.ClaytonCopula(2), [stats.uniform()] * 2)
    U = model.sample(40, 0)
    below = U[:, ::-1] ** -3 * ((U**-2).sum(axis=1, keepdims=True) - 1) ** -1.5
    found = sk.CopulaOutlierDetector(model).fit(U).cell_pvalues(U)
    assert_allclose(found, 2 * np.minimum(below, 1 - below), atol=3e-3)


def test_pvalues_of_discrete_cells_include_their_own_probability():
    counts = sk.JointDistribution(
        sk.IndependenceCopula(), [stats.poisson(3), stats.norm()]
    )
    detector = sk.CopulaOutlierDetector(counts).fit(counts.sample(100, 0))
    expected = [2 * stats.poisson(3).pmf(0), 1, 2 * stats.poisson(3).sf(7)]
    assert_allclose(detector.cell_pvalues([[0, 0], [3, 0], [8, 0]])[:, 0], expected)
    towns = np.repeat(["Ayr", "Bath", "Cork"], [70, 20, 10])[:, None]
    detector = sk.CopulaOutlierDetector(sk.CopulaMixture(1)).fit(towns)
    assert_allclose(detector.cell_pvalues(towns[[0, 70, 90]])[:, 0], [1, 0.3, 0.1])


@pytest.mark.slow
def test_clean_rows_pass_and_their_pvalues_are_uniform(detector):
    clean = customers(400, seed=1)
    assert (detector.predict(clean) == -1).mean() < 0.03
    pvalues = detector.cell_pvalues(clean)
    assert stats.kstest(pvalues[:, 0], "uniform").statistic < 0.15
    assert ((pvalues < 0.05).mean(axis=0) < 0.1).all()


@pytest.mark.parametrize(
    ("name", "value"), [("visits", 9), ("town", "Cork"), ("grade", "A")]
)
def test_an_ordinary_value_in_the_wrong_row_is_found(detector, name, value):
    rows = customers(seed=1).nsmallest(30, "size")[10:]
    wrong = rows.assign(**{name: value}).astype(rows.dtypes)
    assert (detector.score_samples(wrong) < detector.score_samples(rows) - 2).all()
    assert (
        rows.columns[detector.cell_pvalues(wrong).argmin(axis=1)] == name
    ).mean() > 0.75


def test_outliers_among_the_training_rows_are_flagged():
    dirty = np.vstack([X, [[2.5, -2.5, 0], [-3, 3, -1], [0, 0, 999]]])
    flags = sk.CopulaOutlierDetector(random_state=0).fit_predict(dirty)
    assert (flags[-3:] == -1).all()
    assert (flags[:-3] == -1).mean() < 0.03


def test_missing_cells_leave_scores_on_one_scale_in_any_units():
    gaps = with_gaps(customers()[["size", "price", "town"]], 0.3)
    detector = sk.CopulaOutlierDetector(
        sk.CopulaMixture(3), column_types={"price": "continuous"}, random_state=0
    )
    scores = detector.fit(gaps).score_samples(gaps)
    assert (
        abs(np.subtract(*(scores[gaps["price"].isna() == k].mean() for k in (0, 1))))
        < 0.5
    )
    assert_allclose(detector.score_samples(gaps[:7]), scores[:7])
    cents = gaps.assign(price=gaps["price"] * 100)
    assert_allclose(
        detector.fit(cents).score_samples(cents), scores - np.log(100), atol=1e-3
    )


def test_a_new_category_or_a_new_value_of_a_constant_is_abnormal(detector):
    row = customers()[:1].assign(town="York")
    with pytest.warns(UserWarning, match="York"):
        assert detector.cell_pvalues(row)[0, 5] == 0
    with pytest.warns(UserWarning, match="constant"):
        detector = sk.CopulaOutlierDetector(sk.CopulaMixture(1)).fit(
            np.c_[X, [1] * 200]
        )
    rows = [[0, 0, 0, 1], [0, 0, 0, 2]]
    assert detector.predict(rows).tolist() == [1, -1]
    assert detector.cell_pvalues(rows)[:, 3].tolist() == [1, 0]


def test_contamination_is_the_share_flagged():
    assert (
        sk.CopulaOutlierDetector(NORMAL, contamination=0.1).fit_predict(X) < 0
    ).sum() == 20
    with pytest.raises(ValueError, match="contamination must be"):
        sk.CopulaOutlierDetector(contamination=0.7).fit(X)
