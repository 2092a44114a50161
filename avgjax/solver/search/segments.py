"""Multiple shooting with proximal steps, for flights that J2 and eclipses make chaotic.

Over many turns of the node, one shot amplifies errors exponentially and continuation meets fold
after fold. Segments remove the first trouble. A penalty on moving each waypoint removes the
second: it makes every step go downhill in cost, and it fades as the steps begin to succeed.
"""

import logging
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import COSTATES, DURATION, MASS, SIZE, TIME, Model
from avgjax.flight.integrate import DRIFTS, LANES, NO_SAMPLES, UNUSED_SAMPLES, WIDTH, fly
from avgjax.flight.propagation import fly_groups
from avgjax.solver.conditions.goal import miss_and_slopes
from avgjax.solver.conditions.problem import COUNT, Problem
from avgjax.solver.conditions.shooting import sampled, trial_control
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.search.angles import SMALL
from avgjax.solver.search.engine import WIDE_ECLIPSE
from avgjax.solver.search.stages import Solved, between, correct, differing, focus_of

log = logging.getLogger("avgjax")

_ACTIVE = [0, 1, 2, 3, 4, MASS, *COSTATES]
_STATES, _WIDTH = 6, len(_ACTIVE)  # a waypoint is that many states, then their costates
_FIRSTS = np.array([[1, 3], [7, 9]])
_MOST_SEGMENTS = 32
_MOST_RETREATS = 6


class Guess(NamedTuple):
    waypoints: np.ndarray  # the active numbers at each end of each segment
    duration: float

    def unknowns(self, n: int = 0) -> np.ndarray:
        return np.append(self.waypoints[n, _STATES:], self.duration)


def _pairs(numbers: np.ndarray) -> np.ndarray:
    """(f, g) and (h, k) as complex numbers, and under them their costates."""
    return numbers[..., _FIRSTS] + 1j * numbers[..., _FIRSTS + 1]


def _with_pairs(numbers: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    numbers = numbers.copy()
    numbers[..., _FIRSTS], numbers[..., _FIRSTS + 1] = np.real(pairs), np.imag(pairs)
    return numbers


def _moved(guess: Guess, step: np.ndarray) -> Guess:
    """A pair and its costates are turned, not shifted, by the angular part of their step."""
    now, change = guess.waypoints, step[:-1].reshape(-1, _WIDTH)
    pairs, shifts = _pairs(now), _pairs(change)
    turn = (np.imag(pairs.conj() * shifts) / (abs(pairs) ** 2 + SMALL**2))[:, :1]
    turned = (pairs + shifts - 1j * turn * pairs) * np.exp(1j * turn)
    return Guess(_with_pairs(now + change, turned), guess.duration + step[-1])


def _defect(arrival: np.ndarray, waypoint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With an error of phase taken as an arc, not a chord; and the turn that removes that error."""
    arrived, aimed = _pairs(arrival), _pairs(waypoint)
    turn = np.angle(arrived[0] * aimed[0].conj() + SMALL**2)
    pairs = arrived * np.exp(-1j * turn) - aimed + 1j * turn * aimed
    return _with_pairs(arrival - waypoint, pairs), np.exp(-1j * turn)


def _block(n: int, offset: int = 0) -> slice:
    return slice(offset + _WIDTH * n, offset + _WIDTH * (n + 1))


class _Segments:
    """The equations: the start's six states, each segment's twelve defects, then the seven ends."""

    def __init__(self, problem: Problem, guess: Guess, budget: Budget) -> None:
        self.count, self.budget = len(guess.waypoints) - 1, budget
        self.problem, reach = problem.normed(guess.unknowns()), problem.reach
        p, f, g, h, k, m = guess.waypoints.T[:_STATES]
        one, points = np.ones_like(p), range(self.count + 1)
        costates = np.array(
            [
                problem._replace(start=self._state(guess, n)).scale(guess.unknowns(n))[:-1]
                for n in points
            ]
        )
        costates = np.maximum(costates, 0.3 * np.median(costates, axis=0))
        self.size = np.hstack([reach * np.array([2 * p, one, one, one, one, m]).T, costates])
        self.columns = np.append(self.size, guess.duration)
        ends = 1 / self.problem.weights(guess.unknowns())
        self.rows = np.concatenate([self.size[0, :_STATES], self.size[1:].ravel(), ends])
        # At a weight of 1, turning every waypoint by a radian costs about as much as the transfer.
        shape = np.maximum(np.hypot(f, g), max(reach, 0.05))
        plane = np.maximum(np.hypot(h, k), 0.05)
        metric = np.array([0 * p, shape**-2, shape**-2, plane**-2, plane**-2]).T
        stiffness = metric * costates[:, 1:2] * reach / self.count
        self.penalty = np.zeros((len(self.rows), len(self.columns)))
        for n in points[1:]:
            elements = _WIDTH * n + np.arange(5)
            self.penalty[elements, elements] = -stiffness[n]
        self.penalty *= self.columns / self.rows[:, None]
        self.blank = problem.directions(np.zeros(COUNT), 2 * LANES)

    def _state(self, guess: Guess, n: int) -> np.ndarray:
        y = np.zeros(SIZE)
        y[_ACTIVE], y[DURATION] = guess.waypoints[n], guess.duration
        y[TIME] = guess.duration * n / self.count
        return y

    def _directions(self, guess: Guess, n: int) -> np.ndarray:
        """Of the waypoint's numbers, and then of the duration."""
        directions = np.zeros((2 * LANES, SIZE))
        directions[range(_WIDTH), _ACTIVE] = self.size[n]
        directions[_WIDTH, [TIME, DURATION]] = guess.duration * np.array([n / self.count, 1])
        return directions

    def _ends(self, guess: Guess, drift: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
        first = self._state(guess, 0)
        last = np.pad(self._state(guess, self.count), (0, WIDTH - SIZE))
        last[DRIFTS] = drift
        starts, arrivals = np.zeros((3 * LANES, SIZE)), np.zeros((3 * LANES, WIDTH))
        arrivals[: 2 * LANES, :SIZE] = self._directions(guess, self.count)
        starts[2 * LANES :] = self._directions(guess, 0)[_STATES : _STATES + LANES]
        groups = zip(np.split(starts, 3), np.split(arrivals, 3), strict=True)
        unmoved = self.blank.goal[:LANES]
        misses, slopes = zip(
            *(miss_and_slopes(first, last, self.problem.goal, *g, unmoved) for g in groups),
            strict=True,
        )
        if matrix is not None:
            slopes = np.hstack(slopes)
            matrix[-COUNT:, -_WIDTH - 1 :] = slopes[:, : _WIDTH + 1]
            matrix[-COUNT:, _STATES:_WIDTH] = slopes[:, 2 * LANES : 2 * LANES + _STATES]
        return misses[0]

    def evaluate(self, guess: Guess, tol: float, linear: bool) -> tuple[np.ndarray, np.ndarray]:
        """The scaled equations, and if `linear` their Jacobian by the scaled unknowns."""
        model, budget = self.problem.model, self.budget
        control = trial_control(tol, 1e-2, budget.most_steps)._replace(span=1 / self.count)
        values = [guess.waypoints[0, :_STATES] - self.problem.start[_ACTIVE[:_STATES]]]
        drift, matrix = np.zeros(2), np.zeros(self.penalty.shape)
        matrix[range(_STATES), range(_STATES)] = self.size[0, :_STATES]
        for n in range(self.count):
            y = self._state(guess, n)
            path = fly(y, model, control, UNUSED_SAMPLES)
            budget.spend(float(path.attempts), False, int(path.status))
            defect, back = _defect(path.final[_ACTIVE], guess.waypoints[n + 1])
            values.append(defect + (np.nan if path.status else 0))
            drift += path.final[DRIFTS]
            if linear and not path.status:
                loose = control._replace(tol=max(tol, 1e-5 * self.problem.reach))
                directions = np.hstack([self._directions(guess, n), self.blank.model])
                paths = fly_groups(y, model, loose, NO_SAMPLES, np.split(directions, 2))
                budget.spend(float(paths.attempts.sum()), True, 0)
                slopes = np.vstack(list(paths.tangents))[:, _ACTIVE]
                slopes, rows = _with_pairs(slopes, _pairs(slopes) * back).T, _block(n, _STATES)
                matrix[rows, _block(n)], matrix[rows, -1] = slopes[:, :_WIDTH], slopes[:, _WIDTH]
                matrix[rows, _block(n + 1)] = -np.diag(self.size[n + 1])
        values.append(self._ends(guess, drift, matrix if linear else None))
        return np.concatenate(values) / self.rows, matrix / self.rows[:, None]


def _tried(
    segments: _Segments, guess: Guess, linear: tuple, weight: float, damping: float, tol: float
) -> tuple[Guess, float, float]:
    """One penalised step: where it leads, the miss there, and the share of the miss left."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    values, matrix = linear
    # A costate that has no effect, by symmetry, would leave the matrix singular.
    damped = csc_array(matrix + weight * segments.penalty) + 1e-11 * eye_array(len(matrix))
    solve = splu(csc_array(damped)).solve
    step = -damping * solve(values)
    trial = _moved(guess, step * segments.columns)
    reached = segments.evaluate(trial, tol, False)[0]
    left = reached + weight * segments.penalty @ step
    natural = damping * np.linalg.norm(solve(left)) / np.linalg.norm(step)
    ratio = min(np.linalg.norm(left) / np.linalg.norm(values), natural)
    return trial, float(np.linalg.norm(reached)), float(ratio)


def _proximal_newton(
    problem: Problem, guess: Guess, budget: Budget, accuracy: float
) -> Guess | None:
    size, weight, struggles = 1.0, 0.1, 0
    for _ in range(60):
        segments = _Segments(problem, guess, budget)
        tol = problem.reach * min(max(1e-5 * size, 1e-12), 1e-6)
        linear = segments.evaluate(guess, tol, True)
        size = float(np.linalg.norm(linear[0]))
        log.debug("segments: miss %.1e, weight %.1e", size, weight)
        if not np.isfinite(size + linear[1].sum()):
            return None
        for attempt, damping in enumerate((1, 0.4, 1, 0.3, 0.3, 0.1, 0.03)):
            weight = min(max(5 * weight, 0.02), 30.0) if attempt in (2, 4) else weight
            trial, miss, ratio = _tried(segments, guess, linear, weight, damping, tol)
            if miss < accuracy and tol < accuracy * problem.reach:
                return trial
            if ratio < 1 - damping / 4:
                guess, weight = trial, weight * (0.3 if attempt == 0 else 1.5)
                struggles = struggles + 1 if attempt else max(struggles - 1, 0)
                break
        else:
            return None
        if struggles > 12:
            return None
    return None


def _stages(start: Model, end: Model) -> list[Model]:
    """The last comes first. Eclipses come in, then the short ones; then switches sharpen."""
    smooth, stages = end.replace(smoothing=start.smoothing), []
    if start.shadow_thrust != end.shadow_thrust:
        stages += [smooth.replace(short_eclipse=width) for width in (WIDE_ECLIPSE, 0.3)]
    widths = [width for width in (0.5, 0.22, 0.08, 0.02) if end.smoothing < width < start.smoothing]
    stages += [smooth, *(end.replace(smoothing=width) for width in widths)]
    return [end] * bool(end.smoothing < start.smoothing) + stages[::-1]


def descend(start: Solved, end: Problem, budget: Budget, accuracy: float = EXACT) -> Solved | None:
    """From the root of an easier or a nearby problem. On a singular arc some smoothing is left."""
    log.info("flying in segments")
    count = int(np.clip(np.max(abs(start.final[DRIFTS])), 8, _MOST_SEGMENTS))
    states = sampled(start.problem, start.unknowns, np.linspace(0, 1, count + 1), 1e-10)
    guess, retreats = Guess(states[:, _ACTIVE], start.duration), 0
    stages = _stages(start.problem.model, end.model)
    reached = start.problem.model.replace(short_eclipse=stages[-1].short_eclipse)
    while stages:
        problem = end._replace(model=stages[-1])
        if found := _proximal_newton(
            problem, guess, budget, 5e-2 if stages[1:] else max(3e-8, 1e-2 * accuracy)
        ):
            guess, reached = found, stages.pop()
        elif stages[-1].smoothing == 0 < reached.smoothing <= 0.02:
            stages = [reached]
        elif (retreats := retreats + 1) <= _MOST_RETREATS and differing(reached, stages[-1]):
            stages.append(between(reached, stages[-1], 0.5))
        else:
            return None
    problem = end._replace(model=reached)
    return correct(
        problem, guess.unknowns(), budget, focus_of(problem), accuracy=accuracy, near=True
    )
