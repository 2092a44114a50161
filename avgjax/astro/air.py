"""NRLMSIS's density as a smooth series in the place, the season and the space weather."""

from typing import Any, NamedTuple

import numpy as np

from avgjax.constants import Number
from avgjax.values import array_module, stack

F107_RANGE, AP_RANGE = (60.0, 300.0), (0.0, 300.0)
# The series multiplies a layer of 1 kg/m³ at the surface with this scale height, which is what
# makes it vanish far out.
SCALE_HEIGHT_KM = 2500.0
# The day's flux is counted from its mean, in this share of the mean's excess over a quiet Sun's.
FLUX_SWING, QUIET_F107 = 0.4, 55.0
PARTS = ("mean", "main", "fine")


class Msis(NamedTuple):
    """A version of NRLMSIS, and the swings of the day's flux for which its series is made."""

    version: float
    swings: tuple[float, ...]  # that are sampled
    largest_swing: float


SHIPPED = "nrlmsise-00"
MSIS = {
    SHIPPED: Msis(0, (-1.4, -0.7, -0.3, 0.0, 0.3, 0.7, 1.5, 2.4, 3.4, 4.5), 4.6),
    # Stored solutions fly in this very series, so its narrow range must stay.
    "nrlmsis": Msis(2.1, (0.75**0.5, 0.0, -(0.75**0.5)), 1.5),
}


def _scaled(value: Number, ends: tuple[float, float], offset: float) -> Number:
    """From −1 to 1 over the range, evenly in the logarithm of the value plus `offset`."""
    low, high = np.log(np.add(ends, offset))
    return 2 * (array_module(value).log(value + offset) - low) / (high - low) - 1


def _unscaled(place: np.ndarray, ends: tuple[float, float], offset: float) -> np.ndarray:
    low, high = np.log(np.add(ends, offset))
    return np.exp(low + (place + 1) / 2 * (high - low)) - offset


def activity(f107: Any, mean_f107: Any, ap: Any) -> Any:
    """The series' three variables, each from about −1 to 1 but in great storms.

    They stand for the flux's mean of 81 days, the day's flux against that mean, and ap.
    """
    swing = (f107 - mean_f107) / (FLUX_SWING * (mean_f107 - QUIET_F107))
    return stack([_scaled(mean_f107, F107_RANGE, 0), swing, _scaled(ap, AP_RANGE, 20)])


def indices_of(variables: Any) -> tuple[Any, Any, Any]:
    """The inverse of `activity`."""
    mean_f107, ap = _unscaled(variables[0], F107_RANGE, 0), _unscaled(variables[2], AP_RANGE, 20)
    return mean_f107 + variables[1] * FLUX_SWING * (mean_f107 - QUIET_F107), mean_f107, ap
