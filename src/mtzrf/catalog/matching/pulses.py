"""Tell an instrument's own pulses, such as those of a clock or a disk that switches on, from an earthquake's waves.

A pulse has no coda, comes again and again at about one size, and comes without the rest of the earthquake.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from scipy.signal import find_peaks

from mtzrf.catalog.matching.correlation import Correlator
from mtzrf.catalog.matching.samples import Excerpt
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Window
from mtzrf.catalog.tables import Singles
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms, station_of

SEARCHED_S = 90.0
"""Either side of a template. Rarer pulses are left to the rule that stations must agree."""

_CODA = 0.25  # the most of a pulse's energy that twice as long after it may hold, noise apart
# A pulse comes at least twice more, this like it either way up, and within this factor of its size.
_RECURRENCES, _LIKENESS, _SIZE_RATIO = 2, 0.8, 2.0
_CONTRAST = 2.0  # in RMS, to the record on both sides; about that of a peak which passes the default min_snr
_REST_MATCHES = 0.2  # a mean correlation of about four times its scatter by chance, for three windows


def pulses_among(
    windows: Sequence[Window],
    cut: Mapping[Channel, Singles],
    records: Waveforms,
    start_s: float,
    settings: MatchSettings,
) -> list[bool]:
    """Whether each window's peak is a pulse. They are from the samples ``cut``, which start at ``start_s``."""
    low_hz, high_hz = settings.band_hz
    half = settings.count(max(0.5 / low_hz, 2 / (high_hz - low_hz)))  # for which the filter rings
    peaks = [_brief_peak(window, cut[window.channel], half) for window in windows]
    if all(peak is None for peak in peaks):
        return [False] * len(windows)
    span = max(window.offset + len(window.samples) for window in windows)
    excerpt = Excerpt(records, start_s - SEARCHED_S, start_s + span / settings.rate_hz + SEARCHED_S, settings)
    first = excerpt.index(start_s)

    @cache
    def record(channel: Channel) -> Correlator:
        return Correlator(excerpt.read(channel))

    def is_pulse(window: Window, at: int) -> bool:
        lags = _recurrences(record(window.channel), first + at - half, 2 * half + 1)
        starts = (
            first + lags[(np.abs(lags) > span) & (lags >= -first) & (first + lags + span <= excerpt.count)]
        )
        if len(starts) < _RECURRENCES:
            return False
        elsewhere = [w for w in windows if station_of(w.channel) != station_of(window.channel)]
        likeness = []
        for other in elsewhere or windows:
            sample = other.offset + np.arange(len(other.samples))
            # At its own station, the pulse's tail must not vouch for it.
            rest = (
                np.full(len(sample), True)
                if elsewhere
                else (sample < at - 2 * half) | (sample > at + 6 * half)
            )
            ours, theirs = other.samples[rest], record(other.channel).samples[starts[:, None] + sample[rest]]
            norms = np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours)
            likeness.append(np.nan_to_num(theirs @ ours / (norms + 1e-30)))
        return bool(np.median(np.mean(likeness, axis=0)) < _REST_MATCHES)

    return [peak is not None and is_pulse(window, peak) for window, peak in zip(windows, peaks, strict=True)]


def _brief_peak(window: Window, samples: Singles, half: int) -> int | None:
    """The place among its channel's samples of the window's largest, if next to no coda follows it."""
    peak, noise = (
        window.offset + int(np.abs(window.samples).argmax()),
        window.noise if window.noise > 0 else 0.0,
    )
    own, after = samples[max(peak - half, 0) : peak + half], samples[peak + half : peak + 5 * half]
    energy, coda = (float(part @ part) - len(part) * noise**2 for part in (own, after))
    return peak if coda < _CODA * energy else None


def _recurrences(record: Correlator, first: int, length: int) -> np.ndarray:
    """The lags at which a stretch of a record is found again."""
    inverse = record.inverse_norms(length)
    if not inverse[first] > 0:
        return np.empty(0, int)
    likeness = np.abs(record.correlate(record.samples[first : first + length]))
    likeness *= (inverse < _SIZE_RATIO * inverse[first]) & (_SIZE_RATIO * inverse > inverse[first])
    # So short a stretch is matched by any ringing noise, which does not stand out from what is beside it.
    likeness *= _CONTRAST * inverse < np.minimum(np.roll(inverse, length), np.roll(inverse, -length))
    return find_peaks(likeness, _LIKENESS, distance=length)[0] - first
