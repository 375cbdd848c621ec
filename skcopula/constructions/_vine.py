"""Vine copulas, fitted by pyvinecopulib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from skcopula._core.estimate import Estimate, FitOptions
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import UnitPoints, merge_points
from skcopula._numerics.quadrature import fixed_scores, pick_by_weight
from skcopula._utils.arguments import check_integer, check_option
from skcopula._utils.progress import reporting
from skcopula._utils.typing import Floats
from skcopula.base import BaseCopula
from skcopula.constructions._vine_cells import (
    categories_of,
    completed_rows,
    to_categories,
)
from skcopula.constructions._vine_law import VineLaw, engine
from skcopula.constructions._vine_trees import VineFit
from skcopula.families.elliptical._gaussian import GaussianCopula

_DEFAULT_FAMILIES = (
    "indep",
    "gaussian",
    "student",
    "clayton",
    "gumbel",
    "frank",
    "joe",
)
_FEWEST_ROWS = 10
_N_IMPUTATIONS = 4


def _ends_of(z: Intervals) -> Floats:
    """Return the upper and lower ends on the unit cube: shape (n, dim, 2)."""
    return special.ndtr(np.stack([z.upper, z.lower], axis=2))


class VineCopula(BaseCopula):
    """A regular vine: a bivariate copula for each edge in a sequence of trees.

    Each tree maximises the sum of ``|τ|`` over its edges, and each edge's family is fitted by
    maximum likelihood and selected by ``criterion``. Weights count as repeated rows.

    It needs pyvinecopulib for the families. That clips points to 1e-10 from 0 and 1,
    and bounds the parameters: Clayton's θ at 28, Joe's at 30, Frank's at 35, Gumbel's at
    50, and Student's degrees of freedom from 2 to 50. ``fit`` warns if a bound has
    limited the dependence, and if there are fewer than 10 rows. The kernel estimate "tll"
    has no tail dependence. With more than two columns:

    - ``cdf``, ``sf`` and the measures come from 65,536 fixed Sobol draws, to about
      1e-3, with tail dependence read off at a depth of 1/256;
    - the density of two of the columns, for plots and measures, is those draws
      smoothed: good to a few percent in the bulk, but not in the far tails;
    - the Rosenblatt transforms take the columns in the order ``order_``;
    - draws ``given`` columns that no order of the vine starts with come from a
      Metropolis sampler, which is close but not exact;
    - missing cells are integrated out over 512 fixed points a row, and
      ``fit`` imputes them by Monte Carlo EM.

    Parameters
    ----------
    families : sequence of str, optional
        The families to choose among, with their rotations, by their names in
        ``pyvinecopulib.BicopFamily``. By default "indep", "gaussian", "student",
        "clayton", "gumbel", "frank" and "joe"; others are "bb1", "tawn" and "tll".
    truncation : int, optional
        The number of trees to fit; later ones are independent. By default all.
    criterion : {"bic", "aic"}, default="bic"
        How each family is chosen.
    margins : {"empirical", "uniform"}, default="empirical"
        Whether ``fit`` gets raw data or points of the unit cube.
    verbose : int, default=0
        1 prints the progress of a fit about once a second, and 2 prints every tree.

    Attributes
    ----------
    vine_ : pyvinecopulib.Vinecop
        A copy of the fitted vine, to print or plot.
    order_ : ndarray of shape (n_features_in_,)
        The columns in the order in which the vine draws them.
    n_parameters_ : float
        Number of estimated parameters.

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of
    multiple dependence. Insurance: Mathematics and Economics, 44.

    Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and
    estimating regular vine copulae and application to financial returns. Computational
    Statistics & Data Analysis, 59.

    Examples
    --------
    >>> from skcopula import ClaytonCopula, VineCopula
    >>> U = ClaytonCopula(2, dim=3).rvs(500, random_state=0)
    >>> VineCopula(["gaussian", "clayton"]).fit(U).n_parameters_
    3.0
    """

    _selects = True

    def __init__(
        self,
        families: Sequence[str] | None = None,
        *,
        truncation: int | None = None,
        criterion: str = "bic",
        margins: str = "empirical",
        verbose: int = 0,
    ) -> None:
        self.families = families
        self.truncation = truncation
        self.criterion = criterion
        self.margins = margins
        self.verbose = verbose

    @property
    def vine_(self) -> Any:
        """A copy of the fitted vine."""
        check_is_fitted(self, "n_parameters_")
        return engine().Vinecop.from_json(self._fitted.attributes["_text"])

    def _check_parameters(self, dim: int) -> None:
        super()._check_parameters(dim)
        known = [family.name for family in engine().BicopFamily]
        check_option("criterion", self.criterion, ("bic", "aic"))
        if self.truncation is not None:
            check_integer("truncation", self.truncation, 1)
        if self.families is not None:
            if not (isinstance(self.families, list | tuple) and self.families):
                raise ValueError(f"families must list names; got {self.families!r}.")
            for family in self.families:
                check_option("Each of families", family, known)

    def _estimate_unrotated(
        self, points: UnitPoints, weights: Floats, options: FitOptions
    ) -> Estimate:
        points, weights = merge_points(points, weights)
        return self._estimate_complete(points.lower, weights, options)

    def _takes_intervals(self) -> bool:
        return True

    def _estimate_unrotated_intervals(
        self, z: Intervals, weights: Floats, options: FitOptions
    ) -> Estimate:
        """Fit complete rows directly, and incomplete ones by Monte Carlo EM."""
        incomplete = z.missing.any(axis=1)
        if not incomplete.any():
            return self._estimate_complete(_ends_of(z), weights, options)
        part, rows = z[incomplete], np.flatnonzero(incomplete).repeat(_N_IMPUTATIONS)
        shares = np.append(weights[~incomplete], weights[rows] / _N_IMPUTATIONS)
        levels = fixed_scores(z.shape[1], len(rows))

        # Exact values in a discrete column would outweigh its observed cells.
        categories, complete = categories_of(z), _ends_of(z[~incomplete])

        def fit_to(imputed: Intervals, start: FitOptions) -> Estimate:
            ends = np.vstack([complete, _ends_of(imputed)])
            U = ends if z.interval_cells.any() else ends[:, :, 0]
            return self._estimate_complete(U, shares, start)

        def impute(text: str) -> Intervals:
            law = VineLaw(text, tuple(range(z.shape[1])))
            filled, log_weights = completed_rows(law, part, categories=categories)
            at = np.arange(len(part)).repeat(_N_IMPUTATIONS)
            return filled[at, pick_by_weight(log_weights[at], levels[:, 0])]

        if options.start:  # the caller iterates
            return fit_to(impute(options.start["_text"]), options)
        normal = GaussianCopula()._estimate_intervals(
            z, weights, FitOptions(tolerance=1e-5)
        )
        first = z[rows]
        draws, missing = normal.law.draw_within(first, levels), first.missing
        first.lower[missing] = first.upper[missing] = draws[missing]
        to_categories(first, categories)
        estimate = fit_to(first, options)
        # The first imputations favour Gaussian pairs, so the choice is made once more.
        for selects in (False, True, False, False):
            start = options if selects else options.resume(estimate)
            estimate = fit_to(impute(estimate.attributes["_text"]), start)
        return estimate

    def _estimate_complete(
        self, U: Floats, weights: Floats, options: FitOptions
    ) -> Estimate:
        """Fit to rows as :class:`VineFit` takes them."""
        fit, dim = VineFit(U, weights), U.shape[1]
        with reporting(type(self).__name__, self.verbose):
            if options.start:  # EM keeps the trees and families that it has chosen
                fit.refit(options.start["_text"])
            else:
                n_trees = min(self.truncation or dim, dim - 1)
                fit.select(self.families or _DEFAULT_FAMILIES, self.criterion, n_trees)
        warnings = []
        if len(weights) < _FEWEST_ROWS and (
            U.ndim == 2 or weights.sum() < _FEWEST_ROWS
        ):
            warnings.append(
                f"VineCopula got only {len(weights)} distinct rows, too few to choose "
                f"its trees and families reliably; use at least {_FEWEST_ROWS}."
            )
        if fit.limits:
            warnings.append(
                f"VineCopula reached a limit of pyvinecopulib in {len(fit.limits)} pair "
                f"copula(s): {fit.limits[0]}. Allow other families, or look for columns "
                "that repeat each other."
            )
        text = fit.to_json()
        vine = engine().Vinecop.from_json(text)
        attributes = {"_text": text, "order_": np.array(vine.order[::-1]) - 1}
        law = VineLaw(text, tuple(range(dim)))
        return Estimate(law, vine.npars, self, attributes, tuple(warnings))
