"""`replay` and `fly`: a solution in Cartesian coordinates, in open and in closed loop."""

import logging
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from avgjax.api.flown import Flown
from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.cartesian.replay import replayed, require_flight
from avgjax.errors import InputError
from avgjax.guidance.loop import Faults, guided
from avgjax.problem.idle_keys import NoEffect, warn_of
from avgjax.studies import dispersions
from avgjax.studies.gathering import gather
from avgjax.values import number, require, whole

if TYPE_CHECKING:
    import xarray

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


def _faults(
    solution: Solution,
    thrust_scale: float,
    outages: Iterable[tuple[float, float]],
    density_scale: float,
    position_sigma_km: float,
    velocity_sigma_m_s: float,
    seed: int,
    density_sigma: float,
) -> Faults:
    faults = Faults(
        thrust_scale=_within("thrust_scale", thrust_scale, 0.1, 10),
        outages=_outages(outages),
        density_scale=_within("density_scale", density_scale, 0.01, 100),
        density_sigma=_within("density_sigma", density_sigma, 0, 2),
        position_sigma_km=_within("position_sigma_km", position_sigma_km, 0, 100),
        velocity_sigma_m_s=_within("velocity_sigma_m_s", velocity_sigma_m_s, 0, 10),
        seed=(whole("seed", seed, 0, 2**63 - 1),),
    )
    is_scaled = (faults.density_scale, faults.density_sigma) != (1, 0)
    if not _checked(solution).transfer.has_drag and is_scaled:
        idle = "density_scale and density_sigma have no effect without drag and an area_m2"
        warn_of([NoEffect(idle)], 3)
    return faults


def _averaged(solution: Solution) -> Solution:
    """The guidance plans in the averaged model."""
    return solve(solution.transfer) if solution.unaveraged else solution


def fly(
    solution: Solution,
    *,
    thrust_scale: float = 1.0,
    outages: Iterable[tuple[float, float]] = (),
    density_scale: float = 1.0,
    position_sigma_km: float = 0.0,
    velocity_sigma_m_s: float = 0.0,
    seed: int = 1,
    density_sigma: float = 0.0,
) -> Flown:
    """Fly in closed loop to the target, and to its slot.

    The engine gives `thrust_scale` times its thrust, and none in each outage: a first day and a
    number of days. The air is `density_scale` times the model's, and its logarithm swings by
    `density_sigma`. Each state that the guidance gets is off by the two other sigmas along each
    axis. `seed` draws those errors.
    """
    navigation = position_sigma_km, velocity_sigma_m_s
    faults = _faults(
        solution, thrust_scale, outages, density_scale, *navigation, seed, density_sigma
    )
    return _flown(_averaged(solution), faults)


def disperse(
    solution: Solution,
    runs: int,
    *,
    seed: int = 1,
    thrust_sigma: float = 0.02,
    pointing_sigma_deg: float = 0.5,
    outages_per_year: float = 6.0,
    density_sigma: float = 0.0,
    thrust_scale: float = 1.0,
    outages: Iterable[tuple[float, float]] = (),
    density_scale: float = 1.0,
    position_sigma_km: float = 0.0,
    velocity_sigma_m_s: float = 0.0,
    out: str | os.PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """So many closed-loop flights, each with its thrust, pointing, outages and air from `seed`.

    Every run also has the faults that `fly` takes. The last four arguments are as for `sweep`.
    """
    navigation = position_sigma_km, velocity_sigma_m_s
    faults = _faults(
        solution, thrust_scale, outages, density_scale, *navigation, seed, density_sigma
    )
    scatter = dispersions.Scatter(
        faults.seed[0],
        _within("thrust_sigma", thrust_sigma, 0, 0.3),
        _within("pointing_sigma_deg", pointing_sigma_deg, 0, 10),
        _within("outages_per_year", outages_per_year, 0, 200),
        faults,
    )
    study = dispersions.study_of(_averaged(solution), scatter, whole("runs", runs, 1, 100_000))
    return gather(study, out, scheduler, client, progress)
