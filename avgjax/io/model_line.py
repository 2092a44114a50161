"""A result's `model`, as one line of words."""

from typing import Any

_SWITCHED = {
    "sun_gravity": "the Sun",
    "moon_gravity": "the Moon",
    "earth_gravity": "the Earth's pull",
    "tides": "tides",
    "solar_pressure": "solar pressure",
}


def _gravity(keys: dict[str, Any]) -> str:
    if not (degree := keys["zonal_degree"]):
        return "no zonals"
    zonals = "J2" if degree == 2 else f"J2 to J{degree}"
    return zonals + " with J2²" * keys["j2_squared"] + " and odd zonals to J25" * keys["odd_zonals"]


def _air(keys: dict[str, Any]) -> str:
    if not keys["drag"]:
        return "no drag"
    if keys["atmosphere"] == "exponential":
        return "drag in one layer"
    weather = keys["space_weather"]
    weather = f"{weather} weather" if weather else f"f107 {keys['f107']} and ap {keys['ap']}"
    return f"drag in {keys['atmosphere']} under {weather}"


def model_line(keys: dict[str, Any]) -> str:
    parts = [
        "equator of date" if keys["equator"] == "of-date" else "J2000's equator",
        _gravity(keys),
    ]
    parts += [words for key, words in _SWITCHED.items() if keys[key]]
    parts += [_air(keys)]
    if keys["eclipse"] is not None:
        parts += ["eclipses" if keys["eclipse"] else "no eclipses"]
    if order := keys["gravity_order"]:
        parts += [f"the {order} × {order} field when flown"]
    return f"{keys['preset']}: {', '.join(parts)}"
