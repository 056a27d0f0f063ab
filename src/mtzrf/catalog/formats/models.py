"""Read a velocity model that varies only with depth: from a table, or another program's file with no header."""

import math
import re

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.nonlinloc import nonlinloc_layers
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.formats.tables import Table
from mtzrf.formats.velocity_models import (
    CORE_BELOW_KM,
    HEADINGS,
    NODE,
    NUMBER,
    check_unit,
    is_title,
    model_rows,
    model_without_header,
)

MODEL = ("depth_km", "vp_km_s", "vs_km_s", "vp_bottom_km_s", "vs_bottom_km_s", "density_g_cm3", "qp", "qs")

_WATER_KM_S = (1.4, 1.6)


def read_model(source: Source, settings: ReadSettings | None = None) -> pd.DataFrame:
    """One row for each layer, from the top down. The last is a uniform half-space.

    ``depth_km`` is the layer's top, below sea level. Its speeds run linearly from ``vp_km_s, vs_km_s`` to
    ``vp_bottom_km_s, vs_bottom_km_s``. ``density_g_cm3, qp, qs`` are NaN where they are not given.

    The rows of a table are layer tops, unless a depth is repeated or the setting ``nodes`` is on: then they
    are nodes with gradients between them, as in TauP's .nd and .tvel.
    """
    reading = Reading(source, "layers", settings)
    table = reading.table(HEADINGS)
    nodes = False
    if reading.frame is None and (layers := _model_of_program(reading)) is not None:
        table = Table.of_frame(reading, layers)
    elif table is None or (reading.frame is None and is_title(table)):
        frame, nodes = model_without_header(reading)
        table = Table.of_frame(reading, frame)
    rows = model_rows(table)
    if reading.format == "table":
        check_unit(table, rows)
    rows = _solid(reading, rows)
    nodes = nodes or reading.settings.nodes or table.has(NODE) or not rows["depth_km"].is_unique
    return reading.finished(_layers(rows, nodes and rows["vp_bottom_km_s"].isna().all()), MODEL)


def _solid(reading: Reading, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the sea and the core, and with a Vs in every row."""
    no_vs = ~(rows["vs_km_s"] > 0)
    if not no_vs.all():
        sea = (no_vs & rows["vp_km_s"].between(*_WATER_KM_S)).cummin()
        core = (no_vs & (rows["depth_km"] > CORE_BELOW_KM)).cummax()
        if sea.any() and not (sea | core).all():
            reading.note("the water layer is left out, so the rock below it reaches up to any station")
        rows = rows if (sea | core).all() else rows[~(sea | core)]
    no_vs = ~(rows["vs_km_s"] > 0)
    ratio = rows.get("vp_vs", rows["vp_km_s"] * np.nan)
    if (no_vs & ratio.isna()).any():
        reading.note(
            f"where Vs is 0 or not given it is Vp / {reading.settings.vp_vs:g}; vp_vs under [read] sets that"
        )
    ratio = ratio.fillna(reading.settings.vp_vs)
    return rows.drop(columns="vp_vs", errors="ignore").assign(
        vs_km_s=rows["vs_km_s"].mask(no_vs, rows["vp_km_s"] / ratio),
        vs_bottom_km_s=rows["vs_bottom_km_s"].fillna((rows["vp_bottom_km_s"] / ratio).where(no_vs)),
    )


def _layers(rows: pd.DataFrame, nodes: bool) -> pd.DataFrame:
    rows = rows.copy()
    for wave in ("vp", "vs"):
        top = rows[f"{wave}_km_s"]
        bottom = (top.shift(-1) if nodes else rows[f"{wave}_bottom_km_s"]).fillna(top)
        rows[f"{wave}_bottom_km_s"] = np.append(bottom.to_numpy()[:-1], top.iloc[-1])
    return rows[~rows["depth_km"].duplicated(keep="last")]


def _model_of_program(reading: Reading) -> pd.DataFrame | None:
    """The layers in a model96 or VELEST file, SEISAN's STATION0.HYP, hypoDD.inp or NonLinLoc's. None for any other."""
    if (layers := nonlinloc_layers(reading)) is not None:
        reading.format = "NonLinLoc"
        return layers
    numbers = [_leading_numbers(line) for line in reading.head]
    for name, parse in (("model96", _model96), ("SEISAN", _seisan), ("hypoDD", _hypodd), ("VELEST", _velest)):
        if (layers := parse(reading, numbers)) is not None:
            reading.format = name
            return layers
    return None


def _leading_numbers(line: str) -> list[float]:
    cells = line[:5000].split()
    count = next((n for n, cell in enumerate(cells) if not NUMBER.fullmatch(cell)), len(cells))
    return [float(cell) for cell in cells[:count]]


def _model96(reading: Reading, numbers: list[list[float]]) -> pd.DataFrame | None:
    """Herrmann's: twelve lines of text, and then thickness, Vp, Vs, density, Qp and Qs, whatever the headings."""
    lines = [line.strip().upper() for line in reading.head]
    filled = [n for n, line in enumerate(lines) if line]
    if len(filled) < 5 or not lines[filled[0]].startswith("MODEL"):
        return None
    units = next((n for n in filled[:5] if lines[n].startswith("KGS")), None)
    if units is None:
        return None
    if lines[filled[filled.index(units) - 1]].startswith(("TRANSVERSE", "ANISOTROPIC")):
        raise reading.error("is an anisotropic model96; give an isotropic one")
    cells = {
        n: _leading_numbers(lines[n].replace(",", " ")) for n in filled if n > units and lines[n][0] != "#"
    }
    start = next((n for n, row in cells.items() if row), len(lines))
    rows = {n + 1: row[:6] for n, row in cells.items() if n >= start}
    if short := [line for line, row in rows.items() if len(row) < 6]:
        raise reading.error(f"line {short[0]}: is not thickness, Vp, Vs, density, Qp and Qs; correct it")
    names = ["thickness_km", "vp_km_s", "vs_km_s", "density_g_cm3", "qp", "qs"]
    layers = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"), names, float)
    # Layers above the datum have a negative thickness.
    signed_km = layers.pop("thickness_km")
    tops_km = signed_km.abs().cumsum() - signed_km.abs() + signed_km.clip(upper=0).sum()
    # The last layer is the half-space. Another with no thickness would repeat a depth, as nodes do.
    return layers.assign(depth_km=tops_km)[~tops_km.duplicated(keep="last")]


def _seisan(reading: Reading, numbers: list[list[float]]) -> pd.DataFrame | None:
    """After the stations and a blank line: Vp, depth and perhaps Vs. After another, Vp/Vs in columns 16-20."""
    lines = reading.head
    stations = [n for n, line in enumerate(lines) if re.match(r".{6}[ \d]\d[ \d.]{5}[NS][ \d.]{8}[EW]", line)]
    blanks = [
        n for n, line in enumerate([*lines, "", ""]) if stations and n > stations[-1] and not line.strip()
    ]
    rows = numbers[blanks[0] + 1 : blanks[1]] if blanks else []
    if not rows or min(map(len, rows)) < 2:
        return None
    for n in range(blanks[0] + 1, blanks[1]):
        # N and B mark the interfaces along which Pn and Pb run.
        if len(numbers[n]) == 2 and lines[n].partition("!")[0].upper().split()[2:3] not in ([], ["N"], ["B"]):
            raise reading.error(
                f"line {n + 1}: {lines[n].strip()[:60]!r} is not Vp, depth and Vs; correct it"
            )
    control = "".join(lines[blanks[1] + 1 : blanks[1] + 2])
    fields = [control[start : start + 5].strip() for start in range(0, 20, 5)]
    if not all(map(NUMBER.fullmatch, filter(None, fields))) or fields[3].isdigit():
        raise reading.error(
            f"line {blanks[1] + 2}: has no Vp/Vs in columns 16 to 20, after three numbers; correct it"
        )
    layers = pd.DataFrame([[*row, math.nan][:3] for row in rows], columns=["vp_km_s", "depth_km", "vs_km_s"])
    return layers.assign(vp_vs=float(fields[3] or math.nan))


def _hypodd(reading: Reading, numbers: list[list[float]]) -> pd.DataFrame | None:
    """The count of layers and Vp/Vs, then a line of tops and one of Vp. Or tops, Vp and ratios that end in -9."""
    lines = reading.head
    if sum(line.startswith("*") for line in lines) < 3:
        return None
    rows = [
        row for line, row in zip(lines, numbers, strict=True) if line.strip() and not line.startswith("*")
    ]
    for first, second, third in zip(rows, rows[1:], rows[2:], strict=False):
        if (
            len(first) == 2
            and 1 < first[1] < 3
            and first[0] == len(second) == len(third) > 0
            and second[0] <= 0
        ):
            return pd.DataFrame({"depth_km": second, "vp_km_s": third, "vp_vs": first[1]})
        if len(first) == len(second) == len(third) > 1 and first[-1] == second[-1] == third[-1] == -9:
            return pd.DataFrame({"depth_km": first, "vp_km_s": second, "vp_vs": third})[:-1]
    return None


def _velest(reading: Reading, numbers: list[list[float]]) -> pd.DataFrame | None:
    """For P, and perhaps for S: the count of layers, then the speed, top and damping of each."""
    rows = [row for row in numbers if row]
    blocks = []
    while rows and len(rows[0]) == 1 and 1 <= rows[0][0] < len(rows):
        block, rows = rows[1 : 1 + int(rows[0][0])], rows[1 + int(rows[0][0]) :]
        if any(len(row) != 3 for row in block) or block[0][1] > 0:
            return None
        blocks.append(np.array(block))
    if rows or len(blocks) not in (1, 2) or any(np.any(np.diff(block[:, 1]) <= 0) for block in blocks):
        return None
    tops = np.unique(np.concatenate([block[:, 1] for block in blocks]))
    speeds = [block[np.maximum(np.searchsorted(block[:, 1], tops, "right") - 1, 0), 0] for block in blocks]
    return pd.DataFrame({"depth_km": tops} | dict(zip(("vp_km_s", "vs_km_s"), speeds, strict=False)))
