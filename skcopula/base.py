"""The estimator shell: validate, apply margins and rotation, call the mathematics."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skcopula import _closed_cube
from skcopula import _validation as check
from skcopula._law import CopulaLaw, PairValue, reflect
from skcopula._numerics.points import UniformPoints, UnitPoints, inside_unit_interval
from skcopula._scoring import DensityEstimator
from skcopula._typing import Floats, Mask, Seed, Table
from skcopula.margins._empirical import EmpiricalMargin, learn_margins, to_levels

# Nothing here is public: the hooks that families fill in may still change.
__all__: list[str] = []

Copula = TypeVar("Copula", bound="BaseCopula")


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a copula estimator has learned from points of the unit cube.

    Loops inside the library pass these around instead of fitted estimators, so they
    validate once, and warn only about the estimate that they keep.
    """

    law: CopulaLaw
    n_parameters: float
    # The estimator that can refit this very model: for a selector, the winner.
    family: BaseCopula
    attributes: dict[str, Any] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def parameters(self) -> dict[str, Any]:
        """Return the constructor arguments that would hold this estimate fixed."""
        names = self.family.get_params(deep=False)
        return {
            key[:-1]: value
            for key, value in self.attributes.items()
            if key[:-1] in names
        }


@dataclass(frozen=True)
class Effort:
    """What a loop inside the library asks of one fit."""

    # The attributes of an earlier estimate, to start from.
    start: Mapping[str, Any] = field(default_factory=dict)
    # How many nats a row the fit may forgo.
    tolerance: float = 1e-13
    # Whether to keep to parameters whose density is nowhere zero.
    full_support: bool = False

    def resume(self, estimate: Estimate) -> Effort:
        """Return the same effort, starting from an earlier estimate."""
        return replace(self, start=estimate.attributes)


THOROUGH = Effort()


def warn_of(cautions: Iterable[str]) -> None:
    """Raise a ``ConvergenceWarning`` for each caution, at the caller of ``fit``."""
    for caution in cautions:
        warnings.warn(caution, ConvergenceWarning, stacklevel=4)


class BaseCopula(DensityEstimator):
    """Base class of all copula estimators.

    scikit-learn's methods (``fit``, ``score``, ``score_samples``, ``sample``,
    ``aic``, ``bic``) work on the scale of the data given to ``fit``. SciPy's (``pdf``,
    ``logpdf``, ``cdf``, ``sf``, ``rvs``, the conditionals and the Rosenblatt
    transforms) work on the unit cube; they take a table of points, or one point.
    A copula whose parameters are all given needs no ``fit``.
    """

    # Families that take these as parameters overwrite them.
    rotation: int = 0
    dim: int | None = None
    margins: Any = "empirical"
    # Whether a fit chooses among several families.
    _selects = False

    @abstractmethod
    def _estimate_unrotated(
        self, points: UnitPoints, weights: Floats, effort: Effort
    ) -> Estimate:
        """Estimate the free parameters of the unrotated family."""

    @abstractmethod
    def _given_law(self, dim: int) -> CopulaLaw | None:
        """Return the unrotated law if every parameter is given, else None."""

    def _check_parameters(self, dim: int) -> None:
        """Refuse constructor arguments that are invalid for ``dim`` columns."""
        check.check_option("margins", self._margin_kind(), ("empirical", "uniform"))
        check.check_option("rotation", self.rotation, (0, 90, 180, 270))
        name = type(self).__name__
        if dim < 2:
            raise ValueError(f"{name} needs at least 2 columns; got {dim}.")
        if self.dim is not None and check.check_integer("dim", self.dim, 2) != dim:
            raise ValueError(
                f"This {name} has dim={self.dim}, but got {dim} columns. Use dim=None "
                "to take the dimension from the data."
            )
        if self.rotation in (90, 270) and dim != 2:
            raise ValueError(
                f"rotation={self.rotation} is defined for 2 columns, but {name} got "
                f"{dim}. Use rotation=0 or 180, or change the sign of some columns."
            )

    def _margin_kind(self) -> str:
        return self.margins

    def _default_dim(self) -> int:
        return 2 if self.dim is None else check.check_integer("dim", self.dim, 2)

    def _flipped_columns(self, dim: int) -> Mask:
        flipped = np.full(dim, self.rotation == 180)
        if self.rotation in (90, 270):
            flipped[0 if self.rotation == 90 else 1] = True
        return flipped

    def _estimate(
        self, points: UnitPoints, weights: Floats, effort: Effort = THOROUGH
    ) -> Estimate:
        """Fit to valid points and positive weights, leaving ``self`` unchanged."""
        flipped = self._flipped_columns(points.shape[1])
        estimate = self._estimate_unrotated(points.reflect(flipped), weights, effort)
        return replace(estimate, law=reflect(estimate.law, flipped))

    def _adopt(
        self: Copula, estimate: Estimate, margins: list[EmpiricalMargin] | None
    ) -> Copula:
        """Become fitted, on the unit cube if ``margins`` is None."""
        self._fitted = estimate
        self._learned_margins = margins
        self.n_features_in_ = estimate.law.dim
        self.n_parameters_ = estimate.n_parameters
        for name, value in estimate.attributes.items():
            setattr(self, name, value)
        return self

    def _fitted_copy(
        self: Copula, estimate: Estimate, margins: list[EmpiricalMargin] | None = None
    ) -> Copula:
        """Return a clone that holds ``estimate``, as if it had been fitted."""
        kind = "uniform" if margins is None else "empirical"
        return clone(self).set_params(margins=kind)._adopt(estimate, margins)

    def _law(self, dim: int | None = None) -> CopulaLaw:
        """Return the fitted law, or else the one that the parameters give."""
        if hasattr(self, "n_parameters_"):
            return self._fitted.law
        dim = self._default_dim() if dim is None else dim
        self._check_parameters(dim)
        law = self._given_law(dim)
        if law is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit, or give all "
                "of its parameters to the constructor."
            )
        return reflect(law, self._flipped_columns(dim))

    @check.all_or_nothing
    def fit(self: Copula, X: Table, y: Any = None, sample_weight: Any = None) -> Copula:
        """Learn the margins and estimate the parameters that were left as None.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data, or values strictly between 0 and 1 if ``margins="uniform"``.
        y : ignored
            Present for scikit-learn's API.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.

        Returns
        -------
        self
        """
        names = check.column_names(X)
        X, weights = check.check_training_rows(self, X, sample_weight, min_columns=2)
        self._check_parameters(X.shape[1])
        X, weights = check.drop_weightless(X, weights)
        check.check_variation(X, names)
        if self._margin_kind() == "uniform":
            check.check_unit_cube(X, names, 'For raw data, use margins="empirical".')
            check.check_off_faces(X, names)
            margins, U = None, X
        else:
            margins, U = learn_margins(X, weights)
        estimate = clone(self)._estimate(UniformPoints(U), weights)
        warn_of(estimate.cautions)
        return self._adopt(estimate, margins)

    def score_samples(self, X: Table) -> Floats:
        """Return the log copula density of each row.

        The margins' densities are not included, so scores compare families on the
        same columns, but not margins or different sets of columns.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows on the scale of the data given to ``fit``.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        fitted = hasattr(self, "n_parameters_")
        values = check.check_new_rows(self, X) if fitted else check.check_numbers(X)
        law = self._law(values.shape[1])
        if fitted and self._learned_margins is not None:
            return law.logpdf(UniformPoints(to_levels(self._learned_margins, values)))
        cure = 'To score raw data, fit the copula with margins="empirical" first.'
        check.check_unit_cube(values, check.column_names(X), cure)
        return _closed_cube.logpdf(law, values)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Floats:
        """Draw rows on the scale of the data given to ``fit``.

        Parameters
        ----------
        n_samples : int, default=1
            Number of rows.
        random_state : int, RandomState or Generator, optional
            An integer repeats its draws; a generator advances.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            With empirical margins, values stay within the training range.
        """
        U = self.rvs(check.check_integer("n_samples", n_samples, 0), random_state)
        margins = getattr(self, "_learned_margins", None)
        if margins is None:
            return U
        return np.column_stack(
            [margin.quantiles(u) for margin, u in zip(margins, U.T, strict=True)]
        )

    def rvs(self, size: int = 1, random_state: Seed = None) -> Floats:
        """Draw points of the open unit cube.

        Parameters
        ----------
        size : int, default=1
            Number of points.
        random_state : int, RandomState or Generator, optional
            An integer repeats its draws; a generator advances.

        Returns
        -------
        ndarray of shape (size, dim)
        """
        size = check.check_integer("size", size, 0)
        points = self._law().draw(size, check.check_generator(random_state))
        return inside_unit_interval(points.lower)

    def _on_cube(
        self,
        function: Callable[[CopulaLaw, Floats], Floats],
        U: Table,
        last: int = -1,
    ) -> Floats:
        """Validate points and apply ``function``, with column ``last`` moved last."""
        values, single = check.check_points(self, U)
        cure = (
            "For raw data, call fit and then score_samples, or transform them with "
            "PseudoObservations."
        )
        check.check_unit_cube(values, check.column_names(U), cure)
        law = self._law(values.shape[1])
        if check.check_integer("column", last, -law.dim) >= law.dim:
            raise ValueError(f"column must be below {law.dim}; got {last}.")
        if last != -1:
            order = np.append(np.delete(np.arange(law.dim), last), last % law.dim)
            law, values = law.marginal(order), values[:, order]
        result = function(law, values)
        return result[0] if single else result

    def logpdf(self, U: Table) -> Floats:
        """Return the log-density; on a face of the cube, its limit from inside.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._on_cube(_closed_cube.logpdf, U)

    def pdf(self, U: Table) -> Floats:
        """Return the density; on a face of the cube, its limit from inside.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return np.exp(self.logpdf(U))

    def cdf(self, U: Table) -> Floats:
        """Return the probability that every coordinate is at most the point's.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._on_cube(lambda *at: _closed_cube.orthant(*at, above=False), U)

    def sf(self, U: Table) -> Floats:
        """Return the probability that every coordinate exceeds the point's.

        This joint survival function is not ``1 - cdf``.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._on_cube(lambda *at: _closed_cube.orthant(*at, above=True), U)

    def conditional_cdf(self, U: Table, *, column: int = -1) -> Floats:
        """Return the distribution function of one column, given all the others.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.
        column : int, default=-1
            The column whose distribution is wanted. For two columns the default
            gives P(V ≤ v | U = u).

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._on_cube(_closed_cube.conditional_cdf, U, column)

    def conditional_ppf(self, U: Table, *, column: int = -1) -> Floats:
        """Return a quantile of one column, given all the others.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            The given values, with the quantile's level in place of ``column``.
        column : int, default=-1
            The column whose quantile is wanted.

        Returns
        -------
        ndarray of shape (n_points,), or float for one point
        """
        return self._on_cube(_closed_cube.conditional_ppf, U, column)

    def rosenblatt(self, U: Table) -> Floats:
        """Turn draws of this copula into independent uniforms.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.

        Returns
        -------
        ndarray of the same shape
            Each column's distribution function, given the columns before it.
        """
        return self._on_cube(_closed_cube.rosenblatt, U)

    def inverse_rosenblatt(self, U: Table) -> Floats:
        """Turn independent uniforms into draws of this copula.

        Parameters
        ----------
        U : array-like of shape (n_points, dim) or (dim,)
            Points of the unit cube.

        Returns
        -------
        ndarray of the same shape
        """
        return self._on_cube(_closed_cube.inverse_rosenblatt, U)

    def kendall_tau(self) -> PairValue:
        """Return Kendall's τ between two columns.

        Returns
        -------
        float, or ndarray of shape (dim, dim)
            A matrix for a Gaussian or Student copula of more than two columns.
        """
        return self._law().kendall_tau()

    def spearman_rho(self) -> PairValue:
        """Return Spearman's ρ between two columns.

        Returns
        -------
        float, or ndarray of shape (dim, dim)
            A matrix for a Gaussian or Student copula of more than two columns.
        """
        return self._law().spearman_rho()

    def tail_dependence(self) -> tuple[PairValue, PairValue]:
        """Return the limits of P(V ≤ t | U ≤ t) at 0 and of P(V > t | U > t) at 1.

        Returns
        -------
        lower, upper : float, or ndarray of shape (dim, dim)
            Matrices for a Gaussian or Student copula of more than two columns.
        """
        return self._law().tail_dependence()
