"""Which members of a chunk are neighbours, and what a solved one's unknowns say of the next."""

import numpy as np

_NEAREST = 10
_MOST_TRIES = 2


class Neighbours:
    def __init__(self, values: np.ndarray, places: np.ndarray) -> None:
        """`places` say who is near; `values` are what the unknowns are smooth in."""
        spacing = np.ptp(values, axis=0) / np.maximum(np.ptp(places, axis=0), 1)
        self.values = values[:, spacing > 0] / spacing[spacing > 0]
        self.distances = np.linalg.norm(places[:, None] - places, axis=2)
        np.fill_diagonal(self.distances, np.inf)
        self.reach = 3 * np.median(np.min(self.distances, axis=1))
        self.from_the_middle = np.linalg.norm(places - places.mean(axis=0), axis=1)

    def most_central(self, members: np.ndarray) -> int:
        return int(members[np.argmin(self.from_the_middle[members])])

    def farthest(self, members: np.ndarray, others: list[int]) -> int:
        return int(members[np.argmax(self.distances[members][:, others].min(axis=1))])


class Front:
    """Spreads over a chunk in waves, from the members that one way of solving has reached."""

    def __init__(self, near: Neighbours) -> None:
        self.near, count = near, len(near.values)
        self.is_source, self.tries = np.zeros(count, bool), np.zeros(count, int)
        self.sources_tried = np.zeros(count, int)

    def _to_sources(self, members: np.ndarray) -> np.ndarray:
        return np.where(self.is_source, self.near.distances[members], np.inf)

    def wave(self, is_open: np.ndarray) -> np.ndarray:
        """The open members next to the sources. One that failed waits for new neighbours."""
        members, reach = np.flatnonzero(is_open & (self.tries < _MOST_TRIES)), self.near.reach
        distances = self._to_sources(members)
        nearest, sources = distances.min(axis=1), np.sum(distances <= reach / 2, axis=1)
        ready = np.isfinite(nearest) & (nearest <= reach)
        ready &= (self.tries[members] == 0) | (sources > self.sources_tried[members])
        ready &= nearest <= 1.2 * np.min(nearest[ready], initial=np.inf)
        self.sources_tried[members[ready]] = sources[ready]
        self.tries[members[ready]] += 1
        return members[ready]

    def nearest(self, members: np.ndarray) -> np.ndarray:
        """The source that each starts from. A second try takes another."""
        order = np.argsort(self._to_sources(members), axis=1, kind="stable")
        rank = np.minimum(self.tries[members], self.is_source.sum()) - 1
        return order[np.arange(len(members)), rank]

    def guesses(self, members: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a local fit through the nearest solved member; and which member that is."""
        values, distances = self.near.values, self._to_sources(members)
        near = np.argsort(distances, axis=1, kind="stable")[:, :_NEAREST]
        nearest = near[:, 0]
        steps = (
            np.concatenate([values[members][:, None], values[near]], 1) - values[nearest][:, None]
        )
        ridge = np.full(steps.shape[2], 1e-8)
        if steps.shape[2] <= 3:
            first, second = np.triu_indices(steps.shape[2])
            steps = np.concatenate([steps, steps[..., first] * steps[..., second]], 2)
            ridge = np.append(ridge, np.full(len(first), 2e-4))
        distances = np.take_along_axis(distances, near, 1)
        weighted = (steps[:, 1:] * (distances[:, :1, None] / distances[..., None]) ** 4).swapaxes(
            1, 2
        )
        changes = np.nan_to_num(unknowns[near] - unknowns[nearest][:, None])
        fit = np.linalg.solve(weighted @ steps[:, 1:] + np.diag(ridge), weighted @ changes)
        # A second try does not trust the fit, which may span two kinds of optimum.
        trusted = (self.tries[members] == 1)[:, None]
        return unknowns[nearest] + trusted * (steps[:, :1] @ fit)[:, 0], nearest
