"""The attitude that gives a path's thrust, and leaves the arrays free to face the Sun."""

import numpy as np

from avgjax.cartesian.burns import against_the_stars
from avgjax.cartesian.path import Path
from avgjax.cartesian.tracks import Sky, Tracks
from avgjax.problem.transfer import Transfer


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def quaternions(path: Path, transfer: Transfer, seconds: np.ndarray) -> np.ndarray:
    """Of the body's axes in J2000, with the scalar last. +Z is the thrust, and +X is sunward."""
    from scipy.spatial.transform import Rotation

    tracks, states = Tracks(transfer), path.states(seconds)
    directions = path.directions(np.clip(seconds, seconds[0] + 2e-3, seconds[-1] - 2e-3))
    directions[~directions.any(axis=1)] = (0, 1, 0)  # a flight with no thrust faces along its track
    z = _unit(against_the_stars(states, directions))
    y = _unit(np.cross(z, Sky.of(tracks(seconds)).sun - states[:, :3]))
    axes = np.stack([np.cross(y, z), y, z], axis=1) @ tracks.axes
    turns = Rotation.from_matrix(axes.swapaxes(1, 2)).as_quat()
    # A quaternion and its negative are one attitude, but a reader interpolates between neighbours.
    flips = np.append(1, np.where(np.sum(turns[1:] * turns[:-1], axis=1) < 0, -1, 1))
    return turns * np.cumprod(flips)[:, None]
