"""The parts of a study's report, and its tables of results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mtzrf.drawing.page import Cell, Frame, Picture, Table, number_cell, table_of
from mtzrf.inversion.rock import TEMPERATURES
from mtzrf.inversion.summary import codes_in
from mtzrf.inversion.wording import AT_A_BOUND
from mtzrf.models.quantities import ENDINGS, MINERAL_ENDS, Quantity, estimated, known

_SHOWN = {
    "depth_410_km": "410 depth",
    "width_410_km": "410 width",
    "contrast_410_pct": "410 contrast",
    "depth_520_km": "520 depth",
    "depth_660_km": "660 depth",
    "contrast_660_pct": "660 contrast",
    "thickness_km": "Thickness",
    "olivine_dry_pct": "Olivine, dry",
    "olivine_wet_pct": "Olivine, wet",
    "temperature_anomaly_dry_k": "ΔT, dry",
    "temperature_anomaly_wet_k": "ΔT, wet",
    "temperature_from_thickness_k": "ΔT from thickness",
}


@dataclass(frozen=True)
class ArrayPart:
    """One array's section. ``flags`` are faults that must be seen without opening it."""

    name: str
    anchor: str
    facts: str
    flags: Sequence[str]
    warnings: Sequence[str]
    items: Sequence[Picture | Table]
    stations: Sequence[str]


@dataclass(frozen=True)
class Page(Frame):
    template = Path(__file__).with_suffix(".html")
    maps: Sequence[Picture]
    maps_note: str
    summary: Table | None
    comparison: Sequence[Picture | Table]
    arrays: Sequence[ArrayPart]
    assembly: Sequence[Picture | Table]
    quality: Sequence[Picture | Table]

    @property
    def pictures(self) -> list[Picture]:
        items = [*self.maps, *self.comparison, *self.assembly, *self.quality]
        items += [item for array in self.arrays for item in array.items]
        return [item for item in items if isinstance(item, Picture)]


def flags(row: pd.Series) -> list[str]:
    """The faults of a row of the summary that make its numbers unsafe to use."""
    if pd.isna(row["depth_410_km"]):
        return ["no result"]
    faults = {
        "not converged": not row["converged"],
        "at a prior bound": not AT_A_BOUND.isdisjoint(codes_in(row)),
        "inconclusive": not (row["detected_410"] or row["detected_660"]),
        "contrast unreliable": row["detected_410"] and not row["reliable_contrast"],
        "temperatures disagree": "temperatures_disagree" in codes_in(row),
    }
    return [fault for fault, found in faults.items() if found]


def summary_table(summary: pd.DataFrame, anchors: Mapping[str, str]) -> Table:
    shown = {
        column: one
        for column, one in estimated(summary).items()
        if (column in _SHOWN or column not in known()) and summary[column].notna().any()
    }
    headings = [Cell("Array", style="text"), Cell("Flags", style="text"), *map(Cell, ("Lat.", "Lon.", "RFs"))]
    headings += [
        Cell(_SHOWN.get(column, quantity.title), error=quantity.unit) for column, quantity in shown.items()
    ]
    rows = [
        [
            Cell(row["array"], style="text", link=anchors[row["array"]]),
            Cell(", ".join(flags(row)), style="flag"),
            *(
                number_cell(row[name], form)
                for name, form in (("latitude", ".1f"), ("longitude", ".1f"), ("n_rf", ".0f"))
            ),
            *(_estimate(row, column, quantity) for column, quantity in shown.items()),
        ]
        for _, row in summary.iterrows()
    ]
    caption = (
        "Estimates, with the whole error as one standard deviation. Click a heading to sort, and a name for that "
        "array's figures and the parts of its errors. summary.csv has every column."
    )
    return Table(caption, headings, rows)


def estimates_table(array: pd.DataFrame) -> Table:
    """From one array's row of the summary."""
    row, rows = array.iloc[0], []
    for column, quantity in (known(array) | estimated(array)).items():
        if pd.notna(row.get(column)):
            value, total, sd, low, high, systematic, mineral = (
                "" if pd.isna(number := row.get(column + end)) else quantity.text(number)
                for end in (*ENDINGS, MINERAL_ENDS.get(quantity.kind, "_elastic"))
            )
            why = quantity.doubt(row)
            disagrees = column in TEMPERATURES and "temperatures_disagree" in codes_in(row)
            cells = [
                Cell(text, style="doubt" * bool(why))
                for text in (f"{value} ± {total}", sd, f"{low} to {high}", systematic, mineral)
            ]
            rows.append(
                [
                    Cell(quantity.label, style="text"),
                    *cells,
                    Cell(why or "the two disagree" * disagrees, style="flag"),
                ]
            )
    names = ("Estimate", "Statistical", "Its 90% interval", "Systematic", "Mineral physics")
    headings = [Cell("Quantity", style="text"), *map(Cell, names), Cell("Note", style="text")]
    caption = (
        "Errors are one standard deviation. ± is the whole error, in which the others add in quadrature. "
        f"R-hat {row['rhat_max']:.3f}, effective sample size {row['ess_min']:.0f}."
    )
    return Table(caption, headings, rows)


def plain_table(caption: str, table: pd.DataFrame) -> Table:
    """Any table, with the quantities that it names written out."""
    headings = {column: Cell(quantity.title, error=quantity.unit) for column, quantity in known().items()}
    labels = {column: quantity.label for column, quantity in known().items()}
    return table_of(caption, table, headings, labels)


def _estimate(row: pd.Series, column: str, quantity: Quantity) -> Cell:
    if pd.isna(row[column]):
        return Cell("")
    if doubt := quantity.doubt(row):
        return Cell(doubt, style="doubt")
    value, total, sd = (quantity.text(row[column + end]) for end in ("", "_total", "_sd"))
    return Cell(value, float(row[column]), f"± {total}", f"statistical error alone: {sd}")
