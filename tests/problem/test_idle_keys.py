import warnings
from dataclasses import fields

import pytest
from conftest import FAULTS, ROOT, case, with_craft

import avgjax as aj
from avgjax.problem.idle_keys import NEEDS, idle_keys

PAPER = case("paper-48")


@pytest.mark.parametrize(
    ("transfer", "sentence"),
    [
        (
            aj.load(FAULTS / "idle-key.toml"),
            'f107 has no effect without atmosphere = "nrlmsise-00"',
        ),
        (
            PAPER.replace(ap=15),
            'ap has no effect without drag = true and atmosphere = "nrlmsise-00"',
        ),
        (with_craft(PAPER, reflectivity=1), "reflectivity has no effect without solar_pressure"),
        (PAPER.replace(zonal_degree=0), "body.j2 has no effect without zonal_degree = 2"),
        (PAPER.replace(target=PAPER.target.replace(argp_deg=3)), "without an e above 0"),
        (PAPER.replace(target=PAPER.target.replace(raan_deg=3)), "i_deg other than 0"),
    ],
    ids=range(6),
)
def test_a_key_that_nothing_reads_is_named_with_its_remedy(transfer, sentence):
    (found,) = idle_keys(transfer)
    assert sentence in found and idle_keys(transfer.replace(epoch="2026-01-01")) == [found]


def test_the_table_names_real_keys_and_no_example_has_an_idle_one():
    owners = {"": aj.Transfer, "spacecraft": aj.Spacecraft, "body": aj.Body, "target": aj.Target}
    for key in NEEDS.keys() - {"target.epoch", "target.true_anomaly_deg"}:
        owner, _, name = key.rpartition(".")
        assert name in [item.name for item in fields(owners[owner])]
    for path in (ROOT / "examples").rglob("*.toml"):
        loaded = aj.load(path)
        assert not idle_keys(loaded.start if isinstance(loaded, aj.Mission) else loaded), path


def test_commands_and_axes_warn_but_a_stored_solution_does_not(edited, command, tmp_path):
    _, result, err = command("solve", edited("[target]", "[target]\ntrue_anomaly_deg = 3"))
    assert err.count("true_anomaly_deg has no effect") == 1 == len(result["warnings"])
    with pytest.warns(UserWarning, match="f107 has no effect"):
        aj.sweep(PAPER, f107=[70, 80])
    aj.solve(PAPER).save(tmp_path / "s.json")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for path in (tmp_path / "s.json", ROOT / "tests/released/0.2.0/slot.json"):
            assert not idle_keys(aj.load(path).transfer)
