"""Keys that were given and that nothing reads, each with what would give it an effect."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from avgjax.errors import AveragingWarning, NoEffectWarning
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.transfer import Transfer
from avgjax.values import is_tracer


class NoEffect(str):
    """The text of a `NoEffectWarning`, among a result's other warnings."""


class Need(NamedTuple):
    remedy: str
    is_met: Callable[[Any], Any]  # of a transfer


def _always(value: Any, *choices: float) -> bool:
    """For a sweep's column, whether every member has one of these values."""
    return value is not None and not is_tracer(value) and bool(np.all(np.isin(value, choices)))


def _has_a_perigee(t: Transfer) -> bool:
    return not _always(t.aim.e, 0)


def _has_an_angle(t: Transfer) -> bool:
    return t.aim.raan_deg is not None or t.aim.argp_deg is not None


def _zonal(degree: int) -> Need:
    return Need(f"zonal_degree = {degree} or more", lambda t: t.zonal_degree >= degree)


_DRAG = Need("drag = true", lambda t: t.drag)
_AREA = Need("an area_m2", lambda t: not t.lacks_an_area)
_NRLMSIS = Need('atmosphere = "nrlmsise-00"', lambda t: t.atmosphere != "exponential")
_STEADY = Need("leaving out space_weather", lambda t: t.space_weather is None)
_LAYER = Need('atmosphere = "exponential"', lambda t: t.atmosphere == "exponential")
_ECLIPSE = Need("eclipse = true", lambda t: t.eclipse)
_SUN = Need(
    "eclipse, sun_gravity, moon_gravity, solar_pressure or power_w",
    lambda t: (
        any((t.eclipse, t.sun_gravity, t.companion, t.solar_pressure))
        or getattr(t.spacecraft, "arrays_w", None) is not None
    ),
)
_NODE = Need(
    "an i_deg other than 0 or 180",
    lambda t: not _always(t.aim.i_deg, 0, 180) or (t.aim.argp_deg is not None),
)

# Each key, by the argument of Transfer that holds it, with all that it needs.
NEEDS: dict[str, tuple[Need, ...]] = {
    "atmosphere": (_DRAG, _AREA),
    "f107": (_DRAG, _AREA, _NRLMSIS, _STEADY),
    "ap": (_DRAG, _AREA, _NRLMSIS, _STEADY),
    "space_weather": (_DRAG, _AREA, _NRLMSIS),
    "tides": (
        Need(
            "sun_gravity or moon_gravity", lambda t: not t.tides or t.sun_gravity or t.moon_gravity
        ),
    ),
    "kernels": (_SUN,),
    "spacecraft.area_m2": (Need("drag or solar_pressure", lambda t: t.drag or t.solar_pressure),),
    "spacecraft.drag_coefficient": (_DRAG, _AREA),
    "spacecraft.reflectivity": (Need("solar_pressure = true", lambda t: t.solar_pressure), _AREA),
    "spacecraft.shadow_thrust_fraction": (_ECLIPSE,),
    "spacecraft.battery_wh": (
        Need("eclipse = true", lambda t: t.eclipse or t.spacecraft.array_w is not None),
    ),
    **{f"body.j{degree}": (_zonal(degree),) for degree in range(2, 7)},
    "body.density_kg_m3": (_DRAG, _LAYER),
    "body.density_alt_km": (_DRAG, _LAYER),
    "body.scale_height_km": (_DRAG, _LAYER),
    "body.spin_rad_s": (_DRAG,),
    **dict.fromkeys(
        ("target.epoch", "target.epoch_et"),
        (Need("target.raan_deg or argp_deg", _has_an_angle), _zonal(2)),
    ),
    "target.raan_deg": (_NODE,),
    "target.ltan_h": (_NODE,),
    "target.argp_deg": (Need("an e above 0", _has_a_perigee),),
    "target.true_anomaly_deg": (
        Need(
            "phase_deg; a slot over the ground is longitude_deg", lambda t: t.phase_deg is not None
        ),
    ),
}


def idle_keys(transfer: Orbiter) -> list[str]:
    """A sentence for each."""
    found = []
    for key, needs in NEEDS.items():
        owner, _, name = key.rpartition(".")
        record = getattr(transfer, owner, None) if owner else transfer
        is_given = record is not None and name in record.named_keys
        if is_given and (lacking := [need for need in needs if not need.is_met(transfer)]):
            remedy = " and ".join(need.remedy for need in lacking)
            found.append(NoEffect(f"{key} has no effect without {remedy}"))
    return found


def warn_of(doubts: Iterable[str], stacklevel: int = 2) -> None:
    """Each in its category. `stacklevel` counts from the caller."""
    for doubt in doubts:
        category = NoEffectWarning if isinstance(doubt, NoEffect) else AveragingWarning
        warnings.warn(doubt, category, stacklevel=stacklevel + 1)
