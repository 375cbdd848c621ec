"""What every copula must do. A family joins these tests by being exported."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skcopula import IndependenceCopula, check_copula
from skcopula._numerics.points import ScorePoints
from tests.discovery import COPULAS, FAMILIES, takes, with_tau, within_reach
from tests.families import oracle
from tests.families.examples import BUILT, PARAMETRIC, unfitted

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
            assert tau < 0 or (
                dim > 2 and (rotation in (90, 270) or family._pairs_only)
            )
            continue
        label = f"{family.__name__}-tau{tau}-d{dim}-r{rotation}"
        found.append(pytest.param(copula, id=label))
    return found


def named(copulas):
    return [
        pytest.param(copula, id=f"{type(copula).__name__}-{index}")
        for index, copula in enumerate(copulas)
    ]


def where(test, cases):
    return [case for case in cases if test(case.values[0])]


def dim_of(copula):
    return copula._law().dim


def smooth(cases):
    return where(lambda copula: copula._law().has_density, cases)


def pairs(cases):
    return where(lambda copula: dim_of(copula) == 2, cases)


ALL_ROTATIONS = (0, 90, 180, 270)
# Rotations are written once, so one of each kind is enough here.
ONE_PARAMETER = [
    *members([0.5], (2,), (0, 90)),
    *members([0.5], (3,), (180,)),
    *members([-0.25]),
]
TYPICAL = [*ONE_PARAMETER, *named([*PARAMETRIC, IndependenceCopula(dim=3)])]
EXTREME = members([1e-7, 0.99, -0.9])
EVERY = TYPICAL + named(BUILT)


def test_every_exported_copula_is_covered():
    covered = {type(case.values[0]).__name__ for case in EVERY}
    # The empirical copula has no uniform margins, and is tested with its smoothers.
    assert {c.__name__ for c in COPULAS} - covered == {"EmpiricalCopula"}


def assert_log_density(copula, points):
    ours = copula.logpdf(points)
    # The oracle carries a digit for every two nats, which sets a limit.
    kept = abs(ours) < (6000 if hasattr(copula, "generator") else 700)
    kept |= np.isinf(ours) | (dim_of(copula) > 3) | takes(type(copula), "corr")
    assert kept.sum() >= 2
    exact = [
        oracle.logpdf(copula, *at) for at in zip(points[kept], ours[kept], strict=True)
    ]
    assert ours[kept] == pytest.approx(exact, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "copula", smooth(TYPICAL + EXTREME + members([0.99], (2,), (180,)))
)
def test_density_is_the_derivative_of_the_cdf(copula):
    firsts = itertools.product([TINY, 0.3, 1 - TINY], [TINY, 0.002, 0.6, 1 - 2 * TINY])
    grid = [[*pair, 0.4][: dim_of(copula)] for pair in firsts]
    assert_log_density(copula, np.vstack([grid, copula.rvs(3, random_state=0)]))


@pytest.mark.parametrize(
    "copula",
    smooth(
        members([1e-7, 0.5], (10,))
        + members([1e-7, 0.99], (100,))
        + named(
            [
                clone(c).set_params(dim=12, rotation=0)
                for c in PARAMETRIC
                if hasattr(c, "delta")
            ]
        )
    ),
)
@pytest.mark.slow
def test_density_in_many_dimensions(copula):
    points = copula.rvs(2, random_state=1)
    points[1, :2] = TINY, 1 - TINY
    assert_log_density(copula, points)


@pytest.mark.parametrize(
    "copula",
    members([0.5, -0.25, 0.99], (2,), ALL_ROTATIONS) + pairs(named(PARAMETRIC)),
)
def test_cdf_of_two_columns(copula):
    points = [[0.3, 0.6], [0.5, 0.501], [0.02, 0.97], [0.999, 0.99], [1e-6, 2e-6]]
    exact = [oracle.cdf(copula, point) for point in points]
    assert_allclose(copula.cdf(points), exact, rtol=1e-11, atol=2e-14)


@pytest.mark.parametrize("copula", EVERY + EXTREME + members([0.5, 0.99], (6,)))
@pytest.mark.slow
def test_sampler_follows_the_cdf(copula):
    n = 20_000
    draws = copula.rvs(n, random_state=3)
    assert draws.shape == (n, dim_of(copula))
    assert draws.min() > 0
    assert draws.max() < 1
    assert min(stats.kstest(u, "uniform").pvalue for u in draws.T) > 1e-4
    points = np.vstack([copula.rvs(8, random_state=1), np.full(dim_of(copula), 0.5)])
    for probability, inside in [
        (copula.cdf(points), draws[:, None] <= points),
        (copula.sf(points), draws[:, None] > points),
    ]:
        error = np.sqrt((probability * (1 - probability) + 1 / n) / n)
        assert np.all(abs(inside.all(axis=2).mean(axis=0) - probability) < 4.5 * error)


@pytest.mark.parametrize("copula", pairs(EVERY + members([0.9])))
@pytest.mark.slow
def test_rank_correlations_match_draws(copula):
    draws = copula.rvs(2**12, random_state=2, qmc=True).T
    assert copula.kendall_tau() == pytest.approx(stats.kendalltau(*draws)[0], abs=0.004)
    assert copula.spearman_rho() == pytest.approx(stats.spearmanr(*draws)[0], abs=0.004)


@pytest.mark.parametrize(
    "copula", members([0.5], (2,), ALL_ROTATIONS) + pairs(named(PARAMETRIC))
)
def test_tail_dependence_is_the_limit_on_the_diagonal(copula):
    lower, upper = copula.tail_dependence()
    assert copula.cdf([1e-12, 1e-12]) / 1e-12 == pytest.approx(lower, abs=0.005)
    assert copula.sf([1 - 1e-12] * 2) / 1e-12 == pytest.approx(upper, abs=0.005)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tau", [0, 1e-7, 0.2, 0.9, 0.99])
def test_tau_round_trip(family, tau):
    assert with_tau(family, tau).kendall_tau() == pytest.approx(
        within_reach(family, tau), rel=1e-9, abs=1e-14
    )


# Below τ = −0.6, Clayton draws are nearer the support's edge than floats resolve.
@pytest.mark.parametrize(
    "copula", smooth(EVERY + members([1e-7, 0.99, -0.6]) + members([0.7], (12,)))
)
def test_rosenblatt_round_trip(copula):
    draws = copula.rvs(1000, random_state=3)
    uniforms = copula.rosenblatt(draws)
    assert_allclose(copula.inverse_rosenblatt(uniforms), draws, atol=1e-9)
    assert min(stats.kstest(u, "uniform").pvalue for u in uniforms.T) > 1e-4
    assert abs(np.corrcoef(uniforms.T) - np.eye(dim_of(copula))).max() < 0.14


@pytest.mark.parametrize("copula", smooth(TYPICAL))
@pytest.mark.parametrize("column", [0, 1])
def test_conditionals(copula, column):
    points = copula.rvs(20, random_state=4)
    step = 1e-6 * np.eye(dim_of(copula))[column]
    ahead, behind = (
        copula.conditional_cdf(points + move, column=column) for move in (step, -step)
    )
    others = np.delete(points, column, axis=1)
    given = 1 if dim_of(copula) == 2 else clone(copula).set_params(dim=2).pdf(others)
    assert_allclose((ahead - behind) / 2e-6, copula.pdf(points) / given, rtol=1e-5)

    levels = points.copy()
    levels[:, column] = copula.conditional_cdf(points, column=column)
    quantiles = copula.conditional_ppf(levels, column=column)
    assert_allclose(quantiles, points[:, column], atol=1e-10)


@pytest.mark.parametrize("copula", pairs(EVERY))
@pytest.mark.parametrize("column", [0, 1])
def test_conditional_cdf_is_the_slope_of_the_cdf(copula, column):
    points, step = np.array([[0.31, 0.62], [0.83, 0.46]]), 1e-5 * np.eye(2)[1 - column]
    slope = (copula.cdf(points + step) - copula.cdf(points - step)) / 2e-5
    assert_allclose(copula.conditional_cdf(points, column=column), slope, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("copula", EVERY)
def test_conditional_draws_rebuild_the_copula(copula):
    """Drawing the rest given some columns of a draw gives a draw again."""
    n, dim = 2000, dim_of(copula)
    first = copula.rvs(n, random_state=10)
    draws = copula.rvs(n, random_state=11, given={dim - 1: first[:, -1]})
    assert_array_equal(draws[:, -1], first[:, -1])
    points = np.random.default_rng(12).uniform(0.2, 0.9, (6, dim))
    shares = (draws[:, None] <= points).all(axis=2).mean(axis=0)
    assert_allclose(shares, copula.cdf(points), atol=4 * np.sqrt(0.25 / n))


@pytest.mark.parametrize("copula", EVERY)
@pytest.mark.slow
def test_boxes_sections_and_the_kendall_distribution(copula):
    dim, draws = dim_of(copula), copula.rvs(2**11, random_state=13, qmc=True)
    lower = np.array([[0.2, 0.3, 0.1, 0.15, 0.05], [0.5, 0, 0.4, 0.1, 0]])[:, :dim]
    upper = np.array([[0.7, 0.9, 0.8, 0.95, 1], [1, 0.6, 1, 1, 0.9]])[:, :dim]
    inside = ((lower < draws[:, None]) & (draws[:, None] <= upper)).all(axis=2)
    assert_allclose(
        copula.box_probability(lower, upper), inside.mean(axis=0), atol=0.012
    )
    t = np.array([0.15, 0.45, 0.8])
    largest = (draws.max(axis=1)[:, None] <= t).mean(axis=0)
    assert_allclose(copula.diagonal(t), largest, atol=0.012)
    if dim == 2 or not takes(type(copula), "corr"):  # whose cdf is then slow
        heights = (copula.cdf(draws)[:, None] <= t).mean(axis=0)
        assert_allclose(copula.kendall_distribution(t), heights, atol=0.015)
    if dim == 2:
        curve = np.column_stack([[0.5, 0.9], copula.level_curve(0.3, [0.5, 0.9])])
        assert_allclose(copula.cdf(curve), 0.3, atol=1e-9)


@pytest.mark.parametrize("copula", pairs(EVERY))
def test_axioms(copula):
    assert check_copula(copula.cdf) is None


# Rank inversion may put the edge of a negative Clayton's support just past some rows.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*own rows a density of zero")
@pytest.mark.parametrize(
    ("copula", "method"),
    [
        pytest.param(*case.values, method, id=f"{case.id}-{method}")
        for case in ONE_PARAMETER + members([0.99])
        for method in ("mle", "itau", "irho", "distance")
        if method in getattr(case.values[0], "_methods", [method])
        and (method != "distance" or "tau0.5" in case.id)
    ],
)
def test_parameter_recovery(copula, method):
    fitted = unfitted(copula, method=method).fit(copula.rvs(2**11, 5, qmc=True))
    tau = copula.kendall_tau()
    assert_allclose(
        fitted.kendall_tau(), tau, atol=0.05 * (1 - np.min(np.abs(tau))) + 0.001
    )
    if hasattr(copula, "df") and np.min(tau) < 0.9:
        assert fitted.df_ == pytest.approx(copula.df, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "copula",
    where(lambda c: c.get_params() != unfitted(c).get_params(), named(PARAMETRIC)),
)
def test_several_parameters_are_recovered(copula):
    fitted = unfitted(copula).fit(copula.rvs(2**13, random_state=5, qmc=True))
    for name in ("theta", "delta", "alpha", "beta"):
        if getattr(copula, name, None) is not None:
            assert getattr(fitted, name + "_") == pytest.approx(
                getattr(copula, name), rel=0.04
            )


@pytest.mark.filterwarnings(
    "ignore:(AliMikhailHaq|GumbelBarnett|FGM).*stopped at the bound"
)
@pytest.mark.parametrize(
    "copula",
    smooth(members([0.5, 0.99], (2, 5)) + members([-0.25]) + named(PARAMETRIC)),
)
def test_likelihood_fit_is_a_maximum(copula):
    draws = copula.rvs(400, random_state=6)
    fitted = unfitted(copula, margins="uniform").fit(draws)
    best = {
        n: getattr(fitted, n + "_")
        for n in ("theta", "delta", "alpha", "beta", "corr", "df")
        if hasattr(copula, n)
    }
    assert fitted.score(draws) >= copula.score(draws)
    for name, factor in itertools.product(best, (1 - 1e-5, 1 + 1e-5)):
        moved = best[name] * factor
        if name == "corr":
            np.fill_diagonal(moved, 1)
        elif (
            name != "df" and abs(best[name]) == 1 and copula._ranges[name].valid[1] == 1
        ):
            moved = np.clip(moved, -1, 1)
        neighbour = clone(copula).set_params(**{**best, name: moved})
        assert neighbour.score(draws) <= fitted.score(draws) + 1e-12


@pytest.mark.filterwarnings("ignore:.*stopped at the bound")
@pytest.mark.parametrize("method", ["mle", "itau", "irho", "ibeta", "distance"])
@pytest.mark.parametrize("copula", members([0.4], (2, 3)))
def test_integer_weights_equal_repeated_rows(copula, method):
    if method == "mle" and copula.singular_mass():
        with pytest.raises(ValueError, match=r'singular part.*method="distance"'):
            unfitted(copula, method=method).fit(copula.rvs(50, random_state=7))
        return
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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("copula", EVERY)
def test_pickling(copula):
    X = stats.lognorm(1).ppf(copula.rvs(200, random_state=8))
    fitted = unfitted(copula).fit(X)
    restored = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(restored.score_samples(X), fitted.score_samples(X))
    assert_array_equal(restored.sample(5, 0), fitted.sample(5, 0))


@pytest.mark.filterwarnings("ignore:.* too small for this copula")
@pytest.mark.parametrize("copula", EVERY + EXTREME)
def test_closed_cube(copula):
    values = [0, 1e-300, 0.4, 1 - 1e-16, 1][:: 1 if dim_of(copula) == 2 else 2]
    points = np.array(list(itertools.product(values, repeat=dim_of(copula))))
    assert not np.isnan(copula._law().has_density and copula.logpdf(points)).any()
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


@pytest.mark.parametrize("copula", smooth(TYPICAL))
def test_gradient_used_by_joint_fits(copula):
    law = copula._law()
    scores = stats.norm.ppf(copula.rvs(10, random_state=9))
    for column, step in enumerate(1e-6 * np.eye(dim_of(copula))):
        rise = law.logpdf(ScorePoints(scores + step)) - law.logpdf(
            ScorePoints(scores - step)
        )
        gradient = law.logpdf_gradient(ScorePoints(scores))[:, column]
        assert_allclose(gradient, rise / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "copula", smooth(members([0.5], (2,), (0, 180)) + pairs(named(PARAMETRIC)))
)
def test_density_is_finite_far_beyond_float_tails(copula):
    scores = np.array(
        list(itertools.product([-1e100, -1e6, -50, 0.3, 50, 1e6], repeat=2))
    )
    assert np.isfinite(copula._law().logpdf(ScorePoints(scores))).all()
