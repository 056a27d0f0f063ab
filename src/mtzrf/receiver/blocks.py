"""Receiver functions as plain arrays, in blocks that do not depend on how the pieces were cut."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mtzrf.errors import InputError
from mtzrf.receiver.deconvolution import MASK_LAG_S
from mtzrf.receiver.spectra import to_spectrum

Pieces = Callable[[], Iterable[xr.Dataset]]
Block = dict[str, NDArray]
"""The variables of some receiver functions, with `radial` and `transverse` as spectra.

`blur` is the spectrum of the averaging kernel."""

DESCRIPTION = (
    "station",
    "event",
    "station_latitude",
    "station_longitude",
    "distance_deg",
    "back_azimuth_deg",
)

_NEEDED = (
    *DESCRIPTION,
    "slowness_s_km",
    "event_depth_km",
    "elevation_m",
    "radial",
    "transverse",
    "blur",
    "mask",
)
_DEFAULTS = {"caveat": "", "frame_tilt": 0.0, "frame_zero": 0.0, "end_s": np.inf}
STACKED = (*_NEEDED, *_DEFAULTS)
"""The variables that a stack reads."""

_SIZE = 128  # records: enough to spread Python's cost, and few enough for the cache
_MOST_KEPT = 256  # blocks, or about 250 MB


class Blocks:
    """Can be iterated again and again. A small array's blocks are kept, and a large one's are read anew."""

    def __init__(self, pieces: Pieces, frequency_count: int) -> None:
        self._pieces, self._count = pieces, frequency_count
        self._kept: list[Block] | None = None
        self.n_records = 0
        """Known after one pass."""

    def __iter__(self) -> Iterator[Block]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Block] = []
        count = self.n_records = 0
        for count, block in enumerate(self._read(), 1):
            self.n_records += len(block["station"])
            kept = [*kept, block] if count <= _MOST_KEPT else []
            yield block
        self._kept = kept if count <= _MOST_KEPT else None

    def _read(self) -> Iterator[Block]:
        parts: list[Block] = []
        room = _SIZE
        for piece in self._pieces():
            arrays, start = _arrays(piece), 0
            while (count := min(room, len(arrays["station"]) - start)) > 0:
                parts.append({name: values[start : start + count] for name, values in arrays.items()})
                start, room = start + count, room - count
                if room == 0:
                    yield self._joined(parts)
                    parts, room = [], _SIZE
        if parts:
            yield self._joined(parts)

    def _joined(self, parts: list[Block]) -> Block:
        block = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for name in ("radial", "transverse"):
            block[name] = to_spectrum(block[name])[:, : self._count].astype(np.complex64)
        block["blur"] = block["blur"][:, : self._count].astype(np.float32)
        return block


def _arrays(piece: xr.Dataset) -> Block:
    if missing := [name for name in _NEEDED if name not in piece]:
        raise InputError(f"These receiver functions lack {missing[0]!r}: use mtzrf.receiver_functions.")
    present = [name for name in STACKED if name in piece]
    defaults = {name: np.full(piece.sizes["record"], value) for name, value in _DEFAULTS.items()}
    return defaults | {name: piece.variables[name].values for name in present}


def mask_at(block: Block, lag_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each record's mask at its own lags [record, ...], or at lags [1, ...] that all share."""
    position = np.clip(lag_s / MASK_LAG_S[1], 0, len(MASK_LAG_S) - 1.001)
    index = position.astype(np.intp)
    before, after = (np.take_along_axis(block["mask"], index + step, axis=1) for step in (0, 1))
    return before + (position - index) * (after - before)


def group_sums(
    rows: NDArray[np.floating], group: NDArray[np.intp], count: int, factor: NDArray | int = 1
) -> NDArray[np.float64]:
    """The sum of the rows, each times its factor, in each of `count` groups."""
    members = (group, np.arange(len(group)))
    return csr_array((factor * np.ones(len(group)), members), (count, len(group))) @ rows
