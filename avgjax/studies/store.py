"""A study on disk: chunks beside STORE as they finish, and STORE itself once all have."""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro import kernels
from avgjax.errors import InputError
from avgjax.files import atomic_write, locked, require_writable
from avgjax.io.case import to_tables
from avgjax.io.stored import check_version
from avgjax.io.sweep_store import FORMAT, VERSION, open_store, todays_head, write_store
from avgjax.studies.design import Design

if TYPE_CHECKING:
    import xarray

log = logging.getLogger("avgjax")


def _agree(theirs: Any, ours: Any, key: str = "") -> bool:
    """To within what another processor's rounding does to a date or to a state's mean elements."""
    if isinstance(ours, dict):
        same_keys = isinstance(theirs, dict) and theirs.keys() == ours.keys()
        return same_keys and all(_agree(theirs[name], ours[name], name) for name in ours)
    if key == "kernels":
        return len(theirs) == len(ours) and all(map(kernels.may_be_one, theirs, ours))
    if np.asarray(ours).dtype.kind != "f" or np.shape(theirs) != np.shape(ours):
        return np.array_equal(theirs, ours)
    if key.startswith("epoch"):
        return np.allclose(theirs, ours, 0, 1e-4)
    margin = {
        "e": 1e-9,
        "i_deg": 1e-7,
        "raan_deg": 1e-5,
        "argp_deg": 1e-4,
        "true_anomaly_deg": 1e-4,
    }
    return np.allclose(theirs, ours, 1e-9, margin.get(key, 0))


class Store:
    def __init__(self, path: Path, design: Design) -> None:
        self.path, self.folder, self.design = path, path.with_name(path.name + ".chunks"), design
        self.case = to_tables(design.transfer)
        self.columns = {name: values.tolist() for name, values in design.columns.items()}
        self.head = {"case": json.dumps(self.case), "study": design.study}
        if path.suffix == ".zarr" and not find_spec("zarr"):
            raise InputError(f"{path} needs Zarr: install avgjax's extra `zarr`, or use a .nc name")
        require_writable("out", path, may_be_folder=True)
        self.layout = {"columns": self.columns, "texts": design.texts, "is_grid": design.is_grid}

    @contextmanager
    def locked(self) -> Iterator[None]:
        with locked(self.path, "sweep"):
            try:
                yield
            finally:
                with suppress(OSError):
                    self.folder.rmdir()  # if nothing could be written there

    def _is_ours(self, head: dict[str, Any]) -> bool:
        ours = self.layout | {"case": self.case, "study": self.design.study}
        theirs = todays_head(head, self.layout)
        is_in_order = list(theirs["columns"]) == list(self.columns)
        return is_in_order and all(_agree(theirs[name], ours[name]) for name in ours)

    def _require_ours(self, head: Any, place: Path) -> None:
        check_version(head, FORMAT, VERSION)
        try:
            ours = self._is_ours(head)
        except (KeyError, TypeError, ValueError):
            ours = False
        if not ours:
            raise InputError(
                f"{place} was made for another case or other axes: use another name, or remove it"
            )

    def finished(self) -> "xarray.Dataset | None":
        if not self.path.exists():
            return None
        table = open_store(self.path)
        is_grid = table["status"].dims != (self.design.row_name,)
        names = map(str, table["status"].dims) if is_grid else self.columns
        found = {name: "epoch_et" if name == "epoch" else name for name in names}
        texts = [str(name) for name, coord in table.coords.items() if coord.dtype.kind in "OUT"]
        layout = {
            "format_version": int(table.attrs["format_version"]),
            "columns": {
                name: table[key].values for name, key in found.items() if key in table.coords
            },
            "texts": {name: table[name].values.tolist() for name in texts},
            "is_grid": is_grid,
        }
        self._require_ours(table.attrs | layout, self.path)
        return table

    def resume(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """The members and rows of each stored chunk. A damaged one is left to be solved again."""
        manifest = self.folder / "manifest.json"
        if manifest.exists() or any(self.folder.glob("[!.]*")):
            try:
                head = json.loads(manifest.read_text("utf-8"))
            except (OSError, ValueError):
                raise InputError(
                    f"{manifest} is damaged: restore it, or remove its folder"
                ) from None
            self._require_ours(head, self.folder)
        else:
            self.folder.mkdir(exist_ok=True)
            with atomic_write(manifest) as temporary:
                head = {"format": FORMAT, "format_version": VERSION, **self.head, **self.layout}
                temporary.write_text(json.dumps(head), "utf-8")
        for path in sorted(self.folder.glob("chunk-*.npz"), key=lambda path: path.stat().st_mtime):
            try:  # the archive has a CRC of each array
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    rows = dict(stored)
                members = rows.pop("members")
            except Exception:
                log.warning("%s is damaged, and its members are solved again", path)
                continue
            yield members, rows

    def add(self, members: np.ndarray, rows: dict[str, Any]) -> None:
        with atomic_write(self.folder / f"chunk-{members[0]:07}.npz") as temporary:
            np.savez(temporary, members=members, **rows)

    def finish(self, table: "xarray.Dataset") -> None:
        table.attrs.update(self.head)
        write_store(table, self.path, self.folder)
        shutil.rmtree(self.folder)
