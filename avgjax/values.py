"""Numbers as users pass them: plain, NumPy, astropy quantities or JAX tracers."""

import dataclasses
import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

import numpy as np

from avgjax.constants import Number
from avgjax.errors import InputError

# A field's name ends in its unit.
_UNITS = {
    "_deg_s": "deg/s", "_w": "W", "_wh": "W h",
    "_km3_s2": "km3/s2", "_kg_m3": "kg/m3", "_rad_s": "rad/s", "_km_s": "km/s", "_km": "km",
    "_m_s": "m/s",
    "_deg": "deg", "_kg": "kg", "_m2": "m2", "_n": "N", "_s": "s", "_et": "s", "days": "d",
    "_cm2": "1/cm2", "_h": "h", "_um": "um", "years": "yr",
}  # fmt: skip
_LARGEST = 1e30  # its powers stay finite
_conditions: ContextVar[list | None] = ContextVar("conditions", default=None)


class Column(np.ndarray):
    """A number for each member of a sweep. It goes wherever one number does, as a tracer would."""


def unit_of(name: str) -> str:
    return _UNITS.get(max(filter(name.endswith, _UNITS), key=len, default=""), "")


def is_tracer(value: Any) -> bool:
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def varies(value: Any) -> bool:
    return isinstance(value, Column) or is_tracer(value)


def known(*values: Any) -> bool:
    """Whether all of these were given, and can be compared now."""
    return not any(value is None or varies(value) for value in values)


def array_module(*values: Any) -> Any:
    return sys.modules["jax"].numpy if any(map(is_tracer, values)) else np


def stack(values: Iterable[Number]) -> Any:
    """A vector, or one for each member."""
    xp = array_module(*(values := list(values)))
    if all(isinstance(value, float) for value in values):
        return np.array(values)
    return xp.asarray(xp.stack(xp.broadcast_arrays(*values), -1), float)


def value_of(number: Number) -> float | None:
    """The value under `grad` or `jvp`; None under `jit` or `vmap`, or for a column."""
    concrete = number.to_concrete_value() if is_tracer(number) else number
    return None if concrete is None or np.ndim(concrete) else float(concrete)


def without_unit(name: str, value: Any) -> Any:
    if not hasattr(value, "to_value"):
        return value
    try:
        return value.to_value(unit_of(name))
    except (TypeError, ValueError):
        wanted = unit_of(name) or "a plain number"
        raise InputError(
            f"{name} is {value}: give it in a unit that converts to {wanted}"
        ) from None


def number(name: str, value: Any) -> Number:
    if varies(value):
        return value
    value = without_unit(name, value)
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.ndim(value):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {value!r:.60}: give one number") from None
    require(abs(result) < _LARGEST, name, result, "give a finite number, under 1e30")
    return result


def whole(name: str, value: Any, low: int, high: int) -> int:
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    remedy = f"give a whole number from {low} to {high:,}"
    require(is_whole and low <= value <= high, name, value, remedy)
    return int(value)


def require(holds: Any, name: str, value: Any, remedy: str) -> None:
    if varies(holds):
        if (conditions := _conditions.get()) is not None:
            conditions.append(holds)
    elif not holds:
        shown = f"{value:.10g}" if isinstance(value, float) else f"{value!r:.60}"
        raise InputError(f"{name} is {shown}: {remedy}")


@contextmanager
def deferred_checks() -> Iterator[list]:
    """Gathers what `require` is asked about columns, so that bad members can be marked."""
    token = _conditions.set(conditions := [])
    try:
        yield conditions
    finally:
        _conditions.reset(token)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of the choices, in whatever letter case it was given."""
    proper = {word.lower(): word for word in choices}
    word = value.strip().lower() if isinstance(value, str) else None
    require(word in proper, name, value, "use " + " or ".join(f'"{w}"' for w in proper.values()))
    return proper[word or ""]


def switch(name: str, value: Any) -> bool:
    require(isinstance(value, bool | np.bool_), name, value, "use true or false")
    return bool(value)


def suggestion(name: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    close = [choice for choice in choices if choice.startswith(name + "_")]
    close = close or difflib.get_close_matches(name, choices, 1, 0.5)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(choices)}"


def _named(arguments: dict[str, Any]) -> frozenset[str]:
    """None, or an empty list, stands for an argument that was left out."""
    empty = [name for name, value in arguments.items() if isinstance(value, list) and not value]
    return frozenset(name for name, value in arguments.items() if value is not None) - set(empty)


class Record:
    """A frozen dataclass whose numbers are checked when it is made."""

    named_keys: frozenset[str] = frozenset()  # the arguments that the user gave

    def __new__(cls, **given: Any) -> Self:
        record = super().__new__(cls)
        record._set(named_keys=_named(given))
        return record

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _read_numbers(self) -> None:
        for item in dataclasses.fields(self):  # pyright: ignore[reportArgumentType]
            value = getattr(self, item.name)
            if item.type is Number and (value is not None or item.default is not None):
                self._set(**{item.name: number(item.name, value)})

    def _require_positive(self, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None:
                require(value > 0, name, value, "give a value above 0")

    def _require_within(self, name: str, low: float, high: float) -> None:
        if (value := getattr(self, name)) is not None:
            inside = (value >= low) & (value <= high)
            require(inside, name, value, f"give a value from {low:g} to {high:g}")

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        names = [item.name for item in dataclasses.fields(self)]  # pyright: ignore[reportArgumentType]
        for name in changes.keys() - names:
            raise InputError(f"{type(self).__name__} has no {name}: {suggestion(name, names)}")
        copy = dataclasses.replace(self, **changes)  # pyright: ignore[reportArgumentType]
        copy._set(named_keys=self.named_keys.difference(changes) | _named(changes))
        return copy
