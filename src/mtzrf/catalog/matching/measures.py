"""What one match is worth: its time between samples, its size, and whether chance could have made it."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from mtzrf.catalog.matching.correlation import Correlators
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.templates import Template, Window
from mtzrf.catalog.relocation.correlation import cosine_peak
from mtzrf.catalog.tables import Floats, Singles
from mtzrf.records.continuous import station_of
from mtzrf.workflow.kernels import kernel

# Envelopes and spectra are smoothed over this many of their independent values.
_SMOOTHING = 6
# A peak is trusted where it is this many times the largest in the noise before.
_CLEAR = 2.0
_SURE = 0.99  # the greatest correlation that counts, since Fisher's transform of 1 is infinite
_ALLOWANCE = 1.0  # standard deviations, for each factor of e in the number of stations


class Alignment(NamedTuple):
    """The windows that have records, and the crest of their mean correlation, ``lag`` samples from the match."""

    windows: list[Window]
    nearby: Floats
    """A row of coefficients for each window, with the match in the middle column."""
    lag: float
    correlations: Floats
    """Each window's at the crest."""


def align(template: Template, records: Correlators, at: int, shift: int) -> Alignment:
    windows = [
        w
        for w in template.windows
        if w.channel in records and records[w.channel].inverse_norms(len(w.samples))[at + w.offset] > 0
    ]
    reach = max(shift, 1) + 1
    rows = np.array([_nearby(records[w.channel].samples, w.samples, at + w.offset, reach) for w in windows])
    return Alignment(windows, rows, *_at_crest(rows))


def _at_crest(rows: Floats) -> tuple[float, Floats]:
    """The lag of the crest of their mean, and each row there, if it rises between samples as the mean does."""
    mean = rows.mean(axis=0)
    best = 1 + int(mean[1:-1].argmax())
    lag, height = cosine_peak(*mean[best - 1 : best + 2])
    gain = height / mean[best] if mean[best] > 0 else 1.0
    return best - len(mean) // 2 + lag, (gain * rows[:, best]).clip(-1, 1)


def significance(
    found: Alignment, records: Correlators, at: int, settings: MatchSettings
) -> tuple[float, int]:
    """Standard deviations by which the windows match better than unrelated signals would, and how many channels
    do so by two on their own.

    A threshold is set by steady noise. Two brief or narrow-band signals have fewer degrees of freedom, and so
    correlate well by chance: the variance is the overlap in time, times that in frequency, of the template with
    what it leaves unexplained. Each coefficient is taken through Fisher's transform and divided by its deviation.

    A small event may show at one station alone, or clocks may differ, so a station's own score counts too, less
    an allowance for taking the best of several.
    """
    deviations = np.empty(len(found.windows))
    lengths = np.array([len(window.samples) for window in found.windows])
    width = (settings.band_hz[1] - settings.band_hz[0]) / settings.rate_hz
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        windows = [found.windows[row] for row in rows]
        ours = np.array([w.samples for w in windows], float)
        theirs = np.array([records[w.channel].samples[at + w.offset :][:length] for w in windows], float)
        # Not quite all of the fit is taken out, so that a perfect match leaves something.
        theirs -= _SURE * ours * (np.sum(ours * theirs, axis=1) / np.sum(ours**2, axis=1))[:, None]
        in_time = _overlap(ours**2, theirs**2, round(_SMOOTHING / (2 * width)))
        our_power, their_power = (np.abs(fft.rfft(part)) ** 2 for part in (ours, theirs))
        in_frequency = _overlap(our_power, their_power, max(_SMOOTHING, round(length * width / _SMOOTHING)))
        deviations[rows] = np.sqrt(np.maximum(in_time * in_frequency * length / 2, 0.1 / length))

    def score(correlations: Floats, deviations: Floats) -> float:
        return float(
            np.sum(np.arctanh(correlations.clip(-_SURE, _SURE)) / deviations) / np.sqrt(len(deviations))
        )

    names = np.array([station_of(window.channel) for window in found.windows])
    stations = [names == name for name in set(names)]
    alone = max(score(_at_crest(found.nearby[own])[1], deviations[own]) for own in stations)
    agrees = found.correlations > np.tanh(2 * deviations)
    agreeing = {window.channel for window, does in zip(found.windows, agrees, strict=True) if does}
    return max(score(found.correlations, deviations), alone - _ALLOWANCE * np.log(len(stations))), len(
        agreeing
    )


def amplitude_ratio(found: Alignment, records: Correlators, at: int, settings: MatchSettings) -> float:
    """The median over the windows of the event's amplitude over the template's; NaN if that is not positive.

    Where the event stands clear of the noise, that is the ratio of their peaks. Elsewhere a peak is the noise's,
    and the ratio is the multiple of the template that fits best.
    """
    ratios, near = [], settings.count(1 / settings.band_hz[0])
    for window, correlation in zip(found.windows, found.correlations, strict=True):
        record, length = records[window.channel].samples, len(window.samples)
        ours, theirs = window.samples.astype(float), record[at + window.offset :][:length].astype(float)
        place = int(np.abs(ours).argmax())
        peak = _peak(theirs[max(place - near, 0) : place + near + 1])
        noise = record[max(at + window.quiet - length, 0) : max(at + window.quiet, 0)]
        if peak > _CLEAR * np.fmax.reduce(np.abs(noise), initial=0):
            ratios.append(peak / _peak(ours))
        else:
            ratios.append(correlation * np.sqrt(theirs @ theirs / (ours @ ours)))
    ratio = float(np.median(ratios))
    return ratio if ratio > 0 else np.nan


def is_long_lasting(found: Alignment, records: Correlators, at: int, usual: dict[object, float]) -> bool:
    """Whether most windows are loud, and what follows them is as loud, as in the waves of a distant earthquake.

    ``usual`` keeps each channel's median inverse norm from one call to the next.
    """
    votes = 0
    for window in found.windows:
        length = len(window.samples)
        inverse = records[window.channel].inverse_norms(length)
        if (key := (window.channel, length)) not in usual:
            usual[key] = float(np.median(some[some > 0] if (some := inverse[::50]).any() else inverse.max()))
        last = max(w.offset + len(w.samples) for w in found.windows if w.quiet == window.quiet)
        here, after = inverse[at + window.offset], inverse[min(at + last, len(inverse) - 1)]
        votes += bool(2 * here < usual[key] and 0 < 0.6 * after < here)
    return 2 * votes > len(found.windows)


def _overlap(a: Floats, b: Floats, smoothing: int) -> Floats:
    smooth = uniform_filter1d(b, smoothing | 1)
    return np.sum(a * smooth, axis=1) / (a.sum(axis=1) * smooth.sum(axis=1))


def _peak(samples: Floats) -> float:
    at = int(np.abs(samples).argmax())
    if 0 < at < len(samples) - 1:
        return cosine_peak(*(np.sign(samples[at]) * samples[at - 1 : at + 2]))[1]
    return abs(samples[at])


@kernel(fastmath={"reassoc", "contract"})
def _nearby(record: Singles, window: Singles, at: int, reach: int) -> Floats:
    """Pearson's coefficient at the lags within reach of one; 0 where there are no records."""
    out, n = np.zeros(2 * reach + 1), len(window)
    for first in range(max(at - reach, 0), min(at + reach, len(record) - n) + 1):
        sum_x = sum_y = xx = yy = xy = 0.0
        part = record[first : first + n]
        for k in range(n):
            x, y = np.float64(part[k]), np.float64(window[k])
            sum_x, sum_y, xx, yy, xy = sum_x + x, sum_y + y, xx + x * x, yy + y * y, xy + x * y
        spread = (xx - sum_x * sum_x / n) * (yy - sum_y * sum_y / n)
        if spread > 0:
            out[first - at + reach] = (xy - sum_x * sum_y / n) / np.sqrt(spread)
    return out
