"""One flight of a list of legs, and the legs that share their days."""

from typing import NamedTuple

from avgjax.constants import DAY_S
from avgjax.missions.burns import Impulse
from avgjax.missions.legs import Leg
from avgjax.missions.state import LegFailed, Step, Waypoint


class Choices(NamedTuple):
    """By each leg's place. A transfer takes its slack if it has one, or these days, or its own."""

    days: dict[int, float]
    slacks: dict[int, float]
    impulses: dict[int, Impulse]
    apogee_alt_km: float | None


class Attempt(NamedTuple):
    choices: Choices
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
