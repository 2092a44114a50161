"""An initial orbit that is given by its local time, its longitude, or as sun-synchronous."""

import jax
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, ITRS, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from conftest import case

import avgjax as aj
from avgjax.cartesian.replay import cartesian_state
from avgjax.io.case import from_stored, to_tables

PAPER = case("paper-48")


def rideshare(**changes):
    orbit = aj.Orbit.from_keplerian(a_km=7078, e=0.001, sun_synchronous=True, ltan_h=10.5)
    target = aj.Target(a_km=7200, e=0.001)
    return PAPER.replace(initial=orbit, target=target, days=2, epoch="2020-03-20", **changes)


def test_a_sun_synchronous_start_has_landsats_tilt_and_follows_the_sun():
    spring, summer = rideshare().initial, rideshare().replace(epoch="2020-06-20").initial
    assert spring.i_deg == pytest.approx(98.2, abs=0.03)  # Landsat's, at 705 km
    # At the equinox the mean Sun is 2° short of it, and 10:30 is 22.5° before noon.
    assert spring.raan_deg == pytest.approx(360 - 2 - 22.5, abs=0.5)
    assert (summer.raan_deg - spring.raan_deg) % 360 == pytest.approx(92 * 360 / 365.25, abs=0.01)


@pytest.mark.parametrize("equator", ["J2000", "of-date"])
@pytest.mark.parametrize("seed", range(4))
def test_the_start_is_over_its_longitude(equator, seed):
    draw = np.random.default_rng(seed).uniform
    angles = {"i_deg": (0, 30, 63, 120)[seed], "raan_deg": draw(0, 360), "argp_deg": draw(0, 360)}
    east = draw(-180, 180)
    orbit = aj.Orbit.from_keplerian(a_km=42164, e=0.2, **angles, longitude_deg=east)
    transfer = PAPER.replace(initial=orbit, equator=equator, epoch="2015-05-05T05:00:00")
    position = cartesian_state(transfer.initial, transfer, osculating=True)[:3]
    position = position @ transfer.model().axes
    date = Time("2015-05-05T05:00:00")
    with iers.conf.set_temp("auto_download", False):
        inertial = GCRS(CartesianRepresentation(position * units.km), obstime=date)
        x, y, _ = inertial.transform_to(ITRS(obstime=date)).cartesian.xyz.value
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(east, abs=0.005)


def test_the_keys_are_stored_as_they_were_given(tmp_path):
    tables = to_tables(rideshare())
    assert tables["initial"]["ltan_h"] == 10.5 and "raan_deg" not in tables["initial"]
    assert from_stored(tables, tmp_path).initial == rideshare().initial
    aj.solve(rideshare()).save(tmp_path / "solution.json")
    assert aj.load(tmp_path / "solution.json").transfer.initial == rideshare().initial


def test_the_local_time_is_an_axis_and_has_a_derivative():
    def at(hours):
        return fastest.replace(initial=fastest.initial.replace(ltan_h=hours))

    fastest = rideshare().replace(objective="time", days=None)
    table, own = aj.sweep(fastest, initial_ltan_h=[8.0, 8.2, 8.4]), aj.solve(at(8.2))
    days = table["days"].values
    assert days[1] == pytest.approx(own.days)
    slope = own.sensitivities()["days"]["initial_ltan_h"]
    assert slope == pytest.approx((days[2] - days[0]) / 0.4, rel=0.05)
    assert jax.grad(lambda hours: aj.solve(at(hours)).days)(8.2) == pytest.approx(slope)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ltan_h": 6, "raan_deg": 0}, "ltan_h and raan_deg are both given"),
        ({"sun_synchronous": True, "i_deg": 98}, "sun_synchronous and i_deg are both given"),
        ({"longitude_deg": 0, "true_anomaly_deg": 0}, "longitude_deg and true_anomaly_deg"),
        ({"ltan_h": 25}, "ltan_h is 25"),
        ({"sun_synchronous": "yes"}, "use true or false"),
        ({"sun_synchronous": True, "a_km": 20_000}, "initial.sun_synchronous .* lower the orbit"),
        ({"longitude_deg": 13, "i_deg": 90}, "initial.longitude_deg .* polar"),
    ],
)
def test_keys_that_cannot_hold_are_refused(keys, words):
    with pytest.raises(aj.InputError, match=words):
        PAPER.replace(initial=aj.Orbit.from_keplerian(**{"a_km": 7000, "e": 0} | keys))
