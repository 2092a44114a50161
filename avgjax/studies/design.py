"""Which transfers a sweep holds, and how they are cut into chunks of neighbours."""

import logging
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from avgjax.astro.dates import seconds_or_date
from avgjax.errors import InputError
from avgjax.io.case_table import is_carried, read_cases
from avgjax.problem.parameters import PLACES, vary
from avgjax.problem.transfer import Transfer
from avgjax.text import to_number
from avgjax.values import Column, deferred_checks, number, suggestion, without_unit

log = logging.getLogger("avgjax")

MOST_MEMBERS = 1_000_000
_LARGEST_CHUNK = 256


@dataclass(frozen=True)
class Design:
    """`columns` are a grid's axes or a table's columns; `epoch` is in ET there."""

    transfer: Any  # a Transfer, or a mission's start
    columns: dict[str, np.ndarray]
    is_grid: bool
    texts: dict[str, list[str]] = field(default_factory=dict)  # a table's other columns
    study: str = ""  # what else tells it from another, if it is not a sweep
    row_name: str = "case"

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(values) for values in self.columns.values())
        return lengths if self.is_grid else lengths[:1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        return ["epoch_et" if name == "epoch" else name for name in self.columns]

    @property
    def objective(self) -> str:
        """A mission's is its propellant."""
        return getattr(self.transfer, "objective", "fuel")

    @property
    def model_keys(self) -> dict[str, Any]:
        """As the members use them. An axis may give an area, or steady weather."""
        transfer, first = self.transfer, self.values(np.zeros(1, int))[0]
        given = dict(zip(self.names, first.tolist(), strict=True))
        given = {name: given[name] for name in ("area_m2", "f107", "ap") if name in given}
        return vary(transfer, given).model_keys | dict.fromkeys(given.keys() - {"area_m2"}, "swept")

    def _pick(self, columns: list[np.ndarray], members: np.ndarray) -> np.ndarray:
        places = np.unravel_index(members, self.shape) if self.is_grid else [members] * len(columns)
        return np.column_stack([column[at] for column, at in zip(columns, places, strict=True)])

    def values(self, members: np.ndarray) -> np.ndarray:
        return self._pick(list(self.columns.values()), members)

    @cached_property
    def _ranks(self) -> list[np.ndarray]:
        return [np.unique(column, return_inverse=True)[1] for column in self.columns.values()]

    def places(self, members: np.ndarray) -> np.ndarray:
        """Each value's rank in its column: the space in which members are neighbours."""
        return self._pick(self._ranks, members)

    def chunks(self, batch_size: int | None = None) -> list[np.ndarray]:
        """They do not depend on the engine, so a result does not depend on who solves which."""
        largest = max(min(_LARGEST_CHUNK, max(4, self.size // 4)), batch_size or 0)
        waiting, chunks = [np.arange(self.size)], []
        places = self.places(waiting[0]).astype(np.int32)
        while waiting:
            members = waiting.pop()
            if len(members) <= largest:
                chunks.append(members)
                continue
            widest = np.argmax(np.ptp(places[members], axis=0))
            waiting += np.array_split(
                members[np.argsort(places[members, widest], kind="stable")], 2
            )[::-1]
        return chunks


def as_columns(transfer: Transfer, names: list[str], values: np.ndarray) -> Transfer:
    """One transfer that stands for every row of `values`. Nothing is checked."""
    return vary(transfer, dict(zip(names, np.array(values.T).view(Column), strict=True)))


def is_valid(transfer: Transfer, names: list[str], values: np.ndarray) -> np.ndarray:
    with deferred_checks() as conditions, np.errstate(all="ignore"):
        if len(values):
            as_columns(transfer, names, values).require_solvable()
    return np.all([np.ones(len(values), bool), *conditions], axis=0)


def check_size(size: int) -> None:
    if size > MOST_MEMBERS:
        raise InputError(
            f"the sweep has {size:,} members, over the limit of {MOST_MEMBERS:,}: split it"
        )


def _listed(name: str, values: Any) -> Any:
    values = getattr(values, "values", values) if not isinstance(values, Mapping) else values
    values = without_unit(name, values) if hasattr(values, "unit") else values
    single = (
        isinstance(values, str)
        or not hasattr(values, "__len__")
        or getattr(values, "shape", 1) == ()
    )
    if not single and not len(values):
        raise InputError(f"{name} is empty: give at least one value")
    return [values] if single else values


def numbers_of(name: str, values: Any) -> np.ndarray:
    return np.array([seconds_or_date(v) if name == "epoch" else number(name, v) for v in values])


def _columns_of(
    given: Mapping[str, Any], is_grid: bool, is_own: Callable[[str], Any]
) -> dict[str, np.ndarray]:
    for name in (x for x in given if x != "epoch" and x not in PLACES and not is_own(x)):
        raise InputError(f"{name} cannot be swept: {suggestion(name, ['epoch', *PLACES])}")
    lists = {name: _listed(name, values) for name, values in given.items()}
    lengths = [len(values) for values in lists.values()]
    if not lists:
        raise InputError(
            "there is nothing to sweep: give an axis such as days, or a table of cases"
        )
    if {"epoch", "epoch_et"} <= lists.keys():
        raise InputError("epoch and epoch_et are both given: leave one of them out")
    if not is_grid and len(set(lengths)) > 1:
        raise InputError("cases has columns of different lengths: give each case every value")
    check_size(math.prod(lengths) if is_grid else lengths[0])
    columns = {name: numbers_of(name, values) for name, values in lists.items()}
    for name, values in columns.items():
        if is_grid and len(set(values)) < len(values):
            raise InputError(f"{name} has a value twice: give each once")
    return columns


def _check_corners(design: Design) -> None:
    """An axis's end that no corner accepts is an error; a bad mix of values is a marked member."""
    transfer = design.transfer
    ends = [(values.min(), values.max()) for values in design.columns.values()]
    for index in range(len(ends)):
        for end in ends[index]:
            corners = list(islice(product(*ends[:index], [end], *ends[index + 1 :]), 64))
            for corner in corners[1:]:
                with suppress(InputError):
                    vary(transfer, dict(zip(design.names, corner, strict=True)))
                    break
            else:
                vary(transfer, dict(zip(design.names, corners[0], strict=True)))


def _columns_and_texts(
    cases: Any, taken: Collection[str], is_own: Callable[[str], Any]
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """From a file, columns by name, a DataFrame or a list of rows."""
    if isinstance(cases, str | os.PathLike):
        cases = read_cases(Path(cases))
    if isinstance(cases, list | tuple):
        names = dict.fromkeys(name for row in cases for name in row)
        cases = {name: [row.get(name) for row in cases] for name in names}
    given, texts = {str(name): cases[name] for name in cases}, {}
    for name in filter(is_own, given):  # a file's reader has left it as text
        given[name] = [to_number(name, x) if isinstance(x, str) else x for x in given[name]]
    for name in [name for name in given if not is_own(name) and is_carried(name)]:
        safe = re.sub(r"\W+", "_", name).strip("_") or "text"
        while safe in texts or safe in taken or safe.startswith(("d_", "lambda_")):
            safe = "input_" + safe
        texts[safe] = [
            "" if cell is None or cell != cell else str(cell) for cell in given.pop(name)
        ]
        if name != "label":
            log.warning("the column %s is no axis, and is carried along as text", safe)
    columns = _columns_of(given, False, is_own)
    for name in (
        x for x, cells in texts.items() if len(cells) != len(next(iter(columns.values())))
    ):
        raise InputError(f"{name} has another length than the other columns: give one to each case")
    return columns, texts


def _check_rows(design: Design) -> None:
    """A row that is no transfer is an error."""
    transfer, values = design.transfer, design.values(np.arange(design.size))
    for row in [0, *np.flatnonzero(~is_valid(transfer, design.names, values))]:
        try:
            vary(transfer, dict(zip(design.names, values[row], strict=True)))
        except InputError as error:
            raise InputError(f"case {row + 1}: {error}") from None


def check_transfers(design: Design) -> None:
    (_check_corners if design.is_grid else _check_rows)(design)


def design_of(
    case: Any,
    axes: Mapping[str, Any],
    cases: Any = None,
    taken: Collection[str] = (),
    is_own: Callable[[str], Any] = lambda _: False,
    study: str = "",
) -> Design:
    """A grid of the axes, or else the table of cases. `taken` are the results' names.

    A name that `is_own` is an axis, though it is no number of a transfer.
    """
    if cases is None:
        return Design(case, _columns_of(axes, True, is_own), True, study=study)
    if axes:
        raise InputError(f"cases and {next(iter(axes))} are both given: use a table or axes")
    columns, texts = _columns_and_texts(cases, {"status", "ok", "case", *taken}, is_own)
    return Design(case, columns, False, texts, study=study)
