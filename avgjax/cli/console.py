"""Results on standard output; progress and messages on standard error."""

import errno
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from avgjax.errors import AveragingWarning, NoEffectWarning
from avgjax.io.tables import as_text

DONE, NO_SOLUTION, BAD_INPUT = 0, 1, 2


_LINE_WIDTH = 79
_said: set[str] = set()  # the warnings and notices of this command


def _print(text: str, file: TextIO) -> None:
    """A reader that has gone away is no error, and does not change the exit status."""
    try:
        print(text, file=file, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())


def _show_stage(text: str = "") -> None:
    """On one line of a terminal. Spaces clear it, since not every console knows escape codes."""
    if sys.stderr.isatty():
        print(f"\r{text:{_LINE_WIDTH}.{_LINE_WIDTH}}\r", end="", file=sys.stderr, flush=True)


def say(message: str) -> None:
    _show_stage()
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    _print(f"avgjax: {printable}", sys.stderr)


def _say_once(message: str) -> None:
    if message not in _said:
        say(message)
    _said.add(message)


class _Progress(logging.Handler):
    """A stage overwrites one line of a terminal. A notice is printed once, wherever it goes."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self.verbose = verbose

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno > logging.INFO or hasattr(record, "notice"):
            _say_once(message)
        elif self.verbose:
            say(message)
        else:
            _show_stage(message + " ...")


@contextmanager
def progress(verbose: bool) -> Iterator[None]:
    """Shows the stages, notices and warnings of one command."""
    log, handler = logging.getLogger("avgjax"), _Progress(verbose)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    _said.clear()
    try:
        with warnings.catch_warnings():
            for category in (AveragingWarning, NoEffectWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = lambda message, *_, **__: _say_once(f"warning: {message}")
            yield
    finally:
        _show_stage()
        log.removeHandler(handler)
        log.setLevel(level)


def show(result: dict[str, Any], as_json: bool, text: str = "") -> None:
    """`text` takes the place of the usual table."""
    _show_stage()
    for warning in result.get("warnings", ()):
        _say_once(f"warning: {warning}")
    if result.get("message"):
        say(f"{result['status']}: {result['message']}")
    _print(
        json.dumps(result, indent=2, allow_nan=False) if as_json else text or as_text(result),
        sys.stdout,
    )
