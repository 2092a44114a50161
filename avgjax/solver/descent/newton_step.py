"""Newton's step for a whole path. Each interval joins two nodes, so the matrix is banded.

The turns and the fluence are sums along the path. Here they are unknowns too, each tied to its sum
by a stiff spring, as the duration is from node to node. That keeps the band.
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs  # pyright: ignore[reportAttributeAccessIssue]

from avgjax.solver.descent.merit import Evaluated, Merit
from avgjax.solver.descent.mesh import (
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_SIZE,
    ORBIT,
    SUMS,
    TURNS,
    MeshPath,
    is_closed,
    with_turns,
)

_TIE_WEIGHT = 1e9  # far stiffer than the merit function, and far from its rounding
_PAIR = 2 * NODE_SIZE
# From two nodes to their interval's middle, and to the change between them.
_MIDDLE = np.hstack([np.eye(NODE_FLUENCE, NODE_SIZE)] * 2) / 2
_CHANGE = np.hstack([-np.eye(NODE_SIZE), np.eye(NODE_SIZE)])
_ROWS, _COLUMNS = np.tril_indices(_PAIR)
# The most that one step may change a node: its orbit, its turns, and the duration's logarithm.
_LONGEST = np.array([0.15] * 5 + [1.0, 1.0, 0.5, np.inf])


@cache
def _band_places(count: int) -> np.ndarray:
    """Where each entry of each interval's lower triangle goes, in LAPACK's storage of a band."""
    columns = NODE_SIZE * np.arange(count)[:, None] + _COLUMNS
    return (columns * _PAIR + _ROWS - _COLUMNS).ravel()


def _joined(pairs: np.ndarray) -> np.ndarray:
    """From a row for each interval's two nodes to a row for each node."""
    nodes = np.zeros((len(pairs) + 1, NODE_SIZE))
    nodes[:-1] = pairs[:, :NODE_SIZE]
    nodes[1:] += pairs[:, NODE_SIZE:]
    return nodes


def _paired(nodes: np.ndarray) -> np.ndarray:
    """From a row for each node to a row for each interval's two nodes."""
    return np.hstack([nodes[:-1], nodes[1:]])[:, :, None]


class Quadratic:
    """The merit function near one path, to second order."""

    def __init__(self, at: Evaluated, merit: Merit) -> None:
        self.at, self.model = at, merit.problem.model
        path, parts = at.path, at.intervals
        delta_v, fluence = path.stage.delta_v, merit.problem.goal.fluence or 1.0
        self.scale = np.array([delta_v] * 5 + [1.0, 1.0, 1.0, fluence])

        self.gradient = _joined(parts.gradient @ _MIDDLE - parts.costates @ _CHANGE[ORBIT])
        self.gradient[1:, :3] += at.altitudes.gradient
        self.gradient[-1] += at.arrival.gradient
        self.gradient[-1, LOG_DURATION] += at.time_cost

        # The costates stay at their maximum, which adds −H_xλ H_λλ⁻¹ H_λx to the Hessian.
        coupling = parts.mixed_hessian.swapaxes(1, 2) @ _MIDDLE - _CHANGE[ORBIT]
        self.costates_follow = -np.linalg.solve(parts.costate_hessian, coupling)
        bent = parts.hessian + np.einsum(
            "ns,nsij->nij", self._sums_multipliers(), parts.sums_hessians
        )
        blocks = _MIDDLE.T @ bent @ _MIDDLE + coupling.swapaxes(1, 2) @ self.costates_follow
        blocks[:, NODE_SIZE : NODE_SIZE + 3, NODE_SIZE : NODE_SIZE + 3] += at.altitudes.hessian
        blocks[-1, NODE_SIZE:, NODE_SIZE:] += at.arrival.hessian
        blocks[-1, NODE_SIZE + LOG_DURATION, NODE_SIZE + LOG_DURATION] += at.time_cost
        self.blocks = blocks

        ties = np.tile(_CHANGE[[*SUMS, LOG_DURATION]], (len(blocks), 1, 1))
        ties[:, :3] -= parts.sums_gradients @ _MIDDLE
        self.ties = ties / self.scale[[*SUMS, LOG_DURATION], None]
        stiff = blocks + _TIE_WEIGHT * delta_v * self.ties.swapaxes(1, 2) @ self.ties
        self.band = self._band(stiff)
        # The first node is given, but for a duration that is free.
        given = (np.arange(NODE_SIZE) != LOG_DURATION) | (not merit.problem.goal.free_time)
        self.band[:NODE_SIZE, 0] += _TIE_WEIGHT**2 * given
        self.damper = self._band(self._damper_blocks())

    def _sums_multipliers(self) -> np.ndarray:
        """What a unit more of each sum, in each interval, adds to the merit at all later nodes."""
        fluence_multiplier = self.gradient[-1, NODE_FLUENCE]
        by_fluence = _joined(self.at.intervals.sums_gradients[:, -1] @ _MIDDLE)
        later = (self.gradient + fluence_multiplier * by_fluence)[:0:-1, SUMS]
        return np.cumsum(later, axis=0)[::-1]

    def _damper_blocks(self) -> np.ndarray:
        """A step's length is that of the thrust that it adds, with its change of the duration."""
        stage, widths = self.at.path.stage, np.diff(self.at.path.taus)[:, None]
        weights = np.zeros((len(widths), NODE_SIZE))
        weights[:, ORBIT] = 1 / (stage.metric * widths * stage.delta_v)
        blocks = _CHANGE.T * weights[:, None] @ _CHANGE
        blocks[0, LOG_DURATION, LOG_DURATION] += stage.delta_v
        return blocks

    def _band(self, blocks: np.ndarray) -> np.ndarray:
        """In scaled unknowns, with a row for each column of the matrix."""
        scale = np.tile(self.scale, 2)
        entries = blocks[:, _ROWS, _COLUMNS] * scale[_ROWS] * scale[_COLUMNS]
        size = (len(blocks) + 1) * NODE_SIZE * _PAIR
        band = np.bincount(_band_places(len(blocks)), entries.ravel(), size)
        return band.reshape(-1, _PAIR) / self.at.path.stage.delta_v

    def _solved(self, factor: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """The step that this force gives, from the Cholesky factor."""
        right = (pull * self.scale).ravel() / self.at.path.stage.delta_v
        return dpbtrs(factor, right, lower=1)[0].reshape(-1, NODE_SIZE) * self.scale

    def _moved(self, step: np.ndarray) -> np.ndarray:
        """The nodes after a step, with their turns summed anew."""
        nodes = self.at.path.nodes.copy()
        nodes[1:, ORBIT] += step[1:, ORBIT]
        nodes[:, LOG_DURATION] += step[0, LOG_DURATION]
        return with_turns(self.at.path.taus, nodes, self.model) if is_closed(nodes) else nodes

    def _bent(self, step: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """The turns are not linear in the orbit, so the step is bent to make up their surplus."""
        surplus = np.diff((self._moved(step) - self.at.path.nodes - step)[:, TURNS], axis=0)
        pull = (
            _TIE_WEIGHT * self.at.path.stage.delta_v * (surplus[:, None] @ self.ties[:, :2])[:, 0]
        )
        bend = self._solved(factor, _joined(pull))
        is_small = np.max(abs(bend[:, ORBIT])) < 0.5 * np.max(abs(step[:, ORBIT]))
        return step + bend if is_small else step

    def step(self, damping: float) -> tuple[MeshPath, float] | None:
        """Where the damped step leads, and what it should gain. None if it needs more damping."""
        factor, failed = dpbtrf((self.band + damping * self.damper).T, lower=1)
        if failed:
            return None
        step = self._solved(factor, -self.gradient)
        step /= max(1.0, np.max(abs(step) / _LONGEST))
        pairs = _paired(step)
        gain = -np.sum(self.gradient * step) - np.sum(pairs * (self.blocks @ pairs)) / 2
        path = self.at.path
        nodes = self._moved(self._bent(step, factor))
        costates = path.costates + (self.costates_follow @ pairs)[:, :, 0]
        return path._replace(nodes=nodes, costates=costates), float(gain)
