"""The one place where a user's file becomes text."""

import codecs
import logging
import re
from pathlib import Path

from avgjax.errors import InputError

log = logging.getLogger("avgjax")

LARGEST_CASE = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if content[:200].count(0) > len(content[:200]) // 4:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        lenient = content.decode("utf-8-sig", errors="replace")
        if len(lenient.encode("ascii", "ignore")) + 2 * lenient.count("\ufffd") <= len(lenient):
            return lenient  # UTF-8 with a stray byte
        # Keys and numbers are ASCII in every code page; only comments, labels and paths differ.
        if re.search(rb"^[^#\n]*[\x80-\xff]", content, re.MULTILINE):
            log.warning("a file is not Unicode, and is read as Windows-1252: check its text")
        return content.decode("cp1252", errors="replace")


def _bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from None


def _text(path: Path, content: bytes) -> str:
    try:
        text = _decode(content).rstrip("\x1a")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not text: save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def read_text(path: Path, largest: int = LARGEST_CASE) -> str:
    """With any byte-order mark dropped and every line ending in a newline."""
    content = _bytes(path, largest + 1)
    if len(content) > largest:
        raise InputError(f"{path} is over the limit of {largest >> 20} MiB: is it the right file?")
    return _text(path, content)


def read_start(path: Path, size: int) -> str:
    """The ASCII of the first bytes, which is enough to tell what kind of file it is."""
    content = _bytes(path, size).replace(b"\xa0", b" ").replace(b"\r", b"\n")
    return content.replace(b"\0", b"").decode("ascii", "ignore")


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
