"""Where and when a catalog's events lie: a map, two sections, and magnitude and count against time."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mtzrf.catalog.figures.axes import east_label
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.tables import Floats
from mtzrf.drawing.axes import base_map
from mtzrf.drawing.style import DATA, FAINT, MODEL, new_figure
from mtzrf.drawing.view import View

# Rectangles in inches. They are fixed, so that the sections have the scale of the map.
_SIZE = 9.2, 10.4
_SIDE, _DEEP = 4.6, 2.6
_PLACES = {
    "map": (0.85, 5.25, _SIDE, _SIDE),
    "north": (5.65, 5.25, _DEEP, _SIDE),
    "east": (0.85, 2.45, _SIDE, _DEEP),
    "network": (6.1, 2.45, 2.15, 2.15),
    "time": (0.85, 0.65, 7.4, 1.2),
    "colours": (0.85, 0.55, 7.4, 0.08),
}
_LEAST_KM = 0.05  # the width shown round a single place
_SHORES_FROM_KM = 150.0  # a smaller map gains nothing from coastlines
_MOST_NAMES = 25  # more would hide the map


def seismicity_figure(
    events: pd.DataFrame, stations: pd.DataFrame | None = None, title: str = "Seismicity"
) -> Figure:
    """Events are coloured by time and sized by magnitude. A few far from the rest are counted, and not shown."""
    figure = new_figure(*_SIZE, title)
    figure.set_layout_engine("none")
    events = events.reindex(columns=["time", "latitude", "longitude", "depth_km", "magnitude"])
    days = dates.date2num(pd.to_datetime(events["time"], utc=True).dt.tz_localize(None).to_numpy())
    latitude, longitude, depth_km, magnitude = events.iloc[:, 1:].to_numpy(float, na_value=np.nan).T
    dated = days[np.isfinite(days)]
    pad = max(0.02 * np.ptp(dated), 1 / 86400) if len(dated) else 0.0
    span = Normalize(dated.min() - pad, dated.max() + pad) if len(dated) else Normalize(0, 1)
    colours = ScalarMappable(span, "viridis")
    symbols = {"s": _areas(magnitude), "c": colours.to_rgba(np.nan_to_num(days, nan=span.vmin or 0.0))}

    if np.isfinite(latitude + longitude).any():
        _hypocentres(figure, latitude, longitude, depth_km, stations, symbols)
    else:
        ax = _axes(figure, "map")
        ax.set_title("No located events", color=MODEL)
        if stations is not None and len(stations):
            origin = Frame.around(stations["latitude"], stations["longitude"])
            east, north = origin.to_km(stations["latitude"], stations["longitude"])
            _square(ax, east, north)
            _stations(ax, stations, east, north)
            ax.set(xlabel=east_label(origin), ylabel="km north")
        else:
            ax.set_axis_off()
    if len(dated):
        _history(figure, days, magnitude, colours, symbols)
    return figure


def _hypocentres(
    figure: Figure,
    latitude: Floats,
    longitude: Floats,
    depth_km: Floats,
    stations: pd.DataFrame | None,
    symbols: dict[str, Floats],
) -> None:
    placed = np.isfinite(latitude + longitude)
    origin = Frame.around(latitude[placed], longitude[placed])
    east, north = origin.to_km(latitude, longitude)
    (x, width), (y, height), (z, thickness) = map(_extent, (east, north, depth_km))
    side = max(width, height, thickness * _SIDE / _DEEP)
    stretch = next(n for n in (20, 10, 5, 2, 1) if n == 1 or 1.2 * n * thickness < side * _DEEP / _SIDE)
    deep = side * _DEEP / _SIDE / stretch
    top = max(z - deep / 2, min(z - thickness / 2, 0.0))
    across, up, down = (x - side / 2, x + side / 2), (y - side / 2, y + side / 2), (top, top + deep)

    plan, beside, below = (_axes(figure, name) for name in ("map", "north", "east"))
    for ax, points in ((plan, (east, north)), (beside, (depth_km, north)), (below, (east, depth_km))):
        _scatter(ax, *points, symbols)
    depth_label = "Depth (km)" if stretch == 1 else f"Depth (km), stretched {stretch} times"
    plan.set(xlim=across, ylim=up, ylabel="km north")
    beside.set(xlim=down, ylim=up, xlabel=depth_label)
    below.set(xlim=across, ylim=down[::-1], xlabel=east_label(origin), ylabel=depth_label)
    plan.tick_params(labelbottom=False)
    beside.tick_params(labelleft=False)

    shown = (np.abs(east - x) <= side / 2) & (np.abs(north - y) <= side / 2)
    in_depth = (depth_km >= down[0]) & (depth_km <= down[1])
    missed = {"off the map": np.sum(~shown), "more off the sections": np.sum(shown & ~in_depth)}
    notes = [f"{len(east):,} event{'s' * (len(east) != 1)}", *(f"{n:,} {w}" for w, n in missed.items() if n)]
    plan.set_title(", ".join(notes), loc="left", fontsize=9)
    if stations is None:
        stations = pd.DataFrame({"station": [], "latitude": [], "longitude": []})
    at = origin.to_km(stations["latitude"], stations["longitude"])
    _stations(plan, stations, *at)
    reach = np.append(at[0], across), np.append(at[1], up)
    if max(map(np.ptp, reach)) >= _SHORES_FROM_KM:
        _region(figure, latitude[placed], longitude[placed], stations)
    elif len(stations):
        ax = _axes(figure, "network")
        _square(ax, *reach)
        ax.plot(east, north, ".", color=MODEL, markersize=1.5, rasterized=True)
        ax.fill(np.repeat(across, 2), [*up, *up[::-1]], fill=False, edgecolor=DATA, linewidth=0.6, zorder=3)
        _stations(ax, stations, *at, size=5)
        ax.set(xlabel="The network (km)")


def _region(figure: Figure, latitude: Floats, longitude: Floats, stations: pd.DataFrame) -> None:
    points = np.append(latitude, stations["latitude"]), np.append(longitude, stations["longitude"])
    view = View.around(*points, aspect=1, least_km=_SHORES_FROM_KM)
    ax = base_map(figure, view, _rectangle("network"))
    # Cartopy would project the points as one line, which takes a minute across the dateline.
    ax.plot(*view.project(latitude, longitude), ".", color=MODEL, markersize=1.5, rasterized=True)
    ax.plot(*view.project(stations["latitude"], stations["longitude"]), "^", color=DATA, markersize=3)
    ax.tick_params(labelsize=6)
    ax.tick_params("x", labelrotation=60)


def _history(
    figure: Figure, days: Floats, magnitude: Floats, colours: ScalarMappable, symbols: dict[str, Floats]
) -> None:
    ax = count = _axes(figure, "time")
    if missing := int(np.isnan(magnitude).sum()):
        ax.set_title(f"{missing:,} without a magnitude", loc="right", fontsize=8, color="0.35", pad=3)
    if missing < len(days):
        _scatter(ax, days, magnitude, symbols | {"s": np.minimum(symbols["s"], 30)})
        ax.set(ylabel="Magnitude")
        count = ax.twinx()
    ordered, limits = np.sort(days[np.isfinite(days)]), np.array([colours.norm.vmin, colours.norm.vmax])
    so_far = np.minimum(np.arange(len(ordered) + 2), len(ordered))
    count.step(np.r_[limits[0], ordered, limits[1]], so_far, where="post", color=MODEL, linewidth=1.2)
    count.set(xlim=limits, ylim=(0, None), xticks=[])
    count.set_ylabel("Events so far", color=MODEL)
    count.tick_params(labelsize=8)
    count.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    bar = figure.colorbar(colours, _axes(figure, "colours"), orientation="horizontal")
    bar.locator = locator = dates.AutoDateLocator(minticks=3, maxticks=9, tz="UTC")
    bar.formatter = dates.ConciseDateFormatter(locator, tz="UTC")
    bar.ax.xaxis.get_offset_text().set_fontsize(8)
    bar.set_label("Time (UTC)")


def _scatter(ax: Axes, x: Floats, y: Floats, symbols: dict[str, Floats]) -> None:
    edge = 0.3 if len(x) <= 1000 else 0.0
    ax.scatter(
        x, y, symbols["s"], symbols["c"], edgecolors="0.15", linewidths=edge, alpha=0.85, rasterized=not edge
    )


def _stations(ax: Axes, stations: pd.DataFrame, east: Floats, north: Floats, size: float = 8) -> None:
    ax.plot(
        east, north, "^", color="white", markeredgecolor=DATA, markersize=size, scalex=False, scaley=False
    )
    (west_km, east_km), (south_km, north_km) = ax.get_xlim(), ax.get_ylim()
    inside = (west_km < east) & (east < east_km) & (south_km < north) & (north < north_km)
    if inside.sum() <= _MOST_NAMES:
        for name, *at in zip(stations["station"][inside], east[inside], north[inside], strict=True):
            label = ax.annotate(name.rpartition(".")[2], (at[0], at[1]), (0, 4), textcoords="offset points")
            label.set(fontsize=4 + size / 2.5, ha="center", color="0.3", parse_math=False)


def _areas(magnitude: Floats) -> Floats:
    """In square points: smaller in a crowd, and the smallest where there is no magnitude."""
    usual = float(np.clip(250 / np.sqrt(len(magnitude) + 1), 1.0, 30.0))
    if np.isnan(magnitude).all():
        return np.full(len(magnitude), usual)
    above = np.nan_to_num(magnitude - np.nanmedian(magnitude), nan=-1.0).clip(-1, 6)
    return np.minimum(usual * 2.5**above, 200.0)


def _extent(values_km: Floats) -> tuple[float, float]:
    """The middle and the length of a range that holds all but stray values."""
    values_km = values_km[np.isfinite(values_km)]
    if not len(values_km):
        return 0.0, _LEAST_KM
    low, high = np.percentile(values_km, [4, 96])
    near = values_km[np.abs(values_km - (low + high) / 2) <= 1.2 * (high - low)]
    return (near.min() + near.max()) / 2, max(1.15 * np.ptp(near), _LEAST_KM)


def _square(ax: Axes, east: Floats, north: Floats) -> None:
    half = 0.6 * max(np.ptp(east), np.ptp(north), _LEAST_KM)
    x, y = ((values.min() + values.max()) / 2 for values in (east, north))
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))


def _rectangle(name: str) -> tuple[float, float, float, float]:
    left, bottom, width, height = _PLACES[name]
    return left / _SIZE[0], bottom / _SIZE[1], width / _SIZE[0], height / _SIZE[1]


def _axes(figure: Figure, name: str) -> Axes:
    ax = figure.add_axes(_rectangle(name), label=name)
    ax.tick_params(labelsize=8)
    ax.ticklabel_format(useOffset=False)
    ax.grid(color=FAINT, alpha=0.25, linewidth=0.5)
    ax.set_axisbelow(True)
    return ax
