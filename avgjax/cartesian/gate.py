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
# The gate's edges start soft, and sharpen each time that Newton's method is near its answer.
_SOFTEST, _SHARPEST, _MOST_STEPS = 1.0, 1e-3, 60
_NEAR_SHARE, _NEAR = 5e-3, 1e-4  # of the mean throttle, and of the full one
_PULL = 1e-5  # toward no series, for an engine that is all on or all off
# First harmonics of 4 would cancel the second's curvature, and leave the gate flat through a lone
# arc, with no clear edges. So past this size they give way, and only the mean is kept.
_LARGEST_HARMONIC, _WALL = 2.2, 0.02


def _wall(first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Hessian of a penalty on the first harmonics' eighth power."""
    harmonics = first * [0, 1, 1] / _LARGEST_HARMONIC
    squared = np.sum(harmonics**2, axis=1)[:, None, None]
    outer = harmonics[:, :, None] * harmonics[:, None]
    hessian = squared**3 * np.diag([0, 1, 1]) + 6 * squared**2 * outer
    return _WALL * squared[:, 0] ** 3 * harmonics, _WALL * hessian / _LARGEST_HARMONIC


def gate_series(
    throttles: np.ndarray, weights: np.ndarray, worths: np.ndarray, duty_cycle: float
) -> np.ndarray:
    """The five coefficients for each row of throttles at `ANGLES`.

    `weights` are the time at each angle, times the share of the thrust that is left there.
    `worths` are in proportion to what thrust gains there.
    """
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    wanted = (duty_cycle * throttles * weights) @ _FIRST
    # The two arcs lie where thrust gains most, or else where the throttle or the sunlight leans.
    gains = (worths / (worths.max(axis=1, keepdims=True) + 1e-300)) ** 8
    leaning = ((throttles + 0.1) * weights * gains) @ _SECOND + [1e-3, 0]
    second = leaning / np.linalg.norm(leaning, axis=1, keepdims=True)
    fixed, usable = GATE_GAIN * throttles + second @ _SECOND.T, weights * (throttles > 0)
    first = usual = np.tile([-GATE_GAIN / 2, 0.0, 0.0], (len(throttles), 1))
    softness = np.full((len(throttles), 1), _SOFTEST)
    for _ in range(_MOST_STEPS):
        gate = fixed + first @ _FIRST.T
        # No edge is sharper than the angles are apart.
        widths = np.hypot(softness, (np.roll(gate, 1, axis=1) - np.roll(gate, -1, axis=1)) / 5)
        is_open = (1 + np.tanh(gate / (2 * widths))) / 2
        resistance, stiffness = _wall(first)
        residual = (usable * is_open) @ _FIRST - wanted + _PULL * (first - usual)
        residual += wanted[:, :1] * resistance
        is_near = abs(residual).max(axis=1, keepdims=True) < _NEAR_SHARE * wanted[:, :1] + _NEAR
        if np.all(is_near & (softness == _SHARPEST)):
            break
        jacobian = _FIRST.T * (usable * is_open * (1 - is_open) / widths)[:, None] @ _FIRST
        jacobian += wanted[:, :1, None] * stiffness + _PULL * np.eye(3)
        step = np.linalg.solve(jacobian, residual[..., None])[..., 0]
        # A whole step can slam the gate shut, so it is damped as in Bach (2010).
        reach = np.max(abs(step @ _FIRST.T) / widths, axis=1, keepdims=True) + 1e-12
        first = first - step * np.log1p(reach) / reach
        softness = np.where(is_near, np.maximum(softness / 3, _SHARPEST), softness)
    return np.hstack([first, second])
