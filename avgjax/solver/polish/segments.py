"""Multiple shooting, for flights in which one shot magnifies every error.

Each segment starts from a waypoint of its own, and Newton's steps close the gaps between them. A
penalty on moving the waypoints keeps the steps short where the cost is all but level. It fades as
they begin to succeed.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from avgjax.dynamics.model import COSTATES, DURATION, MASS, SIZE, TIME
from avgjax.flight.integrate import DRIFTS, LANES, NO_SAMPLES, UNUSED_SAMPLES, WIDTH, fly
from avgjax.flight.propagation import fly_groups
from avgjax.solver.conditions.goal import miss_and_slopes
from avgjax.solver.conditions.problem import COUNT, Problem
from avgjax.solver.conditions.shooting import trial_control
from avgjax.solver.methods.budget import Budget

log = logging.getLogger("avgjax")

ACTIVE = [0, 1, 2, 3, 4, MASS, *COSTATES]
_STATES, _WIDTH = 6, len(ACTIVE)  # a waypoint is that many states, then their costates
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

    def unknowns(self, n: int = 0) -> np.ndarray:
        return np.append(self.numbers[n, _STATES:], self.duration)

    def state(self, n: int) -> np.ndarray:
        y = np.zeros(SIZE)
        y[ACTIVE], y[DURATION], y[TIME] = (
            self.numbers[n],
            self.duration,
            self.duration * self.taus[n],
        )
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
    change = step[:-1].reshape(-1, _WIDTH)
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


def _block(n: int, offset: int = 0) -> slice:
    return slice(offset + _WIDTH * n, offset + _WIDTH * (n + 1))


class _Equations:
    """The start's six states, each segment's twelve gaps, then the seven conditions at arrival."""

    def __init__(self, problem: Problem, way: Waypoints, budget: Budget) -> None:
        self.count, self.budget = len(way.taus) - 1, budget
        self.problem, reach = problem.normed(way.unknowns()), problem.reach
        p, f, g, h, k, m = way.numbers.T[:_STATES]
        one, points = np.ones_like(p), range(self.count + 1)
        starts = (problem._replace(start=way.state(n)) for n in points)
        costates = np.array([at.scale(way.unknowns(n))[:-1] for n, at in enumerate(starts)])
        costates = np.maximum(costates, 0.3 * np.median(costates, axis=0))
        self.size = np.hstack([reach * np.array([2 * p, one, one, one, one, m]).T, costates])
        self.columns = np.append(self.size, way.duration)
        ends = 1 / self.problem.weights(way.unknowns())
        self.rows = np.concatenate([self.size[0, :_STATES], self.size[1:].ravel(), ends])
        # At a weight of 1, turning every waypoint by a radian costs about as much as the transfer.
        shape = np.maximum(np.hypot(f, g), max(reach, 0.05))
        plane = np.maximum(np.hypot(h, k), 0.05)
        metric = np.array([0 * p, shape**-2, shape**-2, plane**-2, plane**-2]).T
        stiffness = np.pad(metric * costates[:, 1:2] * reach / self.count, ((0, 0), (0, 7)))
        stiffness[0] = 0
        self.penalty = -np.append(stiffness, 0) * self.columns / self.rows
        self.blank = problem.directions(np.zeros(COUNT), 2 * LANES)

    def _directions(self, way: Waypoints, n: int) -> np.ndarray:
        """Of the waypoint's numbers, and then of the duration."""
        directions = np.zeros((2 * LANES, SIZE))
        directions[range(_WIDTH), ACTIVE] = self.size[n]
        directions[_WIDTH, [TIME, DURATION]] = way.duration * np.array([way.taus[n], 1])
        return directions

    def _arrival(self, way: Waypoints, drift: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        last = np.pad(way.state(self.count), (0, WIDTH - SIZE))
        last[DRIFTS] = drift
        starts, arrivals = np.zeros((3 * LANES, SIZE)), np.zeros((3 * LANES, WIDTH))
        arrivals[: 2 * LANES, :SIZE] = self._directions(way, self.count)
        starts[2 * LANES :] = self._directions(way, 0)[_STATES : _STATES + LANES]
        fixed = (way.state(0), last, self.problem.goal)
        groups = zip(np.split(starts, 3), np.split(arrivals, 3), strict=True)
        found = [miss_and_slopes(*fixed, *group, self.blank.goal[:LANES]) for group in groups]
        slopes = np.hstack([slopes for _, slopes in found])
        matrix[-COUNT:, -_WIDTH - 1 :] = slopes[:, : _WIDTH + 1]
        matrix[-COUNT:, _STATES:_WIDTH] = slopes[:, 2 * LANES : 2 * LANES + _STATES]
        return found[0][0]

    def evaluate(self, way: Waypoints, tol: float, linear: bool) -> tuple[np.ndarray, np.ndarray]:
        """The scaled equations, and if `linear` their Jacobian by the scaled unknowns."""
        model, budget = self.problem.model, self.budget
        values = [way.numbers[0, :_STATES] - self.problem.start[ACTIVE[:_STATES]]]
        drift, matrix = np.zeros(2), np.zeros((len(self.rows), len(self.columns)))
        matrix[range(_STATES), range(_STATES)] = self.size[0, :_STATES]
        for n, span in enumerate(np.diff(way.taus)):
            control = trial_control(tol, 1e-2, budget.most_steps)._replace(span=span)
            path = fly(way.state(n), model, control, UNUSED_SAMPLES)
            budget.spend(float(path.attempts), False, int(path.status), span)
            gap, back = _gap(path.final[ACTIVE], way.numbers[n + 1])
            values.append(gap + (np.nan if path.status else 0))
            drift += path.final[DRIFTS]
            if linear and not path.status:
                loose = control._replace(tol=max(tol, 1e-5 * self.problem.reach))
                directions = np.hstack([self._directions(way, n), self.blank.model])
                paths = fly_groups(way.state(n), model, loose, NO_SAMPLES, np.split(directions, 2))
                budget.spend(float(paths.attempts.sum()), True, 0, 2 * span)
                slopes = np.vstack(list(paths.tangents))[:, ACTIVE]
                slopes, rows = _with_pairs(slopes, _pairs(slopes) * back).T, _block(n, _STATES)
                matrix[rows, _block(n)], matrix[rows, -1] = slopes[:, :_WIDTH], slopes[:, _WIDTH]
                matrix[rows, _block(n + 1)] = -np.diag(self.size[n + 1])
        values.append(self._arrival(way, drift, matrix))
        return np.concatenate(values) / self.rows, matrix / self.rows[:, None]


def _tried(
    equations: _Equations, way: Waypoints, linear: tuple, weight: float, share: float, tol: float
) -> tuple[Waypoints, float, float]:
    """One penalised step: where it leads, the miss there, and the share of the miss left."""
    values, matrix = linear
    penalty = weight * equations.penalty
    # A costate that has no effect, by symmetry, would leave the matrix singular.
    factor = lu_factor(matrix + np.diag(penalty + 1e-11))
    step = -share * lu_solve(factor, values)
    trial = _moved(way, step * equations.columns)
    reached = equations.evaluate(trial, tol, False)[0]
    left = reached + penalty * step
    natural = share * np.linalg.norm(lu_solve(factor, left, check_finite=False))
    ratio = min(np.linalg.norm(left) / np.linalg.norm(values), natural / np.linalg.norm(step))
    return trial, float(np.linalg.norm(reached)), float(ratio)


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
