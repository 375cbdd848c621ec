"""What every family must do. A family joins these tests by being exported."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skcopula import IndependenceCopula
from skcopula._numerics.points import ScorePoints
from tests.discovery import FAMILIES, takes, with_tau, within_reach
from tests.families import oracle

TINY = 1e-10


def members(taus, dims=(2,), rotations=(0,)):
    """Return the members of all families that exist with these properties."""
    found = []
    for family, tau, dim, rotation in itertools.product(
        FAMILIES, taus, dims, rotations
    ):
        if rotation and not takes(family, "rotation"):
            continue
        extra = {"rotation": rotation} if rotation else {}
        signed = -tau if rotation in (90, 270) else tau
        try:
            copula = with_tau(family, signed, dim=dim, **extra)
        except ValueError:
            assert tau < 0 or (dim > 2 and rotation in (90, 270))
            continue
        label = f"{family.__name__}-tau{tau}-d{dim}-r{rotation}"
        found.append(pytest.param(copula, id=label))
    return found


ALL_ROTATIONS = (0, 90, 180, 270)
TYPICAL = [
    *members([0.5], (2, 3), ALL_ROTATIONS),
    *members([-0.25]),
    pytest.param(IndependenceCopula(dim=3), id="Independence"),
]
EXTREME = members([1e-7, 0.99, -0.9])


def assert_log_density(copula, points):
    ours = copula.logpdf(points)
    exact = [oracle.logpdf(copula, *pair) for pair in zip(points, ours, strict=True)]
    assert ours == pytest.approx(exact, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("copula", TYPICAL + EXTREME + members([0.99], (2,), (90, 180)))
def test_density_is_the_derivative_of_the_cdf(copula):
    pairs = itertools.product([TINY, 0.3, 1 - TINY], [TINY, 0.002, 0.6, 1 - 2 * TINY])
    grid = [[*pair, 0.4][: copula.dim] for pair in pairs]
    assert_log_density(copula, np.vstack([grid, copula.rvs(3, random_state=0)]))


@pytest.mark.parametrize("copula", members([1e-7, 0.5, 0.99], (10, 100)))
def test_density_in_many_dimensions(copula):
    points = copula.rvs(2, random_state=1)
    points[1, :2] = TINY, 1 - TINY
    assert_log_density(copula, points)


@pytest.mark.parametrize("copula", members([0.5, -0.25, 0.99], (2,), ALL_ROTATIONS))
def test_cdf_of_two_columns(copula):
    points = [[0.3, 0.6], [0.5, 0.501], [0.02, 0.97], [0.999, 0.99], [1e-6, 2e-6]]
    exact = [oracle.cdf(copula, point) for point in points]
    assert_allclose(copula.cdf(points), exact, rtol=1e-11, atol=2e-14)


@pytest.mark.parametrize("copula", TYPICAL + EXTREME + members([0.5, 0.99], (6,)))
def test_sampler_follows_the_cdf(copula):
    n = 40_000
    draws = copula.rvs(n, random_state=0)
    assert draws.shape == (n, copula.dim)
    assert draws.min() > 0
    assert draws.max() < 1
    assert min(stats.kstest(u, "uniform").pvalue for u in draws.T) > 1e-4
    points = np.vstack([copula.rvs(8, random_state=1), np.full(copula.dim, 0.5)])
    for probability, inside in [
        (copula.cdf(points), draws[:, None] <= points),
        (copula.sf(points), draws[:, None] > points),
    ]:
        error = np.sqrt((probability * (1 - probability) + 1 / n) / n)
        assert np.all(abs(inside.all(axis=2).mean(axis=0) - probability) < 4.5 * error)


@pytest.mark.parametrize("copula", members([0.5, -0.25, 0.9], (2,), (0, 90)))
def test_rank_correlations_match_draws(copula):
    draws = copula.rvs(100_000, random_state=2).T
    assert copula.kendall_tau() == pytest.approx(stats.kendalltau(*draws)[0], abs=0.008)
    assert copula.spearman_rho() == pytest.approx(stats.spearmanr(*draws)[0], abs=0.01)


@pytest.mark.parametrize("copula", members([0.5], (2,), ALL_ROTATIONS))
def test_tail_dependence_is_the_limit_on_the_diagonal(copula):
    lower, upper = copula.tail_dependence()
    assert copula.cdf([1e-12, 1e-12]) / 1e-12 == pytest.approx(lower, abs=0.005)
    assert copula.sf([1 - 1e-12] * 2) / 1e-12 == pytest.approx(upper, abs=0.005)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tau", [0, 1e-7, 0.01, 0.2, 0.5, 0.9, 0.99])
def test_tau_round_trip(family, tau):
    assert with_tau(family, tau).kendall_tau() == pytest.approx(
        within_reach(family, tau), rel=1e-9, abs=1e-14
    )


# Below τ = −0.6, Clayton draws are nearer the support's edge than floats resolve.
@pytest.mark.parametrize(
    "copula", TYPICAL + members([1e-7, 0.99, -0.6]) + members([0.7], (12,))
)
def test_rosenblatt_round_trip(copula):
    draws = copula.rvs(1000, random_state=3)
    uniforms = copula.rosenblatt(draws)
    assert_allclose(copula.inverse_rosenblatt(uniforms), draws, atol=1e-9)
    assert min(stats.kstest(u, "uniform").pvalue for u in uniforms.T) > 1e-4
    assert abs(np.corrcoef(uniforms.T) - np.eye(copula.dim)).max() < 0.14


@pytest.mark.parametrize("copula", TYPICAL)
@pytest.mark.parametrize("column", [0, 1])
def test_conditionals(copula, column):
    points = copula.rvs(20, random_state=4)
    step = 1e-6 * np.eye(copula.dim)[column]
    ahead, behind = (
        copula.conditional_cdf(points + move, column=column) for move in (step, -step)
    )
    others = np.delete(points, column, axis=1)
    given = 1 if copula.dim == 2 else clone(copula).set_params(dim=2).pdf(others)
    assert_allclose((ahead - behind) / 2e-6, copula.pdf(points) / given, rtol=1e-5)

    levels = points.copy()
    levels[:, column] = copula.conditional_cdf(points, column=column)
    quantiles = copula.conditional_ppf(levels, column=column)
    assert_allclose(quantiles, points[:, column], atol=1e-10)


@pytest.mark.parametrize("copula", members([0.5, -0.25], (2,), ALL_ROTATIONS))
def test_conditional_cdf_is_the_slope_of_the_cdf(copula):
    points, step = np.array([[0.3, 0.6], [0.8, 0.45]]), np.array([1e-5, 0])
    slope = (copula.cdf(points + step) - copula.cdf(points - step)) / 2e-5
    assert_allclose(copula.conditional_cdf(points), slope, atol=1e-8)


def unfitted(copula, **params):
    free = {name: None for name in ("theta", "corr", "df") if hasattr(copula, name)}
    return clone(copula).set_params(**free, **params)


# Rank inversion may put the edge of a negative Clayton's support just past some rows.
@pytest.mark.filterwarnings("ignore:.*own rows a density of zero")
@pytest.mark.parametrize("method", ["mle", "itau", "irho"])
@pytest.mark.parametrize("copula", TYPICAL[:-1] + members([0.99]))
def test_parameter_recovery(copula, method):
    fitted = unfitted(copula, method=method).fit(copula.rvs(4000, random_state=5))
    tau = copula.kendall_tau()
    assert_allclose(
        fitted.kendall_tau(), tau, atol=0.05 * (1 - np.min(np.abs(tau))) + 0.001
    )
    if hasattr(copula, "df") and np.min(tau) < 0.9:
        assert fitted.df_ == pytest.approx(copula.df, rel=0.3)


@pytest.mark.parametrize("copula", members([0.5, 0.99], (2, 5)) + members([-0.25]))
def test_likelihood_fit_is_a_maximum(copula):
    draws = copula.rvs(400, random_state=6)
    fitted = unfitted(copula, margins="uniform").fit(draws)
    best = {
        n: getattr(fitted, n + "_")
        for n in ("theta", "corr", "df")
        if hasattr(copula, n)
    }
    assert fitted.score(draws) >= copula.score(draws)
    for name, factor in itertools.product(best, (1 - 1e-5, 1 + 1e-5)):
        moved = best[name] * factor
        if name == "corr":
            np.fill_diagonal(moved, 1)
        neighbour = clone(copula).set_params(**{**best, name: moved})
        assert neighbour.score(draws) <= fitted.score(draws) + 1e-12


@pytest.mark.parametrize("method", ["mle", "itau", "irho"])
@pytest.mark.parametrize("copula", members([0.4], (2, 3)))
def test_integer_weights_equal_repeated_rows(copula, method):
    X = copula.rvs(300, random_state=7).round(2)
    weights = np.resize([2, 1, 0, 1], 300)
    repeated = X.repeat(weights, axis=0)
    with_weights = unfitted(copula, method=method).fit(X, sample_weight=weights)
    with_repeats = unfitted(copula, method=method).fit(repeated)
    assert_allclose(
        with_weights.score_samples(X), with_repeats.score_samples(X), atol=1e-7
    )
    assert with_weights.aic(X, weights) == pytest.approx(with_repeats.aic(repeated))
    assert with_weights.bic(X, weights) == pytest.approx(with_repeats.bic(repeated))


@pytest.mark.parametrize("copula", TYPICAL)
def test_pickling(copula):
    X = stats.lognorm(1).ppf(copula.rvs(600, random_state=8))
    fitted = unfitted(copula).fit(X)
    restored = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(restored.score_samples(X), fitted.score_samples(X))
    assert_array_equal(restored.sample(5, 0), fitted.sample(5, 0))


@pytest.mark.parametrize("copula", TYPICAL + EXTREME)
def test_closed_cube(copula):
    values = [0, 1e-300, 0.4, 1 - 1e-16, 1][:: 1 if copula.dim == 2 else 2]
    points = np.array(list(itertools.product(values, repeat=copula.dim)))
    assert not np.isnan(copula.logpdf(points)).any()
    for method in (
        "conditional_cdf",
        "conditional_ppf",
        "rosenblatt",
        "inverse_rosenblatt",
    ):
        result = getattr(copula, method)(points)
        assert np.all((result >= 0) & (result <= 1)), method
    for probability, sides in [
        (copula.cdf(points), points),
        (copula.sf(points), 1 - points),
    ]:
        assert np.all((probability >= 0) & (probability <= sides.min(axis=1)))
        exact = (sides.min(axis=1) == 0) | ((sides < 1).sum(axis=1) < 2)
        exact &= ~np.isin(points, [1e-300]).any(axis=1)
        assert_array_equal(probability[exact], sides.min(axis=1)[exact])


@pytest.mark.parametrize("copula", TYPICAL)
def test_gradient_used_by_joint_fits(copula):
    law = copula._law()
    scores = stats.norm.ppf(copula.rvs(10, random_state=9))
    for column, step in enumerate(1e-6 * np.eye(copula.dim)):
        rise = law.logpdf(ScorePoints(scores + step)) - law.logpdf(
            ScorePoints(scores - step)
        )
        gradient = law.score_gradient(ScorePoints(scores))[:, column]
        assert_allclose(gradient, rise / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("copula", members([0.5], (2,), (0, 180)))
def test_density_is_finite_far_beyond_float_tails(copula):
    scores = np.array(
        list(itertools.product([-1e100, -1e6, -50, 0.3, 50, 1e6], repeat=2))
    )
    assert np.isfinite(copula._law().logpdf(ScorePoints(scores))).all()
