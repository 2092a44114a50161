"""The example missions' warm times, and a tour's chosen order against every order."""

import tomllib
import warnings
from functools import partial
from itertools import permutations

import numpy as np
from timing import ROOT, in_turns, publish, seconds

import avgjax as aj


def _example(name: str) -> list:
    solve = partial(aj.solve_mission, aj.load(ROOT / "examples" / f"{name}.toml"))
    budgets = []
    (elapsed,) = in_turns(1, lambda: budgets.append(solve()))
    return [f"`{name}.toml`", f"{budgets[0].propellant_kg:.2f} kg", f"{elapsed:.1f} s"]


def _tour_of_four() -> list:
    tables = tomllib.loads((ROOT / "examples" / "debris-tour.toml").read_text("utf-8"))
    tour = tables["leg"][0]

    def propellant_kg(targets: tuple, order: str) -> float:
        leg = tour | {"targets": list(targets), "order": order}
        mission = aj.Mission.from_tables(tables | {"days": 400, "leg": [leg]}, ROOT)
        return aj.solve_mission(mission, throw=False).propellant_kg

    four, chosen = tour["targets"][:4], []
    elapsed = seconds(lambda: chosen.append(propellant_kg(four, "best")))
    least = np.nanmin([propellant_kg(order, "given") for order in permutations(four)])
    found = f"{chosen[0]:.2f} kg; the best of all orders, {least:.2f} kg"
    return ["the tour's first four, in 400 days", found, f"{elapsed:.1f} s"]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [_example(name) for name in ("comsat", "rideshare", "debris-tour")]
    publish("missions", ["mission", "propellant", "time"], [*rows, _tour_of_four()])


if __name__ == "__main__":
    main()
