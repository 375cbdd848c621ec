"""The one door for input: tables, weights, points, seeds and parameters."""

import datetime
import functools
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.validation import validate_data

from skcopula._typing import Floats, Integers, Mask, Seed, Table

Method = TypeVar("Method", bound=Callable[..., Any])

_NOT_NUMBERS = {
    "U": "text",
    "S": "text",
    "T": "text",
    "M": "dates",
    "m": "durations",
}


@contextmanager
def undone_on_failure(estimator: Any) -> Iterator[None]:
    """Leave an estimator as it was if the work inside fails."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def all_or_nothing(fit: Method) -> Method:
    """Make a ``fit`` start afresh, and leave the estimator as it was if it fails."""

    @functools.wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        with undone_on_failure(self):
            for name in list(vars(self)):
                if name.endswith("_") and not name.startswith("_"):
                    delattr(self, name)
            return fit(self, *args, **kwargs)

    return cast(Method, guarded)


def column_names(source: Any) -> Sequence[Any] | None:
    """Return the column labels of a data frame, which need not be strings."""
    names = getattr(source, "columns", None)
    return None if names is None else list(names)


def name_column(index: int, names: Sequence[Any] | None) -> str:
    """Return the words by which messages refer to a column."""
    name = index if names is None else names[index]
    return f"column {str(name)!r}" if isinstance(name, str) else f"column {name}"


def locate_column(
    argument: str, key: Any, n_columns: int, names: Sequence[Any] | None
) -> int:
    """Return the position of the column that an argument names or numbers."""
    if names is not None and key in list(names):
        return list(names).index(key)
    if _is_number(key, numbers.Integral) and 0 <= int(key) < n_columns:
        return int(key)
    known = "" if names is None else f" or names among {[str(name) for name in names]}"
    raise ValueError(
        f"{argument} has the key {key!r}, which is not a column. Use positions from 0 "
        f"to {n_columns - 1}{known}."
    )


def _describe_non_numbers(column: Any) -> str | None:
    """Say what a column holds, if that is text, dates or categories."""
    if str(column.dtype).lower().startswith(("categor", "enum")):
        return "categories"
    values = np.asarray(column)
    if values.dtype.kind in "US":
        # NumPy turns a whole table into text if one entry is; find that entry first.
        return None if _reads_as_numbers(values) else "text"
    if values.dtype.kind != "O":
        return _NOT_NUMBERS.get(values.dtype.kind)
    for kind in set(map(type, values)):
        if issubclass(kind, str | bytes):
            return "text"
        if kind.__name__ in ("NAType", "NaTType"):  # pandas need not be installed
            return "missing values"
        if issubclass(kind, datetime.date | datetime.time | np.datetime64):
            return "dates"
        if issubclass(kind, datetime.timedelta | np.timedelta64):
            return "durations"
    return None


def _reads_as_numbers(text: Any) -> bool:
    try:
        text.astype(float)
    except ValueError:
        return False
    return True


def _refuse_non_numbers(X: Table) -> None:
    names = column_names(X)
    if names is not None and hasattr(X, "dtypes"):
        columns = [
            X.iloc[:, j] if hasattr(X, "iloc") else X[name]
            for j, name in enumerate(names)
        ]
    else:
        array = np.asarray(X)
        if array.ndim != 2 or array.dtype.kind in "biufc":
            return
        columns = list(array.T)
    for index, column in enumerate(columns):
        content = _describe_non_numbers(column)
        if content is not None:
            raise ValueError(
                f"Found {content} in {name_column(index, names)}, but only numbers can "
                "be modelled. Drop the column or convert it to numbers."
            )


def _refuse_entries(
    bad: Mask, values: Floats, names: Sequence[Any] | None, cure: str
) -> None:
    """Raise for the first flagged entry, naming its value, column and row."""
    if bad.any():
        column = int(bad.any(axis=0).argmax())
        row = int(bad[:, column].argmax())
        value = values[row, column]
        shown = "NaN" if np.isnan(value) else f"{value:.17g}"
        raise ValueError(
            f"Found {shown} in {name_column(column, names)}, row {row}. {cure}"
        )


def _is_plain(X: Table, rows: int, columns: int) -> bool:
    """Tell whether a table is a large enough array of numbers, with nothing to convert."""
    return (
        type(X) in (np.ndarray, np.memmap)
        and X.ndim == 2
        and X.dtype.kind in "biuf"
        and X.shape[0] >= rows
        and X.shape[1] >= max(columns, 1)
    )


def check_numbers(
    X: Table,
    estimator: Any = None,
    infinite: bool = False,
    lazy: bool = False,
    **limits: int,
) -> Floats:
    """Return a table as a 2-D array of finite floats, or say what is wrong with it.

    If ``lazy``, an array keeps its type of number, for the caller to convert in blocks.
    """
    if _is_plain(
        X, limits.get("ensure_min_samples", 1), limits.get("ensure_min_features", 1)
    ):
        values = np.asarray(X, dtype=None if lazy else np.float64)
    else:
        if not sparse.issparse(X):
            _refuse_non_numbers(X)
        values = check_array(
            X, dtype=np.float64, ensure_all_finite=False, estimator=estimator, **limits
        )
    if np.ma.isMaskedArray(X):
        values = np.where(np.ma.getmaskarray(X), np.nan, values)
    # The two extremes tell whether there is anything to look for.
    if values.size and not (
        math.isfinite(values.min()) and math.isfinite(values.max())
    ):
        cure = "Every value must be finite: drop or impute such rows first."
        bad = np.isnan(values) if infinite else ~np.isfinite(values)
        _refuse_entries(bad, values, column_names(X), cure)
    return values


def check_new_rows(estimator: Any, X: Table, lazy: bool = False) -> Floats:
    """Validate a table against the columns that a fitted estimator has seen."""
    if column_names(X) is not None:  # wrong names explain most other faults
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return check_numbers(X, estimator)
    values = check_numbers(X, estimator, lazy=lazy)
    validate_data(estimator, values, reset=False, skip_check_array=True)
    return values


def check_training_rows(
    estimator: Any,
    X: Table,
    sample_weight: Any,
    min_columns: int = 1,
    lazy: bool = False,
) -> tuple[Floats, Floats]:
    """Validate the arguments of ``fit``, and record the columns on the estimator."""
    values = check_numbers(
        X, estimator, lazy=lazy, ensure_min_samples=2, ensure_min_features=min_columns
    )
    if column_names(X) is None:  # every fit has dropped the names of an earlier one
        estimator.n_features_in_ = values.shape[1]
    else:
        validate_data(estimator, X, reset=True, skip_check_array=True)
    return values, check_weights(sample_weight, len(values))


def check_weights(sample_weight: Any, n_rows: int) -> Floats:
    """Return one weight a row, as a count of repeats.

    Positive weights that average less than one cannot be counts. They are taken as
    relative and scaled to average one, or weights that sum to one would make ranks
    and information criteria treat the table as a single row.
    """
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.array(np.asarray(sample_weight), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; give one weight for each of "
            f"the {n_rows} rows."
        )
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError("sample_weight must be finite and not negative.")
    if weights.max() > 1e30:  # rank correlations need their fourth power
        raise ValueError("sample_weight counts rows and cannot exceed 1e30; scale it.")
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows; one must be positive.")
    return weights / min(1.0, weights[weights > 0].mean())


def drop_weightless(X: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Remove the rows of weight zero, which must not influence anything."""
    kept = weights > 0
    return (X, weights) if kept.all() else (X[kept], weights[kept])


def check_variation(
    X: Floats, names: Sequence[Any] | None, consequence: str | None = None
) -> Mask:
    """Flag constant columns: raise, or warn of the ``consequence`` if one is given."""
    constant = (X[:50] == X[0]).all(axis=0)  # the first rows clear most columns
    for column in np.flatnonzero(constant):
        constant[column] = (X[:, column] == X[0, column]).all()
    if constant.any():
        listed = ", ".join(name_column(int(j), names) for j in np.flatnonzero(constant))
        finding = f"Found a constant value in {listed}"
        if consequence is None or constant.all():
            raise ValueError(
                f"{finding}, so there is nothing to estimate. Drop such columns, "
                "for example with VarianceThreshold."
            )
        warnings.warn(f"{finding}. {consequence}", UserWarning, stacklevel=4)
    return constant


def check_unit_cube(values: Floats, names: Sequence[Any] | None, cure: str) -> None:
    """Refuse values outside [0, 1], which are most likely raw data."""
    if values.size and (values.min() < 0 or values.max() > 1):
        cure = f"Expected points of the unit cube, with values in [0, 1]. {cure}"
        _refuse_entries((values < 0) | (values > 1), values, names, cure)


def check_off_faces(values: Floats, names: Sequence[Any] | None) -> None:
    """Refuse exact zeros and ones, where most densities are zero or infinite."""
    cure = (
        "A copula cannot be fitted to values of exactly 0 or 1. Divide ranks by n + 1 "
        'rather than n, or use margins="empirical".'
    )
    if values.min() == 0 or values.max() == 1:
        _refuse_entries((values == 0) | (values == 1), values, names, cure)


def check_points(
    estimator: Any, points: Table, infinite: bool = False
) -> tuple[Floats, bool]:
    """Validate the argument of a SciPy-style method; also say if it was one point."""
    single = not sparse.issparse(points) and np.ndim(points) == 1
    if single:
        points = np.asarray(points)[None, :]
    if hasattr(estimator, "feature_names_in_") and column_names(points) is not None:
        validate_data(estimator, points, reset=False, skip_check_array=True)
    values = check_numbers(points, estimator, infinite)
    expected = getattr(estimator, "n_features_in_", values.shape[1])
    if values.shape[1] != expected:
        raise ValueError(
            f"The points have {values.shape[1]} columns, but this "
            f"{type(estimator).__name__} was fitted to {expected}."
        )
    return values, single


def check_corners(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return opposite corners of boxes, with a single corner repeated as needed."""
    if lower.shape[1] != upper.shape[1] or (
        len(lower) != len(upper) and min(len(lower), len(upper)) > 1
    ):
        raise ValueError(
            f"lower has shape {lower.shape} and upper {upper.shape}; they must match."
        )
    lower, upper = np.broadcast_arrays(lower, upper)
    _refuse_entries(lower > upper, lower, None, "lower must not exceed upper.")
    return lower, upper


def check_levels(name: str, values: Any, high: float = 1.0) -> Floats:
    """Return numbers from 0 to ``high``, in an array of any shape."""
    levels = np.asarray(values)
    if levels.dtype.kind not in "iuf" or not np.all((levels >= 0) & (levels <= high)):
        raise ValueError(
            f"{name} must hold numbers from 0 to {high:g}; got {values!r}."
        )
    return levels.astype(float)


def check_positions(name: str, values: Any, n_columns: int) -> Integers:
    """Refuse anything but different positions of columns."""
    positions = np.atleast_1d(np.asarray(values))
    if not (
        positions.ndim == 1
        and (positions.dtype.kind in "iu" or not len(positions))
        and np.all((positions >= 0) & (positions < n_columns))
        and len(np.unique(positions)) == len(positions)
    ):
        raise ValueError(
            f"{name} must hold different column positions from 0 to {n_columns - 1}; "
            f"got {values!r}."
        )
    return positions.astype(np.intp)


def check_pair(subject: str, n_columns: int, needed: int = 2) -> None:
    """Refuse more columns than something is defined for."""
    if n_columns != needed:
        raise ValueError(
            f"{subject} is defined for {needed} columns only, but got {n_columns}."
        )


def check_given(
    estimator: Any, given: Any, size: int, n_columns: int
) -> tuple[Integers, Floats]:
    """Return the columns that draws are conditioned on, and a row of values a draw."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ValueError(f"given must be a dict such as {{0: 0.9}}; got {given!r}.")
    names = getattr(estimator, "feature_names_in_", None)
    columns = [locate_column("given", key, n_columns, names) for key in given]
    if len(set(columns)) < len(columns):
        raise ValueError("given names one column twice, by name and by position.")
    values = np.empty((size, len(columns)))
    for index, (key, value) in enumerate(given.items()):
        array = np.asarray(value)
        is_numeric = array.dtype.kind in "iuf" and np.isfinite(array).all()
        if not is_numeric or array.shape not in ((), (size,)):
            raise ValueError(
                f"given[{key!r}] must be a finite number, or {size} of them; got {value!r}."
            )
        values[:, index] = array
    return np.array(columns, dtype=np.intp), values


def check_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator. A given one advances; NumPy's global state is never used."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if _is_number(random_state, numbers.Integral) and random_state >= 0:
        return np.random.default_rng(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a "
        f"Generator; got {random_state!r}."
    )


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def is_auto(value: Any) -> bool:
    """Tell whether an argument, which may be an array, is the word "auto"."""
    return isinstance(value, str) and value == "auto"


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Refuse a parameter that is not one of the options."""
    if (
        not isinstance(value, str | numbers.Real | np.bool_ | None)
        or value not in options
    ):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_proportions(name: str, values: Any, length: int) -> Floats:
    """Refuse anything but ``length`` probabilities that sum to one."""
    if np.shape(values) == (length,):
        proportions = np.array([check_real(name, value, 0, 1) for value in values])
        if abs(proportions.sum() - 1) < 1e-6:
            return proportions / proportions.sum()
    raise ValueError(
        f"{name} must hold {length} numbers that sum to 1; got {values!r}."
    )


def check_integer(name: str, value: Any, minimum: int, context: str = "") -> int:
    """Refuse a parameter that is not an integer of at least ``minimum``."""
    if not _is_number(value, numbers.Integral) or value < minimum:
        raise ValueError(
            f"{name} must be an integer of at least {minimum}{context}; got {value!r}."
        )
    return int(value)


def check_real(
    name: str, value: Any, low: float, high: float, context: str = ""
) -> float:
    """Refuse a parameter that is not a finite number in [low, high]."""
    if not (
        _is_number(value, numbers.Real) and np.isfinite(value) and low <= value <= high
    ):
        raise ValueError(
            f"{name} must be a finite number from {low:g} to {high:g}{context}; "
            f"got {value!r}."
        )
    return float(value)


def check_verbose(verbose: Any) -> int:
    """Refuse anything but a flag or a level of verbosity."""
    return (
        int(verbose)
        if isinstance(verbose, bool)
        else check_integer("verbose", verbose, 0)
    )


def check_jobs(n_jobs: Any) -> int | None:
    """Refuse a number of workers that joblib would not understand."""
    if n_jobs is not None and (not _is_number(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of workers, or -1 for all; got {n_jobs!r}."
        )
    return n_jobs


def check_probability(name: str, value: Any) -> float:
    """Refuse a parameter that is not strictly between 0 and 1."""
    if not (_is_number(value, numbers.Real) and 0 < value < 1):
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, such as 0.95; got {value!r}."
        )
    return float(value)


def check_table(X: Table, min_columns: int = 2) -> Floats:
    """Validate the data of a function, in which every column must vary."""
    values = check_numbers(X, ensure_min_samples=2, ensure_min_features=min_columns)
    check_variation(values, column_names(X))
    return values


def check_target(y: Any, n_rows: int) -> Floats:
    """Return one finite number for each row."""
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")
    target = column_or_1d(y, warn=True)
    if target.dtype.kind not in "biuf" and _describe_non_numbers(target.astype(object)):
        raise ValueError("y must hold numbers. Encode class labels as numbers first.")
    target = target.astype(float)
    if len(target) != n_rows:
        raise ValueError(f"y has {len(target)} values, but X has {n_rows} rows.")
    cure = "Every value must be finite: drop such rows first."
    _refuse_entries(~np.isfinite(target)[:, None], target[:, None], ["y"], cure)
    return target
