"""Censoring and truncation in fits, scores, cross-validation and refits."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

import skcopula as sk
from skcopula import inference, plot, risk

LOSS, EXPENSE = stats.lomax(2, scale=10), stats.lomax(3, scale=5)
TRUTH = sk.JointDistribution(sk.GumbelCopula(1.5), [LOSS, EXPENSE])


def recorded_claims(n, seed=0):
    rng = np.random.default_rng(seed)
    X, deductibles = TRUTH.sample(n, rng), rng.choice([1.0, 2, 5, 10], n)
    seen = X[:, 0] >= deductibles
    return X[seen], deductibles[seen]


def censored_pairs(n, seed=0):
    rng = np.random.default_rng(seed)
    U, limits = sk.ClaytonCopula(2).rvs(n, rng), 0.02 + 1.5 * rng.random((n, 2))
    return np.minimum(U, limits), (limits < U).astype(int)


def clayton_terms(theta, u, v):
    """Return log c, and log P(V > v | u), log P(U > u | v) and log P(U > u, V > v)."""
    s = u**-theta + v**-theta - 1
    density = (1 + theta) * (u * v) ** (-theta - 1) * s ** (-2 - 1 / theta)
    given_u, given_v = (1 - w ** (-theta - 1) * s ** (-1 - 1 / theta) for w in (u, v))
    return np.log([density, given_u, given_v, 1 - u - v + s ** (-1 / theta)])


def best(loglik, low=0.2, high=8):
    found = optimize.minimize_scalar(
        lambda x: -loglik(x), bounds=(low, high), options={"xatol": 1e-9}
    )
    return found.x


def censored_theta(U, sides):
    kinds, rows = 2 * sides[:, 0] + sides[:, 1], np.arange(len(U))
    return best(lambda theta: clayton_terms(theta, *U.T)[kinds, rows].sum())


def test_a_censored_copula_with_known_margins_maximises_the_written_likelihood():
    U, sides = censored_pairs(400)
    fitted = sk.ClaytonCopula(margins="uniform").fit(U, censoring=sides)
    assert fitted.theta_ == pytest.approx(censored_theta(U, sides), rel=1e-5)
    kinds = 2 * sides[:, 0] + sides[:, 1]
    expected = clayton_terms(fitted.theta_, *U.T)[kinds, np.arange(400)]
    assert_allclose(fitted.score_samples(U, censoring=sides), expected, rtol=1e-8)


def test_a_censored_copula_ranks_as_kaplan_and_meier():
    U, sides = censored_pairs(1500)
    levels = np.column_stack(
        [
            stats.ecdf(stats.CensoredData.right_censored(x, side)).cdf.evaluate(x)
            for x, side in zip(U.T, sides.T, strict=True)
        ]
    )
    expected = censored_theta(levels.clip(0.5 / 1500) * 1500 / 1501, sides)
    fitted = sk.ClaytonCopula().fit(U, censoring=sides)
    assert fitted.theta_ == pytest.approx(expected, rel=0.005)
    assert abs(fitted.theta_ - 2) < 0.2 < abs(sk.ClaytonCopula().fit(U).theta_ - 2)
    # Only the order matters, and censoring from below is the mirror image.
    mirrored = sk.ClaytonCopula(rotation=180).fit(-np.exp(5 * U), censoring=-sides)
    assert mirrored.theta_ == pytest.approx(fitted.theta_, rel=1e-6)
    total = 1500 * fitted.score(U, censoring=sides)
    assert fitted.summary()["log_likelihood"] == pytest.approx(total)


def test_a_column_censored_on_both_sides_keeps_its_quantiles():
    rng = np.random.default_rng(0)
    U, ends = sk.FrankCopula(5).rvs(4000, rng), rng.random(4000)
    low, high = 0.6 * ends - 0.1, 0.5 + 0.7 * ends
    sides = (U[:, 0] > high).astype(int) - (U[:, 0] < low)
    U[:, 0] = U[:, 0].clip(low, high)
    fitted = sk.FrankCopula().fit(U, censoring={0: sides})
    drawn = fitted.sample(2**12, random_state=0, qmc=True)[:, 0]
    assert_allclose(np.quantile(drawn, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.02)
    assert fitted.theta_ == pytest.approx(5, abs=0.3)


@pytest.mark.slow
def test_the_sandwich_of_censored_ranks_agrees_with_the_bootstrap():
    U, sides = censored_pairs(600)
    fitted = sk.ClaytonCopula().fit(U, censoring=sides)
    formula = inference.standard_errors(fitted)
    drawn = inference.standard_errors(fitted, method="bootstrap", n_resamples=200)
    assert formula.method == "sandwich, corrected for ranks"
    assert_allclose(formula["standard_error"], drawn["standard_error"], rtol=0.12)


def test_censored_ranks_with_weights_gaps_and_a_selector():
    U, sides = censored_pairs(300)
    U[::10, 1], counts = np.nan, np.arange(300) % 3
    weighted = sk.ClaytonCopula().fit(U, None, counts, censoring=sides)
    repeated = sk.ClaytonCopula().fit(
        U.repeat(counts, 0), censoring=sides.repeat(counts, 0)
    )
    assert weighted.theta_ == pytest.approx(repeated.theta_, rel=1e-6)
    selector = sk.CopulaSelector([sk.GumbelCopula(), sk.ClaytonCopula()])
    assert selector.fit(U, censoring=sides).best_index_ == 1


def test_a_truncated_column_has_the_closed_form_estimate():
    x, deductibles = recorded_claims(500)
    model = sk.JointDistribution(margins="expon")
    model.fit(x[:, :1], truncation=(deductibles, None))
    # An exponential law forgets its deductible.
    mean_excess = np.mean(x[:, 0] - deductibles)
    assert model.margins_[0].mean() == pytest.approx(mean_excess, rel=1e-5)


def test_deductibles_bias_both_columns_unless_they_are_declared():
    X, deductibles = recorded_claims(4000)
    model = sk.JointDistribution(sk.GumbelCopula(), "lomax")
    errors = inference.standard_errors(
        model.fit(X, truncation=({0: deductibles}, None))
    )
    gaps = (
        np.subtract(errors["estimate"], [1.5, 2, 10, 3, 5]) / errors["standard_error"]
    )
    assert abs(gaps).max() < 2.5
    assert errors.method == "Hessian"
    drawn = inference.standard_errors(model, method="bootstrap", n_resamples=8)
    assert np.all(np.less(drawn["lower"], errors["upper"]))
    assert np.all(np.greater(drawn["upper"], errors["lower"]))
    model.fit(X)
    assert model.margins_[0].median() > 2 * LOSS.median()
    assert model.margins_[1].median() > 1.3 * EXPENSE.median()


@pytest.mark.slow
def test_automatic_margins_choose_by_the_truncated_likelihood():
    X, deductibles = recorded_claims(1000)
    bounds = {"truncation": ({0: deductibles}, None)}
    automatic, right = (
        sk.JointDistribution(sk.GumbelCopula(), margins).fit(X, **bounds)
        for margins in ("auto", "lomax")
    )
    assert automatic.bic(X, **bounds) < right.bic(X, **bounds) + 0.01
    assert automatic.margins_[0].sf(10) == pytest.approx(LOSS.sf(10), rel=0.25)


def test_a_row_is_scored_inside_its_bounds():
    model = sk.JointDistribution(sk.IndependenceCopula(), [LOSS, EXPENSE])
    X, sides = [[7.0, 2.0], [9.0, 3.0], [np.nan, 4.0]], {0: [0, 1, 0]}
    found = model.score_samples(X, censoring=sides, truncation=({0: 7, 1: 1}, {0: 20}))
    inside = LOSS.sf(7) - LOSS.sf(20)
    of_loss = np.array([LOSS.pdf(7), LOSS.sf(9) - LOSS.sf(20), inside]) / inside
    assert_allclose(found, np.log(of_loss * EXPENSE.pdf([2, 3, 4]) / EXPENSE.sf(1)))


def test_bounds_on_two_columns_enter_the_copula():
    U = sk.ClaytonCopula(2).rvs(1500, random_state=0)
    U, bounds = U[(U > 0.3).all(axis=1)], ({0: 0.3, 1: 0.3}, None)
    expected = best(
        lambda t: np.mean(clayton_terms(t, *U.T)[0]) - clayton_terms(t, 0.3, 0.3)[3]
    )
    alone = sk.ClaytonCopula(margins="uniform").fit(U, truncation=bounds)
    joint = sk.JointDistribution(sk.ClaytonCopula(), stats.expon())
    joint.fit(
        stats.expon.ppf(U), truncation=(np.full(U.shape, stats.expon.ppf(0.3)), None)
    )
    assert_allclose([alone.theta_, joint.copula_.theta_], expected, rtol=1e-4)
    errors = [inference.standard_errors(m)["standard_error"] for m in (alone, joint)]
    assert_allclose(*errors, rtol=1e-3)
    total = len(U) * alone.score(U, truncation=bounds)
    assert alone.summary()["log_likelihood"] == pytest.approx(total)
    with pytest.raises(ValueError, match="no profile of a fit with truncation"):
        plot.ProfileDisplay.from_estimator(alone)


def test_counts_without_their_zeros_beside_categories_and_gaps():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"n": rng.poisson(1.2, 900), "kind": rng.choice(["a", "b"], 900)}
    )
    table = table[table["n"] > 0].astype({"n": float})
    table.iloc[::20, 0] = np.nan
    model = sk.JointDistribution(margins={"n": "poisson"})
    model.fit(table, truncation=({"n": 1}, None))
    expected = optimize.brentq(lambda m: m / -np.expm1(-m) - table["n"].mean(), 0.1, 5)
    assert model.margins_[0].mean() == pytest.approx(expected, rel=1e-4)
    assert np.isfinite(model.bic(table, truncation=({"n": 1}, None)))


@pytest.mark.filterwarnings("error")
def test_the_check_of_fit_allows_for_truncation():
    X, deductibles = recorded_claims(1500)
    bounds = ({0: deductibles}, None)
    sk.JointDistribution(sk.GumbelCopula(), "lomax").fit(X, truncation=bounds)
    with pytest.warns(
        ConvergenceWarning, match=r"'expon' for column 0.*allow for the trunc"
    ):
        sk.JointDistribution(sk.GumbelCopula(), "expon").fit(X, truncation=bounds)
    far = 1000 + stats.expon.rvs(size=(200, 1), scale=50, random_state=0)
    with pytest.warns(ConvergenceWarning, match="do not determine what lies outside"):
        sk.JointDistribution(margins="expon").fit(far, truncation=({0: 1000}, None))


def test_danish_losses_above_a_million(real_data):
    losses = real_data("dependence/danish_fire")[["Total"]]
    model = sk.JointDistribution(margins="lomax").fit(losses, truncation=({0: 1}, None))
    # Excesses of a Lomax law are Lomax, with the threshold added to the scale.
    c, _, scale = stats.lomax.fit(losses["Total"] - 1, floc=0)
    found = model.margins_[0].params
    assert_allclose([found["c"], found["scale"] + 1], [c, scale], rtol=1e-3)


X, DEDUCTIBLES = recorded_claims(120)
BOTH = ({0: 1, 1: 1e-9}, None)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sk.JointDistribution(), {"truncation": {0: 1}}, "must be a pair"),
        (
            sk.JointDistribution(),
            {"truncation": ({0: 50}, None)},
            "outside its truncation",
        ),
        (sk.JointDistribution(), {"truncation": ({0: 2}, {0: 1})}, "lower < upper"),
        (sk.JointDistribution(), {"truncation": ({0: np.nan}, None)}, "Found NaN"),
        (sk.JointDistribution(), {"truncation": (DEDUCTIBLES, None)}, "has shape"),
        (sk.JointDistribution(margins="kde"), {"truncation": BOTH}, "'kde' is not"),
        (
            sk.JointDistribution(sk.CopulaSelector(), "expon"),
            {"truncation": BOTH},
            "fixed list",
        ),
        (
            sk.JointDistribution(sk.GumbelCopula(method="itau"), "expon"),
            {"truncation": BOTH},
            "by likelihood",
        ),
        (sk.GumbelCopula(), {"truncation": BOTH}, "takes no truncation"),
        (sk.GumbelCopula(method="itau"), {"censoring": X > 20}, "to censored cells"),
        (sk.GumbelCopula(), {"censoring": {0: 1}}, "column 0 is censored"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, **options)


@pytest.mark.slow
def test_folds_take_their_censoring_and_truncation():
    sides = [25, np.inf] < X
    capped, lower = X.clip(max=[25, np.inf]), np.c_[DEDUCTIBLES, np.zeros(len(X))]
    bounds = np.stack([lower, np.full(X.shape, np.inf)], axis=-1)
    model, given = (
        sk.JointDistribution(margins="expon"),
        {"censoring": sides, "truncation": bounds},
    )
    expected = []
    for train, test in KFold(2).split(X):
        model.fit(
            capped[train], censoring=sides[train], truncation=(lower[train], None)
        )
        own = {"censoring": sides[test], "truncation": (lower[test], None)}
        expected.append(model.score(capped[test], **own))
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(model, capped, cv=2, params=given)["test_score"]
        search = GridSearchCV(model, {"method": ["mle"]}, cv=2).fit(capped, **given)
    assert_allclose(found, expected)
    assert search.best_score_ == pytest.approx(np.mean(expected))
    # Without routing, scikit-learn passes them to the fit alone.
    with pytest.warns(
        UserWarning, match=r"fitted with censoring.*enable_metadata_routing"
    ):
        cross_validate(model, capped, cv=2, params={"censoring": sides})
    for name, value, form in [
        ("censoring", {0: sides[:, 0]}, "an array or a data frame"),
        ("truncation", (lower, None), "numpy.stack"),
    ]:
        with pytest.raises(
            ValueError, match=f"split {name} with the rows, give {form}"
        ):
            cross_validate(
                model, capped, cv=2, params={name: value}, error_score="raise"
            )


@pytest.mark.parametrize(
    "task",
    [
        lambda copula, U: inference.gof_test(copula, U),
        lambda copula, U: inference.vuong_test(sk.FrankCopula(), copula, U),
        lambda copula, U: inference.rejection_abc(copula, U),
        lambda copula, U: risk.backtest(copula, U, [1, 1], window=50),
    ],
)
def test_what_cannot_take_censoring_refuses_a_censored_fit(task):
    U, sides = censored_pairs(100)
    with pytest.raises(ValueError, match=r"fitted with censoring, but .* would refit"):
        task(sk.ClaytonCopula().fit(U, censoring=sides), U)
