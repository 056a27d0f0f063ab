"""The swarm's seismograms, in counts: direct P and S, their coda, noise, and a gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from obspy import Stream, Trace, UTCDateTime
from obspy.core import inventory
from scipy import fft

from mtzrf.catalog.synthetic.swarm import START, Swarm, radiation, ray_axes
from mtzrf.catalog.tables import Floats
from mtzrf.workflow.fingerprint import generator

COMPONENTS = {"N": (0.0, 0.0), "E": (90.0, 0.0), "Z": (0.0, -90.0)}
"""Azimuth and dip."""

_INSTALLED = UTCDateTime(2019, 1, 1)
_STATED_AT_HZ = 10.0  # above every instrument's corner

Spectra = NDArray[np.complex128]

GAP = 1, (0.4, 0.43)
"""Which station has one, and between what shares of the records' length."""

_WINDOW_S = 12.8  # holds an event's P, S and coda at every station
_LEAD_S = 0.5
_NOISE_M_S, _MICROSEISM_M_S = 1.3e-7, 2.5e-7
_UP = np.array([1, 1, -1])
_CODA_PATHS = 3
_CODA_DELAY_S_KM = 0.03  # by which a scattered wave shifts as the source moves


class Instrument(NamedTuple):
    """A damped pendulum whose output follows ground velocity above its corner."""

    band: str
    rate_hz: float
    corner_hz: float
    damping: float
    gain: float
    """In counts per m/s, well above the corner."""

    @property
    def poles(self) -> list[complex]:
        pole = 2 * np.pi * self.corner_hz * complex(-self.damping, np.sqrt(1 - self.damping**2))
        return [pole, pole.conjugate()]

    def response(self, frequency_hz: Floats) -> NDArray[np.complex128]:
        s = 2j * np.pi * frequency_hz
        return self.gain * s**2 / ((s - self.poles[0]) * (s - self.poles[1]))


INSTRUMENTS = {
    "broadband": Instrument("HH", 100.0, 1 / 120, 0.707, 3.0e8),
    "short period": Instrument("EH", 80.0, 1.0, 0.7, 1.7e8),
    "geophone": Instrument("EP", 200.0, 4.5, 0.6, 1.1e8),
}
_WOOD_ANDERSON = Instrument("", 0.0, 1.25, 0.7, 1.0)


def as_inventory(stations: pd.DataFrame) -> inventory.Inventory:
    described = []
    for row in stations.itertuples():
        place, instrument = (row.latitude, row.longitude, row.elevation_m), INSTRUMENTS[row.instrument]
        channels = [
            inventory.Channel(
                instrument.band + component,
                "",
                *place,
                depth=0.0,
                azimuth=azimuth_deg,
                dip=dip_deg,
                sample_rate=instrument.rate_hz,
                start_date=_INSTALLED,
                response=_response(instrument),
            )
            for component, (azimuth_deg, dip_deg) in COMPONENTS.items()
        ]
        network, code = row.station.split(".")
        described.append(inventory.Station(code, *place, channels=channels, start_date=_INSTALLED))
    networks = [inventory.Network(network, described, description="Synthetic", start_date=_INSTALLED)]
    return inventory.Inventory(networks, source="mtzrf", created=_INSTALLED)


def _response(instrument: Instrument) -> inventory.Response:
    stated = float(np.abs(instrument.response(np.array(_STATED_AT_HZ))))
    stage = inventory.PolesZerosResponseStage(
        1,
        stated,
        _STATED_AT_HZ,
        "M/S",
        "COUNTS",
        "LAPLACE (RADIANS/SECOND)",
        _STATED_AT_HZ,
        zeros=[0j, 0j],
        poles=instrument.poles,
        normalization_factor=instrument.gain / stated,
    )
    sensitivity = inventory.InstrumentSensitivity(stated, _STATED_AT_HZ, "M/S", "COUNTS")
    return inventory.Response(instrument_sensitivity=sensitivity, response_stages=[stage])


class _Phase(NamedTuple):
    rows: slice
    """Of `ray_axes`."""
    size: float
    corner_hz: float
    """At magnitude 0."""
    fading_hz: float
    coda: float
    coda_s: float


# S leaves the source (Vp/Vs)³ times the stronger, with a lower corner, and is attenuated more.
_PHASES = {"P": _Phase(slice(0, 1), 1.0, 30, 22, 0.11, 0.7), "S": _Phase(slice(1, 3), 5.1, 20, 14, 0.09, 0.8)}


def swarm_records(swarm: Swarm, *, noise: float = 1.0) -> Stream:
    """Each event is scaled so that its stations' median magnitude, on the standard scale, is its own."""
    stations = [row for _, row in swarm.stations.iterrows()]
    motions = [_displacement(swarm, station) for station in stations]
    unscaled = [_magnitudes(swarm, s, spectra) for s, (_, spectra) in zip(stations, motions, strict=True)]
    scale = 10 ** (swarm.events["magnitude"].to_numpy() - np.median(unscaled, axis=0))
    stream = Stream()
    for number, (station, (firsts, spectra)) in enumerate(zip(stations, motions, strict=True)):
        instrument, frequency_hz = _sampling(station)
        random, count = generator(swarm.seed, "noise", number), round(swarm.duration_s * instrument.rate_hz)
        counts = noise * _noise(instrument, count, random) + random.uniform(-500, 500, (3, 1))
        to_counts = 2j * np.pi * frequency_hz * instrument.response(frequency_hz)
        for first, window in zip(firsts, fft.irfft(spectra * to_counts) * scale[:, None, None], strict=True):
            counts[:, first : first + window.shape[1]] += window[:, : count - first]
        cuts = [0, *(round(share * count) for share in GAP[1] if number == GAP[0]), count]
        for first, stop in zip(cuts[::2], cuts[1::2], strict=True):
            start = UTCDateTime(START.timestamp()) + first / instrument.rate_hz
            stream.extend(as_traces(station["station"], instrument, start, counts[:, first:stop]))
    return stream


def _sampling(station: pd.Series) -> tuple[Instrument, Floats]:
    instrument = INSTRUMENTS[station["instrument"]]
    return instrument, fft.rfftfreq(round(_WINDOW_S * instrument.rate_hz), 1 / instrument.rate_hz)


def _displacement(swarm: Swarm, station: pd.Series) -> tuple[NDArray[np.int64], Spectra]:
    """Each event's first sample, and the spectra of its north, east and upward motion, of arbitrary size."""
    (instrument, frequency_hz), tensors = _sampling(station), swarm.tensors
    arrivals = swarm.arrivals[swarm.arrivals["station"] == station["station"]]
    arrival_s = (arrivals["time"] - START).dt.total_seconds().to_numpy().reshape(2, -1)
    firsts = ((arrival_s[0] - _LEAD_S) * instrument.rate_hz).astype(np.int64)
    spectra = np.zeros((len(firsts), 3, len(frequency_hz)), complex)
    for (name, phase), delay_s in zip(_PHASES.items(), arrival_s - firsts / instrument.rate_hz, strict=True):
        rays = arrivals[arrivals["phase"] == name]
        azimuth, takeoff, arrival = rays[["azimuth_deg", "takeoff_deg", "arrival_deg"]].to_numpy().T
        pattern = radiation(tensors, ray_axes(azimuth, takeoff))[:, phase.rows]
        # Slow ground under a station turns a ray toward the vertical.
        axes = ray_axes(azimuth, (arrival + 180) / 2)[:, phase.rows]
        direct = np.einsum("nk,nki->ni", pattern, axes) * _UP
        # Brune's (1970) pulse at constant stress drop. Attenuation is a causal filter, so nothing comes early.
        corner_hz = phase.corner_hz * 10 ** (-swarm.events[["magnitude"]].to_numpy() / 3)
        pulse = 1 / (
            (1 + 1j * frequency_hz / corner_hz) ** 2 * (1 + 1j * frequency_hz / phase.fading_hz) ** 3
        )
        pulse *= phase.size * np.exp(-2j * np.pi * frequency_hz * delay_s[:, None])
        spectra += (direct[:, :, None] + _coda(swarm, station, name)) * pulse[:, None]
    # The digitiser's filter against aliasing, which delays nothing.
    passed = np.sin(np.pi / 2 * np.clip((1 - frequency_hz / frequency_hz[-1]) / 0.3, 0, 1)) ** 2
    site = 10 ** generator(swarm.seed, "site", station["station"]).normal(0, 0.05)
    spreading = site * instrument.rate_hz / 10 ** _distance_term(swarm, station)
    return firsts, spectra * passed * spreading[:, None, None]


def _coda(swarm: Swarm, station: pd.Series, name: str) -> Spectra:
    """Trains of scattered waves, which shift as the source moves: the nearer two events, the more alike."""
    (_, frequency_hz), phase, events = _sampling(station), _PHASES[name], swarm.events
    spectra = np.zeros((len(events), 3, len(frequency_hz)), complex)
    # The coda of P is mostly vertical, and that of S horizontal.
    share = np.array([0.5, 0.5, 1.0] if name == "P" else [1.0, 1.0, 0.4])
    for fault, rows in events.groupby("fault").indices.items():
        random = generator(swarm.seed, "coda", station["station"], name, fault)
        place_km = events[["along_strike_km", "down_dip_km"]].to_numpy()[rows]
        for turn in 2 * np.pi * (random.random() + np.arange(_CODA_PATHS) / _CODA_PATHS):
            lapse_s = np.sort(random.uniform(0.09, 6 * phase.coda_s, 80))
            sizes = (
                phase.coda * share[:, None] * random.normal(size=(3, 80)) * np.exp(-lapse_s / phase.coda_s)
            )
            train = sizes @ np.exp(-2j * np.pi * np.outer(lapse_s, frequency_hz))
            shift_s = _CODA_DELAY_S_KM * place_km @ [np.cos(turn), np.sin(turn)]
            spectra[rows] += train * np.exp(-2j * np.pi * np.outer(shift_s, frequency_hz))[:, None]
    return spectra


def _distance_term(swarm: Swarm, station: pd.Series) -> Floats:
    """Of IASPEI's standard ML, for an amplitude in nm (Hutton and Boore, 1987)."""
    rays = swarm.arrivals[
        (swarm.arrivals["station"] == station["station"]) & (swarm.arrivals["phase"] == "P")
    ]
    below_km = swarm.events["depth_km"].to_numpy() + station["elevation_m"] / 1000
    distance_km = np.hypot(rays["distance_km"].to_numpy(), below_km)
    return 1.11 * np.log10(distance_km) + 0.00189 * distance_km - 2.09


def _magnitudes(swarm: Swarm, station: pd.Series, spectra: Spectra) -> Floats:
    """The mean of the two horizontals', with the displacement taken to be in metres."""
    written_nm = 1e9 * fft.irfft(spectra[:, :2] * _WOOD_ANDERSON.response(_sampling(station)[1]))
    return np.log10(np.abs(written_nm).max(axis=2)).mean(axis=1) + _distance_term(swarm, station)


def _noise(instrument: Instrument, count: int, random: np.random.Generator) -> Floats:
    """Ground noise from 1 to 25 Hz and microseisms, in counts."""
    length = fft.next_fast_len(count, real=True)
    frequency_hz = fft.rfftfreq(length, 1 / instrument.rate_hz)
    local = frequency_hz / np.hypot(frequency_hz, 1.0) / np.hypot(1, (frequency_hz / 25) ** 3)
    ocean = np.exp(-(((frequency_hz - 0.2) / 0.07) ** 2))
    shape = sum(
        m_s * each / np.sqrt(np.mean(each**2))
        for m_s, each in ((_NOISE_M_S, local), (_MICROSEISM_M_S, ocean))
    )
    white = fft.rfft(random.standard_normal((3, length)))
    return (
        random.uniform(0.8, 1.25)
        * fft.irfft(white * shape * instrument.response(frequency_hz), length)[:, :count]
    )


def as_traces(station: str, instrument: Instrument, start: UTCDateTime, counts: ArrayLike) -> list[Trace]:
    """From a row of counts for each of the `COMPONENTS`."""
    network, code = station.split(".")
    header = {"network": network, "station": code, "starttime": start, "sampling_rate": instrument.rate_hz}
    return [
        Trace(samples, header | {"channel": instrument.band + component})
        for component, samples in zip(COMPONENTS, np.rint(counts).astype(np.int32), strict=True)
    ]
