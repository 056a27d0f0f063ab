"""Read a velocity model that varies only with depth."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.headed import Headed
from mtzrf.catalog.formats.model_files import model_of_program, model_without_header
from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.formats.columns import KILOMETRES, Column

MODEL = ("depth_km", "vp_km_s", "vs_km_s", "vp_bottom_km_s", "vs_bottom_km_s", "density_g_cm3", "qp", "qs")

_SPEEDS = {"kms": 1.0, "kmsec": 1.0, "kmpers": 1.0, "ms": 0.001, "msec": 0.001, "mpers": 0.001}
_DENSITIES = {"gcm3": 1.0, "gcc": 1.0, "gmcc": 1.0, "kgm3": 0.001}
_NODE = Column("node_km", ("node_depth",), required=False, units=KILOMETRES)
_DEPTH_NAMES = (
    "top",
    "top_depth",
    "depth_top",
    "layer_top",
    "depth_to_top",
    "dep",
    "z",
    "node_depth",
    "node",
)
_DEPTH = Column("depth_km", _DEPTH_NAMES, required=False, units=KILOMETRES)
_THICKNESS = Column("thickness_km", ("thick", "h"), required=False, units=KILOMETRES)
_VP = Column("vp_km_s", ("vp", "p_velocity", "velocity_p", "vel_p", "p_vel", "alpha", "p"), units=_SPEEDS)
_VS_NAMES = ("vs", "s_velocity", "velocity_s", "vel_s", "s_vel", "beta", "s")
_VS = Column("vs_km_s", _VS_NAMES, required=False, units=_SPEEDS)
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

_CORE_BELOW_KM = 2000.0
_FASTEST_KM_S, _WATER_KM_S = 15.0, (1.4, 1.6)


def read_model(source: Source, settings: ReadSettings | None = None) -> pd.DataFrame:
    """One row for each layer, from the top down. The last is a uniform half-space.

    ``depth_km`` is the layer's top, below sea level. Its speeds run linearly from ``vp_km_s, vs_km_s`` to
    ``vp_bottom_km_s, vs_bottom_km_s``. ``density_g_cm3, qp, qs`` are NaN where they are not given.

    The rows of a table are layer tops, unless a depth is repeated or the setting ``nodes`` is on: then they
    are nodes with gradients between them, as in TauP's .nd and .tvel.
    """
    reading = Reading(source, "layers", settings)
    table = Headed.find(reading, (*_COLUMNS, _THICKNESS))
    nodes = False
    if reading.frame is None and (layers := model_of_program(reading)) is not None:
        table = Headed.of_frame(reading, layers)
    elif table is None or (reading.frame is None and _is_title(table)):
        frame, nodes = model_without_header(reading)
        table = Headed.of_frame(reading, frame)
    rows = _rows(table)
    _check(reading, rows)
    rows = _solid(reading, rows)
    nodes = nodes or reading.settings.nodes or table.has(_NODE) or not rows["depth_km"].is_unique
    return reading.finished(_layers(rows, nodes and rows["vp_bottom_km_s"].isna().all()), MODEL)


def _is_title(table: Headed) -> bool:
    """The title of a .tvel file often holds a P or an S."""
    names_speeds = table.has(_VP) and table.has(_VS) and ".tvel" not in table.reading.path.suffixes
    return not (table.has(_DEPTH) or table.has(_THICKNESS) or names_speeds)


def _rows(table: Headed) -> pd.DataFrame:
    """A bad row is refused: without it, the model would be another."""
    if not table.has(_DEPTH) and not table.has(_THICKNESS):
        raise table.lacks("depth_km")
    first = replace(_DEPTH if table.has(_DEPTH) else _THICKNESS, required=True)
    rows = table.read([first, *_COLUMNS[1:], *filter(table.has, [_RATIO])], skip_bad_rows=False)
    if rows.empty:
        raise table.reading.error("has no layers; add a row of depth_km, vp_km_s, vs_km_s for each")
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
