"""Which sensor a channel had at a given time, and which experiment held its network code."""

from collections.abc import Iterable

from mtzrf.formats.metadata import Channel, Epoch, Sensor, utc

# Codes are lent by calendar year, so a silence of over a year can mean a new holder.
_SILENCE_S = 366 * 86400.0
_TEMPORARY = frozenset("0123456789XYZ")

Site = tuple[str, str, float, float, int | None]


class SensorHistory:
    """Answers which sensor a channel had at a given time."""

    def __init__(self, epochs: Iterable[Epoch]) -> None:
        self._by_channel: dict[Channel, list[Epoch]] = {}
        for epoch in set(epochs):
            if epoch.sensor.latitude is not None:
                self._by_channel.setdefault(epoch.channel, []).append(epoch)
        for listed in self._by_channel.values():
            if len(listed) > 1:
                listed.sort(key=_precedence, reverse=True)

    def __bool__(self) -> bool:
        return bool(self._by_channel)

    def of(self, channels: Iterable[Channel]) -> "SensorHistory":
        """The history of these channels' stations alone."""
        stations = {channel[:2] for channel in channels}
        part = SensorHistory(())
        part._by_channel = {name: epochs for name, epochs in self._by_channel.items() if name[:2] in stations}
        return part

    def contradictions(self) -> list[Channel]:
        """Channels that are described twice from one date, with different directions or gains."""
        found = []
        for channel, epochs in self._by_channel.items():
            claims = {
                (epoch.start_s, sensor.azimuth_deg, sensor.dip_deg, f"{sensor.response.gain:.2e}")
                for epoch in epochs
                if (sensor := epoch.sensor).response
            }
            if len(claims) > len({claim[0] for claim in claims}):
                found.append(channel)
        return sorted(found)

    def sensor(self, channel: Channel, time_s: float, header: Sensor | None) -> Sensor | None:
        """The sensor by the metadata, completed by the waveform's header. None if it has no position."""
        listed = self._listed(channel, time_s)
        if listed is None:
            if header and header.latitude is not None:
                return header
            listed = self._position_only(channel, time_s)
        if listed is None or header is None:
            return listed
        return listed._replace(
            azimuth_deg=header.azimuth_deg if listed.azimuth_deg is None else listed.azimuth_deg,
            dip_deg=header.dip_deg if listed.dip_deg is None else listed.dip_deg,
            scale=header.scale,
            corrected=header.corrected,
        )

    def _listed(self, channel: Channel, time_s: float) -> Sensor | None:
        for epoch in self._by_channel.get(channel, ()):
            if epoch.start_s <= time_s < epoch.end_s:
                return epoch.sensor
        return None

    def _position_only(self, channel: Channel, time_s: float) -> Sensor | None:
        """Metadata never list rotated components, and may list a station without its channels."""
        rotated = channel.component in ("R", "T", "L", "Q")
        if rotated and (vertical := self._listed(channel._replace(component="Z"), time_s)):
            return vertical._replace(azimuth_deg=None, dip_deg=None, response=None)
        return self._listed(Channel(channel.network, channel.station, "", "", ""), time_s)


def _precedence(epoch: Epoch) -> tuple[float, int, str]:
    """Of overlapping epochs the later wins, then the fuller; the order of the files never decides."""
    response = epoch.sensor.response
    return epoch.start_s, 1 + len(response.poles) if response else 0, repr(epoch)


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
