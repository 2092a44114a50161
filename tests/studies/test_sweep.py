import csv
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray
from conftest import EXAMPLES, FAULTS, case, posix, python, solved, with_craft
from distributed import Client, LocalCluster

import avgjax as aj
from avgjax.io.case_table import read_cases
from avgjax.problem.parameters import vary
from avgjax.studies import chunk
from avgjax.studies.design import Design
from avgjax.studies.engines import on_cluster
from avgjax.studies.store import Store

PAPER = EXAMPLES / "paper-48.toml"
AXES = {"days": np.linspace(14, 32, 10), "thrust_n": [0.2, 0.22, 0.24]}
FLAGS = ["--days", "14:32:10", "--thrust-n", "0.2,0.22,0.24"]


@pytest.fixture(scope="module")
def local():
    return aj.sweep(case("paper-48"), **AXES)


def test_members_match_single_solves_and_the_edge_is_marked(local):
    row = local.sel(thrust_n=0.2)
    assert row["status"].values.tolist() == ["infeasible"] * 2 + ["converged"] * 8
    assert row["min_days"][0] == pytest.approx(16.017996) and row["final_mass_kg"][0].isnull()
    assert row["final_mass_kg"].sel(days=[26, 30]).values == pytest.approx(
        [93.439842, 93.645218], abs=2e-6
    )
    assert row["lambda_p"].sel(days=30) == pytest.approx(-2.32173, abs=1e-4)
    assert local["final_mass_kg"].units == "kg"
    legend = aj.plots.trade(local).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["infeasible"]


@pytest.mark.parametrize(("objective", "cost"), [("fuel", "final_mass_kg"), ("time", "days")])
def test_sensitivities_match_the_implicit_function_theorem(objective, cost):
    transfer = case("paper-48").replace(objective=objective)
    table = aj.sweep(transfer, initial_e=[0.72, 0.725], target_i_deg=0, target_a_km=[42165]).isel(
        initial_e=1
    )
    exact = aj.solve(transfer).sensitivities()[cost]
    names = [name for name in exact if f"d_{cost}_d_{name}" in table]
    assert len(names) >= 7
    for name in names:
        assert table[f"d_{cost}_d_{name}"].item() == pytest.approx(exact[name], rel=2e-3)


def test_a_bad_mix_is_marked_and_a_bad_axis_is_refused():
    table = aj.sweep(case("paper-48"), initial_a_km=[22000, 24505], initial_e=[0.7, 0.725])
    assert table["status"].values.ravel().tolist() == [
        "converged",
        "invalid",
        "converged",
        "converged",
    ]
    for axes, words in [
        ({"thrust_n": [0.2, -1]}, "thrust_n is -1"),
        ({"day": [3]}, "did you mean days"),
        ({"days": range(1, 2000), "isp_s": range(1, 2000)}, "limit"),
        ({"days": []}, "empty"),
    ]:
        with pytest.raises(aj.InputError, match=words):
            aj.sweep(case("paper-48"), **axes)


@pytest.mark.parametrize(("stop", "code"), [("SIGKILL", -9), ("SIGINT", 130)])
@posix
def test_a_stopped_run_resumes_to_the_same_result(stop, code, local, tmp_path, command):
    store = tmp_path / "map.nc"
    args = [sys.executable, "-m", "avgjax", "sweep", PAPER, *FLAGS, "--out", store]
    # A child inherits a signal that its shell ignores, but not a handler.
    shells = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = subprocess.Popen(args, stdout=subprocess.DEVNULL)
    signal.signal(signal.SIGINT, shells)
    with run:
        while run.poll() is None and len(chunks := list(tmp_path.glob("*/chunk-*"))) < 2:
            time.sleep(0.02)
        run.send_signal(getattr(signal, stop))
    assert run.returncode == code and not store.exists()
    chunks[0].write_bytes(chunks[0].read_bytes()[:100])
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    assert command("sweep", PAPER, "--days", "20,21", "--out", store)[0] == 2
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*/*")}

    assert command("sweep", PAPER, *FLAGS, "--out", store, "--csv", tmp_path / "map.csv")[0] == 0
    xarray.testing.assert_equal(xarray.load_dataset(store), local)
    rows = list(csv.DictReader((tmp_path / "map.csv").read_text().splitlines()))
    assert len(rows) == 30 and rows[0]["final_mass_kg"] == ""
    assert (rows[24]["days"], rows[24]["thrust_n"], rows[24]["final_mass_kg"][:7]) == (
        "30.0",
        "0.2",
        "93.6452",
    )
    whole = store.read_bytes()
    code, _, err = command("sweep", PAPER, "--days", "20,21", "--out", store)
    assert code == 2 and "another case" in err and store.read_bytes() == whole


def test_a_full_disk_loses_no_stored_chunk(tmp_path, monkeypatch, command):
    add, added = Store.add, []

    def add_once(self, members, rows):
        added.append(members)
        if len(added) == 2:
            raise OSError(28, "No space left on device")
        add(self, members, rows)

    monkeypatch.setattr(Store, "add", add_once)
    args = (
        "sweep",
        PAPER,
        "--epoch",
        "2008-04-01:2008-04-06T00:00:6",
        "--out",
        tmp_path / "map.zarr",
    )
    assert "No space" in command(*args)[2]
    assert command(*args)[1]["converged"] == 6 and len(added) == 3
    assert str(aj.load(tmp_path / "map.zarr")["epoch"].values[2]).startswith("2008-04-03T00:00:00")
    assert command("plot", tmp_path / "map.zarr", "--out", tmp_path)[0] == 0


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker_gives_the_local_result(local, tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as cluster,
        Client(cluster) as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_halfway():
            deadline = time.monotonic() + 200
            while len(list(tmp_path.glob("*/chunk-*"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.02)
            os.kill(victim, 9)
            killed.append(not (tmp_path / "map.nc").exists())

        killer = threading.Thread(target=kill_halfway)
        killer.start()
        table = aj.sweep(
            case("paper-48"), **AXES, scheduler=cluster.scheduler_address, out=tmp_path / "map.nc"
        )
        killer.join()
    assert killed == [True]
    xarray.testing.assert_equal(table, local)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_workers_own_error_is_not_taken_for_a_lost_scheduler(tmp_path):
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    words = r"on a worker, .*No such file.*missing\.bsp"
    with Client(**options) as client, pytest.raises(aj.InputError, match=words):
        list(on_cluster(open, [(0, (str(tmp_path / "missing.bsp"),))], None, client))


def test_uneven_batches_on_three_devices():
    script = f"""
import numpy as np, avgjax as aj
import jax
from avgjax.studies import chunk, members
fresh, verdict_on = [], chunk.verdict_on
chunk.verdict_on = lambda *args: fresh.append(1) or verdict_on(*args)
batches, over = [], chunk.over
chunk.over = lambda *args: batches.append(1) or over(*args)
days = np.array([[5, 26, 27, 28, 29, 30, 31, 32.0]]).T
rows = members.solve_chunk(aj.load({str(PAPER)!r}), ["days"], days, np.arange(8)[:, None], 2)
assert rows["status"].tolist() == ["infeasible"] + ["converged"] * 7
assert np.allclose(rows["final_mass_kg"][[1, 5]], [93.439842, 93.645218], 0, 2e-6)
assert len(fresh) <= 5 and batches and jax.local_device_count() == 3
under = aj.load({str(PAPER)!r}).replace(max_apogee_alt_km=36_500)
rows = members.solve_chunk(under, ["days"], days[1:], np.arange(7)[:, None], 2)
assert rows["status"].tolist() == ["converged"] * 7
assert np.all(np.diff(rows["final_mass_kg"]) > 0)
"""
    solved("paper-48")
    run = python("-c", script, env={**os.environ, "JAX_NUM_CPU_DEVICES": "3"})
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    "text",
    [
        "label,days,thrust_n\n=1+1,30,0.2\nb,26.5,0.25\n",
        "My study;;\r\n\r\nLabel;Days;Thrust_N\r\n=1+1;30;0,2\r\n;;\r\nb;26,5;0,25\r\n",
        'sep=\t\nlabel\tdays\tthrust_n\t\n"=1+1"\t 30\t0.2\t\nb\t26.5\t0.25\t\n',
    ],
)
def test_tables_as_spreadsheets_save_them(text, tmp_path):
    (tmp_path / "t.csv").write_bytes(text.encode("utf-16"))
    assert read_cases(tmp_path / "t.csv") == {
        "label": ["=1+1", "b"],
        "days": [30, 26.5],
        "thrust_n": [0.2, 0.25],
    }


def test_labels_in_a_code_page_warn(tmp_path, caplog):
    (tmp_path / "t.csv").write_bytes("label,days\nété,30\n".encode("cp1252"))
    assert read_cases(tmp_path / "t.csv")["label"] == ["été"] and "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("days;mass_kg\n30;1.500\n", "line 2: mass_kg .* thousands"),
        ("days;mass_kg\n30,5;1.500\n", "thousands"),
        ("days,thrust_n\n30,0,2\n", "no column"),
        ("days,epoch\n30,01/04/2008\n", "ambiguous"),
        ("days,trust_n\n30,1\n", "did you mean thrust_n"),
        ("30,0.2\n", "no header"),
    ],
)
def test_ambiguous_tables_are_refused(text, words, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(aj.InputError, match=words):
        read_cases(tmp_path / "t.csv")


def test_a_label_stays_text(tmp_path, command):
    (tmp_path / "in.csv").write_text("label,days\n=1+1,30\n$x^$,26\n")
    assert (
        command(
            "sweep",
            PAPER,
            "--cases",
            tmp_path / "in.csv",
            "--csv",
            tmp_path / "out.csv",
            "--out",
            tmp_path / "s.nc",
        )[0]
        == 0
    )
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("'=1+1,30.0,True")
    assert command("plot", tmp_path / "s.nc", "--out", tmp_path)[0] == 0


def counted_sweep(monkeypatch, transfer, **axes):
    """The table of one chunk, and the members that were solved from nothing."""
    solves, whole = [], chunk.verdict_on
    monkeypatch.setattr(chunk, "verdict_on", lambda one: solves.append(one) or whole(one))
    monkeypatch.setattr(Design, "chunks", lambda design, _: [np.arange(design.size)])
    return aj.sweep(transfer, **axes), solves


def test_members_on_a_limit_come_from_their_neighbours(monkeypatch):
    axes = {"days": [29, 30, 31, 32], "max_apogee_alt_km": [36_300, 36_500, 36_700]}
    table, solves = counted_sweep(monkeypatch, case("paper-48"), **axes)
    assert table["ok"].all() and len(solves) == 2
    for days, ceiling in ((29, 36_300), (32, 36_700)):
        member = table.sel(days=days, max_apogee_alt_km=ceiling)
        own = aj.solve(case("paper-48").replace(days=days, max_apogee_alt_km=ceiling))
        assert member["propellant_kg"] == pytest.approx(own.propellant_kg, rel=2e-3)
    by_days = table["final_mass_kg"].differentiate("days")[1:-1]
    assert table["d_final_mass_kg_d_days"][1:-1].values == pytest.approx(by_days.values, rel=0.05)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_scheduled_members_are_the_same_on_a_cluster():
    transfer, days = case("paper-48").replace(max_apogee_alt_km=36_500), [29, 30, 31]
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        remote = aj.sweep(transfer, days=days, client=client)["final_mass_kg"]
    assert remote.values == pytest.approx(aj.sweep(transfer, days=days)["final_mass_kg"].values)


def test_a_low_orbits_members_come_from_their_neighbours(monkeypatch):
    transfer = aj.load(FAULTS / "map-in-low-orbit.toml")
    axes = {"isp_s": np.linspace(1200, 2000, 5), "thrust_n": np.linspace(0.045, 0.09, 8)}
    table, solves = counted_sweep(monkeypatch, transfer, **axes)
    assert table["ok"].all() and len(solves) <= 8
    own = aj.solve(with_craft(transfer, isp_s=2000, thrust_n=0.09))
    assert table["propellant_kg"][-1, -1] == pytest.approx(own.propellant_kg, rel=2e-3)


def test_too_few_days_come_from_one_map_and_a_small_tank_is_marked(monkeypatch):
    transfer = with_craft(case("paper-48"), dry_mass_kg=92.7)
    axes = {"days": [8, 10, 12, 14, 18, 22, 26, 30], "thrust_n": [0.19, 0.2, 0.21]}
    table, solves = counted_sweep(monkeypatch, with_craft(transfer, dry_mass_kg=0), **axes)
    assert (table["status"][:4] == "infeasible").all() and table["ok"][4:].all()
    assert table["min_days"][:4, 1].values == pytest.approx(16.017996)
    assert sum(one.objective == "fuel" and one.days <= 14 for one in solves) == 1
    tight, solves = counted_sweep(monkeypatch, transfer, **axes | {"days": axes["days"][4:]})
    fits = table["final_mass_kg"][4:] > 92.7
    assert 0 < fits.sum() < fits.size and len(solves) < fits.size
    assert (tight["ok"] == fits).all() and (tight["final_mass_kg"].notnull() == fits).all()


def test_unrelated_cases_get_their_own_minima():
    transfer = aj.load(FAULTS / "scattered.toml").replace(preset="paper")
    cases = {name: x[8:40] for name, x in read_cases(FAULTS / "scattered.csv").items()}
    table = aj.sweep(transfer, cases=cases)
    for row in (4, 29):  # from their neighbours, these cost over 20% more
        own = aj.solve(vary(transfer, {name: x[row] for name, x in cases.items()}))
        assert table["propellant_kg"][row] == pytest.approx(own.propellant_kg, rel=2e-3)
        assert table["control"][row] == own.control


def test_a_sweep_says_which_members_are_schedules():
    table = aj.sweep(case("paper-48"), days=[5, 30], max_apogee_alt_km=[36_500, 90_000])
    assert table["control"].values.tolist() == [["", ""], ["scheduled", "extremal"]]
