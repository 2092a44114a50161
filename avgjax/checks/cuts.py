"""The roots of S and E by the paper's means: a polynomial's eigenvalues, and a search."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq, minimize_scalar

from avgjax.checks import integrand
from avgjax.dynamics.model import Model


class Cuts(NamedTuple):
    """Arc j runs from `angles[j]` to the next, and the last one round to the first."""

    angles: np.ndarray
    data: np.ndarray  # for `ROOT_FUNCTION`, a block a root; empty when the circle has none
    branches: np.ndarray  # σ = a + b S on each arc
    dark: np.ndarray
    eclipse: tuple[int, int] | None  # which roots are its entry and its exit


def points(y: np.ndarray, angles: np.ndarray, k_e: np.ndarray | float = 1.0) -> np.ndarray:
    """One u a row."""
    return np.column_stack([np.tile(y, (len(angles), 1)), angles, k_e + 0 * angles])


def _sun(t: float, model: Model) -> np.ndarray:
    segment, place = divmod((t - model.table_start) / model.table_step, 1)
    axes = [Polynomial(column) for column in np.asarray(model.sun[int(segment)]).T]
    rows = [
        [a.deriv(n)(2 * place - 1) * (2 / model.table_step) ** n for a in axes] for n in range(3)
    ]
    return np.vstack(
        [np.array(rows) @ np.transpose(model.axes) * [1, model.pole, model.pole], [t, 0, 0]]
    )


def _switches(y: np.ndarray, level: float, model: Model) -> list[float]:
    """w² (threshold² − ‖Bᵀλ‖²) has degree three, so it is a sextic in exp(iL)."""
    threshold, angles = model.fuel_weight - y[17] - level, np.arange(8) * np.pi / 4
    if threshold <= 0 or not model.fuel_weight:
        return []
    primer = threshold + level - integrand.switching(points(y, angles).T, model, np)
    w = 1 + y[1] * np.cos(angles) + y[2] * np.sin(angles)
    waves = np.fft.fft(w**2 * (threshold**2 - primer**2))[[3, 2, 1, 0, -1, -2, -3]]
    roots = np.roots(np.where(abs(waves) > 1e-13 * abs(waves).max(), waves, 0))
    return list(np.angle(roots[abs(abs(roots) - 1) < 1e-7]))


def _eclipse(y: np.ndarray, sun: np.ndarray, model: Model) -> list[float]:
    def E(angles: np.ndarray | float) -> np.ndarray:
        return integrand.shadow(points(y, np.atleast_1d(angles)).T, sun, model, np)

    grid = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    values = E(grid)
    deepest = grid[np.argmax(values)]
    if -0.01 < values.max() <= 0:
        bounds, options = (deepest - 0.04, deepest + 0.04), {"xatol": 1e-10}
        deepest = minimize_scalar(lambda L: -E(L)[0], bounds=bounds, options=options).x  # pyright: ignore
    if model.shadow_thrust == 1 or E(deepest)[0] <= 0:
        return []
    return [brentq(lambda L: E(L)[0], deepest + side, deepest, xtol=1e-14) for side in (-2, 2)]  # pyright: ignore


def find_cuts(y: np.ndarray, model: Model) -> Cuts:
    sun, width = _sun(y[6], model), float(model.smoothing)
    roots = [(L, 0.0, level) for level in {-width, width} for L in _switches(y, level, model)]
    roots += [(L, 1.0, end) for end, L in enumerate(_eclipse(y, sun, model))]
    roots = sorted((L % (2 * np.pi), *rest) for L, *rest in roots)
    angles = np.array([root[0] for root in roots] or [0.0])
    middles = points(y, (angles + np.append(angles[1:], angles[0] + 2 * np.pi)) / 2).T
    S = integrand.switching(middles, model, np) if model.fuel_weight else 0 * angles - 1 - width
    ramp = abs(S) < width
    branches = np.column_stack([np.where(ramp, 0.5, S < 0), ramp * -0.5 / (width or 1)])
    ends = {root[2]: index for index, root in enumerate(roots) if root[1]}
    dark = (integrand.shadow(middles, sun, model, np) > 0) & bool(ends)
    data = np.array([np.vstack([sun, [*root[1:], 0]]) for root in roots])
    return Cuts(angles, data, branches, dark, (ends[0], ends[1]) if ends else None)
