"""Results as versioned netCDF-4 files.

The files follow xarray's conventions, but go through netCDF4 directly: a study has thousands of small
ones, and xarray's general encoder takes several times as long.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from mtzrf import __version__
from mtzrf.errors import InputError
from mtzrf.storage.atomic import atomic_write

FORMAT_VERSION = 2

Data = TypeVar("Data", xr.Dataset, xr.DataTree)

_STAMP = ("mtzrf_kind", "mtzrf_format", "mtzrf_version", "mtzrf_fingerprint")
_TIME_UNITS = {
    "D": "days since 1970-01-01",
    "s": "seconds since 1970-01-01",
    "ms": "milliseconds since 1970-01-01",
    "us": "microseconds since 1970-01-01",
    "ns": "nanoseconds since 1970-01-01",
}
_TIME_TYPES = {units: f"datetime64[{unit}]" for unit, units in _TIME_UNITS.items()}


class _NewerFormatError(InputError):
    """Unlike a damaged file, this one must not be written over."""


def write_dataset(path: str | Path, data: xr.Dataset | xr.DataTree, kind: str, fingerprint: str = "") -> None:
    """Write atomically, stamped with the kind of result, the versions and the fingerprint of its inputs.

    Variables hold numbers, booleans, text or times. Attributes hold text, numbers or lists of them.
    """
    with atomic_write(path) as partial, netCDF4.Dataset(partial, "w", auto_complex=True) as file:
        if isinstance(data, xr.DataTree):
            for node in data.subtree:
                group = file if node is data else file.createGroup(node.relative_to(data))
                _write_group(group, node.to_dataset(inherit=node is data))
        else:
            _write_group(file, data)
        file.setncatts(dict(zip(_STAMP, (kind, FORMAT_VERSION, __version__, fingerprint), strict=True)))


def read_dataset(path: str | Path, kind: str, only: Collection[str] | None = None) -> xr.Dataset:
    """The dataset that was written, or only some of its variables, in memory and without the stamp."""
    with _open(path, kind) as file:
        return _read_group(file, only)


def read_tree(path: str | Path, kind: str) -> xr.DataTree:
    """The tree that was written, in memory and without the stamp."""
    with _open(path, kind) as file:
        return xr.DataTree.from_dict({group.path: _read_group(group) for group in _groups(file)})


def read_current(read: Callable[[Path, str], Data], path: Path, kind: str, fingerprint: str) -> Data | None:
    """What `read_dataset` or `read_tree` gives; or None if the file is missing, stale or damaged."""
    if stored_fingerprint(path) != fingerprint:
        return None
    try:
        return read(path, kind)
    except InputError:
        return None


def stored_fingerprint(path: str | Path) -> str | None:
    return stored_attributes(path).get("mtzrf_fingerprint")


def stored_attributes(path: str | Path) -> dict[str, Any]:
    """The file's attributes and stamp; or none, if it is missing or damaged. A newer format is refused."""
    try:
        with _open(path, kind=None) as file:
            return _attributes(file)
    except _NewerFormatError:
        raise
    except InputError:
        return {}


def as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A table of numbers, booleans, text and times, in the form in which it is stored."""
    return xr.Dataset({name: ("row", column.to_numpy()) for name, column in table.items()})


def as_table(stored: xr.Dataset | xr.DataTree) -> pd.DataFrame:
    return pd.DataFrame({str(name): column.values for name, column in stored.data_vars.items()})


@contextmanager
def _open(path: str | Path, kind: str | None) -> Iterator[netCDF4.Dataset]:
    try:
        # An absolute path, since netCDF would fetch one that looks like an address.
        with netCDF4.Dataset(Path(path).absolute(), auto_complex=True) as file:
            _check_stamp(path, _attributes(file), kind)
            file.set_auto_maskandscale(False)
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; run the stage that writes it first") from None
    except PermissionError:
        raise InputError(f"{path}: cannot be read; check its permissions") from None
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{path}: is damaged or not netCDF; delete it and run again") from error


def _check_stamp(path: str | Path, stamp: Mapping[str, Any], kind: str | None) -> None:
    found, version = stamp.get("mtzrf_kind"), stamp.get("mtzrf_format")
    if found is None or not isinstance(version, int):
        raise InputError(f"{path}: was not written by mtzrf; give one of its {kind} files")
    if version > FORMAT_VERSION:
        raise _NewerFormatError(
            f"{path}: has a newer format, from mtzrf {stamp.get('mtzrf_version')}; upgrade mtzrf"
        )
    if kind not in (None, found):
        raise InputError(f"{path}: is a {found!r} file; give a {kind!r} file")


def _groups(group: netCDF4.Dataset) -> Iterator[netCDF4.Dataset]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _write_group(group: netCDF4.Dataset, data: xr.Dataset) -> None:
    for dimension, size in data.sizes.items():
        group.createDimension(str(dimension), size)
    _set_attributes(group, data.attrs)
    if auxiliary := [str(name) for name in data.coords if name not in data.dims]:
        group.setncattr("coordinates", " ".join(auxiliary))
    contents = []
    for name, variable in data.variables.items():
        values, encoding = _encode(str(name), variable.values)
        is_text = values.dtype == object
        stored = group.createVariable(
            str(name),
            str if is_text else values.dtype,
            tuple(map(str, variable.dims)),
            fletcher32=not is_text and values.size > 1,
        )
        stored.set_auto_maskandscale(False)
        _set_attributes(stored, variable.attrs | encoding)
        contents.append((stored, values))
    # Values go last: every switch from defining to writing flushes the file's metadata.
    for stored, values in contents:
        if values.size:
            stored[...] = values


def _read_group(group: netCDF4.Dataset, only: Collection[str] | None = None) -> xr.Dataset:
    attributes = {name: value for name, value in _attributes(group).items() if name not in _STAMP}
    variables = {
        name: _decode(stored) for name, stored in group.variables.items() if only is None or name in only
    }
    coordinates = set(group.dimensions)
    for owner in (attributes, *(variable.attrs for variable in variables.values())):
        coordinates.update(owner.pop("coordinates", "").split())
    coords = {name: variables.pop(name) for name in list(variables) if name in coordinates}
    return xr.Dataset(variables, coords, attributes)


def _encode(name: str, values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """The values as netCDF can hold them, and the attributes that say how to get them back."""
    match values.dtype.kind:
        case "i" | "u" | "f" | "c":
            return values.astype(values.dtype.newbyteorder("="), copy=False), {}
        case "b":
            return values.astype(np.int8), {"dtype": "bool"}
        case "M":
            units = _TIME_UNITS[np.datetime_data(values.dtype)[0]]
            return values.astype(np.int64), {"units": units, "calendar": "proleptic_gregorian"}
        case "U" | "T" | "O" if all(isinstance(value, str) for value in values.flat):
            return values.astype(object), {}
    raise TypeError(f"cannot store {name}: its {values.dtype} values are not numbers, text or times")


def _decode(stored: netCDF4.Variable) -> xr.Variable:
    attributes = _attributes(stored)
    values = np.asarray(stored[...], dtype=str if stored.dtype is str else None)
    if attributes.get("dtype") == "bool":
        values = values.astype(attributes.pop("dtype"))
    elif values.dtype == np.int64 and attributes.get("units") in _TIME_TYPES:
        values = values.astype(_TIME_TYPES[attributes.pop("units")])
        attributes.pop("calendar", None)
    variable = xr.Variable(stored.dimensions, values, attributes)
    if attributes.keys() & {"calendar", "_FillValue", "scale_factor"}:
        # The user has saved this file again with xarray, which chose its own encoding.
        return xr.conventions.decode_cf_variable(stored.name, variable).load()
    return variable


def _set_attributes(owner: netCDF4.Dataset | netCDF4.Variable, attributes: Mapping[str, Any]) -> None:
    # netCDF has no boolean attributes, and cannot tell a list of one from its element.
    stored = {name: int(v) if isinstance(v, bool | np.bool_) else v for name, v in attributes.items()}
    if singles := [name for name, value in stored.items() if np.shape(value) == (1,)]:
        stored["mtzrf_lists"] = " ".join(singles)
    if stored:
        owner.setncatts(stored)


def _attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> dict[str, Any]:
    stored = {name: owner.getncattr(name) for name in owner.ncattrs()}
    singles = stored.pop("mtzrf_lists", "").split()
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in stored.items()}
    return {name: [value] if name in singles else value for name, value in plain.items()}
