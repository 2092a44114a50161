"""A progress bar for long work."""

from typing import Any


def progress_bar(progress: bool | None, *items: Any, **options: Any) -> Any:
    """tqdm's. It shows on a terminal, unless `progress` says otherwise."""
    from tqdm import tqdm  # slow to import

    return tqdm(*items, disable=None if progress is None else not progress, **options)
