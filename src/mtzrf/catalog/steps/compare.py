"""Two catalogs, or two sets of picks, side by side."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.comparison import match_events, match_picks, summarise
from mtzrf.catalog.formats.event_lists import UnknownOrder
from mtzrf.catalog.formats.picks import is_pick_table
from mtzrf.catalog.formats.settings import CompareSettings
from mtzrf.catalog.steps.step import Call, Figures, Result, step
from mtzrf.earth.geodesy import centre, distance_deg

logger = logging.getLogger(__name__)

_SAME_REGION_DEG = 1.0  # between the centres of two catalogs of one local network
_SHOWN = {
    "time_difference_s": ("time", " s"),
    "east_km": ("east", " km"),
    "north_km": ("north", " km"),
    "depth_difference_km": ("depth", " km"),
    "magnitude_difference": ("magnitude", ""),
}


def compare(a: Any, b: Any, *, picks: bool = False, **settings: Any) -> pd.DataFrame:
    """Match two catalogs, or two sets of picks, one to one. Picks are compared if either is a table of
    picks, or with ``picks``. The other keywords are the settings of ``[compare]``.

    There is a row for each pair and for each entry with no partner, with a ``status`` of "matched", "only_a"
    or "only_b". The columns of each side end in ``_a`` and ``_b``. The differences are B minus A:
    ``time_difference_s``, and for events ``distance_km, east_km, north_km, depth_difference_km`` and
    ``magnitude_difference``.
    """
    return run.from_python("compare", a, b, picks, **settings)


@step("read", "compare", subject=["picks"])
def run(call: Call, a: Any, b: Any, picks: bool = False) -> Result[pd.DataFrame]:
    settings = call.settings.compare
    if picks or is_pick_table(a) or is_pick_table(b):
        matches = match_picks(call.picks(a, associated=False), call.picks(b, associated=False), settings)
    else:
        matches = match_events(*_both_catalogs(call, a, b), settings)
    summary = summarise(matches)
    files = {"matches.csv": matches, "comparison.json": summary}
    return Result(matches, files, _figures(matches, a, b), _lines(summary, settings))


def _both_catalogs(call: Call, a: Any, b: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    try:
        first = call.events(a, "time")
    except UnknownOrder:
        second = call.events(b, "time")
        return _events_beside(call, a, second), second
    return first, _events_beside(call, b, first)


def _events_beside(call: Call, source: Any, other: pd.DataFrame) -> pd.DataFrame:
    """Where a list does not say which column is the latitude, the other catalog's region may."""
    try:
        return call.events(source, "time")
    except UnknownOrder as error:
        events = call.changed("read", columns=error.choices[0]).events(source, "time")
        own, others = (table[["latitude", "longitude"]].dropna().to_numpy().T for table in (events, other))
        if not own.size or not others.size:
            raise
        apart_deg = [float(distance_deg(*centre(*others), *centre(*place))) for place in (own, own[::-1])]
        if min(apart_deg) > _SAME_REGION_DEG or max(apart_deg) < 3 * _SAME_REGION_DEG:
            raise
        columns = error.choices[int(np.argmin(apart_deg))]
    logger.warning(
        "%s: its columns are taken to be %s, to lie with the other catalog", source, ", ".join(columns)
    )
    return call.changed("read", columns=columns).events(source, "time")


def _figures(matches: pd.DataFrame, a: Path, b: Path) -> Figures:
    from mtzrf.catalog.figures.comparison import comparison_figure

    labels = (
        path.name if a.name != b.name else f"{path.absolute().parent.name}/{path.name}" for path in (a, b)
    )
    yield "comparison.png", lambda: comparison_figure(matches, "A: {}    B: {}".format(*labels))


def _lines(summary: dict[str, Any], settings: CompareSettings) -> Iterator[str]:
    if "P" in summary:
        for phase in "PS":
            yield from _agreement(summary[phase], f"{phase} picks", f"{settings.max_pick_time_s:g} s")
    else:
        yield from _agreement(
            summary, "events", f"{settings.max_time_s:g} s and {settings.max_distance_km:g} km"
        )


def _agreement(summary: dict[str, Any], what: str, limits: str) -> Iterator[str]:
    count = summary["n_matched"]
    shares = (
        f"{count / max(summary[n], 1):.1%} of the {summary[n]:,} in {n[-1].upper()}" for n in ("n_a", "n_b")
    )
    yield f"{count:,} {what} match within {limits}: {' and '.join(shares)}."
    if distance := summary.get("distance_km"):
        yield "Epicentres are a median {median:.3f} km apart, and 90% within {size_90:.3f} km.".format(
            **distance
        )
    for name, (label, unit) in _SHOWN.items():
        if values := summary.get(name):
            median, spread = values["median"], values["spread"]
            yield f"  {label + ', B - A:':<18} median {median:+z.3f}{unit}, spread {spread:.3f}{unit}"
