"""Templates and records are read alike: cleared of glitches, filtered, and put on one time axis."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.signal import sosfilt

from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.tables import Floats, Singles
from mtzrf.formats.metadata import Channel
from mtzrf.formats.pieces import Run
from mtzrf.records.continuous import Waveforms
from mtzrf.records.stretches import butterworth, margin_s, on_grid
from mtzrf.workflow.kernels import kernel

_CALM_SAMPLES = 30  # before a jump, whose largest step is the measure of it
# A glitch is this many times the largest step before it, in so many jumps at most: the more, the clearer it must be.
_CONTRAST, _MOST_JUMPS = 5.0, 2
_HIGH_CONTRAST, _MOST_HIGH_JUMPS = 50.0, 6


def reach_s(settings: MatchSettings) -> float:
    """How far beyond its ends an excerpt depends on the records, at any rate that holds the band."""
    return margin_s(2 * settings.band_hz[0], settings.band_hz)


class Excerpt:
    """Channels on one axis, which starts within a sample of ``start_s``. Gaps are NaN.

    The axis falls on samples of the first channel that has any, so that a record at the axis's rate is not
    interpolated, and an event is sampled alike as a template and in the scan.
    """

    def __init__(self, records: Waveforms, start_s: float, end_s: float, settings: MatchSettings) -> None:
        self._records, self._settings = records, settings
        self.count = settings.count(end_s - start_s) + 1
        self.start_s = _axis_start_s(records, records.channels(), start_s, end_s, settings.rate_hz)
        self.n_glitches = 0

    def index(self, time_s: float) -> int:
        return self._settings.count(time_s - self.start_s)

    def read(self, channel: Channel) -> Singles:
        return self._filtered(self._runs(channel))

    def read_brief(self, channels: Sequence[Channel]) -> list[Singles]:
        """As `read`. Channels without gaps are filtered together, which for a few seconds is several times faster."""
        rate_hz, margin = self._settings.rate_hz, self._settings.count(reach_s(self._settings)) - 1
        runs = [self._runs(channel) for channel in channels]
        rows = np.empty((len(channels), self.count + 2 * margin))
        for row, own in zip(rows, runs, strict=True):
            row[:] = on_grid(own, self.start_s - margin / rate_hz, len(row), rate_hz, None)
        sections = butterworth(rate_hz, *self._settings.band_hz)
        rows = sosfilt(sections, sosfilt(sections, rows - rows[:, :1])[:, ::-1])[:, ::-1]
        rows = rows[:, margin:-margin].astype(np.float32)
        return [
            row if len(own) == 1 and np.isfinite(row[0]) else self._filtered(own)
            for row, own in zip(rows, runs, strict=True)
        ]

    def _runs(self, channel: Channel) -> list[Run]:
        reach, length_s = reach_s(self._settings), self.count / self._settings.rate_hz
        runs = self._records.runs(channel, self.start_s - reach, self.start_s + length_s + reach)
        self.n_glitches += sum(remove_glitches(run.samples) for run in runs)
        return runs

    def _filtered(self, runs: list[Run]) -> Singles:
        settings = self._settings
        return on_grid(runs, self.start_s, self.count, settings.rate_hz, settings.band_hz).astype(np.float32)


def _axis_start_s(
    records: Waveforms, channels: Sequence[Channel], start_s: float, end_s: float, rate_hz: float
) -> float:
    phase_s, middle_s = 0.0, (start_s + end_s) / 2
    for channel in channels:
        if runs := records.runs(channel, middle_s - 1, middle_s + 1, keep_flat=True):
            interval_us = round(1e6 / runs[0].rate_hz)
            # A sample that rounding puts just before a whole interval is on it.
            phase_s = ((round(runs[0].start_s % 1 * 1e6) + 2) % interval_us - 2) / 1e6
            break
    return math.floor(start_s * rate_hz) / rate_hz + phase_s


@kernel()
def remove_glitches(x: Floats) -> int:
    """Take out spikes, steps and brief dropouts, in place, and count them.

    Each is a few jumps between calm stretches, which no wave with a coda is. Filtered, it would look like one.
    """
    steps = np.abs(x[1:] - x[:-1])
    jumps = np.empty(0)
    found, i = 0, _CALM_SAMPLES
    while i < len(steps):
        if steps[i] > _CONTRAST * max(max(steps[i - 1], steps[i - 2]), max(steps[i - 3], steps[i - 4])):
            calm = 0.0
            for k in range(i - _CALM_SAMPLES, i):
                calm = max(calm, steps[k])
            stop, n_jumps = min(i + 2 * _CALM_SAMPLES, len(steps)), 0
            for k in range(i, stop):
                n_jumps += steps[k] > 2 * calm
            most = _MOST_HIGH_JUMPS if steps[i] > _HIGH_CONTRAST * calm else _MOST_JUMPS
            if steps[i] > _CONTRAST * calm > 0 and n_jumps <= most:
                if not found:
                    jumps = np.zeros(len(steps))
                found += 1
                for k in range(i, stop):
                    if steps[k] > 2 * calm:
                        jumps[k], steps[k] = x[k + 1] - x[k], 0.0
        i += 1
    offset = 0.0
    for k in range(len(jumps)):
        offset += jumps[k]
        x[k + 1] -= offset
    return found
