"""OCMs, ITC files and engine tables, as their makers write them."""

import numpy as np
import pytest
from conftest import DATA

import avgjax as aj
from avgjax.astro.dates import to_et

SPEED, RATE = 7.546053290107541, 7.546053290107541 / 7000


def circling(seconds):
    cos, sin = np.cos(RATE * seconds), np.sin(RATE * seconds)
    return [7000 * cos, 7000 * sin, 0, -SPEED * sin, SPEED * cos, 0]


def line(time, seconds):
    return " ".join([time, *(f"{x:.9f}" for x in circling(seconds))])


MINUTES = range(8)
META = {"OBJECT_NAME": "SAT", "TIME_SYSTEM": "UTC", "EPOCH_TZERO": "2027-03-01T00:00:00"}
FILES = {
    "ocm": "\n".join([
        "CCSDS_OCM_VERS = 3.0", "META_START", *(f"{k} = {v}" for k, v in META.items()), "META_STOP",
        "TRAJ_START", "TRAJ_REF_FRAME = EME2000", "TRAJ_TYPE = CARTPV",
        *(line(f"{60 * n}.0", 60 * n) for n in MINUTES), "TRAJ_STOP",
    ]),
    "xml": "".join([
        '<ocm id="CCSDS_OCM_VERS" version="3.0"><body><segment><metadata>',
        *(f"<{k}>{v}</{k}>" for k, v in META.items()), "</metadata><data><traj>",
        *(f"<trajLine>{line(f'2027-03-01T00:0{n}:00', 60 * n)}</trajLine>" for n in MINUTES),
        "</traj></data></segment></body></ocm>",
    ]),
    "itc": "\n".join([
        "created:2027-03-01 00:10:00 UTC",
        "ephemeris_start:2027-03-01 00:00:00 UTC ephemeris_stop:2027-03-01 00:07:00 UTC",
        "ephemeris_source:blend", "UVW",
        *(line(f"2027060000{n}00.000", 60 * n) + "\n1e-7 0 0 0 0 0 0" * 3 for n in MINUTES),
    ]),
}  # fmt: skip


@pytest.mark.parametrize("kind", FILES)
def test_a_state_is_read_between_the_rows_and_a_cut_file_is_refused(kind, tmp_path):
    (path := tmp_path / "state").write_text(FILES[kind])
    orbit = aj.Orbit.from_file(path, epoch="2027-03-01T00:02:30")
    assert orbit._state.position == pytest.approx(circling(150)[:3], abs=1e-4)
    assert aj.Orbit.from_file(path).epoch_et == pytest.approx(to_et("2027-03-01T00:07"), abs=1e-3)
    path.write_text(FILES[kind][:-250])
    with pytest.raises(aj.InputError, match="cut short|not valid XML"):
        aj.Orbit.from_file(path)


def table(given):
    return np.array(aj.Spacecraft(mass_kg=1, throttle_table=given).throttle_table)


@pytest.mark.parametrize(
    ("name", "first_row"),
    [
        ("micronewtons", [30, 330e-6, 2500]),
        ("exhaust-speed", [2000, 0.131, 14250 / 9.80665]),
        ("datasheet", [2000, 0.131, 1453]),
        ("flow-and-ppu", [42 / 0.92, 0.66e-3, 0.66e-3 / 0.062e-6 / 9.80665]),
    ],
)
def test_datasheets_are_read_in_their_own_units(name, first_row):
    rows = table(DATA / "tables" / f"{name}.csv")
    assert len(rows) == 2 and rows[0] == pytest.approx(first_row)


def test_the_input_power_is_taken_and_a_footnote_is_no_row(tmp_path):
    header = "Discharge power (kWe),Total input power to the thruster and its cathode (kWe)"
    (tmp_path / "t.csv").write_text(f"{header},Thrust (uN),Isp\n1.8,2,131e3,1453\n* at 300 V\n")
    assert table(tmp_path / "t.csv") == pytest.approx(np.array([[2000, 0.131, 1453]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Power (W),Thrust (mN),Isp (ft/s)\n2000,131,46000", "ft/s, which is not a known unit"),
        ("Power (W),Thrust (lbf),Isp (s)\n2000,0.03,1453", "lbf, which is not a known unit"),
        ("Power (W),Thrust (N),Isp (s)\n2000,131,1453", "jet power"),
        ("Power (W)\tThrust (mN)\tIsp (s)\n2.000\t131\t1453", "decimals or thousands"),
        ("Beam power (W),Anode power (W),Thrust (mN),Isp (s)\n1,2,3,4", "power is given twice"),
    ],
)
def test_a_table_in_doubt_is_refused(text, words, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(aj.InputError, match=words):
        table(tmp_path / "t.csv")
