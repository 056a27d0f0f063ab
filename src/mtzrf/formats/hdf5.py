"""Traces in HDF5, as obspyh5 (for the rf package) and PyGLImER store them: a dataset each, with its header."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from mtzrf.errors import UnusableFile
from mtzrf.formats import kinds, packing
from mtzrf.formats.pieces import Piece, Run

FORMAT = "HDF5 "  # a piece's format goes on to name its dataset

_MAX_DATASET_BYTES = 2_000_000_000
_TIMES = ("starttime", "onset", "event_time")
_DERIVED = ("endtime", "npts", "sampling_rate", "_format", "_json")
_DAY_OF_YEAR = re.compile(r"\d{7}T")


def is_hdf5(head: bytes) -> bool:
    return head.startswith(b"\x89HDF\r\n\x1a\n")


def traces_in(path: str, head: bytes) -> Iterator[tuple[str, Any]]:
    """The format of each trace's pieces, and the trace."""
    if b"_NCProperties" in head:
        raise UnusableFile(*kinds.NETCDF)
    with _opened(path) as file:
        names: list[str] = []
        file.visit(names.append)
        is_empty = True
        for name in names:
            if _is_trace(dataset := file[name]):
                is_empty = False
                yield FORMAT + name, _trace(dataset)
        if is_empty and "Conventions" in file.attrs:
            raise UnusableFile(*kinds.NETCDF)
        if is_empty and _text(file.attrs.get("file_format")) == "ASDF":
            raise UnusableFile("an ASDF file", "write its traces as miniSEED with pyasdf")
        if is_empty:
            raise UnusableFile(
                "HDF5 with no traces of rf, obspyh5 or PyGLImER", "write any others as miniSEED"
            )


def read(piece: Piece) -> list[Run]:
    with _opened(piece.source) as file:
        return [Run(piece.start_s, piece.rate_hz, file[piece.format.removeprefix(FORMAT)][()])]


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        remedy = "to read the traces of rf or PyGLImER, pip install h5py"
        raise UnusableFile("HDF5, and h5py is not installed", remedy) from None
    source = io.BytesIO(packing.content(path)) if isinstance(path, packing.Packed) else path
    try:
        with h5py.File(source, "r") as file:
            yield file
    except UnusableFile:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise UnusableFile(
            "truncated or damaged", f"it cannot be read as HDF5 ({str(error)[:120]})"
        ) from None


def _is_trace(item: Any) -> bool:
    return (
        getattr(item, "ndim", 0) == 1
        and all(key in item.attrs for key in ("starttime", "delta", "channel"))
        and not (item.external or item.is_virtual)  # whose samples are in other files
    )


def _trace(dataset: Any) -> Any:
    from obspy import Trace

    if dataset.nbytes > _MAX_DATASET_BYTES:
        raise UnusableFile(f"has a trace of over {_MAX_DATASET_BYTES / 1e9:g} GB; split it")
    stored = {key: _text(value) for key, value in dataset.attrs.items()}
    header = {key: value for key, value in stored.items() if key not in _DERIVED}
    with suppress(ValueError):  # obspyh5 keeps nested headers, such as SAC's, here
        header |= json.loads(stored.get("_json", "{}"))
    return Trace(dataset[()], header | {key: _time(header[key]) for key in _TIMES if key in header})


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _time(text: str) -> Any:
    from obspy import UTCDateTime

    # PyGLImER writes the day of the year, which ObsPy can misread as a month and day.
    if _DAY_OF_YEAR.match(text):
        return UTCDateTime(datetime.strptime(text, "%Y%jT%H%M%S.%fZ").replace(tzinfo=UTC))
    return UTCDateTime(text)
