"""EM for Gaussian copulas with normal margins, with all components in one matrix product.

A row's log-density under a normal law is linear in 1, its values and their products, and
so are the sums that the next M-step needs. One pass over cache-sized blocks gives both.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcopula._core.estimate import Estimate
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import LOG_SQRT_2PI
from skcopula._numerics.ranks import normalise_products
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._components import FreeComponent
from skcopula.cluster.mixture._rows import UNKNOWN, Rows, normalise
from skcopula.families.elliptical._gaussian import GaussianCopula, GaussianLaw
from skcopula.joint._model import JointModel
from skcopula.margins._johnson import NormalFamily

# Expanding the square about the table's centre loses this many digits at most, as a factor.
_MOST_CANCELLATION = 1e5
_MOST_COLUMNS = 40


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
        self._X, self._weights, dim = X, weights, X.shape[1]
        self._centre = weights @ X / weights.sum()
        self._unit = np.array([np.ptp(x) for x in X.T])
        self._upper = np.triu_indices(dim + 1)
        # The sums for the responsibilities that the last step returned.
        self._sums: Floats | None = None

    @classmethod
    def of(
        cls, cells: Intervals, rows: Rows, components: list[FreeComponent]
    ) -> NormalMixture | None:
        """Return the quick stepper, if every component is of this kind."""
        is_plain = cells.is_exact and cells.shape[1] <= _MOST_COLUMNS
        is_plain = is_plain and rows.known.max() == UNKNOWN
        return (
            cls(cells.lower, rows.weights)
            if is_plain and all(map(_is_plain_normal, components))
            else None
        )

    def _products(self, block: slice) -> Floats:
        """Return the upper triangle of (1, x)·(1, x)ᵀ, with one column for each row."""
        dim = len(self._centre)
        products = np.empty((len(self._upper[0]), block.stop - block.start))
        products[0] = 1.0
        values, first = products[1 : dim + 1], dim + 1
        np.subtract(self._X[block].T, self._centre[:, None], out=values)
        values /= self._unit[:, None]
        for column in range(dim):
            np.multiply(
                values[column],
                values[column:],
                out=products[first : first + dim - column],
            )
            first += dim - column
        return products

    def _blocks(self) -> list[slice]:
        return list(
            row_blocks(
                len(self._X),
                len(self._upper[0]),
                max(2**17, 256 * len(self._upper[0])),
            )
        )

    def _moments(self, sums: Floats) -> tuple[float, Floats, Floats]:
        matrix = np.empty((len(self._centre) + 1,) * 2)
        matrix[self._upper] = matrix.T[self._upper] = sums / max(sums[0], 1e-300)
        mean = matrix[0, 1:]
        return sums[0], mean, matrix[1:, 1:] - np.outer(mean, mean)

    def _coefficients(self, share: float, mean: Floats, covariance: Floats) -> Floats:
        """Return the log of a share times a normal density, as a form in the products."""
        offset = np.column_stack([-mean, np.eye(len(mean))])
        form = -offset.T @ np.linalg.solve(covariance, offset)
        form[np.diag_indices(len(form))] /= 2
        log_spread = np.linalg.slogdet(covariance)[1] / 2 + np.log(self._unit).sum()
        form[0, 0] += np.log(share) - log_spread - len(mean) * LOG_SQRT_2PI
        return form[self._upper]

    def _component(
        self, old: FreeComponent, size: float, mean: Floats, covariance: Floats
    ) -> FreeComponent | None:
        """Return the component with these moments, or None if it needs the general step."""
        assert old.families is not None
        reach = mean @ mean + np.trace(covariance)
        if (
            size < 2 * len(mean)
            or np.linalg.eigvalsh(covariance)[0] * _MOST_CANCELLATION < reach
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
        return replace(old, model=JointModel(margins, copula))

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
