"""The unaveraged solve on the random missions that have 3 to 1,000 revolutions."""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import trials
from missions import FAMILIES, ORDINARY, mission
from timing import publish

import avgjax as aj

_BANDS = ((3, 100), (100, 300), (300, 1000), (3, 1000))


def _attempt(key: trials.Key, preset: str) -> dict:
    """Every other mission is for minimum fuel."""
    warnings.simplefilter("ignore")
    if FAMILIES[key[1] % len(FAMILIES)] not in ORDINARY:
        return {"key": key}
    family, transfer, factor = mission(*key, preset)
    averaged = aj.solve(transfer, throw=False)
    if key[1] % 2 and averaged.converged and averaged.revolutions < 1000:
        transfer = transfer.replace(objective="fuel", days=factor * averaged.days)
        averaged = aj.solve(transfer, throw=False)
    if not 3 <= averaged.revolutions < 1000:
        return {"key": key}
    start = time.perf_counter()
    exact = aj.solve(transfer, guess=averaged, unaveraged=True, throw=False, progress=False)
    seconds = round(time.perf_counter() - start, 1)
    return {
        "key": key,
        "family": family,
        "objective": transfer.objective,
        "turns": round(averaged.revolutions, 1),
        "seconds": seconds,
        "failed": "" if exact.converged else exact.message,
        "replayed_km": abs(aj.replay(exact).miss["a_km"]) if exact.converged else None,
    }


def _row(results: list[dict], fewest: int, most: int) -> list[str]:
    some = [result for result in results if fewest <= result.get("turns", 0) < most]
    times = [result["seconds"] for result in some] or [np.nan]
    solved = sum(not result["failed"] for result in some)
    return [
        f"{fewest} to {most:,}",
        f"{solved} of {len(some)}",
        *(f"{pick(times):.0f} s" for pick in (np.median, max)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[202], count=144)
    parser.add_argument("--preset", default="paper", choices=["real", "paper"])
    args = parser.parse_args()
    results = trials.run(partial(_attempt, preset=args.preset), args)
    columns = ["revolutions", "solved", "median", "worst"]
    publish("unaveraged-missions", columns, [_row(results, *band) for band in _BANDS])


if __name__ == "__main__":
    main()
