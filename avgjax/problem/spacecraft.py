"""The spacecraft and its engine."""

from dataclasses import dataclass

from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.values import Record, choice, known, require

G0_KM_S2 = 9.80665e-3


@dataclass(frozen=True, kw_only=True)
class Spacecraft(Record):
    """The keys of a case's `[spacecraft]`.

    `duty_cycle` scales the thrust and the mass flow; `max_burn_fraction` caps each revolution's
    burns and lets the solver place them. Drag and solar pressure need `area_m2`.
    """

    mass_kg: Number
    thrust_n: Number
    isp_s: Number
    dry_mass_kg: Number = 0.0
    min_thrust_n: Number = 0.0
    duty_cycle: Number = 1.0
    shadow_thrust_fraction: Number = 0.0
    area_m2: Number = None
    drag_coefficient: Number = 2.2
    reflectivity: Number = 1.3
    max_burn_fraction: Number = None
    steering: str = "free"

    def __post_init__(self) -> None:
        self._read_numbers()
        self._require_positive(
            "mass_kg", "thrust_n", "isp_s", "duty_cycle", "area_m2", "drag_coefficient",
            "reflectivity", "max_burn_fraction",
        )  # fmt: skip
        for name, limit in (("dry_mass_kg", "mass_kg"), ("min_thrust_n", "thrust_n")):
            value = getattr(self, name)
            inside = (value >= 0) & (value < getattr(self, limit))
            require(inside, name, value, f"give a value from 0 to below {limit}")
        for name in ("duty_cycle", "shadow_thrust_fraction", "max_burn_fraction"):
            if (value := getattr(self, name)) is not None:
                require((value >= 0) & (value <= 1), name, value, "give a fraction from 0 to 1")
        self._set(steering=choice("steering", self.steering, ("free", "horizontal")))
        if self.max_burn_fraction is not None and known(self.min_thrust_n) and self.min_thrust_n:
            raise InputError(
                "max_burn_fraction and min_thrust_n are both given: an engine that is never off "
                "cannot keep to a cap, so leave one of them out"
            )

    @property
    def exhaust_speed_km_s(self) -> Number:
        return G0_KM_S2 * self.isp_s
