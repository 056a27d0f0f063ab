"""Find what a recorder, not the Earth, put into a channel.

Each test looks for a shape that band-limited ground motion cannot have. Sizes are measured against the
channel's own range and its quantum (its smallest step), so the unit does not matter.
"""

import numpy as np
from numpy.typing import NDArray

from mtzrf.records.window import NEEDED_FROM_S, NEEDED_TO_S, Series, UnusableRecord
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]

_NONE, _NOT_A_NUMBER, _FILLED, _CLIPPED, _SPIKE = range(5)
_PHRASES = {_NOT_A_NUMBER: "not a number", _FILLED: "gap", _CLIPPED: "clipped", _SPIKE: "spike"}

# P is taken to begin between these times.
_ONSET_FROM_S, _ONSET_TO_S = -5.0, 30.0
_SPIKE_SAMPLES = 5  # a recorder's anti-alias filter spreads a wave over more
_SPIKE_CONTRAST = 6.0  # to the steps around it; a judgement that keeps impulsive P waves

_FULL_SCALE = 2**23  # counts of a 24-bit digitiser


def sound_part(series: Series, code: str) -> Series:
    """The stretch around P that has no glitch. A glitch in the part that is needed spoils the record."""
    while True:
        needed = series.nearest(NEEDED_FROM_S), series.nearest(NEEDED_TO_S)
        onset = series.nearest(_ONSET_FROM_S), series.nearest(_ONSET_TO_S)
        kind, at, first, stop = _inspect(series.samples, series.rate_hz, *needed, *onset)
        if kind != _NONE:
            filled = " is filled in" if kind == _FILLED else ""
            raise UnusableRecord(_PHRASES[kind], f"{code}{filled} at {series.time_s(at):+.1f} s")
        if stop - first == len(series.samples):
            return series
        # A large glitch that has been cut off may have hidden a smaller one.
        series = series.part(first, stop)


@kernel()
def _inspect(
    x: Floats, rate_hz: float, needed_from: int, needed_to: int, onset_from: int, onset_to: int
) -> tuple[int, int, int, int]:
    """The kind and index of a glitch among the needed samples; if none, the slice that avoids the others."""
    marks = np.zeros(len(x), np.uint8)
    if not _all_finite(x):
        for i in range(len(x)):
            marks[i] = _NONE if np.isfinite(x[i]) else _NOT_A_NUMBER
    else:
        low, high, quantum = _measure(x)
        span = high - low
        if span == 0:
            return _NONE, 0, 0, len(x)
        quantum = max(quantum, 1e-7 * max(high, -low))
        # A synthetic with no noise is flat before P, and may be flat again after it.
        silent = _span(x[:onset_from]) <= 1e-6 * span < _span(x[:onset_to])
        marked = _mark_spikes(x, span, quantum, silent, onset_from, onset_to, marks)
        marked |= not silent and _mark_filled(x, rate_hz, max(quantum, 1e-6 * span), marks)
        marked |= not silent and _mark_interpolated(x, rate_hz, max(quantum, 1e-6 * span), marks)
        marked |= _mark_clipped(x, high, span, quantum, silent, marks)
        marked |= _mark_clipped(x, low, span, quantum, silent, marks)
        if not marked:
            return _NONE, 0, 0, len(x)

    first, stop, kind, at = 0, len(x), _NONE, 0
    for i in range(len(x)):
        if marks[i] == _NONE:
            continue
        if i < needed_from:
            first = i + 1
        elif i > needed_to:
            stop = min(stop, i)
        elif kind == _NONE or marks[i] < kind:  # the edge of a filled gap also looks like a spike
            kind, at = int(marks[i]), i
    return kind, at, first, stop


@kernel()
def _all_finite(x: Floats) -> bool:
    count = 0
    for i in range(len(x)):
        count += abs(x[i]) < np.inf
    return count == len(x)


# These flags let the loop use vector instructions, and are safe only because the samples are finite.
@kernel(fastmath={"nnan", "nsz", "reassoc"})
def _measure(x: Floats) -> tuple[float, float, float]:
    """The least and greatest value, and the smallest step that is not zero."""
    low, high, quantum, later = x[0], x[0], 1e300, x[1:]
    for i in range(len(later)):
        step = abs(later[i] - x[i])
        step = step if step > 0 else 1e300
        low = later[i] if later[i] < low else low
        high = later[i] if later[i] > high else high
        quantum = step if step < quantum else quantum
    return low, high, quantum


@kernel()
def _span(x: Floats) -> float:
    if len(x) == 0:
        return 0.0
    low, high, _ = _measure(x)
    return high - low


@kernel()
def _sudden_steps(x: Floats, least: float) -> NDArray[np.bool_]:
    """Whether the step into each sample is large, and dwarfs the three before it."""
    sudden = np.zeros(len(x), np.bool_)
    # Shifted views, unlike shifted indices, let the loop use vector instructions.
    b, c, d, e, out = x[1:], x[2:], x[3:], x[4:], sudden[4:]
    for i in range(len(out)):
        jump = abs(e[i] - d[i])
        calm = jump * (1 / _SPIKE_CONTRAST)
        before = (abs(b[i] - x[i]) <= calm) & (abs(c[i] - b[i]) <= calm) & (abs(d[i] - c[i]) <= calm)
        out[i] = (jump >= least) & before
    for i in range(1, min(4, len(x))):
        sudden[i] = abs(x[i] - x[i - 1]) >= least
    return sudden


@kernel()
def _count_steps(x: Floats, first: int, stop: int, size: float) -> int:
    """How many of the steps into samples first to stop - 1 are larger than a size."""
    count = 0
    for i in range(max(first, 1), min(stop, len(x))):
        count += abs(x[i] - x[i - 1]) > size
    return count


@kernel()
def _mark_spikes(
    x: Floats,
    span: float,
    quantum: float,
    silent: bool,
    onset_from: int,
    onset_to: int,
    marks: NDArray[np.uint8],
) -> bool:
    """Mark a jump out and back within a few samples, or one lasting jump, that dwarfs the steps around it."""
    sudden, marked = _sudden_steps(x, max(0.05 * span, 10 * quantum)), False
    for index in np.flatnonzero(sudden):
        i = int(index)
        jump = x[i] - x[i - 1]
        calm = abs(jump) / _SPIKE_CONTRAST
        if _count_steps(x, i - 25, i + 26, calm) > 10:
            continue
        stop, height = 0, abs(jump)
        for back in range(i + 1, min(i + _SPIKE_SAMPLES + 1, len(x))):
            height = max(height, abs(x[back - 1] - x[i - 1]))
            # A wave, however brief, starts and ends with steps that are small beside its height.
            abrupt = min(abs(jump), abs(x[back] - x[back - 1])) > 0.5 * height
            if (
                abrupt
                and abs(x[back] - x[i - 1]) < 0.5 * abs(jump)
                and not _count_steps(x, back + 1, back + 4, calm)
            ):
                stop = back
                break
        lasting = abs(jump) > 0.5 * span and not _count_steps(x, i + 1, i + 26, calm)
        if stop:
            marks[i:stop] = _SPIKE
            marked = True
        elif lasting and not silent and not onset_from <= i <= onset_to:
            marks[i - 1 : i + 1] = _SPIKE
            marked = True
    return marked


@kernel()
def _is_busy(x: Floats, first: int, stop: int, quantum: float) -> bool:
    """Whether most of these samples differ from the one before, or there are none."""
    return _count_steps(x, first, stop, 0.5 * quantum) >= 0.6 * (min(stop, len(x)) - max(first, 1))


@kernel()
def _mark_filled(x: Floats, rate_hz: float, quantum: float, marks: NDArray[np.uint8]) -> bool:
    """Mark a constant stretch amid samples that are too lively to have stayed so by chance."""
    shortest, marked = max(10, int(0.25 * rate_hz)), False
    stop, changing = 0, -1
    # Any stretch that is long enough holds one of these pairs of samples.
    for probe in range(1, len(x), shortest - 1):
        if probe < stop or x[probe] != x[probe - 1]:
            continue
        first, stop = probe, probe
        while first > 0 and x[first - 1] == x[probe]:
            first -= 1
        while stop < len(x) and x[stop] == x[probe]:
            stop += 1
        if stop - first < shortest:
            continue
        if changing < 0:
            changing = _count_steps(x, 0, len(x), 0.5 * quantum)
        # A station with under a count of noise rests until P and again after it, so both sides must be busy.
        busy = changing > 0.8 * len(x) or (
            _is_busy(x, first - 64, first, quantum) and _is_busy(x, stop, stop + 64, quantum)
        )
        abrupt = max(
            _count_steps(x, first - 7, first + 1, 3 * quantum), _count_steps(x, stop, stop + 8, 3 * quantum)
        )
        if busy and (abrupt >= 5 or stop - first >= 100):
            marks[first:stop] = _FILLED
            marked = True
    return marked


@kernel()
def _bend(x: Floats, i: int) -> float:
    return float(abs(x[i - 1] - 2 * x[i] + x[i + 1]))


@kernel()
def _mark_interpolated(x: Floats, rate_hz: float, quantum: float, marks: NDArray[np.uint8]) -> bool:
    """Mark a straight stretch in a channel that elsewhere bends at nearly every sample."""
    shortest, marked, stop = max(20, int(rate_hz)), False, 0
    rough = 0
    probes = range(1, len(x) - 1, shortest)
    for probe in probes:
        rough += _bend(x, probe) > 4 * quantum
    if rough < 0.6 * len(probes):
        return False
    for probe in probes:
        if probe < stop:
            continue
        first, stop = probe, probe
        while first > 1 and _bend(x, first - 1) <= 1.5 * quantum:
            first -= 1
        while stop < len(x) - 1 and _bend(x, stop) <= 1.5 * quantum:
            stop += 1
        if stop - first < shortest or first < 7 or stop > len(x) - 7:
            continue
        # A smooth wave is nearly straight where it crosses zero, but bends away only gradually.
        before, after = 0, 0
        for k in range(6):
            before += _bend(x, first - 1 - k) > 8 * quantum
            after += _bend(x, stop + k) > 8 * quantum
        if min(before, after) >= 3:
            marks[first:stop] = _FILLED
            marked = True
    return marked


@kernel()
def _is_cut_off(x: Floats, first: int, quantum: float) -> bool:
    """Whether the equal samples from `first` on are too flat for the slopes that lead to them.

    Noise can level three samples of a rounded peak, but seldom more, and then its flanks are gentle too.
    """
    stop = first
    while stop < len(x) - 1 and x[stop] == x[first]:
        stop += 1
    flanks = abs(x[max(first - 2, 0)] - x[first - 1]), abs(x[min(stop + 1, len(x) - 1)] - x[stop])
    step = max(abs(x[first - 1] - x[first]), abs(x[stop] - x[first]))
    return bool(step > 8 * quantum and (stop - first > 4 or min(flanks) > 20 * quantum * (5 - stop + first)))


@kernel()
def _mark_clipped(
    x: Floats, limit: float, span: float, quantum: float, silent: bool, marks: NDArray[np.uint8]
) -> bool:
    """Mark samples that pile up at the highest or lowest value."""
    if span < 100 * quantum or limit == 0:
        return False
    on, near, below = 0, 0, 0
    for i in range(len(x)):
        distance = abs(x[i] - limit)
        on += distance == 0
        near += distance < 0.01 * span
        below += distance < 0.1 * span
    # A limit at which most samples lie is the baseline of a one-sided pulse.
    if below > len(x) // 2 or (on < 3 and near < max(20, 0.75 * below)):
        return False

    flat_top, visits = False, 0
    for i in range(1, len(x) - 2):
        flat_top |= x[i] == x[i + 1] == x[i + 2] == limit != x[i - 1] and _is_cut_off(x, i, quantum)
        flat_top |= x[i] == limit and marks[i] == _FILLED
        visits += abs(x[i] - limit) < 0.01 * span and abs(x[i - 1] - limit) >= 0.01 * span
    # A recorder's filter ripples a clipped top. A rounded peak has a third of its top tenth in its top 1%.
    rippled_top = not silent and near >= 20 and near > 0.75 * below and visits >= 3
    if not (flat_top or rippled_top):
        return False
    for i in range(len(x)):
        if marks[i] != _SPIKE and abs(x[i] - limit) <= (0.01 * span if rippled_top else 0.0):
            marks[i] = _CLIPPED
    return True


def is_clipped(counts: NDArray[np.float64]) -> bool:
    """Whether the record sits at one extreme again and again, or at the end of a 24-bit digitiser's range."""
    span = np.ptp(counts)
    at_limit = max(np.sum(counts >= counts.max() - 1e-5 * span), np.sum(counts <= counts.min() + 1e-5 * span))
    is_coarse = len(np.unique(counts)) < 100
    return bool((at_limit >= 4 and not is_coarse) or 0.99 < np.abs(counts).max() / _FULL_SCALE < 1.01)


def has_flat_crests(values: NDArray[np.float64]) -> bool:
    """For long waves, which linger at their crests even when whole, and whose clipped crests may ripple.

    Of a sine's samples within a tenth of the range from its crest, a seventh are within a five-hundredth.
    """
    below = np.array([values.max() - values, values - values.min()])
    top, crest = (below < share * np.ptp(values) for share in (0.002, 0.1))
    # A level at which the record starts or ends is ground at rest.
    flat = (top.sum(1) >= 5) & (top.sum(1) > 0.4 * crest.sum(1)) & ~top[:, 0] & ~top[:, -1]
    return bool(flat.any()) and len(np.unique(values[:: 1 + len(values) // 5000])) > 100
