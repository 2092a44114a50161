"""The cheapest mix of the known burns that keeps the box, as a conic programme for Clarabel.

The unknowns are the held coordinates at the nodes, and the Δv of each way to burn in each interval.
"""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

_PRICE_OF_UNREST = 4.0  # for an angle that ends off centre or moving: times the Δv to mend it
_TOL = 1e-6
_ONE = np.ones(1)


class Linear(NamedTuple):
    """Each interval ends at `transitions @ its start + drifts + effects @ its burns' Δv`."""

    first: Float[np.ndarray, " d"]
    transitions: Float[np.ndarray, "n d d"]
    drifts: Float[np.ndarray, "n d"]
    bends: Float[np.ndarray, "n d d"]  # see `Wall`
    # `at_the_end @ the last node + unrest` is the Δv that would stop each angle at its centre.
    at_the_end: Float[np.ndarray, "e d"]
    unrest: Float[np.ndarray, " e"]


class Burns(NamedTuple):
    """What each way to burn does and costs, in each interval."""

    effects: Float[np.ndarray, "n d ways"]
    costs: Float[np.ndarray, "n ways"]  # for each m/s
    most: Float[np.ndarray, "n ways"]  # the Δv, if it took the whole interval


class Wall(NamedTuple):
    """A side of the box: `row @ x + ‖pair @ x‖` is at most the room.

    An angle follows a parabola between two nodes. So its side also holds where the parabola's
    tangents meet: at the nodes' mean, less `bends` times their difference.
    """

    row: Float[np.ndarray, " d"]
    pair: Float[np.ndarray, "2 d"]
    rooms: Float[np.ndarray, " n"]  # in each interval; infinite where the side does not hold


class Mix(NamedTuple):
    nodes: Float[np.ndarray, "n+1 d"]
    delta_v: Float[np.ndarray, "n ways"]
    prices: Float[np.ndarray, "n d"]  # of a change of each interval's end
    cost: float  # with the price of unrest


class _Rows:
    """Clarabel's constraints: each row's constant, less its terms, lies in a cone."""

    def __init__(self) -> None:
        self.entries, self.constants, self.count = [], [], 0

    def add(self, constants: np.ndarray, *terms: tuple[np.ndarray, np.ndarray]) -> None:
        """A term is the unknowns' places and their factors, with one more axis than `constants`."""
        rows = self.count + np.arange(constants.size).reshape(*constants.shape, 1)
        for places, factors in terms:
            parts = np.broadcast_arrays(factors, rows, places)
            self.entries.append([part[parts[0] != 0] for part in parts])
        self.constants.append(constants.ravel())
        self.count += constants.size

    def add_wall(self, wall: Wall, bends: np.ndarray, nodes: np.ndarray) -> None:
        """Three rows for each place at which it holds."""
        side = np.vstack([wall.row, wall.pair])
        rooms = np.minimum(wall.rooms, np.append(wall.rooms[1:], np.inf))
        holds = rooms < np.inf
        self.add(np.outer(rooms[holds], [1, 0, 0]), (nodes[1:][holds, None], side))
        if np.any(bent := (side @ bends)[holds := wall.rooms < np.inf]):
            earlier, later = nodes[:-1][holds, None], nodes[1:][holds, None]
            rooms = np.outer(wall.rooms[holds], [1, 0, 0])
            self.add(rooms, (earlier, side / 2 + bent), (later, side / 2 - bent))


def _minimised(costs: np.ndarray, rows: _Rows, equations: int, linear: int) -> tuple | None:
    """The unknowns and the multipliers. So many rows are equations, and so many are linear."""
    clarabel: Any = import_module("clarabel")  # it has no types
    from scipy.sparse import csc_array

    factors, *places = map(np.concatenate, zip(*rows.entries, strict=True))
    matrix = csc_array((factors, tuple(places)), shape=(rows.count, len(costs)))
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(linear - equations)]
    cones += [clarabel.SecondOrderConeT(3)] * ((rows.count - linear) // 3)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.iterative_refinement_enable = False  # the next round mends what that would
    settings.tol_gap_abs = settings.tol_gap_rel = _TOL
    no_squares, constants = csc_array((len(costs),) * 2), np.concatenate(rows.constants)
    found = clarabel.DefaultSolver(no_squares, costs, matrix, constants, cones, settings).solve()
    return None if "Infeasible" in str(found.status) else (np.array(found.x), np.array(found.z))


def cheapest(linear: Linear, burns: Burns, walls: list[Wall]) -> Mix | None:
    """None if the walls leave no room."""
    count, size, ways = burns.effects.shape
    nodes = np.arange((count + 1) * size).reshape(-1, size)
    spent = nodes.size + np.arange(count * ways).reshape(count, ways)
    unrest = nodes.size + spent.size + np.arange(len(linear.unrest))
    costs = np.hstack([0 * nodes.ravel(), burns.costs.ravel(), _PRICE_OF_UNREST + 0 * unrest])

    rows = _Rows()
    earlier, later = (nodes[:-1, None], -linear.transitions), (nodes[1:, :, None], _ONE)
    rows.add(linear.drifts, later, earlier, (spent[:, None], -burns.effects))
    rows.add(linear.first, (nodes[0, :, None], _ONE))
    equations = rows.count
    rows.add(np.ones(count), (spent, (burns.most > 0) / (burns.most + 1e-300)))
    rows.add(np.zeros(spent.size), (spent.reshape(-1, 1), -_ONE))
    for sign in (1, -1):
        at_the_end = nodes[-1], sign * linear.at_the_end
        rows.add(-sign * linear.unrest, at_the_end, (unrest[:, None], -_ONE))
    linear_rows = rows.count
    for wall in walls:
        rows.add_wall(wall, linear.bends, nodes)

    if (found := _minimised(costs, rows, equations, linear_rows)) is None:
        return None
    x, prices = found[0], -found[1][: count * size].reshape(count, size)
    return Mix(x[nodes], np.maximum(x[spent], 0) * (burns.most > 0), prices, float(costs @ x))
