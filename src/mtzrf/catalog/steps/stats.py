"""The statistics of a catalog."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mtzrf.catalog.statistics.summary import Statistics, catalog_statistics, read_regions, region_table
from mtzrf.catalog.steps.step import Call, Figures, Result, is_path, step, tables_of
from mtzrf.errors import InputError
from mtzrf.storage import safe_name


def stats(events: Any, *, regions: Any = None, seed: int = 0, **settings: Any) -> Statistics:
    """Completeness, b, clustering in time, Omori's law, ETAS and nearest neighbours.

    The result's ``summary`` is the content of stats.json, beside the tables ``magnitudes``, ``residuals``,
    ``simulated`` and ``neighbours``. With a table of ``regions``, its ``regions`` holds the same for each.
    The keywords are the settings of `[stats]`, such as ``mc``, ``start`` and ``end``.
    """
    return run.from_python("stats", events, regions, seed=seed, **settings)


@step("read", "stats")
def run(call: Call, events: Any, regions: Any = None) -> Result[Statistics]:
    outlines = {} if regions is None else read_regions(regions)
    catalog, name = call.events(events, "time", "magnitude"), events if is_path(events) else "The catalog"
    try:
        found = catalog_statistics(catalog, outlines, call.settings.stats, call.work.seed)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Result(found, _files(found), _figures(found, Path(name).name), _lines(found))


def _parts(found: Statistics, title: str = "") -> Iterator[tuple[str, str, Statistics]]:
    """The folder and title of the whole catalog, and of each subregion."""
    yield "", title, found
    yield from ((f"regions/{safe_name(name)}/", name, part) for name, part in found.regions.items())


def _files(found: Statistics) -> Iterator[tuple[str, Any]]:
    yield "stats.json", found.summary
    yield "regions.csv", region_table(found) if "regions" in found.summary else None
    for folder, _, part in _parts(found):
        tables = tables_of(part, "magnitudes", "residuals", "simulated", "neighbours")
        yield from ((folder + name, table) for name, table in tables.items())


def _figures(found: Statistics, name: str) -> Figures:
    from mtzrf.catalog.figures.statistics import etas_figure, magnitude_figure, neighbour_figure, times_figure

    for folder, title, (summary, magnitudes, residuals, simulated, neighbours, _) in _parts(found, name):
        yield f"{folder}completeness.png", partial(magnitude_figure, summary, magnitudes, title)
        yield f"{folder}times.png", partial(times_figure, summary, residuals, title)
        if summary["etas"]:
            yield f"{folder}etas.png", partial(etas_figure, summary, residuals, simulated, title)
        if neighbours is not None:
            yield f"{folder}neighbours.png", partial(neighbour_figure, summary, neighbours, title)


def _lines(found: Statistics) -> Iterator[str]:
    summary = found.summary
    yield _b_value(summary)
    if omori := summary["omori"]:
        fit, kind = (
            (omori["with_background"], " with background") if omori["needs_background"] else (omori, "")
        )
        yield f"Omori-Utsu{kind}, after the M {omori['main_shock']['magnitude']:.1f}: {_parameters(fit)}."
    if etas := summary["etas"]:
        yield f"ETAS: {_parameters(etas)}."
    if "n_clustered" in (neighbours := summary["neighbours"] or {}):
        yield (
            "Nearest neighbours: {n_background:,} background and {n_clustered:,} clustered events, "
            "split at log10 η = {log10_eta_threshold:.2f}."
        ).format(**neighbours)
    yield from (f"{name}: {_b_value(part.summary)}" for name, part in found.regions.items())


def _b_value(summary: dict[str, Any]) -> str:
    line = "{n:,} of {n_events:,} events reach Mc {mc:g} ({method}): b = {b:.3f} ± {b_sd:.3f}, CV = {cv:.2f}."
    return line.format(**summary, method=summary["mc_method"].replace("_", " "))


def _parameters(fit: dict[str, Any]) -> str:
    values = (
        f"{name} {fit[name]:.4g}" + " (at its limit)" * (name in fit["at_limit"])
        for name in ("mu", "k", "alpha", "c", "p")
        if math.isfinite(fit.get(name, math.nan))
    )
    return f"{', '.join(values)}; log-likelihood {fit['log_likelihood']:.2f}"
