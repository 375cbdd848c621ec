"""Every estimator keeps scikit-learn's conventions, and works in its tools."""

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from skcopula import (
    ClaytonCopula,
    CopulaAgglomeration,
    CopulaMixture,
    CopulaSelector,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    JoeCopula,
    JointDistribution,
    StudentCopula,
)
from tests.discovery import ESTIMATORS, build, is_pairs_only, takes, with_tau
from tests.two_columns import on_two_columns

with pytest.MonkeyPatch.context() as patch:
    # Without this, scikit-learn 1.6.0 cannot import its checks beside array-api-compat.
    patch.setenv("SCIPY_ARRAY_API", "1")
    from sklearn.utils import estimator_checks

FAMILIES = [
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    JoeCopula,
    StudentCopula,
]
DEFAULTS = [
    on_two_columns(e) if is_pairs_only(e) else e for e in map(build, ESTIMATORS)
]
INSTANCES = [
    *DEFAULTS,
    StudentCopula(method="itau", structure="ar1"),
    CopulaSelector([GaussianCopula(), ClaytonCopula(rotation=180)], criterion="aic"),
    JointDistribution(FrankCopula(), "norm", method="mle"),
    CopulaMixture(copula=GaussianCopula(), margins="norm", init="kmeans"),
    CopulaAgglomeration(linkage="delta", pooling="mean"),
    CopulaAgglomeration(linkage="joint", pooling="pca"),
]

# The checks fit tiny tables of noise, on which fits rightly warn of bounds and ties.
ON_NOISE = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:Found (a constant value|few distinct values|many tied rows)",
)


def as_case(estimator):
    # The families share nearly all code that the checks reach, and the rest take seconds.
    is_slow = type(estimator) not in (
        ClaytonCopula,
        GaussianCopula,
        CopulaAgglomeration,
    )
    name = type(estimator).__name__
    return pytest.param(estimator, id=name, marks=[pytest.mark.slow] * is_slow)


@ON_NOISE
@pytest.mark.parametrize("estimator", [as_case(e) for e in INSTANCES])
def test_common_checks(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None, on_fail=None)
    not_passed = {
        r["check_name"]: r["exception"] for r in results if r["status"] != "passed"
    }
    not_passed.pop(
        "check_array_api_input", None
    )  # it skips unless SciPy is set up for it
    if type(estimator).__name__ == "CopulaMarkovChain":  # a single series is 1-D
        del not_passed["check_fit1d"]
    assert len(results) > 35
    assert not_passed == {}


@pytest.mark.slow
@ON_NOISE
@pytest.mark.parametrize("estimator", DEFAULTS, ids=lambda e: type(e).__name__)
def test_column_names_are_checked(estimator):
    estimator_checks.check_dataframe_column_names_consistency(
        type(estimator).__name__, clone(estimator)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "estimator", [e for e in INSTANCES if hasattr(e, "transform")], ids=repr
)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
    ],
)
def test_transformer_output(estimator, check):
    check(type(estimator).__name__, clone(estimator))


# Wrong rotations stop at a bound, or give held-out rows a density of zero.
@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:One or more of the test scores are non-finite",
    "ignore:invalid value:RuntimeWarning:sklearn",
)
@pytest.mark.parametrize(
    ("family", "rotation"),
    [(family, 0) for family in FAMILIES]
    + [(ClaytonCopula, 90), (GumbelCopula, 180), (JoeCopula, 270)],
)
def test_grid_search_finds_the_true_family(family, rotation):
    extra = {"rotation": rotation} if rotation else {}
    truth = with_tau(family, -0.5 if rotation in (90, 270) else 0.5, **extra)
    n_rows, rivals = 1000, [f for f in FAMILIES if takes(f, "rotation")]
    if family is ClaytonCopula:  # which leads the opposite Joe by 0.001 nats a row
        n_rows, rivals = 20_000, [f for f in rivals if getattr(f, "_likelihood", None)]
    X = JointDistribution(truth, [stats.lognorm(1), stats.gamma(0.7)]).sample(n_rows, 0)
    grid = [
        {
            "copula": [f() for f in rivals],
            "copula__rotation": [0, 90, 180, 270],
        },
        {"copula": [GaussianCopula()]},
        {"copula": [StudentCopula()], "copula__df": [4, 10]},
    ]
    search = GridSearchCV(Pipeline([("copula", ClaytonCopula())]), grid, n_jobs=2).fit(
        X
    )
    best = search.best_estimator_["copula"]
    assert type(best) is family
    assert best.kendall_tau() == pytest.approx(truth.kendall_tau(), abs=0.05)
    if family is not FrankCopula:  # whose rotations are Frank copulas again
        assert best.rotation == rotation


def test_pipeline_reduces_columns_and_clusters_rows():
    X, diagnosis = load_breast_cancer(return_X_y=True)
    pipeline = make_pipeline(
        CopulaAgglomeration(n_clusters=6), CopulaMixture(2, random_state=0)
    )
    assert adjusted_rand_score(diagnosis, pipeline.fit_predict(X)) > 0.5


def test_grid_search_over_the_number_of_components():
    rng = np.random.default_rng(0)
    X = np.exp(rng.normal(size=(300, 2)) + 4 * rng.integers(2, size=(300, 1)))
    search = GridSearchCV(
        CopulaMixture(random_state=0), {"n_components": [1, 2]}, cv=3
    ).fit(X)
    assert search.best_params_ == {"n_components": 2}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
