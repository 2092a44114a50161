"""The averaged L, against impulses, SGP4's rates and Cartesian flights."""

import numpy as np
import pytest
from conftest import case
from sgp4.api import Satrec

import avgjax as aj
from avgjax.astro import elements
from avgjax.cartesian import steering
from avgjax.cartesian.course import Course
from avgjax.cartesian.path import coasted
from avgjax.cartesian.replay import cartesian_state, elements_of
from avgjax.cartesian.tracks import Tracks
from avgjax.dynamics.primer import scaled_primer
from avgjax.flight.integrate import state_of

CRAFT = aj.Spacecraft(mass_kg=1000, thrust_n=0.1, isp_s=1500)
NO_AREA = {"drag": False, "solar_pressure": False}


def coasting(orbit, days, **model):
    target = aj.Target(a_km=orbit.a_km)
    return aj.Transfer(
        initial=orbit, target=target, spacecraft=CRAFT, days=days, **NO_AREA, **model
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_primer_is_what_an_impulse_does_to_the_mean_longitude_and_the_rest(seed):
    rng = np.random.default_rng(seed)
    x = np.array([rng.uniform(1.5, 6), *rng.uniform(-0.5, 0.5, 4), rng.uniform(0, 6)])
    costates, (r, v) = rng.normal(size=6), elements.to_cartesian(x, 1.0)

    def cost(velocity):
        p, f, g, h, k, L = elements.from_cartesian(r, velocity, 1.0)
        return costates @ [p, f, g, h, k, elements.mean_longitude(f, g, L)]

    up, normal = (each / np.linalg.norm(each) for each in (r, np.cross(r, v)))
    truth = [
        (cost(v + 1e-6 * d) - cost(v - 1e-6 * d)) / 2e-6 for d in (up, np.cross(normal, up), normal)
    ]
    y, cos, sin = np.array([*x, 0, 1, 100, *costates, 0, 0, 0]), np.cos(x[5]), np.sin(x[5])
    transfer = case("paper-48").replace(mean_longitude=True)
    model, w = transfer.model(), 1 + x[1] * cos + x[2] * sin
    assert np.array(scaled_primer(state_of(y), cos, sin, model)) / w == pytest.approx(truth, 1e-6)
    row = Course(y, model, Tracks(transfer))._rows(y[None])
    flown = steering.primer(row, cos, sin, steering.costates_of(row))
    assert np.ravel(flown) == pytest.approx(truth, 1e-6)


@pytest.mark.parametrize(
    ("orbit", "within_deg"),
    [
        ({"a_km": 42164.2, "e": 0, "longitude_deg": 30}, 0.02),
        ({"a_km": 42200, "e": 0.001, "i_deg": 1, "longitude_deg": -150}, 0.02),
        ({"a_km": 42164.2, "e": 0.25, "i_deg": 55, "argp_deg": 270, "true_anomaly_deg": 70}, 0.02),
        ({"a_km": 7000, "e": 0.001, "i_deg": 53, "true_anomaly_deg": 40}, 0.3),
        ({"a_km": 7078, "e": 0.001, "sun_synchronous": True, "raan_deg": 30}, 0.3),
        ({"a_km": 24500, "e": 0.72, "i_deg": 27, "true_anomaly_deg": 100}, 0.3),
        ({"a_km": 7500, "e": 0.05, "i_deg": 160, "true_anomaly_deg": 100}, 0.3),
    ],
)
def test_a_month_of_coasting_ends_where_a_cartesian_flight_does(orbit, within_deg):
    transfer, end = coasting(aj.Orbit.from_keplerian(**orbit), 30, epoch="2028-03-01"), 30 * 86400.0
    averaged = aj.propagate(transfer.initial_state(), transfer.model()).final
    first = cartesian_state(transfer.initial, transfer)
    last = coasted(transfer, first, end, (Tracks(transfer), 0.0))[1](np.array([end]))[:, 0]
    _, f, g, _, _, L = elements_of(last, transfer, seconds=end)
    ahead = elements.nearest(np.degrees(averaged[5] - elements.mean_longitude(f, g, L)))
    assert abs(ahead) < within_deg


def test_the_uneven_equator_pulls_toward_its_stable_longitudes():
    def change_km(east):
        orbit = aj.Orbit.from_keplerian(a_km=42166, e=0, longitude_deg=east)
        return aj.coast(coasting(orbit, 10, epoch="2028-03-01")).final_orbit["a_km"] - 42166

    # Soop's handbook has accelerations of +0.00177 and −0.00199 degrees a day² at 30° and 118° E,
    # and each degree a day is 78 km lower.
    assert [change_km(east) for east in (30, 75, 118)] == pytest.approx([-1.38, 0, 1.55], abs=0.05)


def test_an_element_set_gains_what_sgp4_gives_it():
    lines = (
        "1 43437U 18039A   18287.61593348 -.00000001 +00000-0 +17533-4 0  9992",
        "2 43437 098.6281 352.9984 0001056 099.0503 261.0797 14.26736619024491",
    )
    transfer, sgp4 = coasting(aj.Orbit.from_tle(lines), 10), Satrec.twoline2rv(*lines)
    y0 = transfer.initial_state()
    gain = aj.propagate(y0, transfer.model()).final[5] - y0[5]
    assert gain == pytest.approx((sgp4.mdot + sgp4.argpdot + sgp4.nodedot) * 14400, abs=0.005)


def test_the_papers_preset_keeps_its_own_rate_unless_it_has_a_slot():
    transfer = case("paper-48")
    assert not transfer.model().mean_longitude
    assert transfer.replace(target=transfer.target.replace(longitude_deg=0)).model().mean_longitude
