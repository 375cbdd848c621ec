"""What the bootstrap carries along with the rows, its blocks, and infinite statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.base import clone
from sklearn.pipeline import Pipeline

import skcopula as sk
from skcopula import inference, risk

RNG = np.random.default_rng(0)
WHOLE = sk.GumbelCopula(2).rvs(120, RNG)
LIMITS = RNG.uniform(0.4, 1.2, (120, 2))
X, SIDES = np.minimum(WHOLE, LIMITS), WHOLE > LIMITS
COUNTS, BOUNDS = RNG.integers(1, 4, 120), (X * RNG.random((120, 2)) / 2, None)
FEW = {"n_resamples": 4, "random_state": 0}


def tau(model):
    return getattr(model, "copula_", model).kendall_tau()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sk.GumbelCopula(), {"censoring": SIDES}),
        (sk.GumbelCopula(), {"sample_weight": COUNTS}),
        (
            sk.GumbelCopula(margins="uniform"),
            {"truncation": BOUNDS, "censoring": SIDES},
        ),
        (
            sk.JointDistribution(sk.FrankCopula(), "norm"),
            {
                "truncation": ({0: 0.0}, None),
                "censoring": SIDES,
                "sample_weight": COUNTS,
            },
        ),
    ],
)
@pytest.mark.slow
def test_a_fitted_model_brings_its_arguments(model, options, tmp_path):
    sk.save(fitted := clone(model).fit(X, **options), tmp_path / "model.json")
    given = inference.bootstrap(tau, X, estimator=model, **options, **FEW)
    assert given["estimate"] == [tau(fitted)] != [tau(clone(model).fit(X))]
    for same in (fitted, sk.load(tmp_path / "model.json")):
        assert inference.bootstrap(tau, X, estimator=same, **FEW) == given


def test_a_pipeline_does_not_lose_its_censoring():
    fitted = Pipeline([("copula", sk.GumbelCopula())]).fit(X, copula__censoring=SIDES)
    with pytest.raises(ValueError, match="censoring"):
        inference.bootstrap(lambda fit: tau(fit[-1]), X, estimator=fitted, **FEW)


@pytest.mark.parametrize("block_size", [None, 7])
def test_each_row_keeps_its_own_censoring_and_bounds(block_size):
    def check(table, censoring, truncation):
        rows = [X.tolist().index(row) for row in table.tolist()]
        assert_array_equal(censoring, SIDES[rows])
        assert_array_equal(truncation[..., 0], BOUNDS[0][rows])
        return len(set(rows))

    options = {"censoring": SIDES, "truncation": BOUNDS, "block_size": block_size}
    table = inference.bootstrap(check, X, **options, **FEW)
    assert table["upper"][0] < table["estimate"][0] == 120


def test_weights_count_rows():
    def mean(table, sample_weight):
        return np.average(table[:, 0], weights=sample_weight)

    table = inference.bootstrap(mean, X, sample_weight=10 * COUNTS, random_state=0)
    even = inference.bootstrap(mean, X, sample_weight=np.ones(120), **FEW)
    assert_allclose(even["estimate"], X[:, 0].mean())
    repeated = X[:, 0].repeat(10 * COUNTS)
    assert_allclose(table["standard_error"], repeated.std() / len(repeated) ** 0.5, 0.1)


def test_nothing_is_dropped_in_silence():
    censored = sk.GumbelCopula().fit(X, censoring=SIDES)
    with pytest.raises(ValueError, match=r"fitted with censoring.*pass its censoring"):
        inference.bootstrap(tau, X[::-1], estimator=censored)
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        inference.bootstrap(
            tau, WHOLE, estimator=clone(censored).fit(X, None, COUNTS), **FEW
        )
    with pytest.raises(ValueError, match="censoring on with the rows, but statistic"):
        inference.bootstrap(lambda table: 0, X, censoring=SIDES)
    with pytest.raises(
        ValueError, match=r"truncation on .* but PseudoObservations\.fit"
    ):
        inference.bootstrap(
            tau, X, estimator=sk.PseudoObservations(), truncation=BOUNDS
        )
    for size in (0, 61, 2.5):
        with pytest.raises(ValueError, match="block_size"):
            inference.bootstrap(np.mean, X, block_size=size)


@pytest.mark.slow
def test_capped_claims(real_data):
    claims = real_data("dependence/loss_alae")
    table = claims[["loss", "alae"]]
    model = sk.JointDistribution(sk.GumbelCopula(), "lomax", method="mle")
    model.fit(table, censoring={"loss": claims["censored"]})
    found = inference.bootstrap(
        lambda m: m.margins_[0].sf(1e6), table, estimator=model, **FEW
    )
    assert found["estimate"] == [model.margins_[0].sf(1e6)]
    assert found["estimate"][0] == pytest.approx(0.0082, abs=5e-5)


def test_blocks_find_the_error_of_an_autoregressive_mean():
    shocks = np.random.default_rng(0).normal(size=(20_000, 1))
    series = signal.lfilter([1], [1, -0.8], shocks, axis=0)
    table = inference.bootstrap(np.mean, series, block_size=100, random_state=0)
    # The long-run standard deviation is 1/(1 − 0.8), three times that of one value.
    assert_allclose(table["standard_error"], 5 / np.sqrt(20_000), rtol=0.15)


def test_an_interval_is_open_where_a_return_period_can_be_infinite():
    point = np.sort(WHOLE, axis=0)[-2] - 1e-9

    def periods(model):
        return [risk.return_period(model, x) for x in (point, [0.5, 0.5])]

    table = inference.bootstrap(
        periods, WHOLE, estimator=sk.GumbelCopula(), n_resamples=99, random_state=0
    )
    assert table["lower"][0] < table["estimate"][0] < table["upper"][0] == np.inf
    assert table["standard_error"][0] == np.inf
    assert table["lower"][1] < 1 / 2 ** -np.sqrt(2) < table["upper"][1] < 5


def test_a_rare_infinity_leaves_the_interval_closed():
    values = iter([98, np.inf, -np.inf, *range(197)])
    table = inference.bootstrap(lambda _: next(values), X, n_resamples=199)
    assert_allclose([table["lower"][0], table["upper"][0]], [3, 193])
