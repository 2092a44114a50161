"""Random missions, each solved for minimum time and then minimum fuel, with no guess.

Each answer's cost is held against the best that anything else finds: perturbed first paths, a
finer mesh, a shorter flight followed by a coast, and any earlier release that `--rivals` names.
Each is solved again with its mass changed by a part in 1e12, which should change nothing.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import trials
from missions import KINDS, rounded, with_craft
from timing import PAPER, markdown, publish

import avgjax as aj
from avgjax.compile import cache
from avgjax.io.case import to_tables
from avgjax.problem import canonical
from avgjax.solver import optimum
from avgjax.solver.coasting import stays_on_target
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.scales import posed
from avgjax.solver.descent import mesh
from avgjax.solver.descent.first_paths import first_paths
from avgjax.solver.descent.merit import Merit
from avgjax.solver.methods.budget import Budget, Exhausted

LONGEST_DAYS = 3650
_UNFLOWN_MARGIN = 1.02  # a path with no flight is a rival only if it is this much cheaper
_MASS_CHANGE = 1 + 1e-12
SUBOPTIMAL = 5e-3  # an answer that costs this much more than a rival's counts against the solver
_RAISED = 1.02
_PERTURBED_PATHS, _PERTURBATION = 10, 0.25  # of the Δv
_FINER = 4
_KINDS_IN_TURN = ("plain", "plain", "plain", "plain", "limits", "engines", "fleets")
_COLUMNS = [
    "missions",
    "solved",
    "answers 0.5% over a rival",
    "changed by rounding",
    "median",
    "90%",
    "99%",
]


def cost_of(solution: aj.Solution) -> float:
    return float(solution.days if solution.transfer.objective == "time" else solution.propellant_kg)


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


def _perturbed(path: mesh.MeshPath, model: object, rng: np.random.Generator) -> mesh.MeshPath:
    waves = np.sin(np.pi * np.outer(path.taus, [1, 2, 3])) / [1, 2, 3]
    size = _PERTURBATION * path.stage.delta_v * np.sqrt(path.stage.metric.mean(axis=0))
    nodes = path.nodes.copy()
    nodes[:, mesh.ORBIT] += waves @ rng.normal(size=(3, 5)) * size
    if not mesh.is_closed(nodes):
        return path
    return path._replace(nodes=mesh.with_turns(path.taus, nodes, model))


def rival_costs(solution: aj.Solution, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """A rival path is flown only if its mesh's cost promises a gain."""
    transfer = solution.transfer
    problem, asked = posed(transfer), request_of(transfer)
    unit = canonical.days(transfer, 1.0) if transfer.objective == "time" else 1.0
    usual = first_paths(problem)
    merit = Merit(problem, usual[0])
    own = optimum.minima(problem, usual, merit)
    starts = [
        _perturbed(usual[n % len(usual)], problem.model, rng) for n in range(_PERTURBED_PATHS)
    ]
    rivals = {"perturbed paths": optimum.minima(problem, starts, merit)}
    if own:
        finer = mesh.remeshed(usual[0], problem.model, _FINER * len(own[0].path.costates))
        rivals["finer mesh"] = [optimum.descend(at, merit, 3e-3) for at in [merit(finer)] if at]
    promising = min([end.cost for end in own[:1]] + [cost_of(solution) / unit * 1.02])
    for name, ends in rivals.items():
        if ends and ends[0].is_converged and ends[0].cost < promising * (1 - SUBOPTIMAL / 2):
            with suppress(Exhausted):
                if flown := optimum.finished(ends[0], merit, asked, Budget()).flight:
                    yield name, flown.cost * unit
    for end in rivals.get("finer mesh", []):
        if end.is_converged and end.cost * unit * _UNFLOWN_MARGIN < cost_of(solution):
            yield "a path that was not flown", end.cost * unit
    if transfer.objective == "fuel" and stays_on_target(problem):
        shorter = aj.solve(transfer.replace(days=0.7 * transfer.days), throw=False)
        if shorter.converged:
            yield "shorter flight", cost_of(shorter)


def _judged(transfer: aj.Transfer, key: trials.Key, searches: bool) -> tuple[aj.Solution, dict]:
    solution, elapsed = _solve(transfer)
    result = {"case": to_tables(transfer), "seconds": round(elapsed, 3), "failed": "", "rivals": {}}
    if not (solution.converged and _confirmed(solution)):
        result["failed"] = "unconfirmed" if solution.converged else solution.message[:40]
    else:
        result["cost"] = cost_of(solution)
        heavier = with_craft(transfer, mass_kg=_MASS_CHANGE * transfer.spacecraft.mass_kg)
        again = cost_of(aj.solve(heavier, throw=False))
        result["changed"] = not abs(again - result["cost"]) <= SUBOPTIMAL / 5 * result["cost"]
        if solution.propellant_kg and searches:
            result["rivals"] = dict(rival_costs(solution, np.random.default_rng(key)))
    return solution, result


def _attempt(key: trials.Key, searches: bool, preset: str) -> dict:
    warnings.simplefilter("ignore")
    (seed, number), turn = key, len(_KINDS_IN_TURN)
    kind = _KINDS_IN_TURN[number % turn]
    index = sum(_KINDS_IN_TURN[earlier % turn] == kind for earlier in range(number))
    family, transfer, factor = KINDS[kind](seed, index, preset)
    solution, first = _judged(transfer, key, searches)
    solves = [first]
    if least := solution.min_proton_fluence_cm2:
        # A random limit may be out of reach. The verdict must then stand up to a solve.
        solves = [
            _judged(transfer.replace(max_proton_fluence_cm2=_RAISED * least), key, searches)[1]
        ]
    elif solution.converged and transfer.objective == "time" and factor:
        days = min(rounded(factor * solution.days, 4), LONGEST_DAYS)
        arrive = "by" if family == "deadline" else "at"
        solves.append(
            _judged(transfer.replace(objective="fuel", days=days, arrive=arrive), key, searches)[1]
        )
    paper = _solve(aj.load(PAPER))[1] if number % 5 == 0 else None
    return {"key": key, "kind": kind, "family": family, "solves": solves, "paper": paper}


def _is_suboptimal(solve: dict) -> bool:
    return "cost" in solve and solve["cost"] > (1 + SUBOPTIMAL) * min(
        solve["rivals"].values(), default=np.inf
    )


def _row(name: str, results: list[dict], paper_s: float) -> list:
    solves = [solve for result in results for solve in result["solves"]]
    solved = sum(not any(solve["failed"] for solve in result["solves"]) for result in results)
    changed = sum(solve.get("changed", False) for solve in solves)
    over = f"{sum(map(_is_suboptimal, solves))} of {sum('cost' in solve for solve in solves)}"
    times = np.percentile([solve["seconds"] / paper_s for solve in solves], (50, 90, 99))
    return [name, f"{solved} of {len(results)}", over, changed, *(f"{time:.3g}" for time in times)]


def _rows(results: list[dict], by: str, paper_s: float) -> list[list]:
    names = dict.fromkeys(result[by] for result in results)
    return [_row(name, [r for r in results if r[by] == name], paper_s) for name in names]


def _add_rivals(results: list[dict], path: Path) -> None:
    """From `released.py --missions`, which solves this log's cases with an earlier release."""
    costs = {line["case"]: line["cost"] for line in map(json.loads, path.read_text().splitlines())}
    for solve in (solve for result in results for solve in result["solves"]):
        if cost := costs.get(json.dumps(solve["case"])):
            solve["rivals"]["release"] = cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[303], count=672)
    parser.add_argument("--rivals", type=Path, help="an earlier release's costs for these missions")
    parser.add_argument("--no-search", action="store_true", help="look for no rival paths")
    parser.add_argument("--preset", default="real", help='"paper" only prints its table')
    args = parser.parse_args()
    results = trials.run(partial(_attempt, searches=not args.no_search, preset=args.preset), args)
    if args.rivals:
        _add_rivals(results, args.rivals)
    paper_s = float(np.median([result["paper"] for result in results if result["paper"]]))
    print(markdown(_COLUMNS, _rows(results, "family", paper_s)), end="\n\n")
    rows = _rows(results, "kind", paper_s)
    if args.preset == "real":
        publish("convergence", _COLUMNS, rows)
    else:
        print(markdown(_COLUMNS, rows))


if __name__ == "__main__":
    main()
