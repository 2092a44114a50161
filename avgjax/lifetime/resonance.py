"""A disposal by the Sun and the Moon, which may bring a high orbit down after a small change.

A lifetime then jumps with the orbit, so its gradient is no guide. The search goes out along the
four ways that one burn can take: each apsis up, and each down.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from avgjax.cores import on_cores
from avgjax.lifetime.coasting import re_entry_km
from avgjax.lifetime.fates import Arrival, Fates
from avgjax.problem.outcome import Outcome
from avgjax.problem.safe_limits import ceiling_alt_km
from avgjax.problem.target import Target
from avgjax.solver import outcome_of, verdict_on

HIGH_KM = 15_000.0  # under this apogee the Sun and the Moon move a perigee too little
_LEAST_KM_S, _GROWTH = 2e-3, 1.2
_SCREEN, _MOST_SOLVES = 10, 4
_SPARE_RUNS = 1  # a run that barely re-enters here may fail to in the verdict's longer coast


def _speed(fates: Fates, at_km: float, other_km: float) -> float:
    body = fates.transfer.body
    r, other = body.radius_km + at_km, body.radius_km + other_km
    return (2 * body.mu_km3_s2 * other / (r * (r + other))) ** 0.5


def _after(fates: Fates, idle: Arrival, is_at_perigee: bool, delta_v: float) -> Arrival | None:
    """The orbit after one burn along the track; None if it passes the floor or the ceiling."""
    transfer, body = fates.transfer, fates.transfer.body
    here, there = (idle.perigee_km, idle.apogee_km)[:: 1 if is_at_perigee else -1]
    r = body.radius_km + here
    square = (_speed(fates, here, there) + delta_v) ** 2 * r / body.mu_km3_s2
    low, high = sorted([here, r * square / max(2 - square, 1e-9) - body.radius_km])
    floor = max(transfer.min_perigee_alt_km or 0.0, 2 * re_entry_km(transfer))
    ceiling = min(transfer.max_apogee_alt_km or np.inf, 0.98 * (ceiling_alt_km(transfer) or 1e6))
    return idle.on(low, high) if floor < low and high < ceiling else None


def _candidates(fates: Fates, idle: Arrival) -> Iterator[Arrival]:
    """Orbits that re-enter in time in the plain forecast, the cheapest first.

    They end at the Δv that would put the perigee straight into the air.
    """
    most = _speed(fates, idle.apogee_km, idle.perigee_km) - _speed(fates, idle.apogee_km, 200.0)
    for size in _LEAST_KM_S * _GROWTH ** np.arange(
        np.log(max(most / _LEAST_KM_S, 1)) / np.log(_GROWTH)
    ):
        ways = product((True, False), (-size, size))
        orbits = [orbit for way in ways if (orbit := _after(fates, idle, *way))]
        lifetimes = on_cores(lambda orbit: fates.lifetime(orbit, None), orbits)
        yield from (orbits[n] for n in np.argsort(lifetimes) if lifetimes[n] <= fates.allowed)


def by_resonance(fates: Fates, idle: Arrival) -> Outcome | None:
    """The transfer to the cheapest such orbit that complies, or None."""
    transfer, solves = fates.transfer, 0
    for orbit in _candidates(fates, idle):
        share = np.mean(fates.lifetimes(orbit, fates.runs[:_SCREEN]) <= fates.allowed)
        if share < fates.rule.confidence:
            continue
        target = Target(perigee_alt_km=orbit.perigee_km, apogee_alt_km=orbit.apogee_km)
        found = outcome_of(aimed := transfer.replace(target=target), verdict_on(aimed))
        if found.converged and fates.complies(Arrival.of(found), _SPARE_RUNS):
            return found
        if (solves := solves + 1) == _MOST_SOLVES:
            break
    return None
