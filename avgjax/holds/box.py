"""A box: the coordinates that it holds, its centre, and its sides."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from avgjax.astro import frames
from avgjax.astro.body import YEAR_DAYS
from avgjax.holds.coordinates import (
    COUNT,
    INCLINATION,
    NODE,
    PHASE,
    SIZE,
    F,
    G,
    H,
    K,
    Point,
    point_of,
)
from avgjax.problem import canonical
from avgjax.problem.departure import Departure

_AXES = np.eye(COUNT)
_NO_PAIR = np.zeros((2, COUNT))


class Side(NamedTuple):
    """An offset from the centre is inside where `row @ offset + ‖pair @ offset‖` is at most 1."""

    row: Float[np.ndarray, " 8"]
    pair: Float[np.ndarray, "2 8"] = _NO_PAIR

    def reach(self, offsets: Float[np.ndarray, "*n 8"]) -> Float[np.ndarray, "*n"]:
        return offsets @ self.row + np.linalg.norm(offsets @ self.pair.T, axis=-1)


def _both_ways(place: int, width: float, pair: np.ndarray = _NO_PAIR) -> list[Side]:
    return [Side(sign * _AXES[place] / width, pair / width) for sign in (1, -1)]


class Box(NamedTuple):
    """In canonical units."""

    first: Point  # the spacecraft's
    centre: Point  # at the start
    centre_rates: Point  # NaN for a phase, which moves as the first orbit does in a vacuum
    held: list[int]  # the coordinates that a side bears on, or that drive those
    angles: list[int]  # those of them that thrust moves only by way of their rates
    sides: list[Side]
    apsides: tuple[float, float]  # the case's floor and ceiling
    polar: float = 0.0
    entry: float = 0.0  # the time from which the sides hold

    @classmethod
    def geostationary(cls, case: Departure, within_deg: float, north_south: bool) -> Self:
        """The eccentricity swings the longitude by 2e each day, which counts against its room."""
        first, width = _first(case, 0.0), np.radians(within_deg)
        turn = np.radians(frames.TURN_DEG_DAY[str(case.body.name)]) * canonical.days(case, 1.0)
        centre = first * np.isin(range(COUNT), (SIZE, PHASE))
        sides = _both_ways(PHASE, width, 2 * _AXES[[F, G]])
        if north_south:
            sides.append(Side(np.zeros(COUNT), _AXES[[H, K]] / np.tan(width / 2)))
        held = [SIZE, F, G, *[H, K] * north_south, PHASE]
        return cls(first, centre, turn * _AXES[PHASE], held, [PHASE], sides, _apsides(case))

    @classmethod
    def about_the_start(
        cls, case: Departure, within_km: float | None, within_min: float, within_deg: float | None
    ) -> Self:
        """A box on the height, the phase and, unless `within_min` is 0, the node's local time."""
        polar, km = float(bool(within_min)), case.body.radius_km
        first, rates, held, angles = _first(case, polar), np.zeros(COUNT), [SIZE], []
        sides = _both_ways(SIZE, within_km / km) if within_km else []
        if within_min:
            year = canonical.duration(case, YEAR_DAYS[str(case.body.name)])
            rates[NODE] = canonical.pole(case) * 2 * np.pi / year
            held, angles = [*held, INCLINATION, NODE], [NODE]
            sides += _both_ways(NODE, np.radians(within_min / 4))
        if within_deg:
            held, angles, rates[PHASE] = [*held, PHASE], [*angles, PHASE], np.nan
            sides += _both_ways(PHASE, np.radians(within_deg))
        return cls(first, first, rates, held, angles, sides, _apsides(case), polar)

    def offsets(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """How far the points are from the box's centre; zero in coordinates that are not held."""
        return (points - self.centre_at(times)) * np.isin(range(COUNT), self.held)

    def centre_at(self, times: np.ndarray) -> np.ndarray:
        return self.centre + np.multiply.outer(times, self.centre_rates)

    @property
    def first_offset(self) -> Point:
        return (self.first - self.centre) * np.isin(range(COUNT), self.held)

    @property
    def direct(self) -> list[int]:
        """The held coordinates that thrust moves directly, and not by way of their rates."""
        return [place for place in self.held if place not in self.angles]

    @property
    def delta_v_units(self) -> Float[np.ndarray, " 6"]:
        """The change of each coordinate of the orbit that a unit of Δv can make at once."""
        speed, plane = self.first[SIZE] ** -0.5, 1.0 if self.polar else 0.5
        return np.array([2 * self.first[SIZE], 2, 2, plane, plane, 2]) / speed


def _first(case: Departure, polar: float) -> Point:
    return point_of(canonical.initial_state(case, {}, 0.0), polar)


def _apsides(case: Departure) -> tuple[float, float]:
    floor, ceiling = case.min_perigee_alt_km or -np.inf, case.max_apogee_alt_km or np.inf
    return 1 + floor / case.body.radius_km, 1 + ceiling / case.body.radius_km
