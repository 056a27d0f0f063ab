"""The kinds of axes that several figures have."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from mtzrf.catalog.location.frame import Frame

MOST_NAMES = 60  # as many as can be read along an axis


def east_label(frame: Frame) -> str:
    north, east = float(frame.latitude), float(frame.longitude)
    return f"km east of {abs(north):.4f}°{'SN'[north >= 0]}, {abs(east):.4f}°{'WE'[east >= 0]}"


def as_map(ax: Axes, frame: Frame) -> None:
    ax.set(xlabel=east_label(frame), ylabel="km north")
    ax.set_aspect("equal", "datalim")


def as_dates(ax: Axes) -> None:
    locator = AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def name_stations(axis: Axis, names: Sequence[str] | pd.Index, **style: Any) -> None:
    """At 0, 1, 2 and so on."""
    step = max(math.ceil(len(names) / MOST_NAMES), 1)
    axis.set_ticks(range(0, len(names), step), list(names[::step]), parse_math=False, **style)


def draw_quartiles(ax: Axes, values: pd.Series, places: Any, **style: Any) -> None:
    """At each place, the median and the quartiles of the values there."""
    low, middle, high = (values.groupby(places).quantile(share) for share in (0.25, 0.5, 0.75))
    ax.errorbar(middle.index, middle, [middle - low, high - middle], fmt="o", **style)
