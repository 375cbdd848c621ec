"""Risk measures given a scenario, against closed forms and direct integration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import skcopula as sk
from skcopula import risk

FEW = {"n_samples": 2**15, "random_state": 0}
CORR = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
SPREADS, EXPOSURES = np.array([0.01, 0.02, 0.015]), np.array([300.0, -100, 200])
NORMAL = sk.JointDistribution(
    sk.GaussianCopula(CORR), [stats.norm(0, s) for s in SPREADS]
)
COVARIANCE = CORR * np.outer(SPREADS, SPREADS)
# The loss is SLOPE·x + N(0, REST²) when the first return is x.
SLOPE = -EXPOSURES @ COVARIANCE[0] / COVARIANCE[0, 0]
REST = np.sqrt(EXPOSURES @ COVARIANCE @ EXPOSURES - SLOPE**2 * COVARIANCE[0, 0])


def assert_within_error(result, expected):
    assert abs(result - expected) < 4 * result.standard_error
    assert result.standard_error < 5e-3 * abs(expected)


def test_normal_returns_given_a_value():
    z, options = stats.norm.ppf(0.99), {"given": {0: -0.03}, **FEW}
    value = risk.value_at_risk(NORMAL, EXPOSURES, **options)
    assert_within_error(value, -0.03 * SLOPE + REST * z)
    assert value.contributions[0] == pytest.approx(9)
    shortfall = risk.expected_shortfall(NORMAL, EXPOSURES, **options)
    assert_within_error(shortfall, -0.03 * SLOPE + REST * stats.norm.pdf(z) / 0.01)


@pytest.mark.parametrize("limit", [-0.03, -0.08])
def test_normal_returns_within_a_range(limit):
    first = stats.truncnorm(-np.inf, limit / 0.01, scale=0.01)

    def chance(loss):
        def term(x):
            return first.pdf(x) * stats.norm.sf(loss, SLOPE * x, REST)

        return integrate.fixed_quad(term, limit - 0.04, limit, n=100)[0]

    options = {"within": {0: (None, limit)}, **FEW}
    expected = optimize.brentq(lambda loss: chance(loss) - 0.01, 0, 50)
    assert_within_error(risk.value_at_risk(NORMAL, EXPOSURES, **options), expected)
    mean = risk.expected_payoff(NORMAL, lambda X: -X @ EXPOSURES, **options)
    assert_within_error(mean, SLOPE * first.mean())


def test_gumbel_costs_given_that_another_is_high():
    def cdf(u, v):
        return np.exp(-np.hypot(np.log(u), np.log(v)))

    def level(v):
        return (v - cdf(0.95, v)) / 0.05 - 0.99

    costs = sk.JointDistribution(sk.GumbelCopula(2), [stats.expon()] * 2)
    within = {0: (stats.expon.ppf(0.95), None)}
    expected = stats.expon.ppf(optimize.brentq(level, 0.5, 1))
    value = risk.value_at_risk(costs, [0, -1], within=within, **FEW)
    assert_within_error(value, expected)
    within = {0: (0.95, 1)}
    chance = risk.expected_payoff(
        sk.GumbelCopula(2), lambda U: U[:, 1] <= 0.98, within=within, **FEW
    )
    assert_within_error(chance, (0.98 - cdf(0.95, 0.98)) / 0.05)


@pytest.fixture(scope="module")
def mixture():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(0, 1, (400, 2)), rng.normal(-3, 1.5, (200, 2))]) / 100
    frame = pd.DataFrame(X, columns=["bank", "oil"])
    return sk.CopulaMixture(2, random_state=0).fit(frame)


def test_a_mixture_is_reweighted_by_a_value(mixture):
    y = np.linspace(-0.15, 0.15, 3001)
    grid = pd.DataFrame({"bank": -0.02, "oil": y})
    density = np.exp(mixture.score_samples(grid))
    mean = risk.expected_payoff(
        mixture, lambda X: X[:, 1], given={"bank": -0.02}, **FEW
    )
    assert_allclose(mean, y @ density / density.sum(), rtol=1e-3)


def test_a_mixture_is_reweighted_by_a_range(mixture):
    X = np.asarray(mixture.sample(400_000, 0)[0])
    expected = np.quantile(-X[X[:, 0] <= -0.01].sum(axis=1), 0.9)
    value = risk.value_at_risk(mixture, [1, 1], 0.9, within={0: (None, -0.01)}, **FEW)
    assert_allclose(value, expected, rtol=5e-3)


def test_a_scenario_may_be_a_category():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.01, 2000)
    regime = np.where(x + rng.normal(0, 0.01, 2000) < 0, "bear", "bull")
    model = sk.JointDistribution().fit(pd.DataFrame({"x": x, "regime": regime}))
    value = risk.value_at_risk(model, {"x": 1}, 0.9, given={"regime": "bear"}, **FEW)
    # The loss is skew-normal with shape 1, whose distribution function is Φ².
    assert_allclose(value, 0.01 * stats.norm.ppf(np.sqrt(0.9)), rtol=0.05)


def test_a_bounded_tail_has_a_shortfall():
    model = sk.JointDistribution(sk.IndependenceCopula(), [stats.cauchy()] * 2)
    with pytest.raises(ValueError, match="no finite mean"):
        risk.expected_shortfall(model, [1, 0], within={0: (None, 0)})
    shortfall = risk.expected_shortfall(model, [1, 0], 0.5, within={0: (-1, 1)}, **FEW)
    assert shortfall == pytest.approx(2 * np.log(2) / np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": {0: 0.0}, "method": "integration"}, "neither given nor within"),
        ({"given": {0: [0.0, 0.1]}}, "must be a finite number; got"),
        ({"within": {0: (1, 0)}}, "is empty"),
        ({"within": {0: (2, 3)}}, "has no probability"),
    ],
)
def test_bad_scenarios_are_refused(options, message):
    model = sk.JointDistribution(sk.FrankCopula(3), [stats.uniform(-0.5, 1)] * 2)
    with pytest.raises(ValueError, match=message):
        risk.value_at_risk(model, [1, 1], **options)
