"""The example missions' warm times; or with `--orders`, a tour's choice against every order."""

import argparse
import tomllib
import warnings
from functools import partial
from itertools import permutations

import numpy as np
from timing import ROOT, in_turns, publish

import avgjax as aj


def _example(name: str) -> list:
    solve = partial(aj.solve_mission, aj.load(ROOT / "examples" / f"{name}.toml"))
    budgets = []
    (elapsed,) = in_turns(1, lambda: budgets.append(solve()))
    return [f"`{name}.toml`", f"{budgets[0].propellant_kg:.2f} kg", f"{elapsed:.1f} s"]


def _tour_of_four() -> str:
    tables = tomllib.loads((ROOT / "examples" / "debris-tour.toml").read_text("utf-8"))
    tour = tables["leg"][0]

    def propellant_kg(targets: tuple, order: str) -> float:
        leg = tour | {"targets": list(targets), "order": order}
        mission = aj.Mission.from_tables(tables | {"days": 400, "leg": [leg]}, ROOT)
        return aj.solve_mission(mission, throw=False).propellant_kg

    four = tour["targets"][:4]
    least = np.nanmin([propellant_kg(order, "given") for order in permutations(four)])
    return f"the chosen order: {propellant_kg(four, 'best'):.2f} kg; the best: {least:.2f} kg"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", action="store_true", help="it takes several minutes")
    warnings.simplefilter("ignore")
    if parser.parse_args().orders:
        print(_tour_of_four())
    else:
        rows = [_example(name) for name in ("comsat", "rideshare", "debris-tour")]
        publish("missions", ["mission", "propellant", "time"], rows)


if __name__ == "__main__":
    main()
