"""A whole request: a departure, its target, and what is to be least."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from avgjax.constants import AGEING_KEY, COSTATE_KEYS, Number
from avgjax.errors import InputError
from avgjax.problem import safe_limits
from avgjax.problem.departure import Departure
from avgjax.problem.force_model import CHOICES
from avgjax.problem.orbit import Orbit
from avgjax.problem.sources import Setting
from avgjax.problem.target import Aim, Target
from avgjax.values import (
    array_module,
    choice,
    number,
    require,
    suggestion,
)


@dataclass(frozen=True, kw_only=True)
class CaseFields(Departure):
    """A request's fields and their checks, which need no JAX. Users know it as `Transfer`."""

    target: Target | Orbit
    objective: Literal["fuel", "time"] = "fuel"
    arrive: Literal["at", "by"] = "at"
    costates: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        remedy = "give an avgjax.Target"
        require(isinstance(self.target, Target | Orbit), "target", self.target, remedy)
        self._read_objective()
        super().__post_init__()
        if self.lifetime_years is not None and not self.drag:
            raise InputError("target.lifetime_years needs air: set drag = true under [model]")
        if self.lifetime_years is not None and not self.has_drag:
            raise InputError("spacecraft.area_m2 is missing: target.lifetime_years needs it")
        if getattr(self.target, "graveyard", False):
            self._require_the_earth({"target.graveyard": True})
            if self.spacecraft.area_m2 is None and self.spacecraft.tumbling_area_m2 is None:
                raise InputError("spacecraft.area_m2 is missing: target.graveyard needs it")
        if self.body.name is None and getattr(self.target, "longitude_deg", None) is not None:
            raise InputError("target.longitude_deg needs a prime meridian: give the body's name")
        self._set(target=Target.about(self.target, self._targets_setting))
        self._check_orbit("target", self.aim)
        self._check_limits("target", self.aim)
        if self.costates is not None:
            self._set(costates=named_costates(self.costates))

    def _read_objective(self) -> None:
        for name in ("objective", "arrive"):
            self._set(**{name: choice(name, getattr(self, name), CHOICES[name])})
        if self.objective == "fuel" and self.days is None:
            raise InputError('days is missing: give the flight time, or set objective = "time"')
        if self.objective == "time" and self.days is not None:
            raise InputError('days is given with objective = "time": leave one of them out')
        if self.objective == "time" and self.arrive == "by":
            raise InputError('arrive is "by" with objective = "time": a deadline needs days')

    def require_solvable(self) -> None:
        remedy = 'that average has no Leibniz terms for Newton to use; solve with "multi-arc"'
        require(self.averaging == "multi-arc", "averaging", self.averaging, remedy)
        for name, orbit in (("initial", self.initial), ("target", self.aim)):
            if apsides := safe_limits.apsides_km(orbit, self.body.radius_km):
                self.require_averageable(f"the {name} orbit's apogee_alt_km", apsides[1])

    @property
    def _targets_setting(self) -> Setting:
        """Another satellite's area is not known."""
        return self._setting.with_disturbances(sunlight_km_s2=0.0)

    @cached_property
    def aim(self) -> Aim:
        """The target as elements at departure, and the rates of its angles."""
        assert isinstance(self.target, Target)
        return self.target.aim(self._setting)

    @property
    def longitude_deg(self) -> Number:
        """The target's slot, or None."""
        return getattr(self.target, "longitude_deg", None)

    @property
    def phase_deg(self) -> Number:
        """The target's slot ahead of another satellite, or None."""
        return getattr(self.target, "phase_deg", None)

    @property
    def lifetime_years(self) -> Number:
        """The target's, or None."""
        return getattr(self.target, "lifetime_years", None)

    @property
    def is_a_disposal(self) -> bool:
        """Whether the target is a lifetime or a graveyard."""
        return getattr(self.target, "is_a_disposal", False)

    @cached_property
    def floor_alt_km(self) -> Number:
        """`min_perigee_alt_km`, or else the floor that holds without it."""
        given = self.min_perigee_alt_km
        return safe_limits.floor_alt_km(self) if given is None else given

    @property
    def ceiling_alt_km(self) -> Number:
        """The lower of `max_apogee_alt_km` and of where the average fails; or None."""
        given, safe = self.max_apogee_alt_km, safe_limits.ceiling_alt_km(self)
        if given is None or safe is None:
            return safe if given is None else given
        return array_module(given, safe).minimum(given, safe)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new date moves the initial elements with it."""
        if changes.get("objective") == "time":
            changes = {"days": None, "arrive": "at"} | changes
        return super().replace(**changes)


def named_costates(costates: Any) -> dict[str, Number]:
    if not isinstance(costates, Mapping):
        layouts = {6: "pfghkm", 7: "pfghkLm", 9: COSTATE_KEYS}
        count = len(costates) if hasattr(costates, "__len__") else 0
        require(count in layouts, "costates", costates, "give six numbers: λp λf λg λh λk λm")
        costates = dict(zip(layouts[count], costates, strict=True))
    for key in costates.keys() - {*COSTATE_KEYS, AGEING_KEY}:
        raise InputError(f"costates.{key} is unknown: {suggestion(key, COSTATE_KEYS)}")
    return {key: number(f"costates.{key}", value) for key, value in costates.items()}
