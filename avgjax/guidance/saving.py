"""A guidance cycle as plain values, for a plan file, and back."""

from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from avgjax.cartesian.course import Course
from avgjax.cartesian.path import Point
from avgjax.cartesian.steering import Trim
from avgjax.cartesian.tracks import Tracks
from avgjax.constants import DAY_S, SETTINGS
from avgjax.guidance.cycle import Cycle
from avgjax.guidance.estimation import Estimate
from avgjax.guidance.planning import from_then_on
from avgjax.guidance.prediction import Orders
from avgjax.guidance.slots import slot_of
from avgjax.io.case import from_stored, to_tables
from avgjax.io.stored import plain_values, settings_from
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome

# What the guidance sets in its course's model.
_SET = (*SETTINGS, "thrust", "min_thrust", "drag", "floor", "ceiling", "no_burn", "no_burn_edge")


def content_of(cycle: Cycle) -> dict[str, Any]:
    orders, course, estimate = cycle.orders, cycle.orders.course, cycle.estimate
    # A plan that has stopped keeps the request that its course was made for.
    is_changed = course.tracks.transfer is not cycle.solution.transfer
    return {
        "case": to_tables(course.tracks.transfer) if is_changed else None,
        "margins": list(map(float, cycle.margins)),
        "recent_burns": cycle.recent_burns.tolist(),
        "tolerance": cycle.tolerance,
        "status": cycle.status,
        "replans": cycle.replans,
        "seconds": cycle.now.seconds,
        "state": cycle.now.state.tolist(),
        "until": cycle.until,
        "date": cycle.date,
        "is_behind": bool(cycle.is_behind),
        "learned": plain_values(estimate._asdict()),
        "course": {
            "departure": course.departure.tolist(),
            "start": course.start,
            "tol": course.tol,
            "whole_burns": course.whole_burns,
            "model": plain_values({name: getattr(course.model, name) for name in _SET}),
        },
        "orders": plain_values({name: getattr(orders, name) for name in Orders._fields[1:]}),
    }


def _arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(x, float) if isinstance(x, list) else x for name, x in values.items()}


class _StoredCourse:
    """A course that is made when it is first flown, so that a plan opens without its model."""

    def __init__(self, saved: dict[str, Any], tracks: Tracks, end: float) -> None:
        self._saved, self.tracks, self._end = saved, tracks, end

    @cached_property
    def _course(self) -> Course:
        saved = self._saved
        model = canonical.model(self.tracks.transfer, span_days=2 * self._end / DAY_S + 60)
        settings = _arrays(saved["model"]) | settings_from(saved["model"])
        model = from_then_on(model, saved["start"]).replace(**settings, dry_mass=0.0)
        departure = np.array(saved["departure"], float).reshape(model.size)
        return Course(
            departure, model, self.tracks, saved["start"], saved["tol"], saved["whole_burns"]
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._course, name)


def cycle_of(content: dict[str, Any], solution: Outcome, folder: Path = Path()) -> Cycle:
    transfer = from_stored(content["case"], folder) if content["case"] else solution.transfer
    tracks, orders = Tracks(transfer), content["orders"]
    course = cast(Course, _StoredCourse(content["course"], tracks, orders["end"]))
    return Cycle(
        solution=solution,
        tracks=tracks,
        margins=tuple(content["margins"]),
        recent_burns=np.reshape(content["recent_burns"], (-1, 3)),
        tolerance=content["tolerance"],
        slot=slot_of(transfer),
        now=Point(content["seconds"], np.array(content["state"], float)),
        orders=Orders(
            course, orders["end"], Trim(*orders["trim"]), orders["trim_span"], orders["is_final"]
        ),
        estimate=Estimate(**_arrays(content["learned"])),
        **{name: content[name] for name in ("until", "date", "status", "replans", "is_behind")},
    )
