"""One self-contained page of a solution, a coast, a mission, a plan, a sweep or dispersions."""

import os
from typing import Any

from avgjax.values import require

__all__ = ["save_report"]


def save_report(subject: Any, path: str | os.PathLike) -> None:
    """Write the page of a Solution, a coast, a budget, a plan, a sweep or dispersions."""
    if hasattr(subject, "data_vars") and "status" in subject:
        from avgjax.report import studies

        of_a_study = studies.of_dispersions if "arrived" in subject else studies.of_sweep
        of_a_study(subject).save(path)
    else:
        remedy = "give what solve, replan, sweep or disperse return"
        require(hasattr(subject, "save_report"), "subject", subject, remedy)
        subject.save_report(path)
