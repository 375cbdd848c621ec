"""Checks of the points at which a distribution is evaluated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from skcopula._data.checks import refuse_entries
from skcopula._data.dataset import Dataset, is_series, read_labelled_row, read_table
from skcopula._data.frames import has_columns
from skcopula._data.schema import (
    Schema,
    check_same_labels,
    fitted_labels,
)
from skcopula._utils.typing import Floats, Table


def check_unit_cube(values: Floats, names: Sequence[Any] | None, cure: str) -> None:
    """Refuse values outside [0, 1], which are most likely raw data."""
    if values.size and (values.min() < 0 or values.max() > 1):
        cure = f"Expected points of the unit cube, with values in [0, 1]. {cure}"
        refuse_entries((values < 0) | (values > 1), values, names, cure)


def check_off_faces(values: Floats, names: Sequence[Any] | None) -> None:
    """Refuse exact zeros and ones, where most densities are zero or infinite."""
    cure = (
        "A copula cannot be fitted to values of exactly 0 or 1. Divide ranks by n + 1 "
        'rather than n, or use margins="empirical".'
    )
    if values.min() == 0 or values.max() == 1:
        refuse_entries((values == 0) | (values == 1), values, names, cure)


def _read_points(estimator: Any, points: Table, **options: Any) -> tuple[Dataset, bool]:
    options["allow_unseen"] = False
    # Without names to match, a Series is taken by position, as a frame is.
    is_labelled = is_series(points) and fitted_labels(estimator) is not None
    if is_labelled or (isinstance(points, Mapping) and not sparse.issparse(points)):
        return read_labelled_row(estimator, points, **options), True
    single = (
        not (sparse.issparse(points) or has_columns(points)) and np.ndim(points) == 1
    )
    if single:  # as a list, in which numbers stay numbers beside text
        points = (
            [points] if isinstance(points, list | tuple) else np.asarray(points)[None]
        )

    def check(schema: Schema) -> None:
        check_same_labels(estimator, schema, warn_of_none=False)
        if schema.n_columns != getattr(estimator, "n_features_in_", schema.n_columns):
            raise ValueError(
                f"The points have {schema.n_columns} columns, but this "
                f"{type(estimator).__name__} was fitted to {estimator.n_features_in_}."
            )

    fitted = getattr(estimator, "_schema", None)
    data = read_table(points, check=check, fitted=fitted, **options)
    return data, single


def check_points(
    estimator: Any, points: Table, infinite: bool = False
) -> tuple[Floats, bool]:
    """Validate the argument of a SciPy-style method; also say if it was one point.

    The labels of a column that has categories become its codes.
    """
    data, single = _read_points(estimator, points, infinite=infinite)
    return data.values, single


def read_rows_of(estimator: Any, X: Table) -> Dataset:
    """Read rows to set beside a model, in a plot or a comparison. Cells may be missing."""
    return _read_points(estimator, X, infinite=False, missing=True)[0]


def check_cube_points(
    estimator: Any, points: Table, cure: str, missing: bool = False
) -> tuple[Floats, bool]:
    """Do as :func:`check_points`, for points of the unit cube; ``missing`` allows NaN."""
    data, single = _read_points(estimator, points, missing=missing)
    values = data.recorded_values()
    check_unit_cube(np.nan_to_num(values) if missing else values, data.labels, cure)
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
    refuse_entries(lower > upper, lower, None, "lower must not exceed upper.")
    return lower, upper
