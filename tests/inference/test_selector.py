import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

from skcopula import (
    ClaytonCopula,
    CopulaSelector,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependenceCopula,
    StudentCopula,
)

U = GumbelCopula(2, rotation=180).rvs(400, 0)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["aic", "bic", "cv"])
@pytest.mark.parametrize(
    "truth",
    [
        ClaytonCopula(2, rotation=270),
        FrankCopula(-6),
        GumbelCopula(2, rotation=180, dim=3),
        StudentCopula(0.6, 3),
    ],
    ids=repr,
)
def test_finds_the_family_and_rotation(truth, criterion):
    # Clayton leads the opposite Joe by 0.001 nats a row: three errors at 20,000 rows.
    X = np.exp(5 * truth.rvs(20_000 if type(truth) is ClaytonCopula else 1000, 0))
    best = CopulaSelector(criterion=criterion).fit(X).best_estimator_
    assert (type(best), best.rotation) == (type(truth), truth.rotation)


def test_independence_wins_on_noise():
    fitted = CopulaSelector().fit(np.random.default_rng(0).normal(size=(500, 2)))
    assert isinstance(fitted.best_estimator_, IndependenceCopula)


def test_table_agrees_with_separate_fits():
    candidates = [
        family(margins="uniform")
        for family in (ClaytonCopula, GaussianCopula, StudentCopula)
    ]
    selector = CopulaSelector(candidates, criterion="cv", cv=KFold(4)).fit(U)
    table = pd.DataFrame(selector.results_)
    assert not hasattr(candidates[0], "theta_")
    assert_allclose(
        table["cv"], [cross_val_score(c, U, cv=4).mean() for c in candidates], rtol=1e-6
    )
    assert_allclose(table["aic"], [clone(c).fit(U).aic(U) for c in candidates])
    assert_allclose(table["bic"], [clone(c).fit(U).bic(U) for c in candidates])
    assert (
        table["rank"][selector.best_index_] == 1 == table["rank"][table["cv"].idxmax()]
    )
    assert table["params"][0] == {
        "theta": pytest.approx(clone(candidates[0]).fit(U).theta_)
    }
    assert len(repr(selector.results_).splitlines()) == 4


@pytest.mark.parametrize("criterion", ["aic", "bic", "cv"])
def test_another_candidate_never_makes_the_best_worse(criterion):
    candidates = [
        FrankCopula(),
        GumbelCopula(rotation=90),
        StudentCopula(),
        ClaytonCopula(),
        GumbelCopula(rotation=180),
    ]
    fits = [
        CopulaSelector(candidates[:k], criterion=criterion).fit(U) for k in range(1, 6)
    ]
    best = np.array([fit.results_[criterion][fit.best_index_] for fit in fits])
    assert (np.diff(-best if criterion == "cv" else best) <= 0).all()
    assert "rotation" in fits[-1].results_["warning"][1]


@pytest.mark.slow
def test_acts_as_its_winner_for_any_number_of_jobs():
    X = 100 * U
    selector = CopulaSelector(n_jobs=2).fit(X)
    alone = GumbelCopula(rotation=180).fit(X)
    for model in (selector, selector.best_estimator_):
        assert_allclose(model.score_samples(X), alone.score_samples(X))
        assert_allclose(model.sample(5, 0), alone.sample(5, 0))
        assert_allclose(model.cdf(U), alone.cdf(U))
    assert_array_equal(
        selector.results_["rank"], CopulaSelector().fit(X).results_["rank"]
    )
