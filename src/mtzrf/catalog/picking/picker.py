"""From indexed records to a table of picks."""

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.picking.chunks import (
    CHUNK_S,
    MIN_RATE_HZ,
    RATE_HZ,
    SHORTEST_S,
    VERTICAL,
    Chunk,
    Part,
    Pick,
    Stretch,
    cut_chunk,
    parts_of,
    plan_chunks,
)
from mtzrf.catalog.picking.phasenet import Network, pick_phasenet
from mtzrf.catalog.picking.settings import PickSettings
from mtzrf.catalog.picking.sta_lta import pick_sta_lta
from mtzrf.catalog.picking.weights import cached_weights, read_weights
from mtzrf.catalog.tables import timestamps
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.continuous import Waveforms
from mtzrf.records.notices import some
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ALGORITHM = 2

_GET_WEIGHTS = "run `mtzrf catalog weights` once, or give --weights"
# A chunk's table has one row of this phase if any of its records could be used, even if they gave no pick.
_USABLE = ""
_SAME_ONSET = RATE_HZ // 4  # closer than either picker puts two arrivals


class Picker(NamedTuple):
    name: str
    pick: Callable[[Stretch], list[Pick]]
    fingerprint: str


def choose_picker(weights: str | os.PathLike[str] | None, settings: PickSettings) -> Picker:
    """Without ``weights`` those in the cache are used, and without those STA/LTA, with a warning."""
    if settings.method == "sta_lta":
        if weights:
            logger.warning('The weights are not used, because method = "sta_lta"')
    elif weights := weights or cached_weights():
        tensors = read_weights(Path(weights).expanduser())
        pick = partial(pick_phasenet, network=Network(tensors), settings=settings)
        return Picker("PhaseNet", pick, fingerprint(ALGORITHM, settings, tensors))
    elif settings.method == "phasenet":
        raise InputError(f'method = "phasenet" needs weights, and the cache has none; {_GET_WEIGHTS}')
    else:
        logger.warning("Picking by STA/LTA and AIC, as there are no weights. For PhaseNet, %s", _GET_WEIGHTS)
    unfiltered = settings.model_copy(update={"high_pass_hz": 0.0})  # the filter is PhaseNet's alone
    return Picker(
        "STA/LTA and AIC", partial(pick_sta_lta, settings=settings), fingerprint(ALGORITHM, unfiltered)
    )


def pick_waveforms(
    waveforms: Waveforms, picker: Picker, work: Work, *, chunk_s: int = CHUNK_S
) -> pd.DataFrame:
    """``station, phase, time, probability, channel``, sorted by time. ``attrs["picker"]`` names the picker."""
    fast = waveforms.without([c for c in waveforms.channels() if waveforms.rate_hz(c) < 0.99 * MIN_RATE_HZ])
    plan = plan_chunks(fast, chunk_s)
    tables = work.tables(
        "Picking",
        partial(_pick_chunk, picker),
        (cut_chunk(fast, start_s, station, chunk_s) for start_s, station in plan),
        key=partial(_key, picker.fingerprint),
        total=len(plan),
    )
    failed = len(work.failures)
    found = pd.concat([_table("", []), *(table for table in tables if len(table))], ignore_index=True)
    if len(work.failures) == failed:
        _name_the_unusable(waveforms.stations, set(found["station"]))
    picks = _without_doubles(found[found["phase"] != _USABLE])
    picks = picks.sort_values(["sample", "station", "phase"], ignore_index=True)
    picks.insert(2, "time", timestamps(picks.pop("sample") / RATE_HZ))
    picks = picks.astype({"station": str, "phase": str, "channel": str})
    picks.attrs["picker"] = picker.name
    return picks


def _key(picker: str, chunk: Chunk) -> str:
    return fingerprint(picker, chunk.identity())


def _pick_chunk(picker: Picker, chunk: Chunk) -> pd.DataFrame:
    rows: list[tuple[Pick, str]] = []
    for part in parts_of(chunk):
        rows = rows or [(Pick(part.first, _USABLE, 0.0), "")]
        picks = (pick for pick in picker.pick(part.stretch) if part.first <= pick.sample < part.stop)
        rows += [(pick, _channel(part, pick.phase)) for pick in picks]
    return _table(chunk.station, rows)


def _channel(part: Part, phase: str) -> str:
    """The vertical for P and the north for S, as far as they are alive."""
    has_both = part.stretch.components[-1] == VERTICAL and len(part.channels) > 1
    channel = part.channels[-2 if phase == "S" and has_both else -1]
    return channel.band + channel.component


def _table(station: str, rows: list[tuple[Pick, str]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "station": np.full(len(rows), station, object),
            "phase": np.array([pick.phase for pick, _ in rows], object),
            "sample": np.array([pick.sample for pick, _ in rows], np.int64),
            "probability": np.array([pick.probability for pick, _ in rows], float).round(3),
            "channel": np.array([channel for _, channel in rows], object),
        }
    )


def _without_doubles(picks: pd.DataFrame) -> pd.DataFrame:
    """Where the live components change, the parts on both sides may each see one onset on their own side."""
    picks = picks.sort_values(["station", "phase", "sample"], ignore_index=True)
    onset = (~(picks.groupby(["station", "phase"])["sample"].diff() < _SAME_ONSET)).cumsum()
    return picks.loc[picks.groupby(onset)["probability"].idxmax()]


def _name_the_unusable(stations: list[str], usable: set[str]) -> None:
    names = [station for station in stations if station not in usable]
    cause = f"dead or constant, slower than {MIN_RATE_HZ:g} samples a second, or in scraps of under {SHORTEST_S} s"
    if names and not usable:
        raise InputError(
            f"Nothing can be picked at {some(names)}: the records are {cause}; give other records"
        )
    if names:
        logger.warning("Nothing can be picked at %s: the records are %s", ", ".join(names), cause)
