"""The first-order difference between osculating and mean elements and costates."""

import jax
import numpy as np
from jax import Array

from avgjax.astro.elements import mean_longitude, true_longitude
from avgjax.compile.kernel import Kernel
from avgjax.dynamics.hamiltonian import hamiltonian, rates
from avgjax.dynamics.model import DURATION, LAMBDA_ALPHA, LAMBDA_L, LAMBDA_T, LONGITUDE, TIME, Model

_SAMPLES = 4096
# Wide enough for the samples to resolve the costates' jumps at an eclipse.
_SMOOTHING = {"smoothing": 3e-3, "shadow_smoothing": 3e-3}


@Kernel
def _around(states: Array, model: Model) -> tuple[Array, Array]:
    return jax.lax.map(lambda y: (hamiltonian(y, model), rates(y, model)), states)


def osculating_less_mean(y: np.ndarray, model: Model) -> np.ndarray:
    """What to add to a mean state at its own longitude: the periodic part of its rates' integral.

    `model` is the unaveraged one.
    """
    model, (p, f, g) = model.replace(**_SMOOTHING), y[:3]
    states = np.tile(y, (_SAMPLES, 1))
    states[:, DURATION], states[:, LAMBDA_L] = 1.0, 0.0
    states[:, LONGITUDE] = L = y[LONGITUDE] + np.arange(_SAMPLES) * 2 * np.pi / _SAMPLES
    dt = 2 * np.pi / _SAMPLES * p**1.5 / (1 + f * np.cos(L) + g * np.sin(L)) ** 2

    def mean(values: np.ndarray) -> np.ndarray:
        return np.average(values, axis=0, weights=dt)

    # H stays constant over a revolution, so λL takes up the swing of the rest.
    H = _around(states, model)[0]
    states[:, LAMBDA_L] = lambda_L = (mean(H) - H) * dt * _SAMPLES / (2 * np.pi)
    changes = _around(states, model)[1]
    steps = (changes - mean(changes)) * dt[:, None]
    swing = np.cumsum(steps, axis=0) - steps / 2 - steps[0] / 2
    difference = -mean(swing)
    # The mean λf and λg are those at a fixed mean longitude, not a fixed true one.
    M, h = mean_longitude(f, g, L), 1e-7
    for index, moved in ((10, true_longitude(f + h, g, M)), (11, true_longitude(f, g + h, M))):
        difference[index] -= mean(lambda_L * (moved - L) / h)
    difference[[LONGITUDE, TIME, DURATION, LAMBDA_T, LAMBDA_ALPHA]] = 0
    difference[LAMBDA_L] = lambda_L[0]
    return difference
