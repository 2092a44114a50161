"""The paper's rates and variational equations, with every Leibniz term written out.

With F = s H, and arc j running from a to b,

    2π ∇H̃ = Σj [ ∫ (F_y + F_k ∇k_e) dL + F(b) ∇b − F(a) ∇a ].

The Hessian is the derivative of that as its quadrature stands, moving nodes included.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from avgjax.checks.cuts import Cuts, find_cuts, points
from avgjax.checks.integrand import ANGLE, INTEGRAND, K_E, ROOT_FUNCTION
from avgjax.dynamics.model import Model
from avgjax.errors import InputError

_FLOOR = Polynomial([4, 0, -1875, 15625])  # k_e is its fourth power over 256
_Y = slice(0, 18)
_gauss = cache(np.polynomial.legendre.leggauss)


class Moving(NamedTuple):
    """Values that depend on y, with their gradients and Hessians along the last axes."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., :, None] * b[..., None, :]


def _roots(y: np.ndarray, cuts: Cuts, model: Model, order: int) -> Moving:
    """From R(y, L*(y)) = 0, differentiated once and twice."""
    angles = cuts.angles.astype(y.dtype)
    if not len(cuts.data):
        return Moving(angles, np.zeros((1, 18)), np.zeros((1, 18, 18)))
    R, first, *_ = ROOT_FUNCTION[order](points(y, angles), cuts.data, model, 8)
    # One Newton step polishes each root, and gives it the imaginary part of a complex step.
    angles = angles - R / first[:, ANGLE]
    _, first, *second = ROOT_FUNCTION[order](points(y, angles), cuts.data, model, 8)
    slope = first[:, ANGLE, None]
    gradient, hessian = -first[:, _Y] / slope, np.zeros((len(angles), 18, 18))
    for R2 in second:
        mixed = _outer(R2[:, _Y, ANGLE], gradient)
        bend = R2[:, ANGLE, ANGLE, None, None] * _outer(gradient, gradient)
        hessian = -(R2[:, _Y, _Y] + mixed + mixed.swapaxes(1, 2) + bend) / slope[:, :, None]
    return Moving(angles, gradient, hessian)


def _k_e_in_shadow(roots: Moving, cuts: Cuts, model: Model) -> Moving:
    """The floor of a short eclipse moves with its length."""
    entry, leave = cuts.eclipse or (0, 0)
    length, gradient, hessian = (part[leave] - part[entry] for part in roots)
    length = length + 2 * np.pi * (length.real < 0)
    share = (1 - model.shadow_thrust) * (length.real < 0.08) / 256
    q, q1, q2 = (_FLOOR.deriv(n)(length) for n in range(3))
    slope, bend = share * 4 * q**3 * q1, share * (12 * q**2 * q1**2 + 4 * q**3 * q2)
    value = model.shadow_thrust + share * q**4
    return Moving(value, slope * gradient, slope * hessian + bend * _outer(gradient, gradient))


def _derivatives(
    y: np.ndarray, model: Model, cuts: Cuts, q: int, order: int, omit: tuple[str, ...] = ()
) -> tuple[np.ndarray, Any]:
    """∇H̃, and at order 2 its Hessian."""
    roots = _roots(y, cuts, model, order)
    floor = _k_e_in_shadow(roots, cuts, model)
    if "floor" in omit:
        floor = Moving(floor.value, 0 * floor.gradient, 0 * floor.hessian)
    start = np.arange(len(roots.value))
    end = np.roll(start, -1)
    length = roots.value[end] - roots.value + 2 * np.pi * (end == 0)

    # Each arc has the paper's q (1 + 2 round ΔL) nodes, then its two ends with no weight.
    rules = [_gauss(q * (1 + 2 * round(span))) for span in length.real]
    arc = np.concatenate([np.full(len(z) + 2, j) for j, (z, _) in enumerate(rules)])
    along = np.concatenate([[*(1 + z) / 2, 0, 1] for z, _ in rules])
    weight = np.concatenate([[*w / 2, 0, 0] for _, w in rules])
    side = np.concatenate([[*0 * z, -1, 1] for z, _ in rules]) * ("leibniz" not in omit)
    dark = cuts.dark[arc]
    u = points(y, roots.value[arc] + along * length[arc], np.where(dark, floor.value, 1.0))
    F, first, *second = INTEGRAND[order](u, cuts.branches[arc], model, 64)

    d_length = (roots.gradient[end] - roots.gradient)[arc]
    d_angle, d_k = roots.gradient[arc] + along[:, None] * d_length, dark[:, None] * floor.gradient
    at_fixed_angle = first[:, _Y] + first[:, K_E, None] * d_k
    step = weight * length[arc]
    gradient = step @ at_fixed_angle + (side * F) @ d_angle
    if order == 1:
        return gradient / (2 * np.pi), None

    F2 = second[0]
    # The total derivative by y of each first partial, through L and through k_e.
    moved = F2[:, :, _Y] + _outer(F2[:, :, ANGLE], d_angle) + _outer(F2[:, :, K_E], d_k)
    inside = moved[:, _Y] + _outer(d_k, moved[:, K_E])
    hessian = (weight[:, None] * at_fixed_angle).T @ d_length  # the arcs stretch
    hessian += np.tensordot(step, inside, 1) + (step * dark) @ first[:, K_E] * floor.hessian
    d_F = at_fixed_angle + first[:, ANGLE, None] * d_angle
    root = np.where(side > 0, end[arc], arc)
    hessian += np.tensordot(side * F, roots.hessian[root], 1) + (side[:, None] * d_angle).T @ d_F
    return gradient / (2 * np.pi), hessian / (2 * np.pi)


def _canonical(derivative: np.ndarray) -> np.ndarray:
    return np.concatenate([derivative[9:], -derivative[:9]])


def check_model(model: Model) -> None:
    extra = (model.sun_mu, model.moon_mu, model.solar_force, model.drag, model.acceleration)
    extra += (model.odd_zonals,)
    multipliers = (model.floor_price, model.ceiling_price, model.fluence_price)
    limited = any(multipliers) or model.former_term is not None
    limited = limited or model.no_burn is not None
    limited = limited or model.is_rationed or model.horizontal or model.points is not None
    if (
        len(model.zonals) > 1
        or model.j2_squared
        or model.mean_longitude
        or any(force is not None for force in extra)
        or limited
    ):
        raise InputError(
            "model has more than the paper's J2 and eclipses, which is all that the hand-derived "
            'equations cover: set preset = "paper", with no other forces and no limits'
        )
    if model.averaging != "multi-arc":
        raise InputError('averaging must be "multi-arc" for the hand-derived equations')


def rates(y: Any, model: Model, q: int = 16) -> np.ndarray:
    y = np.asarray(y)
    return _canonical(_derivatives(y, model, find_cuts(y.real, model), q, 1)[0])


def rates_and_jacobian(
    y: Any, model: Model, q: int = 16, omit: tuple[str, ...] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """`omit` makes a classic mistake on purpose: "leibniz" drops the ends, "floor" freezes k_e."""
    y = np.asarray(y, float)
    gradient, hessian = _derivatives(y, model, find_cuts(y, model), q, 2, omit)
    return _canonical(gradient), _canonical(hessian)


def rates_of_many(states: np.ndarray, model: Model, q: int = 16) -> np.ndarray:
    """For complex steps about one real state, which share their cuts."""
    cuts = find_cuts(states[0].real, model)
    return np.array([_canonical(_derivatives(y, model, cuts, q, 1)[0]) for y in states])
