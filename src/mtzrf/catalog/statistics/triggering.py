"""Whether the rate of earthquakes changed at a given time: in a window on each side of it, and again by cutoff
magnitude, window length and cell of a map. Times are days from the trigger.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats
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
from mtzrf.catalog.statistics.settings import TriggerSettings
from mtzrf.catalog.tables import Floats
from mtzrf.errors import InputError

_STEPS_IN_A_WINDOW = 10  # closer times would only repeat their neighbours' counts
_MOST_TIMES = 20_000  # of comparison, to bound the work

logger = logging.getLogger(__name__)


LEVEL = 0.05  # of significance, by convention
_ODD_SILENCE = 1e-4  # the chance of a longest gap below which it is warned of
_SILENT_SHARE = 0.05  # of its window; a shorter gap hardly changes the rate
_BUSIER = 5  # than the median time, from which the rank is in doubt

_FACTORS = 2 ** (np.arange(-10, 7) / 2)
_CELLS_KM = [size * 10.0**power for power in range(-1, 4) for size in (1, 2, 5)]
_EVENTS_IN_A_CELL = 4  # on average, at least, since fewer can show no change


@dataclass(frozen=True)
class Windows:
    """``span`` is the part of time that the catalog is known to cover. Each method takes sorted times."""

    before: float
    after: float
    coverage: Coverage
    span: tuple[float, float]

    @property
    def recorded(self) -> tuple[float, float]:
        return float(self.coverage.recorded(-self.before, 0)), float(self.coverage.recorded(0, self.after))

    def counts(self, days: Floats, at: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """An event at the very time is in neither window: it is the trigger itself."""
        return (
            np.searchsorted(days, at, "left") - np.searchsorted(days, at - self.before, "left"),
            np.searchsorted(days, at + self.after, "right") - np.searchsorted(days, at, "right"),
        )

    def test(self, groups: list[Floats]) -> pd.DataFrame:
        """A row of statistics for each group of events."""
        counts = np.array([self.counts(days, np.zeros(1)) for days in groups], int).reshape(-1, 2)
        table = rate_change(counts[:, 0], counts[:, 1], *self.recorded)
        return table.assign(p_rank=[self._p_rank(days) for days in groups])

    def at_other_times(self, days: Floats) -> pd.DataFrame:
        """The counts at each time of comparison, and their evidence of a change."""
        at, share = self._comparisons
        before, after = self.counts(days, at)
        columns = {"days": at, "n_before": before, "n_after": after}
        return pd.DataFrame(columns | {"evidence": evidence(before, after, share)})

    @property
    def least_p_rank(self) -> float:
        """Times nearer than a window tell the same story, so the rank is no finer. NaN if there is no rank."""
        compared = len(self._comparisons[0]) * self._step
        if compared < 2 * (self.before + self.after):
            return math.nan
        return max(min(self.before, self.after), self._step) / compared

    def _p_rank(self, days: Floats) -> float:
        """The share of all times, the trigger's and its neighbours included, with as much evidence of a rise.

        For a trigger at a time that has nothing to do with the catalog, that is a valid p however events cluster.
        Leaving out the neighbours, whose windows overlap the trigger's, would make it too small.
        """
        if math.isnan(self.least_p_rank):
            return math.nan
        at, share = self._comparisons
        found = evidence(*self.counts(days, at), share)
        own = found[at == 0].item()
        return max(float(np.mean(found >= own - 1e-9 * (1 + abs(own)))), self.least_p_rank)

    @property
    def _step(self) -> float:
        length = self.span[1] - self.span[0]
        return max(min(self.before, self.after) / _STEPS_IN_A_WINDOW, length / _MOST_TIMES)

    @cached_property
    def _comparisons(self) -> tuple[Floats, Floats]:
        """Evenly spaced times whose windows were both recorded, and the later one's share of the recording."""
        first, last = self.span[0] + self.before, self.span[1] - self.after
        steps = np.arange(math.ceil(first / self._step), math.floor(last / self._step) + 1)
        at = self._step * np.union1d(steps, [0]).astype(np.float64)
        before = self.coverage.recorded(at - self.before, at)
        after = self.coverage.recorded(at, at + self.after)
        usable = (before > 0) & (after > 0)
        return at[usable], after[usable] / (before + after)[usable]


def rate_change(
    n_before: ArrayLike, n_after: ArrayLike, before_days: ArrayLike, after_days: ArrayLike
) -> pd.DataFrame:
    """A row of statistics for each pair of counts. Each p is one-sided, for an increase.

    β is that of Matthews and Reasenberg (1988): the excess over the later window's share of all the events, in
    binomial deviations. Its background form is the excess over what the earlier rate predicts, in Poisson
    deviations. Z is equation 2 of Aiken and others (2016), and the two tests are van der Elst and others' (2013).
    """
    b, a, days_b, days_a = np.broadcast_arrays(*np.atleast_1d(n_before, n_after, before_days, after_days))
    share = days_a / (days_a + days_b)
    expected = np.where(b > 0, b * days_a / days_b, np.nan)
    total = np.where(a + b > 0, a + b, np.nan)
    spread = np.sqrt(np.where(a + b > 0, a * days_b**2 + b * days_a**2, np.nan))
    return pd.DataFrame(
        {
            "n_before": b,
            "n_after": a,
            "rate_ratio": a / expected,
            "beta": (a - total * share) / np.sqrt(total * share * (1 - share)),
            "beta_background": (a - expected) / np.sqrt(expected),
            "z": (a * days_b - b * days_a) / spread,
            "p_binomial": stats.binom.sf(a - 1, a + b, share),
            "p_poisson": [_p_poisson(*row) for row in zip(b.tolist(), a.tolist(), share, strict=True)],
        }
    )


def ratio_interval(n_before: int, n_after: int, before_days: float, after_days: float) -> tuple[float, float]:
    """The exact 95% interval of the rate ratio, from Clopper and Pearson's for the share of events after."""
    low = special.betaincinv(n_after, n_before + 1, 0.025) if n_after else 0.0
    high = special.betaincinv(n_after + 1, n_before, 0.975) if n_before else 1.0
    scale = before_days / after_days
    return scale * low / (1 - low), scale * high / (1 - high) if n_before else math.inf


def evidence(n_before: NDArray[np.intp], n_after: NDArray[np.intp], share_after: Floats) -> Floats:
    """The log likelihood ratio of two rates to one, negative for a drop. Unlike a p, it does not underflow."""
    n = n_before + n_after
    size = special.rel_entr(n_after, n * share_after) + special.rel_entr(n_before, n * (1 - share_after))
    return np.sign(n_after - n * share_after) * size


def _p_poisson(n_before: int, n_after: int, share_after: float) -> float:
    """How often two Poisson counts at the pooled rate have a ratio at least that seen.

    Ratios are compared by cross-multiplying, so 0/0 ties with any, as it does in the paper's tables.
    """
    mean_after = (n_before + n_after) * share_after
    mean_before = n_before + n_after - mean_after
    if n_after == 0:
        return 1.0
    if n_before == 0:
        return math.exp(-mean_before)
    before = np.arange(int(mean_before + 10 * math.sqrt(mean_before) + 40))
    chance = np.exp(special.xlogy(before, mean_before) - mean_before - special.gammaln(before + 1))
    least_after = -(-n_after * before // n_before)
    return min(1.0, float(chance @ np.where(before == 0, 1, special.gammainc(least_after, mean_after))))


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
