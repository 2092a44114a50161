"""What every force costs: warm solves of random missions, in the default model and in the paper's.

Each mission is solved for minimum time and then for fuel, on one core, in the two models by turns.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import trials
from missions import mission, rounded, with_craft
from timing import markdown, publish, seconds

import avgjax as aj

_COLUMNS = ["missions", "solves", "median", "90%", "99%", "most", "median time"]
_LOW_KM, _LONGEST_DAYS = 2000, 3650


def _in_the_papers_model(transfer: aj.Transfer) -> aj.Transfer:
    unsaid = dict.fromkeys(("drag", "atmosphere", "f107", "ap"))
    return with_craft(transfer.replace(**unsaid, preset="paper"), area_m2=None)


def _timed(transfer: aj.Transfer) -> tuple[aj.Solution, dict]:
    solves = [partial(aj.solve, x, throw=False) for x in (transfer, _in_the_papers_model(transfer))]
    real, paper = (solve() for solve in solves)  # this also compiles
    times = np.min([[seconds(solve) for solve in solves] for _ in range(2)], axis=0)
    is_low = transfer.initial.a_km - transfer.body.radius_km < _LOW_KM
    figures = {"seconds": times[0], "ratio": times[0] / times[1], "is_low": bool(is_low)}
    return real, figures | {"is_solved": bool(real.ok and paper.ok), "control": real.control}


def _attempt(key: trials.Key) -> dict:
    warnings.simplefilter("ignore")
    family, transfer, factor = mission(*key)
    solution, first = _timed(transfer)
    solves = [first]
    if solution.ok and transfer.objective == "time":
        days = min(rounded(factor * solution.days, 4), _LONGEST_DAYS)
        arrive = "by" if family == "deadline" else "at"
        solves.append(_timed(transfer.replace(objective="fuel", days=days, arrive=arrive))[1])
    return {"key": key, "solves": [solve | {"family": family} for solve in solves]}


def _row(name: str, solves: list[dict]) -> list:
    solved = [solve for solve in solves if solve["is_solved"]]
    ratios = np.percentile([solve["ratio"] for solve in solved], (50, 90, 99, 100))
    time = np.median([solve["seconds"] for solve in solved])
    return [name, f"{len(solved)} of {len(solves)}", *(f"{x:.2f}" for x in ratios), f"{time:.2f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[402], count=144)
    solves = [x for result in trials.run(_attempt, parser.parse_args()) for x in result["solves"]]
    families = dict.fromkeys(solve["family"] for solve in solves)
    rows = [_row(name, [x for x in solves if x["family"] == name]) for name in families]
    print(markdown(_COLUMNS, rows), end="\n\n")
    groups = {
        "from a higher orbit": [solve for solve in solves if not solve["is_low"]],
        "from low orbit": [solve for solve in solves if solve["is_low"]],
        "all": solves,
    }
    publish("real-earth", _COLUMNS, [_row(*group) for group in groups.items()])


if __name__ == "__main__":
    main()
