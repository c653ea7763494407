"""Any trade, however extreme, gets a bounded price or a clear error; in plus out is the vanilla."""

import math

import numpy as np
import pytest

from workbooks.market_data import USDJPY_SABR
from xladdin.udfs import PRICE_FD


def extreme_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    expiry = pick(1e-5, 1 / 365, 0.1, 1.0, 1.0, 7.0, 30.0)
    rate = pick(-0.03, 0.0, 0.05, 0.4 / max(expiry, 1))
    market = [["spot", None, 100], ["rate", None, rate], ["yield", None, pick(-0.02, 0.0, 0.05)]]
    for _ in range(pick(0, 0, 1, 3)):
        kind, size = pick(("dividend", 1), ("dividend", 12), ("proportional dividend", 0.1))
        market.append([kind, expiry * pick(1.0, 0.5, rng.random(), 1e-4), size])
    vols = pick(1e-7, 1e-3, 0.02, 0.2, 0.2, 1.5, USDJPY_SABR)
    heston = f"v0=0.04; kappa={pick(0, 1, 20)}; theta=0.09; sigma={pick(0, 0.3, 2)}"
    model = pick("model=black", "model=black", None, None, f"model=heston; {heston}; rho=-0.9")
    lower = pick(1e-3, 50, 90, 99.999, 100 - 1e-10)
    upper = pick(100.001, 103, 150, 1e5)
    trade = f"type={pick('call', 'put')}; strike={pick(1e-3, 60, 100, 100, 110, 1e4)}"
    barrier = pick(
        f"lower={lower}",
        f"upper={upper}",
        f"lower={lower}; upper={upper}",
        f"upper={expiry / 2}:{upper} {expiry}:{pick(95, 120)}",
    )
    barrier += pick("", "", "; dates=5", f"; start={expiry / 2}", f"; end={expiry / 3}")
    options = pick(None, None, None, None, "space_steps=5; time_steps=1", "accuracy=draft")
    return market, vols, f"{trade}; expiry={expiry}", barrier, model, options


def outcome(*inputs):
    row = PRICE_FD(*inputs)[-1]
    assert "internal error" not in row[-1], (row, inputs)
    if isinstance(row[0], str):
        assert row[0] in ("#VALUE!", "#NUM!")
        return None
    assert all(map(math.isfinite, row[:4]))
    return row[0] if row[-1] == "ok" else None


@pytest.mark.parametrize("seed", range(120))
def test_extreme_trades(seed):
    market, vols, trade, barrier, model, options = extreme_case(seed)
    vanilla, american, out, knock_in, _ = (
        outcome(market, vols, text, model, options)
        for text in (
            trade,
            f"{trade}; exercise=american",
            f"product=barrier; {trade}; {barrier}",
            f"product=barrier; {trade}; {barrier}; knock=in",
            f"product=barrier; {trade}; {barrier}; rebate=1; exercise=american",
        )
    )
    if options or vanilla is None:
        return
    slack = 5e-3 + 2e-5 * vanilla
    assert american is None or american >= vanilla - slack
    if None not in (out, knock_in):
        assert out + knock_in == pytest.approx(vanilla, abs=slack)
