"""Times, boxes and cutoffs as a user gives them, and the events that they choose."""

import logging
import re
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator

from mtzrf.errors import InputError
from mtzrf.formats.table_cells import parse_times

logger = logging.getLogger(__name__)

MAGNITUDE_SLACK = 1e-6
"""A magnitude of 2.3 is at a cutoff of 2.3, however either was rounded."""

_NUMBER = re.compile(r"[-+]?(\d{1,7}([.,]\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MOST_DAYS = 700_000
Box = tuple[float, float, float, float]


def _four_numbers(value: Any) -> Any:
    parts = value.replace(",", "/").split("/") if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) != 4:
        raise ValueError("should be west/east/south/north, in degrees")
    return parts


def _box(value: Box) -> Box:
    west, east, south, north = value
    if not -90 <= south < north <= 90 or west == east or max(abs(west), abs(east)) > 360:
        raise ValueError("should be west/east/south/north, in degrees")
    return value


def _as_text(value: Any) -> Any:
    """Numbers of days and the time types of TOML, pandas and ObsPy all print as what they mean."""
    is_time = isinstance(value, Real) or hasattr(value, "isoformat") or hasattr(value, "dtype")
    return str(value) if is_time else value


Region = Annotated[Box, BeforeValidator(_four_numbers), AfterValidator(_box)]
Time = Annotated[str, BeforeValidator(_as_text)]


def instant(name: str, text: str, events: pd.DataFrame) -> pd.Timestamp:
    """The time that a setting gives. For a catalog whose times count days, it may be such a count."""
    text = text.strip()
    if _NUMBER.fullmatch(text):
        if "epoch" not in events.attrs:
            raise InputError(
                f"{name} = {text} is a number, but the catalog's times are not days; "
                "write it as 2024-01-31 or 2024-01-31T23:59:59"
            )
        if abs(days := float(text.replace(",", "."))) < _MOST_DAYS:
            since = pd.Timedelta(np.timedelta64(round(days * 86_400e6), "us"))
            return pd.to_datetime(events.attrs["epoch"], utc=True) + since
    [time], faults = parse_times([f"{text}-01" if re.fullmatch(r"\d{4}-\d\d", text) else text])
    if np.isnat(time):
        raise InputError(
            f"{name} = {text!r} {faults[0].message if faults else 'is empty; give a time in UTC'}"
        )
    return pd.Timestamp(time, tz="UTC")


def inside(region: Box, table: pd.DataFrame) -> NDArray[np.bool_]:
    """Edges count. The box crosses the dateline if its east is less than its west."""
    west, east, south, north = region
    width = (east - west) % 360 or 360
    return (table["latitude"].between(south, north) & ((table["longitude"] - west) % 360 <= width)).to_numpy()


def in_region(events: pd.DataFrame, region: Box | None) -> pd.DataFrame:
    if region is None:
        return events
    _require(events[["latitude", "longitude"]].isna().any(axis=1), "position", "region")
    chosen = events[inside(region, events)]
    if chosen.empty:
        logger.warning("No event is in the region, which is west/east/south/north")
    return chosen


def above_cutoff(events: pd.DataFrame, mc: float | None) -> pd.DataFrame:
    if mc is None:
        return events
    _require(events["magnitude"].isna(), "magnitude", "mc")
    return events[events["magnitude"] >= mc - MAGNITUDE_SLACK]


def _require(lacking: pd.Series, what: str, setting: str) -> None:
    if len(lacking) and lacking.all():
        raise InputError(f"No event has a {what}, which {setting} needs; leave out {setting}")
    if lacking.any():
        logger.warning("Events with no %s are left out: %s", what, f"{lacking.sum():,}")
