"""Earthquakes: one entry and one name for each, and the origin times in SAC headers that cannot be believed."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from mtzrf.earth import distance_deg
from mtzrf.formats.metadata import Event, utc
from mtzrf.records.scanning import Table

# Agencies, and centroids against hypocentres, differ by less than this. The P waves of two real events
# that are so close cannot be told apart either.
SAME_TIME_S = 20.0
SAME_PLACE_DEG = 2.0

_EARLIEST_P_S, _LATEST_P_S = 370.0, 840.0  # from 30 to 96 degrees
SAME_EPICENTRE_DEG = 0.02  # one epicentre, rounded to two decimals
_SAME_ORIGIN_S = 1.0  # one origin time, rounded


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
