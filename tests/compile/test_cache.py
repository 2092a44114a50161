import logging
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from conftest import posix

from avgjax.compile import cache
from avgjax.compile.kernel import Kernel


def doubled(x):
    return jax.lax.fori_loop(0, 1, lambda _, y: 2 * y, x)


@pytest.fixture
def compiles(tmp_path, monkeypatch, caplog):
    """Whether a new process would have to compile."""
    monkeypatch.setenv("AVGJAX_CACHE_DIR", str(tmp_path / "programs"))

    def run():
        caplog.clear()
        monkeypatch.setattr(cache, "loaded", {})
        with caplog.at_level(logging.INFO, "avgjax"):
            assert Kernel(doubled)(np.arange(3.0)).tolist() == [0, 2, 4]
        return "compiling" in caplog.text

    return run


@posix
@pytest.mark.parametrize(
    "spoil",
    [
        lambda entry: entry.write_bytes(entry.read_bytes()[:-9]),
        lambda entry: entry.write_bytes(entry.read_bytes()[:-1] + b"\1"),
        lambda entry: entry.chmod(0o666),
    ],
    ids=["cut", "changed", "writable"],
)
def test_an_entry_that_cannot_be_trusted_only_costs_a_compile(spoil, compiles):
    assert compiles() and not compiles()
    (entry,) = cache.cache_folder().iterdir()
    assert entry.stat().st_mode & 0o077 == 0
    spoil(entry)
    assert compiles() and not compiles()


@posix
def test_another_users_entry_or_an_open_folder_is_not_used(compiles, monkeypatch):
    assert compiles()
    cache.cache_folder().chmod(0o777)
    assert compiles()
    cache.cache_folder().chmod(0o700)
    assert not compiles()
    monkeypatch.setattr(os, "getuid", lambda uid=os.getuid(): uid + 1)  # noqa: B008
    assert compiles()


def test_without_owners_only_the_users_profile_is_trusted(compiles, monkeypatch, tmp_path):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    assert compiles() and not compiles()
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "elsewhere")
    assert compiles()


def test_with_no_home_or_no_room(compiles, monkeypatch, tmp_path):
    def homeless():
        raise RuntimeError("Could not determine home directory.")

    (tmp_path / "file").touch()
    monkeypatch.setenv("AVGJAX_CACHE_DIR", str(tmp_path / "file" / "under"))
    assert compiles() and compiles()
    monkeypatch.delenv("AVGJAX_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", homeless)
    assert compiles()


def test_a_run_without_jit_stores_the_same_program(compiles):
    assert compiles()
    (entry,) = cache.cache_folder().iterdir()
    content = entry.read_bytes()
    entry.unlink()
    with jax.disable_jit():
        assert compiles()
    assert entry.read_bytes() == content


def test_a_programs_name_follows_its_imports_through_a_package(tmp_path, monkeypatch):
    (tmp_path / "part").mkdir()
    (tmp_path / "user.py").write_text("from avgjax.part import work\n")
    (tmp_path / "part" / "__init__.py").write_text("from avgjax.part.inner import work\n")
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    digests = set()
    for text in ("work = 1", "work = 2"):
        (tmp_path / "part" / "inner.py").write_text(text)
        digests.add(cache._sources.__wrapped__(tmp_path / "user.py"))
    assert len(digests) == 2
