"""Draws rows that look like those of a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skcopula._core.sampling import check_conditions
from skcopula._data import (
    Dataset,
    as_requested,
    check_bounds,
    fitted_labels,
    name_column,
    read_bounds,
)
from skcopula._numerics.intervals import Intervals
from skcopula._relations import find_constraints
from skcopula._utils.arguments import is_auto
from skcopula._utils.progress import reporting
from skcopula._utils.rollback import all_or_nothing
from skcopula._utils.typing import Floats, Seed, Table
from skcopula.predict._forest import Forest, category_columns, trees_know_more
from skcopula.predict._models import Plan, TableEstimator
from skcopula.predict.synthesis._observed import ColumnFormat
from skcopula.predict.synthesis._sampler import Components, Sampler

_PLAN = Plan(
    n_models=1,
    fewest_components=80,
    most_components=80,
    rows_per_component=30,
    most_cost=300,
    shortens_tails=True,
)
# Trees draw the ratings and counts that have at most this many values, as well as categories.
_MOST_LEVELS, _N_TREES = 20, 5
# Smaller leaves would give their training rows away.
_LEAF_ROWS = 3
# The draws that show which columns need trees.
_PILOT_DRAWS = 1000


class CopulaSynthesizer(TableEstimator):
    """Draw synthetic rows with a table's dtypes, categories, rounding, range and gaps.

    They also keep the rules that the training rows keep: totals, orders such as
    debt ≤ assets, and pairs of values that never occur together. A column of identifiers or
    free text gets new values, which are unique within one call and never real ones.

    **It gives no privacy guarantee.** The model is not differentially private. Synthetic
    rows hold values of real ones, can lie close to real rows, and may equal one by chance.

    Parameters
    ----------
    model : JointDistribution or CopulaMixture, optional
        A copy of it is fitted; a mixture with several ``n_components`` is fitted with
        each. The default, ``CopulaMixture("auto")``, has a component for every 30 rows,
        and at most 80. Where the model's margin is "auto", a column's draws are mapped
        by rank to the values observed in their component. A named margin is kept.
    column_types : str, list or dict, default="auto"
        As for :class:`JointDistribution`. "auto" leaves it to the model.
    relations : "auto" or None, default="auto"
        "auto" looks for relations between the columns, such as a region that follows from
        a city, or a total. Synthetic rows keep them. None turns the search off.
    bounds : dict, optional
        Ranges ``(low, high)`` by column name or position, with None for no limit. They
        take the place of the range of the training rows, and may be wider or narrower.
    random_state : int, RandomState or Generator, optional
        Seeds the fit, unless the model has a seed, and :meth:`sample`.
    n_jobs : int, optional
        Number of mixtures fitted at once, through joblib. It does not change the result.
    verbose : int, default=0
        1 prints the progress of a fit about once a second, and 2 prints every step.

    Attributes
    ----------
    models_ : list
        The fitted models.
    relations_ : list
        The relations between columns, as in :class:`CopulaMixture`.
    column_types_ : dict
        Each column's type, by name or position.
    n_features_in_ : int
        Number of columns seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` had string column names.

    References
    ----------
    Iman, R. L. and Conover, W. J. (1982). A distribution-free approach to inducing rank
    correlation among input variables. Communications in Statistics – Simulation and
    Computation, 11(3), 311–334.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skcopula import CopulaSynthesizer
    >>> X = load_iris().data
    >>> rows = CopulaSynthesizer(random_state=0).fit(X).sample(100, within={2: (5, 6)})
    >>> bool((rows == rows.round(1)).all() and rows[:, 2].min() >= 5)
    True
    """

    def __init__(
        self,
        model: Any = None,
        *,
        column_types: Any = "auto",
        relations: str | None = "auto",
        bounds: Mapping[Any, Any] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.column_types = column_types
        self.relations = relations
        self.bounds = bounds
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_table(self, data: Dataset) -> None:
        check_bounds(self, data.recorded_values())

    @all_or_nothing
    def fit(self, X: Table, y: Any = None) -> CopulaSynthesizer:
        """Fit the model, and note how each column is written and which rules hold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data, which may hold categories and missing cells.
        y : ignored
            Present for scikit-learn's API.

        Returns
        -------
        self
        """
        with reporting(type(self).__name__, self.verbose):
            data = self._fit_models(X, _PLAN, self.n_jobs)
        rows = np.array(data.recorded_values(), dtype=np.float64, order="F")
        self._rows: Floats | None = rows
        self._formats = [ColumnFormat.of(column) for column in rows.T]
        is_used = self._has_auto_margin(self.models_[0]) & (self.relations is not None)
        self._constraints = find_constraints(data, is_used, self._relations)
        self._forests: dict[int, Forest] = {}
        if self._is_left_to_us():
            self._forests = self._grow_forests(rows)
        return self

    def _grow_forests(self, rows: Floats) -> dict[int, Forest]:
        """Return a forest for each discrete column whose dependence the mixture misses."""
        rng, determined = self._generator_of_fit(), self._relations.determined
        columns = set(category_columns(self._schema, rows, _MOST_LEVELS)) - set(
            determined
        )
        if not columns or rows.shape[1] < 2 + len(determined):
            return {}
        free = Intervals.free(_PILOT_DRAWS, rows.shape[1])
        draws = self._sampler(free, rng).propose(free, free)[0]
        return {
            j: Forest.grow(rows, j, determined, _N_TREES, _LEAF_ROWS, rng)
            for j in sorted(columns)
            if trees_know_more(rows, draws, j, determined, rng)
        }

    def _sampler(self, cells: Intervals, rng: np.random.Generator) -> Sampler:
        return Sampler(
            self._components(),
            self._schema,
            self._formats,
            self._rows,
            self._relations,
            self._constraints,
            self._forests,
            self._has_auto_margin(self.models_[0]),
            np.asarray(cells.unbroadcast().missing.all(axis=0)),
            rng,
        )

    def _components(self) -> Components:
        models, members = self._mixtures(), []
        if self._rows is not None:
            for index, fitted in enumerate(self.models_):
                labels = getattr(
                    fitted, "labels_", np.zeros(len(self._rows), dtype=int)
                )
                sizes = np.bincount(labels, minlength=len(models[index].tables))
                members += np.split(labels.argsort(kind="stable"), sizes.cumsum()[:-1])
                # In these proportions, the components' values add up to the whole columns.
                models[index] = replace(models[index], weights=sizes / sizes.sum())
        return Components(models, members)

    def _observed_range(self) -> Floats:
        """Return the least and the greatest values, of shape (2, n_columns)."""
        if self._rows is None:
            return np.transpose([(own.low, own.high) for own in self._formats])
        return np.array([np.fmin.reduce(self._rows), np.fmax.reduce(self._rows)])

    def _limits(self, cells: Intervals) -> tuple[Intervals, Intervals]:
        """Return the conditions with the bounds that cut into the data, and all limits."""
        (low, high), (bounds, named) = self._observed_range(), read_bounds(self)
        own, exact = cells.unbroadcast(), cells.unbroadcast().exact_cells
        lower = np.fmax(
            own.lower, np.where(named, bounds.lower, np.nextafter(low, -np.inf))
        )
        upper = np.fmin(own.upper, np.where(named, bounds.upper, high))
        if len(empty := np.flatnonzero(((lower >= upper) & ~exact).any(axis=0))):
            label = name_column(int(empty[0]), fitted_labels(self))
            raise ValueError(
                f"The range that within gives for {label} lies outside that of the "
                "training rows, or outside its bounds. Widen either within or bounds."
            )
        for j, own_format in enumerate(self._formats):
            ranges = Intervals(lower[:, j], upper[:, j])[own.interval_cells[:, j]]
            own_format.check_ranges(ranges, name_column(j, fitted_labels(self)))
        limits = np.where(exact, [own.lower, own.upper], [lower, upper])
        is_held = ~own.missing | (bounds.lower >= low) | (bounds.upper < high)
        conditions = np.where(is_held, limits, [own.lower, own.upper])
        return Intervals(*conditions).broadcast(len(cells)), Intervals(
            *limits
        ).broadcast(len(cells))

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        given: Mapping[Any, Any] | None = None,
        within: Mapping[Any, Any] | None = None,
        as_frame: bool | str = "auto",
    ) -> Table:
        """Draw synthetic rows.

        The rows of one call are a stratified sample: their proportions are closer to the
        table's than those of independent rows would be.

        Parameters
        ----------
        n_samples : int, default=1
            Number of rows.
        random_state : int, RandomState or Generator, optional
            By default the estimator's.
        given, within : dict, optional
            As for :meth:`JointDistribution.sample`. These columns get no missing cells.
        as_frame : "auto" or bool, default="auto"
            "auto" gives a frame whenever ``fit`` saw one, with its names and dtypes.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
        """
        margins, schema = self._mixtures()[0].margins, self._schema
        cells = check_conditions(self, margins, n_samples, given, within)
        sampler = self._sampler(cells, self._generator(random_state))
        rows = np.empty(cells.shape)
        if len(cells):
            conditions, limits = self._limits(cells)
            rows = sampler.draw(conditions, limits)
            # A column's format knows multiples of a step, but no phase and no calendar.
            phases = [getattr(grid, "phase", 0) for grid in schema.grids or [None]]
            is_left = schema.is_time | np.array(phases, dtype=bool)
            rules = replace(self._relations, rules=tuple(sampler.rules))
            rows = rules.rounded(schema, rows, limits, is_left)
        wanted = schema.library is not None if is_auto(as_frame) else as_frame
        return as_requested(schema, rows, wanted)
