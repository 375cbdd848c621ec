"""Measures against published values, closed forms and their plain definitions."""

import itertools
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.feature_selection import SelectKBest

import skcopula as sk
from skcopula import measures

M, W, PI = sk.ComonotoneCopula(), sk.CountermonotoneCopula(), sk.IndependenceCopula()
ROTATED = [sk.ClaytonCopula(2, rotation=180), sk.ClaytonCopula(2, rotation=270)]
TAWN = sk.TawnCopula(3, 0.9, 0.4)
SCALARS = [
    measures.kendall_tau,
    measures.spearman_rho,
    measures.blomqvist_beta,
    measures.gini_gamma,
    measures.hoeffding_phi2,
    measures.schweizer_wolff,
    measures.sup_distance,
]


@pytest.mark.parametrize(
    ("measure", "copula", "value"),
    [
        (measures.distance, sk.GumbelCopula(2), 0.64564),
        (measures.schweizer_wolff, sk.GumbelCopula(2), 0.68223),
        (measures.schweizer_wolff, sk.Nelsen2Copula(3), 0.59489),
        (measures.schweizer_wolff, sk.FrechetCopula(0.6, 0.3), 0.34445),
        (measures.schweizer_wolff, sk.GluedCopula([W, M], 0.3), 1 - 2 * 0.3 * 0.7),
        (measures.schweizer_wolff, sk.FrechetCopula(0.5, 0.5), 0.25),
        (measures.distance, sk.FrechetCopula(0.5, 0.5), 0.25),
        (measures.schweizer_wolff, sk.ConvexCopula(ROTATED, [0.3, 0.7]), 0.28196),
        (measures.schweizer_wolff, sk.GluedCopula(ROTATED, 0.3), 0.39570),
        (measures.blomqvist_beta, sk.FGMCopula(0.6), 0.15),
        (measures.gini_gamma, sk.FGMCopula(0.6), 4 * 0.6 / 15),
        (measures.gini_gamma, sk.FrechetCopula(0.6, 0.3), -0.3),
        (measures.hoeffding_phi2, sk.FGMCopula(0.6), 0.036),
        (measures.sup_distance, sk.FGMCopula(0.6), 0.15),
        (measures.sup_distance, sk.GaussianCopula(0.5), 1 / 3),
        (measures.sup_distance, sk.GluedCopula([W, M], 0.3), 0.7),
    ],
)
def test_value(measure, copula, value):
    assert measure(copula) == pytest.approx(value, abs=6e-6)


@pytest.mark.parametrize("p", [1, 1.5, 4])
def test_any_norm_has_the_known_constant(p):
    constant = special.gamma(2 * p + 3) / (2 * special.gamma(p + 1) ** 2)
    exact = 0.6 * (constant * special.beta(p + 1, p + 1) ** 2) ** (1 / p)
    assert measures.distance(sk.FGMCopula(0.6), p=p) == pytest.approx(exact, rel=1e-6)
    blend = sk.FrechetCopula(0, 0.3)
    assert measures.distance(blend, M, p=p) == pytest.approx(0.7)
    assert measures.distance(sk.FrechetCopula(0.3, 0), W, p=p) == pytest.approx(
        0.7, rel=1e-5
    )


def test_concordance_function():
    for first, second, value in [
        (M, M, 1),
        (M, PI, 1 / 3),
        (M, W, 0),
        (W, W, -1),
        (PI, W, -1 / 3),
    ]:
        assert measures.concordance(first, second) == pytest.approx(value, abs=1e-12)
    normals = sk.GaussianCopula(0.9), sk.GaussianCopula(-0.3)
    exact = 2 / np.pi * np.arcsin(0.3)
    assert measures.concordance(*normals) == pytest.approx(exact, abs=1e-10)
    first, second = (c.rvs(1024, 0, qmc=True) for c in normals)
    assert measures.concordance(first, second) == pytest.approx(exact, abs=2e-3)
    assert measures.concordance(normals[0], second) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    "copula", [TAWN, sk.CyclicShiftCopula(0.3), sk.GluedCopula(ROTATED, 0.3)]
)
def test_inequalities(copula):
    tau, rho = measures.kendall_tau(copula), measures.spearman_rho(copula)
    assert abs(3 * tau - 2 * rho) <= 1
    assert abs(rho) <= measures.schweizer_wolff(copula) + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("measure", SCALARS)
@pytest.mark.parametrize(
    "copula",
    [
        sk.GluedCopula(ROTATED, 0.3),
        sk.MarshallOlkinCopula(0.3, 0.8),
        sk.ClaytonCopula(2, dim=4),
        sk.GaussianCopula(0.5, dim=3),
    ],
    ids=lambda copula: type(copula).__name__,
)
def test_samples_approach_their_copula(measure, copula):
    draws = np.exp(copula.rvs(2048, random_state=0, qmc=True))
    assert measure(draws) == pytest.approx(measure(copula), abs=0.015)


@pytest.mark.parametrize("measure", SCALARS)
@pytest.mark.parametrize("dim", [2, 3, 5])
def test_bounds(measure, dim):
    assert measure(sk.ComonotoneCopula(dim=dim)) == pytest.approx(1, abs=3e-3)
    assert measure(sk.IndependenceCopula(dim=dim)) == pytest.approx(0, abs=1e-3)
    assert measure(np.outer(np.arange(400.0), np.ones(dim))) == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize("measure", SCALARS)
@pytest.mark.parametrize("dim", [2, 3])
def test_ties_alone_are_no_dependence(measure, dim):
    design = np.array(list(itertools.product([0, 0, 1, 2, 2, 2, 5], repeat=dim)))
    is_sampled = measure is measures.gini_gamma and dim > 2
    assert measure(design) == pytest.approx(0, abs=0.01 if is_sampled else 1e-9)


def test_sample_values_against_their_definitions():
    X = TAWN.rvs(41, random_state=0)
    n, ranks = 41, stats.rankdata(X, axis=0)
    below = ranks[:, :, None] <= np.arange(1, n + 1)
    levels = np.arange(1, n + 1) / n
    gaps = below[:, 0].T @ (1.0 * below[:, 1]) / n - np.outer(levels, levels)
    assert measures.schweizer_wolff(X) == pytest.approx(
        12 / (n**2 - 1) * abs(gaps).sum()
    )
    p, q = ranks.T
    gini = (abs(p + q - n - 1) - abs(p - q)).sum() / (n**2 // 2)
    assert measures.gini_gamma(X) == pytest.approx(gini)
    rounded = X.round(1)
    assert measures.kendall_tau(rounded) == pytest.approx(
        stats.kendalltau(*rounded.T)[0]
    )
    assert measures.spearman_rho(rounded) == pytest.approx(
        stats.spearmanr(*rounded.T)[0]
    )
    assert measures.spearman_rho(
        sk.EmpiricalCopula().fit(rounded)
    ) == measures.spearman_rho(rounded)


@pytest.mark.parametrize("decimals", [9, 1])
def test_corrected_phi2_is_the_sum_over_the_whole_grid(decimals):
    n = 14
    X = sk.ClaytonCopula(2, dim=3).rvs(n, 0).round(decimals)
    grid = np.array(list(itertools.product(np.arange(n + 1) / n, repeat=3)))
    grid = grid[grid.max(axis=1) < 1]
    gaps = sk.CheckerboardCopula(n).fit(X).cdf(grid) - grid.prod(axis=1)
    bound = grid.min(axis=1) - grid.prod(axis=1)
    assert measures.hoeffding_phi2(X) == pytest.approx((gaps @ gaps) / (bound @ bound))


def test_plain_phi2_is_the_integral_and_is_more_biased():
    X = sk.FrankCopula(4, dim=3).rvs(30, 0)
    points = stats.qmc.Sobol(3, seed=0).random_base2(16)
    gaps = sk.EmpiricalCopula().fit(X).cdf(points) - points.prod(axis=1)
    bound = points.min(axis=1) - points.prod(axis=1)
    plain = partial(measures.hoeffding_phi2, corrected=False)
    assert plain(X) == pytest.approx((gaps @ gaps) / (bound @ bound), rel=3e-3)
    noise = np.random.default_rng(0).random((100, 10, 2))
    assert np.mean([*map(measures.hoeffding_phi2, noise)]) < np.mean(
        [*map(plain, noise)]
    )


def test_relative_entropy():
    corr = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    assert measures.relative_entropy(sk.GaussianCopula(corr)) == pytest.approx(
        -np.log(np.linalg.det(corr)) / 2
    )
    shape = [[1, 0.5], [0.5, 1]]
    exact = 2 * stats.t(4).entropy() - stats.multivariate_t(shape=shape, df=4).entropy()
    assert measures.relative_entropy(sk.StudentCopula(0.5, 4)) == pytest.approx(
        exact, abs=1e-8
    )
    assert measures.relative_entropy(sk.CuadrasAugeCopula(0.1)) == np.inf
    for copula in (sk.GaussianCopula(corr), sk.GluedCopula(ROTATED, 0.3)):
        sample = measures.relative_entropy(copula.rvs(5000, 0))
        assert sample == pytest.approx(measures.relative_entropy(copula), abs=0.05)


def test_tails_and_the_kendall_distribution():
    copula = sk.BB7Copula(2, 1)
    X = copula.rvs(2**14, 0, qmc=True)
    assert measures.tail_dependence(copula) == copula.tail_dependence()
    assert_allclose(measures.tail_dependence(X), copula.tail_dependence(), atol=0.03)
    at_depth = measures.tail_dependence(copula, threshold=0.1)
    assert at_depth == pytest.approx(
        (copula.cdf([0.1, 0.1]) / 0.1, copula.sf([0.9, 0.9]) / 0.1)
    )
    assert_allclose(measures.tail_dependence(X, threshold=0.1), at_depth, atol=0.003)
    t = [0.1, 0.5, 0.9]
    assert_allclose(
        measures.kendall_distribution(X, t),
        measures.kendall_distribution(copula, t),
        atol=0.003,
    )


def test_pearson():
    margins = [stats.lognorm(0.5), stats.lognorm(1.2)]

    def exact(r):
        return np.expm1(r * 0.6) / np.sqrt(np.expm1(0.25) * np.expm1(1.44))

    assert measures.pearson_correlation(
        sk.GaussianCopula(0.6), margins
    ) == pytest.approx(exact(0.6), abs=1e-5)
    assert measures.pearson_range(margins) == pytest.approx(
        (exact(-1), exact(1)), abs=1e-9
    )
    assert measures.pearson_range([stats.expon()] * 2)[0] == pytest.approx(
        1 - np.pi**2 / 6
    )
    uniforms = [stats.uniform()] * 2
    assert measures.pearson_correlation(TAWN, uniforms) == pytest.approx(
        TAWN.spearman_rho()
    )
    with pytest.raises(ValueError, match="no finite variance"):
        measures.pearson_range([stats.t(2), stats.norm()])
    with pytest.raises(ValueError, match="too far out"):
        measures.pearson_correlation(TAWN, [stats.lognorm(4), stats.norm()])


def test_quadrant_dependence_and_order():
    for copula, word in [
        (TAWN, "PQD"),
        (sk.ClaytonCopula(2, rotation=90), "NQD"),
        (sk.FrechetCopula(0.4, 0.5), "crossing"),
        (PI, "independent"),
    ]:
        assert measures.quadrant_dependence(copula) == word
        assert measures.quadrant_dependence(copula.rvs(3000, 0)) == word
    clayton = sk.ClaytonCopula(2)
    assert measures.concordance_order(clayton, sk.ClaytonCopula(2.1)) == "less"
    assert measures.concordance_order(M, clayton) == "greater"
    assert measures.concordance_order(clayton, sk.GumbelCopula(2)) == "crossing"
    assert measures.concordance_order(clayton.rvs(500, 0), clayton) == "equal"


def test_monotone_dependence():
    def properties(obj, **options):
        return [
            test(obj, **options)
            for test in (
                measures.is_left_tail_decreasing,
                measures.is_right_tail_increasing,
                measures.is_stochastically_increasing,
            )
        ]

    assert properties(TAWN) == properties(TAWN.rvs(1000, 0)) == [True] * 3
    assert properties(sk.FrankCopula(-3).rvs(1000, 0)) == [False] * 3
    # C(u, v)/v = u + u(1 − u)·g(v)/v, and g(v)/v falls, but g(v)/(1 − v) does not rise.
    lopsided = sk.QuadraticSectionsCopula(lambda v: v * (1 - v) ** 3)
    assert properties(lopsided) == [True] * 3
    assert properties(lopsided, column=0) == [True, False, False]
    assert properties(sk.ReflectedCopula(lopsided), column=0) == [False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copula", "exchangeable", "radial"),
    [
        (sk.FrankCopula(5), True, True),
        (sk.ClaytonCopula(3), True, False),
        (sk.MarshallOlkinCopula(0.9, 0.4), False, False),
        (sk.FrankCopula(8, dim=3), True, False),
        (sk.GaussianCopula(0.8, structure="ar1", dim=3), False, True),
    ],
)
def test_symmetries(copula, exchangeable, radial):
    for obj in (copula, copula.rvs(2**14, 0, qmc=True)):
        options = {} if obj is copula else {"tolerance": 0.005}
        assert measures.is_exchangeable(obj, **options) == exchangeable
        assert measures.is_radially_symmetric(obj, **options) == radial


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        *zip(
            [
                "kendall",
                "spearman",
                "blomqvist",
                "gini",
                "hoeffding",
                "schweizer_wolff",
                "sup",
            ],
            SCALARS,
            strict=True,
        ),
        ("relative_entropy", measures.relative_entropy),
        ("lower_tail", lambda obj: measures.tail_dependence(obj)[0]),
        ("upper_tail", lambda obj: measures.tail_dependence(obj)[1]),
    ],
)
def test_matrix_entries_are_the_pairs_own_values(name, measure):
    copula = sk.NestedArchimedeanCopula("gumbel", [[0, 2], 1], [1.5, 4])
    X = copula.rvs(150, 0).round(2)
    matrix = measures.dependence_matrix(X, name)
    assert matrix[2, 0] == matrix[0, 2] == pytest.approx(measure(X[:, [0, 2]]))
    assert measures.dependence_matrix(copula, name)[1, 2] == pytest.approx(
        measure(sk.GumbelCopula(1.5))
    )


@pytest.mark.parametrize("name", ["hoeffding", "schweizer_wolff"])
def test_wide_matrices_are_close(name):
    X = sk.GumbelCopula(2, dim=60).rvs(400, 0)
    X[:, 1], X[:, 2], X[:, 3] = (X[:, 0] - 0.5) ** 2, X[:, 2].round(1), X[::-1, 3]
    narrow = measures.dependence_matrix(X[:, :6], name)
    assert_allclose(measures.dependence_matrix(X, name)[:6, :6], narrow, atol=0.005)


def test_features_are_selected_by_dependence_of_any_shape():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(400, 6)), np.ones(400)]
    y = np.cos(2 * X[:, 1]) + X[:, 4] ** 2 / 2 + 0.1 * rng.normal(size=400)
    for target in (y, y > np.median(y)):
        chosen = SelectKBest(measures.dependence_scores, k=2).fit(X, target)
        assert chosen.get_support(indices=True).tolist() == [1, 4]
        assert chosen.scores_[-1] == 0


def test_large_samples_take_little_memory():
    copula = sk.GumbelCopula(2)
    X = copula.rvs(100_000, random_state=0)
    tracemalloc.start()
    values = [measure(X) for measure in SCALARS]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert_allclose(values, [measure(copula) for measure in SCALARS], atol=0.006)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measures.kendall_tau([[1, 7], [2, 7]]), "constant value in column 1"),
        (lambda: measures.kendall_tau([[1, 7], [2, np.nan]]), "NaN in column 1"),
        (lambda: measures.gini_gamma(sk.JointDistribution()), "pass its copula_"),
        (lambda: measures.distance(TAWN, p=0.5), "p must be"),
        (
            lambda: measures.distance(TAWN, sk.JoeCopula(2, dim=3)),
            "TawnCopula is defined for 2",
        ),
        (
            lambda: measures.quadrant_dependence(sk.JoeCopula(2, dim=3)),
            "2 columns only",
        ),
        (lambda: measures.dependence_matrix(TAWN, "pearson"), "measure must be"),
        (
            lambda: measures.dependence_scores([[1], [2]], ["a", "b"]),
            "y must hold numbers",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_repeated_coin_has_the_information_of_one():
    coin = np.arange(4000) % 2
    table = pd.DataFrame({"fit": coin, "again": coin})
    assert measures.relative_entropy(table) == pytest.approx(np.log(2), abs=0.06)


def test_a_confidence_is_no_threshold():
    with pytest.raises(ValueError, match=r"Did you mean 0\.05\?"):
        measures.tail_dependence(sk.GumbelCopula(2), threshold=0.95)


def test_a_measure_of_tables_is_no_similarity_of_columns():
    X = sk.GumbelCopula(2, dim=3).rvs(50, random_state=0)
    with pytest.raises(ValueError, match="gets two columns"):
        sk.CopulaAgglomeration(measure=measures.kendall_tau).fit(X)
