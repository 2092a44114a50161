"""The wall in the Hamiltonian at which a flight just keeps above the perigee's floor."""

import logging
from collections.abc import Callable

import numpy as np

from avgjax.dynamics.geometry import perigee
from avgjax.dynamics.model import TIME, Model
from avgjax.flight.integrate import state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, sampled
from avgjax.solver.search.stages import MOST_LOSS, Solved

log = logging.getLogger("avgjax")

_AIMED_LOSS = 0.8 * MOST_LOSS

Move = Callable[[Solved, Problem], Solved | None]  # to the root at other prices


def _is_passed(solved: Solved, asked: acceptance.Request) -> bool:
    return "min_perigee_alt_km" in acceptance.broken_limits(asked, solved.path)


def _floor(asked: acceptance.Request) -> float:
    return 1 + asked.min_perigee_alt_km / asked.radius_km


def thickened(model: Model, asked: acceptance.Request, share: float) -> dict[str, float]:
    """The settings of a floor's wall that is this share of its radius thick, and pushes as hard."""
    layer, thick = model.perigee_wall - _floor(asked), share * _floor(asked)
    if not model.wall_stiffness or layer > thick:
        return {}
    stiffness = model.wall_stiffness * (layer / thick) ** 2
    return {"perigee_wall": _floor(asked) + thick, "wall_stiffness": stiffness}


def _pushes(solved: Solved, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The wall's push over each even part of the flight, and the depth under the floor there."""
    model = solved.problem.model
    low = np.asarray(perigee(state_of(sampled(solved.problem, solved.unknowns, EVEN_TAUS, 1e-9))))
    force = 3 * model.wall_stiffness * np.maximum(model.perigee_wall - low, 0) ** 2
    return force * solved.final[TIME] / len(low), floor - low


def wall_loss(solved: Solved, asked: acceptance.Request) -> float:
    """By duality, the wall's push on a path that is clear of the limit is what the wall costs."""
    if not solved.problem.model.wall_stiffness:
        return 0.0
    pushes, depths = _pushes(solved, _floor(asked))
    return float(pushes @ abs(depths) / solved.worth)


def _wall_changes(
    solved: Solved, asked: acceptance.Request, rough: bool, thins: bool
) -> dict[str, float]:
    """Depths count down from the floor. Unless it `thins` the wall, it only moves it."""
    model, floor, reach = solved.problem.model, _floor(asked), solved.problem.reach
    passed, stiffness = _is_passed(solved, asked), model.wall_stiffness
    if not passed and not stiffness:
        return {}
    depth = floor - float(solved.path.lowest_perigee)
    worth, duration = solved.worth, float(solved.final[TIME])
    if not stiffness:
        layer, push = max(0.1 * depth, 1e-4 * floor * reach), 2e-2 * worth / (floor * reach)
        return {
            "perigee_wall": floor + layer,
            "wall_stiffness": push / (depth + layer) ** 2 / duration,
        }

    layer, (pushes, depths) = model.perigee_wall - floor, _pushes(solved, floor)
    loss, inside = pushes @ abs(depths) / worth, max(depth + layer, 1e-12)
    log.debug("the floor is passed by %.1e, at a cost of %.1e", depth, loss)
    is_near = depth < 0.3 * layer and loss < 5 * MOST_LOSS
    if is_near if rough else not passed and (loss < MOST_LOSS or not thins):
        return {}
    # A stiffer wall gives the same push at a shallower depth.
    spread = pushes @ (depth - depths) / worth
    thinning = float(np.clip(0.75 * _AIMED_LOSS / (spread + 1e-30), 0.35, 1)) if thins else 1.0
    clearance = min(0.2 * _AIMED_LOSS * worth / (pushes.sum() + 1e-30), 0.2 * inside * thinning)
    if thins and depth > inside * thinning:  # far from held: push harder before moving it
        harder = stiffness * min(10, (inside / layer) ** 2)
        return {"perigee_wall": floor + max(layer, 0.2 * depth), "wall_stiffness": harder}
    place = floor + inside * thinning + clearance
    return {"perigee_wall": place, "wall_stiffness": stiffness / thinning**2}


def above_the_floor(
    start: Solved, asked: acceptance.Request, move: Move, rough: bool
) -> Solved | None:
    kept, thins = None, True
    for _ in range(30):
        kept = kept if _is_passed(start, asked) else start
        if not (changes := _wall_changes(start, asked, rough, thins)):
            return start
        if not start.problem.model.wall_stiffness:  # so it is put in place at no cost
            placed = start.problem.with_model(perigee_wall=changes["perigee_wall"])
            start = start._replace(problem=placed)
        moved = move(start, start.problem.with_model(**changes))
        if moved is None and not thins:
            break
        # If a stiffer wall is out of reach, the present one is moved until the path clears.
        start, thins = moved or start, thins and moved is not None
    return start if rough else kept
