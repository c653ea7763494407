"""A plain solver of Dupire's forward equation, which shares no code with the engines' own."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded
from scipy.stats import ncx2

from engines.market.black import implied_std_dev


def _calls(table, expiry, width, cells, steps):
    y = width * np.sinh(np.linspace(-1, 1, cells + 1) * np.arcsinh(14 / width))
    strikes = np.exp(y)
    below, above = np.diff(strikes)[:-1], np.diff(strikes)[1:]
    lower, upper = strikes[1:-1] ** 2 / (below + above) / [below, above]
    faces = 0.5 * (y[1:] + y[:-1])
    samples = faces[:-1, None] + np.diff(faces)[:, None] * (np.arange(8) + 0.5) / 8
    kink = np.where(np.arange(1, cells) == cells // 2, upper * above, 0.0)
    jumps = table.jumps[table.jumps < expiry]
    times = np.union1d(expiry * np.linspace(0, 1, steps + 1) ** 2.5, jumps)
    values = np.zeros(cells - 1)  # time values, so that the wings keep their digits
    for start, end in zip(times[:-1], times[1:], strict=True):  # noqa: RUF007
        variance = (end - start) / (1 / table.at(samples, 0.5 * (start + end))).mean(axis=1)

        def implicit(right, share, variance=variance):
            a, b = share * variance * lower, share * variance * upper
            bands = [np.append(0, -b[:-1]), 1 + a + b, np.append(-a[1:], 0)]
            return solve_banded((1, 1), bands, right + share * variance * kink)

        share = 1 - np.sqrt(0.5)  # Lawson-Swayne: second order and L-stable
        first = implicit(values, share)
        values = (1 + np.sqrt(2)) * implicit(first, share) - np.sqrt(2) * first
    return y[1:-1], values


def reference_vols(table, log_moneyness, expiry, cells=600, steps=400):
    """The Black vols of the pure process that `table` gives."""
    width = np.sqrt(table.at(np.zeros(1), 0.5 * expiry)[0] * expiry)
    results = []
    for count in cells, 2 * cells:
        y, values = _calls(table, expiry, width, count, steps)
        std_devs = implied_std_dev(np.where(y < 0, -1, 1), 1.0, np.exp(y), values)
        near = (np.abs(y) < 1.2 * np.abs(log_moneyness).max() + 0.3 * width) & (std_devs > 0)
        results.append(CubicSpline(y[near], std_devs[near])(log_moneyness))
    return (4 * results[1] - results[0]) / 3 / np.sqrt(expiry)


def square_root_vols(strikes, expiry, carry):
    """Black vols where the spot is 100 and its local vol 2.5 / sqrt(S): Schroder's CEV formula."""
    growth = np.exp(carry * expiry)
    levels, scale = strikes / growth, 4 * carry / (2.5**2 * (1 - 1 / growth))
    calls = 100 * ncx2.sf(scale * levels, 4, scale * 100)
    calls -= levels * ncx2.cdf(scale * 100, 2, scale * levels)
    return implied_std_dev(1, 100.0, levels, calls) / np.sqrt(expiry)
