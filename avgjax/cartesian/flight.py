"""Fly a solution's steering from switch to switch, and see where it ends."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq

from avgjax.cartesian.forces import Forces
from avgjax.cartesian.steering import Steering
from avgjax.errors import InputError
from avgjax.problem import canonical, elements, states
from avgjax.constants import DAY_S
from avgjax.solver.solution import Solution

log = logging.getLogger("avgjax")

_TOLERANCE = 1e-11
_LOOKS = np.linspace(0, 1, 33)[1:]  # in each step, so that a short arc is not stepped over
_SHORTEST_ARC_S = 1e-4


class Leg(NamedTuple):
    """A stretch with no switch in it."""

    start: float  # seconds after departure
    end: float
    engine_on: bool
    sunlit: bool
    propellant_kg: float
    mass_kg: float  # at its start


@dataclass(frozen=True)
class Replay:
    solution: Solution
    steering: Steering
    status: str  # "ok" or "impact"
    legs: list[Leg]
    seconds: np.ndarray  # the end of each step
    states: np.ndarray  # position in km, velocity in km/s and mass, J2000
    samples: np.ndarray  # the same, at the times that were asked for

    def final_orbit(self) -> dict[str, float]:
        """Osculating for an unaveraged solution, mean for an averaged one, as their targets are."""
        transfer, last = self.solution.transfer, self.states[-1]
        degree = 0 if self.solution.unaveraged else transfer.zonal_degree
        x = states.mean_of(last[:3], last[3:6], transfer.body, degree, canonical.pole(transfer))
        x[0] /= transfer.body.radius_km
        return {name: float(value) for name, value in canonical.keplerian(transfer, x).items()}

    def summary(self) -> dict[str, Any]:
        if self.status != "ok":
            day = self.seconds[-1] / DAY_S
            message = f"the replay hit the body after {day:.6g} days: raise min_perigee_alt_km"
            return {
                "status": self.status,
                "message": message,
                "final_mass_kg": None,
                "final_orbit": None,
            }
        reached, meant = self.final_orbit(), self.solution.final_orbit
        miss = {name: reached[name] - float(meant[name]) for name in reached}
        defined = {"raan_deg": 1e-3 < meant["i_deg"] < 179.999, "argp_deg": meant["e"] > 1e-5}
        for name, has_angle in defined.items():
            angle = (miss.pop(name) + 180) % 360 - 180
            miss |= {name: angle} if has_angle else {}
        mass = float(self.states[-1, 6])
        return {
            "status": "ok",
            "days": float(self.solution.days),
            "final_mass_kg": mass,
            "final_orbit": reached,
            "miss": {**miss, "mass_kg": mass - float(self.solution.final_mass_kg)},
        }


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Ten times faster than NumPy's, for one pair."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def _field(
    forces: Forces, steering: Steering, on: bool, sunlit: bool, t: float, state: np.ndarray
) -> np.ndarray:
    craft, r, v = forces.transfer.spacecraft, state[:3], state[3:6]
    acceleration = forces.acceleration(t, state, sunlit)
    share = on * (1.0 if sunlit or not forces.transfer.eclipse else craft.shadow_thrust_fraction)
    thrust = 0.0
    if share or craft.min_thrust_n:
        direction, S = steering(t, r)
        newtons = craft.min_thrust_n + (
            craft.thrust_n - craft.min_thrust_n
        ) * share * steering.throttle(S)
        thrust = 1e-3 * craft.duty_cycle * newtons
        radial, normal = r / (r @ r) ** 0.5, _cross(r, v)
        normal /= (normal @ normal) ** 0.5
        acceleration += thrust / state[6] * (direction @ [radial, _cross(normal, radial), normal])
    return np.array([*v, *acceleration, -thrust / craft.exhaust_speed_km_s])


def _departure(solution: Solution) -> np.ndarray:
    transfer = solution.transfer
    body, pole = transfer.body, canonical.pole(transfer)
    osculating = solution.unaveraged or transfer.initial.osculating is not None
    x = transfer.replace(initial=transfer.initial.as_osculating()).initial_state({}, days=0)[:6]
    x[0] *= body.radius_km
    if osculating:
        r, v = elements.to_cartesian(x, body.mu_km3_s2, pole)
    else:
        r, v = states.state_of(x, body, transfer.zonal_degree, pole)
    return np.array([*r, *v, transfer.spacecraft.mass_kg])


def _first_switch(
    signs: Callable, curve: Callable, mode: np.ndarray, start: float, end: float
) -> tuple[float, int] | None:
    """When within this step one of the two functions first leaves its sign, and which."""
    times = start + (end - start) * _LOOKS
    changed = (signs(times, curve(times)) < 0) != mode[:, None]
    if not changed.any():
        return None
    look = int(np.argmax(changed.any(axis=0)))
    before = times[look - 1] if look else min(start + _SHORTEST_ARC_S, times[0])
    switches = []
    for which in np.flatnonzero(changed[:, look]):
        value = lambda t: signs(t, curve(t))[which]  # noqa: B023, E731
        bracketed = (value(before) < 0) == mode[which]
        switches.append(
            (brentq(value, before, times[look], xtol=1e-6) if bracketed else before, which)
        )
    return min(switches)


def replay(solution: Solution, seconds: Any = ()) -> Replay:
    """`seconds` asks for samples at those increasing times after departure."""
    solution.require()
    if not solution.days:
        raise InputError("days is 0: there is no flight to replay")
    log.info("replaying in Cartesian coordinates")
    end, asked = float(solution.days) * DAY_S, np.asarray(seconds, float)
    forces, steering = Forces(solution.transfer, end), Steering(solution)

    def signs(t: Any, state: np.ndarray) -> np.ndarray:
        """Negative with the engine on, and negative in sunlight."""
        return np.array(
            [steering(t, state[:3])[1] - steering.threshold, forces.shadow(t, state[:3])]
        )

    t, state, step, status = 0.0, _departure(solution), None, "ok"
    mode = signs(t, state) < 0
    legs, times, path, samples, taken = [], [t], [state], np.full((len(asked), 7), np.nan), 0
    while t < end and status == "ok":
        field = partial(_field, forces, steering, bool(mode[0]), bool(mode[1]))
        first = step and min(step, end - t)
        solver = DOP853(field, t, state, end, rtol=_TOLERANCE, atol=_TOLERANCE, first_step=first)
        opened, mass, switch = t, state[6], None
        while t < end and switch is None and status == "ok":
            solver.step()
            curve, step = solver.dense_output(), solver.step_size
            switch = _first_switch(signs, curve, mode, t, solver.t)
            t = solver.t if switch is None else switch[0]
            state, reached = curve(t), int(np.searchsorted(asked, t, "right"))
            if reached > taken:
                samples[taken:reached], taken = curve(asked[taken:reached]).T, reached
            times.append(t)
            path.append(state)
            if (
                solver.status == "failed"
                or np.linalg.norm(state[:3]) < solution.transfer.body.radius_km
            ):
                status = "impact"
        legs.append(Leg(opened, t, bool(mode[0]), bool(mode[1]), mass - state[6], mass))
        if switch is not None:
            mode[switch[1]] ^= True
    return Replay(solution, steering, status, legs, np.array(times), np.array(path), samples)
