"""The independence copula."""

from skcopula._law import CopulaLaw, IndependenceLaw
from skcopula._numerics.points import UnitPoints
from skcopula._typing import Floats
from skcopula.base import BaseCopula, Effort, Estimate


class IndependenceCopula(BaseCopula):
    """Independent columns: the baseline, whose score is always zero.

    Parameters
    ----------
    dim : int, optional
        Number of columns. By default that of the data or the points, and 2 for draws
        before ``fit``.
    margins : {"empirical", "uniform"}, default="empirical"
        Whether ``fit`` gets raw data or points of the unit cube.

    Attributes
    ----------
    n_parameters_ : int
        Zero.

    Examples
    --------
    >>> from skcopula import IndependenceCopula
    >>> IndependenceCopula().cdf([[0.5, 0.5, 0.4]])
    array([0.1])
    """

    def __init__(self, *, dim: int | None = None, margins: str = "empirical") -> None:
        self.dim = dim
        self.margins = margins

    def _given_law(self, dim: int) -> CopulaLaw:
        return IndependenceLaw(dim)

    def _estimate_unrotated(
        self, points: UnitPoints, weights: Floats, effort: Effort
    ) -> Estimate:
        return Estimate(IndependenceLaw(points.shape[1]), 0, self)
