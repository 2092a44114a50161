"""`load`: a case file, a mission, or a stored result, told apart by what is in it."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from avgjax.constants import DAY_S
from avgjax.errors import AveragingWarning, InputError, MissingInput
from avgjax.files import is_sweep_store
from avgjax.io import migrations, stored
from avgjax.io.case import from_tables, parse_toml
from avgjax.io.sweep_store import open_store
from avgjax.missions.mission import Mission
from avgjax.text import LARGEST_CASE, read_text


def _solution(fields: dict[str, Any]) -> Any:
    # A case file is checked without JAX, which these need.
    from avgjax.api.solution import Solution
    from avgjax.dynamics.model import TIME
    from avgjax.solver import failed_keys, request_of, target_errors

    transfer, final = fields["transfer"], fields["final"]
    days = final[TIME] * transfer.body.time_unit_s / DAY_S
    errors = {}
    with suppress(MissingInput):  # a target that wanders is flown, which may need a kernel
        # A slot does not bind the averaged solutions of formats 1 to 4.
        errors = target_errors(request_of(transfer, days)._replace(slot=None), final)
    if missed := failed_keys({name: error / 10 for name, error in errors.items()}):
        doubt = (
            f"the stored solution does not reach its target's {' and '.join(missed)}: "
            "solve its case again"
        )
        warnings.warn(doubt, AveragingWarning, stacklevel=4)
        fields["warnings"] = tuple(dict.fromkeys((*fields["warnings"], doubt)))
    return Solution(**fields)


def _budget(text: str, folder: Path) -> Any:
    from avgjax.missions.budget import Budget

    content, _ = stored.read_document(text, stored.MISSION_FORMAT, stored.MISSION_VERSION)
    with stored.undamaged(stored.MISSION_FORMAT):
        content = migrations.mission(content)
        return Budget._from_content(
            content, lambda x: _solution(stored.fields_of(x, folder)), folder
        )


def _stored(text: str, folder: Path) -> Any:
    if re.search(rf'"format"\s*:\s*"{stored.MISSION_FORMAT}"', text):
        return _budget(text, folder)
    if re.search(rf'"format"\s*:\s*"{stored.PLAN_FORMAT}"', text):
        from avgjax.api.plan import Plan

        content, _ = stored.read_document(text, stored.PLAN_FORMAT, stored.PLAN_VERSION)
        with stored.undamaged(stored.PLAN_FORMAT):
            content = migrations.plan(content)
            fields = stored.fields_of(content["solution"], folder)
            return Plan._from_content(content, _solution(fields), folder)
    with stored.undamaged(stored.FORMAT):
        content = migrations.solution(*stored.read_document(text, stored.FORMAT, stored.VERSION))
    return _solution(stored.fields_of(content, folder))


def load(path: str | os.PathLike) -> Any:
    """The Transfer or Mission of a case file; a stored Solution, plan or budget; or a sweep."""
    path = Path(path)
    if is_sweep_store(path):
        return open_store(path)
    text = read_text(path, stored.LARGEST)
    try:
        if text.lstrip().startswith("{"):
            return _stored(text, path.parent)
        if len(text) > LARGEST_CASE:
            raise InputError("a case file is at most 1 MiB: is it the right file?")
        tables = parse_toml(text)
        has_legs = any(key.strip().lower() == "leg" for key in tables)
        return (Mission.from_tables if has_legs else from_tables)(tables, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
