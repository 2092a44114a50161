"""Results on standard output; progress and messages on standard error."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from avgjax.io.tables import as_text

DONE, NO_SOLUTION, BAD_INPUT = 0, 1, 2


def _print(text: str, file: TextIO) -> None:
    """A reader that has gone away is no error, and does not change the exit status."""
    try:
        print(text, file=file, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())


def _clear_line() -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def say(message: str) -> None:
    _clear_line()
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    _print(f"avgjax: {printable}", sys.stderr)


class _Progress(logging.Handler):
    """A stage overwrites one line of a terminal. A notice is printed once, wherever it goes."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self.verbose = verbose
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno > logging.INFO or hasattr(record, "notice"):
            if message not in self.said:
                say(message)
            self.said.add(message)
        elif self.verbose:
            say(message)
        elif sys.stderr.isatty():
            _clear_line()
            print(message, end=" ...", file=sys.stderr, flush=True)


@contextmanager
def progress(verbose: bool) -> Iterator[None]:
    log, handler = logging.getLogger("avgjax"), _Progress(verbose)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        _clear_line()
        log.removeHandler(handler)
        log.setLevel(level)


def show(result: dict[str, Any], as_json: bool) -> None:
    _clear_line()
    for warning in result.get("warnings", ()):
        say(f"warning: {warning}")
    if result.get("message"):
        say(f"{result['status']}: {result['message']}")
    _print(
        json.dumps(result, indent=2, allow_nan=False) if as_json else as_text(result), sys.stdout
    )
