"""Normal log-densities and moments as matrix products, for many distributions at once.

Both are linear in a row's *products*: the upper triangle of (1, x)·(1, x)ᵀ. Expanding the
square loses digits if a distribution is narrow and far from the origin.
"""

from functools import cache

import numpy as np

from skcopula._utils.typing import Floats, Integers

# With more columns, the products cost more than they save.
MOST_COLUMNS = 40
# The factor by which the rounding error may grow.
MOST_CANCELLATION = 1e5


@cache
def _triangle(size: int) -> tuple[Integers, Integers]:
    """Return the upper triangle's flat positions, and each entry's place among those."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places


def products_of(values: Floats) -> Floats:
    """Return the products (..., n_products, n_rows) of values (..., dim, n_rows)."""
    *batch, dim, n_rows = values.shape
    products, first = np.empty((*batch, (dim + 1) * (dim + 2) // 2, n_rows)), dim + 1
    products[..., 0, :], products[..., 1:first, :] = 1.0, values
    for j in range(1, dim + 1):
        last = first + dim + 1 - j
        np.multiply(
            products[..., j : j + 1, :],
            products[..., j : dim + 1, :],
            out=products[..., first:last, :],
        )
        first = last
    return products


def _centring(means: Floats) -> Floats:
    """Return the matrices that map (1, x) to (1, x − mean)."""
    size = means.shape[-1] + 1
    matrices = np.zeros((*means.shape[:-1], size, size)) + np.eye(size)
    matrices[..., 1:, 0] = -means
    return matrices


def kernel_coefficients(means: Floats, precisions: Floats) -> Floats:
    """Return −(x − mean)ᵀ·precision·(x − mean)/2, as coefficients of the products."""
    offsets, size = _centring(means)[..., 1:, :], means.shape[-1] + 1
    forms = offsets.swapaxes(-1, -2) @ precisions @ offsets * (np.eye(size) / 2 - 1)
    return forms.reshape(*means.shape[:-1], -1).take(_triangle(size)[0], axis=-1)


def sums_about(means: Floats, sums: Floats) -> Floats:
    """Turn sums of the products into those of (1, x − mean)·(1, x − mean)ᵀ."""
    centring = _centring(means)
    matrices = sums.take(_triangle(centring.shape[-1])[1], axis=-1)
    return centring @ matrices @ centring.swapaxes(-1, -2)
