"""Nested Archimedean copulas against their definition in arbitrary precision."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import skcopula as sk
from tests.families import oracle

TREE = [[4, [0, 2, 5]], [1, 3]]
FLAT = {"clayton": sk.ClaytonCopula, "frank": sk.FrankCopula, "gumbel": sk.GumbelCopula}
THETAS = {"clayton": [0.5, 1.5, 6, 3], "frank": [2, 5, 20, 9], "gumbel": [1.3, 2, 5, 3]}


def definition(family, tree, thetas, point):
    phi, psi = oracle.generator_pair(FLAT[family](next(thetas)))
    values = [
        definition(family, member, thetas, point)
        if isinstance(member, list)
        else point[member]
        for member in tree
    ]
    return psi(mp.fsum(map(phi, values)))


@pytest.mark.parametrize("family", FLAT)
def test_cdf_and_density(family):
    copula = sk.NestedArchimedeanCopula(family, TREE, THETAS[family])

    def cdf(point):
        return definition(family, TREE, iter(THETAS[family]), point)

    for point in [*copula.rvs(2, 0), [1e-10, 0.4, 0.002, 1 - 1e-10, 0.7, 0.5]]:
        with mp.workdps(320):
            exact = list(map(mp.mpf, point))
            value, density = cdf(exact), oracle._mixed_derivative(cdf, exact)
            assert copula.cdf(point) == pytest.approx(float(value), rel=1e-11)
            assert copula.logpdf(point) == pytest.approx(
                float(mp.log(density)), rel=1e-9
            )


@pytest.mark.parametrize("family", FLAT)
def test_nearly_equal_parameters_give_the_flat_family_in_many_columns(family):
    tree = [[list(range(15)), *range(15, 25)], list(range(25, 40))]
    copula = sk.NestedArchimedeanCopula(
        family, tree, 3 + 1e-11 * np.array([0, 1, 2, 1])
    )
    flat = FLAT[family](3, dim=40)
    points = flat.rvs(5, random_state=0)
    assert_allclose(copula.logpdf(points), flat.logpdf(points), atol=1e-8)


@pytest.mark.parametrize("family", FLAT)
def test_the_tree_and_its_parameters_are_recovered(family):
    tree, thetas = [[[0, 3], 1], [2, 4]], THETAS[family]
    truth = sk.NestedArchimedeanCopula(family, tree, thetas)
    draws = truth.rvs(1000, random_state=1)
    for method in ("itau", "mle"):
        fitted = sk.NestedArchimedeanCopula(
            family, method=method, margins="uniform"
        ).fit(draws)
        assert fitted.tree_ == tree
        assert_allclose(fitted.kendall_tau(), truth.kendall_tau(), atol=0.04)
    assert fitted.score(draws) > truth.score(draws)
    assert truth.kendall_tau()[0, 3] == pytest.approx(
        FLAT[family](thetas[2]).kendall_tau()
    )


def test_the_tree_can_come_from_an_agglomeration():
    tree = [[0, 2, 4], [1, 3, 5]]
    draws = sk.NestedArchimedeanCopula("gumbel", tree, [1.3, 3, 2]).rvs(600, 0)
    fitted = sk.NestedArchimedeanCopula(tree=sk.CopulaAgglomeration(2)).fit(draws)
    assert fitted.tree_ == tree
    assert_allclose(fitted.theta_, [1.3, 3, 2], rtol=0.08)


def test_negative_dependence_draws_a_warning():
    X = sk.ClaytonCopula(2, dim=3).rvs(200, 0) * [1, 1, -1]
    with pytest.warns(ConvergenceWarning, match="depend negatively"):
        assert sk.NestedArchimedeanCopula("clayton").fit(X).theta_[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gumbel", [[0, 1], 2], [3, 2]), r"theta of \[0, 1\].*group around it"),
        (("gumbel", [[0, 1], 2], [3]), "2 numbers"),
        (("gumbel", [[0, 1], 1]), "different column positions"),
        (("gumbel", [0, 1]), "each of the 3 columns"),
        (("gumbel", [[0], 1, 2]), "at least two members"),
        (("gumbel", None, [1, 2]), "nested list"),
        (("gumbel", "auto"), "tree must be"),
        (("joe",), "family"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.NestedArchimedeanCopula(*arguments).fit(
            np.random.default_rng(0).random((9, 3))
        )
