"""The lifetimes of random eccentric orbits, against heyoka's Cartesian flights."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from itertools import count, islice

import heyoka as hy
import numpy as np
import pymsis
from low_orbit import AIR, RADIUS, equations
from timing import publish

import avgjax as aj
from avgjax.astro import space_weather
from avgjax.cartesian.replay import cartesian_state

_ORBITS, _LONGEST_DAYS = 20, 300
_AU_KM = 149_597_870.7
_MU_SUN, _MU_MOON = 1.32712440018e11, 4902.8


def _pull(r: list, body: list, mu: float) -> list:
    apart = [b - x for b, x in zip(body, r, strict=True)]
    near, far = (hy.sum([x * x for x in vector]) ** -1.5 for vector in (apart, body))
    return [mu * (x * near - b * far) for x, b in zip(apart, body, strict=True)]


def _with_low_air(height_km: hy.expression, density: hy.expression) -> hy.expression:
    """heyoka's air is a quarter of NRLMSISE-00's at 120 km, so pymsis's mean takes over there."""
    draw, heights = np.random.default_rng(1).uniform, np.arange(30.0, 231, 2)
    dates = np.datetime64("2005-01-01") + draw(0, 365 * 24, 400).astype("m8[h]")
    east, north = draw(0, 360, 400), np.degrees(np.arcsin(draw(-1, 1, 400)))
    weather = np.full(400, 120), np.full(400, 120), np.full((400, 7), 10)
    means = [
        pymsis.calculate(dates, east, north, np.full(400, km), *weather, version=0)[:, 0].mean()
        for km in heights
    ]
    centres = np.arange(20.0, 250, 12)
    bells = np.exp(-(((heights[:, None] - centres) / 18) ** 2))
    weights = np.linalg.lstsq(bells, np.log(np.array(means, float)) + 40, rcond=None)[0]
    terms = [
        w * hy.exp(-(((height_km - x) / 18) ** 2)) for w, x in zip(weights, centres, strict=True)
    ]
    share = (1 + hy.tanh((height_km - 170) / 8)) / 2
    return share * density + (1 - share) * hy.exp(hy.sum(terms) - 40)


def _flight() -> hy.taylor_adaptive_dbl:
    """The low orbits' judge, with the Sun and the Moon. It stops at a height of 30 km."""
    rates, centuries = equations(_with_low_air), hy.time / (86400 * 36525)
    r = [variable for variable, _ in rates[:3]]
    moon = hy.model.elp2000_cartesian_fk5(centuries, 1e-3)
    earth = hy.model.vsop2013_cartesian_icrf(3, centuries / 10, 1e-3)
    pulls = _pull(r, moon, _MU_MOON), _pull(r, [-_AU_KM * x for x in earth[:3]], _MU_SUN)
    for axis, parts in enumerate(zip(*pulls, strict=True), start=3):
        rates[axis] = rates[axis][0], rates[axis][1] + hy.sum(list(parts))
    down = hy.t_event(hy.sum([x * x for x in r]) / (RADIUS + 30) ** 2 - 1)
    return hy.taylor_adaptive(rates, [1.0] * 7, tol=1e-9, compact_mode=True, t_events=[down])


def _case(seed: int, higher_km: float = 0.0) -> aj.Transfer:
    draw = np.random.default_rng(seed).uniform
    orbit = aj.Orbit.from_keplerian(
        perigee_alt_km=draw(110, 220) + higher_km,
        apogee_alt_km=draw(2000, 40_000),
        i_deg=draw(0, 100),
        raan_deg=draw(0, 360),
        argp_deg=draw(0, 360),
        true_anomaly_deg=180,
    )
    return aj.Transfer(
        initial=orbit,
        spacecraft=aj.Spacecraft(mass_kg=100, thrust_n=1, isp_s=1000, area_m2=draw(1, 5)),
        target=aj.Target(e=0),
        objective="time",
        epoch_et=draw(0, 4e8),
        **AIR | {"sun_gravity": True, "moon_gravity": True},
        space_weather=space_weather.BUILT_IN,
    )


def _short_lived() -> Iterator[tuple[int, float]]:
    for seed in count():
        if (coast := aj.coast(_case(seed), _LONGEST_DAYS)).status == "re_entered":
            yield seed, float(coast.days)


def _flown_days(flight: hy.taylor_adaptive_dbl, case: aj.Transfer) -> float:
    start = case.epoch_et - 65
    flight.time, flight.state[:] = start, [*cartesian_state(case.initial, case), 100]
    year = datetime(int(case.epoch[:4]), 1, 1) - datetime(2000, 1, 1, 12)
    flight.pars[:] = 1100 * case.spacecraft.area_m2, 0, year.total_seconds() / 86400
    flight.reset_cooldowns()
    flight.propagate_for(3 * _LONGEST_DAYS * 86400)
    return (flight.time - start) / 86400


def main() -> None:
    warnings.simplefilter("ignore")
    flight, errors = _flight(), {"steady": [], "sensitive": []}
    for seed, days in islice(_short_lived(), _ORBITS):
        nearby = [aj.coast(_case(seed, km), 3 * _LONGEST_DAYS).days / days - 1 for km in (-1, 1)]
        kind = "sensitive" if np.max(np.abs(nearby)) > 0.1 else "steady"
        errors[kind].append(days / _flown_days(flight, _case(seed)) - 1)
        print(seed, kind, f"{days:.1f} days", f"{errors[kind][-1]:+.1%}", flush=True)
    rows = [
        [kind, len(x), sum(np.abs(x) < 0.1), *(f"{f(np.abs(x)):.1%}" for f in (np.median, np.max))]
        for kind, x in errors.items()
        if x
    ]
    publish("eccentric", ["lifetime", "orbits", "within 10%", "median error", "worst"], rows)


if __name__ == "__main__":
    main()
