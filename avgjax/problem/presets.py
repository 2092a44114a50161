"""The defaults of the model's keys: the real body's, or the paper's. A key that is given wins."""

from collections.abc import Mapping
from typing import Any

from avgjax.astro.air import SHIPPED
from avgjax.astro.body import AIR, Body
from avgjax.astro.space_weather import BUILT_IN

PRESETS = ("real", "paper")
_PAPER: dict[str, Any] = {
    "equator": None,  # that of the initial orbit
    "eclipse": True,
    "zonal_degree": 2,
    "j2_squared": None,  # about the equator of date
    "odd_zonals": False,
    "gravity_order": 0,
    "sun_gravity": False,
    "moon_gravity": False,
    "earth_gravity": False,
    "tides": False,
    "solar_pressure": False,
    "drag": False,
    "atmosphere": "exponential",
    "f107": 150.0,
    "ap": 15.0,
    "space_weather": None,
    "mean_longitude": False,  # unless there is a slot
    "min_perigee_alt_km": 0.0,
}
KEYS = tuple(_PAPER)


def _highest_zonal(body: Body) -> int:
    return max(degree for degree in (0, 2, 3, 4, 5, 6) if None not in body.zonals(degree))


def _of_any_body(body: Body) -> dict[str, Any]:
    has_a_sun = body.name is not None
    return _PAPER | {
        "equator": "of-date" if has_a_sun else "J2000",
        "zonal_degree": _highest_zonal(body),
        "j2_squared": True,
        "mean_longitude": True,
        **dict.fromkeys(("eclipse", "sun_gravity", "solar_pressure"), has_a_sun),
        "earth_gravity": body.name == "Moon",
        "drag": all(getattr(body, key) is not None for key in AIR),
        "min_perigee_alt_km": None,  # `safe_limits` finds one
    }


def defaults(preset: str, body: Body, given: Mapping[str, Any], has_a_slot: bool) -> dict[str, Any]:
    """Of each of `KEYS`. One that would contradict the keys that are `given` follows them."""
    if preset == "paper":
        return _PAPER | {"mean_longitude": has_a_slot}
    if not body.is_earth:
        return _of_any_body(body)
    degree = given.get("zonal_degree", 6)
    has_steady_weather = "f107" in given or "ap" in given
    return _of_any_body(body) | {
        "odd_zonals": degree == 6,
        "gravity_order": 8 if degree else 0,
        "moon_gravity": True,
        "tides": any(given.get(key, True) for key in ("sun_gravity", "moon_gravity")),
        "atmosphere": SHIPPED,
        "space_weather": None if has_steady_weather else BUILT_IN,
    }
