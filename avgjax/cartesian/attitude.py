"""The attitude that gives a path's thrust, and rolls to let the arrays face the Sun."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from avgjax.cartesian.burns import against_the_stars
from avgjax.cartesian.path import Trajectory
from avgjax.cartesian.tracks import Surroundings, Tracks
from avgjax.problem.transfer import Transfer

WORST_DEG = 0.1  # of linear interpolation between the rows of an AEM
_GRID_TURN = np.radians(1.5)  # of the thrust, between two times at which the attitude is found
_GRID_ERROR, _MOST_HALVINGS = 5e-5, 6  # in radians, halfway between two such times
_FASTEST_ROLL_DEG_S = 1.0  # for a spacecraft with no limit of its own


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _thrust(path: Trajectory, seconds: np.ndarray) -> np.ndarray:
    directions = path.directions(seconds)
    directions[~directions.any(axis=1)] = (0, 1, 0)  # a flight with no thrust faces along its track
    return _unit(against_the_stars(path.states(seconds), directions))


def _turns(directions: np.ndarray) -> np.ndarray:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(np.diff(directions, axis=0), axis=1) / 2, 1))


def _grid(path: Trajectory) -> np.ndarray:
    """Times between which the thrust turns little, and at a steady rate."""
    times = np.unique(path.points[0])
    counts = np.cumsum(np.append(0, np.ceil(_turns(_thrust(path, times)) / _GRID_TURN + 1e-9)))
    times = np.interp(np.arange(counts[-1] + 1), counts, times)
    for _ in range(_MOST_HALVINGS):
        ends, middles = _thrust(path, times), (times[:-1] + times[1:]) / 2
        errors = np.linalg.norm(_thrust(path, middles) - _unit(ends[:-1] + ends[1:]), axis=1)
        if not (is_coarse := errors > _GRID_ERROR).any():
            break
        times = np.union1d(times, middles[is_coarse])
    return times


def _lags(twists: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """By what the roll is behind the Sun, if it may follow by so much at each step."""
    lags, lag = [0.0], 0.0
    for twist, most in zip(twists.tolist(), allowed.tolist(), strict=True):
        lag = (lag + twist + np.pi) % (2 * np.pi) - np.pi
        lag -= min(max(lag, -most), most)
        lags.append(lag)
    return np.array(lags)


class Attitude:
    """The body's axes in J2000. +Z is the thrust, and +X is as sunward as the turn rate allows."""

    def __init__(self, path: Trajectory, transfer: Transfer) -> None:
        times, tracks = _grid(path), Tracks(transfer)
        self.path, self.to_j2000 = path, tracks.axes
        self.times = np.union1d(times, (times[:-1] + times[1:]) / 2)  # where errors are measured
        z, hours = _thrust(path, times), np.arange(times[0], times[-1] + 3600, 3600)
        sun = np.column_stack(
            [np.interp(times, hours, x) for x in Surroundings.of(tracks(hours)).sun.T]
        )
        y = _unit(np.cross(z, sun))
        # The roll that keeps +Y square to the Sun, beyond the turn that carries +Z along.
        shift = np.sum(y[:-1] * z[1:], axis=1) / (1 + 1e-12 + np.sum(z[:-1] * z[1:], axis=1))
        carried = y[:-1] - shift[:, None] * (z[:-1] + z[1:])
        twists = np.arctan2(np.sum(np.cross(carried, y[1:]) * z[1:], 1), np.sum(carried * y[1:], 1))
        rate = np.radians(transfer.spacecraft.max_turn_rate_deg_s or _FASTEST_ROLL_DEG_S)
        allowed = np.sqrt(np.maximum((0.999 * rate * np.diff(times)) ** 2 - _turns(z) ** 2, 0))
        lags = _lags(twists, allowed)[:, None]
        y = np.cos(lags) * y - np.sin(lags) * np.cross(z, y)
        axes = np.stack([np.cross(y, z), y, z], axis=1) @ tracks.axes
        self.at = Slerp(times, Rotation.from_matrix(axes.swapaxes(1, 2)))

    def quaternions(self, seconds: np.ndarray) -> np.ndarray:
        """With the scalar last."""
        seconds = np.clip(seconds, *self.times[[0, -1]])
        near = self.at(seconds)
        # A fast roll carries the interpolated +Z a little off the thrust, so it is turned back.
        back = np.cross(near.apply([0, 0, 1]), _thrust(self.path, seconds) @ self.to_j2000)
        turns = (Rotation.from_rotvec(back) * near).as_quat()
        # A quaternion and its negative are one attitude, but a reader interpolates between rows.
        flips = np.append(1, np.where(np.sum(turns[1:] * turns[:-1], axis=1) < 0, -1, 1))
        return turns * np.cumprod(flips)[:, None]

    def _errors_deg(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of linear interpolation between these times, at the grid's times among them."""
        times = self.times[slice(*np.searchsorted(self.times, rows[[0, -1]]))]
        if not len(times):
            return times, times
        linear = _unit(
            np.column_stack([np.interp(times, rows, q) for q in self.quaternions(rows).T])
        )
        nearness = np.minimum(abs(np.sum(linear * self.quaternions(times), axis=1)), 1)
        return times, np.degrees(2 * np.arccos(nearness))

    def interpolates(self, rows: np.ndarray) -> bool:
        return bool(np.all(self._errors_deg(rows)[1] < WORST_DEG))

    def denser(self, rows: np.ndarray) -> np.ndarray:
        """These times, and as many more as linear interpolation needs."""
        for _ in range(24):
            times, errors = self._errors_deg(rows)
            gaps = np.unique(np.searchsorted(rows, times[errors > 0.7 * WORST_DEG]))
            gaps = gaps[rows[gaps] - rows[gaps - 1] > 2e-3]
            if not len(gaps):
                break
            rows = np.union1d(rows, (rows[gaps] + rows[gaps - 1]) / 2)
        return rows
