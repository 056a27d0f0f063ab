"""Moment tensors from regional waveforms."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from mtzrf.catalog.records import open_records
from mtzrf.catalog.sources.tensors.greens import LayeredGreens, SuppliedGreens
from mtzrf.catalog.sources.tensors.inverting import MomentTensors, moment_tensors
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of
from mtzrf.errors import InputError

_MOST_LINES = 10  # of events on the screen; mechanisms.csv has all


def moment_tensor(
    waveforms: Any,
    events: Any,
    stations: Any,
    model: Any = None,
    *,
    greens: Any = None,
    jobs: int = 1,
    seed: int = 0,
    **settings: Any,
) -> MomentTensors:
    """Moment tensors: ``mechanisms``, each station's ``fits``, the search over ``depths``, and the ``traces``.

    Green's functions are computed from the layered ``model``, or read from the folder ``greens``. The responses
    of raw records come from ``stations``, as StationXML or an Inventory, or from metadata among the waveforms'
    files. The keywords are the settings of `[moment_tensor]`.
    """
    inputs = waveforms, events, stations, model, greens
    return run.from_python("moment_tensor", *inputs, jobs=jobs, seed=seed, **settings)


@step("read", "moment_tensor")
def run(
    call: Call, waveforms: Any, events: Any, stations: Any, model: Any = None, greens: Any = None
) -> Result[MomentTensors]:
    if (model is None) == (greens is None):
        raise InputError("Give either --model, a layered model, or --greens, a folder of Green's functions")
    events = call.events(events, "time", "latitude", "longitude")
    settings, listed = call.settings.moment_tensor, call.stations(stations, events)
    if model is None:
        greens = SuppliedGreens(greens, settings)
    else:
        greens = LayeredGreens(
            Model(call, model, events).layers, listed["elevation_m"].median() / 1000, settings
        )
    records = open_records(call.work, waveforms, stations)
    found = moment_tensors(records.waveforms, events, listed, records.responses, greens, settings, call.work)
    files = tables_of(found, "mechanisms", "fits", "depths")
    return Result(found, files, _figures(found), _lines(found.mechanisms))


def _figures(found: MomentTensors) -> Figures:
    from mtzrf.catalog.figures.sources import tensor_figure

    groups, taken = [table.groupby("event_id") for table in (found.fits, found.depths, found.traces)], set()
    for _, row in found.mechanisms.dropna(subset="mw").iterrows():
        name = re.sub(r"[^A-Za-z0-9-]+", "_", re.split("[/=]", row["event_id"])[-1])[-100:]
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        own = (group.get_group(row["event_id"]) for group in groups)
        yield f"fits/event_{name}.png", partial(tensor_figure, row, *own)


def _range(row: Any) -> str:
    ends = [f"{end_km:.0f}" if pd.notna(end_km) else "?" for end_km in (row.depth_lo_km, row.depth_hi_km)]
    return f" ({ends[0]} to {ends[1]} at 90%)" if pd.notna(row.depth_sd_km) else ""


def _lines(mechanisms: pd.DataFrame) -> Iterator[str]:
    solved = mechanisms.dropna(subset="mw")
    for row in solved[:_MOST_LINES].itertuples():
        yield (
            f"{row.event_id}: Mw {row.mw:.2f} at {row.depth_km:g} km{_range(row)}, "
            f"{row.strike_deg:.0f}/{row.dip_deg:.0f}/{row.rake_deg:.0f}, {row.dc_percent:.0f}% double couple; "
            f"variance reduction {row.variance_reduction_percent:.1f}%, {row.n_stations} stations"
        )
    if len(mechanisms) > 1:
        yield f"Tensors for {len(solved):,} of {len(mechanisms):,} events."
