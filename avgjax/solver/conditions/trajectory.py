"""A flight of a problem, which becomes an answer by passing the acceptance check."""

import logging
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from avgjax.dynamics.model import ALL_COSTATES, FLUENCE, MASS, TIME
from avgjax.dynamics.schedule import Row
from avgjax.flight.integrate import UNUSED_SAMPLES, Path, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.problem.settings import settings_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.goal import Goal
from avgjax.solver.conditions.limits import LIMITS
from avgjax.solver.conditions.problem import Problem

log = logging.getLogger("avgjax")

ACCEPTANCE_TOL = 1e-12
# What scales with the costates, in the settings and in a schedule.
_SCALED = ("smoothing", *(limit.multiplier for limit in LIMITS))
_SCALED_COLUMNS = np.isin(Row._fields, ("peak", "threshold", "lam_fluence"))


def cost_rates(final: np.ndarray, goal: Goal) -> tuple[float, float]:
    """The cost's derivative by the duration, and the part of that which is the target's motion."""
    x = state_of(final)
    by_angles = x.f * x.lam_g - x.g * x.lam_f, x.h * x.lam_k - x.k * x.lam_h
    by_motion = -goal.apse.rate * by_angles[0] - goal.node.rate * by_angles[1]
    return float(by_motion - x.lam_t - x.lam_alpha * x.alpha / (x.t or 1.0)), float(by_motion)


@dataclass(frozen=True)
class Trajectory:
    problem: Problem  # its model has the schedule, if there is one
    unknowns: np.ndarray  # the costates at departure, and the duration
    path: Path

    @classmethod
    def flown(cls, problem: Problem, unknowns: np.ndarray) -> "Trajectory":
        """By a flight that is accurate enough for the acceptance check."""
        control = Control(ACCEPTANCE_TOL)
        path = fly(problem.departure(unknowns), problem.model, control, UNUSED_SAMPLES)
        return Trajectory(problem, unknowns, path)

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    @property
    def is_scheduled(self) -> bool:
        return self.problem.model.schedule is not None

    @property
    def departure(self) -> np.ndarray:
        return self.problem.departure(self.unknowns)

    @property
    def final(self) -> np.ndarray:
        return np.asarray(self.path.final)

    @property
    def duration(self) -> float:
        return float(self.final[TIME])

    @property
    def propellant(self) -> float:
        return float(self.problem.start[MASS] - self.final[MASS])

    @property
    def cost(self) -> float:
        return self.duration if self.problem.goal.free_time else self.propellant

    @property
    def cost_rate(self) -> float:
        """The derivative of the Hamiltonian's cost by the duration, with the target moving on."""
        return cost_rates(self.final, self.problem.goal)[0]

    def is_accepted(self, asked: acceptance.Request) -> bool:
        """Whether it passes the acceptance check. The tank is left to the caller."""
        if acceptance.passes(asked._replace(dry_mass_kg=0.0), self.path):
            return True
        errors = acceptance.errors(asked, self.path)
        log.debug("a flight fails the acceptance check in %s", acceptance.failed_keys(errors))
        return False


def rescaled(problem: Problem, departure: Any, final: Any, factor: Any) -> tuple[Any, Any, dict]:
    """The two states and the settings, with every costate and multiplier times this factor."""
    settings, places = settings_of(problem.model), np.arange(len(departure))
    scale = 1 + (factor - 1) * ((places >= ALL_COSTATES.start) & (places != FLUENCE))
    settings |= {name: settings[name] * factor for name in _SCALED}
    if settings["schedule"] is not None:
        settings["schedule"] = settings["schedule"] * (1 + (factor - 1) * _SCALED_COLUMNS)
    return departure * scale, final[: len(departure)] * scale, settings
