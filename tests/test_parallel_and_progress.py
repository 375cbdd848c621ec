"""Work gives the same results wherever it runs, and says how far it has come."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from sklearn.base import is_classifier

import skcopula as sk
from skcopula import datasets, inference, risk
from skcopula._utils.parallel import run_tasks
from skcopula._utils.warnings import collect_warnings, warn

X = datasets.make_copula_blobs(150, n_clusters=2, random_state=0)[0]


def all_kinds_of_work():
    mixture = sk.CopulaMixture(
        copula=sk.GaussianCopula(),
        margins="norm",
        init="random",
        n_init=3,
        random_state=0,
    )
    model = sk.JointDistribution(margins="norm")
    return [
        mixture.fit(X).score_samples(X),
        sk.CopulaSelector([sk.FrankCopula(), sk.StudentCopula(df=5)])
        .fit(X)
        .results_["bic"],
        inference.gof_test(
            sk.FrankCopula(), X, n_resamples=60, random_state=0
        ).null_distribution,
        risk.backtest(
            model, X, [1, 1], 0.9, window=100, n_samples=1024, random_state=0
        ).value_at_risk,
    ]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_results_of_one_core():
    distributed = pytest.importorskip("distributed")
    alone = all_kinds_of_work()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(
            **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert os.getpid() not in set(run_tasks([os.getpid] * 4, None, "test"))
        for ours, expected in zip(all_kinds_of_work(), alone, strict=True):
            assert_allclose(ours, expected, rtol=1e-12)


def inner_threads():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "threads"), [("loky", False), ("loky", True), ("threading", False)]
)
def test_workers_and_their_threads_fit_the_cores(backend, threads):
    with (
        threadpoolctl.threadpool_limits(joblib.cpu_count()),
        joblib.parallel_config(backend=backend),
    ):
        counts = list(run_tasks([inner_threads] * 4, 2, "test", threads=threads))
        assert inner_threads() == joblib.cpu_count()
    assert max(counts) <= max(joblib.cpu_count() // 2, 1)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_lower_thread_limit_is_kept(backend, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 16)
    with threadpoolctl.threadpool_limits(1), joblib.parallel_config(backend=backend):
        assert set(run_tasks([inner_threads] * 4, 2, "test")) == {1}
        assert inner_threads() == 1


def test_overlapping_calls_restore_the_thread_limit():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def call(began, may_end):
        tasks = [lambda: (began.set(), may_end.wait(10))] * 2
        return list(run_tasks(tasks, 2, "test", threads=True))

    with (
        threadpoolctl.threadpool_limits(joblib.cpu_count()),
        ThreadPoolExecutor(2) as pool,
    ):
        before = threadpoolctl.threadpool_info()
        first = pool.submit(call, first_began, second_began)
        first_began.wait(10)
        second = pool.submit(call, second_began, first_ended)
        first.result()
        first_ended.set()
        second.result()
        assert threadpoolctl.threadpool_info() == before


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_the_multiprocessing_backend_gives_the_results_of_one_core():
    alone = all_kinds_of_work()
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert os.getpid() not in set(run_tasks([os.getpid] * 4, None, "test"))
        for ours, expected in zip(all_kinds_of_work(), alone, strict=True):
            assert_allclose(ours, expected, rtol=1e-12)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_workers_warning_reaches_the_caller(backend):
    with (
        joblib.parallel_config(backend=backend),
        pytest.warns(UserWarning, match="far"),
    ):
        list(run_tasks([partial(warn, "from far away")] * 2, 2, "test"))


def test_warnings_are_collected_in_one_thread_only():
    with collect_warnings() as collected, ThreadPoolExecutor(1) as pool:
        warn("kept")
        with pytest.warns(UserWarning, match="raised"):
            pool.submit(warn, "raised").result()
    assert collected == [("kept", UserWarning)]


def test_the_warning_filters_are_never_replaced(monkeypatch):
    with monkeypatch.context() as patch, joblib.parallel_config("threading", n_jobs=2):
        patch.setattr(warnings, "catch_warnings", None)
        model = sk.FrankCopula()
        table = inference.bootstrap(
            lambda fit: fit.theta_, X, estimator=model, n_resamples=30
        )
        result = risk.backtest(model, X, [1, 1], 0.9, window=100, n_samples=1024)
    assert table["estimate"] == [model.fit(X).theta_]
    assert len(result.losses) == 50


def restored_generator():
    rng = np.random.default_rng()
    rng.bit_generator.state = np.random.PCG64(0).state
    return rng


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.random.Generator(np.random.PCG64(0).jumped()),
        lambda: np.random.Generator(np.random.Philox(key=7)),
        restored_generator,
    ],
)
def test_a_generators_state_decides_its_quasi_random_draws(make):
    model = sk.JointDistribution(margins="norm").fit(X)
    options = {"level": 0.9, "n_samples": 1024}
    for draw in (
        lambda rng: model.copula_.rvs(4, rng, qmc=True),
        lambda rng: risk.value_at_risk(model, [1, 1], random_state=rng, **options),
        lambda rng: risk.compare(model, X, [1, 1], random_state=rng, **options)[
            "value_at_risk"
        ][:2],
    ):
        rng, advanced = make(), make()
        advanced.random()
        first = np.asarray(draw(rng))
        assert np.all(first == draw(make()))
        assert np.all(first != draw(rng))
        assert np.all(first != draw(advanced))


def test_an_integer_seeds_scipys_sobol_points():
    expected = qmc.Sobol(2, bits=52, rng=np.random.default_rng(3)).random(8)
    assert_allclose(sk.IndependenceCopula().rvs(8, 3, qmc=True), expected)


QUICK = {"copula": sk.GaussianCopula(), "margins": "norm"}
LONG_FITS = [
    (sk.CopulaMixture([1, 2], init="kmeans", **QUICK), "number of components 2/2"),
    (sk.CopulaDiscriminantAnalysis(**QUICK), "EM iteration 1/300"),
    (sk.CopulaSelector([sk.FrankCopula(), sk.GaussianCopula()]), "candidate 2/2"),
    (sk.CopulaAgglomeration(1, linkage="delta"), "merge 1/1"),
]


WITHOUT_CALLBACKS = [
    (sk.JointDistribution(margins="norm"), "margin 2/2"),
    (sk.CopulaRegressor(), "margin 3/3"),
    (sk.VineCopula(), "tree 1/1"),
    (sk.CopulaOutlierDetector(sk.CopulaMixture([1, 2])), "model 2/2"),
    (sk.CopulaImputer(sk.CopulaMixture([1, 2])), "model 2/2"),
    (sk.CopulaSynthesizer(sk.CopulaMixture([1, 2])), "model 2/2"),
]


@pytest.mark.parametrize(
    ("estimator", "line"), LONG_FITS + WITHOUT_CALLBACKS, ids=lambda v: type(v).__name__
)
def test_verbose(estimator, line, capsys):
    for verbose in (0, 2):
        estimator.set_params(verbose=verbose).fit(X, np.arange(150) % 2)
        assert (
            f"[{type(estimator).__name__}] {line}, " in capsys.readouterr().out
        ) == bool(verbose)


@pytest.mark.slow
@pytest.mark.parametrize("counts", [range(1, 6), "auto"])
def test_workers_that_share_the_counts_change_nothing(counts):
    table = sk.datasets.make_copula_blobs(400, random_state=0)[0]
    table[:, 0] = np.digitize(table[:, 0], np.quantile(table[:, 0], [0.2, 0.5, 0.8]))
    one, two = (
        sk.CopulaMixture(counts, n_jobs=n, random_state=0).fit(table) for n in (1, 2)
    )
    assert len(one.results_["bic"]) > 3
    assert one.results_ == two.results_
    assert_array_equal(one.predict_proba(table), two.predict_proba(table))


def test_verbose_functions(capsys):
    inference.independence_test(X, n_resamples=50, verbose=1)
    risk.backtest("normal", X, [1, 1], window=100, refit_every=25, verbose=1)
    printed = capsys.readouterr().out
    assert "[resampling] batch of 25 2/2" in printed
    assert "[backtest] window 2/2" in printed


@pytest.mark.parametrize(
    "estimator", [e for e, _ in LONG_FITS], ids=lambda e: type(e).__name__
)
def test_scikit_learns_progress_bar(estimator, capsys):
    callback = pytest.importorskip("sklearn.callback")
    pytest.importorskip("rich")
    model = type(estimator)(**estimator.get_params(deep=False) | {"verbose": 0})
    model.set_callbacks(callback.ProgressBar()).fit(X, np.arange(150) % 2)
    printed = capsys.readouterr().out
    assert type(estimator).__name__ in printed
    assert "100%" in printed


@pytest.mark.parametrize(
    "scoring", [None, {"score": lambda fit, X, y: fit.score(X, y)}]
)
@pytest.mark.parametrize(
    "estimator", [e for e, _ in LONG_FITS[:3]], ids=lambda e: type(e).__name__
)
def test_scikit_learns_scoring_monitor(estimator, scoring):
    monitor = pytest.importorskip("sklearn.callback").ScoringMonitor(scoring=scoring)
    model = type(estimator)(**estimator.get_params(deep=False) | {"verbose": 0})
    y = np.arange(150) % 2 if is_classifier(model) else None
    model.set_callbacks(monitor).fit(X, y)
    assert monitor.get_logs().data[0]["score"] == model.score(X, y)
