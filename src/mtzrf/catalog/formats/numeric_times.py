"""Times that are plain numbers: days or seconds from an epoch, or decimal years."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.formats.reading import Reading
from mtzrf.catalog.tables import seconds, timestamps
from mtzrf.formats.columns import Column, key
from mtzrf.formats.metadata import DAY_S, EARLIEST_S, LATEST_S
from mtzrf.formats.table_cells import parse_times
from mtzrf.formats.table_layout import has_calendar
from mtzrf.formats.tables import Table

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d(\d{6}([.,]\d+)?)?")
_COMPACT_CLOCK = re.compile(r"[012]\d[0-5]\d[0-5]\d([.,]\d+)?")
_UNITS = {"days": "days", "day": "days", "d": "days", "s": "seconds", "sec": "seconds", "seconds": "seconds"}
_NAMED = {"days": "days", "decimalyear": "years", "decyear": "years", "decyr": "years"}
_CALENDAR = Column("time", kind="time", required=False)
_MATLAB_1970 = 719_529  # its datenum of 1970-01-01


def read_with_times(
    reading: Reading, table: Table, time: Column, others: Sequence[Column], days: bool
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The columns, with ``time`` in UTC however it is written, and the epoch if it counts from one.

    Small numbers of no stated unit are taken for days only if ``days``.
    """
    count = Column("count_", ("count_of_time", time.name, *time.aliases, *_NAMED), required=False)
    count = replace(count, units=dict.fromkeys(_UNITS, 1.0))
    parts = table.header.time_matches(time).keys() - {"whole"}
    has_dates = "date" in parts or has_calendar(parts)
    if not _are_counts(table.sample(count), has_dates):
        return table.read([time, *others]), None
    match = table.header.matches(count)[0]
    unit: str = reading.settings.time_unit
    if unit == "auto":
        unit = _UNITS.get(match.unit or "") or _NAMED.get(key(table.header.headings[match.position]), "")
    frame = table.read([count, *others])
    counts = frame.pop(count.name).to_numpy()
    epoch_s = _stated_epoch_s(reading)
    if has_dates and epoch_s is None:
        dates = frame.drop(columns=[column.name for column in others])
        calendar_s = seconds(Table.of_frame(reading, dates).read([_CALENDAR])["time"].reindex(frame.index))
        has_clock = {"hour", "minute"} <= parts or bool(np.nansum(calendar_s % DAY_S))
        epoch_s = _epoch_from_dates_s(calendar_s, counts, has_clock, "second" in parts)
        if epoch_s is not None and unit in ("", "days"):
            unit = "days"
        elif has_clock:
            return frame.assign(time=timestamps(calendar_s)), None
        else:
            epoch_s = None
            if not unit and not _evident_unit(counts):
                raise reading.error(
                    "time is a number, but not days that agree with the dates; "
                    "under [read], set time_unit and epoch"
                )
    time_s, epoch = _from_counts(reading, counts, unit, epoch_s, days)
    time_s[~((time_s >= EARLIEST_S) & (time_s < LATEST_S))] = np.nan
    return frame.assign(time=timestamps(time_s)), epoch


def from_decimal_years(years: NDArray[np.float64]) -> NDArray[np.float64]:
    """POSIX seconds. The fraction is of that year's own length."""
    years = np.where((years >= 1) & (years < 9999), years, np.nan)
    whole = np.floor(np.nan_to_num(years, nan=1970))
    start, end = (
        (whole + n - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(float) for n in (0, 1)
    )
    return start + (years - whole) * (end - start)


def _are_counts(cells: list[str], has_dates: bool) -> bool:
    cells = [cell for cell in cells if cell not in ("-1", "-1.0")]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    if 2 * len(numbers) <= len(cells) or all(map(_COMPACT_DATE.fullmatch, numbers)):
        return False
    return not (has_dates and all(map(_COMPACT_CLOCK.fullmatch, numbers)))


def _stated_epoch_s(reading: Reading) -> float | None:
    if not reading.settings.epoch:
        return None
    [epoch], _ = parse_times([reading.settings.epoch])
    if np.isnat(epoch):
        raise reading.error(
            f'epoch {reading.settings.epoch!r} is not a time; write it as "2024-01-31T23:59:59"'
        )
    return float(epoch.astype(np.int64)) / 1e6


def _epoch_from_dates_s(
    calendar_s: NDArray[np.float64], days: NDArray[np.float64], has_clock: bool, has_seconds: bool
) -> float | None:
    """Each row's date confines the epoch to a span. The roundest time in them all, or None if there is none."""
    earliest = calendar_s - days * DAY_S
    earliest = earliest[np.isfinite(earliest)]
    if not earliest.size:
        return None
    span_s = DAY_S if not has_clock else 0.0 if has_seconds else 60.0
    # A few rows with a mistyped date should not decide it.
    spared = len(earliest) // 500
    earliest.sort()
    low, high = earliest[-1 - spared], earliest[spared] + span_s
    if low > high + 60:
        return None
    middle, slack = (low + high) / 2, abs(high - low) / 2 + 0.5
    rounded = (step * round(middle / step) for step in (DAY_S, 3600.0, 60.0, 1.0))
    return next(epoch for epoch in rounded if abs(epoch - middle) <= slack)


def _evident_unit(counts: NDArray[np.float64]) -> str:
    given = counts[np.isfinite(counts)]
    low, high = np.percentile(given, [5, 95]) if given.size else (0, 0)
    if low >= 1500 and high <= 2100:
        return "years"
    if low >= 693_962 and high <= 767_011:
        return "MATLAB's days"
    if low >= 1e8 and high < 5e9:
        return "POSIX seconds"
    return "POSIX milliseconds" if low >= 1e11 and high < 5e12 else ""


def _from_counts(
    reading: Reading, counts: NDArray[np.float64], unit: str, epoch_s: float | None, days: bool
) -> tuple[NDArray[np.float64], pd.Timestamp | None]:
    evident = _evident_unit(counts) if epoch_s is None else ""
    if unit == "seconds" and evident == "POSIX seconds":
        unit = evident
    if not unit and evident:
        unit = evident
        if not unit.startswith("POSIX"):
            reading.note(f"time is taken to be in {unit}; set time_unit under [read] if it is not")
    match unit:
        case "years":
            return from_decimal_years(counts), None
        case "MATLAB's days":
            return (counts - _MATLAB_1970) * DAY_S, None
        case "POSIX seconds":
            return counts.copy(), None
        case "POSIX milliseconds":
            return counts / 1000, None
    if not days and (not unit or epoch_s is None):
        raise reading.error(
            "time is a number from an unknown start; write it as 2024-01-31T23:59:59, "
            "or set time_unit and epoch under [read]"
        )
    if not EARLIEST_S <= (epoch_s or 0.0) < LATEST_S:
        raise reading.error("time is a number too large for days; under [read], set time_unit and epoch")
    epoch = timestamps([epoch_s or 0.0])[0]
    if not reading.settings.epoch:
        why = "by default" if epoch_s is None else "as the dates show"
        reading.note(
            f"time is taken to be in {unit or 'days'} from {epoch.isoformat()[:19]}, {why}; "
            "under [read], time_unit and epoch can say otherwise"
        )
    return (epoch_s or 0.0) + counts * (1.0 if unit == "seconds" else DAY_S), epoch
