"""The two-stage SLV workflow: quotes, Heston, mixing from touches, leverage, then exotics."""

from dataclasses import replace

from workbooks.layout.block import Block
from workbooks.layout.sheet import Axis, Series, Sheet
from workbooks.layout.style import PERCENT
from workbooks.market_data import EURUSD_CREDIT, EURUSD_MARKET, EURUSD_QUOTES, Rows
from workbooks.templates import parts
from workbooks.templates.fx_quotes import fx_risk_sheet

_TOUCHES = (
    "product=no touch; expiry=6M; lower=1.03; upper=1.18; price=0.472",
    "product=no touch; expiry=1Y; lower=1; upper=1.22; price=0.46",
    "product=one touch; expiry=1Y; lower=0.98; price=0.204",
)
_TRADES = (
    "id=range; notional=1000000; product=no touch; expiry=1Y; lower=1.02; upper=1.2",
    "id=touch; notional=-500000; product=one touch; expiry=6M; upper=1.18; pay=hit",
    "id=reverse KO; notional=20000000; product=barrier; type=call; strike=1.1; expiry=1Y;"
    " upper=1.22; knock=out",
    "id=knock-in; notional=-10000000; product=barrier; type=put; strike=1.08; expiry=9M; lower=1;"
    " knock=in",
    "id=digital; notional=500000; product=digital; type=put; strike=1.05; expiry=3M",
    "id=hedge; notional=5000000; product=vanilla; type=call; strike=1.15; expiry=1Y",
)
_PATH_DEPENDENT = (
    "id=average; notional=10000000; product=asian; type=call; strike=1.1; expiry=1Y; dates=12",
    "id=lookback; notional=1000000; product=lookback; type=put; expiry=6M",
    "id=forward; notional=10000000; product=forward start; type=call; strike=1; start=6M;"
    " expiry=1Y",
    "id=cliquet; notional=5000000; product=cliquet; expiry=1Y; dates=4; local_floor=0;"
    " local_cap=0.03",
    "id=quarterly; notional=500000; product=multidigital; type=call; strike=1.08; expiry=1Y;"
    " dates=4",
)
_CHART_ROWS = 16
_HESTON_KEYS = ("v0", "kappa", "theta", "sigma", "rho", "rmse_bp", "max_error_bp")
_SLV_KEYS = ("v0", "kappa", "theta", "sigma", "rho", "mixing", "price_error")
# Each model's `model` argument, and the option that it needs.
_MODELS = {"local vol": ("", ""), "SLV": ("Slv", ""), "Heston": ("Heston", "model=heston; ")}


def sheets() -> list[Sheet]:
    book = parts.money_book("Quotes", _TRADES, "dollars", "0.0000", parts.MONEY, "Slv")
    steps = [_quotes(), _heston(), _mixing(), _leverage()]
    # A small ladder, since each of its cells calibrates the leverage again.
    risk = fx_risk_sheet((-0.04, -0.02, 0.0, 0.02, 0.04), (-0.01, 0.0, 0.01), "Slv")
    return [*steps, book, _monte_carlo(book.names["Trades"]), _no_touches(), risk]


def _price(trades: Block, model: str) -> str:
    argument, option = _MODELS[model]
    return f'PRICE_FD(Market,Quotes,{trades},{argument},"{option}outputs=price")'


def _quotes() -> Sheet:
    sheet = Sheet(
        "Quotes",
        "EURUSD exotics under stochastic local vol",
        "Vanilla quotes fix the local vol, but not the price of a barrier. The sheets, in order,"
        " fit Heston to the vanillas, fit the mixing to quoted touches, calibrate the leverage, and"
        f" price a book and its risk. {parts.INPUTS_NOTE} {EURUSD_CREDIT}",
    )
    market = sheet.table("Market", EURUSD_MARKET, {"spot": "0.0000"}, "Market", header=False)
    options = parts.settings(sheet, "Options", {"accuracy": "desk"}, beside=market)
    figures = [
        ("Heston RMS, bp", 'VLOOKUP("rmse_bp",Heston,2,FALSE)', "0.0"),
        ("mixing", 'VLOOKUP("mixing",Slv,2,FALSE)', "0.000"),
        ("book, dollars", "SUM(INDEX(Prices,0,1))", parts.MONEY),
    ]
    parts.figures(sheet, "At a glance", figures, options)
    parts.keyword_table(sheet, "Quotes", EURUSD_QUOTES)
    return sheet


def _heston() -> Sheet:
    sheet = Sheet(
        "Heston",
        "Step 1: Heston, from the vanillas",
        "The search needs no first guess. Five parameters cannot match every quote: the leverage"
        " makes up the rest.",
    )
    formula = "=HESTON_CALIBRATE(Market,Quotes,,Options)"
    model = sheet.pairs("The model, named Heston", formula, _HESTON_KEYS, "Heston")
    sheet.next_row = model.top + _CHART_ROWS + 1
    strikes = [round(0.94 + 0.02 * i, 2) for i in range(19)]
    rows: Rows = [["type", "expiry", "strike"], *(["call", "1Y", strike] for strike in strikes)]
    calls = sheet.table("Heston's prices, and their implied vols", rows)
    count = len(strikes)
    formula = f'=PRICE_ANALYTIC(Market,,{calls},Heston,"model=heston; outputs=price")'
    prices = sheet.array("", formula, ["price"], count, "0.00000", calls)
    formula = f'=VOL_FROM_PRICE(Market,{replace(calls, width=4)},"outputs=vol")'
    heston = sheet.array("", formula, ["Heston"], count, PERCENT, prices)
    formula = f"=VOL_IMPLIED(Market,Quotes,{calls['strike']},{calls[0, 'expiry']},Options)"
    surface = sheet.grid(
        "The surface's smile", formula, (count, 1), (PERCENT, "0.00", '0.00" years"'), beside=heston
    )
    series = [
        Series("surface", calls["strike"], surface.body),
        Series("Heston", calls["strike"], heston["Heston"], "dashes"),
    ]
    axes = Axis("strike", "0.00", even=True), Axis("implied vol", "0.0%", low=0.08)
    sheet.chart("The one-year smile", series, *axes, model, (_CHART_ROWS, 7))
    return sheet


def _mixing() -> Sheet:
    sheet = Sheet(
        "Mixing",
        "Step 2: the mixing, from quoted touches",
        "The mixing multiplies Heston's vol of variance: 0 is local vol, and 1 is close to Heston."
        " Every value reprices the vanillas, so the touches decide, with the leverage calibrated"
        " again at each trial. These touch prices are illustrative.",
    )
    beside = touches = parts.trades(sheet, "Touches", _TOUCHES, {"lower": "0.00", "upper": "0.00"})
    prices = {}
    for model in _MODELS:
        formula = f"={_price(touches, model)}"
        beside = sheet.array("", formula, [model], len(_TOUCHES), "0.0000", beside)
        prices[model] = beside[model]
    formula = "=SLV_MIXING(Market,Quotes,Heston,Touches,Options)"
    slv = sheet.pairs("The SLV model, named Slv", formula, _SLV_KEYS, "Slv")
    prices["quoted"] = touches["price"]
    bars = [Series(name, touches["product"], cells, "bars") for name, cells in prices.items()]
    axes = Axis(""), Axis("% of the payout", "0%")
    sheet.chart("The touches under each model", bars, *axes, slv, (_CHART_ROWS, 7))
    return sheet


def _leverage() -> Sheet:
    sheet = Sheet(
        "Leverage",
        "Step 3: the leverage",
        "L(S, t) scales the stochastic vol so that the model reprices every vanilla. It comes from"
        " the forward equation. The pricers find it for themselves: this sheet only shows it.",
        width=15,
    )
    spots = [round(0.99 + 0.01 * i, 2) for i in range(25)]
    parts.leverage(sheet, "Quotes", "Slv", spots, ("1M", "3M", "6M", "9M", "1Y"), "0.00")
    return sheet


def _monte_carlo(book: Block) -> Sheet:
    sheet = Sheet(
        "Monte Carlo",
        "The same model, by simulation",
        "Monte Carlo prices the products that depend on the whole path. Below, it prices the book"
        " again, with the same leverage: its gap to the PDE should seldom pass two standard"
        " errors.",
        width=14,
    )
    others = parts.trades(sheet, "Path_dependent", _PATH_DEPENDENT)
    formula = "=PRICE_MC(Market,Quotes,Path_dependent,Slv,Options)"
    columns = "price", "stderr", "status"
    sheet.result("Prices", formula, columns, len(_PATH_DEPENDENT), parts.MONEY, beside=others)

    count = book.height - 1
    ids = sheet.array("The book, by both methods", f"={book['id']}", ["id"], count)
    pde = sheet.array("", f"={_price(book, 'SLV')}", ["PDE"], count, parts.MONEY, ids)
    formula = '=PRICE_MC(Market,Quotes,Trades,Slv,"outputs=price, stderr")'
    both = sheet.array("", formula, ["Monte Carlo", "stderr"], count, parts.MONEY, pde)
    formula = f"=({both['Monte Carlo']}-{pde['PDE']})/{both['stderr']}"
    sheet.array("", formula, ["gap / stderr"], count, "0.0", both)
    return sheet


def _no_touches() -> Sheet:
    sheet = Sheet(
        "No touch",
        "What the model does to a no touch",
        "One-year no touches, under three models fitted to the same vanillas, less Black's"
        " price at the at-the-money vol. The gap between the lines is model risk, which the mixing"
        f" settles. {EURUSD_CREDIT}",
        width=15,
    )
    below = (0.85, 0.88, 0.91, 0.94, 0.97, 1.0, 1.02, 1.04, 1.055, 1.07, 1.085, 1.097)
    above = (1.103, 1.115, 1.13, 1.15, 1.17, 1.19, 1.21, 1.23, 1.26, 1.29, 1.32, 1.35)
    rows: Rows = [["product", "expiry", "lower", "upper"]]
    rows += [["no touch", "1Y", level, None] for level in below]
    rows += [["no touch", "1Y", None, level] for level in above]
    touches, count = parts.keyword_table(sheet, "No_touches", rows, "0.000"), len(rows) - 1
    formula = f"={touches['lower']}+{touches['upper']}"
    barrier = sheet.array("", formula, ["barrier"], count, "0.000", touches)
    formula = '=PRICE_ANALYTIC(Market,Quotes,No_touches,,"outputs=price")'
    beside = black = sheet.array("", formula, ["Black"], count, PERCENT, barrier)
    series = []
    for model in _MODELS:
        formula = f"={_price(touches, model)}-{black['Black']}"
        beside = sheet.array("", formula, [model], count, "+0.00%;-0.00%", beside)
        series.append(Series(model, barrier["barrier"], beside[model]))
    axes = Axis("barrier", "0.00", below[0], above[-1]), Axis("% of the payout", "0%")
    sheet.chart("No-touch price less Black's", series, *axes, beside, (touches.height, 7))
    return sheet
