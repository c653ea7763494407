"""A row of a LocalTable as the fourth-order forward equation needs it."""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.cell_means import row_means
from engines.numerics.jit import kernel
from engines.numerics.local_table import LocalTable


@kernel
def node_variances(table: LocalTable, row: int, mesh: FloatArray) -> FloatArray:
    """The variances at the inner nodes of `mesh`.

    The means of 1 / variance over the cells see every feature of the row, however narrow.
    Taking off their second-order error, as a flux between cells, leaves the values at the nodes
    wherever the row is smooth.
    """
    n, means = mesh.size, np.empty(mesh.size)
    row_means(table, row, mesh, means)
    for i in range(n):
        means[i] = 1.0 / means[i]
    variances = np.empty(n - 2)
    for i in range(1, n - 1):
        below, above = mesh[i] - mesh[i - 1], mesh[i + 1] - mesh[i]
        fall, rise = (means[i] - means[i - 1]) / below, (means[i + 1] - means[i]) / above
        error = (above - below) * (rise + fall) / 8 + (rise - fall) * (above + below) / 48
        variances[i - 1] = 1.0 / (means[i] - min(error, 0.9 * means[i]))
    return variances
