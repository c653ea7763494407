"""The options of the simulations."""

from engines.calibration.large_step import WEIGHTS
from engines.montecarlo.draws import DRAWS
from engines.montecarlo.settings import DEFAULT_SEED, PATHS_BY_ACCURACY, McSettings
from engines.montecarlo.spot_steps import SPOT_SCHEMES
from engines.montecarlo.variance_steps import VARIANCE_SCHEMES
from xladdin.tables.option import ACCURACY, SEED, TIME_STEPS, Option
from xladdin.tables.options import Options

LARGE_STEP = "large step"
# The step of the spot under the schemes that name something else.
_SPOT_STEPS = {LARGE_STEP: "log euler", "qe": "second order"}

PATHS = Option(
    "paths",
    "integer",
    "The number of paths. Default: 65,536 for a price (draft 8,192; fine 524,288; up to 16"
    " times more on large steps), 65,536 for a fit of large steps, 131,072 particles.",
    low=32,
    high=10**10,
)
SCHEME = Option(
    "scheme",
    "choice",
    "The step of the spot; large step fits the local vols to `time_steps` steps. Default: second"
    " order.",
    (*SPOT_SCHEMES, LARGE_STEP, "qe"),
)
VARIANCE_SCHEME = Option(
    "variance_scheme",
    "choice",
    "The step of the variance: Andersen's QE (for other drivers than Heston's, a second-order"
    " splitting), or Euler with full truncation. Default: qe.",
    VARIANCE_SCHEMES,
)
DRAW_KIND = Option(
    "draws",
    "choice",
    "Scrambled Sobol points, pseudo-random numbers, or antithetic pairs of those. Default: sobol.",
    tuple(DRAWS),
)
ANTITHETIC = Option("antithetic", "flag", "True is the same as draws=antithetic. Default: false.")
CONTROLS = Option(
    "controls", "flag", "Whether the simulated forwards serve as control variates. Default: true."
)
STEP_WEIGHTS = Option(
    "weights",
    "choice",
    "How a large step weighs its vanillas' squared vol errors: by vega, or by a Gaussian in"
    " log-moneyness. Default: vega.",
    WEIGHTS,
)
FIRST_GUESS = Option(
    "first_guess",
    "number",
    "A flat vol from which the fit of each large step starts. Default: the lattice local vol.",
    low=0.001,
    high=5.0,
)
FIRST_STEP = Option(
    "first_step",
    "choice",
    "The first large step is lognormal, or drawn from the surface's smile. Default: lognormal in"
    " LV_LARGE_STEP, whose grid can hold nothing else; smile in PRICE_MC.",
    ("lognormal", "smile"),
)
LARGE_STEP_OPTIONS = (STEP_WEIGHTS, FIRST_GUESS, FIRST_STEP)
MC_OPTIONS = (
    *(PATHS, SEED, TIME_STEPS, SCHEME, VARIANCE_SCHEME, DRAW_KIND, ANTITHETIC, CONTROLS),
    *LARGE_STEP_OPTIONS,
)


def read_mc_settings(options: Options) -> McSettings:
    scheme = options.get(SCHEME, "second order")
    draws = "antithetic" if options.get(ANTITHETIC) else options.get(DRAW_KIND, "sobol")
    return McSettings(
        options.get(PATHS, PATHS_BY_ACCURACY[options.get(ACCURACY, "desk")]),
        PATHS not in options,
        options.get(TIME_STEPS),
        options.get(SEED, DEFAULT_SEED),
        draws,
        _SPOT_STEPS.get(scheme, scheme),
        options.get(VARIANCE_SCHEME, "qe"),
        options.get(CONTROLS, True),
    )
