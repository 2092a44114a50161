"""The energy of a revolution, against closed forms and a flight that sums the charge."""

from functools import cache

import numpy as np
import pytest
from conftest import with_craft

import avgjax as aj
from avgjax.checks.upload import Upload, faults_of

POWER = {"array_w": 60, "bus_w": 20, "battery_wh": 80}
CRAFT = aj.Spacecraft(mass_kg=12, throttle_table=[[100, 0.002, 2000]], **POWER)
# On this day the Sun is over the equator, and at 1 au but for 0.4%.
RAISE = aj.Transfer(
    preset="paper",
    initial=aj.Orbit(a_km=6878.137, e=0, i_deg=0.5),
    target=aj.Target(a_km=6900),
    spacecraft=CRAFT,
    epoch="2028-03-19",
    objective="time",
)
DELTA_V_M_S = 1e3 * 398600.4418**0.5 * (6878.137**-0.5 - 6900**-0.5)
DARK = (np.arcsin(6378.137 / 6889) + np.radians(0.27)) / np.pi
PERIOD_H = 2 * np.pi * (6889**3 / 398600.4418) ** 0.5 / 3600
SUNLIGHT = 1 / 0.9962**2


@cache
def fastest(eclipse=True, **changes):
    return aj.solve(with_craft(RAISE.replace(eclipse=eclipse), **changes), throw=False)


def share_on(solution, thrust_n=0.002):
    return DELTA_V_M_S * 12 / thrust_n / (86400 * solution.days)


def test_in_sunlight_the_engine_gets_what_the_bus_and_the_battery_leave():
    surplus = 60 * SUNLIGHT - 20
    # While it is off the battery gains 0.9 of the surplus, and while it is on it gives the rest.
    share = 0.9 * surplus / (0.9 * surplus + 100 - surplus)
    assert share_on(fastest(eclipse=False)) == pytest.approx(share, rel=0.003)


@pytest.mark.parametrize("efficiency", [1.0, 0.8])
def test_an_eclipse_takes_its_share(efficiency):
    surplus = 60 * SUNLIGHT - 20
    spare = efficiency * surplus * (1 - DARK) - 20 * DARK
    in_sunlight = efficiency * surplus + 100 - surplus
    share = spare / ((1 - DARK) * in_sunlight + DARK * 100)
    assert share_on(fastest(battery_efficiency=efficiency)) == pytest.approx(share, rel=0.01)


@pytest.mark.slow
def test_a_small_battery_and_a_cap_shorten_the_burns():
    share = 10 / (100 - (60 * SUNLIGHT - 20)) / PERIOD_H
    assert share_on(fastest(eclipse=False, battery_wh=10)) == pytest.approx(share, rel=0.005)
    assert share_on(fastest(eclipse=False, max_burn_fraction=0.2)) == pytest.approx(0.2, rel=0.003)


@pytest.mark.slow
def test_in_least_time_it_runs_the_row_with_the_most_thrust_for_its_energy():
    table = (100, 0.002, 2000), (50, 0.0015, 1000)
    solution = fastest(eclipse=False, throttle_table=table, battery_efficiency=1.0)
    assert share_on(solution, 0.0015) == pytest.approx((60 * SUNLIGHT - 20) / 50, rel=0.005)


@pytest.mark.parametrize("changes", [{"bus_w": 40}, {"battery_wh": 5}])
def test_a_bus_that_needs_too_much_is_named_with_its_date(changes):
    failed = fastest(**changes)
    assert failed.status == "infeasible" and "on 2028-03-19 the bus alone" in failed.message


def test_a_later_eclipse_season_is_named_too():
    dawn_dusk = aj.Orbit.from_keplerian(a_km=7078, e=0, sun_synchronous=True, ltan_h=18)
    transfer = RAISE.replace(initial=dawn_dusk, target=aj.Target(a_km=7100), epoch="2028-03-01")
    failed = aj.solve(
        with_craft(transfer, bus_w=55).replace(objective="fuel", days=120), throw=False
    )
    assert failed.status == "infeasible" and "on 2028-05-" in failed.message


@pytest.mark.slow
def test_its_derivatives_and_its_sweep_are_the_solves():
    slopes = fastest().sensitivities()["days"]
    for name, value in (("array_w", 60), ("bus_w", 20)):
        low, high = (fastest(**{name: value + step}).days for step in (-0.2, 0.2))
        assert slopes[name] == pytest.approx((high - low) / 0.4, rel=0.02)
    swept = aj.sweep(RAISE, array_w=[59.8, 60.2], progress=False)["days"].values
    assert swept == pytest.approx([fastest(array_w=x).days for x in (59.8, 60.2)], rel=2e-3)


def deepest_discharge_wh(burns, efficiency=0.9):
    """Second by second, from a table of burns and eclipses."""
    starts = np.array([np.datetime64(text[:-1]) for text in burns["start_utc"]])
    starts = (starts - np.datetime64("2028-03-19")) / np.timedelta64(1, "s")
    watts = np.full(int(max(starts + burns["duration_s"])) + 1, 20 - 60 * SUNLIGHT)
    for start, row in zip(starts, burns.itertuples(), strict=True):
        change = row.power_w if row.kind == "thrust" else 60 * SUNLIGHT
        watts[round(start) : round(start + row.duration_s)] += change
    drawn = np.cumsum(np.where(watts > 0, watts, efficiency * watts)) / 3600
    return np.max(drawn - np.minimum.accumulate(np.minimum(drawn, 0)))


@pytest.mark.parametrize("battery_wh", [80, 25])
def test_a_flight_keeps_its_battery_and_takes_as_long(battery_wh):
    solution = fastest(battery_wh=battery_wh)
    flown = aj.fly(solution)
    assert flown.status == "arrived" and flown.days == pytest.approx(solution.days, rel=0.04)
    deepest = deepest_discharge_wh(flown.burns())
    assert 12 < deepest < 1.02 * battery_wh
    assert flown.summary()["max_discharge_wh"] == pytest.approx(deepest, abs=0.05 * battery_wh)


def test_the_upload_check_follows_the_charge():
    solution = fastest()
    plan = aj.replan(solution, RAISE.initial.replace(epoch_et=RAISE.epoch_et), for_days=1)
    assert plan.status == "under_way"
    upload, deepest = (
        Upload(plan._burn_rows(), plan._columns(None), 0.0),
        deepest_discharge_wh(plan.burns()),
    )
    assert not faults_of(upload, with_craft(RAISE, battery_wh=1.03 * deepest))
    assert "from the battery" in faults_of(upload, with_craft(RAISE, battery_wh=0.95 * deepest))[0]


def test_a_hold_has_only_that_energy():
    """The drag is 0.21 mN for each m², and the energy is that of a mean thrust of 0.3 mN."""

    def status(area_m2, **changes):
        start = {"initial": aj.Orbit(a_km=6778.137, e=0, i_deg=0.5), "epoch": "2028-03-19"}
        craft, hold = CRAFT.replace(area_m2=area_m2, **changes), {"years": 0.2, "within_km": 1}
        legs = [{"kind": "hold", **hold}]
        mission = aj.Mission(preset="paper", drag=True, **start, spacecraft=craft, legs=legs)
        return aj.solve_mission(mission, throw=False)

    assert status(1.2).converged and status(1.8).status == "infeasible"
    assert "the bus alone" in status(1.2, bus_w=45).message
