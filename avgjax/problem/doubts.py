"""What the model lacks for a flight, as warnings."""

from avgjax.constants import DAY_S
from avgjax.problem.transfer import Transfer

_EARTH_MATTERS_KM = 700  # over the Moon, where the Earth's tide is about a seventh of J2's pull


def model_doubts(transfer: Transfer, days: float, highest_alt_km: float) -> list[str]:
    doubts = []
    if transfer.in_thermosphere and transfer.space_weather:
        doubts += transfer.space_weather.warnings(transfer.epoch_et + days * DAY_S)
    lacks_the_earth = transfer.body.name == "Moon" and transfer.acceleration is None
    if lacks_the_earth and highest_alt_km > _EARTH_MATTERS_KM:
        doubts.append(
            f"the orbit reaches {highest_alt_km:.0f} km over the Moon, where the Earth's pull "
            "matters, and that is not modelled: add it through acceleration"
        )
    return doubts
