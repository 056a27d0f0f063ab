"""Sort other packages' receiver functions by event and station, and check them against their geometry."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import azimuth_deg, destination, direct_p, distance_deg
from mtzrf.formats.metadata import DEEPEST_KM, Event, Sensor
from mtzrf.records.batch import Imported, Ray
from mtzrf.records.events import SAME_EPICENTRE_DEG
from mtzrf.records.notices import some
from mtzrf.records.pairing import direct_p_in_range
from mtzrf.records.rf_headers import ReadyMade
from mtzrf.records.rf_labels import check_labels, with_shared_gaussians
from mtzrf.records.sensors import SensorHistory
from mtzrf.records.settings import RecordSettings
from mtzrf.records.window import MIN_RATE_HZ, Reason

# Reference models, and distances on an ellipsoid, differ by up to half of this.
_SLOWNESS_TOLERANCE = 0.04
_HUGE = 30.0  # times the median peak of the same package's files
_SAME_FILE_SET_S = 3600.0  # without `o`, a header's time is that of P or of the first sample
_HIGHEST_KM = 9.0  # no ground is higher
_RANK = {"R": 0, "Q": 1, "SV": 2, "T": 3, "Z": 4}
_NOWHERE = Sensor(math.nan, math.nan)


class Placed(NamedTuple):
    """Receiver functions whose stations and events have positions, where that can be done."""

    functions: list[ReadyMade]
    origins: list[Event]
    warnings: list[str]


def locate(
    functions: list[ReadyMade], known: list[Event], history: SensorHistory, settings: RecordSettings
) -> Placed:
    """Give each function its station and its event. The `known` events are in order of time."""
    heights = [f.piece.sensor.elevation_m for f in functions if f.package == "FuncLab" and f.piece.sensor]
    in_km = any(height % 1 for height in heights) and max(map(abs, heights)) < _HIGHEST_KM
    warnings = [f"FuncLab's elevations are all under {_HIGHEST_KM:g}, so they are taken to be in km"] * in_km

    placed, no_azimuth = [], set()
    for function in functions:
        channel, header, event = function.piece.channel, function.piece.sensor, function.piece.event
        assert header
        assert event
        if in_km and function.package == "FuncLab":
            header = header._replace(elevation_m=round(1000 * header.elevation_m, 3))
        listed = history.sensor(channel._replace(component="R"), function.piece.start_s, header)
        sensor = Sensor(*listed[:3], network_year=listed.network_year) if listed else None
        if math.isnan(event.latitude):
            event = _from_the_station(function, event, sensor, settings)
            if function.back_azimuth_deg is None:
                no_azimuth.add(f"{channel.network}.{channel.station}")
        placed.append(function._replace(piece=function.piece._replace(sensor=sensor, event=event)))
    if no_azimuth:
        warnings.append(
            f"{some(sorted(no_azimuth))}: no epicentre or back azimuth is given, so north is used"
        )
    own = [function.piece.event for function in placed if function.piece.event]
    shared = _shared_origins(set(own), known)
    return Placed(placed, [shared[event] for event in own], warnings)


def sort_out(
    functions: list[ReadyMade], numbers: list[int], events: list[Event], settings: RecordSettings
) -> tuple[dict[int, list[Imported]], list[str]]:
    """For the number of each event its radial functions, best first, with their companions; and warnings."""
    functions = with_shared_gaussians(functions)
    own = [function.piece.event or events[n] for function, n in zip(functions, numbers, strict=True)]
    origins = [
        event if event.depth_km is not None else event._replace(depth_km=events[number].depth_km)
        for event, number in zip(own, numbers, strict=True)
    ]
    rays = _rays(functions, origins, settings)
    sets: dict[tuple[object, ...], list[int]] = {}
    for row, (function, number) in enumerate(zip(functions, numbers, strict=True)):
        kind = function.package, function.phase, function.gaussian, function.moveout
        sets.setdefault((number, function.piece.channel[:4], *kind), []).append(row)
    for rows in sets.values():
        rows.sort(key=lambda row: functions[row].piece.digest)
    functions, signs, warnings = check_labels(
        functions, [*sets.values()], [ray.slowness_s_km for ray in rays]
    )
    peaks: dict[tuple[str, str], list[float]] = {}
    for function in functions:
        if 0 < function.peak < math.inf:
            peaks.setdefault(function[1:3], []).append(function.peak)
    usual = {key: float(np.median(values)) for key, values in peaks.items()}

    by_event: dict[int, list[Imported]] = {}
    for rows in sets.values():
        rows.sort(key=lambda row: _RANK[functions[row].component])
        members = [functions[row] for row in rows]
        for row in [row for row in rows if functions[row].component not in ("T", "Z")] or rows[:1]:
            function = functions[row]
            fault = _fault(function, rays[row], usual.get(function[1:3], math.inf))
            transverse, source = (_companion(function, members, component) for component in "TZ")
            entry = Imported(function, transverse, source, origins[row], rays[row], signs[row], fault)
            by_event.setdefault(numbers[row], []).append(entry)
    for listed in by_event.values():
        listed.sort(key=_preference)
    return by_event, [*warnings, *_repeats(by_event.values())]


def _from_the_station(
    function: ReadyMade, event: Event, sensor: Sensor | None, settings: RecordSettings
) -> Event:
    """An epicentre at the header's back azimuth and distance, or at the distance that has its slowness."""
    distance = function.distance_deg
    if distance is None and function.slowness_s_km:
        grid_deg = np.arange(96.0, 27.9, -0.25)
        depth_km = settings.default_depth_km if event.depth_km is None else event.depth_km
        slowness_s_km = direct_p(grid_deg, np.clip(depth_km, 0, DEEPEST_KM))[1]
        lit = np.isfinite(slowness_s_km)
        distance = float(np.interp(function.slowness_s_km, slowness_s_km[lit], grid_deg[lit]))
    latitude, longitude = (sensor[0] or 0.0, sensor[1] or 0.0) if sensor else (0.0, 0.0)
    north, east = destination(latitude, longitude, function.back_azimuth_deg or 0.0, distance or 0.0)
    return event._replace(latitude=float(north), longitude=float(east))


def _shared_origins(origins: set[Event], known: list[Event]) -> dict[Event, Event]:
    """One origin for headers that agree on the hypocentre and only roughly on the time, as without `o`."""
    times_s = [event.time_s for event in known]
    first: dict[tuple[object, ...], Event] = {}
    shared = {}
    for origin in sorted(origins, key=lambda origin: (origin.time_s, repr(origin))):
        earlier = first.get(origin[1:])
        if earlier is None or origin.time_s - earlier.time_s > _SAME_FILE_SET_S:
            start, stop = (bisect_left(times_s, origin.time_s + side * _SAME_FILE_SET_S) for side in (-1, 1))
            near = [e for e in known[start:stop] if distance_deg(*e[1:3], *origin[1:3]) < SAME_EPICENTRE_DEG]
            first[origin[1:]] = min(near, key=lambda e: abs(e.time_s - origin.time_s), default=origin)
        shared[origin] = first[origin[1:]]
    return shared


def _rays(functions: list[ReadyMade], origins: list[Event], settings: RecordSettings) -> list[Ray]:
    sites = [(function.piece.sensor or _NOWHERE)[:2] for function in functions]
    latitude, longitude = np.array(sites, float).reshape(-1, 2).T
    time_s, north, east, depth_km = np.array([origin[:4] for origin in origins], float).reshape(-1, 4).T
    distance: NDArray[np.float64] = distance_deg(latitude, longitude, north, east)
    travel_s, slowness_s_km = direct_p_in_range(distance, depth_km, settings)
    columns = distance, azimuth_deg(latitude, longitude, north, east), slowness_s_km, time_s + travel_s
    return list(map(Ray._make, np.transpose(columns).tolist()))


def _fault(function: ReadyMade, ray: Ray, usual_peak: float) -> Reason | None:
    """Why the headers rule a function out, if they do."""
    piece, stated = function.piece, function.slowness_s_km
    if function.phase != "P":
        return Reason("not a P receiver function", f"its phase is {function.phase}")
    if piece.sensor is None:
        return Reason("no station metadata", "stla and stlo are not set")
    if math.isnan(ray.slowness_s_km):
        return Reason("distance", f"{ray.distance_deg:.1f} degrees")
    if function.component in ("T", "Z"):
        return Reason("missing component", f"only {piece.channel.code or function.component}")
    if function.is_refused:
        return Reason("marked as rejected", "FuncLab's user8 is 0")
    if function.moveout and (function.moveout != "Ps" or not 0 <= (stated or -1) < 0.085):
        return Reason("moveout", f"corrected for {function.moveout}, in a way that cannot be undone")
    if (
        stated is not None
        and not function.moveout
        and abs(stated / ray.slowness_s_km - 1) > _SLOWNESS_TOLERANCE
    ):
        return Reason("slowness", f"{stated:.3g} s/km, where distance and depth give {ray.slowness_s_km:.3g}")
    if piece.rate_hz < MIN_RATE_HZ:
        return Reason("sample rate", f"{piece.rate_hz:g} Hz is too low")
    if not 0 <= function.lead_s < piece.end_s - piece.start_s:
        return Reason("no direct P", "the header gives no onset inside the trace")
    if not math.isfinite(function.peak):
        return Reason("not a number", "in the receiver function")
    if function.peak > _HUGE * usual_peak:
        return Reason("amplitude", f"{function.peak:.3g}, where {usual_peak:.2g} is usual")
    if function.mislabelled:
        return Reason("no direct P", function.mislabelled)
    return None if function.peak else Reason("dead channel", "the receiver function is zero")


def _companion(function: ReadyMade, members: list[ReadyMade], component: str) -> ReadyMade | None:
    """The T or Z that was made with a radial. Of several, the one whose file is named most like it."""
    frames = {"R": "TZ", "Q": "TL", "T": "RZ"}  # a T here is a radial that was labelled so
    letters = frames.get(function.piece.channel.component, "THP") if function.package == "rf" else None
    found = [
        other
        for other in members
        if other.component == component
        and 0 < other.peak < math.inf
        and 0 <= other.lead_s < other.piece.end_s - other.piece.start_s
        and (letters is None or other.piece.channel.component in letters)
    ]
    if len(found) < 2 or not isinstance(function.piece.source, str):
        return found[0] if len(found) == 1 else None
    return min(found, key=lambda other: _difference(function.piece.source, str(other.piece.source)))


def _difference(one: str, other: str) -> int:
    return sum(a != b for a, b in zip(one, other, strict=False)) + abs(len(one) - len(other))


def _preference(entry: Imported) -> tuple[object, ...]:
    function = entry.radial
    is_unnamed = function.piece.channel.component not in ("R", "Q", "V")
    return (
        function.phase != "P",
        bool(entry.fault),
        bool(function.moveout),
        entry.source is None,
        _RANK[function.component],
        -(function.gaussian or 0.0),
        function.piece.channel,
        # Of two that name no component, one may be a transverse.
        -abs(function.shape.direct if function.component == "R" else function.shape.upright) * is_unnamed,
        function.piece.digest,
    )


def _repeats(events: Iterable[list[Imported]]) -> Iterator[str]:
    repeats = 0
    for entries in events:
        sound = [entry.radial.piece for entry in entries if not entry.fault]
        repeats += len({(p.channel[:2], p.digest) for p in sound}) - len({p.channel[:2] for p in sound})
    if repeats:
        yield f"receiver functions that repeat a station and event, of which only one is used: {repeats:,}"
