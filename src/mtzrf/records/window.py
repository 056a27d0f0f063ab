"""The time axis of every record, in seconds after the ak135 P time, and why one is left out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SAMPLE_INTERVAL_S = 0.2  # ten samples to a cycle at 0.5 Hz, the top of the highest band
TIME_S = np.arange(-500, 801) / 5
TIME_S.flags.writeable = False
FIRST_S, LAST_S = float(TIME_S[0]), float(TIME_S[-1])

# A usable record is whole over this part: some noise, P, and the conversions from the transition zone.
NEEDED_FROM_S, NEEDED_TO_S = -20.0, 90.0

# Recorders pass 80% of the Nyquist frequency, and the highest band ends at 0.5 Hz.
MIN_RATE_HZ = 1.25


class Reason(NamedTuple):
    """Why a record is left out: a fixed phrase, by which code decides and counts, and what people need beside it."""

    cause: str
    detail: str

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}"


class UnusableRecord(Exception):
    """A record must be left out. The arguments are the fields of its `reason`."""

    @property
    def reason(self) -> Reason:
        return Reason(*self.args)

    def __str__(self) -> str:
        return str(self.reason)


class Series(NamedTuple):
    """Evenly spaced samples, with time counted from P."""

    start_s: float
    rate_hz: float
    samples: NDArray[np.float64]

    @property
    def end_s(self) -> float:
        return self.time_s(len(self.samples) - 1)

    def time_s(self, index: int) -> float:
        return self.start_s + index / self.rate_hz

    def nearest(self, time_s: float) -> int:
        """The index of the nearest sample, which may lie outside the series."""
        return round((time_s - self.start_s) * self.rate_hz)

    def part(self, first: int, stop: int) -> "Series":
        first = max(first, 0)
        return Series(self.time_s(first), self.rate_hz, self.samples[first : max(stop, 0)])
