"""Fly the mean orbit with the engine off, for some days or until it re-enters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from avgjax.compile.kernel import is_traced, promoting
from avgjax.constants import Number
from avgjax.dynamics.geometry import perigee
from avgjax.dynamics.hamiltonian import rates
from avgjax.dynamics.model import DURATION, TIME, Model
from avgjax.errors import InputError
from avgjax.flight import status
from avgjax.flight.integrate import UNUSED_SAMPLES, fly, state_of
from avgjax.flight.propagation import propagate
from avgjax.flight.stepping import Control
from avgjax.problem import canonical
from avgjax.problem.coast_case import LONGEST_COAST_DAYS, CoastCase
from avgjax.problem.orbiter import Orbiter
from avgjax.values import array_module, value_of

# Of the mean perigee. An eccentric orbit may dip under 120 km for years, but at 80 km it is caught
# within a few passes. One layer of air knows nothing of those depths.
_RE_ENTRY_KM, _IN_A_LAYER_KM = 80.0, 120.0
# A long coast is flown in legs, each of which fits the tables that a solve's program takes.
_LEG_DAYS = 4000
_TOL = 1e-9
_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))
_BEFORE_THE_PLUNGE = 0.99995  # of the time to re-entry


class Stretch(NamedTuple):
    start: Any  # its state, with the duration for which it was flown
    model: Model
    final: Any
    code: Any  # of the flight's status
    apsides: Any  # the lowest perigee and the highest apogee
    samples: Any  # at even times; NaN after a re-entry


def re_entry_km(case: Orbiter) -> float:
    return _RE_ENTRY_KM if case.in_thermosphere else _IN_A_LAYER_KM * case.drag


def _with_duration(y: Any, duration: Number) -> Any:
    return y + (duration - y[DURATION]) * (np.arange(len(y)) == DURATION)


def _differentiable(leg: Stretch, duration: Number) -> Any:
    """The leg's last state, with derivatives. A re-entry moves in time, to stay at its height.

    The last plunge magnifies every error, so the derivatives are taken a little before it.
    """
    has_stopped = leg.code != status.OK
    flown = jax.lax.stop_gradient(_BEFORE_THE_PLUNGE * (leg.final[TIME] - leg.start[TIME]))
    y0 = _with_duration(leg.start, jnp.where(has_stopped, flown, duration))
    final = propagate(y0, leg.model, tol=_TOL / 100, stm_tol=_TOL).final
    rate = jax.lax.stop_gradient(rates(_with_duration(final, 1.0), leg.model))
    height, sinking = jax.jvp(lambda y: perigee(state_of(y)), (final,), (rate,))
    sinking = jax.lax.stop_gradient(jnp.where(has_stopped, sinking, np.inf))
    moved = final - rate * (height - jax.lax.stop_gradient(height)) / sinking
    return leg.final + moved - jax.lax.stop_gradient(moved)


@promoting
def _leg(case: CoastCase, y: Any, first_day: float, days: Number, tol: float) -> Stretch:
    known = value_of(days)
    span_days = _LEG_DAYS if known is None else known
    model = canonical.coasting_model(case, span_days, first_day)
    duration = canonical.duration(case, days)
    y = _with_duration(y, duration)
    surface = 1 + re_entry_km(case) / case.body.radius_km
    flight = y, model, Control(tol, surface=surface, resolution=1e-7)
    path = fly(*(jax.lax.stop_gradient(flight) if is_traced(flight) else flight), _TAUS)
    apsides = path.lowest_perigee, path.highest_apogee
    leg = Stretch(y, model, path.final[: len(y)], path.status, apsides, path.samples[:, 0])
    if is_traced(flight):
        leg = leg._replace(final=_differentiable(leg, duration))
    return leg


def _legs(case: CoastCase, days: Number, tol: float) -> Iterator[Stretch]:
    y, known = canonical.initial_state(case, {}, 0.0), value_of(days)
    for first_day in np.arange(
        0.0, max(LONGEST_COAST_DAYS if known is None else known, 1e-9), _LEG_DAYS
    ):
        leg = _leg(case, y, first_day, array_module(days).clip(days - first_day, 0, _LEG_DAYS), tol)
        yield leg
        if value_of(leg.code):
            return
        y = leg.final


def coasted(case: CoastCase, days: Number, tol: float = _TOL) -> list[Stretch]:
    """The last leg ends the coast: after these days, or with the status of a re-entry."""
    legs = list(_legs(case, days, tol))
    if (code := value_of(legs[-1].code)) not in (None, status.OK, status.IMPACT):
        day = float(canonical.days(case, value_of(legs[-1].final[TIME])))
        raise InputError(
            f"the coast cannot go on after {day:.6g} days ({status.STATUSES[int(code or 0)]}): "
            "give fewer days"
        )
    return legs


def states_along(legs: list[Stretch], times: np.ndarray) -> np.ndarray:
    """At increasing times, in TU after departure."""
    starts = [float(leg.start[TIME]) for leg in legs]
    owners, states = np.searchsorted(starts, times, "right") - 1, []
    for n in np.unique(owners):
        start, model, final = legs[n][:3]
        duration = float(final[TIME] - start[TIME])
        taus = np.clip((times[owners == n] - starts[n]) / (duration or 1), 0, 1)
        y0 = _with_duration(start, duration)
        states += [
            propagate(y0, model, tol=_TOL, tau=some).states
            for some in np.array_split(taus, len(taus) // len(UNUSED_SAMPLES) + 1)
        ]
    return np.vstack(states)
