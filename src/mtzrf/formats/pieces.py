"""Stretches of waveform: where their samples are in a file, and the samples once they are read."""

import hashlib
from typing import Any, NamedTuple

from numpy.typing import NDArray

from mtzrf.formats.metadata import Channel, Event, Sensor

# A longer piece is continuous data, of which only the P windows are ever read.
LONG_PIECE_S = 3600.0
UNREAD = 0  # the digest of a long piece


class Piece(NamedTuple):
    """A stretch of one channel, and where its samples are. Times are POSIX seconds."""

    source: Any  # a path, or the samples themselves
    format: str
    channel: Channel
    start_s: float
    end_s: float
    rate_hz: float
    offset: int  # bytes into the file
    size: int
    digest: int  # of the content, or UNREAD
    sensor: Sensor | None = None  # as told by the waveform's own header
    event: Event | None = None

    def sample_range(self, start_s: float, end_s: float) -> tuple[int, int]:
        """The slice of an evenly sampled piece that lies between two times."""
        count = round((self.end_s - self.start_s) * self.rate_hz) + 1
        first = min(max(round((start_s - self.start_s) * self.rate_hz), 0), count)
        return first, min(max(round((end_s - self.start_s) * self.rate_hz) + 1, first), count)

    def part(self, first: int, stop: int, **changes: Any) -> "Piece":
        """The piece that holds a slice of this one's samples."""
        start_s, end_s = (self.start_s + index / self.rate_hz for index in (first, stop - 1))
        return self._replace(start_s=start_s, end_s=end_s, **changes)


class Run(NamedTuple):
    """Evenly spaced samples. ``damaged`` ones could not be decoded, and their values mean nothing."""

    start_s: float
    rate_hz: float
    samples: NDArray[Any]
    damaged: bool = False


def digest_of(content: Any) -> int:
    """A 64-bit checksum of a buffer, never UNREAD."""
    return int.from_bytes(hashlib.sha1(content, usedforsecurity=False).digest()[:8]) | 1
