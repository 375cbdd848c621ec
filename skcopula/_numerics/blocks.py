"""Splitting rows into blocks, so that temporary arrays stay small."""

from collections.abc import Iterator


def row_blocks(n_rows: int, row_size: int, budget: int = 2**17) -> Iterator[slice]:
    """Yield slices of rows that each cover about ``budget`` array elements."""
    length = max(1, budget // max(row_size, 1))
    for first in range(0, n_rows, length):
        yield slice(first, min(first + length, n_rows))
