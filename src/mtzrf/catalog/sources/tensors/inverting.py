"""Moment tensors of a catalog's events."""

import logging
from collections import Counter
from collections.abc import Iterator
from functools import partial
from statistics import mode
from typing import NamedTuple

import pandas as pd

from mtzrf.catalog.planes import ELEMENTS, Plane
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors.inversion import FEWEST_STATIONS
from mtzrf.catalog.sources.tensors.plan import Path, Reason, make_plan
from mtzrf.catalog.sources.tensors.settling import settled
from mtzrf.catalog.sources.tensors.solving import Event, Solution, solve_event
from mtzrf.catalog.sources.tensors.stations import MARGIN_PERIODS, Greens, excluded
from mtzrf.catalog.tables import NOT_LISTED, find_stations, listed_records, seconds
from mtzrf.catalog.work import Work
from mtzrf.earth.geodesy import arc_km, azimuth_deg
from mtzrf.errors import InputError
from mtzrf.records.continuous import Waveforms
from mtzrf.records.notices import some
from mtzrf.records.responses import Responses

logger = logging.getLogger(__name__)

_PLANE = Plane._fields
_FIT = ("mw", "depth_km", "variance_reduction_percent", "dc_percent", "clvd_percent", "iso_percent")
_TENSOR = ("moment_nm", *(f"{name}_nm" for name in ELEMENTS))
_MECHANISMS = (
    *("event_id", *_PLANE, *_FIT, *_TENSOR, *(f"auxiliary_{name}" for name in _PLANE)),
    *("uncertainty_deg", "mw_sd", "depth_sd_km", "clvd_sd_percent", "iso_sd_percent"),
    *("depth_lo_km", "depth_hi_km"),
    *("n_stations", "gap_deg", "low_hz", "high_hz", "time", "latitude", "longitude", "reason"),
)
_FITS = (
    *("event_id", "station", "distance_km", "azimuth_deg", "shift_s"),
    *("variance_reduction_percent", "used", "reason"),
)
_POOR_PERCENT = 50.0  # a tensor that explains less leaves most of the records unexplained
_OTHER_MAGNITUDE = 0.5  # more than magnitude scales usually differ


class MomentTensors(NamedTuple):
    mechanisms: pd.DataFrame
    fits: pd.DataFrame
    depths: pd.DataFrame
    traces: pd.DataFrame


def moment_tensors(
    waveforms: Waveforms,
    events: pd.DataFrame,
    stations: pd.DataFrame,
    responses: Responses,
    greens: Greens,
    settings: MomentTensorSettings,
    work: Work,
) -> MomentTensors:
    """A row for every event, with a ``reason`` where it has no tensor; and how stations, depths and traces fit."""
    events = events.reset_index(drop=True)
    if events.empty:
        raise InputError("There are no events; give a catalog that has some")
    _check_names(settings, waveforms.stations)
    largest = events.sort_values("magnitude", ascending=False, kind="stable")
    settings = settled(
        settings, responses, greens, waveforms, _events(waveforms, largest, stations, settings)
    )
    solve = partial(solve_event, responses, greens, settings, work.seed)
    units = _events(waveforms, events, stations, settings)
    solved = work.each(
        "Tensors", solve, units, total=len(events), name=lambda event: f"event {event.event_id}"
    )
    solutions = [solution or Solution(Reason("failed"), []) for solution in solved]

    named = list(zip(events["event_id"], solutions, strict=True))
    for note in dict.fromkeys(note for one in solutions for note in one.notes):
        logger.warning("%s", note)
    times_s = seconds(events["time"])
    responses.warn_of_doubts((c, t) for t, one in zip(times_s, solutions, strict=True) for c in one.channels)
    rows = [one.mechanism for one in solutions]
    if all(isinstance(row, Reason) for row in rows):
        common = mode(row for row in rows if isinstance(row, Reason))
        raise InputError(f"No event has a moment tensor: {common}; {common.remedy}")
    mechanisms = pd.DataFrame([{"reason": str(row)} if isinstance(row, Reason) else row for row in rows])
    mechanisms = mechanisms.join(events[["event_id", "time", "latitude", "longitude"]])
    mechanisms = mechanisms.reindex(columns=_MECHANISMS).fillna({"n_stations": 0}).astype({"n_stations": int})
    fits = pd.DataFrame([row | {"event_id": name} for name, one in named for row in one.fits], columns=_FITS)
    depths = pd.concat([one.depths.assign(event_id=name) for name, one in named if one.depths is not None])
    traces = pd.concat([one.traces.assign(event_id=name) for name, one in named if one.traces is not None])
    found = MomentTensors(
        mechanisms,
        fits,
        depths[["event_id", *_PLANE, *_FIT, *_TENSOR]].reset_index(drop=True),
        traces[["event_id", *traces.columns[:-1]]].reset_index(drop=True),
    )
    faults = Counter(row["fault"] for one in solutions for row in one.fits if row["fault"])
    _tell(found, faults, events["magnitude"])
    return found


def _events(
    waveforms: Waveforms, events: pd.DataFrame, stations: pd.DataFrame, settings: MomentTensorSettings
) -> Iterator[Event]:
    """Each with the stations that have records near its time, from the nearest."""
    recorded = listed_records(waveforms.stations, stations)
    names, sites = recorded["station"].tolist(), recorded[["latitude", "longitude"]].to_numpy().T
    for event, origin_s in zip(events.itertuples(), seconds(events["time"]), strict=True):
        place = event.latitude, event.longitude
        distances_km = arc_km(*place, *sites)
        ways = distances_km, azimuth_deg(*place, *sites), azimuth_deg(sites[0], sites[1], *place)
        longest = make_plan(9.0, distances_km, settings)
        margin_s, window_s = MARGIN_PERIODS / longest.band_hz[0], longest.window_s(distances_km.max())
        near = waveforms.between(origin_s - margin_s, origin_s + window_s + margin_s, names)
        paths = [Path(name, origin_s, *map(float, way)) for name, *way in zip(names, *ways, strict=True)]
        paths = sorted((p for p in paths if near.channels(p.station)), key=lambda path: path.distance_km)
        yield Event(event.event_id, event.depth_km, event.magnitude, paths, near)


def _check_names(settings: MomentTensorSettings, recorded: list[str]) -> None:
    unknown = [name for name in settings.exclude if not excluded((name,), recorded)]
    unknown += [name for name in settings.shifts_s if find_stations([name], recorded)[0] == NOT_LISTED]
    if unknown:
        raise InputError(f"{some(unknown)}: has no records to exclude or shift; choose from {some(recorded)}")


def _tell(found: MomentTensors, faults: Counter[str], given: pd.Series) -> None:
    mechanisms = found.mechanisms
    if faults:
        counts = ", ".join(f"{count:,} {why}" for why, count in faults.most_common())
        logger.warning("Stations left out, wholly or in part (see fits.csv): %s", counts)
    n_depths = found.depths.groupby("event_id").size().reindex(mechanisms["event_id"]).to_numpy()
    doubts = {
        "No tensor (see reason in mechanisms.csv)": mechanisms["mw"].isna(),
        f"A variance reduction under {_POOR_PERCENT:.0f}%, so the tensor is not to be trusted": (
            mechanisms["variance_reduction_percent"] < _POOR_PERCENT
        ),
        "Under three stations, so nothing checks the tensor": (
            mechanisms["n_stations"].between(1, FEWEST_STATIONS - 1)
        ),
        f"Mw is over {_OTHER_MAGNITUDE} from the catalog's magnitude, so check units (prepared_unit) and gains": (
            (mechanisms["mw"] - given).abs() > _OTHER_MAGNITUDE
        ),
        "The first or last depth that was tried fits too well to close the depth's range": (
            mechanisms[["depth_lo_km", "depth_hi_km"]].isna().any(axis=1) & (n_depths > 1)
        ),
    }
    for doubt, applies in doubts.items():
        if applies.any():
            logger.warning("%s: event %s", doubt, some(mechanisms["event_id"][applies.to_numpy()].tolist()))
