"""The example missions' warm times."""

import warnings
from functools import partial

from timing import ROOT, in_turns, publish

import avgjax as aj


def _example(name: str) -> list:
    solve = partial(aj.solve_mission, aj.load(ROOT / "examples" / f"{name}.toml"))
    budgets = []
    (elapsed,) = in_turns(1, lambda: budgets.append(solve()))
    return [f"`{name}.toml`", f"{budgets[0].propellant_kg:.2f} kg", f"{elapsed:.1f} s"]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [_example(name) for name in ("comsat", "rideshare", "debris-tour")]
    publish("missions", ["mission", "propellant", "time"], rows)


if __name__ == "__main__":
    main()
