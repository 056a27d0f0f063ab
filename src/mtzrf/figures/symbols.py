"""The symbols of a map: a disc for the estimate, in a ring whose halves are the ends of its interval.

Where they crowd they are kept legible. Positions are then rows of x and y, in points on the page.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.path import Path
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

_HALVES = {"lo": Path.wedge(90, 270), "hi": Path.wedge(-90, 90)}
_DISC = 0.58  # of the ring's diameter, which gives the disc and each half the same area
_INK = "0.1"

Points = NDArray[np.float64]

_LEAST_CROWD = 3  # two are simply moved apart
_GOLDEN_ANGLE = 2.39996  # radians; no two of its multiples point the same way


def draw_symbols(
    ax: Axes, xy: NDArray[np.float64], sites: pd.DataFrame, colours: ScalarMappable, diameter: float
) -> None:
    """Sites have a `value`, `lo`, `hi`, `doubt` and `converged`. A value in doubt gets no colour."""

    def draw(rows: pd.Series, size: float, fill: str | None = None, **style: Any) -> None:
        if rows.any():
            face = colours.to_rgba(sites.loc[rows, fill].to_numpy(float)) if fill else "none"
            usual: dict[str, Any] = {
                "facecolors": face,
                "edgecolors": _INK,
                "linewidths": min(diameter / 25, 0.7),
                "zorder": 3,
                "clip_on": False,
            }
            x, y = xy[rows.to_numpy()].T
            ax.scatter(x, y, s=(size * diameter) ** 2, **usual | style)

    measured = sites["value"].notna() & (sites["doubt"] == "")
    ringed = measured & sites["lo"].notna() & sites["hi"].notna()
    draw(sites["doubt"] != "", 0.42, marker="D", facecolors="white", edgecolors="0.35")
    draw(sites["value"].isna() & (sites["doubt"] == ""), 0.35, marker="x", facecolors="0.35", edgecolors=None)
    draw(measured, 1, facecolors="white", edgecolors="white", linewidths=diameter / 8)
    for end, half in _HALVES.items():
        draw(ringed, 1, end, marker=half, linewidths=0)
    draw(ringed, 1)
    draw(ringed, _DISC, "value", edgecolors="white")
    draw(measured & ~ringed, 0.85, "value")
    draw(measured & ~sites["converged"], 1.08, marker="s")


def draw_key(ax: Axes, sites: pd.DataFrame, colours: ScalarMappable, dots: str) -> None:
    """Explain each kind of symbol that these sites have, on axes that are three lines high."""
    low, middle, high = np.linspace(*colours.get_clim(), 7)[1::2]
    plain = {"value": middle, "lo": np.nan, "hi": np.nan, "doubt": "", "converged": True}
    measured = sites[sites["value"].notna() & (sites["doubt"] == "")]
    entries = []
    if measured["lo"].notna().any():
        entries.append(
            (
                "estimate, ringed by the low (left) and high\n(right) ends of its 90% interval",
                {"lo": low, "hi": high},
            )
        )
    if reasons := sorted(set(sites["doubt"]) - {""}):
        entries.append((" or ".join(reasons), {"doubt": reasons[0]}))
    if (sites["value"].isna() & (sites["doubt"] == "")).any():
        entries.append(("no value", {"value": np.nan}))
    if not measured["converged"].all():
        entries.append(("not converged", {"converged": False}))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    places = np.array([(0.03, 0.85), (0.03, 0.45), (0.03, 0.15), (0.6, 0.15), (0.6, 0.45)])
    if entries:
        examples = pd.DataFrame([plain | change for _, change in entries])
        draw_symbols(ax, places[: len(entries)], examples, colours, 13)
    if dots:
        x, y = places[len(entries)]
        ax.scatter(x, y, s=7, color=colours.to_rgba(low), linewidths=0)
    for (x, y), text in zip(places, [*(text for text, _ in entries), dots], strict=False):
        ax.annotate(text, (x, y), (11, 0), textcoords="offset points", va="center", fontsize=8)


def crowds(points: Points, diameter: float) -> list[NDArray[np.intp]]:
    """Groups of neighbours in which several symbols would overlap, the largest first."""
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    overlaps = (apart < diameter).sum(axis=1) > 1
    count, group = connected_components(apart < 1.3 * diameter, directed=False)
    groups = [np.flatnonzero(group == n) for n in range(count)]
    return sorted((rows for rows in groups if overlaps[rows].sum() >= _LEAST_CROWD), key=len, reverse=True)


def spread(points: Points, diameter: float) -> Points:
    """Positions near these at which no two symbols overlap. One that has room does not move."""
    turn = _GOLDEN_ANGLE * np.arange(len(points))
    # The nudge gives symbols at the very same place a direction in which to part.
    moved = points + 1e-3 * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(200):
        offset = moved[:, None] - moved
        apart = np.linalg.norm(offset, axis=-1) + diameter * np.eye(len(points))
        if (apart > 0.98 * diameter).all():
            break
        moved += 0.4 * (offset * (np.maximum(diameter - apart, 0) / apart)[..., None]).sum(axis=1)
    return moved


def label_places(
    points: Points, sizes: Sequence[tuple[float, float]], diameter: float, half_frame: Points
) -> Iterator[Points | None]:
    """The middle of each symbol's label: below it, above it or beside it. None where there is no room."""
    middles, halves = list(points), [np.full(2, 0.45 * diameter)] * len(points)
    for point, size in zip(points, sizes, strict=True):
        half = np.divide(size, 2)
        places = point + np.array([(0, -1), (0, 1), (1, 0), (-1, 0)]) * (half + diameter / 2 + 1)
        collides = (np.abs(places[:, None] - middles) < half + halves).all(axis=-1).any(axis=-1)
        free = places[~collides & (np.abs(places) + half < half_frame).all(axis=1)]
        if len(free):
            middles.append(free[0])
            halves.append(half)
        yield free[0] if len(free) else None


def short(name: str, longest: int = 24) -> str:
    """A name that leaves room for its neighbours."""
    return name if len(name) <= longest else f"{name[: longest - 1]}…"
