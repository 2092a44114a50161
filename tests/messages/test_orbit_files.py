import json

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import GCRS, ITRS, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from conftest import DATA, FAULTS, solved
from skyfield.api import load

import avgjax as aj
from avgjax.astro.dates import to_et

SHELL = aj.Orbit.from_file(FAULTS / "shell.tle")
OMM = (FAULTS / "blank-header.omm").read_text()
OPM = (FAULTS / "two-states.opm").read_text().rpartition("EPOCH")[0]


@pytest.fixture
def read(tmp_path):
    def orbit(text, **options):
        (tmp_path / "orbit").write_text(text, "utf-8")
        return aj.Orbit.from_file(tmp_path / "orbit", **options)

    return orbit


def assert_same(found, orbit, km=1e-5):
    np.testing.assert_allclose(found._source.position, orbit._source.position, atol=km)
    assert found.epoch_et == pytest.approx(orbit.epoch_et, abs=1e-4)


def as_xml(kvn, kind):
    pairs = [[part.strip() for part in line.split("=")] for line in kvn.splitlines()[3:]]
    keys = "".join(f"<{key}>{value}</{key}>" for key, value in pairs)
    return (
        f'<?xml version="1.0"?><ndm><{kind}><body><segment>{keys}</segment></body></{kind}></ndm>'
    )


@pytest.mark.parametrize(
    ("name", "satellite"),
    [
        ("blank-header.omm", None), ("trailing-columns.tle", None), ("several.tle", "demo 1"),
        ("several.tle", 99001), ("constellation.json", "2026-001A"),
        ("constellation.csv", "26001A"),
    ],
)  # fmt: skip
def test_one_orbit_in_every_form(name, satellite):
    assert_same(aj.Orbit.from_file(FAULTS / name, satellite=satellite), SHELL)


def test_more_forms(read):
    quoted = {
        key: str(value)
        for key, value in json.loads((FAULTS / "constellation.json").read_text())[0].items()
    }
    spaced = (FAULTS / "shell.tle").read_text().replace(" ", "\u00a0")
    for text in (
        OMM.replace("SGP/SGP4", "TLE").replace("2026-001A", ""),
        as_xml(OMM, "omm"),
        json.dumps(quoted),
        spaced,
    ):
        assert_same(read(text), SHELL)
    assert_same(aj.Orbit.from_tle(spaced), SHELL)
    plain = read(OPM)
    for text in (
        OPM.replace("OBJECT_NAME", "META_START\nOBJECT_NAME").replace("EPOCH", "META_STOP\nEPOCH"),
        OPM.replace("TIME_SYSTEM", "REF_FRAME_EPOCH = 2000-01-01T12:00:00\nTIME_SYSTEM"),
        OPM + "MAN_EPOCH_IGNITION = 2027-04-11T00:00:00\nMAN_DV_1 = 0.1 [km/s]\n" * 2,
        as_xml(OPM, "opm"),
    ):
        assert_same(read(text), plain)
    assert plain.names == ("DEMO 1", "2026-001A")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ((FAULTS / "ephemeris-type-4.tle").read_text(), "SGP4-XP"),
        (OMM.replace("EPHEMERIS_TYPE      = 0", "EPHEMERIS_TYPE = 4"), "SGP4-XP"),
        (OMM.replace("SGP/SGP4", "DSST"), "DSST"),
        (OMM.replace("TEME", "GCRF"), "REF_FRAME is GCRF"),
        (OMM.replace("= 53.0", "= 0.92 [rad]"), "INCLINATION is in rad"),
        ((FAULTS / "two-states.opm").read_text(), "second state"),
        (OPM + OPM, "second state"),
        (OPM.replace("7000.0", "7000000 [m]"), "X is in m"),
        (OPM.replace("EARTH", "SUN"), "CENTER_NAME"),
        ((FAULTS / "several.tle").read_text(), "satellite to one of 99001 2026-001A DEMO 1, 99002"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><opm>&b;</opm>', "entities"),
    ],
    ids=range(11),
)
def test_what_would_be_misread_is_refused_by_name(text, words, read):
    with pytest.raises(aj.InputError, match=words):
        read(text)


def test_a_tle_on_a_leap_second_day():
    first, second = (FAULTS / "shell.tle").read_text().splitlines()
    first = first[:68].replace("27100.50000000", "16366.99999000")
    first += str(sum(int(c) if c.isdigit() else c == "-" for c in first) % 10)
    assert aj.Orbit.from_tle(first, second).epoch_et == pytest.approx(
        to_et("2016-12-31 23:59:59.136"), abs=1e-4
    )


def test_an_earth_fixed_state_lands_where_astropy_puts_it(read):
    orbit = read((FAULTS / "earth-fixed.opm").read_text().replace("2027", "2017"))
    time = Time("2017-04-10 12:00")
    time.delta_ut1_utc = 0
    velocity = CartesianDifferential([0, 9.656, 1.066] * u.km / u.s)
    fixed = ITRS(
        CartesianRepresentation([6628.137, 0, 0] * u.km, differentials=velocity), obstime=time
    )
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        truth = fixed.transform_to(GCRS(obstime=time))
    np.testing.assert_allclose(
        orbit._source.position, truth.cartesian.xyz.to_value("km"), atol=0.02
    )
    np.testing.assert_allclose(
        orbit._source.velocity, truth.velocity.d_xyz.to_value("km/s"), atol=5e-5
    )


@pytest.mark.parametrize("name", ["a.oem", "a.xml"])
def test_an_oem_gives_its_last_state_or_one_at_an_epoch(name, tmp_path):
    flown = aj.replay(solved("paper-48"))
    flown.save_oem(tmp_path / name)
    table = flown.to_dataframe(8)
    for row, epoch_et in (
        (7, None),
        (3, flown.solution.transfer.epoch_et + 86400 * table["days"][3]),
    ):
        orbit = aj.Orbit.from_file(tmp_path / name, epoch_et=epoch_et)
        np.testing.assert_allclose(
            orbit._source.position, table.loc[row, ["x_km", "y_km", "z_km"]].tolist(), atol=0.01
        )
    with pytest.raises(aj.InputError, match="in no segment"):
        aj.Orbit.from_file(tmp_path / name, epoch="2009-01-01")


def test_a_skyfield_time():
    assert to_et(load.timescale().utc(2008, 4, 1)) == pytest.approx(to_et("2008-04-01"), abs=1e-4)


def test_a_case_takes_both_ends_from_one_catalogue(tmp_path):
    ends = "".join(
        f"[{end}]\nfile = '{FAULTS / 'constellation.json'}'\nsatellite = {n}\n"
        for end, n in (("initial", 99001), ("target", '"DEMO 2"'))
    )
    (tmp_path / "c.toml").write_text(
        f'objective = "time"\n[spacecraft]\nmass_kg = 1\nthrust_n = 1\nisp_s = 1\n{ends}'
    )
    transfer = aj.load(tmp_path / "c.toml")
    assert (transfer.equator, transfer.aim.raan_deg) == ("of-date", pytest.approx(120, abs=0.01))
    assert transfer.aim.raan_deg_day == pytest.approx(-4.48, abs=0.02)
    assert aj.Orbit.from_file(DATA / "iss.omm").equator == "of-date"
