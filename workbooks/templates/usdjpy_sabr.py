"""USDJPY from a SABR term structure: surfaces, prices, leverage and the round trip."""

from workbooks.layout.block import if_numbers
from workbooks.layout.sheet import Axis, Series, Sheet
from workbooks.market_data import USDJPY_CREDIT, USDJPY_MARKET, USDJPY_SABR
from workbooks.templates import parts

_TRADES = (
    "id=1Y call 100; product=vanilla; type=call; strike=100; expiry=1Y",
    "id=1Y call 130; product=vanilla; type=call; strike=130; expiry=1Y",
    "id=1Y put 85; product=vanilla; type=put; strike=85; expiry=1Y",
    "id=10Y call; product=vanilla; type=call; strike=105; expiry=10Y",
    "id=30Y put; product=vanilla; type=put; strike=95; expiry=30Y",
    "id=American; product=vanilla; type=put; strike=95; expiry=2Y; exercise=american",
    "id=digital; product=digital; type=call; strike=100; expiry=1Y",
    "id=knock-out; product=barrier; type=call; strike=95; expiry=1Y; upper=115",
    "id=range; product=no touch; expiry=6M; lower=85; upper=105",
)
_HESTON = {"v0": 0.012, "kappa": 1.0, "theta": 0.02, "sigma": 0.25, "rho": -0.25, "mixing": 0.6}


def sheets() -> list[Sheet]:
    expiries = ("3M", "6M", "1Y", "2Y", "5Y", "10Y", "30Y")
    prices = _prices()
    return [
        _overview(prices),
        parts.surfaces("Sabr", range(74, 123, 2), expiries, (0, 2, 4, 5, 6), "0", 0.05),
        prices,
        _leverage(),
        _large_steps(),
        parts.round_trip("Sabr", (31, 15), "0"),
    ]


def _overview(prices: Sheet) -> Sheet:
    sheet = Sheet(
        "Overview",
        "USDJPY: a SABR term structure",
        f"Fifteen SABR smiles, from one month to 30 years, become a local vol surface and price a"
        f" book. {parts.INPUTS_NOTE} {USDJPY_CREDIT} The spot and rates are round figures.",
    )
    market = sheet.table("Market", USDJPY_MARKET, name="Market", header=False)
    options = parts.settings(sheet, "Options", {"accuracy": "desk"}, beside=market)
    ids, values = prices.names["Trades"]["id"], prices.names["Prices"]["price"]
    figures = [
        (f"={ids[i, 0]}", if_numbers(f"{values[i, 0]}", values[i, 0]), "0.0000") for i in (0, 1)
    ]
    figures.append(("round trip, bp", "Round_trip_error_bp", "0.00"))
    parts.figures(sheet, "At a glance", figures, options)
    sabr = sheet.table("SABR term structure", USDJPY_SABR, name="Sabr")
    series = [Series(key, sabr["expiry"], sabr[key]) for key in ("alpha", "rho", "nu")]
    across = Axis("expiry", even=True)
    sheet.chart("The parameters", series, across, Axis("", "0.0"), sabr, (sabr.height, 6))
    return sheet


def _prices() -> Sheet:
    sheet = Sheet(
        "Prices",
        "A book under local vol",
        "One formula prices every row by the PDE, in yen per dollar. To add a trade, insert a row"
        " inside the table. Delta and gamma are in spot, with the local vol held fixed; theta is"
        " per year.",
    )
    trades = parts.trades(sheet, "Trades", _TRADES)
    formula = "=PRICE_FD(Market,Sabr,Trades,,Options)"
    sheet.result("Prices", formula, parts.FD_COLUMNS, len(_TRADES), name="Prices", beside=trades)
    sheet.freeze(trades)
    return sheet


def _large_steps() -> Sheet:
    sheet = Sheet(
        "Large steps",
        "Monte Carlo in four steps a year",
        "A simulation with quarterly steps misprices the vanillas if it takes Dupire's local vol."
        " Here the vol of each step is fitted so that it does not. The first step is drawn from the"
        " smile itself.",
        width=13,
    )
    calls = [f"type=call; expiry=1Y; strike={strike}" for strike in (85, 100, 115, 130)]
    beside = parts.trades(sheet, "Calls", calls)
    methods = {
        "PDE": ("PRICE_FD", ""),
        "Dupire's vol": ("PRICE_MC", "scheme=log euler; time_steps=4; "),
        "fitted vol": ("PRICE_MC", "scheme=large step; time_steps=4; "),
    }
    for label, (function, options) in methods.items():
        formula = f'={function}(Market,Sabr,Calls,,"{options}outputs=price")'
        beside = sheet.array("", formula, [label], len(calls), "0.0000", beside)
    steps = parts.axis(sheet, "Steps", ("3M", "6M", "9M", "1Y"))
    formula = '=LV_LARGE_STEP(Market,Sabr,Steps,"first_step=smile")'
    grid = sheet.grid(
        "The vol of each step", formula, (57, 4), ("0.00%", "0.0", "0.00"), beside=steps
    )
    axes = Axis("spot at the step's start", "0", low=40), Axis("", "0%")
    series = parts.lines(grid, steps[1:, :], range(1, 4))
    sheet.chart("Fitted vol, by the step's end", series, *axes, grid, (20, 6))
    return sheet


def _leverage() -> Sheet:
    sheet = Sheet(
        "Leverage",
        "Stochastic local vol: the leverage function",
        "The leverage L(S, t) scales a Heston variance so that the model still reprices every"
        " vanilla. The Heston parameters here are illustrative; the SLV exotics template fits"
        " them.",
        width=15,
    )
    spots, times = range(75, 119, 2), ("1M", "3M", "6M", "1Y", "2Y")
    heston = parts.settings(sheet, "Heston", _HESTON)
    parts.leverage(sheet, "Sabr", "Heston", spots, times, "0", heston)
    return sheet
