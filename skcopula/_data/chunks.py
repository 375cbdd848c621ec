"""Tables that come in chunks, and a random sample of them in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcopula._data.arrays import array_as_floats, split_array
from skcopula._data.categories import Labels, list_some
from skcopula._data.censoring import as_cells
from skcopula._data.checks import check_finite
from skcopula._data.column_types import settle_types
from skcopula._data.dataset import Dataset
from skcopula._data.frames import Frame, has_columns
from skcopula._data.schema import Schema, name_column
from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats, Integers, Table

# A sample keeps this many rows of each category, and of each column's observed cells.
_FEWEST_ROWS = 5


def is_partitioned(X: Table) -> bool:
    """Tell whether something is a Dask dataframe."""
    return has_columns(X) and hasattr(type(X), "map_partitions")


def chunks_of(X: Any) -> Iterator[Table]:
    """Yield the partitions of a Dask dataframe, the items of an iterator, or the table."""
    if is_partitioned(X):
        yield from (part.compute() for part in X.partitions)
    else:
        yield from X if isinstance(X, Iterator) else [X]


def map_chunks(function: Callable[[Table], Table], X: Any) -> Any:
    """Apply a function that keeps a frame's dtypes to a Dask dataframe, lazily."""
    return X.map_partitions(
        lambda part: function(part) if len(part) else part, meta=X._meta
    )


@dataclass(frozen=True, eq=False)
class RowSample:
    """Rows whose types are not settled yet, each with a uniform random key.

    The rows with the least keys are a simple random sample, in whatever order they came.
    """

    schema: Schema
    # NaN marks a missing cell, also in the columns of texts.
    values: Floats
    texts: dict[int, Labels]
    keys: Floats

    @classmethod
    def read(cls, X: Table, rng: np.random.Generator) -> RowSample:
        """Read all rows of a chunk."""
        if (frame := Frame.of(X)) is not None:
            schema, values, texts = frame.split()
        else:
            cells, texts = split_array(X)
            values = array_as_floats(cells, None, False)
            schema = Schema(values.shape[1])
        check_finite(values, schema.labels, False, True)
        return cls(schema, values, texts, rng.random(len(values)))

    @classmethod
    def of(cls, schema: Schema, values: Floats, keys: Floats) -> RowSample:
        """Take up rows whose types were settled, with codes for their categories."""
        texts = {}
        for j, declared in enumerate(schema.declared_categories or []):
            if (names := schema.categories_of(j)) is not None:
                codes = np.nan_to_num(values[:, j], nan=len(names)).astype(np.intp)
                is_ordered = bool(declared) and (schema.types or [])[j] == "ordinal"
                labels = Labels(names, codes, bool(declared), is_ordered)
                texts[j] = _recoded(labels, declared or names)
        return cls(schema, values, texts, keys)

    def joined(self, new: RowSample) -> RowSample:
        """Return these rows, followed by others of the same columns."""
        texts, dtypes = {}, new.schema.dtypes
        for j in self.texts.keys() | new.texts.keys():
            column = name_column(j, self.schema.labels)
            if j not in self.texts and not np.isnan(self.values[:, j]).all():
                raise ValueError(
                    f"Found text in {column}, such as {list_some(new.texts[j].names, 1)}, "
                    "but the earlier rows had numbers there. Give it one dtype throughout."
                )
            old, added = (
                part.texts.get(j) or Labels.of_numbers(part.values[:, j])
                for part in (self, new)
            )
            texts[j] = _joined_labels(old, added, column)
        if dtypes and self.schema.library == new.schema.library:
            # The dtype of a column without a value says nothing.
            is_empty = np.isnan(new.values).all(axis=0)
            dtypes = np.where(is_empty, self.schema.dtypes or [], dtypes).tolist()
            schema = replace(self.schema, dtypes=dtypes)
        else:
            schema = self.schema
        values, keys = np.vstack([self.values, new.values]), np.r_[self.keys, new.keys]
        return RowSample(schema, values, texts, keys)

    def thinned(self, size: int) -> RowSample:
        """Keep ``size`` rows, and a few more where a category would otherwise be lost."""
        if len(self.keys) <= size:
            return self
        order = self.keys.argsort()
        is_kept = np.arange(len(order)) < size
        for j, x in enumerate(self.values.T):
            groups = self.texts[j].positions if j in self.texts else np.isnan(x)
            is_kept |= _ranks_in_groups(groups[order]) < _FEWEST_ROWS
        rows = order[is_kept]
        texts = {
            j: replace(own, positions=own.positions[rows])
            for j, own in self.texts.items()
        }
        return RowSample(self.schema, self.values[rows], texts, self.keys[rows])

    def settled(self, column_types: Any) -> Dataset:
        """Return the rows as ``fit`` would read them."""
        weights = np.ones(len(self.keys))
        schema, values = settle_types(
            self.schema, self.values, self.texts, column_types, weights, None
        )
        if np.isnan(values).any():
            return Dataset(schema, as_cells(values, None, schema), weights)
        return Dataset(schema, Intervals.exact(values), weights)


def _ranks_in_groups(groups: Any) -> Integers:
    """Return how many earlier rows are in each row's group."""
    order = groups.argsort(kind="stable")
    ranks = np.empty(len(groups), dtype=np.intp)
    ranks[order] = np.arange(len(groups)) - groups[order].searchsorted(groups[order])
    return ranks


def _recoded(labels: Labels, names: list[Any]) -> Labels:
    codes = np.nan_to_num(labels.encode(names)[0], nan=len(names))
    return replace(labels, names=names, positions=codes.astype(np.intp))


def _joined_labels(old: Labels, new: Labels, column: str) -> Labels:
    """Return two runs of one column as one. The fuller list of levels gives their order."""
    first, second = sorted([old, new], key=lambda x: (not x.is_declared, -len(x.names)))
    listed = Labels(second.names, np.arange(len(second.names)))
    codes, others = listed.encode(first.names)
    is_disordered = second.is_ordered and (np.diff(codes) < 0).any()
    if first.is_ordered and (others or is_disordered):
        raise ValueError(
            f"The ordered levels of {column} differ between chunks: {list_some(old.names)}"
            f", and then {list_some(new.names)}. Give every chunk the same list."
        )
    parts = [_recoded(x, first.names + others) for x in (old, new)]
    positions = np.concatenate([x.positions for x in parts])
    return replace(first, names=parts[0].names, positions=positions)
