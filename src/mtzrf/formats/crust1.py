"""CRUST1.0 (Laske and others, 2013) as it is distributed: four files, with a line for each cell of one degree."""

import re
import tarfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.formats.files import File

WATER, ICE, SEDIMENTS, ROCK = 0, 1, slice(2, 5), slice(5, 8)  # the layers, above a ninth for the mantle

# The cells' centres. Longitude is the inner loop.
LATITUDE, LONGITUDE = (np.ravel(grid) for grid in np.mgrid[89.5:-90:-1, -179.5:180:1])

_PARTS = ("bnds", "vp", "vs", "rho")
_PART = re.compile(rf"(.+)\.({'|'.join(_PARTS)})(\.gz)?", re.IGNORECASE)
_OTHER_MEMBER = re.compile(r"readme(\.txt)?|getcn1\w+\.f", re.IGNORECASE)
_ARCHIVE = re.compile(r".+\.(tar|tar\.gz|tgz)", re.IGNORECASE)
_MAX_BYTES = 50_000_000  # the largest of the four has 4 MB


class Crust1(NamedTuple):
    """Each is [cell, layer]."""

    top_km: NDArray[np.float64]  # above sea level
    vp_km_s: NDArray[np.float64]
    vs_km_s: NDArray[np.float64]
    density_g_cm3: NDArray[np.float64]


def is_crust1(path: Path) -> bool:
    """Whether a path could only be meant as the model's folder, its archive, or one of its files."""
    return path.is_dir() or any(kind.fullmatch(path.name) for kind in (_PART, _OTHER_MEMBER, _ARCHIVE))


def files_of(path: Path) -> list[Path]:
    """The four files, or else the archive, that such a path stands for."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    if path.is_file() and _ARCHIVE.fullmatch(path.name):
        return [path]
    folder, named = (path, None) if path.is_dir() else (path.parent, _PART.fullmatch(path.name))
    try:
        names = [one.name for one in folder.iterdir()]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check the path") from None
    return [folder / name for name in _four(path, names, named[1] if named else None)]


def read_crust1(path: Path) -> Crust1:
    paths = files_of(path)
    return Crust1(*map(_grid, map(File, paths) if len(paths) > 1 else _members(path)))


def _four(path: Path, names: list[str], stem: str | None) -> list[str]:
    """Of a file and its gzipped copy, the first."""
    found = [
        match
        for name in sorted(names)
        if not Path(name).name.startswith(".") and (match := _PART.fullmatch(name))
    ]
    stems = {stem} if stem else {match[1] for match in found}
    if len(stems) > 1:
        raise InputError(f"{path}: holds several models ({', '.join(sorted(stems))}); name a file of one")
    parts = {match[2].lower(): match[0] for match in reversed(found) if match[1] in stems}
    if missing := [f"{min(stems, default='crust1')}.{part}" for part in _PARTS if part not in parts]:
        raise InputError(
            f"{path}: CRUST1.0 needs {', '.join(missing)} too; put its four files in one folder, or give a table"
        )
    return [parts[part] for part in _PARTS]


def _members(path: Path) -> list[File]:
    try:
        with tarfile.open(path) as archive:
            sizes = {member.name: member.size for member in archive if member.isfile()}
            names = _four(path, list(sizes), None)
            if max(sizes[name] for name in names) > _MAX_BYTES:
                raise File(path).too_large(_MAX_BYTES)
            return [File(path / name, file.read()) for name in names if (file := archive.extractfile(name))]
    except (OSError, EOFError, tarfile.TarError, zlib.error) as error:
        raise InputError(
            f"{path}: truncated or damaged ({str(error).splitlines()[0]}); get it again"
        ) from None


def _grid(file: File) -> NDArray[np.float64]:
    file.max_bytes = _MAX_BYTES
    lines = file.lines
    try:
        values = np.loadtxt(lines, ndmin=2)
    except ValueError:
        values = np.empty(0)
    if values.shape != (len(LATITUDE), 9) or not np.isfinite(values).all():
        raise file.error("is not the 64,800 lines of nine numbers that CRUST1.0 has; get it again")
    return values
