"""The margins that a mixture builds from others."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skcopula.margins._bounded import keep_within
from skcopula.margins._distorted import DistortedMargin, ReweightedNormal
from skcopula.margins._inflated import InflatedMargin
from skcopula.margins._mixed import MixedMargin
from skcopula.margins._specification import given_margin

NORMAL, GAMMA = given_margin(stats.norm(0.4, 0.5)), given_margin(stats.gamma(2))
STEPS = ReweightedNormal(np.array([-0.5, 1.0]), np.array([0.6, 0.1, 0.3]))
MARGINS = {
    "bounded": keep_within([NORMAL], (0.0, 1.0), (0.3, 0.8))[0],
    "shifted": DistortedMargin(GAMMA, NORMAL),
    "steps": STEPS,
    "reweighted": DistortedMargin(GAMMA, STEPS),
    "mixed": MixedMargin(np.array([0.3, 0.7]), [NORMAL, GAMMA]),
}


@pytest.mark.parametrize("margin", MARGINS.values(), ids=list(MARGINS))
def test_density_cdf_and_quantiles_agree(margin):
    levels = np.array([1e-9, 0.01, 0.2, 0.5, 0.65, 0.9, 0.999])
    x = margin.ppf(levels)
    assert_allclose(margin.cdf(x), levels, rtol=1e-6)
    masses = [
        integrate.quad(margin.pdf, *ends, limit=200)[0] for ends in pairwise(x[1:])
    ]
    assert_allclose(masses, np.diff(levels)[1:], rtol=1e-5)


def test_bounds_change_nothing_between_the_edges():
    margin, x = MARGINS["bounded"], np.linspace(0.3, 0.8, 6)
    assert_allclose(margin.logpdf(x), stats.norm(0.4, 0.5).logpdf(x))
    assert_allclose(margin.cdf([-1, 0, *x, 1]), [0, 0, *stats.norm(0.4, 0.5).cdf(x), 1])
    assert_allclose(margin.ppf([0, 1]), [0, 1])
    assert -np.inf < margin.logpdf(-0.1) < -40


def test_a_tail_squeezed_against_its_bound_has_no_pole():
    (margin,) = keep_within([NORMAL], (0.0, np.inf), (1 / 64, 3.0))
    mass = stats.norm(0.4, 0.5).cdf(1 / 64)
    assert_allclose(margin.pdf([1e-300, 1e-9, 0.01]), 64 * mass)
    assert_allclose(margin.ppf(mass / 2), 1 / 128)


def test_a_tail_beyond_a_bound_that_was_seen_is_rounded_to_it():
    (margin,) = keep_within([NORMAL], (0.0, np.inf), (0.0, 3.0))
    assert margin.ppf(0.1) == 0
    assert_allclose(margin.cdf([-1e-9, 0]), [0, stats.norm.cdf(-0.8)])


def test_a_distortion_moves_the_mass_of_an_atom():
    margin = DistortedMargin(
        InflatedMargin(GAMMA, np.zeros(1), np.array([0.3])), NORMAL
    )
    mass = stats.norm(0.4, 0.5).cdf(stats.norm.ppf(0.3))
    assert_allclose([margin.cdf(0), margin.pdf(0)], mass)
    assert integrate.quad(margin.pdf, 1e-12, 50)[0] == pytest.approx(1 - mass)
