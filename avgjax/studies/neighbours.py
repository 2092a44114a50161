"""Which members of a chunk are near each other, and what the solved ones say of the rest."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

Members = Int[np.ndarray, " members"]

_MEMBERS_A_SEARCH, _FEWEST_SEARCHES, _MOST_SEARCHES = 40, 2, 256  # in the first level
_GROWTH, _MOST_ORDERED = 4, 4096
_FITTED = 12


class Neighbours:
    def __init__(self, values: np.ndarray, places: np.ndarray) -> None:
        """`places` say who is near; `values` are what the unknowns are smooth in."""
        spacing = np.ptp(values, axis=0) / np.maximum(np.ptp(places, axis=0), 1)
        self.values = values[:, spacing > 0] / spacing[spacing > 0]
        self.places = places.astype(float)

    def _farthest_first(self) -> Iterator[int]:
        """Each member is the farthest from all before it, so that the first ones are spread out."""
        columns = np.ascontiguousarray(self.places.T)

        def squares_from(point: np.ndarray) -> np.ndarray:
            return sum((column - x) ** 2 for column, x in zip(columns, point, strict=True))  # pyright: ignore[reportReturnType]

        member = int(np.argmax(squares_from(self.places.mean(axis=0))))
        squares = np.full(len(self.places), np.inf)
        while True:
            yield member
            np.minimum(squares, squares_from(self.places[member]), out=squares)
            squares[member] = -1
            member = int(np.argmax(squares))

    def levels(self) -> Iterator[Members]:
        """All the members, from a coarse few to the many that lie between those."""
        count, order = len(self.places), self._farthest_first()
        end = int(np.clip(count // _MEMBERS_A_SEARCH, _FEWEST_SEARCHES, _MOST_SEARCHES))
        given: list[int] = []
        while end <= min(count / 2, _MOST_ORDERED):
            level = [next(order) for _ in range(end - len(given))]
            yield np.array(level)
            given, end = given + level, _GROWTH * end
        yield np.setdiff1d(np.arange(count), given)

    def nearest(
        self, members: Members, sources: Members, count: int
    ) -> Int[np.ndarray, "members count"]:
        """The nearest comes first. There are fewer if there are few sources."""
        ranks = list(range(1, min(count, len(sources)) + 1))
        return sources[KDTree(self.places[sources]).query(self.places[members], ranks)[1]]

    def fitted(
        self, members: Members, sources: Members, known: Float[np.ndarray, "all numbers"]
    ) -> Float[np.ndarray, "members numbers"]:
        """From a local fit through the nearest source: a parabola, or with many axes a plane."""
        near = self.nearest(members, sources, _FITTED)
        points = self.values[np.column_stack([members, near])]
        steps, axes = points - points[:, 1:2], points.shape[2]
        steps /= np.maximum(np.linalg.norm(steps[:, :1], axis=2, keepdims=True), 1)
        ridge = np.full(axes, 1e-8)
        if axes <= 3:
            first, second = np.triu_indices(axes)
            steps = np.concatenate([steps, steps[..., first] * steps[..., second]], 2)
            ridge = np.append(ridge, np.full(len(first), 2e-4))
        squares = 1 + np.sum((self.places[near] - self.places[members, None]) ** 2, axis=2)
        weighted = (steps[:, 1:] * (squares[:, :1] / squares)[..., None] ** 2).swapaxes(1, 2)
        changes = known[near] - known[near[:, :1]]
        fit = np.linalg.solve(weighted @ steps[:, 1:] + np.diag(ridge), weighted @ changes)
        return known[near[:, 0]] + (steps[:, :1] @ fit)[:, 0]
