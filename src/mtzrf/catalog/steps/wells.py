"""Injection against seismicity."""

import math
from collections.abc import Iterator
from typing import Any

from mtzrf.catalog.formats.wells import read_wells
from mtzrf.catalog.statistics.rate_changes import LEVEL
from mtzrf.catalog.statistics.selection import earthquakes_of, read_outages
from mtzrf.catalog.statistics.wells import Injection, compare_injection
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of


def wells(wells: Any, events: Any, *, outages: Any = None, **settings: Any) -> Injection:
    """Injection against seismicity: the tables ``wells``, ``monthly``, ``lags`` and ``events``, and a ``summary``.

    ``wells`` is a table of monthly volumes, long or wide, or its path. ``outages`` is a table of start and end.
    The keywords are the settings of `[wells]`.
    """
    return run.from_python("wells", wells, events, outages, **settings)


@step("read", "wells")
def run(call: Call, wells: Any, events: Any, outages: Any = None) -> Result[Injection]:
    settings = call.settings.wells
    reports, events = read_wells(wells, settings.unit, settings.mend_positions), call.events(events, "time")
    events = earthquakes_of(events, settings.only_earthquakes, call.settings.read)
    found = compare_injection(reports, events, None if outages is None else read_outages(outages), settings)
    files = tables_of(found, "wells", "monthly", "lags")
    files |= {"distances.csv": found.events, "wells.json": found.summary}
    return Result(found, files, _figures(found), _lines(found.summary))


def _figures(found: Injection) -> Figures:
    from mtzrf.catalog.figures.triggering import injection_figure, wells_figure

    yield "injection.png", lambda: injection_figure(found)
    yield "wells.png", lambda: wells_figure(found)


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    classes = ", ".join(
        f"{summary['classes'][name]['n_sites']:,} {name}" for name in ("high", "moderate", "low")
    )
    yield f"{summary['volume_bbl']:,.0f} bbl in all. {summary['n_sites']:,} sites; by mean rate, {classes}."
    if math.isfinite(summary["median_distance_km"]):
        cutoff = "" if summary["mc"] is None else f" of M ≥ {summary['mc']:g}"
        yield (
            "{n_events:,} events{cutoff}, {share_near:.0%} of them within {near_km:g} km of a well; the median "
            "distance is {median_distance_km:.1f} km."
        ).format(**summary, cutoff=cutoff)
    if summary["best_lag_months"] is None:
        yield "No correlation: it needs six months in which both the volume and the count are known, and vary."
        return
    yield (
        "Counts follow volume best at a lag of {best_lag_months} months: correlation {correlation:.3f}, over "
        "{n_months} months, which are worth {n_independent:.0f} independent ones."
    ).format(**summary)
    if not summary["p_best_lag"] <= LEVEL:
        yield "Chance could give that at one of so many lags."
