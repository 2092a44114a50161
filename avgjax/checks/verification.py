"""`verify`: hold a user's own rates, Jacobian or STM against autodiff, and say what differs."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from avgjax.checks import hand_derived
from avgjax.checks.report import Mismatch, Verification, relative_error
from avgjax.dynamics import hamiltonian
from avgjax.dynamics.model import ALL_COSTATES, DURATION, NAMES, SIZE, Model
from avgjax.errors import InputError
from avgjax.flight.propagation import propagate
from avgjax.values import suggestion

TOLERANCES = {"rates": 1e-7, "jacobian": 1e-7, "stm": 1e-4}
_ENTRY = {"rates": "{}'", "jacobian": "d {}' / d {}", "stm": "d {}(1) / d {}(0)"}
_OMISSIONS = {
    "leibniz": "the Leibniz terms are missing, which come from the moving ends of the arcs",
    "floor": "the Leibniz term of a short eclipse is missing: its k_e moves with its length",
}


def places_of(variables: Sequence[str] | None) -> list[int]:
    """Where each is in the state. `lambda_p` and `lam_p` stand for λp, and `alpha` for α."""
    if isinstance(variables, str):
        variables = variables.replace(",", " ").split()
    names = [
        str(name)
        .strip()
        .replace("lambda", "λ")
        .replace("lam", "λ")
        .replace("_", "")
        .replace("alpha", "α")
        for name in (NAMES if variables is None else variables)
    ]
    for name in (name for name in names if name not in NAMES):
        raise InputError(f"variables has {name!r:.40}: {suggestion(name, NAMES)}")
    if not names or len(set(names)) < len(names):
        raise InputError("variables is empty or has a name twice: name each of yours once")
    return [NAMES.index(name) for name in names]


def _expected(kind: str, y: np.ndarray, model: Model) -> np.ndarray:
    if kind != "stm":  # hand-derived costates follow their own equations
        found = np.asarray(getattr(hamiltonian, kind)(y, model.replace(schedule=None)))
    else:
        flight = propagate(y, model, stm=True, stm_tol=1e-8)
        if not flight.ok:
            raise InputError(f"the flight from y stops early ({flight.status}): give a shorter α")
        found = np.asarray(flight.stm)
    if not np.isfinite(found).all():
        raise InputError("y is outside the model: give finite values with p > 0, e < 1 and m > 0")
    return found


def _call(function: Callable, y: np.ndarray, model: Model) -> Any:
    try:
        inspect.signature(function).bind(y)
    except TypeError:
        return function(y, model)
    return function(y)


def _mistakes(
    kind: str, truth: np.ndarray, y: np.ndarray, model: Model
) -> Iterator[tuple[str, np.ndarray]]:
    """What each classic mistake would give."""
    signs = np.where(np.arange(SIZE) >= ALL_COSTATES.start, -1.0, 1.0)
    rows = signs if kind == "rates" else signs[:, None]
    if kind != "rates":
        yield "the matrix is transposed", truth.T
        yield "the costates have the opposite sign, as when H is maximised", rows * truth * signs
    if kind != "stm":
        yield "the costates' rows have the wrong sign: their rates are −∂H̃/∂x", rows * truth
        yield "the rates are by time and not by τ = t/α: multiply by α", truth / (y[DURATION] or 1)
    with suppress(InputError):
        hand_derived.check_model(model)
        for omitted, explanation in _OMISSIONS.items() if kind != "stm" else ():
            yield (
                explanation,
                hand_derived.rates_and_jacobian(y, model, omit=(omitted,))[kind == "jacobian"],
            )


def _compare(
    kind: str, given: Any, y: np.ndarray, model: Model, places: list[int], tol: float
) -> Verification:
    truth, argument = _expected(kind, y, model), "my_jacobian" if kind == "jacobian" else kind
    chosen = np.ix_(*[places] * truth.ndim)
    yours = given if not callable(given) else _call(given, y[places], model)
    try:
        yours = np.array(yours, float)
    except (TypeError, ValueError):
        raise InputError(f"{argument} is not an array of numbers: give one") from None
    yours = yours.ravel() if kind == "rates" else yours
    if yours.shape != truth[chosen].shape:
        order = " ".join(NAMES[n] for n in places)
        size = " × ".join([str(len(places))] * truth.ndim)
        raise InputError(
            f"{argument} has shape {yours.shape}: give {size}, in the order {order}, "
            "or name its variables"
        )

    def errors(values: np.ndarray, against: np.ndarray) -> np.ndarray:
        return relative_error(values, against[chosen])

    error = errors(yours, truth)
    wrong, explanation = error > tol, ""
    if wrong.any():
        near = max(tol, 1e-3 * min(error.max(), 1))
        fits = (
            text
            for text, mistaken in _mistakes(kind, truth, y, model)
            if errors(yours, mistaken).max() < near
        )
        flipped = errors(np.where(wrong, -yours, yours), truth).max() < near
        explanation = next(fits, "those entries have the wrong sign" * bool(flipped))
    mismatches = [
        Mismatch(
            _ENTRY[kind].format(*(NAMES[places[n]] for n in at)),
            float(yours[at]),
            float(truth[chosen][at]),
            float(error[at]),
        )
        for at in map(tuple, np.argwhere(wrong))
    ]
    return Verification(
        float(error.max()),
        tuple(sorted(mismatches, key=lambda m: -m.error)),
        error.size,
        explanation,
    )


def combined(reports: Sequence[Verification]) -> Verification:
    mismatches = sorted(
        (m for report in reports for m in report.mismatches), key=lambda m: -m.error
    )
    explanations = dict.fromkeys(report.explanation for report in reports if report.explanation)
    worst = max(report.error for report in reports)
    entries = sum(report.entries for report in reports)
    return Verification(worst, tuple(mismatches), entries, "; ".join(explanations))


def verify(
    my_jacobian: Any = None,
    y: Any = None,
    model: Model | None = None,
    *,
    tol: float | None = None,
    rates: Any = None,
    jacobian: Any = None,
    stm: Any = None,
    variables: Sequence[str] | None = None,
) -> Verification:
    """Check your `rates` dy/dτ, their Jacobian, or the `stm` from τ = 0 to 1, at the state `y`.

    Each is an array, or a function of your variables' values, or of those and the model.
    `variables` names yours, in your order; `y` has all 18, in avgjax's. `tol` is 1e-7, or for an
    STM 1e-4.
    """
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}: pass transfer.model()")
    if np.shape(y) != (SIZE,):
        raise InputError(f"y has shape {np.shape(y)}: give the 18 numbers of a state")
    kinds = {
        "rates": rates,
        "jacobian": jacobian if my_jacobian is None else my_jacobian,
        "stm": stm,
    }
    given = {kind: value for kind, value in kinds.items() if value is not None}
    places = places_of(variables)
    if not given:
        raise InputError("there is nothing to check: give rates, a Jacobian or stm")
    y = np.array(y, float)
    return combined(
        [
            _compare(k, v, y, model, places, TOLERANCES[k] if tol is None else tol)
            for k, v in given.items()
        ]
    )
