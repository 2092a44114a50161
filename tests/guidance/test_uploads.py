"""What an operator uploads keeps its limits, and a plan can be changed and corrected."""

from functools import cache

import numpy as np
import pytest
from conftest import EXAMPLES, FAULTS, case, solved, with_craft
from scipy.spatial.transform import Rotation, Slerp
from test_replan import opm

import avgjax as aj
from avgjax.astro.dates import to_et
from avgjax.checks.upload import Upload, faults_of

CAPPED = aj.load(FAULTS / "cap-and-short-burns.toml")
PAPER = case("paper-48")


def begun(transfer, **options):
    return aj.replan(transfer, transfer.initial.replace(epoch_et=transfer.epoch_et), **options)


@cache
def first():
    return begun(PAPER)


def state(plan, tmp_path, **changes):
    return aj.Orbit.from_file(opm(plan, tmp_path / "s.opm", **changes))


def burn_spans(flown):
    burns = flown.burns().query("kind == 'thrust'")
    return np.array([[to_et(utc) for utc in burns[key]] for key in ("start_utc", "end_utc")]).T


@pytest.mark.slow
def test_a_cap_is_flown_as_whole_burns():
    solution = aj.solve(CAPPED)
    plan = aj.replan(solution, aj.Orbit.from_file(FAULTS / "cap-and-short-burns.opm"))
    lengths, revolutions = np.diff(burn_spans(plan)), 7 * 86400 / 5750
    assert plan.status == "under_way" and 0.9 < len(lengths) / revolutions < 2.05
    # Its 101 m/s take 2.34 days of thrust, and the cap leaves room for 1.5 after this week.
    assert lengths.min() > 599.9 and 2.34 - 1.5 < lengths.sum() / 86400 < 0.305 * 7
    flown = aj.fly(solution)
    assert flown.status == "arrived" and flown.summary()["max_burn_fraction"] < 0.31
    # Burns that min_burn_s leaves out may cost it the date, and then it must say so.
    assert ("late" in flown.summary()["message"]) == (flown.days_late > 0)
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)


@pytest.mark.slow
def test_a_cap_holds_from_one_upload_into_the_next(tmp_path):
    plan = begun(with_craft(CAPPED, min_burn_s=None), for_days=0.3)
    spans = [burn_spans(plan)]
    # A tilt is turned at the nodes, so each change of the target moves the burns.
    for i_deg in (54, 53, 54, 53):
        moved = plan.solution.transfer.replace(target=CAPPED.target.replace(i_deg=i_deg), days=15)
        aj.replan(plan, state(plan, tmp_path), for_days=0.21, case=moved).save(tmp_path / "p.json")
        plan = aj.load(tmp_path / "p.json")
        spans.append(burn_spans(plan))
    starts, ends = np.vstack(spans).T
    burnt = np.minimum(ends, ends[:, None]) - np.maximum(starts, ends[:, None] - 5700)
    assert np.maximum(burnt, 0).sum(axis=1).max() / 5700 < 0.31


def test_the_check_counts_the_last_uploads_burns():
    upload = Upload(first()._burn_rows(), first()._columns(None), 1.5)
    capped = with_craft(PAPER, max_burn_fraction=0.7)
    assert not faults_of(upload, capped)
    assert "max_burn_fraction" in faults_of(upload._replace(earlier=[[-2e4, 0, 1]]), capped)[0]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_any_mix_of_limits_is_kept(seed):
    draw = np.random.default_rng(seed).uniform
    craft = {"min_burn_s": draw(0, 400), "max_burn_fraction": draw(0.3, 0.6)}
    craft |= {"duty_cycle": draw(0.8, 1)} if seed % 2 else {"max_turn_rate_deg_s": draw(0.1, 0.5)}
    rest = {"rest_every_days": draw(1.5, 2), "rest_days": 0.2} if seed % 3 else {}
    transfer = with_craft(CAPPED, **craft).replace(days=draw(17, 25), max_apogee_alt_km=710, **rest)
    plan = begun(transfer, for_days=2)
    spans = burn_spans(plan) - transfer.epoch_et
    assert plan.status == "under_way" and np.diff(spans).min() > craft["min_burn_s"] - 0.01
    ends = spans[:, 1:]
    burnt = np.clip(np.minimum(spans[:, 1], ends) - np.maximum(spans[:, 0], ends - 5700), 0, None)
    assert burnt.sum(axis=1).max() / 5700 < craft["max_burn_fraction"] + 0.012
    thrusts = plan.burns()["mean_thrust_n"].dropna().to_numpy()
    assert thrusts == pytest.approx(0.05, rel=1e-3) and len(spans) < 2.5 * 2 * 15.2
    if rest:
        start, end = 86400 * (rest["rest_every_days"] - np.array([0.2, 0]))
        assert not np.any((spans[:, 1] > start + 0.01) & (spans[:, 0] < end - 0.01))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"max_burn_fraction": 0.2}, "max_burn_fraction"),
        ({"duty_cycle": 0.2}, "duty_cycle"),
        ({"min_burn_s": 1e5}, "min_burn_s"),
        ({"max_turn_rate_deg_s": 1e-3}, "max_turn_rate_deg_s"),
        ({"dry_mass_kg": 99}, "dry_mass_kg"),
        ({"no_burn": [["2008-04-02", "2008-04-03"]]}, "no_burn"),
        ({"rest_every_days": 3, "rest_days": 1}, "day of rest"),
        ({"max_apogee_alt_km": 35_900}, "max_apogee_alt_km"),
    ],
)
def test_the_check_finds_each_broken_limit(changes, words):
    upload = Upload(first()._burn_rows(), first()._columns(None), 1.5)
    is_craft = hasattr(PAPER.spacecraft, next(iter(changes)))
    (fault,) = faults_of(
        upload, with_craft(PAPER, **changes) if is_craft else PAPER.replace(**changes)
    )
    assert words in fault and not faults_of(upload, PAPER)
    assert "plan needs" in faults_of(upload._replace(expected_kg=5.0), PAPER)[0]


def test_the_check_allows_the_ground_no_margin():
    states = first()._columns(None)
    lowest_km = np.linalg.norm([states[f"{axis}_km"] for axis in "xyz"], axis=0).min()
    shrunk = {f"{a}_km": states[f"{a}_km"] * PAPER.body.radius_km / lowest_km for a in "xyz"}
    (fault,) = faults_of(Upload(first()._burn_rows(), states | shrunk, 1.5), PAPER)
    assert "hits the body" in fault


def test_propellant_that_is_not_aboard_is_not_commanded(tmp_path):
    plan = begun(with_craft(PAPER, dry_mass_kg=90))
    refused = aj.replan(plan, state(plan, tmp_path), mass_kg=90.2)
    assert (
        refused.status == "out_of_propellant" and "0.2 kg is left" in refused.summary()["message"]
    )
    assert "disagrees with the plan's account of 98.48" in refused.warnings[0]


def attitudes(path):
    rows = dict(line.split(None, 1) for line in path.read_text().splitlines() if line[:2] == "20")
    turns = Rotation.from_quat([row.split() for row in rows.values()])
    return np.array([to_et(epoch) for epoch in rows]), turns


@pytest.mark.parametrize("limit", [None, 0.02])
def test_the_whole_attitude_keeps_the_turn_rate_and_interpolates(limit, tmp_path):
    plan = begun(with_craft(PAPER, max_turn_rate_deg_s=limit), for_days=2)
    plan.save_aem(tmp_path / "a.aem")
    plan.save_aem(tmp_path / "dense.aem", samples=5001)
    (times, turns), (dense, truth) = map(attitudes, (tmp_path / "a.aem", tmp_path / "dense.aem"))
    errors = (Slerp(times, turns)(np.clip(dense, times[0], times[-1])) * truth.inv()).magnitude()
    assert np.degrees(errors.max()) < 0.1
    if limit:
        turned = np.degrees((truth[1:] * truth[:-1].inv()).magnitude())
        assert np.max(turned / np.diff(dense)) < 1.01 * limit


def test_a_flight_that_would_pass_its_ceiling_is_steered_under_it():
    solution = aj.solve(PAPER.replace(max_apogee_alt_km=36_500))
    summary = aj.fly(solution, thrust_scale=1.1, outages=[(3, 2)]).summary()
    assert summary["status"] == "arrived" and summary["max_apogee_alt_km"] < 36_500 + 0.002 * 42_878


def test_days_off_hold_in_a_solve_and_in_a_flight():
    window = ["2008-04-10T06:00", "2008-04-13"]
    transfer = PAPER.replace(no_burn=[window], rest_every_days=7, rest_days=1, days=34)
    solution = aj.solve(transfer)
    masses = solution.states([9.25, 12])[:, 8]
    assert masses[0] == pytest.approx(masses[1], abs=1e-7)
    flown = aj.fly(solution)
    spans = (burn_spans(flown) - transfer.epoch_et) / 86400
    assert flown.status == "arrived" and flown.days_late == 0
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)
    for start, end in [(9.2501, 11.9999), *((day - 0.9999, day - 1e-4) for day in (7, 14, 21, 28))]:
        assert not np.any((spans[:, 1] > start) & (spans[:, 0] < end))


def test_a_new_case_keeps_the_mass_and_is_stored(tmp_path):
    higher = PAPER.replace(days=40, target=PAPER.target.replace(a_km=42_500))
    aj.replan(first(), state(first(), tmp_path, mass=False), case=higher).save(tmp_path / "p.json")
    plan = aj.load(tmp_path / "p.json")
    summary = plan.summary()
    assert plan.arrival.startswith("2008-05-10T23:59") and summary["message"] == ""
    assert summary["mass_kg"] == pytest.approx(98.48, abs=0.01)
    assert abs(summary["predicted_miss"]["a_km"]) < 200 < abs(summary["miss"]["a_km"])
    with pytest.raises(aj.InputError, match="mass_kg is missing"):
        aj.replan(solved("paper-48"), state(first(), tmp_path, mass=False))


def test_an_upload_that_was_not_flown_costs_nothing(command, tmp_path):
    idle = begun(PAPER.replace(days=40, no_burn=[["2008-03-31", "2008-04-09"]]))
    first().save(tmp_path / "p.json")
    words = "replan", tmp_path / "p.json", "--state", opm(idle, tmp_path / "s.opm", mass=False)
    (tmp_path / "none.csv").write_text("start_utc,end_utc\n")
    words += "--out", tmp_path / "next.json"
    code, _, error = command(*words, "--flown", tmp_path / "none.csv")
    assert code == 2 and "not-flown" in error
    code, result, _ = command(*words, "--not-flown")
    assert (code, result["mass_kg"], result["warnings"]) == (0, 100, [])
    assert result["thrust_scale"] == pytest.approx(1, abs=1e-3)


def test_a_corrected_state_replaces_the_bad_one(tmp_path):
    good = aj.replan(first(), state(first(), tmp_path))
    wrong_speed = aj.replan(first(), state(first(), tmp_path, speed=1.002))
    path = opm(first(), tmp_path / "late.opm")
    path.write_text(path.read_text().replace("2008-04-07", "2008-04-17"))
    for n, bad in enumerate((wrong_speed, aj.replan(first(), aj.Orbit.from_file(path)))):
        bad.save(tmp_path / f"{n}.json")
        mended = aj.replan(aj.load(tmp_path / f"{n}.json"), state(first(), tmp_path))
        assert "replaces that of" in mended.warnings[0] and mended.until == good.until
        assert mended.thrust_scale == pytest.approx(good.thrust_scale, abs=1e-6)


def test_an_ephemeris_is_read_where_the_commands_ended(command, tmp_path):
    named = PAPER.replace(initial=PAPER.initial.replace(names=("Türksat 6A", "TBD")))
    plan, longer = begun(named, for_days=3), begun(named, for_days=5)
    plan.save(tmp_path / "p.json")
    longer.save_oem(tmp_path / "o.oem")
    words = (
        "replan",
        tmp_path / "p.json",
        "--state",
        tmp_path / "o.oem",
        "--out",
        tmp_path / "n.json",
    )
    assert command(*words)[1]["state_epoch"] == plan.until
    (tmp_path / "n.json").unlink()
    assert command(*words, "--epoch", "2008-04-02")[1]["state_epoch"].startswith("2008-04-02T00:00")
    (tmp_path / "n.json").unlink()
    code, _, error = command(*words, "--case", EXAMPLES / "paper-48.toml", "--no-burn", "soon")
    assert code == 2 and "START/END" in error


def test_a_slot_in_a_constellation_that_is_not_launched_yet():
    plane = {"i_deg": 53, "raan_deg": 0, "epoch": "2027-03-01"}
    target = aj.Target(perigee_alt_km=560, apogee_alt_km=560, **plane, phase_deg=90)
    start = CAPPED.initial.replace(raan_deg=0.5)
    transfer = with_craft(CAPPED, min_burn_s=None, max_burn_fraction=None)
    flown = aj.fly(aj.solve(transfer.replace(initial=start, target=target)))
    assert flown.status == "arrived" and abs(flown.miss["phase_deg"]) < 0.05
