"""A spacecraft that knows only the exported files, flown by heyoka and by none of avgjax's code.

Its Earth is EGM2008 in the IERS's orientation. Its air is heyoka's fit of NRLMSISE-00, which has
day and night, under the space weather that was observed.
"""

import csv
from datetime import datetime, timedelta
from pathlib import Path

import heyoka as hy
import numpy as np
from scipy.interpolate import CubicSpline

MU, RADIUS = 398600.4415, 6378.1363
_J2000 = datetime(2000, 1, 1, 11, 58, 50, 816000)  # less the leap seconds since, as of 2017
_CENTURY_S = 36525 * 86400
_SPIN = 7.292115e-5


def _cross(a: list, b: list) -> list:
    return [a[(n + 1) % 3] * b[(n + 2) % 3] - a[(n + 2) % 3] * b[(n + 1) % 3] for n in range(3)]


def _unit(vector: list) -> list:
    length = hy.sqrt(hy.sum([x * x for x in vector]))
    return [x / length for x in vector]


def _drag(fixed: list, air_speed: list, centuries: object, day: object, area_m2: float) -> list:
    height, latitude, longitude = hy.model.cart2geo([1e3 * x for x in fixed])
    density = hy.model.nrlmsise00_tn(
        geodetic=[height / 1e3, latitude, longitude],
        f107=hy.model.f107(time_expr=centuries - 1 / 36525),
        f107a=hy.model.f107a_center81(time_expr=centuries),
        ap=hy.model.Ap_avg(time_expr=centuries),
        time_expr=day,
    )
    speed = hy.sqrt(hy.sum([x * x for x in air_speed]))
    return [-500 * 2.2 * area_m2 * density * speed * x for x in air_speed]


def _equations(epoch: datetime, order: int, area_m2: float) -> list:
    """The parameters are the thrust, the flow, a time, and the steering's three cubics."""
    state = hy.make_vars("x", "y", "z", "vx", "vy", "vz", "m")
    r, v, mass = state[:3], state[3:6], state[6]
    centuries = (hy.time + (epoch - _J2000).total_seconds()) / _CENTURY_S
    fixed = hy.model.rot_icrs_itrs(r, time_expr=centuries)
    gravity = hy.model.egm2008_acc(fixed, order, order, mu=MU, a=RADIUS)
    total = hy.model.rot_itrs_icrs(gravity, time_expr=centuries)
    radial, normal, since = _unit(r), _unit(_cross(r, v)), hy.time - hy.par[2]
    cubics = [[hy.par[3 + 3 * power + axis] for power in range(4)] for axis in range(3)]
    steering = _unit([((a * since + b) * since + c) * since + d for a, b, c, d in cubics])
    axes = zip(radial, _cross(normal, radial), normal, strict=True)
    force = [
        hy.par[0] * hy.sum([s * x for s, x in zip(steering, row, strict=True)]) for row in axes
    ]
    if area_m2:
        day = (hy.time + (epoch - datetime(epoch.year, 1, 1)).total_seconds()) / 86400
        air_speed = [v[0] + _SPIN * r[1], v[1] - _SPIN * r[0], v[2]]
        drag = _drag(fixed, air_speed, centuries, day, area_m2)
        force = [a + b for a, b in zip(force, drag, strict=True)]
    rates = [*v, *(a + b / mass for a, b in zip(total, force, strict=True)), -hy.par[1]]
    return list(zip(state, rates, strict=True))


class Judge:
    def __init__(self, epoch: str, state: list, isp_s: float, area_m2: float = 0.0) -> None:
        """`state` is position, velocity and mass, in km, km/s and kg, in J2000."""
        self.epoch, self.exhaust_km_s = datetime.fromisoformat(epoch), 9.80665e-3 * isp_s
        self.flight = hy.taylor_adaptive(
            _equations(self.epoch, 8, area_m2), state, tol=1e-13, compact_mode=True
        )

    @property
    def state(self) -> np.ndarray:
        return self.flight.state.copy()

    def _seconds(self, utc: str) -> float:
        return (datetime.fromisoformat(utc.removesuffix("Z")) - self.epoch).total_seconds()

    def coast(self, seconds: float) -> None:
        self.flight.pars[:] = np.eye(15)[13]
        self.flight.propagate_until(seconds)

    def obey(self, burns: Path, steering: Path, until: str, thrust_scale: float = 1.0) -> None:
        rows = list(csv.DictReader(steering.read_text().splitlines()))
        rows = [row for row in rows if row["thrusting"] == "1"]
        times = np.array([self._seconds(row["utc"]) for row in rows])
        pitch, yaw = (np.radians([float(row[n]) for row in rows]) for n in ("pitch_deg", "yaw_deg"))
        aims = np.column_stack(
            [np.cos(yaw) * np.sin(pitch), np.cos(yaw) * np.cos(pitch), np.sin(yaw)]
        )
        for burn in csv.DictReader(burns.read_text().splitlines()):
            start, end = self._seconds(burn["start_utc"]), self._seconds(burn["end_utc"])
            inside = np.flatnonzero((times > start - 0.1) & (times < end + 0.1))
            knots, first = np.unique(times[inside], return_index=True)
            if burn["kind"] != "thrust" or len(knots) < 2:
                continue
            self.coast(start)
            thrust = 1e-3 * thrust_scale * float(burn["mean_thrust_n"])
            cubics = CubicSpline(knots, aims[inside[first]]).c
            for n, later in enumerate([*knots[1:-1], end]):
                self.flight.pars[:] = [
                    thrust,
                    thrust / self.exhaust_km_s,
                    knots[n],
                    *cubics[:, n].flat,
                ]
                self.flight.propagate_until(later)
        self.coast(self._seconds(until))

    def write_opm(self, path: Path, rng: np.random.Generator, sigma_km: float = 0.02) -> None:
        """With an error in position, and the one in velocity that goes with it along an orbit."""
        state = self.state
        rate = np.linalg.norm(state[3:6]) / np.linalg.norm(state[:3])
        state[:6] += np.repeat([1, rate], 3) * sigma_km / np.sqrt(3) * rng.normal(size=6)
        now = (self.epoch + timedelta(seconds=self.flight.time)).isoformat(timespec="microseconds")
        keys = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT", "MASS")
        fields = {
            "CCSDS_OPM_VERS": "2.0", "OBJECT_NAME": "JUDGED", "OBJECT_ID": "2024-000A",
            "CENTER_NAME": "EARTH", "REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC", "EPOCH": now,
            **{key: f"{value:.10f}" for key, value in zip(keys, state, strict=True)},
        }  # fmt: skip
        path.write_text("".join(f"{key} = {value}\n" for key, value in fields.items()))

    def mean_size_km(self) -> float:
        """The semi-major axis, averaged over the next revolution. The spacecraft flies on."""

        def sizes(states: np.ndarray) -> np.ndarray:
            r, v = (np.linalg.norm(states[..., n : n + 3], axis=-1) for n in (0, 3))
            return 1 / (2 / r - v**2 / MU)

        self.coast(self.flight.time)
        period = 2 * np.pi * np.sqrt(sizes(self.state) ** 3 / MU)
        grid = self.flight.time + np.arange(200) * period / 200
        return float(np.mean(sizes(self.flight.propagate_grid(grid)[-1])))

    def longitude_deg(self) -> float:
        centuries = (self.flight.time + (self.epoch - _J2000).total_seconds()) / _CENTURY_S
        r = hy.make_vars("x", "y", "z")
        fixed = hy.model.rot_icrs_itrs(r, time_expr=hy.expression(centuries))
        x, y, _ = hy.cfunc(fixed, r, compact_mode=True)(self.state[:3])
        return float(np.degrees(np.arctan2(y, x)))
