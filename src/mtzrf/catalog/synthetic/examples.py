"""The files that the demo writes, on which the manual's examples run."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from obspy import Inventory, Stream

from mtzrf.catalog.synthetic import distant, injection, polarities, regional, sequence, slip
from mtzrf.catalog.synthetic.records import as_inventory, swarm_records
from mtzrf.catalog.synthetic.swarm import Swarm
from mtzrf.catalog.tables import EVENTS
from mtzrf.storage import atomic_write

FOLDER = "input"

EXAMPLES: dict[str, Callable[[Swarm], pd.DataFrame | str | Inventory | Stream]] = {
    "waveforms": swarm_records,
    "stations.xml": lambda swarm: as_inventory(swarm.stations),
    "model.csv": lambda swarm: swarm.model,
    "true_events.csv": lambda swarm: swarm.events,
    "true_faults.csv": lambda swarm: swarm.faults,
    "true_stations.csv": lambda swarm: swarm.stations,
    "true_picks.csv": lambda swarm: swarm.arrivals.drop(columns="arrival_deg"),
    **sequence.EXAMPLES,
    **injection.EXAMPLES,
    **polarities.EXAMPLES,
    **slip.EXAMPLES,
    "matching/templates.csv": lambda swarm: swarm.events.nlargest(8, "magnitude").sort_index()[list(EVENTS)],
    **regional.EXAMPLES,
    **distant.EXAMPLES,
}
"""What each file holds. A Stream becomes a folder, with a miniSEED file for each station."""


def example_files(swarm: Swarm) -> Iterator[tuple[str, Any]]:
    """As `steps.step.Files`."""
    for name, make in EXAMPLES.items():
        content, path = make(swarm), f"{FOLDER}/{name}"
        if isinstance(content, Stream):
            for network, code in sorted({(trace.stats.network, trace.stats.station) for trace in content}):
                yield (
                    f"{path}/{network}.{code}.mseed",
                    partial(_write, content.select(network, code), "MSEED"),
                )
        else:
            yield path, partial(_write, content, "STATIONXML") if isinstance(content, Inventory) else content


def _write(content: Any, obspy_format: str, path: Path) -> None:
    with atomic_write(path) as file:
        content.write(str(file), format=obspy_format)
