"""EM with given families: exactness, monotonicity and starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from skcopula import (
    ClaytonCopula,
    CopulaMixture,
    CopulaSelector,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependenceCopula,
    JoeCopula,
    JointDistribution,
    StudentCopula,
)

NORMAL = {"copula": GaussianCopula(), "margins": "norm"}


def normal(means, r):
    return JointDistribution(GaussianCopula(r), [stats.norm(mean) for mean in means])


def draw(components, size, seed=0):
    rng = np.random.default_rng(seed)
    X = np.vstack([component.sample(size, rng) for component in components])
    return X, np.arange(len(components)).repeat(size)


SKEWED, SKEWED_LABELS = draw(
    [
        JointDistribution(ClaytonCopula(3), [stats.gamma(2), stats.lognorm(0.5)]),
        JointDistribution(GumbelCopula(2.5), [stats.gamma(9), stats.lognorm(0.4)]),
    ],
    250,
)


@pytest.mark.filterwarnings("ignore:.*not converge")
@pytest.mark.parametrize("load", [load_iris, load_wine])
@pytest.mark.parametrize("max_iter", [1, 4, 300])
def test_normal_components_follow_gaussian_mixture(load, max_iter):
    X, y = load(return_X_y=True)
    start = np.where(np.arange(len(y)) % 5 == 0, (y + 1) % 3, y)
    groups = [X[start == k] for k in range(3)]
    ours = CopulaMixture(3, init=start, tol=1e-10, max_iter=max_iter + 1, **NORMAL).fit(
        X
    )
    peer = GaussianMixture(
        3,
        weights_init=np.bincount(start) / len(X),
        means_init=[group.mean(axis=0) for group in groups],
        precisions_init=[np.linalg.inv(np.cov(group.T, ddof=0)) for group in groups],
        reg_covar=0,
        tol=1e-10,
        max_iter=max_iter,
    ).fit(X)
    assert ours.score(X) == pytest.approx(peer.score(X), abs=1e-7)
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-4)
    assert_allclose([ours.aic(X), ours.bic(X)], [peer.aic(X), peer.bic(X)])


@pytest.mark.filterwarnings("ignore:EM did not converge")
def test_three_normals_are_recovered_in_ten_iterations():
    centres = np.array([[2, 2], [-2, -2], [2, -2]])
    X, y = draw(
        [normal(c, r) for c, r in zip(centres, [0.5, -0.5, 0.8], strict=True)], 500
    )
    start = [
        normal(0.75 * c, r) for c, r in zip(centres, [0.5, -0.8, 0.8], strict=True)
    ]
    mixture = CopulaMixture(
        3, init=start, weights_init=[1 / 3] * 3, max_iter=10, **NORMAL
    ).fit(X)
    assert (mixture.labels_ == y).mean() > 0.98
    assert_allclose(mixture.weights_, 1 / 3, atol=0.01)
    assert_allclose(
        [[m.mean() for m in c.margins_] for c in mixture.components_],
        centres,
        atol=0.15,
    )
    assert_allclose(
        [c.copula_.corr_[0, 1] for c in mixture.components_],
        [0.5, -0.5, 0.8],
        atol=0.08,
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("copula", "margins"),
    [
        (IndependenceCopula(), "gamma"),
        (GaussianCopula(method="itau"), "lognorm"),
        (StudentCopula(), "t"),
        (ClaytonCopula(), "norm"),
        (GumbelCopula(), "kde"),
        (FrankCopula(method="irho"), "auto"),
        (JoeCopula(3, rotation=180), ["gamma", stats.lognorm(0.5)]),
        (CopulaSelector([ClaytonCopula(), GumbelCopula()]), {"gamma", "norm"}),
        ("auto", "norm"),
        ("auto", "auto"),
    ],
    ids=lambda value: "set" if isinstance(value, set | list) else repr(value),
)
@pytest.mark.parametrize("init", ["random", "kmeans"])
@pytest.mark.slow
def test_likelihood_never_falls(copula, margins, init):
    mixture = CopulaMixture(
        copula=copula, margins=margins, init=init, tol=0, max_iter=12, random_state=0
    ).fit(SKEWED)
    trace = mixture.log_likelihood_trace_
    assert len(trace) == mixture.n_iter_
    assert (np.diff(trace) >= 0).all()
    assert trace[-1] == pytest.approx(mixture.score(SKEWED), abs=1e-10)
    assert_array_equal(mixture.labels_, mixture.predict(SKEWED))


def test_each_m_step_gains_by_itself():
    """The trace cannot hide a loss by stopping: it climbs on to a stationary point."""
    settings = {"copula": ClaytonCopula(), "margins": "norm", "init": SKEWED_LABELS}
    mixture = CopulaMixture(tol=1e-10, max_iter=1000, **settings).fit(SKEWED)
    for component, shares in zip(
        mixture.components_, mixture.predict_proba(SKEWED).T, strict=True
    ):
        best = JointDistribution(ClaytonCopula(), "norm", method="mle").fit(
            SKEWED, sample_weight=shares
        )
        assert (
            component.score(SKEWED, sample_weight=shares)
            > best.score(SKEWED, sample_weight=shares) - 1e-7
        )


@pytest.fixture(scope="module")
def fitted():
    candidates = [GaussianCopula(), ClaytonCopula(), GumbelCopula()]
    return CopulaMixture(
        copula=candidates, margins={"gamma", "lognorm"}, random_state=0
    ).fit(SKEWED)


def test_each_component_chooses_among_the_candidates(fitted):
    first, second = sorted(fitted.components_, key=lambda c: c.margins_[0].mean())
    assert isinstance(first.copula_, ClaytonCopula)
    assert isinstance(second.copula_, GumbelCopula)
    assert [margin.name for margin in first.margins_] == ["gamma", "lognorm"]
    assert adjusted_rand_score(SKEWED_LABELS, fitted.labels_) > 0.9


def test_scores_follow_from_the_components(fitted):
    terms = np.array([c.logpdf(SKEWED) for c in fitted.components_]).T + np.log(
        fitted.weights_
    )
    probabilities = special.softmax(terms, axis=1)
    assert_allclose(fitted.score_samples(SKEWED), special.logsumexp(terms, axis=1))
    assert_allclose(fitted.predict_proba(SKEWED), probabilities)
    assert fitted.bic(SKEWED) == pytest.approx(
        11 * np.log(500) - 1000 * fitted.score(SKEWED)
    )
    assert fitted.icl(SKEWED) == pytest.approx(
        fitted.bic(SKEWED) + 2 * special.entr(probabilities).sum()
    )


def test_samples_are_shuffled_and_labelled(fitted):
    X, labels = fitted.sample(4000, random_state=0)
    assert (np.diff(labels) != 0).mean() > 0.4
    assert (fitted.predict(X) == labels).mean() > 0.95
    assert stats.ks_2samp(X[:, 0], SKEWED[:, 0]).statistic < 0.06


def test_row_outside_every_support(fitted):
    assert fitted.score_samples([[-1, 1]]) == -np.inf
    with pytest.raises(
        ValueError, match="Row 1 has zero density under every component"
    ):
        fitted.predict([[1, 1], [-1, 1]])


@pytest.mark.slow
@pytest.mark.parametrize("init", ["auto", "kmeans", "random"])
def test_several_starts_give_the_same_for_any_number_of_jobs(init):
    X = load_iris().data
    one, serial, parallel = (
        CopulaMixture(
            3, init=init, n_init=n_init, n_jobs=n_jobs, random_state=0, **NORMAL
        ).fit(X)
        for n_init, n_jobs in [(1, None), (3, None), (3, 2)]
    )
    assert_array_equal(serial.labels_, parallel.labels_)
    assert serial.score(X) == pytest.approx(parallel.score(X))
    assert serial.score(X) >= one.score(X) - 1e-12


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        mixture = CopulaMixture(
            init="random", max_iter=2, random_state=0, **NORMAL
        ).fit(SKEWED)
    assert not mixture.converged_


@pytest.mark.parametrize(
    "settings", [{}, NORMAL, {"copula": GumbelCopula(), "margins": "t"}], ids=repr
)
def test_a_component_of_one_row_is_reported(settings):
    X = np.vstack([SKEWED, [[500, 500]]])
    with pytest.warns(ConvergenceWarning, match="Component 2 holds only"):
        mixture = CopulaMixture(3, init=[*SKEWED_LABELS, 2], **settings).fit(X)
    assert np.isfinite(mixture.score_samples(X)).all()


@pytest.mark.filterwarnings("ignore:Found few distinct values")
@pytest.mark.filterwarnings("ignore:Found many tied rows")
def test_a_component_on_one_value_is_held_at_the_resolution():
    X = SKEWED.round()
    X[:250, 0] = 0
    with pytest.warns(ConvergenceWarning, match="almost only one value of column 0"):
        mixture = CopulaMixture(init=SKEWED_LABELS, **NORMAL).fit(X)
    assert mixture.components_[0].margins_[0].std() >= 12**-0.5


@pytest.mark.parametrize(
    "copula", [ClaytonCopula(), CopulaSelector([ClaytonCopula()])], ids=repr
)
def test_no_component_holds_a_row_impossible(copula):
    X = ClaytonCopula(-0.45).rvs(300, 0)
    mixture = CopulaMixture(
        copula=copula, margins="norm", init="random", random_state=0
    )
    with pytest.warns(ConvergenceWarning, match="theta=0.*rotation=90"):
        assert np.isfinite(mixture.fit(X).score_samples([[0.0, 0.0]])).all()


def test_a_component_that_wins_no_row_is_reported():
    twins = [normal([5, 1], 0.3)] * 2
    with pytest.warns(ConvergenceWarning, match="Component 1 is not the likeliest"):
        CopulaMixture(init=twins, weights_init=[0.7, 0.3], **NORMAL).fit(SKEWED)
