"""Pick without weights: STA/LTA in octave bands finds onsets, AIC times them, and polarisation names them.

An octave's noise is nearly white, and its energy over a time T has about 2 T (width) degrees of freedom. So the
likelihood ratio of a step in variance, which is a function of STA/LTA, can be summed over bands and components.
No band has to be chosen: one that holds only noise adds little.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from mtzrf.catalog.picking.chunks import RATE_HZ, VERTICAL, Pick, Stretch
from mtzrf.catalog.picking.settings import PickSettings
from mtzrf.catalog.tables import Flags, Floats, Singles
from mtzrf.records.stretches import butterworth
from mtzrf.workflow.kernels import kernel

# The variance of fewer samples is too often near zero by chance.
_FEWEST_SAMPLES = 5

CELL = 10
"""Energy is kept in cells of this many samples, on a grid of absolute time."""

_BANDS_HZ = ((2.0, 4.0), (4.0, 8.0), (8.0, 16.0), (16.0, 32.0))  # from above the microseisms to below Nyquist
_RUN_IN = 3 * RATE_HZ  # several periods of the lowest band
_FEWEST_BEFORE = 8  # cells, for a level of noise

_SECOND = RATE_HZ // CELL
# Evidence: of the weakest onset that is looked at, and of a pick whose probability is one half.
_WEAKEST, _HALF = 15.0, 50.0
# An S after a P is the best of a few trials, and not of a day's, so it needs less.
_EXPECTED = 2.0
# Steepness: that which only a P has, and the least by which an S is flatter than its P.
_STEEP, _FLATTER = 0.5, 0.5
_SOONEST = 3 * CELL  # after one onset that another can be told from it
# A signal keeps this share of its evidence without its first three cells. A spike or a click does not.
_LASTING = 0.2
# Energy, as a multiple of the noise: at which a coda has died away, and below which an onset stands in none.
_DIED, _QUIET = 1.5, 4.0


class AicOnset(NamedTuple):
    """``sample`` is the signal's first. ``gain`` is how far the AIC falls below that of no change."""

    sample: int
    gain: float


def aic_curve(samples: ArrayLike) -> Floats:
    """``k ln var(x[:k]) + (n - k) ln var(x[k:]) - n ln var(x)`` for each k, whatever the scale of x.

    Rows are components, whose curves are summed; one that is constant or has a NaN is left out. The curve is
    zero within five samples of either end, and wherever the variance does not rise.
    """
    x = np.atleast_2d(np.asarray(samples, float))
    n = x.shape[1]
    curve = np.zeros(n)
    if n < 2 * _FEWEST_SAMPLES:
        return curve
    x = x[np.isfinite(x).all(axis=1)]
    x = x[np.ptp(x, axis=1) > 0]
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    k = np.arange(_FEWEST_SAMPLES, n - _FEWEST_SAMPLES + 1)
    before, after = np.log(_leading_variance(x, k)), np.log(_leading_variance(x[:, ::-1], n - k))
    rises = (after - before).sum(axis=0) > 0
    curve[k] = np.where(rises, (k * before + (n - k) * after).sum(axis=0), 0)
    return curve


def aic_onset(samples: ArrayLike) -> AicOnset | None:
    """Where a window splits best into a quiet part and a louder one; None if it nowhere gets louder.

    That is by Akaike's information criterion, in the form of Maeda (1985).
    The window should end soon after the signal's peak. A zero-phase filter makes the onset early.
    """
    curve = aic_curve(samples)
    if not (curve < 0).any():
        return None
    return AicOnset(int(curve.argmin()), float(-curve.min()))


def _leading_variance(x: Floats, count: NDArray[np.int64]) -> Floats:
    x = x - x[:, :1]
    mean, square = (np.cumsum(power, axis=1)[:, count - 1] / count for power in (x, x * x))
    return np.maximum(square - mean * mean, 1e-14)


class Octaves:
    """``waves`` is (component, band, sample) from the sample ``first`` on, and ``energy`` its mean square by cell."""

    def __init__(self, stretch: Stretch) -> None:
        bands = tuple(band for band in _BANDS_HZ if band[0] < 0.35 * stretch.recorded_hz)
        lead = -stretch.first % CELL
        self.first, self.cells = stretch.first + lead, (stretch.samples.shape[1] - lead) // CELL
        self.waves = np.empty((len(stretch.samples), len(bands), self.cells * CELL), np.float32)
        self.energy = np.empty((*self.waves.shape[:2], self.cells))
        sections = np.array([butterworth(RATE_HZ, *band, corners=2) for band in bands])
        for row, waves, energy in zip(stretch.samples, self.waves, self.energy, strict=True):
            _split(np.ascontiguousarray(row[lead:]), sections, waves, energy)
        # Half the degrees of freedom of a cell.
        self.freedom = np.diff(bands)[:, 0] * CELL / RATE_HZ

    def level(self, first: int, stop: int) -> Floats:
        """The mean energy by component and band of some cells, or of the nearest if they lie outside."""
        first = min(max(first, 0), self.cells - 1)
        part = self.energy[..., first : max(stop, first + 1)]
        return part.sum(axis=2) / part.shape[2]

    def evidence(self, short: int, long: int) -> Floats:
        """At each cell, the log likelihood ratio that ``short`` cells from it are louder than ``long`` before it."""
        total = np.zeros(self.cells)
        for component in self.energy:
            for energy, freedom in zip(component, self.freedom, strict=True):
                _add_evidence(energy, short, long, freedom, total)
        return total

    def evidence_between(self, quiet: tuple[int, int], loud: tuple[int, int]) -> float:
        """The same for any two ranges of cells."""
        long, short = (max(min(stop, self.cells) - max(first, 0), 1) for first, stop in (quiet, loud))
        ratio = np.maximum(self.level(*loud) / self.level(*quiet), 1)
        gain = (short + long) * np.log((short * ratio + long) / (short + long)) - short * np.log(ratio)
        return float((gain @ self.freedom).sum())


@kernel(fastmath={"contract"})
def _split(x: Floats, sections: Floats, waves: Singles, energy: Floats) -> None:
    """Causal filters, run in on the mirrored start. The bands go side by side, which hides their latency."""
    bands, count = waves.shape
    state, sums = np.zeros((bands, 2, 2)), np.zeros(bands)
    run_in = min(_RUN_IN, count - 1)
    for i in range(-run_in, count):
        sample = x[abs(i)] - x[run_in]
        for band in range(bands):
            value = sample
            for n in range(2):
                out = sections[band, n, 0] * value + state[band, n, 0]
                state[band, n, 0] = (
                    sections[band, n, 1] * value + state[band, n, 1] - sections[band, n, 4] * out
                )
                state[band, n, 1] = sections[band, n, 2] * value - sections[band, n, 5] * out
                value = out
            if i >= 0:
                waves[band, i] = value
                sums[band] += value * value
        if i >= 0 and i % CELL == CELL - 1:
            for band in range(bands):
                energy[band, i // CELL] = sums[band] / CELL + 1e-200
                sums[band] = 0.0


@kernel(fastmath={"reassoc", "contract"})
def _add_evidence(energy: Floats, short: int, long: int, freedom: float, total: Floats) -> None:
    # A running sum would carry the rounding error of a great earthquake into the noise after it.
    for at in range(_FEWEST_BEFORE, len(energy) - short + 1):
        before = min(at, long)
        window = energy[at - before : at + short]
        sta = lta = 0.0
        for i in range(before):
            lta += window[i]
        for i in range(short):
            sta += window[before + i]
        ratio = sta * before / (lta * short)
        if ratio > 1:
            both = short + before
            total[at] += freedom * (both * np.log((short * ratio + before) / both) - short * np.log(ratio))


class _Onset(NamedTuple):
    sample: int  # in the octaves
    evidence: float
    steepness: float  # the logarithm of vertical over horizontal energy; 0 without both

    @property
    def cell(self) -> int:
        return self.sample // CELL


def pick_sta_lta(stretch: Stretch, settings: PickSettings) -> list[Pick]:
    search = _Search(stretch, settings)
    lowest = {"P": settings.min_p_probability, "S": settings.min_s_probability}
    picks = (
        Pick(search.octaves.first + onset.sample, phase, onset.evidence / (onset.evidence + _HALF))
        for phase, onset in search.arrivals()
    )
    return [pick for pick in picks if pick.probability >= lowest[pick.phase]]


def _distinct(onsets: list[_Onset]) -> list[_Onset]:
    """Two peaks of the evidence can lead AIC to one onset. The stronger stands."""
    kept: list[_Onset] = []
    for onset in onsets:
        if not kept or onset.sample - kept[-1].sample >= _SOONEST:
            kept.append(onset)
        elif onset.evidence > kept[-1].evidence:
            kept[-1] = onset
    return kept


class _Search:
    def __init__(self, stretch: Stretch, settings: PickSettings) -> None:
        self.octaves = Octaves(stretch)
        self._short, self._long, self._longest = (
            round(time_s * _SECOND) for time_s in (settings.sta_s, settings.lta_s, settings.max_s_minus_p_s)
        )
        up = np.array(stretch.components) == VERTICAL
        self._all, self._is_polarised = np.ones_like(up), bool(up.any() and not up.all())
        self._up, self._across = (up, ~up) if self._is_polarised else (self._all, self._all)
        # Noise gives less evidence on fewer components.
        self._scale = (3 / len(up)) ** 0.5

    def arrivals(self) -> Iterator[tuple[str, _Onset]]:
        """Each onset in turn is a P, which takes the best S in its coda and all before that; or a lone S."""
        onsets, done = _distinct(sorted(self._onsets())), 0
        for n, onset in enumerate(onsets):
            if onset.sample < done:
                continue
            is_p = onset.steepness >= 0
            later = onsets[n + 1 : n + 1 + self._longest]
            s = self._s_after(onset, later) if is_p or self._is_first(onset) else None
            if is_p or (s and s.steepness < onset.steepness - _FLATTER / 2):
                yield "P", onset
                if s:
                    yield "S", s
            else:
                yield "S", (s := onset)
            done = (s or onset).sample + self._short * CELL

    def _onsets(self) -> Iterator[_Onset]:
        octaves, short, long = self.octaves, self._short, self._long
        evidence = self._scale * octaves.evidence(short, long)
        is_peak = (evidence == maximum_filter1d(evidence, 2 * short + 1)) & (evidence > _WEAKEST)
        for cell in np.flatnonzero(is_peak).tolist():
            before, after = octaves.level(cell - long, cell), octaves.level(cell, cell + short)
            sample = self._timed(self._all, before, after, (cell - _SECOND) * CELL, (cell + short) * CELL)
            if sample is None:
                continue
            late = sample // CELL + 3
            lasting = self._scale * octaves.evidence_between((cell - long, cell), (late, late + short))
            onset = _Onset(
                sample, min(float(evidence[cell]), lasting / _LASTING), self._steepness(sample, before)
            )
            if onset.evidence > _WEAKEST:
                yield onset
                if onset.evidence > _HALF and (earlier := self._hidden_before(onset)):
                    yield earlier

    def _hidden_before(self, onset: _Onset) -> _Onset | None:
        """Close to the source, the peak of an S hides that of its P."""
        octaves, cell = self.octaves, onset.cell
        quiet = cell - _SECOND - self._long, cell - _SECOND
        if quiet[1] < _SECOND // 2:
            return None
        before, after = octaves.level(*quiet), octaves.level(cell - self._short, cell)
        sample = self._timed(self._up, before, after, (cell - 2 * _SECOND) * CELL, onset.sample - CELL // 2)
        if sample is None or not _SOONEST <= onset.sample - sample <= 3 * self._short * CELL:
            return None
        start = sample // CELL
        evidence = self._scale * octaves.evidence_between((start - self._long, start), (start, cell))
        earlier = _Onset(sample, evidence, self._steepness(sample, before))
        is_p = earlier.steepness > onset.steepness + _FLATTER or not self._is_polarised
        return earlier if is_p and evidence > 2 * _WEAKEST else None

    def _is_first(self, onset: _Onset) -> bool:
        """Whether the second before it is as quiet as the last half minute, and so is no coda."""
        recent = self.octaves.energy[..., max(onset.cell - 30 * _SECOND, 0) : onset.cell + 1].sum(axis=0)
        background = np.sort(recent)[:, recent.shape[1] // 3]
        before = self.octaves.level(onset.cell - _SECOND, onset.cell).sum(axis=0)
        return bool(np.log(before / background).mean() < np.log(_QUIET))

    def _s_after(self, p: _Onset, later: list[_Onset]) -> _Onset | None:
        """The strongest flat onset before the next P, and before the coda dies away."""
        octaves = self.octaves
        later = [onset for onset in later if onset.sample >= p.sample + _SOONEST]
        next_p = (onset.cell - 1 for onset in later if self._starts_anew(onset, p))
        first, stop = p.cell + 2, min(p.cell + self._longest, octaves.cells, next(next_p, octaves.cells))
        if stop - first < 4:
            return None
        noise = octaves.level(p.cell - self._long, p.cell)[self._across].sum(axis=0)
        ratio = octaves.energy[self._across, :, first:stop].sum(axis=0) / noise[:, None]
        loudness = uniform_filter1d(octaves.freedom @ ratio / octaves.freedom.sum(), 2 * _SECOND)
        if len(quiet := np.flatnonzero(loudness[3 * _SECOND :] < _DIED)):
            stop = first + 3 * _SECOND + int(quiet[0])
        envelope = uniform_filter1d(octaves.freedom @ np.log1p(ratio[:, : stop - first]), 3)
        # The largest rise need not be to the largest peak, for P may be louder than S.
        peak = first + int(np.argmax(envelope - np.minimum.accumulate(envelope) / 2))
        choices = [self._rise_to(peak, p, stop), *(onset for onset in later if onset.cell < stop)]
        flat = [s for s in choices if s and s.evidence > _WEAKEST / _EXPECTED and self._is_flat(s, p)]
        if not flat:
            return None
        # Both searches can find one onset, and rounding errors should not choose between them.
        best = max(flat, key=lambda s: round(s.evidence, 5))
        sample = best.sample if best is choices[0] else self._timed_across(best, p)
        return _Onset(sample, _EXPECTED * best.evidence, best.steepness)

    def _timed_across(self, s: _Onset, p: _Onset) -> int:
        """An S that STA/LTA found, timed again on the horizontals and clear of its P."""
        before = self.octaves.level(max(s.cell - self._long, p.cell + 1), s.cell)
        after = self.octaves.level(s.cell, s.cell + self._short)
        first = max(s.sample - RATE_HZ, (p.sample + s.sample) // 2)
        return self._timed(self._across, before, after, first, s.sample + self._short * CELL) or s.sample

    @staticmethod
    def _is_flat(s: _Onset, p: _Onset) -> bool:
        return s.steepness < max(_STEEP / 2, min(p.steepness - _FLATTER, _STEEP))

    @staticmethod
    def _starts_anew(onset: _Onset, p: _Onset) -> bool:
        if onset.steepness > _STEEP:
            return onset.evidence > p.evidence / 10
        return onset.steepness >= 0 and onset.evidence > 3 * p.evidence

    def _rise_to(self, peak: int, p: _Onset, stop: int) -> _Onset | None:
        """The onset that leads to a peak of the horizontals. STA/LTA misses one that is emergent or soon after P."""
        octaves, end = self.octaves, min(peak + 3, stop)
        first = p.sample + max(CELL, 2 * (peak * CELL - p.sample) // 5)
        before, after = (
            octaves.level(first // CELL, (first // CELL + peak) // 2),
            octaves.level(peak - 1, end),
        )
        if (sample := self._timed(self._across, before, after, first, end * CELL)) is None:
            return None
        cell = (sample + CELL // 2) // CELL
        coda = max(p.cell + 1, cell - self._long), cell
        evidence = self._scale * octaves.evidence_between(coda, (cell, min(cell + self._short, stop)))
        return _Onset(sample, evidence, self._steepness(sample, octaves.level(*coda)))

    def _timed(self, rows: Flags, before: Floats, after: Floats, first: int, stop: int) -> int | None:
        """By AIC, on the sum of the bands: each in units of its noise, and weighted by its share of signal."""
        before, after, first = before[rows].sum(axis=0), after[rows].sum(axis=0), max(first, 0)
        weights = np.maximum(1 - before / after, 0) / np.sqrt(before)
        onset = aic_onset(weights @ self.octaves.waves[rows, :, first : max(stop, first)])
        return None if onset is None else first + onset.sample

    def _steepness(self, sample: int, before: Floats) -> float:
        """Half of what it was before is taken off: that much is put down to the site and the gains."""
        if not self._is_polarised:
            return 0.0
        after = (
            np.square(self.octaves.waves[..., sample : sample + _SOONEST], dtype=float).mean(axis=2) + 1e-200
        )
        signal = np.maximum(1 - before.sum(axis=0) / after.sum(axis=0), 0.01)
        weights = np.sqrt(self.octaves.freedom) * signal**2
        new, old = (np.log(e[self._up][0] / e[self._across].mean(axis=0)) for e in (after, before))
        return float((new - old / 2) @ weights / weights.sum())
