"""The same numbers give the same result, whatever holds them."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import is_classifier, is_regressor
from sklearn.pipeline import make_pipeline

import skcopula as sk
from skcopula import inference, measures, risk
from tests.discovery import ESTIMATORS, build, is_pairs_only
from tests.test_validation import DOORS, has_types, is_accepted, output

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# Whole numbers, which every type holds exactly.
NUMBERS = (250 * sk.GumbelCopula(2, dim=3).rvs(40, 0) ** 2).round()
NAMES = ["a", "b", "c"]
# A synthesizer reads no rows after its fit.
READERS = [kind for kind in DOORS if kind is not sk.CopulaSynthesizer]


def frame(X):
    return pd.DataFrame(X, columns=NAMES[: X.shape[1]])


def read_only(X):
    X = X.copy()
    X.setflags(write=False)
    return X


def memory_mapped(X, folder):
    np.save(folder / "X.npy", X.astype(np.float32))
    return np.load(folder / "X.npy", mmap_mode="r")


FORMS = {
    "list": lambda X: X.tolist(),
    "float32": lambda X: X.astype(np.float32),
    "uint8": lambda X: X.astype(np.uint8),
    "big-endian": lambda X: X.astype(">i4"),
    "Fortran": np.asfortranarray,
    "strided": lambda X: X[::-1].repeat(2, axis=1)[::-1, ::2],
    "read-only": read_only,
    "pandas": lambda X: frame(X).set_index(np.arange(len(X))[::-1]),
    "nullable": lambda X: frame(X).astype("Float32").astype({"a": "Int64"}),
    "Arrow": lambda X: (
        frame(X).astype("double[pyarrow]").astype({"a": "int16[pyarrow]"})
    ),
    "polars": lambda X: pl.DataFrame(frame(X).astype({"a": int}).to_dict("list")),
}


def fitted(kind, X):
    estimator = build(kind)
    if "random_state" in estimator.get_params(deep=False):
        estimator.set_params(random_state=0)
    if kind is sk.CopulaMixture:
        estimator.set_params(init="kmeans", max_iter=3)
    if is_classifier(estimator) or is_regressor(estimator):
        y = NUMBERS[: X.shape[0] if hasattr(X, "shape") else len(X)].sum(axis=1)
        return estimator.fit(X, y > 200 if is_classifier(estimator) else y)
    return estimator.fit(X)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_form_gives_the_same_result(kind, tmp_path):
    X = NUMBERS[:, :2] if is_pairs_only(kind) else NUMBERS
    expected = output(fitted(kind, X), X)
    forms = FORMS | {"memory-mapped": functools.partial(memory_mapped, folder=tmp_path)}
    for name in forms if kind in DOORS else ["uint8", "Fortran", "polars"]:
        table = forms[name](X)
        assert_array_equal(output(fitted(kind, table), table), expected, err_msg=name)
        assert_array_equal(np.array(table, dtype=float), X)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_functions_take_every_form(form):
    X = NUMBERS[:, :2]
    joint = sk.JointDistribution(sk.FrankCopula(), "norm").fit(X)
    for function in [
        measures.kendall_tau,
        measures.dependence_matrix,
        joint.cdf,
        lambda X: (
            inference.gof_test(
                sk.FrankCopula(), X, n_resamples=3, random_state=0
            ).statistic
        ),
        lambda X: risk.compare(joint, X, [-1, -2], 0.9, n_samples=1024, random_state=0)[
            "value_at_risk"
        ],
        lambda X: sk.CopulaMixture(1, margins="norm").partial_fit(X).score(X),
    ]:
        assert_allclose(function(form(X)), function(X), rtol=1e-13)


@pytest.mark.parametrize("form", [frame, FORMS["polars"]], ids=["pandas", "polars"])
@pytest.mark.parametrize("kind", READERS)
def test_other_columns_at_predict(kind, form):
    table = form(NUMBERS)
    model = fitted(kind, table)
    with pytest.raises(ValueError, match="same order"):
        output(model, table[["b", "a", "c"]])
    with pytest.raises(ValueError, match=r"(?s)unseen at fit time:\s+- z"):
        output(model, frame(NUMBERS).rename(columns={"b": "z"}))
    with pytest.raises(ValueError, match=r"(?s)now missing:\s+- c"):
        output(model, table[["a", "b"]])


def test_an_arrow_table_is_known_by_its_names():
    table = pa.Table.from_pandas(frame(NUMBERS))
    model = sk.GumbelCopula().fit(table)
    assert list(model.feature_names_in_) == NAMES
    assert model.score(table[:10]) == model.score(frame(NUMBERS[:10]))
    with pytest.raises(ValueError, match="same order"):
        model.score(table.select(["b", "a", "c"]))


@pytest.mark.parametrize("kind", READERS)
def test_numbered_columns_in_another_order(kind):
    table = pd.DataFrame(NUMBERS)
    with pytest.raises(ValueError, match="same order"):
        output(fitted(kind, table), table[[1, 0, 2]])


@pytest.mark.parametrize("kind", DOORS)
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pl.Series(["x"] * 40), "text in column 'b'"),
        (pl.Series(["x"] * 40, dtype=pl.Categorical), "categories in column 'b'"),
        (pl.Series(range(40)).cast(pl.Date), "dates in column 'b'"),
        (pl.Series([None, *range(39)]), "NaN in column 'b', row 0"),
        (pd.Series(["1"] * 40, dtype="string[pyarrow]"), "text in column 'b'"),
        (
            pd.Series([None, *range(39)], dtype="int64[pyarrow]"),
            "NaN in column 'b', row 0",
        ),
        (pd.Series(range(40), dtype="timestamp[s][pyarrow]"), "dates in column 'b'"),
        (
            pd.Series(pd.period_range("2020", periods=40, freq="D")),
            "dates in column 'b'",
        ),
        (pd.Series([[1, 2]] * 40), "column 'b'"),
        (pd.Series(np.arange(40) * 1j), "omplex"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__module__[:6],
)
def test_what_is_no_number_is_named(kind, column, message):
    if isinstance(column, pl.Series):
        table = FORMS["polars"](NUMBERS).with_columns(b=column)
    else:
        table = frame(NUMBERS).assign(b=column)
    if is_accepted(kind, message) or (
        has_types(kind) and message[:4] in ("text", "date")
    ):
        return  # tests/data has the text and the dates that such an estimator refuses
    with pytest.raises(ValueError, match=message):
        fitted(kind, table)


@pytest.mark.parametrize("kind", DOORS)
def test_sparse_input_one_row_and_one_column(kind):
    with pytest.raises(TypeError, match=r"[Ss]parse.*toarray"):
        fitted(kind, sparse.csr_array(NUMBERS))
    with pytest.raises(ValueError, match="1 sample"):
        fitted(kind, NUMBERS[:1])
    if kind in READERS and kind is not sk.CopulaMarkovChain:  # whose rows are steps
        model = fitted(kind, NUMBERS)
        assert_allclose(
            output(model, NUMBERS[:1]), output(model, NUMBERS)[:1], rtol=1e-12
        )
    if hasattr(kind, "rvs") or kind in (sk.CovariateCopula, sk.CopulaAgglomeration):
        with pytest.raises(ValueError, match=r"1 feature|1 column"):
            fitted(kind, NUMBERS[:, :1])
    else:
        assert np.isfinite(output(fitted(kind, NUMBERS[:, :1]), NUMBERS[:, :1])).all()


@pytest.mark.parametrize("kind", [kind for kind in DOORS if not has_types(kind)])
def test_few_distinct_values_draw_a_warning(kind):
    table = frame(NUMBERS).assign(b=NUMBERS[:, 1] // 60)
    if kind is sk.CopulaMarkovChain:
        table = table[["b"]]
    with pytest.warns(
        UserWarning, match=r"5 in column '(b|series)'\. .*continuous\. \w+"
    ) as caught:
        fitted(kind, table)
    assert {Path(w.filename).parent for w in caught} == {Path(__file__).parent}


def test_a_warning_names_the_line_that_fits_a_pipeline():
    pipeline = make_pipeline(sk.CopulaAgglomeration(2), sk.GaussianCopula())
    with pytest.warns(UserWarning, match="few distinct values") as caught:
        pipeline.fit(NUMBERS // 60)
    assert {w.filename for w in caught} == {__file__}


def test_a_correlation_frame_must_match_the_columns():
    table = frame(NUMBERS)
    assert sk.GaussianCopula(table.corr()).fit(table).n_parameters_ == 0
    with pytest.raises(ValueError, match=r"corr has the columns \['a', 'b', 'c'\]"):
        sk.GaussianCopula(table.corr()).fit(table[["c", "a", "b"]])


WIDE = np.random.default_rng(0).random((50, 40))
TRANSPOSED = np.broadcast_to([[1.0], [2.0], [3.0]], (3, 300_000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("request_", "limit"),
    [
        (lambda: sk.check_copula(sk.ClaytonCopula(2), dim=30), "7"),
        (
            lambda: (
                sk.MarshallOlkinCopula().fit(WIDE).box_probability(WIDE[0] / 2, WIDE[0])
            ),
            "16 columns",
        ),
        (lambda: sk.GaussianCopula().fit(TRANSPOSED), "2,160 GB for 300,000 columns"),
        (lambda: sk.CopulaMixture().fit(TRANSPOSED[:, ::2]), "GB for 150,000 columns"),
        (
            lambda: sk.CopulaAgglomeration().fit(TRANSPOSED[:, ::2]),
            "GB for 150,000 columns",
        ),
        (lambda: measures.dependence_matrix(TRANSPOSED), "GB for 300,000 columns"),
        (lambda: sk.BernsteinCopula(10**9).fit(WIDE), "1,000,000"),
        (
            lambda: sk.ContinuousMixtureCopula(
                sk.FrankCopula(), stats.norm(), n_nodes=10**9
            ).cdf([0.5, 0.5]),
            "1,000",
        ),
        (
            lambda: sk.plot.CopulaDisplay.from_estimator(
                sk.FrankCopula(2), resolution=10**6
            ),
            "2,000",
        ),
    ],
)
def test_what_cannot_fit_in_memory_is_refused(request_, limit):
    with pytest.raises(ValueError, match=limit):
        request_()


@pytest.mark.parametrize(
    "copula",
    [sk.CheckerboardCopula(1000), sk.BernsteinCopula(1000), sk.MarshallOlkinCopula()],
)
def test_grids_and_shocks_are_never_laid_out(copula):
    fitted = copula.fit(WIDE)  # 1000⁴⁰ cells, or 2⁴⁰ possible shocks
    assert fitted.cdf(np.ones(40)) == pytest.approx(1)
    assert fitted.sample(3, 0).shape == (3, 40)


def test_a_wide_archimedean_box_is_an_integral_over_the_frailty():
    ends = np.array([WIDE[0] / 2, WIDE[0]]) ** -2 - 1
    v = np.geomspace(1e-6, 10, 20_001)[:, None]
    terms = (np.exp(-v * ends[1]) * -np.expm1(v * (ends[1] - ends[0]))).prod(axis=1)
    expected = np.trapezoid(
        terms * stats.gamma(0.5).pdf(v[:, 0]) * v[:, 0], np.log(v[:, 0])
    )
    found = sk.ClaytonCopula(2).box_probability(WIDE[0] / 2, WIDE[0])
    assert found == pytest.approx(expected, rel=3e-3, abs=0)  # the documented bound


def test_a_labelled_point_is_read_by_its_labels():
    table = frame(NUMBERS)
    joint = sk.JointDistribution(margins="norm").fit(table)
    copula = sk.GaussianCopula().fit(table)
    for model, point in [(joint, [20, 90, 200]), (copula, [0.1, 0.5, 0.8])]:
        series = pd.Series(point, NAMES)[::-1]
        methods = [model.cdf, model.sf, model.logpdf]
        for method in [*methods, functools.partial(model.box_probability, [0, 0, 0])]:
            assert method(series) == method(series.to_dict()) == method(point)
            assert method(pd.Series(point)) == method(point)
            with pytest.raises(ValueError, match="key 'z', which is not a column"):
                method(series.rename({"a": "z"}))
            with pytest.raises(ValueError, match="one number for column 'b'"):
                method(series.drop("b"))
    assert_array_equal(
        joint.sample(3, 0, given=pd.Series({"c": 9.0, "a": 5.0})),
        joint.sample(3, 0, given={2: 9.0, 0: 5.0}),
    )
    assert copula.conditional_cdf(point, column="a") == copula.conditional_cdf(
        point, column=0
    )


def test_covariates_may_be_a_frames_columns():
    table = frame(NUMBERS)
    by_index, by_list = (
        sk.CovariateCopula(covariates=names).fit(table).coef_
        for names in (table.columns[2:], ["c"])
    )
    assert_array_equal(by_index, by_list)


def test_priors_labelled_in_another_order_are_refused():
    classes = pd.Series(["x"] * 15 + ["y"] * 25)
    shares = classes.value_counts(normalize=True)
    model = sk.CopulaDiscriminantAnalysis(priors=shares, margins="norm")
    with pytest.raises(ValueError, match=r"labelled \['y', 'x'\]"):
        model.fit(NUMBERS, classes)
    model.set_params(priors=shares.sort_index()).fit(NUMBERS, classes)
    assert_allclose(model.priors_, [15 / 40, 25 / 40])


@pytest.mark.parametrize("kind", [kind for kind in DOORS if not has_types(kind)])
def test_a_column_that_is_half_zeros_draws_a_warning(kind):
    table = frame(sk.GumbelCopula(2, dim=3).rvs(40, 0))
    table.loc[20:, "b"] = 0.0
    if kind is sk.CopulaMarkovChain:
        table = table[["b"]]
    with pytest.warns(UserWarning, match=r"50% of column '(b|series)' at 0\. "):
        fitted(kind, table)
