"""Positions from SPK files. They are read, never loaded, so the user's own SPICE stays as it is."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import SpiceyError

from avgjax.errors import InputError

_IDS = {"sun": 10, "earth": 399, "moon": 301, "mars": 4, "venus": 2}
_LONGEST_PATH = 240  # a longer one overruns a buffer of SPICE's
_lock = threading.RLock()


class _Segment(NamedTuple):
    body: int
    centre: int
    first: float
    last: float
    handle: int
    descriptor: np.ndarray


def _short(path: str, stack: ExitStack) -> str:
    """A name that SPICE can open. On Windows it knows only ASCII."""
    if len(os.fsencode(path)) <= _LONGEST_PATH and (path.isascii() or os.name != "nt"):
        return path
    link = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "kernel"
    try:
        link.symlink_to(path)
    except OSError:
        raise InputError(f"ephemeris.kernels has {path}: move it to a short ASCII path") from None
    return str(link)


def _segments_of(handle: int) -> Iterator[_Segment]:
    spiceypy.dafbfs(handle)
    while spiceypy.daffna():
        descriptor = np.array(spiceypy.dafgs()[:5])
        times, numbers = spiceypy.dafus(descriptor, 2, 6)
        yield _Segment(int(numbers[0]), int(numbers[1]), times[0], times[1], handle, descriptor)


@contextmanager
def _opened(kernels: tuple[str, ...]) -> Iterator[list[_Segment]]:
    """Every segment, those that SPICE would prefer first."""
    with _lock, ExitStack() as stack:
        try:
            segments = []
            for path in kernels:
                name = _short(path, stack)
                architecture, kind = spiceypy.getfat(name)
                if kind == "SPK":
                    handle = spiceypy.dafopr(name)
                    stack.callback(spiceypy.dafcls, handle)
                    segments += _segments_of(handle)
                elif kind == "MK" or architecture not in ("KPL", "DAF"):
                    raise InputError(f"ephemeris.kernels has {path}: list the SPK files themselves")
            yield segments[::-1]
        except SpiceyError as error:
            raise InputError(
                f"ephemeris.kernels cannot be read ({error.short}): give a whole planetary SPK"
            ) from None


def _chain(segments: list[_Segment], body: int, et: float) -> list[_Segment] | None:
    """From the body to the solar system's barycentre."""
    chain = []
    while body and len(chain) < 20:
        found = next((s for s in segments if s.body == body and s.first <= et <= s.last), None)
        if found is None:
            return None
        chain.append(found)
        body = found.centre
    return chain


def _position(segments: list[_Segment], name: str, et: float) -> np.ndarray:
    if (chain := _chain(segments, _IDS[name], et)) is None:
        raise InputError(f"ephemeris.kernels lack the {name.title()}: add an SPK such as de440.bsp")
    total = np.zeros(3)
    for segment in chain:
        frame, state, _ = spiceypy.spkpvn(segment.handle, segment.descriptor, et)
        total += state[:3] if frame == 1 else spiceypy.irfrot(frame, 1) @ state[:3]
    return total


def positions(kernels: tuple[str, ...], body: str, centre: str, times: np.ndarray) -> np.ndarray:
    with _opened(kernels) as segments:
        return np.array(
            [_position(segments, body, t) - _position(segments, centre, t) for t in times]
        )


def spans(kernels: tuple[str, ...], centre: str) -> list[tuple[float, float]]:
    """The unbroken spans in which they hold both the Sun and the centre."""
    with _opened(kernels) as segments:
        ends = sorted({end for segment in segments for end in (segment.first, segment.last)})
    found: list[tuple[float, float]] = []
    for first, last in zip(ends, ends[1:], strict=False):
        if all(_chain(segments, _IDS[name], (first + last) / 2) for name in ("sun", centre)):
            joins = found and found[-1][1] == first
            found.append((found.pop()[0] if joins else first, last))
    if not found:
        raise InputError(
            f"ephemeris.kernels lack the Sun or the {centre.title()}: add an SPK such as de440.bsp"
        )
    return found
