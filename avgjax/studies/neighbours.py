"""Which members of a chunk to refine next, and from what guess."""

import numpy as np

_NEAREST = 10
_MOST_TRIES = 2


class Neighbours:
    def __init__(self, values: np.ndarray, places: np.ndarray, unknowns: int) -> None:
        """`places` say who is near; `values` are what the unknowns are smooth in."""
        count = len(values)
        spacing = np.ptp(values, axis=0) / np.maximum(np.ptp(places, axis=0), 1)
        self.values = values[:, spacing > 0] / spacing[spacing > 0]
        self.distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(
            np.full(count, np.inf)
        )
        self.reach = 3 * np.median(np.min(self.distances, axis=1))
        self.by_centrality = np.argsort(
            np.linalg.norm(places - places.mean(axis=0), axis=1), kind="stable"
        )
        self.unknowns = np.full((count, unknowns), np.nan)  # of those that can start a neighbour
        self.waiting, self.tries = np.ones(count, bool), np.zeros(count, int)
        self.sources_tried = np.zeros(count, int)

    def _to_sources(self, members: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.unknowns[:, 0]), np.inf, self.distances[members])

    def wave(self) -> np.ndarray:
        """The members next to the solved ones. One that failed waits for new neighbours."""
        members = np.flatnonzero(self.waiting & (self.tries < _MOST_TRIES))
        distances = self._to_sources(members)
        nearest, sources = distances.min(axis=1), np.sum(distances <= self.reach / 2, axis=1)
        ready = np.isfinite(nearest) & (nearest <= self.reach)
        ready &= (self.tries[members] == 0) | (sources > self.sources_tried[members])
        ready &= nearest <= 1.2 * np.min(nearest[ready], initial=np.inf)
        self.sources_tried[members[ready]] = sources[ready]
        self.tries[members[ready]] += 1
        return members[ready]

    def next_seed(self) -> int:
        return int(self.by_centrality[np.argmax(self.waiting[self.by_centrality])])

    def guesses(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a local fit through the nearest solved member; and which member that is."""
        distances = self._to_sources(members)
        near = np.argsort(distances, axis=1, kind="stable")[:, :_NEAREST]
        nearest = near[:, 0]
        steps = (
            np.concatenate([self.values[members][:, None], self.values[near]], 1)
            - self.values[nearest][:, None]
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
        changes = np.nan_to_num(self.unknowns[near] - self.unknowns[nearest][:, None])
        fit = np.linalg.solve(weighted @ steps[:, 1:] + np.diag(ridge), weighted @ changes)
        # A second try does not trust the fit, which may span two kinds of optimum.
        trusted = (self.tries[members] == 1)[:, None]
        return self.unknowns[nearest] + trusted * (steps[:, :1] @ fit)[:, 0], nearest
