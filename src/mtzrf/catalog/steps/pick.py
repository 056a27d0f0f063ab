"""P and S arrivals in continuous records."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from mtzrf.catalog.picking.picker import choose_picker, pick_waveforms
from mtzrf.catalog.records import open_records
from mtzrf.catalog.steps.step import Call, Figures, Result, step
from mtzrf.records.continuous import Waveforms


def pick(
    waveforms: Any, weights: str | Path | None = None, *, stations: Any = None, jobs: int = 1, **settings: Any
) -> pd.DataFrame:
    """The P and S arrivals in an ObsPy Stream, or in files and folders of records.

    ``weights`` is PhaseNet's checkpoint. Without it, the one that ``mtzrf catalog weights`` has cached is used;
    and without that, STA/LTA and AIC, with a warning. StationXML as ``stations`` tells which of components 1, 2
    and 3 is vertical. The keywords are the settings of ``[pick]``.

    The table has ``station``, ``phase``, ``time``, ``probability`` and ``channel``, and is sorted by time.
    """
    return run.from_python("pick", waveforms, weights, stations, jobs=jobs, **settings)


@step("pick")
def run(call: Call, waveforms: Any, weights: Any = None, stations: Any = None) -> Result[pd.DataFrame]:
    # Bad weights should not have to wait for an archive to be indexed.
    picker = choose_picker(weights, call.settings.pick)
    if call.work.run and not weights and call.settings.pick.method == "auto":
        call.work.run.rests_on({"PhaseNet's cache": int(picker.name == "PhaseNet")}, "set of weights")
    records = open_records(call.work, waveforms, stations).waveforms
    picks = pick_waveforms(records, picker, call.work)
    return Result(picks, {"picks.csv": picks}, _figures(records, picks), _lines(records, picks))


def _figures(records: Waveforms, picks: pd.DataFrame) -> Figures:
    from mtzrf.catalog.figures.picks import busiest_figure, count_figure

    if len(picks):
        yield "picks.png", lambda: busiest_figure(records, picks)
        yield "pick_counts.png", lambda: count_figure(records, picks)


def _lines(records: Waveforms, picks: pd.DataFrame) -> Iterator[str]:
    n_p, n_s = ((picks["phase"] == phase).sum() for phase in "PS")
    yield (
        f"{picks.attrs['picker']} picked {n_p:,} P and {n_s:,} S arrivals, "
        f"at {picks['station'].nunique():,} of {len(records.stations):,} stations"
    )
