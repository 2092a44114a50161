"""Random missions, each solved for minimum time and then minimum fuel, with no guess."""

import argparse
import time
import warnings
from collections import Counter
from functools import partial

import numpy as np
import trials
from missions import mission, mission_with_limits
from timing import PAPER, publish

import avgjax as aj
from avgjax.compile import cache

LONGEST_DAYS = 3650
_RAISED = 1.02


def _confirmed(solution: aj.Solution) -> bool:
    """A tighter flight than the solver's own ends at the same place."""
    flight = aj.propagate(solution.departure, solution.model(), tol=1e-13)
    unit = np.array([solution.final[0], 1, 1, 1, 1])
    return bool(flight.ok) and np.max(abs(flight.final[:5] - solution.final[:5]) / unit) < 1e-6


def _solve(transfer: aj.Transfer) -> tuple[aj.Solution, float]:
    programs, start = len(cache.loaded), time.perf_counter()
    result = aj.solve(transfer, throw=False), time.perf_counter() - start
    # Another set of forces compiles once, which is not what is timed.
    return _solve(transfer) if result[0].converged and len(cache.loaded) > programs else result


def _attempt(limits: bool, key: trials.Key) -> dict:
    warnings.simplefilter("ignore")
    family, transfer, factor = (mission_with_limits if limits else mission)(*key)
    result = {"key": key, "family": family, "failed": "", "times": [], "strategies": []}
    result |= {"raised": False, "doubted": False}
    while True:
        solution, elapsed = _solve(transfer)
        result["times"].append(round(elapsed, 3))
        if solution.min_proton_fluence_cm2 and not result["raised"]:
            # A random limit may be out of reach. The verdict must then stand up to a solve.
            transfer = transfer.replace(
                max_proton_fluence_cm2=_RAISED * solution.min_proton_fluence_cm2
            )
            result["raised"] = True
            continue
        result["doubted"] |= any("the limits are kept" in note for note in solution.warnings)
        if not (solution.converged and _confirmed(solution)):
            cause = "unconfirmed" if solution.converged else solution.message[:25]
            result["failed"] = f"{transfer.objective}: {cause}"
            break
        result["strategies"].append(solution.strategy)
        if transfer.objective == "fuel" or not factor:
            break
        transfer = transfer.replace(
            objective="fuel", days=min(factor * solution.days, LONGEST_DAYS)
        )
    result["paper"] = _solve(aj.load(PAPER))[1] if key[1] % 5 == 0 else None
    return result


def _table(results: list[dict], name: str) -> None:
    paper, rows = np.median([result["paper"] for result in results if result["paper"]]), []
    marks = {"raised": "infeasible at first", "doubted": "over 0.1%"} if name == "limits" else {}
    for family in (*dict.fromkeys(result["family"] for result in results), "all"):
        some = [result for result in results if family in (result["family"], "all")]
        times = np.concatenate([result["times"] for result in some]) / paper
        solved = sum(not result["failed"] for result in some)
        spread = (f"{np.percentile(times, share):.3g}" for share in (50, 90, 99))
        counts = [sum(result[mark] for result in some) for mark in marks]
        rows.append([family, f"{solved} of {len(some)}", *spread, *counts])
    publish(name, ["family", "missions solved", "median", "90%", "99%", *marks.values()], rows)
    found = Counter(name for result in results for name in result["strategies"])
    waited = sum(count for name, count in found.items() if name.endswith("waiting"))
    plain = Counter()
    for strategy, count in found.items():
        plain[strategy.partition(",")[0]] += count
    rows = [*map(list, plain.most_common()), ["of all those, then waiting", waited]]
    if name == "convergence":
        publish("strategies", ["strategy", "answers"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[101, 102], count=190)
    parser.add_argument("--limits", action="store_true", help="missions that mix the limits")
    args = parser.parse_args()
    results = trials.run(partial(_attempt, args.limits), args)
    _table(results, "limits" if args.limits else "convergence")


if __name__ == "__main__":
    main()
