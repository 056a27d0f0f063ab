"""Test a catalog for a change of rate at one time, and again by cutoff magnitude, window length and cell of a map."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.statistics.selection import (
    DAY,
    MAGNITUDE_SLACK,
    Coverage,
    above_cutoff,
    days_from,
    in_region,
    instant,
)
from mtzrf.catalog.statistics.triggering.settings import TriggerSettings
from mtzrf.catalog.statistics.triggering.windows import Windows, ratio_interval
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)


LEVEL = 0.05  # of significance, by convention
_ODD_SILENCE = 1e-4  # the chance of a longest gap below which it is warned of
_SILENT_SHARE = 0.05  # of its window; a shorter gap hardly changes the rate
_BUSIER = 5  # than the median time, from which the rank is in doubt

_FACTORS = 2 ** (np.arange(-10, 7) / 2)
_CELLS_KM = [size * 10.0**power for power in range(-1, 4) for size in (1, 2, 5)]
_EVENTS_IN_A_CELL = 4  # on average, at least, since fewer can show no change


@dataclass(frozen=True)
class Triggering:
    """``summary`` is trigger.json. ``events`` are those counted at any time, with ``days`` from the trigger."""

    summary: dict[str, Any]
    by_magnitude: pd.DataFrame
    by_window: pd.DataFrame
    by_time: pd.DataFrame
    map: pd.DataFrame
    events: pd.DataFrame


def rate_tests(events: pd.DataFrame, outages: pd.DataFrame | None, settings: TriggerSettings) -> Triggering:
    """For events in order of time."""
    if settings.at is None or settings.before is None or settings.after is None:
        raise InputError("The test needs a time and two windows; give --at, --before DAYS and --after DAYS")
    at = instant("at", settings.at, events)
    start, end = (
        (instant(name, text, events) - at) / DAY if text else never
        for name, text, never in (("start", settings.start, -math.inf), ("end", settings.end, math.inf))
    )
    if not start < 0 < end:
        raise InputError(f"at = {settings.at!r} is not between start and end; correct one of them")
    events = events.assign(days=days_from(at, events["time"]))
    events = events[events["days"].between(start, end)]
    first, last = (events["days"].min(), events["days"].max()) if len(events) else (0.0, 0.0)
    span = start if settings.start else first, end if settings.end else last
    windows = Windows(min(settings.before, -start), min(settings.after, end), Coverage.of(outages, at), span)
    for side, days in zip(("before", "after"), windows.recorded, strict=True):
        if not days:
            raise InputError(f"The window {side} the trigger lies wholly in an outage; lengthen --{side}")

    down = windows.coverage.is_down(events["days"].to_numpy())
    if down.any():
        logger.warning("Events during the outages are left out: %s", f"{down.sum():,}")
    events = events[~down]
    _warn_of_silence(events["days"].to_numpy(), windows, at)
    events = in_region(events, settings.region)
    counted = above_cutoff(events, settings.mc)
    days = counted["days"].to_numpy()
    if n_at := np.sum(days == 0):
        logger.warning("Events at the very time of the trigger are in neither window: %s", n_at)

    [test] = windows.test([days]).to_dict("records")
    cells, grid = by_cell(counted, windows, settings.cell_km)
    summary = {
        "at": at,
        **test,
        "least_p_rank": windows.least_p_rank,
        "rate_ratio_interval": ratio_interval(test["n_before"], test["n_after"], *windows.recorded),
        **{"before": windows.before, "after": windows.after},
        **dict(zip(("recorded_before", "recorded_after"), windows.recorded, strict=True)),
        **{"mc": settings.mc, "n_in_outages": int(down.sum())},
        **grid,
    }
    by_time = windows.at_other_times(days)
    if test["p_rank"] <= LEVEL:
        _warn_of_idle_times(test, by_time)
    by_time.insert(0, "time", at + pd.to_timedelta(np.round(86400e6 * by_time["days"]).astype("m8[us]")))
    return Triggering(
        summary, by_magnitude(events, windows), by_window(days, windows), by_time, cells, counted
    )


def _warn_of_idle_times(test: dict[str, Any], by_time: pd.DataFrame) -> None:
    """Times with few events show little evidence of anything, so years of poor recording flatter the rank."""
    if test["p_binomial"] > 2 * LEVEL or test["n_before"] > _BUSIER * (by_time["n_before"].median() + 1):
        logger.warning(
            "The rank may be small only because most other times have fewer events. If the catalog was less "
            "complete then, raise --mc, or give --start or --end"
        )


def _warn_of_silence(days: Floats, windows: Windows, at: pd.Timestamp) -> None:
    """A window that overhangs the catalog, or holds an outage that was not stated, looks like a change of rate."""
    inner = days[(days >= -windows.before) & (days <= windows.after)]
    if not len(inner):
        logger.warning("Neither window holds any event of the catalog; check --at")
        return
    edges = np.concatenate([[-windows.before], inner, [windows.after]])
    silences = windows.coverage.recorded(edges[:-1], edges[1:])
    # The median interval gives the rate whatever the silences, but bursts shorten it, so the mean caps it.
    rate = min(math.log(2) / max(np.median(silences), 1e-9), len(inner) / sum(windows.recorded))
    window = np.where(edges[:-1] < 0, *windows.recorded)
    odd = (rate * silences > math.log(len(silences) / _ODD_SILENCE)) & (silences > _SILENT_SHARE * window)
    if not odd.any():
        return
    n = int(np.argmax(silences * odd))
    since, until = (at + pd.Timedelta(np.timedelta64(round(86400 * day), "s")) for day in edges[n : n + 2])
    if edges[n] < windows.span[0]:
        remedy = "If the catalog begins there, give --start"
    elif edges[n + 1] > windows.span[1]:
        remedy = "If the catalog ends there, give --end"
    else:
        remedy = "If the network was down, give --outages"
    logger.warning(
        "There is no event from %s to %s, where a steady rate would give %.0f. %s",
        *(f"{time:%Y-%m-%d %H:%M}" for time in (since, until)),
        rate * silences[n],
        remedy,
    )


def by_magnitude(events: pd.DataFrame, windows: Windows) -> pd.DataFrame:
    """At each tenth of a magnitude that the windows hold."""
    days, magnitude = events["days"].to_numpy(), events["magnitude"].to_numpy() + MAGNITUDE_SLACK
    tenths = np.floor(10 * magnitude[_in_windows(events, windows) & np.isfinite(magnitude)])
    cutoffs = np.arange(tenths.min(), tenths.max() + 1) / 10 if len(tenths) else np.empty(0)
    table = windows.test([days[magnitude >= cutoff] for cutoff in cutoffs])
    table.insert(0, "mc", cutoffs)
    return table


def by_window(days: Floats, windows: Windows) -> pd.DataFrame:
    """Each window from 1/32 to 8 times its length, as far as the catalog reaches, with the other as it is."""
    longest_before, longest_after = max(windows.before, -windows.span[0]), max(windows.after, windows.span[1])
    trials = [
        *(("before", replace(windows, before=n)) for n in windows.before * _FACTORS if n <= longest_before),
        *(("after", replace(windows, after=n)) for n in windows.after * _FACTORS if n <= longest_after),
    ]
    rows = [
        {"varied": side, "before": trial.before, "after": trial.after}
        | trial.test([days]).to_dict("records")[0]
        for side, trial in trials
        if min(trial.recorded) > 0
    ]
    return pd.DataFrame(rows)


def by_cell(
    events: pd.DataFrame, windows: Windows, cell_km: float | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each square that has an event in either window, and their size and origin."""
    events = events.dropna(subset=["latitude", "longitude"])
    counted = _in_windows(events, windows)
    if not counted.any():
        return pd.DataFrame(), {"cell_km": None, "map_centre": None}
    frame = Frame.around(events["latitude"][counted], events["longitude"][counted])
    km = np.column_stack(frame.to_km(events["latitude"], events["longitude"]))
    side = cell_km or _round_side(km[counted])
    column, row = np.round(km / side).astype(np.int64).T
    events = events.assign(column=column, row=row)
    depth_km = events[counted].groupby(["row", "column"])["depth_km"].median()
    days, members = events["days"].to_numpy(), events.groupby(["row", "column"]).indices
    table = windows.test([days[members[cell]] for cell in depth_km.index])
    north_km, east_km = side * depth_km.index.to_frame().to_numpy().T
    latitude, longitude = frame.to_degrees(east_km, north_km)
    place = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": depth_km.to_numpy()})
    adjusted = false_discovery_control(table["p_binomial"])
    grid = {"cell_km": side, "map_centre": (frame.latitude, frame.longitude)}
    return place.join(table).assign(p_adjusted=adjusted, east_km=east_km, north_km=north_km), grid


def _in_windows(events: pd.DataFrame, windows: Windows) -> np.ndarray:
    return (events["days"].between(-windows.before, windows.after) & (events["days"] != 0)).to_numpy()


def _round_side(km: Floats) -> float:
    most_cells = max(1, len(km) / _EVENTS_IN_A_CELL)
    fitting = (side for side in _CELLS_KM if len(np.unique(np.round(km / side) + 0.0, axis=0)) <= most_cells)
    return next(fitting, _CELLS_KM[-1])
