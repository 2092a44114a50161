"""Station keeping: its costs against their judges, and its warm times."""

import sys
import warnings

import numpy as np
from timing import ROOT, in_turns, publish

import avgjax as aj
from avgjax.astro.dates import to_et

sys.path.append(str(ROOT / "tests"))
import geostationary  # noqa: E402

_EPOCH = "2028-03-01"
_COMSAT = aj.Spacecraft(mass_kg=2000, thrust_n=0.3, isp_s=1800)
_GEO = aj.Orbit.from_keplerian(a_km=42166, e=0, longitude_deg=-75)
_SQUARE = [[0, 0, 1], [0, 0, -1], [0, 1, 0], [0, -1, 0]]
_CANTED = [[1, 0, 1], [1, 0, -1], [0, 1, 0], [0, -1, 0]]
_SENTINEL = aj.Orbit.from_tle(
    "1 41335U 16011A   17001.17979354  .00000018  00000-0  25361-4 0  9999",
    "2 41335  98.6315  70.9932 0000948 104.4670 255.6615 14.26734479 45548",
)
_SENTINELS_BURNS_M_S = 31.0  # of 2017 to 2021, in dpshorten/TLE_observation_benchmark_dataset


def _row(name: str, judge: str, truth: float, start: dict, **hold: object) -> list:
    mission, budgets = aj.Mission(**start, legs=[{"kind": "hold", **hold}]), []
    (elapsed,) = in_turns(1, lambda: budgets.append(aj.solve_mission(mission)))
    m_s = 1e3 * budgets[0].delta_v_km_s
    return [
        name,
        f"{m_s:.2f}",
        judge,
        f"{truth:.2f}",
        f"{m_s / truth - 1:+.1%}",
        f"{elapsed:.1f} s",
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    comsat = {"initial": _GEO, "spacecraft": _COMSAT, "epoch": _EPOCH}
    pull = 1e3 * abs(geostationary.east_pull(-75)) * 365.25 * 86400
    tilt = geostationary.least_north_south_m_s(to_et(_EPOCH), 1096, 0.05, sides=32)
    whole = 1e3 * geostationary.SPEED * geostationary.plane_drift(to_et(_EPOCH), 5479)
    yearly = np.linalg.norm([part.sum(axis=0) for part in np.array_split(whole, 15)], axis=1).sum()
    box, impulses = {"years": 3, "within_deg": 0.05}, "a linear programme, and the pull"
    craft = aj.Spacecraft(mass_kg=1130, thrust_n=0.05, isp_s=1500, area_m2=10)
    sentinel = {"initial": _SENTINEL, "spacecraft": craft}
    rows = [
        _row("GEO, 3 years, east-west", "the pull", 3 * pull, comsat, **box, north_south=False),
        _row("and north-south", impulses, tilt + 3 * pull, comsat, **box, thrusters=_SQUARE),
        _row(
            "with a cant of 45°",
            "√2 times",
            2**0.5 * tilt + 3 * pull,
            comsat,
            **box,
            thrusters=_CANTED,
        ),
        _row(
            "GEO, 15 years, any direction",
            "each year's drift",
            yearly,
            comsat,
            **box | {"years": 15},
        ),
        _row(
            "Sentinel-3A, 5 years", "as flown", _SENTINELS_BURNS_M_S, sentinel, years=5, within_km=1
        ),
    ]
    publish("holds", ["hold", "m/s", "judge", "its m/s", "over the judge", "time"], rows)


if __name__ == "__main__":
    main()
