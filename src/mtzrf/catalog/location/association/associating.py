"""Associate any length of picks, in chunks that are aligned to absolute time."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.catalog.location.association.rounds import SOURCE, find_events, has_enough
from mtzrf.catalog.location.association.scanning import RATE_WINDOW_S
from mtzrf.catalog.location.association.volume import Volume, make_grid
from mtzrf.catalog.location.cautions import warn_of_missed_events, warn_of_unfit_model
from mtzrf.catalog.location.settings import AssociateSettings
from mtzrf.catalog.tables import EVENTS, PICKS, Floats, at_sites, seconds, timestamps
from mtzrf.catalog.work import Work
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ALGORITHM = 3
CHUNK_S = 4 * 3600  # enough events to learn the stations' delays from, in seconds of work
EDGE_S = 30.0
"""Both chunks report an event this near their edge, since they may not agree on which side it lies."""
COLUMNS = (*EVENTS, "n_p", "n_s", "n_picks", "rms_s", "score")


@dataclass(frozen=True)
class _Chunk:
    start_s: float
    time_s: Floats
    channel: NDArray[np.int64]

    def __str__(self) -> str:
        return f"{timestamps([self.start_s])[0]:%Y-%m-%d %H:%M}"


def associate_picks(
    picks: pd.DataFrame, stations: pd.DataFrame, model: pd.DataFrame, settings: AssociateSettings, work: Work
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The events, with `COLUMNS`; their picks, with ``event_id`` and ``residual_s``; and the other picks."""
    picks = picks.reset_index(drop=True)
    if "event_id" in picks and (picks["event_id"] != "").any():
        picks["event_id_given"] = picks["event_id"]
    rows, time_s, channel, stations = _usable(picks, stations, settings)
    event_id, residual_s = np.full(len(picks), "", object), np.full(len(picks), np.nan)
    events = _no_events()
    if obstacle := _obstacle(channel, settings):
        logger.warning("No event can be found: %s", obstacle)
    else:
        volume = Volume.around(stations, model, settings)
        common = fingerprint(
            ALGORITHM,
            settings,
            stations[["latitude", "longitude", "elevation_m"]].to_numpy(float),
            model.select_dtypes("number").to_numpy(float),
        )
        spans = list(_spans(time_s, RATE_WINDOW_S + 2 * volume.times_s.max()))
        tables = work.tables(
            "Associating",
            partial(_associate_chunk, volume, settings),
            (_Chunk(start_s, time_s[span], channel[span]) for start_s, span in spans),
            key=partial(_key, common),
            total=len(spans),
        )
        found = _joined(list(tables), dict(spans), channel, settings)
        if len(found):
            events, names = _events(found, channel, volume)
            event_id[rows[found["pick"]]], residual_s[rows[found["pick"]]] = names, found["residual_s"]
        else:
            logger.warning(
                "No events were found; check the stations' places and clocks, and the model's speeds"
            )
    labelled = picks.assign(event_id=pd.Series(event_id, dtype=str), residual_s=residual_s)
    leading = [name for name in (*PICKS, "residual_s") if name in labelled]
    labelled = labelled[leading + [name for name in labelled if name not in leading]]
    used = labelled[event_id != ""].sort_values(["event_id", "time", "station", "phase"], ignore_index=True)
    warn_of_unfit_model(used)
    warn_of_missed_events(labelled.iloc[rows], stations)
    return events, used, labelled[event_id == ""].drop(columns=["event_id", "residual_s"])


def _usable(
    picks: pd.DataFrame, stations: pd.DataFrame, settings: AssociateSettings
) -> tuple[NDArray[np.int64], Floats, NDArray[np.int64], pd.DataFrame]:
    """The rows, times and channels of the picks to use, by time; and the stations that have any, by name."""
    if "probability" in picks:
        picks = picks[~(picks["probability"] < settings.min_probability)]
    stations = stations.sort_values("station", kind="stable")
    picks, position = at_sites(picks, stations)
    used, number = np.unique(position, return_inverse=True)
    time_s, channel = seconds(picks["time"]), 2 * number + (picks["phase"] == "S").to_numpy()
    order = np.lexsort((channel, time_s))
    return picks.index.to_numpy()[order], time_s[order], channel[order], stations.iloc[used]


def _obstacle(channel: NDArray[np.int64], settings: AssociateSettings) -> str | None:
    """Why these channels could never make an event, if they could not."""
    if not len(channel):
        floor = settings.min_probability
        return f"no pick reaches the min_probability of {floor:g}" if floor else "there are no picks"
    n_p, n_s = np.bincount(np.unique(channel) % 2, minlength=2).tolist()
    if has_enough(n_p, n_s, settings):
        return None
    return (
        f"the stations with P picks number {n_p} and those with S picks {n_s}, and an event needs "
        f"min_p = {settings.min_p}, min_s = {settings.usual_min_s} and min_picks = {settings.min_picks}; "
        "add stations, or lower those under [associate]"
    )


def _spans(time_s: Floats, margin_s: float) -> Iterator[tuple[float, slice]]:
    """The start of each chunk that has picks, and those picks with a margin either side."""
    for start_s in (np.unique(time_s // CHUNK_S) * CHUNK_S).tolist():
        yield start_s, slice(*np.searchsorted(time_s, [start_s - margin_s, start_s + CHUNK_S + margin_s]))


def _key(common: str, chunk: _Chunk) -> str:
    return fingerprint(common, chunk.start_s, chunk.time_s, chunk.channel)


def _associate_chunk(volume: Volume, settings: AssociateSettings, chunk: _Chunk) -> pd.DataFrame:
    """A row for each associated pick, with its event's source. An event belongs where its first pick is."""
    active, station = np.unique(chunk.channel // 2, return_inverse=True)
    zero_s = chunk.time_s[0]
    found = find_events(
        *make_grid(volume, active), chunk.time_s - zero_s, 2 * station + chunk.channel % 2, settings
    )
    first_s = chunk.time_s[found.groupby("event")["pick"].transform("min")] - chunk.start_s
    found = found.assign(origin_s=found["origin_s"] + zero_s, chunk_s=chunk.start_s)
    return found[(first_s >= -EDGE_S) & (first_s < CHUNK_S + EDGE_S)]


def _joined(
    tables: list[pd.DataFrame],
    spans: dict[float, slice],
    channel: NDArray[np.int64],
    settings: AssociateSettings,
) -> pd.DataFrame:
    """The chunks' tables as one. Where two events share picks, the better has them; the other must stand without."""
    tables = [table for table in tables if len(table)]
    if not tables:
        return pd.DataFrame()
    found = pd.concat(
        [table.assign(pick=table["pick"] + spans[table["chunk_s"].iloc[0]].start) for table in tables],
        ignore_index=True,
    )
    found["event"] = found.groupby(["chunk_s", "event"]).ngroup()
    disputed = found[found["event"].isin(found["event"][found["pick"].duplicated(keep=False)])]
    taken, keep = np.zeros(len(channel), bool), np.ones(len(found), bool)
    for _, own in disputed.sort_values("score", ascending=False, kind="stable").groupby("event", sort=False):
        free = ~taken[own["pick"]]
        n_s = int(np.sum(channel[own["pick"][free]] % 2))
        free &= free.mean() > 0.5 and has_enough(free.sum() - n_s, n_s, settings)
        taken[own["pick"][free]], keep[own.index] = True, free
    return found[keep]


def _events(
    found: pd.DataFrame, channel: NDArray[np.int64], volume: Volume
) -> tuple[pd.DataFrame, NDArray[np.object_]]:
    """The events by time, and the name of the event of each row."""
    groups = found.assign(s=channel[found["pick"]] % 2, square=found["residual_s"] ** 2).groupby("event")
    events = groups[list(SOURCE)].first()
    events["n_s"], events["n_picks"] = groups["s"].sum(), groups.size()
    events["n_p"], events["rms_s"] = events["n_picks"] - events["n_s"], np.sqrt(groups["square"].mean())
    events = events.sort_values(["origin_s", "east_km"])
    events["time"], events["magnitude"] = timestamps(events["origin_s"]), np.nan
    events["latitude"], events["longitude"] = volume.frame.to_degrees(
        events["east_km"].to_numpy(), events["north_km"].to_numpy()
    )
    # Named by time, so that more picks elsewhere do not rename an event.
    names = events["time"].dt.strftime("%Y%m%dT%H%M%S.%f").str[:-4]
    repeat = names.groupby(names).cumcount()
    events["event_id"] = names.where(repeat == 0, names + "-" + (repeat + 1).astype(str))
    names_of_rows = events["event_id"].loc[found["event"]].to_numpy(object)
    return events[list(COLUMNS)].reset_index(drop=True), names_of_rows


def _no_events() -> pd.DataFrame:
    kinds = {"event_id": str, "time": "datetime64[us, UTC]", "n_p": int, "n_s": int, "n_picks": int}
    return pd.DataFrame({name: pd.Series(dtype=kinds.get(name, float)) for name in COLUMNS})
