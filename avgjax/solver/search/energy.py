"""The first guess: the minimum-energy transfer, which is smooth and nearly linear in the costates.

It needs no dynamics of its own. With εS equal to the fuel weight the throttle is proportional to
the primer; a far stronger engine never saturates, and a far faster exhaust spends no mass.
"""

import logging
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS, State
from avgjax.dynamics.primer import primer_square
from avgjax.flight.integrate import state_of
from avgjax.solver.conditions.problem import COUNT, PRIMER, TIMING, Problem
from avgjax.solver.conditions.shooting import Shooting, sampled
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import is_usable
from avgjax.solver.search.stages import GUESS, Solved, continue_along, continue_to, correct

log = logging.getLogger("avgjax")

_STRONGER, _FASTER = 1e2, 1e4
_TAUS = (np.arange(8) + 0.5) / 8
_ANGLES = np.arange(24) * 2 * np.pi / 24


def eased(problem: Problem, amount: float = 1.0) -> Problem:
    """At 1 the energy problem; at 0 the real engine with εS = 1. Costates carry over unscaled."""
    model, weight = problem.model, (_STRONGER * _FASTER) ** amount
    return problem.with_model(
        thrust=model.thrust * _STRONGER**amount,
        min_thrust=model.min_thrust * (1 - amount),
        exhaust_speed=model.exhaust_speed * _FASTER**amount,
        fuel_weight=weight,
        smoothing=weight,
        shadow_thrust=1.0,
    )


def least_energy(problem: Problem, budget: Budget) -> Solved | None:
    """From costates so small that the flight is a coast, and its Jacobian the linear theory's."""
    log.info("finding a first guess")
    threshold = problem.start[MASS] / problem.model.exhaust_speed
    easy = eased(problem).with_goal(free_time=0.0, costate_norm=threshold)
    coast = np.array([*(1e-6 * threshold * np.ones(5)), 0.0, problem.goal.duration])
    at = Shooting(lambda _: easy, budget).evaluate(np.append(coast, 1.0), 1e-6, 1e-2)
    if at.slopes is None or not is_usable(at):
        return None
    linear = np.zeros(COUNT)
    linear[PRIMER] = -np.linalg.lstsq(at.slopes[PRIMER, PRIMER], at.miss[PRIMER])[0]
    for fraction in (0.7, 0.2):
        if found := correct(easy, coast + fraction * linear, budget, accuracy=GUESS):
            return found
    found = continue_along(lambda _: easy, coast + 0.05 * linear, budget, accuracy=GUESS)
    if found or not np.any(problem.model.zonals):
        return found
    spherical = least_energy(problem.with_model(zonals=0 * problem.model.zonals), budget)
    return (
        None
        if spherical is None
        else continue_to(spherical, easy, budget, accuracy=GUESS, most_steps=100)
    )


class Demand(NamedTuple):
    """What an energy solution asks of the real engine, sampled over the flight and the orbit."""

    throttle: np.ndarray  # as a fraction of full thrust at the first mass
    time: np.ndarray  # each sample's share of the flight
    sunlit: np.ndarray  # about the share of the thrust that eclipses leave
    full_burn: float  # the share of the mass that full thrust would spend in the flight
    cap: float

    @property
    def mean_throttle(self) -> float:
        """A steady throttle that makes as much headway along the costates."""
        return np.sum(self.time * self.throttle**2) / np.sum(self.time * self.throttle)

    @property
    def mass_ratio(self) -> float:
        return float(np.exp(-self.mean_throttle * self.full_burn))

    @property
    def duty(self) -> float:
        """About the minimum time, as a fraction of the flight's."""
        return (
            (1 - self.mass_ratio) / self.full_burn / min(np.sum(self.time * self.sunlit), self.cap)
        )


def around_the_orbit(
    problem: Problem, unknowns: np.ndarray
) -> tuple[State, np.ndarray, np.ndarray]:
    """States along a flight; and for each, w and the primer's norm at even longitudes."""
    x = state_of(sampled(problem, unknowns, _TAUS, 1e-5)[:, None])
    cos, sin = np.cos(_ANGLES), np.sin(_ANGLES)
    w = np.asarray(1 + x.f * cos + x.g * sin)
    return x, w, np.sqrt(primer_square(x, cos, sin, problem.model)) / w


def demand(problem: Problem, unknowns: np.ndarray) -> Demand:
    model, mass = problem.model, problem.start[MASS]
    x, w, primer = around_the_orbit(eased(problem), unknowns)
    time = w**-2 / np.sum(w**-2, axis=1, keepdims=True) / len(_TAUS)
    shadow = 0.8 * np.arcsin(np.minimum(w / np.asarray(x.p), 1)) ** 2 / (np.pi * np.pi / 2)
    return Demand(
        model.exhaust_speed * primer / (2 * mass) + 1e-150,
        time,
        1 - (1 - model.shadow_thrust) * shadow,
        model.thrust * unknowns[TIMING] / (model.exhaust_speed * mass),
        min(1.0, 1.15 * (model.burn_cap or 1.0)),  # a cap keeps the best part of the orbit
    )


def time_guess(unknowns: np.ndarray, asked: Demand) -> np.ndarray:
    """Scaled so that S is about −1, which gives εS the meaning that it has for fuel."""
    primer = unknowns[PRIMER] / (2 * asked.mean_throttle)
    return np.array([*primer, 1 / asked.mass_ratio - 1, unknowns[TIMING] * asked.duty])


def fuel_guess(unknowns: np.ndarray, asked: Demand, smoothing: float) -> np.ndarray:
    """The energy costates, scaled so that a throttle with this εS makes the same headway."""
    lighter = (1 - asked.mass_ratio) / -np.log(asked.mass_ratio * (1 - 1e-12)) + 1e-12
    wanted = np.sum(asked.time * asked.throttle**2) * min(max(lighter, 0.1), 1.0)
    scales = np.geomspace(0.2, 8, 200) / (2 * asked.mean_throttle)
    S = 1 - 2 * scales[:, None, None] * asked.throttle
    throttle = np.clip(0.5 - S / (2 * smoothing), 0, 1)
    headway = np.sum(asked.time * asked.sunlit * asked.throttle * throttle, axis=(1, 2))
    scale = np.interp(min(wanted, 0.98 * headway[-1]), headway, scales) * asked.mass_ratio
    return np.array([*(unknowns[PRIMER] * scale), 1 - asked.mass_ratio, unknowns[TIMING]])
