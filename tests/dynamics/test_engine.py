"""The throttle table, the arrays and the battery, against truth that shares no code with them."""

import jax
import numpy as np
import pytest
from conftest import PLAIN, assert_arrives, case, solved, with_craft
from scipy.optimize import linprog

import avgjax as aj
from avgjax.compile.translate import translate
from avgjax.problem.power_bands import bands_of
from avgjax.problem.throttle_table import read_table

G0 = 9.80665
PAPER = case("paper-48").replace(costates=None)
TWO_POINTS = [[5000, 0.3, 1500], [5000, 0.2, 3100]]


def with_table(transfer, table, **changes):
    return with_craft(transfer, thrust_n=None, isp_s=None, throttle_table=table, **changes)


def test_a_row_that_has_no_rival_is_the_plain_engine():
    # The second row is weaker and less efficient, and the third far too thirsty for what it adds.
    solution = aj.solve(with_table(PAPER, [[5000, 0.2, 3100], [4000, 0.1, 900], [90, 0.21, 300]]))
    assert solution.final_mass_kg == pytest.approx(93.645218, abs=1e-6)
    assert solution.delta_v_km_s == pytest.approx(solved("paper-48").delta_v_km_s, rel=1e-7)
    assert solution.departure.shape == (18,)


def test_a_table_of_many_useful_points_is_compiled_natively():
    rows = [[5000, 600 / isp, isp] for isp in np.linspace(2000, 4000, 12)]
    transfer = with_table(PAPER, rows)
    y0, model = transfer.initial_state({}), transfer.model()
    assert translate(jax.make_jaxpr(lambda y: [aj.hamiltonian(y, model)])(y0))


def test_two_points_between_circles_match_the_rocket_equation():
    """The strong point runs first, while the spacecraft is heavy, and then the efficient one."""
    (_, strong, low), (_, weak, high) = TWO_POINTS
    delta_v = 1e3 * np.ptp(np.sqrt(398600.4418 / np.array([8000, 30000])))
    between = 100 * np.exp(-0.4 * delta_v / (G0 * low))
    last = between * np.exp(-0.6 * delta_v / (G0 * high))
    seconds = (100 - between) * G0 * low / strong + (between - last) * G0 * high / weak
    transfer = with_table(PAPER, TWO_POINTS).replace(
        initial=aj.Orbit(a_km=8000, e=0),
        target=aj.Target(a_km=30000, e=0, i_deg=0),
        body=aj.Body(),
        days=seconds / 86400,
        **PLAIN,
    )
    solution = aj.solve(transfer)
    assert solution.final_mass_kg == pytest.approx(last, rel=1e-4)
    assert 1e3 * solution.delta_v_km_s == pytest.approx(delta_v, rel=1e-4)


def test_a_table_costs_no_more_than_either_row_and_its_burns_say_which():
    solution = aj.solve(with_table(PAPER.replace(days=16.1), TWO_POINTS))
    for _, thrust, isp in TWO_POINTS:
        alone = aj.solve(with_craft(PAPER.replace(days=16.1), thrust_n=thrust, isp_s=isp))
        assert solution.propellant_kg < alone.propellant_kg
    burns = aj.replay(solution).burns().query("kind == 'thrust' and duration_s > 1")
    assert set(burns["point"]) == {"1", "2"}
    rows = np.array(TWO_POINTS)[burns["point"].astype(int) - 1]
    np.testing.assert_allclose(burns[["power_w", "mean_thrust_n", "isp_s"]], rows, rtol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_points_worth_using_hold_the_optimum_of_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    rows = rng.uniform([500, 0.05, 1000], [5000, 0.3, 3000], (rng.integers(1, 9), 3))
    rows[-1, 0] = rows[0, 0]
    bands, table = bands_of(read_table(rows), True), rows[np.argmax(rows[:, 1])]
    thrusts, flows = rows[:, 1] / table[1], rows[:, 1] / rows[:, 2] / (table[1] / table[2])
    for watts, worth in rng.uniform([rows[:, 0].min(), 0.2], [6000, 5], (20, 2)):
        mix = linprog(flows - worth * thrusts, [rows[:, 0]], [watts], [[1] * len(rows)], [1])
        lines = bands.points[np.searchsorted(bands.starts, watts) - 1]
        thrust, flow, _ = lines[0] + watts * lines[1]
        assert min(0, *(flow - worth * thrust)) == pytest.approx(min(0, mix.fun), abs=1e-7)


@pytest.fixture(scope="module")
def aged():
    return aj.solve(with_craft(case("all-electric"), battery_wh=1500))


@pytest.mark.slow
def test_the_replay_agrees_on_mass_power_and_fluence(aged, tmp_path):
    aged.save(tmp_path / "s.json")
    solution = aj.load(tmp_path / "s.json")
    assert_arrives(solution)
    flown, planned = aj.replay(solution), solution.summary()
    assert planned["delta_v_km_s"] == aged.delta_v_km_s and solution.departure.shape == (20,)
    for name, rel in (
        ("propellant_kg", 1e-3),
        ("final_power_w", 1e-3),
        ("proton_fluence_cm2", 0.01),
    ):
        assert flown.summary()[name] == pytest.approx(planned[name], rel=rel)
    # On 18 October the Sun is 0.9964 au away.
    left = 1 - 0.12 * np.log10(1 + planned["proton_fluence_cm2"] / 2e10)
    assert planned["final_power_w"] == pytest.approx(4800 * left / 0.9964**2, rel=1e-3)
    burns = flown.burns()
    thrust = burns.query("kind == 'thrust'")
    assert thrust["delta_v_m_s"].sum() == pytest.approx(1e3 * solution.delta_v_km_s, rel=1e-3)
    assert thrust["point"].str.contains(" to ").any()
    start, end = (
        np.array([t[:-1] for t in burns[n]], "M8[ms]").astype(float) / 36e5
        for n in ("start_utc", "end_utc")
    )
    on = (burns["kind"] == "thrust").to_numpy()
    hours = np.minimum.outer(end[~on], end[on]) - np.maximum.outer(start[~on], start[on])
    assert 1400 < (np.maximum(hours, 0) @ thrust["power_w"]).max() < 1500.5


@pytest.mark.slow
def test_no_battery_and_a_huge_one_are_eclipses_on_and_off(aged):
    empty, huge = (aj.solve(with_craft(aged.transfer, battery_wh=wh)) for wh in (0, 1e6))
    dark, lit = (aj.solve(case("all-electric").replace(eclipse=on)) for on in (True, False))
    assert empty.propellant_kg == pytest.approx(dark.propellant_kg, rel=1e-7)
    assert huge.propellant_kg == pytest.approx(lit.propellant_kg, rel=1e-7)
    assert huge.propellant_kg < aged.propellant_kg < empty.propellant_kg


@pytest.mark.parametrize(
    "name", ["power_w", "array_loss_per_decade", "array_knee_cm2", "battery_wh"]
)
@pytest.mark.slow
def test_sensitivities_match_finite_differences(aged, name):
    value = getattr(aged.transfer.spacecraft, name)
    more, less = (
        aj.solve(with_craft(aged.transfer, **{name: share * value}), guess=aged).final_mass_kg
        for share in (1.001, 0.999)
    )
    exact = jax.grad(
        lambda x: aj.solve(with_craft(aged.transfer, **{name: x}), guess=aged).final_mass_kg
    )(value)
    assert exact == pytest.approx((more - less) / (0.002 * value), rel=5e-3)


@pytest.mark.slow
def test_the_fluences_costate_is_the_price_of_an_earlier_dose(aged):
    # A dose at departure is the same as a higher knee, with arrays that start weaker.
    craft, dose = aged.transfer.spacecraft, 2e7
    left = 1 - craft.array_loss_per_decade * np.log10(1 + dose / craft.array_knee_cm2)
    dosed = with_craft(
        aged.transfer,
        power_w=craft.power_w * left,
        array_loss_per_decade=craft.array_loss_per_decade / left,
        array_knee_cm2=craft.array_knee_cm2 + dose,
    )
    extra = aj.solve(dosed, guess=aged).propellant_kg - aged.propellant_kg
    assert extra == pytest.approx(aged.summary()["costates"]["fluence"] * dose / 1e10, rel=0.01)


@pytest.mark.slow
def test_a_sweep_gives_the_power_at_the_end(aged):
    swept = aj.sweep(aged.transfer, power_w=[4750, 4800, 4850]).sel(power_w=4800)
    for name in ("propellant_kg", "delta_v_km_s", "final_power_w"):
        assert swept[name] == pytest.approx(aged.summary()[name], rel=1e-5)


@pytest.mark.slow
def test_too_little_power_is_infeasible(aged):
    failed = aj.solve(with_craft(aged.transfer, power_w=1500), throw=False)
    assert failed.status == "infeasible" and "2000 W" in failed.message


@pytest.mark.parametrize(
    "text",
    [
        "power_w,thrust_n,isp_s\n2500,0.13,1650\n5000,0.28,1750\n",
        "Power and thrust of the engine\n\n"
        "Isp (s);Thrust [mN];Power (kW)\n1650;130;2,5\n1750;280;5,0\n",
        "\ufeffmode\tpower\tthrust\tIsp\tthrust/power\r\n"
        "\tkW\tmN\ts\tmN/kW\r\n"
        "low\t2.5\t130\t1650\t52\r\nhigh\t5\t280\t1750\t56\r\n",
    ],
)
def test_a_table_as_people_save_it(text, tmp_path):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    craft = aj.Spacecraft(mass_kg=1, throttle_table=tmp_path / "t.csv")
    np.testing.assert_allclose(craft.throttle_table, [[2500, 0.13, 1650], [5000, 0.28, 1750]])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"throttle_table": [[1, 1, 1], [1, -1, 1]]}, "row 2: thrust_n is -1"),
        ({"throttle_table": [[1, 1]]}, "row 1"),
        ({"throttle_table": []}, "no rows"),
        ({"throttle_table": TWO_POINTS, "thrust_n": 1}, "throttle_table and thrust_n"),
        ({"thrust_n": 1, "isp_s": 1, "battery_wh": 5}, "battery_wh needs it"),
        (
            {"throttle_table": TWO_POINTS, "power_w": 5, "array_knee_cm2": 1},
            "array_loss_per_decade",
        ),
        ({"isp_s": 1}, "thrust_n is missing"),
    ],
)
def test_bad_engines_are_named(keys, words):
    with pytest.raises(aj.InputError, match=words):
        aj.Spacecraft(mass_kg=1, **keys)


@pytest.mark.parametrize(("glass_um", "times"), [(150, 9), (300, 2.4)])
def test_a_coverglass_gives_the_equivalent_fluence(glass_um, times):
    ageing = {"power_w": 5000, "array_loss_per_decade": 0.05, "array_knee_cm2": 2e10}
    transfer = with_table(PAPER.replace(days=25), TWO_POINTS[1:] + [[2500, 0.1, 3000]])
    summary = aj.solve(with_craft(transfer, **ageing, coverglass_um=glass_um)).summary()
    ratio = summary["equivalent_fluence_cm2"] / summary["proton_fluence_cm2"]
    assert ratio == pytest.approx(times, rel=0.3)
