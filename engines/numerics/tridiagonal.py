"""Thomas's algorithm, split into a factorisation and solves that reuse it.

Row i of a matrix is (lower[i], diagonal[i], upper[i]); lower[0] and upper[-1] are not read.
There is no pivoting: the matrices of implicit diffusion steps are diagonally dominant.
"""

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import lean_kernel

# Minors grow by a pivot with each row, and are scaled back after this many.
_ROWS_IN_RANGE = 16


@lean_kernel
def factor(lower: FloatArray, diagonal: FloatArray, upper: FloatArray, lu: FloatArray) -> None:
    """Fill `lu`, of shape (3, n), with lower / pivot, 1 / pivot and upper / pivot.

    A pivot is the ratio of two leading minors. Their recurrence has no division, so no row
    waits for the division of the row before it.
    """
    n = diagonal.size
    inverses = lu[1]
    inverses[0] = 1.0 / diagonal[0]
    for start in range(1, n, _ROWS_IN_RANGE):
        previous, minor = inverses[start - 1], 1.0
        below, middle, above = lower[start:], diagonal[start:], upper[start - 1 :]
        block = inverses[start : start + _ROWS_IN_RANGE]
        for i in range(block.size):
            previous, minor = minor, middle[i] * minor - below[i] * above[i] * previous
            block[i] = previous / minor
    for i in range(n):
        lu[0, i] = lower[i] * lu[1, i]
        lu[2, i] = upper[i] * lu[1, i]
    lu[0, 0] = lu[2, n - 1] = 0.0


@lean_kernel
def solve(lu: FloatArray, values: FloatArray) -> None:
    """Overwrite one right-hand side with its solution."""
    carried = 0.0
    for i in range(values.size):
        carried = values[i] * lu[1, i] - lu[0, i] * carried
        values[i] = carried
    carried = 0.0
    for i in range(values.size - 1, -1, -1):
        carried = values[i] - lu[2, i] * carried
        values[i] = carried


@lean_kernel
def solve_transposed(lu: FloatArray, values: FloatArray) -> None:
    """Overwrite one right-hand side with its solution under the transposed matrix."""
    carried = above = below = 0.0
    for i in range(values.size):
        carried = values[i] - above * carried
        values[i], above = carried, lu[2, i]
    for i in range(values.size - 1, -1, -1):
        carried = values[i] - below * carried
        values[i], below = carried * lu[1, i], lu[0, i]


@lean_kernel
def solve_transposed_rows(lu: FloatArray, rows: FloatArray) -> None:
    """`solve_transposed` of each row. Three at a time cost little more than one, because a
    single solve spends its time waiting for the previous node."""
    whole, n = rows.shape[0] // 3 * 3, rows.shape[1]
    for row in range(0, whole, 3):
        a, b, c = rows[row], rows[row + 1], rows[row + 2]
        x = y = z = above = 0.0
        for i in range(n):
            x, y, z = a[i] - above * x, b[i] - above * y, c[i] - above * z
            a[i], b[i], c[i], above = x, y, z, lu[2, i]
        x = y = z = below = 0.0
        for back in range(n):
            i = max(n - 1 - back, 0)  # the bound spares numba a test for negative indices
            x, y, z = a[i] - below * x, b[i] - below * y, c[i] - below * z
            inverse, below = lu[1, i], lu[0, i]
            a[i], b[i], c[i] = x * inverse, y * inverse, z * inverse
    for row in range(whole, rows.shape[0]):
        solve_transposed(lu, rows[row])


@lean_kernel
def solve_above(lu: FloatArray, values: FloatArray, obstacle: FloatArray) -> None:
    """`solve`, held above an obstacle (Brennan & Schwartz, 1977).

    Exact from the start up to the last node that touches the obstacle, provided that the nodes
    which touch are adjacent. So it is exact throughout if they reach the end.
    """
    carried = 0.0
    for i in range(values.size):
        carried = values[i] * lu[1, i] - lu[0, i] * carried
        values[i] = carried
    carried = 0.0
    for i in range(values.size - 1, -1, -1):
        carried = max(values[i] - lu[2, i] * carried, obstacle[i])
        values[i] = carried
