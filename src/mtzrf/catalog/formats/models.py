"""Read a velocity model that varies only with depth: from a table, or another program's file with no header."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.bare_rows import bare_rows
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.formats.columns import KILOMETRES, Column, words
from mtzrf.formats.tables import Table

MODEL = ("depth_km", "vp_km_s", "vs_km_s", "vp_bottom_km_s", "vs_bottom_km_s", "density_g_cm3", "qp", "qs")

_SPEEDS = {"kms": 1.0, "kmsec": 1.0, "kmpers": 1.0, "ms": 0.001, "msec": 0.001, "mpers": 0.001}
_DENSITIES = {"gcm3": 1.0, "gcc": 1.0, "gmcc": 1.0, "kgm3": 0.001}
_NODE = Column("node_km", ("node_depth",), required=False, units=KILOMETRES)
_DEPTH_NAMES = words("top top_depth depth_top layer_top depth_to_top dep z node_depth node")
_DEPTH = Column("depth_km", _DEPTH_NAMES, required=False, units=KILOMETRES)
_THICKNESS = Column("thickness_km", ("thick", "h"), required=False, units=KILOMETRES)
_VP = Column("vp_km_s", ("vp", "p_velocity", "velocity_p", "vel_p", "p_vel", "alpha", "p"), units=_SPEEDS)
_VS_NAMES = ("vs", "s_velocity", "velocity_s", "vel_s", "s_vel", "beta", "s")
_VS = Column("vs_km_s", _VS_NAMES, required=False, units=_SPEEDS, hint=r"^v ?s|shear|\bs (wave|vel)")
_COLUMNS = (
    _DEPTH,
    _VP,
    _VS,
    Column("vp_bottom_km_s", required=False),
    Column("vs_bottom_km_s", required=False),
    Column("density_g_cm3", ("density", "rho", "dens"), required=False, units=_DENSITIES),
    Column("qp", required=False, limits=(0, math.inf)),
    Column("qs", required=False, limits=(0, math.inf)),
)
_RATIO = Column("vp_vs", ("vp_vs_ratio",), required=False)

_CORE_BELOW_KM = 2000.0  # between any melt and the core, at 2,891 km
_FASTEST_KM_S, _WATER_KM_S = 15.0, (1.4, 1.6)  # Vp is 13.7 km/s at the base of the mantle

_BARE_COLUMNS = ("depth", "vp_km_s", "vs_km_s", "density_g_cm3", "qp", "qs")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_BOUNDARY = re.compile(r"[A-Za-z][A-Za-z_-]*")
_MOST_LINES = 100_000  # more is a 3-D grid


def read_model(source: Source, settings: ReadSettings | None = None) -> pd.DataFrame:
    """One row for each layer, from the top down. The last is a uniform half-space.

    ``depth_km`` is the layer's top, below sea level. Its speeds run linearly from ``vp_km_s, vs_km_s`` to
    ``vp_bottom_km_s, vs_bottom_km_s``. ``density_g_cm3, qp, qs`` are NaN where they are not given.

    The rows of a table are layer tops, unless a depth is repeated or the setting ``nodes`` is on: then they
    are nodes with gradients between them, as in TauP's .nd and .tvel.
    """
    reading = Reading(source, "layers", settings)
    table = reading.table((*_COLUMNS, _THICKNESS))
    nodes = False
    if reading.frame is None and (layers := _model_of_program(reading)) is not None:
        table = Table.of_frame(reading, layers)
    elif table is None or (reading.frame is None and _is_title(table)):
        frame, nodes = _model_without_header(reading)
        table = Table.of_frame(reading, frame)
    rows = _rows(table)
    _check(reading, rows)
    if reading.format == "table":
        _check_unit(table, rows)
    rows = _solid(reading, rows)
    nodes = nodes or reading.settings.nodes or table.has(_NODE) or not rows["depth_km"].is_unique
    return reading.finished(_layers(rows, nodes and rows["vp_bottom_km_s"].isna().all()), MODEL)


def _is_title(table: Table) -> bool:
    """The title of a .tvel file often holds a P or an S."""
    names_speeds = table.has(_VP) and table.has(_VS) and ".tvel" not in table.file.path.suffixes
    return not (table.has(_DEPTH) or table.has(_THICKNESS) or names_speeds)


def _rows(table: Table) -> pd.DataFrame:
    """A bad row is refused: without it, the model would be another."""
    if not table.has(_DEPTH) and not table.has(_THICKNESS):
        raise table.lacks("depth_km")
    first = replace(_DEPTH if table.has(_DEPTH) else _THICKNESS, required=True)
    rows = table.read([first, *_COLUMNS[1:], *filter(table.has, [_RATIO])], skip_bad_rows=False)
    if rows.empty:
        raise table.file.error("has no layers; add a row of depth_km, vp_km_s, vs_km_s for each")
    if first.name == "thickness_km":
        thickness_km = rows.pop("thickness_km")
        rows["depth_km"] = thickness_km.cumsum() - thickness_km
    density = rows["density_g_cm3"]
    rows["density_g_cm3"] = density.where(density < 100, density / 1000).where(density > 0)
    rows[["qp", "qs"]] = rows[["qp", "qs"]].replace(0, np.nan)
    return rows


def _check(reading: Reading, rows: pd.DataFrame) -> None:
    depth, vp, vs = rows["depth_km"], rows["vp_km_s"], rows["vs_km_s"]
    bottoms = rows[["vp_bottom_km_s", "vs_bottom_km_s"]]
    order = "the columns are depth_km, vp_km_s, vs_km_s"
    rules = (
        (vp > 100, "Vp is {vp:g}, which looks like m/s; give km/s, or name the columns vp_m_s and vs_m_s"),
        (vs > 100, "Vs is {vs:g}, which looks like m/s; give km/s, or name the column vs_m_s"),
        ((vp <= 0) | (vp > _FASTEST_KM_S), f"Vp is {{vp:g}} km/s, which no rock has; check that {order}"),
        (vs < 0, "Vs is {vs:g} km/s; give a positive speed, or 0 to take it from Vp"),
        (vs >= vp, f"Vs is {{vs:g}} and Vp is {{vp:g}} km/s, so they may be swapped; check that {order}"),
        (depth.diff() < 0, "depth {depth:g} km is above the row before; list the layers from the top down"),
        (
            (depth < -10) | (depth > 6400),
            "depth is {depth:g} km; give km below sea level, or name it depth_m",
        ),
        (
            (depth > 800) & (vp < 7),
            "Vp is {vp:g} km/s at {depth:g} km; if depth is in metres, name it depth_m",
        ),
        (
            ((bottoms <= 0) | (bottoms > _FASTEST_KM_S)).any(axis=1),
            "a bottom speed is not in km/s; correct it",
        ),
        (~rows.get("vp_vs", vp * np.nan).fillna(2).between(1.01, 20), "Vp/Vs is not above 1; correct it"),
    )
    for broken, message in rules:
        if broken.any():
            at = broken.idxmax()
            place = f"{'line' if rows.index.name == 'line' else 'row'} {at}"
            raise reading.error(f"{place}: {message.format(depth=depth[at], vp=vp[at], vs=vs[at])}")


def _check_unit(table: Table, rows: pd.DataFrame) -> None:
    """Refuse depths of no stated unit at which, in km, no rock is so slow. A repeated speed only extends a layer."""
    column = _DEPTH if table.has(_DEPTH) else _THICKNESS
    depth, vp = rows["depth_km"], rows["vp_km_s"]
    too_slow = (((depth > 100) & (vp < 7)) | ((depth > 20) & (vp < 4))) & (vp.diff() != 0)
    if too_slow.any() and not table.states_unit(column):
        at, stem = too_slow.idxmax(), column.name.removesuffix("_km")
        heading = table.header.headings[table.header.matches(column)[0].position]
        raise table.file.error(
            f"the column {heading!r} could be in metres or km, with a Vp of {vp[at]:g} km/s at {depth[at]:g}; "
            f"name it {stem}_m or {stem}_km in a header"
        )


def _solid(reading: Reading, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the sea and the core, and with a Vs in every row."""
    no_vs = ~(rows["vs_km_s"] > 0)
    if not no_vs.all():
        sea = (no_vs & rows["vp_km_s"].between(*_WATER_KM_S)).cummin()
        core = (no_vs & (rows["depth_km"] > _CORE_BELOW_KM)).cummax()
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
    """The layers in VELEST's model file, SEISAN's STATION0.HYP or hypoDD.inp. None for any other file."""
    numbers = [_leading_numbers(line) for line in reading.head]
    for name, parse in (("SEISAN", _seisan), ("hypoDD", _hypodd), ("VELEST", _velest)):
        if (layers := parse(reading, numbers)) is not None:
            reading.format = name
            return layers
    return None


def _model_without_header(reading: Reading) -> tuple[pd.DataFrame, bool]:
    """Rows of depth, Vp, Vs, density, Qp and Qs by line, and whether the format makes them nodes."""
    lines = [re.split(r"#|//|!", line)[0] for line in reading.lines]
    if len(lines) > _MOST_LINES:
        raise reading.error(f"has over {_MOST_LINES:,} lines; give a model that varies only with depth")
    rows: dict[int, list[float]] = {}
    boundaries = 0
    for number, cells in bare_rows(line.replace("\t", " ") for line in lines):
        if 2 <= len(cells) <= len(_BARE_COLUMNS) and all(map(_NUMBER.fullmatch, cells)):
            rows[number] = [float(cell) for cell in cells]
        elif len(cells) == 1 and _BOUNDARY.fullmatch(cells[0]):
            boundaries += 1
        elif rows or not _is_prose(cells):
            raise reading.error(
                f"line {number}: {' '.join(cells)[:60]!r} is not depth, Vp and Vs; correct it"
            )
    if not rows:
        raise reading.error(
            "has no layers; give a table of depth_km, vp_km_s, vs_km_s, or a .nd or .tvel file"
        )
    width = max(map(len, rows.values()))
    if short := [number for number, row in rows.items() if len(row) < width]:
        raise reading.error(
            f"line {short[0]}: has {len(rows[short[0]])} numbers, and other lines have {width}; "
            "give as many on each, in the order depth, Vp, Vs"
        )
    named = [dict(zip(_BARE_COLUMNS, row, strict=False)) for row in rows.values()]
    frame = pd.DataFrame(named, pd.Index(list(rows), name="line"))
    if frame["depth"].iloc[0] > max(1, frame["vp_km_s"].iloc[0]):
        raise reading.error(
            "has no header, and does not start with a depth near 0; add a line that names its columns"
        )
    return frame, bool(boundaries) or bool({".nd", ".tvel"} & set(reading.path.suffixes))


def _is_prose(cells: list[str]) -> bool:
    """A title has no numbers, or words beside a few. Anything else is a damaged first row."""
    n_numbers = sum(map(bool, map(_NUMBER.fullmatch, cells)))
    return not n_numbers or (2 * n_numbers <= len(cells) and sum(map(str.isalpha, "".join(cells))) > 1)


def _leading_numbers(line: str) -> list[float]:
    cells = line[:5000].split()
    count = next((n for n, cell in enumerate(cells) if not _NUMBER.fullmatch(cell)), len(cells))
    return [float(cell) for cell in cells[:count]]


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
    if not all(map(_NUMBER.fullmatch, filter(None, fields))) or fields[3].isdigit():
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
