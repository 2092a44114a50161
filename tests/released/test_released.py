"""A program written against each release, and the files that it stored. None is ever edited."""

from pathlib import Path

import pytest
from conftest import python, solved


@pytest.mark.parametrize("folder", [".", "0.2.0", "0.3.0"])
def test_the_released_program_passes(folder):
    solved("paper-48").summary()
    run = python(Path(__file__).parent / folder / "program.py")
    assert run.returncode == 0, run.stderr
