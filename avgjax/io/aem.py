"""A CCSDS Attitude FlownEphemeris Message, version 1.0, as KVN."""

from collections.abc import Iterator
from pathlib import Path

from avgjax.astro.dates import to_utc
from avgjax.io.oem import FlownEphemeris, kvn_lines, metadata_of, new_header, write_lines


def _lines(attitudes: FlownEphemeris) -> Iterator[str]:
    yield from ("CCSDS_AEM_VERS = 1.0", *kvn_lines(new_header()))
    for times, quaternions in attitudes.segments:
        epochs = to_utc(times, 6)
        shared = metadata_of(attitudes, epochs)
        metadata = {
            "COMMENT": "Body +Z is along the thrust, and +X is as sunward as it can be",
            **{key: shared[key] for key in ("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME")},
            "REF_FRAME_A": shared["REF_FRAME"],
            "REF_FRAME_B": "SC_BODY_1",
            "ATTITUDE_DIR": "A2B",
            **{key: shared[key] for key in ("TIME_SYSTEM", "START_TIME", "STOP_TIME")},
            "ATTITUDE_TYPE": "QUATERNION",
            "QUATERNION_TYPE": "LAST",
        }
        if attitudes.degree:
            metadata |= {"INTERPOLATION_METHOD": "LINEAR", "INTERPOLATION_DEGREE": "1"}
        yield from ("", "META_START", *kvn_lines(metadata), "META_STOP", "", "DATA_START")
        for epoch, quaternion in zip(epochs, quaternions.tolist(), strict=True):
            yield " ".join([epoch, *(f"{part:.10f}" for part in quaternion)])
        yield "DATA_STOP"


def write_aem(path: Path, attitudes: FlownEphemeris) -> None:
    write_lines(path, _lines(attitudes))
