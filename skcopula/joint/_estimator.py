"""Sklar's theorem: a joint distribution from a copula and one margin a column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skcopula._core.cube_methods import require_density
from skcopula._core.estimate import (
    Estimate,
    Training,
)
from skcopula._core.laws.extremes import IndependenceLaw
from skcopula._core.sampling import as_sample, check_conditions
from skcopula._core.scoring import CensoredDensityEstimator
from skcopula._core.uncertainty.report import ErrorRequest, StandardErrors, Summary
from skcopula._data import (
    Dataset,
    Schema,
    check_corners,
    check_points,
    fitted_labels,
    name_column,
    read_new_rows,
    read_training_data,
    record_schema,
    schema_of,
)
from skcopula._numerics.intervals import Intervals, as_intervals
from skcopula._utils.arguments import check_generator, check_option, is_auto
from skcopula._utils.fitted import FitIsOptionalMixin
from skcopula._utils.progress import reporting
from skcopula._utils.rollback import all_or_nothing
from skcopula._utils.typing import Floats, Seed, Table
from skcopula.base import BaseCopula, check_copula_argument
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.joint._errors import joint_errors
from skcopula.joint._fitting import (
    unfitted_copy,
)
from skcopula.joint._model import JointModel
from skcopula.joint._table import TableModel
from skcopula.joint._table_fit import fit_table, refuse_constant_numbers
from skcopula.margins import _specification as specification
from skcopula.margins._by_type import with_named_margins
from skcopula.margins._margin import Margin, copula_columns


class JointDistribution(FitIsOptionalMixin, CensoredDensityEstimator):
    """A copula with a margin for each column, on the scale of the data.

    Parameters
    ----------
    copula : copula, optional
        Any copula estimator, or a :class:`CopulaSelector`. By default a
        :class:`GaussianCopula`. Its own ``margins`` argument plays no part.
    margins : str, frozen distribution, set, list or dict, default="auto"
        One margin for all columns, a list with one for each, or a dict by column name
        or position, in which missing columns are "auto". A margin is:

        - "auto", the best by BIC of the families that pass a check of fit, or else
          "semiparametric". It keeps the column's sign, and proportions within [0, 1];
        - the name of a :mod:`scipy.stats` family, which is estimated, with a
          warning if it fits badly. If the column lies in the family's standard support
          (not negative for "gamma" and "lognorm", in [0, 1] for "beta"), the ends of
          that support stay where they are; otherwise they are estimated too;
        - a frozen SciPy distribution, one of SciPy's newer kind such as
          ``stats.Normal()``, or a fitted margin, which is held fixed;
        - "semiparametric", a smooth body with generalised Pareto tails;
        - "kde", a Gaussian kernel estimate;
        - "bernstein", smoothed sample quantiles, which keep to the range of the data;
        - "empirical", the ranks, as for a copula by itself. It has no density, so
          ``score_samples`` leaves out its term, and ``pdf`` refuses;
        - a set of these, of which the best by BIC is taken.
    method : {"ifm", "mle"}, default="ifm"
        "ifm" fits each margin by itself and then the copula. "mle" goes on from there
        to maximise the joint likelihood.
    column_types : str, list or dict, default="auto"
        "continuous", "inflated" (with point masses), "count", "ordinal", "nominal", "date"
        (dates, timestamps and durations) or "id" (a column that is not modelled): one
        for all columns, a list, or a dict by name or position. "auto" infers the type from
        the dtype and the values, unless ``margins`` names a margin for the column.
    verbose : int, default=0
        1 prints the progress of a fit about once a second, and 2 prints every step.

    Attributes
    ----------
    copula_ : copula
        The fitted copula, on the unit cube. It joins the columns that are not nominal.
    margins_ : list
        The fitted margins. Each has a ``name``, a dict of ``params``, and SciPy's
        ``pdf``, ``logpdf``, ``cdf``, ``sf``, ``ppf``, ``isf``, ``rvs``, ``mean``,
        ``median`` and ``std``.
    column_types_ : dict
        Each column's type, by name or position.
    n_parameters_ : float
        Number of estimated parameters; a kernel margin counts its effective number.
    n_features_in_ : int
        Number of columns seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` had string column names.

    References
    ----------
    Sklar, A. (1959). Fonctions de répartition à n dimensions et leurs marges.
    Publications de l'Institut de Statistique de l'Université de Paris, 8, 229–231.

    Joe, H. (2005). Asymptotic efficiency of the two-stage estimation method for
    copula-based models. Journal of Multivariate Analysis, 94(2), 401–419.

    Examples
    --------
    With every part given, no ``fit`` is needed:

    >>> from scipy import stats
    >>> from skcopula import ClaytonCopula, JointDistribution
    >>> truth = JointDistribution(ClaytonCopula(2), [stats.gamma(3), stats.norm(10, 2)])
    >>> X = truth.sample(5000, random_state=0)
    >>> model = JointDistribution(ClaytonCopula(), ["gamma", "norm"]).fit(X)
    >>> round(model.copula_.theta_), round(model.margins_[0].params["a"])
    (2, 3)
    """

    def __init__(
        self,
        copula: BaseCopula | None = None,
        margins: Any = "auto",
        *,
        method: str = "ifm",
        column_types: Any = "auto",
        verbose: int = 0,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.method = method
        self.column_types = column_types
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    @all_or_nothing
    def fit(
        self,
        X: Table,
        y: Any = None,
        sample_weight: Any = None,
        *,
        censoring: Any = None,
        truncation: Any = None,
    ) -> JointDistribution:
        """Estimate the margins and the copula.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data, which may hold categories and missing cells.
        y : ignored
            Present for scikit-learn's API.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.
        censoring : array-like of shape (n_samples, n_features), or dict by column, optional
            0 for an exact cell, +1 if the true value is higher, and −1 if it is lower.
        truncation : pair (lower, upper), optional
            The row was recorded only because lower ≤ value ≤ upper, as a claim is only
            above its deductible. Each is shaped like ``X``, or a dict by column, or None;
            an infinity is no bound. The model is then that of all rows, recorded or not.
            It is fitted as by ``method="mle"``, since truncating one column biases the
            others, and needs margins of a family, among which "auto" chooses.
            Cross-validation can split the form ``numpy.stack([lower, upper], axis=-1)``.

        Returns
        -------
        self
        """
        data = read_training_data(
            self,
            X,
            sample_weight,
            censoring=censoring,
            truncation=truncation,
            column_types=self.column_types,
        )
        with reporting(type(self).__name__, self.verbose):
            return self._fit_table(data)

    def _fit_table(self, data: Dataset) -> JointDistribution:
        """Fit to a table that was read with its types."""
        check_option("method", self.method, ("ifm", "mle"))
        data = data.without_zero_weights()
        wanted = specification.spread_over_columns(
            self.margins, data.schema.n_columns, data.labels
        )
        refuse_constant_numbers(data)
        data = replace(
            data, schema=with_named_margins(data.schema, wanted, self.column_types)
        )
        table, copula, schema = fit_table(
            data, wanted, is_auto(self.column_types), self.copula, self.method
        )
        record_schema(self, schema)
        cells = data.cells.copy()
        self._training = Training(
            cells.lower if cells.is_exact else cells,
            data.weights,
            None,
            data.truncation,
        )
        return self._adopt(table, copula)

    def _kept_rows(self) -> Training | None:
        return getattr(self, "_training", None)

    def _errors(self, request: ErrorRequest) -> StandardErrors:
        names, training = fitted_labels(self), self._kept_rows()
        ordered = copula_columns(self.margins_)
        if names is not None:
            names = list(compress(names, ordered))
        if training is not None and not ordered.all():
            bounds = training.truncation and training.truncation[:, ordered]
            training = replace(
                training, rows=training.rows[:, ordered], truncation=bounds
            )
        return joint_errors(self._model, self.method, training, names, request)

    def summary(self, **options: Any) -> Summary:
        """Report the estimates with their errors, the dependence, and the fit.

        Parameters
        ----------
        **options
            As for :func:`skcopula.inference.standard_errors`.

        Returns
        -------
        dict
            As for a copula's ``summary``, with the margins' parameters too, and the
            likelihood of the whole model. It has "column_types" too, unless all are
            continuous.
        """
        check_is_fitted(self, "n_parameters_")
        errors, model = (
            self._errors(ErrorRequest(**options, optional=True)),
            self._model,
        )
        margins = ", ".join(margin.name for margin in model.margins)
        report = Summary.of(
            f"{model.copula.family!r} with margins {margins}",
            model.copula.law,
            errors,
            lambda kept: self._table().loglik(as_intervals(kept.rows), kept.truncation),
            self._kept_rows(),
            self.n_parameters_,
        )
        if set(getattr(self, "column_types_", {}).values()) - {"continuous"}:
            report["column_types"] = self.column_types_
        return report

    def _adopt(self, table: TableModel, copula: BaseCopula) -> JointDistribution:
        """Become fitted."""
        self._model, self._nominal = table.joint, table.nominal
        self.margins_ = list(table.margins)
        self.copula_ = copula._fitted_copy(table.joint.copula)
        self.n_parameters_ = table.n_parameters
        self.n_features_in_ = len(self.margins_)
        return self

    def _given_copula(self) -> BaseCopula:
        copula = GaussianCopula() if self.copula is None else self.copula
        return check_copula_argument("copula", copula)

    def _check_given(self) -> None:
        margins = self.margins
        if hasattr(margins, "items"):  # its names are matched only when rows arrive
            margins = [margin for _, margin in margins.items()]
        JointDistribution(self.copula, margins)._parts()

    def _parts(
        self, X: Table = None, dim: int | None = None
    ) -> tuple[JointModel, list[Margin]]:
        """Return the fitted or given model, and the margins of all columns.

        The model leaves out the constant columns.
        """
        if hasattr(self, "n_parameters_"):
            return self._model, self.margins_
        if dim is None and isinstance(self.margins, list | tuple | dict):
            dim = len(self.margins)
        elif dim is None:
            dim = self._given_copula()._default_dim()
        schema = schema_of(X) or Schema(dim)
        wanted = specification.spread_over_columns(self.margins, dim, schema.labels)
        margins = [specification.given_margin(item) for item in wanted]
        if None in margins:
            raise NotFittedError(
                "This JointDistribution is not fitted yet. Call fit, or give frozen "
                "distributions as margins and a copula with all its parameters."
            )
        copula = unfitted_copy(self.copula, dim)
        law = IndependenceLaw(1) if dim == 1 else self._given_copula()._law(dim)
        if law.dim != dim:
            raise ValueError(
                f"copula was fitted to {law.dim} columns, but there are {dim}."
            )
        model = JointModel(tuple(filter(None, margins)), Estimate(law, 0, copula))
        return model, list(model.margins)

    def _table(self, X: Table = None, dim: int | None = None) -> TableModel:
        model, margins = self._parts(X, dim)
        return TableModel(margins, model, getattr(self, "_nominal", None))

    def score_samples(
        self, X: Table, *, censoring: Any = None, truncation: Any = None
    ) -> Floats:
        """Return the log-likelihood of each row.

        That is the density of its continuous values, times the probability of its other
        cells given those. Missing cells are integrated out.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data, which may hold categories and missing cells.
        censoring, truncation : optional
            As for :meth:`fit`. A truncated row's likelihood is divided by the probability
            of its bounds.

        Returns
        -------
        ndarray of shape (n_samples,)
            Outside the support of a margin it is −inf, or for an automatic one finite but
            very low. An empirical margin adds no term of its own.
            A copula with a singular part has no density, and adds that
            of its checkerboard approximation, as in its own ``score_samples``.
        """
        data = read_new_rows(
            self, X, lazy=True, missing=True, censoring=censoring, truncation=truncation
        )
        return self._table(X, data.schema.n_columns).loglik(data.cells, data.truncation)

    def logpdf(self, X: Table) -> Floats:
        """Return the joint log-density.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features) or (n_features,)
            Points on the scale of the data.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        values, single = check_points(self, X)
        model, margins = self._parts(X, values.shape[1])
        require_density(model.copula.law, "The copula")
        for column, margin in enumerate(margins):
            margin._require_density(name_column(column, fitted_labels(self)))
        return self._table(X, values.shape[1]).loglik(Intervals.exact(values))[
            0 if single else slice(None)
        ]

    def pdf(self, X: Table) -> Floats:
        """Return the joint density.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features) or (n_features,)
            Points on the scale of the data.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return np.exp(self.logpdf(X))

    def _probability(
        self, X: Table, lower: Floats, upper: Floats, warns: bool = True
    ) -> Floats:
        """Return the probability of valid boxes; ``X`` may name their columns."""
        table = self._table(X, lower.shape[1])
        return table.probability(lower, upper, fitted_labels(self), warns)

    def _orthant(self, X: Table, above: bool) -> Floats:
        values, single = check_points(self, X, infinite=True)
        infinite = np.full(values.shape, np.inf)
        ends = (values, infinite) if above else (-infinite, values)
        return self._probability(X, *ends)[0 if single else slice(None)]

    def box_probability(self, lower: Table, upper: Table) -> Floats:
        """Return the probability of the box ``lower < X <= upper``.

        Parameters
        ----------
        lower, upper : array-like of shape (n_boxes, n_features) or (n_features,)
            Opposite corners on the scale of the data; they may be infinite.

        Returns
        -------
        ndarray of shape (n_boxes,), or float for one box
        """
        (low, one_low), (high, one_high) = (
            check_points(self, corner, infinite=True) for corner in (lower, upper)
        )
        result = self._probability(upper, *check_corners(low, high))
        return result[0 if one_low and one_high else slice(None)]

    def cdf(self, X: Table) -> Floats:
        """Return the probability that every column is at most the point's value.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features) or (n_features,)
            Points on the scale of the data; ``inf`` leaves a column unrestricted.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._orthant(X, above=False)

    def sf(self, X: Table) -> Floats:
        """Return the probability that every column exceeds the point's value.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features) or (n_features,)
            Points on the scale of the data; ``-inf`` leaves a column unrestricted.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._orthant(X, above=True)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        given: Mapping[Any, Any] | None = None,
        within: Mapping[Any, Any] | None = None,
        qmc: bool = False,
        as_frame: bool | str = "auto",
    ) -> Table:
        """Draw rows on the scale of the data.

        Parameters
        ----------
        n_samples : int, default=1
            Number of rows.
        random_state : int, RandomState or Generator, optional
            An integer repeats its draws; a generator advances.
        given : dict, optional
            Draw conditionally on these columns, keyed by position or name. Each value
            is a number on the scale of the data or a category, or one for each row.
        within : dict, optional
            Draw conditionally on these columns lying in ranges ``(low, high)``, which
            include both ends. An end is like a value of ``given``, or None for no limit.
        qmc : bool, default=False
            Use scrambled Sobol points, whose averages converge faster. They are most
            even if ``n_samples`` is a power of two.
        as_frame : "auto" or bool, default="auto"
            True gives the kind of frame that ``fit`` saw, with its names and dtypes.
            "auto" does so only if that had a column which does not hold numbers.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_features)
            A column that held only whole numbers is drawn as whole numbers.
        """
        table, schema = self._table(), getattr(self, "_schema", None)
        cells = check_conditions(self, table.margins, n_samples, given, within)
        rows = table.draw(cells, check_generator(random_state), qmc)
        return as_sample(schema, rows, cells, as_frame)
