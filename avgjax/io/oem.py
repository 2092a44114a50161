"""A CCSDS Orbit Ephemeris Message."""

import datetime as dt
from pathlib import Path

import ccsds_ndm
import numpy as np

from avgjax import __version__
from avgjax.files import atomic_write
from avgjax.astro.dates import to_utc


def write_oem(path: Path, et: np.ndarray, states: np.ndarray, is_earth: bool) -> None:
    """Position and velocity in J2000: XML if the name ends in .xml, else KVN."""
    epochs = to_utc(et, 6)
    metadata = ccsds_ndm.OemMetadata(
        "SPACECRAFT",
        "UNKNOWN",
        epochs[0],
        epochs[-1],
        center_name="EARTH" if is_earth else "UNKNOWN",
        ref_frame="EME2000",
        time_system="UTC",
        interpolation="LAGRANGE",
        interpolation_degree=min(7, len(epochs) - 1),
    )
    vectors = [
        ccsds_ndm.StateVectorAcc(epoch, *state[:6])
        for epoch, state in zip(epochs, states, strict=True)
    ]
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    header = ccsds_ndm.OdmHeader(now, "AVGJAX", comment=[f"Replayed by avgjax {__version__}"])
    message = ccsds_ndm.Oem(header, [ccsds_ndm.OemSegment(metadata, ccsds_ndm.OemData(vectors))])
    with atomic_write(path) as temporary:
        temporary.write_text(
            message.to_str("xml" if path.suffix.lower() == ".xml" else "kvn"), "ascii"
        )
