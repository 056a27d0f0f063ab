"""Write QuakeML 1.2 one event at a time, without building ObsPy's objects."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any
from urllib.parse import quote
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from mtzrf import __version__
from mtzrf.catalog.formats.bulletins import OWN_PREFIX
from mtzrf.formats.table_body import as_text
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/mtzrf/catalog">
<creationInfo><author>mtzrf</author><version>{__version__}</version></creationInfo>
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
# The schema's pattern for an id, less the "#" that may stand only once in a URI.
_RESOURCE = re.compile(r"(smi|quakeml):[A-Za-z\d][\w.*()~'-]{2,}/[\w.*()~'-][\w.*()+?~'=,;/&-]*", re.ASCII)
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_POLARITIES = {1: "<polarity>positive</polarity>", -1: "<polarity>negative</polarity>"}
_NUMBERS = (
    *("latitude", "longitude", "depth_km", "magnitude", "time_error_s", "depth_error_km"),
    *("horizontal_error_km", "minor_error_km", "error_azimuth_deg", "rms_s", "gap_deg"),
)


def quakeml_parts(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """The document in pieces. A pick's probability is the time weight of its arrival."""
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(picks["event_id"].tolist()):
        rows_of[name].append(row)
    streams = map(cache(_stream), picks["station"].tolist(), _texts(picks, "channel"))
    numbers = (_numbers(picks, name) for name in ("probability", "residual_s", "polarity"))
    pick_rows = list(zip(_iso(picks["time"]), streams, picks["phase"].tolist(), *numbers, strict=True))
    columns = {name: _numbers(events, name) for name in _NUMBERS} | {
        "event_id": events["event_id"].tolist(),
        "time": _iso(events["time"]),
        "magnitude_type": _texts(events, "magnitude_type"),
        "event_type": _known_types(_texts(events, "event_type")),
    }
    yield _HEAD
    for values in zip(*columns.values(), strict=True):
        event = dict(zip(columns, values, strict=True))
        yield _event(event, [pick_rows[row] for row in rows_of.get(event["event_id"], ())])
    yield _TAIL


def _event(event: dict[str, Any], picks: list[tuple[Any, ...]]) -> str:
    name = event["event_id"]
    if not _RESOURCE.fullmatch(name) or name.startswith(OWN_PREFIX):
        name = OWN_PREFIX + quote(name, "", errors="replace").replace("~", "%7E").replace("%", "~")
    name = _escaped(name)
    has_origin = event["time"] and math.isfinite(event["latitude"] + event["longitude"])
    parts = [f'<event publicID="{name}">', _tag("type", event["event_type"])]
    if has_origin:
        parts += [f"<preferredOriginID>{name}/origin</preferredOriginID>\n", _origin(name, event, picks)]
    if math.isfinite(event["magnitude"]):
        parts += [
            f"<preferredMagnitudeID>{name}/magnitude</preferredMagnitudeID>\n",
            f'<magnitude publicID="{name}/magnitude">{_quantity("mag", event["magnitude"])}',
            _tag("type", _escaped(event["magnitude_type"][:32])),
            f"<originID>{name}/origin</originID>" if has_origin else "",
            "</magnitude>\n",
        ]
    parts += [
        f'<pick publicID="{name}/pick/{n}"><time><value>{time}</value></time>{stream}'
        f"<phaseHint>{phase}</phaseHint>{_POLARITIES.get(polarity, '')}</pick>\n"
        for n, (time, stream, phase, _, _, polarity) in enumerate(picks, 1)
    ]
    return "".join([*parts, "</event>\n"])


def _origin(name: str, event: dict[str, Any], picks: list[tuple[Any, ...]]) -> str:
    quality = _value("standardError", event["rms_s"]) + _value("azimuthalGap", event["gap_deg"])
    uncertainty = _value("horizontalUncertainty", 1000 * event["horizontal_error_km"])
    if math.isfinite(event["horizontal_error_km"] + event["minor_error_km"] + event["error_azimuth_deg"]):
        uncertainty += (
            _value("maxHorizontalUncertainty", 1000 * event["horizontal_error_km"])
            + _value("minHorizontalUncertainty", 1000 * event["minor_error_km"])
            + _value("azimuthMaxHorizontalUncertainty", event["error_azimuth_deg"])
        )
    arrivals = (
        f'<arrival publicID="{name}/arrival/{n}"><pickID>{name}/pick/{n}</pickID><phase>{phase}</phase>'
        f"{_value('timeResidual', residual_s)}{_value('timeWeight', probability)}</arrival>\n"
        for n, (_, _, phase, probability, residual_s, _) in enumerate(picks, 1)
    )
    return "".join(
        [
            f'<origin publicID="{name}/origin">',
            f"<time><value>{event['time']}</value>{_value('uncertainty', event['time_error_s'])}</time>",
            _quantity("latitude", event["latitude"]),
            _quantity("longitude", event["longitude"]),
            _quantity("depth", 1000 * event["depth_km"], 1000 * event["depth_error_km"]),
            _tag(
                "quality",
                (f"<associatedPhaseCount>{len(picks)}</associatedPhaseCount>" if picks else "") + quality,
            ),
            _tag("originUncertainty", uncertainty),
            "\n",
            *arrivals,
            "</origin>\n",
        ]
    )


def _stream(station: str, channel: str) -> str:
    network, _, code = station.rpartition(".")
    channel = f' channelCode="{_escaped(channel)}"' if channel else ""
    return f'<waveformID networkCode="{_escaped(network)}" stationCode="{_escaped(code)}"{channel}/>'


def _known_types(types: list[str]) -> list[str]:
    """QuakeML has a closed list of event types."""
    if not any(types):
        return types
    from obspy.core.event.header import EventType

    types = [name.lower().replace("_", " ") for name in types]
    if unknown := sorted(set(types) - {"", *EventType.keys()}):
        logger.warning('QuakeML has no event type %s, so it says "other event"', some(unknown))
    return ["other event" if name in unknown else name for name in types]


def _tag(name: str, content: str) -> str:
    return f"<{name}>{content}</{name}>" if content else ""


def _value(name: str, value: float) -> str:
    return f"<{name}>{value:.10g}</{name}>" if math.isfinite(value) else ""


def _quantity(name: str, value: float, uncertainty: float = math.nan) -> str:
    return (
        _tag(name, _value("value", value) + _value("uncertainty", uncertainty))
        if math.isfinite(value)
        else ""
    )


def _escaped(text: str) -> str:
    return escape(_NOT_IN_XML.sub(" ", text), {'"': "&quot;"})


def _iso(times: pd.Series) -> list[str]:
    values = pd.to_datetime(times, utc=True).dt.tz_localize(None).dt.round("us").to_numpy()
    return list(np.where(np.isnat(values), "", np.datetime_as_string(values, "us", "UTC")).tolist())


def _numbers(table: pd.DataFrame, name: str) -> list[Any]:
    if name not in table:
        return [math.nan] * len(table)
    return pd.to_numeric(table[name], errors="coerce").astype(float).tolist()


def _texts(table: pd.DataFrame, name: str) -> list[str]:
    return list(as_text(table[name])) if name in table else [""] * len(table)
