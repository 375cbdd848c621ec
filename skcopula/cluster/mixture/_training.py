"""Prepares a table for a mixture: its types, its wrong cells, and the candidate families."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcopula._data import Schema, check_variation, retype, warn_of_few_values
from skcopula._numerics.intervals import Intervals
from skcopula._utils.arguments import is_auto
from skcopula._utils.typing import Floats, Integers
from skcopula.base import check_copula_list
from skcopula.cluster.mixture._candidates import Candidates
from skcopula.cluster.mixture._columns import (
    ColumnModel,
    DistortedFamily,
    model_columns,
)
from skcopula.cluster.mixture._model import Component, Fit
from skcopula.cluster.mixture._options import CLUSTERING, MixtureOptions
from skcopula.cluster.mixture._outliers import Contamination, Fences
from skcopula.cluster.mixture._rows import Rows
from skcopula.joint._fitting import require_likelihood, unfitted_copy
from skcopula.margins import _specification as specification
from skcopula.margins._bounded import keep_within
from skcopula.margins._by_type import family_by_type, with_named_margins
from skcopula.margins._censored import limits_of
from skcopula.margins._margin import MarginFamily


@dataclass(frozen=True, eq=False)
class TrainingTable:
    """Distinct rows in sorted order, whose wrong cells are missing."""

    schema: Schema
    rows: Rows
    # Where each row of the user's went.
    index: Integers
    columns: Sequence[ColumnModel]
    # The user's margin for each column.
    wanted: list[Any]
    fences: Fences
    # Each row's log-density of its wrong cells, which is zero if it has none.
    wrong_loglik: Floats
    options: MixtureOptions

    @classmethod
    def of(
        cls,
        mixture: Any,
        schema: Schema,
        cells: Intervals,
        weights: Floats,
        known: Integers,
        options: MixtureOptions = CLUSTERING,
    ) -> TrainingTable:
        """Read rows of positive weight as a mixture's settings ask."""
        wanted = specification.spread_over_columns(
            mixture.margins, schema.n_columns, schema.labels
        )
        schema = with_named_margins(schema, wanted, mixture.column_types)
        check_variation(cells, schema.labels, "It is left out of the model.")
        rows, index = Rows.merge(cells, weights, known)
        is_shared = not is_auto(mixture.shared_margins) and mixture.shared_margins
        is_robust = options.is_robust and all(map(is_auto, wanted)) and not is_shared
        screened = (
            np.array([not labels for labels in schema.categories or []]) & is_robust
        )
        fences = Fences.of(rows.cells, rows.weights, screened)
        cells, wrong_loglik = fences.set_aside(rows.cells)
        schema = retype(
            schema, cells, rows.weights, mixture.column_types, fences.columns
        )
        rows = replace(rows, cells=cells)
        columns = model_columns(schema, rows)
        _warn_of_ties(schema, rows, columns)
        if is_robust:
            rows = replace(rows, background=[column.background for column in columns])
        return cls(schema, rows, index, columns, wanted, fences, wrong_loglik, options)

    def _family(self, j: int, is_shared: bool) -> MarginFamily:
        column, wanted, cells = self.columns[j], self.wanted[j], self.rows.cells[:, j]
        observed, description = ~cells.missing, column.description
        x, weights = limits_of(cells[observed]), self.rows.weights[observed]
        has_atoms = column.baseline is not None and column.baseline._has_atoms
        if is_auto(wanted) and has_atoms and not is_shared:
            return DistortedFamily(column)
        if not has_atoms or not (is_auto(wanted) or column.kind == "inflated"):
            return specification.component_family(wanted, x, description, is_shared)
        whole = family_by_type(wanted, self.schema, j, x, weights, description)
        if is_shared:
            return whole
        return DistortedFamily(replace(column, baseline=whole.fit(x, weights)))

    def candidates(self, copula: Any, is_shared: bool) -> Candidates:
        """Return the components' options for the ordered columns."""
        ordered = [j for j, c in enumerate(self.columns) if c.background._in_copula]
        descriptions = [self.columns[j].description for j in ordered]
        families = [self._family(j, is_shared) for j in ordered]
        if is_auto(copula):
            return Candidates(descriptions, families, None)
        if isinstance(copula, list | tuple):
            check_copula_list("copula", copula)
        listed = copula if isinstance(copula, list | tuple) else [copula]
        copies = [unfitted_copy(item, len(ordered)) for item in listed]
        for item in copies:
            require_likelihood(item, "A mixture")
        return Candidates(descriptions, families, copies)

    def with_wrong_cells(self, fit: Fit) -> Fit:
        """Count the wrong cells in the traces, and their rows as outliers."""
        added = float(np.average(self.wrong_loglik, weights=self.rows.weights))
        stray = np.where(self.wrong_loglik != 0, 1.0, fit.stray)
        return replace(fit.shifted(added), stray=stray)

    def contamination(self, fit: Fit) -> Contamination:
        """Return what the fit has set aside."""
        margins = [c.background for c in self.columns] if fit.background_weight else []
        return Contamination(self.fences, fit.background_weight, margins)

    def bounded(self, fit: Fit) -> list[Component]:
        """Return the components, with automatic margins that keep their column's sign."""
        tables = [list(component.table.margins) for component in fit.components]
        for j, column in enumerate(self.columns):
            is_plain = column.kind == "continuous" and is_auto(self.wanted[j])
            if not is_plain:
                continue
            cells = self.rows.cells[:, j]
            x = limits_of(cells[~cells.missing])
            regular = x[fit.stray[~cells.missing] < 0.5]
            if not len(regular):
                continue
            ends = {"minimum": regular.min(), "maximum": regular.max()}
            low, high = bounds = replace(column.description, **ends).support
            inside = x[(low <= x) & (x <= high)]
            edges = float(inside.min()), float(inside.max())
            kept = keep_within([margins[j] for margins in tables], bounds, edges)
            for margins, margin in zip(tables, kept, strict=True):
                margins[j] = margin
        return [
            Component.of(margins, component.table.joint.copula, component.n_parameters)
            for margins, component in zip(tables, fit.components, strict=True)
        ]


def _warn_of_ties(schema: Schema, rows: Rows, columns: Sequence[ColumnModel]) -> None:
    continuous = [j for j, column in enumerate(columns) if column.kind == "continuous"]
    warn_of_few_values(
        rows.cells if len(continuous) == len(columns) else rows.cells[:, continuous],
        rows.weights,
        [(schema.labels or range(schema.n_columns))[j] for j in continuous],
        "Clusters may form around single values, draws fall between them, and scores are "
        "not probabilities. See column_types.",
    )
