"""`replay` and `fly`: a solution in Cartesian coordinates, in open and in closed loop."""

import logging
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from avgjax.api.flown import Flown
from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.cartesian.replay import replayed, require_flight
from avgjax.errors import InputError
from avgjax.guidance.loop import Faults, guided
from avgjax.studies import dispersions
from avgjax.studies.gathering import gather
from avgjax.values import number, require

log = logging.getLogger("avgjax")


def _checked(solution: Any) -> Solution:
    require(isinstance(solution, Solution), "solution", solution, "give what avgjax.solve returns")
    require_flight(solution)
    return solution


def _within(name: str, value: Any, low: float, high: float) -> float:
    value = number(name, value)
    require(low <= value <= high, name, value, f"give a value from {low:g} to {high:g}")
    return value


def _whole(name: str, value: Any, low: int, high: int) -> int:
    fits = (
        isinstance(value, int | np.integer) and not isinstance(value, bool) and low <= value <= high
    )
    require(fits, name, value, f"give a whole number from {low} to {high:,}")
    return int(value)


def _outages(outages: Any) -> list[tuple[float, float]]:
    try:
        pairs = [(day, days) for day, days in outages]
    except (TypeError, ValueError):
        raise InputError(
            f"outages is {outages!r:.60}: give pairs of the first day and the days"
        ) from None
    return [
        (_within("an outage's day", a, 0, 36500), _within("an outage's days", b, 0, 3650))
        for a, b in pairs
    ]


def replay(solution: Solution) -> Flown:
    """Fly the solution's steering as it stands, with forces written apart from the solver's."""
    log.info("replaying in Cartesian coordinates")
    path = replayed(_checked(solution))
    return Flown(solution, "impact" if path.stopped else "ok", path)


def fly(
    solution: Solution,
    *,
    thrust_scale: float = 1.0,
    outages: Iterable[tuple[float, float]] = (),
    runs: int | None = None,
    seed: int = 1,
    thrust_sigma: float = 0.02,
    pointing_sigma_deg: float = 0.5,
    outages_per_year: float = 6.0,
    out: str | os.PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Any:
    """Fly in closed loop to the target, and to its `longitude_deg`. Returns a `Flown`.

    The engine gives `thrust_scale` times its thrust, and none in each outage: a first day and a
    number of days. With `runs`, it returns an xarray Dataset of that many flights, each with its
    thrust, pointing and outages drawn from `seed`; the last four arguments are as for `sweep`.
    """
    faults = Faults(_within("thrust_scale", thrust_scale, 0.1, 10), outages=_outages(outages))
    averaged = solve(solution.transfer) if _checked(solution).unaveraged else solution
    if runs is None:
        log.info("flying in closed loop")
        path, status, replans = guided(averaged, faults)
        return Flown(averaged, status, path, replans)
    scatter = dispersions.Scatter(
        _whole("seed", seed, 0, 2**63 - 1),
        _within("thrust_sigma", thrust_sigma, 0, 0.3),
        _within("pointing_sigma_deg", pointing_sigma_deg, 0, 10),
        _within("outages_per_year", outages_per_year, 0, 200),
        faults,
    )
    study = dispersions.study_of(averaged, scatter, _whole("runs", runs, 1, 100_000))
    return gather(study, out, scheduler, client, progress)
