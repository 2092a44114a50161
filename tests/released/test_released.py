"""The files that each release stored, and a program written from the last release's manual."""

from pathlib import Path

import pytest
from conftest import python, solved


@pytest.mark.parametrize("script", ["stored.py", "program.py"])
@pytest.mark.slow
def test_what_was_released_still_works(script):
    solved("paper-48").summary()
    run = python(Path(__file__).parent / script)
    assert run.returncode == 0, run.stderr
