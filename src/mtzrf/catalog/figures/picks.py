"""Picks on their waveforms, and their number by station and time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from mtzrf.catalog.figures.axes import MOST_NAMES, as_dates, name_stations
from mtzrf.catalog.picking.chunks import RATE_HZ
from mtzrf.catalog.tables import NOT_LISTED, Floats, find_stations, seconds, timestamps
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure
from mtzrf.earth.geodesy import arc_km
from mtzrf.records.continuous import Waveforms

_BAND_HZ = (2.0, 30.0)  # that of local earthquakes, above the microseisms
_MOST_STATIONS = 20  # whose traces can still be read
_WINDOW_S, _LEAD_S = 20.0, 5.0  # the stretch whose picks are counted, and how much is shown before
_BINS = 200

_PHASES = {"P": TRUTH, "S": MODEL}
_TRACES = {"vertical": DATA, "horizontal": FAINT}

_STATIONS_OF_EVENT = 16
_EVENT_BAND_HZ = (2.0, 20.0)


class Excerpt(NamedTuple):
    """``records`` has each station's vertical and one horizontal, band-passed, at ``after_s``; NaN in gaps."""

    start: pd.Timestamp
    after_s: Floats
    records: dict[str, Floats]
    picks: pd.DataFrame  # with ``after_s``


def excerpt_of(waveforms: Waveforms, picks: pd.DataFrame) -> Excerpt:
    """The records around the 20 s with the most probable picks, at up to 20 stations in order of arrival."""
    picks = picks.assign(after_s=seconds(picks["time"])).sort_values("after_s", kind="stable")
    times_s, total = picks["after_s"].to_numpy(), np.append(0, picks["probability"].cumsum())
    stops = np.searchsorted(times_s, times_s + _WINDOW_S)
    first = int(np.argmax(total[stops] - total[:-1]))
    start_s, length_s = float(np.floor(times_s[first] - _LEAD_S)), _WINDOW_S + 2 * _LEAD_S
    stations = picks["station"][first : stops[first]].unique()[:_MOST_STATIONS]
    count = round(length_s * RATE_HZ)
    records = {station: _traces(waveforms, station, start_s, count, _BAND_HZ) for station in stations}
    picks["after_s"] -= start_s
    shown = picks[picks["after_s"].between(0, length_s) & picks["station"].isin(stations)]
    return Excerpt(timestamps([start_s])[0], np.arange(count) / RATE_HZ, records, shown)


def _traces(
    waveforms: Waveforms, station: str, start_s: float, count: int, band_hz: tuple[float, float]
) -> Floats:
    east, north, vertical = waveforms.components(station, start_s, start_s + count / RATE_HZ)
    traces = np.full((2, count), np.nan)
    for trace, channel in zip(traces, (vertical, north or east), strict=True):
        if channel:
            trace[:] = waveforms.sample(channel, start_s, count, RATE_HZ, band_hz)
    return traces


def pick_counts(picks: pd.DataFrame, stations: Sequence[str], start_s: float, end_s: float) -> pd.DataFrame:
    """The number of picks at each station (rows) in up to 200 equal intervals of a minute or more (columns)."""
    edges_s = np.linspace(start_s, end_s, int(np.clip((end_s - start_s) // 60, 1, _BINS)) + 1)
    rows = pd.Index(stations).get_indexer(picks["station"])
    counts = np.histogram2d(rows, seconds(picks["time"]), (np.arange(len(stations) + 1), edges_s))[0]
    return pd.DataFrame(counts, stations, pd.IntervalIndex.from_breaks(timestamps(edges_s)))


def busiest_figure(waveforms: Waveforms, picks: pd.DataFrame) -> Figure:
    excerpt = excerpt_of(waveforms, picks)
    figure = new_figure(10, 1.8 + 0.55 * len(excerpt.records), "The busiest half minute")
    plot_waveforms(figure.subplots(), excerpt)
    return figure


def count_figure(waveforms: Waveforms, picks: pd.DataFrame) -> Figure:
    counts = pick_counts(picks, waveforms.stations, *waveforms.spans().ravel()[[0, -1]])
    figure = new_figure(10, 2.2 + 0.16 * min(len(counts), MOST_NAMES), "Picks by station and time")
    plot_counts(figure.subplots(), counts)
    return figure


def plot_waveforms(axes: Axes, excerpt: Excerpt) -> None:
    """A row for each station, with a bar at each pick whose height is its probability."""
    for row, (station, traces) in enumerate(excerpt.records.items()):
        for trace, colour, shift in zip(traces, _TRACES.values(), (-0.2, 0.2), strict=True):
            if peak := np.nan_to_num(np.abs(trace)).max():
                axes.plot(excerpt.after_s, row + shift - 0.27 * trace / peak, color=colour, linewidth=0.5)
        picks = excerpt.picks[excerpt.picks["station"] == station]
        half, colours = 0.48 * picks["probability"], picks["phase"].map(_PHASES).tolist()
        axes.vlines(picks["after_s"], row - half, row + half, colours, linewidth=1.6, zorder=3)
    axes.set_yticks(range(len(excerpt.records)), list(excerpt.records), parse_math=False)
    axes.set(xlim=excerpt.after_s[[0, -1]], ylim=(len(excerpt.records) - 0.45, -0.55))
    axes.set_xlabel(f"Seconds after {excerpt.start:%Y-%m-%d %H:%M:%S} UTC; a bar's height is its probability")
    keys = [Line2D([], [], color=colour, label=name) for name, colour in (_PHASES | _TRACES).items()]
    axes.legend(handles=keys, ncols=len(keys), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def plot_counts(axes: Axes, counts: pd.DataFrame) -> None:
    """A row for each station and a column for each interval, which is blank if it has no pick."""
    edges = counts.columns.left.append(counts.columns.right[-1:]).tz_localize(None)
    values = np.ma.masked_equal(counts.to_numpy(), 0)
    norm = LogNorm(1, max(counts.to_numpy().max(), 10))
    mesh = axes.pcolormesh(edges, np.arange(len(counts) + 1) - 0.5, values, norm=norm, cmap="viridis")
    minutes = counts.columns[0].length.total_seconds() / 60
    interval = f"{minutes:.3g} min" if minutes < 120 else f"{minutes / 60:.3g} h"
    axes.figure.colorbar(mesh, ax=axes, label=f"Picks in {interval}", format=LogFormatter())
    name_stations(axes.yaxis, counts.index, fontsize=8)
    axes.invert_yaxis()
    as_dates(axes)
    axes.set_xlabel("UTC")


def event_figure(
    waveforms: Waveforms, event: pd.Series, picks: pd.DataFrame, stations: pd.DataFrame
) -> Figure:
    """At the nearest stations, picked or not. Each trace has a scale of its own."""
    names, origin_s = _nearest(waveforms, event, stations), event["time"].timestamp()
    picks = picks[picks["event_id"] == event["event_id"]]
    row = find_stations(picks["station"], list(names))
    picks = picks[row != NOT_LISTED]
    picks = picks.assign(
        station=np.array(list(names.values()))[row[row != NOT_LISTED]],
        after_s=seconds(picks["time"]) - origin_s,
        probability=picks.get("probability", 1.0),
    )
    after_s = np.arange(0, 1.3 * np.max(picks["after_s"].to_numpy(), initial=1.0) + 1, 1 / RATE_HZ)
    records = {
        label: _traces(waveforms, name, origin_s, len(after_s), _EVENT_BAND_HZ)
        for name, label in names.items()
    }

    size = f", ML {event['magnitude']:z.1f}" if pd.notna(event.get("magnitude")) else ""
    figure = new_figure(7.5, 1.8 + 0.42 * max(len(names), 2), f"Event {event['event_id']}{size}")
    ax = figure.add_subplot()
    plot_waveforms(ax, Excerpt(event["time"], after_s, records, picks))
    ax.set_xlabel("Seconds after the origin; a bar's height is its probability")
    ax.tick_params("y", length=0, labelsize=8)
    return figure


def _nearest(waveforms: Waveforms, event: pd.Series, stations: pd.DataFrame) -> dict[str, str]:
    """A label for each of the nearest stations that were recording, in order of distance."""
    origin_s = event["time"].timestamp()
    names = np.array(waveforms.between(origin_s, origin_s + 60).stations or waveforms.stations)
    listed = find_stations(names, list(stations["station"]))
    names, sites = names[listed != NOT_LISTED], stations.iloc[listed[listed != NOT_LISTED]]
    distance_km = np.asarray(
        arc_km(event["latitude"], event["longitude"], sites["latitude"], sites["longitude"])
    )
    order = np.argsort(distance_km, kind="stable")[:_STATIONS_OF_EVENT]
    return {names[n]: f"{names[n]}\n{distance_km[n]:.1f} km" for n in order}


def detections_figure(
    waveforms: Waveforms, events: pd.DataFrame, picks: pd.DataFrame, outages: pd.DataFrame
) -> Figure:
    """One station's catalog in time, and for review the records of events from the weakest to the strongest."""
    station = events["station"].iloc[0]
    figure = new_figure(12, 7.5, f"{len(events):,} earthquakes at {station}")
    axes = figure.subplot_mosaic("lw;sw;cw", width_ratios=(1.3, 1))
    size = "magnitude" if events["magnitude"].notna().any() else "amplitude"
    axes["l"].plot(events["time"], events["s_minus_p_s"], ".", color=DATA, markersize=3)
    axes["s"].plot(events["time"], events[size], ".", color=DATA, markersize=3)
    axes["c"].step(events["time"].sort_values(), np.arange(len(events)) + 1, where="post", color=DATA)
    axes["l"].set(ylabel="S−P (s)", ylim=(0, None))
    axes["s"].set(ylabel=size, yscale="linear" if size == "magnitude" else "log")
    axes["c"].set(ylabel="count", xlabel="UTC" + "; outages are shaded" * bool(len(outages)))
    for name in "ls":
        axes[name].sharex(axes["c"])
        axes[name].tick_params(labelbottom=False)
    for start, end in outages.to_numpy():
        axes["c"].axvspan(start, end, color=FAINT, linewidth=0)
    as_dates(axes["c"])

    ranks = np.unique(np.linspace(0, len(events) - 1, _STATIONS_OF_EVENT).astype(int))
    shown = events.sort_values("sta_lta").iloc[ranks]
    after_s = np.arange(-2, 2 * shown["s_minus_p_s"].max() + 2, 1 / RATE_HZ)
    picks = picks[picks["event_id"].isin(shown["event_id"])]
    p_s = pd.Series(seconds(picks["time"]), picks["event_id"]).groupby(level=0).min()
    records = {
        name: _traces(waveforms, station, p_s[name] + after_s[0], len(after_s), _EVENT_BAND_HZ)
        for name in shown["event_id"]
    }
    marks = picks.assign(
        station=picks["event_id"], after_s=seconds(picks["time"]) - picks["event_id"].map(p_s)
    )
    plot_waveforms(axes["w"], Excerpt(shown["time"].iloc[0], after_s, records, marks))
    axes["w"].set(xlabel="Seconds after P", ylabel="event, from the weakest trigger to the strongest")
    return figure
