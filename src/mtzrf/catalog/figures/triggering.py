"""Changes of rate: at one time, and against injection."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from mtzrf.catalog.figures.axes import as_dates, as_map
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.statistics.rate_changes import LEVEL
from mtzrf.catalog.statistics.selection import days_from
from mtzrf.catalog.statistics.triggering import Triggering
from mtzrf.catalog.statistics.wells import Injection
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2

_CLASSES = {"none": (FAINT, 0.5), "low": (TRUTH, 1), "moderate": (MODEL, 2.5), "high": ("#7B3294", 5)}
_DISTANCES = {
    "well_distance_km": ("any well", DATA),
    "active_distance_km": ("one that had begun to inject", TRUTH),
    "moderate_distance_km": ("one of moderate or high rate", MODEL),
    "high_distance_km": ("one of high rate", _CLASSES["high"][0]),
}


def trigger_figure(found: Triggering, outages: pd.DataFrame | None) -> Figure:
    test = found.summary
    figure = new_figure(11, 7, _title(test))
    (counts, others), (cutoffs, lengths) = figure.subplots(2, 2)
    _cumulative(counts, found, outages)
    _other_times(others, found)

    table = found.by_magnitude
    for name, label, colour in (("beta", "β", MODEL), ("z", "Z", DATA)):
        cutoffs.plot(table["mc"], table[name], ".-", color=colour, label=label)
    cutoffs.set(xlabel="cutoff magnitude", ylabel="β and Z", title="" if len(table) else "No magnitudes")
    # Not Z: with no event in a short window it is the root of the other count, however few were expected.
    for side, colour in (("before", TRUTH), ("after", DATA)):
        rows = found.by_window[found.by_window["varied"] == side]
        lengths.plot(rows[side], rows["beta"], ".-", color=colour, label=f"the window {side}")
    lengths.set(xlabel="length of one window (days), with the other as given", ylabel="β")
    if found.by_window["beta"].notna().any():
        lengths.set_xscale("log")
        lengths.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    for ax in (cutoffs, lengths):
        ax.axhspan(-2, 2, color=FAINT, alpha=0.2, linewidth=0)
        ax.legend(frameon=False)
    return figure


def map_figure(found: Triggering) -> Figure:
    """Z in each cell, with a dot on those that stand out even among so many."""
    cells, side = found.map, found.summary["cell_km"]
    figure = new_figure(7.5, 6.8, f"Z in cells of {side:g} km")
    ax = figure.subplots()
    centres = cells[["east_km", "north_km"]].to_numpy()
    reach = float(np.clip(cells["z"].abs().max(), 3, 6))
    squares = PolyCollection(
        list(centres[:, None] + side * _CORNERS),
        array=cells["z"],
        cmap="RdBu_r",
        norm=Normalize(-reach, reach),
        edgecolors=FAINT,
        linewidths=0.3,
    )
    ax.add_collection(squares)
    marked = centres[cells[["p_adjusted", "p_drop_adjusted"]].min(axis=1) <= LEVEL]
    ax.plot(*marked.T, "o", color="white", markeredgecolor=DATA, markersize=4)
    ax.set_title(
        f"Dots: changes at a false-discovery rate of {LEVEL:.0%}, if events were independent", fontsize=9
    )
    as_map(ax, Frame(*found.summary["map_centre"]))
    ax.autoscale_view()
    figure.colorbar(squares, ax=ax, label="Z", extend="both", shrink=0.7)
    return figure


def strike_figure(found: Triggering) -> Figure:
    """Each event's time against its distance along strike, between a section and each segment's change."""
    test, events, segments = found.summary, found.along_strike, found.by_distance
    figure = new_figure(9, 8.5, f"Along a strike of {test['strike_deg']:.0f}°")
    section, history, change = figure.subplots(3, sharex=True, height_ratios=(1, 2.4, 1))
    magnitude = events["magnitude"].fillna(events["magnitude"].min()).fillna(0)
    size = np.clip(300 / np.sqrt(len(events)), 1, 14) * np.minimum(1 + (magnitude - magnitude.min()) ** 2, 12)
    downward = "depth_km" if events["depth_km"].notna().any() else "across_km"
    for name, some, colour in (("before", events["days"] < 0, TRUTH), ("after", events["days"] > 0, MODEL)):
        style: dict[str, Any] = {"s": size[some], "color": colour, "linewidths": 0, "alpha": 0.7}
        section.scatter(events["along_km"][some], events[downward][some], label=name, **style)
        history.scatter(events["along_km"][some], events["days"][some], **style)
    section.set_ylabel("depth (km)" if downward == "depth_km" else "km right of strike")
    section.invert_yaxis()
    section.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    history.axhline(0, color=DATA, linewidth=1)
    history.set(ylim=(-test["before"], test["after"]), ylabel="days from the trigger")
    change.axhspan(-2, 2, color=FAINT, alpha=0.2, linewidth=0)
    colours = [MODEL if beta > 0 else TRUTH for beta in segments["beta"]]
    change.bar(segments["along_km"], segments["beta"], 0.9 * test["segment_km"], color=colours)
    north, east = test["map_centre"]
    change.set(xlabel=f"km along strike from latitude {north:.4f}, longitude {east:.4f}", ylabel="β")
    return figure


def decay_figure(found: Triggering) -> Figure:
    """The count in the aftershock zone, and the law that was fitted before the trigger, carried on past it."""
    omori, decay = found.summary["omori"], found.decay
    title = "{n_after:,} events after the trigger, where the decay predicts {n_expected:.1f}: ".format(
        **omori
    )
    figure = new_figure(8, 5, title + "p of a rise {p:.2g}, of a drop {p_drop:.2g}".format(**omori))
    ax = figure.subplots()
    ax.step(decay["days"], decay["n"], where="post", color=DATA, label="events in the zone")
    fitted, later = decay[decay["days"] <= 0], decay[decay["days"] >= 0]
    label = "Omori-Utsu with background, p = {p:.2f}".format(**omori["fit"])
    ax.plot(fitted["days"], fitted["n_expected"], color=TRUTH, label=label)
    ax.plot(later["days"], later["n_expected"], "--", color=TRUTH, label="extrapolated")
    ax.axvline(0, color=MODEL, linewidth=1)
    ax.set(xlabel="days from the trigger", ylabel="cumulative count")
    ax.legend(frameon=False, loc="lower right")
    return figure


def _title(test: dict[str, Any]) -> str:
    cutoff = "" if test["mc"] is None else f" of M ≥ {test['mc']:g}"
    return (
        f"{test['n_before']:,} events{cutoff} before {test['at']:%Y-%m-%d %H:%M:%S} and {test['n_after']:,} after: "
        f"p of a rise {test['p']:.2g}, of a drop {test['p_drop']:.2g}"
    )


def _cumulative(ax: Axes, found: Triggering, outages: pd.DataFrame | None) -> None:
    test, days = found.summary, found.events["days"]
    first, last = -test["before"], test["after"]
    days = days[days.between(first, last) & (days != 0)]
    ax.step(
        [first, *days, last], [*range(len(days) + 1), len(days)], where="post", color=DATA, label="events"
    )
    n, expected = test["n_before"], test["n_before"] * test["recorded_after"] / test["recorded_before"]
    ax.plot([0, last], [n, n + expected], "--", color=TRUTH, label="at the earlier rate")
    ax.axvline(0, color=MODEL, linewidth=1)
    if outages is not None:
        starts, ends = (days_from(test["at"], outages[name]) for name in ("start", "end"))
        shown = (ends > first) & (starts < last)
        for k, span in enumerate(zip(starts[shown], ends[shown], strict=True)):
            ax.axvspan(*span, color="0.88", linewidth=0, zorder=0, label=None if k else "outage")
    ax.set(xlim=(first, last), xlabel="days from the trigger", ylabel="cumulative count")
    ax.legend(frameon=False, loc="upper left")


def _other_times(ax: Axes, found: Triggering) -> None:
    table, p = found.by_time, found.summary["p_rank"]
    if math.isnan(p):
        ax.text(
            0.5, 0.5, "The catalog is too short\nto rank this among other times", ha="center", va="center"
        )
        ax.set_axis_off()
        return
    own = table[table["days"] == 0]
    ax.plot(table["time"].dt.tz_localize(None), table["evidence"], color=DATA, linewidth=0.5)
    ax.plot(own["time"].dt.tz_localize(None), own["evidence"], "o", color=MODEL)
    ax.axhline(own["evidence"].item(), color=MODEL, linewidth=0.8)
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    as_dates(ax)
    ax.set_ylabel("evidence of a rise (log likelihood ratio)")
    ax.set_title(f"The same windows at other times: ranked p = {p:.2g}", fontsize=10)


def injection_figure(found: Injection) -> Figure:
    """Both histories, their correlation against lag, and the one's sum against the other's."""
    monthly, lags = found.monthly, found.lags
    figure = new_figure(10, 7, "Injection and seismicity")
    axes = figure.subplot_mosaic("tt;lc")
    months = monthly["month"].to_numpy(str).astype("datetime64[M]")
    edges = dates.date2num(np.append(months, months[-1] + np.timedelta64(1, "M")).astype("datetime64[D]"))
    volume, counts = axes["t"], axes["t"].twinx()
    volume.stairs(monthly["volume_bbl"] / 1e6, edges, fill=True, color=TRUTH, alpha=0.35)
    counts.stairs(_floats(monthly["n_events"]), edges, baseline=None, color=DATA)
    volume.set_ylabel("million barrels a month", color=TRUTH)
    counts.set(ylabel="events a month", ylim=(0, None))
    as_dates(volume)

    ax = axes["l"]
    ax.plot(lags["lag_months"], lags["correlation"], ".-", color=DATA)
    ax.axhline(0, color=FAINT, linewidth=0.8)
    ax.set(xlabel="months by which events follow volume", ylabel="correlation", ylim=(-1.05, 1.05))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if (lag := found.summary["best_lag_months"]) is not None:
        ax.plot(lag, found.summary["correlation"], "o", color=MODEL)
        ax.set_title(f"Highest at {lag} months: {found.summary['correlation']:.2f}", fontsize=10)
    axes["c"].plot(monthly["cumulative_bbl"] / 1e6, _floats(monthly["cumulative_events"]), ".-", color=DATA)
    axes["c"].set(xlabel="cumulative volume (million barrels)", ylabel="cumulative events")
    return figure


def wells_figure(found: Injection) -> Figure:
    """Sites by class among the epicentres, and how far the events are from wells."""
    figure = new_figure(12, 6, "Wells, by mean monthly rate, and earthquakes")
    plan, distances = figure.subplots(1, 2, width_ratios=(3, 2))
    _map(plan, found.wells.dropna(subset="latitude"), found.events.dropna(subset=["latitude", "longitude"]))
    for name, (label, colour) in _DISTANCES.items():
        if len(km := found.events[name].dropna()):
            distances.ecdf(km, color=colour, label=label, zorder=3 if colour == DATA else 2)
    distances.set(xlabel="distance of the nearest well (km)", ylabel="share of events", xlim=(0, None))
    if distances.lines:
        reach = max(
            found.events[name].quantile(0.95) for name in _DISTANCES if found.events[name].notna().any()
        )
        distances.set_xlim(0, max(1.2 * reach, 0.1))
        distances.legend(frameon=False, loc="lower right")
    return figure


def _map(ax: Axes, sites: pd.DataFrame, events: pd.DataFrame) -> None:
    if sites.empty:
        ax.set_axis_off()
        return
    frame = Frame.around(sites["latitude"], sites["longitude"])
    size = np.clip(150 / np.sqrt(len(events) + 1), 0.6, 10)
    epicentres = frame.to_km(events["latitude"], events["longitude"])
    ax.scatter(
        *epicentres, size, DATA, linewidths=0, label=f"{len(events):,} events", zorder=2, rasterized=True
    )
    size = np.clip(200 / np.sqrt(len(sites)), 2, 25)
    for name, (colour, scale) in _CLASSES.items():
        if len(some := sites[sites["rate_class"] == name]):
            at, label = frame.to_km(some["latitude"], some["longitude"]), f"{name}: {len(some):,}"
            ax.scatter(
                *at, scale * size, colour, marker="s", linewidths=0, alpha=0.8, label=label, zorder=scale
            )
    as_map(ax, frame)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize=9, handletextpad=0)


def _floats(counts: pd.Series) -> np.ndarray:
    return counts.to_numpy(float, na_value=np.nan)
