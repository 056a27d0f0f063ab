"""Whether the rate of earthquakes rose at a given time."""

import math
from typing import Any

import pandas as pd

from mtzrf.catalog.statistics.selection import read_outages
from mtzrf.catalog.statistics.triggering import LEVEL, Triggering, rate_tests
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of


def trigger(
    events: Any, at: Any, before: float, after: float, *, outages: Any = None, **settings: Any
) -> Triggering:
    """Whether the rate rose from the ``before`` days that end at a time to the ``after`` days that follow it.

    The result has the ``summary`` of trigger.json, and the tables ``by_magnitude``, ``by_window``, ``by_time``
    and ``map``. ``outages`` is a table of start and end. The keywords are the settings of `[trigger]`.
    """
    return run.from_python("trigger", events, outages, at=at, before=before, after=after, **settings)


@step("read", "trigger")
def run(call: Call, events: Any, outages: Any = None) -> Result[Triggering]:
    outages = None if outages is None else read_outages(outages)
    found = rate_tests(call.events(events, "time"), outages, call.settings.trigger)
    tables = tables_of(found, "by_magnitude", "by_window", "by_time", "map")
    files = {"trigger.json": found.summary} | {name: table for name, table in tables.items() if len(table)}
    return Result(found, files, _figures(found, outages), [_counts(found.summary), _verdict(found.summary)])


def _figures(found: Triggering, outages: pd.DataFrame | None) -> Figures:
    from mtzrf.catalog.figures.triggering import map_figure, trigger_figure

    yield "trigger.png", lambda: trigger_figure(found, outages)
    if len(found.map) > 1:
        yield "map.png", lambda: map_figure(found)


def _counts(test: dict[str, Any]) -> str:
    sizes = [
        f"{label} {test[name]:.2f}"
        for name, label in (("rate_ratio", "rate ratio"), ("beta", "beta"), ("z", "Z"))
        if math.isfinite(test[name])
    ]
    chances = f"p of an increase {test['p_binomial']:.2g} (binomial), {test['p_poisson']:.2g} (Poisson)"
    return (
        f"{test['n_before']:,} events in {test['recorded_before']:.4g} days before, and {test['n_after']:,} in "
        f"{test['recorded_after']:.4g} after: {', '.join([*sizes, chances])}."
    )


def _verdict(test: dict[str, Any]) -> str:
    if math.isnan(test["p_rank"]):
        return "The catalog is too short to rank this among other times, so no p here allows for clustering."
    ranked = (
        f"Ranked among the same windows at other times, which allows for clustering: p {test['p_rank']:.2g}."
    )
    if test["least_p_rank"] > LEVEL:
        return f"{ranked} So short a catalog cannot give less than {test['least_p_rank']:.2g}."
    if test["p_binomial"] <= LEVEL < test["p_rank"]:
        return f"{ranked} Such rises are common in this catalog."
    return ranked
