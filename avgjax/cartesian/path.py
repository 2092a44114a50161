"""Fly a plan from one state, and keep the steps as a path that can be read at any time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from avgjax.astro import mean_elements
from avgjax.cartesian.forces import World, gravity_of
from avgjax.cartesian.steering import KNOTS, Law, Row
from avgjax.cartesian.stepping import POINTS, Engine, Steps, advance
from avgjax.problem.transfer import Transfer

# The law at a time, and the time up to which it holds.
Laws = Callable[[float], tuple[Law, float]]
_NO_COSTATES = Row._make(np.zeros(len(Row._fields)))._replace(p=1.0, level=1.0)
_IDLE = Law(
    knots=np.linspace(0, 1e9, KNOTS),
    table=np.tile([*_NO_COSTATES, *np.full(6, 1e12)], (KNOTS, 1)),
    unaveraged=0,
    width=0,
    pulsed=0,
    radial=1,
    pole=1,
)


def engine_of(transfer: Transfer) -> Engine:
    craft = transfer.spacecraft
    return Engine(
        thrust=1e-3 * craft.duty_cycle * craft.thrust_n,
        min_thrust=1e-3 * craft.duty_cycle * craft.min_thrust_n,
        exhaust_speed=craft.exhaust_speed_km_s,
        in_shadow=craft.shadow_thrust_fraction if transfer.eclipse else 1.0,
        dry_mass=max(craft.dry_mass_kg, 1e-3 * craft.mass_kg),
    )


def period_s(states: np.ndarray, mu: float) -> Any:
    speed, radius = (np.linalg.norm(states[..., n : n + 3], axis=-1) for n in (3, 0))
    return 2 * np.pi * np.sqrt(abs(2 / radius - speed**2 / mu) ** -3 / mu)


class Point(NamedTuple):
    seconds: float
    state: np.ndarray  # position in km, velocity in km/s and mass, in the equator's frame


class Path:
    def __init__(self, first: Point) -> None:
        self.first = self.last = first
        self.parts: list[Steps] = []
        self.stopped = False

    def fly(self, world: World, laws: Laws, engine: Engine, end: float) -> "Path":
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
        for name in ("steps", "_points"):
            vars(self).pop(name, None)
        return self

    def since(self, seconds: float) -> "Path":
        """A copy that reaches back at least this far."""
        copy, kept = Path(self.first), len(self.parts)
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
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        steps = self.steps
        times = steps.start[:, None] + np.outer(
            steps.end - steps.start, np.arange(1, POINTS + 1) / POINTS
        )
        return np.append(self.first.seconds, times), np.vstack([self.first.state, *steps.states])

    def states(self, seconds: Any) -> np.ndarray:
        """A row for each time, by Hermite's cubic between the recorded points."""
        (times, states), seconds = self._points, np.asarray(seconds, float)
        before = np.clip(np.searchsorted(times, seconds, "right") - 1, 0, len(times) - 2)
        length, a, b = np.diff(times)[before, None], states[before], states[before + 1]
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


def mean_of(state: np.ndarray, transfer: Transfer, pole: float) -> np.ndarray:
    """p in km, f, g, h, k and L."""
    world, idle = gravity_of(transfer), Engine(0.0, 0.0, 1.0, 0.0, 0.0, lowest=0.0)

    def coast(r: np.ndarray, v: np.ndarray, seconds: float) -> tuple[np.ndarray, Callable]:
        way = np.array(
            [1, 1, 1, *[np.sign(seconds)] * 3]
        )  # gravity runs backward as it does forward
        first = Point(0.0, np.append(way * [*r, *v], 1.0))
        path = Path(first).fly(world, lambda _: (_IDLE, np.inf), idle, abs(seconds))
        return way[-1] * np.append(
            0, path.steps.end
        ), lambda times: (way * path.states(abs(times))[:, :6]).T

    return mean_elements.mean_of(
        state[:3], state[3:6], transfer.body, transfer.zonal_degree, pole, coast
    )
