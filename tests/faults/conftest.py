"""A small synthetic array whose files a test may spoil as people do, and what they should give."""

import numpy as np
import obspy
import pytest
from obspy.core import inventory as stationxml
from obspy.io.sac import SACTrace

import mtzrf
from mtzrf.earth import azimuth_deg
from mtzrf.synthetic import make_study

NOMINAL = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
LOUDER = 31.4159  # so that rounding to counts does not show
POLES = [-0.037 + 0.037j, -0.037 - 0.037j]


class Channel:
    """Ground velocity in m/s, with all that a file could say of it."""

    def __init__(self, station, earthquake, event, component, start, motion):
        self.station, self.earthquake, self.event, self.component = station, earthquake, event, component
        self.code, self.start, self.motion = "BH" + component, start, motion
        self.azimuth, self.dip = NOMINAL[component]
        self.gain, self.header, self.samples = 6e8, {}, None

    def counts(self):
        return np.round(self.motion * self.gain) if self.samples is None else self.samples


class Array:
    def __init__(self, study, folder):
        self.study, self.folder, self.records = study, folder, []
        for event, earthquake in enumerate(study.earthquakes):
            traces = study.stream(event)
            for number, station in enumerate(study.stations):
                own = traces[3 * number : 3 * number + 3]
                azimuth, dip = np.radians([channel[1:3] for channel in station.channels]).T
                axes = np.column_stack(
                    [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
                )
                motion = [t.data / c.counts_per_m_s for t, c in zip(own, station.channels, strict=True)]
                zne, start = LOUDER * np.linalg.solve(axes, motion), own[0].stats.starttime
                self.records.append(
                    [
                        Channel(station, earthquake, event, c, start, x)
                        for c, x in zip("ZNE", zne, strict=True)
                    ]
                )
        self.stations = [f"SY.{station.code}" for station in study.stations]

    def at(self, stations=None, events=None):
        """The records of these stations and events, by number."""
        return [
            record
            for record in self.records
            if (stations is None or self.study.stations.index(record[0].station) in stations)
            and (events is None or record[0].event in events)
        ]

    def channels(self, stations=None, events=None, components="ZNE"):
        return [one for record in self.at(stations, events) for one in record if one.component in components]

    def set_gains(self, gains, stations=None):
        for one in self.channels(stations):
            one.gain = gains["ZNE".index(one.component)]

    @staticmethod
    def heading_deg(record):
        station, earthquake = record[0].station, record[0].earthquake
        return (
            float(azimuth_deg(station.latitude, station.longitude, earthquake.latitude, earthquake.longitude))
            + 180
        )

    @staticmethod
    def point(record, *azimuths_deg):
        """Make the horizontals record the motion along these azimuths. What is said of them does not change."""
        north, east = record[1].motion, record[2].motion
        for one, azimuth in zip(record[1:], np.radians(azimuths_deg), strict=True):
            one.motion = north * np.cos(azimuth) + east * np.sin(azimuth)

    def write_sac(self):
        """A header's change to None unsets it."""
        self.folder.mkdir(exist_ok=True)
        for number, one in enumerate(self.channels()):
            source, site = one.earthquake, one.station
            trace = SACTrace(
                data=np.float32(one.counts()), delta=1 / self.study.sampling_rate_hz, iztype="iunkn"
            )
            trace.reftime = origin = obspy.UTCDateTime(source.time_s)
            header = {
                "b": one.start - origin, "o": 0.0, "knetwk": "SY", "kstnm": site.code, "kcmpnm": one.code,
                "stla": site.latitude, "stlo": site.longitude, "stel": 0.0, "cmpaz": one.azimuth,
                "cmpinc": one.dip + 90, "evla": source.latitude, "evlo": source.longitude, "evdp": source.depth_km,
                "mag": source.magnitude,
            }  # fmt: skip
            for name, value in (header | one.header).items():
                setattr(trace, name, value)
            trace.write(str(self.folder / f"{number}.sac"))
        return self

    def write_miniseed(self):
        self.folder.mkdir(exist_ok=True)
        self.study.catalog().write(str(self.folder / "events.xml"), "QUAKEML")
        for number, one in enumerate(self.channels()):
            header = {
                "network": "SY",
                "station": one.station.code,
                "channel": one.code,
                "starttime": one.start,
            }
            trace = obspy.Trace(
                np.float32(one.counts()), header | {"sampling_rate": self.study.sampling_rate_hz}
            )
            trace.write(str(self.folder / f"{number}.mseed"), "MSEED")
        return self

    def write_stations(self, change=lambda node, channel: None, name="stations.xml", responses=True):
        stations = []
        for record in self.at(events=[0]):
            site, nodes = record[0].station, []
            for one in record:
                stage = stationxml.PolesZerosResponseStage(
                    1, one.gain, 1.0, "M/S", "COUNTS", "LAPLACE (RADIANS/SECOND)", 1.0, [0j, 0j], POLES
                )
                stated = stationxml.InstrumentSensitivity(one.gain, 1.0, "M/S", "COUNTS")
                response = stationxml.Response(instrument_sensitivity=stated, response_stages=[stage])
                place = site.latitude, site.longitude, 0.0, 0.0
                nodes.append(stationxml.Channel(one.code, "", *place, azimuth=one.azimuth, dip=one.dip))
                nodes[-1].response = response if responses else None
                change(nodes[-1], one)
            stations.append(stationxml.Station(site.code, site.latitude, site.longitude, 0.0, channels=nodes))
        self.folder.mkdir(exist_ok=True)
        obspy.Inventory([stationxml.Network("SY", stations)]).write(str(self.folder / name), "STATIONXML")
        return self

    def run(self, **settings):
        return mtzrf.receiver_functions(self.folder, **settings)


@pytest.fixture(scope="session")
def small_study(true_mantle):
    study = make_study(true_mantle, n_stations=6, n_events=8, sampling_rate_hz=5.0, seed=3)
    streams = [study.stream(event) for event in range(study.n_events)]
    object.__setattr__(study, "stream", streams.__getitem__)  # made once, for all tests
    return study


@pytest.fixture
def array(small_study, tmp_path):
    return Array(small_study, tmp_path / "data")


def _by_record(functions):
    traces = np.hstack([functions["radial"].values, functions["transverse"].values])
    return dict(
        zip(zip(functions["station"].values, functions["event"].values, strict=True), traces, strict=True)
    )


@pytest.fixture(scope="session")
def sound(small_study, tmp_path_factory):
    return _by_record(Array(small_study, tmp_path_factory.mktemp("sound")).write_sac().run())


@pytest.fixture
def check(sound):
    """Hold every receiver function to that of the sound files. Gives the reasons of those that are lost."""

    def lost(functions, tolerance=0.02):
        found = _by_record(functions)
        for key in found.keys() & sound.keys():
            misfit = float(np.linalg.norm(found[key] - sound[key]) / np.linalg.norm(sound[key]))
            assert misfit <= tolerance, key
        rejected = zip(
            *(functions[f"rejected_{name}"].values.tolist() for name in ("station", "event", "reason")),
            strict=True,
        )
        reasons = {(station, event): reason for station, event, reason in rejected}
        return {key: reasons[key] for key in sorted(sound.keys() - found.keys())}

    return lost
