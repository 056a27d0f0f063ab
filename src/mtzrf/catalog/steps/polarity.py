"""Focal mechanisms from first motions."""

import logging
from collections.abc import Iterator
from typing import Any

import pandas as pd

from mtzrf.catalog.formats.polarities import read_polarities
from mtzrf.catalog.sources.motions.mechanisms import (
    GRADES,
    Mechanisms,
    find_mechanisms,
    with_traced_rays,
)
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)


def polarity(
    polarities: Any,
    *,
    events: Any = None,
    stations: Any = None,
    model: Any = None,
    waveforms: Any = None,
    jobs: int = 1,
    **settings: Any,
) -> Mechanisms:
    """Focal ``mechanisms`` from first motions, the ``family`` of acceptable ones, and the ``polarities`` used.

    With ``model``, ``events`` and ``stations``, the rays are traced. With ``waveforms``, the polarities are read
    at the P picks that ``polarities`` lists. The keywords are the settings of `[polarity]`.
    """
    return run.from_python("polarity", polarities, events, stations, model, waveforms, jobs=jobs, **settings)


@step("read", "polarity")
def run(
    call: Call,
    polarities: Any,
    events: Any = None,
    stations: Any = None,
    model: Any = None,
    waveforms: Any = None,
) -> Result[Mechanisms]:
    needs: tuple[str, ...] = ("polarity",) if waveforms is None else ("station", "time")
    needs += ("azimuth_deg", "takeoff_deg") if model is None else ("station",)
    takeoff_from = call.settings.polarity.takeoff_from
    table = read_polarities(polarities, needs, call.settings.read, takeoff_from).assign(reason="")
    if model is not None:
        is_catalog = table.attrs["format"] != "table"
        table = _traced(call, table, polarities if events is None and is_catalog else events, stations, model)
    elif events is not None or (stations is not None and waveforms is None):
        logger.warning("The table's own angles are used; to trace rays from the events, give --model too")
    if waveforms is not None:
        table = _from_records(call, table, waveforms, stations)
    table = table.assign(event_id=table["event_id"].replace("", "1"))
    found = find_mechanisms(table, call.settings.polarity, call.work)
    files = tables_of(found, "mechanisms", "family")
    files["polarities.csv"] = found.polarities.astype({"polarity": "Int64"})
    return Result(found, files, _figures(found), _lines(found.mechanisms))


def _traced(call: Call, table: pd.DataFrame, events: Any, stations: Any, model: Any) -> pd.DataFrame:
    if events is None or stations is None:
        raise InputError("Rays cannot be traced through the model alone; give --events and --stations too")
    events = call.events(events, "latitude", "longitude", "depth_km")
    if len(events) == 1 and (table["event_id"] == "").all():
        table["event_id"] = events["event_id"].iloc[0]
    stations, layers = call.stations(stations, events), Model(call, model, events, table).layers
    return with_traced_rays(table, events, stations, layers, call.settings.polarity)


def _from_records(call: Call, table: pd.DataFrame, waveforms: Any, stations: Any) -> pd.DataFrame:
    # These load SciPy's filters and ObsPy, which a table of polarities does without.
    from mtzrf.catalog.records import open_records
    from mtzrf.catalog.sources.motions.onsets import Orientations, with_read_polarities

    records = open_records(call.work, waveforms, stations)
    orientations = Orientations(records)
    read = with_read_polarities(table, records.waveforms, orientations, call.settings.polarity, call.work)
    return read.assign(reason=table["reason"].where(table["reason"] != "", read["reason"]))


def _figures(found: Mechanisms) -> Figures:
    from mtzrf.catalog.figures.sources import mechanisms_figure

    yield "mechanisms.png", lambda: mechanisms_figure(*found)


def _lines(mechanisms: pd.DataFrame) -> Iterator[str]:
    solved = mechanisms.dropna(subset="strike_deg")
    counts = solved["quality"].value_counts()
    grades = ", ".join(f"{counts[grade]:,} {grade}" for grade in GRADES if grade in counts)
    yield (
        f"Mechanisms for {len(solved):,} of {len(mechanisms):,} events, of quality {grades}. They misfit "
        f"{solved['n_misfits'].sum():,} of {solved['n_polarities'].sum():,} polarities."
    )
