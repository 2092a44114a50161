import numpy as np
import pytest
from conftest import PLAIN, assert_arrives, case, solved, with_craft

import avgjax as aj
from avgjax.errors import AveragingWarning

TIME = {"objective": "time"}
GTO = aj.Orbit.from_keplerian(a_km=24505, e=0.725, i_deg=28.5)
# Final masses and minimum times from an independent implementation.
ROWS = [
    ("paper-48", {}, 93.645218, None),
    ("paper-48", {"days": 17}, 92.113357, None),
    ("paper-48", {"days": 26}, 93.439842, None),
    ("paper-48", {"days": 45}, 93.929184, None),
    ("paper-48", {"days": 90}, 93.975280, None),
    ("paper-48", PLAIN, 93.814471, None),
    ("paper-48", TIME, 91.506210, 16.017996),
    ("paper-48", PLAIN | TIME, 91.672437, 14.650640),
    ("paper-486", {}, 91.945527, None),
    ("plane-change", {}, 94.440575, None),
    ("shadowed-raise", {}, 97.185776, None),
    ("graveyard", {}, 1498.8910, None),
    ("kepler", {}, 1343.795318, 117.890575),
    ("kepler", {"objective": "fuel", "days": 177}, 1377.987352, None),
    ("leo-geo", {"zonal_degree": 0}, 765.942882, None),
    ("leo-geo", {}, 772.665130, None),
    ("leo-geo", PLAIN | TIME, 750.272210, 161.970439),
]


def circle(altitude, **angles):
    return aj.Orbit.from_keplerian(perigee_alt_km=altitude, apogee_alt_km=altitude, **angles)


def low(initial, target, **changes):
    craft = aj.Spacecraft(mass_kg=300, thrust_n=0.015, isp_s=1500)
    return aj.Transfer(
        preset="paper",
        initial=initial,
        target=target,
        spacecraft=craft,
        **{"epoch": "2025-03-01", **changes},
    )


@pytest.mark.parametrize(("name", "changes", "mass", "days"), ROWS)
def test_reference_transfers_with_no_guess(name, changes, mass, days):
    transfer = case(name).replace(**changes)
    solution = aj.solve(transfer) if changes else solved(name)
    assert solution.propellant_kg == pytest.approx(transfer.spacecraft.mass_kg - mass, rel=1e-4)
    assert solution.days == pytest.approx(days or transfer.days, rel=1e-6)
    assert_arrives(solution)


def test_an_ellipse_on_the_way_beats_the_references_circular_spiral():
    solution = aj.solve(case("leo-geo").replace(**PLAIN))
    assert solution.final_mass_kg > 767.040655 + 5 and solution.to_dataframe()["e"].max() > 0.2
    flown = aj.replay(solution)
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=2e-3)
    assert abs(flown.miss["a_km"]) < 300 and abs(flown.miss["i_deg"]) < 0.2


@pytest.mark.parametrize("name", ["paper-48", "paper-486"])
def test_recovers_the_papers_costates(name):
    printed = [case(name).costates[key] for key in "pfghkm"]
    np.testing.assert_allclose(solved(name).costates, printed, rtol=2e-4)


def test_too_few_days_is_infeasible_and_gives_the_least():
    short = case("paper-48").replace(days=5)
    with pytest.raises(aj.SolveError, match="too short") as caught:
        aj.solve(short)
    assert caught.value.min_days == pytest.approx(16.017996, rel=1e-6)
    failed = aj.solve(short, throw=False)
    assert (failed.status, failed.converged) == ("infeasible", False)
    assert np.isnan([failed.final_mass_kg, failed.days, *failed.costates]).all()


@pytest.mark.parametrize("days", [0, 16.01, 16.03])
def test_the_edge_of_feasibility(days):
    solution = aj.solve(case("paper-48").replace(days=days), throw=False)
    assert solution.status == ("converged" if days > 16.018 else "infeasible")


@pytest.mark.parametrize("changes", [{}, TIME, {"days": 0}])
def test_a_target_equal_to_the_start_costs_nothing(changes):
    solution = aj.solve(
        case("paper-48").replace(target=aj.Target(a_km=24505, e=0.725, i_deg=28.5), **changes)
    )
    assert solution.propellant_kg == 0 and solution.summary()["status"] == "converged"


def test_a_nearby_circle_costs_the_difference_of_the_speeds():
    transfer = low(circle(800), aj.Target(a_km=7228.137, e=0, i_deg=0), days=30, **PLAIN)
    speeds = np.sqrt(398600.4418 / np.array([7178.137, 7228.137]))
    assert aj.solve(transfer).delta_v_km_s == pytest.approx(speeds[0] - speeds[1], rel=1e-5)


@pytest.mark.parametrize(
    ("initial", "target", "epoch"),
    [
        (
            circle(350, i_deg=53),
            aj.Target(perigee_alt_km=550, apogee_alt_km=550, i_deg=53),
            "2025-03-01",
        ),
        (
            circle(500, i_deg=97.4, raan_deg=115),
            aj.Target(a_km=7078, e=0.001, i_deg=98.2),
            "2025-04-15",
        ),
        (circle(550, i_deg=53), aj.Target(perigee_alt_km=200), "2025-03-01"),
    ],
    ids=["constellation", "dawn-dusk", "deorbit"],
)
def test_low_orbits_with_j2_and_eclipses(initial, target, epoch):
    fastest = aj.solve(low(initial, target, epoch=epoch, **TIME))
    cheapest = aj.solve(low(initial, target, epoch=epoch, days=1.5 * fastest.days))
    assert cheapest.propellant_kg < fastest.propellant_kg and fastest.revolutions > 400
    for solution in (fastest, cheapest):
        assert_arrives(solution)
        orbit = solution.final_orbit
        if target.perigee_alt_km:
            altitude = orbit["a_km"] * (1 - orbit["e"]) - 6378.137
            assert altitude == pytest.approx(target.perigee_alt_km, abs=1e-3)


def test_a_fixed_node_is_reached_by_drifting():
    target = aj.Target(a_km=6928, e=0, i_deg=53)
    free = aj.solve(low(circle(350, i_deg=53), target, days=70))
    node = (free.final_orbit["raan_deg"] + 3) % 360
    fixed = aj.solve(free.transfer.replace(target=target.replace(raan_deg=node)))
    assert fixed.final_orbit["raan_deg"] == pytest.approx(node, abs=1e-5)
    # Turning the plane by 3° with thrust would cost over 300 m/s.
    # Waiting is free, so the two may differ by no more than the smoothing that each has kept.
    assert -1e-6 < fixed.delta_v_km_s - free.delta_v_km_s < 0.03


@pytest.mark.parametrize("free", ["a_km", "e", "i_deg", "raan_deg", "argp_deg"])
def test_a_free_element_ends_where_it_is_cheapest(free):
    aim = {"a_km": 30000, "e": 0.5, "i_deg": 20, "raan_deg": 5, "argp_deg": 15}
    transfer = case("paper-48").replace(target=aj.Target(**aim | {free: None}), days=15)
    best = aj.solve(transfer)
    reached = {name: float(value) for name, value in best.final_orbit.items()}
    assert {name: reached[name] for name in aim if name != free} == pytest.approx(
        {name: aim[name] for name in aim if name != free}, rel=1e-6
    )
    step = {"a_km": 300, "e": 0.01}.get(free, 1)
    for value in (reached[free] - step, reached[free] + step):
        fixed = aj.solve(transfer.replace(target=aj.Target(**aim | {free: value})), guess=best)
        assert fixed.propellant_kg > best.propellant_kg


def test_retrograde_costs_what_prograde_does():
    prograde = case("plane-change").replace(**PLAIN)
    retrograde = prograde.replace(
        initial=prograde.initial.replace(i_deg=160), target=prograde.target.replace(i_deg=180)
    )
    solution = aj.solve(retrograde)
    assert solution.propellant_kg == pytest.approx(aj.solve(prograde).propellant_kg, rel=1e-7)
    assert solution.final_orbit["i_deg"] == pytest.approx(180, abs=1e-5)


def test_too_little_propellant():
    heavy = with_craft(case("paper-48"), dry_mass_kg=95)
    for transfer in (heavy, heavy.replace(**TIME), with_craft(case("paper-48"), isp_s=3)):
        assert aj.solve(transfer, throw=False).status == "infeasible"


def test_minimum_time_on_a_small_tank_spends_it_all():
    solution = aj.solve(with_craft(case("paper-48"), dry_mass_kg=93.439842).replace(**TIME))
    assert solution.days == pytest.approx(26, rel=1e-5)


def test_duty_cycle_and_thrust_in_shadow():
    paper = case("paper-48")
    halved = aj.solve(with_craft(paper, thrust_n=0.4, duty_cycle=0.5))
    assert halved.final_mass_kg == pytest.approx(93.645218, abs=1e-6)
    derated, full = (
        aj.solve(with_craft(paper, shadow_thrust_fraction=s)).final_mass_kg for s in (0.5, 1)
    )
    assert halved.final_mass_kg < derated < full
    assert full == pytest.approx(aj.solve(paper.replace(eclipse=False)).final_mass_kg, abs=1e-7)


@pytest.mark.parametrize(("changes", "floor"), [(TIME, 0), (TIME, 350), ({"days": 20}, 350)])
def test_the_perigee_floor_holds(changes, floor):
    start = aj.Orbit.from_keplerian(perigee_alt_km=400, apogee_alt_km=40000, i_deg=10)
    transfer = case("paper-48").replace(initial=start, target=start.replace(i_deg=40), **PLAIN)
    solution = aj.solve(transfer.replace(min_perigee_alt_km=floor, **changes))
    assert solution.settings["floor_price"] > 0
    assert floor - 1e-3 <= solution.to_dataframe(256)["perigee_alt_km"].min() < floor + 20
    assert_arrives(solution)


def test_few_revolutions_and_strong_thrust_give_a_warning():
    with pytest.warns(AveragingWarning) as caught:
        aj.solve(with_craft(case("paper-48"), thrust_n=2).replace(days=3))
    assert ["revolutions" in str(w.message) for w in caught] == [True, False]


@pytest.mark.parametrize("seed", range(5))
def test_plain_model_is_monotonic_in_time_and_symmetric_about_the_pole(seed):
    rng = np.random.default_rng(seed)

    def orbit():
        perigee, apogee = np.sort(rng.uniform(4000, 40000, 2))
        return aj.Orbit.from_keplerian(
            perigee_alt_km=perigee,
            apogee_alt_km=apogee,
            i_deg=rng.uniform(0, 30),
            raan_deg=rng.uniform(0, 60),
            argp_deg=rng.uniform(0, 60),
        )

    start, end, turn = orbit(), orbit(), rng.uniform(0, 360)
    fastest = aj.solve(case("paper-48").replace(initial=start, target=end, **PLAIN, **TIME))
    slower = [
        fastest.transfer.replace(objective="fuel", days=k * fastest.days) for k in (1.1, 1.6, 2.5)
    ]
    costs = [fastest.propellant_kg, *(aj.solve(transfer).propellant_kg for transfer in slower)]
    assert np.all(np.diff(costs) < 1e-6)
    start, end = (o.replace(raan_deg=o.raan_deg + turn) for o in (start, end))
    assert aj.solve(slower[1].replace(initial=start, target=end)).propellant_kg == pytest.approx(
        costs[2], rel=1e-6
    )


def test_a_poor_guess_does_no_harm():
    assert aj.solve(case("paper-48"), guess=[50, 0, 0, 0, 0, 0]).final_mass_kg == pytest.approx(
        93.645218
    )


def test_lbfgs_reaches_the_same_optimum():
    assert aj.solve(case("paper-48"), method="lbfgs").final_mass_kg == pytest.approx(
        93.645218, abs=1e-6
    )
