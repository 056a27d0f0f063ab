"""What one match is worth: its time between samples, its size, and whether chance could have made it."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from mtzrf.catalog.matching.correlation import Correlators
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Template, Window
from mtzrf.catalog.relocation.correlation import cosine_peak
from mtzrf.catalog.tables import Flags, Floats, Singles
from mtzrf.records.continuous import station_of
from mtzrf.workflow.kernels import kernel

# Envelopes and spectra are smoothed over this many of their independent values.
_SMOOTHING = 6
# A peak is trusted where it is this many times the largest in the noise before.
_CLEAR = 2.0
_SURE = 0.99  # the greatest correlation that counts, since Fisher's transform of 1 is infinite
_ALLOWANCE = 1.0  # standard deviations, for each factor of e in the number of stations
_AGREES, _CONFIRMS = 2.0, 3.0  # standard deviations, which chance gives once in 44 and once in 740 times
_CLOCK_S = 0.06  # by which a station may be early or late and still agree: a clock's error, or 200 m at the speed of S
# A sensor is dead where it records this share of the noise before the template, while others do not.
_DEAD = 0.1


class Alignment(NamedTuple):
    """The windows that have records, and the crest of their mean correlation, ``lag`` samples from the match."""

    windows: list[Window]
    nearby: Floats
    """A row of coefficients for each window, with the match in the middle column."""
    lag: float
    correlations: Floats
    """Each window's at the crest."""


class Verdict(NamedTuple):
    """``n_agreeing`` channels and ``n_stations`` beat chance on their own."""

    significance: float
    n_agreeing: int
    n_stations: int
    is_confirmed: bool
    """Whether it stands without its best stations; or, if no others record, on several components."""
    is_distinct: bool
    """Whether it matches at the stations where no better match's waves arrive with its own."""


def align(template: Template, records: Correlators, at: int, settings: MatchSettings) -> Alignment:
    inverse = [
        records[w.channel].inverse_norms(len(w.samples))[at + w.offset] if w.channel in records else 0.0
        for w in template.windows
    ]
    windows = [w for w, value in zip(template.windows, inverse, strict=True) if value > 0]
    noise = np.array([w.noise * len(w.samples) ** 0.5 for w in windows])
    loudness = 1 / np.maximum(noise * [value for value in inverse if value > 0], 1e-200)
    dead = loudness < _DEAD * min(np.fmax.reduce(loudness), 1)
    windows = [w for w, is_dead in zip(windows, dead, strict=True) if not is_dead]
    reach = max(settings.shift_samples, 1, settings.count(_CLOCK_S)) + 1
    rows = np.array(
        [correlations_near(records[w.channel].samples, w.samples, at + w.offset, reach) for w in windows]
    )
    return Alignment(windows, rows, *_at_crest(_central(rows, settings)))


def _central(rows: Floats, settings: MatchSettings) -> Floats:
    """The lags that the scan itself allows."""
    middle, reach = rows.shape[1] // 2, max(settings.shift_samples, 1) + 1
    return rows[:, middle - reach : middle + reach + 1]


def _at_crest(rows: Floats) -> tuple[float, Floats]:
    """The lag of the crest of their mean, and each row there, if it rises between samples as the mean does."""
    mean = rows.mean(axis=0)
    best = 1 + int(mean[1:-1].argmax())
    lag, height = cosine_peak(*mean[best - 1 : best + 2])
    gain = height / mean[best] if mean[best] > 0 else 1.0
    return best - len(mean) // 2 + lag, (gain * rows[:, best]).clip(-1, 1)


def judge(
    found: Alignment, records: Correlators, at: int, shared: list[str], settings: MatchSettings
) -> Verdict:
    """The significance is in standard deviations by which the windows match better than unrelated signals would.
    At the ``shared`` stations, its waves arrive with those of a better match.

    A threshold is set by steady noise. Two brief or narrow-band signals have fewer degrees of freedom, and so
    correlate well by chance: the variance is the overlap in time, times that in frequency, of the template with
    what it leaves unexplained. Each coefficient is taken through Fisher's transform and divided by its deviation.

    Clocks may differ, and a small event may be clear at one station and faint at the rest. So a station's own score
    counts too, less an allowance for taking the best of several.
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

    names = np.array([station_of(window.channel) for window in found.windows])
    stations = names == np.unique(names)[:, None]
    scores = np.arctanh(found.correlations.clip(-_SURE, _SURE)) / deviations

    def together(rows: Flags) -> float:
        return float(scores[rows].sum() / np.sqrt(max(rows.sum(), 1)))

    def each_alone(nearby: Floats) -> Floats:
        """Each station at its own best lag."""
        sums = (stations / deviations) @ np.arctanh(nearby[:, 1:-1].clip(-_SURE, _SURE))
        return np.maximum(sums.max(axis=1), stations @ scores) / np.sqrt(stations.sum(axis=1))

    def pooled(alone: Floats, without: int) -> float:
        others = np.argsort(-alone)[without:]
        return max(
            together(stations[others].any(axis=0)), alone[others[0]] - _ALLOWANCE * np.log(len(others))
        )

    alone = each_alone(found.nearby)
    agreeing = {
        window.channel for window, score in zip(found.windows, scores, strict=True) if score > _AGREES
    }
    if (needed := min(settings.min_stations, len(stations))) > 1:
        is_confirmed = pooled(alone, needed - 1) >= _CONFIRMS
    else:
        # Pulses seldom fill all three components. Where one station is all there is, two must do.
        fewest = min(len({w.channel for w in found.windows}), 2 + (len(set(map(station_of, records))) > 1))
        is_confirmed = settings.min_stations == 1 or len(agreeing) >= fewest
    return Verdict(
        significance=pooled(each_alone(_central(found.nearby, settings)), 0),
        n_agreeing=len(agreeing),
        n_stations=int(np.sum(alone > _CONFIRMS)),
        is_confirmed=bool(is_confirmed),
        is_distinct=together(~np.isin(names, shared)) >= _CONFIRMS,
    )


def amplitude_ratio(found: Alignment, records: Correlators, at: int, settings: MatchSettings) -> float:
    """The median over the windows of the event's amplitude over the template's; NaN if that is not positive.

    Where the event stands clear of the noise, that is the ratio of their peaks. Elsewhere a peak is the noise's,
    and the ratio is the multiple of the template that fits best.
    """
    near = settings.count(1 / settings.band_hz[0])
    ratios = [
        _ratio(records[w.channel].samples, w.samples, at + w.offset, at + w.quiet, near, correlation)
        for w, correlation in zip(found.windows, found.correlations.tolist(), strict=True)
    ]
    ratio = float(np.median(ratios))
    return ratio if ratio > 0 else np.nan


def is_long_lasting(found: Alignment, records: Correlators, at: int, usual: dict[object, float]) -> bool:
    """Whether most windows are loud, and what follows them is as loud, as in the waves of a distant earthquake.

    ``usual`` keeps each channel's median inverse norm from one call to the next.
    """
    votes, ends = 0, dict(sorted((w.quiet, w.offset + len(w.samples)) for w in found.windows))
    for window in found.windows:
        length = len(window.samples)
        inverse = records[window.channel].inverse_norms(length)
        if (key := (window.channel, length)) not in usual:
            usual[key] = float(np.median(some[some > 0] if (some := inverse[::50]).any() else inverse.max()))
        here, after = inverse[at + window.offset], inverse[min(at + ends[window.quiet], len(inverse) - 1)]
        votes += bool(2 * here < usual[key] and 0 < 0.6 * after < here)
    return 2 * votes > len(found.windows)


def _overlap(a: Floats, b: Floats, smoothing: int) -> Floats:
    smooth = uniform_filter1d(b, smoothing | 1)
    return np.sum(a * smooth, axis=1) / (a.sum(axis=1) * smooth.sum(axis=1))


@kernel()
def _ratio(record: Singles, ours: Singles, at: int, quiet: int, near: int, correlation: float) -> float:
    theirs = record[at : at + len(ours)]
    place, our_peak = _peak(ours)
    their_peak = _peak(theirs[max(place - near, 0) : place + near + 1])[1]
    noise = our_energy = their_energy = 0.0
    for value in record[max(quiet - len(ours), 0) : max(quiet, 0)]:
        if abs(value) > noise:  # and not NaN
            noise = abs(value)
    if their_peak > _CLEAR * noise:
        return their_peak / our_peak
    for k in range(len(ours)):
        our_energy, their_energy = (
            our_energy + np.float64(ours[k]) ** 2,
            their_energy + np.float64(theirs[k]) ** 2,
        )
    return correlation * (their_energy / our_energy) ** 0.5


@kernel()
def _peak(samples: Singles) -> tuple[int, float]:
    """The largest sample's place, and the size of the crest there."""
    at = 0
    for k in range(len(samples)):
        if abs(samples[k]) > abs(samples[at]):
            at = k
    if 0 < at < len(samples) - 1:
        sign = 1.0 if samples[at] > 0 else -1.0
        return at, cosine_peak(sign * samples[at - 1], sign * samples[at], sign * samples[at + 1])[1]
    return at, abs(np.float64(samples[at]))


@kernel(fastmath={"reassoc", "contract"})
def correlations_near(record: Singles, window: Singles, at: int, reach: int) -> Floats:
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
