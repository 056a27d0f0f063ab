"""A small experiment whose ground motion is known in closed form."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core import event as quakeml
from obspy.core import inventory as stationxml

from mtzrf.earth import azimuth_deg, direct_p, distance_deg
from mtzrf.records import TIME_S, cut, index_files, index_objects

NOMINAL = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}


class Experiment:
    """One earthquake, recorded by whatever channels a test installs."""

    gain = 1e9

    def __init__(self, folder, time="2011-03-06T14:32:36.94", source=(40.0, 75.0), depth_km=33.0):
        self.folder, self.time, self.source, self.depth_km = folder, obspy.UTCDateTime(time), source, depth_km
        self.stream, self.inventory = obspy.Stream(), obspy.Inventory()
        self.catalog = obspy.Catalog([self.event()])
        self.noise = 0.01

    def event(self, late_s=0.0, north_deg=0.0, **changes):
        latitude, longitude = self.source
        values = {"latitude": latitude + north_deg, "longitude": longitude, "depth": 1e3 * self.depth_km}
        origin = quakeml.Origin(time=self.time + late_s, **values | changes)
        return quakeml.Event(origins=[origin], magnitudes=[quakeml.Magnitude(mag=6.5)])

    def motion(self, time_s):
        """Z, R and T in m/s: P, a conversion, and noise made of sines below 1.2 Hz."""
        rng = np.random.default_rng(1)
        hz, phase = rng.uniform(0.05, 1.2, (3, 12, 1)), rng.uniform(0, 7, (3, 12, 1))
        noise = self.noise * np.sin(2 * np.pi * hz * time_s + phase).sum(axis=1) / 6**0.5
        p, ps = (
            np.exp(-(((time_s - at_s) / 1.2) ** 2)) * np.cos(2 * (time_s - at_s) + 1) for at_s in (2, 46)
        )
        return 1e-5 * (np.array([p, 0.4 * p + 0.05 * ps, 0 * p]) + noise)

    def install(self, codes="ZNE", **options):
        for code in codes:
            self.channel(code, **options)
        return self

    def channel(
        self, code, direction=None, *, name="IU.AAA.00.BH", site=(-20.0, 30.0), rate_hz=20.0,
        span_s=(-130, 190), gain=gain, corner_s=None, stages=True, network_start=None,
    ):  # fmt: skip
        """Add a trace and its metadata. With ``corner_s`` the sensor is a damped pendulum of that period."""
        azimuth, dip = direction or NOMINAL[code]
        p_time = self.time + float(direct_p(distance_deg(*site, *self.source), self.depth_km)[0])
        time_s = span_s[0] + np.arange(round((span_s[1] - span_s[0]) * rate_hz) + 1) / rate_hz
        z, r, t = self.motion(time_s)
        back = np.radians(azimuth_deg(*site, *self.source))
        north, east = -r * np.cos(back) + t * np.sin(back), -r * np.sin(back) - t * np.cos(back)
        along = north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        samples = along * np.cos(np.radians(dip)) - z * np.sin(np.radians(dip))

        sensitivity = stationxml.InstrumentSensitivity(gain, 1.0, "M/S", "COUNTS")
        response = stationxml.Response(instrument_sensitivity=sensitivity)
        if corner_s:
            poles = list(2 * np.pi / corner_s * np.array([-1 + 1j, -1 - 1j]) / 2**0.5)
            s = 2j * np.pi * np.append(np.fft.rfftfreq(4 * len(samples), 1 / rate_hz), 1.0)
            shape = s**2 / (s - poles[0]) / (s - poles[1])
            spectrum = np.fft.rfft(samples, 4 * len(samples)) * shape[:-1] / abs(shape[-1])
            samples = np.fft.irfft(spectrum)[: len(samples)]
            pendulum = stationxml.PolesZerosResponseStage(
                1, gain, 1.0, "M/S", "COUNTS", "LAPLACE (RADIANS/SECOND)", 1.0, [0j, 0j], poles,
                1 / abs(shape[-1]),
            )  # fmt: skip
            response.response_stages = [pendulum] if stages else []

        network, station, location, band = name.split(".")
        header = {"network": network, "station": station, "location": location, "channel": band + code}
        trace = obspy.Trace(
            gain * samples, header | {"sampling_rate": rate_hz, "starttime": p_time + span_s[0]}
        )
        trace.stats.truth = {"p_time": p_time, "site": site, "azimuth": azimuth, "dip": dip}
        self.stream += trace
        node = stationxml.Channel(
            band + code, location, *site, 500.0, 0.0, azimuth=azimuth, dip=dip, response=response,
            start_date=self.time - 1e6, end_date=self.time + 1e6,
        )  # fmt: skip
        stations = [stationxml.Station(station, *site, 500.0, channels=[node])]
        self.inventory.networks.append(stationxml.Network(network, stations, start_date=network_start))
        return trace

    def at(self, trace, time_s):
        """The index of the sample at a time after P."""
        return round((trace.stats.truth.p_time + time_s - trace.stats.starttime) * trace.stats.sampling_rate)

    def remove(self, trace, from_s, to_s):
        self.stream.remove(trace)
        p_time = trace.stats.truth.p_time
        self.stream.extend([trace.slice(endtime=p_time + from_s), trace.slice(starttime=p_time + to_s)])

    def write(self, format_="MSEED", metadata=True, **options):
        self.folder.mkdir(exist_ok=True)
        for number, trace in enumerate(self.stream):
            trace.write(str(self.folder / f"{self.time.year}-{number}"), format_, **options)
        if metadata:
            self.inventory.write(str(self.folder / f"{self.time.year}-stations"), "STATIONXML")
            self.catalog.write(str(self.folder / f"{self.time.year}-events"), "QUAKEML")
        return self.folder

    def add_sac_headers(self, **changes):
        """Give each trace its station and event; a change to None unsets a header."""
        for trace in self.stream:
            truth, start = trace.stats.truth, trace.stats.starttime
            reference = obspy.UTCDateTime(int(start.timestamp))
            header = {
                "stla": truth.site[0], "stlo": truth.site[1], "stel": 500.0, "cmpaz": truth.azimuth,
                "cmpinc": truth.dip + 90, "evla": self.source[0], "evlo": self.source[1],
                "evdp": self.depth_km, "mag": 6.5, "o": self.time - reference, "b": start - reference,
                "iztype": 9,
                "nzyear": reference.year, "nzjday": reference.julday, "nzhour": reference.hour,
                "nzmin": reference.minute, "nzsec": reference.second, "nzmsec": 0,
            }  # fmt: skip
            trace.stats.sac = {key: value for key, value in (header | changes).items() if value is not None}
        return self

    def as_counts(self):
        for trace in self.stream:
            trace.data = np.round(trace.data).astype(np.int32)
        return self

    def gather(self, archive=None):
        """The one gather of an archive; by default, that of the objects in memory."""
        archive = archive or index_objects(self.stream, self.inventory, self.catalog)
        (batch,) = archive.batches()
        return cut(batch)

    def gather_files(self, *arguments, **options):
        return self.gather(index_files(self.write(*arguments, **options)))

    def reason(self, gather=None):
        gather = gather or self.gather()
        assert gather.zrt.shape == (0, 3, len(TIME_S))
        (reason,) = gather.rejected.reason
        assert reason.startswith(f"{gather.rejected.cause.item()}: ")
        return reason

    def assert_true_motion(self, gather=None, span_s=(-100, 160), tolerance=5e-4):
        """Every record is the known motion, to a fraction of the P amplitude, away from its very ends."""
        gather = gather or self.gather()
        assert gather.rejected.reason.tolist() == []
        assert len(gather.records) == len(gather.zrt) > 0
        for record, zrt in zip(gather.records.itertuples(), gather.zrt, strict=True):
            assert (record.start_s, record.end_s) == pytest.approx(span_s, abs=0.21)
            valid = pd.Series(TIME_S).between(record.start_s, record.end_s).to_numpy()
            assert not zrt[:, ~valid].any()
            truth = self.motion(TIME_S[valid])
            truth -= np.polynomial.polynomial.polyval(
                TIME_S[valid], np.polynomial.polynomial.polyfit(TIME_S[valid], truth.T, 1)
            )
            error = abs(zrt[:, valid] / 1e-5 - truth / 1e-5)
            assert error[:, 10:-10].max() < tolerance
            assert error.max() < max(self.noise, tolerance)


@pytest.fixture
def lab(tmp_path):
    return Experiment(tmp_path / "data")


@pytest.fixture
def new_lab(tmp_path):
    return lambda **options: Experiment(tmp_path / "data", **options)
