"""From one stretch of picks to its events, in rounds that learn what the picks are like."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.location.association import refining
from mtzrf.catalog.location.association.scanning import (
    MEAN_WIDTHS,
    WIDTHS_PER_SD,
    Arrivals,
    Expectations,
    index_arrivals,
    rarities,
    scan,
)
from mtzrf.catalog.location.association.volume import Grid
from mtzrf.catalog.location.settings import AssociateSettings
from mtzrf.catalog.tables import Floats

SCAN_FLOOR = 8.0
"""A node is worth refining from this log likelihood ratio."""
PROPOSALS = 3
"""A pick that this many proposed events explain waits for their fate before it starts a search."""

MAX_SEARCHES = 5  # they end sooner, once one explains under a quarter of the picks that were left
LENIENCE = 3.0
"""The first search overrates the unrelated picks, so events this far under the lowest score are carried along."""
TEACHING_PICKS = 8
"""Events with this many picks measure the stations' delays and the scatter of the residuals."""
P_ALONE = 6
"""So many P picks need no S, which pickers miss in large earthquakes: two more than a source can fit."""
CURVED = 16.0
"""But their front must be curved: a plane wave's chi-square exceeds the source's by this, four standard deviations."""
SOURCE = ("east_km", "north_km", "depth_km", "origin_s", "score")


@dataclass(frozen=True)
class Event:
    score: float
    node: int
    source: Floats
    """East, north and depth in km, and the origin time."""
    chosen: NDArray[np.int64]
    """The pick of each channel, or -1."""
    fit: Floats

    @property
    def picks(self) -> NDArray[np.int64]:
        return self.chosen[self.chosen >= 0]


def has_enough(n_p: int, n_s: int, settings: AssociateSettings) -> bool:
    needs_s = settings.min_s is not None or n_p < P_ALONE
    return n_p >= settings.min_p and n_s >= needs_s * settings.usual_min_s and n_p + n_s >= settings.min_picks


@dataclass
class Round:
    """The best-supported event first, and each pick to one event."""

    grid: Grid
    expected: Expectations
    arrivals: Arrivals
    settings: AssociateSettings
    min_score: float

    def run(self, earlier: list[Event], search: bool) -> list[Event]:
        """Propose the earlier events, and in a search one from each P pick; accept them from the best down.

        A proposal is made again only when it comes to the top and has lost a pick.
        """
        time_s, rarity = self.arrivals.time_s, self.arrivals.rarity
        queue: list[tuple[float, int, int, Event | None]] = []
        turn = itertools.count()
        explained, waits_for = np.zeros(len(time_s), int), np.zeros(len(time_s))

        def propose(anchor: int, event: Event | None, weight: int = 1) -> None:
            if event:
                heapq.heappush(queue, (-event.score, next(turn), anchor, event))
                picks = event.picks
                explained[picks] += weight
                waits_for[picks] = event.score

        for old in earlier:
            propose(-1, self._refined(old.node, old.source, 3), PROPOSALS)
        anchors = np.flatnonzero(np.isfinite(time_s) & (self.arrivals.channel % 2 == 0) & search)
        for anchor in anchors[np.argsort(time_s[anchors], kind="stable")].tolist():
            if explained[anchor] >= PROPOSALS:
                heapq.heappush(queue, (-waits_for[anchor], next(turn), anchor, None))
            else:
                propose(anchor, self._searched(anchor))
        events = []
        while queue:
            _, _, anchor, event = heapq.heappop(queue)
            if event and rarity[event.picks].min() > -math.inf:
                refining.claim(self.arrivals, event.chosen, event.fit)
                events.append(event)
            elif event and anchor < 0:
                propose(anchor, self._refined(event.node, event.source, 3))
            if anchor >= 0 and rarity[anchor] > -math.inf:
                propose(anchor, self._searched(anchor))
        return events

    def exchange(self, events: list[Event]) -> list[Event]:
        """Give each pick to the event that it suits best, where the round gave it to the first that it fitted.

        An event's own picks cost it nothing, and another's cost what that one would lose. Scores stay as they are.
        """
        rarity, events = self.arrivals.rarity, list(events)
        plain, owner = rarity.copy(), np.full(len(rarity), -1)

        def hold(number: int, event: Event) -> None:
            picks = event.picks
            owner[picks] = number
            rarity[picks] -= event.fit[event.chosen >= 0, refining.GAIN]

        for number, event in enumerate(events):
            hold(number, event)
        for number in [*reversed(range(len(events))), *range(len(events))]:
            old = events[number]
            own = old.picks[owner[old.picks] == number]
            held, rarity[own] = rarity[own], plain[own]
            if new := self._refined(old.node, old.source, refining.ITERATIONS - 3):
                owner[own], events[number] = -1, replace(new, score=old.score)
                hold(number, new)
            else:
                rarity[own] = held
        events = [
            replace(e, chosen=np.where(owner[e.chosen] == n, e.chosen, -1)) for n, e in enumerate(events)
        ]
        return [event for event in events if self._has_enough(event.chosen)]

    def _has_enough(self, chosen: NDArray[np.int64]) -> bool:
        n_s = int(np.count_nonzero(chosen[1::2] >= 0))
        return has_enough(int(np.count_nonzero(chosen >= 0)) - n_s, n_s, self.settings)

    def _is_local(self, chosen: NDArray[np.int64], fit: Floats) -> bool:
        """A distant earthquake, or a glitch at every station, also gives P picks without S. It arrives as a plane."""
        if np.count_nonzero(chosen[1::2] >= 0) >= self.settings.usual_min_s:
            return True
        station = np.flatnonzero(chosen[::2] >= 0)
        per_s = WIDTHS_PER_SD / fit[2 * station, refining.WIDTH]
        time_s = self.arrivals.time_s[chosen[2 * station]]
        plane = np.column_stack([self.grid.stations_km[station, :2], np.ones(len(station))]) * per_s[:, None]
        times = (time_s - time_s[0]) * per_s
        left = times - plane @ np.linalg.lstsq(plane, times)[0]
        own = fit[2 * station, refining.RESIDUAL] * per_s
        return bool(left @ left > own @ own + CURVED)

    def _searched(self, anchor: int) -> Event | None:
        ratio, node, origin_s = scan(self.expected, self.arrivals, anchor)
        if ratio <= max(SCAN_FLOOR + self.min_score, 0):
            return None
        return self._refined(node, np.array([*self.grid.nodes_km[node, :3], origin_s]), 0)

    def _refined(self, node: int, start: Floats, first_iteration: int) -> Event | None:
        n_channels = 2 * len(self.grid.stations_km)
        source, chosen = start.copy(), np.empty(n_channels, np.int64)
        fit = np.empty((n_channels, refining.FIT_COLUMNS))
        score = refining.refine(self.grid, self.arrivals, node, source, first_iteration, chosen, fit)
        if score >= self.min_score and self._has_enough(chosen) and self._is_local(chosen, fit):
            return Event(score, node, source, chosen, fit)
        return None


def find_events(
    grid: Grid,
    expected: Expectations,
    time_s: Floats,
    channel: NDArray[np.int64],
    settings: AssociateSettings,
) -> pd.DataFrame:
    """A row for each associated pick: its position in the input, its event's number and source, and its residual.

    Each round takes from the one before the rate of the picks left over, a delay for each channel, and the scale
    of the residuals. The residuals returned are those of the model alone, without the delays.
    """
    delay_s, scale = np.zeros(2 * len(grid.stations_km)), 1.0
    events: list[Event] = []
    min_score = min(settings.min_score, 0) - LENIENCE
    for number in range(3 * MAX_SEARCHES - 2):
        search = number % 3 == 0
        delay_s, scale = _learnt(events, delay_s, scale, grid)
        arrivals, order = index_arrivals(time_s, channel, delay_s)
        unrelated = np.isfinite(arrivals.time_s)
        for event in events:
            unrelated[event.picks] = False
        arrivals.rarity[:] = rarity = rarities(arrivals, unrelated)
        scaled = grid._replace(pick_width_s=scale * grid.pick_width_s, width_per_s=scale * grid.width_per_s)
        latest = Round(scaled, expected, arrivals, settings, min_score)
        events = latest.run(events, search)
        left = len(time_s) - sum(len(event.picks) for event in events)
        if not events or (search and number > 0 and left >= 0.75 * unrelated.sum()):
            break
    arrivals.rarity[:] = rarity
    events = latest.exchange([event for event in events if event.score >= settings.min_score])
    chosen, residual_s = _by_channel(events, len(delay_s))
    event_of, channel_of = np.nonzero(chosen >= 0)
    sources = np.reshape([(*event.source, event.score) for event in events], (-1, len(SOURCE)))
    return pd.DataFrame(sources[event_of], columns=SOURCE).assign(
        event=event_of,
        pick=order[chosen[chosen >= 0]],
        residual_s=residual_s[chosen >= 0] + delay_s[channel_of],
    )


def _by_channel(events: list[Event], n_channels: int) -> tuple[NDArray[np.int64], Floats]:
    """The pick and the residual of each event on each channel: -1 and NaN where there is none."""
    chosen = np.array([event.chosen for event in events], np.int64).reshape(-1, n_channels)
    residual_s = np.reshape([event.fit[:, refining.RESIDUAL] for event in events], chosen.shape)
    return chosen, np.where(chosen >= 0, residual_s, np.nan)


def _learnt(events: list[Event], delay_s: Floats, scale: float, grid: Grid) -> tuple[Floats, float]:
    """Delays and a scale that suit these events better. A few events move them only a little."""
    events = [event for event in events if event.score > 0 and len(event.picks) >= TEACHING_PICKS]
    if not events:
        return delay_s, scale
    chosen, residual_s = _by_channel(events, len(delay_s))
    count = np.sum(chosen >= 0, axis=0)
    median_s = np.ma.median(np.ma.masked_invalid(residual_s), axis=0).filled(0)
    learnt_s = np.where(count >= 3, (delay_s + median_s) * count / (count + 2), 0.0)
    travel_s = np.array([event.fit[:, refining.PREDICTED] - event.source[3] for event in events])
    widths = np.abs(residual_s + delay_s - learnt_s) / (grid.pick_width_s + grid.width_per_s * travel_s)
    freedom = count.sum() - 4 * len(events)
    return learnt_s, float(np.clip((np.nansum(widths) / MEAN_WIDTHS + 50) / (freedom + 50), 0.6, 2.0))
