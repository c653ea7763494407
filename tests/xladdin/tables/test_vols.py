import datetime
import itertools
import math

import numpy as np
import pandas as pd
import pytest

from engines.errors import InputError
from engines.market.black import black_price
from tests.shared_data import shared_cells
from xladdin.tables.options import read_options
from xladdin.tables.quote_rows import MAX_QUOTES
from xladdin.tables.vols import VOLS_OPTIONS, read_market_and_vols
from xladdin.udfs import VOL_QUOTES

TODAY = datetime.date(2026, 1, 5)
MARKET = {"spot": 2000, "date": TODAY, "rate": 0.03}
TIMES, STRIKES = (0.2, 1.0), (1800.0, 2000.0, 2200.5)
GRID = [[0.25, 0.24], [0.2, 0.21], [0.185, 0.195]]
ROWS = [[t, k, GRID[i][j]] for j, t in enumerate(TIMES) for i, k in enumerate(STRIKES)]
HEADER = ["expiry", "strike", "vol"]
SABR = ["expiry", "alpha", "rho", "nu"]


def read(cells, market=MARKET, options=None):
    return read_market_and_vols(market, cells, read_options(options, VOLS_OPTIONS))[1]


def points(quotes):
    return np.array(sorted(zip(quotes.expiries, quotes.strikes, quotes.vols, strict=True)))


def date(years):
    return TODAY + datetime.timedelta(days=round(365 * years))


def grid(corner, times=TIMES, strikes=STRIKES, scale=1):
    return [
        [corner, *times],
        *([k, *(scale * v for v in row)] for k, row in zip(strikes, GRID, strict=True)),
    ]


def turned(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def european(number):
    return f"{number:,.4f}".translate(str.maketrans(",.", ".,"))


MESSY = {
    "title, gaps and a footnote": [
        ["Quotes"],
        [],
        HEADER,
        *ROWS[:3],
        [],
        HEADER,
        *ROWS[3:],
        ["Source: desk"],
    ],
    "synonyms in any order": [
        ["Implied Vol", "x", "K", "Maturity"],
        *([v, "a", k, t] for t, k, v in ROWS[::-1]),
    ],
    "percent signs": [HEADER, *([t, k, f"{v:.1%}"] for t, k, v in ROWS)],
    "points": [["tenor", "strike", "vol (%)"], *([t, k, 100 * v] for t, k, v in ROWS)],
    "percent cells": [["tenor", "strike", "vol (%)"], *ROWS],
    "decimal commas": [HEADER, *([european(cell) for cell in row] for row in ROWS)],
    "thousands": [HEADER, *([t, f"{k:,g}", v] for t, k, v in ROWS)],
    "dates": [HEADER, *([date(t).strftime("%d %b %Y"), k, v] for t, k, v in ROWS)],
    "days": [["Expiry (days)", "strike", "vol"], *([365 * t, k, v] for t, k, v in ROWS)],
    "a repeated row": [HEADER, *ROWS, ROWS[2]],
    "expired and empty rows": [HEADER, *ROWS, [date(-1), 2000, 0.2], [1, 2500, "-"]],
    "% of spot": [["expiry", "Strike (% of spot)", "vol"], *([t, k / 20, v] for t, k, v in ROWS)],
    "of forward": [
        ["expiry", "strike/forward", "vol"],
        *([t, k / 2000 / math.exp(0.03 * t), v] for t, k, v in ROWS),
    ],
    "a spread": [
        ["expiry", "strike", "bid vol", "ask vol"],
        *([t, k, v - 0.01, v + 0.01] for t, k, v in ROWS),
    ],
    "lines in one column": [
        ["expiry;strike;vol"],
        *([";".join(map(european, row))] for row in ROWS),
    ],
    "on its side": turned([HEADER, *ROWS]),
    "a frame": pd.DataFrame([[pd.Timestamp(date(t)), k, v] for t, k, v in ROWS], columns=HEADER),
    "an indexed frame": pd.DataFrame(ROWS, columns=HEADER).set_index(["expiry", "strike"]),
    "a grid": grid(None),
    "a grid with a margin": [
        ["Vols", None, 2026],
        [],
        *([None, *row, None] for row in grid("Implied Vol")),
    ],
    "a grid of points": grid("strike_pct_of_spot", strikes=[k / 20 for k in STRIKES], scale=100),
    "a grid with percent strikes": grid("vol, % of spot", strikes=[f"{k / 20}%" for k in STRIKES]),
    "a grid of serials": grid("", times=[46027 + 73, 46027 + 365]),
    "a grid on its side": turned(grid(None)),
    "a grid of tenors on its side": turned(grid("vol", times=["73D", "1Y"])),
    "a pivoted frame": pd.DataFrame(GRID, index=STRIKES, columns=TIMES),
    "an array": np.array(grid(np.nan)),
    "weeks": [["T (w)", "strike", "vol"], *([365 * t / 7, k, v] for t, k, v in ROWS)],
    "months as text": [["Tenor (M)", "strike", "vol"], *([str(12 * t), k, v] for t, k, v in ROWS)],
    "index points": [["expiry", "strike (index points)", "vol (log-normal)"], *ROWS],
    "a vol beside its prices": [[*HEADER, "bid", "ask"], *([*row, 50, 51] for row in ROWS)],
    "a hint of the separator": [["sep=;"], *([";".join(map(str, r))] for r in [HEADER, *ROWS])],
    "a title that mentions local vol": [["Quotes for the local vol of X"], *grid(None)],
    "a title with numbers": [["As of", "date", 46027], ["Spot", 2000], *grid(None)],
    "a header of two rows": [[None, "73D", "1Y"], *grid("strike")],
    "two columns of labels": [
        [corner, *row]
        for corner, row in zip(["% of spot", 90, 100, 110.025], grid("K"), strict=True)
    ],
    "a corner that hides other words": grid("Today's exchange vols"),
    "a corner that names the axes": turned(grid("time / spot")),
    "a column of remarks": [[*row, "checked"] for row in grid(None)],
}


@pytest.mark.parametrize("cells", MESSY.values(), ids=MESSY)
def test_a_messy_table_gives_the_clean_one(cells):
    assert points(read(cells)) == pytest.approx(np.array(ROWS), rel=1e-13)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (None, "empty or 0"),
        (-0.2, "from 1e-20 to 2000%"),
        (4, "may be 4% or 400%"),
        ([HEADER], "no rows"),
        ([["expiry", "strik", "vol"], *ROWS], 'lacks strike.*"strik"'),
        ([[*HEADER, "foward"], *ROWS], "Did you mean forward"),
        (ROWS, "vols"),
        ([HEADER, *ROWS, [1, 2400, 19.5]], "row 8: the vol 19.5 looks like points"),
        ([HEADER, *ROWS, [1, 2400, -0.2]], "row 8: vol is -0.2"),
        ([HEADER, *ROWS, [1, 2400, "#N/A"]], "row 8: vol holds the error #N/A"),
        ([HEADER, *ROWS, [None, 2400, 0.2]], "row 8: expiry is empty"),
        ([HEADER, *([t, k / 20, v] for t, k, v in ROWS)], "% of spot, say so in the header"),
        ([[*HEADER, "forward"], [1, 2000, 0.2, 2010], [1, 2100, 0.2, 2020]], "row 3: forward"),
        ([[*HEADER, "forward"], [1, 2000, 0.2, 1.3]], "too far from today's 2000"),
        ([["expiry", "strike", "bid_vol", "ask_vol"], [1, 2000, 0.3, 0.2]], "above ask_vol"),
        ([["expiry", "strike", "price"], [1, 2000, 100]], "column `type`"),
        (grid("leverage"), "not a surface of vols"),
        (grid("density"), "not a surface of vols"),
        (grid("price"), "call price or put price"),
        (grid("call price"), "below its intrinsic value"),
        (grid(None, times=[0.2, "soon"]), 'expiry is "soon"'),
        ([*grid(None), [2400, 0.2, "high"]], "row 5: the cell at strike 2400 and expiry 1"),
        ([*grid(None), [None, 0.2, 0.2]], "row 5: strike is empty"),
        (grid(None, times=[None, 1]), "row 1: expiry is empty"),
        (grid("vol", times=["ca. 0.2", 1]), 'row 1: expiry is "ca. 0.2"'),
        (grid(None, times=[0.2, None]), "row 1: expiry is empty"),
        (grid(None, strikes=[None, 2000, 2200]), "row 2: strike is empty"),
        ([grid(None)[0], ["fwd", 2010, 2060], *grid(None)[1:]], 'row 2: strike is "fwd"'),
        (grid(None, times=[30, 90]), "90 may be days or years"),
        (grid("strike (%)"), "% of spot or % of forward"),
        (grid("normal vol"), "not a surface of vols"),
        (grid("conditional vol"), "not a surface of vols"),
        ([["Call prices"], *grid("strike")], "below its intrinsic value"),
        ([HEADER, [30, 2000, 0.2], [60, 2000, 0.2]], "60 may be days or years"),
        ([HEADER, ["46,100", 2000, 0.2]], "may be 46100 or 46.1"),
        ([HEADER, *ROWS, [1, 2.4, 0.2], [1, 2.5, 0.2]], "row 9: strike 2.5 is"),
        ([["expiry", "strike (%)", "vol"], *ROWS], "% of spot or % of forward"),
        ([["expiry", "strike", "vol (bp)"], *ROWS], "lacks vol"),
        ([["expiry (business days)", "strike", "vol"], *ROWS], "lacks expiry"),
        ([[*HEADER, "fwd pts"], [1, 2000, 0.2, 1900]], "not points"),
        ([["expiry", "strike", "bid", "ask"], [1, 2000, 0.2, 0.3]], "bid_vol and ask_vol"),
        ([[*SABR, "beta"], [1, 2, 0, 1, 0.7], [2, 2, 0, 1]], "row 3: beta is empty"),
        ([["expiry", "atm", "rr25", "bf25"], [1, 10, -0.005, 0.003]], "too small"),
        ([["expiry", "alpha", "rho", "nu"], [1, 0.2, -20, 1]], "row 2: rho"),
        ([["expiry", "alpha", "rho", "nu"], [1, 0.2, 0, 1], [1, 0.3, 0, 1]], "row 3: expiry"),
        ([["expiry", "atm", "rr25", "bf25"], [1, 0.1, 0.01, 0.003]], "pair=USDJPY"),
        ([["expiry", "atm", "rr25", "bf25"], [1, "10%", 1.2, 0.3]], "one unit"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(cells, message):
    with pytest.raises(InputError, match=message):
        read(cells)


@pytest.mark.parametrize("name", [name for name in MESSY if type(MESSY[name]) is list])
def test_a_damaged_cell_loses_quotes_or_is_refused_but_invents_none(name):
    cells = MESSY[name]
    for i, row in enumerate(cells):
        for j, damage in itertools.product(range(len(row)), (None, "x", "n/a", "#REF!", True)):
            try:
                found = read([*cells[:i], [*row[:j], damage, *row[j + 1 :]], *cells[i + 1 :]])
            except InputError:
                continue
            for point in points(found):
                assert np.isclose(point, ROWS).all(axis=1).any(), (i, j, damage)


def test_flat_vols():
    assert [read(cell) for cell in (0.2, "20%", 20, [["0,2"]], "400%")] == [0.2, 0.2, 0.2, 0.2, 4]
    assert read([["Vol"], [0.2]]) == read([["vol", "20%"]]) == 0.2
    assert read(4, options="vol_unit=points") == 0.04
    assert read(4, options="vol_unit=decimal") == 4


def test_an_fx_vol_of_a_few_points_is_no_decimal():
    table = read([["expiry", "atm", "rr25", "bf25"], [1, 2.5, 0.3, 0.1]], 7.1, "pair=USDCNH")
    assert [table.atm[0], table.butterflies[0, 0]] == [0.025, 0.001]


def test_a_frame_keeps_its_strikes_under_an_overnight_expiry():
    quotes = read(pd.DataFrame(GRID, index=STRIKES, columns=["ON", "1Y"]))
    assert (set(quotes.expiries), set(quotes.strikes)) == ({1 / 365, 1}, set(STRIKES))


def test_an_fx_grid_is_turned_by_its_sizes_or_by_its_corner():
    upright = grid(None, times=[0.08, 0.5], strikes=[1.2, 1.3, 1.4])
    assert points(read(turned(upright), 1.3)) == pytest.approx(points(read(upright, 1.3)))
    close = grid("strike \\ expiry", times=[1, 1.5], strikes=[1.2, 1.3, 1.4])
    other = turned(grid("expiry \\ strike", times=[1, 1.5], strikes=[1.2, 1.3, 1.4]))
    assert set(read(close, 1.3).expiries) == set(read(other, 1.3).expiries) == {1, 1.5}


def test_wide_strikes_on_a_spot_of_one_do_not_pass_for_expiries():
    strikes = [0.1, 1.0, 10.0]
    assert set(read(grid("implied vol", [1, 1.1], strikes), 1).strikes) == set(strikes)
    rows = [[strike, 0.9, 0.9, 0.9] for strike in strikes]
    assert set(read([["K \\ T", 0.9, 1, 1.1], *rows], 1).strikes) == set(strikes)
    with pytest.raises(InputError, match="across or down"):
        read([["implied vol", 0.9, 1, 1.1], *rows], 1)


def test_a_sabr_table_is_sorted_and_beta_defaults_to_one():
    table = read(
        [["Tenor", "Alpha", "Rho", "Vol of vol"], ["1Y", "12%", -0.2, 0.7], ["1M", 0.08, 0, 2]]
    )
    assert np.array([table.expiries, table.alpha, table.beta]).tolist() == [
        [1 / 12, 1],
        [0.08, 0.12],
        [1, 1],
    ]


def test_a_local_vol_grid():
    table = read([grid("local vol", times=[0, 1])[i] for i in (0, 3, 1, 2)])
    assert (table.expiries.tolist(), table.strikes.tolist()) == ([0, 1], [*STRIKES])
    assert table.vols.tolist() == GRID


def test_quoted_curves_replace_the_markets():
    rows = [[*HEADER, "forward", "discount"], [1, 2000, 0.2, 2040, 1], [2, 2000, 0.2, 2050, 1]]
    market, _ = read_market_and_vols(MARKET, rows)
    assert market.forward([0, 1, 2]) == pytest.approx([2000, 2040, 2050])
    assert market.discount(2) == 1


def prices(sign, strikes, expiry, vol=0.2):
    forward = 100 * math.exp(0.03 * expiry)
    return math.exp(-0.03 * expiry) * black_price(sign, forward, strikes, vol * math.sqrt(expiry))


def test_a_price_grid_in_cents_keeps_its_rounding():
    strikes = np.arange(60.0, 141.0)
    calls = np.column_stack(
        [strikes, prices(1, strikes, 0.1).round(2), prices(1, strikes, 1).round(2)]
    )
    quotes = read([["call price", 0.1, 1], *calls], {"spot": 100, "rate": 0.03})
    known, far = ~np.isnan(quotes.vols), (quotes.expiries == 0.1) & (quotes.strikes < 78)
    assert quotes.roundings[known] == pytest.approx(0.005 * np.exp(0.03 * quotes.expiries[known]))
    assert far.sum() == 18
    assert not known[far].any()
    assert quotes.vols[np.abs(quotes.strikes - 100) < 5] == pytest.approx(0.2, abs=6e-4)


def test_exact_prices_prefer_the_side_that_is_out_of_the_money():
    strikes = np.array([40.0, 100.0, 250.0])
    rows = [
        [0.25, k, p, name]
        for name, sign in (("C", 1), ("Put", -1))
        for k, p in zip(strikes, prices(sign, strikes, 0.25), strict=True)
    ]
    wide = {
        "expiry": [0.25] * 3,
        "strike": strikes,
        "call": prices(1, strikes, 0.25),
        "put": prices(-1, strikes, 0.25),
    }
    for cells in [["expiry", "strike", "price", "type"], *rows], wide:
        quotes = read(cells, {"spot": 100, "rate": 0.03})
        assert quotes.vols == pytest.approx([0.2] * 3, rel=1e-12)
        assert not quotes.roundings.any()
        assert "in the money" in quotes.notes[0]


def test_vol_quotes_says_what_was_dropped_and_reads_back():
    cells = [
        [*HEADER, "weight", "bid_vol", "ask_vol"],
        *([*row, 2] for row in ROWS),
        [-1, 2000, 0.2],
        [2, 2000, None, 1, 0.19, 0.21],
    ]
    table = VOL_QUOTES(MARKET, cells)
    assert table[0] == [*HEADER, "forward", "discount", "bid_vol", "ask_vol", "weight", "note"]
    assert table[1][3:5] == pytest.approx([2000 * math.exp(0.006), math.exp(-0.006)])
    assert "(row 8): expired" in table[1][-1]
    for again, row in zip(VOL_QUOTES(2000, table), table, strict=True):
        assert again == pytest.approx(row[:-1])


def test_whole_columns_are_read():
    assert read([[*HEADER, *"abc"], *ROWS] + [[None] * 6] * 1_000_000).vols.size == len(ROWS)


def test_the_limit_on_quotes():
    assert read([HEADER, *([1.0, 1000 + 0.04 * i, 0.2] for i in range(50_000))]).vols.size == 50_000
    with pytest.raises(InputError, match="limit"):
        read([HEADER] + [[1.0, 2000.0, 0.2]] * (MAX_QUOTES + 1))


@pytest.mark.parametrize(
    ("name", "spot"),
    {
        "dax_2002": 4468.17,
        "jaeckel_1": 1,
        "spx_1995": 590,
        "spx_2018": 2629.8,
        "spxw_2017": 2385.1,
        "spx_2025_bid_ask": 6711.2,
        "sx5e_2010": 2772.7,
        "tsla_2018": 356.73,
    }.items(),
)
def test_real_quotes_come_back_as_they_are(name, spot):
    cells = shared_cells(f"market/{name}.csv")
    table = VOL_QUOTES(spot, cells, "outputs=expiry, strike, vol, forward, discount")
    assert np.array(table) == pytest.approx(np.array(cells[1:])[:, :5], rel=1e-12)


def test_the_printed_grid_is_the_list():
    printed, listed = (
        read(shared_cells(f"market/sx5e_2010{end}.csv"), 2772.7) for end in ("_grid", "")
    )
    assert points(printed) == pytest.approx(points(listed), rel=1e-7)
