"""A case with no engine and no target, which can only coast."""

from dataclasses import fields, replace
from typing import ClassVar, Self

from avgjax.astro.ephemeris import Ephemeris
from avgjax.errors import InputError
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

    @property
    def ephemeris(self) -> Ephemeris:
        return replace(super().ephemeris, is_extended=True)

    def require_solvable(self) -> None:
        raise InputError("[target] is missing: add it, with a_km, e, i_deg; or use coast")
