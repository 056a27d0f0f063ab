"""A template's mean correlation through a stretch of records, and the level that noise does not reach."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from mtzrf.catalog.matching.correlation import Correlator
from mtzrf.catalog.matching.samples import Samples
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.templates import Template
from mtzrf.formats.metadata import Channel

Records = Mapping[Channel, Correlator]

_ENOUGH_SAMPLES = 30_000
_FEWEST_SAMPLES = 50
_LOUD = 2.0
_EVENT_MADS = 9.0
# Four standard deviations, which an hour of noise reaches and a minute may not.
_LEAST_REVERSED_MADS = 6.0


class Trace(NamedTuple):
    """By the sample at which the template starts. Where too few channels are live, the threshold is infinite."""

    correlation: Samples
    threshold: Samples


def scan_template(template: Template, records: Records, count: int, settings: MatchSettings) -> Trace | None:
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
    median = np.median(mean[some])
    unit = mad = np.median(np.abs(mean[some] - median) * weight[some])
    if settings.threshold_unit == "reversed":
        backward = _summed(template, records, count, settings.shift_samples, step=-1) / n_windows
        events = ((mean - median) * weight > _EVENT_MADS * mad) | _loud(template, records, count)
        quiet = valid & ~maximum_filter1d(events, 2 * template.span + 1)
        unit = np.max((backward - median) * weight, where=quiet, initial=_LEAST_REVERSED_MADS * mad)
    threshold = np.maximum(median + settings.threshold * unit / weight, settings.min_correlation)
    return Trace(mean, np.where(valid, threshold, np.inf))


def _summed(template: Template, records: Records, count: int, shift: int, step: int = 1) -> Samples:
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


def _best_nearby(values: Samples, shift: int) -> Samples:
    best = values.copy()
    for lag in range(1, shift + 1):
        np.maximum(best[lag:], values[:-lag], out=best[lag:])
        np.maximum(best[:-lag], values[lag:], out=best[:-lag])
    return best


def _live(template: Template, records: Records, count: int, fewest: int) -> tuple[Samples, NDArray[np.bool_]]:
    """How many windows have records at each lag, at least 1; and whether the ``fewest`` channels do."""
    live = [
        (w.channel, (records[w.channel].live(len(w.samples)) - w.offset).clip(0, count).ravel())
        for w in template.windows
        if w.channel in records
    ]
    edges = np.unique(np.concatenate([[0, count], *(bounds for _, bounds in live)]))
    windows = {channel: np.zeros(len(edges) - 1, int) for channel, _ in live}
    for channel, bounds in live:
        windows[channel] += np.searchsorted(bounds, edges[:-1], "right") % 2
    table = np.reshape(list(windows.values()), (-1, len(edges) - 1))
    n_windows, enough = table.sum(axis=0), np.count_nonzero(table, axis=0) >= fewest
    return np.repeat(np.maximum(n_windows, 1).astype(np.float32), np.diff(edges)), np.repeat(
        enough, np.diff(edges)
    )


def _loud(template: Template, records: Records, count: int) -> NDArray[np.bool_]:
    loud = np.zeros(count, bool)
    for window in template.windows:
        if record := records.get(window.channel):
            inverse = record.inverse_norms(len(window.samples))[window.offset : window.offset + count]
            if (live := inverse > 0).any():
                loud |= live & (_LOUD * inverse < np.median(inverse[live][::7]))
    return loud
