import ast
from pathlib import Path

import numpy as np
import pytest

from engines.calibration.particle import particle_leverage
from engines.errors import InputError
from engines.market.black import implied_std_dev
from engines.market.market import Market
from engines.models.dynamics import SlvModel
from engines.models.variance import VarianceProcess
from engines.pde.pricer import price_contracts
from engines.products.catalogue import vanilla
from engines.surfaces.flat import FlatSurface

FLAT = FlatSurface(Market(100.0), 0.3)
EXTREME = VarianceProcess.constant(0.06, 1.0, 0.06, 0.2**0.5, -0.75)


def repricing_errors(process, expiries, **options):
    """In bp of vol, for ±2 standard deviations, by the backward PDE on the particles' leverage."""
    leverage = particle_leverage(FLAT, process, max(expiries), **options)
    model, errors = SlvModel(FLAT, process, lambda _: leverage), []
    for expiry in expiries:
        strikes = 100 * np.exp(0.3 * expiry**0.5 * np.linspace(-2, 2, 9))
        calls = [vanilla(expiry=expiry, type="call", strike=strike) for strike in strikes]
        prices = [row.price for row in price_contracts(model, FLAT.market, calls)]
        errors.append(1e4 * (implied_std_dev(1, 100, strikes, prices) / expiry**0.5 - 0.3))
    return np.abs(errors)


def test_the_extreme_case_reprices_within_five_basis_points_on_average():
    assert repricing_errors(EXTREME, (0.25, 1.0, 2.0)).mean(axis=1).max() < 5


@pytest.mark.parametrize("driver", ["lognormal", "exp ou", "hyp hyp"])
def test_the_other_drivers_reprice(driver):
    process = VarianceProcess.constant(0.04, 1.0, 0.06, 0.8, -0.5, driver=driver)
    assert repricing_errors(process, (0.5,), paths=2**15).mean() < 5


def test_without_vol_of_vol_the_leverage_is_a_ratio_of_vols():
    process = VarianceProcess.constant(0.02, 2.0, 0.08, 0.5, -0.5, mixing=0.0)
    table, notes = particle_leverage(FLAT, process, 1.0, paths=2000)
    variance = 0.08 - 0.06 * np.exp(-2 * 0.7)
    np.testing.assert_allclose(table.at(np.linspace(-1, 1, 5), 0.7), 0.09 / variance, rtol=1e-3)
    assert notes == ()


def test_too_few_particles_are_refused():
    with pytest.raises(InputError, match="paths is 50"):
        particle_leverage(FLAT, EXTREME, 1.0, paths=50)


def test_it_shares_no_code_with_the_pde():
    root, seen, waiting = Path(__file__).parents[3], set(), ["engines.calibration.particle"]
    while waiting:
        seen.add(module := waiting.pop())
        tree = ast.parse(root.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8"))
        names = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
        waiting += [name for name in names - seen if name.startswith("engines.")]
    shared = {name for name in seen if name.startswith(("engines.pde", "engines.calibration"))}
    assert shared == {"engines.calibration.particle"}
    assert not seen & {"engines.numerics.tridiagonal", "engines.numerics.cell_means"}
