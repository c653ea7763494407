"""Products with dates under Black-Scholes, by Gaussian quadrature from date to date.

It shares nothing with the finite differences: no mesh in time, no operator, no smoothing.
"""

import numpy as np
from scipy.signal import fftconvolve


def roll_back(payoff, on_date, spot, rate, dividend_yield, vol, expiry, count, level):
    """`on_date(spots, values)` acts on each of `count` equal dates. `level` lies between nodes."""
    step = expiry / count
    gap = vol * np.sqrt(step) / 400
    half = int(7 * vol * np.sqrt(expiry) / gap) + 4000
    logs = np.log(level) + gap * (np.arange(-half, half) + 0.5)
    moves = gap * np.arange(-3200, 3201)
    kernel = np.exp(
        -0.5 * (moves + (rate - dividend_yield - vol**2 / 2) * step) ** 2 / vol**2 / step
    )
    kernel *= np.exp(-rate * step) / kernel.sum()
    spots = np.exp(logs)
    values = payoff(spots)
    for _ in range(count):
        values = fftconvolve(on_date(spots, values), kernel, mode="same")
    return float(np.interp(np.log(spot), logs, values))
