"""Joint distributions of tables with ratings, counts, heaps, categories and gaps."""

import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import skcopula as sk
from skcopula import inference, plot, risk

KINDS = {
    "binary": (lambda u: 1.0 * (u > 0.6), "ordinal"),
    "five-point": (
        lambda u: 1.0 + np.searchsorted([0.1, 0.3, 0.6, 0.85], u),
        "ordinal",
    ),
    "Poisson": (stats.poisson(1).ppf, "count"),
    "zeros": (lambda u: stats.lognorm(1).ppf(np.maximum(u - 0.6, 0) / 0.4), "inflated"),
}
COPULAS = [(sk.GaussianCopula, 0.6), (sk.ClaytonCopula, 2.0)]


def first_parameter(model):
    errors = inference.standard_errors(model)
    return errors["estimate"][0], errors["standard_error"][0]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "truth"), COPULAS)
@pytest.mark.parametrize("kind", KINDS)
def test_dependence_is_recovered(kind, family, truth):
    quantile, expected_type = KINDS[kind]
    model = sk.JointDistribution(family()).fit(quantile(family(truth).rvs(5000, 0)))
    assert model.column_types_ == {0: expected_type, 1: expected_type}
    assert model.summary()["column_types"] == model.column_types_
    estimate, error = first_parameter(model)
    assert abs(estimate - truth) < 3 * error < 0.2 * truth


@pytest.mark.parametrize(("family", "truth"), COPULAS)
def test_a_margin_is_corrected_for_cells_missing_at_random(family, truth):
    U = family(truth).rvs(5000, 1)
    X = stats.norm.ppf(U)
    X[np.random.default_rng(0).random(5000) < 0.9 * U[:, 0] ** 2, 1] = np.nan
    assert np.nanmean(X[:, 1]) < -0.15
    model = sk.JointDistribution(family()).fit(X)
    estimate, error = first_parameter(model)
    assert abs(estimate - truth) < 3 * error
    assert_allclose(model.margins_[1].ppf([0.16, 0.5, 0.84]), [-1, 0, 1], atol=0.07)


def test_a_margin_without_a_family_is_not_taken_as_known():
    U = sk.GaussianCopula(0.9).rvs(2000, 0)
    X = np.c_[stats.norm.ppf(U[:, 0]), U[:, 1] > 0.5]
    errors = [
        inference.standard_errors(sk.JointDistribution(margins={0: margin}).fit(X))
        for margin in ("semiparametric", "norm")
    ]
    for row in (0, -1):  # the correlation, and the share of ones
        found, expected = (table["standard_error"][row] for table in errors)
        assert found == pytest.approx(expected, rel=0.05)


def test_a_missing_cell_is_integrated_out():
    model = sk.JointDistribution(sk.GumbelCopula(2), [stats.gamma(2), stats.norm()])
    scores = model.score_samples([[1.5, np.nan], [np.nan, np.nan]])
    assert_allclose(scores, [stats.gamma(2).logpdf(1.5), 0])


def test_two_fair_coins():
    model = sk.JointDistribution(sk.ClaytonCopula(2), stats.bernoulli(0.5))
    chances = model.pdf(list(itertools.product([0, 1], repeat=2)))
    assert_allclose(
        chances, [7**-0.5, 0.5 - 7**-0.5, 0.5 - 7**-0.5, 7**-0.5], rtol=1e-12
    )
    assert model.cdf([0.5, 0]) == pytest.approx(0.37796, abs=1e-5)
    assert model.sf([0, 0]) == pytest.approx(7**-0.5)
    assert model.logpdf([0.5, 0]) == -np.inf
    ones = model.sample(20_000, 0, given={0: 1})[:, 1]
    assert ones.mean() == pytest.approx(2 * 7**-0.5, abs=0.01)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("poisson", stats.poisson(3)),
        ("nbinom", stats.nbinom(2.5, 0.4)),
        ("geom", stats.geom(0.3, loc=-1)),
        ("binom", stats.binom(5, 0.6)),
        ("zipf", stats.zipf(2.5)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_discrete_families_by_name(name, truth):
    x = truth.rvs((3000, 1), random_state=0)
    model = sk.JointDistribution(margins=name).fit(x)
    assert model.column_types_ == {0: "count"}
    assert 0 <= model.score_samples(x).sum() - truth.logpmf(x).sum() < 5
    same = truth.dist(**model.margins_[0].params)
    far = np.minimum([[1], [200]], same.support()[1])
    assert_allclose(model.score_samples(far), same.logpmf(far[:, 0]))


def test_an_inflated_margin_is_its_formula():
    x = np.append(np.zeros(300), stats.gamma(3).rvs(700, random_state=0))
    model = sk.JointDistribution(margins="gamma", column_types="inflated").fit(
        x[:, None]
    )
    margin = model.margins_[0]
    part = stats.gamma(*stats.gamma.fit(x[300:], floc=0))
    assert_allclose(margin.pdf([0, 2]), [0.3, 0.7 * part.pdf(2)], rtol=1e-4)
    assert_allclose(
        margin.cdf([-1, 0, 2]), [0, 0.3, 0.3 + 0.7 * part.cdf(2)], rtol=1e-4
    )
    assert_allclose(margin.ppf([0.2, 0.65]), [0, part.median()], rtol=1e-4)
    assert margin.isf(1e-30) == pytest.approx(part.isf(1e-30 / 0.7), rel=1e-4)
    assert margin.mean() == pytest.approx(x.mean(), rel=1e-4)
    assert margin.std() == pytest.approx(
        np.sqrt(0.7 * part.moment(2) - x.mean() ** 2), rel=1e-4
    )


@pytest.mark.parametrize("kind", KINDS)
def test_any_number_still_gets_a_finite_score(kind):
    X = KINDS[kind][0](sk.GaussianCopula(0.6).rvs(500, 0))
    model = sk.JointDistribution().fit(X)
    assert np.isfinite(model.score_samples([[0.5, 1], [-3, 1], [1e6, 1]])).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_censored_margin_matches_scipy(side):
    x = stats.norm(3, 2).rvs(400, random_state=0)
    is_censored = side * (x - 3) > 1
    x[is_censored] = 3 + side
    data = getattr(
        stats.CensoredData, "right_censored" if side > 0 else "left_censored"
    )
    expected = stats.norm.fit(data(x, is_censored))
    censoring = side * is_censored[:, None]
    model = sk.JointDistribution(margins="norm").fit(x[:, None], censoring=censoring)
    assert_allclose(list(model.margins_[0].params.values()), expected, rtol=1e-4)
    tail = stats.norm(*expected).logsf if side > 0 else stats.norm(*expected).logcdf
    assert model.score([[3.0 + side]], censoring=[[side]]) == pytest.approx(
        tail(3 + side), 1e-4
    )


@pytest.mark.slow
def test_an_automatic_margin_reaches_beyond_the_limit():
    truth = stats.lognorm(1)
    x, limit = truth.rvs((2000, 1), random_state=0), truth.ppf(0.8)
    model = sk.JointDistribution().fit(np.minimum(x, limit), censoring=x > limit)
    assert model.margins_[0].ppf(0.97) == pytest.approx(truth.ppf(0.97), rel=0.15)
    with pytest.raises(ValueError, match="no probability beyond their limits"):
        model.set_params(margins="empirical").fit(
            np.minimum(x, limit), censoring=x > limit
        )


def test_a_joint_fit_to_censored_rows_matches_a_general_optimiser():
    X = sk.JointDistribution(sk.GaussianCopula(0.6), stats.norm()).sample(300, 0)
    capped = X[:, 0] > 0.5
    X[capped, 0] = 0.5

    def loss(v):
        a, b = ((X - v[:2]) / v[2:4]).T
        given = stats.norm(v[4] * b, np.sqrt(1 - v[4] ** 2))
        first = np.where(capped, given.logsf(a), given.logpdf(a) - np.log(v[2]))
        return -(first + stats.norm.logpdf(b) - np.log(v[3])).sum()

    best = optimize.minimize(
        loss, [0, 0, 1, 1, 0.5], bounds=[(-1, 1)] * 2 + [(0.5, 2)] * 2 + [(0, 0.9)]
    )
    model = sk.JointDistribution(margins="norm", method="mle").fit(
        X, censoring={0: capped}
    )
    assert model.summary()["log_likelihood"] == pytest.approx(-best.fun, abs=1e-4)


def test_losses_with_their_policy_limits(real_data):
    table = real_data("dependence/loss_alae")
    X, censoring = table[["loss", "alae"]], {"loss": table["censored"]}
    model = sk.JointDistribution(sk.GumbelCopula(), "lomax", method="mle")
    model.fit(X, censoring=censoring)
    assert model.copula_.theta_ == pytest.approx(1.4533, abs=1e-4)
    found = [[m.params["scale"], m.params["c"]] for m in model.margins_]
    assert_allclose(found, [[14_041, 1.1220], [14_224, 2.1189]], rtol=1e-4)
    assert 1500 * model.score(X, censoring=censoring) == pytest.approx(
        -31_748.81, abs=0.01
    )
    alone = model.fit(X[["loss"]], censoring=censoring).margins_[0].params
    assert_allclose([alone["scale"], alone["c"]], [14_443, 1.1348], rtol=1e-4)


def people(n=1500):
    rng = np.random.default_rng(0)
    z = stats.norm.ppf(sk.GaussianCopula(0.5, dim=3).rvs(n, 0))
    job = np.searchsorted([-0.5, 0.7], z[:, 0] + 0.5 * rng.normal(size=n))
    town = np.where(rng.random(n) < 0.7, job, rng.integers(3, size=n))
    grades = ["low", "mid", "top"]
    return pd.DataFrame(
        {
            "age": np.rint(45 + 9 * z[:, 0]).astype(int),
            "grade": pd.Categorical.from_codes(
                np.searchsorted([-0.3, 0.8], z[:, 1]), grades, ordered=True
            ),
            "owns": z[:, 2] > 0,
            "job": np.array(["clerk", "smith", "cook"])[job],
            "town": np.array(["Ax", "By", "Cz"])[town],
        }
    )


PEOPLE = people()


@pytest.fixture(scope="module")
def fitted():
    return sk.JointDistribution().fit(PEOPLE)


def test_draws_keep_dtypes_and_the_links_of_categories(fitted):
    draws = fitted.sample(20_000, 0)
    assert draws.dtypes.equals(PEOPLE.dtypes)
    for by, column in [("job", "age"), ("town", "age"), ("grade", "owns")]:
        found, expected = (
            t.groupby(by, observed=True)[column].mean() for t in (draws, PEOPLE)
        )
        assert_allclose(found, expected, rtol=0.03, atol=0.03)
    found, expected = (
        pd.crosstab(t["job"], t["town"], normalize=True) for t in (draws, PEOPLE)
    )
    assert_allclose(found, expected, atol=0.015)
    assert fitted.sample(2, 0, as_frame=False).dtype == object


def test_draws_given_a_category_are_those_that_have_it(fitted):
    draws = fitted.sample(40_000, 0)
    kept = draws[(draws["town"] == "Cz") & (draws["grade"] == "low")]
    given = fitted.sample(4000, 1, given={"town": "Cz", "grade": "low"})
    assert set(given["town"]) == {"Cz"}
    assert given["age"].mean() == pytest.approx(kept["age"].mean(), abs=0.6)
    assert (given["job"] == "cook").mean() == pytest.approx(
        (kept["job"] == "cook").mean(), abs=0.04
    )


def test_probabilities_of_all_outcomes_sum_to_one():
    table = PEOPLE.drop(columns="age")
    model = sk.JointDistribution().fit(table)
    levels = [table[name].unique() for name in table]
    outcomes = pd.DataFrame(itertools.product(*levels), columns=table.columns)
    chances = pd.Series(np.exp(model.score_samples(outcomes)), outcomes.index)
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    # A missing cell is the sum over its values, within the error of the fixed draws.
    for column in ("job", "owns"):
        others = [c for c in table if c != column]
        sums = chances.groupby([outcomes[c] for c in others], observed=True).transform(
            "sum"
        )
        unknown = outcomes.astype({column: object}).assign(**{column: None})
        assert_allclose(np.exp(model.score_samples(unknown)), sums, rtol=0.1)


def test_a_row_scores_the_same_in_any_batch(fitted):
    table = PEOPLE[:30].astype({"age": float})
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.3)
    alone = [fitted.score_samples(table[k : k + 1])[0] for k in range(30)]
    assert_allclose(fitted.score_samples(table), alone, rtol=1e-12)


def test_renaming_or_reordering_categories_changes_nothing(fitted):
    renamed = PEOPLE.assign(
        job=PEOPLE["job"].map({"clerk": "z", "smith": "a", "cook": "m"}),
        town=pd.Categorical(PEOPLE["town"], ["Cz", "Ax", "By"]),
    )
    scores = sk.JointDistribution().fit(renamed).score_samples(renamed)
    assert_array_equal(scores, fitted.score_samples(PEOPLE))


@pytest.mark.parametrize("column", ["town", "grade"])
def test_an_unseen_category_is_rare(column, fitted):
    with pytest.warns(UserWarning, match="'Dq'"):
        unseen = fitted.score_samples(PEOPLE[:5].assign(**{column: "Dq"}))
    unknown = fitted.score_samples(PEOPLE[:5].assign(**{column: None}))
    assert_allclose(unseen - unknown, np.log(0.5 / 1501))


def test_a_copula_draws_a_frame_on_request():
    table = pl.DataFrame(sk.FrankCopula(3).rvs(50, 0), ["a", "b"])
    copula = sk.FrankCopula().fit(table)
    assert copula.sample(3, 0, as_frame=True).equals(
        pl.DataFrame(copula.sample(3, 0), ["a", "b"])
    )


def test_probabilities_take_ordered_categories_only(fitted):
    point = [np.inf, "mid", np.inf, np.inf, np.inf]
    assert fitted.cdf(point) == pytest.approx((PEOPLE["grade"] <= "mid").mean())
    with pytest.raises(ValueError, match="categories of column 'job' have no order"):
        fitted.cdf([50, "mid", 1, "cook", np.inf])


def test_risk_and_plots_take_the_amounts_of_a_mixed_table(fitted):
    found = risk.value_at_risk(
        fitted, {"age": -1}, 0.9, n_samples=2**13, random_state=0
    )
    assert found == pytest.approx(PEOPLE["age"].quantile(0.9), abs=1)
    with pytest.raises(ValueError, match="column 'job' holds no amounts"):
        risk.value_at_risk(fitted, {"job": 1})
    gaps = PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index < 100))
    assert len(plot.CopulaDisplay.from_estimator(fitted, gaps).points) == 1400


def test_tables_of_categories_alone_and_empty_columns(tmp_path):
    table = PEOPLE[["job", "town"]].assign(note=np.nan)
    with pytest.warns(UserWarning, match="only missing values in column 'note'"):
        model = sk.JointDistribution().fit(table)
    sk.save(model, tmp_path / "model.json")
    draws = sk.load(tmp_path / "model.json").sample(5000, 0)
    assert draws["note"].isna().all()
    shares = table.value_counts(["job", "town"], normalize=True)
    assert model.score(table) == pytest.approx(-stats.entropy(shares), abs=0.002)


def test_a_named_margin_or_type_gives_the_continuous_treatment():
    X = KINDS["five-point"][0](sk.GaussianCopula(0.6).rvs(300, 0))
    for model in [
        sk.JointDistribution(margins="norm"),
        sk.JointDistribution(column_types="continuous"),
        sk.JointDistribution(sk.GaussianCopula(method="itau")),
        sk.JointDistribution(sk.BernsteinCopula()),
    ]:
        with pytest.warns(UserWarning, match="few distinct values"):
            model.fit(X)
        assert set(model.column_types_.values()) == {"continuous"}
    with pytest.raises(ValueError, match="BernsteinCopula"):
        sk.JointDistribution(sk.BernsteinCopula(), column_types="ordinal").fit(X)
    with pytest.raises(ValueError, match='does not suit its type "ordinal"'):
        sk.JointDistribution(margins="norm", column_types="ordinal").fit(X)


def test_a_regressor_uses_categories_and_integrates_over_gaps():
    X, y = PEOPLE.drop(columns="age"), PEOPLE["age"]
    model = sk.CopulaRegressor().fit(X, y)
    dummies = pd.get_dummies(X).assign(one=1).to_numpy(float)
    residuals = y - dummies @ np.linalg.lstsq(dummies, y)[0]
    assert (
        model.score(X[:300], y[:300]) > 1 - residuals[:300].var() / y[:300].var() - 0.02
    )
    unknown = dict.fromkeys(X)
    assert model.predict(unknown) == pytest.approx(y.mean(), abs=0.3)
    assert_allclose(
        model.predict_quantiles(unknown, [0.1, 0.9])[0], y.quantile([0.1, 0.9]), atol=1
    )


def test_two_step_errors_under_censoring_are_those_of_the_margin_alone():
    Z = stats.norm.ppf(sk.GaussianCopula(0.95).rvs(1000, 0))
    X, censoring = Z.clip(max=[-0.5, np.inf]), [-0.5, np.inf] < Z
    both, alone = (
        inference.standard_errors(
            sk.JointDistribution(margins="norm").fit(
                X[:, :k], censoring=censoring[:, :k]
            )
        )["standard_error"]
        for k in (2, 1)
    )
    assert_allclose(both[1:3], alone, rtol=1e-3)


@pytest.mark.filterwarnings("error")
def test_censored_cells_may_lie_beyond_the_sign_of_the_limits():
    z = stats.norm.rvs(size=(1000, 1), random_state=0)
    for side in (1, -1):
        X, censoring = side * z.clip(max=0), side * (z > 0)
        model = sk.JointDistribution(margins="norm").fit(X, censoring=censoring)
        assert model.margins_[0].std() == pytest.approx(1, abs=0.1)
        assert np.isfinite(model.bic(X, censoring=censoring))
    with pytest.raises(ValueError, match="censored on the same side"):
        model.fit(z, censoring=np.ones((1000, 1)))


@pytest.mark.parametrize("cap", [3, 5])
def test_top_coded_counts_keep_their_share_above_the_cap(cap):
    k = stats.poisson(2).rvs((1000, 1), random_state=0)
    model = sk.JointDistribution().fit(k.clip(max=cap), censoring=k > cap)
    assert model.sf([cap]) == pytest.approx((k > cap).mean(), abs=0.01)


def test_a_margin_is_corrected_for_cells_missing_by_category():
    rng = np.random.default_rng(0)
    is_man = rng.random(2000) < 0.5
    x = 2 * is_man + rng.normal(size=2000)
    x[is_man & (rng.random(2000) < 0.7)] = np.nan
    table = pd.DataFrame({"x": x, "sex": np.where(is_man, "m", "f")})
    draws = sk.JointDistribution().fit(table).sample(20_000, 0)
    assert_allclose(draws.groupby("sex")["x"].mean(), [0, 2], atol=0.15)


def test_categories_that_separate_a_column_stay_sharp():
    rng = np.random.default_rng(0)
    group = rng.integers(5, size=1000)
    table = pd.DataFrame(
        {"g": np.array([*"abcde"])[group], "y": 10 * group + rng.normal(size=1000)}
    )
    draws = sk.JointDistribution().fit(table).sample(2000, 0, given={"g": "c"})
    assert_allclose(draws["y"].quantile([0.1, 0.9]), [18.7, 21.3], atol=0.7)


@pytest.mark.parametrize("margins", ["empirical", "auto"])
@pytest.mark.parametrize(
    "ppf",
    [
        lambda u: stats.gamma(2).ppf(np.maximum(u - 0.6, 0) / 0.4),
        stats.poisson(1).ppf,
        lambda u: 1.0 * (u > 0.6),
    ],
    ids=["zeros", "counts", "binary"],
)
def test_a_regressor_infers_the_type_of_its_target(ppf, margins, tmp_path):
    U = sk.GaussianCopula(0.6, dim=3).rvs(20_000, 0)
    model = sk.CopulaRegressor(margins=margins).fit(
        stats.norm.ppf(U[:, :2]), ppf(U[:, 2])
    )
    assert_allclose(model.copula_.corr_[2, :2], 0.6, atol=0.02)
    # The latent normal's mean and spread, given both features or the first alone.
    rows = np.array([[0, 0], [1.5, 1.5], [-1, np.nan], [1.5, np.nan]])
    latent = stats.norm([0, 1.125, -0.6, 0.9], [0.55**0.5, 0.55**0.5, 0.8, 0.8])
    levels = (np.arange(4000)[:, None] + 0.5) / 4000
    means = ppf(stats.norm.cdf(latent.ppf(levels))).mean(axis=0)
    assert_allclose(model.predict(rows), means, rtol=0.03, atol=0.01)
    assert_array_equal(model.predict_quantiles(rows[2:3], [0.5]), [[0]])
    sk.save(model, tmp_path / "model")
    assert_array_equal(sk.load(tmp_path / "model").predict(rows), model.predict(rows))


def test_a_regressor_keeps_its_tails_beside_a_discrete_feature():
    U = sk.GaussianCopula(0.6).rvs(500, 0)
    y = stats.lognorm(2)
    model = sk.CopulaRegressor(sk.GaussianCopula(0.6), [stats.bernoulli(0.5), y])
    levels = [1e-4, 0.05, 0.5, 0.999, 0.9999]
    found = model.fit(U[:, :1] > 0.5, y.ppf(U[:, 1])).predict_quantiles(
        [[1], [np.nan]], levels
    )
    above = [2 * sk.GaussianCopula(0.6).sf([0.5, u]) for u in y.cdf(found[0])]
    assert_allclose(above, 1 - np.array(levels), rtol=0.01)
    assert_allclose(found[1], y.ppf(levels), rtol=0.01)


def test_functions_of_a_model_take_its_table(fitted):
    table = PEOPLE[:300].assign(owns=PEOPLE["owns"].mask(PEOPLE.index < 30))
    options = {"n_samples": 1024, "random_state": 0}
    assert np.isfinite(
        risk.compare(fitted, table, {"age": -1}, 0.9, **options)["value_at_risk"]
    ).all()
    test = risk.backtest(
        sk.JointDistribution(),
        table,
        {"age": -1},
        0.9,
        window=250,
        refit_every=50,
        **options,
    )
    assert_array_equal(test.losses, table["age"][250:])
    errors = inference.bootstrap(
        lambda model: model.margins_[0].mean(),
        table,
        estimator=sk.JointDistribution(),
        n_resamples=3,
        random_state=0,
    )
    assert errors["estimate"][0] == pytest.approx(table["age"].mean(), abs=0.1)
    with pytest.raises(ValueError, match="NaN in column 'owns'"):
        risk.compare(fitted, table, {"owns": 1}, 0.9, **options)


@pytest.mark.slow
def test_goodness_of_fit_holds_its_level_on_a_heap():
    def run(family, seed):
        X = np.maximum(sk.ClaytonCopula(2).rvs(1000, seed) - 0.6, 0)
        return inference.gof_test(family, X, n_resamples=19, random_state=seed)

    # A fit to mid-ranks has θ near 2.8, and then the true family is rejected.
    results = [run(sk.ClaytonCopula(), seed) for seed in range(8)]
    assert np.mean([r.copula.theta_ for r in results]) == pytest.approx(2, abs=0.2)
    assert sum(r.pvalue <= 0.05 for r in results) <= 2
    assert run(sk.GumbelCopula(), 0).pvalue == 0.05
    with pytest.raises(
        ValueError, match=r"column \d are tied.*not fitted by likelihood"
    ):
        run(sk.ClaytonCopula(method="itau"), 0)


def test_tests_of_fit_on_two_binary_columns():
    X = 1.0 * (sk.ClaytonCopula(2).rvs(300, 0) > 0.5)
    with pytest.raises(ValueError, match=r"only 2 × 2 values.*no degree of freedom"):
        inference.gof_test(sk.ClaytonCopula(), X)
    with pytest.warns(UserWarning, match="few distinct values.*wrong family"):
        inference.vuong_test(sk.ClaytonCopula(), sk.GumbelCopula(), X)


def test_pearsons_correlation_of_two_coins():
    coins = [stats.bernoulli(0.5), stats.bernoulli(0.2)]
    assert_allclose(sk.measures.pearson_range(coins), [-0.5, 0.5], atol=1e-3)
    found = sk.measures.pearson_correlation(sk.GaussianCopula(0.6), coins[:1] * 2)
    assert found == pytest.approx(2 * np.arcsin(0.6) / np.pi, abs=1e-3)


def test_penguins_keep_the_link_of_island_and_body_mass(real_data):
    table = real_data("mixed/penguins")
    draws = sk.JointDistribution().fit(table).sample(20_000, 0)
    found, expected = (
        t.groupby("island")["body_mass_g"].mean() for t in (draws, table)
    )
    assert_allclose(found, expected, rtol=0.03)


FILES = sorted(
    path
    for folder in ("mixed", "tables")
    for path in Path(os.environ.get("SKCOPULA_DATA", "absent")).glob(f"{folder}/*.csv")
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_real_tables_fit_score_sample_and_save(path, tmp_path):
    table = pd.read_csv(path)
    # With the rows of the maxima, a column that is nearly all zeros still varies.
    maxima = table.index.isin(table.select_dtypes("number").idxmax())
    table = table[maxima | (table.index % (1 + table.size // 15_000) == 0)]
    model = sk.JointDistribution().fit(table)
    assert np.isfinite(model.score_samples(table[:200])).all()
    sk.save(model, tmp_path / "model.json")
    draws = sk.load(tmp_path / "model.json").sample(10_000, 0, as_frame=True)
    assert draws.dtypes.equals(table.dtypes)
    for name, kind in model.column_types_.items():
        column = table[name].dropna()
        if kind in ("nominal", "ordinal"):
            assert set(draws[name]) <= set(column)
        if kind != "nominal" and len(column) == len(table):
            assert (draws[name] == 0).mean() == pytest.approx(
                (column == 0).mean(), abs=0.05
            )
    if table.size < 5000:
        same = pl.read_csv(path, infer_schema_length=None)
        assert sk.JointDistribution().fit(same).score(same) == pytest.approx(
            model.score(table)
        )
