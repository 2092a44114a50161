import datetime as dt

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from conftest import EXAMPLES, case, python

import avgjax as aj
from avgjax.astro.dates import to_et, to_utc

EPOCH = "epoch_et = 260280065.0"
APRIL = 260280065.1857  # 2008-04-01 UTC: 33 leap seconds, 32.184 s, and 1.7 ms to TDB


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("e = 0.725", "e = 1", "initial.e is 1: give"),
        ("e = 0.725", "e = 0.9", "perigee underground"),
        ("e = 0.725", "e = 0,725", "decimals or thousands"),
        ("e = 0.725", 'e = "0,725"', "decimals or thousands"),
        ("e = 0.725", "", "initial.e is missing"),
        ("e = 0.725", "e = 0.725\nperigee_alt_km = 300", "both given"),
        ("e = 0.725", "e = 0.725\nE = 0.7", "twice"),
        ("i_deg = 0", "i_deg = 181", "target.i_deg is 181"),
        ("a_km = 42165", "a_km = 42165000", "give it in km"),
        ("mass_kg = 100", "mass_kg = -1", "spacecraft.mass_kg is -1"),
        ("mass_kg = 100", "mass_kg = true", "give one number"),
        ("mass_kg = 100", "mass_kg = 100\ndry_mass_kg = 100", "dry_mass_kg"),
        ("thrust_n = 0.2", "thrust_n = nan", "thrust_n is nan"),
        ("thrust_n = 0.2", "trust_n = 0.2", "did you mean thrust_n"),
        ("isp_s = 3100", "", "spacecraft.isp_s is missing"),
        ("isp_s = 3100", "isp_s = 3100\ndays = 3", "at the top"),
        ("days = 30", "days = -1", "days is -1"),
        ("days = 30", "", "days is missing"),
        ("days = 30", 'days = 30\nobjective = "time"', "leave one"),
        ("days = 30", "days = 30\nmin_perigee_alt_km = 500", "min_perigee_alt_km is 500"),
        ("[model]", "[model]\nzonal_degree = 7", "zonal_degree is 7"),
        ("[model]", "[model]\ndrag = true", "area_m2 is missing"),
        ("[body]", '[ephemeris]\nkernels = ["none.bsp"]\n[body]', "no file"),
        ("mu_km3_s2 = 398600", "mu_km3_s2 = 42828", "its name"),
        ("[target]", "[target", "write each key once"),
        (EPOCH, "", "epoch is missing"),
        (EPOCH, "epoch = 2008-02-30", "epoch is '2008-02-30'"),
        (EPOCH, "epoch = 2008", "give seconds as epoch_et"),
        (EPOCH, 'epoch = "01/04/2008"', "ambiguous"),
        (EPOCH, 'epoch = "2008-04-01 23:59:60"', "no such second"),
        (EPOCH, 'epoch = "2007-366"', "no day 366"),
        (EPOCH, "epoch = 2208-04-01", "to 2100-01-01"),
    ],
)
def test_bad_input_exits_2_with_the_field_and_a_remedy(old, new, words, edited, command):
    code, result, err = command("solve", edited(old, new))
    assert (code, result) == (2, None) and words in err


@pytest.mark.parametrize(
    "content", [b"", b"\0\1\2\xff" * 9, b"#" * (2 << 20), b"a=" + b"[" * 5000], ids=range(4)
)
def test_files_that_are_no_case(content, tmp_path, command):
    (tmp_path / "x").write_bytes(content)
    assert [command("solve", tmp_path / name)[0] for name in ("x", "missing", ".")] == [2, 2, 2]


def test_help_version_and_errors_do_not_load_jax(edited):
    script = """
import contextlib, sys
from avgjax.cli.main import main
bad, good = sys.argv[1:]
for args in (["--help"], ["--version"], ["solve", bad], ["plot", bad, "--out", "x"],
             ["sweep", good, "--thrust-n", "0", "--out", "x.nc"]):
    with contextlib.suppress(SystemExit):
        assert main(args) == 2
assert not {"jax", "xarray", "matplotlib", "scipy"} & sys.modules.keys()
"""
    run = python("-c", script, edited("e = 0.725", "e = 2"), EXAMPLES / "paper-48.toml")
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_files_as_people_save_them(encoding, ending, edited):
    path = edited(
        "GEO", "GEO, 28.5°", "[spacecraft]", "[Spacecraft]", "isp_s = 3100", 'ISP_s = " 3100"'
    )
    path.write_bytes(path.read_text("utf-8").replace("\n", ending).encode(encoding))
    assert aj.load(path) == case("paper-48")


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2008-04-01", 0), ("2008-04-01 12:00", 12), ("2008-04-01T00:00:00Z", 0),
        ("2008 APR 01", 0), ("2008-04-01T02:00:00+02:00", 0), ("2008-092", 0),
        ("2008-092T06:00:00", 6), ("1 April 2008", 0), ("2008-03-31 19:00-05:00", 0),
    ],
)  # fmt: skip
@pytest.mark.parametrize("quote", ['"', ""])
def test_dates_as_people_write_them(date, hours, quote, edited):
    transfer = aj.load(edited(EPOCH, f"epoch = {quote}{date}{quote}"))
    assert transfer.epoch_et == pytest.approx(APRIL + 3600 * hours, abs=1e-4)


def test_a_leap_second_and_a_far_date(edited):
    leap = aj.load(edited(EPOCH, "epoch = 2016-12-31T23:59:60Z"))
    assert to_et("2017-01-01") - leap.epoch_et == pytest.approx(1, abs=1e-6)
    assert leap.epoch == "2016-12-31T23:59:60.000Z"
    assert to_et("2017-01-01T01:59:60+02:00") == leap.epoch_et
    assert to_utc(to_et("2075-06-01")) == ["2075-06-01T00:00:00.000"]


def test_quantities_times_and_datetimes():
    orbit = aj.Orbit.from_keplerian(
        a_km=24505e3 * u.m, e=0.725 * u.one, i_deg=np.radians(28.5) * u.rad
    )
    craft = aj.Spacecraft(mass_kg=0.1 * u.t, thrust_n=200 * u.mN, isp_s=3100 * u.s)
    zoned = dt.datetime(2008, 4, 1, 2, tzinfo=dt.timezone(dt.timedelta(hours=2)))
    for epoch in (Time("2008-04-01T00:01:05.184", scale="tt"), dt.datetime(2008, 4, 1), zoned):
        transfer = case("paper-48").replace(
            initial=orbit, spacecraft=craft, days=720 * u.h, epoch=epoch
        )
        assert transfer.epoch_et == pytest.approx(APRIL, abs=1e-4)
        np.testing.assert_allclose(transfer.initial_state(), case("paper-48").initial_state())
    with pytest.raises(aj.InputError, match="thrust_n .* converts to N"):
        craft.replace(thrust_n=3 * u.kg)


def test_altitudes_are_above_the_transfers_body():
    orbit = aj.Orbit.from_keplerian(perigee_alt_km=400, apogee_alt_km=600)
    assert orbit.a_km == 6878.137
    assert case("paper-48").replace(initial=orbit.replace(i_deg=3)).initial.a_km == 6878


def test_replace_suggests_a_name():
    with pytest.raises(aj.InputError, match="did you mean days"):
        case("paper-48").replace(dayz=3)
