"""Return periods against closed forms, and against counts of draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import skcopula as sk
from skcopula import plot, risk

KINDS = ["or", "kendall", "and"]
MARGINS = [stats.gumbel_r(100, 30), stats.lognorm(1)]
FLOODS = sk.JointDistribution(sk.GumbelCopula(3), MARGINS)


def test_gumbel():
    U = np.array([[0.5, 0.7], [0.99, 0.99], [0.9999, 0.99]])
    points = np.column_stack([m.ppf(u) for m, u in zip(MARGINS, U.T, strict=True)])
    t = np.exp(-(((-np.log(U)) ** 3).sum(axis=1) ** (1 / 3)))
    chances = [1 - t, 1 - t + t * np.log(t) / 3, 1 - U.sum(axis=1) + t]
    for kind, chance in zip(KINDS, chances, strict=True):
        found = risk.return_period(FLOODS, points, kind, interval=0.25)
        assert_allclose(found, 0.25 / chance, rtol=1e-8)
        on_cube = risk.return_period(sk.GumbelCopula(3), U[1], kind)
        assert on_cube == pytest.approx(1 / chance[1], rel=1e-8)


@pytest.mark.parametrize("z", [0.0, 2.0, 4.0])
def test_gaussian_by_owens_function(z):
    model = sk.JointDistribution(sk.GaussianCopula(0.6), [stats.norm()] * 2)
    tail, owen = stats.norm.sf(z), 2 * special.owens_t(z, np.sqrt(0.4 / 1.6))
    assert_allclose(risk.return_period(model, [z, z]), 1 / (tail - owen), rtol=1e-7)
    assert_allclose(
        risk.return_period(model, [z, z], "or"), 1 / (tail + owen), rtol=1e-7
    )


def test_or_keeps_its_digits_far_out():
    model = sk.JointDistribution(sk.GaussianCopula(0.0), [stats.norm()] * 2)
    expected = 0.5 / stats.norm.sf(10)
    assert_allclose(risk.return_period(model, [10, 10], "or"), expected, rtol=1e-6)


@pytest.mark.parametrize(("dim", "rtol"), [(2, 1e-6), (3, 0.05)])
@pytest.mark.parametrize("u", [0.7, 0.999])
def test_kendall_of_independent_gaussian_columns(dim, rtol, u):
    # −log F(X) is a sum of independent exponentials.
    expected = 1 / stats.gamma(dim).cdf(-dim * np.log(u))
    found = risk.return_period(sk.GaussianCopula(0.0, dim=dim), [u] * dim, "kendall")
    assert_allclose(found, expected, rtol=rtol)


def test_all_kinds_agree_for_equal_columns():
    found = [risk.return_period(sk.ComonotoneCopula(), [0.99, 0.99], k) for k in KINDS]
    assert_allclose(found, 100, rtol=1e-3)


def assert_periods_match_draws(model, X, cdf, point):
    events = (point < X).any(axis=1), cdf(X) > cdf(point[None]), (point < X).all(axis=1)
    for kind, event in zip(KINDS, events, strict=True):
        chance = 1 / risk.return_period(model, point, kind)
        assert abs(chance - event.mean()) < 4 * event.std() / np.sqrt(len(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copula", "margins"),
    [
        (sk.GaussianCopula(0.6), [stats.gamma(2)] * 2),
        (sk.ClaytonCopula(2), [stats.poisson(2)] * 2),
        (sk.GumbelCopula(2, dim=3), [stats.poisson(2), stats.gamma(2), stats.gamma(2)]),
    ],
)
def test_periods_match_draws(copula, margins):
    model, point = sk.JointDistribution(copula, margins), np.full(len(margins), 3.0)
    assert_periods_match_draws(model, model.sample(50_000, 0), model.cdf, point)


def test_periods_of_a_mixture_match_draws():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(0, 1, (300, 2)), rng.normal([4, 2], 1, (100, 2))])
    mixture = sk.CopulaMixture(2, random_state=0).fit(X)

    def cdf(points):
        return mixture.weights_ @ [part.cdf(points) for part in mixture.components_]

    draws = mixture.sample(20_000, 0)[0]
    assert_periods_match_draws(mixture, draws, cdf, np.array([3.5, 2.0]))


@pytest.fixture(scope="module")
def storms():
    peak, volume = FLOODS.sample(500, 0).T
    size = pd.cut(volume, [0, 1, 3, np.inf], labels=["small", "medium", "large"])
    site = np.tile(["north", "south"], 250)
    return pd.DataFrame({"site": site, "peak": peak, "volume": volume, "size": size})


def test_columns_of_a_mixed_table(storms):
    model = sk.JointDistribution().fit(storms.drop(columns="volume"))
    observed = 1 / ((storms["peak"] > 130) & (storms["size"] > "small")).mean()
    for point in ["small", 130], {"peak": 130, "size": "small"}:
        found = risk.return_period(model, point, columns=["size", "peak"])
        assert found == pytest.approx(observed, rel=0.1)
    with pytest.raises(ValueError, match="column 'site', which is nominal"):
        risk.return_period(model, ["north", 130, "small"])


def test_beyond_empirical_margins_nothing_returns(storms):
    copula = sk.GumbelCopula().fit(storms[["peak", "volume"]])
    assert [risk.return_period(copula, [1e4, 1e4], k) for k in KINDS] == [np.inf] * 3


@pytest.mark.parametrize(
    ("model", "points", "options", "message"),
    [
        (FLOODS, [1, 2], {"kind": "both"}, "kind must be one of"),
        (FLOODS, [1, 2], {"interval": 0}, "must be positive"),
        (FLOODS, [1, 2, 3], {}, "a value for each of 2 columns"),
        (FLOODS, [1, np.nan], {}, "Found NaN"),
        (FLOODS, [1], {"columns": [0]}, "two or more different columns"),
        (FLOODS, [1, 2], {"columns": [0, 0]}, "two or more different columns"),
        (FLOODS, [2e3, 1e5], {"kind": "kendall"}, "cannot be computed"),
        (sk.GumbelCopula(2), [100, 2], {}, "unit cube"),
        ("gumbel", [1, 2], {}, "model must be"),
    ],
)
def test_bad_input_is_refused(model, points, options, message):
    with pytest.raises(ValueError, match=message):
        risk.return_period(model, points, **options)


def test_plotted_curves_have_their_periods(storms, no_windows):
    X = storms[["peak", "volume"]]
    display = plot.ReturnPeriodDisplay.from_estimator(
        FLOODS,
        X,
        periods=[5, 200],
        kind=KINDS,
        interval=0.5,
        columns=["volume", "peak"],
    )
    assert len(display.curves) == len(display.ax_.get_lines()) == 6
    for (kind, period), (volume, peak) in display.curves.items():
        assert len(peak) > 30
        points = np.column_stack([peak, volume])
        found = risk.return_period(FLOODS, points, kind, interval=0.5)
        assert_allclose(found, period, rtol=1e-5)
    assert (display.ax_.get_xlabel(), display.ax_.get_xscale()) == ("volume", "log")
    assert_allclose(display.points, X[["volume", "peak"]])
    with pytest.raises(ValueError, match="above interval"):
        plot.ReturnPeriodDisplay.from_estimator(FLOODS, periods=[1, 10])
