"""Choose the prices in the Hamiltonian at which the flight just keeps to its limits."""

import logging
from collections.abc import Callable

import numpy as np

from avgjax.dynamics.geometry import perigee
from avgjax.dynamics.model import TIME, Model
from avgjax.flight.integrate import FLUENCE, UNUSED_SAMPLES, state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.methods.budget import Budget
from avgjax.solver.search.ceiling import Ceiling
from avgjax.solver.search.stages import Solved

log = logging.getLogger("avgjax")

LIMITS = ("min_perigee_alt_km", "max_apogee_alt_km", "max_proton_fluence_cm2")
# The most that holding a limit may add to the constrained optimum's cost, and what is aimed for.
_MOST_LOSS, _AIMED_LOSS = 1e-3, 8e-4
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


def _worth(solved: Solved) -> float:
    """The cost, in the Hamiltonian's units."""
    if solved.problem.model.fuel_weight:
        return solved.propellant
    priced = solved.problem.model.fluence_price * solved.final[FLUENCE]
    return max(abs(solved.time_slope) * solved.final[TIME], 0.1 * priced)


def _wall_changes(
    solved: Solved, asked: acceptance.Request, rough: bool, thins: bool
) -> dict[str, float]:
    """Depths count down from the floor. Unless it `thins` the wall, it only moves it."""
    model, floor, reach = solved.problem.model, _floor(asked), solved.problem.reach
    passed, stiffness = "min_perigee_alt_km" in broken(solved, asked), model.wall_stiffness
    if not passed and not stiffness:
        return {}
    depth = floor - float(solved.path.lowest_perigee)
    worth, duration = _worth(solved), float(solved.final[TIME])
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
    is_near = depth < 0.3 * layer and loss < 5 * _MOST_LOSS
    if is_near if rough else not passed and (loss < _MOST_LOSS or not thins):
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
    def __init__(self, asked: acceptance.Request, budget: Budget) -> None:
        self.asked, self.budget, self.least_fluence, self.has_levelled = (
            asked,
            budget,
            np.inf,
            False,
        )

    def _under_the_ceiling(self, start: Solved, move: Move, rough: bool) -> Solved | None:
        def is_passed(solved: Solved) -> bool:
            return "max_apogee_alt_km" in broken(solved, self.asked)

        if not is_passed(start) and start.problem.model.ceiling_prices is None:
            return start
        limit = 1 + self.asked.max_apogee_alt_km / self.asked.radius_km
        now, room, kept = (
            Ceiling(start, limit, _worth(start), self.budget),
            np.zeros(len(_TAUS)),
            None,
        )
        damping = 0.3 if start.problem.model.ceiling_prices is None else 3e-3
        for _ in range(40):
            passed, left = is_passed(now.solved), now.residual(room)
            log.debug("the ceiling is passed by %.1e, at a cost of %.1e", now.highest, now.loss)
            is_settled = left < now.highest / 2 or not passed and left * now.pushes.sum() < 3e-4
            if rough and now.highest < 0.02 * limit * start.problem.reach and now.loss < 0.01:
                return now.solved
            if not passed and (is_settled or now.loss < _MOST_LOSS):
                return now.solved
            kept, room = kept if passed else now.solved, now.widened(room) if is_settled else room
            moved = move(guess := now.better(room, damping), guess.problem)
            trial = moved and Ceiling(moved, limit, _worth(moved), self.budget)
            if trial and trial.residual(room) < now.residual(room):
                now, damping = trial, max(damping / 5, 1e-5)
            elif (damping := 8 * damping) > 100:
                break
        return kept

    def keep_limits(self, start: Solved, move: Move, rough: bool = False) -> Solved | None:
        fluence, kept, thins = _FluencePrice(), None, True
        for _ in range(40):
            if (under := self._under_the_ceiling(start, move, rough)) is None:
                return kept
            start, kept = under, kept if broken(under, self.asked) else under
            changes = fluence.changes(start, rough) | _wall_changes(start, self.asked, rough, thins)
            self.least_fluence = min(self.least_fluence, start.final[FLUENCE])
            self.has_levelled |= fluence.has_levelled
            if not changes:
                return start
            if fluence.has_levelled:
                return kept
            log.info("keeping to the limits")
            if "perigee_wall" in changes and not start.problem.model.wall_stiffness:
                # A wall that has no stiffness yet is put in place at no cost.
                placed = start.problem.with_model(perigee_wall=changes["perigee_wall"])
                start = start._replace(problem=placed)
            moved = move(start, start.problem.with_model(**changes))
            if moved is None and not thins:
                break
            # If a stiffer wall is out of reach, the present one is moved until the path clears.
            start, thins = moved or start, thins and moved is not None
        return start if rough else kept
