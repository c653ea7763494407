"""Payoffs, exercise and barriers between the nodes.

Sampling a kink or a jump at the nodes leaves an error that depends on where it falls between
them, which spoils extrapolation and bumped risk. Here the two nodes beside it are corrected by
what sampling missed, weighted by their hat functions. Linear pieces stay exact, so parity holds.
"""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import kernel


@kernel
def _restrict(
    nodes: FloatArray, selector: FloatArray, amounts: FloatArray, transposed: bool
) -> FloatArray:
    rows, n = amounts.shape
    result = np.empty((rows, n))
    for row in range(rows):
        gain, amount, out = selector[row % selector.shape[0]], amounts[row], result[row]
        for i in range(n):
            out[i] = amount[i] if gain[i] > 0.0 else 0.0
        for i in range(n - 1):
            if (gain[i] > 0.0) == (gain[i + 1] > 0.0):
                continue
            a, b = (i, i + 1) if gain[i] > 0.0 else (i + 1, i)  # inside, outside
            t = gain[a] / (gain[a] - gain[b])
            s = 1.0 - t
            width = 2.0 * (nodes[i + 1] - nodes[i])
            share_a = width / (nodes[min(a + 1, n - 1)] - nodes[max(a - 1, 0)])
            share_b = width / (nodes[min(b + 1, n - 1)] - nodes[max(b - 1, 0)])
            # The jump is s amount[a] + t amount[b], and the kink is amount[b] - amount[a].
            jump_a, kink_a = -0.5 * s * s * share_a, t * s * (1.0 + s) / 6.0 * share_a
            jump_b, kink_b = 0.5 * t * t * share_b, t * s * (1.0 + t) / 6.0 * share_b
            aa, ab = s * jump_a - kink_a, t * jump_a + kink_a
            ba, bb = s * jump_b - kink_b, t * jump_b + kink_b
            if transposed:
                ab, ba = ba, ab
            out[a] += aa * amount[a] + ab * amount[b]
            out[b] += ba * amount[a] + bb * amount[b]
    return result


def where_positive(
    nodes: FloatArray, selector: FloatArray, amounts: FloatArray, transposed: bool = False
) -> FloatArray:
    """`amounts` where `selector` is positive, else 0, along the last axis.

    `selector` has the shape of `amounts`, or is one row for all. The map is linear in `amounts`.
    """
    rows = np.ascontiguousarray(amounts).reshape(-1, nodes.size)
    gains = np.ascontiguousarray(selector).reshape(-1, nodes.size)
    return _restrict(nodes, gains, rows, transposed).reshape(amounts.shape)
