"""Autodiff, the hand-derived equations and the complex step, against each other along a flight."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import numpy as np

from avgjax.checks import hand_derived
from avgjax.checks.report import relative_error
from avgjax.dynamics.hamiltonian import jacobian
from avgjax.dynamics.model import Model
from avgjax.flight.propagation import propagate

log = logging.getLogger("avgjax")

_STEP = 1e-30
LIMITS = {"jacobian_error": 1e-9, "stm_error": 1e-7, "symplectic_error": 1e-5}


def complex_step_jacobian(y: np.ndarray, model: Model) -> np.ndarray:
    return np.imag(hand_derived.rates_of_many(y + 1j * _STEP * np.eye(18), model)).T / _STEP


def _fixed_steps(field: Callable, rows: np.ndarray, steps: int) -> np.ndarray:
    """The steps of `propagate(steps=...)`, in NumPy."""
    tableau = diffrax.Dopri8.tableau
    for _ in range(steps):
        slopes = [field(rows)]
        for weights in tableau.a_lower[:-1]:
            slopes.append(field(rows + np.tensordot(weights, slopes, 1) / steps))
        rows = rows + np.tensordot(tableau.b_sol[:-1], slopes, 1) / steps
    return rows


def hand_derived_stm(y0: np.ndarray, model: Model, steps: int) -> np.ndarray:
    def field(rows: np.ndarray) -> np.ndarray:
        rates, matrix = hand_derived.rates_and_jacobian(rows[0], model)
        return np.vstack([rates, matrix @ rows[1:]])

    return _fixed_steps(field, np.vstack([y0, np.eye(18)]), steps)[1:]


def complex_step_stm(y0: np.ndarray, model: Model, steps: int) -> np.ndarray:
    field = partial(hand_derived.rates_of_many, model=model)
    return np.imag(_fixed_steps(field, y0 + 1j * _STEP * np.eye(18), steps)).T / _STEP


def symplectic_error(stm: np.ndarray) -> float:
    """The largest entry of ΦᵀJΦ − J, against the size of the products that make it."""
    J = np.kron([[0, 1], [-1, 0]], np.eye(9))
    return float(np.max(abs(stm.T @ J @ stm - J) / np.maximum(1, abs(stm).T @ abs(J) @ abs(stm))))


def _spread(autodiff: Any, hand: np.ndarray, complex_step: np.ndarray) -> float:
    pairs = ((autodiff, complex_step), (hand, complex_step), (autodiff, hand))
    return float(max(relative_error(*pair).max() for pair in pairs))


def _fine(y: np.ndarray, model: Model) -> Model:
    """With nodes enough that the quadrature's own error is not what is measured."""
    return model.replace(nodes=max(model.nodes, 6 if np.hypot(y[1], y[2]) < 0.75 else 12))


def jacobian_error(y: np.ndarray, model: Model) -> float:
    hand = hand_derived.rates_and_jacobian(y, model)[1]
    return _spread(
        jacobian(y, _fine(y, model).replace(schedule=None)), hand, complex_step_jacobian(y, model)
    )


def along(y0: np.ndarray, model: Model, steps: int = 16, states: int = 17) -> dict[str, Any]:
    """The worst disagreement of any two methods, by the paper's measure."""
    hand_derived.check_model(model)
    fine = _fine(y0, model)
    log.info("flying the STM")
    flight = propagate(y0, fine, stm=True, stm_tol=1e-7)
    fixed = propagate(y0, fine, stm=True, steps=steps)
    if not (flight.ok and fixed.ok):
        advice = "check the costates" if not flight.ok else "give more steps"
        stop = fixed.status if flight.ok else flight.status
        return {
            "status": stop,
            "message": f"the flight stops early: {advice}",
            **dict.fromkeys(LIMITS),
        }
    log.info("comparing Jacobians")
    sampled = propagate(y0, fine, tau=np.linspace(0, 1, states)).states
    errors = {"jacobian_error": max(jacobian_error(y, model) for y in np.asarray(sampled))}
    log.info("comparing STMs at fixed steps")
    stms = hand_derived_stm(y0, model, steps), complex_step_stm(y0, model, steps)
    errors["stm_error"] = _spread(fixed.stm, *stms)
    errors["symplectic_error"] = symplectic_error(np.asarray(flight.stm))
    over = [
        f"{name} is over {limit:.0e}" for name, limit in LIMITS.items() if not errors[name] <= limit
    ]
    errors = {name: error if np.isfinite(error) else None for name, error in errors.items()}
    message = (
        " and ".join(over) + "; near a singular arc, rounding alone can do this" if over else ""
    )
    return {"status": "disagree" if over else "ok", "message": message, **errors}
