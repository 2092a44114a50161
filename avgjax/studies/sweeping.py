"""`sweep`: the optimal transfer over a grid or a table of cases."""

import os
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.errors import InputError
from avgjax.io.case_table import read_cases
from avgjax.problem.transfer import Transfer
from avgjax.values import require
from avgjax.studies import design as designs
from avgjax.studies import engines, results
from avgjax.studies.store import Store

if TYPE_CHECKING:
    import xarray


def _design(transfer: Transfer, cases: Any, axes: dict[str, Any]) -> designs.Design:
    require(isinstance(transfer, Transfer), "transfer", transfer, "give an avgjax.Transfer")
    transfer.require_solvable()
    if cases is None:
        return designs.grid(transfer, axes)
    if axes:
        raise InputError(f"cases and {next(iter(axes))} are both given: use a table or axes")
    return designs.table(
        transfer, read_cases(Path(cases)) if isinstance(cases, str | os.PathLike) else cases
    )


def sweep(
    transfer: Transfer,
    *,
    cases: Any = None,
    out: str | os.PathLike | None = None,
    scheduler: str | None = None,
    client: Any = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    **axes: Any,
) -> "xarray.Dataset":
    """Solve each member of the grid that `axes` span, or each row of `cases`.

    An axis is `days`, `epoch`, a field of the spacecraft, or an element after `initial_` or
    `target_`. With `out`, chunks are stored as they finish and the same call resumes. `scheduler`
    or `client` uses a Dask cluster. `batch_size` forces `vmap` batches, the default on a GPU.
    The progress bar shows on a terminal unless `progress` says otherwise.
    """
    design = _design(transfer, cases, axes)
    sized = batch_size is None or (isinstance(batch_size, int) and 0 < batch_size <= 4096)
    require(sized, "batch_size", batch_size, "give a whole number from 1 to 4096")
    store = None if out is None else Store(Path(out), design)
    if store and (finished := store.finished()) is not None:
        return finished
    rows = results.empty(design.size, transfer, design.names)

    def keep(members: np.ndarray, found: dict[str, np.ndarray]) -> None:
        for name, column in rows.items():
            column[members] = found[name]

    for stored in store.resume() if store else ():
        keep(*stored)
    waiting = [members for members in design.chunks() if np.any(rows["status"][members] == "")]
    jobs = (
        (
            members,
            (transfer, design.names, design.values(members), design.places(members), batch_size),
        )
        for members in waiting
    )
    on_cluster = scheduler is not None or client is not None
    engine = engines.on_cluster(jobs, scheduler, client) if on_cluster else engines.on_threads(jobs)

    from tqdm import tqdm

    done, hidden = design.size - sum(map(len, waiting)), None if progress is None else not progress
    bar = tqdm(total=design.size, initial=done, unit=" transfers", disable=hidden, smoothing=0)
    with bar, closing(engine):
        for members, found in engine:
            if store:
                store.add(members, found)
            keep(members, found)
            bar.update(len(members))
    table = results.dataset(design, rows)
    if store:
        store.finish(table)
    return table
