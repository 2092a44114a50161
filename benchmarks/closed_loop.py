"""Every family of the random missions, flown in closed loop with a weak engine and an outage."""

import argparse
import time
import warnings
from collections import Counter
from functools import partial

import numpy as np
import trials
from missions import fleet_mission, mission, rounded
from timing import PAPER, in_turns, publish, seconds

import avgjax as aj
from avgjax.compile import cache

_PLAIN, _FLEETS = 48, 16  # the missions of each kind


def _attempt(key: trials.Key) -> dict:
    warnings.simplefilter("ignore")
    family, transfer, factor = (fleet_mission if key[1] >= _PLAIN else mission)(*key)
    solution = aj.solve(transfer, throw=False)
    if solution.converged and transfer.objective == "time" and key[1] % 2 == key[0] % 2:
        days = min(rounded(min(factor, 3) * solution.days, 4), 3650)
        solution = aj.solve(transfer.replace(objective="fuel", days=days), throw=False)
    if not solution.converged:
        return {"key": key, "family": family, "status": "not solved"}
    outage = (0.4 * solution.days, min(2, 0.1 * solution.days))
    fly = partial(aj.fly, solution, thrust_scale=0.95, outages=[outage])
    programs, start = len(cache.loaded), time.perf_counter()
    flown, elapsed = fly(), time.perf_counter() - start
    return {
        "key": key,
        "family": family,
        "status": flown.status,
        "seconds": seconds(fly) if len(cache.loaded) > programs else elapsed,
        "extra": flown.propellant_kg / solution.propellant_kg - 1 if flown.ok else None,
        "paper": in_turns(1, partial(aj.solve, aj.load(PAPER)))[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[302], count=_PLAIN + _FLEETS)
    results = trials.run(_attempt, parser.parse_args())
    flown = [result for result in results if "seconds" in result]
    times = np.array([r["seconds"] for r in flown]) / np.median([r["paper"] for r in flown])
    counts = Counter(result["status"] for result in results)
    extra = np.median([result["extra"] for result in flown if result["extra"] is not None])
    row = [
        ", ".join(f"{count} {status}" for status, count in counts.most_common()),
        f"{extra:+.1%}",
        *(f"{np.percentile(times, share):.0f}" for share in (50, 90, 99)),
    ]
    publish("closed-loop", ["flights", "median propellant", "median time", "90%", "99%"], [row])


if __name__ == "__main__":
    main()
