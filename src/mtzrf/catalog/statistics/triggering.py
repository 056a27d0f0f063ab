"""Whether the rate of earthquakes changed at a given time: in a window on each side of it, and again by cutoff
magnitude, window length, cell of a map and distance along strike. Times are days from the trigger.
"""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.statistics.completeness import cutoff_for_counts
from mtzrf.catalog.statistics.omori import extrapolation, main_shock_of
from mtzrf.catalog.statistics.rate_changes import LEVEL, Windows, rate_change, ratio_interval
from mtzrf.catalog.statistics.selection import (
    DAY,
    MAGNITUDE_SLACK,
    Coverage,
    above_cutoff,
    days_from,
    in_region,
    instant,
    main_shock_time,
)
from mtzrf.catalog.statistics.settings import TriggerSettings
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)

_ODD_SILENCE = 1e-4  # the chance of a longest gap below which it is warned of
_SILENT_SHARE = 0.05  # of its window; a shorter gap hardly changes the rate
_BUSIER = 5  # than the median time, from which the rank is in doubt

_FACTORS = 2 ** (np.arange(-10, 7) / 2)
_CELLS_KM = [size * 10.0**power for power in range(-1, 4) for size in (1, 2, 5)]
_MOST_SEGMENTS = 15  # along strike, so that each has enough events to test
_CURVE_POINTS = 200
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
    along_strike: pd.DataFrame
    """The located events of both windows, with ``along_km`` and ``across_km``."""
    by_distance: pd.DataFrame
    decay: pd.DataFrame
    """Against ``days``, the count in the zone of an earlier main shock, and that of Omori's law."""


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
    main_shock = main_shock_time(settings.main_shock, events)
    if main_shock is not None and main_shock >= at:
        raise InputError(
            f"main_shock = {settings.main_shock} is not before at = {settings.at}; correct one of them"
        )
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
    windows = _within_catalog(events["days"].to_numpy(), windows)
    _warn_of_silence(events["days"].to_numpy(), windows, at)
    events = in_region(events, settings.region)
    sides = [
        events["days"].between(*side, "neither").to_numpy()
        for side in ((-windows.before, 0), (0, windows.after))
    ]
    mc = cutoff_for_counts(events, settings.mc_method, sides) if settings.mc is None else settings.mc
    counted = above_cutoff(events, mc)
    days = counted["days"].to_numpy()
    if n_at := np.sum(days == 0):
        logger.warning("Events at the very time of the trigger are in neither window: %s", n_at)

    [test] = windows.test([days]).to_dict("records")
    cells, grid = by_cell(counted, windows, settings.cell_km)
    along, by_distance, line = along_strike(counted, windows, settings.strike_deg)
    main_day = None if main_shock is None else (main_shock - at) / DAY
    omori, decay = against_omori(counted, windows, main_day)
    if main_shock is not None and omori is None:
        logger.warning(
            "No decay is extrapolated: the window before holds no clear one of 20 or more aftershocks"
        )
    dispersed = windows.dispersed(days)
    # A rank that cannot reach the level is no test.
    is_ranked = windows.least_p_rank <= LEVEL
    summary = {
        "at": at,
        "test": "rank" if is_ranked else "dispersed",
        **dict(
            zip(
                ("p", "p_drop"),
                (test["p_rank"], test["p_drop_rank"]) if is_ranked else dispersed,
                strict=True,
            )
        ),
        **test,
        **dict(zip(("p_dispersed", "p_drop_dispersed"), dispersed, strict=True)),
        "least_p_rank": windows.least_p_rank,
        "rate_ratio_interval": ratio_interval(test["n_before"], test["n_after"], *windows.recorded),
        **{"before": windows.before, "after": windows.after},
        **dict(zip(("recorded_before", "recorded_after"), windows.recorded, strict=True)),
        **{"mc": mc, "n_in_outages": int(down.sum())},
        **grid,
        **line,
        "omori": omori,
    }
    by_time = windows.at_other_times(days)
    if test["p_rank"] <= LEVEL:
        _warn_of_idle_times(test, by_time)
    by_time.insert(0, "time", at + pd.to_timedelta(np.round(86400e6 * by_time["days"]).astype("m8[us]")))
    scans = by_magnitude(events, windows), by_window(days, windows), by_time
    return Triggering(summary, *scans, cells, counted, along, by_distance, decay)


def against_omori(
    events: pd.DataFrame, windows: Windows, main_day: float | None
) -> tuple[dict[str, Any] | None, pd.DataFrame]:
    """In the zone of an earlier main shock: the count after the trigger against its decay, and its prior rate."""
    before, after = windows.coverage.exposure(-windows.before, 0), windows.coverage.exposure(0, windows.after)
    events = events[_in_windows(events, windows) | (np.abs(events["days"] - (main_day or np.inf)) < 1 / 1440)]
    n_before = int(np.sum(events["days"] < 0))
    if not n_before or (main_day is None and events["magnitude"].isna().all()):
        return None, pd.DataFrame()
    main = main_shock_of(events[:n_before], before, main_day, None)
    if main is None:
        return None, pd.DataFrame()
    days = events["days"].to_numpy()[main.holds(events) & _in_windows(events, windows)]
    if (found := extrapolation(days, before, after, main.day)) is None:
        return None, pd.DataFrame()
    omori, fit = found
    omori |= {"main_shock": main.summary, "main_shock_day": main.day, "zone_km": main.zone_km}
    if main.event is not None and (quiet_days := windows.coverage.recorded(-windows.before, main.day)) > 0:
        test = rate_change(np.sum(days < main.day), omori["n_after"], quiet_days, after.days)
        omori["against_earlier_rate"] = test.to_dict("records")[0]
    grid = np.union1d(np.linspace(-windows.before, windows.after, _CURVE_POINTS), np.r_[0, days])
    whole = windows.coverage.exposure(-windows.before, windows.after).since(main.day)
    counts = {
        "n": np.searchsorted(days[days != main.day], grid, "right"),
        "n_expected": whole.expected(fit, grid - main.day),
    }
    return omori, pd.DataFrame({"days": grid} | counts)


def _within_catalog(days: Floats, windows: Windows) -> Windows:
    """Cut at the first or last event, if the rate of even the quieter window would hardly give the silence beyond."""
    n_before, n_after = (n.item() for n in windows.counts(days, np.zeros(1)))
    if not (n_before and n_after):
        return windows
    first, last = max(float(days[0]), -windows.before), min(float(days[-1]), windows.after)
    recorded = windows.coverage.recorded
    rate = min(
        (n - 1) / max(float(time), 1e-9)
        for n, time in ((n_before, recorded(first, 0)), (n_after, recorded(0, last)))
    )
    for side, edge, length in (("before", first, windows.before), ("after", last, windows.after)):
        silence = recorded(*sorted((edge, math.copysign(length, edge))))
        if (
            edge in windows.span
            and rate * silence > -math.log(_ODD_SILENCE)
            and silence > _SILENT_SHARE * length
        ):
            logger.warning(
                "The catalog covers only %.4g days %s the trigger, so that window is cut there. If the rest was "
                "recorded and quiet, give --%s",
                abs(edge),
                side,
                "start" if edge < 0 else "end",
            )
            windows = replace(windows, before=-edge) if edge < 0 else replace(windows, after=edge)
    return windows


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
    drops = false_discovery_control(table["p_drop_binomial"])
    table = table.assign(p_adjusted=adjusted, p_drop_adjusted=drops, east_km=east_km, north_km=north_km)
    return place.join(table), grid


def along_strike(
    events: pd.DataFrame, windows: Windows, strike_deg: float | None
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """Both windows' events by distance from the map's centre; the statistics in equal segments; and the line."""
    events = events.dropna(subset=["latitude", "longitude"])
    counted = _in_windows(events, windows)
    if not counted.any():
        return pd.DataFrame(), pd.DataFrame(), {"strike_deg": None, "segment_km": None}
    frame = Frame.around(events["latitude"][counted], events["longitude"][counted])
    km = np.column_stack(frame.to_km(events["latitude"], events["longitude"]))
    if strike_deg is None:
        # The principal axis, with the farthest tenth drawn in, so that a few strays do not turn it.
        offsets = km[counted] - np.median(km[counted], axis=0)
        doubled = 2 * np.arctan2(*offsets.T)
        weight = np.minimum(size := np.sum(offsets**2, 1), np.quantile(size, 0.9))
        strike_deg = float(
            np.degrees(np.arctan2(weight @ np.sin(doubled), weight @ np.cos(doubled))) / 2 % 180
        )
    sine, cosine = np.sin(np.radians(strike_deg)), np.cos(np.radians(strike_deg))
    events = events.assign(along_km=km @ [sine, cosine], across_km=km @ [cosine, -sine])
    along = events["along_km"].to_numpy()
    reach = np.ptp(np.quantile(along[counted], [0.01, 0.99]))
    side = next((side for side in _CELLS_KM if reach <= _MOST_SEGMENTS * side), _CELLS_KM[-1])
    segment, days = np.round(along / side), events["days"].to_numpy()
    segments = np.unique(segment[counted])
    table = windows.test([days[segment == n] for n in segments])
    table.insert(0, "along_km", side * segments + 0.0)
    columns = ["event_id", "time", "days", "magnitude", "depth_km", "along_km", "across_km"]
    return (
        events.loc[counted, columns].reset_index(drop=True),
        table,
        {"strike_deg": strike_deg, "segment_km": side},
    )


def _in_windows(events: pd.DataFrame, windows: Windows) -> np.ndarray:
    return (events["days"].between(-windows.before, windows.after) & (events["days"] != 0)).to_numpy()


def _round_side(km: Floats) -> float:
    most_cells = max(1, len(km) / _EVENTS_IN_A_CELL)
    fitting = (side for side in _CELLS_KM if len(np.unique(np.round(km / side) + 0.0, axis=0)) <= most_cells)
    return next(fitting, _CELLS_KM[-1])
