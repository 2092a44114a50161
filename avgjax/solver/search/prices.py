"""Choose the prices in the Hamiltonian at which the flight just keeps to its limits."""

import logging
from collections.abc import Callable

import numpy as np

from avgjax.dynamics.geometry import perigee
from avgjax.dynamics.model import TIME, Model
from avgjax.flight.integrate import UNUSED_SAMPLES, state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.methods.budget import Budget
from avgjax.solver.search.ceiling import under_the_ceiling
from avgjax.solver.search.fluence import Fluence
from avgjax.solver.search.stages import MOST_LOSS, Solved

log = logging.getLogger("avgjax")

LIMITS = ("min_perigee_alt_km", "max_apogee_alt_km", "max_proton_fluence_cm2")
_AIMED_LOSS = 0.8 * MOST_LOSS
_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))

Move = Callable[[Solved, Problem], Solved | None]  # to the root at other prices


def broken(solved: Solved, asked: acceptance.Request) -> list[str]:
    failed = acceptance.failed_keys(acceptance.limit_errors(asked, solved.path))
    return [key for key in failed if key in LIMITS]


def _floor(asked: acceptance.Request) -> float:
    return 1 + asked.min_perigee_alt_km / asked.radius_km


def thickened(model: Model, asked: acceptance.Request, share: float) -> dict[str, float]:
    """The settings of a floor's wall that is this share of its radius thick, and pushes as hard."""
    layer, thick = model.perigee_wall - _floor(asked), share * _floor(asked)
    if not model.wall_stiffness or layer > thick:
        return {}
    stiffness = model.wall_stiffness * (layer / thick) ** 2
    return {"perigee_wall": _floor(asked) + thick, "wall_stiffness": stiffness}


def _wall_changes(
    solved: Solved, asked: acceptance.Request, rough: bool, thins: bool
) -> dict[str, float]:
    """Depths count down from the floor. Unless it `thins` the wall, it only moves it."""
    model, floor, reach = solved.problem.model, _floor(asked), solved.problem.reach
    passed, stiffness = "min_perigee_alt_km" in broken(solved, asked), model.wall_stiffness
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

    # By duality, the wall's push on a path that is clear of the limit is what the wall costs.
    layer = model.perigee_wall - floor
    states = state_of(sampled(solved.problem, solved.unknowns, _TAUS, 1e-9))
    depths = floor - np.asarray(perigee(states))
    pushes = 3 * stiffness * np.maximum(depths + layer, 0) ** 2 * duration / len(_TAUS)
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


class Pricing:
    def __init__(self, asked: acceptance.Request, budget: Budget) -> None:
        self.asked, self.budget, self.fluence = asked, budget, Fluence(budget)

    def _above_the_floor(self, start: Solved, move: Move, rough: bool) -> Solved | None:
        kept, thins = None, True
        for _ in range(30):
            kept = kept if "min_perigee_alt_km" in broken(start, self.asked) else start
            if not (changes := _wall_changes(start, self.asked, rough, thins)):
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

    def keep_limits(self, start: Solved, move: Move, rough: bool = False) -> Solved | None:
        """Each limit in turn, until holding one disturbs no other."""
        kept = None
        stages = (
            lambda found: under_the_ceiling(found, self.asked, self.budget, rough),
            lambda found: self.fluence.held(found, rough),
            lambda found: self._above_the_floor(found, move, rough),
        )
        for _ in range(12):
            changed = 0
            for stage in stages:
                if (found := stage(start)) is None:
                    return kept
                start, changed = found, changed + (found is not start)
                kept = kept if broken(start, self.asked) else start
            if not changed or (changed == 1 and kept is start) or rough:
                return start
        return kept
