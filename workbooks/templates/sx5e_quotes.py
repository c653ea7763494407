"""SX5E from 155 ragged quotes: the fit, its surfaces, a book and the round trip."""

from dataclasses import replace

from workbooks.layout.block import Block, max_abs
from workbooks.layout.sheet import Axis, Series, Sheet
from workbooks.layout.style import ERROR_HEAT
from workbooks.market_data import SX5E_CREDIT, SX5E_QUOTES, SX5E_SPOT
from workbooks.templates import parts
from workbooks.templates.risk import risk_sheet

_TRADES = (
    "id=call; notional=500; product=vanilla; type=call; strike=2800; expiry=6M",
    "id=put; notional=-800; product=vanilla; type=put; strike=2400; expiry=1Y",
    "id=3Y call; notional=300; product=vanilla; type=call; strike=3200; expiry=3Y",
    "id=hedge; notional=1500; product=vanilla; type=put; strike=2750; expiry=3M",
    "id=digital; notional=200000; product=digital; type=put; strike=2500; expiry=9M",
    "id=knock-in; notional=-600; product=barrier; type=put; strike=2770; expiry=2Y; lower=1950;"
    " knock=in",
    "id=knock-out; notional=1000; product=barrier; type=call; strike=2770; expiry=18M; upper=3500;"
    " knock=out",
    "id=touch; notional=100000; product=one touch; expiry=1Y; upper=3300",
)
_EXPIRY_BUCKETS = (0.3, 0.6, 1.0, 2.0, 2.5, 3.0, 4.0, 6.0)
_STRIKE_BUCKETS = (2000, 2250, 2500, 2750, 3000, 3250, 3500, 5000)
_SPOT_SHIFTS = (-0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.2)
_CHARTED = (0.101, 0.523, 1.769, 3.781)


def sheets() -> list[Sheet]:
    expiries = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y")
    strikes = range(1800, 3801, 100)
    quotes, fit = _quotes()
    return [
        _overview(fit),
        quotes,
        parts.surfaces("Quotes", strikes, expiries, (1, 2, 3, 4, 6), "#,##0", 0.1, "AH_CALIBRATE"),
        parts.money_book("Quotes", _TRADES, "euros", "#,##0", "0.000"),
        risk_sheet(fit.height - 1, _EXPIRY_BUCKETS, _STRIKE_BUCKETS, _SPOT_SHIFTS),
        parts.round_trip("Quotes", (31, 12), "#,##0"),
    ]


def _overview(fit: Block) -> Sheet:
    sheet = Sheet(
        "Overview",
        "SX5E: from quotes to an arbitrage-free surface",
        f"{fit.height - 1} ragged quotes are fitted by Andreasen and Huge's method, with none"
        f" removed, although they hold an arbitrage. {parts.INPUTS_NOTE} {SX5E_CREDIT} The rates"
        " are set to zero.",
    )
    rows = [["spot", SX5E_SPOT], ["rate", 0.0], ["yield", 0.0]]
    market = sheet.table("Market", rows, {"spot": "#,##0.00"}, "Market", header=False)
    options = parts.settings(sheet, "Options", {"accuracy": "desk"}, beside=market)
    bp, expiries = (parts.with_room(fit[key]) for key in ("error_bp", "expiry"))
    is_clean = f"ISNUMBER({bp})*ISNA(MATCH({expiries},Arbitrage_expiries,0))"
    elsewhere = f"MAX(IF({is_clean},ABS({bp}),0))"
    figures = [
        ("worst fit error, bp", max_abs(bp, gaps=True), "0.00"),
        ("away from arbitrage", f"IF(COUNT({bp})>0,{elsewhere},NA())", "0.00"),
        ("round trip, bp", "Round_trip_error_bp", "0.00"),
    ]
    glance = parts.figures(sheet, "At a glance", figures, options)
    sheet.define("Fit_error_bp", glance[0, 1])
    sheet.define("Clean_fit_error_bp", glance[1, 1])

    smiles = []
    for colour, expiry in enumerate(_CHARTED):
        at = [i for i, quote in enumerate(SX5E_QUOTES[1:]) if quote[0] == expiry]
        x, quoted, fitted = (fit[at[0] : at[-1] + 1, key] for key in ("strike", "quote", "fitted"))
        smiles += [Series(f"{expiry} years", x, fitted, "line", colour)]
        smiles += [Series("", x, quoted, "dots", colour)]
    strikes = Axis("strike", "#,##0", 1000, 4500)
    left = sheet.chart(
        "Quotes and the fit", smiles, strikes, Axis("implied vol", "0%", low=0.16), size=(18, 7)
    )
    errors = [Series("error", fit["expiry"], fit["error_bp"], "dots")]
    sheet.chart(
        "Fit less quote", errors, Axis("expiry, years", "0"), Axis("bp", "0"), left, (18, 4)
    )
    formula = "=VOL_ARBITRAGE(Market,Quotes,Options)"
    columns = ("kind", "expiry", "strike", "size", "detail")
    found = sheet.result("Arbitrage in the quotes", formula, columns, 1, {"size": "0.00"})
    run_on = replace(found, left=found.left + found.width, width=2)  # under the detail's text
    sheet.paint(run_on[0, :], "header")
    sheet.paint(run_on[1:, :], "result")
    sheet.define("Arbitrage_expiries", parts.with_room(found["expiry"]))
    return sheet


def _quotes() -> tuple[Sheet, Block]:
    sheet = Sheet(
        "Quotes",
        "The quotes, and how each is fitted",
        "To add quotes, insert rows inside the table. A grid, a list of prices or bid and ask vols"
        " will do as well: give it the name Quotes.",
        width=14,
    )
    quotes = sheet.table("Quotes", SX5E_QUOTES, name="Quotes")
    formula = "=VOL_FIT(Market,Quotes,Options)"
    fit = sheet.result("Fit", formula, parts.FIT_COLUMNS, quotes.height - 1, beside=quotes)
    sheet.colour_scales[fit["error_bp"]] = ERROR_HEAT
    sheet.freeze(quotes)
    return sheet, fit
