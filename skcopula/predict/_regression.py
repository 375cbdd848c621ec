"""Regression through a copula: the distribution of a target, given the other columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from skcopula._core.likelihood import merge_intervals
from skcopula._data import (
    Dataset,
    Schema,
    check_variation,
    fitted_labels,
    name_column,
    read_new_rows,
    read_table,
    read_target,
    read_training_data,
    record_schema,
)
from skcopula._numerics.intervals import Intervals
from skcopula._utils.arguments import check_probability, is_auto
from skcopula._utils.progress import reporting
from skcopula._utils.rollback import all_or_nothing
from skcopula._utils.typing import Floats, Integers, Table
from skcopula._utils.warnings import warn
from skcopula.base import BaseCopula
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.joint._model import JointModel
from skcopula.joint._nominal import NominalBlock
from skcopula.joint._table import TableModel
from skcopula.joint._table_fit import fit_table
from skcopula.margins import _specification as specification
from skcopula.margins._by_type import as_continuous, with_named_margins
from skcopula.margins._margin import Margin
from skcopula.predict._conditional import conditional_means, conditional_quantiles
from skcopula.predict._models import Plan, as_mixtures, column_types_for, fit_models
from skcopula.predict._predictive import check_possible, predictive_cells

_PLAN = Plan(n_models=6, fewest_components=4, most_components=32, rows_per_component=20)


def _target_schema(target: Floats, weights: Floats, margin: Any, types: Any) -> Schema:
    """Infer y's type as a feature's, unless all columns are declared continuous."""
    asked = "continuous" if isinstance(types, str) and types == "continuous" else "auto"
    schema = read_table(
        target[:, None], column_types=asked, sample_weight=weights, labels=["y"]
    ).schema
    return with_named_margins(schema, [margin], "auto")


def _with_target(data: Dataset, target: Floats, own: Schema) -> Dataset:
    """Append y as the last column; then merge equal rows, and drop those of no weight."""
    schema, cells = data.schema, data.cells
    schema = Schema(
        schema.n_columns + 1,
        [*(schema.labels or range(schema.n_columns)), "y"],
        types=[*(schema.types or []), *(own.types or [])],
        categories=[*(schema.categories or []), None],
        heaps=[*(schema.heaps or []), *(own.heaps or [])],
        is_whole=[*(schema.is_whole or []), *(own.is_whole or [])],
        declared_categories=[*(schema.declared_categories or []), None],
        formats=schema.formats and [*schema.formats, None],
    )
    lower = np.c_[cells.lower, target]
    cells = Intervals(lower, lower if cells.is_exact else np.c_[cells.upper, target])
    data = Dataset(schema, cells, data.weights).without_zero_weights()
    return Dataset(schema, *merge_intervals(data.cells, data.weights))


def _warn_of_far_means(means: Floats, mixture: CopulaMixture) -> None:
    """Warn of means that pass the target's usual range by more than its width."""
    reach = -special.ndtri(min(1 / mixture._n_rows, 0.01))
    low, high = mixture._model().margins[-1]._from_scores(np.array([-reach, reach]))
    if (is_far := (means < 2 * low - high) | (means > 2 * high - low)).any():
        row = int(is_far.argmax())
        warn(
            f"The mean of y in row {row} is {means[row]:g}, far beyond the training values "
            f"({is_far.sum()} such rows). Its features may be wrong or unlike any seen, so "
            "that the widest tail decides. quantile=0.5 is less sensitive to that."
        )


class CopulaRegressor(RegressorMixin, BaseEstimator):
    """Predict the mean or any quantile of y, from a copula of the features and y.

    All quantiles come from one distribution, so they never cross. The shape of the curve
    is the copula's: most give a monotone one, and a :class:`GluedCopula`, or a
    :class:`BernsteinCopula`, one that turns. A :class:`CopulaMixture` follows curves and
    interactions in many features.

    Parameters
    ----------
    copula : copula or CopulaMixture, optional
        Of the features followed by y; by default a :class:`GaussianCopula`. Its own
        ``margins`` argument plays no part, unless it is a mixture. A mixture with several
        ``n_components``, or "auto", is fitted with each, and the conditional
        distributions are averaged.
    margins : str, frozen distribution, set, list or dict, default="empirical"
        "empirical" uses ranks, so predictions level off beyond the training range, with
        a warning from one more range onward.
        Anything else is as for :class:`JointDistribution`, with y as the last column,
        which a dict can name "y". With a mixture, leave it and set the mixture's own.
    quantile : float, optional
        What ``predict`` returns: this quantile, such as 0.5 for the median, or by default
        the mean.
    column_types : str, list or dict, default="auto"
        The types of the features, as for :class:`JointDistribution`. That of y is
        inferred, unless this is "continuous" or y's margin is a named family.
    verbose : int, default=0
        1 prints the progress of a fit about once a second, and 2 prints every step.

    Attributes
    ----------
    copula_ : copula
        The fitted copula, on the unit cube. It leaves out constant and nominal features.
    margins_ : list
        The fitted margins of the features that vary and of y, with None for a continuous
        "empirical" one.
    models_ : list of CopulaMixture
        With a mixture, its fits to the features and y, in place of the two above.
    column_types_ : dict
        Each feature's type, by name or position.
    n_features_in_ : int
        Number of features seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` had string column names.

    References
    ----------
    Noh, H., El Ghouch, A. and Bouezmarni, T. (2013). Copula-based regression estimation
    and inference. Journal of the American Statistical Association, 108(502), 676–688.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import CopulaRegressor, GluedCopula
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> model = CopulaRegressor(GluedCopula()).fit(x[:, None], x**2 + 0.2 * noise)
    >>> model.predict([[-1], [0], [1]]).round() + 0
    array([1., 0., 1.])
    """

    def __init__(
        self,
        copula: BaseCopula | CopulaMixture | None = None,
        margins: Any = "empirical",
        *,
        quantile: float | None = None,
        column_types: Any = "auto",
        verbose: int = 0,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.quantile = quantile
        self.column_types = column_types
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    @all_or_nothing
    def fit(self, X: Table, y: Any, sample_weight: Any = None) -> CopulaRegressor:
        """Fit the margins, and the copula of the features and the target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw features, which may hold categories and missing cells.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.

        Returns
        -------
        self
        """
        with reporting(type(self).__name__, self.verbose):
            return self._fit(X, y, sample_weight)

    def _fit(self, X: Table, y: Any, sample_weight: Any) -> CopulaRegressor:
        if self.quantile is not None:
            check_probability("quantile", self.quantile)
        margins, types, is_mixture = self.margins, self.column_types, False
        if isinstance(self.copula, CopulaMixture):
            if not (isinstance(margins, str) and margins == "empirical"):
                raise ValueError(
                    "A CopulaMixture has margins of its own. Give margins to it, not to "
                    "the CopulaRegressor."
                )
            margins, is_mixture = self.copula.margins, True
            types = column_types_for(self.copula, types)
        data = read_training_data(self, X, sample_weight, column_types=types)
        n_features = data.schema.n_columns
        labels = [*(data.labels or range(n_features)), "y"]
        if hasattr(margins, "items") and "y" in margins and "y" in labels[:-1]:
            raise ValueError(
                'In margins, "y" is the target, but X has a column of that name too. Rename '
                "it, or list the margins in order."
            )
        wanted = specification.spread_over_columns(margins, len(labels), labels)
        schema = with_named_margins(data.schema, wanted[:-1], types)
        target = read_target(y, len(data.cells))
        own = _target_schema(target, data.weights, wanted[-1], types)
        data = _with_target(replace(data, schema=schema), target, own)
        check_variation(data.cells[:, -1:], ["y"])
        if is_mixture:
            return self._fit_mixtures(data, schema, is_auto(types))
        constant = check_variation(
            data.cells[:, :-1],
            labels,
            "It is left out of the model.",
            is_id=schema.is_id,
        )
        kept = np.flatnonzero(np.append(~constant, True)).tolist()
        table, family, fitted = fit_table(
            data.take_columns(kept),
            [wanted[j] for j in kept],
            is_auto(self.column_types),
            cast(BaseCopula | None, self.copula),
            "ifm",
        )
        # fit_table may have found that the copula needs continuous columns.
        is_continuous = fitted == as_continuous(fitted)
        record_schema(self, as_continuous(schema) if is_continuous else schema)
        self._adopt(
            np.flatnonzero(~constant),
            table.margins,
            family._fitted_copy(table.joint.copula),
            table.nominal,
        )
        self._require_mean(self.margins_[-1])
        return self

    def _require_mean(self, margin: Margin | None) -> None:
        if self.quantile is None and margin and not np.isfinite(margin.mean()):
            raise ValueError(
                f"The margin {margin!r} of y has no mean to predict. Set quantile=0.5."
            )

    def _fit_mixtures(
        self, data: Dataset, features: Schema, infers_types: bool
    ) -> CopulaRegressor:
        types = "auto" if infers_types else data.schema.user_types
        self.models_ = fit_models(self.copula, data, types, _PLAN)
        record_schema(self, features)
        for model in self.models_:
            for component in model.components_:
                self._require_mean(component.margins_[-1])
        return self

    def _from_mixtures(
        self, X: Table, summarise: Callable[[Any], Floats], width: int
    ) -> Floats:
        """Return ``width`` summaries of y's distribution in each row."""
        models, data = as_mixtures(self.models_), read_new_rows(self, X)
        check_possible(models[0], data)
        cells = data.cells
        free = np.full((len(cells), 1), np.inf)
        cells = Intervals(np.c_[cells.lower, -free], np.c_[cells.upper, free])
        wanted, result = (
            np.zeros(cells.shape, dtype=bool),
            np.empty((len(cells), width)),
        )
        wanted[:, -1] = True
        for rows, _, y in predictive_cells(models, cells, wanted):
            result[rows] = np.transpose(summarise(y))
        return result

    def _adopt(
        self,
        features: Integers,
        margins: Sequence[Margin],
        copula: BaseCopula,
        nominal: NominalBlock | None,
    ) -> None:
        self._features, self._margins, self._nominal = features, list(margins), nominal
        self.copula_ = copula
        self.margins_ = [m if m._has_density else None for m in margins]

    def _read_features(self, X: Table) -> tuple[TableModel, Intervals]:
        """Return the model of the features and y, and the features' validated cells."""
        check_is_fitted(self)
        ordered = tuple(margin for margin in self._margins if margin._in_copula)
        table = TableModel(
            self._margins, JointModel(ordered, self.copula_._fitted), self._nominal
        )
        cells, _ = table.without_unseen(read_new_rows(self, X).cells[:, self._features])
        for j, margin in enumerate(self._margins[:-1]):
            label = name_column(self._features[j], fitted_labels(self))
            x = cells.lower[cells[:, j].exact_cells, j]
            margin._given_scores(x, label)
            if margin._in_copula:  # new rows often pass the training range by a little
                margin._warn_of_extreme_condition(x, label, slack=1.0)
        return table, cells

    def predict(self, X: Table) -> Floats:
        """Return the conditional mean of y, or its ``quantile``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw features, which may hold categories and missing cells.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        if self.quantile is not None:
            return self.predict_quantiles(X, [self.quantile])[:, 0]
        if hasattr(self, "models_"):
            means = self._from_mixtures(X, lambda y: y.mean()[None], 1)[:, 0]
            _warn_of_far_means(means, self.models_[0])
            return means
        return conditional_means(*self._read_features(X))

    def predict_quantiles(self, X: Table, quantiles: Any = (0.05, 0.5, 0.95)) -> Floats:
        """Return several conditional quantiles of y.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw features, which may hold categories and missing cells.
        quantiles : sequence of float, default=(0.05, 0.5, 0.95)
            Levels strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
        """
        levels = np.array(
            [check_probability("quantiles", q) for q in np.ravel(quantiles)]
        )
        if not len(levels):
            raise ValueError("quantiles must hold at least one level.")
        rising = np.sort(levels)
        if hasattr(self, "models_"):
            values = self._from_mixtures(
                X, lambda y: np.array([y.quantile(q) for q in rising]), len(rising)
            )
        else:
            values = conditional_quantiles(
                *self._read_features(X), special.ndtri(rising)
            )
        # Where the distribution has an atom, rounding could put equal quantiles out of order.
        return np.maximum.accumulate(values, axis=1)[:, levels.argsort().argsort()]
