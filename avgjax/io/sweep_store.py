"""A finished study on disk, as netCDF or Zarr, with a checksum of each variable."""

import hashlib
import io
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import to_datetime64
from avgjax.errors import InputError
from avgjax.files import atomic_write, move
from avgjax.io import migrations
from avgjax.io.case import from_stored, to_tables
from avgjax.io.checksums import checksum
from avgjax.io.stored import check_version

if TYPE_CHECKING:
    import xarray

FORMAT, VERSION = "avgjax-sweep", 5
OF_A_MISSION = "mission "  # a `study` that begins so goes on with the legs, as JSON
OF_A_COAST = "coast"
_FIGURES = ("final_mass_kg", "propellant_kg", "delta_v_km_s", "revolutions", "flight_days")


def _digest(variable: Any) -> str:
    values = np.asarray(variable.values)
    if values.dtype.kind in "OUST":
        content = json.dumps([str(text) for text in values.ravel()]).encode()
    else:
        numbers = (values.astype("datetime64[ms]") if values.dtype.kind == "M" else values).astype(
            "<f8"
        )
        content = np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes()
    head = json.dumps([variable.dims, values.shape, variable.attrs.get("units")])
    return hashlib.sha256(head.encode() + content).hexdigest()[:16]


def _checksums(table: "xarray.Dataset") -> dict[str, str]:
    texts = {key: str(value) for key, value in table.attrs.items() if key != "checksums"}
    attributes = hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()[:16]
    return {str(name): _digest(v) for name, v in table.variables.items()} | {
        "the attributes": attributes
    }


def _damage(table: "xarray.Dataset") -> list[str]:
    stored, found = json.loads(table.attrs["checksums"]), _checksums(table)
    return sorted(
        name for name in stored.keys() | found.keys() if stored.get(name) != found.get(name)
    )


def _damage_in_format_1(table: "xarray.Dataset") -> list[str]:
    """It has no checksums, but its figures must agree with its statuses and with each other."""
    converged, craft = table["status"] == "converged", json.loads(table.attrs["case"])["spacecraft"]
    mass, isp = (table.coords.get(name, craft[name]) for name in ("mass_kg", "isp_s"))
    final, spent = table["final_mass_kg"], table["propellant_kg"]
    costates = [name for name in table if str(name).startswith("lambda_")]
    wrong = {name: converged != np.isfinite(table[name]) for name in (*_FIGURES, *costates)}
    wrong["status"] = ~table["status"].isin(["converged", "infeasible", "not_converged", "invalid"])
    wrong["converged"] = converged != table["converged"]
    wrong["final_mass_kg or propellant_kg"] = abs(final + spent - mass) > 1e-10 * mass
    with np.errstate(all="ignore"):
        wrong["delta_v_km_s"] |= (
            abs(9.80665e-3 * isp * np.log(mass / final) - table["delta_v_km_s"]) > 1e-8
        )
    return [str(name) for name, where in wrong.items() if where.any()]


def case_of(table: "xarray.Dataset") -> dict[str, Any] | None:
    """A study's case in today's tables, if it has one. A mission's start alone is none."""
    if "case" not in table.attrs or table.attrs.get("study", "").startswith(OF_A_MISSION):
        return None
    version = int(table.attrs.get("format_version", VERSION))
    return migrations.case(json.loads(table.attrs["case"]), version)


def model_keys_of(table: "xarray.Dataset") -> dict[str, Any] | None:
    """Formats 1 to 4 have them only in the case, which a mission's sweep lacks."""
    if "model" in table.attrs:
        return json.loads(table.attrs["model"])
    case = case_of(table)
    return case and from_stored(case | {"ephemeris": {}}, Path()).model_keys


def todays_head(head: dict[str, Any], layout: dict[str, Any]) -> dict[str, Any]:
    """What a store was made for: its case, its study, and its columns, texts and kind of grid.

    Format 1 has only a checksum of the last three, so they are `layout`'s if that fits it.
    """
    version, case = int(head["format_version"]), json.loads(head["case"])
    if version == 1:
        columns, texts = list(map(list, layout["columns"].items())), layout["texts"]
        identity = checksum([case, columns, layout["is_grid"], texts.get("label")])
        fits = head["identity"] == identity and texts.keys() <= {"label"}
        head = head | layout | {"study": ""} | ({} if fits else {"columns": {}})
    if version < VERSION:
        # Its case lacks the defaults of later keys, and no case of today is in the mean air.
        has_mean_air, case = migrations.had_mean_air(case, version), migrations.case(case, version)
        tables = to_tables(from_stored(case | {"ephemeris": {}}, Path()))
        case = None if has_mean_air else tables | {"ephemeris": case["ephemeris"]}
    return head | {"case": case, "study": migrations.study(head["study"], version)}


def open_store(path: Path) -> "xarray.Dataset":
    import xarray

    options: dict[str, Any] = (
        {"engine": "zarr", "consolidated": False} if path.is_dir() else {"engine": "h5netcdf"}
    )
    dates = xarray.coders.CFDatetimeCoder(time_unit="ms")
    try:
        table = xarray.load_dataset(path, decode_timedelta=False, decode_times=dates, **options)
        version = np.asarray(table.attrs.get("format_version")).item()
        check_version({**table.attrs, "format_version": version}, FORMAT, VERSION)
        if version == 1 and "epoch" in table.coords:  # its dates past 2262 wrapped round
            table = table.assign_coords(
                epoch=(table["epoch"].dims, to_datetime64(table["epoch_et"].values))
            )
        damaged = _damage_in_format_1(table) if version == 1 else _damage(table)
    except InputError:
        raise
    except Exception:
        raise InputError(
            f"{path} is no sweep, or is damaged: use another name, or restore it"
        ) from None
    if damaged:
        raise InputError(
            f"{path} is damaged or edited, in {', '.join(damaged)}: restore it, or remove it and "
            "sweep again"
        )
    return table


def write_store(table: "xarray.Dataset", path: Path, scratch: Path) -> None:
    """`scratch` is a folder on the same disk."""
    table.attrs.update(format=FORMAT, format_version=VERSION)
    table.attrs["checksums"] = json.dumps(_checksums(table))
    if path.suffix != ".zarr":
        import h5netcdf
        from xarray.backends import H5NetCDFStore

        # In memory, since HDF5 crashes the process when its own write to a disk fails.
        file = h5netcdf.File(content := io.BytesIO(), "w")
        with H5NetCDFStore(file, mode="w", lock=False) as store:  # pyright: ignore[reportArgumentType]
            table.dump_to_store(store)
        with atomic_write(path) as temporary:
            temporary.write_bytes(content.getvalue())
        return
    texts = {
        name: table[name].astype(object)
        for name, v in table.variables.items()
        if v.dtype.kind == "U"
    }
    table.assign(texts).to_zarr(whole := scratch / ".whole.zarr", mode="w", consolidated=False)
    if path.exists():
        shutil.rmtree(replaced := scratch / ".replaced.zarr", ignore_errors=True)
        move(path, replaced)
    move(whole, path)
