"""Results, laid out for a terminal."""

from collections.abc import Iterator, Mapping

import pandas as pd
from rich import box
from rich.table import Table

from mtzrf.cli.screen import printable
from mtzrf.inversion.wording import AT_A_BOUND, about_the_splitting, sentence
from mtzrf.models.quantities import MINERAL_ENDS, ROCK, Quantity, estimated, known
from mtzrf.workflow.findings import Finding

FEW_ARRAYS = 5
_LONGEST_VALUE = 100

_DIGITS = {"width": 1, "contrast": 2}  # one more than a map has room for
_DERIVED = {
    "olivine, dry (%)": "olivine_dry_pct",
    "olivine, wet (%)": "olivine_wet_pct",
    "dT, dry (K)": "temperature_anomaly_dry_k",
    "dT, wet (K)": "temperature_anomaly_wet_k",
    "dT, 660-410 (K)": "temperature_from_thickness_k",
}
_OVERVIEW = {
    key: known()[key] for key in ("depth_410_km", "depth_660_km", "thickness_km", "contrast_410_pct")
}
_ALWAYS_BY_NAME = {"not_converged", "width_unresolved", *AT_A_BOUND}


def _form(quantity: Quantity) -> str:
    digits = _DIGITS.get(quantity.kind, quantity.digits)
    return ".4g" if digits is None else f"z.{digits}f"


_COMPARED = (
    {key: (one.short_label, _form(one)) for key, one in known().items() if key not in ROCK}
    | {key: (label, _form(ROCK[key])) for label, key in _DERIVED.items()}
    | {"n_rf": ("receiver functions", ".0f")}
)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def records(kept: pd.DataFrame, rejected: pd.DataFrame) -> str:
    """How many records became receiver functions, and why the rest did not."""
    events, stations = (count(kept[noun].nunique(), noun) for noun in ("event", "station"))
    line = f"{count(len(kept), 'receiver function')} from {events} at {stations}"
    lost = ", ".join(f"{number} {cause}" for cause, number in rejected["cause"].value_counts().items())
    return f"{line}. Left out (see rejected.csv): {lost}." if lost else f"{line}."


def stacked(array: str, n_rf: int) -> str:
    return f"Array {array}: {n_rf} receiver functions stacked"


def result(row: pd.Series, truth: Mapping[str, float] | None = None, title: str | None = None) -> Table | str:
    """One array's estimates, beside the truth if it is known."""
    quantities = {key: one for key, one in estimated(row.index).items() if pd.notna(row[key])}
    if not quantities:
        return f"Array {row['array']}: no result."
    title = printable(title or stacked(row["array"], row["n_rf"]))
    caption = (
        "± is the whole error, one standard deviation; its parts follow.\n"
        f"R-hat {row['rhat_max']:.3f}, effective sample size {row['ess_min']:.0f}\n{about_the_splitting(row)}"
    )
    table = _table(title, caption)
    table.add_column("")
    for heading in ("truth",) * bool(truth) + ("estimate", "statistical", "systematic"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("")

    labels = {key: one.short_label for key, one in quantities.items() if key not in ROCK}
    labels |= {key: label for label, key in _DERIVED.items() if key in quantities}
    for key, label in labels.items():
        form = _form(quantities[key])
        value, total, sd, systematic = (format(row[key + end], form) for end in ("", "_total", "_sd", "_sys"))
        true = [format(truth[key], form) if key in truth else ""] if truth else []
        note = quantities[key].doubt(row)
        style = "dim" if note == "not detected" else None
        if end := MINERAL_ENDS.get(quantities[key].kind):
            note = f"{end[1:]} ± {row[key + end]:.0f}"
        table.add_row(label, *true, f"{value} ± {total}", sd, systematic, note, style=style)
    return table


def overview(summary: pd.DataFrame) -> Table:
    """A row for each array."""
    caption = "± is the whole error. summary.csv has its parts, every estimate, and each array's warnings."
    for _, row in summary[summary["splitting_delay_s"].notna()].iterrows():
        caption += f"\n{printable(row['array'])}: {about_the_splitting(row)}"
    table = _table(count(len(summary), "array"), caption)
    table.add_column("array", overflow="fold")
    for heading in (
        "RFs",
        *(one.short_label.replace(" (", "\n(") for one in _OVERVIEW.values()),
        "converged",
    ):
        table.add_column(heading, justify="right", no_wrap=True)
    for _, row in summary.iterrows():
        cells = ["no result"]
        if pd.notna(row["depth_410_km"]):
            cells = [
                one.doubt(row) or f"{row[key]:.1f} ± {row[f'{key}_total']:.1f}"
                for key, one in _OVERVIEW.items()
            ]
            cells.append("yes" if row["converged"] else "NO")
        table.add_row(printable(row["array"]), "" if pd.isna(row["n_rf"]) else f"{row['n_rf']:.0f}", *cells)
    return table


def warnings(row: pd.Series) -> list[str]:
    return [f"{row['array']}: {sentence(finding)}" for finding in row["findings"]]


def warnings_by_kind(summary: pd.DataFrame) -> Iterator[str]:
    """Each kind of warning once, after the arrays that have it. Numbers that differ among them are left out."""
    kinds: dict[tuple[object, ...], list[tuple[str, Finding]]] = {}
    for array, findings in zip(summary["array"], summary["findings"], strict=True):
        for one in findings:
            # What was not measured, such as a name or a bound of the prior, makes another kind.
            given = (value for key, value in one.values.items() if isinstance(value, str) or key == "bound")
            kinds.setdefault((one.code, one.subject, *given), []).append((array, one))
    for (code, *_), cases in kinds.items():
        names, findings = zip(*cases, strict=True)
        is_general = len(set(names)) == len(summary) and code not in _ALWAYS_BY_NAME
        arrays = "Every array" if is_general else ", ".join(dict.fromkeys(names))
        yield f"{arrays}: {sentence(*findings)}" + " See summary.csv." * (
            len(set(map(sentence, findings))) > 1
        )


def recovery_title(row: pd.Series) -> str:
    return f"Array {row['array']}, true widths of {row['width_410_km_true']:.0f} km"


def recovery(row: pd.Series) -> Table | str:
    """One known mantle beside its estimates."""
    truth = {key.removesuffix("_true"): value for key, value in row.items() if key.endswith("_true")}
    return result(row, truth, recovery_title(row))


def differences(runs: list[str], results: pd.DataFrame, settings: pd.DataFrame) -> Iterator[Table | str]:
    """The settings that differ, and the estimates of the few arrays that have moved most."""
    table = _table("Settings that differ", "")
    for heading in settings:
        table.add_column(printable(heading), overflow="fold")
    for cells in settings.itertuples(index=False):
        table.add_row(
            *(printable(cell[:_LONGEST_VALUE] + "…" * (len(cell) > _LONGEST_VALUE)) for cell in cells)
        )
    yield table if len(settings) else "The settings are the same."

    moved = results["difference_in_errors"].abs().groupby(results["array"]).max().fillna(0)
    for array in moved.nlargest(FEW_ARRAYS).index:
        table = _table(
            printable(f"Array {array}"), "In brackets, the change from the first run, in its whole errors."
        )
        for heading in ("", *runs):
            table.add_column(printable(heading), justify="right" if heading else "left", overflow="fold")
        own = results[(results["array"] == array) & results["quantity"].isin(_COMPARED)]
        for key, rows in own.groupby("quantity", sort=False):
            label, form = _COMPARED[str(key)]
            if (rows["note"] == "").any():
                table.add_row(label, *(_compared(row, form) for _, row in rows.iterrows()))
        yield table
    if len(moved) > FEW_ARRAYS:
        yield f"Those are the {FEW_ARRAYS} arrays that differ most. results.csv has all {len(moved)}."


def _compared(row: pd.Series, form: str) -> str:
    error = f" ± {row['error']:{form}}" if pd.notna(row["error"]) else ""
    change = f" ({row['difference_in_errors']:+z.1f})" if pd.notna(row["difference_in_errors"]) else ""
    return row["note"] or f"{row['value']:{form}}{error}{change}"


def _table(title: str, caption: str) -> Table:
    return Table(
        title=title,
        caption=caption,
        box=box.SIMPLE_HEAD,
        title_justify="left",
        caption_justify="left",
        padding=(0, 1, 0, 0),
        pad_edge=False,
    )
