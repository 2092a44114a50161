"""The derivatives of scheduled answers' costs.

Schedules are forced on random missions that have exact extremals, and are held against those. Where
a limit binds there is no extremal, and wide differences of whole solves are the judge.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import trials
from missions import mission, mission_with_limits, rounded
from timing import publish

import avgjax as aj
from avgjax import solver
from avgjax.problem.parameters import values_of, vary

_NO_SHOT = solver.OF_A_SOLVE._replace(most_flights=0)
_WIDE, _BY_DIFFERENCES = 0.02, ("days", "thrust_n", "isp_s")
_CLOSE, _NO_ELASTICITY = 0.03, 1e-3


def _elasticities(solution: aj.Solution) -> dict[str, float]:
    """An angle counts against a radian, e against 1, and the date against the flight's days."""
    cost = "days" if solution.transfer.objective == "time" else "propellant_kg"
    scales = values_of(solution.transfer) | {"epoch": solution.days}
    scales |= {name: np.degrees(1) for name in scales if name.endswith("_deg")}
    scales |= {"initial_e": 1.0, "target_e": 1.0}
    slopes = solution.sensitivities()[cost]
    return {name: slope * scales[name] / getattr(solution, cost) for name, slope in slopes.items()}


def _forced(solution: aj.Solution) -> aj.Solution | None:
    """The same minimum, as a schedule."""
    transfer = solution.transfer
    (answer,) = solver.optimise(
        [solver.posed(transfer, meeting_days=solution.days)], None, _NO_SHOT
    )
    if not answer.ok:
        return None
    forced = aj.Solution._of(solver.outcome_of(transfer, solver.Verdict("converged", answer)))
    return forced if abs(forced.propellant_kg / solution.propellant_kg - 1) < 0.01 else None


def _by_differences(solution: aj.Solution, name: str) -> float:
    value = values_of(solution.transfer)[name]
    cost = "days" if solution.transfer.objective == "time" else "propellant_kg"
    changed = (vary(solution.transfer, {name: value * (1 + h)}) for h in (_WIDE, -_WIDE))
    more, less = (getattr(aj.solve(each, throw=False), cost) for each in changed)
    return float((more - less) / (2 * _WIDE * getattr(solution, cost)))


def _attempt(key: trials.Key, preset: str) -> dict:
    warnings.simplefilter("ignore")
    has_limits = key[1] % 5 == 4
    _, transfer, factor = (mission_with_limits if has_limits else mission)(*key, preset)
    solution = aj.solve(transfer, throw=False)
    if solution.converged and transfer.objective == "time" and factor and key[1] % 3:
        days = min(rounded(factor * solution.days, 4), 3650)
        solution = aj.solve(transfer.replace(objective="fuel", days=days), throw=False)
    if not (solution.converged and solution.propellant_kg):
        return {"key": key}
    binds = any(solution.settings[f"{limit}_price"] for limit in ("floor", "ceiling", "fluence"))
    if solution.control == "extremal" and (forced := _forced(solution)):
        return {"key": key, "extremals": [_elasticities(each) for each in (forced, solution)]}
    if solution.control == "scheduled" and binds:
        found = _elasticities(solution)
        truth = {name: _by_differences(solution, name) for name in _BY_DIFFERENCES if name in found}
        return {"key": key, "differences": [found, truth]}
    return {"key": key}


def _row(judge: str, results: list[dict]) -> list:
    pairs = [result[judge] for result in results if judge in result]
    both = np.array([(ours[name], x) for ours, truth in pairs for name, x in truth.items()])
    found, truth = both[np.isfinite(both[:, 1])].T
    errors, is_felt = abs(found - truth), abs(truth) > _NO_ELASTICITY
    is_close = (errors < _CLOSE * abs(truth)) | (errors < _NO_ELASTICITY)
    median = np.nanmedian(errors[is_felt] / abs(truth[is_felt]))
    wrong_signs = np.sum((found * truth < 0) & is_felt & ~is_close)
    return [judge, len(pairs), len(truth), f"{is_close.mean():.1%}", f"{median:.2%}", wrong_signs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials.add_options(parser, seeds=[1501], count=100)
    parser.add_argument("--preset", default="paper", choices=["real", "paper"])
    args = parser.parse_args()
    results = trials.run(partial(_attempt, preset=args.preset), args)
    header = ["against", "schedules", "derivatives", "close", "median error", "wrong signs"]
    publish("gradients", header, [_row(judge, results) for judge in ("extremals", "differences")])


if __name__ == "__main__":
    main()
