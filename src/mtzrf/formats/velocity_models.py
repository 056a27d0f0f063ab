"""The rows of a model that varies only with depth: a table, or TauP's .nd or .tvel, which have no header."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mtzrf.formats.bare_rows import bare_rows
from mtzrf.formats.columns import KILOMETRES, Column, words
from mtzrf.formats.files import File
from mtzrf.formats.table_layout import find_header
from mtzrf.formats.tables import Table

_SPEEDS = {"kms": 1.0, "kmsec": 1.0, "kmpers": 1.0, "ms": 0.001, "msec": 0.001, "mpers": 0.001}
_DENSITIES = {"gcm3": 1.0, "gcc": 1.0, "gmcc": 1.0, "kgm3": 0.001}
NODE = Column("node_km", ("node_depth",), required=False, units=KILOMETRES)
_DEPTH_NAMES = words("top top_depth depth_top layer_top depth_to_top dep z node_depth node")
_DEPTH = Column("depth_km", _DEPTH_NAMES, required=False, units=KILOMETRES)
_THICKNESS = Column("thickness_km", ("thick", "h"), required=False, units=KILOMETRES)
_VP = Column("vp_km_s", ("vp", "p_velocity", "velocity_p", "vel_p", "p_vel", "alpha", "p"), units=_SPEEDS)
_VS_NAMES = ("vs", "s_velocity", "velocity_s", "vel_s", "s_vel", "beta", "s")
_VS = Column("vs_km_s", _VS_NAMES, required=False, units=_SPEEDS, hint=r"^v ?s|shear|\bs (wave|vel)")
_QP = Column("qp", ("q_alpha",), required=False, limits=(0, math.inf))
_QS = Column("qs", ("q_mu", "q_beta", "q_shear"), required=False, limits=(0, math.inf))
_COLUMNS = (
    _DEPTH,
    _VP,
    _VS,
    Column("vp_bottom_km_s", required=False),
    Column("vs_bottom_km_s", required=False),
    Column("density_g_cm3", ("density", "rho", "dens"), required=False, units=_DENSITIES),
    _QP,
    _QS,
)
HEADINGS = (*_COLUMNS, _THICKNESS)
_RATIO = Column("vp_vs", ("vp_vs_ratio",), required=False)

CORE_BELOW_KM = 2000.0  # between any melt and the core, at 2,891 km
_FASTEST_KM_S = 15.0  # Vp is 13.7 km/s at the base of the mantle

_BARE_COLUMNS = ("depth", "vp_km_s", "vs_km_s", "density_g_cm3", "qp", "qs")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_BOUNDARY = re.compile(r"[A-Za-z][A-Za-z_-]*")
_MOST_LINES = 100_000  # more is a 3-D grid


def read_nodes(path: str | Path, *, needs_vp: bool = True) -> pd.DataFrame:
    """By line: depth_km, vp_km_s, vs_km_s, density_g_cm3, qp and qs. The last four may be NaN, and Vp if allowed."""
    file = File(path)
    header = find_header(file.lines, HEADINGS)
    if header is None or header.is_row() or is_title(table := Table(file, header)):
        table = Table.of_frame(file, model_without_header(file)[0])
    table.require([replace(_DEPTH, required=True)])
    rows = model_rows(table, needs_vp=needs_vp)
    check_unit(table, rows)
    return rows.assign(vs_km_s=rows["vs_km_s"].fillna(rows["vp_km_s"] / rows.get("vp_vs", np.nan)))


def read_quality(path: str | Path) -> pd.DataFrame:
    """By line: depth_km, qs and qp, from a table of those alone or from a whole model. Qp may be NaN."""
    file = File(path)
    columns = [replace(_DEPTH, required=True), replace(_QS, required=True), _QP]
    header = find_header(file.lines, columns)
    if header and not header.is_row():
        rows = Table(file, header).read(columns, skip_bad_rows=False, others="drop")
    else:
        rows = model_without_header(file)[0].rename(columns={"depth": "depth_km"})
        if "qs" not in rows:
            raise file.error(
                "has no header, nor the six columns of a .nd file; add a line that names depth_km and qs"
            )
    return rows[["depth_km"]].join(_as_quality(rows[["qp", "qs"]]))


def _as_quality(given: pd.DataFrame) -> pd.DataFrame:
    """No rock has a Q under 1, so that is 1/Q, as Herrmann's programs take it. 0 is not given."""
    given = given.replace(0, np.nan)
    return given.mask((given > 0) & (given < 1), 1 / given)


def is_title(table: Table) -> bool:
    """The title of a .tvel file often holds a P or an S."""
    names_speeds = table.has(_VP) and table.has(_VS) and ".tvel" not in table.file.path.suffixes
    return not (table.has(_DEPTH) or table.has(_THICKNESS) or names_speeds)


def model_rows(table: Table, *, needs_vp: bool = True) -> pd.DataFrame:
    """A bad row is refused: without it, the model would be another."""
    if not table.has(_DEPTH) and not table.has(_THICKNESS):
        raise table.lacks("depth_km")
    first = replace(_DEPTH if table.has(_DEPTH) else _THICKNESS, required=True)
    rows = table.read(
        [first, replace(_VP, required=needs_vp), *_COLUMNS[2:], *filter(table.has, [_RATIO])],
        skip_bad_rows=False,
    )
    if rows.empty:
        raise table.file.error("has no layers; add a row of depth_km, vp_km_s, vs_km_s for each")
    if first.name == "thickness_km":
        thickness_km = rows.pop("thickness_km")
        rows["depth_km"] = thickness_km.cumsum() - thickness_km
    density = rows["density_g_cm3"]
    rows["density_g_cm3"] = density.where(density < 100, density / 1000).where(density > 0)
    rows[["qp", "qs"]] = _as_quality(rows[["qp", "qs"]])
    _check(table.file, rows)
    return rows


def _check(file: File, rows: pd.DataFrame) -> None:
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
            raise file.error(f"{place}: {message.format(depth=depth[at], vp=vp[at], vs=vs[at])}")


def check_unit(table: Table, rows: pd.DataFrame) -> None:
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


def model_without_header(file: File) -> tuple[pd.DataFrame, bool]:
    """Rows of depth, Vp, Vs, density, Qp and Qs by line, and whether the format makes them nodes."""
    lines = [re.split(r"#|//|!", line)[0] for line in file.lines]
    if len(lines) > _MOST_LINES:
        raise file.error(f"has over {_MOST_LINES:,} lines; give a model that varies only with depth")
    rows: dict[int, list[float]] = {}
    boundaries = 0
    for number, cells in bare_rows(line.replace("\t", " ") for line in lines):
        if 2 <= len(cells) <= len(_BARE_COLUMNS) and all(map(NUMBER.fullmatch, cells)):
            rows[number] = [float(cell) for cell in cells]
        elif len(cells) == 1 and _BOUNDARY.fullmatch(cells[0]):
            boundaries += 1
        elif rows or not _is_prose(cells):
            raise file.error(f"line {number}: {' '.join(cells)[:60]!r} is not depth, Vp and Vs; correct it")
    if not rows:
        raise file.error("has no layers; give a table of depth_km, vp_km_s, vs_km_s, or a .nd or .tvel file")
    width = max(map(len, rows.values()))
    if short := [number for number, row in rows.items() if len(row) < width]:
        raise file.error(
            f"line {short[0]}: has {len(rows[short[0]])} numbers, and other lines have {width}; "
            "give as many on each, in the order depth, Vp, Vs"
        )
    named = [dict(zip(_BARE_COLUMNS, row, strict=False)) for row in rows.values()]
    frame = pd.DataFrame(named, pd.Index(list(rows), name="line"))
    if frame["depth"].iloc[0] > max(1, frame["vp_km_s"].iloc[0]):
        raise file.error(
            "has no header, and does not start with a depth near 0; add a line that names its columns"
        )
    return frame, bool(boundaries) or bool({".nd", ".tvel"} & set(file.path.suffixes))


def _is_prose(cells: list[str]) -> bool:
    """A title has no numbers, or words beside a few. Anything else is a damaged first row."""
    n_numbers = sum(map(bool, map(NUMBER.fullmatch, cells)))
    return not n_numbers or (2 * n_numbers <= len(cells) and sum(map(str.isalpha, "".join(cells))) > 1)
