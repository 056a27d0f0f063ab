"""Clusters coloured by their strike, and a rose of the strikes."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.relocation.faults import cluster_names
from mtzrf.drawing import DATA, new_figure

_COLOURS = ScalarMappable(Normalize(0, 180), colormaps["hsv"])
_BIN_DEG = 10
_MOST_LABELS = 30


def faults_figure(events: pd.DataFrame, faults: pd.DataFrame) -> Figure:
    accepted = faults[faults["accepted"].to_numpy(bool)]
    figure = new_figure(10, 6, f"Fault strikes: {len(accepted):,} accepted of {len(faults):,} clusters")
    grid = figure.add_gridspec(1, 2, width_ratios=(2, 1))
    ax = plot_faults(figure.add_subplot(grid[0]), events, accepted)
    figure.colorbar(_COLOURS, ax=ax, label="Strike (°)", ticks=range(0, 181, 45), shrink=0.6)
    plot_rose(figure.add_subplot(grid[1], projection="polar"), accepted)
    return figure


def plot_faults(ax: Axes, events: pd.DataFrame, faults: pd.DataFrame) -> Axes:
    """Epicentres, in grey unless they are on one of these faults, and a line along each fault."""
    events = events.dropna(subset=["latitude", "longitude"])
    if events.empty:
        ax.set_axis_off()
        return ax
    frame = Frame.around(events["latitude"], events["longitude"])
    east, north = frame.to_km(events["latitude"], events["longitude"])
    strikes = dict(zip(cluster_names(faults["cluster"]), faults["strike_deg"], strict=True))
    names = cluster_names(events["cluster"]) if "cluster" in events else [""] * len(events)
    strike_deg = np.array([strikes.get(name, np.nan) for name in names])
    on, size = np.isfinite(strike_deg), float(np.clip(4000 / len(events), 1, 14))
    ax.scatter(east[~on], north[~on], size, "0.75", linewidths=0, rasterized=True)
    ax.scatter(east[on], north[on], size, _COLOURS.to_rgba(strike_deg[on]), linewidths=0, rasterized=True)
    for fault in faults.itertuples():
        x, y = frame.to_km(fault.latitude, fault.longitude)
        ends_km, angle = np.array([-0.5, 0.5]) * fault.length_km, np.radians(fault.strike_deg)
        xs, ys = x + ends_km * np.sin(angle), y + ends_km * np.cos(angle)
        ax.plot(xs, ys, color=DATA, linewidth=1)
        if len(faults) <= _MOST_LABELS:
            label = f"{fault.cluster}: {fault.strike_deg:.0f}°"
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
    ax.set(xlabel=f"km east of {frame.longitude:.3f}°", ylabel=f"km north of {frame.latitude:.3f}°")
    ax.set_aspect("equal", "datalim")
    return ax


def plot_rose(ax: Axes, faults: pd.DataFrame) -> Axes:
    """On polar axes. Each strike is drawn both ways."""
    counts, edges_deg = np.histogram(faults["strike_deg"], np.arange(0, 181, _BIN_DEG))
    middles_deg = edges_deg[:-1] + _BIN_DEG / 2
    for turn_deg in (0, 180):
        angles = np.radians(middles_deg + turn_deg)
        ax.bar(
            angles, counts, np.radians(_BIN_DEG), color=_COLOURS.to_rgba(middles_deg), edgecolor=DATA, lw=0.5
        )
    ax.set(
        theta_zero_location="N", theta_direction=-1, ylim=(0, max(counts.max(), 1)), title="Faults by strike"
    )
    ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    ax.tick_params(labelsize=8)
    return ax
