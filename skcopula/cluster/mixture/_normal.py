"""EM for Gaussian copulas with normal margins, with all components in one matrix product.

One pass over cache-sized blocks gives the E-step, and the sums for the next M-step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skcopula._core.estimate import Estimate
from skcopula._numerics import quadratic
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.ranks import normalise_products
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._components import FreeComponent
from skcopula.cluster.mixture._rounding import is_too_sharp
from skcopula.cluster.mixture._rows import UNKNOWN, Rows, normalise
from skcopula.families.elliptical._gaussian import GaussianCopula, GaussianLaw
from skcopula.joint._model import JointModel
from skcopula.margins._johnson import NormalFamily


def _is_plain_normal(component: FreeComponent) -> bool:
    family = component.model.copula.family
    return (
        component.families is not None
        and all(isinstance(margin, NormalFamily) for margin in component.families)
        and type(family) is GaussianCopula
        and family.corr is None
        and (family.structure, family.method) == ("unstructured", "mle")
        and family.shrinkage in ("auto", 0)
    )


class NormalMixture:
    """Takes EM's steps while no floor on a spread or a correlation is in play."""

    def __init__(self, X: Floats, weights: Floats) -> None:
        self._X, self._weights = X, weights
        self._centre = weights @ X / weights.sum()
        self._unit = np.array([np.ptp(x) for x in X.T])
        # The sums for the responsibilities that the last step returned.
        self._sums: Floats | None = None

    @classmethod
    def of(
        cls, cells: Intervals, rows: Rows, components: list[FreeComponent]
    ) -> NormalMixture | None:
        """Return the quick stepper, if every component is of this kind."""
        is_plain = cells.is_exact and cells.shape[1] <= quadratic.MOST_COLUMNS
        is_plain = is_plain and rows.known.max() == UNKNOWN
        return (
            cls(cells.lower, rows.weights)
            if is_plain and all(map(_is_plain_normal, components))
            else None
        )

    def _products(self, block: slice) -> Floats:
        values = (self._X[block].T - self._centre[:, None]) / self._unit[:, None]
        return quadratic.products_of(values)

    def _blocks(self) -> Iterator[slice]:
        size = (len(self._centre) + 1) * (len(self._centre) + 2) // 2
        return row_blocks(len(self._X), size, max(2**17, 256 * size))

    def _moments(self, sums: Floats) -> tuple[float, Floats, Floats]:
        shares = sums / max(sums[0], 1e-300)
        mean = shares[1 : len(self._centre) + 1]
        covariance = quadratic.sums_about(mean, shares)[1:, 1:]
        return sums[0], mean, (covariance + covariance.T) / 2

    def _coefficients(self, share: float, mean: Floats, covariance: Floats) -> Floats:
        """Return the log of a share times a normal density, as a form in the products."""
        form = quadratic.kernel_coefficients(mean, np.linalg.inv(covariance))
        log_spread = np.linalg.slogdet(covariance)[1] / 2 + np.log(self._unit).sum()
        form[0] += np.log(share) - log_spread - len(mean) * LOG_SQRT_2PI
        return form

    def _component(
        self, old: FreeComponent, size: float, mean: Floats, covariance: Floats
    ) -> FreeComponent | None:
        """Return the component with these moments, or None if it needs the general step."""
        assert old.families is not None
        reach = mean @ mean + np.trace(covariance)
        if (
            size < 2 * len(mean)
            or np.linalg.eigvalsh(covariance)[0] * quadratic.MOST_CANCELLATION < reach
        ):
            return None
        places = zip(
            self._centre + self._unit * mean,
            self._unit * np.sqrt(np.diag(covariance)),
            strict=True,
        )
        margins = tuple(
            family.at(*place)  # type: ignore[attr-defined]
            for family, place in zip(old.families, places, strict=True)
        )
        if any(margin.unit <= margin.column.rounding_sd for margin in margins):
            return None
        corr, count = normalise_products(covariance), len(mean) * (len(mean) - 1) // 2
        attributes = {"corr_": corr.copy(), "shrinkage_": 0.0}
        copula = Estimate(GaussianLaw(corr), count, old.model.copula.family, attributes)
        model = JointModel(margins, copula)
        # A normal margin's noise is the same at every value.
        if old.is_automatic and is_too_sharp(model, self._centre[None], np.ones(1)):
            return None
        return replace(old, model=model)

    def step(
        self, responsibilities: Floats, components: list[FreeComponent]
    ) -> tuple[list[FreeComponent], Floats, Floats, float] | None:
        """Return the next components, weights, responsibilities and log-likelihood."""
        weights, sums = self._weights, self._sums
        if sums is None:
            parts = (
                (responsibilities[:, b] * weights[b]) @ self._products(b).T
                for b in self._blocks()
            )
            sums = np.asarray(sum(parts))
        moments = [self._moments(row) for row in sums]
        updated = [
            self._component(old, *own)
            for old, own in zip(components, moments, strict=True)
        ]
        if None in updated:
            return None
        forms = np.array(
            [
                self._coefficients(size / sums[:, 0].sum(), *rest)
                for size, *rest in moments
            ]
        )
        responsibilities, total = np.empty(responsibilities.shape), 0.0
        self._sums = np.zeros(sums.shape)
        for block in self._blocks():
            products = self._products(block)
            shares, by_row = normalise(forms @ products)
            responsibilities[:, block] = shares
            self._sums += (shares * weights[block]) @ products.T
            total += by_row @ weights[block]
        return (
            list(filter(None, updated)),
            sums[:, 0] / sums[:, 0].sum(),
            responsibilities,
            float(total),
        )
