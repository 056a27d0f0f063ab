"""The sources of tremor."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mtzrf.catalog.records import open_records
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of
from mtzrf.catalog.tremor.locating import Network, Tremor, aligned_envelopes, find_tremor, survey, usable
from mtzrf.catalog.tremor.window import LOCATED
from mtzrf.records.continuous import Waveforms


def locate_tremor(waveforms: Any, stations: Any, model: Any, *, jobs: int = 1, **settings: Any) -> Tremor:
    """Locate tremor in sliding windows, by the cross-correlation of its envelopes.

    The result has ``events``, a row for each window that is located; ``windows``, with the outcome of every one;
    and ``stations``. With ``bursts=True`` the events are single bursts, and ``bursts`` has the outcome of each.
    The keywords are the settings of `[tremor]`, such as ``envelopes=True``.
    """
    return run.from_python("locate_tremor", waveforms, stations, model, jobs=jobs, **settings)


@step("read", "tremor")
def run(call: Call, waveforms: Any, stations: Any, model: Any) -> Result[Tremor]:
    layers, opened = Model(call, model).layers, open_records(call.work, waveforms, stations)
    listed, records = call.stations(stations, opened.times), usable(opened.waveforms, call.settings.tremor)
    network = survey(records, listed, layers, call.settings.tremor)
    found = find_tremor(records, network, call.work)
    return Result(
        found,
        tables_of(found, "events", "windows", "bursts"),
        _figures(found, records, network),
        _lines(found),
    )


def _clearest(events: pd.DataFrame) -> pd.Series | None:
    return events.loc[(events["correlation"] * events["n_stations"]).idxmax()] if len(events) else None


def _figures(found: Tremor, records: Waveforms, network: Network) -> Figures:
    from mtzrf.catalog.figures.tremor import tremor_figure

    best = _clearest(found.events)
    section = None if best is None else aligned_envelopes(records, network, best)
    yield "tremor.png", lambda: tremor_figure(*found, best, section)


def _lines(found: Tremor) -> Iterator[str]:
    for noun, table in (("windows", found.windows), ("bursts", found.bursts)):
        if table is not None:
            outcomes = table["outcome"]
            causes = ", ".join(
                f"{why}: {n:,}" for why, n in outcomes[outcomes != LOCATED].value_counts().items()
            )
            yield f"Located {(outcomes == LOCATED).sum():,} of {len(table):,} {noun}" + (
                f" ({causes})." if causes else "."
            )
    if (best := _clearest(found.events)) is not None:
        yield (
            f"The clearest is at {best['latitude']:.4f}, {best['longitude']:.4f} "
            f"± {best['horizontal_error_km']:.2g} km, {best['depth_km']:.1f} km deep, "
            f"from {best['n_stations']} stations."
        )
