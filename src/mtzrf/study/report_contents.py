"""What the report shows of an output folder."""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from mtzrf.drawing.page import Picture, Table
from mtzrf.drawing.values import with_numbers
from mtzrf.errors import InputError
from mtzrf.figures.report import ArrayPart, Page, estimates_table, flags, plain_table, summary_table
from mtzrf.formats.columns import Column
from mtzrf.formats.files import MAX_TABLE_BYTES
from mtzrf.formats.tables import read_table
from mtzrf.inversion.wording import about_the_splitting, sentence
from mtzrf.mineral_physics import CAVEATS
from mtzrf.models.quantities import known
from mtzrf.records import with_causes
from mtzrf.storage import read_dataset
from mtzrf.study.comparison import captions as comparison_captions
from mtzrf.study.folder import FINDINGS, MEMBERS, REJECTED, STACK, STACK_KIND, StudyFolder, in_array
from mtzrf.study.maps import Maps, skipped_note
from mtzrf.study.methods import citations, methods
from mtzrf.study.results import read_findings
from mtzrf.study.settings import StudySettings
from mtzrf.workflow.findings import Finding
from mtzrf.workflow.settings import to_toml
from mtzrf.workflow.text import read_text

logger = logging.getLogger(__name__)

_FIT = {
    "fit.png": "The fit: the stack in each band, its 90% band, and the predictions of the model and the reference.",
    "profile.png": "The posterior of Vs against depth.",
}
_DETAILS = {
    "pairs.png": "The posterior of each parameter, and of each pair.",
    "checks.png": "Checks: piercing points, the crust, the slant stack and the transverse stack.",
    "crust.png": "The crust: the H-κ search, and the fit to each station's first 35 s.",
    "splitting.png": "Shear-wave splitting: the conversions by back azimuth, and their harmonics.",
    "predictive.png": "The posterior predictive check.",
    "recovery.png": "Known mantles, recovered through this array's rays and noise.",
}
_TRACES = {"traces.png": "The chains."}
_ASSEMBLY = {
    "arrays.png": "The stations by array, with each cut that was tried: solid if it was kept, dotted if not.",
    "array_splits.png": "The two stacks of each trial split.",
    "array_decisions.csv": "Each decision, in the order taken. arrays.csv gives each station's array, and why.",
}
_QUALITY = {
    "events.png": "The events that gave receiver functions.",
    "records.png": "Records kept and lost at each station.",
    "orientation.png": "How each sensor points, by the polarisation of P.",
    "sections.png": "Mean receiver functions by distance and by back azimuth.",
}
_TABLES = {
    "layers.csv": "The further layers that were tested for. Only one that is found is in the model.",
    "budget.csv": "The error budget: how far each estimate moves when an assumption is changed, or half of the data is "
    "used. A shift times “counted” is one standard deviation of systematic error.",
}
_NAMES = {"station", "network", "array", "arrays", "event", "reason", "cause", "note", "layer", "verdict"}
_FEW_ARRAYS, _MANY_ARRAYS = 10, 100
_ABSOLUTE_FOLDER = re.compile(r"(?<![\w.:/)])(?:/|[A-Za-z]:\\)(?:[^\s/\\:][^/\\:;\n]*[/\\])+")

Items = list[Picture | Table]


def report_contents(folder: StudyFolder, settings: StudySettings, arrays: pd.DataFrame, maps: Maps) -> Page:
    """``arrays`` is the summary; or, before there is one, the name, position and counts of each stack."""
    anchors = {name: f"array-{n}" for n, name in enumerate(arrays["array"], 1)}
    members = _read(folder.find(MEMBERS), "station", "array")
    records = {name: _records(folder, name) for name in anchors}
    stations = {
        name: sorted({*members["station"][members["array"] == name], *records[name]["station"]})
        for name in anchors
    }
    all_stations = {*members["station"], *(station for own in stations.values() for station in own)}
    counts = {
        "Arrays": len(arrays),
        "Stations": len(all_stations),
        "Events": len({event for own in records.values() for event in own["event"]}),
        "Receiver functions stacked": int(arrays["n_rf"].sum()),
    }
    has_summary, parts = "warnings" in arrays, []
    findings = read_findings(folder.find(FINDINGS), arrays) if has_summary else {}
    for n, name in enumerate(anchors):
        parts.append(
            _array(
                folder, arrays.iloc[[n]], anchors[name], stations[name], findings.get(name, []), len(arrays)
            )
        )
    beneath = parts[0].name if len(parts) == 1 else f"{len(parts)} arrays"
    captions = comparison_captions(arrays) if has_summary else {}
    compared = {name: text for name, text in captions.items() if len(parts) > 1 or name.endswith(".png")}
    networks = sorted({station.partition(".")[0] for station in all_stations if "." in station} - {""})
    titles = {column: quantity.title for column, quantity in known(arrays).items()}
    return Page(
        title=settings.maps.titled("The mantle transition zone" + f" beneath {beneath}" * bool(parts)),
        facts={noun: count for noun, count in counts.items() if count},
        alerts=list(_alerts(parts, has_summary)),
        maps=[Picture(titles.get(c, c), path) for c, path in maps.drawn.items()],
        maps_note=f"The folder maps/ has each as a PNG and a PDF. {skipped_note(maps.skipped)}",
        summary=summary_table(arrays, anchors) if has_summary else None,
        comparison=_items(folder.root / "comparison", compared),
        arrays=parts,
        assembly=_items(folder.root, _ASSEMBLY),
        quality=[*_items(folder.root / "quality", _QUALITY), *_losses(folder)],
        methods=methods(settings),
        caveats=CAVEATS,
        settings=_settings_text(settings),
        citations=citations(settings, networks),
    )


def _alerts(parts: list[ArrayPart], has_summary: bool) -> Iterator[str]:
    if not has_summary:
        yield "There are no results yet: " + (
            "mtzrf invert makes them from these stacks." if parts else "mtzrf run makes them."
        )
    said = {
        "no result": "No result, for the reason given under each array",
        "not converged": "The chains have not converged, so do not use these estimates",
        "at a prior bound": "An estimate leans on a bound of the prior",
        "inconclusive": "Inconclusive, since neither the 410 nor the 660 is detected",
    }
    for flag, words in said.items():
        if names := [part.name for part in parts if flag in part.flags]:
            yield f"{words}: {', '.join(names)}."


def _array(
    folder: StudyFolder,
    array: pd.DataFrame,
    anchor: str,
    stations: list[str],
    findings: list[Finding],
    n_arrays: int,
) -> ArrayPart:
    row = array.iloc[0]
    own, faults = folder.find(in_array(row["array"], STACK)).parent, flags(row) if "warnings" in row else []
    # The page must stay small, and the folder has every figure at full size.
    widest_px = 1500 if n_arrays <= _FEW_ARRAYS else 1000
    if pd.notna(row.get("depth_410_km")):
        figures = _FIT | (_DETAILS if n_arrays <= _MANY_ARRAYS else {})
        figures |= _TRACES if n_arrays <= _FEW_ARRAYS or "not converged" in faults else {}
        items = [estimates_table(array), *_items(own, figures | _TABLES, widest_px)]
    else:
        stack = "stack.png" if (own / "stack.png").exists() else "stack.nc"
        figures = {stack: "The stack in each band, and its 90% band."}
        figures |= {name: _DETAILS[name] for name in ("checks.png", "crust.png", "splitting.png")}
        items = _items(own, figures, widest_px)
    facts = ""
    if pd.notna(row["latitude"]):
        facts = (
            f"{abs(row['latitude']):.1f}°{'NS'[int(row['latitude'] < 0)]} "
            f"{abs(row['longitude']):.1f}°{'EW'[int(row['longitude'] < 0)]} · "
            f"{row['n_stations']:.0f} stations · {row['n_rf']:.0f} receiver functions"
        )
    if pd.notna(row.get("depth_410_km")) and "splitting" in row:
        facts += f" · {about_the_splitting(row)}"
    warnings = [_ABSOLUTE_FOLDER.sub("", sentence(finding)) for finding in findings]
    return ArrayPart(row["array"], anchor, facts, faults, warnings, items, stations)


def _items(directory: Path, captions: Mapping[str, str], widest_px: int = 1500) -> Items:
    """Those of these files that are there."""
    items: Items = []
    for name, caption in captions.items():
        if (path := directory / name).suffix != ".csv":
            items += [Picture(caption, path, widest_px)] * path.exists()
        elif len(table := _read(path)):
            items.append(plain_table(caption, table))
    return items


def _losses(folder: StudyFolder) -> Iterator[Table]:
    rejected = with_causes(_read(folder.find(REJECTED), "station", "reason"))
    if len(rejected):
        counts = rejected["cause"].value_counts().rename_axis("reason").reset_index(name="records")
        yield plain_table("Records left out. rejected.csv lists each one.", counts)
    stations = _read(folder.find("stations.csv"), "station", "note")
    if len(noted := stations[stations["note"] != ""]):
        yield plain_table("Stations with a note on their sensor. stations.csv lists all of them.", noted)


def _read(path: Path, *needed: str) -> pd.DataFrame:
    """One of the folder's tables; or, if it cannot be read, an empty one with the columns that are needed."""
    if path.exists():
        try:
            # With only some of the headings, a row that holds the word "network" could pass for the header.
            headings = read_text(path, MAX_TABLE_BYTES, "delete it").partition("\n")[0].split(",")
            names = list(dict.fromkeys([*headings, *needed]))
            table = read_table(path, [Column(name, kind="text", required=False) for name in names])
            return with_numbers(path, table, set(names) - _NAMES)
        except InputError as error:
            logger.warning("Left out of the report: %s", error)
    return pd.DataFrame(columns=list(needed))


def _records(folder: StudyFolder, name: str) -> pd.DataFrame:
    try:
        records = read_dataset(
            folder.find(in_array(name, STACK)), STACK_KIND, ["station", "event", "weight"]
        ).to_dataframe()
    except InputError:  # the summary says why an array has no stack
        return pd.DataFrame(columns=["station", "event"])
    return records[records["weight"] > 0]


def _settings_text(settings: StudySettings) -> str:
    """Without the folders of files, and without the queries of addresses, which may hold a key."""
    text = to_toml(settings.with_files(lambda path: path.name))
    text = re.sub(r'(://[^"?#]*)[?#][^"]*', r"\1", text)
    return re.sub(r"(?s)= \[\n(.*?),\n\]", lambda items: f"= [{' '.join(items[1].split())}]", text)
