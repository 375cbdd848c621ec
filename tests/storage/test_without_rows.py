"""With ``training_data=False`` a file holds no row, and the model says what it lacks."""

import base64
import pickle

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import stats

import skcopula as sk
from skcopula.margins._column import Column
from skcopula.margins._power import PowerMargin
from tests.storage.models import CLASSES, PAIR, TABLE, reloaded, stored, walk

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# Under such dependence, the sorted columns would give the rows back.
U = sk.GumbelCopula(8, dim=3).rvs(200, 0)
SKEWED = np.exp(1.5 * stats.norm.ppf(U))
X = SKEWED + np.outer(np.arange(200) % 2, [0, 40, 0])
Y = np.arange(200) % 2
WHY = "training_data=False.*[Ff]it it again"


def mixture(**params):
    return sk.CopulaMixture(random_state=0, max_iter=5, **params)


def numbers_in(model):
    found = []
    for steps, member in walk(model):
        if isinstance(member, float):
            found.append(member)
        elif steps[-1:] == ("base64",):
            found += np.frombuffer(base64.b64decode(member), "<f8").tolist()
    return np.array(found)


@pytest.mark.parametrize("margins", ["uniform", "empirical"])
def test_a_copula_of_many_rows_is_small(margins, path):
    model = sk.GumbelCopula(margins=margins).fit(
        sk.GumbelCopula(2, dim=3).rvs(10**5, 0)
    )
    loaded = reloaded(model, path, training_data=False)
    assert path.stat().st_size < 5000
    assert_equal(loaded.rvs(5, 0), model.rvs(5, 0))
    assert_equal(loaded.logpdf(U), model.logpdf(U))
    assert loaded.summary()["parameters"]["estimate"] == [model.theta_]
    with pytest.raises(ValueError, match=WHY):
        sk.inference.standard_errors(loaded)
    if margins == "uniform":
        assert_equal(loaded.score_samples(U), model.score_samples(U))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sk.JointDistribution().fit(X),
        lambda: sk.JointDistribution(sk.FrankCopula(), ["gamma", "t", "norm"]).fit(X),
        lambda: mixture().fit(X),
        lambda: mixture(init=Y, margins="lognorm").fit(X),
        lambda: mixture(margins="norm").partial_fit(X),
        lambda: mixture(init=[sk.JointDistribution(margins="norm").fit(X)] * 2),
        lambda: sk.CopulaDiscriminantAnalysis().fit(X, Y),
        lambda: sk.CopulaRegressor(margins="norm").fit(X, X.sum(axis=1)),
        lambda: sk.CovariateCopula(covariates=[1], margins=stats.norm(0, 9)).fit(X),
        lambda: sk.CopulaAgglomeration().fit(X),
        lambda: sk.CopulaImputer(mixture()).fit(X),
        lambda: sk.CopulaOutlierDetector(mixture()).fit(X),
        lambda: sk.ReflectedCopula(sk.GumbelCopula().fit(X)),
    ],
)
def test_no_training_value_or_label_is_left_and_the_answers_stay(fit, path):
    model = fit()
    description = stored(model, path, training_data=False)
    numbers = numbers_in(description)
    assert len(numbers) < X.size / 2
    assert not np.isclose(
        numbers[:, None], np.append(X, SKEWED), rtol=1e-12, atol=0
    ).any()
    assert not [s for s, item in walk(description) if "shape" in s and item == len(X)]
    # What is left can be saved and pickled again.
    loaded = pickle.loads(pickle.dumps(reloaded(sk.load(path), path)))
    for method in ("score_samples", "predict_proba", "predict", "transform"):
        if hasattr(model, method) and hasattr(model, "n_features_in_"):
            assert_equal(getattr(loaded, method)(X), getattr(model, method)(X))
    if hasattr(model, "sample") and hasattr(model, "n_features_in_"):
        assert_equal(loaded.sample(5, 0), model.sample(5, 0))


def test_a_lognormal_margin_does_not_hold_the_least_value():
    x = np.exp(2 * np.random.default_rng(0).standard_normal(200))
    weights = np.ones(len(x))
    margin = PowerMargin.lognormal(x, weights, Column.describe(x, weights, "x"))
    assert margin.smoothing < 0.01
    assert np.log2(margin.smoothing).is_integer()


@pytest.mark.parametrize(
    ("fit", "use"),
    [
        (lambda: sk.FrankCopula().fit(X), lambda m: m.sample(2)),
        (lambda: sk.FrankCopula().fit(X), lambda m: m.sample(2, given={0: 1})),
        (lambda: sk.FrankCopula().fit(X), lambda m: m.score_samples(U)),
        (
            lambda: sk.FrankCopula().fit(X),
            lambda m: sk.risk.value_at_risk(m, [1, 1, 1]),
        ),
        (
            lambda: sk.CopulaSelector().fit(PAIR),
            lambda m: m.best_estimator_.score(PAIR),
        ),
        (
            lambda: sk.JointDistribution(margins="norm").fit(X),
            sk.inference.standard_errors,
        ),
        (lambda: sk.CovariateCopula(covariates=[1]).fit(X), lambda m: m.score(X)),
        (lambda: sk.CovariateCopula(covariates=[1]).fit(X), lambda m: m.summary()),
        (
            lambda: sk.CovariateCopula(covariates=[1]).fit(X),
            lambda m: m.summary(method="bootstrap"),
        ),
        (
            lambda: sk.CopulaAgglomeration(pooling="pca").fit(X),
            lambda m: m.transform(X),
        ),
        (lambda: mixture(margins="norm").fit(X), lambda m: m.partial_fit(X)),
    ],
)
def test_what_needs_the_rows_says_why_and_a_new_fit_cures_it(fit, use, path):
    loaded = reloaded(fit(), path, training_data=False)
    with pytest.raises(ValueError, match=WHY):
        use(loaded)
    rows = PAIR if isinstance(loaded, sk.CopulaSelector) else X
    assert stored(loaded.fit(rows), path) == stored(fit(), path)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sk.EmpiricalCopula(), "EmpiricalCopula.*ranks of the training rows"),
        (sk.EmpiricalBetaCopula(), "EmpiricalBetaCopula.*ranks"),
        (sk.CheckerboardCopula(), "CheckerboardCopula.*ranks"),
        (sk.PseudoObservations(), "PseudoObservations.*every value"),
        (
            sk.ReflectedCopula(sk.EmpiricalCopula()),
            r"parts\[0\].*every EmpiricalCopula",
        ),
        (sk.JointDistribution(sk.BernsteinCopula(), "norm"), "BernsteinCopula"),
        (sk.JointDistribution(margins={"c": "kde"}), r"margins\[2\].*kernel margin"),
        (sk.JointDistribution(margins="bernstein"), "a Bernstein margin"),
        (sk.JointDistribution(margins="empirical"), "an empirical margin"),
        (sk.CopulaMarkovChain(), "CopulaMarkovChain.*an empirical margin"),
        (sk.CopulaRegressor(), "CopulaRegressor.*an empirical margin"),
        (sk.CopulaDiscriminantAnalysis(), "component 2.*one or two rows"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_model_that_is_its_rows_refuses_by_name(model, message, path):
    is_classifier = isinstance(model, sk.CopulaDiscriminantAnalysis)
    model.fit(
        TABLE, np.r_[["rare"], CLASSES[1:]] if is_classifier else TABLE.sum(axis=1)
    )
    with pytest.raises(ValueError, match=f"{message}.*training_data=False"):
        sk.save(model, path, training_data=False)
    assert not path.exists()


def test_rows_in_settings_and_in_unknown_attributes_are_refused(path):
    margins = sk.JointDistribution(margins="bernstein").fit(TABLE).margins_
    with pytest.raises(ValueError, match=r"margins\[0\].*Bernstein"):
        sk.save(sk.JointDistribution(margins=margins), path, training_data=False)
    model = sk.FrankCopula(2)
    model.rows = X
    assert_equal(reloaded(model, path).rows, X)
    with pytest.raises(ValueError, match="the attribute 'rows'"):
        sk.save(model, path, training_data=False)
    with pytest.raises(ValueError, match="training_data must be"):
        sk.save(model, path, training_data="no")
