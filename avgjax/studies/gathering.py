"""Run a study's chunks to the end: resuming from its store, on threads or on a cluster."""

import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from avgjax.cores import cores
from avgjax.progress import progress_bar
from avgjax.studies import engines
from avgjax.studies.design import Design
from avgjax.studies.store import Store

if TYPE_CHECKING:
    import xarray

Rows = dict[str, np.ndarray]
_LARGE_CHUNK = 2048


class Study(NamedTuple):
    design: Design
    rows: Rows  # to be filled; a member that is still to do has an empty status
    chunks: list[np.ndarray]
    work: Callable[..., Rows]
    arguments: Callable[[np.ndarray], tuple]  # of `work`, for some members
    dataset: Callable[[Rows], "xarray.Dataset"]
    # Which stored results were a fault of the machine that made them.
    doubted: Callable[[Rows], Any] = lambda _: []


def gather(
    study: Study,
    out: str | os.PathLike | None,
    scheduler: str | None,
    client: Any,
    progress: bool | None,
) -> "xarray.Dataset":
    rows, store = study.rows, None if out is None else Store(Path(out), study.design)

    def keep(members: Any, found: Any) -> None:
        names = rows.keys() & found.keys()
        if rows.keys() - names <= {"control"}:  # which formats 1 to 4 lack
            for name in names:
                rows[name][members] = np.ravel(found[name])

    with store.locked() if store else nullcontext():
        if store and (finished := store.finished()) is not None:
            keep(slice(None), finished.variables)
            if not len(study.doubted(rows)):
                return finished
        for stored in store.resume() if store else ():
            keep(*stored)
        rows["status"][study.doubted(rows)] = ""
        waiting = [members for members in study.chunks if np.any(rows["status"][members] == "")]
        jobs = ((members, study.arguments(members)) for members in waiting)
        local = scheduler is None and client is None
        # Two of an accelerator's chunks keep it and the cores busy. More would only end later.
        threads = 2 if len(study.chunks[0]) > _LARGE_CHUNK else cores()
        engine = (
            engines.on_threads(study.work, jobs, threads)
            if local
            else engines.on_cluster(study.work, jobs, scheduler, client)
        )
        size = study.design.size
        done = size - sum(map(len, waiting))
        with (
            progress_bar(progress, total=size, initial=done, unit="", smoothing=0) as bar,
            closing(engine),
        ):
            for members, found in engine:
                if store:
                    store.add(members, found)
                keep(members, found)
                bar.update(len(members))
        table = study.dataset(rows)
        if store:
            store.finish(table)
        return table
