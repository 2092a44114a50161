"""The command's verbs, and stored solutions."""

import json
import logging
import subprocess
import sys

import numpy as np
import pytest
from conftest import DATA, EXAMPLES, assert_arrives, case, python, solved

import avgjax as aj

PAPER = EXAMPLES / "paper-48.toml"
KEYS = {
    "status",
    "days",
    "final_mass_kg",
    "propellant_kg",
    "delta_v_km_s",
    "revolutions",
    "costates",
    "final_orbit",
}


def test_a_second_process_compiles_nothing_and_prints_a_table():
    solved("paper-48").summary()
    run = python("-m", "avgjax", "solve", PAPER)
    assert (run.returncode, run.stderr) == (0, "") and " 93.645218\n" in run.stdout


def test_solve_with_sensitivities_from_the_cases_costates(command):
    code, result, _ = command("solve", PAPER, "--sensitivities", "--from-costates")
    assert code == 0 and result.keys() >= KEYS and list(result["costates"]) == list("pfghkm")
    assert result["delta_v_km_s"] == pytest.approx(1.996008, abs=1e-6)
    assert result["sensitivities"]["final_mass_kg"]["days"] == pytest.approx(0.04106, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "eclipses", "coasts"), [("paper-48", 34, 59), ("paper-486", 389, 377)]
)
def test_propagate_counts_about_the_papers_arcs(name, eclipses, coasts, command):
    code, result, _ = command("propagate", EXAMPLES / f"{name}.toml")
    assert code == 0 and result["status"] == "ok" and result.keys() >= KEYS
    assert [result["eclipse_arcs"], result["coast_arcs"]] == pytest.approx(
        [eclipses, coasts], rel=0.02
    )


def test_failures_exit_1_with_no_figures_and_store_nothing(edited, command, tmp_path):
    code, result, err = command("solve", edited("days = 30", "days = 5"), "--out", tmp_path / "s")
    assert (code, result["status"], result["final_mass_kg"]) == (1, "infeasible", None)
    assert result["min_days"] == pytest.approx(16.018, abs=1e-4) and "too short" in err
    assert not (tmp_path / "s").exists()
    code, result, err = command("propagate", edited("p = -2.32", "p = 92.32"))
    assert (code, result["status"], result["final_orbit"]) == (1, "impact", None) and "hit" in err


def test_a_failure_written_into_a_closed_pipe_ends_quietly(edited):
    args = [sys.executable, "-m", "avgjax", "solve", edited("days = 30", "days = 5")]
    with subprocess.Popen(args, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        run.stdout.close()
        err = run.stderr.read()
    assert run.returncode == 1 and "too short" in err and "Traceback" not in err


def test_verbose_names_the_first_path(command):
    assert "found from the first path 'straight line', in" in command("solve", PAPER, "-v")[2]


def test_no_output_lands_on_the_case(edited, command):
    path = edited()
    assert command("solve", path, "--out", path)[0] == 2 and aj.load(path) == case("paper-48")
    assert command("solve", path, "--out", path.parent / "no" / "folder")[0] == 2


def test_a_stored_solution_is_whole_and_is_not_solved_again(tmp_path, command, caplog):
    first = command("solve", PAPER, "--out", tmp_path / "s.json")
    caplog.clear()
    with caplog.at_level(logging.INFO, "avgjax"):
        assert command("solve", tmp_path / "s.json")[:2] == first[:2]
    assert "guess" not in caplog.text
    stored = aj.load(tmp_path / "s.json")
    assert stored.transfer == case("paper-48")
    np.testing.assert_array_equal(stored.costates, solved("paper-48").costates)


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_every_format_opens(version):
    solution = aj.load(DATA / f"solution-v{version}.json")
    assert solution.transfer == case("paper-48")
    assert solution.summary()["final_mass_kg"] == pytest.approx(93.645218, abs=1e-6)
    swept = aj.load(DATA / f"sweep-v{version}.nc")
    assert swept["final_mass_kg"].sel(days=26) == pytest.approx(93.439842)


def test_a_stored_schedule_plan_and_mission_open():
    scheduled = aj.load(DATA / "scheduled-v4.json")
    assert scheduled.control == "scheduled"
    assert_arrives(scheduled)
    for version in (2, 3, 4):
        assert aj.load(DATA / f"plan-v{version}.json").until.startswith("2008-04-07")
    for version in (1, 2):
        budget = aj.load(DATA / f"mission-v{version}.json")
        assert budget.propellant_kg == pytest.approx(1.1 * 6.354782)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: text.replace("93.645", "94.645"), "damaged"),
        (lambda text: json.dumps({**json.loads(text), "format_version": 99}), "upgrade"),
        (lambda text: "{}", "format is not"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(damage, words, tmp_path, command):
    (tmp_path / "s.json").write_text(damage((DATA / "solution-v1.json").read_text()))
    code, _, err = command("replay", tmp_path / "s.json")
    assert code == 2 and words in err


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "s.json").write_text("old")
    solution = solved("paper-48")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="space"):
        solution.save(tmp_path / "s.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_plot_writes_five_labelled_pictures(tmp_path, command):
    assert command("plot", DATA / "solution-v1.json", "--out", tmp_path)[0] == 0
    assert len(list(tmp_path.glob("*.png"))) == 5
    solution = solved("paper-48")
    panels = aj.plots.elements(solution).axes
    assert all("(" in axes.get_ylabel() for axes in panels)
    assert panels[5].lines[0].get_ydata()[-1] == pytest.approx(93.645218)
    modes = aj.plots.arcs(solution).axes[0].images[0].get_array()
    assert np.mean(modes[:, 0] == 2) * 2 * np.pi == pytest.approx(0.3405, abs=0.01)


def test_a_solution_as_a_table_and_a_dataframe():
    solution = solved("paper-48")
    assert "93.645218" in solution._repr_html_()
    assert "<b>" not in aj.Solution(solution.transfer, "not_converged", "<b>")._repr_html_()
    assert solution.to_dataframe()["a_km"].iloc[[0, -1]].tolist() == pytest.approx([24505, 42165])
