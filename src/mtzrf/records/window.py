"""The time axis of every record, in seconds after the ak135 P time, and a channel's unbroken stretch on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.pieces import Run

SAMPLE_INTERVAL_S = 0.2  # ten samples to a cycle at 0.5 Hz, the top of the highest band
TIME_S = np.arange(-500, 801) / 5
TIME_S.flags.writeable = False
FIRST_S, LAST_S = float(TIME_S[0]), float(TIME_S[-1])

# A usable record is whole over this part: some noise, P, and the conversions from the transition zone.
NEEDED_FROM_S, NEEDED_TO_S = -20.0, 90.0

# Recorders pass 80% of the Nyquist frequency, and the highest band ends at 0.5 Hz.
MIN_RATE_HZ = 1.25

_GOOD, _MISSING, _DAMAGED, _CONFLICT = range(4)
_PHRASES = {_MISSING: "gap", _DAMAGED: "unreadable", _CONFLICT: "overlap"}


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


def splice(runs: list[Run], p_time_s: float, code: str) -> Series:
    """The samples inside the window that join up with the part that is needed."""
    parts = []
    for run in runs:
        whole = Series(run.start_s - p_time_s, run.rate_hz, run.samples)
        part = whole.part(whole.nearest(FIRST_S), whole.nearest(LAST_S) + 1)
        if len(part.samples):
            parts.append((part, run.damaged))
    if not parts:
        raise UnusableRecord("too short", f"{code} has no samples near P")
    start_s, end_s = min(part.start_s for part, _ in parts), max(part.end_s for part, _ in parts)
    half_step_s = 0.5 / parts[0][0].rate_hz
    if start_s > NEEDED_FROM_S + half_step_s or end_s < NEEDED_TO_S - half_step_s:
        raise UnusableRecord("too short", f"{code} covers {start_s:+.1f} to {end_s:+.1f} s")
    if len(parts) > 1 or parts[0][1]:
        return _join(parts, start_s, end_s, code)
    only = parts[0][0]
    return Series(only.start_s, only.rate_hz, np.require(only.samples, np.float64, ["C", "A", "W"]))


def _join(parts: list[tuple[Series, bool]], start_s: float, end_s: float, code: str) -> Series:
    # The clock may jump at a gap, so times come from the run that holds most of what is needed.
    main = max(
        (part for part, _ in parts), key=lambda p: min(p.end_s, NEEDED_TO_S) - max(p.start_s, NEEDED_FROM_S)
    )
    count = main.nearest(end_s) - main.nearest(start_s) + 1
    joined = Series(main.time_s(main.nearest(start_s)), main.rate_hz, np.zeros(count))
    state = np.full(count, _MISSING)
    for part, damaged in sorted(parts, key=lambda entry: entry[1]):
        if abs(part.rate_hz / main.rate_hz - 1) > 1e-4:
            continue
        first = max(joined.nearest(part.start_s), 0)
        values, status = (array[first : first + len(part.samples)] for array in (joined.samples, state))
        new = status == _MISSING
        if not damaged:
            samples = part.samples[: len(values)]
            # A copy in another format may have been rounded to single precision.
            status[~new & ~np.isclose(values, samples, rtol=1e-6, atol=0, equal_nan=True)] = _CONFLICT
            values[new] = samples[new]
        status[new] = _DAMAGED if damaged else _GOOD

    bad = np.flatnonzero(state)
    before, after = bad < joined.nearest(NEEDED_FROM_S), bad > joined.nearest(NEEDED_TO_S)
    if len(inside := bad[~before & ~after]):
        raise UnusableRecord(_PHRASES[state[inside[0]]], f"{code} at {joined.time_s(inside[0]):+.1f} s")
    return joined.part(int(bad[before].max(initial=-1)) + 1, int(bad[after].min(initial=count)))
