"""Fly a solution's steering as it stands, and say where any flight has ended."""

from functools import partial

import numpy as np

from avgjax.astro import elements, mean_elements
from avgjax.cartesian import resting
from avgjax.cartesian.charge import rations_of
from avgjax.cartesian.course import Course
from avgjax.cartesian.forces import world_of
from avgjax.cartesian.path import Point, Trajectory, mean_of
from avgjax.cartesian.spacecraft import engine_of
from avgjax.cartesian.tracks import Tracks
from avgjax.errors import InputError
from avgjax.problem import canonical
from avgjax.problem.orbit import Orbit
from avgjax.problem.outcome import Outcome
from avgjax.problem.sources import Setting
from avgjax.problem.transfer import Transfer


def cartesian_state(
    orbit: Orbit, transfer: Transfer, osculating: bool = False, setting: Setting | None = None
) -> np.ndarray:
    """The position and velocity that an orbit was made from, or else that have its elements."""
    mu, pole, given = transfer.body.mu_km3_s2, canonical.pole(transfer), orbit.as_osculating()
    i, raan, argp = canonical.oriented(transfer, given.i_deg, given.raan_deg, given.argp_deg)
    anomaly = np.radians(given.true_anomaly_deg)
    x = np.array(elements.to_equinoctial(given.a_km, given.e, i, raan, argp, anomaly))
    if osculating or orbit.osculating is not None:
        return np.hstack(elements.to_cartesian(x, mu, pole))
    averaged = partial(mean_of, transfer=transfer, pole=pole, setting=setting or transfer._setting)
    return mean_elements.osculating_state(x, mu, pole, averaged)


def departure(transfer: Transfer, osculating: bool) -> Point:
    return Point.of(
        0.0, cartesian_state(transfer.initial, transfer, osculating), transfer.spacecraft.mass_kg
    )


def elements_of(
    state: np.ndarray, transfer: Transfer, osculating: bool = False, seconds: float | None = None
) -> np.ndarray:
    """p f g h k and the true longitude, in canonical units.

    Without the state's `seconds` after departure, only the zonals' swings are averaged out.
    """
    pole, mu, setting = canonical.pole(transfer), transfer.body.mu_km3_s2, transfer._setting
    setting = (
        setting._replace(disturbances=None)
        if seconds is None
        else setting._replace(seconds=seconds)
    )
    x = (
        elements.from_cartesian(state[:3], state[3:6], mu, pole)
        if osculating
        else mean_of(state, transfer, pole, setting)
    )
    x[0] /= transfer.body.radius_km
    return x


def require_flight(solution: Outcome) -> None:
    solution.require()
    if not solution.days:
        raise InputError("days is 0: there is no flight to replay")


def replayed(solution: Outcome) -> Trajectory:
    require_flight(solution)
    transfer, world = solution.transfer, world_of(solution.transfer)
    course = Course(solution.departure, solution.model(), Tracks(transfer), tol=solution.tol)
    # An open loop has no gauge: it spends a little more or less than the solution does.
    engine = engine_of(transfer)._replace(dry_mass=0.0)
    path = Trajectory(departure(transfer, solution.unaveraged))
    rules = rations_of(engine, transfer.spacecraft.max_burn_fraction or 1, world.mu)
    if not rules:
        return path.fly(world, course.law_at, engine, course.end)
    return resting.flown_by(
        resting.first_of(*rules), path, world, course.law_at, engine, course.end
    )
