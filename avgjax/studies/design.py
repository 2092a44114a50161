"""Which transfers a sweep holds, and how they are cut into chunks of neighbours."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from avgjax.errors import InputError
from avgjax.problem.parameters import PLACES, vary
from avgjax.problem.transfer import Transfer, seconds_or_date
from avgjax.values import number, suggestion, without_unit

MOST_MEMBERS = 1_000_000
_LARGEST_CHUNK = 64


@dataclass(frozen=True)
class Design:
    """`columns` are a grid's axes or a table's columns; `epoch` is in ET there."""

    transfer: Transfer
    columns: dict[str, np.ndarray]
    is_grid: bool
    labels: list[str] | None = None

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

    def _pick(self, columns: list[np.ndarray], members: np.ndarray) -> np.ndarray:
        places = np.unravel_index(members, self.shape) if self.is_grid else [members] * len(columns)
        return np.column_stack([column[at] for column, at in zip(columns, places, strict=True)])

    def values(self, members: np.ndarray) -> np.ndarray:
        return self._pick(list(self.columns.values()), members)

    def places(self, members: np.ndarray) -> np.ndarray:
        """Each value's rank in its column: the space in which members are neighbours."""
        ranks = [np.unique(column, return_inverse=True)[1] for column in self.columns.values()]
        return self._pick(ranks, members)

    def chunks(self) -> list[np.ndarray]:
        """They depend on the design alone, so a result does not depend on who solves which."""
        largest = min(_LARGEST_CHUNK, max(4, self.size // 8))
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


def check_size(size: int) -> None:
    if size > MOST_MEMBERS:
        raise InputError(
            f"the sweep has {size:,} members, over the limit of {MOST_MEMBERS:,}: split it"
        )


def _listed(name: str, values: Any) -> Any:
    if name != "epoch" and name not in PLACES:
        raise InputError(f"{name} cannot be swept: {suggestion(name, ['epoch', *PLACES])}")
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


def _numbers(name: str, values: Any) -> np.ndarray:
    return np.array([seconds_or_date(v) if name == "epoch" else number(name, v) for v in values])


def _columns(given: Mapping[str, Any], is_grid: bool) -> dict[str, np.ndarray]:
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
    return {name: _numbers(name, values) for name, values in lists.items()}


def grid(transfer: Transfer, axes: Mapping[str, Any]) -> Design:
    """An axis's end that no corner accepts is an error; a bad mix of values is a marked member."""
    design = Design(transfer, _columns(axes, True), True)
    ends = [(values.min(), values.max()) for values in design.columns.values()]
    for index, (name, values) in enumerate(design.columns.items()):
        if len(set(values)) < len(values):
            raise InputError(f"{name} has a value twice: give each once")
        for end in ends[index]:
            corners = list(islice(product(*ends[:index], [end], *ends[index + 1 :]), 64))
            for corner in corners[1:]:
                with suppress(InputError):
                    vary(transfer, dict(zip(design.names, corner, strict=True)))
                    break
            else:
                vary(transfer, dict(zip(design.names, corners[0], strict=True)))
    return design


def table(transfer: Transfer, cases: Any) -> Design:
    """From columns by name, a DataFrame or a list of rows. A column `label` is carried along."""
    if isinstance(cases, list | tuple):
        names = dict.fromkeys(name for row in cases for name in row)
        cases = {name: [row.get(name) for row in cases] for name in names}
    given = {name: cases[name] for name in cases}
    labels = [str(label) for label in given.pop("label")] if "label" in given else None
    design = Design(transfer, _columns(given, False), False, labels)
    if labels is not None and len(labels) != design.size:
        raise InputError("label has another length than the other columns: give one to each case")
    for row, values in enumerate(design.values(np.arange(design.size)), start=1):
        try:
            vary(transfer, dict(zip(design.names, values, strict=True)))
        except InputError as error:
            raise InputError(f"case {row}: {error}") from None
    return design
