"""A synthetic swarm, taken through every step. Its input stays in the output folder, for the manual's examples."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from mtzrf.catalog.steps import build
from mtzrf.catalog.steps.build import Built
from mtzrf.catalog.steps.step import Call, Result, step
from mtzrf.catalog.synthetic.examples import FOLDER, example_files
from mtzrf.catalog.synthetic.scoring import truth_table
from mtzrf.catalog.synthetic.swarm import make_swarm


def _prepare(call: Call, weights: Path | None = None) -> Result[None]:
    swarm = make_swarm(call.work.seed)
    build.check(call, swarm.stations, weights)
    made = (
        f"Made {swarm.duration_s / 60:.0f} minutes of records at {len(swarm.stations)} stations, with "
        f"{len(swarm.events)} earthquakes on {len(swarm.faults)} faults, in the subfolder {FOLDER}"
    )
    return Result(None, example_files(swarm), lines=[made])


@step(*build.run.sections, prepare=_prepare)
def run(call: Call, weights: Path | None = None) -> Result[Built]:
    assert call.work.run
    swarm, find = make_swarm(call.work.seed), call.work.run.folder.find
    # By name, since a user may have put other records beside them.
    waveforms = [find(f"{FOLDER}/waveforms/{station}.mseed") for station in swarm.stations["station"]]
    result = build.run(call, waveforms, find(f"{FOLDER}/stations.xml"), find(f"{FOLDER}/model.csv"), weights)
    truth = truth_table(swarm, result.value.events, result.value.faults)
    rows = [
        f"{quantity:<42}{true:>7}{found:>15}"
        for quantity, true, found in [("", "truth", "found"), *truth.to_numpy()]
    ]
    assert result.report
    return replace(result, lines=["", *rows, ""], report=partial(result.report, truth=truth))
