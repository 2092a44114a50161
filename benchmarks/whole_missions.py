"""The example missions' warm times."""

import tomllib
import warnings

from timing import ROOT, in_turns, publish

import avgjax as aj

_CANTED = [[1, 0, 1], [1, 0, -1], [0, 1, 0], [0, -1, 0]]


def _example(name: str) -> aj.Mission:
    return aj.load(ROOT / "examples" / f"{name}.toml")


def _relocating_comsat() -> aj.Mission:
    """It has canted thrusters, and moves by 57° in the middle of its life."""
    case = tomllib.loads((ROOT / "examples" / "comsat.toml").read_text("utf-8"))
    burn, raising, hold, graveyard = case["leg"]
    hold |= {"years": 7.5, "thrusters": _CANTED}
    moving = {"kind": "transfer", "days": 30, "target": raising["target"] | {"longitude_deg": -18}}
    legs = [burn, raising, hold, moving, hold, graveyard]
    return aj.Mission.from_tables(case | {"leg": legs, "days": case["days"] + 30}, ROOT)


def _row(name: str, mission: aj.Mission) -> list:
    budgets = []
    (elapsed,) = in_turns(1, lambda: budgets.append(aj.solve_mission(mission)))
    return [name, f"{budgets[0].propellant_kg:.2f} kg", f"{elapsed:.1f} s"]


def main() -> None:
    warnings.simplefilter("ignore")
    names = "comsat", "earth-observer", "rideshare", "debris-tour"
    rows = [_row(f"`{name}.toml`", _example(name)) for name in names]
    rows.insert(1, _row("with canted thrusters and a relocation", _relocating_comsat()))
    publish("missions", ["mission", "propellant", "time"], rows)


if __name__ == "__main__":
    main()
