"""Learn the engine's true thrust and pointing from how the last revolution went."""

import numpy as np

from avgjax.cartesian.forces import World
from avgjax.cartesian.path import Laws, Path, Point
from avgjax.cartesian.stepping import Engine

_UNSEEN = 1e-5  # of the stretch's Δv


def _changed(engine: Engine, change: np.ndarray) -> Engine:
    scale = 1 + change[0]
    return engine._replace(
        thrust=scale * engine.thrust,
        min_thrust=scale * engine.min_thrust,
        pointing=tuple(engine.pointing + change[1:]),
    )


def refit(world: World, laws: Laws, engine: Engine, first: Point, last: Point) -> Engine:
    """The engine whose flight from `first` ends at `last`, changed as little as it can be."""
    mass, delta_v = first.state[6], engine.exhaust_speed * np.log(first.state[6] / last.state[6])
    if delta_v < 1e-7:
        return engine
    rate = np.linalg.norm(last.state[3:6]) / np.linalg.norm(last.state[:3])
    weights = np.array([*[rate] * 3, 1, 1, 1, 10 * engine.exhaust_speed / mass]) / delta_v

    def error(change: np.ndarray) -> np.ndarray:
        guess = _changed(engine, change)._replace(dry_mass=0.0)
        return weights * (Path(first).fly(world, laws, guess, last.seconds).last.state - last.state)

    change = np.zeros(4)
    now = error(change)
    for _ in range(4):
        if np.linalg.norm(now) < _UNSEEN:
            break
        slopes = np.array([error(change + 1e-4 * unit) - now for unit in np.eye(4)]).T / 1e-4
        step = -np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(4), slopes.T @ now)
        if not np.linalg.norm(trial := error(change + step)) < np.linalg.norm(now):
            break
        change, now = change + step, trial
    return _changed(engine, change)
