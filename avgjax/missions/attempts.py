"""One flight of a list of legs, and the legs that share their days."""

from typing import NamedTuple

from avgjax.constants import DAY_S
from avgjax.missions.legs import Leg
from avgjax.missions.state import LegFailed, Step, Waypoint


class Attempt(NamedTuple):
    start: Waypoint
    legs: list[Leg]
    steps: list[Step]  # as far as they could be flown
    failure: LegFailed | None = None

    @property
    def states(self) -> list[Waypoint]:
        return [self.start, *(step.end for step in self.steps)]


class Pool(NamedTuple):
    """Legs whose days have a given sum, and those of them whose days are to be chosen."""

    days: float
    legs: list[int]
    open: list[int]


def days_of(states: list[Waypoint], legs: list[int]) -> float:
    return sum(states[n + 1].et - states[n].et for n in legs) / DAY_S
