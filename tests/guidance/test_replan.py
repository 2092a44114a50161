import csv
import json

import numpy as np
import pytest
from conftest import DATA, EXAMPLES, FAULTS, solved
from scipy.spatial.transform import Rotation

import avgjax as aj

AXES = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]


@pytest.fixture(scope="module")
def first():
    return aj.replan(
        solved("paper-48"),
        solved("paper-48").transfer.initial.replace(epoch_et=solved("paper-48").transfer.epoch_et),
    )


def opm(plan, path, row=-1, speed=1.0, name="SAT", mass=True):
    """The state that the plan predicts."""
    there = plan.to_dataframe().iloc[row]
    numbers = there[AXES].to_numpy(float) * np.repeat([1, speed], 3)
    fields = {"CCSDS_OPM_VERS": "2.0", "OBJECT_NAME": name, "CENTER_NAME": "EARTH"}
    fields |= {"REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC", "EPOCH": there["utc"][:-1]}
    fields |= dict(zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), numbers, strict=True))
    fields |= {"MASS": there["mass_kg"]} if mass else {}
    path.write_text("".join(f"{key} = {value}\n" for key, value in fields.items()))
    return path


def test_the_command_goes_from_the_case_to_the_arrival(first, command, tmp_path):
    plan, state, last = tmp_path / "plan.json", opm(first, tmp_path / "s.opm", row=0), None
    files = [
        "--burns",
        tmp_path / "b.csv",
        "--aem",
        tmp_path / "a.aem",
        "--oem",
        tmp_path / "o.oem",
    ]
    untils = []
    for _ in range(15):
        source = plan if last else EXAMPLES / "paper-48.toml"
        code, last, err = command("replan", source, "--state", state, "--out", plan, *files)
        assert code == 0 and "far from" not in err
        if last["status"] == "arrived":
            break
        untils.append(last["until"])
        burns = [row for row in csv.DictReader((tmp_path / "b.csv").read_text().splitlines())]
        assert (
            last["state_epoch"] <= burns[0]["start_utc"] and burns[-1]["end_utc"] <= last["until"]
        )
        opm(aj.load(plan), state, mass=len(untils) % 2)
    assert untils[0].startswith("2008-04-07T23:59") and last["arrival"].startswith(
        "2008-04-30T23:59"
    )
    assert last["status"] == "arrived" and last["thrust_scale"] == pytest.approx(1, abs=1e-3)
    assert 100 - last["mass_kg"] == pytest.approx(first.propellant_to_go_kg, rel=3e-3)


def test_the_aem_points_the_thrust_as_the_steering_does(first, tmp_path):
    first.save_aem(tmp_path / "a.aem")
    lines = (tmp_path / "a.aem").read_text().splitlines()
    rows = {line[:22]: line.split()[1:] for line in lines if line.startswith("2008")}
    table = first.to_dataframe()
    table = table[[utc[:22] in rows for utc in table["utc"]]]
    turns = np.array([rows[utc[:22]] for utc in table["utc"]], float)
    thrust = Rotation.from_quat(turns).apply([0, 0, 1])
    assert len(table) > 300
    r, v = table[AXES[:3]].to_numpy(), table[AXES[3:]].to_numpy()
    radial, normal = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (r, np.cross(r, v)))
    pitch, yaw = np.radians(table[["pitch_deg", "yaw_deg"]].to_numpy().T)
    np.testing.assert_allclose(np.sum(thrust * normal, 1), np.sin(yaw), atol=2e-4)
    np.testing.assert_allclose(np.sum(thrust * radial, 1), np.cos(yaw) * np.sin(pitch), atol=2e-4)


def test_states_that_do_not_belong_are_named(first, tmp_path):
    def state(**changes):
        return aj.Orbit.from_file(opm(first, tmp_path / "s.opm", **changes))

    second = aj.replan(first, state())
    with pytest.raises(aj.InputError, match="older than the plan"):
        aj.replan(second, state(row=0))
    with pytest.raises(aj.InputError, match="another object, 'OTHER'"):
        aj.replan(second, state(name="OTHER"))
    far = aj.replan(first, state(speed=0.93))
    assert "far from its prediction" in far.warnings[0] and far.thrust_scale == first.thrust_scale


def test_a_plan_of_format_1_opens_and_a_damaged_one_does_not(tmp_path):
    plan = aj.load(DATA / "plan-v1.json")
    assert plan.status == "under_way" and plan.until.startswith("2008-04-07T23:59")
    assert plan.burns()["propellant_kg"].sum() == pytest.approx(1.519259, rel=1e-5)
    document = json.loads((DATA / "plan-v1.json").read_text())
    document["plan"]["until"] += 1
    (tmp_path / "p.json").write_text(json.dumps(document))
    with pytest.raises(aj.InputError, match="plan is damaged"):
        aj.load(tmp_path / "p.json")


@pytest.mark.slow
def test_heyoka_flies_the_files_to_the_slot(tmp_path):
    pytest.importorskip("heyoka")
    import operations

    solution = aj.solve(operations.to_a_slot(days=30, thrust_n=2.5))
    judge = operations.Judge(operations.EPOCH, [*operations.GTO, 2000], 1800)
    assert operations.error_after_a_week_km(solution, judge, tmp_path) < 1
    judge.flight.time, judge.flight.state[:] = 0.0, [*operations.GTO, 2000]
    plan, _ = operations.operate(solution, judge, 7, tmp_path)
    assert plan.status == "arrived" and plan.thrust_scale == pytest.approx(0.98, abs=2e-3)
    assert judge.longitude_deg() == pytest.approx(-75, abs=0.05)
    assert judge.mean_size_km() == pytest.approx(42164.2, abs=3)


def test_a_raise_that_is_under_the_usual_tolerance_is_flown(tmp_path):
    transfer = aj.load(FAULTS / "small-raise.toml")
    plan, spent = aj.replan(transfer, transfer.initial), []
    rise_km = transfer.target.a_km - transfer.initial.a_km
    while plan.status == "under_way" and len(spent) < 9:
        plan.save(tmp_path / "plan.json")
        plan = aj.load(tmp_path / "plan.json")
        spent.append(-np.diff(plan.to_dataframe()["mass_kg"].to_numpy()[[0, -1]])[0])
        plan = aj.replan(plan, aj.Orbit.from_file(opm(plan, tmp_path / "s.opm", name="TEST")))
    assert plan.status == "arrived" and abs(plan.summary()["miss"]["a_km"]) < rise_km / 10
    # Gauss's equation on a circle, and the rocket's.
    delta_v_m_s = 1e3 * (398600.44 / transfer.initial.a_km**3) ** 0.5 * rise_km / 2
    assert sum(spent) == pytest.approx(720 * delta_v_m_s / (70 * 9.80665), rel=0.1)
