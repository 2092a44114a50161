"""A mission solved again for draws of the air, the thrust and the outages."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import to_et
from avgjax.constants import DAY_S
from avgjax.cores import cores
from avgjax.guidance.loop import Faults
from avgjax.lifetime.spread import in_drawn_air
from avgjax.missions.legs import Deploy
from avgjax.missions.mission import Mission
from avgjax.problem.days_off import MOST_WINDOWS, as_windows, joined
from avgjax.problem.spacecraft import Spacecraft
from avgjax.progress import progress_bar
from avgjax.studies.dispersions import Scatter, draw

if TYPE_CHECKING:
    from avgjax.missions.budget import Budget

THRUST_SIGMA, OUTAGES_PER_YEAR = 0.02, 6.0
SUFFICING = 0.99
_AFTERLIFE_DAYS = 10_000  # for which a disposal may need the weather


def _stronger(craft: Spacecraft, scale: float) -> Spacecraft:
    if craft.throttle_table is None:
        return craft.replace(thrust_n=scale * craft.thrust_n)
    rows = [row._replace(thrust_n=scale * row.thrust_n) for row in craft.throttle_table]
    return craft.replace(throttle_table=rows)


def _outages(budget: "Budget", faults: Faults) -> list[tuple[float, float]]:
    """The longest of those in its transfers, in ET. A hold makes up for one at no cost."""
    start, found = budget.mission.start, []
    for row in (row for row in budget.legs if row.solution):
        inside = np.clip(
            start.epoch_et + np.reshape(faults.spans(), (-1, 2)),
            to_et(row.start) + 1,
            to_et(row.end) - 1,
        )
        found += [tuple(span) for span in inside.tolist() if span[1] > span[0]]
    return sorted(found, key=lambda span: span[0] - span[1])[: MOST_WINDOWS - len(start.no_burn)]


def _drawn(budget: "Budget", seed: int, run: int) -> tuple[Mission, dict[str, Any]]:
    """With the budget's launch mass and a deploy's days, and with no tank."""
    scatter = Scatter(seed, THRUST_SIGMA, 0.0, OUTAGES_PER_YEAR, Faults())
    faults, mission = draw(scatter, run, budget.days), copy(budget.mission)
    start = in_drawn_air(
        mission.start, budget.days + _AFTERLIFE_DAYS, np.random.default_rng([seed, run, 1])
    )
    outages = _outages(budget, faults)
    craft = start.spacecraft.replace(mass_kg=budget.launch["mass_kg"], dry_mass_kg=0.0)
    windows = as_windows(joined([*start.no_burn, *outages]))
    mission.start = start.replace(spacecraft=_stronger(craft, faults.thrust_scale), no_burn=windows)
    days = next((row.days for row in budget.legs if row.kind == "deploy"), None)
    mission.legs = tuple(
        leg.replace(days=days, objective=None) if isinstance(leg, Deploy) else leg
        for leg in mission.legs
    )
    mission.finds_its_load = False
    drawn = {
        "run": run,
        "thrust_scale": faults.thrust_scale,
        "drag_coefficient": craft.drag_coefficient,
    }
    return mission, drawn | {"outage_days": float(np.sum(np.diff(outages))) / DAY_S}


def runs_of(
    budget: "Budget", solve: Any, runs: int, seed: int, progress: bool | None
) -> list[dict]:
    """`solve` gives a mission's budget."""

    def one(run: int) -> dict[str, Any]:
        mission, drawn = _drawn(budget, seed, run)
        found = solve(mission)
        return drawn | {name: getattr(found, name) for name in ("status", "days", "propellant_kg")}

    with warnings.catch_warnings(), ThreadPoolExecutor(cores()) as threads:
        try:
            rows = threads.map(one, range(runs))
            return list(progress_bar(progress, rows, total=runs, leave=False, unit="run"))
        finally:
            threads.shutdown(cancel_futures=True)


def sufficing_kg(propellants: Any) -> float | None:
    """No tank suffices for a run that failed."""
    needs = np.nan_to_num(np.asarray(propellants, float), nan=np.inf, posinf=np.inf)
    tank = float(np.sort(needs)[int(np.ceil(SUFFICING * len(needs))) - 1])
    return tank if tank < np.inf else None
