"""The tables and files of a Cartesian path, which a flight and a plan both have."""

import os
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro import frames
from avgjax.cartesian import burns, ephemeris, path
from avgjax.constants import DAY_S
from avgjax.errors import AveragingWarning, InputError
from avgjax.io import aem, oem
from avgjax.io.spreadsheet import write_csv
from avgjax.problem.transfer import Transfer
from avgjax.values import choice, require

if TYPE_CHECKING:
    import pandas

MOST_SAMPLES = 5_000_000
_STEERING = ("utc", "thrusting", "pitch_deg", "yaw_deg", "mass_kg")


class Exports:
    if TYPE_CHECKING:

        @property
        def status(self) -> str: ...
        @property
        def _path(self) -> path.Trajectory: ...
        @property
        def _transfer(self) -> Transfer: ...

    @property
    def _thrust_scale(self) -> float:
        """The path's thrust over the one that the files are to give."""
        return 1.0

    @property
    def _names(self) -> tuple[str, str]:
        return self._transfer.initial.names

    def _require_steps(self) -> None:
        if not self._path.parts:
            raise InputError(f"status is {self.status} from the start: there is no flight to write")

    def _burn_rows(self) -> list[dict[str, Any]]:
        return burns.burn_rows(self._path, self._transfer, self._thrust_scale)

    def burns(self) -> "pandas.DataFrame":
        """A row for each thrust arc and each eclipse."""
        import pandas

        self._require_steps()
        return pandas.DataFrame(self._burn_rows(), columns=list(burns.burn_columns(self._transfer)))

    @cached_property
    def _segments(self) -> list[np.ndarray]:
        return ephemeris.segments(self._path, self._transfer.body.mu_km3_s2)

    def _times(self, samples: int | None) -> list[np.ndarray]:
        self._require_steps()
        if samples is None:
            return self._segments
        whole = isinstance(samples, int | np.integer) and 2 <= samples <= MOST_SAMPLES
        require(whole, "samples", samples, f"give 2 to {MOST_SAMPLES:,}")
        return [np.linspace(self._path.first.seconds, self._path.last.seconds, samples)]

    def _in_j2000(self, seconds: np.ndarray) -> np.ndarray:
        transfer, states = self._transfer, self._path.states(seconds)
        axes = frames.equator_axes(transfer.body.name, transfer.equator, transfer.epoch_et)
        return np.column_stack([states[:, :3] @ axes, states[:, 3:6] @ axes, states[:, 6]])

    def _columns(self, samples: int | None) -> dict[str, Any]:
        parts = self._times(samples)
        seconds = np.concatenate(parts)
        # The two ends of a segment belong to it, not to its neighbours.
        inside = np.concatenate([np.clip(part, part[0] + 2e-3, part[-1] - 2e-3) for part in parts])
        names = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg")
        return {
            "utc": burns.utc(self._transfer, seconds),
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
        transfer, parts = self._transfer, self._times(samples)
        error = 0.0 if samples is None else ephemeris.interpolation_error_km(self._path, parts[0])
        degree = ephemeris.DEGREE if error < ephemeris.WORST_KM else None
        segments = [(transfer.epoch_et + part, self._in_j2000(part)) for part in parts]
        oem.write_oem(
            file,
            oem.FlownEphemeris(segments, self._names, transfer.body.name, degree),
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
        write_csv(file, burns.burn_columns(self._transfer), self._burn_rows())

    def _write_steering(self, file: Path, samples: int | None) -> None:
        columns = self._columns(samples)
        rows = zip(*(columns[name] for name in _STEERING), strict=True)
        write_csv(file, _STEERING, (dict(zip(_STEERING, row, strict=True)) for row in rows))

    def save_aem(self, file: str | os.PathLike, *, samples: int | None = None) -> None:
        """The attitude as a CCSDS AEM, in KVN: +Z along the thrust, and +X toward the Sun."""
        if Path(file).suffix.lower() == ".xml":
            raise InputError(f"the AEM's name is {file}, but it is written as KVN: end it in .aem")
        from avgjax.cartesian.attitude import Attitude  # SciPy's rotations are slow to import

        transfer, parts = self._transfer, self._times(samples)
        attitude = Attitude(self._path, transfer)
        parts = parts if samples else [attitude.denser(part) for part in parts]
        degree = 1 if not samples or attitude.interpolates(parts[0]) else None
        segments = [(transfer.epoch_et + part, attitude.quaternions(part)) for part in parts]
        aem.write_aem(
            Path(file), oem.FlownEphemeris(segments, self._names, transfer.body.name, degree)
        )
