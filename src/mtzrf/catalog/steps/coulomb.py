"""Static stress from slip on faults."""

import math
from collections.abc import Iterator
from typing import Any

from mtzrf.catalog.formats.slip import read_slip
from mtzrf.catalog.formats.slip_tables import read_points, read_rates
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of
from mtzrf.catalog.stress.static.changes import KINDS, StaticStress, static_stress


def coulomb(
    slip: Any, receiver: Any = None, points: Any = None, *, rates: Any = None, jobs: int = 1, **settings: Any
) -> StaticStress:
    """Static ``stress`` on faults of one strike, dip and rake, and displacement, at points or on a grid.

    ``slip`` is a file or a table of rectangles, and ``points`` a table or a catalog. With the ``map`` of
    `trigger` as ``rates``, the result's ``rates`` has the stress in each cell, and its ``summary`` how well the
    two agree. The keywords are the settings of `[coulomb]`.
    """
    return run.from_python("coulomb", slip, points, rates, receiver=receiver, jobs=jobs, **settings)


@step("read", "coulomb")
def run(call: Call, slip: Any, points: Any = None, rates: Any = None) -> Result[StaticStress]:
    model = read_slip(slip, call.settings.coulomb)
    points = None if points is None else read_points(points, call.settings.read)
    cells = None if rates is None else read_rates(rates)
    found = static_stress(model, points, cells, call.settings.coulomb, call.work)
    return Result(found, _files(found), _figures(found), _lines(found))


def _files(found: StaticStress) -> Iterator[tuple[str, Any]]:
    yield from tables_of(found, "stress", "rates").items()
    yield "patches.csv", found.model.in_degrees().assign(shear_modulus_gpa=found.summary["shear_modulus_gpa"])
    yield "coulomb.json", found.summary


def _figures(found: StaticStress) -> Figures:
    from mtzrf.catalog.figures.stress import rates_figure, stress_figure

    yield "stress.png", lambda: stress_figure(found)
    if found.rates is not None:
        yield "rates.png", lambda: rates_figure(found.rates, found.summary)


def _lines(found: StaticStress) -> Iterator[str]:
    summary, sizes = found.summary, found.stress["coulomb_kpa"].dropna()
    count, size = summary["n_patches"], f", Mw {summary['mw']:.2f}" if summary["moment_nm"] else ""
    yield (
        f"{count:,} {'patch' if count == 1 else 'patches'}{size} at a shear modulus of "
        f"{summary['shear_modulus_gpa']:.3g} GPa. With a friction of {summary['friction']:g}, the Coulomb stress "
        f"rises at {(sizes > 0).sum():,} of {len(sizes):,} {'nodes' if found.shape else 'points'}."
    )
    if (test := summary.get("rates")) and not math.isnan(test["coulomb"]["spearman"]):
        ranks = ", ".join(f"{kind} {test[kind]['spearman']:.2f}" for kind in KINDS)
        yield f"Rank correlation with the Z of {test['n_cells']:,} cells: {ranks}."
