"""Multiple shooting, for flights in which one shot magnifies every error.

Each segment starts from a waypoint of its own, and Newton's steps close the gaps between them. A
penalty on moving the waypoints keeps the steps short where the cost is all but level. It fades as
they begin to succeed.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from avgjax.dynamics.model import COSTATES, DURATION, FLUENCE, LAMBDA_FLUENCE, MASS, TIME
from avgjax.flight.integrate import DRIFTS, LANES, NO_SAMPLES, UNUSED_SAMPLES, fly, widened
from avgjax.flight.propagation import fly_groups
from avgjax.solver.conditions.goal import miss_and_slopes
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.conditions.shooting import trial_control
from avgjax.solver.methods.budget import Budget

log = logging.getLogger("avgjax")

# A waypoint is six states and their costates; with arrays that age, also the fluence and its own.
_ACTIVE = [0, 1, 2, 3, 4, MASS, *COSTATES, FLUENCE, LAMBDA_FLUENCE]
_STATES, _COSTATES = [0, 1, 2, 3, 4, 5, 12], [6, 7, 8, 9, 10, 11, 13]
_FIRSTS = np.array([[1, 3], [7, 9]])  # where f and h, and their costates, stand in it
_SHORT_PAIR = 0.01  # under this length a pair is moved, and not turned
_MOST_STEPS, _MOST_STRUGGLES = 40, 8
_FIRST_PENALTY, _LEAST_RAISED_PENALTY, _MOST_PENALTY = 0.03, 0.02, 30.0
# What is tried in turn for one step: the share of it to take, and a factor on the penalty.
_TRIES = ((1, 1), (0.4, 1), (1, 5), (0.3, 1), (0.3, 5), (0.1, 1), (0.03, 1))


class Waypoints(NamedTuple):
    taus: np.ndarray
    numbers: np.ndarray  # the active ones, at each end of each segment
    duration: float

    @staticmethod
    def of(taus: np.ndarray, states: np.ndarray, duration: float) -> "Waypoints":
        return Waypoints(taus, states[:, [n for n in _ACTIVE if n < states.shape[1]]], duration)

    @property
    def width(self) -> int:
        return self.numbers.shape[1]

    @property
    def active(self) -> list[int]:
        return _ACTIVE[: self.width]

    def unknowns(self, n: int = 0) -> np.ndarray:
        return np.insert(self.numbers[n, _COSTATES[: self.width // 2]], TIMING, self.duration)

    def state(self, n: int) -> np.ndarray:
        y = np.zeros(max(self.active) + 1)
        y[self.active] = self.numbers[n]
        y[DURATION], y[TIME] = self.duration, self.duration * self.taus[n]
        return y


def _pairs(numbers: np.ndarray) -> np.ndarray:
    """(f, g) and (h, k) as complex numbers, and under them their costates."""
    return numbers[..., _FIRSTS] + 1j * numbers[..., _FIRSTS + 1]


def _with_pairs(numbers: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    numbers = numbers.copy()
    numbers[..., _FIRSTS], numbers[..., _FIRSTS + 1] = np.real(pairs), np.imag(pairs)
    return numbers


def _moved(way: Waypoints, step: np.ndarray) -> Waypoints:
    """A pair and its costates are turned, not shifted, by the angular part of their step."""
    change = step[:-1].reshape(-1, way.width)
    pairs, shifts = _pairs(way.numbers), _pairs(change)
    turn = (np.imag(pairs.conj() * shifts) / (abs(pairs) ** 2 + _SHORT_PAIR**2))[:, :1]
    turned = (pairs + shifts - 1j * turn * pairs) * np.exp(1j * turn)
    return Waypoints(way.taus, _with_pairs(way.numbers + change, turned), way.duration + step[-1])


def _gap(arrival: np.ndarray, waypoint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With an error of phase taken as an arc, not a chord; and the turn that removes that error."""
    arrived, aimed = _pairs(arrival), _pairs(waypoint)
    turn = np.angle(arrived[0] * aimed[0].conj() + _SHORT_PAIR**2)
    pairs = arrived * np.exp(-1j * turn) - aimed + 1j * turn * aimed
    return _with_pairs(arrival - waypoint, pairs), np.exp(-1j * turn)


class _Equations:
    """The start's states, each segment's gaps, and then the conditions at arrival."""

    def __init__(self, problem: Problem, way: Waypoints, budget: Budget) -> None:
        self.count, self.budget = len(way.taus) - 1, budget
        self.problem, reach = problem.normed(way.unknowns()), problem.reach
        self.states, self.costates = _STATES[: way.width // 2], _COSTATES[: way.width // 2]
        p, f, g, h, k, m = way.numbers.T[:6]
        starts = [problem._replace(start=way.state(n)) for n in range(self.count + 1)]
        scales = np.array([at.scale(way.unknowns(n)) for n, at in enumerate(starts)])
        costates = np.delete(np.maximum(scales, 0.3 * np.median(scales, axis=0)), TIMING, axis=1)
        self.size = np.full(way.numbers.shape, float(reach))
        self.size[:, [0, 5]] *= np.column_stack([2 * p, m])
        self.size[:, self.states[6:]] = 1e-3 + way.numbers[-1, self.states[6:]]
        self.size[:, self.costates] = costates
        self.columns = np.append(self.size, way.duration)
        ends = 1 / self.problem.weights(way.unknowns())
        self.rows = np.concatenate([self.size[0, self.states], self.size[1:].ravel(), ends])
        # At a weight of 1, turning every waypoint by a radian costs about as much as the transfer.
        shape = np.maximum(np.hypot(f, g), max(reach, 0.05))
        plane = np.maximum(np.hypot(h, k), 0.05)
        metric = np.column_stack([shape, shape, plane, plane]) ** -2
        # The penalty pulls on the gaps of the pairs' costates, in each segment's rows.
        self.penalty = np.zeros((len(self.rows), len(self.columns)))
        for n in range(1, self.count + 1):
            rows = self._gap_rows(n - 1, way).start + np.arange(7, 11)
            columns = n * way.width + np.arange(1, 5)
            stiffness = metric[n] * costates[n, 1] * reach / self.count
            self.penalty[rows, columns] = -stiffness * self.columns[columns] / self.rows[rows]
        self.blank = problem.directions(0.0, 2 * LANES)

    def _gap_rows(self, n: int, way: Waypoints) -> slice:
        first = len(self.states) + n * way.width
        return slice(first, first + way.width)

    def _directions(self, way: Waypoints, n: int) -> np.ndarray:
        """Of the waypoint's numbers, and then of the duration."""
        directions = np.zeros((2 * LANES, self.problem.model.size))
        directions[range(way.width), way.active] = self.size[n]
        directions[way.width, [TIME, DURATION]] = way.duration * np.array([way.taus[n], 1])
        return directions

    def _arrival(self, way: Waypoints, drift: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        last = widened(way.state(self.count))
        last[DRIFTS] = drift
        arrivals = widened(np.pad(self._directions(way, self.count), ((0, LANES), (0, 0))))
        starts = np.zeros((3 * LANES, self.problem.model.size))
        of_the_start = 2 * LANES + np.arange(len(self.costates))
        starts[of_the_start] = self._directions(way, 0)[self.costates]
        fixed = (way.state(0), last, self.problem.goal)
        groups = zip(np.split(starts, 3), np.split(arrivals, 3), strict=True)
        found = [miss_and_slopes(*fixed, *group, self.blank.goal[:LANES]) for group in groups]
        slopes = np.hstack([slopes for _, slopes in found])
        matrix[-len(slopes) :, -way.width - 1 :] = slopes[:, : way.width + 1]
        matrix[-len(slopes) :, self.costates] = slopes[:, of_the_start]
        return found[0][0]

    def evaluate(self, way: Waypoints, tol: float, linear: bool) -> tuple[np.ndarray, np.ndarray]:
        """The scaled equations, and if `linear` their Jacobian by the scaled unknowns."""
        model, budget, width = self.problem.model, self.budget, way.width
        values = [(way.numbers[0] - self.problem.start[way.active])[self.states]]
        drift, matrix = np.zeros(2), np.zeros((len(self.rows), len(self.columns)))
        matrix[range(len(self.states)), self.states] = self.size[0, self.states]
        for n, span in enumerate(np.diff(way.taus)):
            control = trial_control(tol, 1e-2, budget.most_steps)._replace(span=span)
            path = fly(way.state(n), model, control, UNUSED_SAMPLES)
            budget.spend(float(path.attempts), False, span)
            gap, back = _gap(path.final[way.active], way.numbers[n + 1])
            values.append(gap + (np.nan if path.status else 0))
            drift += path.final[DRIFTS]
            if linear and not path.status:
                loose = control._replace(tol=max(tol, 1e-5 * self.problem.reach))
                directions = np.hstack([self._directions(way, n), self.blank.model])
                paths = fly_groups(way.state(n), model, loose, NO_SAMPLES, np.split(directions, 2))
                budget.spend(float(paths.attempts.sum()), True, 2 * span)
                slopes = np.vstack(list(paths.tangents))[:, way.active]
                slopes = _with_pairs(slopes, _pairs(slopes) * back).T
                rows = matrix[self._gap_rows(n, way)]
                rows[:, n * width : (n + 1) * width] = slopes[:, :width]
                rows[:, (n + 1) * width : (n + 2) * width] = -np.diag(self.size[n + 1])
                rows[:, -1] = slopes[:, width]
        values.append(self._arrival(way, drift, matrix))
        return np.concatenate(values) / self.rows, matrix / self.rows[:, None]


def _tried(
    equations: _Equations, way: Waypoints, linear: tuple, weight: float, share: float, tol: float
) -> tuple[Waypoints, float, float]:
    """One penalised step: where it leads, the miss there, and the share of the miss left."""
    values, matrix = linear
    penalty = weight * equations.penalty
    # A costate that has no effect, by symmetry, would leave the matrix singular.
    factor = lu_factor(matrix + penalty + 1e-11 * np.eye(len(matrix)))
    step = -share * lu_solve(factor, values)
    trial = _moved(way, step * equations.columns)
    reached = equations.evaluate(trial, tol, False)[0]
    left = reached + penalty @ step
    natural = share * np.linalg.norm(lu_solve(factor, left, check_finite=False))
    ratio = min(np.linalg.norm(left) / np.linalg.norm(values), natural / np.linalg.norm(step))
    return trial, float(np.linalg.norm(reached)), float(ratio)


def gap(problem: Problem, way: Waypoints, budget: Budget) -> float:
    """How far the segments are from joining."""
    values = _Equations(problem, way, budget).evaluate(way, 1e-5 * problem.reach, False)[0]
    return float(np.nan_to_num(np.linalg.norm(values), nan=np.inf))


def joined(problem: Problem, way: Waypoints, budget: Budget, accuracy: float) -> Waypoints | None:
    """Waypoints whose segments join, and which meet the conditions at arrival."""
    size, weight, struggles = 1.0, _FIRST_PENALTY, 0
    for _ in range(_MOST_STEPS):
        equations = _Equations(problem, way, budget)
        tol = problem.reach * min(max(1e-5 * size, 1e-12), 1e-6)
        linear = equations.evaluate(way, tol, True)
        size = float(np.linalg.norm(linear[0]))
        log.debug("segments: miss %.1e, penalty %.1e", size, weight)
        if not np.isfinite(size + linear[1].sum()) or struggles > _MOST_STRUGGLES:
            return None
        for attempt, (share, factor) in enumerate(_TRIES):
            if factor > 1:
                weight = float(np.clip(factor * weight, _LEAST_RAISED_PENALTY, _MOST_PENALTY))
            trial, miss, ratio = _tried(equations, way, linear, weight, share, tol)
            if miss < accuracy and tol < accuracy * problem.reach:
                return trial
            if ratio < 1 - share / 4:
                way, weight = trial, weight * (1.5 if attempt else 0.2)
                struggles = struggles + 1 if attempt else max(struggles - 1, 0)
                break
        else:
            return None
    return None
