"""All of a transfer but its target: an orbiter with an engine, its limits and its days off."""

from dataclasses import dataclass

from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem import safe_limits
from avgjax.problem.days_off import read_windows
from avgjax.problem.force_model import ROUNDING_KM, in_km
from avgjax.problem.orbit import Orbit
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.target import Aim
from avgjax.signatures import Spans
from avgjax.values import (
    known,
    require,
)


@dataclass(frozen=True, kw_only=True)
class Departure(Orbiter):
    spacecraft: Spacecraft  # pyright: ignore[reportIncompatibleVariableOverride]
    min_perigee_alt_km: Number = None
    max_apogee_alt_km: Number = None
    max_proton_fluence_cm2: Number = None
    no_burn: Spans = ()
    rest_every_days: Number = None
    rest_days: Number = None

    def __post_init__(self) -> None:
        craft = self.spacecraft
        require(isinstance(craft, Spacecraft), "spacecraft", craft, "give an avgjax.Spacecraft")
        super().__post_init__()
        if (floor := self.min_perigee_alt_km) is not None:
            require(floor >= 0, "min_perigee_alt_km", floor, "give an altitude of 0 or more")
        self._require_positive("max_apogee_alt_km", "max_proton_fluence_cm2")
        self._read_days_off()
        if craft.arrays_w is not None and self.body.name is None:
            key = "power_w" if craft.array_w is None else "array_w"
            raise InputError(f"spacecraft.{key} needs the Sun: give the body's name")
        if craft.coverglass_um is not None and self.max_proton_fluence_cm2 is not None:
            raise InputError(
                "coverglass_um and max_proton_fluence_cm2 are both given, and a flight sums only "
                "one fluence: leave one out"
            )
        self._require_the_earth({
            "max_proton_fluence_cm2": self.max_proton_fluence_cm2 is not None,
            "spacecraft.array_loss_per_decade": craft.ages,
        })  # fmt: skip
        self._check_limits("initial", self.initial)

    def _read_days_off(self) -> None:
        self._set(no_burn=read_windows(self.no_burn))
        every, rest = self.rest_every_days, self.rest_days
        if (every is None) != (rest is None):
            missing = "rest_days" if rest is None else "rest_every_days"
            raise InputError(f"{missing} is missing: give both rest_days and rest_every_days")
        if every is not None:
            require(every >= 0.5, "rest_every_days", every, "give 0.5 or more, or a duty_cycle")
            remedy = "give more than 0, and less than rest_every_days"
            require((rest > 0) & (rest < every), "rest_days", rest, remedy)
        least = self.spacecraft.min_thrust_n
        if (self.no_burn or every is not None) and known(least) and least:
            raise InputError("min_thrust_n is given with no_burn or rest_days: leave one out")

    def _check_limits(self, name: str, orbit: Orbit | Aim) -> None:
        if (apsides := safe_limits.apsides_km(orbit, self.body.radius_km)) is None:
            return
        (low, high), floor, ceiling = apsides, self.min_perigee_alt_km, self.max_apogee_alt_km
        remedy = f"lower it to the {name} orbit's perigee altitude{in_km(low)}"
        is_over = low >= (0.0 if floor is None else floor) - ROUNDING_KM
        require(is_over, "min_perigee_alt_km", floor, remedy)
        if ceiling is not None:
            remedy = f"raise it to the {name} orbit's apogee altitude{in_km(high)}"
            require(high <= ceiling + ROUNDING_KM, "max_apogee_alt_km", ceiling, remedy)

    @property
    def summed_fluence_key(self) -> str:
        """The name of the fluence that a flight sums, and that ages the arrays."""
        has_glass = self.spacecraft.coverglass_um is not None
        return "equivalent_fluence_cm2" if has_glass else "proton_fluence_cm2"

    @property
    def sums_fluence(self) -> bool:
        return self.max_proton_fluence_cm2 is not None or self.spacecraft.ages

    @property
    def has_radiation(self) -> bool:
        return self.radiation or self.sums_fluence
