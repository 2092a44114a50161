"""`replan` against a spacecraft that heyoka flies from the exported files alone."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from judge import MU, Judge
from timing import publish

import avgjax as aj

EPOCH = "2024-05-01T00:00:00"
GTO = [6628.0, 0.0, 0.0, 0.0, 10.139, 1.066]
LOW = [6731.0, 0.0, 0.0, 0.0, 4.631, 6.146]
# The judge has no Sun and no Moon.
_FIELD = {"preset": "paper", "equator": "of-date", "zonal_degree": 4, "gravity_order": 8}


def _orbit(state: list) -> aj.Orbit:
    return aj.Orbit.from_cartesian(state[:3], state[3:], epoch=EPOCH)


def to_a_slot(days: float = 150, thrust_n: float = 0.5) -> aj.Transfer:
    craft = aj.Spacecraft(mass_kg=2000, thrust_n=thrust_n, isp_s=1800)
    target = aj.Target(a_km=42164.2, e=0, i_deg=0, longitude_deg=-75)
    return aj.Transfer(initial=_orbit(GTO), target=target, spacecraft=craft, days=days, **_FIELD)


def through_a_storm() -> aj.Transfer:
    craft = aj.Spacecraft(mass_kg=300, thrust_n=0.04, isp_s=1500, area_m2=4)
    target = aj.Target(perigee_alt_km=550, apogee_alt_km=550)
    air = {"drag": True, "atmosphere": "nrlmsise-00"}
    return aj.Transfer(
        initial=_orbit(LOW), target=target, spacecraft=craft, days=30, **air, **_FIELD
    )


def fly_files(judge: Judge, plan: object, folder: Path, thrust_scale: float) -> None:
    plan.burns().to_csv(folder / "burns.csv")
    plan.to_dataframe().to_csv(folder / "steering.csv")
    judge.obey(folder / "burns.csv", folder / "steering.csv", plan.until, thrust_scale)


def operate(solution: aj.Solution, judge: Judge, days: float, folder: Path) -> tuple[object, list]:
    """With 98% of the thrust and 20 m of navigation error. Also the seconds of each cycle."""
    plan, seconds, rng = solution, [], np.random.default_rng(1)
    (folder / "plan.json").unlink(missing_ok=True)  # a plan does not replace another flight's
    for _ in range(100):
        judge.write_opm(folder / "state.opm", rng)
        start = time.perf_counter()
        plan = aj.replan(plan, aj.Orbit.from_file(folder / "state.opm"), for_days=days)
        plan.save(folder / "plan.json")
        plan = aj.load(folder / "plan.json")
        if plan.status != "under_way":
            break
        plan.burns()
        seconds.append(time.perf_counter() - start)
        fly_files(judge, plan, folder, 0.98)
    return plan, seconds


def error_after_a_week_km(solution: aj.Solution, judge: Judge, folder: Path) -> float:
    plan = aj.replan(solution, solution.transfer.initial, for_days=7)
    fly_files(judge, plan, folder, 1.0)
    predicted = plan.to_dataframe().iloc[-1][["x_km", "y_km", "z_km"]].to_numpy(float)
    return float(np.linalg.norm(judge.state[:3] - predicted))


def _row(name: str, solution: aj.Solution, judge: Judge, days: float, folder: Path) -> list:
    plan, seconds = operate(solution, judge, days, folder)
    (r, v, mass), transfer = np.split(judge.state, [3, 6]), solution.transfer
    spent = (transfer.spacecraft.mass_kg - mass[0]) / solution.propellant_kg - 1
    miss = ""
    if transfer.longitude_deg is not None:
        e = np.linalg.norm(np.cross(v, np.cross(r, v)) / MU - r / np.linalg.norm(r))
        miss = (
            f"{abs(judge.longitude_deg() - transfer.longitude_deg):.1g}° from the slot, e {e:.1g}, "
        )
    miss += f"a off by {abs(judge.mean_size_km() - transfer.aim.a_km):.1g} km"
    times = f"{np.median(seconds):.1f} s, {max(seconds[2:]):.1f} s"
    return [
        name,
        plan.status,
        len(seconds),
        miss,
        f"{spent:+.2%}",
        f"{plan.thrust_scale:.3f}",
        times,
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    slot, storm = aj.solve(to_a_slot()), aj.solve(through_a_storm())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        week = error_after_a_week_km(slot, Judge(EPOCH, [*GTO, 2000], 1800), folder)
        rows = [
            [
                "a week from GTO, with no errors",
                "",
                1,
                f"{week:.2g} km from the prediction",
                "",
                "",
                "",
            ],
            _row("GTO to a slot, weekly", slot, Judge(EPOCH, [*GTO, 2000], 1800), 7, folder),
            _row(
                "350 to 550 km in May 2024, every two days",
                storm,
                Judge(EPOCH, [*LOW, 300], 1500, 4),
                2,
                folder,
            ),
        ]
    header = [
        "flight",
        "status",
        "uploads",
        "at the end",
        "propellant",
        "thrust learned",
        "a cycle: median, most",
    ]
    publish("operations", header, rows)


if __name__ == "__main__":
    main()
