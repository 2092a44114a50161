"""Fly a solution's steering as it stands, and say where any flight has ended."""

from functools import partial

import numpy as np

from avgjax.astro import elements, mean_elements
from avgjax.cartesian.burns import burn_fractions
from avgjax.cartesian.forces import World, world_of
from avgjax.cartesian.path import Path, Point, engine_of, mean_of, period_s
from avgjax.cartesian.plan import Plan, Tracks
from avgjax.cartesian.stepping import Engine
from avgjax.errors import InputError
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome
from avgjax.problem.transfer import Transfer

_OVER_THE_CAP = 0.005  # of a revolution


def departure(transfer: Transfer, osculating: bool) -> Point:
    """The state that the orbit was made from, or else the one that has its elements."""
    mu, pole = transfer.body.mu_km3_s2, canonical.pole(transfer)
    x = transfer.replace(initial=transfer.initial.as_osculating()).initial_state({}, days=0)[:6]
    x[0] *= transfer.body.radius_km
    state = np.hstack(elements.to_cartesian(x, mu, pole))
    if not osculating and transfer.initial.osculating is None:
        state = mean_elements.state_of(x, mu, pole, partial(mean_of, transfer=transfer, pole=pole))
    return Point(0.0, np.append(state, transfer.spacecraft.mass_kg))


def elements_of(state: np.ndarray, transfer: Transfer, osculating: bool = False) -> np.ndarray:
    """p f g h k L, in canonical units."""
    pole, mu = canonical.pole(transfer), transfer.body.mu_km3_s2
    x = (
        elements.from_cartesian(state[:3], state[3:6], mu, pole)
        if osculating
        else mean_of(state, transfer, pole)
    )
    x[0] /= transfer.body.radius_km
    return x


def require_flight(solution: Outcome) -> None:
    solution.require()
    if not solution.days:
        raise InputError("days is 0: there is no flight to replay")


def _governed(path: Path, world: World, plan: Plan, engine: Engine, cap: float) -> Path:
    """Arcs that move from one revolution to the next can crowd into one. The engine then rests."""
    resting = engine._replace(thrust=0.0, min_thrust=0.0)
    while (now := path.last.seconds) < plan.end and not path.stopped:
        period = period_s(path.last.state, world.mu)
        times = np.linspace(now, min(now + period, plan.end), 1000)
        ahead = path.since(now - 2 * period).fly(world, plan.law_at, engine, times[-1])
        over = burn_fractions(ahead, world.mu, times[1:]) > cap + _OVER_THE_CAP
        until = times[np.argmax(over) if over.any() else -1]
        path.fly(world, plan.law_at, engine, until)
        if over.any():
            path.fly(world, plan.law_at, resting, min(until + _OVER_THE_CAP * period, plan.end))
    return path


def replayed(solution: Outcome) -> Path:
    require_flight(solution)
    transfer, world = solution.transfer, world_of(solution.transfer)
    plan = Plan(
        solution.departure, solution.model(), Tracks(transfer, world.axes), tol=solution.tol
    )
    # An open loop has no gauge: it spends a little more or less than the solution does.
    engine = engine_of(transfer)._replace(dry_mass=0.0)
    path = Path(departure(transfer, solution.unaveraged))
    cap = transfer.spacecraft.max_burn_fraction
    if cap is not None and cap < 1:
        return _governed(path, world, plan, engine, cap)
    return path.fly(world, plan.law_at, engine, plan.end)
