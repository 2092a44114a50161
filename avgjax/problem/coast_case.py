"""A case with no target, which can only coast."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Self

from avgjax.astro.ephemeris import Ephemeris
from avgjax.errors import InputError
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.target import Target
from avgjax.problem.transfer import Transfer

LONGEST_COAST_DAYS = 73_050  # 200 years
# A coast reads neither of these. They let it share a transfer's checks and compiled programs.
_ANY_ENGINE: dict[str, Any] = {"thrust_n": 1.0, "isp_s": 1000.0}
_ANY_TARGET: dict[str, Any] = {"e": 0.0}


class CoastCase(Transfer):
    _longest_days: ClassVar[int] = LONGEST_COAST_DAYS

    @staticmethod
    def fill_in(top: dict[str, Any], tables: dict[str, dict[str, Any]]) -> None:
        """Add to a case file's tables what a transfer needs and a coast does not."""
        tables["target"] |= _ANY_TARGET
        if "throttle_table" not in tables["spacecraft"]:
            tables["spacecraft"] = _ANY_ENGINE | tables["spacecraft"]
        top["objective"] = "fuel" if "days" in top else "time"

    @staticmethod
    def left_out(tables: dict[str, Any]) -> dict[str, Any]:
        """A case file's tables, without what `fill_in` adds."""
        craft = {
            key: value for key, value in tables["spacecraft"].items() if key not in _ANY_ENGINE
        }
        kept = {
            name: value for name, value in tables.items() if name not in ("target", "objective")
        }
        return kept | {"spacecraft": craft}

    @classmethod
    def of(cls, transfer: Transfer) -> Self:
        """The transfer's spacecraft and forces, with no engine, target or limits."""
        kept = ("mass_kg", "area_m2", "drag_coefficient", "reflectivity")
        craft = {name: getattr(transfer.spacecraft, name) for name in kept}
        given = {item.name: getattr(transfer, item.name) for item in fields(transfer) if item.init}
        given |= {"spacecraft": Spacecraft(**craft, **_ANY_ENGINE), "target": Target(**_ANY_TARGET)}
        given |= dict.fromkeys(("epoch", "max_apogee_alt_km", "max_proton_fluence_cm2", "costates"))
        given |= dict.fromkeys(transfer.preset_keys)
        given |= {"no_burn": (), "rest_every_days": None, "rest_days": None}
        return cls(**given | {"min_perigee_alt_km": 0.0, "radiation": False, "eclipse": False})

    @property
    def ephemeris(self) -> Ephemeris:
        return replace(super().ephemeris, is_extended=True)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        if "days" in changes:
            changes["objective"] = "time" if changes["days"] is None else "fuel"
        return super().replace(**changes)

    def require_solvable(self) -> None:
        raise InputError("[target] is missing: add it, with a_km, e, i_deg; or use coast")
