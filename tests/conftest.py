import json
import os
import subprocess
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pytest

import avgjax as aj
from avgjax.cli.main import main
from avgjax.compile import helper
from avgjax.problem.moving_target import aim_at

# The workers inherit it. Each has a core of its own, and BLAS's idle threads would spin on it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# What plain JAX compiles here runs only a few times. XLA aborts on a flag that it does not know.
if version("jaxlib").startswith("0.10."):
    QUICK_XLA = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    os.environ.setdefault("XLA_FLAGS", QUICK_XLA)

ROOT = Path(__file__).parent.parent
EXAMPLES, DATA = ROOT / "examples", ROOT / "tests" / "data"
FAULTS = DATA / "faults"
PLAIN = {"eclipse": False, "zonal_degree": 0}
posix = pytest.mark.skipif(os.name == "nt", reason="it needs POSIX's modes, links or signals")
# Five states on the paper's first transfer, from an independent implementation.
REFERENCE = json.loads((DATA / "paper-48-states.json").read_text())


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Workers and subprocesses share it, so a program is seldom compiled twice in a run."""
    base = tmp_path_factory.getbasetemp()
    run = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("AVGJAX_CACHE_DIR", str(run / "programs"))
    xla = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(run / "xla"))
    jax.config.update("jax_compilation_cache_dir", xla)
    if "PYTEST_XDIST_WORKER" in os.environ:  # no core is idle, so a helper only adds its start-up
        helper.compile_elsewhere = lambda *_: None


@cache
def case(name):
    return aj.load(EXAMPLES / f"{name}.toml")


@cache
def solved(name, unaveraged=False):
    return aj.solve(case(name), unaveraged=unaveraged)


def with_craft(transfer, **changes):
    return transfer.replace(spacecraft=transfer.spacecraft.replace(**changes))


def scaled_error(found, truth):
    return np.max(abs(np.asarray(found) - truth)) / np.max(np.abs(truth))


def assert_arrives(solution, miss=2e-6):
    """A fresh, tight flight ends on each element that the target fixes."""
    flight = aj.propagate(solution.departure, solution.model(), tol=1e-13)
    assert flight.status == "ok"
    p, f, g, h, k = np.asarray(flight.final[:5])
    transfer, e = solution.transfer, np.hypot(f, g)
    aim, a_km = aim_at(transfer, solution.days), p / (1 - e * e) * transfer.body.radius_km
    tilt = 2 * np.arctan(np.hypot(h, k))
    if aim.a_km is not None:
        assert a_km == pytest.approx(aim.a_km, rel=miss)
    if aim.e is not None:
        assert e == pytest.approx(aim.e, abs=miss)
    if aim.i_deg is not None:
        i = tilt if solution.model().pole > 0 else np.pi - tilt
        assert i == pytest.approx(np.radians(aim.i_deg), abs=miss)
    assert flight.final[8] == pytest.approx(solution.final_mass_kg, rel=1e-7)


def python(*args, **options):
    command = [sys.executable, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


@pytest.fixture
def command(capsys):
    """Runs `avgjax ... --json`: the exit status, the JSON or None, and standard error."""

    def run(*args):
        code = main([*map(str, args), "--json"])
        out, err = capsys.readouterr()
        return code, json.loads(out) if out else None, err

    return run


@pytest.fixture
def edited(tmp_path):
    """paper-48.toml with some text replaced."""

    def write(*pairs, encoding="utf-8"):
        text = (EXAMPLES / "paper-48.toml").read_text("utf-8")
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        path = tmp_path / "case.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write
