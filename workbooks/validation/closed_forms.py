"""Black's formula and the closed forms of exotics are the yardsticks of the other sheets. Here they
meet formulas written out in cells, published tables, and identities that hold in any model.
"""

from workbooks.layout.block import max_gap
from workbooks.layout.claims import ValidationSheet

NAME, TITLE, ORDER = "Closed forms", "Black's closed forms", 10

_HAUG = 'Haug, "The Complete Guide to Option Pricing Formulas"'
_IN_CELLS = "Black and Scholes's formula, written out in cells below."
_WING_PRICE = 1.754857377802499e-117
_STRIKES = (60, 80, 100, 120, 160)
# A name, the trade, the spot, rate and yield, the vol, the price and its source.
_PUBLISHED = (
    (
        "A down-and-out call with a rebate",
        dict(product="barrier", type="call", expiry=0.5, strike=100, lower=95, rebate=3),
        (100, 0.08, 0.04), 0.25, 6.7924, f"{_HAUG} (1998), p. 72.",
    ),
    (
        "A double knock-out call",
        dict(product="barrier", type="call", expiry=0.25, strike=100, lower=50, upper=150),
        (100, 0.1, 0.0), 0.35, 7.0373, f"{_HAUG} (2007), p. 156.",
    ),
    (
        "A double no touch",
        dict(product="no touch", expiry=0.25, lower=80, upper=120, notional=10),
        (100, 0.05, 0.02), 0.3, 6.3272, f"{_HAUG} (2007), p. 181.",
    ),
    (
        "A seasoned floating lookback call",
        dict(product="lookback", type="call", expiry=0.5, extreme_so_far=100),
        (120, 0.1, 0.06), 0.3, 25.3533, f"{_HAUG} (1998), pp. 61-64.",
    ),
)  # fmt: skip


def build(sheet: ValidationSheet) -> None:
    _vanillas(sheet)
    _far_wing(sheet)
    _published(sheet)
    _parity(sheet)


def _vanillas(sheet: ValidationSheet) -> None:
    rows = [["spot", 100], ["rate", 0.05], ["yield", 0.02], ["vol", 0.25]]
    inputs = sheet.table("Market and vol", rows, header=False)
    spot, rate, carry, vol = (inputs[i, 1] for i in range(4))
    count = len(_STRIKES)
    trades = [["call", 1, strike] for strike in _STRIKES]
    calls = sheet.table("One-year calls", [["type", "expiry", "strike"], *trades])
    formula = f'=PRICE_ANALYTIC({inputs[:3, :]},{vol},{calls},,"outputs=price,delta,gamma")'
    ours = sheet.array("", formula, ["price", "delta", "gamma"], count, "0.000000", beside=calls)
    strikes, block = calls["strike"], ours
    d1 = f"((LN({spot}/{strikes})+{rate}-{carry})/{vol}+{vol}/2)"
    references = {
        "price": f"={spot}*EXP(-{carry})*NORMSDIST({d1})"
        f"-{strikes}*EXP(-{rate})*NORMSDIST({d1}-{vol})",
        "delta": f"=EXP(-{carry})*NORMSDIST({d1})",
        "gamma": f"=EXP(-{carry}-0.5*{d1}^2)/({spot}*{vol}*SQRT(2*PI()))",
    }
    for name, reference in references.items():
        block = sheet.array("", reference, [f"{name} in cells"], count, "0.000000", beside=block)
        text = f"The {name} of a call is Black's, from strike 60 to 160: worst difference."
        sheet.claim(text, max_gap(ours[name], block[1:, 0]), 0, 1e-9, _IN_CELLS, "0.0E+00")


def _far_wing(sheet: ValidationSheet) -> None:
    header = ["type", "expiry", "strike", "price"]
    quote = sheet.table(
        "A call far in the wing", [header, ["call", 1, 1000, _WING_PRICE]], "General"
    )
    formula = f"=VOL_FROM_PRICE(100,{quote})"
    implied = sheet.result("", formula, ["vol", "status"], 1, beside=quote)
    text = "A price of about 1e-117 gives back its vol of 10% to twelve places."
    source = "Black's formula on a spot of 100, evaluated to 60 digits with mpmath."
    sheet.claim(text, implied[0, "vol"], 0.1, 1e-12, source, "0.000000000000")


def _published(sheet: ValidationSheet) -> None:
    for name, trade, market, vol, value, source in _PUBLISHED:
        rows = [["spot", market[0]], ["rate", market[1]], ["yield", market[2]]]
        inputs = sheet.table(name, rows, header=False)
        ticket = sheet.table("Trade", [*map(list, trade.items())], beside=inputs, header=False)
        formula = f'=PRICE_ANALYTIC({inputs},{vol},{ticket},,"outputs=price")'
        priced = sheet.array(f"At a vol of {vol:.0%}", formula, ["price"], 1, beside=ticket)
        sheet.claim(f"{name} has its published price.", priced[0, "price"], value, 1e-4, source)


def _parity(sheet: ValidationSheet) -> None:
    market = sheet.table("Negative rates", [["spot", 100], ["rate", -0.01]], header=False)
    trades = sheet.table(
        "Trades",
        [
            ["product", "expiry", "lower", "upper"],
            ["one touch", 2, 85, 120],
            ["no touch", 2, 85, 120],
        ],
        beside=market,
    )
    formula = f'=PRICE_ANALYTIC({market},0.12,{trades},,"outputs=price")'
    priced = sheet.array("", formula, ["price"], 2, "0.000000", beside=trades)
    sheet.claim(
        "A double one touch and its double no touch add up to a bond.",
        f"{priced[0, 'price']}+{priced[1, 'price']}",
        f"EXP(-2*{market[1, 1]})",
        1e-10,
        "No arbitrage. One is priced from the first passage, the other from the survivors.",
        "0.0000000000",
    )
