"""Clusters before and after relocation, and their planes."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mtzrf.catalog.figures.axes import as_map, east_label
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.relocation.faults import cluster_names
from mtzrf.drawing.style import DATA, new_figure

_COLOURS = np.delete(colormaps["tab10"](np.arange(10)), 7, axis=0)  # without grey

_BY_STRIKE = ScalarMappable(Normalize(0, 180), colormaps["hsv"])
_BIN_DEG = 10
_MOST_LABELS = 30  # more would hide the map
_MOST_SECTIONS = 4


def relocation_figure(events: pd.DataFrame) -> Figure:
    """A map and two sections of the relocated events, coloured by cluster. The others are grey."""
    moved = events["cluster"].notna().to_numpy()
    figure = new_figure(11, 7.5, f"Relocation: {moved.sum():,} of {len(events):,} events")
    if events.empty:
        return figure
    shown = events[moved] if moved.any() else events
    frame = Frame.around(shown["latitude"], shown["longitude"])
    places = [
        np.array(
            [*frame.to_km(events[f"{p}latitude"], events[f"{p}longitude"]), events[f"{p}depth_km"]], float
        )
        for p in ("catalog_", "")
    ]
    # The view is of the relocated events, which a few strays would otherwise shrink to a dot.
    seen = np.hstack([place[:, moved] if moved.any() else place for place in places])
    low, high = np.nanmin(np.nan_to_num(seen), axis=1), np.nanmax(np.nan_to_num(seen), axis=1)
    middle, half = (low + high) / 2, 0.55 * np.maximum(high - low, 0.01)
    half[:2] = half[:2].max()
    limits = np.column_stack([middle - half, middle + half])
    limits[2] = limits[2, ::-1]
    labels = east_label(frame), "km north", "Depth (km)"
    colours = _COLOURS[(events["cluster"][moved].to_numpy(int) - 1) % len(_COLOURS)]
    size = float(np.clip(2000 / len(events), 0.7, 12))
    for row, place, title in zip(figure.subplots(2, 3), places, ("Catalog", "Relocated"), strict=True):
        for ax, (x, y) in zip(row, ((0, 1), (0, 2), (1, 2)), strict=True):
            ax.scatter(place[x, ~moved], place[y, ~moved], size, "0.75", linewidths=0, rasterized=True)
            ax.scatter(place[x, moved], place[y, moved], size, colours, linewidths=0, rasterized=True)
            ax.set(xlim=limits[x], ylim=limits[y], xlabel=labels[x], ylabel=labels[y], box_aspect=1)
        row[0].set_title(title, loc="left")
    return figure


def faults_figure(events: pd.DataFrame, faults: pd.DataFrame) -> Figure:
    """A map, a rose of the strikes, and the largest strands seen along their strikes."""
    accepted = faults[faults["accepted"].to_numpy(bool)]
    shown = accepted[accepted["depth_km"].notna()][:_MOST_SECTIONS]
    title = f"Fault strands: {len(accepted):,} of {len(faults):,} accepted"
    figure = new_figure(10, 9.5 if len(shown) else 6, title)
    above, *below = (
        figure.subfigures(2, squeeze=False, height_ratios=(6, 3.5))[:, 0] if len(shown) else [figure]
    )
    grid = above.add_gridspec(1, 2, width_ratios=(2, 1))
    ax = plot_faults(above.add_subplot(grid[0]), events, accepted)
    above.colorbar(_BY_STRIKE, ax=ax, label="Strike (°)", ticks=range(0, 181, 45), shrink=0.6)
    plot_rose(above.add_subplot(grid[1], projection="polar"), accepted)
    for n, (_, fault) in enumerate(shown.iterrows(), 1):
        plot_section(below[0].add_subplot(1, _MOST_SECTIONS, n), events, fault)
    return figure


def plot_section(ax: Axes, events: pd.DataFrame, fault: pd.Series) -> Axes:
    """A strand within the rest of its cluster, without exaggeration."""
    events = events[cluster_names(events["cluster"]) == str(fault["cluster"])]
    east, north = Frame.around([fault["latitude"]], [fault["longitude"]]).to_km(
        events["latitude"], events["longitude"]
    )
    towards_deg = fault["strike_deg"] + 90 if pd.isna(fault["dip_deg"]) else fault["dip_direction_deg"]
    across = east * np.sin(np.radians(towards_deg)) + north * np.cos(np.radians(towards_deg))
    on, down = events["strand"].isin([fault["strand"]]).to_numpy(bool), events["depth_km"].to_numpy(float)
    for rows, colour in ((~on, "0.75"), (on, _BY_STRIKE.to_rgba(fault["strike_deg"]))):
        ax.scatter(across[rows], down[rows], 6, color=colour, linewidths=0, rasterized=True)
    ends_km, dip = np.array([-0.5, 0.5]) * fault["width_km"], np.radians(fault["dip_deg"])
    ax.plot(ends_km * np.cos(dip), fault["depth_km"] + ends_km * np.sin(dip), color=DATA, linewidth=1)
    half_km = 0.6 * max(np.ptp(across[on]), np.nanmax(down[on]) - np.nanmin(down[on]), 0.01)
    middle_km = (np.nanmax(down[on]) + np.nanmin(down[on])) / 2
    ax.set(xlim=(-half_km, half_km), ylim=(middle_km + half_km, middle_km - half_km), box_aspect=1)
    ax.set(xlabel=f"km towards {towards_deg:.0f}°", ylabel="Depth (km)")
    dips = "no dip" if pd.isna(dip) else f"dip {fault['dip_deg']:.0f}°"
    ax.set_title(f"{fault['cluster']}.{fault['strand']}: {dips}", parse_math=False)
    return ax


def plot_faults(ax: Axes, events: pd.DataFrame, faults: pd.DataFrame) -> Axes:
    """Epicentres, in grey unless they are on one of these faults, and a line along each fault."""
    events = events.dropna(subset=["latitude", "longitude"])
    if events.empty:
        ax.set_axis_off()
        return ax
    frame = Frame.around(events["latitude"], events["longitude"])
    east, north = frame.to_km(events["latitude"], events["longitude"])
    strikes = dict(zip(_strands(faults), faults["strike_deg"], strict=True))
    strike_deg = np.array([strikes.get(strand, np.nan) for strand in _strands(events)])
    on, size = np.isfinite(strike_deg), float(np.clip(4000 / len(events), 1, 14))
    ax.scatter(east[~on], north[~on], size, "0.75", linewidths=0, rasterized=True)
    ax.scatter(east[on], north[on], size, _BY_STRIKE.to_rgba(strike_deg[on]), linewidths=0, rasterized=True)
    for fault in faults.itertuples():
        x, y = frame.to_km(fault.latitude, fault.longitude)
        ends_km, angle = np.array([-0.5, 0.5]) * fault.length_km, np.radians(fault.strike_deg)
        xs, ys = x + ends_km * np.sin(angle), y + ends_km * np.cos(angle)
        ax.plot(xs, ys, color=DATA, linewidth=1)
        if len(faults) <= _MOST_LABELS:
            label = f"{fault.cluster}.{fault.strand}: {fault.strike_deg:.0f}°"
            top = np.argmax(ys)
            ax.annotate(
                label,
                (xs[top], ys[top]),
                (0, 5),
                textcoords="offset points",
                ha="center",
                size=8,
                parse_math=False,
            )
    ax.margins(0.08)  # room for the labels
    as_map(ax, frame)
    return ax


def _strands(table: pd.DataFrame) -> list[tuple[str, int]]:
    return list(zip(cluster_names(table["cluster"]), table["strand"].fillna(0), strict=True))


def plot_rose(ax: Axes, faults: pd.DataFrame) -> Axes:
    """On polar axes. Each strike is drawn both ways."""
    counts, edges_deg = np.histogram(faults["strike_deg"], np.arange(0, 181, _BIN_DEG))
    middles_deg = edges_deg[:-1] + _BIN_DEG / 2
    for turn_deg in (0, 180):
        angles = np.radians(middles_deg + turn_deg)
        ax.bar(
            angles,
            counts,
            np.radians(_BIN_DEG),
            color=_BY_STRIKE.to_rgba(middles_deg),
            edgecolor=DATA,
            lw=0.5,
        )
    ax.set(
        theta_zero_location="N", theta_direction=-1, ylim=(0, max(counts.max(), 1)), title="Faults by strike"
    )
    ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    ax.tick_params(labelsize=8)
    return ax
