"""Lower a path's merit by damped Newton steps; then update the multipliers, and sharpen the model.

A step is taken only if it gains a fair part of what the quadratic model promised, so the path
leaves any saddle and ends at a minimum. It has settled when the spare engine is off, the
constraints hold, and the blur is down to its last value.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS
from avgjax.flight.integrate import state_of
from avgjax.solver.descent import mesh
from avgjax.solver.descent.merit import Evaluated, Merit
from avgjax.solver.descent.mesh import MeshPath
from avgjax.solver.descent.newton_step import Quadratic

log = logging.getLogger("avgjax")

# A sharp throttle or shadow traps a path that is still far off, so both start blurred.
FIRST_SMOOTHING, LAST_SMOOTHING = 0.3, 0.02
FIRST_SHADOW_BLUR, LAST_SHADOW_BLUR = 0.12, 0.045  # in radians; the last is a third of a node
FIRST_GIVE, _LEAST_GIVE = 0.1, 1e-4
_NARROWING = 0.35  # of the blur or the give, at one update
_NEAR_ENOUGH_TO_SHARPEN = 0.1
_SLOW_PROGRESS = 0.3  # the share of the error left by an update, over which the give narrows

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 1e6
_FAIR_GAIN, _GOOD_GAIN = 0.05, 0.6  # of what was promised
_SMALLEST_GAIN = 1e-6  # of the Δv
_MOST_STEPS, _MOST_STEPS_IN_A_STAGE = 150, 25
_SAME_MINIMUM = 0.06  # a path that comes within this share of the Δv of another will join it
_HOPELESS_MERIT = 1.1  # times another's; later stages only raise it
_HOPELESS_PRIMER = 300  # costates grow without bound where no flight can follow the path


class Descended(NamedTuple):
    at: Evaluated
    error: float  # what the spare engine and the constraints lack, as a share of the Δv
    is_settled: bool
    cost: float  # the propellant or the duration, with what that error would add to it

    @property
    def path(self) -> MeshPath:
        return self.at.path


def _step(at: Evaluated, merit: Merit, damping: float) -> tuple[Evaluated, float, float]:
    """The path after one step, the gain that was hoped for, and the damping for the next."""
    quadratic, least = Quadratic(at, merit), _SMALLEST_GAIN * at.path.stage.delta_v
    while damping < _MOST_DAMPING:
        if (step := quadratic.step(damping)) is not None:
            path, hoped = step
            if hoped < least / 10:
                return at, hoped, damping / 4
            if (tried := merit(path)) and at.merit - tried.merit > _FAIR_GAIN * hoped:
                is_good = at.merit - tried.merit > _GOOD_GAIN * hoped
                return tried, hoped, damping / 4 if is_good else damping
        damping = max(4 * damping, _LEAST_DAMPING)
    return at, 0.0, _FIRST_DAMPING


def _primer_sizes(path: MeshPath, costates: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(costates**2 * path.stage.metric, axis=1))


def _error(at: Evaluated) -> float:
    path, stage = at.path, at.path.stage
    spare = np.diff(path.taus) @ _primer_sizes(path, path.costates - stage.anchors)
    arrival = np.max(abs(at.arrival.prices - stage.arrival_prices)) / 10
    altitudes = np.max(abs(at.altitudes.prices - stage.altitude_prices))
    return float(stage.give * max(spare, arrival, altitudes))


def _cost(at: Evaluated, merit: Merit) -> float:
    path, stage = at.path, at.path.stage
    shortfalls = (path.costates - stage.anchors) * stage.metric * np.diff(path.taus)[:, None]
    owed = stage.give * stage.delta_v * np.sum(path.costates * shortfalls)
    owed += at.arrival.cost + at.altitudes.cost
    if merit.time_price:
        return path.duration + owed / merit.time_price
    return float(merit.unit * owed - at.intervals.store_changes[:, 0].sum())


def _updated(at: Evaluated, merit: Merit) -> MeshPath:
    """With new multipliers. The mass, the fluence and their costates follow the path only here."""
    path, parts, problem = at.path, at.intervals, merit.problem
    burnt = -parts.store_changes[:, 0] / path.stage.stores[:, 0]
    masses = problem.start[MASS] * np.exp(burnt / 2 - np.cumsum(burnt))
    fluences = state_of(problem.start).fluence + mesh.middles(path.nodes[:, mesh.FLUENCE])
    store_costates = np.cumsum(parts.store_slopes[::-1], axis=0)[::-1] - parts.store_slopes / 2
    store_costates[:, 0] = np.minimum(store_costates[:, 0], 0.95)  # at 1, burning would be free
    delta_v = max(problem.model.exhaust_speed * burnt.sum(), mesh.lengths(path.nodes).sum())
    return path.with_stage(
        stores=np.column_stack([masses, fluences]),
        store_costates=store_costates,
        anchors=path.costates,
        metric=mesh.thrust_metric(mesh.middles(path.nodes)),
        altitude_prices=at.altitudes.prices,
        arrival_prices=at.arrival.prices,
        delta_v=float(np.clip(delta_v, path.stage.delta_v / 3, path.stage.delta_v * 3)),
    )


def _sharpened(path: MeshPath, error: float, last_error: float) -> MeshPath:
    stage = path.stage
    if error > _SLOW_PROGRESS * last_error:
        path = path.with_stage(give=max(_NARROWING * stage.give, _LEAST_GIVE))
    if error < _NEAR_ENOUGH_TO_SHARPEN:
        path = path.with_stage(
            smoothing=max(_NARROWING * stage.smoothing, LAST_SMOOTHING),
            shadow_blur=max(0.6 * stage.shadow_blur, min(stage.shadow_blur, LAST_SHADOW_BLUR)),
        )
    return path


def descend(
    path: MeshPath, merit: Merit, accuracy: float, known: Sequence[Descended] = ()
) -> Descended | None:
    """Until the error is under `accuracy`. None if bound for a `known` minimum, or a dearer."""
    at, damping, error, in_stage = merit(path), _FIRST_DAMPING, 1.0, 0
    for _ in range(_MOST_STEPS):
        if at is None:
            return None
        at, hoped, damping = _step(at, merit, damping)
        stage, in_stage = at.path.stage, in_stage + 1
        enough = max(2e-3 * min(error, 1) ** 1.5, _SMALLEST_GAIN, accuracy**2) * stage.delta_v
        if hoped > enough and in_stage < _MOST_STEPS_IN_A_STAGE:
            continue
        last_error, error = error, _error(at)
        log.debug("%s: merit %.6f, error %.1e, %d steps", path.name, at.merit, error, in_stage)
        if error < accuracy and stage.smoothing == LAST_SMOOTHING and hoped <= enough:
            return Descended(at, error, True, _cost(at, merit))
        for other in known:
            is_same = mesh.distance(at.path, other.path) < _SAME_MINIMUM
            if other.is_settled and (is_same or at.merit > _HOPELESS_MERIT * other.at.merit):
                return None
        is_stuck = not hoped and error > 1
        if is_stuck or np.median(_primer_sizes(at.path, at.path.costates)) > _HOPELESS_PRIMER:
            break
        at, in_stage = merit(_sharpened(_updated(at, merit), error, last_error)), 0
    return None if at is None else Descended(at, error, False, _cost(at, merit))
