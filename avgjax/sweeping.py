"""`sweep`, which tells a transfer's trade study from a mission's and a coast's."""

import os
from typing import TYPE_CHECKING, Any

from avgjax.api.coast_sweeps import sweep_coast
from avgjax.missions.mission import Mission
from avgjax.missions.sweeping import sweep_mission
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.transfer import Transfer
from avgjax.studies.sweeping import sweep_transfer

if TYPE_CHECKING:
    import xarray


def sweep(
    transfer: Transfer | Mission | CoastCase,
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

    An axis is `epoch`, a number of the transfer or its spacecraft, or one of an orbit after
    `initial_` or `target_`. With `out`, chunks are stored as they finish and the same call resumes.
    `scheduler` or `client` uses a Dask cluster. `batch_size` members are shot at once on JAX's
    devices, which by default only a large sweep uses.
    The progress bar shows on a terminal unless `progress` says otherwise.
    In place of a Transfer it takes a Mission, or a loaded case with no target, which coasts.
    """
    if isinstance(transfer, CoastCase):
        return sweep_coast(transfer, axes, cases, out, scheduler, client, progress)
    if not isinstance(transfer, Mission):
        return sweep_transfer(transfer, axes, cases, out, scheduler, client, batch_size, progress)
    return sweep_mission(transfer, axes, cases, out, scheduler, client, progress)
