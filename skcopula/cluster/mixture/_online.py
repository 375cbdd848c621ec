"""EM over a stream of chunks, in constant memory."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from skcopula._data import (
    Dataset,
    Schema,
    check_weights,
    read_new_rows,
    read_training_data,
    record_schema,
    retype,
    with_new_categories,
)
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._utils.arguments import check_generator
from skcopula._utils.progress import reports_progress, steps
from skcopula._utils.rollback import undone_on_failure
from skcopula._utils.typing import Floats, Table
from skcopula.cluster.mixture._learning import draw_cells, learn, relearn
from skcopula.cluster.mixture._rows import UNKNOWN
from skcopula.cluster.mixture._stream import Stream, capacity, thinned
from skcopula.margins._by_type import with_named_margins
from skcopula.margins._discrete import DiscreteMargin
from skcopula.margins._margin import ConstantMargin, EmptyMargin
from skcopula.margins._specification import spread_over_columns

Mixture = TypeVar("Mixture", bound=Any)
# A larger chunk, such as a whole memory-mapped file, is taken in parts of this size.
_MOST_ROWS = 50_000


def _past_of(mixture: Any) -> Stream:
    """Return the stream so far; after ``fit``, draws from the model stand for its rows."""
    if mixture._stream is not None:
        return mixture._stream
    rng = check_generator(mixture.random_state)
    size = min(capacity(mixture.n_parameters_), max(round(mixture._n_rows), 1))
    cells, _ = draw_cells(mixture, size, rng)
    weights = np.full(len(cells), mixture._n_rows / len(cells))
    score = float(mixture.log_likelihood_trace_[-1])
    return Stream(cells, weights, mixture._n_rows, score, int(rng.integers(2**63)))


def _has_changed(mixture: Any, schema: Schema, chunk: Intervals) -> bool:
    """Tell whether a column has another type or new categories, or has begun to vary."""
    if schema.types != (mixture._schema.types or schema.types):
        return True
    for j, margin in enumerate(mixture.components_[0].margins_):
        x = chunk.upper[~chunk[:, j].missing, j]
        if isinstance(margin, ConstantMargin | EmptyMargin):
            if (x != margin.params.get("value")).any():
                return True
        elif isinstance(
            margin, DiscreteMargin
        ) and margin.labels != schema.categories_of(j):
            return True
    return False


def _take_in(mixture: Any, chunk: Intervals, weights: Floats) -> None:
    """Update a mixture, which may be unfitted, with valid rows of positive weight."""
    if not hasattr(mixture, "components_"):
        rng = check_generator(mixture.random_state)
        cells, searched_at = chunk, weights.sum()
        data, known = (
            Dataset(mixture._schema, chunk, weights),
            np.full(len(chunk), UNKNOWN),
        )
        learn(mixture, data, known, mixture.init, rng)
    else:
        past, schema = _past_of(mixture), mixture._schema
        rng, searched_at = np.random.default_rng(past.seed), past.searched_at
        is_due = past.is_outgrown(weights.sum()) or past.is_surprised(
            mixture._model().assess(chunk)[1], weights
        )
        cells, weights = past.cells.stacked(chunk), np.append(past.weights, weights)
        if schema.types is None:  # a file from before there were types
            schema = schema.all_continuous()
        else:
            every = np.ones(schema.n_columns, dtype=bool)
            clean = mixture._contamination.fences.set_aside(cells)[0]
            schema = retype(schema, clean, weights, mixture.column_types, every)
            wanted = spread_over_columns(
                mixture.margins, schema.n_columns, schema.labels
            )
            schema = with_named_margins(schema, wanted, mixture.column_types)
        is_due = is_due or _has_changed(mixture, schema, chunk)
        relearn(mixture, Dataset(schema, cells, weights), rng, is_due)
        searched_at = weights.sum() if is_due else searched_at
    kept = thinned(cells, weights, capacity(mixture.n_parameters_), rng)
    score = float(mixture.log_likelihood_trace_[-1])
    mixture._stream = Stream(*kept, float(searched_at), score, int(rng.integers(2**63)))


class OnlineMixin:
    """Gives a mixture its ``partial_fit``."""

    @reports_progress
    def partial_fit(
        self: Mixture,
        X: Table,
        y: Any = None,
        sample_weight: Any = None,
        *,
        censoring: Any = None,
    ) -> Mixture:
        """Update the mixture with one more chunk of rows, in constant memory.

        Copulas have no running totals from which to refit them, so the past is kept as
        an even sample of 20,000 rows, or 100 for each parameter if that is more. Each
        call takes up to three EM iterations on that sample and the chunk. The clusters
        and their families are searched for again, with their numbers kept where they can
        be, whenever the rows have quadrupled, or a chunk fits far worse than the past or
        brings a new category. So
        the chunks may come in any order. The result stays about 0.005 nats a row short
        of a fit to all rows at once.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data; chunks of 10,000 rows or more make the best use of the time. A
            larger table, which may be memory-mapped, is read 50,000 rows at a time.
        y : ignored
            Present for scikit-learn's API.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.
        censoring : array-like of shape (n_samples, n_features), or dict by column, optional
            As for ``fit``.

        Returns
        -------
        self
            ``labels_`` and ``outliers_`` are those of this chunk, and ``results_`` is that of
            the last search.
        """
        with undone_on_failure(self):
            if not hasattr(self, "components_"):
                data = read_training_data(
                    self,
                    X,
                    sample_weight,
                    lazy=True,
                    censoring=censoring,
                    column_types=self.column_types,
                )
                weights = data.weights
            else:
                counts = np.atleast_1d(self.n_components)
                is_raised = self.n_components_ == self.n_clusters
                if counts.dtype.kind in "iu" and not (
                    is_raised or self.n_components_ in counts
                ):
                    raise ValueError(
                        f"n_components is {self.n_components}, but the mixture has "
                        f"{self.n_components_}. Call fit, or start again with a clone."
                    )
                record_schema(self, with_new_categories(self._schema, X))
                data = read_new_rows(
                    self, X, lazy=True, missing=True, censoring=censoring
                )
                weights = check_weights(sample_weight, len(data.cells))
            parts = list(row_blocks(len(weights), 1, _MOST_ROWS))
            for rows in steps(parts, "part", len(parts)):
                part = Dataset(data.schema, data.cells[rows].copy(), weights[rows])
                if len((part := part.without_zero_weights()).weights):
                    _take_in(self, part.cells, part.weights)
            self.labels_, self.outliers_ = self._assign(data.cells)
        return self
