"""Choose the prices in the Hamiltonian at which the flight just keeps to its limits."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avgjax.constants import SETTINGS
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import TIME, Model
from avgjax.flight.integrate import FLUENCE, UNUSED_SAMPLES, state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.search.stages import Solved

log = logging.getLogger("avgjax")

LIMITS = ("min_perigee_alt_km", "max_apogee_alt_km", "max_proton_fluence_cm2")
# The most that a wall may add to the constrained optimum's cost, and what is aimed for.
_MOST_LOSS, _AIMED_LOSS = 1e-3, 8e-4
_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))


class Wall(NamedTuple):
    key: str
    place: str  # the names of its two settings
    stiffness: str
    sign: float  # of the side on which it is passed
    measure: Callable


_WALLS = (
    Wall("min_perigee_alt_km", "perigee_wall", "wall_stiffness", -1.0, perigee),
    Wall("max_apogee_alt_km", "apogee_wall", "ceiling_stiffness", 1.0, apogee),
)


def broken(solved: Solved, asked: acceptance.Request) -> list[str]:
    failed = acceptance.failed_keys(acceptance.limit_errors(asked, solved.path))
    return [key for key in failed if key in LIMITS]


def thickened(model: Model, asked: acceptance.Request, share: float) -> dict[str, float]:
    """The settings of walls that are this share of their radii thick, and push as hard."""
    changes = {}
    for wall in _WALLS:
        limit = 1 + getattr(asked, wall.key) / asked.radius_km
        layer, stiffness = abs(limit - getattr(model, wall.place)), getattr(model, wall.stiffness)
        if stiffness and layer < share * limit:
            changes[wall.place] = limit - wall.sign * share * limit
            changes[wall.stiffness] = stiffness * (layer / (share * limit)) ** 2
    return changes


def _worth(solved: Solved) -> float:
    """The cost, in the Hamiltonian's units."""
    if solved.problem.model.fuel_weight:
        return solved.propellant
    priced = solved.problem.model.fluence_price * solved.final[FLUENCE]
    return max(abs(solved.time_slope) * solved.final[TIME], 0.1 * priced)


def _wall_changes(
    wall: Wall, solved: Solved, asked: acceptance.Request, rough: bool, thins: bool
) -> dict[str, float]:
    """Depths count from the limit toward the side that is not allowed."""
    model, path = solved.problem.model, solved.path
    limit, stiffness = (
        1 + getattr(asked, wall.key) / asked.radius_km,
        getattr(model, wall.stiffness),
    )
    passed = wall.key in broken(solved, asked)
    if not passed and not stiffness:
        return {}
    depth = wall.sign * (
        float(path.lowest_perigee if wall.sign < 0 else path.highest_apogee) - limit
    )
    worth, duration = _worth(solved), float(solved.final[TIME])
    if not stiffness:
        layer = max(0.1 * depth, 1e-4 * limit * solved.problem.reach)
        push = 2e-2 * worth / (limit * solved.problem.reach)
        return {
            wall.place: limit - wall.sign * layer,
            wall.stiffness: push / ((depth + layer) ** 2 * duration),
        }

    # By duality, the wall's push on a path that is clear of the limit is what the wall costs.
    layer = wall.sign * (limit - getattr(model, wall.place))
    states = state_of(sampled(solved.problem, solved.unknowns, _TAUS, 1e-9))
    depths = wall.sign * (np.asarray(wall.measure(states)) - limit)
    pushes = 3 * stiffness * np.maximum(depths + layer, 0) ** 2 * duration / len(_TAUS)
    loss, inside = pushes @ abs(depths) / worth, max(depth + layer, 1e-12)
    if (
        (depth < 0.3 * layer and loss < 5 * _MOST_LOSS)
        if rough
        else ((loss < _MOST_LOSS or not thins) and not passed)
    ):
        return {}
    # A stiffer wall gives the same push at a shallower depth.
    spread = pushes @ (depth - depths) / worth
    thinning = float(np.clip(0.75 * _AIMED_LOSS / (spread + 1e-30), 0.35, 1)) if thins else 1.0
    clearance = min(0.2 * _AIMED_LOSS * worth / (pushes.sum() + 1e-30), 0.2 * inside * thinning)
    if (
        thins and depth > 2 * inside * thinning - depth
    ):  # far from held: push harder before moving it
        return {
            wall.stiffness: stiffness * min(10, (inside / layer) ** 2),
            wall.place: limit - wall.sign * max(layer, 0.2 * depth),
        }
    place = limit - wall.sign * (inside * thinning + clearance)
    return {wall.place: place, wall.stiffness: stiffness / thinning**2}


class _FluencePrice:
    """The secant rule, in the logarithms of the price and of the fluence."""

    def __init__(self) -> None:
        self.last: tuple[float, float] | None = None
        self.slope, self.has_levelled = -0.1, False

    def changes(self, solved: Solved, rough: bool) -> dict[str, float]:
        price, limit = solved.problem.model.fluence_price, solved.problem.goal.fluence
        if not limit or (solved.final[FLUENCE] <= limit and not price):
            return {}
        if not price:
            return {"fluence_price": 0.03 * _worth(solved) / solved.final[FLUENCE]}
        excess = np.log(solved.final[FLUENCE] / limit)
        share = price * limit / _worth(solved)
        margin = 3e-2 if rough else min(2e-5 / share, 1e-3)
        if -margin <= excess <= rough * margin or (excess < 0 and share < 1e-7):
            return {}
        if self.last and abs(moved := np.log(price) - self.last[0]) > 1e-9:
            self.slope = min((excess - self.last[1]) / moved, -1e-6)
        self.last = np.log(price), excess
        # Once the price dwarfs the cost, the fluence has about as far to fall as its slope.
        self.has_levelled = share > 3 and excess > -3 * self.slope
        step = np.clip(-(excess + margin / 2 * (not rough)) / self.slope, -1.2, 1.2)
        return {"fluence_price": price * float(np.exp(step))}


class Pricing:
    def __init__(self, asked: acceptance.Request) -> None:
        self.asked, self.least_fluence, self.has_levelled = asked, np.inf, False

    def keep_limits(
        self,
        start: Solved,
        move: Callable[[Solved, Problem], Solved | None],
        rough: bool = False,
    ) -> Solved | None:
        """`move` gives the root at other prices."""
        fluence, kept, thins = _FluencePrice(), None, True
        for _ in range(40):
            kept = kept if broken(start, self.asked) else start
            changes = fluence.changes(start, rough)
            self.least_fluence = min(self.least_fluence, start.final[FLUENCE])
            for wall in _WALLS:
                changes |= _wall_changes(wall, start, self.asked, rough, thins)
            if not changes:
                return start
            log.info("keeping to the limits")
            log.debug("prices %s", changes)
            # A wall that has no stiffness yet is put in place at no cost.
            model = start.problem.model
            placed = {
                w.place: changes[w.place]
                for w in _WALLS
                if getattr(model, w.place) == SETTINGS[w.place] and w.place in changes
            }
            start = start._replace(problem=start.problem.with_model(**placed))
            moved = (
                None if fluence.has_levelled else move(start, start.problem.with_model(**changes))
            )
            self.has_levelled |= fluence.has_levelled
            if moved is None and (not thins or fluence.has_levelled):
                break
            # If a stiffer wall is out of reach, the present one is moved until the path clears.
            start, thins = moved or start, thins and moved is not None
        return start if rough and not fluence.has_levelled else kept
