"""Heston's prices by Fourier integration, and the calibration that rests on them. It has no first
guess, and must find a known model again from that model's own prices.
"""

import math
from dataclasses import replace

from workbooks.layout.block import if_numbers, max_gap
from workbooks.layout.claims import ValidationSheet
from workbooks.market_data import SX5E_CREDIT, SX5E_QUOTES, SX5E_SPOT

NAME, TITLE, ORDER = "Heston", "Heston's prices and calibration", 15

_KEYS = ("v0", "kappa", "theta", "sigma", "rho")
_REPORTED = (*_KEYS, "rmse_bp", "max_error_bp")
_LEWIS_CALLS = {
    80: 26.774758743998854,
    90: 20.933349000596710,
    100: 16.070154917028834,
    110: 12.132211516709845,
    120: 9.0249134834578356,
}


def build(sheet: ValidationSheet) -> None:
    _prices(sheet)
    _recovery(sheet)
    _real_quotes(sheet)


def _model(*values: float) -> list[list[str | float]]:
    return [[key, value] for key, value in zip(_KEYS, values, strict=True)]


def _prices(sheet: ValidationSheet) -> None:
    model = sheet.table("Lewis's model", _model(0.04, 4, 0.25, 1, -0.5), header=False)
    rows = [["spot", 100], ["rate", 0.01], ["yield", 0.02]]
    market = sheet.table("Market", rows, beside=model, header=False)
    header = ["type", "expiry", "strike", "Lewis"]
    calls = sheet.table("Calls", [header, *(["call", 1, *pair] for pair in _LEWIS_CALLS.items())])
    formula = f'=PRICE_ANALYTIC({market},,{calls},{model},"outputs=price")'
    priced = sheet.array("", formula, ["price"], len(_LEWIS_CALLS), "0.00000000", beside=calls)
    sheet.claim(
        "One-year calls from strike 80 to 120 have Lewis's values: worst difference.",
        max_gap(priced["price"], calls["Lewis"]),
        0,
        1e-10,
        "Alan Lewis's high-precision Heston prices, as quoted in QuantLib's tests.",
        "0.0E+00",
    )
    sheet.claim(
        "With sigma = 0 a 30-year call has Black's price.",
        'PRICE_ANALYTIC(100,,"type=call; strike=100; expiry=30",'
        '"v0=0.04; kappa=1; theta=0.04; sigma=0; rho=-0.7","outputs=price")',
        "100*(2*NORMSDIST(0.1*SQRT(30))-1)",
        1e-9,
        "Black's formula at the money, at a vol of 20%.",
        "0.00000000",
    )


def _recovery(sheet: ValidationSheet) -> None:
    parameters = _model(0.04, 0.8, 0.06, 0.9, -0.7)
    known = sheet.table("A model that breaks Feller's condition", parameters, header=False)
    trades = [
        ["put" if z < 0 else "call", expiry, round(100 * math.exp(0.2 * z * math.sqrt(expiry)))]
        for expiry in (0.25, 1, 3)
        for z in (-1.5, -0.7, 0, 1)
    ]
    options = sheet.table("Its prices, as quotes", [["type", "expiry", "strike"], *trades])
    formula = f'=PRICE_ANALYTIC(100,,{options},{known},"outputs=price")'
    priced = sheet.array("", formula, ["price"], len(trades), beside=options)
    quotes = replace(options, width=options.width + 1)
    fitted = sheet.pairs("Found again", f"=HESTON_CALIBRATE(100,{quotes})", _REPORTED, "", priced)
    found, given = fitted[: len(_KEYS), 1], known[:, 1]
    sheet.claim(
        "HESTON_CALIBRATE recovers all five parameters: worst relative error.",
        if_numbers(f"MAX(ABS({found}/{given}-1))", found),
        0,
        0.01,
        "The parameters from which the quotes were made.",
        "0.0000%",
    )


def _real_quotes(sheet: ValidationSheet) -> None:
    sheet.note(SX5E_CREDIT)
    quotes = sheet.table("Euro Stoxx 50 quotes", SX5E_QUOTES)
    formula = f"=HESTON_CALIBRATE({SX5E_SPOT},{quotes})"
    fitted = sheet.pairs("Heston's fit", formula, _REPORTED, "", quotes)
    sheet.claim(
        "On the 155 Euro Stoxx 50 quotes it finds the best fit: RMS error, in bp of vol.",
        fitted[_REPORTED.index("rmse_bp"), 1],
        62,
        0.5,
        "QuantLib 1.44: HestonModel.calibrate on implied vol errors, from a good first guess.",
        "0.0",
    )
