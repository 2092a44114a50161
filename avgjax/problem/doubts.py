"""Where the model cannot be right, which is refused; and what it assumes, which gets a warning.

The paper's preset is asked for by name, and is never refused.
"""

from avgjax.constants import DAY_S, Number
from avgjax.errors import InputError, MissingInput
from avgjax.problem.orbiter import Orbiter
from avgjax.values import known

# A flight under these heights is in the air. Over them a usual area loses under a km a year.
_AIR_KM = {"Earth": 1000.0, "Mars": 400.0, "Venus": 400.0}
_LUMPY_MOON_KM = 500.0
_LAYER_SCALE_HEIGHTS = 1.7  # from its altitude, over which one layer is about right


def is_in_the_air(transfer: Orbiter, altitude_km: Number) -> bool:
    return known(altitude_km) and altitude_km < _AIR_KM.get(transfer.body.name or "", -1.0)


def missing_area(reason: str) -> MissingInput:
    return MissingInput(
        f"spacecraft.area_m2 is missing, and {reason}: give the mean area that faces the air and "
        "the Sun, or set drag = false and solar_pressure = false under [model]"
    )


def _layer_doubts(transfer: Orbiter, lowest_km: float) -> list[str]:
    """Far above the layer matters only if the flight never comes down to it."""
    body = transfer.body
    if not transfer.has_drag or transfer.in_thermosphere or lowest_km > 20 * body.density_alt_km:
        return []
    if abs(lowest_km - body.density_alt_km) < _LAYER_SCALE_HEIGHTS * body.scale_height_km:
        return []
    remedy = 'use atmosphere = "nrlmsise-00", or ' * body.is_earth + "give the layer that fits"
    doubt = (
        f"the exponential atmosphere is for {body.density_alt_km:g} km, "
        f"and the lowest perigee is at {lowest_km:.0f} km: {remedy}"
    )
    if body.is_earth and transfer.preset != "paper":
        raise InputError(doubt)
    return [doubt]


def _require_air(transfer: Orbiter, lowest_km: Number) -> None:
    """Only the Earth's air is built in."""
    is_unsaid = transfer.preset != "paper" and "drag" in transfer.preset_keys
    if is_unsaid and not transfer.drag and is_in_the_air(transfer, lowest_km):
        raise MissingInput(
            f"body.density_kg_m3 is missing, and the coast reaches {lowest_km:.0f} km, in the air "
            f"of {transfer.body.name}: give a layer of air under [body], or set drag = false"
        )


def require_a_fair_coast(case: Orbiter, lowest_km: Number, highest_km: Number) -> None:
    """Of a coast that reaches these altitudes. With no thrust, the small forces decide it."""
    case.require_averageable("the coast's apogee_alt_km", highest_km)
    _require_air(case, lowest_km)
    if case.drag and case.lacks_an_area and is_in_the_air(case, lowest_km):
        raise missing_area(f"the coast reaches {lowest_km:.0f} km, in the air")


def require_a_smooth_field(case: Orbiter, perigee_km: Number) -> None:
    is_unsaid = case.preset != "paper" and "zonal_degree" in case.preset_keys
    if is_unsaid and case.body.name == "Moon" and known(perigee_km) and perigee_km < _LUMPY_MOON_KM:
        raise InputError(
            f"the orbit's perigee is {perigee_km:.0f} km over the Moon, and under "
            f"{_LUMPY_MOON_KM:.0f} km the Moon's uneven gravity decides a coast: start higher, or "
            "give zonal_degree to coast under the zonals alone"
        )


def weather_doubts(transfer: Orbiter, days: float, lowest_km: float) -> list[str]:
    """Of a flight of so many days, whose perigee sinks to that altitude."""
    has_weather = transfer.has_drag and transfer.in_thermosphere and transfer.space_weather
    if not (has_weather and is_in_the_air(transfer, lowest_km)):
        return []
    return transfer.space_weather.warnings(transfer.epoch_et + days * DAY_S)


def model_doubts(transfer: Orbiter, days: float, lowest_km: float) -> list[str]:
    """The same, and those of a layer of air."""
    return _layer_doubts(transfer, lowest_km) + weather_doubts(transfer, days, lowest_km)
