"""Published values of the further families, and what is special to each kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

import skcopula as sk
from skcopula._numerics.points import UniformPoints
from skcopula.families.extreme_value._nonparametric import raw_estimate
from tests.discovery import FAMILIES, with_tau
from tests.families import examples, oracle

POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (50, 2))


@pytest.mark.parametrize(
    ("copula", "measure", "value", "tolerance"),
    [
        (sk.AliMikhailHaqCopula(0.5), "kendall_tau", 0.1288, 5e-5),
        (sk.AliMikhailHaqCopula(-1), "kendall_tau", (5 - 8 * np.log(2)) / 3, 1e-13),
        (sk.AliMikhailHaqCopula(1), "kendall_tau", 1 / 3, 1e-15),
        (sk.GumbelBarnettCopula(0.5), "kendall_tau", -0.2063, 5e-5),
        (sk.GumbelBarnettCopula(1), "kendall_tau", -0.3613, 5e-5),
        (sk.Nelsen2Copula(3), "spearman_rho", 0.53328, 5e-6),
        (sk.Nelsen2Copula(3), "singular_mass", 1 / 3, 1e-15),
        (sk.Nelsen12Copula(2), "kendall_tau", 2 / 3, 1e-15),
        (sk.FGMCopula(0.9), "kendall_tau", 0.2, 1e-15),
        (sk.FGMCopula(0.9), "spearman_rho", 0.3, 1e-15),
        (sk.GalambosCopula(3), "tail_dependence", (0, 2 ** (-1 / 3)), 1e-15),
        (sk.MarshallOlkinCopula(0.3, 0.8), "kendall_tau", 0.24 / 0.86, 1e-15),
        (sk.MarshallOlkinCopula(0.3, 0.8), "singular_mass", 0.24 / 0.86, 1e-15),
        (sk.MarshallOlkinCopula(0.3, 0.8), "spearman_rho", 0.72 / 1.96, 1e-15),
        (sk.MarshallOlkinCopula(0.3, 0.8), "tail_dependence", (0, 0.3), 1e-15),
        (sk.CuadrasAugeCopula(0.5), "kendall_tau", 1 / 3, 1e-15),
        (sk.FrechetCopula(0.6, 0.3), "spearman_rho", -0.3, 1e-15),
        (sk.FrechetCopula(0.6, 0.3), "kendall_tau", -0.3 * 2.9 / 3, 1e-8),
        (sk.FrechetCopula(0.6, 0.3), "singular_mass", 0.9, 1e-15),
        (sk.PlackettCopula(4), "spearman_rho", 5 / 3 - 8 / 9 * np.log(4), 1e-15),
    ],
)
def test_value(copula, measure, value, tolerance):
    assert getattr(copula, measure)() == pytest.approx(value, abs=tolerance)


def test_tau_inversion():
    for family, theta in [
        (sk.AliMikhailHaqCopula, 0.7259),
        (sk.CuadrasAugeCopula, 0.3397),
        (sk.FGMCopula, 0.9208),
    ]:
        assert family.from_tau(0.2046).theta == pytest.approx(theta, abs=6e-4)
    for family in (sk.AliMikhailHaqCopula, sk.FGMCopula):
        with pytest.raises(ValueError, match=r"tau must be .* to 0\.(333333|222222)"):
            family.from_tau(0.3944)
        with pytest.warns(ConvergenceWarning, match="stronger than this family"):
            family(method="itau").fit(sk.FrankCopula.from_tau(0.3944).rvs(500, 0))


@pytest.mark.parametrize("family", [sk.FGMCopula, sk.GalambosCopula, sk.TawnCopula])
def test_two_column_families_refuse_more_by_name(family):
    with pytest.raises(ValueError, match=f"{family.__name__} is defined for 2 columns"):
        family().fit(np.random.default_rng(0).random((20, 3)))


ARCHIMEDEAN = [with_tau(f, 0.5) for f in FAMILIES if hasattr(f, "generator")] + [
    c for c in examples.PARAMETRIC if hasattr(c, "generator") and c.dim is None
]


@pytest.mark.parametrize("copula", ARCHIMEDEAN, ids=repr)
def test_generator_kendall_distribution_and_level_curves(copula):
    phi, psi = oracle.generator_pair(copula)
    u = np.array([0.01, 0.3, 0.9])
    values = np.array([float(phi(x)) for x in u])
    assert_allclose(copula.generator(u), values, rtol=1e-12)
    assert_allclose(copula.inverse_generator(values), u, rtol=1e-10)
    is_strict = not isinstance(copula, sk.Nelsen2Copula)
    assert list(copula.generator([0, 1])) == [np.inf if is_strict else 1, 0]
    if not copula.rotation:
        slopes = np.array([float(oracle.mp.diff(phi, x)) for x in u])
        assert_allclose(copula.kendall_distribution(u), u - values / slopes, rtol=1e-10)
        curve = [float(psi(phi(0.01) - phi(x))) for x in u[1:]]
        assert_allclose(copula.level_curve(0.01, u[1:]), curve, rtol=1e-10)


def test_a_non_strict_generator_has_a_zero_curve_with_mass():
    copula = sk.Nelsen2Copula(2)
    assert copula.level_curve(0, 0.4) == pytest.approx(0.2)
    assert copula.kendall_distribution([0, 1]) == pytest.approx([0.5, 1])
    on_curve = abs(((1 - copula.rvs(20_000, 0)) ** 2).sum(axis=1) - 1) < 1e-12
    assert on_curve.mean() == pytest.approx(0.5, abs=0.012)


@pytest.mark.parametrize(
    ("custom", "known"),
    [
        (sk.ArchimedeanCopula(examples.clayton_generator, 4), sk.ClaytonCopula(4)),
        (
            sk.ArchimedeanCopula(examples.clayton_generator, -0.3),
            sk.ClaytonCopula(-0.3),
        ),
        (sk.ArchimedeanCopula(lambda u: (-np.log(u)) ** 2.5), sk.GumbelCopula(2.5)),
        (
            sk.ArchimedeanCopula(lambda u: -np.log(np.expm1(5 * u) / np.expm1(5))),
            sk.FrankCopula(-5),
        ),
        # As textbooks print them, these two lose their digits toward the ends.
        (
            sk.ArchimedeanCopula(
                lambda u: -np.log((np.exp(-5 * u) - 1) / (np.exp(-5) - 1))
            ),
            sk.FrankCopula(5),
        ),
        (sk.ArchimedeanCopula(lambda u: -np.log(1 - (1 - u) ** 2)), sk.JoeCopula(2)),
        (sk.ArchimedeanCopula(examples.non_strict_generator), sk.Nelsen2Copula(3)),
        (sk.ExtremeValueCopula(examples.gumbel_pickands, 2.5), sk.GumbelCopula(2.5)),
        (
            sk.ExtremeValueCopula(examples.kinked_pickands),
            sk.MarshallOlkinCopula(0.6, 0.3),
        ),
        (sk.FrailtyCopula(stats.gamma(0.4)), sk.ClaytonCopula(2.5)),
        (sk.FrailtyCopula(stats.levy()), sk.GumbelCopula(2)),  # stable, of index ½
        (sk.FrailtyCopula(stats.geom(0.3)), sk.AliMikhailHaqCopula(0.7)),
        (sk.QuadraticSectionsCopula(lambda v: -0.7 * v * (1 - v)), sk.FGMCopula(-0.7)),
        (sk.InversionCopula(examples.logistic_cdf, 0.5), sk.AliMikhailHaqCopula(0.5)),
    ],
    ids=lambda copula: type(copula).__name__,
)
def test_a_users_function_gives_the_known_family(custom, known):
    assert_allclose(custom.cdf(POINTS), known.cdf(POINTS), atol=1e-9)
    assert_allclose(
        custom.conditional_cdf(POINTS), known.conditional_cdf(POINTS), atol=1e-7
    )
    assert custom.singular_mass() == pytest.approx(known.singular_mass(), abs=1e-5)
    assert custom.kendall_tau() == pytest.approx(known.kendall_tau(), abs=1e-6)
    assert custom.tail_dependence() == pytest.approx(known.tail_dependence(), abs=1e-3)
    if not known.singular_mass():
        assert_allclose(custom.pdf(POINTS), known.pdf(POINTS), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "theta", "bounds"),
    [
        (
            lambda **p: sk.ArchimedeanCopula(examples.clayton_generator, **p),
            2,
            (0.1, 9),
        ),
        (lambda **p: sk.ExtremeValueCopula(examples.gumbel_pickands, **p), 2, (1, 9)),
        (lambda **p: sk.FrailtyCopula(stats.lognorm, **p), 1.5, (0.2, 4)),
        (lambda **p: sk.QuadraticSectionsCopula(examples.wave, **p), 0.7, (-1, 1)),
        (
            lambda **p: sk.InversionCopula(
                examples.logistic_cdf, marginals=[stats.logistic()] * 2, **p
            ),
            0.7,
            (-0.9, 0.95),
        ),
        (
            lambda **p: sk.ArchimedeanCopula(
                examples.non_strict_generator, method="distance", **p
            ),
            3,
            (1.1, 9),
        ),
    ],
)
def test_a_users_parameter_is_recovered(make, theta, bounds):
    draws = make(theta=theta).rvs(2**10, random_state=0, qmc=True)
    assert make(bounds=bounds).fit(draws).theta_ == pytest.approx(theta, rel=0.04)


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        (sk.ArchimedeanCopula(lambda u: 1 - u**2), "function must be convex"),
        (sk.ArchimedeanCopula(lambda u: 1 / u), "fall to 0 at 1"),
        (sk.ArchimedeanCopula(lambda u: np.maximum(1 - u, 2 - 4 * u)), "smooth.* 0.3"),
        (sk.ArchimedeanCopula(lambda u, theta: 1 - u), "give theta or bounds"),
        (sk.ArchimedeanCopula("log"), "function must be callable"),
        (
            sk.ArchimedeanCopula(examples.non_strict_generator, bounds=(2, 1)),
            "low < high",
        ),
        (
            sk.ArchimedeanCopula(examples.non_strict_generator, bounds=(2, 4)),
            "singular",
        ),
        (sk.ExtremeValueCopula(lambda t: 1 - 2 * t * (1 - t)), "between max"),
        (
            sk.ExtremeValueCopula(lambda t: 1 - np.sin(2 * np.pi * t) ** 2 / 20),
            "convex",
        ),
        (sk.ExtremeValueCopula("hall"), "'cfg', 'pickands'"),
        (sk.QuadraticSectionsCopula(lambda v: 2 * v * (1 - v)), "slope between"),
        (sk.FrailtyCopula(stats.norm(3)), "positive"),
        (sk.FrailtyCopula(stats.zipf(1.5)), "too spread out"),
        (
            sk.InversionCopula(lambda X: stats.norm.cdf(X).mean(axis=1)),
            "not give a copula",
        ),
        (sk.MarshallOlkinCopula(method="mle"), 'singular part.*method="distance"'),
        (sk.Nelsen2Copula(method="mle"), 'singular part.*method="distance"'),
        (sk.CyclicShiftCopula(method="itau"), "no rank correlation"),
        (sk.BB1Copula(method="itau"), "one parameter, but BB1Copula has 2"),
        (sk.FrechetCopula(0.7, 0.4), "alpha \\+ beta"),
        (sk.MarshallOlkinCopula(shocks={(0, 2): 1}), "beyond the 2"),
        (sk.MarshallOlkinCopula(shocks={(0, 1): None}), "one positive"),
        (sk.MarshallOlkinCopula(0.5, shocks={(0, 1): 1}), "shocks alone"),
        (sk.JointDistribution(sk.FrechetCopula(), method="mle"), "needs a likelihood"),
        (sk.CopulaMixture(copula=sk.CuadrasAugeCopula()), "mixture needs a likelihood"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(copula, message):
    with pytest.raises(ValueError, match=message):
        copula.fit(POINTS)


@pytest.mark.parametrize("name", ["cfg", "pickands"])
def test_pickands_function_is_estimated(name):
    truth, t = sk.TawnCopula(3, 0.9, 0.4), np.linspace(0, 1, 101)
    exact = 1 - 0.9 * (1 - t) - 0.4 * t + np.cbrt((0.9 * (1 - t)) ** 3 + (0.4 * t) ** 3)
    assert_allclose(truth.pickands(t), exact, atol=1e-14)
    U = truth.rvs(4000, random_state=0)
    raw = raw_estimate(name, UniformPoints(U), np.ones(4000), t[1:-1])
    assert_allclose(raw, exact[1:-1], atol=0.015)
    fitted = sk.ExtremeValueCopula(name).fit(U)
    assert_allclose(fitted.pickands(t), exact, atol=0.015)
    assert np.diff(fitted.pickands(t), 2).min() > -1e-14
    # Negative dependence has no Pickands function but that of independence.
    opposed = sk.ExtremeValueCopula(name).fit(sk.FrankCopula(-9).rvs(300, 0))
    assert_allclose(opposed.pickands(t), 1)


def test_pickands_function_of_perfect_dependence():
    fitted = sk.ExtremeValueCopula().fit(np.arange(500.0)[:, None] * [1, 1])
    assert fitted.kendall_tau() > 0.99


@pytest.mark.parametrize(
    ("phi", "tau"),
    [
        (lambda u: np.exp(3 / (u - 1)), 1 - 4 / 9),  # Nelsen's 18, which is not strict
        (lambda u: np.exp(2 / u) - np.exp(2), None),  # his 19 overflows near 0
        (lambda u: 1 - (1 - (1 - u) ** 3) ** (1 / 3), None),  # his 21
    ],
)
def test_generators_with_awkward_ends(phi, tau):
    copula = sk.ArchimedeanCopula(phi)
    inner = POINTS[POINTS.min(axis=1) > 0.3]
    assert_allclose(
        phi(copula.cdf(inner)), phi(inner).sum(axis=1), rtol=1e-5, atol=1e-12
    )
    sample = stats.kendalltau(*copula.rvs(2**10, 0, qmc=True).T)[0]
    assert copula.kendall_tau() == pytest.approx(tau or sample, abs=0.005)


def test_shocks_in_three_columns():
    shocks = {(0,): 0.5, (1,): 1.0, (2,): 0.2, (0, 1): 1.5, (0, 1, 2): 1.0}
    totals = np.array([3.0, 3.5, 1.2])
    copula, point = sk.MarshallOlkinCopula(shocks=shocks), np.array([0.3, 0.7, 0.5])
    times = -np.log(point) / totals
    exposure = sum(rate * times[list(hit)].max() for hit, rate in shocks.items())
    assert copula.cdf(point) == pytest.approx(np.exp(-exposure))
    for draws in (copula.rvs(2**13, 0), copula.rvs(2**13, 0, qmc=True)):
        lifetimes = np.sort(-np.log(draws) / totals, axis=1)
        tied = (np.diff(lifetimes, axis=1) < 1e-9 * lifetimes[:, 1:]).any(axis=1)
        assert tied.mean() == pytest.approx(copula.singular_mass(), abs=0.016)
    free = dict.fromkeys(shocks) | {(0, 1, 2): 1.0}
    fitted = sk.MarshallOlkinCopula(shocks=free).fit(draws)
    assert fitted.shocks_ == pytest.approx(shocks, abs=0.08)
    common = sk.MarshallOlkinCopula().fit(sk.CuadrasAugeCopula(0.5, dim=4).rvs(4000, 0))
    assert list(common.shocks_.values()) == pytest.approx([1] * 5, abs=0.2)


def test_a_singular_copula_has_no_pdf_but_is_scored_on_its_checkerboard():
    copula = sk.CuadrasAugeCopula(0.6)
    with pytest.raises(ValueError, match=r"CuadrasAugeCopula.*singular part"):
        copula.pdf([0.3, 0.3])
    centres = (np.mgrid[:20, :20].reshape(2, -1).T + 0.5) / 20
    assert np.exp(copula.score_samples(centres)).mean() == pytest.approx(1)
    X = copula.rvs(2000, random_state=0)
    search = GridSearchCV(sk.CuadrasAugeCopula(), {"theta": [0.3, 0.6, 0.9]}).fit(X)
    assert search.best_params_ == {"theta": 0.6}
    candidates = [sk.GumbelCopula(), sk.CuadrasAugeCopula(), sk.ComonotoneCopula()]
    assert sk.CopulaSelector(candidates).fit(X).best_index_ == 1
    assert (
        sk.CopulaSelector(candidates).fit(sk.GumbelCopula(2).rvs(500, 0)).best_index_
        == 0
    )
    joint = sk.JointDistribution(sk.CuadrasAugeCopula(), "expon").fit(-np.log1p(-X))
    assert joint.copula_.theta_ == pytest.approx(0.6, abs=0.04)
    with pytest.raises(ValueError, match="singular part"):
        joint.pdf([1, 1])


def test_kendall_distribution_of_any_copula_gives_its_tau():
    for copula in (sk.GaussianCopula(0.7), sk.ClaytonCopula(2, rotation=90)):
        area, _ = integrate.fixed_quad(
            lambda s, c=copula: 3 * s**2 * c.kendall_distribution(s**3), 0, 1, n=40
        )
        assert 3 - 4 * area == pytest.approx(copula.kendall_tau(), abs=1e-5)
