"""Join runs of samples across files, cut out what only fills gaps, and put the rest on one time axis."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mtzrf.errors import InputError
from mtzrf.formats.pieces import Run
from mtzrf.records.resample import interpolate, sinc_bank
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]
Band = tuple[float, float]

# The shortest stretches that are taken for fill: in seconds, and in samples.
_ZEROS, _CONSTANT = (0.25, 10), (1.0, 20)
_SHIFTS = 2048  # to a sample, at which the sinc is tabulated
_SINC_REACH_SAMPLES = 14  # half the length of `_bank`'s filter, with one to spare
# After this many cycles of its low corner or its width, a filter's ringing is down to about 1e-6.
_SETTLING_CYCLES = 6


def join_runs(runs: list[Run], start_s: float, end_s: float) -> list[Run]:
    """The parts between two times, in order, joined where they meet. Of two that overlap, the earlier is used."""
    groups: list[tuple[float, float, list[NDArray[np.generic]]]] = []
    next_s = -math.inf
    for begin_s, rate_hz, samples, _ in sorted(runs, key=lambda run: run.start_s):
        first = max(math.ceil((max(start_s, next_s) - begin_s) * rate_hz - 0.5), 0)
        stop = min(math.floor((end_s - begin_s) * rate_hz + 0.5) + 1, len(samples))
        if stop <= first:
            continue
        begin_s += first / rate_hz
        # A clock that jumps by more than this starts a run of its own, and so keeps its times.
        if not (
            groups and abs(begin_s - next_s) * rate_hz < 0.05 and abs(rate_hz / groups[-1][1] - 1) < 1e-6
        ):
            groups.append((begin_s, rate_hz, []))
            next_s = begin_s
        groups[-1][2].append(samples[first:stop])
        next_s += (stop - first) / rate_hz
    return [Run(begin_s, rate_hz, np.concatenate(parts, dtype=float)) for begin_s, rate_hz, parts in groups]


def without_fill(run: Run, *, keep_flat: bool) -> Iterator[Run]:
    """The parts of a run that are finite and, unless ``keep_flat``, alive."""
    zeros, constant = (
        len(run.samples) + 1 if keep_flat else max(round(seconds * run.rate_hz), samples)
        for seconds, samples in (_ZEROS, _CONSTANT)
    )
    alive = _alive(run.samples, zeros, constant)
    for first, stop in np.flatnonzero(np.diff(alive, prepend=False, append=False)).reshape(-1, 2).tolist():
        yield Run(run.start_s + first / run.rate_hz, run.rate_hz, run.samples[first:stop])


def margin_s(rate_hz: float, band_hz: Band | None = None) -> float:
    """How far from a sample the records still bear on it, where this is the lower of the two rates."""
    settling_s = _SETTLING_CYCLES / min(band_hz[0], (band_hz[1] - band_hz[0]) / 2) if band_hz else 0.0
    return _SINC_REACH_SAMPLES / rate_hz + settling_s


def on_grid(runs: list[Run], start_s: float, count: int, rate_hz: float, band_hz: Band | None) -> Floats:
    """Samples at ``start_s + arange(count) / rate_hz``, filtered if there is a band; NaN outside the runs."""
    grid = np.full(count, np.nan)
    for run in runs:
        # A run reaches half a sample beyond each end, so that a jump of the clock leaves no hole.
        offset, step = (run.start_s - start_s) * rate_hz, run.rate_hz / rate_hz
        first = math.ceil(offset - 0.5 / step - 1e-3)
        stop = math.floor(offset + (len(run.samples) - 0.5) / step + 1e-3) + 1
        if min(stop, count) <= max(first, 0):
            continue
        values = _resampled(run, (first - offset) * step, stop - first, rate_hz)
        if band_hz:
            values = band_passed(values, rate_hz, band_hz)
        grid[max(first, 0) : stop] = values[max(-first, 0) : count - first]
    return grid


def band_passed(samples: Floats, rate_hz: float, band_hz: Band) -> Floats:
    """Through a Butterworth filter of four corners, forward and back. At Nyquist and above it is a high-pass."""
    from scipy.signal import sosfilt

    sections = butterworth(rate_hz, *band_hz)
    # Mirrored ends keep the level of the noise, and leave no step for the filter to ring on.
    pad = round(margin_s(rate_hz, band_hz) * rate_hz)
    padded = np.pad(samples - samples.mean(), pad, mode="reflect")
    return np.ascontiguousarray(sosfilt(sections, sosfilt(sections, padded)[::-1])[::-1][pad:-pad])


@lru_cache(maxsize=64)
def butterworth(rate_hz: float, low_hz: float, high_hz: float = math.inf, corners: int = 4) -> Floats:
    """The sections of a band-pass, or of a high-pass if it reaches Nyquist."""
    from scipy.signal import butter

    if not 0 < low_hz < min(high_hz, rate_hz / 2):
        raise InputError(
            f"The band {low_hz:g} to {high_hz:g} Hz does not suit {rate_hz:g} samples a second; choose a lower one"
        )
    if high_hz >= rate_hz / 2:
        return butter(corners, low_hz, "highpass", fs=rate_hz, output="sos")
    return butter(corners, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")


def _resampled(run: Run, position: float, count: int, rate_hz: float) -> Floats:
    step = run.rate_hz / rate_hz
    if abs(position) + abs(step - 1) * count < 2e-3 and count <= len(run.samples):
        return run.samples[:count]
    values = np.empty(count)
    interpolate(run.samples, _bank(float(f"{max(step, 1):.4g}")), position, step, values)
    return values


@lru_cache(maxsize=16)
def _bank(step: float) -> Floats:
    """Flat to 0.8 of the lower Nyquist frequency, below which nothing is aliased."""
    return sinc_bank(1.0, 0.4 / step, 0.6 / step, math.ceil(_SHIFTS / step))


@kernel()
def _alive(samples: Floats, zeros: int, constant: int) -> NDArray[np.bool_]:
    alive = np.isfinite(samples)
    first = 0
    for i in range(1, len(samples) + 1):
        if i == len(samples) or samples[i] != samples[first]:
            if i - first >= (zeros if samples[first] == 0 else constant):
                alive[first:i] = False
            first = i
    return alive
