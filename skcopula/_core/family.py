"""The hooks that a family of copulas fills in, and the rotation around them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from skcopula._core.estimate import (
    DEFAULT_OPTIONS,
    Estimate,
    FitOptions,
    FreeParameters,
)
from skcopula._core.laws.cells import IntervalsRefusedError
from skcopula._core.laws.law import CopulaLaw
from skcopula._core.laws.reflected import reflect
from skcopula._core.likelihood import Rows, merge_intervals
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import ScorePoints, UnitPoints
from skcopula._numerics.truncated import cell_means
from skcopula._utils.arguments import check_integer, check_option, check_pair
from skcopula._utils.typing import Floats, Mask


class CopulaFamily(ABC):
    """Checks parameters and estimates them from valid rows, without changing itself."""

    # Families that take these as parameters overwrite them.
    rotation: int = 0
    dim: int | None = None
    margins: Any = "empirical"
    # Whether a fit chooses among several families.
    _selects = False
    # Whether the family exists for two columns only.
    _pairs_only = False
    _has_uniform_margins = True

    @abstractmethod
    def _estimate_unrotated(
        self, points: UnitPoints, weights: Floats, options: FitOptions
    ) -> Estimate:
        """Estimate the free parameters of the unrotated family."""

    def _given_law(self, dim: int) -> CopulaLaw | None:
        """Return the unrotated law if every parameter is given, else None."""
        return None

    def _unrotated_free_parameters(self, estimate: Estimate) -> FreeParameters | None:
        """Return the estimated parameters, if they are a fixed list of numbers."""
        return None

    def _has_density(self) -> bool:
        """Tell whether every possible fit has a density."""
        return True

    def _takes_intervals(self) -> bool:
        """Tell whether a fit takes missing cells, and such intervals as its law does."""
        return self._has_density() and self._given_law(self._default_dim()) is not None

    def _check_parameters(self, dim: int) -> None:
        """Refuse constructor arguments that are invalid for ``dim`` columns."""
        check_option("margins", self._margin_kind(), ("empirical", "uniform"))
        check_option("rotation", self.rotation, (0, 90, 180, 270))
        name = type(self).__name__
        if dim < 2:
            raise ValueError(f"{name} needs at least 2 columns; got {dim}.")
        if self._pairs_only:
            check_pair(name, dim)
        if self.dim is not None and check_integer("dim", self.dim, 2) != dim:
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
        return 2 if self.dim is None else check_integer("dim", self.dim, 2)

    def _flipped_columns(self, dim: int) -> Mask:
        flipped = np.full(dim, self.rotation == 180)
        if self.rotation in (90, 270):
            flipped[0 if self.rotation == 90 else 1] = True
        return flipped

    def _estimate(
        self, points: UnitPoints, weights: Floats, options: FitOptions = DEFAULT_OPTIONS
    ) -> Estimate:
        """Fit to valid points and positive weights, leaving ``self`` unchanged."""
        if self.rotation == 0:
            return self._estimate_unrotated(points, weights, options)
        flipped = self._flipped_columns(points.shape[1])
        estimate = self._estimate_unrotated(points.reflect(flipped), weights, options)
        return replace(estimate, law=reflect(estimate.law, flipped))

    def _estimate_intervals(
        self, z: Intervals, weights: Floats, options: FitOptions = DEFAULT_OPTIONS
    ) -> Estimate:
        """Do as :meth:`_estimate`, for rows of normal-score intervals."""
        if z.is_exact or z.exact_cells.all():
            return self._estimate(ScorePoints(z.lower), weights, options)
        # One observed cell says nothing of the copula.
        is_informative = (~z.missing).sum(axis=1) > 1
        if is_informative.sum() > 1:
            z, weights = z[is_informative], weights[is_informative]
            if z.exact_cells.all() and self._takes_intervals():
                return self._estimate(ScorePoints(z.lower), weights, options)
        elif self._given_law(z.shape[1]) is None:
            raise ValueError(
                f"Fewer than 2 rows have two observed cells, so {self!r} has nothing to "
                "estimate the dependence from."
            )
        flipped = self._flipped_columns(z.shape[1])
        z, weights = merge_intervals(z.reflect(flipped), weights)
        estimate = self._estimate_unrotated_intervals(z, weights, options)
        return replace(estimate, law=reflect(estimate.law, flipped))

    def _estimate_rows(
        self, rows: Rows, weights: Floats, options: FitOptions = DEFAULT_OPTIONS
    ) -> Estimate:
        """Fit to points or to intervals."""
        if isinstance(rows, Intervals):
            return self._estimate_intervals(rows, weights, options)
        return self._estimate(rows, weights, options)

    def _estimate_unrotated_intervals(
        self, z: Intervals, weights: Floats, options: FitOptions
    ) -> Estimate:
        """Estimate the unrotated family from rows that are not all exact.

        A family that does not override this takes such rows only if it is given.
        """
        law = self._given_law(z.shape[1])
        if law is None:
            self._refuse_intervals("has no estimator for them")
        # The law refuses cells that it cannot take.
        law.interval_loglik(z[[z.interval_cells.sum(axis=1).argmax()]])
        return self._estimate_unrotated(ScorePoints(cell_means(z)), weights, options)

    def _refuse_intervals(self, reason: str) -> NoReturn:
        raise IntervalsRefusedError(
            f"Some cells are missing (NaN), discrete or censored, but {self!r} {reason}. "
            'Use a family with a density and method="mle", such as GaussianCopula(), '
            "or give complete continuous rows."
        )

    def _require_likelihood(self) -> None:
        """Refuse an estimator that needs the ranks of exact cells."""
        if not (self._has_density() and self._is_fitted_by_likelihood()):
            self._refuse_intervals("is not fitted by likelihood")

    def _free_parameters(self, estimate: Estimate) -> FreeParameters | None:
        """Return the parameters that one of this family's estimates has estimated."""
        if not estimate.n_parameters:
            return FreeParameters({}, np.empty(0), lambda _: estimate)
        free_params = self._unrotated_free_parameters(estimate)
        flipped = self._flipped_columns(estimate.law.dim)
        return free_params and free_params.wrapped(
            lambda moved: replace(moved, law=reflect(moved.law, flipped))
        )

    def _is_fitted_by_likelihood(self) -> bool:
        return getattr(self, "method", "mle") == "mle"
