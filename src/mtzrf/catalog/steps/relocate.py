"""Differential times, and the relocation of similar events against each other."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from mtzrf.catalog.formats.differential import PICKED, joined_times, read_times, write_times
from mtzrf.catalog.records import open_records
from mtzrf.catalog.relocation.differential import differential_times, pick_times
from mtzrf.catalog.relocation.relocating import relocate_events
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Checked, Figures, Result, count, is_path, step
from mtzrf.errors import InputError

_EPICENTRE = "latitude", "longitude"


def correlate(
    waveforms: Any, events: Any, picks: Any, stations: Any, model: Any, *, jobs: int = 1, **settings: Any
) -> pd.DataFrame:
    """Differential times: ``event_1, event_2, station, phase, dt_s, correlation``.

    ``dt_s`` is the first event's travel time less the second's, each from its origin time in ``events``. The
    keywords are the settings of `[relocate]`.
    """
    return measure.from_python("correlate", waveforms, events, picks, stations, model, jobs=jobs, **settings)


def relocate(
    events: Any,
    times: Any,
    stations: Any,
    model: Any,
    *,
    picks: Any = None,
    jobs: int = 1,
    seed: int = 0,
    **settings: Any,
) -> pd.DataFrame:
    """Every event, relocated within its cluster if it joins one.

    ``times`` are `correlate`'s, a dt.cc or dt.ct file, or a list of those. With ``picks``, whose differences are
    then used too, they may be None.

    The added columns are ``cluster`` (1 is the largest), ``cluster_size``, ``n_pairs``, ``n_differential_times``,
    ``differential_rms_s`` and the bootstrap's ``relative_error_horizontal_km``, ``relative_error_depth_km`` and
    ``relative_error_time_s``, all empty for an event that is not relocated; and ``catalog_time``,
    ``catalog_latitude``, ``catalog_longitude`` and ``catalog_depth_km``, as they were. The keywords are the
    settings of `[relocate]`.
    """
    return run.from_python(
        "relocate", events, stations, model, times, picks=picks, jobs=jobs, seed=seed, **settings
    )


@step("read", "relocate")
def measure(
    call: Call, waveforms: Any, events: Any, picks: Any, stations: Any, model: Any
) -> Result[pd.DataFrame]:
    events, picks = call.events(events, "time", *_EPICENTRE), call.picks(picks)
    listed, layers = call.stations(stations, events), Model(call, model, events, picks).layers
    records = open_records(call.work, waveforms, stations).waveforms
    times = differential_times(records, events, picks, listed, layers, call.settings.relocate, call.work)
    return Result(times, {"dt.cc": partial(write_times, times=times)})


@step("read", "relocate")
def run(
    call: Call,
    events: Any,
    stations: Any,
    model: Any,
    times: Any = None,
    waveforms: Any = None,
    picks: Any = None,
) -> Result[pd.DataFrame]:
    given = (
        [] if times is None else list(times) if isinstance(times, list) or type(times) is tuple else [times]
    )
    if not (given or picks is not None) or (waveforms is not None and (given or picks is None)):
        raise InputError("Give --times, --picks or both; or --waveforms and --picks")
    events = call.events(events, *["time"] * (picks is not None), *_EPICENTRE)
    listed = call.stations(stations, events)
    picks = [] if picks is None else [call.picks(picks)]
    layers, settings = Model(call, model, events, *picks).layers, call.settings.relocate
    tables = [one.table if isinstance(one, Checked) else read_times(one, settings.sign) for one in given]
    # The sign of times that were measured elsewhere is checked.
    source = " and ".join(
        str(one) if is_path(one) else "times" for one in given if not isinstance(one, Checked)
    )
    files: dict[str, Any] = {}
    if picks and (waveforms is None or settings.method == "double-difference"):
        if any(table[PICKED].any() for table in tables):
            raise InputError(f"{source}: has times from picks already; give either those or --picks")
        tables.append(pick_times(events, picks[0], listed, settings))
    if waveforms is not None:
        records = open_records(call.work, waveforms, stations)
        measured = measure(call, records, *map(Checked, (events, *picks, listed, layers)))
        tables, files = [*tables, measured.value], dict(measured.files)
    times = joined_times(tables)
    found = relocate_events(events, times, listed, layers, settings, call.work, source=source)
    return Result(found, files | {"events.csv": found}, _figures(found), _lines(found, len(times)))


def _figures(events: pd.DataFrame) -> Figures:
    from mtzrf.catalog.figures.relocation import relocation_figure

    yield "relocation.png", lambda: relocation_figure(events)


def _lines(events: pd.DataFrame, n_times: int) -> Iterator[str]:
    moved = events[events["cluster"].notna()]
    used = moved["n_differential_times"].sum() // 2  # each time is counted for both its events
    yield (
        f"{len(moved):,} of {len(events):,} events are relocated, in {count(moved['cluster'].nunique(), 'cluster')}, "
        f"from {used:,} of {n_times:,} differential times."
    )
    if moved["relative_error_depth_km"].notna().any():
        across_m, down_m = 1000 * moved[["relative_error_horizontal_km", "relative_error_depth_km"]].median()
        yield f"Median relative errors are {across_m:.0f} m horizontally and {down_m:.0f} m in depth."
