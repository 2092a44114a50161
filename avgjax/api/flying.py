"""`replay` and `fly`: a solution in Cartesian coordinates, in open and in closed loop."""

import logging
import os
import warnings
from collections.abc import Iterable
from typing import Any

from avgjax.api.flown import Flown
from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.cartesian.replay import replayed, require_flight
from avgjax.errors import AveragingWarning, InputError
from avgjax.guidance.loop import Faults, guided
from avgjax.studies import dispersions
from avgjax.studies.gathering import gather
from avgjax.values import number, require, whole

log = logging.getLogger("avgjax")


def _checked(solution: Any) -> Solution:
    require(isinstance(solution, Solution), "solution", solution, "give what avgjax.solve returns")
    require_flight(solution)
    return solution


def _within(name: str, value: Any, low: float, high: float) -> float:
    value = number(name, value)
    require(low <= value <= high, name, value, f"give a value from {low:g} to {high:g}")
    return value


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


def _flown(solution: Solution, faults: Faults) -> Flown:
    path, status, replans = guided(solution, faults, is_alone=True)
    craft, unlimited = solution.transfer.spacecraft, None
    if status == "arrived" and (craft.max_turn_rate_deg_s or craft.min_burn_s):
        log.info("flying again without the limits on turns and burns, to see what they cost")
        agile = craft.replace(max_turn_rate_deg_s=None, min_burn_s=None)
        transfer = solution.transfer.replace(spacecraft=agile)
        unlimited = _flown(Solution._of(solution, transfer=transfer), faults)
    return Flown(solution, status, path, replans, unlimited)


def fly(
    solution: Solution,
    *,
    thrust_scale: float = 1.0,
    outages: Iterable[tuple[float, float]] = (),
    density_scale: float = 1.0,
    position_sigma_km: float = 0.0,
    velocity_sigma_m_s: float = 0.0,
    runs: int | None = None,
    seed: int = 1,
    thrust_sigma: float = 0.02,
    pointing_sigma_deg: float = 0.5,
    outages_per_year: float = 6.0,
    density_sigma: float = 0.0,
    out: str | os.PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Any:
    """Fly in closed loop to the target, and to its slot. Returns a `Flown`.

    The engine gives `thrust_scale` times its thrust, and none in each outage: a first day and a
    number of days. The air is `density_scale` times the model's, and each state that the guidance
    gets is off by the two sigmas along each axis. With `runs`, it returns an xarray Dataset of that
    many flights, each with its thrust, pointing, outages and air drawn from `seed`; the last four
    arguments are as for `sweep`.
    """
    faults = Faults(
        thrust_scale=_within("thrust_scale", thrust_scale, 0.1, 10),
        outages=_outages(outages),
        density_scale=_within("density_scale", density_scale, 0.01, 100),
        density_sigma=_within("density_sigma", density_sigma, 0, 2),
        position_sigma_km=_within("position_sigma_km", position_sigma_km, 0, 100),
        velocity_sigma_m_s=_within("velocity_sigma_m_s", velocity_sigma_m_s, 0, 10),
        seed=(whole("seed", seed, 0, 2**63 - 1),),
    )
    averaged = solve(solution.transfer) if _checked(solution).unaveraged else solution
    if not averaged.transfer.drag and (faults.density_scale, faults.density_sigma) != (1, 0):
        idle = "density_scale and density_sigma have no effect without drag = true"
        warnings.warn(idle, AveragingWarning, stacklevel=2)
    if runs is None:
        return _flown(averaged, faults)
    scatter = dispersions.Scatter(
        faults.seed[0],
        _within("thrust_sigma", thrust_sigma, 0, 0.3),
        _within("pointing_sigma_deg", pointing_sigma_deg, 0, 10),
        _within("outages_per_year", outages_per_year, 0, 200),
        faults,
    )
    study = dispersions.study_of(averaged, scatter, whole("runs", runs, 1, 100_000))
    return gather(study, out, scheduler, client, progress)
