"""A program written against 0.1.0, and the files that it stored. Neither is ever edited."""

from pathlib import Path

from conftest import python, solved


def test_the_released_program_passes():
    solved("paper-48").summary()
    run = python(Path(__file__).with_name("program.py"))
    assert run.returncode == 0, run.stderr
