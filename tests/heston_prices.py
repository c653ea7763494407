"""Undiscounted Heston prices on a forward, straight from the Fourier integral."""

import numpy as np

from engines.models.heston_fourier import Strips, checked_terms, otm_values


def heston_prices(variance, sign, forward, strikes, expiry):
    """Calls (`sign` +1) and puts (-1). The arguments broadcast."""
    moneyness, _ = np.broadcast_arrays(np.divide(strikes, forward), expiry)
    result = otm_values(checked_terms(variance), Strips.of(np.log(moneyness), expiry))
    time_values = (np.exp(result.log_scales) * result.values[:, 0]).reshape(moneyness.shape)
    assert np.isfinite(time_values).all()
    return np.multiply(forward, time_values + np.maximum(np.multiply(sign, 1 - moneyness), 0.0))
