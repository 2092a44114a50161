"""A flight in Cartesian coordinates: its figures, its tables and its files."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro import frames
from avgjax.astro.elements import nearest
from avgjax.cartesian import burns, ephemeris, path
from avgjax.cartesian.replay import elements_of
from avgjax.constants import DAY_S
from avgjax.errors import AveragingWarning, InputError
from avgjax.guidance.arrival import Arrival
from avgjax.io import oem, tables
from avgjax.io.spreadsheet import write_csv
from avgjax.problem import canonical
from avgjax.values import choice, require

if TYPE_CHECKING:
    import pandas

MOST_SAMPLES = 5_000_000
_STOPS = {
    "impact": "the flight hit the body after {:.6g} days: raise min_perigee_alt_km",
    "out_of_propellant": (
        "the propellant ran out after {:.6g} days: lower dry_mass_kg, or give more days"
    ),
    "guidance_failed": "after {:.6g} days the guidance found no way to the target: give more days",
}
_STEERING = ("utc", "thrusting", "pitch_deg", "yaw_deg", "mass_kg")


@dataclass(frozen=True, eq=False, repr=False)
class Flown:
    """What `replay` and `fly` return. Unless it is `ok`, its figures are NaN."""

    solution: Solution
    status: str
    """`"ok"` for a replay and `"arrived"` in closed loop, or else why it ended."""
    _path: path.Path
    replans: int | None = None
    """How often the guidance solved again; None for a replay."""

    @property
    def ok(self) -> bool:
        """Whether it flew to its end, and in closed loop whether that is on station."""
        return self.status not in _STOPS

    @property
    def days(self) -> float:
        """The flight time."""
        return self._path.last.seconds / DAY_S if self.ok else np.nan

    @property
    def final_mass_kg(self) -> float:
        """The mass at the end."""
        return float(self._path.last.state[6]) if self.ok else np.nan

    @property
    def propellant_kg(self) -> float:
        """What the flight spent."""
        return self.solution.transfer.spacecraft.mass_kg - self.final_mass_kg

    @property
    def days_late(self) -> float:
        """Against the solution's days."""
        return float(np.maximum(round(self.days - self.solution.days, 9), 0))

    @cached_property
    def final_orbit(self) -> dict[str, float]:
        """Mean elements; osculating ones for the replay of an unaveraged solution."""
        transfer = self.solution.transfer
        osculating = self.solution.unaveraged and self.replans is None
        x = (
            elements_of(self._path.last.state, transfer, osculating)
            if self.ok
            else np.full(6, np.nan)
        )
        return {
            name: float(value) if self.ok else np.nan
            for name, value in canonical.keplerian(transfer, x).items()
        }

    @property
    def longitude_deg(self) -> float:
        """The east longitude at the end."""
        transfer = self.solution.transfer
        if not (self.ok and transfer.body.name):
            return np.nan
        return canonical.longitude_deg(transfer, self._path.last.seconds, self._path.last.state[:3])

    @property
    def miss(self) -> dict[str, float]:
        """From the target in closed loop; from the solution's own end for a replay."""
        if self.replans is not None:
            return Arrival(self._path.last, self.solution.transfer).miss() if self.ok else {}
        meant = self.solution.final_orbit
        miss = {name: value - float(meant[name]) for name, value in self.final_orbit.items()}
        defined = {"raan_deg": 1e-3 < meant["i_deg"] < 179.999, "argp_deg": meant["e"] > 1e-5}
        for name, has_angle in defined.items():
            angle = nearest(miss.pop(name))
            miss |= {name: angle} if has_angle else {}
        return {**miss, "mass_kg": self.final_mass_kg - float(self.solution.final_mass_kg)}

    def summary(self) -> dict[str, Any]:
        """Plain values, as the command prints them with `--json`."""
        names = ("days", "propellant_kg", "final_mass_kg", "final_orbit", "longitude_deg", "miss")
        loop = {} if self.replans is None else {"replans": self.replans}
        if not self.ok:
            day = self._path.last.seconds / DAY_S
            stop = {"message": _STOPS[self.status].format(day), "stopped_after_days": day}
            return {"status": self.status, **dict.fromkeys(names), **loop, **stop}
        result = {
            name: value if (value := getattr(self, name)) == value else None for name in names
        }
        result["days"] = round(self.days, 9)
        if loop:
            late = self.solution.transfer.objective == "fuel" and self.days_late > 1e-6
            loop |= {
                "days_late": self.days_late,
                "message": f"{self.days_late:.4g} days late" * bool(late),
            }
        mu = self.solution.transfer.body.mu_km3_s2
        engine = {
            "max_burn_fraction": burns.most_burn_fraction(self._path, mu),
            "max_turn_rate_deg_s": burns.fastest_turn_deg_s(self._path),
        }
        return {"status": self.status, **result, **engine, **loop}

    def _require_steps(self) -> None:
        if self._path.last.seconds == 0:
            raise InputError(f"status is {self.status} at departure: there is no flight to write")

    def burns(self) -> "pandas.DataFrame":
        """A row for each thrust arc and each eclipse."""
        import pandas

        self._require_steps()
        return pandas.DataFrame(
            burns.burn_rows(self._path, self.solution.transfer), columns=list(burns.BURN_COLUMNS)
        )

    @cached_property
    def _segments(self) -> list[np.ndarray]:
        return ephemeris.segments(self._path, self.solution.transfer.body.mu_km3_s2)

    def _times(self, samples: int | None) -> list[np.ndarray]:
        self._require_steps()
        if samples is None:
            return self._segments
        whole = isinstance(samples, int | np.integer) and 2 <= samples <= MOST_SAMPLES
        require(whole, "samples", samples, f"give 2 to {MOST_SAMPLES:,}")
        return [np.linspace(0, self._path.last.seconds, samples)]

    def _in_j2000(self, seconds: np.ndarray) -> np.ndarray:
        transfer, states = self.solution.transfer, self._path.states(seconds)
        axes = frames.equator_axes(transfer.body.name, transfer.equator, transfer.epoch_et)
        return np.column_stack([states[:, :3] @ axes, states[:, 3:6] @ axes, states[:, 6]])

    def _columns(self, samples: int | None) -> dict[str, Any]:
        parts = self._times(samples)
        seconds = np.concatenate(parts)
        # The two ends of a segment belong to it, not to its neighbours.
        inside = np.concatenate([np.clip(part, part[0] + 2e-3, part[-1] - 2e-3) for part in parts])
        names = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg")
        return {
            "utc": burns.utc(self.solution.transfer, seconds),
            "days": seconds / DAY_S,
            **dict(zip(names, self._in_j2000(seconds).T, strict=True)),
            "thrusting": (self._path.steps.share[self._path.step_at(inside)] > 0).astype(int),
            **dict(
                zip(("pitch_deg", "yaw_deg"), burns.pitch_and_yaw(self._path, inside), strict=True)
            ),
        }

    def to_dataframe(self, samples: int | None = None) -> "pandas.DataFrame":
        """The J2000 state, the mass and the steering: at the OEM's times, or at even ones."""
        import pandas

        return pandas.DataFrame(self._columns(samples))

    def _write_oem(self, file: Path, version: str, samples: int | None) -> Iterator[str]:
        """Yields what the user should know of the file."""
        transfer, parts = self.solution.transfer, self._times(samples)
        error = 0.0 if samples is None else ephemeris.interpolation_error_km(self._path, parts[0])
        degree = ephemeris.DEGREE if error < ephemeris.WORST_KM else None
        segments = [(transfer.epoch_et + part, self._in_j2000(part)) for part in parts]
        oem.write_oem(
            file,
            oem.Ephemeris(segments, transfer.initial.names, transfer.body.name, degree),
            version,
        )
        if degree is None:
            yield (
                f"interpolating between the samples is off by {error:.2g} km, "
                "so the OEM declares no interpolation: leave out samples"
            )
        gap = frames.pole_gap_deg(transfer.epoch_et + self._path.last.seconds)
        if transfer.body.is_earth and transfer.equator == "J2000" and gap > 0.01:
            yield (
                "the elements are about J2000's equator, "
                f'which is {gap:.2f}° from the Earth\'s pole of date: set equator = "of-date"'
            )

    def save_oem(
        self, file: str | os.PathLike, *, version: str = "3.0", samples: int | None = None
    ) -> None:
        """A CCSDS OEM of version "1.0", "2.0" or "3.0": XML if the name ends in .xml, else KVN."""
        for doubt in list(
            self._write_oem(Path(file), choice("version", str(version), oem.VERSIONS), samples)
        ):
            warnings.warn(doubt, AveragingWarning, stacklevel=2)

    def _write_burns(self, file: Path) -> None:
        write_csv(file, burns.BURN_COLUMNS, burns.burn_rows(self._path, self.solution.transfer))

    def _write_steering(self, file: Path, samples: int | None) -> None:
        columns = self._columns(samples)
        rows = zip(*(columns[name] for name in _STEERING), strict=True)
        write_csv(file, _STEERING, (dict(zip(_STEERING, row, strict=True)) for row in rows))

    def __repr__(self) -> str:
        return f"Flown({self.status}, days={self.days:.8g}, propellant_kg={self.propellant_kg:.8g})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
