"""Writes values into the missing cells of a user's table, and leaves the others alone."""

from dataclasses import replace

import numpy as np

from skcopula._data.arrays import array_as_floats, split_array
from skcopula._data.categories import Labels
from skcopula._data.dataset import Dataset
from skcopula._data.frames import Frame
from skcopula._data.output import build_frame
from skcopula._data.schema import Schema
from skcopula._utils.typing import Floats, Table


def _with_own_labels(data: Dataset, values: Floats) -> tuple[Schema, Floats]:
    """Give the labels that ``fit`` did not see codes too, and keep the table's dtypes."""
    schema, source, values = data.schema, data._source, values.copy()
    if not any(schema.categories or []):
        return schema, values
    if isinstance(source, Frame):
        _, numbers, texts = source.split()
    else:
        cells, texts = split_array(source)
        numbers = array_as_floats(cells, schema.labels, False)
    categories = list(schema.categories or [])
    declared = list(schema.declared_categories or [])
    for j, known in enumerate(categories):
        if known is None:
            continue
        labels = texts.get(j) or Labels.of_numbers(numbers[:, j])
        categories[j] = every = known + labels.encode(known)[1]
        observed = ~data.cells[:, j].missing
        values[observed, j] = labels.encode(every)[0][observed]
        if observed.any():
            listed = [*labels.names, *(c for c in known if c not in labels.names)]
            declared[j] = listed if labels.is_declared else None
    return replace(schema, categories=categories, declared_categories=declared), values


def fill_missing(data: Dataset, fitted: Schema, fills: Floats, as_frame: bool) -> Table:
    """Return the table with ``fills`` in its missing cells, rounded in whole columns.

    A frame keeps its index and dtypes. A column without any value gets the dtype that
    ``fit`` saw. The result is an array unless ``as_frame``.
    """
    missing, source = data.cells.missing, data._source
    fills = np.where(data.schema.is_whole or False, np.rint(fills) + 0.0, fills)
    schema, values = _with_own_labels(data, np.where(missing, fills, data.cells.lower))
    if not (as_frame and isinstance(source, Frame)):
        return build_frame(replace(schema, library=None), values)
    columns = np.flatnonzero(missing.any(axis=0)).tolist()
    if fitted.library == schema.library:
        dtypes = np.where(missing.all(axis=0), fitted.dtypes or [], schema.dtypes or [])
        schema = replace(schema, dtypes=dtypes.tolist())
    names = replace(schema, labels=[str(j) for j in range(schema.n_columns)])
    return source.with_columns_of(build_frame(names, values), columns)
