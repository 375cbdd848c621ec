"""Conditional and quasi-random draws, boxes and sections."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skcopula as sk

CORR = np.array(
    [[1, 0.3, 0.7, -0.2], [0.3, 1, 0.5, 0.5], [0.7, 0.5, 1, 0.1], [-0.2, 0.5, 0.1, 1]]
)
MEANS, SPREADS = np.array([1.0, -2, 30, 0]), np.array([2, 0.5, 10, 1])
COVARIANCE = CORR * np.outer(SPREADS, SPREADS)
NORMAL = sk.JointDistribution(
    sk.GaussianCopula(CORR), list(map(stats.norm, MEANS, SPREADS))
)


def test_conditional_draws_in_data_units_follow_the_normal_formula():
    given, free, values = [3, 0], [1, 2], np.array([1.5, -2.0])
    draws = NORMAL.sample(2**12, 0, given={3: 1.5, 0: -2}, qmc=True)
    assert_array_equal(draws[:, given], np.tile(values, (2**12, 1)))
    slopes = np.linalg.solve(
        COVARIANCE[np.ix_(given, given)], COVARIANCE[np.ix_(given, free)]
    )
    covariance = (
        COVARIANCE[np.ix_(free, free)] - COVARIANCE[np.ix_(free, given)] @ slopes
    )
    assert_allclose(
        draws[:, free].mean(axis=0),
        MEANS[free] + (values - MEANS[given]) @ slopes,
        rtol=1e-3,
    )
    assert_allclose(np.cov(draws[:, free].T), covariance, rtol=0.01)


def test_conditioning_by_name_on_the_scale_of_the_fit():
    table = pd.DataFrame(NORMAL.sample(3000, 0), columns=list("abcd"))
    for model in (sk.GaussianCopula(), sk.JointDistribution(margins="norm")):
        draws = model.fit(table).sample(4000, 0, given={"c": 40})
        assert np.all(draws[:, 2] == 40)
        assert draws[:, 0].mean() == pytest.approx(1 + 0.7 * 2, abs=0.12)
        assert model.sample(0, given={"c": 40}).shape == (0, 4)
        assert model.sample(
            1, given=dict(zip("dcba", range(4), strict=True))
        ).tolist() == [[3, 2, 1, 0]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({2: 0.5}, "key 2, which is not a column"),
        ({0: 7}, "Found 7 in column 0.*use sample"),
        ({0: np.nan}, "finite number"),
        ({0: [0.1, 0.2]}, "or 3 of them"),
        ([0.5], "must be a dict"),
    ],
)
def test_bad_conditions(given, message):
    with pytest.raises(ValueError, match=message):
        sk.FrankCopula(2).rvs(3, given=given)


def test_an_impossible_condition_is_refused():
    with pytest.raises(ValueError, match="value -1 of column 1"):
        sk.JointDistribution(sk.FrankCopula(2), stats.expon()).sample(given={1: -1})


def test_sobol_draws_are_seeded_and_far_more_even():
    copula = sk.ClaytonCopula(2)
    assert_array_equal(copula.rvs(5, 1, qmc=True), copula.rvs(5, 1, qmc=True))
    exact = (copula.spearman_rho() + 3) / 12
    plain, even = (
        np.std(
            [
                copula.rvs(512, seed, qmc=qmc).prod(axis=1).mean() - exact
                for seed in range(20)
            ]
        )
        for qmc in (False, True)
    )
    assert even < plain / 30


@pytest.mark.parametrize("df", [None, 4])
def test_small_boxes_in_four_columns_keep_their_digits(df):
    copula = sk.StudentCopula(CORR, df) if df else sk.GaussianCopula(CORR)
    centre = np.array([0.2, 0.9, 0.5, 0.97])
    mass = copula.box_probability(centre - 1e-4, centre + 1e-4)
    assert mass == pytest.approx(copula.pdf(centre) * 2e-4**4, rel=2e-3)


def test_boxes_in_data_units():
    lower, upper = np.array([0, -np.inf, 25, -1]), np.array([4, -1.8, np.inf, 0.5])
    exact = stats.multivariate_normal(MEANS, COVARIANCE, seed=0).cdf(
        upper, lower_limit=lower
    )
    assert NORMAL.box_probability(lower, upper) == pytest.approx(exact, rel=1e-3)
    with pytest.raises(ValueError, match="lower must not exceed upper"):
        NORMAL.box_probability(upper, lower)


def test_sections():
    copula, t = sk.TawnCopula(3, 0.9, 0.4), np.linspace(0, 1, 5)
    held = np.full(5, 0.3)
    for kind, line in [
        ("diagonal", [t, t]),
        ("antidiagonal", [t, 1 - t]),
        ("horizontal", [t, held]),
        ("vertical", [held, t]),
    ]:
        assert_array_equal(
            copula.section(t, kind, at=0.3), copula.cdf(np.transpose(line))
        )
    assert sk.GumbelCopula(2, dim=4).diagonal(0.3) == pytest.approx(0.09)
    with pytest.raises(ValueError, match="2 columns only"):
        sk.GumbelCopula(2, dim=4).section(t, "vertical")
