"""Which sensor a channel had at a given time, and which experiment held its network code."""

import math
from collections.abc import Iterable

import numpy as np

from mtzrf.formats.metadata import Channel, Epoch, Response, Sensor, utc
from mtzrf.formats.response_files import ANY_LOCATION, POLE_ZERO, RESP
from mtzrf.records.directions import point_alike

# Codes are lent by calendar year, so a silence of over a year can mean a new holder.
_SILENCE_S = 366 * 86400.0
_TEMPORARY = frozenset("0123456789XYZ")
_BEFORE_ROTATION = {"R": ("N", "1"), "Q": ("N", "1"), "T": ("E", "2"), "L": ("Z",)}

Site = tuple[str, str, float, float, int | None]


class SensorHistory:
    """Answers which sensor a channel had at a given time. False if no channel or station has a position."""

    def __init__(self, epochs: Iterable[Epoch]) -> None:
        self._by_station: dict[str, dict[str, list[Epoch]]] = {}
        for epoch in set(epochs):
            if epoch.sensor.latitude is not None or epoch.sensor.response:
                by_code = self._by_station.setdefault(epoch.channel.station, {})
                by_code.setdefault(epoch.channel.code, []).append(epoch)
        for listed in (listed for by_code in self._by_station.values() for listed in by_code.values()):
            if len(listed) > 1:
                listed.sort(key=_precedence, reverse=True)

    def __bool__(self) -> bool:
        return any(epoch.sensor.latitude is not None for epoch in self.epochs())

    def epochs(self) -> Iterable[Epoch]:
        return (one for by_code in self._by_station.values() for listed in by_code.values() for one in listed)

    def of(self, channels: Iterable[Channel]) -> "SensorHistory":
        """The history of these channels' stations alone."""
        part = SensorHistory(())
        stations = {channel.station for channel in channels} & self._by_station.keys()
        part._by_station = {name: self._by_station[name] for name in sorted(stations)}
        return part

    def contradictions(self) -> set[Channel]:
        """Channels that are given two directions from one date."""
        claims: dict[tuple[Channel, float], set[tuple[float, float]]] = {}
        for channel, start_s, _, sensor in self.epochs():
            if sensor.azimuth_deg is not None and sensor.dip_deg is not None:
                claims.setdefault((channel, start_s), set()).add((sensor.azimuth_deg, sensor.dip_deg))
        return {channel for (channel, _), directions in claims.items() if len(directions) > 1}

    def sensor(self, channel: Channel, time_s: float, header: Sensor | None) -> Sensor | None:
        """The sensor by the metadata, completed by the waveform's header. None if it has no position."""
        listed = self.listed(channel, time_s, header) or self._before_rotation(channel, time_s, header)
        if listed is None or listed.latitude is None or listed[:2] == (0, 0):
            station = self.listed(channel._replace(location="", band="", component=""), time_s, header)
            sites = [one for one in (station, header, listed) if one and one.latitude is not None]
            # A position of 0, 0 is a blank that was filled in, unless there is no other.
            if (site := min(sites, key=lambda one: one[:2] == (0, 0), default=None)) is None:
                return None
            listed = site if listed is None else listed.at(site)
        if listed.response is None and (stray := self._stray_response(channel, time_s)):
            listed = listed._replace(stray_response=stray)
        if header is None or listed is header:
            return listed
        pairs = (listed.azimuth_deg, header.azimuth_deg), (listed.dip_deg, header.dip_deg)
        azimuth_deg, dip_deg = (theirs if own is None else own for own, theirs in pairs)
        return listed._replace(
            elevation_m=listed.elevation_m or header.elevation_m,  # tables and pole-zero files may lack it
            azimuth_deg=azimuth_deg,
            dip_deg=dip_deg,
            scale=header.scale,
            corrected=header.corrected,
            header_axis=None if point_alike(listed, header) else header[3:5],
        )

    def in_force(self, channel: Channel, time_s: float, header: Sensor | None = None) -> list[Epoch]:
        """A channel's epochs at a time, the most trusted first.

        A code that the record or a response file lacks may be any, if there is then only one such channel.
        That holds for the network and the band, and for the location in SAC headers.
        """
        exact: list[Epoch] = []
        near: list[Epoch] = []
        for epoch in self._of_code(channel):
            if epoch.start_s <= time_s < epoch.end_s:
                network, _, location, *_ = epoch.channel
                is_any = not network and epoch.sensor.latitude is None
                if (is_any or network == channel.network) and location in (channel.location, ANY_LOCATION):
                    (exact if epoch.channel.band == channel.band else near).append(epoch)
                elif channel.network in ("", network) and (
                    location in (channel.location, ANY_LOCATION) or (header and not channel.location)
                ):
                    near.append(epoch)
        return exact or (near if len({epoch.channel for epoch in near}) == 1 else [])

    def listed(self, channel: Channel, time_s: float, header: Sensor | None = None) -> Sensor | None:
        """What the metadata alone say of a channel. It may have no position."""
        epochs = self.in_force(channel, time_s, header)
        return _merged(epochs) if len(epochs) > 1 else epochs[0].sensor if epochs else None

    def _of_code(self, channel: Channel) -> list[Epoch]:
        """Its station's epochs with its channel code, or else those with its component if either has no band."""
        by_code = self._by_station.get(channel.station, {})
        return by_code.get(channel.code) or [
            epoch
            for code, listed in by_code.items()
            if code[-1:] == channel.component and "" in (code[:-1], channel.band)
            for epoch in listed
        ]

    def _stray_response(self, channel: Channel, time_s: float) -> Response | None:
        """The nearest in time, under any network and location."""
        if channel.station not in self._by_station:
            return None
        components = (channel.component, *_BEFORE_ROTATION.get(channel.component, ()))
        epochs = (one for name in components for one in self._of_code(channel._replace(component=name)))
        nearest = min(
            (epoch for epoch in epochs if epoch.sensor.response),
            key=lambda epoch: max(epoch.start_s - time_s, time_s - epoch.end_s, 0.0),
            default=None,
        )
        return nearest.sensor.response if nearest else None

    def _before_rotation(self, channel: Channel, time_s: float, header: Sensor | None) -> Sensor | None:
        """Metadata never list rotated components. They get the places and responses of those that they were."""
        if channel.component not in _BEFORE_ROTATION:
            return None
        bands = (
            [channel.band]
            if channel.band
            else {code[:-1] for code in self._by_station.get(channel.station, ()) if code}
        )
        for components in (_BEFORE_ROTATION[channel.component], "Z"):
            names = (channel._replace(band=band, component=one) for band in bands for one in components)
            found = [sensor for name in names if (sensor := self.listed(name, time_s, header))]
            if found:
                # Of several instruments, or from the vertical alone, only the place is known.
                response = found[0].response if len(found) == 1 and components != "Z" else None
                return found[0]._replace(azimuth_deg=None, dip_deg=None, response=response)
        return None


def _precedence(epoch: Epoch) -> tuple[bool, float, int, str]:
    """Station metadata before response files, then the later, then the fuller. The files' order never decides."""
    response = epoch.sensor.response
    is_full = not response or response.source not in (RESP, POLE_ZERO)
    return is_full, epoch.start_s, 1 + len(response.poles) if response else 0, repr(epoch)


def _merged(epochs: list[Epoch]) -> Sensor:
    """The first, with its blanks filled in. The gains of other files are its response's rivals."""
    sensor = next((epoch.sensor for epoch in epochs if epoch.sensor.latitude is not None), epochs[0].sensor)
    starts_s: dict[str, float] = {}
    responses: list[Response] = []
    for _, start_s, _, other in epochs:
        # A later epoch supersedes one of its own kind that was left open.
        if other.response and starts_s.setdefault(other.response.source, start_s) == start_s:
            responses.append(other.response)
    if not responses:
        return sensor
    best = next((response for response in responses if response.has_shape), responses[0])
    rivals = dict(best.rivals)
    for response in (response for response in responses if response is not best):
        # A bare sensitivity holds at its own frequency alone.
        at_hz = np.array([(best if response.has_shape else response).frequency_hz])
        with np.errstate(all="ignore"):
            ratio = (response.to_displacement(at_hz) / best.to_displacement(at_hz)).item()
        if 0 < abs(ratio) < math.inf:
            is_reversed = ratio.real < 0 if response.has_shape else response.gain * best.gain < 0
            source = "another file" if response.source == best.source else response.source
            found = round(abs(ratio), 4) * (-1 if is_reversed else 1)
            rivals[source] = max(found, rivals.get(source, 1.0), key=lambda one: abs(one - 1))
    stated = [e.sensor for e in epochs if e.sensor.azimuth_deg is not None or e.sensor.dip_deg is not None]
    axis = stated[0] if stated else sensor
    rivalled = best._replace(rivals=tuple((name, ratio) for name, ratio in rivals.items() if ratio != 1))
    return sensor._replace(azimuth_deg=axis.azimuth_deg, dip_deg=axis.dip_deg, response=rivalled)


def site_of(channel: Channel, sensor: Sensor) -> Site:
    latitude, longitude = round(sensor.latitude or 0.0, 2), round(sensor.longitude or 0.0, 2)
    return channel.network, channel.station, latitude, longitude, sensor.network_year


def rename_reused(records: Iterable[tuple[Channel, Sensor | None, float]]) -> dict[Site, str]:
    """A network name such as "XA_1997" for each site whose code has had more than one holder.

    ``records`` gives the channel, sensor and time of every record.
    """
    spans: dict[tuple[Channel, Sensor], tuple[float, float]] = {}
    for channel, sensor, time_s in records:
        if sensor and channel.network[:1] in _TEMPORARY:
            first_s, last_s = spans.get((channel, sensor), (time_s, time_s))
            spans[channel, sensor] = min(first_s, time_s), max(last_s, time_s)
    by_code: dict[str, dict[Site, tuple[float, float]]] = {}
    for (channel, sensor), span in spans.items():
        sites, site = by_code.setdefault(channel.network, {}), site_of(channel, sensor)
        first_s, last_s = sites.get(site, span)
        sites[site] = min(first_s, span[0]), max(last_s, span[1])

    names: dict[Site, str] = {}
    for code, sites in by_code.items():
        years = _first_years(sites)
        if len(set(years.values())) > 1:
            names |= {site: f"{code}_{year}" for site, year in years.items()}
    return names


def _first_years(sites: dict[Site, tuple[float, float]]) -> dict[Site, int]:
    """The year in which each site's experiment began: by the metadata, or else by its first record."""
    spells: list[list[Site]] = []
    busy_until_s = float("-inf")
    for site in sorted(sites, key=lambda site: sites[site]):
        if sites[site][0] - busy_until_s > _SILENCE_S:
            spells.append([])
        spells[-1].append(site)
        busy_until_s = max(busy_until_s, sites[site][1])
    years: dict[Site, int] = {}
    for spell in spells:
        stated = [site[4] for site in spell if site[4] is not None]
        year = min(stated, default=utc(sites[spell[0]][0]).year)
        years |= {site: site[4] or year for site in spell}
    return years
