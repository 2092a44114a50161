"""Random missions, each solved for minimum time and then minimum fuel, with no guess.

Each answer's cost is held against the best that anything else finds: perturbed first paths, a
finer mesh, a shorter flight and a wait, a tighter limit, and any release that `--rivals` names.
Each is solved again with its mass changed by a part in 1e12, which should change nothing.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator, Sequence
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
from avgjax.problem.safe_limits import apsides_km
from avgjax.solver import Problem, Seed, optimise, posed
from avgjax.solver.method import minima
from avgjax.solver.searches.coasting import stays_on_target
from avgjax.solver.seeds import nodes
from avgjax.solver.seeds.first_paths import first_paths
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.outline import Outline

LONGEST_DAYS = 3650
_UNFLOWN_MARGIN = 1.02  # a path with no flight is a rival only if it is this much cheaper
_MASS_CHANGE = 1 + 1e-12
SUBOPTIMAL = 5e-3  # an answer that costs this much more than a rival's counts against the solver
_RAISED = 1.02
_PERTURBED_PATHS, _PERTURBATION = 10, 0.25  # of the Δv
_FINER = 4
_KINDS_IN_TURN = ("plain", "plain", "plain", "plain", "limits", "engines", "fleets", "low")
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


def _first_paths(problem: Problem) -> list[MeshPath]:
    rows, count = first_paths(Outline.of(problem))
    return [MeshPath(*(part[n] for part in rows)) for n in range(int(count))]


def _perturbed(path: MeshPath, rng: np.random.Generator) -> MeshPath:
    waves = np.sin(np.pi * np.outer(path.taus, [1, 2, 3])) / [1, 2, 3]
    size = _PERTURBATION * path.delta_v * np.sqrt(nodes.thrust_metric(path.nodes).mean(axis=0))
    moved = path.nodes.copy()
    moved[:, nodes.ORBIT] += waves @ rng.normal(size=(3, 5)) * size
    return path._replace(nodes=moved) if nodes.is_closed(moved) else path


def _rival_paths(solution: aj.Solution, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """A rival path is flown only if its mesh's cost promises a gain."""
    transfer, problem = solution.transfer, posed(solution.transfer)
    unit = canonical.days(transfer, 1.0) if transfer.objective == "time" else 1.0
    usual, cost = _first_paths(problem), cost_of(solution) / unit
    starts = [_perturbed(usual[n % len(usual)], rng) for n in range(_PERTURBED_PATHS)]
    finer = usual[0]._replace(coarse_count=min(_FINER * usual[0].coarse_count, 256))
    promising = min([end.cost for end in minima(problem)[:1]] + [1.02 * cost])
    for name, paths in {"perturbed paths": starts, "finer mesh": [finer]}.items():
        for end in (end for end in minima(problem, paths)[:1] if end.is_converged):
            if end.cost < promising * (1 - SUBOPTIMAL / 2):
                (flown,) = optimise([problem], [Seed(path=end.path)])
                yield name, float(flown.cost * unit)
            if name == "finer mesh" and end.cost * _UNFLOWN_MARGIN < cost:
                yield "a path that was not flown", float(end.cost * unit)


def _harder_requests(transfer: aj.Transfer) -> Iterator[tuple[str, aj.Transfer]]:
    """Two laws: neither fewer days and a wait, nor a tighter limit, can do better."""
    if transfer.objective == "fuel" and stays_on_target(posed(transfer)):
        yield "fewer days", transfer.replace(days=0.7 * transfer.days)
    ends = (apsides_km(end, transfer.body.radius_km) for end in (transfer.initial, transfer.aim))
    lowest = min(apsides[0] for apsides in ends if apsides)
    yield (
        "a higher floor",
        transfer.replace(min_perigee_alt_km=(transfer.floor_alt_km + lowest) / 2),
    )


def rival_costs(solution: aj.Solution, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    yield from _rival_paths(solution, rng)
    for name, transfer in _harder_requests(solution.transfer):
        if (harder := aj.solve(transfer, throw=False)).converged:
            yield name, cost_of(harder)


def _judged(transfer: aj.Transfer, key: trials.Key, searches: bool) -> tuple[aj.Solution, dict]:
    solution, elapsed = _solve(transfer)
    result = {"case": to_tables(transfer), "seconds": round(elapsed, 3), "failed": "", "rivals": {}}
    if not (solution.converged and _confirmed(solution)):
        result["failed"] = "unconfirmed" if solution.converged else solution.message[:40]
    else:
        result |= {"cost": cost_of(solution), "control": solution.control}
    if "cost" in result and searches:
        heavier = with_craft(transfer, mass_kg=_MASS_CHANGE * transfer.spacecraft.mass_kg)
        again = cost_of(aj.solve(heavier, throw=False))
        result["changed"] = not abs(again - result["cost"]) <= SUBOPTIMAL / 5 * result["cost"]
        if solution.propellant_kg:
            result["rivals"] = dict(rival_costs(solution, np.random.default_rng(key)))
    return solution, result


def _attempt(key: trials.Key, search_every: int, preset: str, kinds: Sequence[str]) -> dict:
    warnings.simplefilter("ignore")
    (seed, number), turn = key, len(kinds)
    kind = kinds[number % turn]
    index = sum(kinds[earlier % turn] == kind for earlier in range(number))
    family, transfer, factor = KINDS[kind](seed, index, preset)
    searches = bool(search_every) and number % search_every == 0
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
    over = f"{sum(map(_is_suboptimal, solves))} of {sum('changed' in solve for solve in solves)}"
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
    parser.add_argument("--search-every", type=int, default=1, help="missions; 0 for no rivals")
    parser.add_argument("--preset", default="real", choices=["real", "paper"])
    parser.add_argument("--slots", action="store_true", help="missions to a place on the orbit")
    args = parser.parse_args()
    kinds = ["slots"] if args.slots else _KINDS_IN_TURN
    attempt = partial(_attempt, search_every=args.search_every, preset=args.preset, kinds=kinds)
    results = trials.run(attempt, args)
    if args.rivals:
        _add_rivals(results, args.rivals)
    paper_s = float(np.median([result["paper"] for result in results if result["paper"]]))
    print(markdown(_COLUMNS, _rows(results, "family", paper_s)), end="\n\n")
    rows = _rows(results, "family" if args.slots else "kind", paper_s)
    name = f"convergence-{'slots-' * args.slots}{args.preset}"
    publish(name, _COLUMNS, [*rows, _row("all", results, paper_s)])


if __name__ == "__main__":
    main()
