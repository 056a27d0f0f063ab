"""A catalog from one station."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.matching.stacking import calibrated_magnitudes
from mtzrf.catalog.picking.picker import choose_picker
from mtzrf.catalog.picking.single_station import Detections, detect_events
from mtzrf.catalog.records import open_records
from mtzrf.catalog.steps.step import Call, Figures, Result, count, step, tables_of
from mtzrf.catalog.tables import NOT_LISTED, find_stations, nearest_in_time, seconds
from mtzrf.errors import InputError
from mtzrf.records.continuous import Waveforms
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_SAME_ORIGIN_S = 2.0  # an origin time from one S-P is seldom farther out


def detect(
    waveforms: Any, events: Any = None, weights: str | Path | None = None, *, jobs: int = 1, **settings: Any
) -> Detections:
    """The earthquakes at one station, by STA/LTA: ``events``, their ``picks``, the ``rejected``, and ``outages``.

    The magnitudes of known ``events`` calibrate those of the rest. ``weights`` are as for `pick`. The keywords are
    the settings of `[detect]`, such as ``station``, and of `[pick]`.
    """
    return run.from_python("detect", waveforms, events, weights, jobs=jobs, **settings)


@step("read", "pick", "detect")
def run(call: Call, waveforms: Any, events: Any = None, weights: Any = None) -> Result[Detections]:
    picker, settings = choose_picker(weights, call.settings.pick), call.settings.detect
    known = None if events is None else call.events(events, "time", "magnitude")
    records = open_records(call.work, waveforms).waveforms
    station = _the_station(records.stations, settings.station)
    found = detect_events(records, station, picker, settings, call.work)
    if known is not None:
        found = found._replace(events=_with_magnitudes(found.events, known))
    files = tables_of(found, "events", "picks", "rejected")
    files["outages.csv"] = found.outages if len(found.outages) else None
    return Result(found, files, _figures(found, records), _lines(found, station, picker.name))


def _the_station(recorded: list[str], name: str) -> str:
    if not name and len(recorded) == 1:
        return recorded[0]
    if (position := find_stations([name], recorded)[0]) == NOT_LISTED:
        cause = f"{name} has no records" if name else "The records are of several stations"
        raise InputError(f"{cause}; give --station one of {some(recorded)}")
    return recorded[position]


def _with_magnitudes(events: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Each known event is matched to the nearest detection, and each detection to one known event."""
    row = nearest_in_time(seconds(known["time"]), seconds(events["time"]), _SAME_ORIGIN_S)
    matched = known.assign(row=row)[row >= 0].sort_values("magnitude").groupby("row").last()
    if matched.empty:
        logger.warning(
            "No known event is within %g s of a detection, so there are no magnitudes", _SAME_ORIGIN_S
        )
    sizes = events.assign(magnitude=matched["magnitude"].astype(float))
    return events.assign(
        magnitude=calibrated_magnitudes(
            sizes, events["amplitude"].to_numpy(), events["distance_km"].to_numpy()
        ),
        catalog_id=matched["event_id"].reindex(events.index, fill_value=""),
    )


def _figures(found: Detections, records: Waveforms) -> Figures:
    from mtzrf.catalog.figures.picks import detections_figure

    if len(found.events):
        yield "detections.png", lambda: detections_figure(records, found.events, found.picks, found.outages)


def _lines(found: Detections, station: str, picker: str) -> Iterator[str]:
    causes = ", ".join(f"{why}: {n:,}" for why, n in found.rejected["reason"].value_counts().items())
    yield (
        f"{count(len(found.events), 'earthquake')} at {station}, confirmed by {picker}."
        + f" Rejected for {causes}." * bool(causes)
    )
    if len(found.events):
        near_km, far_km = np.percentile(found.events["distance_km"], [10, 90])
        yield f"Four in five are {near_km:.1f} to {far_km:.1f} km away."
    if "catalog_id" in found.events:
        yield f"Magnitudes are calibrated on {count((found.events['catalog_id'] != '').sum(), 'known event')}."
