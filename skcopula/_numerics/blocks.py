"""Splitting rows into blocks, so that temporary arrays stay small."""

from collections.abc import Callable, Iterator

import numpy as np

from skcopula._utils.typing import Floats

# Up to this width, arithmetic across many matrices beats a call of BLAS for each.
SMALL_MATRIX = 6


def row_blocks(n_rows: int, row_size: int, budget: int = 2**17) -> Iterator[slice]:
    """Yield slices of rows that each cover about ``budget`` array elements."""
    length = max(1, budget // max(row_size, 1))
    for first in range(0, n_rows, length):
        yield slice(first, min(first + length, n_rows))


def column_major(table: Floats) -> Floats:
    """Return a copy with contiguous columns. Blocks keep the transposing in the cache."""
    result = np.empty(table.shape, order="F")
    for rows in row_blocks(len(table), 1, max(2**15 // table.shape[1], 256)):
        result[rows] = table[rows]
    return result


def map_blocks(
    function: Callable[[Floats], Floats], table: Floats, budget: int = 2**14
) -> Floats:
    """Apply a function of rows to a table, in blocks of floats that stay in the cache.

    A memory-mapped table is read, and converted, only a block at a time.
    """
    # Each call of NumPy should still have a few thousand rows to work on.
    budget = max(budget, 2048 * table.shape[1])
    if table.size <= budget:
        return function(np.asarray(table, dtype=float))
    result = np.empty(0)
    for rows in row_blocks(len(table), table.shape[1], budget):
        part = function(np.asfortranarray(table[rows], dtype=float))
        if rows.start == 0:
            result = np.empty((len(table), *part.shape[1:]), dtype=part.dtype)
        result[rows] = part
    return result
