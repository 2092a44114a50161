"""Files that are cut, huge or wrong are refused by name, and never with a traceback."""

import json
from contextlib import suppress

import numpy as np
import pytest
from conftest import DATA, FAULTS

import avgjax as aj
from avgjax.messages import notations

HEAD = """CCSDS_OEM_VERS = 2.0
ORIGINATOR = TEST
META_START
OBJECT_NAME = DEMO
CENTER_NAME = EARTH
REF_FRAME = {frame}
TIME_SYSTEM = UTC
START_TIME = 2027-01-01T00:00:00
STOP_TIME = 2027-01-01T00:19:00
META_STOP
"""


def oem(number="{:.9f}", frame="EME2000"):
    """Twenty minutes of an inclined circle."""
    rate, plane, rows = np.sqrt(398600.4418 / 7000**3), np.array([0, 0.6, 0.8]), []
    for minute in range(20):
        cos, sin = np.cos(60 * rate * minute + 0.3), np.sin(60 * rate * minute + 0.3)
        r, v = 7000 * (cos * np.eye(3)[0] + sin * plane), 7000 * (cos * plane - sin * np.eye(3)[0])
        words = map(number.format, [*r.tolist(), *(rate * v).tolist()])
        rows.append(f"2027-01-01T00:{minute:02}:00 " + " ".join(words))
    return HEAD.format(frame=frame) + "\n".join(rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def orbit(text):
        (tmp_path / "orbit").write_bytes(text.encode() if isinstance(text, str) else text)
        return aj.Orbit.from_file(tmp_path / "orbit")

    return orbit


@pytest.mark.parametrize("number", ["{:.9f}", "{:.12e}", "{!r}"])
def test_an_oem_that_is_cut_anywhere_is_refused_or_still_right(number, read):
    text = oem(number)
    whole = read(text)._source
    assert read(text.rstrip())._source == whole
    accepted = []
    for length in [*range(0, len(text) - 120, 7), *range(len(text) - 120, len(text) - 1)]:
        with suppress(aj.InputError):
            accepted.append(read(text[:length])._source)
    # Only digits too far down to tell may be missing, where numbers have no fixed length.
    assert not accepted or number == "{!r}"
    for state in accepted:
        np.testing.assert_allclose(state.velocity, whole.velocity, atol=1e-5)
    with pytest.raises(aj.InputError, match="STOP_TIME"):
        read(text.rstrip().rpartition("\n")[0])
    with pytest.raises(aj.InputError, match="within its last number"):
        read(text.rpartition(".")[0] + ".3")


@pytest.mark.parametrize("frame", ["ICRF2", "ICRF3"])
def test_the_realisations_of_the_icrf(frame, read):
    assert read(oem(frame=frame))._source == read(oem(frame="ICRF"))._source


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"a":' * 60 + "1" + "}" * 60, "not nested"),
        ("[" * 100_000, "nested too deep"),
        ("\n" * 400_000, "no TLE, OMM, OPM or OEM"),
        ("<a>" * 5000 + "</a>" * 5000, "nested over"),
        ("<opm><segment>" + "<a>" * 5000 + "</a>" * 5000 + "</segment></opm>", "nested over"),
        ("CCSDS_OPM_VERS = 2\n" + "COMMENT\n" * 300_000, "lines with no orbit"),
        ("<opm>" + "<a/>" * 600_000, "no EPOCH"),
    ],
    ids=range(7),
)
def test_what_would_hang_is_refused_by_name(text, words, read):
    with pytest.raises(aj.InputError, match=words):
        read(text)


def test_a_wrong_file_is_not_read_past_its_start(read, monkeypatch):
    monkeypatch.setattr("avgjax.messages.catalogue.read_text", None)
    with pytest.raises(aj.InputError, match="no TLE"):
        read("Call me Ishmael.\n" * 100_000)


def test_blank_lines_and_nested_remarks_do_no_harm(read):
    omm = json.loads((FAULTS / "constellation.json").read_text())[0]
    assert read(json.dumps(omm | {"REMARKS": {"by": ["me"]}})) == read(json.dumps(omm))
    assert read("\n" * 40_000 + oem()) == read(oem())
    assert len(list(notations.lines_of("a\n" * 100_000))) == 100_000


def test_mutated_files_give_an_orbit_or_an_input_error(read):
    rng = np.random.default_rng(0)
    files = [DATA / "iss.omm", DATA / "state.opm", FAULTS / "shell.tle"]
    files += FAULTS.glob("constellation.*")
    scraps = [b"", b"\n", b"=", b"[", b"-", b"1e999", b"nan", b"9" * 30, b",", b'"', b"\xff", b"0"]
    outcomes = set()
    for original in [oem().encode(), *(path.read_bytes() for path in files)]:
        for _ in range(60):
            text = bytearray(original)
            for at in rng.integers(len(text), size=rng.integers(1, 4)):
                text[at : at + rng.integers(6)] = scraps[rng.integers(len(scraps))]
            try:
                outcomes.add(bool(np.isfinite(read(bytes(text)).a_km)))
            except aj.InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}
