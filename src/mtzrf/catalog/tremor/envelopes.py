"""The envelopes of a station's records."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from mtzrf.catalog.tables import Floats
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.stretches import margin_s

Band = tuple[float, float]

RATE_HZ = 5.0  # ten samples in a cycle of the fastest default smoothing


def holds_band(rate_hz: float, band_hz: Band) -> bool:
    """Whether records at this rate have the band, or at least its first octave."""
    return 0.4 * rate_hz >= 0.99 * min(band_hz[1], 2 * band_hz[0])


def reach_s(band_hz: Band, smoothing_hz: float) -> float:
    """How far from a sample of an envelope the records still bear on it."""
    return margin_s(1.0, band_hz) + 1 / smoothing_hz + 1


def envelope(
    waveforms: Waveforms, channel: Channel, start_s: float, count: int, band_hz: Band, smoothing_hz: float
) -> Floats:
    """The root mean square in the band, at `RATE_HZ`; NaN in gaps.

    The mean is under a Hann window, which delays nothing and halves a change at ``smoothing_hz``.
    """
    factor = math.ceil(min(0.999 * waveforms.rate_hz(channel), 3 * band_hz[1]) / RATE_HZ) | 1
    half = math.ceil(RATE_HZ / smoothing_hz / 2)
    rate_hz, blocks = factor * RATE_HZ, count + 2 * half
    first_s = start_s - half / RATE_HZ - (factor // 2) / rate_hz
    samples = waveforms.sample(channel, first_s, blocks * factor, rate_hz, band_hz)
    power = (samples**2).reshape(blocks, factor).mean(axis=1)
    return np.sqrt(_smoothed(power, half, smoothing_hz))


def ready_made(
    waveforms: Waveforms, channel: Channel, start_s: float, count: int, smoothing_hz: float | None
) -> Floats:
    """A record that is an envelope already, and may rest at one value."""
    half = math.ceil(RATE_HZ / smoothing_hz / 2) if smoothing_hz else 0
    values = waveforms.sample(channel, start_s - half / RATE_HZ, count + 2 * half, RATE_HZ, keep_flat=True)
    return _smoothed(values, half, smoothing_hz) if smoothing_hz else values


def _smoothed(values: Floats, half: int, smoothing_hz: float) -> Floats:
    """Without ``half`` samples at each end."""
    known = np.isfinite(values)
    weights = (
        np.cos(np.pi * np.minimum(np.abs(np.arange(-half, half + 1)) * smoothing_hz / RATE_HZ, 0.5)) ** 2
    )
    total, share = convolve1d(np.array([np.where(known, values, 0), known]), weights)
    return (total / np.where(known, share, np.nan))[half:-half]


def combined(components: Floats, least_share: float = 0.9) -> Floats | None:
    """The vector sum of those of a station's envelopes that vary and are nearly whole, or None if none is.

    Some envelopes come with their mean removed, so negative ones are simply added.
    """
    whole = components[np.isfinite(components).mean(axis=1) >= least_share]
    whole = whole[np.nanstd(whole, axis=1) > 1e-6 * np.abs(np.nanmean(whole, axis=1))]
    if not len(whole):
        return None
    return whole.sum(axis=0) if (whole < 0).any() else np.sqrt((whole**2).sum(axis=0))


def cut(envelopes: list[Floats], firsts: NDArray[np.intp], count: int) -> tuple[NDArray[np.intp], Floats]:
    """The stations that have records from their own first sample on, and the `combined` envelope of each."""
    rows = [combined(_part(own, first, count)) for own, first in zip(envelopes, firsts, strict=True)]
    live = np.flatnonzero([row is not None for row in rows])
    return live, np.reshape([row for row in rows if row is not None], (-1, count))


def _part(rows: Floats, first: int, count: int) -> Floats:
    """NaN beyond the ends."""
    at = first + np.arange(count)
    return np.where((at >= 0) & (at < rows.shape[1]), rows.take(at, axis=1, mode="clip"), np.nan)
