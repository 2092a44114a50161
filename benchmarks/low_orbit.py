"""Drag, lifetimes and raises in low orbit, against pymsis and against heyoka's numerical flight."""

import warnings
from datetime import datetime
from functools import partial

import heyoka as hy
import numpy as np
import pymsis
from timing import ROOT, in_turns, publish

import avgjax as aj
from avgjax.astro import space_weather
from avgjax.cartesian.path import coasted
from avgjax.cartesian.replay import cartesian_state, elements_of
from avgjax.problem import canonical

MU, RADIUS, SPIN = 398600.4418, 6378.137, 7.292115e-5
AIR = {"drag": True, "atmosphere": "nrlmsis", "equator": "of-date"}
_BANDS = ((150, 300), (300, 500), (500, 700), (700, 1000))
_DRAWS = 60


def _transfer(orbit: aj.Orbit, area_m2: float, **options: object) -> aj.Transfer:
    craft = aj.Spacecraft(mass_kg=100, thrust_n=0.02, isp_s=1500, area_m2=area_m2)
    given = {"target": aj.Target(e=0), "objective": "time", **AIR}
    return aj.Transfer(initial=orbit, spacecraft=craft, **given | options)


def _sidereal(days: object) -> object:
    return 4.894961 + 6.300388099 * days  # from J2000's noon


def _pymsis(
    transfer: aj.Transfer, seconds: np.ndarray, r: np.ndarray, version: float
) -> np.ndarray:
    days, radius = (transfer.epoch_et - 69 + seconds) / 86400, np.linalg.norm(r, axis=0)
    indices = np.tile([transfer.f107, transfer.f107, transfer.ap], (len(days), 1))
    if transfer.space_weather:
        indices = transfer.space_weather.indices_on(days.round().astype(int))
    dates = np.datetime64("2000-01-01T12:00") + (86400 * days).astype("m8[s]")
    east, sine = np.degrees(np.arctan2(r[1], r[0]) - _sidereal(days)) % 360, r[2] / radius
    place = east, np.degrees(np.arcsin(sine)), radius - RADIUS * (1 - sine**2 / 298.257)
    aps = np.repeat(indices[:, 2:], 7, axis=1)
    return pymsis.calculate(dates, *place, *indices.T[:2], aps, version=version)[:, 0]


def decay_error(heights: tuple[float, float], seed: int) -> float:
    draw = np.random.default_rng([seed, heights[0]]).uniform
    orbit = aj.Orbit(a_km=RADIUS + draw(*heights), e=0, i_deg=draw(0, 140), raan_deg=draw(0, 360))
    weather = {"epoch_et": draw(8.5e8, 8.82e8), "f107": draw(70, 250), "ap": draw(0, 50)}
    transfer, seconds = _transfer(orbit, 1e-4, **weather), np.linspace(0, 2 * 86400, 2000)
    r, v = np.split(coasted(transfer, cartesian_state(orbit, transfer), seconds[-1])[1](seconds), 2)
    airspeed = v - SPIN * np.array([-r[1], r[0], 0 * r[2]])
    work = _pymsis(transfer, seconds, r, 2.1) * np.linalg.norm(airspeed, axis=0)
    work = 1100 * 1e-4 / 100 * np.trapezoid(work * np.sum(airspeed * v, axis=0), seconds)
    fall = orbit.a_km - aj.coast(transfer, 2).final_orbit["a_km"]
    return fall / (2 * orbit.a_km**2 / MU * work) - 1


class Judge:
    """J2, heyoka's air, and a thrust along the velocity. The parameters scale the last two."""

    def __init__(self) -> None:
        state = hy.make_vars("x", "y", "z", "vx", "vy", "vz", "m")
        (x, y, z), v, mass, days = state[:3], state[3:6], state[6], hy.time / 86400
        r = hy.sqrt(x * x + y * y + z * z)
        potential = MU / r * (1 - 1.08262668e-3 * RADIUS**2 * (1.5 * z * z / r**2 - 0.5) / r**2)
        cos, sin = hy.cos(_sidereal(days)), hy.sin(_sidereal(days))
        height, *angles = hy.model.cart2geo(
            [1e3 * (cos * x + sin * y), 1e3 * (cos * y - sin * x), 1e3 * z]
        )
        density = hy.model.nrlmsise00_tn(
            geodetic=[height / 1e3, *angles],
            f107=hy.model.f107(time_expr=(days - 1) / 36525),
            f107a=hy.model.f107a_center81(time_expr=days / 36525),
            ap=hy.model.Ap_avg(time_expr=days / 36525),
            time_expr=days - hy.par[2],
        )
        airspeed = [v[0] + SPIN * y, v[1] - SPIN * x, v[2]]
        air, speed = (hy.sqrt(hy.sum([part * part for part in each])) for each in (airspeed, v))
        rates = [
            hy.diff(potential, place)
            + (hy.par[1] * own / speed - hy.par[0] * density * air * wind) / mass
            for place, own, wind in zip(state, v, airspeed, strict=False)
        ]
        equations = list(zip(state, [*v, *rates, -hy.par[1] / (1500 * 9.80665e-3)], strict=True))
        self.flight = hy.taylor_adaptive(equations, [1.0] * 7, tol=1e-9, compact_mode=True)

    def flown(
        self, transfer: aj.Transfer, days: float, thrust_n: float = 0.0
    ) -> tuple[float, dict]:
        """For how many days it stayed up, and its last mean orbit."""
        flight, start = self.flight, transfer.epoch_et - 69
        flight.time, flight.state[:] = start, [*cartesian_state(transfer.initial, transfer), 100]
        year = datetime(int(transfer.epoch[:4]), 1, 1) - datetime(2000, 1, 1, 12)
        drag = 1100 * transfer.spacecraft.area_m2
        flight.pars[:] = drag, 1e-3 * thrust_n, year.total_seconds() / 86400
        while (
            flight.time < start + days * 86400 and np.linalg.norm(flight.state[:3]) > RADIUS + 150
        ):
            times = np.linspace(flight.time, min(flight.time + 3 * 5600, start + days * 86400), 60)
            r = flight.propagate_grid(times)[-1][:, :3].T
            new, old = (_pymsis(transfer, times - start, r, version).mean() for version in (2.1, 0))
            flight.pars[0] = drag * new / old
        orbit = canonical.keplerian(transfer, elements_of(flight.state, transfer))
        return (flight.time - start) / 86400, orbit


def judged() -> list[list]:
    judge, rows, observed = Judge(), [], {"space_weather": space_weather.BUILT_IN}
    coasts = ("2003-10-15", 450, 97.3), ("2014-02-01", 450, 97.3), ("2009-02-01", 380, 28.5)
    for date, height, i_deg in coasts:
        transfer = _transfer(
            aj.Orbit(a_km=RADIUS + height, e=0, i_deg=i_deg), 1, epoch=date, **observed
        )
        orbits = aj.coast(transfer, 30).final_orbit, judge.flown(transfer, 30)[1]
        falls = [RADIUS + height - orbit["a_km"] for orbit in orbits]
        rows.append(
            [f"a coast of 30 days from {height} km, {i_deg}°, on {date}: its fall, km", *falls]
        )
    for date, height, i_deg in (("2002-01-01", 400, 51.6), ("2019-06-01", 300, 97)):
        transfer = _transfer(
            aj.Orbit(a_km=RADIUS + height, e=0, i_deg=i_deg), 2, epoch=date, **observed
        )
        lifetimes = aj.coast(transfer).days, judge.flown(transfer, 400)[0]
        rows.append([f"the lifetime from {height} km, {i_deg}°, on {date}, days", *lifetimes])
    for date, height, i_deg in (("2024-05-08", 330, 53), ("2014-03-01", 300, 97)):
        start, target = (
            aj.Orbit(a_km=RADIUS + height, e=0, i_deg=i_deg),
            aj.Target(a_km=RADIUS + 550),
        )
        transfer = _transfer(start, 3, epoch=date, target=target, eclipse=False, **observed)
        orbit = judge.flown(transfer, aj.solve(transfer).days, 0.02)[1]
        gains = 550 - height, orbit["a_km"] - start.a_km
        rows.append(
            [f"the fastest raise from {height} km, {i_deg}°, on {date}: its gain, km", *gains]
        )
    return [
        [name, f"{ours:.4g}", f"{theirs:.4g}", f"{ours / theirs - 1:+.1%}"]
        for name, ours, theirs in rows
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    errors = [np.abs([decay_error(band, seed) for seed in range(_DRAWS)]) for band in _BANDS]
    rows = [
        [f"{low} to {high}", len(some), *(f"{x:.1%}" for x in np.percentile(some, (50, 95, 100)))]
        for (low, high), some in zip(_BANDS, errors, strict=True)
    ]
    publish("decay", ["altitude, km", "orbits", "median error", "95%", "worst"], rows)
    publish("judged", ["flight", "avgjax", "heyoka", "difference"], judged())
    rows = []
    for name in ("plane-with-drag", "gto-with-drag", "no-answer-thick-air"):
        transfer = aj.load(ROOT / "tests" / "data" / "faults" / f"{name}.toml").replace(**AIR)
        solves = (
            partial(aj.solve, transfer.replace(atmosphere=air))
            for air in ("nrlmsis", "nrlmsis-mean")
        )
        local, mean = in_turns(2, *solves)
        rows.append([f"a solve of `{name}.toml`", f"{local:.2f} s", f"{local / mean:.2f}"])
    high = aj.Orbit(a_km=RADIUS + 700, e=0, i_deg=98)
    long_lived = _transfer(high, 1, epoch="2027-01-01", space_weather=space_weather.BUILT_IN)
    coasts = (
        partial(aj.coast, long_lived.replace(atmosphere=air), 25 * 365.25)
        for air in ("nrlmsis", "nrlmsis-mean")
    )
    local, mean = in_turns(2, *coasts)
    rows.append(["a coast of 25 years from 700 km", f"{local:.2f} s", f"{local / mean:.2f}"])
    publish("air-time", ["work", "time", "over that in the mean air"], rows)


if __name__ == "__main__":
    main()
