"""One self-contained page of a solution, a plan, a sweep or dispersions."""

import os
from pathlib import Path
from typing import Any

from avgjax.files import atomic_write
from avgjax.values import require

__all__ = ["save_report"]


def save_report(subject: Any, path: str | os.PathLike) -> None:
    """Write the page of a Solution, of a plan, or of the Dataset of a sweep or of dispersions."""
    if hasattr(subject, "data_vars") and "status" in subject:
        from avgjax.report import studies

        page = (
            studies.of_dispersions(subject) if "arrived" in subject else studies.of_sweep(subject)
        )
    else:
        from avgjax.report import transfers

        is_known = isinstance(subject, transfers.Solution | transfers.Plan)
        require(is_known, "subject", subject, "give what solve, replan, sweep or fly's runs return")
        page = transfers.page_of(subject)
    with atomic_write(Path(path)) as temporary:
        temporary.write_text(page.html(), "utf-8")
