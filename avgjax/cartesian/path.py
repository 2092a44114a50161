"""Fly a course from one state, and keep the steps as a path that can be read at any time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from avgjax.astro import mean_elements
from avgjax.cartesian.forces import World, finer_gravity_of, gravity_of
from avgjax.cartesian.spacecraft import STATE_SIZE, Thruster
from avgjax.cartesian.steering import KNOTS, Law, SteeringRow
from avgjax.cartesian.stepping import POINTS, Steps, advance
from avgjax.cartesian.tracks import SKY_SIZE, Tracks
from avgjax.problem.mean_size import resized
from avgjax.problem.sources import Setting
from avgjax.problem.transfer import Transfer

# The law at a time, and the time up to which it holds.
Laws = Callable[[float], tuple[Law, float]]
_LONGEST_TABLE_S = 3e6
_NO_COSTATES = SteeringRow._make(np.zeros(len(SteeringRow._fields)))._replace(p=1.0, level=1.0)
_IDLE = Law(
    knots=np.linspace(0, 1e9, KNOTS),
    table=np.tile([*_NO_COSTATES, 0.0, *np.full(SKY_SIZE, 1e12)], (KNOTS, 1)),
    unaveraged=0,
    width=0,
    is_gated=0,
    radial=1,
    pole=1,
)


def period_s(states: np.ndarray, mu: float) -> Any:
    speed, radius = (np.linalg.norm(states[..., n : n + 3], axis=-1) for n in (3, 0))
    return 2 * np.pi * np.sqrt(abs(2 / radius - speed**2 / mu) ** -3 / mu)


class Point(NamedTuple):
    seconds: float
    state: np.ndarray  # as in `spacecraft`, in the equator's frame

    @staticmethod
    def of(seconds: float, motion: np.ndarray, mass_kg: float) -> "Point":
        return Point(seconds, np.pad([*motion, mass_kg], (0, STATE_SIZE - 7)))


class Trajectory:
    def __init__(self, first: Point) -> None:
        self.first = self.last = first
        self.parts: list[Steps] = []
        self.stopped = False

    def fly(self, world: World, laws: Laws, engine: Thruster, end: float) -> "Trajectory":
        """On to `end`, unless the surface or the dry mass comes first."""
        step = 0.02 * np.sqrt(np.linalg.norm(self.last.state[:3]) ** 3 / world.mu)
        while self.last.seconds < end and not self.stopped:
            law, until = laws(self.last.seconds)
            steps = advance(
                world, law, engine, self.last.state, self.last.seconds, min(until, end), step
            )
            taken, step = steps.end > steps.start, steps.next_step[-1]
            steps = steps._replace(
                share=steps.share * (engine.thrust > 0) + (engine.min_thrust > 0)
            )
            self.parts += [Steps(*(part[taken] for part in steps))] if taken.any() else []
            self.last = Point(float(steps.end[-1]), steps.states[-1, -1])
            self.stopped = not step > 1e-7
        return self._changed()

    def _changed(self) -> "Trajectory":
        for name in ("steps", "points"):
            vars(self).pop(name, None)
        return self

    def add(self, steps: Steps) -> "Trajectory":
        """Steps that start where it ends."""
        if len(steps.end):
            self.parts.append(steps)
            self.last = Point(float(steps.end[-1]), steps.states[-1, -1])
        return self._changed()

    def since(self, seconds: float) -> "Trajectory":
        """A copy that reaches back at least this far."""
        copy, kept = Trajectory(self.first), len(self.parts)
        while kept and self.parts[kept - 1].end[-1] > seconds:
            kept -= 1
        if kept:
            copy.first = Point(self.parts[kept - 1].end[-1], self.parts[kept - 1].states[-1, -1])
        copy.parts, copy.last = self.parts[kept:], self.last
        return copy

    @cached_property
    def steps(self) -> Steps:
        return Steps(*map(np.concatenate, zip(*self.parts, strict=True)))

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        steps = self.steps
        times = steps.start[:, None] + np.outer(
            steps.end - steps.start, np.arange(1, POINTS + 1) / POINTS
        )
        return np.append(self.first.seconds, times), np.vstack([self.first.state, *steps.states])

    def states(self, seconds: Any) -> np.ndarray:
        """A row for each time, by Hermite's cubic between the recorded points."""
        (times, states), seconds = self.points, np.asarray(seconds, float)
        before = np.clip(np.searchsorted(times, seconds, "right") - 1, 0, len(times) - 2)
        # A step may be so short that rounding makes its points one.
        length = np.maximum(np.diff(times)[before, None], 1e-9)
        a, b = states[before], states[before + 1]
        u = (seconds - times[before])[:, None] / length
        chord = (b[:, :3] - a[:, :3]) / length
        early, late = a[:, 3:6] - chord, b[:, 3:6] - chord
        result = a + u * (b - a)
        result[:, :3] += length * u * (1 - u) * ((1 - u) * early - u * late)
        # Over a moment, rounding in the chord would outweigh the curve.
        curved = chord + (1 - u) * (1 - 3 * u) * early + u * (3 * u - 2) * late
        result[:, 3:6] = np.where(length > 0.1, curved, result[:, 3:6])
        return result

    def step_at(self, seconds: Any, side: Any = "right") -> np.ndarray:
        return np.minimum(np.searchsorted(self.steps.end, seconds, side), len(self.steps.end) - 1)

    def directions(self, seconds: np.ndarray) -> np.ndarray:
        """Of the thrust: radial, transverse and normal."""
        steps, at = self.steps, self.step_at(seconds)
        place = (
            np.clip((seconds - steps.start[at]) / (steps.end - steps.start)[at], 0, 1 - 1e-12)
            * POINTS
        )
        before, u = place.astype(int), place[:, None] % 1
        direction = (1 - u) * steps.directions[at, before] + u * steps.directions[at, before + 1]
        return direction / (np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300)


def coasted(
    transfer: Transfer, motion: np.ndarray, seconds: float, sky: tuple[Tracks, float] | None = None
) -> tuple[np.ndarray, Callable]:
    """Under the zonals, forward or back: its steps' ends, and its motion at any times.

    With `sky`, the tracks and the time on them at which it starts, the rest of gravity pulls too.
    """
    idle, world = Thruster(0.0, 0.0, 1.0, 0.0, 0.0, lowest=0.0), gravity_of(transfer)
    way = np.array([1, 1, 1, *[np.sign(seconds)] * 3])  # gravity runs backward as it does forward

    def law_at(time: float) -> tuple[Law, float]:
        if sky is None:
            return _IDLE, np.inf
        knots = time + np.linspace(0, min(_LONGEST_TABLE_S, abs(seconds)), KNOTS)
        table = np.hstack([_IDLE.table[:, :-SKY_SIZE], sky[0](sky[1] + way[-1] * knots)])
        return _IDLE._replace(knots=knots, table=table), knots[-1]

    if sky is not None:
        finer = finer_gravity_of(transfer, sky[1])
        world = World(**vars(world) | finer | {"turn_rate": way[-1] * finer.get("turn_rate", 0.0)})
    path = Trajectory(Point.of(0.0, way * motion, 1.0)).fly(world, law_at, idle, abs(seconds))
    ends = way[-1] * np.append(0, path.steps.end)
    return ends, lambda times: (way * path.states(abs(times))[:, :6]).T


def mean_of(state: np.ndarray, transfer: Transfer, pole: float, setting: Setting) -> np.ndarray:
    """p in km, f, g, h, k and L."""

    def coast(r: np.ndarray, v: np.ndarray, seconds: float) -> tuple[np.ndarray, Callable]:
        return coasted(transfer, np.append(r, v), seconds)

    body, degree = transfer.body, transfer.zonal_degree
    r, v = state[:3], state[3:6]
    return resized(mean_elements.mean_of(r, v, body, degree, pole, coast), r, v, pole, setting)
