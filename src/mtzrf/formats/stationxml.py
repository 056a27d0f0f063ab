"""FDSN StationXML.

ObsPy builds an object for every filter coefficient, which takes minutes and gigabytes for thousands of stations.
This reader streams the file and keeps only what is used.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from mtzrf.formats.files import File
from mtzrf.formats.metadata import (
    Channel,
    Epoch,
    Response,
    Sensor,
    Stage,
    combine_stages,
    gain_of_stages,
    ground_unit,
    place,
    sensor_elevation_m,
    utc,
)
from mtzrf.formats.xml_stream import Node, elements, root_name

Detail = Literal["sensor", "channels", "responses"]
"""What is read of a station: its first seismometer or else accelerometer, every channel, or their responses too."""

_ALWAYS = -math.inf, math.inf
_SAME_GAIN = 0.01  # gains are rounded, and digital filters ripple
_FILTERS = ("PolesZeros", "Coefficients", "FIR", "ResponseList", "Polynomial")


class ListedChannel(NamedTuple):
    epoch: Epoch
    rate_hz: float | None
    restriction: str  # "open", "closed", "partial", or "" where neither it, its station nor its network says


class ListedStation(NamedTuple):
    """One epoch of a station. ``own`` has its place and dates, as a channel with no code."""

    own: ListedChannel
    ground_m: float | None
    channels: list[ListedChannel]
    network_span: tuple[float, float] = _ALWAYS


def is_stationxml(file: File) -> bool:
    return root_name(file) == "fdsnstationxml"


def read_stationxml(file: File, detail: Detail = "responses") -> list[ListedStation]:
    """Every epoch of every station. One with a value that cannot be read is left out, and counted."""
    stations: list[ListedStation] = []
    of_network: list[ListedStation] = []
    problems: dict[int, str] = {}
    for name, node in elements(file, "Network", "Station"):
        try:
            if name == "Station":
                of_network.append(_station(node, detail))
            else:
                complete, of_network = of_network, []
                stations += [_in_network(station, node) for station in complete]
        except ValueError as error:
            number = len(stations) + len(of_network) + len(problems) + 1
            problems[number] = f"at the {name.lower()} {node.text('@code')!r}, {error}; correct it"
    file.skip_bad(problems, len(stations), "station")
    return stations


def read_epochs(file: File) -> list[Epoch]:
    """Those of the channels that record ground motion, and of the stations that list no channel."""
    epochs = (
        listed.epoch for station in read_stationxml(file) for listed in station.channels or [station.own]
    )
    return [epoch for epoch in epochs if epoch.channel.records_ground_motion]


def epochs_of(inventory: Any) -> list[Epoch]:
    return read_epochs(File("The Inventory", inventory))


def _station(station: Node, detail: Detail) -> ListedStation:
    ground_m, span = station.number("Elevation"), _span(station, _ALWAYS)

    def listed(node: Node, code: str) -> ListedChannel:
        channel = Channel.from_codes("", station.text("@code"), node.text("@locationCode"), code)
        # Some converters write zeros for a channel's position, and for its elevation too.
        site = node if node.number("Latitude") or node.number("Longitude") else station
        channel_m = node.number("Elevation")
        responses = (
            node.children("Response") if detail == "responses" and channel.records_ground_motion else []
        )
        latitude, longitude = place(site.number("Latitude"), site.number("Longitude"))
        sensor = Sensor(
            latitude,
            longitude,
            elevation_m=sensor_elevation_m(
                ground_m, channel_m if site is node else channel_m or None, node.number("Depth")
            ),
            azimuth_deg=node.number("Azimuth"),
            dip_deg=node.number("Dip"),
            response=_response(responses[0]) if responses else None,
        )
        restriction = node.text("@restrictedStatus") or station.text("@restrictedStatus")
        return ListedChannel(
            Epoch(channel, *_span(node, span), sensor), node.number("SampleRate"), restriction
        )

    nodes = [(node, node.text("@code")) for node in station.children("Channel")]
    if detail == "sensor":
        nodes = [one for kinds in ("HLP", "N") for one in nodes if one[1].upper().ljust(2)[1] in kinds][:1]
    return ListedStation(listed(station, ""), ground_m, [listed(*one) for one in nodes])


def _in_network(station: ListedStation, network: Node) -> ListedStation:
    """The station with what its network says, which the stream gives only after all its stations."""
    code, span = network.text("@code"), _span(network, _ALWAYS)
    year = utc(span[0]).year if math.isfinite(span[0]) else None

    def completed(listed: ListedChannel) -> ListedChannel:
        channel, start_s, end_s, sensor = listed.epoch
        epoch = Epoch(channel._replace(network=code), start_s, end_s, sensor._replace(network_year=year))
        return ListedChannel(epoch, listed.rate_hz, listed.restriction or network.text("@restrictedStatus"))

    return ListedStation(completed(station.own), station.ground_m, [*map(completed, station.channels)], span)


def _span(node: Node, default: tuple[float, float]) -> tuple[float, float]:
    start_s, end_s = node.time_s("@startDate"), node.time_s("@endDate")
    return default[0] if start_s is None else start_s, default[1] if end_s is None else end_s


def _response(node: Node) -> Response | None:
    nodes = node.children("Stage")
    stages = [_stage(stage) for stage in nodes]

    def units(side: str) -> Iterator[str]:
        return filter(None, (stage.text(kind, side, "Name") for stage in nodes for kind in _FILTERS))

    stated, frequency_hz = (node.number("InstrumentSensitivity", name) for name in ("Value", "Frequency"))
    unit = node.text("InstrumentSensitivity", "InputUnits", "Name") or next(units("InputUnits"), "")
    response = combine_stages(stated, frequency_hz, unit, stages)
    if not (response and stated and stages):
        return response
    ratio = gain_of_stages(stages, response.frequency_hz) / abs(stated)
    # Stages that stop short of counts, or start from another unit, say nothing of the whole gain.
    if (
        0 < ratio < math.inf
        and abs(ratio - 1) > _SAME_GAIN
        and any(name.upper().startswith("COUNT") for name in units("OutputUnits"))
        and ground_unit(next(units("InputUnits"), "")) == ground_unit(unit)
    ):
        return response._replace(rivals=(("the stages", ratio),))
    return response


def _stage(stage: Node) -> Stage:
    return Stage(
        gain=stage.number("StageGain", "Value"),
        frequency_hz=stage.number("StageGain", "Frequency"),
        transfer_function=stage.text("PolesZeros", "PzTransferFunctionType").upper(),
        normalization=stage.number("PolesZeros", "NormalizationFactor"),
        zeros=tuple(map(_root, stage.children("PolesZeros", "Zero"))),
        poles=tuple(map(_root, stage.children("PolesZeros", "Pole"))),
    )


def _root(root: Node) -> complex:
    return complex(root.number("Real") or 0.0, root.number("Imaginary") or 0.0)
