"""Join the runs of one channel into its unbroken stretch around P."""

import numpy as np

from mtzrf.formats.pieces import Run
from mtzrf.records.resample import resample
from mtzrf.records.window import (
    FIRST_S,
    LAST_S,
    NEEDED_FROM_S,
    NEEDED_TO_S,
    SAMPLE_INTERVAL_S,
    Series,
    UnusableRecord,
)

_GOOD, _MISSING, _DAMAGED, _CONFLICT = range(4)
_PHRASES = {_MISSING: "gap", _DAMAGED: "unreadable", _CONFLICT: "overlap"}
_IF_MISTIMED = "if it should hold P, check the clock and the origin time"
# Two cuts of one record that were tapered and deconvolved apart differ by a tenth; two earthquakes by 1.4.
_SAME_MISFIT, _SAME_GAIN = 0.25, 0.03
_SHORTEST_COPY_S = 30.0  # a few cycles could agree by chance


def splice(runs: list[Run], p_time_s: float, code: str) -> Series:
    """The samples inside the window that join up with the part that is needed."""
    parts = []
    for run in runs:
        whole = Series(run.start_s - p_time_s, run.rate_hz, run.samples)
        part = whole.part(whole.nearest(FIRST_S), whole.nearest(LAST_S) + 1)
        if len(part.samples):
            parts.append((part, run.damaged))
    if not parts:
        raise UnusableRecord("too short", f"{code} has no samples near P; {_IF_MISTIMED}")
    if len(parts) > 1:
        parts = _without_copies(parts)
    start_s, end_s = min(part.start_s for part, _ in parts), max(part.end_s for part, _ in parts)
    half_step_s = 0.5 / parts[0][0].rate_hz
    if start_s > NEEDED_FROM_S + half_step_s or end_s < NEEDED_TO_S - half_step_s:
        is_long_enough = max(len(run.samples) / run.rate_hz for run in runs) > NEEDED_TO_S - NEEDED_FROM_S
        hint = f"; {_IF_MISTIMED}" * is_long_enough
        raise UnusableRecord("too short", f"{code} covers {start_s:+.1f} to {end_s:+.1f} s{hint}")
    if len(parts) > 1 or parts[0][1]:
        return _join(parts, start_s, end_s, code)
    only = parts[0][0]
    return Series(only.start_s, only.rate_hz, np.require(only.samples, np.float64, ["C", "A", "W"]))


def _needed_s(part: Series) -> float:
    return min(part.end_s, NEEDED_TO_S) - max(part.start_s, NEEDED_FROM_S)


def _without_copies(parts: list[tuple[Series, bool]]) -> list[tuple[Series, bool]]:
    """Of runs that hold the same waves, though rounded or sampled otherwise, the best and the ends of the rest."""
    main, damaged = max(parts, key=lambda p: (not p[1], _needed_s(p[0]), p[0].end_s - p[0].start_s))
    if damaged:
        return parts
    kept = []
    for part, damaged in parts:
        if part is main or damaged or not _is_copy(part, main):
            kept.append((part, damaged))
        elif abs(part.time_s(part.nearest(main.start_s)) - main.start_s) * main.rate_hz < 0.05:
            before = part.part(0, part.nearest(main.start_s))
            after = part.part(part.nearest(main.end_s) + 1, len(part.samples))
            kept += [(end, False) for end in (before, after) if len(end.samples) and _joins(end, main)]
    return kept


def _joins(end: Series, main: Series) -> bool:
    """Only if it is needed: a copy may have another mean, or a taper."""
    return main.start_s > NEEDED_FROM_S if end.start_s < main.start_s else main.end_s < NEEDED_TO_S


def _is_copy(one: Series, other: Series) -> bool:
    start_s = max(one.start_s, other.start_s, NEEDED_FROM_S)
    length_s = min(one.end_s, other.end_s, NEEDED_TO_S) - start_s
    if length_s < _SHORTEST_COPY_S:
        return False
    both = np.empty((2, int(length_s / SAMPLE_INTERVAL_S)))
    for series, row in zip((one, other), both, strict=True):
        floats = series._replace(samples=series.samples.astype(np.float64))
        resample(floats, start_s, row, min(one.rate_hz, other.rate_hz))
    # Steps, so that a mean or a drift does not count.
    steps = np.diff(both)
    first, second, apart = (np.linalg.norm(row) for row in (*steps, steps[0] - steps[1]))
    return bool(apart <= _SAME_MISFIT * second and abs(first - second) <= _SAME_GAIN * second)


def _join(parts: list[tuple[Series, bool]], start_s: float, end_s: float, code: str) -> Series:
    # The clock may jump at a gap, so times come from the run that holds most of what is needed.
    main = max((part for part, _ in parts), key=_needed_s)
    count = main.nearest(end_s) - main.nearest(start_s) + 1
    joined = Series(main.time_s(main.nearest(start_s)), main.rate_hz, np.zeros(count))
    state = np.full(count, _MISSING)
    for part, damaged in sorted(parts, key=lambda entry: entry[1]):
        if abs(part.rate_hz / main.rate_hz - 1) > 1e-4:
            continue
        first = max(joined.nearest(part.start_s), 0)
        values, status = (array[first : first + len(part.samples)] for array in (joined.samples, state))
        new = status == _MISSING
        if not damaged:
            samples = part.samples[: len(values)]
            # A copy in another format may have been rounded to single precision.
            status[~new & ~np.isclose(values, samples, rtol=1e-6, atol=0, equal_nan=True)] = _CONFLICT
            values[new] = samples[new]
        status[new] = _DAMAGED if damaged else _GOOD

    bad = np.flatnonzero(state)
    before, after = bad < joined.nearest(NEEDED_FROM_S), bad > joined.nearest(NEEDED_TO_S)
    if len(inside := bad[~before & ~after]):
        raise UnusableRecord(_PHRASES[state[inside[0]]], f"{code} at {joined.time_s(inside[0]):+.1f} s")
    return joined.part(int(bad[before].max(initial=-1)) + 1, int(bad[after].min(initial=count)))
