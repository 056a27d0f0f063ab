"""The statistics of a catalog."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mtzrf.catalog.statistics.omori import quoted
from mtzrf.catalog.statistics.selection import earthquakes_of
from mtzrf.catalog.statistics.summary import Statistics, catalog_statistics, read_regions, region_table
from mtzrf.catalog.steps.step import Call, Figures, Result, is_path, step, tables_of
from mtzrf.errors import InputError
from mtzrf.storage import safe_name

_CHANGED = 0.01  # the p below which a change of b is told of


def stats(events: Any, *, regions: Any = None, seed: int = 0, **settings: Any) -> Statistics:
    """Completeness, b, clustering in time, Omori's law, ETAS and nearest neighbours.

    The result's ``summary`` is the content of stats.json, beside the tables ``magnitudes``, ``completeness``,
    ``b_through_time``, ``residuals``, ``simulated`` and ``neighbours``. With a table of ``regions``, its
    ``regions`` holds the same for each. The keywords are the settings of `[stats]`, such as ``mc`` and ``start``.
    """
    return run.from_python("stats", events, regions, seed=seed, **settings)


@step("read", "stats")
def run(call: Call, events: Any, regions: Any = None) -> Result[Statistics]:
    outlines = {} if regions is None else read_regions(regions)
    catalog, name = call.events(events, "time", "magnitude"), events if is_path(events) else "The catalog"
    try:
        catalog = earthquakes_of(catalog, call.settings.stats.only_earthquakes, call.settings.read)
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
        tables = tables_of(
            part, "magnitudes", "completeness", "b_through_time", "residuals", "simulated", "neighbours"
        )
        yield from ((folder + name, table) for name, table in tables.items())


def _figures(found: Statistics, name: str) -> Figures:
    from mtzrf.catalog.figures.statistics import (
        b_figure,
        etas_figure,
        magnitude_figure,
        neighbour_figure,
        times_figure,
    )

    for folder, title, part in _parts(found, name):
        summary, magnitudes, residuals, simulated, neighbours, *_ = part
        yield f"{folder}completeness.png", partial(magnitude_figure, summary, magnitudes, title)
        yield f"{folder}times.png", partial(times_figure, part, title)
        if part.b_through_time is not None:
            yield f"{folder}b_through_time.png", partial(b_figure, part, title)
        if summary["etas"]:
            yield f"{folder}etas.png", partial(etas_figure, summary, residuals, simulated, title)
        if neighbours is not None:
            yield f"{folder}neighbours.png", partial(neighbour_figure, summary, neighbours, title)


def _lines(found: Statistics) -> Iterator[str]:
    summary = found.summary
    yield _b_value(summary)
    if found.b_through_time is not None and summary["p_constant_b"] < _CHANGED:
        low, high = found.b_through_time["b"].agg(["min", "max"])
        yield f"b changes through time, between {low:.2f} and {high:.2f} (p = {summary['p_constant_b']:.1g})."
    yield _omori(summary["omori"])
    if etas := summary["etas"]:
        yield f"ETAS: {_parameters(etas)}."
    if "n_clustered" in (neighbours := summary["neighbours"] or {}):
        yield (
            "Nearest neighbours: {n_background:,} background and {n_clustered:,} clustered events, "
            "split at log10 η = {log10_eta_threshold:.2f}."
        ).format(**neighbours)
    yield from (f"{name}: {_b_value(part.summary)}" for name, part in found.regions.items())


def _b_value(summary: dict[str, Any]) -> str:
    how = summary["mc_method"].replace("_", " ")
    if summary["mc_method"] == "through_time":
        how = (
            f"at times up to {summary['mc_highest']:g}"
            if summary["mc_highest"] > summary["mc"]
            else "throughout"
        )
    sizes = [
        f"{label} = {summary[name]:.3f} ± {summary[error]:.3f}, "
        for name, error, label in (("b", "b_total", "b"), ("b_positive", "b_positive_sd", "b-positive"))
        if math.isfinite(summary[name])
    ]
    line = "{n:,} of {n_events:,} events reach Mc {mc:g} ({how}): {sizes}CV = {cv:.2f}."
    return line.format(**summary, how=how, sizes="".join(sizes))


def _omori(omori: dict[str, Any] | None) -> str:
    if not omori:
        return "Omori-Utsu is not fitted: there is no clear decay of 20 or more aftershocks."
    main, kind = omori["main_shock"], " with background" * omori["needs_background"]
    shock = (
        "a main shock before the catalog" if main["event_id"] is None else f"the M {main['magnitude']:.1f}"
    )
    zone = f" within {omori['zone_km']:.0f} km" if math.isfinite(omori["zone_km"]) else ""
    return f"Omori-Utsu{kind}, for {omori['n']:,} events{zone} after {shock}: {_parameters(quoted(omori))}."


def _parameters(fit: dict[str, Any]) -> str:
    values = (
        f"{name} {fit[name]:.4g}"
        + (f" ± {fit[f'{name}_sd']:.2g}" if math.isfinite(fit[f"{name}_sd"]) else "")
        + " (held)" * (name in fit.get("held", ()))
        for name in ("mu", "k", "alpha", "c", "p")
        if math.isfinite(fit.get(name, math.nan))
    )
    return f"{', '.join(values)}; log-likelihood {fit['log_likelihood']:.2f}"
