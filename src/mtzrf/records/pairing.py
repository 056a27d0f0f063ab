"""Pair waveform pieces with the events whose P waves they hold."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import azimuth_deg, direct_p, distance_deg
from mtzrf.formats.metadata import Event, Sensor
from mtzrf.formats.pieces import UNREAD, Piece
from mtzrf.records.scanning import PIECE_DTYPE, Map, Table, narrow_pieces
from mtzrf.records.sensors import SensorHistory
from mtzrf.records.settings import RecordSettings
from mtzrf.records.window import FIRST_S, LAST_S, MIN_RATE_HZ, NEEDED_FROM_S, NEEDED_TO_S

Floats = NDArray[np.float64]

# p_time_s is POSIX. Slowness is NaN where the event is out of range or the station has no position.
PAIR_DTYPE = np.dtype(
    [("piece", "i8"), ("event", "i8"), ("sensor", "O")]
    + [(name, "f8") for name in ("distance_deg", "back_azimuth_deg", "slowness_s_km", "p_time_s")]
)
NO_EVENT = -1
SAME_SITE_DEG = 0.5  # well within the Fresnel zone at the 410
MARGIN_S = 2.0  # read beyond each end of the window, which is over a sample at the lowest rate

# A rough time of the first arrival at any distance: enough to tell which event a rejected record belongs to.
_ROUGH_DEG = (0, 10, 20, 30, 60, 90, 110, 115, 180)
_ROUGH_S = (0, 145, 275, 370, 610, 780, 870, 1120, 1210)
_TELESEISMIC_S = (300.0, 840.0)  # P from 28 to 96 degrees, at any depth
_PIECES_PER_STEP = 50_000  # bounds the memory of the candidates
_PIECES_PER_TASK = 64  # so that a task outweighs the cost of sending it to a worker


def pair(
    pieces: Table,
    own_event: NDArray[np.int64],
    events: list[Event],
    history: SensorHistory,
    settings: RecordSettings,
) -> Table:
    """Every (piece, event) in which the piece reaches the P window, in order of piece.

    A piece whose header names an event, as given by ``own_event``, is paired with that one alone.
    """
    origins = np.array([event[:4] for event in events])
    sensors: dict[Sensor | None, Sensor | None] = {}
    steps = [np.zeros(0, PAIR_DTYPE)]
    for first in range(0, len(pieces), _PIECES_PER_STEP):
        part = slice(first, first + _PIECES_PER_STEP)
        pairs = _candidates(pieces[part], own_event[part], origins[:, 0])
        pairs["piece"] += first
        held = pieces[pairs["piece"]]
        times_s = np.clip(
            origins[pairs["event"], 0] + np.mean(_TELESEISMIC_S), held["start_s"], held["end_s"]
        )
        found = map(history.sensor, held["channel"], times_s.tolist(), held["sensor"])
        pairs["sensor"] = np.fromiter((sensors.setdefault(one, one) for one in found), object, len(pairs))
        from_s, to_s = _add_geometry(pairs, origins[pairs["event"]], settings)
        if len(rows := _placed_by_header(pairs, held, origins[pairs["event"]], settings)):
            moved = pairs[rows]
            for row, header in enumerate(held["sensor"][rows]):
                moved["sensor"][row] = moved["sensor"][row].at(header)
            from_s[rows], to_s[rows] = _add_geometry(moved, origins[moved["event"]], settings)
            pairs[rows] = moved
        reaches = (held["end_s"] >= from_s) & (held["start_s"] <= to_s)
        steps.append(pairs[reaches | (own_event[pairs["piece"]] != NO_EVENT)])
    return np.concatenate(steps)


def narrow(pieces: Table, pairs: Table, map_: Map) -> tuple[Table, Table]:
    """Pieces and pairs in which each long piece has given way to the parts that its events need."""
    wanted = (pieces["digest"] == UNREAD) & (pieces["rate_hz"] >= MIN_RATE_HZ)
    rows = np.flatnonzero(wanted[pairs["piece"]] & np.isfinite(pairs["slowness_s_km"]))
    if not len(rows):
        return pieces, pairs
    windows = np.add.outer(pairs["p_time_s"][rows], [FIRST_S - MARGIN_S, LAST_S + MARGIN_S])
    long, starts = np.unique(pairs["piece"][rows], return_index=True)
    bounds = np.append(starts, len(rows))
    tasks = (
        [
            (Piece._make(pieces[long[i]].item()), windows[bounds[i] : bounds[i + 1]].tolist())
            for i in range(first, min(first + _PIECES_PER_TASK, len(long)))
        ]
        for first in range(0, len(long), _PIECES_PER_TASK)
    )
    parts = pieces[pairs["piece"][rows]]
    located = ["start_s", "end_s", "rate_hz", "offset", "size", "digest"]
    keep, done = np.ones(len(pairs), bool), 0
    for result in map_(narrow_pieces, tasks):
        present = np.array([part is not None for part in result])
        narrowed = np.array([tuple(part) for part in result if part is not None], PIECE_DTYPE)
        # Paths and names stay the shared objects of the index, not a worker's copies of them.
        in_memory = any(not isinstance(source, str) for source in narrowed["source"][:1])
        for name in [*located, "source"] if in_memory else located:
            parts[name][done + np.flatnonzero(present)] = narrowed[name]
        keep[rows[done : done + len(result)]] = present
        done += len(result)
    pairs = pairs.copy()
    pairs["piece"][rows] = len(pieces) + np.arange(len(rows))
    return np.concatenate([pieces, parts]), pairs[keep]


def direct_p_in_range(distance: Floats, depth_km: Floats, settings: RecordSettings) -> Floats:
    """Rows of travel time and of slowness; NaN outside the chosen range of distances."""
    found = np.full((2, len(distance)), np.nan)
    near = (distance >= settings.min_distance_deg) & (distance <= settings.max_distance_deg)
    if near.any():
        found[:, near] = direct_p(distance[near], np.maximum(depth_km[near], 0.0))
    return found


def is_elsewhere(header: Sensor | None, sensor: Sensor | None) -> bool:
    """Whether a waveform's header puts a station far from where it is taken to be."""
    if not (header and sensor) or header.latitude is None or header[:2] in (sensor[:2], (0, 0)):
        return False
    return _is_far(header[:2], sensor[:2])


@lru_cache(maxsize=1 << 14)
def _is_far(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return bool(distance_deg(*first, *second) > SAME_SITE_DEG)


def _placed_by_header(
    pairs: Table, held: Table, origins: Floats, settings: RecordSettings
) -> NDArray[np.intp]:
    """The rows whose piece holds P if the station is where its header says, and not if it is where the metadata say."""
    rows = np.flatnonzero(list(map(is_elsewhere, held["sensor"], pairs["sensor"])))
    other = pairs[rows]
    other["sensor"] = held["sensor"][rows]
    _add_geometry(other, origins[rows], settings)
    stated, by_header = (
        (held["start_s"][rows] <= p_time_s + NEEDED_FROM_S) & (held["end_s"][rows] >= p_time_s + NEEDED_TO_S)
        for p_time_s in (pairs["p_time_s"][rows], other["p_time_s"])
    )
    return rows[by_header & ~stated]


def _candidates(pieces: Table, own_event: NDArray[np.int64], origin_s: Floats) -> Table:
    """The pairs that time alone allows."""
    first = np.searchsorted(origin_s, pieces["start_s"] - LAST_S - _ROUGH_S[-1])
    stop = np.searchsorted(origin_s, pieces["end_s"] - FIRST_S)
    named = own_event != NO_EVENT
    first, count = np.where(named, own_event, first), np.where(named, 1, stop - first)
    pairs = np.zeros(count.sum(), PAIR_DTYPE)
    pairs["piece"] = np.repeat(np.arange(len(pieces)), count)
    pairs["event"] = np.arange(len(pairs)) + np.repeat(first - (np.cumsum(count) - count), count)
    return pairs


def _add_geometry(pairs: Table, origins: Floats, settings: RecordSettings) -> tuple[Floats, Floats]:
    """Fill in the rays, and return when each pair's window starts and ends."""
    origin_s, *source, depth_km = origins.T
    places = [sensor[:2] if sensor else (np.nan, np.nan) for sensor in pairs["sensor"]]
    station = np.array(places, float).reshape(-1, 2).T
    distance = pairs["distance_deg"] = distance_deg(station[0], station[1], source[0], source[1])
    pairs["back_azimuth_deg"] = azimuth_deg(station[0], station[1], source[0], source[1])

    travel_s, slowness_s_km = direct_p_in_range(distance, depth_km, settings)
    travel_s = np.where(np.isnan(travel_s), np.interp(distance, _ROUGH_DEG, _ROUGH_S), travel_s)
    pairs["p_time_s"], pairs["slowness_s_km"] = origin_s + travel_s, slowness_s_km
    unplaced = np.isnan(distance)
    return (
        origin_s + np.where(unplaced, _TELESEISMIC_S[0], travel_s + FIRST_S),
        origin_s + np.where(unplaced, _TELESEISMIC_S[1], travel_s + LAST_S),
    )
