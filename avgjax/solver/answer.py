"""An answer: a flight of a problem, extremal or scheduled, with what the acceptance check says."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from avgjax.constants import NEVER, Number, Values
from avgjax.dynamics.model import (
    ALL_COSTATES,
    DURATION,
    ELEMENT_COSTATES,
    FLUENCE,
    MASS,
    TIME,
    Model,
)
from avgjax.dynamics.schedule import Row
from avgjax.flight import survey
from avgjax.flight.integrate import WIDTH, Path, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.problem.settings import padded_schedule, settings_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.flights import GAUSS_TAUS, GAUSS_WEIGHTS
from avgjax.solver.conditions.goal import Goal
from avgjax.solver.conditions.limits import LIMITS
from avgjax.solver.conditions.problem import Problem, Unknowns
from avgjax.values import array_module

ACCEPTANCE_TOL = 1e-12
_MOST_OVERRUN = 1e-3  # of a revolution's energy
# What an answer may have come from. A kernel gives the place in this list.
ORIGINS = (
    "from the guess", "coasting", "L-BFGS", "straight line", "other way round", "turned by thrust",
    "by turning the node", "by a drift orbit", "by an ellipse", "by the opposite ellipse", "early",
    "late", "rising early", "rising late",
)  # fmt: skip
_NO_ROWS = padded_schedule([])
# What scales with the costates, in the settings and in a schedule.
_SCALED = ("smoothing", *(limit.multiplier for limit in LIMITS))
_SCALED_COLUMNS = np.isin(Row._fields, ("peak", "threshold", "lam_fluence"))


class Status(IntEnum):
    CONVERGED = 0
    NOT_CONVERGED = 1
    REJECTED = 2  # it meets the solver's conditions, and fails the acceptance check


class Settings(NamedTuple):
    """The fields of the model that a schedule sets: itself, its ramp, the limits' multipliers."""

    schedule: Float[Values, "rows 11"]  # an extremal's has no row that begins
    smoothing: Number
    floor_price: Number
    floor_profile: Float[Values, " knots"]
    ceiling_price: Number
    ceiling_profile: Float[Values, " knots"]
    profile_times: Float[Values, " 2"]
    fluence_price: Number

    @classmethod
    def of(cls, model: Model) -> "Settings":
        own = cls._make(getattr(model, name) for name in cls._fields)
        return own._replace(schedule=_NO_ROWS) if model.schedule is None else own


class Answer(NamedTuple):
    status: Number
    problem: Problem  # with any choice that was made in its goal, and with no schedule
    settings: Settings
    unknowns: Unknowns  # the costates at departure, and the duration
    path: Path  # sampled at `GAUSS_TAUS`
    jacobian: Float[Values, "unknowns unknowns"]  # an extremal's, scaled, which serves a neighbour
    flights: Number = 1
    origin: Number = 0
    other_costs: Float[Values, " minima"] | tuple = ()  # infinite in a place that has none
    excess: Number = 0.0  # of the cost over a path's that no flight followed
    coasts_from: Number = np.nan  # the time from which there is time to spare

    @classmethod
    def of(cls, problem: Problem, unknowns: Unknowns, path: Path) -> "Answer":
        """Of this flight, if it passes the acceptance check. The problem may have a schedule."""
        is_accepted = accepts(problem, problem.departure(unknowns), path)
        status = array_module(is_accepted).where(is_accepted, 0.0, float(Status.REJECTED))
        settings, unknown = Settings.of(problem.model), np.full((len(unknowns),) * 2, np.nan)
        return cls(status, problem.with_model(schedule=None), settings, unknowns, path, unknown)

    @classmethod
    def flown(cls, problem: Problem, unknowns: Unknowns) -> "Answer":
        """By a flight that is accurate enough for the acceptance check."""
        path = fly(problem.departure(unknowns), problem.model, Control(ACCEPTANCE_TOL), GAUSS_TAUS)
        return cls.of(problem, unknowns, path)

    @classmethod
    def none(cls, problem: Problem) -> "Answer":
        unknowns, final = np.full(len(problem.places), np.nan), np.full(WIDTH, np.nan)
        samples = np.full((len(GAUSS_TAUS), 1, problem.model.size), np.nan)
        path = Path._make([final, np.zeros((0, WIDTH)), samples, *[np.nan] * 5])
        settings, jacobian = Settings.of(problem.model), np.outer(unknowns, unknowns)
        return cls(np.float64(Status.NOT_CONVERGED), problem, settings, unknowns, path, jacobian, 0)

    @property
    def ok(self) -> Number:
        return self.status == Status.CONVERGED

    @property
    def is_scheduled(self) -> Number:
        return self.settings.schedule[0, 0] < NEVER

    @property
    def with_multipliers(self) -> Problem:
        """The problem whose Hamiltonian the costates along the flight belong to."""
        return self.problem.with_model(**self.settings._asdict() | {"schedule": None})

    @property
    def solved(self) -> Problem:
        """The problem in which the unknowns fly to the end. Its type hangs on a value."""
        return (
            self.problem.with_model(**self.settings._asdict())
            if self.is_scheduled
            else self.problem
        )

    @property
    def departure(self) -> Float[Values, " size"]:
        return self.problem.departure(self.unknowns)

    @property
    def final(self) -> Float[Values, " width"]:
        return self.path.final

    @property
    def samples(self) -> Float[Values, "128 size"]:
        """The states that `GAUSS_WEIGHTS` weigh."""
        return self.path.samples[: len(GAUSS_WEIGHTS), 0]

    @property
    def duration(self) -> Number:
        return self.final[TIME]

    @property
    def propellant(self) -> Number:
        return self.problem.start[MASS] - self.final[MASS]

    @property
    def cost(self) -> Number:
        """Infinite unless it has converged."""
        xp = array_module(self.final, self.status, self.problem.start, self.problem.goal.free_time)
        cost = xp.where(self.problem.goal.free_time, self.duration, self.propellant)
        return xp.where(self.ok, cost, np.inf)[()]

    @property
    def cost_rate(self) -> Number:
        """The derivative of the Hamiltonian's cost by the duration, with the target moving on."""
        return cost_rates(self.final, self.problem.goal)[0]

    def meets(self, asked: acceptance.Request) -> bool:
        """Whether the same flight also passes the acceptance check of this request."""
        return bool(
            self.ok and accepts(self.solved._replace(asked=asked), self.departure, self.path)
        )


def accepts(problem: Problem, y0: Float[Values, " size"], path: Path) -> Number:
    """The acceptance check. Windows take one more flight, which looks at their edges."""
    passes = acceptance.passes(problem.asked, path) > 0
    if problem.model.bus is not None:
        model = survey.without_forces(problem.model).replace(schedule=None)
        passes &= survey.worst_overrun(path.samples[:, 0], model) < _MOST_OVERRUN
    if problem.asked.no_burn_days is None:
        return passes
    taus = acceptance.window_edges(problem.asked, y0[DURATION])
    at_the_edges = fly(y0, problem.model, Control(ACCEPTANCE_TOL), taus)
    return passes & acceptance.rests_in_the_windows(problem.asked, at_the_edges)


def cost_rates(final: Float[Values, " size"], goal: Goal) -> tuple[Number, Number]:
    """The cost's derivative by the duration, and the part of that which is the target's motion."""
    x = state_of(final)
    by_angles = x.f * x.lam_g - x.g * x.lam_f, x.h * x.lam_k - x.k * x.lam_h
    by_motion = -goal.apse.rate * by_angles[0] - goal.node.rate * by_angles[1]
    if goal.phase is not None:
        by_motion -= goal.phase.rate * x.lam_L
    return by_motion - x.lam_t - x.lam_alpha * x.alpha / (x.t + (x.t == 0)), by_motion


def rescaled(
    problem: Problem, departure: Values, final: Values, factor: Number
) -> tuple[Values, Values, dict]:
    """The two states and the settings, with every costate and multiplier times this factor."""
    settings, places = settings_of(problem.model), np.arange(len(departure))
    scale = 1 + (factor - 1) * ((places >= ALL_COSTATES.start) & (places != FLUENCE))
    settings |= {name: settings[name] * factor for name in _SCALED}
    if settings["schedule"] is not None:
        settings["schedule"] = settings["schedule"] * (1 + (factor - 1) * _SCALED_COLUMNS)
    return departure * scale, final[: len(departure)] * scale, settings


def normalised(problem: Problem, departure: Values, final: Values) -> tuple[Values, Values, dict]:
    """As `rescaled`. In minimum time the costates' free scale is set to 1."""
    norm = (departure[ELEMENT_COSTATES] @ departure[ELEMENT_COSTATES]) ** 0.5
    weight = problem.model.fuel_weight
    return rescaled(problem, departure, final, 1 / (weight + (1 - weight) * norm))
