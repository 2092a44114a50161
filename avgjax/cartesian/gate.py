"""Fly a part throttle, or a duty cycle, as one or two burns a revolution at full thrust.

The engine runs where a gate is open: the throttle, plus a short series in the longitude. The
series' second harmonic cuts the orbit into two arcs. Its other terms are chosen so that those arcs
have the throttle's mean and first harmonics, which are what change the orbit's size and shape.
"""

import numpy as np

from avgjax.cartesian.steering import GATE_GAIN

ANGLES = (np.arange(360) + 0.5) * np.pi / 180
_FIRST = np.column_stack([np.ones(len(ANGLES)), np.cos(ANGLES), np.sin(ANGLES)])
_SECOND = np.column_stack([np.cos(2 * ANGLES), np.sin(2 * ANGLES)])
_SOFTNESS = (1.0, 0.5, 0.25, 0.12, 0.12, 0.06, 0.06, 0.03, 0.03, 0.03)  # at each of Newton's steps
_PULL = 1e-5  # toward no series, for an engine that is all on or all off


def gate_series(throttles: np.ndarray, weights: np.ndarray, duty_cycle: float) -> np.ndarray:
    """The five coefficients for each row of throttles at `ANGLES`.

    `weights` are the time at each angle, times the share of the thrust that is left there.
    """
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    wanted = (duty_cycle * throttles * weights) @ _FIRST
    # The two arcs lie where the throttle, or else the sunlight, already leans.
    leaning = ((throttles + 0.1) * weights) @ _SECOND + [1e-3, 0]
    second = leaning / np.linalg.norm(leaning, axis=1, keepdims=True)
    fixed, usable = GATE_GAIN * throttles + second @ _SECOND.T, weights * (throttles > 0)
    first = usual = np.tile([-GATE_GAIN / 2, 0.0, 0.0], (len(throttles), 1))
    for softness in _SOFTNESS:
        is_open = (1 + np.tanh((fixed + first @ _FIRST.T) / (2 * softness))) / 2
        residual = (usable * is_open) @ _FIRST - wanted + _PULL * (first - usual)
        jacobian = _FIRST.T * (usable * is_open * (1 - is_open) / softness)[:, None] @ _FIRST
        step = np.linalg.solve(jacobian + 10 * _PULL * np.eye(3), residual[..., None])[..., 0]
        first = first - step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / 2, 1)
    return np.hstack([first, second])
