"""Each station's ground displacement in Z, R and T, from raw counts or prepared records, beside its kernels."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtzrf.catalog.records import SHORT_PERIOD_BANDS, direction
from mtzrf.catalog.sources.tensors.greens import LayeredGreens, SuppliedGreens
from mtzrf.catalog.sources.tensors.inversion import NormalEquations, kernels, products
from mtzrf.catalog.sources.tensors.plan import (
    METRES,
    NO_RECORD,
    SHIFTS_PER_SAMPLE,
    Path,
    Plan,
    Reason,
    Reasons,
    Unusable,
    as_displacement,
    gain,
)
from mtzrf.catalog.tables import Floats, find_stations
from mtzrf.formats.metadata import Channel
from mtzrf.formats.pieces import Run
from mtzrf.records.continuous import Waveforms
from mtzrf.records.directions import LEAST_VOLUME
from mtzrf.records.glitches import has_flat_crests, is_clipped
from mtzrf.records.responses import Responses, restitute
from mtzrf.records.stretches import on_grid, without_fill
from mtzrf.records.window import UnusableRecord

COMPONENTS = "ZRT"
MARGIN_PERIODS = 4
"""Of the longest period, read on either side of a window where the records have it."""

_MIXED = Reason("raw and rotated records are mixed", remedy="give the folder of one kind")
_GIVE_RESPONSES = "give --stations as StationXML with responses, or records of Z, R and T displacement"

Greens = LayeredGreens | SuppliedGreens

_GIVE_FUNCTIONS = "give functions for the stations' distances and the whole window, or a --model"


class Motion(NamedTuple):
    """Z, R and T in metres, band-passed, and why each is missing, if it is. After a record's end they are NaN."""

    samples: Floats
    reasons: Reasons
    channels: list[Channel]


def prepared_runs(waveforms: Waveforms, path: Path, plan: Plan) -> list[Run]:
    """The station's records of the event, if they are prepared."""
    if not is_prepared(waveforms, path.station):
        return []
    channels = waveforms.channels(path.station)
    return [run for c in channels for run in waveforms.runs(c, *_span_s(path, plan), keep_flat=True)]


def read_motion(
    waveforms: Waveforms, responses: Responses, path: Path, plan: Plan, lead: int, count: int
) -> Motion:
    """``count`` steps of shift, from ``lead`` before the origin."""
    needed_s = [path.origin_s + time_s for time_s in plan.needed_s(path.distance_km)]
    channels = [c for c in _instrument(waveforms, path.station, *needed_s) if c]
    samples = np.zeros((3, count))
    prepared = is_prepared(waveforms, path.station)
    if prepared and any(c.component in ("N", "E", "1", "2") for c in waveforms.channels(path.station)):
        return Motion(samples, [_MIXED] * 3, [])
    rows, axes, faults = [], [], []
    for channel in channels:
        try:
            run = _whole_run(waveforms, channel, path, plan, prepared)
            if prepared:
                axis, run = np.eye(3)[COMPONENTS.index(channel.component)], _scaled(run, plan)
            else:
                axis, run = _restituted(waveforms, responses, channel, run, path, plan)
        except Unusable as error:
            faults.append(error.reason)
            continue
        start_s = path.origin_s - lead * plan.shift_step_s
        row = on_grid([run], start_s, count, 1 / plan.shift_step_s, None)
        row[: np.argmax(np.isfinite(row))] = 0
        rows.append(row)
        axes.append(axis)
    if len(axes) == 3 and abs(np.linalg.det(axes)) < LEAST_VOLUME:
        return Motion(samples, [Reason("orientation", "the components lie in one plane")] * 3, [])
    reasons: Reasons = [faults[0] if faults else Reason("a component is missing") if rows else NO_RECORD] * 3
    if rows:
        # A component is known if the channels that are left span its direction.
        unmix = np.linalg.pinv(axes, rtol=0.1)
        for n in np.flatnonzero(np.diag(unmix @ axes) > 0.999):
            samples[n], reasons[n] = unmix[n] @ rows, None
    return Motion(samples, reasons, [] if prepared else channels)


def is_prepared(waveforms: Waveforms, station: str) -> bool:
    return any(channel.component in ("R", "T") for channel in waveforms.channels(station))


def _instrument(
    waveforms: Waveforms, station: str, start_s: float, end_s: float
) -> tuple[Channel | None, ...]:
    """The best one for long periods: a broadband goes before a short-period sensor, whatever their rates."""
    channels = waveforms.channels(station)
    if is_prepared(waveforms, station):
        others = [c for c in channels if c.component not in tuple(COMPONENTS)]
        return waveforms.without(others).components(station, start_s, end_s)
    others = [c for c in channels if c.band not in ("BH", "HH", "LH", "MH", "CH")]
    broadband = waveforms.without(others).components(station, start_s, end_s)
    return broadband if any(broadband) else waveforms.components(station, start_s, end_s)


def _span_s(path: Path, plan: Plan) -> tuple[float, float]:
    margin_s = MARGIN_PERIODS / plan.band_hz[0]
    return path.origin_s - margin_s, path.origin_s + plan.window_s(path.distance_km) + margin_s


def _whole_run(waveforms: Waveforms, channel: Channel, path: Path, plan: Plan, prepared: bool) -> Run:
    first_s, last_s = (path.origin_s + time_s for time_s in plan.needed_s(path.distance_km))

    def covers(run: Run) -> bool:
        length_s = len(run.samples) / run.rate_hz
        taper_s = 0 if prepared else length_s / 20
        return run.start_s + taper_s <= first_s and last_s <= run.start_s + length_s - taper_s

    run = next(filter(covers, waveforms.runs(channel, *_span_s(path, plan), keep_flat=True)), None)
    if run and not prepared:
        if not np.ptp(run.samples):
            raise Unusable("dead channel")
        if _is_cut_off(run.samples) or has_flat_crests(run.samples):
            raise Unusable("clipped")
        if not _is_noiseless(run.samples):
            run = next(filter(covers, without_fill(run, keep_flat=False)), None)
    if run is None:
        raise Unusable("gap, or too short a record")
    if run.rate_hz < 2.5 * plan.band_hz[1]:
        raise Unusable("sampled too slowly for the band")
    return run


def _is_cut_off(counts: Floats) -> bool:
    """The crest of a long wave also lingers at its extreme, but it arrives there gently."""
    at_extreme = np.isin(counts, (counts.min(), counts.max()))
    steps = np.abs(np.diff(counts))[at_extreme[1:] | at_extreme[:-1]]
    return is_clipped(counts) and steps.max() > 1 + 1e-3 * np.ptp(counts)


def _is_noiseless(counts: Floats) -> bool:
    """A synthetic record rises gently from zero, and the end of a gap that is filled with zeros does not."""
    moving = np.flatnonzero(counts)
    return bool(moving[0] > 1 and np.abs(counts[moving[0] :][:3]).max() < 0.02 * np.abs(counts).max())


def _scaled(run: Run, plan: Plan) -> Run:
    run = run._replace(samples=run.samples * METRES[plan.settings.prepared_unit])
    return as_displacement(
        run, plan.settings.prepared_motion, None if plan.records_filtered else plan.band_hz
    )


def _restituted(
    waveforms: Waveforms, responses: Responses, channel: Channel, run: Run, path: Path, plan: Plan
) -> tuple[Floats, Run]:
    """The channel's direction in Z, R and T, and its displacement up to the taper at its end."""
    sensor, header = responses.sensor(channel, path.origin_s), waveforms.sensor(channel, path.origin_s)
    try:
        response = responses.of_counts(waveforms, channel, max(run.start_s, path.origin_s))
    except UnusableRecord as error:
        if error.reason.cause == "no response":
            raise Unusable("no response", remedy=_GIVE_RESPONSES) from None
        raise Unusable(*error.reason) from None
    if not response.has_shape and channel.band[:1] in SHORT_PERIOD_BANDS:
        raise Unusable("a short-period sensor with no poles and zeros")
    if (axis := direction(channel, (header, sensor), path.back_azimuth_deg + 180)) is None:
        raise Unusable("orientation", "not given")
    metres = restitute(
        run.samples,
        run.rate_hz,
        response,
        plan.band_hz[0] / 2,
        lambda s: gain(s.imag / (2 * np.pi), plan.band_hz),
    )
    return axis, run._replace(samples=metres[: len(metres) - len(metres) // 20])


class Station(NamedTuple):
    path: Path
    windows: Floats  # component, shift, sample: the middle shift is none
    kernel: Floats  # depth, component, element, sample
    shift_penalty: Floats  # of each shift, as in `NormalEquations`


class Gathered(NamedTuple):
    stations: list[Station]
    reasons: dict[str, Reasons]  # for every station within reach
    channels: list[Channel]  # whose responses were removed


def gather(
    waveforms: Waveforms,
    responses: Responses,
    greens: Greens,
    paths: list[Path],
    depths_km: Floats,
    plan: Plan,
) -> Gathered:
    """The stations that have both a usable component and Green's functions."""
    step_s, fixed_s = plan.shift_step_s, plan.settings.shifts_s
    names = [path.station for path in paths]
    fixed = dict(zip(find_stations(fixed_s, names).tolist(), fixed_s.values(), strict=True))
    reach = [int(plan.max_shift_s(path.distance_km) / step_s + 1e-9) for path in paths]
    lead = max([*reach, *(abs(round(shift_s / step_s)) for shift_s in fixed.values())], default=0)
    counts = [max(round(plan.window_s(path.distance_km) / plan.interval_s), 1) for path in paths]
    motions = [
        read_motion(waveforms, responses, path, plan, lead, count * SHIFTS_PER_SAMPLE + 2 * lead)
        for path, count in zip(paths, counts, strict=True)
    ]
    reasons = {name: motion.reasons for name, motion in zip(names, motions, strict=True)}
    for n, components in excluded(plan.settings.exclude, names):
        reasons[names[n]] = [
            Reason("excluded", is_fault=False) if c in components else why
            for c, why in zip(COMPONENTS, reasons[names[n]], strict=True)
        ]
    live = [n for n, name in enumerate(names) if not all(reasons[name])]
    if not live:
        return Gathered([], reasons, [])
    functions = greens.functions(depths_km, [paths[n] for n in live], plan, max(counts[n] for n in live))
    stations, shifts = [], np.arange(-lead, lead + 1)
    for n, own in zip(live, np.swapaxes(functions, 0, 1), strict=True):
        path, samples = paths[n], motions[n].samples
        modelled = _finite_count(own)
        if modelled < min(counts[n], math.floor(plan.needed_s(path.distance_km)[1] / plan.interval_s)):
            why = (
                "Green's functions that end too soon" if modelled else "no Green's functions at its distance"
            )
            reasons[path.station] = [Reason(why, remedy=_GIVE_FUNCTIONS)] * 3
            continue
        allowed = shifts == round(fixed[n] / step_s) if n in fixed else np.abs(shifts) <= reach[n]
        # The limit is two standard deviations.
        shift_penalty = np.where(allowed, 0.0 if n in fixed else (2 * shifts / max(reach[n], 1)) ** 2, np.inf)
        recorded = (_finite_count(samples) - lead - shifts[allowed].max()) // SHIFTS_PER_SAMPLE
        count = max(min(counts[n], modelled, recorded), 1)
        windows = sliding_window_view(np.nan_to_num(samples), count * SHIFTS_PER_SAMPLE, -1)
        windows = windows[:, : len(shifts), ::SHIFTS_PER_SAMPLE]
        stations.append(Station(path, windows, kernels(own[..., :count], path.azimuth_deg), shift_penalty))
    return Gathered(stations, reasons, [channel for n in live for channel in motions[n].channels])


def excluded(names: tuple[str, ...], stations: list[str]) -> list[tuple[int, str]]:
    """The position and components of each name that is among the stations."""
    found = []
    for name in names:
        station, _, component = name.upper().rpartition(".")
        if not (station and component in tuple(COMPONENTS)):
            station, component = name, COMPONENTS
        found += [(n, component) for n in find_stations([station], stations).tolist() if n >= 0]
    return found


def equations_of(stations: list[Station], basis: Floats) -> NormalEquations:
    """Squared misfits are weighted by distance, which undoes the spreading of surface waves."""
    parts = [products(basis @ one.kernel, one.windows, one.path.distance_km) for one in stations]
    gg, gd, dd = zip(*parts, strict=True)
    return NormalEquations(
        np.stack(gg, 1), np.stack(gd, 1), np.stack(dd), np.stack([s.shift_penalty for s in stations])
    )


def _finite_count(samples: Floats) -> int:
    return int(np.cumprod(np.isfinite(samples).reshape(-1, samples.shape[-1]).all(0)).sum())
