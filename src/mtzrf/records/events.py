"""Earthquakes: one entry and one name for each, and the origin times in SAC headers that cannot be believed."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from mtzrf.earth import direct_p, distance_deg
from mtzrf.formats.metadata import Channel, Event, utc
from mtzrf.formats.pieces import LONG_PIECE_S, Piece
from mtzrf.formats.sac import in_km
from mtzrf.records.resample import resample
from mtzrf.records.scanning import Table, piece_reader
from mtzrf.records.sensors import SensorHistory
from mtzrf.records.window import NEEDED_FROM_S, SAMPLE_INTERVAL_S, Reason, Series, UnusableRecord

# Agencies, and centroids against hypocentres, differ by less than this. The P waves of two real events
# that are so close cannot be told apart either.
SAME_TIME_S = 20.0
SAME_PLACE_DEG = 2.0

_EARLIEST_P_S, _LATEST_P_S = 370.0, 840.0  # from 30 to 96 degrees
SAME_EPICENTRE_DEG = 0.02  # one epicentre, rounded to two decimals
_SAME_ORIGIN_S = 1.0  # one origin time, rounded

_MOST_LOOKED_AT = 9  # records of a presumed event
_P_WINDOW_S = 20.0
_TOO_NEAR_S = 25.0  # two P waves this near share the window by which a record is chosen
_NEAR_S = 100.0  # as far as a P wave is searched for
# Events this near send P from nearly one direction, so the second is part of the first's source.
_SAME_RAY_DEG = 5.0
_SHADOW_DEG = 100.0  # beyond it P is weak
_NEGLIGIBLE = 1.0  # in magnitude: a tenth of the amplitude


def merge_events(catalog: Iterable[Event], headers: Iterable[Event]) -> tuple[list[Event], dict[Event, int]]:
    """The distinct events in order of time, and for each entry the index of its event."""
    listed = set(catalog)
    groups: list[list[Event]] = []
    for entry in sorted(listed.union(headers), key=lambda entry: (entry[:3], repr(entry))):
        group = _group_of(entry, groups)
        if group is None:
            groups.append([entry])
        else:
            group.append(entry)
    merged = sorted(((_best(group, listed), group) for group in groups), key=lambda pair: pair[0][:3])
    index = {entry: number for number, (_, group) in enumerate(merged) for entry in group}
    return [event for event, _ in merged], index


def event_names(events: list[Event]) -> list[str]:
    """The origin time to the second; later events of the same second get "_2", "_3" and so on."""
    seen: Counter[str] = Counter()
    names = []
    for event in events:
        name = f"{utc(event.time_s):%Y%m%dT%H%M%S}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return names


def _group_of(entry: Event, groups: list[list[Event]]) -> list[Event] | None:
    for group in reversed(groups):
        first = group[0]
        if entry.time_s - first.time_s > SAME_TIME_S:
            break
        if entry[1:3] == first[1:3] or distance_deg(*entry[1:3], *first[1:3]) <= SAME_PLACE_DEG:
            return group
    return None


def _best(group: list[Event], listed: set[Event]) -> Event:
    """A catalog before a header, then an entry with a depth, then the earliest. Others fill its blanks."""
    ranked = sorted(group, key=lambda entry: (entry not in listed, entry.depth_km is None))
    return ranked[0]._replace(
        depth_km=next((entry.depth_km for entry in ranked if entry.depth_km is not None), None),
        magnitude=next((entry.magnitude for entry in ranked if entry.magnitude is not None), None),
    )


def false_origins(pieces: Table, catalog: Iterable[Event]) -> set[Event]:
    """The events of these pieces' headers whose times cannot be believed."""
    spans: dict[Event, tuple[float, float]] = {}
    suspects = set()
    for event, start_s, end_s in zip(pieces["event"], pieces["start_s"], pieces["end_s"], strict=True):
        if event:
            earliest_s, latest_s = spans.get(event, (start_s, end_s))
            spans[event] = min(earliest_s, start_s), max(latest_s, end_s)
            # A record may well be cut from the origin on, so this alone proves nothing.
            if abs(event.time_s - start_s) < 0.01:
                suspects.add(event)
    listed = np.array(sorted(event[:3] for event in catalog)).reshape(-1, 3)
    false, unlisted = set(), []
    for event, (start_s, end_s) in spans.items():
        from_s, to_s = min(start_s, event.time_s) - _LATEST_P_S, max(end_s, event.time_s + SAME_TIME_S)
        time_s, latitude, longitude = listed[slice(*np.searchsorted(listed[:, 0], [from_s, to_s]))].T
        apart_deg = distance_deg(event.latitude, event.longitude, latitude, longitude)
        if ((apart_deg <= SAME_PLACE_DEG) & (abs(time_s - event.time_s) <= SAME_TIME_S)).any():
            continue
        has_p_here = (time_s >= start_s - _LATEST_P_S) & (time_s <= end_s - _EARLIEST_P_S)
        is_suspect = event in suspects
        is_another = has_p_here & (apart_deg <= (SAME_PLACE_DEG if is_suspect else SAME_EPICENTRE_DEG))
        if is_another.any() or (is_suspect and end_s - start_s < _EARLIEST_P_S):
            false.add(event)
        elif is_suspect:
            unlisted.append(event)
    return false | _moving_with_the_records(unlisted)


def _moving_with_the_records(events: list[Event]) -> set[Event]:
    """One hypocentre has one origin time, but records that are cut round P start at many."""
    by_place = defaultdict(list)
    for event in events:
        by_place[event[1:]].append(event)
    false: set[Event] = set()
    for group in by_place.values():
        times_s = np.array([event.time_s for event in group])
        for event in group:
            apart_s = abs(times_s - event.time_s)
            if ((apart_s > _SAME_ORIGIN_S) & (apart_s < _LATEST_P_S - _EARLIEST_P_S)).any():
                false.add(event)
    return false


def unseen_origins(
    pieces: Table, known: list[Event], history: SensorHistory
) -> tuple[set[Event], set[Event]]:
    """Of these pieces' presumed events, those that a known event makes needless, and those whose P is not seen."""
    by_event = defaultdict(list)
    for piece in map(Piece._make, pieces.tolist()):
        by_event[piece.event].append(piece)
    time_s, latitude, longitude = np.array([event[:3] for event in known]).reshape(-1, 3).T
    needless, unseen = set(), set()
    for event, own in by_event.items():
        assert event
        start_s, end_s = min(piece.start_s for piece in own), max(piece.end_s for piece in own)
        near = (time_s >= start_s - _LATEST_P_S) & (time_s <= end_s)
        if (
            distance_deg(event.latitude, event.longitude, latitude[near], longitude[near]) <= SAME_PLACE_DEG
        ).any():
            needless.add(event)
            continue
        verticals = sorted(
            (p for p in own if p.channel.component == "Z"), key=lambda p: (p.channel, p.start_s)
        )
        some = (verticals or own)[:: -(-len(verticals or own) // _MOST_LOOKED_AT)]
        ratios = [
            ratio for piece in some if (ratio := _p_over_earlier(piece, in_km(event), history)) is not None
        ]
        if not ratios or np.median(ratios) <= 1:
            unseen.add(event)
    return needless, unseen


def _p_over_earlier(piece: Piece, event: Event, history: SensorHistory) -> float | None:
    """The power at the predicted P over that of the loudest time before it, which tells P from S and from noise."""
    sensor = history.sensor(piece.channel, piece.start_s, piece.sensor)
    if sensor is None or sensor.latitude is None or sensor.longitude is None:
        return None
    distance = float(distance_deg(sensor.latitude, sensor.longitude, event.latitude, event.longitude))
    if not 28 <= distance <= 96:
        return None
    p_time_s = event.time_s + float(direct_p(distance, min(max(event.depth_km or 0.0, 0.0), 700.0))[0])
    start_s, end_s = max(piece.start_s, p_time_s - LONG_PIECE_S), p_time_s + _P_WINDOW_S
    if not piece.start_s <= p_time_s + NEEDED_FROM_S < end_s <= piece.end_s:
        return 0.0
    try:
        run = piece_reader()(piece, start_s, end_s)[0]
    except UnusableRecord:
        return None
    slow = np.empty(int((end_s - start_s) / SAMPLE_INTERVAL_S))
    resample(
        Series(run.start_s - start_s, run.rate_hz, run.samples.astype(np.float64)), 0.0, slow, run.rate_hz
    )
    # Steps favour P, whose frequencies are higher than those of S and of the microseism.
    power, count = np.nan_to_num(np.diff(slow) ** 2), round(_P_WINDOW_S / SAMPLE_INTERVAL_S)
    earlier = power[: -count - round(7 / SAMPLE_INTERVAL_S)]
    loudest = max(part.mean() for part in np.array_split(earlier, max(len(earlier) // count, 1)))
    return float(power[-count:].mean() / max(loudest, np.finfo(float).tiny ** 0.5))


def rival_events(
    pairs: Table, channels: Iterable[Channel], events: list[Event], names: list[str]
) -> dict[int, dict[tuple[str, str], Reason | None]]:
    """By event and station, the records near another earthquake's P, with a reason if they must be left out."""
    numbers: dict[tuple[str, str], int] = {}
    station = np.array([numbers.setdefault(channel[:2], len(numbers)) for channel in channels], int)[
        pairs["piece"]
    ]
    rows = np.unique(station * len(events) + pairs["event"], return_index=True)[1]
    rows = rows[pairs["distance_deg"][rows] < _SHADOW_DEG]
    rows = rows[np.lexsort((pairs["p_time_s"][rows], station[rows]))]
    station, event, time_s = station[rows], pairs["event"][rows], pairs["p_time_s"][rows]
    stations, found = list(numbers), defaultdict[int, dict[tuple[str, str], Reason | None]](dict)
    for step in range(1, len(rows)):
        near = np.flatnonzero(
            (station[step:] == station[:-step]) & (time_s[step:] - time_s[:-step] < _NEAR_S)
        )
        if not len(near):
            break
        for row in near.tolist():
            apart_s, (first, second) = time_s[row + step] - time_s[row], event[[row, row + step]].tolist()
            is_doublet = (
                apart_s < _TOO_NEAR_S
                and distance_deg(*events[first][1:3], *events[second][1:3]) < _SAME_RAY_DEG
            )
            for own, other in ((first, second), (second, first)):
                sizes = events[own].magnitude, events[other].magnitude
                excess = 0.0 if sizes[0] is None or sizes[1] is None else sizes[0] - sizes[1]
                if excess >= _NEGLIGIBLE:
                    continue
                at = stations[station[row]]
                found[own].setdefault(at, None)
                if apart_s < _TOO_NEAR_S and not (is_doublet and own == first and excess > -_NEGLIGIBLE):
                    found[own][at] = Reason(
                        "two earthquakes", f"the P of {names[other]} is {apart_s:.0f} s away"
                    )
    return dict(found)
