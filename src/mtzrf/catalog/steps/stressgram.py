"""Stress on a fault from the surface waves of distant earthquakes."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from mtzrf.catalog.planes import parse_plane
from mtzrf.catalog.records import open_records
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of
from mtzrf.catalog.stress.waves.modes import default_model
from mtzrf.catalog.stress.waves.response import read_envelope
from mtzrf.catalog.stress.waves.stressgrams import Receiver, Stressgrams, stressgrams


def stressgram(
    waveforms: Any,
    events: Any,
    stations: Any,
    receiver: Any,
    depth_km: float,
    *,
    model: Any = None,
    envelope: Any = None,
    **settings: Any,
) -> Stressgrams:
    """The strain and stress that distant earthquakes' Love and Rayleigh waves put on a fault.

    ``receiver`` is "STRIKE/DIP/RAKE" or three numbers, ``depth_km`` is below the surface, and ``model`` is ak135
    unless given. ``envelope`` is a table of ``time`` and ``envelope`` at the fault; without it, tremor is taken
    from the record. The other keywords are the settings of `[stressgram]`, such as ``units="m/s"``.

    The result has the tables ``stressgram``, ``peaks`` and ``orientations``.
    """
    inputs = waveforms, events, stations, receiver, depth_km, model, envelope
    return run.from_python("stressgram", *inputs, **settings)


@step("read", "stressgram")
def run(
    call: Call,
    waveforms: Any,
    events: Any,
    stations: Any,
    receiver: Any,
    depth_km: float,
    model: Any = None,
    envelope: Any = None,
) -> Result[Stressgrams]:
    events = call.events(events, "time", "latitude", "longitude")
    listed = call.stations(stations, events)
    layers = default_model() if model is None else Model(call, model, events).layers
    envelope = None if envelope is None else read_envelope(envelope)
    fault = Receiver(parse_plane(receiver), depth_km, layers, envelope, call.settings.stressgram)
    found = stressgrams(open_records(call.work, waveforms, stations), events, listed, fault)
    return Result(
        found, tables_of(found, *found._fields), _figures(found, fault), _lines(found, fault, model)
    )


def _largest(found: Stressgrams) -> pd.Series:
    return found.peaks.loc[found.peaks["peak_coulomb_kpa"].idxmax()]


def _figures(found: Stressgrams, fault: Receiver) -> Figures:
    from mtzrf.catalog.figures.stress import stressgram_figure

    best = _largest(found)
    samples, orientations = (
        table[(table["event_id"] == best["event_id"]) & (table["station"] == best["station"])]
        for table in (found.stressgram, found.orientations)
    )
    yield "stressgram.png", lambda: stressgram_figure(samples, orientations, fault.plane, fault.depth_km)


def _lines(found: Stressgrams, fault: Receiver, model: Any) -> Iterator[str]:
    best, settings = _largest(found), fault.settings
    among = f", the largest of {len(found.peaks):,} records" * (len(found.peaks) > 1)
    yield (
        f"Event {best['event_id']} at {best['station']}{among}, in {model or 'ak135'}: peak Coulomb stress "
        f"{best['peak_coulomb_kpa']:.3g} kPa, Coulomb strain {best['peak_coulomb_strain']:.2e}, "
        f"dilatation {best['peak_dilatation']:.2e}, with friction {settings.friction:g} and Skempton's "
        f"coefficient {settings.skempton:g}."
    )
    if math.isfinite(best["correlation"]):
        yield (
            f"Correlation with the tremor envelope: {best['correlation']:.2f} "
            f"(Love {best['love_correlation']:.2f}, Rayleigh {best['rayleigh_correlation']:.2f})."
        )
        if fault.envelope is None and not settings.site:
            yield "That takes the tremor to be under the station. Give its place as --site: a few km change it."
