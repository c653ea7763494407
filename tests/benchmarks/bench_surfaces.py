"""The surface fit: its speed against QuantLib, its errors on real quotes, and how it scales."""

import tracemalloc

import numpy as np
import QuantLib as ql

from tests.benchmarks.harness import Figure, best_time
from tests.black_references import TODAY, curve
from tests.shared_data import SHARED, shared_cells
from tests.surface_cases import EQUITY_SETS, LOCAL_VOLS, black, rounded_call_grid, ssvi
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT
from xladdin import cache
from xladdin.udfs import AH_CALIBRATE, LV_DUPIRE, VOL_FIT

HEADER = ["expiry", "strike", "vol"]
_FIRST_MONTH = "the first month, when the linear one's puts below 90 round to nothing"


def _body(grid):
    return np.array(grid[1:])[:, 1:]


def quantlib_fit():
    """Of SX5E, with its options."""
    ql.Settings.instance().evaluationDate = TODAY
    spot, flat = ql.QuoteHandle(ql.SimpleQuote(SX5E_SPOT)), curve(0.0)
    quotes, options = ql.CalibrationSet(), []
    for expiry, strike, vol in SX5E_QUOTES[1:]:
        payoff = ql.PlainVanillaPayoff(1 if strike > SX5E_SPOT else -1, strike)
        options.append(ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + round(365 * expiry))))
        quotes.push_back((options[-1], ql.SimpleQuote(vol)))
    fit = ql.AndreasenHugeVolatilityInterpl(quotes, spot, flat, flat)
    fit.calibrationError()  # it is lazy
    return fit, options


def _sx5e():
    ours, _ = best_time(lambda: AH_CALIBRATE(SX5E_SPOT, SX5E_QUOTES), 30, cache.clear)
    theirs, _ = best_time(quantlib_fit, 3)
    yield Figure(
        "AH_CALIBRATE on SX5E, against AndreasenHugeVolatilityInterpl with its defaults",
        "20x, aim 50x",
        f"{theirs / ours:.0f}x ({1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms)",
        theirs >= 20 * ours,
    )
    expiries, errors = np.abs(VOL_FIT(SX5E_SPOT, SX5E_QUOTES, "outputs=expiry, error_bp")).T
    for what, chosen, target in (
        ("except at", expiries != 4.778, 1.5),
        ("at", expiries == 4.778, 15),
    ):
        worst = errors[chosen].max()
        what = f"SX5E: worst error of the fit, {what} 4.778 years, where there is an arbitrage"
        yield Figure(what, f"{target} bp", f"{worst:.2f} bp", worst <= target)


def _real_quotes():
    for name, (spot, floor) in EQUITY_SETS.items():
        cells = shared_cells(f"market/{name}.csv")
        kept = [
            i for i, label in enumerate(cells[0]) if label not in ("bid_vol", "ask_vol", "weight")
        ]
        quotes = [[row[i] for i in kept] for row in cells]
        seconds, errors = best_time(
            lambda spot=spot, quotes=quotes: VOL_FIT(spot, quotes, "outputs=error_bp"),
            3,
            cache.clear,
        )
        error, target = np.sqrt(np.mean(np.square(errors))), 1.25 * floor + 1.5
        what = f"`{name}`, {len(errors)} vols, floor {floor:g} bp: RMS error"
        measured = f"{error:.2f} bp, in {1e3 * seconds:.0f} ms"
        yield Figure(what, f"{target:.2f} bp", measured, error <= target)


def _spreads():
    header, *rows = cells = shared_cells("market/spx_2025_bid_ask.csv")
    seconds, fitted = best_time(lambda: VOL_FIT(6711.2, cells, "outputs=fitted"), 3, cache.clear)
    bids, asks = np.array(rows)[:, [header.index("bid_vol"), header.index("ask_vol")]].T
    share = np.mean((bids <= np.ravel(fitted)) & (np.ravel(fitted) <= asks))
    measured, met = f"{share:.1%}, in {seconds:.3f} s", share >= 0.99 and seconds < 0.5
    yield Figure("873 SPX quotes: fitted inside the spread", "99%, in 0.5 s", measured, met)


def _flat():
    quotes = [HEADER, *([t, k, 0.2] for t in (0.25, 1, 2) for k in range(80, 121, 10))]
    for formula, target in (AH_CALIBRATE, 10), (LV_DUPIRE, 50):
        worst = 1e4 * max(
            np.abs(_body(formula(100, quotes, 100 * np.exp(reach * t**0.5), t)) - 0.2).max()
            for t in (1 / 365, 0.1, 0.25, 0.6, 2.0, 5.0)
            for reach in [np.linspace(-0.4, 0.4, 21)]
        )
        what = f"Flat quotes: {formula.__name__} for ±2 standard deviations, from one day to 5Y"
        yield Figure(what, f"{target} bp", f"{worst:.2f} bp", worst <= target)


def _rounded_prices():
    strikes, months, cents, points = np.arange(50.0, 151.0), np.arange(1, 13) / 12, [], []
    for local_vol in LOCAL_VOLS.values():
        cells = rounded_call_grid(local_vol)
        std_devs = _body(AH_CALIBRATE(100, cells, strikes, months)) * np.sqrt(months)
        cents.append(100 * np.abs(black(1, 100, strikes[:, None], std_devs) - _body(cells)).max())
        levels = strikes[35:66]
        errors = _body(LV_DUPIRE(100, cells, levels, months)) - local_vol(levels)[:, None]
        points.append(100 * np.abs(errors).max(axis=0))
    what = f"Calls rounded to the cent ({', '.join(LOCAL_VOLS)} local vol): worst repricing"
    yield Figure(what, "1.5 cents", ", ".join(f"{x:.2f}" for x in cents), max(cents) <= 1.5)
    for when, columns in ("months 2 to 12", slice(1, None)), (_FIRST_MONTH, slice(1)):
        worst = np.array(points)[:, columns].max(axis=1)
        what = f"The same: worst local vol from strike 85 to 115, {when}"
        yield Figure(what, "1 point", ", ".join(f"{x:.2f}" for x in worst), worst.max() <= 1)


def _scaling():
    runs = []
    for expiries, strikes in (10, 50), (40, 125), (100, 500):
        times = np.repeat(np.geomspace(0.05, 5, expiries), strikes)
        points = np.tile(np.linspace(-3, 2, strikes), expiries) * 0.2 * np.sqrt(times)
        rows = np.column_stack([times, 100 * np.exp(points), ssvi(points, times).round(4)])
        quotes = [HEADER, *rows.tolist()]
        seconds, _ = best_time(lambda quotes=quotes: AH_CALIBRATE(100, quotes), 3, cache.clear)
        cache.clear()
        tracemalloc.start()
        AH_CALIBRATE(100, quotes)
        runs.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    measured = "; ".join(f"{seconds:.3f} s and {memory:.1f} MB" for seconds, memory in runs)
    growth = np.divide(runs[1:], runs[:-1]).max()
    what = "AH_CALIBRATE on 500, 5,000 and 50,000 quotes: time and peak memory"
    yield Figure(what, "about 10x each time", measured, growth < 13)


def figures():
    on_real_quotes = (_real_quotes, _spreads) if SHARED.exists() else ()
    for part in _sx5e, *on_real_quotes, _flat, _rounded_prices, _scaling:
        yield from part()
