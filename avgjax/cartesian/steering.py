"""A solution's control, as a law of time and position."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from avgjax.dynamics.model import LONGITUDE, State
from avgjax.dynamics.primer import scaled_primer
from avgjax.astro import elements
from avgjax.constants import DAY_S
from avgjax.solver.solution import Solution

_AVERAGED_SAMPLES = 4096
_SAMPLES_A_REVOLUTION = 256


def _sample_days(solution: Solution) -> np.ndarray:
    days = np.linspace(0, solution.days, _AVERAGED_SAMPLES)
    if not solution.unaveraged:
        return days
    # Even in longitude, so that perigee is resolved. Mean longitude is what is smooth in time.
    _, f, g, _, _, L = solution.states(days).T[:6]
    count = int(_SAMPLES_A_REVOLUTION * (solution.revolutions + 1))
    even = np.linspace(L[0], L[-1], count)
    mean = elements.mean_longitude(np.interp(even, L, f), np.interp(even, L, g), even)
    by_longitude = np.interp(mean, elements.mean_longitude(f, g, L), days)
    # And half of them even in time, for apogee.
    times = np.sort([*by_longitude[::2], *np.linspace(0, solution.days, count // 2)])
    return times[np.diff(times, append=np.inf) > 1e-6]


class Steering:
    """An unaveraged solution steers by the clock alone.

    An averaged one has no phase of its own to trust, so it steers by the longitude that is flown.
    """

    def __init__(self, solution: Solution) -> None:
        self.model, self.by_clock = solution.model(), solution.unaveraged
        days = _sample_days(solution)
        states = solution.states(days)
        self.width = float(self.model.smoothing)
        if self.by_clock:
            control = np.array(self._control(states.T, states[:, LONGITUDE]))
            # The paper's smoothing stands for bang-bang, unless the flight dwells inside it.
            self.width *= np.mean(abs(control[3]) < 10 * self.width) > 0.02
            states = control.T
        self._spline = CubicSpline(days * DAY_S, states)

    def _control(self, y: Any, longitude: Any) -> tuple:
        x, cos, sin = State(*y), np.cos(longitude), np.sin(longitude)
        w = 1 + x.f * cos + x.g * sin
        radial, transverse, normal = (part / w for part in scaled_primer(x, cos, sin))
        norm = (radial**2 + transverse**2 + normal**2) ** 0.5
        S = self.model.fuel_weight - x.lam_m - self.model.exhaust_speed / x.m * norm
        return -radial, -transverse, -normal, S if self.model.fuel_weight else 0 * S - 1

    def __call__(self, t: Any, position: np.ndarray) -> tuple[np.ndarray, Any]:
        """The radial, transverse and normal parts of the thrust's direction, and S."""
        values = self._spline(t).T
        if not self.by_clock:
            longitude = elements.longitude_of(position, values[3], values[4], self.model.pole)
            values = np.array(self._control(values, longitude))
        return values[:3] / (np.sqrt(np.sum(values[:3] ** 2, axis=0)) + 1e-300), values[3]

    @property
    def threshold(self) -> float:
        """The engine is on where S is below this."""
        return np.inf if self.by_clock and self.width else self.width

    def throttle(self, S: Any) -> Any:
        """While the engine is on."""
        if not self.width:
            return 1.0
        if self.by_clock:
            return (1 - S / np.hypot(S, self.width)) / 2
        return np.clip(0.5 - S / (2 * self.width), 0, 1)
