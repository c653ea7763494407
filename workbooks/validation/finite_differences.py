"""PRICE_FD with default settings, against the closed forms of PRICE_ANALYTIC, which share no code
with it, and against published prices. Change the market, the vol or any trade: the claims should
still hold.
"""

from workbooks.layout.block import max_gap
from workbooks.layout.claims import ValidationSheet

NAME, TITLE, ORDER = "PDE", "Finite differences price the book to the fourth decimal", 40

_HEADER = ["product", "type", "strike", "expiry", "lower", "upper", "knock", "rebate"]
_OPTIONS: list[list[object]] = [
    ["vanilla", "call", 110, "3Y"],
    ["vanilla", "put", 95, "3W"],
    ["barrier", "call", 100, "1Y", 90, None, "out", 3],
    ["barrier", "call", 100, "6M", None, 120, "out"],
    ["barrier", "put", 100, "2Y", 75, None, "in"],
    ["barrier", "put", 105, "6M", 80, 115, "out"],
    ["lookback", "call", None, "1Y"],
]
_BINARIES: list[list[object]] = [
    ["digital", "call", 103, "1Y"],
    ["one touch", None, None, "1Y", None, 115],
    ["no touch", None, None, "3M", 88, 110],
]
_MARKET = [["spot", 100], ["rate", 0.05], ["yield", 0.02]]
_PRICE = '"outputs=price"'


def build(sheet: ValidationSheet) -> None:
    market = sheet.table("Market", _MARKET, header=False)
    vol = sheet.table("Vol", [["vol", 0.25]], beside=market, header=False)[0, 1]
    for name, rows, tolerance in ("Options", _OPTIONS, 5e-4), ("Binaries", _BINARIES, 5e-5):
        trades = sheet.table(name, [_HEADER, *rows])
        inputs, count = f"({market},{vol},{trades},,{_PRICE})", len(rows)
        grid = sheet.array("", f"=PRICE_FD{inputs}", ["PDE"], count, "0.000000", beside=trades)
        exact = sheet.array("", f"=PRICE_ANALYTIC{inputs}", ["exact"], count, "0.000000", grid)
        text = f"{name} match their closed forms: the largest difference."
        source = "Black and Scholes, and the method of images, by PRICE_ANALYTIC."
        sheet.claim(text, max_gap(grid["PDE"], exact["exact"]), 0, tolerance, source, "0.000000")

    def published(
        title: str, today: list[list[object]], inputs: str, exact: float, error: float, source: str
    ) -> None:
        block = sheet.table(title, today, header=False)
        formula = f"PRICE_FD({block},{inputs},{_PRICE})"
        priced = sheet.array("PRICE_FD", f"={formula}", ["price"], 1, "0.00000", beside=block)
        text = f"{title} matches its published price."
        sheet.claim(text, priced[0, "price"], exact, error, source, "0.00000")

    published(
        "An American put",
        [["spot", 100], ["rate", 0.075], ["yield", 0.05]],
        '0.25,"type=put; strike=100; expiry=1Y; exercise=american",',
        8.584936,
        5e-4,
        "Andersen, Lake and Offengenden, as quoted in QuantLib's tests.",
    )
    published(
        "A call with a cash dividend",
        [["spot", None, 100], ["rate", None, 0.06], ["dividend", 0.5, 7]],
        '0.3,"type=call; strike=100; expiry=1Y","model=black"',
        11.106242,
        5e-4,
        "The integral of Haug, Haug and Lewis.",
    )
    published(
        "An American put under Heston",
        [["spot", 10], ["rate", 0.1]],
        ',"type=put; strike=10; expiry=3M; exercise=american",'
        '"model=heston; v0=0.0625; kappa=5; theta=0.16; sigma=0.9; rho=0.1"',
        0.520038,
        3e-4,
        "Ikonen and Toivanen.",
    )
