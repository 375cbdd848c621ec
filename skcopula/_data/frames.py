"""Reads data frames of any library, through narwhals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from skcopula._data.arrays import (
    column_as_floats,
    example_of,
    holds_text,
    refuse_content,
)
from skcopula._data.categories import Labels
from skcopula._data.schema import Schema, name_column, plain_label
from skcopula._utils.typing import Floats, Integers, Table

# What a narwhals dtype holds in place of numbers.
_CONTENTS = {
    **dict.fromkeys(["String", "Binary"], "text"),
    **dict.fromkeys(["Categorical", "Enum"], "categories"),
    **dict.fromkeys(["Date", "Datetime", "Time"], "dates"),
    **dict.fromkeys(["List", "Array"], "lists"),
    "Duration": "durations",
    "Struct": "records",
}
_NUMPY_NUMBERS = ("float64", "int64")
# A schema's dtypes say this much more than pandas' own names do.
ORDERED, BOOLEAN_OBJECTS = "ordered ", "object of bool"


@dataclass(frozen=True, eq=False)
class Frame:
    """A user's frame, with its schema."""

    schema: Schema
    _frame: nw.DataFrame[Any]
    _dtypes: list[str]

    @classmethod
    def of(cls, X: Table) -> Frame | None:
        """Wrap a frame, computing a lazy one. Anything else gives None."""
        if not has_columns(X):
            return None
        if hasattr(type(X), "__dask_graph__"):
            X = X.compute()
        X, labels = _with_unique_labels(X)
        frame = nw.from_native(X, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            return None
        labels = labels or frame.columns
        dtypes = [type(dtype).__name__ for dtype in frame.schema.values()]
        is_pandas = frame.implementation.is_pandas_like()
        schema = Schema(
            len(labels),
            [plain_label(label) for label in labels],
            all(isinstance(label, str) for label in labels),
            str(frame.implementation),
            list(map(_pandas_dtype, X.dtypes)) if is_pandas else dtypes,
        )
        return cls(schema, frame, dtypes)

    def to_floats(self, texts: dict[int, Labels] | None = None) -> Floats:
        """Return the cells as a 2-D array, with NaN for every kind of missing value.

        The columns in ``texts`` get zeros for their labels.
        """
        if self._dtypes and set(self._dtypes) <= {"Float64", "Int64"}:
            values = self._frame.to_numpy()
            if values.dtype.kind in "fi":  # pandas' nullable columns give objects
                return np.asarray(values, dtype=np.float64)
        values = np.empty(self._frame.shape, order="F")
        for index, column in enumerate(self._frame.iter_columns()):
            if texts and (labels := texts.get(index)):
                is_missing = labels.positions == len(labels.names)
                values[:, index] = np.where(is_missing, np.nan, 0.0)
            else:
                values[:, index] = self._column_as_floats(column, index)
        return values

    def split(self) -> tuple[Schema, Floats, dict[int, Labels]]:
        """Return the schema, the cells as :meth:`to_floats` does, and the text columns."""
        texts, dtypes = {}, list(self.schema.dtypes or [])
        for index, dtype in enumerate(self._dtypes):
            if dtype not in ("String", "Categorical", "Enum", "Object", "Unknown"):
                continue
            column = self._frame[:, index]
            if dtype in ("Categorical", "Enum"):
                texts[index] = _read_categorical(column)
                dtypes[index] = _categorical_dtype(column, texts[index].is_ordered)
            elif holds_text(np.fromiter(cells := column.to_list(), object)):
                texts[index] = Labels.of(cells)
            elif {bool, np.bool_} & set(map(type, cells)):
                dtypes[index] = BOOLEAN_OBJECTS
        values = self.to_floats(texts)
        # The libraries give different dtypes to a column without a value.
        texts = {j: x for j, x in texts.items() if not np.isnan(values[:, j]).all()}
        return replace(self.schema, dtypes=dtypes), values, texts

    def _column_as_floats(self, column: Any, index: int) -> Floats | float:
        # pandas' own numbers have no other mark for a missing cell than NaN.
        if (self.schema.dtypes or [])[index] in _NUMPY_NUMBERS:
            return column.to_native().to_numpy()
        label = name_column(index, self.schema.labels)
        if column.dtype.is_integer() or column.dtype.is_float():
            return column.cast(nw.Float64).to_numpy()
        # The libraries give different dtypes to a column without a value.
        if column.null_count() == len(column):
            return np.nan
        if content := _CONTENTS.get(self._dtypes[index]):
            cells = column.drop_nulls().head(10_000).to_list()
            refuse_content(content, label, example_of(cells))
        return column_as_floats(column.to_numpy(), label)

    def take_columns(self, columns: list[int]) -> Table:
        """Return some columns, as a frame of the user's library.

        An Arrow table gives an array of objects, as ``set_output`` cannot convert one.
        """
        taken = self._frame[:, columns]
        if taken.implementation.is_pyarrow():
            return np.array([x.to_list() for x in taken.iter_columns()], dtype=object).T
        labels, native = self.schema.take(columns).labels, taken.to_native()
        is_relabelled = list(map(plain_label, taken.columns)) != labels
        return relabel(native, labels) if is_relabelled else native

    def take_rows(self, rows: Integers | slice) -> Table:
        """Return some rows, as a frame of the user's library."""
        return self._as_native(self._frame[rows])

    def with_columns_of(self, other: Table, columns: list[int]) -> Table:
        """Return a copy that has another frame's columns at some positions."""
        new, names = nw.from_native(other, eager_only=True), self._frame.columns
        replaced = [new[:, j].alias(names[j]) for j in columns]
        frame = self._frame.clone()
        return self._as_native(frame.with_columns(replaced) if columns else frame)

    def _as_native(self, frame: nw.DataFrame[Any]) -> Table:
        taken = frame.to_native()
        is_relabelled = (
            list(map(plain_label, self._frame.columns)) != self.schema.labels
        )
        return relabel(taken, self.schema.labels) if is_relabelled else taken


def has_columns(X: Table) -> bool:
    """Tell whether something may be a frame, without computing it."""
    return hasattr(type(X), "columns")


def schema_of(X: Table) -> Schema | None:
    """Return the schema of a frame without reading its cells, and else None."""
    frame = Frame.of(X)
    return None if frame is None else frame.schema


def relabel(native: Any, labels: Any) -> Any:
    """Return a pandas frame or an Arrow table with other labels, which may repeat."""
    if nw.dependencies.is_pyarrow_table(native):
        return native.rename_columns(labels)
    return native.set_axis(labels, axis=1)


def _with_unique_labels(X: Table) -> tuple[Table, list[Any]]:
    """Replace repeated labels, which pandas and Arrow allow and narwhals does not."""
    if nw.dependencies.is_pandas_like_dataframe(X):
        labels = list(X.columns)
    elif (pyarrow := nw.dependencies.get_pyarrow()) and isinstance(
        X, pyarrow.Table | pyarrow.RecordBatch
    ):
        X, labels = pyarrow.table(X), X.column_names
    else:
        return X, []
    if len(set(labels)) < len(labels):
        X = relabel(X, [str(j) for j in range(len(labels))])
    return X, labels


def _pandas_dtype(dtype: Any) -> str:
    # pandas calls its strings "string" however they are stored. Dask's are Arrow's.
    name = str(dtype)
    is_arrow = name == "string" and dtype.storage == "pyarrow"
    return "string[pyarrow]" if is_arrow else name


def _categorical_dtype(column: Any, is_ordered: bool) -> str:
    if not column.implementation.is_pandas_like():
        return "Enum" if is_ordered else "Categorical"
    labels = getattr(column.to_native().dtype, "categories", None)
    of = "" if labels is None else f" of {labels.dtype}"
    return f"{ORDERED if is_ordered else ''}category{of}"


def _read_categorical(column: Any) -> Labels:
    """Return the labels of a categorical column, with those that its dtype lists."""
    native = column.to_native()
    if column.implementation.is_polars():
        is_enum = isinstance(column.dtype, nw.Enum)
        declared = list(column.dtype.categories) if is_enum else None
        return Labels.of(column.to_list(), declared, is_enum)
    if str(getattr(native, "dtype", "")) == "category":
        # By codes, since a missing cell turns the integers among the others into floats.
        declared = native.cat.categories.tolist()
        labels = Labels.of([*declared, None], declared, bool(native.cat.ordered))
        return replace(labels, positions=labels.positions[native.cat.codes.to_numpy()])
    arrow = column.to_arrow()
    arrow = arrow.combine_chunks() if hasattr(arrow, "chunks") else arrow
    return Labels.of(
        arrow.to_pylist(), arrow.dictionary.to_pylist(), arrow.type.ordered
    )
