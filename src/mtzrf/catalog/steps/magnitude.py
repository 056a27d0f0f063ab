"""Local magnitudes."""

from collections.abc import Iterator
from typing import Any

from mtzrf.catalog.records import open_records
from mtzrf.catalog.sources.magnitude import Magnitudes, local_magnitudes
from mtzrf.catalog.steps.step import Call, Figures, Result, is_path, step, tables_of
from mtzrf.errors import InputError


def magnitude(
    waveforms: Any,
    events: Any,
    stations: Any,
    picks: Any = None,
    *,
    reference: Any = None,
    jobs: int = 1,
    **settings: Any,
) -> Magnitudes:
    """Local magnitudes: ``events`` with their ML, every reading in ``amplitudes``, and the ``scale`` used.

    The responses come from ``stations``, as StationXML or an Inventory, or from metadata among the waveforms'
    files. The keywords are the settings of `[magnitude]`; ``reference`` is a catalog to fit the scale to.
    """
    return run.from_python("magnitude", waveforms, events, stations, picks, reference, jobs=jobs, **settings)


@step("read", "magnitude", implies={"reference": {"scale": "fitted"}})
def run(
    call: Call, waveforms: Any, events: Any, stations: Any, picks: Any = None, reference: Any = None
) -> Result[Magnitudes]:
    settings = call.settings.magnitude
    if reference is not None:
        if settings.scale != "fitted":
            raise InputError(
                "A reference catalog serves only to fit a scale; leave out --scale or --reference"
            )
        reference = call.events(reference, "time", "magnitude")
    events = call.events(events, "time", "latitude", "longitude", "depth_km")
    listed = call.stations(stations, events)
    picks = None if picks is None else call.picks(picks)
    records = open_records(call.work, waveforms, stations)
    if not records.responses:
        raise InputError(
            f"{stations if is_path(stations) else 'The table of stations'}: has no instrument responses; "
            "give StationXML, or put it beside the records"
        )
    found = local_magnitudes(
        records.waveforms, events, picks, listed, records.responses, settings, call.work, reference
    )
    scale = {"scale.json": found.scale._asdict() if settings.scale == "fitted" else None}
    files = tables_of(found, "events", "amplitudes") | scale
    return Result(found, files, _figures(found), _lines(found, settings.scale))


def _figures(found: Magnitudes) -> Figures:
    from mtzrf.catalog.figures.sources import magnitudes_figure

    yield "magnitudes.png", lambda: magnitudes_figure(found.events, found.amplitudes)


def _lines(found: Magnitudes, scale: str) -> Iterator[str]:
    if len(sizes := found.events["magnitude"].dropna()):
        span = f"{sizes.min():.2f}" + (f" to {sizes.max():.2f}" if len(sizes) > 1 else "")
        yield f"ML {span} for {len(sizes):,} of {len(found.events):,} events, on the {scale} scale."
    if scale == "fitted":
        yield "To use this scale again: [magnitude] coefficients = [{:.4f}, {:.6f}, {:.4f}]".format(
            *found.scale
        )
