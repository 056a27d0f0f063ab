"""The correlation of a template with a long record at every lag, and the level that noise does not reach.

The record is transformed once, in overlapping blocks, so that each window costs one product and one inverse
transform. Rounding stays within a block, and a block whose loud part would drown its quiet part in single
precision is done in double. Norms are sums without differences, and so forget a large event at once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d

from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Template
from mtzrf.catalog.tables import Flags, Singles
from mtzrf.formats.metadata import Channel
from mtzrf.workflow.kernels import kernel

# Ratios of a block's largest sample to the RMS of its quietest window. Within them, errors are under 1e-5.
_SINGLE_RANGE, _DOUBLE_RANGE = 300.0, 1e11
# Blocks are taken so many samples at a time, which stay in the processor's cache.
_CACHED_SAMPLES = 2**16


_ENOUGH_SAMPLES = 30_000  # for a median deviation to about 1%
_FEWEST_SAMPLES = 50  # fewer give no usable median deviation
_LOUD = 2.0  # times the usual amplitude, which marks a window as no noise
_EVENT_MADS = 9.0  # the network's default threshold
# Four standard deviations, which an hour of noise reaches and a minute may not.
_LEAST_REVERSED_MADS = 6.0


class _Blocks(NamedTuple):
    size: int
    inverse_norms: Singles
    """A row of lags for each block; 0 where the window has a gap or is flat."""
    spectra: NDArray[np.complex64]
    wide: NDArray[np.intp]
    wide_spectra: NDArray[np.complex128]
    live: NDArray[np.intp]


class Correlator:
    """One channel's record, in which NaN marks a gap."""

    def __init__(self, samples: Singles) -> None:
        self.samples = samples
        self._blocks: dict[int, _Blocks] = {}

    def inverse_norms(self, length: int) -> Singles:
        """Of the window that starts at each sample, less its mean; 0 where there is none."""
        return self._prepared(length).inverse_norms.ravel()[: len(self.samples)]

    def live(self, length: int) -> NDArray[np.intp]:
        """Rows of first and stop, for the samples at which a window has a norm."""
        return self._prepared(length).live

    def correlate(self, window: Singles) -> Singles:
        """Pearson's coefficient with the stretch that starts at each sample; 0 where that has a gap."""
        values = np.zeros(len(self.samples), np.float32)
        self.add_correlation(window, 0, values)
        return values

    def add_correlation(self, window: Singles, first: int, total: Singles) -> None:
        """Add the coefficients from sample ``first`` on to ``total``."""
        blocks = self._prepared(len(window))
        centred = window - window.mean(dtype=float)
        spectrum = fft.rfft(centred / np.sqrt(centred @ centred), blocks.size).conj()
        single, step = spectrum.astype(np.complex64), blocks.inverse_norms.shape[1]
        for start in range(0, len(blocks.spectra), group := max(_CACHED_SAMPLES // blocks.size, 1)):
            rows = slice(start, start + group)
            sums = fft.irfft(_product(blocks.spectra[rows], single))
            if len(blocks.wide) and (wide := (start <= blocks.wide) & (blocks.wide < rows.stop)).any():
                sums[blocks.wide[wide] - start] = fft.irfft(blocks.wide_spectra[wide] * spectrum)
            _add_normalised(sums, blocks.inverse_norms[rows], start * step - first, total)

    def _prepared(self, length: int) -> _Blocks:
        if length not in self._blocks:
            self._blocks[length] = _blocks(self.samples, length)
        return self._blocks[length]


def _blocks(samples: Singles, length: int) -> _Blocks:
    size = 1 << (5 * length).bit_length()
    step = size - length + 1
    n_blocks = -(-len(samples) // step)
    padded = np.full(n_blocks * step + length - 1, np.nan, np.float32)
    padded[: len(samples)] = samples
    inverse = _inverse_norms(padded, length).reshape(n_blocks, step)
    padded[np.isnan(padded)] = 0
    rows = sliding_window_view(padded, size)[::step]
    loudest = np.sqrt(length) * np.abs(rows).max(axis=1)
    wide = np.flatnonzero(loudest * inverse.max(axis=1) > _SINGLE_RANGE)
    inverse[wide] *= inverse[wide] * loudest[wide, None] < _DOUBLE_RANGE
    live = np.flatnonzero(np.diff(inverse.ravel() > 0, prepend=False, append=False)).reshape(-1, 2)
    return _Blocks(size, inverse, fft.rfft(rows), wide, fft.rfft(rows[wide].astype(float)), live)


@kernel()
def _inverse_norms(x: Singles, length: int) -> Singles:
    """Each window is the tail of one stretch of its length and the head of the next (van Herk, 1992)."""
    inverse = np.zeros(len(x) - length + 1, np.float32)
    tails, tail_squares = np.empty(length), np.empty(length)
    for first in range(0, len(inverse), length):
        total = squares = 0.0
        for k in range(length - 1, -1, -1):
            value = np.float64(x[first + k])
            total, squares = total + value, squares + value * value
            tails[k], tail_squares[k] = total, squares
        total = squares = 0.0
        for k in range(min(length, len(inverse) - first)):
            if k:
                value = np.float64(x[first + length + k - 1])
                total, squares = total + value, squares + value * value
            energy = tail_squares[k] + squares
            spread = energy - (tails[k] + total) ** 2 / length
            if spread > max(1e-10 * energy, 1e-70):  # and not NaN
                inverse[first + k] = 1 / np.sqrt(spread)
    return inverse


@kernel(fastmath={"contract"})
def _product(rows: NDArray[np.complex64], factor: NDArray[np.complex64]) -> NDArray[np.complex64]:
    out = np.empty_like(rows)
    for block in range(len(rows)):
        for k in range(len(factor)):
            out[block, k] = rows[block, k] * factor[k]
    return out


@kernel(fastmath={"nnan", "nsz"})
def _add_normalised(sums: Singles, inverse_norms: Singles, at: int, total: Singles) -> None:
    """``at`` is where the first block starts in ``total``, and may lie before it."""
    one, step = np.float32(1), inverse_norms.shape[1]
    for block in range(len(sums)):
        start = at + block * step
        first, stop = max(-start, 0), min(len(total) - start, step)
        row, scale, out = sums[block, first:], inverse_norms[block, first:], total[start + first :]
        for k in range(stop - first):
            out[k] += min(max(row[k] * scale[k], -one), one)


Correlators = Mapping[Channel, Correlator]


class Trace(NamedTuple):
    """By the sample at which the template starts. Where too few channels are live, the threshold is infinite."""

    correlation: Singles
    threshold: Singles


def scan_template(
    template: Template, records: Correlators, count: int, settings: MatchSettings
) -> Trace | None:
    """The first ``count`` lags, or None if the template's channels have next to no records in them.

    The mean of fewer windows scatters more, so the threshold rises as one over the root of the number live.
    """
    n_windows, valid = _live(template, records, count, min(settings.min_channels, template.n_channels))
    if (n_valid := np.count_nonzero(valid)) < _FEWEST_SAMPLES:
        return None
    mean = _summed(template, records, count, settings.shift_samples) / n_windows
    weight = np.sqrt(n_windows)
    # An odd stride does not keep step with a hum.
    some = np.flatnonzero(valid)[:: (n_valid // _ENOUGH_SAMPLES) | 1]
    median = _middle(mean[some])
    unit = mad = _middle(np.abs(mean[some] - median) * weight[some])
    if settings.threshold_unit == "reversed":
        backward = _summed(template, records, count, settings.shift_samples, step=-1) / n_windows
        events = ((mean - median) * weight > _EVENT_MADS * mad) | _loud(template, records, count)
        quiet = valid & ~maximum_filter1d(events, 2 * template.span + 1)
        unit = np.max((backward - median) * weight, where=quiet, initial=_LEAST_REVERSED_MADS * mad)
    threshold = np.maximum(median + settings.threshold * unit / weight, settings.min_correlation)
    return Trace(mean, np.where(valid, threshold, np.inf))


def _middle(values: Singles) -> np.float32:
    """A median for many finite values, several times faster than NumPy's."""
    return np.partition(values, len(values) // 2)[len(values) // 2]


def _summed(template: Template, records: Correlators, count: int, shift: int, step: int = 1) -> Singles:
    total = np.zeros(count, np.float32)
    for window in template.windows:
        if record := records.get(window.channel):
            if shift:
                values = _best_nearby(record.correlate(window.samples[::step]), shift)
                values *= record.inverse_norms(len(window.samples)) > 0
                total += values[window.offset : window.offset + count]
            else:
                record.add_correlation(window.samples[::step], window.offset, total)
    return total


def _best_nearby(values: Singles, shift: int) -> Singles:
    best = values.copy()
    for lag in range(1, shift + 1):
        np.maximum(best[lag:], values[:-lag], out=best[lag:])
        np.maximum(best[:-lag], values[lag:], out=best[:-lag])
    return best


def _live(template: Template, records: Correlators, count: int, fewest: int) -> tuple[Singles, Flags]:
    """How many windows have records at each lag, at least 1; and whether the ``fewest`` channels do."""
    windows = [w for w in template.windows if w.channel in records]
    live = [records[w.channel].live(len(w.samples)) for w in windows]
    rows = {w.channel: n for n, w in enumerate(windows)}
    owners = np.array([(rows[w.channel], w.offset) for w in windows], int).reshape(-1, 2)
    row, offset = owners.repeat([len(spans) for spans in live], axis=0).T
    bounds = (np.concatenate([np.empty((0, 2), int), *live]) - offset[:, None]).clip(0, count)
    edges = np.union1d(bounds, [0, count])
    changes = np.zeros((len(windows), len(edges)), int)
    np.add.at(changes, (row[:, None], np.searchsorted(edges, bounds)), [1, -1])
    table = changes.cumsum(axis=1)[:, :-1]
    n_windows, enough = table.sum(axis=0), np.count_nonzero(table, axis=0) >= fewest
    return np.repeat(np.maximum(n_windows, 1).astype(np.float32), np.diff(edges)), np.repeat(
        enough, np.diff(edges)
    )


def _loud(template: Template, records: Correlators, count: int) -> Flags:
    loud = np.zeros(count, bool)
    for window in template.windows:
        if record := records.get(window.channel):
            inverse = record.inverse_norms(len(window.samples))[window.offset : window.offset + count]
            if (live := inverse > 0).any():
                loud |= live & (_LOUD * inverse < np.median(inverse[live][::7]))
    return loud
