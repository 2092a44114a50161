"""How far out a third body's pull can be averaged: coasts against Cartesian flights.

Each of the random orbits is flown for two years about the Earth, or for half a year about the Moon.
The paper's preset is used with the third bodies on, since it refuses nothing.
"""

import warnings

import numpy as np
from timing import publish

import avgjax as aj
from avgjax.cartesian.path import coasted
from avgjax.cartesian.replay import cartesian_state, elements_of
from avgjax.cartesian.tracks import Tracks
from avgjax.problem import canonical

_DRAWS = 40
_BODIES = {
    "Earth": ("moon_gravity", 730, (60, 100, 140, 180, 220, 260, 300)),
    "Moon": ("earth_gravity", 180, (5, 10, 15, 20, 25, 30)),
}  # the pull, the days, and apogees in thousands of km


def _normal(orbit: dict) -> np.ndarray:
    i, node = np.radians([orbit["i_deg"], orbit["raan_deg"]])
    return np.array([np.sin(i) * np.sin(node), -np.sin(i) * np.cos(node), np.cos(i)])


def _errors(name: str, apogee_km: float, seed: int) -> tuple[float, float] | None:
    """Of the plane in degrees, and of e. None if the orbit comes down."""
    (pull, days, _), draw = _BODIES[name], np.random.default_rng([seed, int(apogee_km)]).uniform
    body = aj.Body(name=name)
    e = draw(0, min(0.85, (apogee_km - 2 * body.radius_km) / (apogee_km + 2 * body.radius_km)))
    angles = {key: draw(0, 360) for key in ("raan_deg", "argp_deg", "true_anomaly_deg")}
    case = aj.Transfer(
        initial=aj.Orbit(a_km=apogee_km / (1 + e), e=e, i_deg=draw(0, 100), **angles),
        target=aj.Target(e=0),
        spacecraft=aj.Spacecraft(mass_kg=100, thrust_n=1, isp_s=1000),
        epoch_et=draw(7e8, 1.2e9),
        days=days,
        body=body,
        **{"preset": "paper", "equator": "of-date", "sun_gravity": True, pull: True},
    )
    mean, end = aj.coast(case), np.array([days * 86400.0])
    if mean.status != "ok":
        return None
    motion = coasted(case, cartesian_state(case.initial, case), end[0], (Tracks(case), 0.0))[1]
    with np.errstate(all="ignore"):
        state = motion(end)[:, 0]
        if state[3:] @ state[3:] * np.linalg.norm(state[:3]) > 2 * body.mu_km3_s2:
            return 180.0, 1.0  # it has escaped
        flown = canonical.keplerian(case, elements_of(state, case, osculating=True))
    apart = np.degrees(np.arccos(min(_normal(flown) @ _normal(mean.final_orbit), 1)))
    return float(apart), float(abs(flown["e"] - mean.final_orbit["e"]))


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for name, (_, _, apogees) in _BODIES.items():
        for apogee in apogees:
            errors = [x for seed in range(_DRAWS) if (x := _errors(name, 1e3 * apogee, seed))]
            planes, shapes = np.percentile(errors, (50, 90), axis=0).T
            cells = ", ".join(f"{x:.2g}" for x in planes), ", ".join(f"{x:.2g}" for x in shapes)
            rows.append([name, f"{1000 * apogee:,}", len(errors), *cells])
    header = ["about", "apogee radius, km", "orbits", "plane, °: median, 90%", "e: median, 90%"]
    publish("high-orbits", header, rows)


if __name__ == "__main__":
    main()
