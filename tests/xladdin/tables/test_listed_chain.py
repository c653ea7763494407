import datetime
import io
import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from engines.errors import InputError
from engines.market.american_premium import exercise_premiums
from engines.market.black import black_price
from tests.shared_data import shared_cells, shared_path, shared_records
from xladdin.tables.market import read_market
from xladdin.tables.vols import read_market_and_vols

TODAY = datetime.date(2026, 1, 5)
SPOT, RATE, YIELD, DAYS = 500.0, 0.05, 0.015, (30, 182, 365)
CBOE = "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV"


def smile(strike):
    return 0.25 - 0.1 * np.log(strike / SPOT)


def european(sign, strike, days):
    forward, root = SPOT * math.exp((RATE - YIELD) * days / 365), math.sqrt(days / 365)
    return math.exp(-RATE * days / 365) * float(
        black_price(sign, forward, strike, smile(strike) * root)
    )


def quantlib_option(sign, strike, days, vol, dividend_yield):
    today = ql.Settings.instance().evaluationDate

    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        curve(dividend_yield),
        curve(RATE),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), vol, ql.Actual365Fixed())
        ),
    )
    payoff = ql.PlainVanillaPayoff(sign, strike)
    return ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days)), process


def american(sign, strike, days):
    option, process = quantlib_option(sign, strike, days, smile(strike), YIELD)
    option.setPricingEngine(ql.QdFpAmericanEngine(process))
    return option.NPV()


def series(root, price, sign, strike, days):
    expiry, mid = TODAY + datetime.timedelta(days), price(sign, strike, days)
    symbol = f"{root}{expiry:%y%m%d}{'C' if sign > 0 else 'P'}{round(1000 * strike):08d}"
    return symbol, max(mid - 0.05, 0.0), mid + 0.05


def cboe(root, price, days=DAYS):
    rows = [
        [],
        ["Some name", f"Last: {SPOT}", "Change: 1"],
        ["Date: January 5, 2026 at 4:15 PM EST"],
        CBOE.split(","),
    ]
    for day in days:
        for strike in np.arange(350.0, 651.0, 10.0).tolist():
            call, put = (series(root, price, sign, strike, day) for sign in (1, -1))
            expiry = f"{TODAY + datetime.timedelta(day):%a %b %d %Y}"
            rows.append([expiry, call[0], 0, *call[1:], 0, strike, put[0], 0, *put[1:], 0])
    return rows


def assert_recovered(market, quotes, tolerance):
    times = np.array(DAYS) / 365
    assert np.unique(quotes.expiries) == pytest.approx(times)
    assert market.forward(times) == pytest.approx(
        SPOT * np.exp((RATE - YIELD) * times), rel=tolerance
    )
    assert market.discount(times) == pytest.approx(np.exp(-RATE * times), rel=2 * tolerance)
    assert quotes.vols == pytest.approx(smile(quotes.strikes), abs=tolerance)
    assert ((quotes.bid_vols < quotes.vols) & (quotes.vols < quotes.ask_vols)).all()


def test_a_cboe_chain_needs_no_market():
    market, quotes = read_market_and_vols(None, cboe("SPX", european))
    assert (market.spot, market.date) == (SPOT, 46027)
    assert_recovered(market, quotes, 1e-5)
    assert "zero bid" in quotes.notes[0]


def test_a_frame_keeps_the_puts_whose_columns_pandas_renames():
    text = "\n".join(",".join(map(str, row)) for row in cboe("SPX", european)[3:])
    frame = pd.read_csv(io.StringIO(text))
    assert_recovered(*read_market_and_vols({"spot": SPOT, "date": TODAY}, frame), 1e-5)


def test_stale_expired_and_repeated_rows_change_nothing():
    rows = cboe("SPXW", european)
    clean = read_market_and_vols(0, rows)[1]
    for row in rows[40:44]:  # calls in the money
        row[3:5] = row[3] + 4, row[4] + 4
    twins = cboe("SPX", lambda *terms: european(*terms) + 0.2, days=(182,))[4:20]
    expired = cboe("SPXW", lambda *_: 1.0, days=(0,))
    market, quotes = read_market_and_vols(0, rows + twins + expired)
    assert_recovered(market, quotes, 1e-5)
    assert quotes.strikes.tolist() == clean.strikes.tolist()
    assert all(word in " ".join(quotes.notes) for word in ("expired", "repeated series"))


def yahoo_rows(sign):
    return [
        [symbol, "1/2/2026 3:59 PM", strike, "-", bid or "-", ask, "25.00%"]
        for days in DAYS
        for strike in np.arange(350.0, 651.0, 10.0).tolist()
        for symbol, bid, ask in [series("XSP", european, sign, strike, days)]
    ]


def test_a_yahoo_page_and_a_yfinance_frame():
    header = [
        "Contract Name",
        "Last Trade Date (EST)",
        "Strike",
        "Last Price",
        "Bid",
        "Ask",
        "Implied Volatility",
    ]
    page = [["Calls"], header, *yahoo_rows(1), [], ["Puts"], header, *yahoo_rows(-1)]
    names = [
        "contractSymbol",
        "lastTradeDate",
        "strike",
        "lastPrice",
        "bid",
        "ask",
        "impliedVolatility",
    ]
    for cells in page, pd.DataFrame(yahoo_rows(1) + yahoo_rows(-1), columns=names):
        assert_recovered(*read_market_and_vols({"spot": SPOT, "date": TODAY}, cells), 1e-5)
    assert "today is 2026-01-02" in read_market_and_vols(SPOT, page)[1].notes[0]
    with pytest.raises(InputError, match="do not give the spot"):
        read_market_and_vols(None, page)


def test_puts_alone_take_the_markets_forward():
    header = ["Contract Name", "Last Trade Date", "Strike", "Last Price", "Bid", "Ask", "IV"]
    market = {"spot": SPOT, "date": TODAY, "rate": RATE, "yield": YIELD}
    curves, quotes = read_market_and_vols(market, [header, *yahoo_rows(-1)])
    assert_recovered(curves, quotes, 1e-8)
    assert "the forward comes from the market" in " ".join(quotes.notes)


@pytest.mark.parametrize(("market", "tolerance"), [({"rate": RATE}, 2e-4), (None, 6e-4)])
def test_american_quotes_are_converted(market, tolerance):
    curves, quotes = read_market_and_vols(market, cboe("SPY", american))
    assert_recovered(curves, quotes, tolerance)
    assert "American quotes, converted" in quotes.notes[-1]


def test_the_premium_of_a_call_before_a_cash_dividend():
    option, process = quantlib_option(1, 510.0, 182, 0.25, 0.0)
    dividends = ql.DividendVector([ql.Settings.instance().evaluationDate + 150], [15.0])
    escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(
            process, dividends, 400, 400, 0, ql.FdmSchemeDesc.Douglas(), False, -1.0, escrowed
        )
    )
    market, time = (
        read_market([["spot", "", SPOT], ["rate", "", RATE], ["dividend", "150D", 15]]),
        182 / 365,
    )
    plain = market.discount(time) * black_price(1, market.forward(time), 510, 0.25 * time**0.5)
    premium = exercise_premiums(market, time, np.ones(1), np.array([510.0]), np.array([0.25]))
    assert premium == pytest.approx(option.NPV() - plain, rel=0.03)


def test_the_spx_download_gives_the_published_quotes():
    market, quotes = read_market_and_vols(None, shared_cells("chains/cboe_spx_2025-10-01.csv"))
    expected = [r for r in shared_records("market/spx_2025_bid_ask.csv") if r["expiry"] < 0.55]
    vols = dict(zip(quotes.strikes, quotes.vols, strict=True))
    assert market.forward(198 / 365) == pytest.approx(expected[0]["forward"], abs=0.1)
    assert market.discount(198 / 365) == pytest.approx(expected[0]["discount"], abs=3e-4)
    assert [vols[r["strike"]] for r in expected] == pytest.approx(
        [r["vol"] for r in expected], abs=1e-4
    )


def test_the_spy_download_with_each_line_in_one_cell():
    name = "chains/cboe_spy_2025-09-25.csv"
    market, quotes = read_market_and_vols(
        None, [[line] for line in shared_path(name).read_text().splitlines()]
    )
    times = np.unique(quotes.expiries)
    assert (np.diff(market.forward(times)) > 0).all()  # no dividend falls among them
    assert -np.log(market.discount(times)) / times == pytest.approx(0.043, abs=0.012)
    # Cboe's own vols, of the puts just out of the money. Half a day in its clock is 0.7%.
    theirs = {row[11]: row[18] for row in shared_cells(name)[4:] if row[0] == "Fri Oct 31 2025"}
    near = (quotes.expiries == times[-1]) & (quotes.strikes > 630) & (quotes.strikes < 660)
    assert quotes.vols[near] == pytest.approx([theirs[k] for k in quotes.strikes[near]], rel=0.01)
