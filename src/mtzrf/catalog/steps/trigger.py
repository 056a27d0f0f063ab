"""Whether the rate of earthquakes rose or dropped at a given time."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from mtzrf.catalog.statistics.rate_changes import LEVEL
from mtzrf.catalog.statistics.selection import earthquakes_of, read_outages
from mtzrf.catalog.statistics.triggering import Triggering, rate_tests
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of


def trigger(
    events: Any, at: Any, before: float, after: float, *, outages: Any = None, **settings: Any
) -> Triggering:
    """Whether the rate changed from the ``before`` days that end at a time to the ``after`` days that follow it.

    The result has the ``summary`` of trigger.json, and the tables ``by_magnitude``, ``by_window``, ``by_time``,
    ``map``, ``along_strike``, ``by_distance`` and ``decay``. ``outages`` is a table of start and end.
    The keywords are the settings of `[trigger]`.
    """
    return run.from_python("trigger", events, outages, at=at, before=before, after=after, **settings)


@step("read", "trigger")
def run(call: Call, events: Any, outages: Any = None) -> Result[Triggering]:
    outages = None if outages is None else read_outages(outages)
    settings = call.settings.trigger
    events = earthquakes_of(call.events(events, "time"), settings.only_earthquakes, call.settings.read)
    found = rate_tests(events, outages, settings)
    tables = tables_of(
        found, "by_magnitude", "by_window", "by_time", "map", "along_strike", "by_distance", "decay"
    )
    files = {"trigger.json": found.summary} | {name: table for name, table in tables.items() if len(table)}
    return Result(found, files, _figures(found, outages), _lines(found.summary))


def _figures(found: Triggering, outages: pd.DataFrame | None) -> Figures:
    from mtzrf.catalog.figures.triggering import decay_figure, map_figure, strike_figure, trigger_figure

    yield "trigger.png", lambda: trigger_figure(found, outages)
    if len(found.map) > 1:
        yield "map.png", lambda: map_figure(found)
        yield "along_strike.png", lambda: strike_figure(found)
    if len(found.decay):
        yield "decay.png", lambda: decay_figure(found)


def _lines(test: dict[str, Any]) -> Iterator[str]:
    """The test that allows for clustering comes first."""
    if test["test"] == "rank":
        yield f"{_verdict(test)}, ranked among the same windows at other times."
    else:
        yield (
            f"{_verdict(test)}, allowing for the clustering in the window before. The catalog is too short to rank "
            "this among other times, which is the surer test."
        )
    cutoff = "" if test["mc"] is None else f" of M ≥ {test['mc']:g}"
    sizes = "".join(
        f", {label} {test[name]:.2f}"
        for name, label in (("rate_ratio", "rate ratio"), ("beta", "beta"), ("z", "Z"))
        if math.isfinite(test[name])
    )
    yield (
        f"{test['n_before']:,} events{cutoff} in {test['recorded_before']:.4g} days before, and "
        f"{test['n_after']:,} in {test['recorded_after']:.4g} after{sizes}."
    )
    if omori := test["omori"]:
        size = omori["main_shock"]["magnitude"]
        shock = f"the M {size:.1f}" if size is not None and math.isfinite(size) else "an earlier main shock"
        yield (
            f"The decay after {shock} predicts {omori['n_expected']:.1f} events in its zone, and there are "
            f"{omori['n_after']:,}. {_verdict(omori)}, against that decay."
        )


def _verdict(test: dict[str, Any]) -> str:
    """Of a rise, and of a drop too if the rate fell."""
    rise, drop = (
        f"{'a' if p <= LEVEL else 'no'} significant {side} (p = {p:.2g})"
        for side, p in (("rise", test["p"]), ("drop", test["p_drop"]))
    )
    return (f"{rise} and {drop}" if test["rate_ratio"] < 1 else rise).capitalize()
