"""The optimal transfer over a grid or a table of cases."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.constants import LARGEST_BATCH
from avgjax.problem.idle_keys import idle_keys, warn_of
from avgjax.problem.transfer import Transfer
from avgjax.studies import design as designs
from avgjax.studies import results
from avgjax.studies.gathering import Rows, Study, gather
from avgjax.values import require

if TYPE_CHECKING:
    import xarray

_SAMPLED = 16


def _design(transfer: Transfer, cases: Any, axes: dict[str, Any]) -> designs.Design:
    require(isinstance(transfer, Transfer), "transfer", transfer, "give an avgjax.Transfer")
    transfer.require_solvable()
    taken = {"control", "converged", *results.FIGURES, *results.FLUENCES}
    designs.check_transfers(design := designs.design_of(transfer, axes, cases, taken))
    return design


def _solve_chunk(*args: Any, **options: Any) -> Rows:
    from avgjax.studies.members import solve_chunk  # a client of a cluster needs no JAX

    return solve_chunk(*args, **options)


def _accelerated_rows(design: designs.Design) -> int | None:
    """How many members this machine's accelerators take at once, if they are of use to this sweep.

    A chunk is stored only when it ends, so one that the CPU must solve has to stay small.
    """
    import jax

    from avgjax.compile.accelerator import batch_size_for
    from avgjax.studies.members import are_mostly_shot

    if not (size := batch_size_for(design.size)):
        return None
    some = np.random.default_rng(0).choice(design.size, min(design.size, _SAMPLED), replace=False)
    sample = design.transfer, design.names, design.values(some), design.places(some)
    return size * jax.local_device_count() if are_mostly_shot(*sample) else None


def _wrongly_invalid(design: designs.Design, rows: Rows) -> np.ndarray:
    members = np.flatnonzero(rows["status"] == "invalid")
    return members[designs.is_valid(design.transfer, design.names, design.values(members))]


def sweep_transfer(
    transfer: Transfer,
    axes: dict[str, Any],
    cases: Any,
    out: str | os.PathLike | None,
    scheduler: str | None,
    client: Any,
    batch_size: int | None,
    progress: bool | None,
) -> "xarray.Dataset":
    """`avgjax.sweep` describes the arguments."""
    design = _design(transfer, cases, axes)
    sized = batch_size is None or (isinstance(batch_size, int) and 0 < batch_size <= LARGEST_BATCH)
    require(sized, "batch_size", batch_size, f"give a whole number from 1 to {LARGEST_BATCH:,}")
    some = np.linspace(0, design.size - 1, min(design.size, 64)).astype(int)
    with np.errstate(all="ignore"):
        warn_of(idle_keys(designs.as_columns(transfer, design.names, design.values(some))), 3)
    is_local = scheduler is None and client is None
    study = Study(
        design,
        results.empty(design.size, transfer, design.names),
        design.chunks(batch_size or (_accelerated_rows(design) if is_local else None)),
        _solve_chunk,
        lambda some: (transfer, design.names, design.values(some), design.places(some), batch_size),
        partial(results.dataset, design),
        partial(_wrongly_invalid, design),
    )
    return gather(study, out, scheduler, client, progress)
