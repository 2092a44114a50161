"""The real air, the solar cycle and second-order gravity, against flights by other code."""

import numpy as np
import pymsis
import pytest
from conftest import DATA, FAULTS, case

import avgjax as aj
from avgjax.astro import frames, space_weather
from avgjax.astro.dates import to_et
from avgjax.cartesian.path import coasted
from avgjax.cartesian.replay import cartesian_state, elements_of
from avgjax.errors import AveragingWarning
from avgjax.messages.celestrak import read_space_weather
from avgjax.problem import canonical

AIR = {"drag": True, "atmosphere": "nrlmsise-00", "equator": "of-date"}
CRAFT = aj.Spacecraft(mass_kg=2000, thrust_n=0.3, isp_s=1500, area_m2=1)


def adrift(orbit, **options):
    given = {"spacecraft": CRAFT, "target": aj.Target(e=0), "objective": "time", "preset": "paper"}
    return aj.Transfer(initial=orbit, **given | options)


# A Cartesian flight under J2, through pymsis at the geodetic place. The GTO's figure is over six
# whole revolutions from apogee, since a flight that ends near perigee counts part of another pass.
@pytest.mark.parametrize(
    ("date", "f107", "position", "velocity", "metres_a_day"),
    [
        ("2027-07-01", 120, [-1152.700393, 6537.288783, 0], [0.877117, 0.154659, 7.697648], 162.4),
        ("2028-01-01", 80, [6818.137, 0, 0], [0, 0.280179, 7.640895], 1.987),
        ("2028-10-15", 150, [-5826.737562, 3364.0685, 0], [-2.316085, -4.011577, 6.147097], 44.94),
        ("2028-04-01", 100, [6778.137, 0, 0], [0, 7.639377, 0.668359], 10.16),
        ("2028-03-01", 150, [-6574.129777, 228.316042, 23.996983],
         [-0.357331, -10.176557, -1.069599], 176.3),
    ],
)  # fmt: skip
def test_the_decay_in_the_air_that_is_fitted_at_first_use_is_nrlmsis_2(
    date, f107, position, velocity, metres_a_day
):
    orbit = aj.Orbit.from_cartesian(position, velocity, epoch=date, frame="TOD")
    transfer = adrift(orbit, **AIR | {"atmosphere": "nrlmsis"}, f107=f107, ap=12)
    fall = transfer.initial.a_km - aj.coast(transfer, 2).final_orbit["a_km"]
    assert 500 * fall == pytest.approx(metres_a_day, rel=0.05)


def decay_through_pymsis(transfer, date, days):
    """In km, from the work of the drag along a Cartesian coast under J2."""
    seconds = np.arange(0, days * 86400, 50.0)
    motion = coasted(transfer, cartesian_state(transfer.initial, transfer), seconds[-1])[1]
    r, v = np.split(motion(seconds), 2)
    turned = frames.east_longitude_deg("Earth", transfer.epoch_et, np.array([1.0, 0, 0]))
    east = np.degrees(np.arctan2(r[1], r[0]) - 7.292115e-5 * seconds) + turned
    sine = r[2] / np.linalg.norm(r, axis=0)
    height = np.linalg.norm(r, axis=0) - 6378.137 * (1 - sine**2 / 298.257)
    place = date + seconds.astype("m8[s]"), east % 360, np.degrees(np.arcsin(sine)), height
    indices = np.tile([transfer.f107, transfer.f107, transfer.ap], (len(seconds), 1))
    if transfer.space_weather:
        indices = transfer.space_weather.indices_on(space_weather.day_of(place[0].astype("M8[D]")))
    ap = np.repeat(indices[:, 2:], 7, axis=1)
    density = pymsis.calculate(*place, *indices.T[:2], ap, version=0)[:, 0]
    airspeed = v - 7.292115e-5 * np.array([-r[1], r[0], 0 * r[2]])
    power = 1100 / 2000 * density * np.linalg.norm(airspeed, axis=0) * np.sum(airspeed * v, axis=0)
    return 2 * transfer.initial.a_km**2 / 398600.4418 * np.trapezoid(power, seconds)


@pytest.mark.parametrize("seed", range(12))
def test_the_decay_is_nrlmsise_00_at_any_height_plane_and_season(seed):
    draw = np.random.default_rng(seed).uniform
    date = np.datetime64("2027-01-01") + int(draw(0, 365))
    orbit = aj.Orbit(a_km=6378 + draw(220, 1000), e=0, i_deg=draw(0, 170), raan_deg=draw(0, 360))
    transfer = adrift(orbit, epoch=date, **AIR, f107=draw(70, 220), ap=draw(3, 30))
    fall = orbit.a_km - aj.coast(transfer, 2).final_orbit["a_km"]
    assert fall == pytest.approx(decay_through_pymsis(transfer, date, 2), rel=0.05)


@pytest.mark.parametrize(
    ("date", "km", "i_deg"), [("2003-10-28", 450, 97), ("2024-05-10", 330, 53)]
)
def test_the_decay_in_a_great_storm(date, km, i_deg):
    orbit = aj.Orbit(a_km=6378 + km, e=0, i_deg=i_deg)
    transfer = adrift(orbit, epoch=date, **AIR, space_weather="built-in")
    fall = orbit.a_km - aj.coast(transfer, 4).final_orbit["a_km"]
    assert fall == pytest.approx(decay_through_pymsis(transfer, np.datetime64(date), 4), rel=0.1)


@pytest.mark.parametrize("argp_deg", [0, 100, 180])
def test_the_decay_at_a_gtos_perigee(argp_deg):
    angles = {"i_deg": 27, "argp_deg": argp_deg, "true_anomaly_deg": 180}
    orbit = aj.Orbit.from_keplerian(perigee_alt_km=220, apogee_alt_km=35_786, **angles)
    date, days = (
        np.datetime64("2028-03-01"),
        6 * 2 * np.pi * (orbit.a_km**3 / 398600) ** 0.5 / 86400,
    )
    transfer = adrift(orbit, epoch=date, **AIR, f107=150, ap=12)
    fall = orbit.a_km - aj.coast(transfer, days).final_orbit["a_km"]
    assert fall == pytest.approx(decay_through_pymsis(transfer, date, days), rel=0.05)


@pytest.mark.parametrize(("i_deg", "most_deg"), [(5, 0.03), (28.5, 0.03), (97.3, 0.005)])
def test_the_node_follows_a_cartesian_flight_for_half_a_year(i_deg, most_deg):
    orbit = aj.Orbit(a_km=6828, e=0.001, i_deg=i_deg, true_anomaly_deg=40)
    transfer = adrift(orbit, epoch="2027-01-01", equator="of-date", zonal_degree=4)
    seconds = np.array([180 * 86400.0])
    end = coasted(transfer, cartesian_state(orbit, transfer), seconds[0])[1](seconds)[:, 0]
    flown = canonical.keplerian(transfer, elements_of(end, transfer))
    assert abs(aj.coast(transfer, 180).final_orbit["raan_deg"] - flown["raan_deg"]) < most_deg


def test_j2_squared_is_on_about_the_equator_of_date():
    paper = case("paper-48")
    assert not paper.j2_squared and paper.replace(equator="of-date").j2_squared
    assert not paper.replace(j2_squared=False).replace(equator="of-date").j2_squared


def test_a_frozen_orbit_stays_as_it_is():
    target = aj.Target(a_km=7177.9, i_deg=98.62, frozen=True)
    transfer = aj.load(FAULTS / "frozen-target.toml").replace(target=target)
    aim = transfer.aim
    assert (aim.e, aim.argp_deg) == (pytest.approx(0.00103, abs=2e-5), 90)
    orbit = aj.Orbit(a_km=aim.a_km, e=aim.e, i_deg=aim.i_deg, argp_deg=aim.argp_deg)
    history = aj.coast(transfer.replace(initial=orbit), 300).to_dataframe(60)
    assert np.ptp(history["e"]) < 1e-5 and np.ptp(history["argp_deg"]) < 0.5


@pytest.mark.parametrize("changes", [{}, {"objective": "time"}])
@pytest.mark.slow
def test_a_target_is_met_where_it_has_coasted_to(changes, tmp_path):
    transfer = aj.load(FAULTS / "frozen-target.toml").replace(**changes)
    aj.solve(transfer).save(tmp_path / "s.json")
    solution = aj.load(tmp_path / "s.json")
    names = ("a_km", "e", "i_deg", "raan_deg", "argp_deg")
    orbit = aj.Orbit(**{name: getattr(transfer.target, name) for name in names})
    there = aj.coast(transfer.replace(initial=orbit), solution.days).final_orbit
    assert not solution.warnings and abs(there["argp_deg"] - 90) < 10
    for name, within in zip(names, (0.01, 2e-6, 1e-4, 1e-3, 0.1), strict=True):
        assert solution.final_orbit[name] == pytest.approx(there[name], abs=within)


@pytest.mark.slow
def test_a_tug_meets_a_client_that_the_sun_and_the_moon_have_tilted():
    flown = aj.fly(aj.solve(aj.load(FAULTS / "client.toml")))
    assert flown.status == "arrived" and flown.final_orbit["i_deg"] == pytest.approx(2.70, abs=0.01)


def test_both_forms_of_the_file_read_alike_and_a_flare_is_not_the_days_flux(tmp_path):
    text = (DATA / "space-weather.txt").read_text()
    rows = [line.split() for line in text.splitlines() if line[:4].isdigit()]
    lines = [
        f"{'-'.join(row[:3])},{row[22] if len(row) > 22 else ''},{row[-3]},{row[-2]}"
        for row in rows
    ]
    header = "DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81"
    (tmp_path / "sw.csv").write_text("\r\n".join([header, *lines]), "utf-8-sig")
    first, second = map(read_space_weather, (DATA / "space-weather.txt", tmp_path / "sw.csv"))
    assert np.array_equal(first.indices, second.indices) and " 707.6 " in text
    days = space_weather.day_of(["2005-09-05", "2005-09-09"])
    for weather in (first, space_weather.built_in()):
        assert weather.indices_on(days)[:, 0] == pytest.approx([75, 110], rel=0.12)


@pytest.mark.parametrize("text", ["", "a,b\n1,2", "BEGIN OBSERVED\n2005 01\nEND OBSERVED"])
def test_a_file_that_is_no_space_weather_is_refused(text, tmp_path):
    (tmp_path / "sw").write_text(text)
    with pytest.raises(aj.InputError, match="space_weather"):
        case("paper-48").replace(space_weather=tmp_path / "sw")


def raising(**options):
    craft = aj.Spacecraft(mass_kg=100, thrust_n=0.02, isp_s=1500, area_m2=2)
    start, target = aj.Orbit(a_km=6728, e=0, i_deg=53), aj.Target(a_km=6900, e=0)
    return adrift(start, spacecraft=craft, target=target, **AIR, **options)


@pytest.mark.slow
def test_a_raise_in_observed_weather_is_stored_whole_and_flies(tmp_path):
    (tmp_path / "sw.txt").write_bytes((DATA / "space-weather.txt").read_bytes())
    aj.solve(raising(epoch="2005-09-07", space_weather=tmp_path / "sw.txt")).save(tmp_path / "s")
    (tmp_path / "sw.txt").unlink()
    solution = aj.load(tmp_path / "s")
    final = aj.propagate(solution.departure, solution.model()).final
    assert final[:5] == pytest.approx(solution.final[:5], abs=1e-7)
    assert abs(aj.replay(solution).miss["a_km"]) < 1 and aj.fly(solution).status == "arrived"


@pytest.mark.slow
def test_a_sweep_by_epoch_follows_the_solar_cycle_and_so_does_its_derivative():
    transfer = raising(epoch="2002-01-01", space_weather="built-in")
    swept = aj.sweep(transfer, epoch=["2002-01-01", "2008-12-30"], progress=False)
    solution = aj.solve(transfer)
    assert swept["days"][0] == pytest.approx(solution.days, rel=1e-5)
    assert swept["days"][0] > 1.03 * swept["days"][1]
    later, sooner = (
        aj.solve(transfer.replace(epoch_et=to_et("2002-01-01") + s)) for s in (4e3, -4e3)
    )
    by_epoch = (later.days - sooner.days) / 8e3 * 86400
    assert solution.sensitivities()["days"]["epoch"] == pytest.approx(by_epoch, rel=0.01)


@pytest.mark.slow
def test_past_the_files_end_it_says_so_and_before_its_start_it_refuses():
    with pytest.warns(AveragingWarning, match="ends on 2006-01-01; after that, a mean solar"):
        aj.solve(raising(epoch="2006-03-01", space_weather=DATA / "space-weather.txt"))
    with pytest.raises(aj.InputError, match="starts on 2005-09-01"):
        raising(epoch="2004-03-01", space_weather=DATA / "space-weather.txt")
