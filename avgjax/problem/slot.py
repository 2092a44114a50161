"""A place on the target's orbit, as an angle that moves on steadily."""

from typing import NamedTuple

from avgjax.astro import drift, elements, frames
from avgjax.constants import Number
from avgjax.problem import canonical
from avgjax.problem.case_fields import CaseFields
from avgjax.problem.moving_target import coasted_target, elements_by_sgp4, for_each_member
from avgjax.values import value_of


class Slot(NamedTuple):
    """Its angle is in the elements' frame."""

    angle_deg: Number  # at departure
    deg_day: Number
    is_a_meridian: Number  # to be flown over; or else the angle is a mean longitude

    def after(self, days: Number) -> "Slot":
        return self._replace(angle_deg=self.angle_deg + self.deg_day * days)


def _leader(transfer: CaseFields, days: Number) -> tuple[list[Number], Number]:
    """Its mean elements, with the mean longitude; and the day on which they hold."""
    if not getattr(transfer.target, "element_set", None):
        return list(coasted_target(transfer, days)[:6]), days
    p, f, g, h, k, L = elements_by_sgp4(transfer, days)
    return [p, f, g, h, k, elements.mean_longitude(f, g, L)], value_of(days)


def slot_at(transfer: CaseFields, days: Number = None) -> Slot | None:
    """The steady slot that is where the real one is on that day, by default the last."""
    pole, body = canonical.pole(transfer), transfer.body
    if transfer.longitude_deg is not None:
        meridian = frames.meridian_deg(str(body.name), transfer.equator, transfer.epoch_et)
        rate = frames.TURN_DEG_DAY[str(body.name)]
        return Slot(pole * (meridian + transfer.longitude_deg), pole * rate, 1.0)
    if transfer.phase_deg is None:
        return None
    days = next(day for day in (days, transfer.days, 0.0) if day is not None)
    if columns := for_each_member(slot_at, transfer, days):
        return Slot(*columns)
    (p, f, g, h, k, mean), days = _leader(transfer, days)
    phase = transfer.phase_deg * canonical.RADIAN
    aimed = mean + phase
    # The angle between two satellites swings around an ellipse, which only a given date can pin.
    if transfer.days is not None and transfer.arrive == "at":
        aimed = elements.mean_longitude(f, g, elements.true_longitude(f, g, mean) + phase)
    e_square, cos_i = f * f + g * g, 2 / (1 + h * h + k * k) - 1
    a_km = body.radius_km * p / (1 - e_square)
    rate = drift.mean_longitude_deg_day(a_km, e_square, cos_i, body, transfer.zonal_degree)
    return Slot(aimed / canonical.RADIAN - rate * days, rate, 0.0)
