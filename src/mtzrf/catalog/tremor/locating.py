"""From indexed records to a table of tremor sources, an hour at a time."""

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.terms import read_terms
from mtzrf.catalog.location.travel_times import TravelTimes
from mtzrf.catalog.tables import EVENTS, PLACE, STATIONS, Floats, listed_records, timestamps
from mtzrf.catalog.tremor.bursts import find_bursts, locate_burst
from mtzrf.catalog.tremor.envelopes import RATE_HZ, combined, cut, envelope, holds_band, reach_s, ready_made
from mtzrf.catalog.tremor.search import Indices, Times
from mtzrf.catalog.tremor.settings import SHORTEST_S, TremorSettings
from mtzrf.catalog.tremor.window import LOCATED, Source, locate_window
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.continuous import Waveforms
from mtzrf.records.notices import some
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ALGORITHM = 2
CHUNK_S = 3600  # of windows in a checkpoint

_ERRORS = ["horizontal_error_km", "east_error_km", "north_error_km", "depth_error_km"]


class Tremor(NamedTuple):
    """The windows or bursts that are located; every window and burst, with its outcome; and the stations."""

    events: pd.DataFrame
    windows: pd.DataFrame
    stations: pd.DataFrame
    bursts: pd.DataFrame | None = None


class Network(NamedTuple):
    """The stations, named as in the records, with all that a window needs besides its samples."""

    stations: pd.DataFrame
    frame: Frame
    times: Times
    settings: TremorSettings
    smoothing_hz: float

    def envelopes(self, waveforms: Waveforms, start_s: float, count: int) -> list[Floats]:
        """For each station, a row for each component of its best instrument."""
        found = []
        for station in self.stations["station"]:
            rows = [
                ready_made(waveforms, channel, start_s, count, self.settings.smoothing_hz)
                if self.settings.envelopes
                else envelope(waveforms, channel, start_s, count, self.settings.band_hz, self.smoothing_hz)
                for channel in filter(None, waveforms.components(station, start_s, start_s + count / RATE_HZ))
            ]
            found.append(np.reshape(rows, (-1, count)))
        return found

    def point_km(self, source: pd.Series) -> Floats:
        return np.array([*self.frame.to_km(source["latitude"], source["longitude"]), source["depth_km"]])


class _Chunk(NamedTuple):
    windows: pd.DataFrame  # start and end in seconds; for bursts, with each window's source
    waveforms: Waveforms
    reach_s: tuple[float, float]

    def __str__(self) -> str:
        return f"from {timestamps(self.windows['start'])[0]:%Y-%m-%d %H:%M}"


def usable(waveforms: Waveforms, settings: TremorSettings) -> Waveforms:
    """Without the channels that are too slow for the band. Records of the wrong kind are refused."""
    if not settings.envelopes:
        slow = [c for c in waveforms.channels() if not holds_band(waveforms.rate_hz(c), settings.band_hz)]
        fast = waveforms.without(slow)
        cause = "sampled too slowly for {:g} to {:g} Hz".format(*settings.band_hz)
        if not fast.stations:
            raise InputError(
                f"The records are {cause}; give --envelopes if that is what they are, or a lower --band"
            )
        if lost := sorted(set(waveforms.stations) - set(fast.stations)):
            logger.warning("Records are skipped that are %s: %s", cause, some(lost))
        return fast
    swinging = []
    for channel in waveforms.channels():
        start_s = waveforms.without(set(waveforms.channels()) - {channel}).spans()[0, 0]
        for run in waveforms.runs(channel, start_s, start_s + 300)[:1]:
            # Waves cross their mean twice a cycle, and an envelope far more seldom.
            crossings = np.count_nonzero(np.diff(run.samples > run.samples.mean()))
            swinging.append(crossings * run.rate_hz / len(run.samples) > 2 and np.mean(run.samples < 0) > 0.3)
    if swinging and np.mean(swinging) > 0.5:
        raise InputError(
            "The records swing about zero, as waves do and envelopes do not; leave out --envelopes"
        )
    return waveforms


def survey(
    waveforms: Waveforms, stations: pd.DataFrame, model: pd.DataFrame, settings: TremorSettings
) -> Network:
    """The listed stations that have records, and the S times to them."""
    recorded = listed_records(waveforms.stations, stations)
    if len(recorded) < settings.min_stations:
        raise InputError(
            f"Only {some(list(recorded['station']))} have records and a place, and a location takes "
            f"{settings.min_stations} stations; give more"
        )
    terms_s = np.zeros(len(recorded))
    if settings.station_terms:
        terms_s = read_terms(settings.station_terms, stations, recorded.index)[recorded.index, 1]
        if not terms_s.any():
            logger.warning(
                "%s has no S terms for these stations; name the column s_term_s", settings.station_terms
            )
    stations = recorded[list(STATIONS)].reset_index(drop=True)
    frame = Frame.around(stations["latitude"], stations["longitude"])
    places_km = np.column_stack(frame.to_km(stations["latitude"], stations["longitude"]))
    span_km = max(float(np.ptp(places_km, axis=0).max()), 2.0)
    elevations_m = stations["elevation_m"].to_numpy(float)
    top_km = min(-float(np.median(elevations_m)) / 1000, settings.max_depth_km - 0.1)
    bottom_km = settings.max_depth_km
    if settings.depth_km is not None:
        top_km, bottom_km = min(top_km, settings.depth_km), max(bottom_km, settings.depth_km)
    far_km = 1.5 * (span_km + (settings.margin_km or span_km / 2))
    rays = TravelTimes(model, far_km, bottom_km, elevations_m)
    times = Times.tabulate(rays, places_km, elevations_m, terms_s, (far_km, top_km, bottom_km), RATE_HZ)
    smoothing_hz = settings.smoothing_hz or float(np.clip(10 / span_km, 0.1, 0.5))
    return Network(stations, frame, times, settings, smoothing_hz)


def plan_windows(waveforms: Waveforms, network: Network) -> Floats:
    """Rows of start and end, wherever enough stations have records.

    They lie on a grid of absolute time, with one more at each end of a stretch that the grid would leave out. A
    stretch shorter than a window is one window.
    """
    length_s, windows = network.settings.window_s, []
    for start_s, end_s in _stretches(waveforms, network):
        if end_s - start_s < 1.02 * length_s:
            windows += [(start_s, end_s)] if end_s - start_s >= SHORTEST_S else []
            continue
        step_s, slack_s = round(length_s / 2 * RATE_HZ) / RATE_HZ, 0.01 * length_s
        steps = math.ceil((start_s - slack_s) / step_s), math.floor((end_s + slack_s - length_s) / step_s) + 1
        starts_s = [n * step_s for n in range(*steps)]
        if not starts_s or starts_s[0] - start_s > 0.1 * length_s:
            starts_s.insert(0, start_s)
        if end_s - starts_s[-1] > 1.1 * length_s:
            starts_s.append(end_s - length_s)
        windows += [(first_s, first_s + length_s) for first_s in starts_s]
    if not windows:
        raise InputError(
            f"At no time do {network.settings.min_stations} stations have {SHORTEST_S:g} s of records together; "
            "give records of the same time"
        )
    return np.round(np.array(windows) * RATE_HZ) / RATE_HZ


def find_tremor(waveforms: Waveforms, network: Network, work: Work) -> Tremor:
    """Locate every window of `usable` records, and the bursts within them if those are asked for."""
    plan = pd.DataFrame(plan_windows(waveforms, network), columns=["start", "end"])
    windows = _by_hour("Locating tremor", _locate_windows, plan, waveforms, network, work)
    names, live = list(network.stations["station"]), set(" ".join(windows["live"].unique()).split())
    if dead := [name for name in names if name not in live]:
        logger.warning("Stations are skipped whose records are dead, or cover no window: %s", some(dead))
    bursts = _bursts(windows, waveforms, network, work) if network.settings.by_burst else None
    sources = _numbered(windows if bursts is None else bursts)
    events = sources[sources["outcome"] == LOCATED].assign(magnitude=np.nan).reset_index(drop=True)
    counts = events["stations"].str.split().explode().value_counts()
    extras = ["start", "end", *_ERRORS, "correlation", "n_stations", "stations"]
    listed = ["start", "end", "outcome", "event_id", "n_records", "n_stations", "correlation"]
    return Tremor(
        events[[*EVENTS, *extras]],
        (sources if bursts is None else _numbered(windows).assign(event_id=""))[listed],
        network.stations.assign(n_events=[int(counts.get(name, 0)) for name in names]),
        None if bursts is None else sources[["time", *listed]],
    )


def _numbered(sources: pd.DataFrame) -> pd.DataFrame:
    located = sources["outcome"] == LOCATED
    return sources.assign(
        **{name: timestamps(sources[name]) for name in ("time", "start", "end")},
        event_id=located.cumsum().astype(str).where(located, ""),
    )


def _by_hour(
    label: str,
    locate: Callable[[Network, _Chunk], pd.DataFrame],
    windows: pd.DataFrame,
    waveforms: Waveforms,
    network: Network,
    work: Work,
) -> pd.DataFrame:
    margin_s = reach_s(network.settings.band_hz, network.smoothing_hz)
    plan = [rows for _, rows in windows.groupby(windows["start"] // CHUNK_S)]
    reaches_s = [(rows["start"].min() - margin_s, rows["end"].max() + margin_s) for rows in plan]
    names = list(network.stations["station"])
    identity = fingerprint(ALGORITHM, network.settings, names, network.times, network.frame.latitude)
    tables = work.tables(
        label,
        partial(locate, network),
        (_Chunk(rows, waveforms.between(*r, names), r) for rows, r in zip(plan, reaches_s, strict=True)),
        key=partial(_key, fingerprint(identity, network.frame.longitude)),
        total=len(plan),
    )
    if not (found := list(tables)):
        raise InputError(f"No window could be worked: {work.failures[0][1].message}; check the records")
    return pd.concat(found, ignore_index=True).astype({"outcome": str, "stations": str})


def _bursts(windows: pd.DataFrame, waveforms: Waveforms, network: Network, work: Work) -> pd.DataFrame:
    """Those of the located windows, in order of time."""
    parents = windows.loc[windows["outcome"] == LOCATED, ["start", "end", *PLACE, "stations"]]
    if parents.empty:
        return windows[:0]
    bursts = _distinct(_by_hour("Locating bursts", _locate_bursts, parents, waveforms, network, work))
    located = bursts[bursts["outcome"] == LOCATED]
    if network.settings.preset == "haiti" and network.settings.depth_km is None and len(located):
        depth_km = float(located["depth_km"][located["size"].idxmax()])
        held = network._replace(settings=network.settings.model_copy(update={"depth_km": depth_km}))
        return _bursts(windows, waveforms, held, work)
    return bursts


def _distinct(bursts: pd.DataFrame) -> pd.DataFrame:
    """Windows overlap, so most bursts are found twice. That which is nearer the middle of its window stands."""
    bursts = bursts.sort_values("time", ignore_index=True)
    inside = bursts["time"] < bursts["end"].shift()
    holds = bursts["start"] < bursts["time"].shift()
    same = (~(inside & holds)).cumsum()
    return bursts.loc[bursts["off_centre"].groupby(same).idxmin()].reset_index(drop=True)


def aligned_envelopes(waveforms: Waveforms, network: Network, event: pd.Series) -> pd.DataFrame:
    """The window or burst of a located event: ``station, distance_km, time_s, used, envelope``.

    ``time_s`` is that of the envelope's first sample after the event's start, less the S time.
    """
    point_km, length_s = network.point_km(event), (event["end"] - event["start"]).total_seconds()
    travel_s = network.times.at(point_km) / RATE_HZ
    lead_s = length_s if network.settings.by_burst else 0.0
    count = round((length_s + 2 * lead_s + network.settings.by_burst * travel_s.max()) * RATE_HZ)
    envelopes = network.envelopes(waveforms, event["start"].timestamp() - lead_s, count)
    table = network.stations[["station"]].assign(
        distance_km=np.hypot(*(network.times.places_km - point_km[:2]).T),
        time_s=-lead_s - travel_s,
        used=network.stations["station"].isin(event["stations"].split()),
        envelope=pd.Series([combined(rows, 0.5 if lead_s else 0.9) for rows in envelopes], dtype=object),
    )
    return table.dropna(subset="envelope").sort_values("distance_km")


def _stretches(waveforms: Waveforms, network: Network) -> Iterator[tuple[float, float]]:
    """When enough stations have records. Gaps of a twentieth of a window are passed over."""
    spans = np.concatenate([waveforms.spans(station) for station in network.stations["station"]])
    order = np.argsort(spans.ravel(), kind="stable")
    enough = np.cumsum(np.tile([1, -1], len(spans))[order]) >= network.settings.min_stations
    edges_s = spans.ravel()[order][np.diff(enough, prepend=False)].reshape(-1, 2)
    if len(edges_s):
        breaks = np.flatnonzero(edges_s[1:, 0] - edges_s[:-1, 1] > network.settings.window_s / 20)
        yield from zip(edges_s[np.append(0, breaks + 1), 0], edges_s[np.append(breaks, -1), 1], strict=True)


def _key(identity: str, chunk: _Chunk) -> str:
    return fingerprint(identity, chunk.windows.to_dict("list"), chunk.waveforms.fingerprint(*chunk.reach_s))


def _read(network: Network, chunk: _Chunk) -> tuple[float, Indices, list[Floats]]:
    """The time of the envelopes' first sample, each window's first and stop, and the envelopes."""
    first_s = chunk.windows["start"].iloc[0]
    bounds = np.round((chunk.windows[["start", "end"]].to_numpy() - first_s) * RATE_HZ).astype(int)
    return first_s, bounds, network.envelopes(chunk.waveforms, first_s, int(bounds.max()))


def _locate_windows(network: Network, chunk: _Chunk) -> pd.DataFrame:
    _, bounds, envelopes = _read(network, chunk)
    rows = []
    for (first, stop), (start_s, end_s) in zip(bounds, chunk.windows.to_numpy(), strict=True):
        live, values = cut(envelopes, np.full(len(envelopes), first), stop - first)
        source = locate_window(values, network.times.of(live), network.settings)
        rows.append(_row(network, live, source, start=start_s, time=(start_s + end_s) / 2, end=end_s))
    return _table(rows)


def _locate_bursts(network: Network, chunk: _Chunk) -> pd.DataFrame:
    first_s, bounds, envelopes = _read(network, chunk)
    rows = []
    for (first, stop), (_, window) in zip(bounds, chunk.windows.iterrows(), strict=True):
        point_km = network.point_km(window)
        arrivals = network.times.at(point_km)
        used = np.flatnonzero(network.stations["station"].isin(window["stations"].split()))
        # The time of the source for which all those stations have the window's records.
        begin, end = first - math.floor(arrivals[used].min()), stop - math.ceil(arrivals[used].max())
        for burst in find_bursts(envelopes, used, arrivals, begin, end):
            found = locate_burst(envelopes, burst, point_km, network.times, network.settings)
            start_s, time_s, end_s = first_s + (np.array(burst) + found.later) / RATE_HZ
            extras = {"size": found.size, "off_centre": abs(burst.peak - (begin + end) / 2)}
            rows.append(
                _row(network, found.live, found.source, start=start_s, time=time_s, end=end_s, **extras)
            )
    blank = dict.fromkeys(("start", "time", "end", "size", "off_centre"), 0.0)
    return _table(rows or [_row(network, np.empty(0, int), Source(""), **blank)])[: len(rows)]


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows).astype({"outcome": object, "stations": object, "live": object})


def _row(network: Network, live: Indices, source: Source, **others: float) -> dict[str, Any]:
    names = network.stations["station"].to_numpy()[live]
    row = {**others, "outcome": source.outcome, "correlation": source.correlation}
    row |= {"n_records": len(live), "n_stations": len(source.stations), "live": " ".join(names)}
    row |= {"stations": " ".join(names[source.stations]), **dict(zip(_ERRORS, source.errors_km, strict=True))}
    row |= {"latitude": np.nan, "longitude": np.nan, "depth_km": source.point_km[2]}
    if source.outcome == LOCATED:
        row["latitude"], row["longitude"] = map(float, network.frame.to_degrees(*source.point_km[:2]))
    return row
