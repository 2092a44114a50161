"""Lower a path's merit by damped Newton steps; then update the multipliers, and sharpen the model.

A step is taken only if it gains a fair part of what the quadratic model promised, so the path
leaves any saddle and ends at a minimum. It has converged when the virtual control is off, the
constraints hold, and the smoothing is down to its last width.
"""

import logging
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS
from avgjax.solver.descent import mesh
from avgjax.solver.descent.constraints import ANGLE_ROWS, ARRIVAL_STIFFENING
from avgjax.solver.descent.merit import Evaluated, Merit
from avgjax.solver.descent.mesh import MeshPath
from avgjax.solver.descent.newton_step import Quadratic

log = logging.getLogger("avgjax")

# A sharp throttle or shadow traps a path that is still far off, so both start smooth.
FIRST_SMOOTHING, LAST_SMOOTHING = 0.3, 0.02
FIRST_SHADOW_SMOOTHING, LAST_SHADOW_SMOOTHING = 0.12, 0.045  # in radians
FIRST_INVERSE_PENALTY, _LEAST_INVERSE_PENALTY = 0.1, 1e-4
_NARROWING = 0.35  # of the smoothing or the inverse penalty, at one update
_NEAR_ENOUGH_TO_SHARPEN = 0.1
_SLOW_PROGRESS = 0.3  # an update that leaves more of the error than this raises the penalty

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 1e6
_FAIR_GAIN, _GOOD_GAIN = 0.05, 0.6  # of what was promised
_SMALLEST_GAIN = 1e-6  # of the Δv
_MOST_STEPS, _MOST_STEPS_IN_A_STAGE = 150, 25
LARGE_CHANGE = 0.25  # of the orbital speed, past which an ellipse on the way may pay
_SAME_PATH = 0.06  # a path that comes within this share of the Δv of another will join it
_MOST_MASS_COSTATE = 0.95  # at 1, burning would be free
_HOPELESS_MERIT = 1.1  # times another's; later stages only raise it
_HOPELESS_PRIMER = 300  # costates grow without bound where no flight can follow the path


class Descended(NamedTuple):
    """Where a descent has ended."""

    at: Evaluated
    # "outdone" is a path that was bound for a known minimum, or for a costlier one.
    status: Literal["converged", "unconverged", "outdone"]
    error: float  # the virtual control and the constraints' residuals, as a share of the Δv
    cost: float  # the propellant or the duration, with what that error would add to it
    stages: tuple[MeshPath, ...] = ()  # the path at each update of the multipliers

    @property
    def path(self) -> MeshPath:
        return self.at.path

    @property
    def is_converged(self) -> bool:
        return self.status == "converged"


def _step(at: Evaluated, merit: Merit, damping: float) -> tuple[Evaluated, float, float]:
    """The path after one step, the gain that was hoped for, and the damping for the next."""
    quadratic, least = Quadratic(at, merit), _SMALLEST_GAIN * at.path.stage.delta_v
    while damping < _MOST_DAMPING:
        if (step := quadratic.step(damping)) is not None:
            path, predicted = step
            if predicted < least / 10:
                return at, predicted, damping / 4
            if (tried := merit(path)) and at.merit - tried.merit > _FAIR_GAIN * predicted:
                is_good = at.merit - tried.merit > _GOOD_GAIN * predicted
                return tried, predicted, damping / 4 if is_good else damping
        damping = max(4 * damping, _LEAST_DAMPING)
    return at, 0.0, _FIRST_DAMPING


def _primer_sizes(path: MeshPath, costates: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(costates**2 * path.stage.metric, axis=1))


def _error(at: Evaluated) -> float:
    """How far the path is from a real flight, as a share of its Δv."""
    path, stage = at.path, at.path.stage
    virtual = np.diff(path.taus) @ _primer_sizes(path, path.costates - stage.proximal_centres)
    arrival = np.max(abs(at.arrival.multipliers - stage.arrival_multipliers)) / ARRIVAL_STIFFENING
    altitudes = np.max(abs(at.altitudes.multipliers - stage.altitude_multipliers))
    return float(stage.inverse_penalty * max(virtual, arrival, altitudes))


def _cost(at: Evaluated, merit: Merit) -> float:
    """The propellant or the duration, with what it would take to remove the error."""
    path, stage = at.path, at.path.stage
    shortfalls = (
        (path.costates - stage.proximal_centres) * stage.metric * np.diff(path.taus)[:, None]
    )
    owed = stage.inverse_penalty * stage.delta_v * np.sum(path.costates * shortfalls)
    owed += at.arrival.cost + at.altitudes.cost
    if merit.duration_weight:
        return path.duration + owed / merit.duration_weight
    return float(merit.unit * owed - at.intervals.mass_fluence_changes[:, 0].sum())


def _updated(at: Evaluated, merit: Merit) -> MeshPath:
    """With new multipliers. The mass, the fluence and their costates follow the path only here."""
    path, parts, problem = at.path, at.intervals, merit.problem
    burnt = -parts.mass_fluence_changes[:, 0] / path.stage.mass_fluence[:, 0]
    masses = problem.start[MASS] * np.exp(burnt / 2 - np.cumsum(burnt))
    fluences = mesh.middles(path.nodes[:, mesh.NODE_FLUENCE])
    mass_fluence_costates = (
        np.cumsum(parts.by_mass_fluence[::-1], axis=0)[::-1] - parts.by_mass_fluence / 2
    )
    mass_fluence_costates[:, 0] = np.minimum(mass_fluence_costates[:, 0], _MOST_MASS_COSTATE)
    delta_v = max(problem.model.exhaust_speed * burnt.sum(), mesh.lengths(path.nodes).sum())
    return path.with_stage(
        mass_fluence=np.column_stack([masses, fluences]),
        mass_fluence_costates=mass_fluence_costates,
        proximal_centres=path.costates,
        metric=mesh.thrust_metric(mesh.middles(path.nodes)),
        altitude_multipliers=at.altitudes.multipliers,
        arrival_multipliers=at.arrival.multipliers,
        delta_v=float(np.clip(delta_v, path.stage.delta_v / 3, path.stage.delta_v * 3)),
    )


def _sharpened(path: MeshPath, error: float, last_error: float) -> MeshPath:
    """With a higher penalty weight if progress is slow, and less smoothing once it is near."""
    stage = path.stage
    if error > _SLOW_PROGRESS * last_error:
        path = path.with_stage(
            inverse_penalty=max(_NARROWING * stage.inverse_penalty, _LEAST_INVERSE_PENALTY)
        )
    if error < _NEAR_ENOUGH_TO_SHARPEN:
        path = path.with_stage(
            smoothing=max(_NARROWING * stage.smoothing, LAST_SMOOTHING),
            shadow_smoothing=max(
                0.6 * stage.shadow_smoothing, min(stage.shadow_smoothing, LAST_SHADOW_SMOOTHING)
            ),
        )
    return path


def _is_outdone(at: Evaluated, stage: int, other: Descended) -> bool:
    """Whether the path is bound for that known minimum, or for a costlier one."""
    # The paths of a large transfer may meet early on, and part again as the model sharpens.
    is_small = other.path.stage.delta_v < LARGE_CHANGE * other.path.nodes[:, mesh.SPEED].min()
    rivals = [other.path, *other.stages[stage : stage + is_small]]
    is_same = min(mesh.distance(at.path, rival) for rival in rivals) < _SAME_PATH
    return other.is_converged and (is_same or at.merit > _HOPELESS_MERIT * other.at.merit)


def least_delta_v(at: Evaluated, merit: Merit) -> float:
    """A low estimate of what the path must spend on its two angles, by J2's drift and by thrust."""
    if merit.duration_weight:  # a free duration can turn them at no cost in Δv
        return 0.0
    gradients = at.intervals.sums_gradients[:, :2, mesh.ORBIT]
    by_drift = np.sqrt(np.sum(gradients**2 * at.path.stage.metric[:, None], axis=2)).sum(axis=0)
    by_thrust = 2 / (merit.arrival.arcs * abs(merit.arrival.weights[ANGLE_ROWS]) + 1e-300)
    return float(np.max(abs(at.path.phases) / (by_drift + by_thrust)))


def descend(
    at: Evaluated, merit: Merit, accuracy: float, known: Sequence[Descended] = ()
) -> Descended:
    """Until the error is under `accuracy`, or one of the `known` minima outdoes the path."""
    damping, error, in_stage, stages = _FIRST_DAMPING, 1.0, 0, ()
    for _ in range(_MOST_STEPS):
        at, predicted, damping = _step(at, merit, damping)
        path, stage, in_stage = at.path, at.path.stage, in_stage + 1
        enough = max(2e-3 * min(error, 1) ** 1.5, _SMALLEST_GAIN, accuracy**2) * stage.delta_v
        if predicted > enough and in_stage < _MOST_STEPS_IN_A_STAGE:
            continue
        last_error, error = error, _error(at)
        log.debug("%s: merit %.6f, error %.1e, %d steps", path.name, at.merit, error, in_stage)
        if error < accuracy and stage.smoothing <= LAST_SMOOTHING and predicted <= enough:
            return Descended(at, "converged", error, _cost(at, merit), stages)
        if any(_is_outdone(at, len(stages), other) for other in known):
            return Descended(at, "outdone", error, _cost(at, merit))
        is_stuck = not predicted and error > 1
        if is_stuck or np.median(_primer_sizes(path, path.costates)) > _HOPELESS_PRIMER:
            break
        if (following := merit(_sharpened(_updated(at, merit), error, last_error))) is None:
            break
        at, in_stage, stages = following, 0, (*stages, path)
    return Descended(at, "unconverged", error, _cost(at, merit))
