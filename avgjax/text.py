"""The one place where a user's file becomes text."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from avgjax.errors import InputError

log = logging.getLogger("avgjax")

LARGEST_CASE = 1 << 20
# Keys and numbers are ASCII in every code page. In others than these, µ would be another letter.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def noting_files() -> Iterator[list[Path]]:
    """Gathers the files that are read meanwhile."""
    token = _files_read.set(paths := [])
    try:
        yield paths
    finally:
        _files_read.reset(token)


def _bytes(path: Path, most: int) -> bytes:
    if (paths := _files_read.get()) is not None:
        paths.append(path)
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from None


def _rank(match: CharsetMatch) -> tuple[bool, bool]:
    """By likeness to prose alone, names in several scripts would come out as another encoding's."""
    return "utf_8" not in match.could_be_from_charset, match.encoding.startswith("utf_16")


def _text(path: Path, content: bytes) -> tuple[str, str]:
    """Also its encoding. A table of numbers is no prose, so no reading is too messy to count."""
    found = from_bytes(content, cp_isolation=_ENCODINGS, threshold=1e3, preemptive_behaviour=False)
    for match in sorted(found, key=_rank):
        if "\0" not in (text := str(match).removeprefix("\ufeff").rstrip("\x1a")):
            lines = text.replace("\r\n", "\n").replace("\r", "\n")
            return lines.replace("\u00a0", " "), match.encoding
    raise InputError(f"{path} is not text: save it as UTF-8")


def read_text(path: Path, largest: int = LARGEST_CASE) -> str:
    """With any byte-order mark dropped and every line ending in a newline."""
    content = _bytes(path, largest + 1)
    if len(content) > largest:
        raise InputError(f"{path} is over the limit of {largest >> 20} MiB: is it the right file?")
    text, encoding = _text(path, content)
    if not encoding.startswith("utf") and re.search(r"^[^#\n]*[^\0-\x7f]", text, re.MULTILINE):
        log.warning("a file is not Unicode, and is read as Windows-1252: check its text")
    return text


def read_start(path: Path, size: int) -> str:
    """The first bytes, which are enough to tell what kind of file it is."""
    return _text(path, _bytes(path, size))[0]


def to_number(name: str, text: str, decimal_comma: bool = False) -> float:
    cleaned = text.strip().replace("\u2212", "-")
    if "," in cleaned and not decimal_comma:
        raise InputError(
            f"{name} is {text!r:.60}: a comma may mark decimals or thousands; "
            "write a decimal point and no separator"
        )
    try:
        return float(cleaned.replace(",", "."))
    except ValueError:
        raise InputError(f"{name} is {text!r:.60}: give a number alone, with no unit") from None
