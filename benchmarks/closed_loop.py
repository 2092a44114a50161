"""Missions flown in closed loop, with a nominal engine and a faulty one; and dispersions."""

import warnings
from functools import partial

import numpy as np
from timing import PAPER, ROOT, in_turns, publish, seconds

import avgjax as aj
from avgjax.studies.dispersions import summary

# Each example, and its slot.
MISSIONS = {
    "paper-48": -75, "paper-486": 100, "published/gto-1": -75, "published/super-gto": 19.2,
    "constellation": None, "graveyard": None,
}  # fmt: skip


def _missions() -> None:
    rows = []
    for name, slot in MISSIONS.items():
        transfer = aj.load(ROOT / "examples" / f"{name}.toml")
        solution = aj.solve(transfer.replace(target=transfer.target.replace(longitude_deg=slot)))
        outage = (round(0.4 * solution.days), min(4, round(0.25 * solution.days)))
        for engine, faults in (
            ("nominal", {}),
            (f"95%, {outage[1]} days out", {"thrust_scale": 0.95, "outages": [outage]}),
        ):
            flights = []
            elapsed = seconds(lambda: flights.append(aj.fly(solution, **faults)))  # noqa: B023
            (flown,) = flights
            miss = {key: abs(value) for key, value in flown.miss.items()}
            rows.append([
                f"`{name}`", f"{solution.revolutions:.0f}", engine, flown.status,
                f"{flown.propellant_kg / solution.propellant_kg - 1:+.2%}",
                f"{flown.days - solution.days:+.2f}",
                *(f"{miss[key]:.1g}" if key in miss else ""
                  for key in ("a_km", "e", "i_deg", "raan_deg", "longitude_deg")),
                f"{elapsed:.0f} s",
            ])  # fmt: skip
            print(rows[-1], flush=True)
    header = [
        "mission",
        "revolutions",
        "engine",
        "status",
        "propellant",
        "days",
        "a, km",
        "e",
        "i, °",
        "node, °",
        "slot, °",
        "time",
    ]
    publish("closed-loop", header, rows)


def _dispersions() -> None:
    solution, tables = aj.solve(paper := aj.load(PAPER)), []
    before, replay = in_turns(9, partial(aj.solve, paper), partial(aj.replay, solution))
    elapsed = seconds(lambda: tables.append(aj.fly(solution, runs=100, seed=1)))
    solve, result = np.mean([before, *in_turns(9, partial(aj.solve, paper))]), summary(tables[0])
    figures = [
        f"{result[name][key]:.4g}"
        for name in ("propellant_kg", "days")
        for key in ("median", "p99")
    ]
    header = [
        "arrived",
        "median, kg",
        "99%, kg",
        "median, days",
        "99%, days",
        "the 100 runs, in warm solves",
        "one replay, in warm solves",
    ]
    publish(
        "dispersions",
        header,
        [
            [
                f"{result['arrived']} of 100",
                *figures,
                f"{elapsed / solve:.0f}",
                f"{replay / solve:.2f}",
            ]
        ],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    aj.fly(aj.solve(aj.load(PAPER)))
    _missions()
    _dispersions()
