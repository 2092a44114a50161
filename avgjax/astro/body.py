"""The central body."""

from dataclasses import dataclass, fields
from typing import Any, Self

from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.values import Record, choice, known, require

# The Earth has WGS 84's size and spin, EGM96's zonals, and the 400 km layer of Vallado's table.
# The others have the gravity of Lunar Prospector, the Mars orbiters and Magellan, and IAU spins.
_PUBLISHED: dict[str, dict[str, float]] = {
    "Earth": {
        "mu_km3_s2": 398600.4418, "radius_km": 6378.137, "spin_rad_s": 7.292115e-5,
        "j2": 1.08262668e-3, "j3": -2.53265649e-6, "j4": -1.61962159e-6, "j5": -2.27296083e-7,
        "j6": 5.40681239e-7,
        "density_kg_m3": 3.725e-12, "density_alt_km": 400.0, "scale_height_km": 58.515,
    },
    "Moon": {
        "mu_km3_s2": 4902.800118, "radius_km": 1738.0, "spin_rad_s": 2.6616995e-6,
        "j2": 2.032337e-4, "j3": 8.4759e-6, "j4": -9.59193e-6, "j5": 7.15409e-7,
    },
    "Mars": {
        "mu_km3_s2": 42828.375, "radius_km": 3396.19, "spin_rad_s": 7.088218e-5,
        "j2": 1.9564e-3, "j3": 3.147e-5, "j4": -1.538e-5,
    },
    "Venus": {
        "mu_km3_s2": 324858.592, "radius_km": 6051.8, "spin_rad_s": -2.9924e-7,
        "j2": 4.404e-6, "j3": -2.109e-6, "j4": -2.147e-6,
    },
}  # fmt: skip
NAMES = tuple(_PUBLISHED)
AIR = ("density_kg_m3", "density_alt_km", "scale_height_km", "spin_rad_s")
YEAR_DAYS = {"Earth": 365.2422, "Moon": 365.2564, "Mars": 686.9726, "Venus": 224.701}


def _is_near(mu: Number, name: str) -> bool:
    return not known(mu) or abs(mu / _PUBLISHED[name]["mu_km3_s2"] - 1) < 0.05


@dataclass(frozen=True, kw_only=True)
class Body(Record):
    """The Earth, or by `name` the Moon, Mars or Venus. A number that is given replaces that body's.

    Any other body has no `name`, and has only the numbers that are given.
    """

    name: str | None = None
    mu_km3_s2: Number = None
    radius_km: Number = None
    j2: Number = None
    j3: Number = None
    j4: Number = None
    j5: Number = None
    j6: Number = None
    spin_rad_s: Number = None
    density_kg_m3: Number = None
    density_alt_km: Number = None
    scale_height_km: Number = None

    def __post_init__(self) -> None:
        self._read_numbers()
        self._require_positive("mu_km3_s2", "radius_km", "density_kg_m3", "scale_height_km")
        given = frozenset(key for key in KEYS if getattr(self, key) is not None)
        name = "Earth" if _is_near(self.mu_km3_s2, "Earth") else None
        if self.name is not None:
            name = choice("name", self.name, NAMES)
            remedy = f"that is not near {name}'s; leave it out, or leave out name"
            require(_is_near(self.mu_km3_s2, name), "mu_km3_s2", self.mu_km3_s2, remedy)
        published = _PUBLISHED.get(name or "", {})
        self._set(name=name, **{k: v for k, v in published.items() if k not in given})
        if self.radius_km is None:
            raise InputError(
                "radius_km is missing: mu_km3_s2 is that of another body than the Earth, so give "
                f"its radius too, or give its name: {', '.join(NAMES[1:])}"
            )
        if self.j2 is not None:
            require(
                self.j2 >= 0, "j2", self.j2, "give the unnormalised J2 = −C20, which is positive"
            )
        for degree, value in enumerate(self.zonals(6), start=2):
            if value is not None:
                require(abs(value) < 0.1, f"j{degree}", value, "give a small, unscaled coefficient")

    def zonals(self, degree: int) -> list[Number]:
        """J2 up to this degree."""
        return [self.j2, self.j3, self.j4, self.j5, self.j6][: max(degree - 1, 0)]

    @property
    def time_unit_s(self) -> Number:
        return (self.radius_km**3 / self.mu_km3_s2) ** 0.5

    @property
    def is_earth(self) -> bool:
        return self.name == "Earth"

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. What was not given is filled in afresh."""
        body = super().replace(**{**dict.fromkeys(set(KEYS) - self.named_keys), **changes})
        if self.name is None and not known(body.mu_km3_s2):  # it stays the body that it was
            body._set(**dict.fromkeys(set(KEYS) - body.named_keys))
        return body


KEYS = tuple(item.name for item in fields(Body) if item.init)
EARTH = Body()
SUN_MU_KM3_S2 = 1.32712440041e11
MOON_MU_KM3_S2 = _PUBLISHED["Moon"]["mu_km3_s2"]
COMPANION_MU_KM3_S2 = {"moon": MOON_MU_KM3_S2, "earth": EARTH.mu_km3_s2}
SOLAR_PRESSURE_N_M2 = 1361 / 299_792_458  # at 1 au
