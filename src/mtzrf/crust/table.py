"""The user's table of crusts: by station, as a model on any set of points, or one row for all; or CRUST1.0."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import distance_deg
from mtzrf.errors import InputError
from mtzrf.formats import crust1
from mtzrf.formats.columns import KILOMETRES, LATITUDE, LONGITUDE, NETWORK, STATION, Column
from mtzrf.formats.tables import read_table
from mtzrf.storage.manifest import digest
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ERROR_COLUMNS = ("thickness_sd_km", "vp_vs_sd", "sediment_sd_km", "delay_s", "delay_sd_s")
FOUND_COLUMNS = ("probability", *ERROR_COLUMNS, "unexplained", "doubt")
"""What `crust.csv` says of each crust, after its fields."""

_LAYOUT = "a crust takes one row, with columns such as thickness_km, sediment_km and ice_km"
_SPEED = {"kms": 1.0, "kmps": 1.0, "ms": 1e-3, "mps": 1e-3}
_DENSITY = {"gcm3": 1.0, "gcc": 1.0, "kgm3": 1e-3}
# Lower than in any sediment, and so a mistaken unit.
_LEAST_OF_SEDIMENT = {
    "sediment_vp_km_s": 1,
    "sediment_vs_km_s": 0.1,
    "sediment_density_g_cm3": 1.2,
    "sediment_qs": 10,
}
_FARTHEST_DEG = 1.5  # from a station to the point of a model that stands for it


def _column(name: str, aliases: str, limits: tuple[float, float], units: Mapping[str, float]) -> Column:
    return Column(name, tuple(aliases.split()), required=False, limits=limits, units=units)


# The limits are wider than the Earth's crusts, and narrow enough to catch a mistaken unit.
_PROPERTIES = (
    _column("thickness_km", "thickness crust crust_thickness crustal_thickness h", (3, 100), KILOMETRES),
    _column("moho_km", "moho moho_depth", (3, 100), KILOMETRES),
    _column("vp_km_s", "vp crust_vp", (4.5, 7.5), _SPEED),
    _column("vs_km_s", "vs crust_vs", (2.4, 4.3), _SPEED),
    _column("vp_vs", "kappa k vp_vs_ratio", (1.45, 2.4), {}),
    _column("density_g_cm3", "density rho", (2.2, 3.3), _DENSITY),
    _column("mid_step", "", (-0.3, 0.4), {}),
    _column("moho_width_km", "moho_width", (0, 15), KILOMETRES),
    _column("ice_km", "ice ice_thickness ice_thick h_ice", (0, 5), KILOMETRES),
    _column(
        "sediment_km",
        "sediment sed sediments sediment_thickness sed_thickness sed_thick h_sed",
        (0, 22),
        KILOMETRES,
    ),
    _column("sediment_vp_km_s", "sediment_vp sed_vp vp_sed vp_sediment", (0, 6.0), _SPEED),
    _column("sediment_vs_km_s", "sediment_vs sed_vs vs_sed vs_sediment", (0, 3.5), _SPEED),
    _column(
        "sediment_density_g_cm3",
        "sediment_density sed_density sed_rho rho_sed density_sediment",
        (0, 2.9),
        _DENSITY,
    ),
    _column("sediment_qs", "sed_qs qs_sed sediment_q", (0, 10_000), {}),
)


def read_crusts(
    path: str | Path, places: Mapping[str, tuple[float, float, float]]
) -> dict[str, dict[str, float]]:
    """The fields of `Crust` that the table fixes for each station, which has a latitude, longitude and elevation."""
    if crust1.is_crust1(Path(path)):
        return _from_crust1(Path(path), places)
    keys = [column.optional() for column in (STATION, NETWORK, LATITUDE, LONGITUDE)]
    try:
        table = read_table(path, [*keys, *_PROPERTIES], keep_others=True)
    except InputError as error:
        raise InputError(f"{error} ({_LAYOUT})" if Path(path).is_file() else str(error)) from None
    written = {"group", "source", "weight", *FOUND_COLUMNS}
    if places and (
        others := [name for name in table.columns[len(keys) + len(_PROPERTIES) :] if name not in written]
    ):
        known = ", ".join(column.name for column in _PROPERTIES)
        logger.warning(
            "%s: ignoring the columns %s. Those that describe a crust are %s.", path, ", ".join(others), known
        )
    values = table[[column.name for column in _PROPERTIES]]
    if values.isna().all(axis=None):
        raise InputError(
            f"{path}: describes no crust; give it a column such as thickness_km, sediment_km or ice_km"
        )
    lines = _lines(path, table, places)
    return {
        name: _fields(f"{path}: line {line}", values.loc[line], places[name][2])
        for name, line in lines.items()
    }


def model_digest(path: Path) -> str | None:
    """The `digest` of a file that the settings name, or of all the files of CRUST1.0 for which it stands."""
    if not crust1.is_crust1(path):
        return digest(path)
    try:
        digests = list(map(digest, crust1.files_of(path)))
    except InputError:
        return "incomplete" if path.exists() else None
    return None if None in digests else fingerprint(digests)


def _from_crust1(path: Path, places: Mapping[str, tuple[float, float, float]]) -> dict[str, dict[str, float]]:
    """Stations are on land, so one in a cell that is mostly sea takes the nearest dry cell, if any is near."""
    model = crust1.read_crust1(path)
    thickness_km = -np.diff(model.top_km)
    if (thickness_km < 0).any() or not (thickness_km[:, crust1.ROCK].sum(axis=1) > 0).all():
        raise InputError(f"{path}: its boundaries are not heights that fall from the surface; get it again")
    dry = np.flatnonzero(thickness_km[:, crust1.WATER] == 0)
    crusts = {}
    for name, (latitude, longitude, elevation_m) in places.items():
        cell = 360 * min(int(90 - latitude), 179) + int((longitude + 180) % 360) % 360
        if thickness_km[cell, crust1.WATER]:
            apart_deg = distance_deg(latitude, longitude, crust1.LATITUDE[dry], crust1.LONGITUDE[dry])
            if not np.any(apart_deg < _FARTHEST_DEG):
                continue
            cell = dry[apart_deg.argmin()]
        layers_km, properties = thickness_km[cell], np.array([values[cell] for values in model[1:]])
        row = {
            "moho_km": -model.top_km[cell, -1],
            "ice_km": layers_km[crust1.ICE],
            "sediment_km": layers_km[crust1.SEDIMENTS].sum(),
        }
        source = f"{path}: line {cell + 1}"
        for prefix, layers in (("", crust1.ROCK), ("sediment_", crust1.SEDIMENTS)):
            means = _as_one_layer(source, layers_km[layers], properties[:, layers])
            row |= {prefix + key: value for key, value in means.items()}
        crusts[name] = _fields(source, pd.Series(row).round(4), elevation_m)
    return crusts


def _as_one_layer(source: str, thickness_km: NDArray, properties: NDArray) -> dict[str, float]:
    """The speeds that keep the layers' travel times, and the density that keeps their mass."""
    if not (present := thickness_km > 0).any():
        return {}
    (vp, vs, density), share = properties[:, present], thickness_km[present] / thickness_km.sum()
    if (properties[:, present] <= 0).any():
        raise InputError(f"{source}: a layer has no Vp, Vs or density; take all four files from one model")
    return {
        "vp_km_s": 1 / (share @ (1 / vp)),
        "vs_km_s": 1 / (share @ (1 / vs)),
        "density_g_cm3": share @ density,
    }


def _lines(
    path: str | Path, table: pd.DataFrame, places: Mapping[str, tuple[float, float, float]]
) -> dict[str, int]:
    """The line for each station that has one: by its name, else the nearest point, else the line for all."""
    named, placed = ~table["station"].isin(["", "*"]), table[["latitude", "longitude"]].notna().all(axis=1)
    codes = (
        (table["network"] + "." + table["station"])
        .str.strip(".")
        .str.upper()
        .str.replace(r"^(\w\w?)_(?!\d{4}\.)", r"\1.", regex=True)[named]
    )
    if codes.duplicated().any():
        line = codes.index[codes.duplicated()][0]
        raise InputError(f"{path}: line {line}: station {codes[line]} is listed twice: {_LAYOUT}")
    by_code = dict(zip(codes, codes.index, strict=True))
    points, general = table[placed & ~named], table[~placed & ~named]
    if len(general) > 1:
        raise InputError(
            f"{path}: line {general.index[1]}: has no station and no position, and is not the first such: {_LAYOUT}"
        )
    lines = {}
    for name, (latitude, longitude, _) in places.items():
        network, _, code = name.upper().partition(".")
        spellings = (name.upper(), f"{network.partition('_')[0]}.{code}", code)
        apart_deg = distance_deg(
            latitude, longitude, points["latitude"].to_numpy(), points["longitude"].to_numpy()
        )
        nearest = [points.index[apart_deg.argmin()]] if np.any(apart_deg < _FARTHEST_DEG) else []
        if found := [*(by_code[one] for one in spellings if one in by_code), *nearest, *general.index]:
            lines[name] = found[0]
    return lines


def _fields(source: str, row: pd.Series, elevation_m: float) -> dict[str, float]:
    given = {str(name): float(value) for name, value in row.dropna().items()}
    # Where there is no sediment, people write zero for its properties too.
    absent = given.get("sediment_km") == 0
    for name, least in _LEAST_OF_SEDIMENT.items():
        if absent or given.get(name) == 0:
            given.pop(name, None)
        elif given.get(name, least) < least:
            raise InputError(f"{source}: {name} is under {least:g}; check its unit")
    if "moho_km" in given:
        given.setdefault("thickness_km", given.pop("moho_km") + elevation_m / 1000)
    if vs_km_s := given.pop("vs_km_s", None):
        given.setdefault("vp_km_s", vs_km_s * given.get("vp_vs", 1.75))
        given.setdefault("vp_vs", given["vp_km_s"] / vs_km_s)
    if given.get("vp_vs", 2) < 1.4 or given.get("sediment_vp_km_s", 9) < 1.4 * given.get(
        "sediment_vs_km_s", 0
    ):
        raise InputError(f"{source}: a Vp is under 1.4 times its Vs; check the order of the columns")
    if given.get("vp_km_s", 0) > 7.6:
        raise InputError(f"{source}: Vs times Vp/Vs is as fast as the mantle; check both")
    if given.get("thickness_km", 100) < given.get("ice_km", 0) + given.get("sediment_km", 0) + 1:
        raise InputError(
            f"{source}: the crust is no thicker than its cover; count ice and sediment in thickness_km"
        )
    return given
