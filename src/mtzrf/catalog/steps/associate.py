"""From picks to events."""

from typing import Any

import pandas as pd

from mtzrf.catalog.location.association.associating import associate_picks
from mtzrf.catalog.steps.model import Model
from mtzrf.catalog.steps.step import Call, Figures, Result, count, step


def associate(
    picks: Any, stations: Any, model: Any, *, jobs: int = 1, **settings: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Group picks into events. Each input is a table or a file; the keywords are those of ``[associate]``.

    Returns the events and their picks. The events have ``event_id, time, latitude, longitude, depth_km``, an
    empty ``magnitude``, ``n_p, n_s, n_picks, rms_s`` and ``score``: unrelated picks reach a score s less than
    once in 10^s days. The picks keep their columns, and gain ``event_id`` and ``residual_s`` (observed minus
    predicted); an ``event_id`` that they had becomes ``event_id_given``. Picks that belong to no event are
    left out.
    """
    return run.from_python("associate", picks, stations, model, jobs=jobs, **settings)


@step("read", "associate")
def run(call: Call, picks: Any, stations: Any, model: Any) -> Result[tuple[pd.DataFrame, pd.DataFrame]]:
    picks = call.picks(picks, associated=False)
    stations, model = call.stations(stations, picks, every_site=True), Model(call, model, picks)
    events, used, left = model.fit(
        lambda layers: associate_picks(picks, stations, layers, call.settings.associate, call.work)
    )
    events, used = model.marked(events), model.marked(used)
    return Result(
        (events, used),
        {"events.csv": events, "picks.csv": used, "unassociated.csv": left},
        _figures(events, stations),
        [f"{count(len(events), 'event')}, with {len(used):,} of the {len(picks):,} picks"],
    )


def _figures(events: pd.DataFrame, stations: pd.DataFrame) -> Figures:
    from mtzrf.catalog.figures.seismicity import seismicity_figure

    if len(events):
        yield "events.png", lambda: seismicity_figure(events, stations, title="Associated events")
