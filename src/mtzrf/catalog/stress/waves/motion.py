"""A station's long-period ground displacement, in Z, R and T."""

import logging
import math
from typing import NamedTuple

import numpy as np

from mtzrf.catalog.records import SHORT_PERIOD_BANDS, Records, direction
from mtzrf.catalog.stress.settings import StressgramSettings
from mtzrf.catalog.tables import Floats
from mtzrf.formats.metadata import Channel, Response
from mtzrf.formats.pieces import Run
from mtzrf.records.calibration import CAUSE
from mtzrf.records.continuous import Waveforms
from mtzrf.records.directions import LEAST_VOLUME
from mtzrf.records.glitches import has_flat_crests
from mtzrf.records.responses import restitute
from mtzrf.records.stretches import on_grid, without_fill
from mtzrf.records.window import UnusableRecord

logger = logging.getLogger(__name__)

_SAMPLES_PER_PERIOD = 10  # of the shortest, which miss a peak by under 5%
_PER_METRE = {"m": 1.0, "cm": 1e2, "nm": 1e9}
_DERIVATIVES = {"": 0, "s": 1, "s2": 2}
_LARGEST_M = 10.0  # more than a distant earthquake moves the ground
_GIVE_UNITS = "give --units, such as m or m/s"


class NoMotion(Exception):
    """One station's record of one event cannot be used. The message gives the cause and the remedy."""


class Motion(NamedTuple):
    """Z, R and T. The ends that are not ``whole`` are tapered."""

    time_s: Floats
    rate_hz: float
    displacement_m: Floats
    whole: slice


def ground_motion(
    records: Records,
    station: str,
    window_s: tuple[float, float],
    heading_deg: float,
    settings: StressgramSettings,
) -> Motion | None:
    """The unbroken stretch that holds most of a window, with its surroundings; None if nothing is recorded then."""
    shortest_s, longest_s = settings.periods_s
    waveforms, middle_s = records.waveforms.between(*window_s, [station]), sum(window_s) / 2
    if not waveforms.stations:
        return None
    channels = _instrument(waveforms, station, window_s)
    axes = np.array([_axis(channel, records, middle_s, heading_deg) for channel in channels])
    if abs(np.linalg.det(axes)) < LEAST_VOLUME:
        raise NoMotion("its metadata put the components nearly in one plane; correct their directions")
    if (slowest_hz := min(map(waveforms.rate_hz, channels))) * shortest_s < 2.5:
        logger.warning("%s is sampled too slowly for periods under %.3g s", station, 2.5 / slowest_hz)
    rate_hz, margin_s = _SAMPLES_PER_PERIOD / shortest_s, max(5 * longest_s, (window_s[1] - window_s[0]) / 4)
    time_s = (
        np.arange(*(round(t * rate_hz) for t in (window_s[0] - margin_s, window_s[1] + margin_s))) / rate_hz
    )
    runs = [
        _runs(records.waveforms, channel, time_s[0] - shortest_s, time_s[-1] + shortest_s)
        for channel in channels
    ]
    samples = np.array([on_grid(found, time_s[0], len(time_s), rate_hz, None) for found in runs])
    kept = _best_stretch(np.isfinite(samples).all(axis=0), (time_s >= window_s[0]) & (time_s <= window_s[1]))
    time_s, samples = time_s[kept], samples[:, kept]
    if len(time_s) < 2 * longest_s * rate_hz:
        raise NoMotion(
            f"it has no unbroken {2 * longest_s:g} s in the surface waves; give a longer record, or shorter --periods"
        )
    responses = _responses(records, channels, samples, middle_s, settings)

    def low_pass(s: np.ndarray) -> Floats:
        return np.sin(np.pi / 2 * np.clip(2 - np.abs(s) * shortest_s / (2 * np.pi), 0, 1)) ** 2

    metres = [
        restitute(*pair, 1 / longest_s, low_pass)
        for pair in zip(samples, [rate_hz] * 3, responses, strict=True)
    ]
    displacement_m = np.linalg.solve(axes, np.array(metres))
    if (largest_m := np.abs(displacement_m).max()) > _LARGEST_M:
        raise NoMotion(f"the ground would have moved {largest_m:.3g} m; check --units and the responses")
    taper = math.ceil(len(time_s) / 20)
    return Motion(time_s, rate_hz, displacement_m, slice(taper, len(time_s) - taper))


def _instrument(waveforms: Waveforms, station: str, window_s: tuple[float, float]) -> list[Channel]:
    """Three components, of a short-period sensor only if there is no other."""
    short = [c for c in waveforms.channels() if len(c.band) == 2 and c.band.startswith(SHORT_PERIOD_BANDS)]
    for offered in (waveforms.without(short), waveforms):
        if len(channels := list(filter(None, offered.components(station, *window_s)))) == 3:
            return channels
    raise NoMotion(f"it has only {', '.join(c.code for c in channels)}; give three components")


def _axis(channel: Channel, records: Records, time_s: float, heading_deg: float) -> Floats:
    if channel.component in ("R", "T"):  # ObsPy leaves them the SAC azimuths of N and E
        return np.eye(3)["ZRT".index(channel.component)]
    sensors = records.waveforms.sensor(channel, time_s), records.responses.sensor(channel, time_s)
    if (axis := direction(channel, sensors, heading_deg)) is None:
        raise NoMotion(f"the direction of {channel.code} is not known; give its StationXML")
    return axis


def _runs(waveforms: Waveforms, channel: Channel, start_s: float, end_s: float) -> list[Run]:
    """Flat stretches are gaps if the record jumps to them. Otherwise they are ground at rest, as in a synthetic."""
    found, name = [], f"{channel.station} {channel.code}"
    for run in waveforms.runs(channel, start_s, end_s, keep_flat=True):
        values, span = run.samples, np.ptp(run.samples)
        alive = list(without_fill(run, keep_flat=False))
        firsts = np.array([round((part.start_s - run.start_s) * run.rate_hz) for part in alive], int)
        edges = np.append(firsts, firsts + np.array([len(part.samples) for part in alive], int))
        edges = edges[(edges > 0) & (edges < len(values))]
        parts = alive if np.any(np.abs(values[edges] - values[edges - 1]) > 0.02 * span) else [run]
        if any(has_flat_crests(part.samples) for part in parts):
            logger.warning("%s looks clipped, so its stresses are wrong; use an accelerometer's record", name)
        found += parts
    if found and not any(np.ptp(run.samples) for run in found):
        logger.warning("%s is constant, and is taken as ground at rest; check that it is not dead", name)
    return found


def _best_stretch(known: np.ndarray, inside: np.ndarray) -> slice:
    stretches = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    parts = [slice(*stretch) for stretch in stretches.tolist() if inside[slice(*stretch)].any()]
    return max(parts, key=lambda part: inside[part].sum(), default=slice(0))


def _responses(
    records: Records, channels: list[Channel], samples: Floats, time_s: float, settings: StressgramSettings
) -> list[Response]:
    if settings.units != "counts":
        length, _, per = settings.units.partition("/")
        return [Response(_PER_METRE[length], 1.0, _DERIVATIVES[per])] * 3
    responses = []
    for channel in channels:
        try:
            responses.append(records.responses.of_counts(records.waveforms, channel, time_s))
        except UnusableRecord as error:
            cause, detail = error.reason
            if cause == "no response" and np.ptp(samples, axis=1).max() >= 1:
                remedy = f"give StationXML, or if the records are ground motion, {_GIVE_UNITS}"
                raise NoMotion(f"{channel.code} has no response; {remedy}") from None
            if cause == CAUSE:
                raise NoMotion(f"for {channel.code}, {detail}; correct the metadata") from None
            raise NoMotion(f"its records are no longer in counts; {_GIVE_UNITS}") from None
    records.responses.warn_of_doubts((channel, time_s) for channel in channels)
    frequency_hz = np.array([1 / settings.periods_s[1], 1.0])
    low, high = np.abs(responses[0].to_displacement(frequency_hz)) / frequency_hz ** responses[0].derivative
    if low < high / 300:
        logger.warning(
            "%s hardly responds at %g s, where its noise may pass for waves; give shorter --periods",
            channels[0].station,
            settings.periods_s[1],
        )
    return responses
