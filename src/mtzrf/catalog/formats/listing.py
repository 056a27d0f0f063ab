"""Collect the events and picks that a parser finds."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.reading import Reading
from mtzrf.catalog.tables import EVENTS, timestamps
from mtzrf.formats.files import File
from mtzrf.formats.metadata import DAY_S, EARLIEST_S, LATEST_S
from mtzrf.records.notices import some

_POSIX_DAY = date(1970, 1, 1).toordinal()
_PICK = ("event", "station", "phase", "time", "probability", "channel", "polarity")


class Listing:
    """Times are POSIX seconds. A pick belongs to the event that was added last, unless another is named."""

    def __init__(self, reading: Reading, format: str, with_picks: bool) -> None:
        reading.format = format
        self.reading, self.with_picks = reading, with_picks
        self.events: list[dict[str, Any]] = []
        self.problems: dict[int, str] = {}
        self._picks: list[tuple[Any, ...]] = []

    def add_pick(
        self,
        station: str,
        phase: str,
        time_s: float | None,
        weight: float | None,
        channel: str = "",
        polarity: float | None = None,
        *,
        event: int | None = None,
    ) -> None:
        event = len(self.events) - 1 if event is None else event
        self._picks.append((event, station, phase, time_s, weight, channel, polarity))

    def bad(self, number: int, line: str, what: str) -> None:
        self.problems[number] = f"{' '.join(line.split())[:60]!r} is not {what}; correct it"

    def event_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.events, columns=None if self.events else list(EVENTS))
        table = table.reindex(columns=[*EVENTS, *(name for name in table if name not in EVENTS)])
        for name in [name for name in table if name.endswith("_type")]:
            table[name] = table[name].fillna("")
        table = table.assign(event_id=self._ids, time=_times(table["time"]))
        is_blank = (table.isna() | table.eq("")).all()
        return table.drop(columns=[name for name in table.columns[len(EVENTS) :] if is_blank[name]])

    def pick_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self._picks, columns=list(_PICK))
        weight = table["probability"].astype(float).abs()
        # QuakeML that was converted from SEISAN may hold the picks' classes as their weights.
        if self.reading.format == "QuakeML":
            weight = from_classes(self.reading, weight)
        table = table.assign(
            event_id=pd.Series(np.array(self._ids, object)[table.pop("event").to_numpy(int)], dtype=str),
            time=_times(table["time"]),
            probability=weight.clip(upper=1),
        ).astype({"station": str, "phase": str, "polarity": float})
        blank = {"channel": table["channel"].eq("").all(), "polarity": table["polarity"].isna().all()}
        return table.drop(columns=[name for name in blank if blank[name]])

    @cached_property
    def _ids(self) -> list[str]:
        return unique_ids(self.reading, [event.get("event_id", "") for event in self.events])


def calendar_s(*parts: str | float) -> float:
    """POSIX seconds of a year, month, day, hour, minute and second. `ValueError` if they are no time.

    Relocation programs add a shift to the seconds alone, so those may lie outside the minute.
    """
    *whole, second = map(float, parts)
    if not all(0 <= part < 9999 and part.is_integer() for part in whole):
        raise ValueError(parts)
    year, month, day, hour, minute = map(int, whole)
    if hour > 24 or minute > 60 or not -100 < second < 200:
        raise ValueError(parts)
    year += 0 if year > 99 else 1900 if year >= 50 else 2000
    return DAY_S * (date(year, month, day).toordinal() - _POSIX_DAY) + 3600 * hour + 60 * minute + second


def hypocentre(latitude: str, longitude: str, depth_km: str, magnitude: str) -> dict[str, Any]:
    """`ValueError` if the numbers are no place."""
    values = dict(zip(EVENTS[2:], map(float, (latitude, longitude, depth_km, magnitude)), strict=True))
    if abs(values["latitude"]) > 90 or abs(values["longitude"]) > 360:
        raise ValueError(values)
    return values


@lru_cache(maxsize=64)
def class_weight(text: str) -> float:
    """HYPO71's classes of quality: 0, or none, has full weight, and 4 or more has none."""
    return max(0.0, 1 - int(text) / 4) if text.isdecimal() else 1.0


def from_classes(file: File, weight: pd.Series) -> pd.Series:
    """Weights from 0 to 1. Whole numbers, some of them over 1, can only be HYPO71's classes."""
    if not (weight.max() > 1 and weight.dropna().isin([0, 1, 2, 3, 4, 9]).all()):
        return weight
    file.note("weights are taken for classes, from 0 for the best to 4 for a pick not to use")
    return (1 - weight / 4).clip(lower=0)


def unique_ids(reading: Reading, ids: Sequence[str]) -> list[str]:
    """An event with no id gets its number, and one whose id is taken gets a suffix."""
    given, seen = set(ids), set()
    copies: dict[str, int] = {}
    unique = []
    for number, name in enumerate(ids, 1):
        wanted = chosen = name or str(number)
        while chosen in seen or (chosen != name and chosen in given):
            copies[wanted] = copies.get(wanted, 1) + 1
            chosen = f"{wanted}-{copies[wanted]}"
        seen.add(chosen)
        unique.append(chosen)
    if shared := [name for name in copies if name in given]:
        reading.note(
            f"several events share an id, so the later ones get -2, -3 and so on; the ids are {some(shared)}"
        )
    return unique


def _times(time_s: pd.Series) -> pd.DatetimeIndex:
    time_s = time_s.astype(float)
    return timestamps(time_s.where(time_s.between(EARLIEST_S, LATEST_S)))
