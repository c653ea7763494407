"""What a leverage calibration had to bound, and how far it can be trusted."""

import numpy as np

from engines.calibration.fokker_planck import Record
from engines.numerics.arrays import SAME_TIME, FloatArray

# Both are means over time, and start where vanillas begin to miss by a basis point or two.
_NOTED_PROBABILITY = 1e-4
_NOTED_CORRECTION = 0.015


def measure_health(times: FloatArray, record: Record, correction: FloatArray) -> FloatArray:
    """A column for each step: its start, its length, and at its end the probability of the spots
    where the leverage is bounded and the mean size of the extrapolation."""
    masses = np.abs(record.masses[1:])
    means = [(masses * np.abs(rows[1:])).sum(axis=1) for rows in (record.bounded, correction)]
    return np.array([times[:-1], np.diff(times), *means])


def health_notes(health: FloatArray, horizon: float) -> tuple[str, ...]:
    starts, lengths, bounded, corrections = health[:, health[0] < max(horizon - SAME_TIME, 1e-12)]
    notes = []
    if lengths @ bounded > _NOTED_PROBABILITY * lengths.sum():
        notes.append(
            f"the leverage is clipped from {starts[np.argmax(bounded > _NOTED_PROBABILITY)]:.2g}"
            f" years on, at spots with a probability of up to {100 * bounded.max():.2g}%, so"
            " vanillas may not reprice: lower sigma or the mixing"
        )
    elif (size := lengths @ corrections / lengths.sum()) > _NOTED_CORRECTION:
        notes.append(
            f"the leverage's two grids differ by {150 * size:.2g}%; check with accuracy=fine"
        )
    return tuple(notes)
