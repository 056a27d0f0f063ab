"""Find and read PhaseNet's weights: the authors' checkpoint, or the same tensors in a NumPy archive."""

import io
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np
from platformdirs import user_cache_path

from mtzrf.catalog.picking.checkpoint import MAX_BYTES, REMEDY, read_checkpoint, read_whole
from mtzrf.catalog.picking.network import Singles, tensor_shapes
from mtzrf.errors import InputError
from mtzrf.records.notices import some

MODEL = "190703-214543"
INDEX = "model_95.ckpt.index"

_LEVELS_SEARCHED = 4
_WANTED = f"give the folder model/{MODEL} of PhaseNet's repository, or run `mtzrf catalog weights`"


def cache_folder() -> Path:
    """Where `mtzrf catalog weights` keeps the checkpoint."""
    return user_cache_path("mtzrf", appauthor=False) / "phasenet" / MODEL


def cached_weights() -> Path | None:
    """The cache's checkpoint, if it is filled."""
    try:
        index = cache_folder() / INDEX
        return index if index.is_file() else None
    except (OSError, RuntimeError):  # RuntimeError: a user with no home folder
        return None


def find_weights(path: Path) -> Path:
    """The index or archive that is meant by a folder, a folder above it, or any file of a checkpoint."""
    if not path.is_dir():
        prefix = path.name.partition(".data-")[0].removesuffix(".meta").removesuffix(".index")
        if (index := path.with_name(f"{prefix}.index")).is_file():
            return index
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; {_WANTED}")
        if prefix != path.name:
            raise InputError(f"{index}: is missing, and {path.name} cannot be read without it; {REMEDY}")
        if path.name != "checkpoint":
            return path
        path = path.parent
    for pattern in ("*.index", "*.npz"):
        for level in range(_LEVELS_SEARCHED if pattern == "*.index" else 1):
            found = sorted(file for file in path.glob("*/" * level + pattern) if file.name[0] != ".")
            published = [file for file in found if file.name == INDEX or "phasenet" in file.name.lower()]
            if len(chosen := published or found) > 1:
                names = some([str(file.relative_to(path)) for file in chosen])
                raise InputError(f"{path}: holds several sets of weights ({names}); name one of them")
            if chosen:
                return chosen[0]
    raise InputError(f"{path}: holds no checkpoint, such as {INDEX}; {_WANTED}")


def weight_files(path: Path | None) -> list[Path]:
    """The files that `read_weights` reads for a path, or for the cache."""
    if not (found := find_weights(path) if path else cached_weights()):
        return []
    return [
        found,
        *sorted(file for file in found.parent.iterdir() if file.name.startswith(f"{found.stem}.data-")),
    ]


def read_weights(path: Path) -> dict[str, Singles]:
    """The network's tensors, each checked for its shape and values."""
    path, shapes = find_weights(path), tensor_shapes()
    tensors = read_checkpoint(path, shapes) if path.suffix == ".index" else _read_archive(path, list(shapes))
    for name, shape in shapes.items():
        if name not in tensors:
            raise InputError(f"{path}: holds no PhaseNet (it lacks {name}); {_WANTED}")
        tensor = tensors[name]
        if tensor.shape != shape:
            raise InputError(
                f"{path}: is of another network ({name} is {tensor.shape}, not {shape}); {_WANTED}"
            )
        if not np.isfinite(tensor).all() or (name.endswith("variance") and (tensor < 0).any()):
            raise InputError(f"{path}: {name} has impossible values; {REMEDY}")
    return tensors


def _read_archive(path: Path, names: list[str]) -> dict[str, Singles]:
    content = read_whole(path)
    if not content.startswith(b"PK"):
        raise InputError(f"{path}: is neither a TensorFlow checkpoint nor a NumPy archive; {_WANTED}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to over 100 MB")
            held = (name for name in names if f"{name}.npy" in archive.namelist())
            arrays = {
                name: np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy"))) for name in held
            }
    except (zipfile.BadZipFile, zlib.error, TokenError, ValueError, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{path}: is a damaged archive ({error}); {REMEDY}") from None
    return {name: array.astype(np.float32) for name, array in arrays.items() if array.dtype.kind == "f"}
