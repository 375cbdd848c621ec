"""Estimation shared by all families with a single parameter θ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import optimize

from skcopula import _validation as check
from skcopula._law import CopulaLaw, IndependenceLaw
from skcopula._numerics.points import UnitPoints
from skcopula._numerics.ranks import (
    correlation_about_zero,
    kendall_matrix,
    mean_over_pairs,
    spearman_matrix,
)
from skcopula._numerics.solvers import maximise_scalar
from skcopula._typing import Floats, Integers
from skcopula.base import BaseCopula, Effort, Estimate

Family = TypeVar("Family", bound="OneParameterCopula")

METHODS = ("mle", "itau", "irho")

_SHARED_SECTIONS = """Parameters
    ----------
    theta : float, optional
        The parameter. If given, ``fit`` holds it fixed; if None, ``fit`` estimates it.
    rotation : {0, 90, 180, 270}, default=0
        90 gives the law of (1 − U, V) and 270 that of (U, 1 − V), for two columns.
        180 gives the law of 1 − U in any dimension, which swaps the tails.
    dim : int, optional
        Number of columns. By default that of the data or the points, and 2 for draws
        before ``fit``.
    method : {"mle", "itau", "irho"}, default="mle"
        Maximum likelihood, or inversion of Kendall's τ or Spearman's ρ, averaged over
        the pairs of columns.
    margins : {"empirical", "uniform"}, default="empirical"
        Whether ``fit`` gets raw data, which it ranks, or points of the unit cube.

    Attributes
    ----------
    theta_ : float
        The estimated or given parameter.
    n_parameters_ : int
        Number of estimated parameters.
    n_features_in_ : int
        Number of columns seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` had string column names.

    Examples"""


@dataclass(frozen=True)
class OneParameterLaw(CopulaLaw):
    """An exchangeable law whose concordance rises with θ."""

    theta: float
    dim: int

    # The θ at which the columns are independent.
    independence: ClassVar[float]
    # The range of θ for two columns. More columns cannot be negatively dependent.
    valid_range: ClassVar[tuple[float, float]]
    # The part of that range in which the likelihood is searched.
    search_range: ClassVar[tuple[float, float]]
    # Below this θ, the density is zero on a part of the cube.
    full_support_from: ClassVar[float] = -np.inf

    def marginal(self, columns: Integers) -> CopulaLaw:
        return replace(self, dim=len(columns))


class OneParameterCopula(BaseCopula):
    """A family given by one :class:`OneParameterLaw`."""

    _law_type: ClassVar[type[OneParameterLaw]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__ and "Parameters\n" not in cls.__doc__:
            # Python 3.13 strips the indentation of docstrings.
            indent = "\n    " if "\n    Examples" in cls.__doc__ else "\n"
            sections = _SHARED_SECTIONS.replace("\n    ", indent)
            cls.__doc__ = cls.__doc__.replace("Examples", sections, 1)

    def __init__(
        self,
        theta: float | None = None,
        *,
        rotation: int = 0,
        dim: int | None = None,
        method: str = "mle",
        margins: str = "empirical",
    ) -> None:
        self.theta = theta
        self.rotation = rotation
        self.dim = dim
        self.method = method
        self.margins = margins

    @classmethod
    def from_tau(cls: type[Family], tau: float, **params: Any) -> Family:
        """Return the copula of this family that has a given Kendall's τ.

        Parameters
        ----------
        tau : float
            The τ of the result, after any rotation.
        **params
            Other arguments of the constructor.

        Returns
        -------
        copula
            With ``theta`` given, so it is ready for use without ``fit``.
        """
        copula = cls(**params)
        dim = copula._default_dim()
        copula._check_parameters(dim)
        sign = -1 if copula.rotation in (90, 270) else 1
        bounds = copula._inversion_bounds(dim)
        reach = sorted(sign * copula._tau_at(theta) + 0.0 for theta in bounds)
        context = f" for {copula!r} (rotation=90 or 270 changes the sign)"
        tau = check.check_real("tau", tau, reach[0], reach[1], context)
        return copula.set_params(theta=_invert(copula._tau_at, sign * tau, bounds))

    def _restrict(self, bounds: tuple[float, float], dim: int) -> tuple[float, float]:
        return bounds if dim == 2 else (self._law_type.independence, bounds[1])

    def _inversion_bounds(self, dim: int) -> tuple[float, float]:
        """Return the valid range, with the search's limits for infinite ends."""
        valid, search = self._law_type.valid_range, self._law_type.search_range
        low, high = np.where(np.isfinite(valid), valid, search).tolist()
        return self._restrict((low, high), dim)

    def _check_parameters(self, dim: int) -> None:
        super()._check_parameters(dim)
        check.check_option("method", self.method, METHODS)
        if self.theta is not None:
            bounds = self._restrict(self._law_type.valid_range, dim)
            context = f" for {type(self).__name__} with {dim} columns"
            check.check_real("theta", self.theta, *bounds, context)

    def _law_at(self, theta: float, dim: int) -> CopulaLaw:
        # Generators are singular at independence, and 1/θ overflows beside it.
        if abs(theta - self._law_type.independence) < 1e-100:
            return IndependenceLaw(dim)
        return self._law_type(float(theta), dim)

    def _tau_at(self, theta: float) -> float:
        return float(self._law_at(theta, 2).kendall_tau())

    def _rho_at(self, theta: float) -> float:
        return float(self._law_at(theta, 2).spearman_rho())

    def _given_law(self, dim: int) -> CopulaLaw | None:
        return None if self.theta is None else self._law_at(self.theta, dim)

    def _estimate_unrotated(
        self, points: UnitPoints, weights: Floats, effort: Effort
    ) -> Estimate:
        dim = points.shape[1]
        if self.theta is not None:
            return self._report(float(self.theta), 0, points)
        searched = self._restrict(self._law_type.search_range, dim)
        bounds = searched if self.method == "mle" else self._inversion_bounds(dim)
        if effort.full_support:
            bounds = max(bounds[0], self._law_type.full_support_from), bounds[1]
        if self.method == "mle":
            theta = self._maximise_likelihood(points, weights, bounds, effort)
        else:
            measure, of_sample = {
                "itau": (self._tau_at, kendall_matrix),
                "irho": (self._rho_at, spearman_matrix),
            }[self.method]
            target = mean_over_pairs(of_sample(points.scores, weights))
            theta = _invert(measure, target, bounds)
        cautions = (self._explain_bound(theta, dim),) if theta in bounds else ()
        return self._report(theta, 1, points, cautions)

    def _report(
        self,
        theta: float,
        n_parameters: int,
        points: UnitPoints,
        cautions: tuple[str, ...] = (),
    ) -> Estimate:
        law, family = self._law_at(theta, points.shape[1]), self._law_type
        # At the end of its range a law may have no density to ask for.
        has_gaps = family.valid_range[0] < theta < family.full_support_from
        if has_gaps and (n_outside := np.isneginf(law.logpdf(points)).sum()):
            cautions += (
                f"{type(self).__name__} with theta={theta:g} gives {n_outside} of its "
                "own rows a density of zero. Use rotation=90 or 270.",
            )
        return Estimate(law, n_parameters, self, {"theta_": theta}, cautions)

    def _maximise_likelihood(
        self,
        points: UnitPoints,
        weights: Floats,
        bounds: tuple[float, float],
        effort: Effort,
    ) -> float:
        dim, origin = points.shape[1], self._law_type.independence
        guess = effort.start.get("theta_")
        if guess is None:
            correlations = correlation_about_zero(points.scores, weights)
            tau = 2 / np.pi * np.arcsin(mean_over_pairs(correlations))
            guess = _invert(self._tau_at, tau, bounds, tolerance=0.01)
        shares = weights / weights.sum()

        # asinh is linear near independence and logarithmic for strong dependence.
        def mean_log_density(position: float) -> float:
            law = self._law_at(max(origin + np.sinh(position), bounds[0]), dim)
            return float(shares @ law.logpdf(points))

        low, high, first = np.arcsinh(np.array([*bounds, guess]) - origin)
        best = maximise_scalar(
            mean_log_density,
            first,
            (low, high),
            feasible=0.0,
            tolerance=effort.tolerance,
        )
        return {low: bounds[0], high: bounds[1]}.get(
            best, origin + float(np.sinh(best))
        )

    def _explain_bound(self, theta: float, dim: int) -> str:
        if theta > self._law_type.independence:
            advice = (
                "The dependence is stronger than this family can be fitted to; look "
                "for columns that repeat each other."
            )
        elif dim == 2:
            others = "0 or 180" if self.rotation in (90, 270) else "90 or 270"
            advice = (
                "The columns do not depend on each other in a way that this rotation "
                f"can describe; try rotation={others}."
            )
        else:
            advice = (
                "With more than two columns no rotation describes negative dependence; "
                "change the sign of some columns, or use GaussianCopula."
            )
        return f"{type(self).__name__} stopped at the bound theta={theta:g}. {advice}"


def _invert(
    measure: Callable[[float], float],
    target: float,
    bounds: tuple[float, float],
    tolerance: float = 1e-15,
) -> float:
    """Return the θ at which an increasing measure is ``target``, or the near bound."""
    low, high = bounds
    if target <= measure(low):
        return low
    if target >= measure(high):
        return high

    def theta_at(position: float) -> float:
        return min(max(float(np.sinh(position)), low), high)

    root = optimize.brentq(
        lambda position: measure(theta_at(position)) - target,
        np.arcsinh(low) - 1e-9,
        np.arcsinh(high) + 1e-9,
        xtol=tolerance**2,
        rtol=tolerance,
        maxiter=500,
    )
    return theta_at(root)
