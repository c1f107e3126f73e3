"""Walking a long matrix in pieces, so that a day of beats is never copied whole."""

from collections.abc import Iterator

# 8 MB of float64 at 512 columns: large enough for BLAS, small beside any record's matrix.
BLOCK_ROWS = 2048


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> Iterator[slice]:
    """Yield consecutive slices of at most `size` rows that cover `n_rows`."""
    for first in range(0, n_rows, size):
        yield slice(first, min(first + size, n_rows))
