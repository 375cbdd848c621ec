"""Fits to public data whose results others have published."""

import numpy as np
import pytest
from scipy import stats

from skcopula import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    JointDistribution,
    PseudoObservations,
    StudentCopula,
    inference,
)


def test_frank_on_three_stocks(real_data):
    returns = real_data("dependence/rdj").drop(columns="Date")
    assert FrankCopula().fit(returns).theta_ == pytest.approx(2.866565, abs=1e-5)


@pytest.fixture
def claims(real_data):
    return real_data("dependence/loss_alae")[["loss", "alae"]]


def test_spearman_of_claims(claims):
    assert FrankCopula(method="irho").fit(claims).spearman_rho() == pytest.approx(
        0.451872, abs=5e-7
    )


def test_lomax_margins_then_frank(claims):
    model = JointDistribution(FrankCopula(), "lomax").fit(claims)
    published = [(16228.148, 1.23766), (15133.604, 2.22304)]
    for margin, name, (scale, shape) in zip(
        model.margins_, claims, published, strict=True
    ):
        assert margin.params == pytest.approx(
            {"c": shape, "loc": 0, "scale": scale}, rel=1e-4
        )
        assert (
            margin.logpdf(claims[name]).sum()
            >= stats.lomax.logpdf(claims[name], shape, 0, scale).sum() - 1e-7
        )
    U = np.column_stack(
        [m.cdf(claims[n]) for m, n in zip(model.margins_, claims, strict=True)]
    )
    assert model.copula_.theta_ == pytest.approx(3.114, abs=5e-4)
    assert model.copula_.logpdf(U).sum() == pytest.approx(172.6, abs=0.05)


def test_lognormal_margins_and_gumbel_jointly(claims):
    model = JointDistribution(GumbelCopula(), "lognorm", method="mle").fit(claims)
    assert model.copula_.theta_ == pytest.approx(1.468, abs=0.005)


def test_gaussian_on_two_indices(real_data):
    returns = (
        np.log(real_data("dependence/eustockmarkets")[["DAX", "SMI"]]).diff().tail(100)
    )
    U = PseudoObservations(ties="max").fit_transform(returns)
    copula = GaussianCopula(margins="uniform").fit(U)
    empirical = (U[:, None] >= U).all(axis=2).mean(axis=1)
    assert copula.corr_[0, 1] == pytest.approx(0.83474, abs=1e-5)
    assert ((empirical - copula.cdf(U)) ** 2).sum() == pytest.approx(0.015205, abs=1e-6)


def test_pairs_of_dax_residuals(real_data):
    U = real_data("dependence/daxreturns").rename(
        columns=lambda name: name.split(".")[0]
    )
    gumbel = GumbelCopula(rotation=180, margins="uniform").fit(U[["ALV", "BMW"]])
    assert gumbel.theta_ == pytest.approx(1.61, abs=0.005)
    assert gumbel.score_samples(U[["ALV", "BMW"]]).sum() == pytest.approx(
        241.84, abs=0.005
    )
    first = U[["BAS", "BAYN"]].head(250)
    student = StudentCopula(margins="uniform").fit(first)
    assert student.corr_[0, 1] == pytest.approx(0.648, abs=5e-4)
    assert student.df_ == pytest.approx(2.48, abs=0.005)
    assert student.score_samples(first).sum() == pytest.approx(71.62, abs=0.005)


def test_standard_error_with_margins_taken_as_known(claims):
    margins = JointDistribution(margins="lomax").fit(claims).margins_
    U = np.column_stack(
        [m.cdf(claims[n]) for m, n in zip(margins, claims, strict=True)]
    )
    errors = inference.standard_errors(FrankCopula(margins="uniform").fit(U))
    assert errors["standard_error"] == pytest.approx([0.169], abs=5e-4)


def test_goodness_of_fit_to_three_stocks(real_data):
    returns = real_data("dependence/rdj").drop(columns="Date")
    options = {"method": "multiplier", "random_state": 0}
    assert inference.gof_test(ClaytonCopula(), returns, **options).pvalue < 0.002
    assert inference.gof_test(StudentCopula(df=10), returns, **options).pvalue > 0.05
