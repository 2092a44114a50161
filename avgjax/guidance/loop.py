"""Fly the true spacecraft under a pilot that does not know its faults."""

from collections.abc import Sequence
from typing import NamedTuple

from avgjax.cartesian.path import Path, Point
from avgjax.cartesian.replay import departure, require_flight
from avgjax.constants import DAY_S
from avgjax.guidance.arrival import Arrival
from avgjax.guidance.pilot import Pilot
from avgjax.problem.outcome import Outcome

_MOST_REPLANS = 200


class Faults(NamedTuple):
    thrust_scale: float = 1.0
    pointing_rad: Sequence[float] = (0.0, 0.0, 0.0)  # about the radial, transverse and normal axes
    outages: Sequence[tuple[float, float]] = ()  # the day on which each starts, and its days

    def spans(self) -> list[tuple[float, float]]:
        """In seconds, in order, and joined where they overlap."""
        spans: list[tuple[float, float]] = []
        for day, days in sorted(self.outages):
            start, end = day * DAY_S, (day + days) * DAY_S
            if spans and start <= spans[-1][1]:
                start, end = spans[-1][0], max(end, spans.pop()[1])
            spans.append((start, end))
        return spans


class Guided(NamedTuple):
    path: Path
    status: str
    replans: int


def _stop(path: Path, pilot: Pilot) -> str:
    return "out_of_propellant" if path.last.state[6] <= pilot.nominal.dry_mass else "impact"


def guided(solution: Outcome, faults: Faults) -> Guided:
    require_flight(solution)
    pilot = Pilot(solution)
    path = Path(departure(solution.transfer, False))
    outages = faults.spans()
    world, nominal = pilot.predictor.world, pilot.nominal
    true = nominal._replace(
        thrust=faults.thrust_scale * nominal.thrust,
        min_thrust=faults.thrust_scale * nominal.min_thrust,
    )
    while pilot.replans < _MOST_REPLANS:
        if (until := pilot.decide(first := path.last)) is None:
            break
        until = min(until, outages[0][0]) if outages else until
        path.fly(
            world,
            pilot.orders.law_at,
            true._replace(pointing=tuple(pilot.pointing + faults.pointing_rad)),
            until,
        )
        if path.stopped:
            return Guided(path, _stop(path, pilot), pilot.replans)
        if until >= pilot.orders.end and Arrival(path.last, solution.transfer).is_on_station:
            return Guided(path, "arrived", pilot.replans)
        if until > first.seconds:
            since = max(first.seconds, until - 1.5 * pilot.period(path.last))
            pilot.learn(Point(since, path.states([since])[0]), path.last)
        if outages and until >= outages[0][0]:
            # The pilot hears of an outage only as it happens, and plans again once it is over.
            path.fly(
                world,
                pilot.orders.law_at,
                true._replace(thrust=0.0, min_thrust=0.0),
                outages.pop(0)[1],
            )
            pilot.is_behind = True
            if path.stopped:
                return Guided(path, _stop(path, pilot), pilot.replans)
    return Guided(path, "guidance_failed", pilot.replans)
