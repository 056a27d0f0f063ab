"""What the index knows of a stretch of waveform, and what reading a file can bring."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.metadata import Epoch, Event
from mtzrf.formats.pieces import Piece

Table = NDArray[np.void]
Map = Callable[..., Iterable[Any]]


KEPT_LAG_S = tuple(range(15, 151, 15))


# Pieces as rows of an array take a third of the memory of tuples.
PIECE_DTYPE = np.dtype(
    list(zip(Piece._fields, ["O", "O", "O", "f8", "f8", "f8", "i8", "i8", "u8", "O", "O"], strict=True))
)


class ReadyMade(NamedTuple):
    """One component of a receiver function that another package made. What is not known is None."""

    piece: Piece
    package: str
    component: str  # R, Q, SV or T; Z for the source, deconvolved by itself; empty if it has no name
    phase: str
    lead_s: float  # from the first sample to the direct wave
    slowness_s_km: float | None
    gaussian: float | None  # the a of exp(-ω² / 4a²)
    incidence_deg: float | None
    moveout: str  # the phase for which it has been corrected, if any
    distance_deg: float | None
    back_azimuth_deg: float | None
    kept: tuple[float, ...]  # of a conversion at each of KEPT_LAG_S, as only our own export says
    peak: float
    upright: float = 0.0  # evidence, in units of its noise, that conversions from the crust are positive
    has_direct_p: bool = False
    frame: tuple[float, float] = (0.0, 0.0)  # the tilt and zero of an R made in P-SV, as only our export says
    is_iterative: bool = False  # likewise

    @property
    def is_rescaled(self) -> bool:
        """Whether it was divided by its own peak, and so no longer shares a scale with anything."""
        return abs(self.peak - 1) < 1e-5


@dataclass
class Findings:
    """The content of some files or objects."""

    pieces: list[Piece] = field(default_factory=list)
    ready_made: list[ReadyMade] = field(default_factory=list)
    epochs: list[Epoch] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
