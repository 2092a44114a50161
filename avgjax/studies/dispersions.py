"""Many closed-loop flights, each with its own draw of the engine's faults."""

import json
import threading
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from avgjax.constants import DAY_S
from avgjax.guidance.loop import Faults, guided
from avgjax.problem.outcome import Outcome
from avgjax.studies import results
from avgjax.studies.design import Design
from avgjax.studies.gathering import Rows, Study

if TYPE_CHECKING:
    import xarray

_UNITS = {
    "days": "day", "propellant_kg": "kg", "final_mass_kg": "kg", "replans": "1",
    "thrust_scale": "1", "pointing_deg": "deg", "outages": "1", "outage_days": "day",
}  # fmt: skip
_MEAN_OUTAGE_DAYS = 1.0


class Scatter(NamedTuple):
    seed: int
    thrust_sigma: float
    pointing_sigma_deg: float
    outages_per_year: float
    known: Faults  # what every run has


def draw(scatter: Scatter, run: int, days: float) -> Faults:
    """It depends on the seed and the run's number alone."""
    rng, known = np.random.default_rng([scatter.seed, run]), scatter.known
    scale = known.thrust_scale * max(1 + scatter.thrust_sigma * rng.normal(), 0.05)
    pointing = np.radians(scatter.pointing_sigma_deg) * rng.normal(size=3)
    count = rng.poisson(scatter.outages_per_year * days / 365.25)
    outages = zip(
        rng.uniform(0, days, count), rng.exponential(_MEAN_OUTAGE_DAYS, count), strict=True
    )
    return known._replace(
        thrust_scale=scale,
        pointing_rad=pointing.tolist(),
        outages=[*known.outages, *outages],
        seed=(scatter.seed, run),
    )


def fly_runs(
    solution: Outcome, scatter: Scatter, runs: np.ndarray, stop: threading.Event | None = None
) -> Rows:
    rows = results.blank(len(runs), _UNITS)
    for index, run in enumerate(runs):
        if stop and stop.is_set():
            raise InterruptedError
        faults = draw(scatter, int(run), solution.days)
        path, status, replans = guided(solution, faults)
        (seconds, state) = path.last
        spans = [span for span in faults.spans() if span[0] < path.last.seconds]
        figures = np.array([seconds / DAY_S, path.first.state[6] - state[6], state[6]])
        drawn = [
            faults.thrust_scale,
            np.degrees(np.linalg.norm(faults.pointing_rad)),
            len(spans),
            np.sum(np.diff(spans)) / DAY_S,
        ]
        values = [status, *(figures if status == "arrived" else figures * np.nan), replans, *drawn]
        for column, value in zip(rows.values(), values, strict=True):
            column[index] = value
    return rows


def _dataset(design: Design, rows: Rows) -> "xarray.Dataset":
    return results.as_dataset(design, {"arrived": rows["status"] == "arrived", **rows}, _UNITS)


def study_of(solution: Outcome, scatter: Scatter, runs: int) -> Study:
    numbers = np.arange(runs)
    name = f"dispersions {json.dumps(scatter)}"
    design = Design(solution.transfer, {"run": numbers}, True, study=name)
    chunks = np.array_split(numbers, -(-runs // 2))
    rows = results.blank(runs, _UNITS)
    return Study(
        design,
        rows,
        chunks,
        fly_runs,
        lambda some: (solution, scatter, some),
        partial(_dataset, design),
    )


def summary(table: "xarray.Dataset") -> dict:
    """The percentiles are of the runs that arrived."""
    arrived = table["arrived"].values
    result: dict = {"runs": int(arrived.size), "arrived": int(arrived.sum())}
    for name in ("propellant_kg", "days"):
        values = table[name].values[arrived]
        figures = np.percentile(values, [50, 99, 100]).tolist() if len(values) else [None] * 3
        result[name] = dict(zip(("median", "p99", "max"), figures, strict=True))
    return result
