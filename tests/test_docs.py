"""The manual's examples, and the example scripts, run as they are written."""

import pkgutil
import re
import runpy
import shlex
import shutil

import pytest
from conftest import EXAMPLES, ROOT

import avgjax as aj
from avgjax.cli.main import main

BLOCKS = {
    page.name: blocks
    for page in sorted((ROOT / "docs").rglob("*.md"))
    if (blocks := re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text("utf-8"), re.S))
}


@pytest.mark.parametrize("page", BLOCKS)
@pytest.mark.slow
def test_a_pages_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    names = {}
    for language, text in BLOCKS[page]:
        if language == "python":
            assert "assert " in text, "an example asserts what it shows"
            exec(text, names)
        elif language == "sh":
            assert [main(shlex.split(line)[1:]) for line in text.splitlines()] == [0] * text.count(
                "\n"
            )
        else:
            (tmp_path / "case.toml").write_text(text, "utf-8")
            assert aj.solve(aj.load("case.toml")).converged


@pytest.mark.parametrize("script", ["with_scipy.py", "with_optimistix.py"])
def test_users_own_solvers(script, capsys):
    runpy.run_path(str(EXAMPLES / script))
    assert capsys.readouterr().out == "final mass 93.64522 kg\n"


def test_descending_through_solve_finds_the_best_isp():
    script = runpy.run_path(str(EXAMPLES / "choose_isp.py"))
    best, cost = script["log_isp"], script["propellant_kg"]
    assert cost(best) < min(cost(best - 0.03), cost(best + 0.03))


def test_the_api_page_lists_just_the_public_names():
    listed = re.findall(r"^::: (avgjax\.\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    objects = {name.rpartition(".")[2]: pkgutil.resolve_name(name) for name in listed}
    assert objects.keys() - {"Budget", "Coast", "Verdict", "plots"} == set(aj.__all__)
    assert all(getattr(aj, name) is objects[name] for name in aj.__all__)
    results = ("Solution", "Refinement", "Flown", "Plan", "Budget", "Coast", "Flight")
    assert all(hasattr(objects[name], "ok") for name in results)
