"""The spacecraft and its engine."""

from dataclasses import dataclass
from typing import Any

from avgjax.constants import COVERGLASS_UM, G0_KM_S2, Number
from avgjax.errors import InputError
from avgjax.problem.power_bands import Bands, bands_of, every_row, strongest
from avgjax.problem.throttle_table import read_table
from avgjax.signatures import FileOrRows
from avgjax.values import Record, choice, known, require

_USUAL_EFFICIENCY = 0.9
# A key, and those without which it has no meaning.
_NEEDS = {
    "power_w": ("throttle_table",),
    "array_w": ("throttle_table",),
    "bus_w": ("array_w",),
    "battery_efficiency": ("array_w",),
    "battery_wh": ("throttle_table",),
    "array_loss_per_decade": ("array_knee_cm2",),
    "coverglass_um": ("array_loss_per_decade",),
    "array_knee_cm2": ("array_loss_per_decade",),
}
# A key, another that must then be left at 0, and why.
_EXCLUDES = (
    ("max_burn_fraction", "min_thrust_n", "an engine that is never off cannot keep to a cap"),
    ("min_burn_s", "min_thrust_n", "an engine that is never off has one burn"),
    ("throttle_table", "min_thrust_n", "the table's engine can be off"),
    ("array_w", "power_w", "each is the arrays' power"),
    ("array_w", "shadow_thrust_fraction", "the battery says what runs in an eclipse"),
    ("battery_wh", "shadow_thrust_fraction", "each says what runs in an eclipse"),
)


@dataclass(frozen=True, kw_only=True)
class Hull(Record):
    """All that a coast reads of a spacecraft."""

    mass_kg: Number = None
    area_m2: Number = None
    drag_coefficient: Number = 2.2
    reflectivity: Number = 1.3
    tumbling_area_m2: Number = None

    def __post_init__(self) -> None:
        self._read_numbers()
        self._require_positive(
            "mass_kg", "area_m2", "drag_coefficient", "reflectivity", "tumbling_area_m2"
        )

    @property
    def ages(self) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class Spacecraft(Hull):
    """The keys of a case's `[spacecraft]`.

    The engine is `thrust_n` and `isp_s`, or a `throttle_table`: rows of power in W, thrust in N and
    Isp in s, or the name of a CSV. With a table, `power_w` and `battery_wh` say what can run.
    Or `array_w` and `bus_w` leave the engine what they can spare in each revolution.

    `duty_cycle` scales the thrust and the mass flow; `max_burn_fraction` caps each revolution's
    burns and lets the solver place them. Drag and solar pressure need `area_m2`. A mission that has
    `dry_mass_kg` and no `mass_kg` finds its load.
    """

    thrust_n: Number = None
    isp_s: Number = None
    dry_mass_kg: Number = 0.0
    min_thrust_n: Number = 0.0
    duty_cycle: Number = 1.0
    shadow_thrust_fraction: Number = 0.0
    max_burn_fraction: Number = None
    steering: str = "free"
    throttle_table: FileOrRows = None
    power_w: Number = None
    array_w: Number = None
    bus_w: Number = None
    battery_efficiency: Number = None
    array_loss_per_decade: Number = None
    array_knee_cm2: Number = None
    battery_wh: Number = None
    max_turn_rate_deg_s: Number = None
    min_burn_s: Number = None
    coverglass_um: Number = None
    chemical_isp_s: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mass_kg is None and known(self.dry_mass_kg) and not self.dry_mass_kg:
            raise InputError("mass_kg is missing: give the mass at the start")
        self._read_engine()
        self._require_positive(
            "thrust_n", "isp_s", "duty_cycle", "max_burn_fraction", "power_w", "array_knee_cm2",
            "array_w", "battery_efficiency",
            "max_turn_rate_deg_s", "chemical_isp_s",
        )  # fmt: skip
        for name, limit, most in (
            ("dry_mass_kg", "mass_kg", float("inf") if self.mass_kg is None else self.mass_kg),
            ("min_thrust_n", "thrust_n", self.full_thrust_n),
        ):
            value = getattr(self, name)
            inside = (value >= 0) & (value < most)
            require(inside, name, value, f"give a value from 0 to below {limit}")
        fractions = ("duty_cycle", "shadow_thrust_fraction", "max_burn_fraction")
        for name in (*fractions, "array_loss_per_decade", "battery_efficiency"):
            if (value := getattr(self, name)) is not None:
                require((value >= 0) & (value <= 1), name, value, "give a fraction from 0 to 1")
        for name in ("battery_wh", "min_burn_s", "bus_w"):
            if (value := getattr(self, name)) is not None:
                require(value >= 0, name, value, "give a value of 0 or more")
        if (glass := self.coverglass_um) is not None:
            low, high = COVERGLASS_UM[[0, -1]]
            inside = (glass >= low) & (glass <= high)
            require(inside, "coverglass_um", glass, f"give a thickness from {low} to {high} µm")
        self._set(steering=choice("steering", self.steering, ("free", "horizontal")))
        self._check_combinations()

    def _read_engine(self) -> None:
        has_table = self.throttle_table is not None
        for name in ("thrust_n", "isp_s"):
            if has_table and getattr(self, name) is not None:
                raise InputError(f"throttle_table and {name} are both given: leave one of them out")
            if not has_table and getattr(self, name) is None:
                raise InputError(f"{name} is missing: give thrust_n and isp_s, or a throttle_table")
        if has_table:
            self._set(throttle_table=read_table(self.throttle_table))

    def _check_combinations(self) -> None:
        for name, others in _NEEDS.items():
            for other in others:
                if getattr(self, name) is not None and getattr(self, other) is None:
                    raise InputError(f"{other} is missing: {name} needs it")
        if self.ages and self.arrays_w is None:
            raise InputError("power_w is missing: array_loss_per_decade needs it, or array_w")
        for name, other, reason in _EXCLUDES:
            value = getattr(self, other)
            if getattr(self, name) is not None and known(value) and value:
                raise InputError(
                    f"{name} and {other} are both given: {reason}, so leave one of them out"
                )

    @property
    def _strongest(self) -> Any:
        return self if self.throttle_table is None else strongest(self.throttle_table)

    @property
    def full_thrust_n(self) -> Number:
        """`thrust_n`, or that of the table's strongest row."""
        return self._strongest.thrust_n

    @property
    def exhaust_speed_km_s(self) -> Number:
        """At the full thrust."""
        return G0_KM_S2 * self._strongest.isp_s

    @property
    def ages(self) -> bool:
        return self.array_loss_per_decade is not None

    @property
    def power_bands(self) -> Bands | None:
        table = self.throttle_table
        if table is None:
            return None
        is_charged = self.array_w is not None and self.battery_wh is not None
        return every_row(table) if is_charged else bands_of(table, self.arrays_w is not None)

    @property
    def arrays_w(self) -> Number:
        """`power_w` or `array_w`."""
        return self.power_w if self.array_w is None else self.array_w

    @property
    def energy_budget(self) -> dict[str, Number]:
        """What a revolution's energy depends on, with its defaults; empty with no `array_w`."""
        if self.array_w is None:
            return {}
        efficiency = (
            _USUAL_EFFICIENCY if self.battery_efficiency is None else self.battery_efficiency
        )
        bus = 0.0 if self.bus_w is None else self.bus_w
        return {"bus": bus, "battery_efficiency": efficiency, "duty_cycle": self.duty_cycle}
