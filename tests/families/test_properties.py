"""What holds for every copula, at parameters and points that Hypothesis chooses.

The examples are the same on every run. ``--hypothesis-profile=thorough`` tries more.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import skcopula as sk
from tests.discovery import COPULAS, build, is_pairs_only, takes
from tests.families.examples import BUILT

EDGES = [0.0, 1.0, 5e-324, 1e-300, 1e-17, 1 - 2**-53, 0.5]
CLOSED = st.one_of(st.sampled_from(EDGES), st.floats(0, 1))
# At the edges, some copulas say that a probability has only absolute accuracy.
BELOW_THE_BOUND = pytest.mark.filterwarnings("ignore:.*probabilities are too small")


@st.composite
def members(draw, family):
    """Draw any member of a family, up to the ends of the range that a fit searches."""
    is_pair = is_pairs_only(family) or family is sk.MarshallOlkinCopula
    dim = 2 if is_pair else draw(st.sampled_from([2, 3]))
    params = {"dim": dim}
    if takes(family, "corr"):
        params["corr"] = draw(st.floats(-1 / (dim - 1) + 1e-6, 1 - 1e-6))
    if takes(family, "df"):
        params["df"] = draw(st.floats(1, 1000))
    if hasattr(family, "_ranges"):
        for name, span in family()._ranges_for(dim).items():
            low, high = span.widest().searched
            near = st.floats(max(low, span.origin - 3), min(high, span.origin + 3))
            params[name] = draw(st.one_of(near, st.floats(low, high)))
    if family is sk.FrechetCopula:
        params["beta"] *= 1 - params["alpha"]
    if takes(family, "rotation"):
        params["rotation"] = draw(
            st.sampled_from([0, 180] if dim > 2 else [0, 90, 180, 270])
        )
    return family(**params)


GIVEN = [c for c in COPULAS if not any(type(copula) is c for copula in BUILT)]
GIVEN = [sk.MarshallOlkinCopula, *(c for c in GIVEN if c is not sk.EmpiricalCopula)]
EVERY = pytest.mark.parametrize(
    "copulas",
    [
        *(pytest.param(members(family), id=family.__name__) for family in GIVEN),
        *(
            pytest.param(st.just(c), id=f"{type(c).__name__}-{i}")
            for i, c in enumerate(BUILT)
        ),
    ],
)


def points_of(data, copula, elements=CLOSED):
    shape = 6, copula._law().dim
    return data.draw(arrays(float, shape, elements=elements, fill=st.nothing()))


def cdf_error(copula):
    """Return the accuracy that the catalogue states for a distribution function."""
    is_sampled = takes(type(copula), "corr") and copula.dim > 2
    return 1e-4 if is_sampled else 1e-9


@pytest.mark.slow
@BELOW_THE_BOUND
@EVERY
@given(data=st.data())
def test_the_axioms_hold_on_the_closed_cube(copulas, data):
    copula = data.draw(copulas)
    U, V, error = points_of(data, copula), points_of(data, copula), cdf_error(copula)
    values = copula.cdf(U)
    assert np.all(values <= U.min(axis=1) + error)
    assert np.all(values >= np.maximum(U.sum(axis=1) - U.shape[1] + 1, 0) - error)
    kept = np.arange(len(U))[:, None] % U.shape[1] == np.arange(U.shape[1])
    assert_allclose(copula.cdf(np.where(kept, U, 1)), U[kept], rtol=0, atol=1e-9)
    # Taken from the corners, so that no rounding up to zero can hide a negative mass.
    corners = np.array(list(np.ndindex((2,) * U.shape[1])))
    low, high = np.minimum(U, V)[:2], np.maximum(U, V)[:2]
    for lower, upper in zip(low, high, strict=True):
        mass = (-1) ** corners.sum(axis=1) @ copula.cdf(np.where(corners, lower, upper))
        assert mass >= -4 * error
        assert copula.box_probability(lower, upper) == pytest.approx(
            mass, abs=8 * error
        )


@pytest.mark.slow
@BELOW_THE_BOUND
@EVERY
@given(data=st.data())
def test_nothing_is_nan_on_the_closed_cube(copulas, data):
    copula = data.draw(copulas)
    U = points_of(data, copula)
    for method in (
        "sf",
        "conditional_cdf",
        "conditional_ppf",
        "rosenblatt",
        "inverse_rosenblatt",
    ):
        values = getattr(copula, method)(U)
        assert np.all((values >= 0) & (values <= 1)), method
    if copula._law().has_density:
        assert not np.isnan(copula.logpdf(U)).any()
    draws = copula.rvs(5, random_state=0)
    assert np.all((draws > 0) & (draws < 1))


@pytest.mark.slow
@EVERY
@given(data=st.data())
def test_the_conditional_quantile_inverts_the_conditional_cdf(copulas, data):
    copula = data.draw(copulas)
    U = points_of(data, copula, st.floats(1e-3, 1 - 1e-3))
    U[:, :-1] = copula.rvs(len(U), random_state=0)[:, :-1]  # conditions that can occur
    quantiles = copula.conditional_ppf(U)
    # The level lies between the two sides, also where the conditional law jumps.
    below, above = (
        copula.conditional_cdf(np.c_[U[:, :-1], (quantiles + step).clip(0, 1)])
        for step in (-1e-7, 1e-7)
    )
    assert np.all((below <= U[:, -1] + 1e-6) & (U[:, -1] <= above + 1e-6))


MAPS = [np.exp, np.arcsinh, lambda x: 1e9 * x, lambda x: x + 1e6, lambda x: x**3]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", COPULAS)
@settings(max_examples=max(settings().max_examples // 4, 2))
@given(seed=st.integers(0, 2**32 - 1), maps=st.permutations(MAPS))
def test_a_fit_sees_only_ranks(family, seed, maps):
    rng = np.random.default_rng(seed)
    X = (8 * sk.FrankCopula(4).rvs(30, rng) - 4).round(1)  # with ties
    moved = np.column_stack([f(x) for f, x in zip(maps, X.T, strict=False)])
    first = build(family).fit(X).score_samples(X)
    second = build(family).fit(rng.permutation(moved)).score_samples(moved)
    assert_allclose(second, first, rtol=1e-5, atol=1e-5)
