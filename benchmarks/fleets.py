"""A launch's satellites to a Walker pattern: the dearest one's propellant, and the warm times."""

import warnings

import numpy as np
from timing import ROOT, publish, seconds

import avgjax as aj

_CASES = {
    "24 satellites, 320 days": {},
    "290 days": {"leg_1_days": 290},
    "270 days": {"leg_1_days": 270},
    "120 in six planes, 400 days": {"leg_1_planes": 6, "leg_1_per_plane": 20, "leg_1_days": 400},
}


def _row(name: str, mission: aj.Mission, is_flown: bool) -> list:
    budgets = []
    elapsed = seconds(lambda: budgets.append(aj.solve_mission(mission)))
    (leg,), excesses = budgets[0].legs, []
    for solution in {x.plane: x.solution for x in leg.satellites if is_flown}.values():
        flown = aj.fly(solution)
        excess = flown.propellant_kg / solution.propellant_kg - 1
        excesses.append(f"{excess:+.1%}" if flown.ok else flown.status)
    row = [name, f"{leg.propellant_kg:.2f} kg", f"{elapsed:.0f} s", ", ".join(excesses)]
    print(row, flush=True)
    return row


def main() -> None:
    warnings.simplefilter("ignore")
    walker = aj.load(ROOT / "examples" / "walker.toml")
    aj.solve_mission(walker.varied({"leg_1_per_plane": 1}))  # compiles
    rows = [_row(name, walker.varied(changes), not changes) for name, changes in _CASES.items()]
    curves, days = [], np.linspace(270, 360, 10)
    elapsed = seconds(lambda: curves.append(aj.sweep(walker, leg_1_days=days, progress=False)))
    tanks = curves[0]["propellant_kg"].values
    span = f"{tanks.max():.2f} to {tanks.min():.2f} kg"
    rows.append(["a curve of ten points, 270 to 360 days", span, f"{elapsed:.0f} s", ""])
    print(tanks)
    publish("fleets", ["case", "the most propellant", "time", "flown, over its solve"], rows)


if __name__ == "__main__":
    main()
