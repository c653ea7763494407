"""Quotes with known answers, and a test for arbitrage that shares no code with the surfaces."""

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import ndtr

# Spot, and the least RMS change in bp that removes the butterflies: shared/README.md.
EQUITY_SETS = {
    "sx5e_2010": (2772.70, 1.05),
    "dax_2002": (4468.17, 4.33),
    "spx_1995": (590.0, 0.0),
    "jaeckel_1": (1.0, 0.0),
    "jaeckel_2": (1.0, 0.0),
    "tsla_2018": (356.73, 31.3),
    "spx_2018": (2629.80, 6.40),
    "spxw_2017": (2385.10, 49.7),
    "spx_2025_bid_ask": (6711.20, 0.22),
}
# The test functions of Rivera and Chen (2017), section 5.1.
LOCAL_VOLS = {
    "quadratic": lambda s: np.minimum(0.16 + 1e-4 * (s - 100) ** 2, 0.5),
    "sinusoidal": lambda s: 0.2 * np.cos(0.1 * (s - 100)) ** 2 + 0.16,
    "logistic": lambda s: 0.24 + 0.1 / (1 + np.exp(0.2 * (s - 100))),
    "linear": lambda s: np.clip(0.16 + (s - 100) / 300, 0, 1),
}


def black(sign, forward, strike, std_dev):
    d1 = np.log(forward / strike) / std_dev + std_dev / 2
    return sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - std_dev)))


def ssvi(log_moneyness, expiry, vol=0.2, rho=-0.6, eta=1.0):
    """Gatheral and Jacquier's (2014) surface, which has no arbitrage for eta (1 + |rho|) <= 2."""
    total = vol * vol * expiry
    scaled = eta * log_moneyness / np.sqrt(total * (1 + total))
    return vol * np.sqrt((1 + rho * scaled + np.sqrt((scaled + rho) ** 2 + 1 - rho * rho)) / 2)


def worst_arbitrage(vols_at, log_moneyness, times):
    """The most negative butterfly and calendar spread, in prices over the smaller of K and F.

    `vols_at(points, time)` gives implied vols at ln(K / F).
    """
    strikes = np.exp(log_moneyness)
    shares = (strikes[1:-1] - strikes[:-2]) / (strikes[2:] - strikes[:-2])
    std_devs = np.array([vols_at(log_moneyness, time) * np.sqrt(time) for time in times])
    assert np.isfinite(std_devs).all() and (std_devs > 0).all()
    puts, calls = (black(sign, 1.0, strikes, std_devs) for sign in (-1, 1))
    flies = [p[:, 1:-1] - p[:, :-2] - shares * (p[:, 2:] - p[:, :-2]) for p in (puts, calls)]
    units = np.minimum(strikes, 1.0)
    butterflies = np.where(strikes[1:-1] < 1, *flies) / units[1:-1]
    return butterflies.max(), (-np.diff(np.where(strikes < 1, puts, calls), axis=0) / units).max()


def dupire_calls(local_vol, strikes, times, spot):
    """Calls at zero rates, (times, strikes), by Crank-Nicolson on the given mesh and times.

    `local_vol(strikes, time)` is read in the middle of each step. The first four steps are damped.
    """
    below, above = np.diff(strikes)[:-1], np.diff(strikes)[1:]
    calls, results = np.maximum(spot - strikes, 0.0), []
    for step, (start, end) in enumerate(zip([0.0, *times], times, strict=False)):
        inner = strikes[1:-1]
        rates = (local_vol(inner, (start + end) / 2) * inner) ** 2 * (end - start) / (below + above)
        down, up, implicit = rates / below, rates / above, 1.0 if step < 4 else 0.5
        change = down * (calls[:-2] - calls[1:-1]) + up * (calls[2:] - calls[1:-1])
        bands = [
            np.roll(-implicit * up, 1),
            1 + implicit * (down + up),
            np.roll(-implicit * down, -1),
        ]
        calls = calls + np.pad(solve_banded((1, 1), np.array(bands), change), 1)
        results.append(calls)
    return np.array(results)


def rounded_call_grid(local_vol):
    """Cells of call prices to the cent: spot 100, monthly expiries, strikes from 50 to 150."""
    strikes = np.arange(1, 2400) / 8
    months = np.arange(1, 13) / 12
    times = np.union1d(np.linspace(0, 1, 61)[1:-1] ** 2 / 12, np.arange(20, 241) / 240)
    calls = dupire_calls(lambda levels, _: local_vol(levels), strikes, times, 100.0)
    quoted = np.arange(50.0, 151.0)
    rows = calls[np.searchsorted(times, months - 1e-9)][:, np.searchsorted(strikes, quoted)]
    body = np.column_stack([quoted, rows.T.round(2)])
    return [["call price", *months.tolist()], *body.tolist()]
