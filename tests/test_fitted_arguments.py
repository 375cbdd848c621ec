"""Fitted, frozen and fully given models work as arguments, and report what they know."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skcopula as sk
from skcopula import actuarial, datasets, inference, measures, plot, risk

X = datasets.make_copula_blobs(200, n_clusters=2, random_state=0)[0]
U = sk.FrankCopula(1).rvs(200, 0)
CLAYTON = sk.ClaytonCopula(rotation=180).fit(sk.ClaytonCopula(3).rvs(100, 0))
QUICK = {"copula": sk.GaussianCopula(), "margins": "norm"}
CORR = np.array([[1, 0.7, 0.1], [0.7, 1, -0.4], [0.1, -0.4, 1]])
FRAME = pd.DataFrame(
    stats.norm.ppf(sk.GaussianCopula(CORR).rvs(300, 0)), columns=["oil", "gas", "gold"]
)
PAIRS = ["corr[oil, gas]", "corr[oil, gold]", "corr[gas, gold]"]


@pytest.mark.parametrize("wrap", [lambda part: part, FrozenEstimator])
def test_a_clone_starts_from_the_fitted_components(wrap):
    fitted = sk.CopulaMixture(random_state=0, **QUICK).fit(X)
    for parts in (fitted.components_, fitted.components_[::-1]):
        model = clone(sk.CopulaMixture(init=list(map(wrap, parts)), **QUICK)).fit(X)
        flipped = parts is not fitted.components_
        assert_array_equal(model.labels_, fitted.labels_ ^ flipped)


def test_a_markov_product_keeps_its_fitted_steps(tmp_path):
    step = sk.GaussianCopula().fit(X)
    product = clone(sk.MarkovProductCopula([step, step])).fit(U)
    tau = 2 / np.pi * np.arcsin(step.corr_[0, 1] ** 2)
    assert product.kendall_tau() == pytest.approx(tau)
    sk.save(product, tmp_path / "product.json")
    assert sk.load(tmp_path / "product.json").kendall_tau() == pytest.approx(tau)


HOLDERS = {
    "joint": lambda c: sk.JointDistribution(c, "norm").fit(X).copula_,
    "joint mle": lambda c: sk.JointDistribution(c, "norm", method="mle").fit(X).copula_,
    "mixture": lambda c: (
        sk.CopulaMixture(
            copula=c, margins="norm", init="kmeans", tol=1e-2, random_state=0
        )
        .fit(X)
        .components_[1]
        .copula_
    ),
    "regressor": lambda c: sk.CopulaRegressor(c).fit(X[:, :1], X[:, 1]).copula_,
    "chain": lambda c: sk.CopulaMarkovChain(c).fit(X[:, 0]).copula_,
    "selector": lambda c: sk.CopulaSelector([c], criterion="cv").fit(X).best_estimator_,
    "convex": lambda c: sk.ConvexCopula([c, sk.FrankCopula(1)]).fit(X).copulas_[0],
    "glued": lambda c: sk.GluedCopula([c, sk.FrankCopula()], 0.5).fit(X).copulas_[0],
    "reflected": lambda c: clone(sk.ReflectedCopula(c)).fit(X).copula_,
    "transposed": lambda c: sk.TransposedCopula(c).fit(X).copula_,
    "maxima": lambda c: sk.MaximaCopula(c).fit(X).copula_,
    "product": lambda c: sk.MarkovProductCopula([c, c]).fit(X).copulas_[0],
    "gof": lambda c: inference.gof_test(c, X, n_resamples=3).copula,
}


@pytest.mark.parametrize("name", HOLDERS)
@pytest.mark.parametrize(
    "inner", [CLAYTON, sk.ClaytonCopula(CLAYTON.theta_, rotation=180)]
)
def test_a_frozen_copula_is_not_refitted(name, inner):
    part = HOLDERS[name](FrozenEstimator(inner))
    assert (part.theta_, part.rotation, part.n_parameters_) == (CLAYTON.theta_, 180, 0)
    assert_array_equal(part.logpdf(U), CLAYTON.logpdf(U))
    assert CLAYTON.n_parameters_ == 1


def test_any_fitted_copula_can_be_frozen():
    smooth = sk.BernsteinCopula(5).fit(X)
    joint = sk.JointDistribution(FrozenEstimator(smooth), "norm").fit(U)
    assert_array_equal(joint.copula_.pdf(U), smooth.pdf(U))
    assert joint.n_parameters_ == len(joint.summary()["parameters"]["estimate"]) == 4
    selector = sk.CopulaSelector([FrozenEstimator(CLAYTON), sk.FrankCopula()]).fit(X)
    assert selector.results_["family"] == ["ClaytonCopula", "FrankCopula"]
    with pytest.raises(ValueError, match="fitted to 2 columns, but got 3"):
        sk.JointDistribution(FrozenEstimator(smooth), "norm").fit(FRAME)
    with pytest.raises(NotFittedError):
        sk.JointDistribution(FrozenEstimator(sk.FrankCopula()), "norm").fit(X)


def test_functions_look_inside_a_frozen_estimator():
    joint = sk.JointDistribution(sk.FrankCopula(), "norm").fit(X + 70)
    options = {"n_samples": 2**12, "random_state": 0}
    for model, use in [
        (CLAYTON, measures.spearman_rho),
        (CLAYTON, lambda m: sk.JointDistribution(m, stats.norm()).logpdf(X)),
        (CLAYTON, lambda m: sk.CopulaMarkovChain(m, stats.norm()).sample(5, 0)),
        (CLAYTON, lambda m: datasets.make_copula_blobs(copulas=[m], random_state=0)[0]),
        (CLAYTON, lambda m: inference.standard_errors(m)["standard_error"]),
        (joint, lambda m: risk.expected_shortfall(m, [-1, -1], 0.9, **options)),
        (joint, lambda m: actuarial.stop_loss_premium(m, 140, **options)),
        (joint, lambda m: actuarial.survival_probability(m, [60, 60], 10)),
        (
            joint,
            lambda m: plot.CopulaDisplay.from_estimator(m, ax=Figure().gca()).values,
        ),
    ]:
        assert_array_equal(use(FrozenEstimator(model)), use(model))
    result = risk.backtest(
        FrozenEstimator(joint), X, [-1, -1], 0.9, window=150, **options
    )
    assert_allclose(
        result.value_at_risk,
        risk.value_at_risk(joint, [-1, -1], 0.9, random_state=1),
        rtol=1e-3,
    )


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (sk.ClaytonCopula(2), U),
        (sk.ConvexCopula([sk.FrankCopula(2), sk.IndependenceCopula()], [0.5, 0.5]), U),
        (sk.JointDistribution(sk.GumbelCopula(2), stats.norm()), X),
        (
            sk.JointDistribution(CLAYTON, {"b": stats.norm(), "a": stats.t(3)}),
            pd.DataFrame(X, columns=["a", "b"]),
        ),
        (sk.CopulaMarkovChain(sk.FrankCopula(2), stats.norm()), X),
    ],
)
def test_a_fully_given_model_scores_inside_scikit_learn(model, rows):
    expected = model.score(rows)
    assert make_pipeline(FunctionTransformer(), model).score(rows) == expected
    assert FrozenEstimator(model).fit(rows, None).score(rows) == expected


@pytest.mark.parametrize(
    "model",
    [
        sk.StudentCopula(0.5),
        sk.JointDistribution(margins=stats.norm()),
        sk.CopulaMarkovChain(),
    ],
)
def test_a_partly_given_model_still_needs_a_fit(model):
    with pytest.raises(NotFittedError):
        FrozenEstimator(model).fit(X, None)


@pytest.mark.parametrize("settings", [QUICK, {}])
def test_a_component_has_a_summary_without_errors(settings):
    table = pd.DataFrame(X, columns=["a", "b"])
    table.insert(0, "constant", 1.0)
    with pytest.warns(UserWarning, match="constant"):
        mixture = sk.CopulaMixture(random_state=0, **settings).fit(table)
    component = mixture.components_[0]
    for part in (component, component.copula_):
        summary = part.summary()
        assert summary["kendall_tau"] == pytest.approx(component.copula_.kendall_tau())
        assert summary["log_likelihood"] is summary["n_rows"] is None
        assert set(summary["parameters"]["standard_error"]) == {None}
        assert "no training rows" in str(summary)
        with pytest.raises(ValueError, match="part of another"):
            part.summary(method="bootstrap")
    if settings:
        table = component.summary()["parameters"]
        estimates = dict(zip(table["parameter"], table["estimate"], strict=True))
        assert estimates["b.scale"] == component.margins_[2].params["scale"]


def test_parameters_are_named_after_the_columns():
    for model in (sk.GaussianCopula(), sk.JointDistribution(margins="norm")):
        table = model.fit(FRAME).summary()["parameters"]
        assert table["parameter"][:3] == PAIRS
        assert_allclose(table["estimate"][:3], [0.7, 0.1, -0.4], atol=0.1)
        for unnamed in (FRAME.to_numpy(), FRAME.set_axis([2, 0, 1], axis=1)):
            assert (
                model.fit(unnamed).summary()["parameters"]["parameter"][0]
                == "corr[0, 1]"
            )
    permuted = sk.TransposedCopula(sk.GaussianCopula(), [1, 2, 0]).fit(FRAME)
    table = inference.standard_errors(permuted)
    estimates = dict(zip(table["parameter"], table["estimate"], strict=True))
    assert estimates["corr[oil, gas]"] == pytest.approx(0.7, abs=0.1)
    assert estimates["corr[gold, gas]"] == pytest.approx(-0.4, abs=0.1)


@pytest.mark.parametrize("name", ["corr[0, 1]", "corr[oil, gas]"])
def test_parameters_are_found_by_either_name(name):
    fitted = sk.GaussianCopula().fit(FRAME)
    profile = plot.ProfileDisplay.from_estimator(
        fitted, parameter=name, values=[0.6], ax=Figure().gca()
    )
    assert profile.xlabel == PAIRS[0]
    posterior = inference.rejection_abc(
        fitted,
        FRAME,
        prior={name: stats.uniform(0.1, 1e-6)},
        n_resamples=20,
        n_accepted=3,
        random_state=0,
    )
    assert posterior["parameter"] == PAIRS
    assert posterior["estimate"][0] == pytest.approx(0.1, abs=0.02)
    model = sk.CovariateCopula(sk.GaussianCopula(), covariates=["t"], parameter=name)
    with pytest.raises(ValueError, match="cannot vary alone"):
        model.fit(FRAME.assign(t=np.arange(300.0)))


def test_contributions_and_backtests_carry_the_column_names():
    model = sk.JointDistribution(margins="norm").fit(FRAME)
    options = {"level": 0.9, "n_samples": 2**12, "random_state": 0}
    shortfall = risk.expected_shortfall(model, {"gas": 2}, **options)
    for parts in (
        shortfall.contributions,
        pickle.loads(pickle.dumps(shortfall)).contributions,
    ):
        assert isinstance(parts, np.ndarray)
        assert parts["gas"] == parts[1] == pytest.approx(parts.sum())
        assert dict(parts) == pytest.approx({"oil": 0, "gas": shortfall, "gold": 0})
        assert "gold: " in str(parts)
        assert type(parts[::-1]) is type(2 * parts) is np.ndarray
        assert pd.Series(parts, index=FRAME.columns)["gas"] == parts[1]
    result = risk.backtest(model, FRAME.to_numpy(), {"gas": 2}, window=290, **options)
    assert_array_equal(result.losses, -2 * FRAME["gas"][290:])
    assert "gas: 2" in repr(result)
