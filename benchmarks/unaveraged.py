"""The unaveraged solve on the random missions that have 3 to 1,000 revolutions."""

import argparse
import multiprocessing
import time
import warnings

import numpy as np
from missions import FAMILIES, ORDINARY, mission
from timing import publish

import avgjax as aj


def _attempt(key: tuple[int, int]) -> dict | None:
    """Every other mission is for minimum fuel."""
    warnings.simplefilter("ignore")
    family, transfer, factor = mission(*key)
    averaged = aj.solve(transfer, throw=False)
    if key[1] % 2 and averaged.converged:
        averaged = aj.solve(
            transfer.replace(objective="fuel", days=factor * averaged.days), throw=False
        )
    if not 3 <= averaged.revolutions <= 1000:
        return None
    start = time.perf_counter()
    exact = aj.solve(averaged.transfer, unaveraged=True, throw=False, progress=False)
    result = {
        "key": key,
        "family": family,
        "objective": averaged.transfer.objective,
        "turns": round(averaged.revolutions),
    }
    result |= {"solved": exact.converged, "seconds": round(time.perf_counter() - start, 1)}
    print(result, exact.flights, exact.message[:60], flush=True)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--count", type=int, default=57)
    args, rows = parser.parse_args(), []
    keys = [(args.seed, n) for n in range(args.count) if FAMILIES[n % len(FAMILIES)] in ORDINARY]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        results = list(filter(None, pool.imap_unordered(_attempt, keys)))
    for objective in ("time", "fuel"):
        some = [result for result in results if result["objective"] == objective]
        times = [result["seconds"] for result in some]
        solved = sum(result["solved"] for result in some)
        rows.append(
            [
                objective,
                f"{solved} of {len(some)}",
                f"{np.median(times):.0f} s",
                f"{max(times):.0f} s",
            ]
        )
    publish("unaveraged-missions", ["objective", "solved", "median", "worst"], rows)


if __name__ == "__main__":
    main()
