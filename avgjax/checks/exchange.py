"""Files that check code in another language: states go out, and its results come back."""

import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from avgjax.checks.report import Verification
from avgjax.checks.verification import TOLERANCES, combined, verify
from avgjax.dynamics.geometry import body_position
from avgjax.dynamics.model import DURATION, NAMES, SIZE, TIME, Model
from avgjax.errors import InputError
from avgjax.files import atomic_write
from avgjax.flight.propagation import propagate
from avgjax.io.stored import check_version
from avgjax.text import read_text, to_number

FORMAT, VERSION = "avgjax-states", 1
_TAUS = (0.0, 0.2, 0.4, 0.6, 0.8)
_CONSTANTS = (
    "thrust",
    "min_thrust",
    "exhaust_speed",
    "shadow_thrust",
    "fuel_weight",
    "smoothing",
    "zonals",
    "sun_radius",
    "pole",
)
_LARGEST = 64 << 20


def states_along(y0: np.ndarray, model: Model) -> np.ndarray:
    """Each has the rest of the flight as its α, so that an STM from it ends at the arrival."""
    flight = propagate(y0, model, tol=1e-13, tau=np.array(_TAUS))
    if not flight.ok:
        raise InputError(f"the flight stops early ({flight.status}): check the costates")
    states = np.array(flight.states)
    states[:, DURATION] *= 1 - np.array(_TAUS)
    return states


def write_states(path: Path, y0: np.ndarray, model: Model) -> int:
    def entry(y: np.ndarray) -> dict[str, Any]:
        sun = jax.jvp(lambda t: body_position(model.sun, t, model), (y[TIME],), (1.0,))
        return {"y": y.tolist(), "sun_du": sun[0].tolist(), "sun_velocity_du_tu": sun[1].tolist()}

    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "variables": [name.replace("λ", "lambda_").replace("α", "alpha") for name in NAMES],
        "du_km": float(model.units[0]),
        "tu_s": float(model.units[1]),
        "model": {name: np.asarray(getattr(model, name), float).tolist() for name in _CONSTANTS},
        "states": list(map(entry, states_along(y0, model))),
    }
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps(document, indent=1) + "\n", "ascii")
    return len(_TAUS)


def _from_numbers(text: str) -> dict[str, Any]:
    """Bare numbers, as Fortran prints them, after an optional line of the variables' names."""
    lines = [
        line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        for line in text.splitlines()
    ]
    lines = [line for line in lines if line]
    head = (
        lines.pop(0) if lines and lines[0][0][0].isalpha() and lines[0][0].lower() != "nan" else []
    )
    kind = head.pop(0).lower() if head and head[0].lower() in TOLERANCES else None
    numbers = np.array(
        [to_number("a value", word.upper().replace("D", "E")) for line in lines for word in line]
    )
    size, count = len(head) or SIZE, len(_TAUS)
    kind = kind or ("rates" if numbers.size == count * size else "jacobian")
    shape = (count, size) if kind == "rates" else (count, size, size)
    if numbers.size != np.prod(shape):
        raise InputError(
            f"it has {numbers.size} numbers: give {size} rates, or {size * size} entries, "
            f"for each of the {count} states"
        )
    return {
        "variables": head or None,
        "states": [{kind: values} for values in numbers.reshape(shape)],
    }


def _document(text: str) -> dict[str, Any]:
    if text.lstrip()[:1] not in ("{", "["):
        return _from_numbers(text)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}): mend it") from None
    document = {"states": document} if isinstance(document, list) else document
    if "format" in document:
        check_version(document, FORMAT, VERSION)
    states = document.get("states")
    states = [states] if isinstance(states, dict) else states  # as MATLAB writes a list of one
    if not (
        isinstance(states, list) and states and all(isinstance(state, dict) for state in states)
    ):
        raise InputError("states is missing: keep the list that --write-states wrote")
    return document | {"states": states}


def check_against(path: Path, y0: np.ndarray, model: Model) -> Verification:
    text, reports = read_text(path, _LARGEST), []
    try:
        document, ours = _document(text), states_along(y0, model)
        for index, state in enumerate(document["states"]):
            given = {kind: state[kind] for kind in TOLERANCES if state.get(kind) is not None}
            has_y = np.shape(state.get("y")) == (SIZE,)
            if not has_y and index >= len(ours):
                raise InputError(f"state {index + 1} has no y: give its 18 numbers")
            if given:
                report = verify(
                    y=state["y"] if has_y else ours[index],
                    model=model,
                    variables=document.get("variables"),
                    **given,
                )
                named = (
                    m._replace(name=f"{m.name} at state {index + 1}") for m in report.mismatches
                )
                reports.append(
                    Verification(report.error, tuple(named), report.entries, report.explanation)
                )
        if not reports:
            raise InputError(f"no state has any of {', '.join(TOLERANCES)}: add your results")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return combined(reports)
