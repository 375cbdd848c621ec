"""Premiums and life contingencies against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import skcopula as sk
from skcopula import actuarial

FEW = {"n_samples": 2**14, "random_state": 0}
LOSS, EXPENSE = stats.lomax(1.3, scale=10), stats.gamma(2, scale=1.5)
GOMPERTZ = [stats.gompertz(np.exp(-mode / 10), scale=10) for mode in (86, 92)]
COUPLE = sk.JointDistribution(sk.GumbelCopula(2), GOMPERTZ)


def assert_within_error(result, exact):
    assert abs(result - exact) <= 3 * result.standard_error + 1e-9 < 0.01 * exact


@pytest.mark.parametrize("limit", [100, np.inf])
def test_excess_of_loss_with_independent_expenses(limit):
    model = sk.JointDistribution(sk.IndependenceCopula(), [LOSS, EXPENSE])
    layer = integrate.quad(LOSS.sf, 20, limit)[0]
    share = integrate.quad(lambda x: 20 / x**2 * LOSS.sf(x), 20, limit)[0]
    assert_within_error(
        actuarial.excess_of_loss_premium(model, 20, limit, **FEW), layer + 3 * share
    )


def test_dependence_moves_a_stop_loss_but_not_a_quota_share():
    margins = stats.expon()
    apart, together = (
        sk.JointDistribution(c, margins)
        for c in (sk.IndependenceCopula(), sk.ComonotoneCopula())
    )
    assert_within_error(actuarial.stop_loss_premium(apart, 3, **FEW), 5 * np.exp(-3))
    assert_within_error(
        actuarial.stop_loss_premium(together, 3, 8, **FEW),
        2 * (np.exp(-1.5) - np.exp(-4)),
    )
    for model in (apart, together):
        assert_within_error(actuarial.quota_share_premium(model, 0.3, **FEW), 0.6)


def test_two_lives_follow_their_formulas():
    def joint(x, y):
        return sk.GumbelCopula(2, rotation=180).cdf(
            [GOMPERTZ[0].sf(x), GOMPERTZ[1].sf(y)]
        )

    now = joint(65, 62)
    assert actuarial.survival_probability(COUPLE, [65, 62], 20) == pytest.approx(
        joint(85, 82) / now
    )
    last = (joint(65, 82) + joint(85, 62) - joint(85, 82)) / now
    assert actuarial.survival_probability(
        COUPLE, [65, 62], 20, status="last"
    ) == pytest.approx(last)


@pytest.mark.parametrize("status", ["joint", "last"])
def test_frechet_bounds(status):
    low, independent, value, high = (
        actuarial.annuity(COUPLE, [65, 62], 0.04, status=status, dependence=dependence)
        for dependence in ("countermonotone", "independent", "model", "comonotone")
    )
    assert np.all(
        np.diff([low, independent, value, high]) * (1 if status == "joint" else -1) > 0
    )
    apart = sk.JointDistribution(sk.IndependenceCopula(), GOMPERTZ)
    same = [
        actuarial.annuity(apart, [65, 62], 0.04, status=status, dependence=d)
        for d in ("model", "independent")
    ]
    assert same[0] == pytest.approx(same[1])


def test_constant_hazards():
    model = sk.JointDistribution(
        sk.IndependenceCopula(), [stats.expon(scale=s) for s in (20, 50, 25)]
    )

    def due(hazard, frequency=1):
        return 1 / frequency / -np.expm1(-(hazard + np.log(1.05)) / frequency)

    ages = [30, 40, 50]
    assert actuarial.annuity(model, ages, 0.05) == pytest.approx(due(0.11))
    assert actuarial.annuity(model, ages, 0.05, frequency=12) == pytest.approx(
        due(0.11, 12)
    )
    assert actuarial.annuity(model, ages, 0.05, term=10) == pytest.approx(
        due(0.11) * (1 - np.exp(-1.1) / 1.05**10)
    )
    last = sum(map(due, [0.05, 0.02, 0.04, 0.11])) - sum(map(due, [0.07, 0.09, 0.06]))
    assert actuarial.annuity(model, ages, 0.05, status="last") == pytest.approx(last)
    assert actuarial.insurance(model, ages, 0.05, status="last") == pytest.approx(
        1 - 0.05 / 1.05 * last
    )
    assert actuarial.insurance(COUPLE, [65, 62], 0.0) == pytest.approx(1)


def test_shared_gamma_frailty():
    lives = actuarial.frailty_lifetimes(stats.gamma(2, scale=0.5), GOMPERTZ)
    ages = np.array([[60.0, 70], [95, 88], [0, 110]])
    hazards = -np.column_stack(
        [m.logsf(x) for m, x in zip(GOMPERTZ, ages.T, strict=True)]
    )
    assert_allclose(lives.sf(ages), (1 + hazards.sum(axis=1) / 2) ** -2, rtol=1e-7)
    draws = lives.sample(2**10, 0, qmc=True)
    assert_allclose(
        (draws[:, None] > ages).all(axis=2).mean(axis=0), lives.sf(ages), atol=0.005
    )
    rates = (
        GOMPERTZ[0].pdf(95)
        / GOMPERTZ[0].sf(95)
        * GOMPERTZ[1].pdf(88)
        / GOMPERTZ[1].sf(88)
    )
    assert lives.pdf(ages[1]) == pytest.approx(
        1.5 * rates * (1 + hazards[1].sum() / 2) ** -4
    )
    assert 10 < actuarial.annuity(lives, [65, 62], 0.04) < 14


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: actuarial.excess_of_loss_premium(COUPLE, 50, 20),
            "the retention or more",
        ),
        (lambda: actuarial.quota_share_premium(COUPLE, 30), "share"),
        (
            lambda: actuarial.stop_loss_premium(
                sk.JointDistribution(sk.FrankCopula(2), stats.lomax(0.9)), 1
            ),
            "no finite mean",
        ),
        (lambda: actuarial.annuity(COUPLE, [65], 0.04), "each of the 2 lives"),
        (lambda: actuarial.annuity(COUPLE, [65, 200], 0.04), "never all reach"),
        (lambda: actuarial.annuity(COUPLE, [65, 62], 0.04, term=2.5), "whole number"),
        (
            lambda: actuarial.annuity(
                sk.JointDistribution(sk.FrankCopula(2), stats.lomax(1)), [1, 1], 0.0
            ),
            "Give a term",
        ),
        (
            lambda: actuarial.annuity(sk.FrankCopula(2), [65, 62], 0.04),
            "JointDistribution",
        ),
        (
            lambda: actuarial.frailty_lifetimes(stats.expon(), ["gompertz"] * 2),
            "frozen",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("limit", [20, np.inf])
def test_a_layer_that_draws_do_not_reach_is_refused(limit):
    claims = sk.JointDistribution(sk.IndependenceCopula(), stats.expon())
    for premium in (actuarial.stop_loss_premium, actuarial.excess_of_loss_premium):
        with pytest.raises(
            ValueError, match=r"Only \d of the draws exceed retention=15"
        ):
            premium(claims, 15, limit, random_state=0)


def test_ages_follow_their_labels():
    deaths = np.random.default_rng(0).normal([75, 85], 8, size=(200, 2))
    model = sk.JointDistribution(margins="norm").fit(
        pd.DataFrame(deaths, columns=["m", "f"])
    )
    expected = actuarial.annuity(model, [75, 60], 0.03)
    assert actuarial.annuity(model, pd.Series({"f": 60, "m": 75}), 0.03) == expected
    with pytest.raises(ValueError, match="ages must hold"):
        actuarial.annuity(model, {"f": 60}, 0.03)
