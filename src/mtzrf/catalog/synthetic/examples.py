"""The files that the demo writes, on which the manual's examples run."""

import json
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
    "sequence/events.csv": lambda swarm: sequence.sequence_events().drop(columns="generation"),
    "sequence/shadow.csv": lambda swarm: sequence.shadowed_fault(),
    "sequence/regions.csv": lambda swarm: sequence.regions(),
    "sequence/truth.json": lambda swarm: json.dumps(sequence.TRUTH, indent=2) + "\n",
    "injection/wells.csv": lambda swarm: injection.injection_wells(),
    "injection/events.csv": lambda swarm: injection.injection_events(),
    "injection/outages.csv": lambda swarm: pd.DataFrame([injection.OUTAGE], columns=["start", "end"]),
    "injection/truth.csv": lambda swarm: pd.DataFrame([injection.TRUTH]),
    "polarity/first_motions.csv": polarities.largest_events,
    "slip/mainshock.csv": slip.mainshock,
    "slip/events.csv": lambda swarm: slip.true_stress(swarm).drop(columns="coulomb_kpa"),
    "slip/true_stress.csv": slip.true_stress,
    "matching/templates.csv": lambda swarm: swarm.events.nlargest(8, "magnitude").sort_index()[list(EVENTS)],
    "regional/waveforms": lambda swarm: regional.regional_records(regional.true_tensor()),
    "regional/stations.xml": lambda swarm: as_inventory(regional.stations()),
    "regional/events.csv": lambda swarm: regional.events(),
    "regional/model.csv": lambda swarm: regional.model(),
    "regional/true_mechanisms.csv": lambda swarm: regional.truth(),
    "distant/waveforms": lambda swarm: distant.distant_records(),
    "distant/stations.xml": lambda swarm: as_inventory(distant.distant_stations()),
    "distant/event.csv": lambda swarm: distant.distant_event(),
    "distant/model.csv": lambda swarm: distant.MODEL,
    "distant/true_shear.csv": lambda swarm: distant.true_shear(),
    "distant/true_tremor.csv": lambda swarm: distant.true_tremor(),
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
