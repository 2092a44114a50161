import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, TEME, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from conftest import DATA, case
from scipy.integrate import solve_ivp
from sgp4.api import Satrec

import avgjax as aj
from avgjax.astro import elements, frames, mean_elements
from avgjax.astro.body import EARTH

# The ISS on 2008-09-20, the example of the format in many references.
TLE = (
    "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927",
    "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537",
)
ELEMENTS = "a_km = 24505\ne = 0.725\ni_deg = 28.5"


def position(orbit):
    a, e, *angles = orbit.osculating
    x = elements.to_equinoctial(a, e, *np.radians(angles))
    axes = frames.equator_axes("Earth", orbit.equator, orbit.epoch_et)
    return elements.to_cartesian(x, EARTH.mu_km3_s2)[0] @ axes


def test_a_tle_lands_where_astropy_puts_it():
    orbit, satellite = aj.Orbit.from_tle(*TLE), Satrec.twoline2rv(*TLE)
    time = Time(satellite.jdsatepoch, satellite.jdsatepochF, format="jd", scale="utc")
    teme = TEME(CartesianRepresentation(satellite.sgp4_tsince(0)[1] * u.km), obstime=time)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        truth = teme.transform_to(GCRS(obstime=time)).cartesian.xyz.to_value("km")
    np.testing.assert_allclose(position(orbit), truth, atol=0.005)
    assert orbit.a_km == pytest.approx(satellite.a * 6378.135, abs=0.1)  # Brouwer's mean
    assert case("paper-48").replace(initial=orbit).epoch == "2008-09-20T12:25:40.104Z"


def test_an_omm_gives_what_its_tle_does():
    ours, tle = aj.Orbit.from_file(DATA / "iss.omm"), aj.Orbit.from_tle("ISS\n" + "\n".join(TLE))
    np.testing.assert_allclose(position(ours), position(tle), atol=1e-6)
    assert ours.epoch_et == pytest.approx(tle.epoch_et, abs=1e-5)


def test_a_case_takes_a_state_an_opm_or_a_tle(edited):
    state = "position_km = [6655.9942, -40218.5751, -82.9177]\n"
    state += "velocity_km_s = [3.11548208, 0.47042605, -0.00101495]"
    direct = aj.load(
        edited("epoch_et = 260280065.0", "epoch = 2006-06-03", ELEMENTS, state + '\nframe = "TOD"')
    )
    from_opm = aj.load(
        edited("epoch_et = 260280065.0", "", ELEMENTS, f"file = '{DATA / 'state.opm'}'")
    )
    assert from_opm == direct and direct.initial.osculating[0] == pytest.approx(41399.5, abs=0.1)
    lines = f"tle = {list(TLE)}"
    assert aj.load(
        edited("epoch_et = 260280065.0", "", ELEMENTS, lines)
    ).initial.i_deg == pytest.approx(51.6, abs=0.1)
    with pytest.raises(aj.InputError, match="epoch differs from 2008-09-20"):
        aj.load(edited(ELEMENTS, lines))


def test_mean_elements_hold_still_along_a_j2_orbit():
    def field(_, state):
        return [*state[3:], *mean_elements.gravity(state[:3], EARTH, 2)]

    path = solve_ivp(
        field,
        (0, 9000),
        [7000, 0, 0, 0, 5, 6.2],
        "DOP853",
        np.linspace(0, 9000, 7),
        rtol=1e-11,
        atol=1e-9,
    ).y
    orbits = [aj.Orbit.from_cartesian(state[:3], state[3:]) for state in path.T]
    assert np.ptp([orbit.osculating[0] for orbit in orbits]) > 5
    assert np.ptp([orbit.a_km for orbit in orbits]) < 0.03


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: aj.Orbit.from_tle(TLE[0], TLE[1].replace("51.6", "52.6")), "checksum"),
        (lambda: aj.Orbit.from_tle(TLE[0]), "two lines"),
        (lambda: aj.Orbit.from_cartesian([7000, 0, 0], [0, 7500, 0]), "escape"),
        (lambda: aj.Orbit.from_cartesian([7000, 0], [0, 7.5, 0]), "three numbers"),
        (lambda: aj.Orbit.from_cartesian([7000, 0, 0], [0, 7.5, 0], frame="ITRF"), "frame"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(aj.InputError, match=words):
        make()
