"""Standard errors against closed forms, and the other ways to estimate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import skcopula as sk
from skcopula import inference, measures

N, R = 2**12, 0.6
GAUSSIAN = sk.GaussianCopula(R).rvs(N, random_state=0, qmc=True)
NORMAL = pd.DataFrame(stats.norm.ppf(GAUSSIAN) * [2, 5] + [1, 30], columns=["a", "b"])


def errors_of(model, **options):
    table = inference.standard_errors(model, **options)
    return dict(
        zip(table["parameter"], table["standard_error"], strict=True)
    ), table.method


def test_known_margins_and_ranks_have_their_known_variances():
    known, method = errors_of(
        sk.GaussianCopula(margins="uniform").fit(sk.GaussianCopula(R).rvs(N, 0))
    )
    assert method == "Hessian, margins known"
    assert known["corr"] == pytest.approx(
        (1 - R**2) / np.sqrt((1 + R**2) * N), rel=0.05
    )
    ranks = sk.PseudoObservations().fit_transform(GAUSSIAN)
    # Ranking beforehand must not pass for knowing the margins.
    for model in (
        sk.GaussianCopula().fit(NORMAL),
        sk.GaussianCopula(margins="uniform").fit(ranks),
    ):
        ranked, method = errors_of(model)
        assert method == "sandwich, corrected for ranks"
        assert ranked["corr"] == pytest.approx((1 - R**2) / np.sqrt(N), rel=0.03)


@pytest.mark.parametrize(
    ("fit", "method", "label"),
    [
        ("ifm", "auto", "Godambe sandwich"),
        ("mle", "auto", "Hessian"),
        ("ifm", "bootstrap", "bootstrap"),
        ("mle", "bootstrap", "bootstrap"),
    ],
)
def test_joint_errors_are_those_of_the_normal_model(fit, method, label):
    n, tolerance = (256, 0.2) if method == "bootstrap" else (N, 0.02)
    model = sk.JointDistribution(margins="norm", method=fit).fit(NORMAL[:n])
    errors, found = errors_of(model, method=method, n_resamples=100)
    exact = {
        "corr": 1 - R**2,
        "a.loc": 2,
        "a.scale": 2**0.5,
        "b.loc": 5,
        "b.scale": 5 / 2**0.5,
    }
    assert found == label
    assert errors == pytest.approx(
        {k: v / np.sqrt(n) for k, v in exact.items()}, rel=tolerance
    )


def test_kernel_margins_err_like_ranks_and_given_ones_not_at_all():
    kernel = sk.JointDistribution(margins="kde").fit(NORMAL)
    assert errors_of(kernel)[0] == pytest.approx(
        {"corr": (1 - R**2) / np.sqrt(N)}, rel=0.07
    )
    given = sk.JointDistribution(margins=[stats.norm(1, 2), stats.norm(30, 5)]).fit(
        NORMAL
    )
    exact = (1 - R**2) / np.sqrt((1 + R**2) * N)
    assert errors_of(given)[0] == pytest.approx({"corr": exact}, rel=0.02)


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (sk.GumbelCopula(2, rotation=90), sk.GumbelCopula(rotation=90)),
        (sk.BB1Copula(1, 1.5), sk.CopulaSelector([sk.FrankCopula(), sk.BB1Copula()])),
        (sk.GaussianCopula(0.5, dim=3), sk.ReflectedCopula(sk.GaussianCopula(), 0)),
    ],
)
def test_the_sandwich_agrees_with_the_bootstrap(truth, model):
    model.fit(truth.rvs(600, random_state=0))
    formula, bootstrap = (
        errors_of(model),
        errors_of(model, method="bootstrap", n_resamples=120),
    )
    assert formula[1] == "sandwich, corrected for ranks"
    assert formula[0] == pytest.approx(bootstrap[0], rel=0.2)


def test_weights_count_as_rows():
    X, weights = GAUSSIAN[:200].round(2), np.resize([2, 1, 0, 3], 200)
    weighted, repeated = (
        inference.standard_errors(model).covariance
        for model in (
            sk.FrankCopula().fit(X, sample_weight=weights),
            sk.FrankCopula().fit(X.repeat(weights, axis=0)),
        )
    )
    assert_allclose(weighted, repeated, rtol=1e-6)


def test_where_formulas_fail_the_bootstrap_takes_over_and_says_so():
    with pytest.warns(ConvergenceWarning):
        at_bound = sk.GumbelCopula().fit(sk.FrankCopula(-3).rvs(100, 0))
    for model, reason in [
        (at_bound, "theta is at a bound"),
        (sk.FrankCopula(method="itau").fit(GAUSSIAN[:100]), "not fitted by likelihood"),
        (sk.CuadrasAugeCopula().fit(GAUSSIAN[:100]), "no likelihood"),
    ]:
        table = inference.standard_errors(model, n_resamples=20)
        assert table.method == "bootstrap"
        assert table["lower"][0] <= model.theta_ <= table["upper"][0]
        with pytest.raises(ValueError, match=reason):
            inference.standard_errors(model, method="asymptotic")


def test_summary():
    X = sk.StudentCopula(0.5, 4).rvs(1000, random_state=0)
    model = sk.StudentCopula().fit(X)
    summary = model.summary(confidence_level=0.9)
    assert summary["parameters"]["parameter"] == ["corr", "df"]
    assert summary["parameters"]["estimate"] == [model.corr_[0, 1], model.df_]
    assert (summary["lower_tail"], summary["upper_tail"]) == model.tail_dependence()
    assert summary["aic"] == pytest.approx(model.aic(X))
    assert summary["log_likelihood"] == pytest.approx(1000 * model.score(X))
    assert all(
        word in str(summary) for word in ("1000 rows", "standard_error", "kendall_tau")
    )
    joint = sk.JointDistribution(sk.GumbelCopula(), ["gamma", "t"]).fit(
        np.c_[stats.gamma(2).ppf(X[:, 0]), stats.t(5).ppf(X[:, 1])]
    )
    names = [
        "theta",
        "margins[0].a",
        "margins[0].scale",
        *(f"margins[1].{n}" for n in ("df", "loc", "scale")),
    ]
    assert joint.summary()["parameters"]["parameter"] == names
    assert sk.BernsteinCopula().fit(X).summary()["parameters"]["parameter"] == []
    with pytest.raises(ValueError, match="For a JointDistribution, ask that"):
        inference.standard_errors(joint.copula_)
    assert joint.copula_.summary()["parameters"]["parameter"] == names[:1]
    with pytest.raises(NotFittedError):
        sk.FrankCopula(2).summary()


@pytest.mark.slow
def test_bootstrap_of_any_statistic():
    table = inference.bootstrap(lambda X: X.mean(), NORMAL[:400], random_state=0)
    assert_allclose(table["standard_error"], [0.1, 0.25], rtol=0.1)
    one, two = (
        inference.bootstrap(
            measures.kendall_tau,
            GAUSSIAN[:50],
            n_resamples=30,
            random_state=0,
            n_jobs=n,
        )
        for n in (1, 2)
    )
    assert one == two


@pytest.mark.parametrize(
    "family", [sk.ClaytonCopula, sk.PlackettCopula, sk.GaussianCopula]
)
def test_inversion_of_blomqvists_beta(family):
    X = GAUSSIAN[:1000]
    beta = (
        2 * ((X[:, 0] > np.median(X[:, 0])) == (X[:, 1] > np.median(X[:, 1]))).mean()
        - 1
    )
    assert 4 * family(method="ibeta").fit(X).cdf([0.5, 0.5]) - 1 == pytest.approx(beta)


def test_minimum_distance_is_the_minimum():
    X = sk.ClaytonCopula(2).rvs(200, random_state=0)
    U = stats.rankdata(X, axis=0) / 201
    heights = (U[:, None] <= U).all(axis=2).sum(axis=0) / 201
    theta = sk.FrankCopula(method="distance").fit(X).theta_
    sums = [
        ((sk.FrankCopula(theta + step).cdf(U) - heights) ** 2).sum()
        for step in (-1e-3, 0, 1e-3)
    ]
    assert np.argmin(sums) == 1


def test_student_by_tau_and_then_df():
    X = sk.StudentCopula(0.5, 4).rvs(1000, random_state=0)
    fitted = sk.StudentCopula(method="itau").fit(X)
    assert fitted.corr_[0, 1] == pytest.approx(
        np.sin(np.pi / 2 * stats.kendalltau(*X.T)[0])
    )
    assert fitted.df_ == pytest.approx(
        sk.StudentCopula(fitted.corr_).fit(X).df_, rel=1e-4
    )


@pytest.mark.filterwarnings("ignore:.*own rows a density of zero")
@pytest.mark.parametrize(
    ("truth", "mean", "spread"),
    [(sk.ClaytonCopula(0.5), 0.519, 0.215), (sk.FrankCopula(5), 5.059, 0.815)],
)
def test_published_accuracy_of_tau_inversion(truth, mean, spread):
    tables = truth.rvs(100 * 500, random_state=0).reshape(500, 100, 2)
    thetas = [type(truth)(method="itau").fit(X).theta_ for X in tables]
    assert np.mean(thetas) == pytest.approx(mean, abs=3 * spread / np.sqrt(500))
    assert np.std(thetas) == pytest.approx(spread, rel=0.1)


def test_abc():
    X = sk.MarshallOlkinCopula(0.8, 0.4).rvs(400, random_state=0)
    posterior = inference.rejection_abc(
        sk.MarshallOlkinCopula(), X, n_resamples=1000, n_accepted=30, random_state=0
    )
    assert posterior["parameter"] == ["alpha", "beta"]
    assert posterior.samples.shape == (30, 2)
    assert np.all(np.diff(posterior.distances) >= 0)
    assert np.all(
        (np.array(posterior["lower"]) < [0.8, 0.4])
        & (np.array(posterior["upper"]) > [0.8, 0.4])
    )
    assert max(posterior["standard_error"]) < 0.17  # the prior's is 0.29
    narrow = inference.rejection_abc(
        sk.FrankCopula(),
        X,
        prior={"theta": stats.uniform(1, 0.5)},
        n_resamples=50,
        n_accepted=5,
        random_state=0,
    )
    assert 1 < narrow.samples.min() < narrow.samples.max() < 1.5
    with pytest.raises(ValueError, match="Each key of prior must be one of 'theta'"):
        inference.rejection_abc(sk.FrankCopula(), X, prior={"alpha": stats.uniform()})


@pytest.mark.filterwarnings("ignore:Found many tied rows")
def test_intervals_that_cannot_hold_say_so():
    U = sk.ClaytonCopula(2).rvs(300, random_state=0)
    with pytest.warns(UserWarning, match="of the rows of column 1 are tied"):
        inference.standard_errors(sk.ClaytonCopula().fit(np.maximum(U, [0, 0.3])))
    with pytest.warns(UserWarning, match="on one side of the estimate"):
        inference.bootstrap(
            lambda X: len(np.unique(X)), U, n_resamples=50, random_state=0
        )
    with pytest.raises(ValueError, match="no fixed list of parameters"):
        inference.standard_errors(sk.BernsteinCopula().fit(U))


def test_ranks_are_recognised_under_weights():
    U = sk.PseudoObservations().fit_transform(GAUSSIAN[:200])
    fitted = sk.FrankCopula(margins="uniform").fit(U, sample_weight=1 + U[:, 0])
    assert inference.standard_errors(fitted).method == "sandwich, corrected for ranks"
