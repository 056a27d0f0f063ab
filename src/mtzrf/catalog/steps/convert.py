"""A catalog in another program's files."""

import logging
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mtzrf.catalog.formats.events import read_events, read_events_and_picks
from mtzrf.catalog.formats.picks import is_pick_table
from mtzrf.catalog.formats.writing import FORMATS, catalog_files
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Result, step
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)

_NO_PLACE_FOR = {"quakeml": ("stations", "model"), "growclust": ("picks",)}


@step("read", subject=["to"])
def run(
    call: Call,
    file: Path,
    to: str,
    picks: Path | None = None,
    stations: Path | None = None,
    model: Path | None = None,
) -> Result[None]:
    if to not in FORMATS:
        raise InputError(f"{to!r} is not a format that can be written; choose from {', '.join(FORMATS)}")
    given = {
        name: path for name, path in (("picks", picks), ("stations", stations), ("model", model)) if path
    }
    for name in _NO_PLACE_FOR.get(to, ()):
        if given.pop(name, None):
            logger.warning("--%s is not used, as the files of %s have no place for it", name, to)
    if is_pick_table(file):
        if to not in ("csv", "nonlinloc") or picks:
            raise InputError(
                f"{file}: holds picks, not events; give it as --picks beside its catalog, or --to csv"
            )
        events, arrivals = None, call.picks(file, associated=False)
    elif picks or to == "growclust":
        events = read_events(file, ("time",), call.settings.read, keep_duplicates=True)
        arrivals = call.picks(picks, associated=to != "csv") if "picks" in given else None
    else:
        events, arrivals = read_events_and_picks(file, call.settings.read)
    listed = call.stations(stations, arrivals if events is None else events) if "stations" in given else None
    marked = (table for table in (events, arrivals) if table is not None)
    layers = Model(call, model, *marked).layers if "model" in given else None
    files = catalog_files(to, events, arrivals, listed, layers)
    tables = {"events": events, "picks": arrivals, "stations": listed, "layers": layers}
    return Result(None, files, lines=_lines(tables, list(files)))


def _lines(tables: dict[str, pd.DataFrame | None], written: list[str]) -> Iterator[str]:
    yield f"Read {', '.join(f'{len(table):,} {name}' for name, table in tables.items() if table is not None)}."
    if (events := tables["events"]) is not None:
        if "event_type" in events and events["event_type"].nunique() > 1:
            types = events["event_type"].replace("", "none given").value_counts()[:8]
            yield f"Types: {', '.join(f'{name} {count:,}' for name, count in types.items())}."
        if missing := int(events["magnitude"].isna().sum()):
            yield f"Events with no magnitude: {missing:,}."
    yield f"Wrote {', '.join(written)}."
