"""A whole experiment: stations, earthquakes and their records."""

import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from obspy import Catalog, Inventory, Stream, Trace, UTCDateTime
from obspy.io.sac import SACTrace

from mtzrf import earth
from mtzrf.errors import InputError
from mtzrf.synthetic.anisotropy import Splitting, Splittings, split
from mtzrf.synthetic.delays import Relief, conversion_delays, draw_station_delays
from mtzrf.synthetic.earthquakes import Earthquake, draw_earthquakes, incident_wave
from mtzrf.synthetic.metadata import as_catalog, as_inventory, event_name, sac_header
from mtzrf.synthetic.phases import Phase, later_arrivals
from mtzrf.synthetic.responses import Rays, Site, group_sites, responses
from mtzrf.synthetic.spectra import PERIOD_S, waveform
from mtzrf.synthetic.stations import Station, ambient_noise, counts_per_motion, draw_stations, scattered_coda
from mtzrf.synthetic.structure import Crust, Crusts, Lid, deal, require

Format = Literal["MSEED", "SAC"]

_BEFORE_P_S, _AFTER_P_S = 100, 180  # more than the pipeline cuts
_SHALLOWEST_BOTTOM_KM = 900.0  # as deep as a stack is predicted
_DISTANCE_LIMITS_DEG = (28.0, 95.0)  # from beyond the triplications to the core's shadow
_LARGEST_GAIN_FACTOR = 1000.0  # keeps the counts within 32 bits
_LARGEST_SCATTER_S = 3.0  # 30 km of depth

# Each of these has its own random stream, so that changing one leaves the others as they were.
_STATIONS, _EARTHQUAKES, _SOURCE, _CLOCK, _CODA, _AMBIENT, _PHASES, _DELAYS = range(8)


@dataclass(frozen=True, eq=False)
class Study:
    """An experiment from `make_study`. Records are made on demand, the same in any order or process."""

    profile: earth.Profile
    network: str
    stations: tuple[Station, ...]
    earthquakes: tuple[Earthquake, ...]
    sites: tuple[Site, ...]
    sampling_rate_hz: float
    noise: float
    seed: int
    phases: tuple[Phase, ...]
    relief: Relief | None
    lid: Lid | None

    @property
    def n_events(self) -> int:
        return len(self.earthquakes)

    def inventory(self) -> Inventory:
        """The stations, with their true orientations and gains. Responses are flat to velocity."""
        return as_inventory(self.network, self.stations, self.sampling_rate_hz)

    def catalog(self) -> Catalog:
        """The earthquakes, in order of time and of `event_index`."""
        return as_catalog(self.earthquakes)

    def stream(self, event_index: int) -> Stream:
        """One earthquake at every station, in counts, from 100 s before ak135's P to 180 s after."""
        event_index = range(self.n_events)[event_index]
        start_s, counts = self._records(event_index)
        starts = [UTCDateTime(self.earthquakes[event_index].time_s) + seconds for seconds in start_s]
        common = {"network": self.network, "sampling_rate": self.sampling_rate_hz}
        return Stream(
            [
                Trace(data, common | {"station": station.code, "channel": channel.code, "starttime": start})
                for station, start, record in zip(self.stations, starts, counts, strict=True)
                for channel, data in zip(station.channels, record, strict=True)
            ]
        )

    def write(self, folder: str | PathLike[str], format: Format = "MSEED") -> None:
        """Write every record. miniSEED comes with its metadata; SAC holds them in its headers."""
        for event_index in range(self.n_events):
            self.write_event(folder, event_index, format)
        if format == "MSEED":
            self.write_metadata(folder)

    def write_metadata(self, folder: str | PathLike[str]) -> None:
        """Write stations.xml (StationXML) and events.xml (QuakeML)."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.inventory().write(str(Path(folder, "stations.xml")), format="STATIONXML")
        self.catalog().write(str(Path(folder, "events.xml")), format="QUAKEML")

    def write_event(self, folder: str | PathLike[str], event_index: int, format: Format = "MSEED") -> None:
        """Write waveforms/ORIGIN.mseed in counts, or waveforms/ORIGIN/CHANNEL.sac in nm/s."""
        if format not in get_args(Format):
            raise InputError(f"Synthetic records cannot be written as {format!r}: use MSEED or SAC.")
        earthquake, stream = self.earthquakes[event_index], self.stream(event_index)
        path = Path(folder, "waveforms", event_name(earthquake))
        if format == "MSEED":
            path.parent.mkdir(parents=True, exist_ok=True)
            stream.write(f"{path}.mseed", format="MSEED", encoding="STEIM2")
            return
        path.mkdir(parents=True, exist_ok=True)
        sensors = [(station, channel) for station in self.stations for channel in station.channels]
        for trace, (station, channel) in zip(stream, sensors, strict=True):
            SACTrace(
                data=(trace.data * (1e9 / channel.counts_per_m_s)).astype(np.float32),
                delta=trace.stats.delta,
                b=trace.stats.starttime - UTCDateTime(earthquake.time_s),
                knetwk=self.network,
                kstnm=station.code,
                kcmpnm=channel.code,
                **sac_header(earthquake, station, channel),
            ).write(str(path / f"{trace.id}.sac"))

    def _records(self, event_index: int) -> tuple[list[float], NDArray[np.int32]]:
        """Each station's start time after the origin, and counts indexed [station, channel, sample]."""
        earthquake, rate_hz = self.earthquakes[event_index], self.sampling_rate_hz
        distance_deg, back_azimuth_deg = _bearings(self.stations, earthquake)
        p_time_s, _ = earth.direct_p(distance_deg, earthquake.depth_km)
        early_s = _random(self.seed, _CLOCK, event_index).random(len(self.stations)) / rate_hz
        start_s = np.round(p_time_s - _BEFORE_P_S - early_s, 3)
        samples = round((_BEFORE_P_S + _AFTER_P_S) * rate_hz) + 2

        ambient, scattering = self.noise * np.transpose(
            [(station.ambient_level, station.scattering_level) for station in self.stations]
        )
        coda = scattered_coda(_random(self.seed, _CODA, event_index), scattering)
        response = self._response(event_index, coda)
        response *= incident_wave(_random(self.seed, _SOURCE, event_index), earthquake.magnitude)
        velocity_m_s = waveform(response, (start_s - p_time_s)[:, None], samples, rate_hz)
        velocity_m_s += ambient_noise(_random(self.seed, _AMBIENT, event_index), ambient, samples, rate_hz)

        sensors = np.array(list(map(counts_per_motion, self.stations, back_azimuth_deg)))
        return start_s.tolist(), np.rint(sensors @ velocity_m_s).astype(np.int32)

    def _response(self, event_index: int, coda: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """What a unit direct P and the phases that follow it do at each station. Each is scattered alike."""
        earthquake = self.earthquakes[event_index]
        bearings_deg = np.column_stack(_bearings(self.stations, earthquake))
        distance_deg = bearings_deg[:, 0]

        def under(site: Site, members: NDArray[np.intp], rays: Rays) -> NDArray[np.complex128]:
            return self._under(site, members, rays, bearings_deg[members]) + coda[members]

        total = np.empty_like(coda)
        for site in self.sites:
            total[site.members] = under(site, site.members, site.rays[event_index])
        rng = _random(self.seed, _PHASES, event_index)
        for branch, reached, spectra in later_arrivals(rng, self.phases, earthquake.depth_km, distance_deg):
            for site in self.sites:
                if len(members := site.members[reached[site.members]]):
                    rays = branch.rays(site.profile, distance_deg[members])
                    total[members] += spectra[members, None] * under(site, members, rays)
        return total

    def _under(
        self, site: Site, members: NDArray[np.intp], rays: Rays, bearings_deg: NDArray[np.float64]
    ) -> NDArray[np.complex128]:
        """The Earth's response at some of a site's stations, which have these distances and back azimuths."""
        stations, (distance_deg, back_azimuth_deg) = [self.stations[i] for i in members], bearings_deg.T

        def later_by(added_s: NDArray[np.float64]) -> NDArray[np.complex128]:
            late = [one._replace(delay_s=one.delay_s + s) for one, s in zip(stations, added_s, strict=True)]
            delays = conversion_delays(site.profile, rays, late, bearings_deg, self.relief, self.lid)
            return responses(site.profile, rays, distance_deg, site.cover, delays)

        axis_deg, delay_s = np.transpose([astuple(one.splitting or Splitting(0, 0)) for one in stations])
        if not delay_s.any():
            return later_by(delay_s)
        fast, slow = later_by(-delay_s / 2), later_by(delay_s / 2)
        return split(fast, slow, axis_deg - back_azimuth_deg, site.profile, rays.at(distance_deg)[:, 0])


def make_study(
    profile: earth.Profile,
    *,
    n_stations: int,
    n_events: int,
    noise: float = 1.0,
    seed: int = 0,
    centre: tuple[float, float] = (-22.0, 27.0),
    aperture_km: float = 300.0,
    network: str = "SY",
    sampling_rate_hz: float = 20.0,
    distance_range_deg: tuple[float, float] = (30.0, 90.0),
    crusts: Crusts | None = None,
    phases: Phase | Sequence[Phase] = (),
    delay_scatter_s: float = 0.0,
    relief: Relief | None = None,
    lid: Lid | None = None,
    first_day: int = 0,
    splitting: Splittings | None = None,
) -> Study:
    """Plan an array over a profile, and the earthquakes that it records.

    `noise` scales both the ambient noise and the scattered coda: 1 is like real records that passed
    selection, and 0 is none. The stations, the earthquakes and their sources do not depend on it, nor on
    the profile. Every station is within `distance_range_deg` of every earthquake. There is one every six
    days or so, from `first_day` days after the start of 2020.

    `crusts` replaces the profile's crust: one for all stations, a list that is dealt out to them in turn, or
    a function of latitude and longitude. `phases` adds any of PP, PcP, pP and sP, each with its own slowness
    and conversions. Direct P arrives at ak135's time whatever the structure.

    `splitting` is given in the same three ways as `crusts`. It builds up between the Moho and 200 km.

    The rest only move conversions from the mantle in time. `delay_scatter_s` is the standard deviation over the
    stations of a delay with zero mean. `relief` takes a latitude and longitude, and gives the km by which the
    410 and the 660 are deeper there; it is asked at each piercing point. `lid` is summed along each P and S leg.
    """
    chosen = {phases} if isinstance(phases, str) else set(phases)
    # The margin leaves room for rounding the coordinates.
    radius_deg = np.degrees(aperture_km / 2 / earth.RADIUS_KM) + 0.001
    nearest_deg, farthest_deg = distance_range_deg
    least_deg, most_deg = _DISTANCE_LIMITS_DEG
    requirements = {
        f"a profile from the surface to {_SHALLOWEST_BOTTOM_KM:g} km or deeper": (
            profile.depth_km[0] == 0 and profile.depth_km[-1] >= _SHALLOWEST_BOTTOM_KM
        ),
        "1 to 9,999 stations and at least one event": 1 <= n_stations <= 9999 and n_events >= 1,
        "a noise level from 0 to 1,000": 0 <= noise <= 1000,
        "a seed and a first day of 0 or more": seed >= 0 and first_day >= 0,
        "a centre given as (latitude, longitude)": abs(centre[0]) <= 90 and abs(centre[1]) <= 360,
        "an aperture of 0 km or more": aperture_km >= 0,
        "a network code of one or two capitals or digits": re.fullmatch("[A-Z0-9]{1,2}", network),
        "a sampling rate of 4 Hz or more, in steps of 0.1 Hz": (
            sampling_rate_hz >= 4 and (PERIOD_S * sampling_rate_hz) % 1 == 0
        ),
        f"a distance range within {least_deg:g}-{most_deg:g}° and wider than the aperture": (
            least_deg <= nearest_deg <= farthest_deg - 2 * radius_deg and farthest_deg <= most_deg
        ),
        f"phases from among {', '.join(get_args(Phase))}": chosen <= set(get_args(Phase)),
        f"a delay scatter from 0 to {_LARGEST_SCATTER_S:g} s, and two stations or more to scatter": (
            0 <= delay_scatter_s <= (_LARGEST_SCATTER_S if n_stations > 1 else 0)
        ),
        "a relief that is a function of latitude and longitude": relief is None or callable(relief),
        "a lid that is a Lid": lid is None or isinstance(lid, Lid),
    }
    require("study", requirements)

    # Quieter records get a higher gain, so that rounding to counts stays below their noise.
    gain_factor = 1 / min(max(noise, 1 / _LARGEST_GAIN_FACTOR), 1)
    stations = draw_stations(_random(seed, _STATIONS), n_stations, centre, aperture_km, gain_factor)
    positions = [(station.latitude, station.longitude) for station in stations]
    if splitting is not None:
        layers = deal(Splitting, "splitting", splitting, positions)
        stations = tuple(one._replace(splitting=own) for one, own in zip(stations, layers, strict=True))
    if crusts is not None:
        dealt = deal(Crust, "crusts", crusts, positions)
        stations = tuple(station._replace(crust=own) for station, own in zip(stations, dealt, strict=True))
    if delay_scatter_s:
        delays_s = draw_station_delays(_random(seed, _DELAYS), n_stations, delay_scatter_s)
        stations = tuple(
            station._replace(delay_s=own) for station, own in zip(stations, delays_s, strict=True)
        )
    earthquakes = draw_earthquakes(
        _random(seed, _EARTHQUAKES), n_events, centre, (nearest_deg + radius_deg, farthest_deg - radius_deg)
    )
    earthquakes = tuple(one._replace(time_s=one.time_s + 86_400 * first_day) for one in earthquakes)
    distance_deg = np.array([_bearings(stations, earthquake)[0] for earthquake in earthquakes])
    sites = group_sites(profile, stations, distance_deg, [earthquake.depth_km for earthquake in earthquakes])
    later = tuple(sorted(chosen))
    return Study(
        profile, network, stations, earthquakes, sites, sampling_rate_hz, noise, seed, later, relief, lid
    )


def _bearings(
    stations: tuple[Station, ...], earthquake: Earthquake
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Distance and back azimuth from each station."""
    latitude, longitude = np.transpose([(station.latitude, station.longitude) for station in stations])
    path = latitude, longitude, earthquake.latitude, earthquake.longitude
    return earth.distance_deg(*path), earth.azimuth_deg(*path)


def _random(seed: int, purpose: int, event_index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, event_index)))
