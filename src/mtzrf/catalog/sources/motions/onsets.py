"""The direction of the first swing of P, read from vertical records."""

import logging
import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import sosfilt

from mtzrf.catalog.records import Records
from mtzrf.catalog.sources.settings import PolaritySettings
from mtzrf.catalog.tables import NOT_LISTED, Floats, find_stations, seconds
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.formats.metadata import Channel, Response, Sensor
from mtzrf.records.continuous import Waveforms, station_of
from mtzrf.records.notices import some
from mtzrf.records.stretches import butterworth
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)


_UPRIGHT_DEG = 45.0  # nearer the vertical than the horizontal
_ABOVE_THE_BAND_RAD_S = 2 * math.pi * 10  # of first swings

ALGORITHM = 2

_UNIT_S = 6 * 3600.0  # of one channel's records in a checkpoint
_LEAD_S, _SHORTEST_LEAD_S = 4.0, 0.5  # of record before a pick, for the filter to settle: wanted, and needed
_NOISE_S, _SWING_S = 1.0, 0.1  # the noise before it, and a usual first swing
_HIGH_PASS_HZ = 1.0  # above the microseisms, and below a first swing
_LOWEST_RATE_HZ = 10.0  # a slower record has no sample in a swing
# It damps the ringing that a digitiser's filter puts before an onset. Having no negative weight, it adds none.
_SMOOTHING = np.array([1, 2, 1]) / 4
# A swing below this share of the largest near the pick is taken for that ringing.
_RINGING = 0.05
# A swing casts doubt on the next if it is this many times the noise, and this share of the next.
_DOUBTFUL_SNR, _DOUBTFUL_SHARE = 2.0, 0.1


class Orientations:
    """Whether a vertical channel's counts rise or fall when the ground moves up, by headers and metadata."""

    def __init__(self, records: Records) -> None:
        self._waveforms, self._responses = records.waveforms, records.responses
        self._reversed: set[str] = set()
        self._unknown: set[str] = set()

    def is_reversed(self, channel: Channel, time_s: float) -> bool:
        """A sensor that points down is, and so is one with a negative gain. One with both is not."""
        recorded = self._waveforms.sensor(channel, time_s)
        sensors = [sensor for sensor in (recorded, self._responses.sensor(channel, time_s)) if sensor]
        # A dip of 0 on a vertical channel is a blank that was filled in.
        dip_deg = next((s.dip_deg for s in sensors if s.dip_deg and abs(s.dip_deg) > _UPRIGHT_DEG), None)
        response = next((sensor.response for sensor in sensors if sensor.response), None)
        if recorded and (
            not response or self._waveforms.is_ground_motion(channel, time_s, Sensor(response=response))
        ):
            is_negative = recorded.scale < 0
        else:
            is_negative = response is not None and _is_negative(response)
        is_reversed = is_negative != (dip_deg is not None and dip_deg > 0)
        if is_reversed:
            self._reversed.add(station_of(channel))
        elif dip_deg is None:
            self._unknown.add(station_of(channel))
        return is_reversed

    def tell(self) -> None:
        if self._reversed:
            logger.warning(
                "Polarities are turned over where the sensor's dip or gain says that it is reversed: %s",
                some(sorted(self._reversed)),
            )
        if self._unknown:
            logger.warning(
                "No metadata give the vertical's dip at %s, so it is taken to point up; give --stations as "
                "StationXML",
                some(sorted(self._unknown)),
            )


def _is_negative(response: Response) -> bool:
    """A root far out on the right is a negative factor in the band, which a negative normalization undoes."""
    roots = [root for root in (*response.zeros, *response.poles) if abs(root) > _ABOVE_THE_BAND_RAD_S]
    return response.gain * response.normalization_sign * (-1) ** sum(root.real > 0 for root in roots) < 0


class FirstMotion(NamedTuple):
    """``sign`` is that of the counts, or 0 with a ``reason``."""

    sign: int = 0
    snr: float = math.nan
    reason: str = ""


class _Unit(NamedTuple):
    channel: Channel
    times_s: Floats
    waveforms: Waveforms


def first_motion(counts: Floats, rate_hz: float, pick_s: float, settings: PolaritySettings) -> FirstMotion:
    """The first swing out of the noise, near ``pick_s`` after the first sample.

    The high-pass is causal. A zero-phase one would put a swing of the wrong sign before the onset.
    """
    trace = np.convolve(
        sosfilt(butterworth(rate_hz, _HIGH_PASS_HZ, corners=2), counts - counts[0]), _SMOOTHING, "same"
    )
    reach = max(round(settings.pick_error_s * rate_hz), 2)
    pick = round(pick_s * rate_hz)
    first = pick - reach - len(_SMOOTHING) // 2
    noise = trace[max(first - round(_NOISE_S * rate_hz), 0) : first]
    level = np.mean(noise)
    trace, noise_rms = trace - level, float(np.std(noise))
    size = np.abs(trace)
    searched = size[first : pick + reach + 1]
    largest = searched.max()
    noise_rms = max(noise_rms, 1e-6 * largest)
    above = np.flatnonzero(searched > max(settings.min_snr * noise_rms, _RINGING * largest))
    if not len(above):
        return FirstMotion(0, largest / noise_rms if largest else math.nan, "low signal-to-noise")
    onset = first + above[0]
    lobe = np.cumsum(np.diff(trace > 0, prepend=False))
    snr = size[lobe == lobe[onset]].max() / noise_rms
    if above[0] == 0:
        return FirstMotion(0, snr, "onset before the pick")
    # The second swing is often the larger, so a lesser one just before this may be the true first.
    before = size[lobe == lobe[onset] - 1].max(initial=0) / noise_rms
    if before > max(_DOUBTFUL_SNR, _DOUBTFUL_SHARE * snr):
        return FirstMotion(0, snr, "unclear onset")
    return FirstMotion(int(np.sign(trace[onset])), snr)


def with_read_polarities(
    picks: pd.DataFrame,
    waveforms: Waveforms,
    orientations: Orientations,
    settings: PolaritySettings,
    work: Work,
) -> pd.DataFrame:
    """With the ``polarity`` of the ground's motion, its ``channel``, ``snr`` and ``reversed``, or a ``reason``."""
    recorded, times_s = waveforms.stations, seconds(picks["time"])
    rows = find_stations(picks["station"], recorded)
    groups: dict[tuple[Channel, float], list[int]] = {}
    for n in np.flatnonzero((rows != NOT_LISTED) & np.isfinite(times_s)).tolist():
        channel = waveforms.components(recorded[rows[n]], times_s[n] - _NOISE_S, times_s[n] + _SWING_S)[2]
        if channel:
            groups.setdefault((channel, times_s[n] // _UNIT_S), []).append(n)
    if not groups:
        raise InputError(
            f"No P pick has a vertical record: the picks are at {some([*picks['station'].unique()])}, and the "
            f"records at {some(recorded)}; check the stations' names and the times"
        )

    def unit(channel: Channel, members: list[int]) -> _Unit:
        own_s = times_s[members]
        span_s = _window_s(own_s.min(), settings)[0], _window_s(own_s.max(), settings)[1]
        return _Unit(channel, own_s, waveforms.between(*span_s, [recorded[rows[members[0]]]]))

    tables = work.tables(
        "First motions",
        partial(_read_unit, settings),
        (unit(channel, members) for (channel, _), members in groups.items()),
        key=partial(_key, settings),
        total=len(groups),
        name=lambda unit: unit.channel.seed_id,
    )
    swings = {
        (name, time_s): FirstMotion(*rest) for table in tables for name, time_s, *rest in table.to_numpy()
    }
    found = [("", False, *FirstMotion(reason="no vertical record"))] * len(picks)
    for (channel, _), members in groups.items():
        for n in members:
            swing = swings.get((channel.seed_id, times_s[n]), FirstMotion(reason="failed"))
            found[n] = (channel.seed_id, orientations.is_reversed(channel, times_s[n]), *swing)
    orientations.tell()
    read = pd.DataFrame(found, picks.index, ["channel", "reversed", *FirstMotion._fields])
    sign = read.pop("sign") * np.where(read["reversed"], -1.0, 1.0)
    if picks["polarity"].notna().any():
        picks = picks.assign(polarity_given=picks["polarity"])
    return picks.assign(polarity=sign.where(sign != 0), polarity_weight=1.0, **read)


def _window_s(time_s: float, settings: PolaritySettings) -> tuple[float, float]:
    return time_s - settings.pick_error_s - _LEAD_S, time_s + settings.pick_error_s + 5 * _SWING_S


def _key(settings: PolaritySettings, unit: _Unit) -> str:
    records = [unit.waveforms.fingerprint(*_window_s(time_s, settings)) for time_s in unit.times_s]
    return fingerprint(
        ALGORITHM, unit.channel, unit.times_s, settings.min_snr, settings.pick_error_s, records
    )


def _read_unit(settings: PolaritySettings, unit: _Unit) -> pd.DataFrame:
    swings = [_read(unit.waveforms, unit.channel, time_s, settings) for time_s in unit.times_s]
    table = pd.DataFrame(swings).assign(channel=unit.channel.seed_id, time_s=unit.times_s)
    return table[["channel", "time_s", *FirstMotion._fields]]


def _read(waveforms: Waveforms, channel: Channel, time_s: float, settings: PolaritySettings) -> FirstMotion:
    for run in waveforms.runs(channel, *_window_s(time_s, settings)):
        if run.rate_hz < _LOWEST_RATE_HZ:
            return FirstMotion(reason="too few samples a second")
        pick_s = time_s - run.start_s
        after_s = len(run.samples) / run.rate_hz - pick_s
        margin_s = settings.pick_error_s + len(_SMOOTHING) / run.rate_hz
        if pick_s >= margin_s + _SHORTEST_LEAD_S and after_s >= margin_s:
            return first_motion(run.samples, run.rate_hz, pick_s, settings)
    return FirstMotion(reason="gap")
