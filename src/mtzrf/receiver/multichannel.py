"""Multichannel log-spectral deconvolution in the P-SV frame. docs/deconvolution.md derives it.

It follows an outline of Mercier, Bostock and Baig (2006), and is not those authors' own algorithm. The log
amplitude of each P is split by least squares into its event's source and its station's response. The
equations are summed an event at a time, so the steps are: `with_records`, `surface_velocities`,
`response_sums` of every event, `Responses`, and `separate` for every event.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from mtzrf.earth import distance_deg
from mtzrf.receiver.deconvolution import (
    CACHED_RECORDS,
    Inverse,
    Windowed,
    filtered,
    power,
    smooth,
    windowed,
)
from mtzrf.receiver.frames import Frame, nulling_vs_km_s
from mtzrf.receiver.methods import CODA_SMOOTHING_HZ, damped, damped_power
from mtzrf.receiver.orientation import reorient
from mtzrf.receiver.scattering import SAME_SOURCE_DEG
from mtzrf.receiver.settings import ReceiverSettings
from mtzrf.receiver.spectra import FREQUENCY_HZ, TRANSFORM_LENGTH, row_blocks, to_lags
from mtzrf.records import SAMPLE_INTERVAL_S, TIME_S

Floats = NDArray[np.float64]
Channel = tuple[str, int]
"""A station and a bin of slowness: the records that share a response."""

VELOCITY_VARIABLES = ("station", "surface_vs_km_s")

_BIN_S_KM = 0.01  # four bins over the usual distances, in each of which the response hardly changes
_QUEFRENCY_S = np.abs(np.fft.fftfreq(TRANSFORM_LENGTH)) * TRANSFORM_LENGTH * SAMPLE_INTERVAL_S
# Gain, instrument and attenuation are smooth in frequency and differ from record to record: each keeps its own.
_FINE = np.sin(np.pi / 2 * np.clip(_QUEFRENCY_S / 2 - 1, 0, 1)) ** 2
# Folds a cepstrum's negative half onto its positive one.
_FOLD = 1 + np.sign(np.fft.fftfreq(TRANSFORM_LENGTH)) * (_QUEFRENCY_S.max() > _QUEFRENCY_S)


class Event(NamedTuple):
    """One event's piece from `with_records`, and what the pass by station found of its stations."""

    piece: xr.Dataset
    corrections: pd.DataFrame
    surface_vs_km_s: Mapping[str, float]


class Responses:
    """The least-squares log amplitude of each channel's P response, less that of its neighbours."""

    def __init__(self) -> None:
        self._sums: dict[Channel, Floats] = {}

    def add(self, sums: Mapping[Channel, NDArray[np.float32]]) -> None:
        for channel, terms in sums.items():
            self._sums[channel] = self._sums.get(channel, 0) + terms.astype(float)

    def of(self, channels: Iterable[Channel]) -> dict[Channel, Floats]:
        sums = {channel: self._sums[channel] for channel in channels}
        return {
            channel: total / np.where(weight > 0, weight, np.inf) for channel, (total, weight) in sums.items()
        }


def minimum_phase(log_amplitude: Floats) -> NDArray[np.complex128]:
    """The minimum-phase spectrum with this log amplitude, by the folded cepstrum."""
    return np.exp(rfft(irfft(log_amplitude) * _FOLD))


def with_records(functions: xr.Dataset, zrt: Floats | None) -> xr.Dataset:
    """Damped receiver functions, with the records that the later steps need. Ready-made ones have none."""
    if zrt is None:
        count = functions.sizes["record"]
        zrt, vs_km_s = np.zeros((count, 3, len(TIME_S))), np.full(count, np.nan)
    else:
        names = "radial", "transverse", "blur", "slowness_s_km"
        vs_km_s = nulling_vs_km_s(*(functions[name].values for name in names))
    return functions.assign(
        zrt=(("record", "component", "sample"), zrt.astype(np.float32)), surface_vs_km_s=("record", vs_km_s)
    )


def surface_velocities(pieces: Iterable[xr.Dataset]) -> dict[str, float]:
    """Each station's surface Vs: the median of what its records ask for."""
    stations, vs_km_s = zip(
        *([piece[name].values for name in VELOCITY_VARIABLES] for piece in pieces), strict=True
    )
    medians = pd.Series(np.concatenate(vs_km_s)).groupby(np.concatenate(stations)).median().dropna()
    return dict(zip(medians.index, medians.tolist(), strict=True))


def response_sums(event: Event, settings: ReceiverSettings) -> dict[Channel, NDArray[np.float32]]:
    """This event's terms in the normal equation of each channel's response: the right side, and the weight."""
    gather = _gather(event, settings)
    terms = np.stack([gather.weight * gather.excess, gather.weight], axis=1).astype(np.float32)
    return dict(zip(gather.channels, terms, strict=True))


def separate(event: Event, responses: Mapping[Channel, Floats], settings: ReceiverSettings) -> xr.Dataset:
    """The event's receiver functions: SV and T over the minimum-phase source and P response, stored as R/Z."""
    gather = _gather(event, settings)
    piece = reorient(event.piece.drop_vars("zrt"), event.corrections)
    response = np.reshape([responses[channel] for channel in gather.channels], gather.excess.shape)
    residual = gather.weight * (gather.excess - response)

    described = {
        "frame_tilt": gather.frame.tilt,
        "frame_zero": gather.frame.zero,
        "surface_vs_km_s": gather.surface_vs_km_s,
    }
    values = {
        name: piece[name].values.copy() for name in ("radial", "transverse", "blur", "mask", *described)
    }
    for name, numbers in described.items():
        values[name][gather.rows] = numbers
    for rows, records in zip(row_blocks(len(residual), CACHED_RECORDS), gather.blocks, strict=True):
        # The all-pass K(|P|) / P, over K(source × response), is 1 / P times K of what the two leave of |P|.
        single, left = (
            damped(records, settings, damped_power(records, settings)),
            minimum_phase(residual[rows]),
        )
        inverse = Inverse(single.filter * left, single.noise_gain * left.real)
        result = filtered(records, inverse)
        # Noise that P and SV share passes the filter as a pulse at zero lag.
        shared = (records.noise[:, 3] - records.noise[:, 0] - records.noise[:, 1]) / 2 * inverse.noise_gain
        radial = result.radial + to_lags(gather.frame.zero[rows, None] * result.averaging_kernel - shared)
        for name, (_, part) in result._replace(radial=radial.astype(np.float32)).variables().items():
            values[name][gather.rows[rows]] = part
    variables = {name: (piece[name].dims, array) for name, array in values.items()}
    return piece.assign(variables).assign_attrs(frame="PSV")


class _Gather(NamedTuple):
    """An event's raw records in the P-SV frame. `rows` are theirs in the reoriented piece."""

    rows: NDArray[np.intp]
    channels: list[Channel]
    surface_vs_km_s: Floats
    frame: Frame
    blocks: list[Windowed]
    excess: Floats
    """The log amplitude of each P, less the estimate of its source from the other stations."""
    weight: Floats
    """How well that difference is known: zero where the record, or all of its neighbours, hold only noise."""


def _gather(event: Event, settings: ReceiverSettings) -> _Gather:
    components = {
        name: (("record", "sample"), event.piece["zrt"].values[:, n])
        for n, name in enumerate(("vertical", "radial", "transverse"))
    }
    piece = reorient(event.piece.assign(components), event.corrections)
    rows = np.flatnonzero(piece["surface_vs_km_s"].notnull())
    names = "station", "slowness_s_km", "start_s", "end_s", "station_latitude", "station_longitude"
    station, slowness, start_s, end_s, latitude, longitude = (piece[name].values[rows] for name in names)
    vs_km_s = np.array([event.surface_vs_km_s[name] for name in station], float)
    frame = Frame.of(vs_km_s, slowness)
    psv = frame.transform(np.stack([piece[name].values[rows] for name in components], axis=1).astype(float))
    # A fourth component, P + SV, is there for its noise, which gives their covariance.
    psv = np.concatenate([psv, psv[:, :1] + psv[:, 1:2]], axis=1)

    parts = []
    logs, clarity = np.empty((2, len(rows), len(FREQUENCY_HZ)))
    for block in row_blocks(len(rows), CACHED_RECORDS):
        records = windowed(psv[block], start_s[block], end_s[block], settings.window_end_s)
        divisor = damped_power(records, settings)
        logs[block] = rfft(irfft(np.log(divisor) / 2) * _FINE).real
        clarity[block] = smooth(power(records.spectra[:, 0]) / divisor, CODA_SMOOTHING_HZ) ** 2
        parts.append(records)

    near = distance_deg(latitude[:, None], longitude[:, None], latitude, longitude) < SAME_SOURCE_DEG
    others = (near & ~np.eye(len(rows), dtype=bool)).astype(float)
    support = others @ clarity
    source = others @ (clarity * logs) / np.where(support > 0, support, np.inf)
    channels = list(zip(station.tolist(), (slowness // _BIN_S_KM).astype(int).tolist(), strict=True))
    weight = clarity * support / (clarity + support + 1e-12)
    return _Gather(rows, channels, vs_km_s, frame, blocks=parts, excess=logs - source, weight=weight)
