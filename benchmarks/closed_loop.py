"""Random missions of every kind in closed loop, with no fault and with two."""

import argparse
import time
import warnings
from collections import Counter
from functools import partial

import numpy as np
import trials
from missions import (
    fleet_mission,
    mission,
    mission_with_limits,
    mission_with_rules,
    rounded,
    slot_mission,
)
from timing import PAPER, in_turns, publish, seconds

import avgjax as aj
from avgjax.compile import cache

_KINDS = {
    "the families and the fleets": [mission] * 48 + [fleet_mission] * 16,
    "mixed limits and rules": [mission_with_limits] * 16 + [mission_with_rules] * 24,
    "slots": [slot_mission] * 20,
}
_DRAWS = [(kind, draw) for kind, draws in _KINDS.items() for draw in draws]
_NOTABLY_MORE = 0.03
_MINUTES = 0.01  # in days


def _solved(key: trials.Key) -> aj.Solution:
    _, transfer, factor = _DRAWS[key[1]][1](*key)
    solution = aj.solve(transfer, throw=False)
    is_for_fuel = factor and np.random.default_rng(key).random() < 0.5
    if solution.converged and transfer.objective == "time" and is_for_fuel:
        days = min(rounded(min(factor, 3) * solution.days, 4), 3650)
        return aj.solve(transfer.replace(objective="fuel", days=days), throw=False)
    return solution


def _flight(solution: aj.Solution, **faults: object) -> dict:
    fly = partial(aj.fly, solution, **faults)
    programs, start = len(cache.loaded), time.perf_counter()
    flown, elapsed = fly(), time.perf_counter() - start
    allowed_days = (
        _MINUTES if solution.transfer.objective == "fuel" else _NOTABLY_MORE * solution.days
    )
    return {
        "status": flown.status,
        "seconds": seconds(fly) if len(cache.loaded) > programs else elapsed,
        "is_late": bool(flown.days_late > allowed_days),
        "extra": flown.propellant_kg / solution.propellant_kg - 1,
    }


def _attempt(key: trials.Key) -> dict:
    warnings.simplefilter("ignore")
    if not (solution := _solved(key)).converged:
        return {"key": key, "status": solution.status}
    outage = (0.4 * solution.days, min(2, 0.1 * solution.days))
    return {
        "key": key,
        "none": _flight(solution),
        "both": _flight(solution, thrust_scale=0.95, outages=[outage]),
        "paper": in_turns(3, partial(aj.solve, aj.load(PAPER)))[0],
    }


def _cells(results: list[dict], faults: str, paper_s: float) -> list[object]:
    flights = [result[faults] for result in results if faults in result]
    counts = Counter(result.get(faults, result)["status"] for result in results)
    extras = np.array([flight["extra"] for flight in flights])
    times = np.array([flight["seconds"] for flight in flights]) / paper_s
    return [
        ", ".join(f"{count} {status}" for status, count in counts.most_common()),
        sum(flight["is_late"] for flight in flights),
        f"{np.nanmedian(extras):+.1%}, {np.nanmax(extras):+.1%}",
        int(np.sum(extras > _NOTABLY_MORE)),
        ", ".join(f"{time:.0f}" for time in np.percentile(times, (50, 90, 99))),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[307], count=len(_DRAWS))
    results = trials.run(_attempt, parser.parse_args())
    paper_s = float(np.median([result["paper"] for result in results if "paper" in result]))
    rows = [
        [kind, faults, *_cells(some, faults, paper_s)]
        for kind in _KINDS
        if (some := [result for result in results if _DRAWS[result["key"][1]][0] == kind])
        for faults in ("none", "both")
    ]
    header = ["missions", "faults", "flights", "late", "propellant: median, most", "over 3%"]
    publish("closed-loop", [*header, "time: median, 90%, 99%"], rows)


if __name__ == "__main__":
    main()
