"""A tour's own order of six targets, against all 720.

Every hop is solved between the dates of a grid, and each order gets its best dates on that grid.
The cheapest orders are then solved as whole missions. None of the tour's own ranking is used.
"""

import argparse
import tomllib
import warnings
from itertools import pairwise, permutations, product

import numpy as np
import trials
from timing import ROOT, publish

import avgjax as aj
from avgjax.io.case import from_tables

_DAYS, _STEPS, _MOST_STEPS_A_HOP = 400, 12, 4
_STEP_DAYS = _DAYS / _STEPS
_SOLVED_WHOLE = 4
_START = -1

_TABLES = tomllib.loads((ROOT / "examples" / "debris-tour.toml").read_text("utf-8"))
_TABLES |= {"model": {"preset": "paper"}, "days": _DAYS}
(_TOUR,) = _TABLES.pop("leg")
_SIXTH = {"name": "F", "a_km": 7090, "i_deg": 98.4, "raan_deg": 103}
_TARGETS = [*_TOUR["targets"], _TOUR["targets"][0] | _SIXTH]
_STAY_DAYS = _TOUR["after_each"][0]["days"]
_HOPS = [(_START, target, 0) for target in range(6)] + [
    (*pair, step) for pair, step in product(permutations(range(6), 2), range(1, _STEPS))
]


def _orbit_after(target: dict, days: float) -> dict:
    """A circle, whose node J2 has turned."""
    earth, a_km = aj.Body(), target["a_km"]
    motion = np.sqrt(earth.mu_km3_s2 / a_km**3) * 86400
    rate = -1.5 * motion * earth.j2 * (earth.radius_km / a_km) ** 2
    turn_deg = np.degrees(rate * np.cos(np.radians(target["i_deg"])) * days)
    node = (target["raan_deg"] + turn_deg) % 360
    return {"a_km": a_km, "e": 0, "i_deg": target["i_deg"], "raan_deg": node}


def _hop_costs(key: trials.Key) -> dict:
    """For each number of steps in which the hop can be flown."""
    warnings.simplefilter("ignore")
    origin, target, step = _HOPS[key[1]]
    day, costs = step * _STEP_DAYS, {}
    tables = _TABLES | {
        "epoch": str(np.datetime64(_TABLES["epoch"]) + np.timedelta64(round(day * 86400), "s")),
        "initial": _TABLES["initial"] if origin == _START else _orbit_after(_TARGETS[origin], day),
        "target": {key: value for key, value in _TARGETS[target].items() if key != "name"},
    }
    for steps in range(min(_MOST_STEPS_A_HOP, _STEPS - step), 0, -1):
        transfer = from_tables(tables | {"days": steps * _STEP_DAYS - _STAY_DAYS}, ROOT)
        if not (solution := aj.solve(transfer, throw=False)).converged:
            break
        costs[str(steps)] = float(solution.propellant_kg)
    return {"key": key, "costs": costs}


def _on_the_grid(order: tuple[int, ...], costs: dict) -> float:
    least_by_step = {0: 0.0}
    for pair in pairwise((_START, *order)):
        onward: dict[int, float] = {}
        for step, spent in least_by_step.items():
            for steps, cost in costs.get((*pair, step), {}).items():
                end = step + int(steps)
                onward[end] = min(onward.get(end, np.inf), spent + cost)
        least_by_step = onward
    return least_by_step.get(_STEPS, np.inf)


def _row(name: str, tour: dict) -> list[str]:
    mission = aj.Mission.from_tables(_TABLES | {"leg": [_TOUR | tour]}, ROOT)
    budget = aj.solve_mission(mission)
    visits = "".join(row.name for row in budget.legs if row.kind == "transfer")
    return [name, visits, f"{budget.propellant_kg:.2f} kg"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[0], count=len(_HOPS))
    results = trials.run(_hop_costs, parser.parse_args())
    costs = {_HOPS[result["key"][1]]: result["costs"] for result in results}
    orders = sorted(permutations(range(6)), key=lambda order: _on_the_grid(order, costs))
    warnings.simplefilter("ignore")
    rows = [_row("the tour's own", {"targets": _TARGETS})]
    for place, order in enumerate(orders[:_SOLVED_WHOLE], 1):
        given = {"targets": [_TARGETS[n] for n in order], "order": "given"}
        rows.append(_row(f"number {place} of {len(orders)}", given))
    publish("orders", ["order", "visits", "propellant"], rows)


if __name__ == "__main__":
    main()
