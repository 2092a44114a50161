"""A transfer's numbers under flat names, such as `thrust_n` or `initial_a_km`."""

from dataclasses import fields
from typing import Any, TypeVar

from avgjax.astro.body import Body
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem.force_numbers import numbers_of, with_numbers
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.sources import ALTITUDES, KEPLERIAN
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.target import Target
from avgjax.problem.transfer import Transfer
from avgjax.values import stack, suggestion

Case = TypeVar("Case", bound=Orbiter)
_OF_THE_FORCE = "acceleration_"  # and then its place among the floats of the user's pytree
_PLACED = "ltan_h", "longitude_deg"


def _numbers(record: Any) -> list[str]:
    return [item.name for item in fields(record) if item.type is Number]


# Each name's owner, an argument of Transfer or none, and its field there.
PLACES: dict[str, tuple[str, str]] = {
    **{name: ("", name) for name in _numbers(Transfer)},
    **{name: ("spacecraft", name) for name in _numbers(Spacecraft)},
    **{f"initial_{name}": ("initial", name) for name in (*KEPLERIAN, *ALTITUDES, *_PLACED)},
    **{f"target_{name}": ("target", name) for name in _numbers(Target)},
    **{f"body_{name}": ("body", name) for name in _numbers(Body)},
}


def values_of(transfer: Orbiter) -> dict[str, Number]:
    """The numbers that this transfer has; a free element is not among them."""
    values = {
        name: getattr(getattr(transfer, owner, None) if owner else transfer, field, None)
        for name, (owner, field) in PLACES.items()
    }
    placement = transfer.initial.placement
    values |= {f"initial_{name}": getattr(placement, name) for name in _PLACED}
    values |= {f"initial_{angle}": None for angle in placement.decided}
    if transfer.acceleration is not None:
        values |= {
            f"{_OF_THE_FORCE}{n}": x for n, x in enumerate(numbers_of(transfer.acceleration))
        }
    return {name: value for name, value in values.items() if value is not None}


def vary(transfer: Case, values: dict[str, Any]) -> Case:
    groups: dict[str, dict[str, Any]] = {}
    if transfer.acceleration is not None and any(x.startswith(_OF_THE_FORCE) for x in values):
        given = values_of(transfer) | values
        numbers = stack(given[name] for name in given if name.startswith(_OF_THE_FORCE))
        groups[""] = {"acceleration": with_numbers(transfer.acceleration, numbers)}
        values = {name: x for name, x in values.items() if not name.startswith(_OF_THE_FORCE)}
    for name, value in values.items():
        if name not in PLACES:
            raise InputError(f"{name} is not a number of a transfer: {suggestion(name, PLACES)}")
        owner, field = PLACES[name]
        groups.setdefault(owner, {})[field] = value
    changes = groups.pop("", {})
    if "epoch_et" in changes:
        groups.setdefault("initial", {})["epoch_et"] = None
    changes |= {owner: getattr(transfer, owner).replace(**group) for owner, group in groups.items()}
    return transfer.replace(**changes)
