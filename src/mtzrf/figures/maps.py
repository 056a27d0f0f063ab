"""A map of one quantity, with an inset for each crowd of arrays."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mtzrf.drawing.axes import base_map, draw_lines
from mtzrf.drawing.grids import Grid
from mtzrf.drawing.view import View
from mtzrf.figures.symbols import crowds, draw_key, draw_symbols, label_places, short, spread
from mtzrf.models.quantities import ABOUT_ZERO, Quantity

# The layout, and as many insets, names and labels as stay legible in it.
_WIDEST_IN, _TALLEST_IN, _INSET_IN = 10.0, 5.6, 3.1
_SIDE_IN, _GAP_IN, _HEAD_IN, _FOOT_IN = 0.55, 0.25, 0.65, 1.3
_LINE_IN, _LETTERS_PER_IN = 0.14, 16  # of the note under the title
_MOST_INSETS, _LEAST_ZOOM = 3, 1.6
_MOST_NAMED, _MOST_LABELLED, _MOST_SPREAD = 12, 100, 300
_LABEL_PT = 7.0
_LINES = "#882255"
_GREYS = ListedColormap(colormaps["Greys"](np.linspace(0.03, 0.6, 128)))

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class MapContents:
    """What one map shows.

    ``sites`` has a row for each symbol: `name`, `latitude`, `longitude`, `value`, `sd`, `lo`, `hi`, `doubt` and
    `converged`. ``dots`` are their stations or piercing points: `site` (a row's number), `latitude`, `longitude`.
    """

    quantity: Quantity
    sites: pd.DataFrame
    dots: pd.DataFrame
    dots_are: str
    note: str = ""
    region: tuple[float, ...] = ()
    background: Grid | None = None
    same_scale: bool = False
    lines: Sequence[NDArray[np.float64]] = ()
    title: str = ""

    @property
    def measured(self) -> pd.Series:
        return self.sites["value"].where(self.sites["doubt"] == "")


class _Panel(NamedTuple):
    view: View
    rows: NDArray[np.intp]
    width_in: float

    @property
    def height_in(self) -> float:
        return self.width_in / self.view.aspect

    @property
    def points_per_m(self) -> float:
        return 36 * self.width_in / self.view.half_size_m[0]


def map_page(content: MapContents) -> Figure:
    main, *insets = panels = _panels(content)
    row_in = insets[0].height_in + 2 * _GAP_IN if insets else 0
    inner_in = max(main.width_in, _row_width_in(insets), 7)
    note = textwrap.wrap(content.note, int(_LETTERS_PER_IN * inner_in))
    head_in = _HEAD_IN + _LINE_IN * len(note[1:])
    size = np.array([inner_in + 2 * _SIDE_IN, head_in + main.height_in + row_in + _FOOT_IN])
    # Every place is worked out here: a layout engine would take longer than the drawing.
    figure = Figure(figsize=(size[0], size[1]))
    figure.set_layout_engine("none")

    def box(left: float, bottom: float, width: float, height: float) -> Box:
        return left / size[0], bottom / size[1], width / size[0], height / size[1]

    fields = [_field(content.background, panel.view) for panel in panels] if content.background else []
    colours = _colours(content, main.rows, fields[0] if content.same_scale else np.array([]))
    under = colours if content.same_scale or not fields else ScalarMappable(_span(fields[0]), _GREYS)
    left, axes = (size[0] - _row_width_in(insets)) / 2, []
    for n, panel in enumerate(panels):
        corner = (left, _FOOT_IN) if n else ((size[0] - main.width_in) / 2, _FOOT_IN + row_in)
        axes.append(base_map(figure, panel.view, box(*corner, panel.width_in, panel.height_in), labels=not n))
        left += (panel.width_in + _GAP_IN) * (n > 0)
        if fields:
            extent = (*axes[n].get_xlim(), *axes[n].get_ylim())
            axes[n].imshow(
                fields[n], cmap=under.cmap, norm=under.norm, extent=extent, origin="lower", zorder=0.5
            )
        if content.lines:
            draw_lines(axes[n], panel.view, content.lines, edgecolor=_LINES, linewidth=0.6, zorder=0.7)
        _draw_sites(axes[n], content, panel, colours, [] if n else insets)
    for letter, inset, ax in zip("ABC", insets, axes[1:], strict=False):
        _draw_outline(axes[0], main.view, inset.view, letter)
        ax.set_title(letter, loc="left", fontsize=10, weight="bold", pad=3, y=1)

    title = content.title or content.quantity.title
    figure.text(*box(_SIDE_IN, size[1] - 0.3, 0, 0)[:2], title, fontsize=13, parse_math=False)
    figure.text(
        *box(_SIDE_IN, size[1] - head_in + _LINE_IN, 0, 0)[:2],
        "\n".join(note),
        fontsize=8,
        color="0.3",
        parse_math=False,
    )
    bars = [(colours, content.quantity.label)]
    if content.background and under is not colours:
        bars.append((under, f"Background: {content.background.name}"))
    bar_in = min((inner_in - 3.7) / len(bars), 4.5)
    for n, (scale, label) in enumerate(bars):
        ax = figure.add_axes(box(_SIDE_IN + n * bar_in, 0.65, bar_in - _GAP_IN, 0.15))
        figure.colorbar(scale, ax, orientation="horizontal", extend="neither" if n else "both")
        ax.set_xlabel(label, fontsize=9 if len(bars) == 1 else 7.5, parse_math=False)
        ax.locator_params(axis="x", nbins=round(2 * bar_in))
        ax.tick_params(labelsize=8)
    key = figure.add_axes(box(size[0] - _SIDE_IN - 3.4, 0.12, 3.4, 0.8))
    draw_key(key, content.sites.iloc[main.rows], colours, content.dots_are * bool(len(content.dots)))
    return figure


def _diameter_pt(count: int) -> float:
    return float(np.interp(count, [8, 40, 150, 1000, 10_000], [22, 16, 13, 7, 3]))


def _panels(content: MapContents) -> list[_Panel]:
    """The main map, and an inset for each of the largest crowds that one would show better."""
    places = content.sites["latitude"].to_numpy(), content.sites["longitude"].to_numpy()

    def view_of(rows: NDArray[np.intp], margin: float, least_km: float) -> View:
        points = pd.concat([content.sites.iloc[rows], content.dots[content.dots["site"].isin(rows)]])
        return View.around(points["latitude"], points["longitude"], margin=margin, least_km=least_km)

    view = (
        View.of_region(*content.region)
        if content.region
        else view_of(np.arange(len(content.sites)), 0.1, 900)
    )
    main = _Panel(view, np.flatnonzero(view.holds(*places)), min(_WIDEST_IN, _TALLEST_IN * view.aspect))
    if not 0 < len(main.rows) <= _MOST_SPREAD:
        return [main]
    insets: list[_Panel] = []
    for crowd in crowds(view.project(*places).T[main.rows] * main.points_per_m, _diameter_pt(len(main.rows))):
        close = view_of(main.rows[crowd], 0.08, 100)
        inset = _Panel(close, np.flatnonzero(close.holds(*places)), _INSET_IN * close.aspect)
        if inset.points_per_m > _LEAST_ZOOM * main.points_per_m and len(insets) < _MOST_INSETS:
            insets.append(inset)
    shrink = min((_WIDEST_IN - _GAP_IN * (len(insets) - 1)) / (sum(i.width_in for i in insets) or 1), 1)
    insets.sort(key=lambda inset: view.project(inset.view.latitude, inset.view.longitude)[0, 0])
    return [main, *(inset._replace(width_in=shrink * inset.width_in) for inset in insets)]


def _row_width_in(insets: Sequence[_Panel]) -> float:
    return sum(inset.width_in + _GAP_IN for inset in insets) - _GAP_IN


def _field(grid: Grid, view: View) -> NDArray[np.float64]:
    x_m, y_m = (
        half * ((np.arange(n) + 0.5) * 2 / n - 1)
        for half, n in zip(view.half_size_m, (500, 300), strict=True)
    )
    return grid.at(*view.unproject(x_m, y_m[:, None]))


def _span(values: NDArray[np.float64]) -> Normalize:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    return Normalize(low, high) if low < high else Normalize(low - 1, high + 1)


def _colours(content: MapContents, rows: NDArray[np.intp], field: NDArray[np.float64]) -> ScalarMappable:
    """A scale that holds each estimate on view and a typical interval round it, so that one vast interval is cut."""
    values = content.measured.iloc[rows].dropna()
    reach = np.nan_to_num((content.sites["hi"] - content.sites["lo"])[values.index].dropna().median() / 2)
    span = _span(np.concatenate([values - reach, values + reach, field.ravel()]))
    low, middle, high = span.inverse(np.array([0, 0.5, 1]))
    middle *= content.quantity.colours != ABOUT_ZERO
    half = max(middle - low, high - middle, content.quantity.least_span / 2)
    return ScalarMappable(Normalize(middle - half, middle + half), content.quantity.colours)


def _draw_sites(
    ax: Axes, content: MapContents, panel: _Panel, colours: ScalarMappable, insets: Sequence[_Panel]
) -> None:
    """Sites that an inset shows are drawn small and plain."""
    view, scale = panel.view, panel.points_per_m
    rows = np.setdiff1d(panel.rows, [row for inset in insets for row in inset.rows])
    xy_m = view.project(content.sites["latitude"], content.sites["longitude"]).T
    if len(content.dots):
        tints = colours.cmap.with_extremes(bad="0.7")(colours.norm(content.measured.to_numpy()))
        size = np.clip(4e4 * scale, 1, 3.2) ** 2
        x_m, y_m = view.project(content.dots["latitude"], content.dots["longitude"])
        style = {"edgecolors": "0.3", "linewidths": 0.15 * (size > 6), "rasterized": len(content.dots) > 3000}
        ax.scatter(x_m, y_m, s=size, c=tints[content.dots["site"]], zorder=1, **style)
    small = np.setdiff1d(panel.rows, rows)
    draw_symbols(ax, xy_m[small], content.sites.iloc[small].assign(lo=np.nan, converged=True), colours, 6)

    sites, true = content.sites.iloc[rows], xy_m[rows] * scale
    diameter = _diameter_pt(len(content.sites))
    shown = spread(true, diameter + 1) if len(rows) <= _MOST_SPREAD else true
    if (moved := np.linalg.norm(shown - true, axis=1) > diameter / 2).any():
        ax.add_collection(
            LineCollection(list(np.stack([true, shown], 1)[moved] / scale), colors="0.1", linewidths=0.5),
            False,
        )
    draw_symbols(ax, shown / scale, sites, colours, diameter)
    if len(rows) <= _MOST_LABELLED:
        labels = [_label(site, content.quantity, len(rows) <= _MOST_NAMED) for site in sites.itertuples()]
        sizes = [
            (0.6 * _LABEL_PT * max(map(len, lines), default=0) + 2, 1.15 * _LABEL_PT * len(lines))
            for lines in labels
        ]
        frame = np.multiply(view.half_size_m, scale)
        backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "boxstyle": "round,pad=0.1"}
        for lines, place in zip(labels, label_places(shown, sizes, diameter, frame), strict=True):
            if lines and place is not None:
                x_m, y_m = place / scale
                ax.text(
                    x_m,
                    y_m,
                    "\n".join(lines),
                    size=_LABEL_PT,
                    ha="center",
                    va="center",
                    parse_math=False,
                    bbox=backing,
                )


def _label(site: pd.Series, quantity: Quantity, in_full: bool) -> list[str]:
    name = "".join(c if c.isprintable() else " " for c in site.name)
    lines = [short(name)] if in_full and name else []
    if site.doubt or np.isnan(site.value):
        return lines
    error = f" ± {quantity.text(site.sd)}" if in_full and np.isfinite(site.sd) else ""
    return [*lines, quantity.text(site.value) + error]


def _draw_outline(ax: Axes, view: View, inset: View, letter: str) -> None:
    latitude, longitude = inset.outline()
    draw_lines(ax, view, [np.column_stack([longitude, latitude])], edgecolor="0.1", linewidth=0.8, zorder=2)
    x_m, y_m = view.project(latitude, longitude)
    corner = np.argmin(x_m + y_m)
    ax.annotate(
        letter,
        (x_m[corner], y_m[corner]),
        (-2, -2),
        textcoords="offset points",
        ha="right",
        va="top",
        weight="bold",
    )
