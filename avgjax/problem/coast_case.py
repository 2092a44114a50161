"""A case with no engine and no target, which can only coast."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

from avgjax.astro.ephemeris import Ephemeris
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem.orbit import Orbit
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.spacecraft import Hull

LONGEST_COAST_DAYS = 73_050  # 200 years
HULL_KEYS = tuple(item.name for item in fields(Hull))


class CoastCase(Orbiter):
    _longest_days: ClassVar[int] = LONGEST_COAST_DAYS

    @classmethod
    def of(cls, case: Orbiter) -> Self:
        """The same hull, orbit and forces."""
        hull = Hull(**{name: getattr(case.spacecraft, name) for name in HULL_KEYS})
        arguments = case.arguments_for(cls)
        arguments.update(spacecraft=hull, radiation=False, eclipse=False)
        return cls(**arguments)

    def tumbling(self) -> Self:
        """With the area that it has once its mission is over."""
        if (area := self.spacecraft.tumbling_area_m2) is None:
            return self
        return self.replace(spacecraft=self.spacecraft.replace(area_m2=area, tumbling_area_m2=None))

    @classmethod
    def after(cls, case: Orbiter, orbit: dict[str, float], et: float, **hull: Number) -> Self:
        """What is left when a flight of that case has ended."""
        own = cls.of(case)
        start = {"initial": Orbit(**dict[str, Any](orbit)), "epoch_et": et, "days": None}
        frame = {"equator": case.equator, "j2_squared": case.j2_squared}
        return own.replace(**start, **frame, spacecraft=own.spacecraft.replace(**hull)).tumbling()

    @property
    def ephemeris(self) -> Ephemeris:
        return replace(super().ephemeris, is_extended=True)

    def require_solvable(self) -> None:
        raise InputError("[target] is missing: add it, with a_km, e, i_deg; or use coast")
