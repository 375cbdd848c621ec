"""pandas, polars and Arrow give the same result, or the same message, for every dtype."""

import datetime
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.utils import get_tags

import skcopula as sk
from skcopula import inference, measures, risk
from skcopula._data import build_frame, read_table

N = 40
FIRST = np.random.default_rng(0).normal(size=N)
WHOLE = (FIRST + np.sin(np.arange(N))).argsort().argsort().tolist()
DAY = datetime.datetime(2020, 1, 1)
TEXT = [str(k) for k in WHOLE]
NUMBER_TYPES = [
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    "float32",
    "float64",
]


def in_every_library(column):
    """Return an Arrow column, beside one of floats, in each way that it can be held."""
    table = pa.table({"a": FIRST, "b": column})
    forms = {
        "arrow": table,
        "record batch": table.to_batches()[0],
        "polars": pl.from_arrow(table),
        "lazy polars": pl.from_arrow(table).lazy(),
        "pandas": table.to_pandas(),
        "pandas on arrow": table.to_pandas(types_mapper=pd.ArrowDtype),
    }
    if pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        forms["nullable pandas"] = table.to_pandas().convert_dtypes()
    return forms


def outcome(X):
    try:
        read_table(X)
    except ValueError as error:
        return str(error)
    model = sk.GaussianCopula().fit(X)
    return list(model.feature_names_in_), model.score(X), measures.kendall_tau(X)


@pytest.mark.filterwarnings("ignore:Found few distinct values")
@pytest.mark.parametrize(
    "column",
    [
        *(pa.array(WHOLE, name) for name in NUMBER_TYPES),
        pa.array([Decimal(k) / 4 for k in WHOLE]),
        pa.array([k > 20 for k in WHOLE]),
    ],
    ids=lambda column: str(column.type),
)
def test_numbers_give_the_same_result(column):
    plain = pd.DataFrame({"a": FIRST, "b": [float(v) for v in column.to_pylist()]})
    expected = outcome(plain)
    assert expected[2] > 0.3
    for name, X in in_every_library(column).items():
        assert outcome(X) == expected, name


REFUSED = [
    (pa.array(TEXT), "text"),
    (pa.array(TEXT, pa.large_string()), "text"),
    (pa.array([text.encode() for text in TEXT]), "text"),
    (pa.array(TEXT).dictionary_encode(), "categories"),
    (pa.array([DAY.date()] * N), "dates"),
    (pa.array([DAY] * N), "dates"),
    (pa.array([DAY] * N, pa.timestamp("ms", "UTC")), "dates"),
    (pa.array([DAY.time()] * N), "dates"),
    (pa.array([DAY - DAY] * N), "durations"),
    (pa.array([[1.0]] * N), "lists"),
    (pa.array([[1.0]] * N, pa.list_(pa.float64(), 1)), "lists"),
    (pa.array([{"x": 1}] * N), "records"),
    (pa.nulls(N), "NaN"),
    (pa.array([None] * N, pa.string()), "NaN"),
    (pa.array([np.inf, *WHOLE[1:]]), "inf"),
    (pa.array([np.nan, *WHOLE[1:]]), "NaN"),
    *((pa.array([None, *WHOLE[1:]], name), "NaN") for name in ("int8", "float64")),
    (pa.array([None, *map(Decimal, WHOLE[1:])]), "NaN"),
    (pa.array([None, *map(bool, WHOLE[1:])]), "NaN"),
]


@pytest.mark.parametrize(
    ("column", "found"), REFUSED, ids=lambda v: str(getattr(v, "type", v))
)
def test_anything_else_gives_the_same_message(column, found):
    messages = {name: outcome(X) for name, X in in_every_library(column).items()}
    assert messages["pandas"].startswith(f"Found {found} in column 'b'")
    assert messages == dict.fromkeys(messages, messages["pandas"])


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(WHOLE, dtype=object),
        pd.Series(WHOLE, dtype="Sparse[float]"),
        pd.Series(WHOLE, dtype=np.float16),
        pd.Series(np.array(WHOLE, ">f8")),
    ],
    ids=lambda column: str(column.dtype),
)
def test_number_types_of_pandas_alone(column):
    X = pd.DataFrame({"a": FIRST, "b": column})
    assert outcome(X) == outcome(pd.DataFrame({"a": FIRST, "b": WHOLE}))


def test_a_dask_frame_is_computed():
    X = pd.DataFrame({"a": FIRST, "b": WHOLE})
    assert outcome(dd.from_pandas(X, npartitions=3)) == outcome(X)


@pytest.mark.parametrize("name", NUMBER_TYPES)
def test_rows_go_back_to_their_kind_of_frame(name):
    for X in in_every_library(pa.array(WHOLE, name)).values():
        data = read_table(X)
        back, expected = (
            build_frame(data.schema, data.values),
            data.take_rows(slice(None)),
        )
        assert type(back) is type(expected)
        assert back.equals(expected)
        assert read_table(back).schema == data.schema


@pytest.mark.parametrize("value", [0.5, 300, -1])
def test_going_back_changes_no_value(value):
    for X in in_every_library(pa.array(WHOLE, "uint8")).values():
        back = build_frame(read_table(X).schema, np.array([[0.25, value]]))
        assert read_table(back).values.tolist() == [[0.25, value]]


def test_an_array_goes_back_to_an_array():
    data = read_table([[1, 2]])
    assert_array_equal(build_frame(data.schema, data.values), [[1.0, 2.0]], strict=True)


def test_functions_that_take_rows_hand_on_the_same_kind_of_frame():
    results = []
    for X in in_every_library(pa.array(WHOLE)).values():
        errors = inference.bootstrap(
            lambda rows: np.mean(np.asarray(rows["b"])),
            X,
            n_resamples=9,
            random_state=0,
        )
        model = sk.JointDistribution(margins={"a": "norm", "b": "norm"})
        test = risk.backtest(
            model, X, {"b": -1}, 0.9, window=30, n_samples=1024, random_state=0
        )
        results.append((errors["lower"], test.value_at_risk.tolist()))
    assert results == results[:1] * len(results)


def test_repeated_labels_are_read_by_position():
    X = pd.DataFrame({"a": FIRST, "b": WHOLE})
    for twice in X.set_axis(["a", "a"], axis=1), pa.table([FIRST, WHOLE], ["a", "a"]):
        assert outcome(twice) == (["a", "a"], *outcome(X)[1:])
        with pytest.raises(ValueError, match="'a', which labels several columns"):
            sk.GaussianCopula().fit(twice).sample(given={"a": 0})


TABLE = pd.DataFrame({"a": FIRST, "b": WHOLE, "c": np.cos(np.arange(N))})


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (sk.GaussianCopula(), "score_samples"),
        (sk.JointDistribution(), "score_samples"),
        (sk.CovariateCopula(covariates=["c"]), "score_samples"),
        (sk.CopulaMixture(margins="norm", random_state=0), "predict_proba"),
        (sk.CopulaDiscriminantAnalysis(margins="norm"), "predict"),
        (sk.CopulaRegressor(), "predict"),
        (sk.CopulaAgglomeration(), "transform"),
        (sk.PseudoObservations(), "transform"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_one_row_is_matched_by_name(estimator, method):
    y = np.arange(N) % (2 if hasattr(estimator, "predict_proba") else N)
    call = getattr(estimator.fit(TABLE, y), method)
    row = TABLE.iloc[7][::-1]
    for form in (row, row.to_dict()):
        assert_array_equal(call(form), call(TABLE[7:8]), strict=True)
    with pytest.raises(ValueError, match="one number for column 'b'"):
        call(row.drop("b"))
    with pytest.raises(ValueError, match="key 'z', which is not a column"):
        call({**row, "z": 1})
    with pytest.raises(ValueError, match="text in column 'b'"):
        call({**row, "b": "3"})
    if get_tags(estimator).input_tags.allow_nan:
        assert_array_equal(call({**row, "b": None}), call(TABLE[7:8].assign(b=np.nan)))
    else:
        with pytest.raises(ValueError, match="NaN in column 'b'"):
            call({**row, "b": None})
