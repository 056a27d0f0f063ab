"""Where tremor was located, when, and the envelopes behind the clearest location."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtzrf.catalog.figures.axes import as_dates, as_map
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.tremor.envelopes import RATE_HZ
from mtzrf.drawing.style import DATA, FAINT, MODEL, new_figure

_MOST_BARS, _MOST_TRACES = 60, 30  # as many as one page shows clearly


def tremor_figure(
    events: pd.DataFrame,
    windows: pd.DataFrame,
    stations: pd.DataFrame,
    bursts: pd.DataFrame | None,
    best: pd.Series | None,
    section: pd.DataFrame | None,
) -> Figure:
    """A map, the envelopes of the ``best`` window moved back to its source, and every one in time. Or of bursts."""
    tried, noun = (windows, "windows") if bursts is None else (bursts, "bursts")
    figure = new_figure(11, 8, f"Tremor: {len(events):,} of {len(tried):,} {noun} located")
    axes = figure.subplot_mosaic("ms;cc;dd", height_ratios=(4, 1, 1))
    _map(axes["m"], events, stations)
    if best is None or section is None:
        axes["s"].set_axis_off()
    else:
        _section(axes["s"], best, section.head(_MOST_TRACES))
        if bursts is not None:
            axes["s"].axvspan(
                0, (best["end"] - best["start"]).total_seconds(), color=MODEL, alpha=0.12, linewidth=0
            )
    correlation, depth = axes["c"], axes["d"]
    correlation.sharex(depth)
    left = tried[tried["event_id"] == ""]
    middle = left["start"] + (left["end"] - left["start"]) / 2
    correlation.plot(middle, left["correlation"].fillna(0), "x", color=FAINT, label="not located")
    correlation.plot(events["time"], events["correlation"], ".", color=MODEL, label="located")
    correlation.set(ylabel="correlation", ylim=(-0.08, 1.05))
    correlation.tick_params(labelbottom=False)
    correlation.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    depth.plot(events["time"], events["depth_km"], ".", color=MODEL)
    if 0 < len(events) <= _MOST_BARS:
        depth.errorbar(events["time"], events["depth_km"], events["depth_error_km"], fmt="none", color=MODEL)
    depth.set(xlabel="time (UTC)", ylabel="depth (km)", xlim=(windows["start"].min(), windows["end"].max()))
    depth.invert_yaxis()
    as_dates(depth)
    return figure


def _map(ax: Axes, events: pd.DataFrame, stations: pd.DataFrame) -> None:
    frame = Frame.around(stations["latitude"], stations["longitude"])
    east_km, north_km = frame.to_km(stations["latitude"], stations["longitude"])
    ax.scatter(east_km, north_km, 36, [DATA if n else FAINT for n in stations["n_events"]], marker="^")
    for name, *place in zip(stations["station"], east_km, north_km, strict=True):
        style = {"fontsize": 6, "parse_math": False, "textcoords": "offset points", "xytext": (4, 3)}
        ax.annotate(name.rpartition(".")[2], tuple(place), **style)  # type: ignore[arg-type]
    place_km = frame.to_km(events["latitude"], events["longitude"])
    if 0 < len(events) <= _MOST_BARS:
        errors_km = events["north_error_km"], events["east_error_km"]
        ax.errorbar(*place_km, *errors_km, fmt="none", color=MODEL, linewidth=0.7)
    ax.scatter(
        *place_km, np.clip(200 / np.sqrt(len(events) + 1), 3, 24), MODEL, linewidths=0, rasterized=True
    )
    as_map(ax, frame)


def _section(ax: Axes, event: pd.Series, section: pd.DataFrame) -> None:
    for level, row in enumerate(section.to_dict("records")):
        values = row["envelope"] - np.nanmin(row["envelope"])
        time_s = np.arange(len(values)) / RATE_HZ + row["time_s"]
        colour = DATA if row["used"] else FAINT
        ax.plot(time_s, level + 0.4 - 1.2 * values / (np.nanmax(values) or 1), color=colour, linewidth=0.7)
    labels = section["station"] + section["distance_km"].map(", {:.3g} km".format)
    ax.set_yticks(range(len(section)), labels, fontsize=7, parse_math=False)
    ax.invert_yaxis()
    ax.set_xlabel(f"seconds after {event['start']:%Y-%m-%d %H:%M:%S}, less the S time")
    ax.set_title(f"Event {event['event_id']}; faint stations were not used", fontsize=10)
