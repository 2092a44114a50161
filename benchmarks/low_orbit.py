"""Drag, lifetimes and raises in low orbit, against pymsis and against heyoka's numerical flight."""

import warnings
from collections.abc import Callable
from datetime import datetime

import heyoka as hy
import numpy as np
import pymsis
from timing import publish

import avgjax as aj
from avgjax.astro import space_weather
from avgjax.cartesian.path import coasted
from avgjax.cartesian.replay import cartesian_state, elements_of
from avgjax.problem import canonical

MU, RADIUS, SPIN = 398600.4418, 6378.137, 7.292115e-5
# The judges have only J2 and the air.
AIR = {"preset": "paper", "drag": True, "atmosphere": "nrlmsise-00", "equator": "of-date"}
_BANDS = ((150, 300), (300, 500), (500, 700), (700, 1000))
_STORMS = ("1989-03-12", "2000-07-14", "2003-10-28", "2003-11-19", "2024-05-10")
_DRAWS = 60


def _transfer(orbit: aj.Orbit, area_m2: float, **options: object) -> aj.Transfer:
    craft = aj.Spacecraft(mass_kg=100, thrust_n=0.02, isp_s=1500, area_m2=area_m2)
    given = {"target": aj.Target(e=0), "objective": "time", **AIR}
    return aj.Transfer(initial=orbit, spacecraft=craft, **given | options)


def _sidereal(days: object) -> object:
    return 4.894961 + 6.300388099 * days  # from J2000's noon


def _pymsis(transfer: aj.Transfer, seconds: np.ndarray, r: np.ndarray) -> np.ndarray:
    days, radius = (transfer.epoch_et - 69 + seconds) / 86400, np.linalg.norm(r, axis=0)
    indices = np.tile([transfer.f107, transfer.f107, transfer.ap], (len(days), 1))
    if transfer.space_weather:
        indices = transfer.space_weather.indices_on(days.round().astype(int))
    dates = np.datetime64("2000-01-01T12:00") + (86400 * days).astype("m8[s]")
    east, sine = np.degrees(np.arctan2(r[1], r[0]) - _sidereal(days)) % 360, r[2] / radius
    place = east, np.degrees(np.arcsin(sine)), radius - RADIUS * (1 - sine**2 / 298.257)
    aps = np.repeat(indices[:, 2:], 7, axis=1)
    return pymsis.calculate(dates, *place, *indices.T[:2], aps, version=0)[:, 0]


def decay_error(transfer: aj.Transfer, days: float) -> float:
    """Of the mean size's fall, against the work that pymsis's air does along a Cartesian flight."""
    orbit = transfer.initial
    period = 2 * np.pi * (orbit.a_km**3 / MU) ** 0.5
    seconds = np.arange(0, period * round(days * 86400 / period), 40.0)
    r, v = np.split(coasted(transfer, cartesian_state(orbit, transfer), seconds[-1])[1](seconds), 2)
    airspeed = v - SPIN * np.array([-r[1], r[0], 0 * r[2]])
    work = _pymsis(transfer, seconds, r) * np.linalg.norm(airspeed, axis=0)
    work = 1100 * 1e-4 / 100 * np.trapezoid(work * np.sum(airspeed * v, axis=0), seconds)
    fall = orbit.a_km - aj.coast(transfer, seconds[-1] / 86400).final_orbit["a_km"]
    return fall / (2 * orbit.a_km**2 / MU * work) - 1


def random_decay(
    perigees: tuple[float, float], seed: int, apogee: float | None = None, storm: bool = False
) -> float:
    draw = np.random.default_rng([seed, perigees[0]]).uniform
    perigee = draw(*perigees)
    angles = {"i_deg": draw(0, 140), "raan_deg": draw(0, 360), "argp_deg": draw(0, 360)}
    orbit = aj.Orbit.from_keplerian(
        perigee_alt_km=perigee, apogee_alt_km=apogee or perigee, true_anomaly_deg=180, **angles
    )
    weather = {"epoch_et": draw(8.5e8, 8.82e8), "f107": draw(70, 250), "ap": draw(0, 50)}
    if storm:
        weather = {"epoch": _STORMS[seed % len(_STORMS)], "space_weather": space_weather.BUILT_IN}
    return decay_error(_transfer(orbit, 1e-4, **weather), 10 if apogee else 4 if storm else 2)


def equations(mended: Callable = lambda height_km, density: density) -> list:
    """J2, heyoka's air, and a thrust along the velocity. The parameters scale the last two."""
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
    density = mended(height / 1e3, density)
    airspeed = [v[0] + SPIN * y, v[1] - SPIN * x, v[2]]
    air, speed = (hy.sqrt(hy.sum([part * part for part in each])) for each in (airspeed, v))
    rates = [
        hy.diff(potential, place)
        + (hy.par[1] * own / speed - hy.par[0] * density * air * wind) / mass
        for place, own, wind in zip(state, v, airspeed, strict=False)
    ]
    return list(zip(state, [*v, *rates, -hy.par[1] / (1500 * 9.80665e-3)], strict=True))


class Judge:
    def __init__(self) -> None:
        self.flight = hy.taylor_adaptive(equations(), [1.0] * 7, tol=1e-9, compact_mode=True)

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
            flight.propagate_until(min(flight.time + 3 * 5600, start + days * 86400))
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
    kinds = {f"round, {low} to {high} km": {"perigees": (low, high)} for low, high in _BANDS}
    kinds["GTO, with its perigee at 180 to 400 km"] = {"perigees": (180, 400), "apogee": 35786}
    kinds["round, 250 to 700 km, in a great storm"] = {"perigees": (250, 700), "storm": True}
    rows = []
    for name, kind in kinds.items():
        errors = np.abs([random_decay(seed=seed, **kind) for seed in range(_DRAWS)])
        rows.append([name, _DRAWS, *(f"{x:.1%}" for x in np.percentile(errors, (50, 95, 100)))])
    publish("decay", ["orbits", "number", "median error", "95%", "worst"], rows)
    publish("judged", ["flight", "avgjax", "heyoka", "difference"], judged())


if __name__ == "__main__":
    main()
