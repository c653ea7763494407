"""The forward equation of the leverage calibration, and its adjoint."""

import numpy as np
import pytest

from engines.calibration.fokker_planck import empty_record, march, march_back, scratch_for
from engines.calibration.leverage import Calibration
from engines.calibration.leverage_stage import local_diffusions, point_mass, stage_meshes, transfer
from engines.errors import InputError
from engines.models.variance import VarianceProcess
from engines.numerics.local_table import constant_table

FLAT = constant_table(0.09)
EXTREME = VarianceProcess.constant(0.06, 1.0, 0.06, 0.2**0.5, -0.75)
# Its variance clings to zero within days, so steps take many sweeps and the leverage is clipped.
CLINGING = VarianceProcess.constant(0.004, 0.1, 0.004, 1.5, -0.3)
# Its correlation leaves many probabilities negative.
SQUEEZED = VarianceProcess.constant(0.04, 1.0, 0.04, 2.5, -0.97, driver="exp ou")
NO_HISTORY = np.empty((0, 0, 0))


def spot_masses(run):
    return run.end[:, 1:-1].sum(axis=0)


@pytest.mark.parametrize("process", [EXTREME, CLINGING, SQUEEZED])
def test_probability_and_the_forward_are_kept(process):
    for stage in Calibration(FLAT, process, "desk", None).stages(0.25):
        masses = spot_masses(stage.fine)
        assert masses.sum() == pytest.approx(1, abs=1e-9)
        assert masses @ stage.fine.mesh.nodes == pytest.approx(1, abs=2e-5)


def test_the_spot_has_blacks_law_and_the_variance_has_hestons():
    v0, kappa, theta, sigma = 0.02, 1.5, 0.06, 0.5
    process = VarianceProcess.constant(v0, kappa, theta, sigma, -0.6)
    run = Calibration(FLAT, process, "desk", None).stages(1.0)[-1].fine
    masses, logs = spot_masses(run), run.mesh.logs
    assert [masses @ logs, masses @ logs**2] == pytest.approx([-0.045, 0.09 + 0.045**2], rel=3e-3)
    masses, variances, decay = run.end.sum(axis=1), run.mesh.grid.variances[-1], np.exp(-kappa)
    mean = theta + (v0 - theta) * decay
    spread = sigma**2 / kappa * (1 - decay) * (v0 * decay + 0.5 * theta * (1 - decay))
    moments = [masses @ variances, masses @ (variances - mean) ** 2]
    assert moments == pytest.approx([mean, spread], rel=3e-3)


def test_a_transfer_keeps_the_moments_of_the_variance():
    first, second = Calibration(FLAT, EXTREME, "desk", None).stages(1 / 16)
    left, right = transfer(first.fine.mesh, second.fine.mesh)
    before, after = first.fine.end.sum(axis=1), (left @ first.fine.end @ right).sum(axis=1)
    for power in range(4):
        moment = before @ first.fine.mesh.grid.nodes**power
        assert after @ second.fine.mesh.grid.nodes**power == pytest.approx(moment, rel=1e-10)


@pytest.mark.parametrize("process", [EXTREME, CLINGING, SQUEEZED])
def test_the_adjoint_of_a_march_matches_bumps(process):
    mesh, rng = stage_meshes(0, FLAT, process, "desk", None)[0], np.random.default_rng(0)
    local = local_diffusions(mesh, FLAT)

    def forward(diffusions, history=NO_HISTORY):
        record, density = empty_record(mesh, diffusions), point_mass(mesh)
        march(mesh, scratch_for(mesh), density, record, history)
        return record, density

    record, density = forward(local)
    history = np.zeros((record.sweeps.sum() + 1, *density.shape))
    forward(local, history)
    weights, by_ratio = rng.normal(size=density.shape), rng.normal(size=record.ratios.shape)
    weights[:, [0, -1]] = 0.0
    gradient = np.zeros_like(local)
    march_back(mesh, scratch_for(mesh), record, history, weights.copy(), by_ratio, gradient)

    def objective(shift):
        record, density = forward(local * np.exp(shift))
        return np.sum(weights * density) + np.sum(by_ratio * np.log(record.ratios))

    bump = 1e-7 * rng.normal(size=local.shape)
    change = 0.5 * (objective(bump) - objective(-bump))
    assert np.sum(gradient * bump) == pytest.approx(change, rel=1e-4)


def test_a_ladder_of_stages_ends():
    with pytest.raises(InputError, match="the limit is 128"):
        Calibration(FLAT, EXTREME, "desk", None).table(200.0)
