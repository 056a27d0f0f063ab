"""Cartopy axes with land, shores, borders and a graticule.

Shapes are cut to the view in degrees, and then only their vertices are projected: Cartopy's own projection of
shapes and its labelled gridlines would take seconds for each map.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.figure import FigureBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from mtzrf.drawing.outlines import Detail, Shapes, outlines
from mtzrf.drawing.view import View

Place = SubplotSpec | tuple[float, float, float, float] | None

_SEA, _LAND = "#ffffff", "#e9e7e2"
_STEPS_DEG = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60)


def base_map(figure: FigureBase, view: View, place: Place = None, *, labels: bool = True) -> GeoAxes:
    """A base map in a cell of a grid, in a rectangle of the figure, or over all of it.

    Land has a z-order of 0, and lines of 0.6, so what is drawn at 0.5 comes between them.
    """
    if isinstance(place, tuple):
        ax: GeoAxes = figure.add_axes(place, projection=view.projection)
    else:
        ax = figure.add_subplot(place or 111, projection=view.projection)
    x_m, y_m = view.half_size_m
    ax.set(xlim=(-x_m, x_m), ylim=(-y_m, y_m), facecolor=_SEA)
    ax.spines["geo"].set(linewidth=0.7, edgecolor="0.25")
    land, lakes, shores, borders, graticule = _paths(view)
    _add(ax, land, facecolor=_LAND, linewidth=0, zorder=0)
    _add(ax, lakes, facecolor=_SEA, linewidth=0, zorder=0)
    _add(ax, graticule, fill=False, edgecolor="black", alpha=0.12, linewidth=0.4, zorder=0.6)
    _add(ax, borders, fill=False, edgecolor="0.68", linewidth=0.35, zorder=0.6)
    _add(ax, shores, fill=False, edgecolor="0.45", linewidth=0.4, zorder=0.6)
    if labels and not view.is_world:
        _label(ax, view)
    return ax


def draw_lines(ax: GeoAxes, view: View, lines: Sequence[NDArray[np.float64]], **style: Any) -> None:
    """Lines of (longitude, latitude) rows. Each step goes the short way round, across the dateline if need be."""
    unwrapped = [np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]]) for line in lines]
    shapes = np.array([shapely.LineString(line) for line in unwrapped if len(line) > 1], object)
    _add(ax, _path(view, shapes), fill=False, **style)


def _add(ax: GeoAxes, path: Path, **style: Any) -> None:
    # Unlike add_patch, this does not walk through the path to update the limits.
    ax.add_artist(PathPatch(path, transform=ax.transData, joinstyle="round", **style)).set_in_layout(False)


@lru_cache(maxsize=16)
def _paths(view: View) -> tuple[Path, ...]:
    detail: Detail = "c" if view.is_world or view.width_km > 9000 else "l" if view.width_km > 1500 else "i"
    (west, south, east, north), (meridians, parallels) = view.bounds, _graticule(view)
    lines = [[(lon, south), (lon, north)] for lon in meridians]
    lines += [[(west, lat), (east, lat)] for lat in parallels]
    graticule = np.array([shapely.LineString(line) for line in lines], object)
    return *(_path(view, shapes) for shapes in outlines(detail)), _path(view, graticule)


def _path(view: View, shapes: Shapes) -> Path:
    (west, south, east, north), pieces = view.bounds, []
    for turn in (-360, 0, 360):
        parts = shapely.get_parts(
            shapely.clip_by_rect(shapes, west - turn, south - 1e-6, east - turn, north + 1e-6)
        )
        is_area = shapely.get_dimensions(parts) == 2
        parts[is_area] = shapely.get_exterior_ring(parts[is_area])
        points, part = shapely.get_coordinates(shapely.segmentize(parts, 1.0), return_index=True)
        if len(points):
            codes = np.where(np.diff(part, prepend=-1), Path.MOVETO, Path.LINETO)
            pieces.append(Path(view.project(points[:, 1].clip(-90, 90), points[:, 0] + turn).T, codes))
    return Path.make_compound_path(*pieces)


def _graticule(view: View) -> list[NDArray[np.float64]]:
    west, south, east, north = view.bounds
    values = []
    for low, high in ((west, east), (south, north)):
        step = 30 if view.is_world else next(s for s in _STEPS_DEG if (high - low) / s <= 9)
        values.append(step * np.arange(np.ceil(low / step), high / step))
    return values


def _label(ax: GeoAxes, view: View) -> None:
    """Name each meridian where it meets the lower edge, and each parallel where it meets the left one."""
    (x_m, y_m), along = view.half_size_m, np.linspace(-1, 1, 401)
    edges = view.unproject(along * x_m, -y_m)[1], view.unproject(np.full(401, -x_m), along * y_m)[0]
    for axis, half_m, edge, values, sides in zip(
        (ax.xaxis, ax.yaxis), (x_m, y_m), edges, _graticule(view), ("WE", "SN"), strict=True
    ):
        ticks = {}
        for value in values:
            offset = (edge - value + 180) % 360 - 180
            for n in np.flatnonzero((offset[:-1] * offset[1:] <= 0) & (np.abs(np.diff(offset)) < 90)):
                at = along[n] + (along[1] - along[0]) * offset[n] / (offset[n] - offset[n + 1])
                ticks[round(at * half_m)] = _degrees(value, sides)
        axis.set_visible(True)
        axis.set_ticks(list(ticks), list(ticks.values()))
    ax.tick_params(labelsize=8, length=2, width=0.5, colors="0.3")


def _degrees(value: float, sides: str) -> str:
    value = round((float(value) + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else sides[value > 0]}"
