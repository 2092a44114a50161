"""Which members of a chunk are near each other, and what the solved ones say of the rest."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

Members = Int[np.ndarray, " members"]
Nearest = Int[np.ndarray, "members nearest"]

_MEMBERS_A_SEARCH, _FEWEST_SEARCHES, _MOST_SEARCHES = 40, 2, 256  # in the first level
_FEW_SOLVED, _MOST_ORDERED = 256, 4096  # levels double up to the first, and end at the second
_FITTED = 12
_STRETCHES, _CLEARLY_BETTER = (3, 1 / 3), 0.8


class Neighbours:
    def __init__(self, values: np.ndarray, places: np.ndarray) -> None:
        """`places` say who is near; `values` are what the unknowns are smooth in."""
        spacing = np.ptp(values, axis=0) / np.maximum(np.ptp(places, axis=0), 1)
        self.values = values[:, spacing > 0] / spacing[spacing > 0]
        self.places = places.astype(float)

    def _spread_out(self, given: Members, count: int) -> Members:
        """More members, each of which is the farthest from all before it."""
        squares, chosen = np.full(len(self.places), np.inf), []
        if len(given):
            squares = KDTree(self.places[given]).query(self.places)[0] ** 2
        squares[given], columns = -1, np.ascontiguousarray(self.places.T)
        for _ in range(count):
            chosen.append(member := int(np.argmax(squares)))
            offsets = columns - columns[:, member, None]
            squares = np.minimum(squares, np.einsum("ij,ij->j", offsets, offsets))
            squares[member] = -1
        return np.array(chosen)

    def levels(self) -> Iterator[Members]:
        """All the members, from a coarse few to the many that lie between those."""
        count, given = len(self.places), np.zeros(0, int)
        end = int(np.clip(count // _MEMBERS_A_SEARCH, _FEWEST_SEARCHES, _MOST_SEARCHES))
        while end <= min(count / 2, _MOST_ORDERED):
            yield (level := self._spread_out(given, end - len(given)))
            given, end = np.append(given, level), end * (2 if end < _FEW_SOLVED else 4)
        yield np.setdiff1d(np.arange(count), given)

    def nearest(self, members: Members, sources: Members, count: int) -> Nearest:
        """The nearest comes first. There are fewer if there are few sources."""
        tree, count = KDTree(self.places[sources]), min(count, len(sources))
        return sources[tree.query(self.places[members], count)[1]].reshape(len(members), count)

    def _fit(self, members: Members, near: Nearest, known: np.ndarray) -> np.ndarray:
        points = self.values[np.column_stack([members, near])]
        steps, axes = points - points[:, 1:2], points.shape[2]
        steps /= np.maximum(np.linalg.norm(steps[:, :1], axis=2, keepdims=True), 1)
        ridge = np.full(axes, 1e-8)
        if axes <= 3:
            first, second = np.triu_indices(axes)
            steps = np.concatenate([steps, steps[..., first] * steps[..., second]], 2)
            ridge = np.append(ridge, np.full(len(first), 2e-4))
        squares = 1e-9 + np.sum((self.places[near] - self.places[members, None]) ** 2, axis=2)
        weighted = (steps[:, 1:] * (squares[:, :1] / squares)[..., None] ** 2).swapaxes(1, 2)
        changes = (known[near] - known[near[:, :1]]).reshape(*near.shape, -1)
        fit = np.linalg.solve(weighted @ steps[:, 1:] + np.diag(ridge), weighted @ changes)
        return known[near[:, 0]] + (steps[:, :1] @ fit).reshape(-1, *known.shape[1:])

    def fitted(
        self, members: Members, sources: Members, known: Float[np.ndarray, "all ..."]
    ) -> Float[np.ndarray, "members ..."]:
        """From a local fit through the nearest source: a parabola, or with many axes a plane."""
        return self._fit(members, self.nearest(members, sources, _FITTED), known)

    def adapt(self, sources: Members, known: Float[np.ndarray, "all numbers"]) -> None:
        """Stretch an axis along which these numbers are rough, so that few neighbours lie along it.

        A stretch is kept if each source is then better foretold by the others.
        """

        def usual_error() -> float:
            others = self.nearest(sources, sources, 1 + _FITTED)[:, 1:]
            errors = np.linalg.norm(self._fit(sources, others, known) - known[sources], axis=1)
            return float(np.exp(np.mean(np.log(errors + 1e-300))))

        if len(sources) < _FITTED:
            return
        least = usual_error()
        for axis, stretch in product(range(self.places.shape[1]), _STRETCHES):
            self.places[:, axis] *= stretch
            if (error := usual_error()) < _CLEARLY_BETTER * least:
                least = error
            else:
                self.places[:, axis] /= stretch
