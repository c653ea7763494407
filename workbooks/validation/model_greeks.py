"""Three models on one surface, Heston's own, give a vanilla one price but not one hedge. When the
spot moves, Heston's smile floats with it, while the local vol stays where it is and moves the smile
the other way. Where the smile slopes down, local vol so has the lowest delta, Heston the highest,
and SLV lies between. The Greeks hold the local vol or leverage, and the variance, fixed.
"""

import math
from dataclasses import replace

from workbooks.layout.block import Block, if_numbers, max_gap
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series
from workbooks.market_data import Rows

NAME, TITLE, ORDER = "Greeks", "Delta and gamma under local vol, Heston and SLV", 52

_HESTON: Rows = [["v0", 0.04], ["kappa", 1.5], ["theta", 0.04], ["sigma", 0.4], ["rho", -0.6]]
_MODELS = {"local vol": "model=local vol", "SLV": "mixing=0.5", "Heston": "model=heston"}
_STRIKES = range(80, 125, 5)
_SLOPING = 7  # strikes, before the smile flattens
_FIGURES = {"price": "0.0000", "delta": "0.0000", "gamma": "0.00000"}


def build(sheet: ValidationSheet) -> None:
    model = sheet.table("Heston's model, on a spot of 100", _HESTON, header=False)
    rows: Rows = [["type", "expiry", "strike"], *(["call", "6M", strike] for strike in _STRIKES)]
    calls = sheet.table("Calls", rows, beside=model)
    formula = f'=PRICE_ANALYTIC(100,,{calls},{model},"outputs=price, delta, gamma")'
    exact = sheet.array("Fourier", formula, list(_FIGURES), len(_STRIKES), _FIGURES, calls)
    quotes = _quotes(sheet, model)

    results: dict[str, Block] = {}
    beside = None
    for name, option in _MODELS.items():
        formula = f'=PRICE_FD(100,{quotes},{calls},{model},"{option}; outputs=price, delta, gamma")'
        title = "SLV, at a mixing of 0.5" if name == "SLV" else name.capitalize()
        beside = sheet.array(title, formula, list(_FIGURES), len(_STRIKES), _FIGURES, beside)
        results[name] = beside
    beside = None
    for greek, number_format in ("delta", "0.0"), ("gamma", "0.000"):
        series = [Series(name, calls["strike"], block[greek]) for name, block in results.items()]
        axes = Axis("strike", "0", _STRIKES[0], _STRIKES[-1]), Axis(greek, number_format)
        beside = sheet.chart(greek.capitalize(), series, *axes, beside, (18, 5))
    _claims(sheet, exact, results)


def _quotes(sheet: ValidationSheet, model: Block) -> Block:
    trades = [
        ["put" if z < 0 else "call", weeks / 52, round(100 * math.exp(0.028 * z * weeks**0.5), 1)]
        for weeks in (4, 13, 26)
        for z in (-2.5, -1.7, -1, -0.5, 0, 0.5, 1, 1.6)
    ]
    vanillas = sheet.table("Heston's prices, as quotes", [["type", "expiry", "strike"], *trades])
    formula = f'=PRICE_ANALYTIC(100,,{vanillas},{model},"outputs=price")'
    sheet.array("", formula, ["price"], len(trades), beside=vanillas)
    return replace(vanillas, width=vanillas.width + 1)


def _claims(sheet: ValidationSheet, exact: Block, results: dict[str, Block]) -> None:
    fourier = "Heston's Fourier integral"
    for name in "local vol", "SLV":
        text = f"Under {name} the calls have Heston's prices: worst difference."
        source = f"{fourier}. The surface is fitted to 24 of its prices, within 1 bp of vol."
        sheet.claim(text, max_gap(results[name]["price"], exact["price"]), 0, 0.01, source)
    for greek in "delta", "gamma":
        text = f"Under Heston the PDE's {greek} is the exact one: worst difference."
        gap = max_gap(results["Heston"][greek], exact[greek])
        sheet.claim(text, gap, 0, 1e-4, f"{fourier}, differentiated.", "0.000000")
    local, mixed, heston = (results[name][:_SLOPING, "delta"] for name in _MODELS)
    sheet.claim(
        "From strike 80 to 110, SLV's delta lies between the other two: the strikes where it does.",
        if_numbers(f"SUMPRODUCT(({local}<{mixed})*({mixed}<{heston}))", local, mixed, heston),
        _SLOPING,
        0,
        "The smile dynamics described above.",
        "0",
    )
