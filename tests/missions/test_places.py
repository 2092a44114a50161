"""Each leg starts where the last one ended, and pays to reach its own place."""

import tomllib

import pytest
from conftest import FAULTS

import avgjax as aj

GEO = {"a_km": 42166.26, "e": 0, "i_deg": 0}
# Of a degree of longitude in a day, there and back: two thirds of the radius, over the time.
M_S = 2 / 3 * 42166.26e3 * 3.14159265 / 180 / 86400


def in_the_papers_model(name, **changes):
    tables = tomllib.loads((FAULTS / name).read_text("utf-8")) | changes
    tables["model"] = {"preset": "paper", "equator": "of-date"}
    return aj.Mission.from_tables(tables, FAULTS)


def test_a_relocation_starts_from_the_slot_that_was_held():
    def to(east):
        return {"kind": "transfer", "days": 30, "target": GEO | {"longitude_deg": east}}

    legs = [to(13), {"kind": "hold", "years": 2.3, "within_deg": 0.05}, to(70)]
    legs += [{"kind": "stay", "days": 10}, to(60)]
    start = {
        "initial": GEO | {"longitude_deg": 0},
        "spacecraft": {"mass_kg": 400, "thrust_n": 0.1, "isp_s": 1600},
    }
    budget = aj.solve_mission(in_the_papers_model("relocation-too-quick.toml", leg=legs, **start))
    assert [leg.longitude_deg for leg in budget.legs] == pytest.approx(
        [13, 13, 70, 70, 60], abs=0.02
    )
    moves = [1e3 * leg.delta_v_km_s for leg in budget.legs[::2]]
    assert moves[::2] == pytest.approx([M_S * degrees / 30 for degrees in (13, 10)], rel=0.02)
    # The second also takes out the tilt and the eccentricity with which the hold ended.
    held = budget.legs[1].final_orbit
    rounding = 3074.7 * (3.14159265 / 180 * held["i_deg"] + held["e"] / 2)
    assert 0.98 * M_S * 57 / 30 < moves[1] < M_S * 57 / 30 + rounding


def test_half_a_turn_in_two_days_is_infeasible():
    budget = aj.solve_mission(in_the_papers_model("relocation-too-quick.toml"), throw=False)
    assert budget.status == "infeasible" and "leg 3 (transfer): 2 days is too" in budget.message


@pytest.mark.parametrize(("east", "order"), [(-40, "ABC"), (100, "CBA")])
def test_a_tour_meets_its_clients_at_their_stations_in_the_order_of_those(east, order, tmp_path):
    mission = in_the_papers_model("geo-clients.toml", initial=GEO | {"longitude_deg": east})
    budget = aj.solve_mission(mission)
    hops, stations = budget.legs[::2], {"A": -30, "B": 15, "C": 85}
    assert "".join(leg.name[-1] for leg in hops) == order
    assert [leg.longitude_deg for leg in hops] == pytest.approx(
        [stations[x] for x in order], abs=0.05
    )
    assert sum(1e3 * leg.delta_v_km_s for leg in hops[1:]) > M_S * 115 / sum(
        x.days for x in hops[1:]
    )
    budget.save(tmp_path / "tour.json")
    assert aj.load(tmp_path / "tour.json").summary() == budget.summary()


def test_a_client_that_is_said_to_coast_is_met_by_its_phase():
    targets = [{"file": "clients.tle", "satellite": "CLIENT-A", "motion": "coasting"}]
    mission = in_the_papers_model("geo-clients.toml", leg=[{"kind": "tour", "targets": targets}])
    ((_, target),) = mission.legs[0].targets
    assert (target.phase_deg, target.longitude_deg) == (0, None)
