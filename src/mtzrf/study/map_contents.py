"""From a table of results to what each map shows."""

import difflib
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mtzrf.drawing.layers import Layers
from mtzrf.drawing.settings import MapSettings
from mtzrf.earth import azimuth_deg, centre, destination, distance_deg
from mtzrf.errors import InputError
from mtzrf.formats.columns import key
from mtzrf.inversion.rock import TEMPERATURES
from mtzrf.inversion.summary import codes_in
from mtzrf.models.quantities import ABOUT_ZERO, ERROR_ENDS, SD_PER_90_PERCENT, Quantity, doubts, known
from mtzrf.storage import read_dataset
from mtzrf.study.folder import STACK_KIND

if TYPE_CHECKING:
    from mtzrf.figures.maps import MapContents

logger = logging.getLogger(__name__)

_MOST_DOTS = 300
_PARTS = {
    "_sd": "statistical",
    "_sys": "systematic",
    "_elastic": "elastic constants",
    "_calibration": "zero point and slope",
}
_PLACES = (
    "station_latitude",
    "station_longitude",
    "latitude_410",
    "longitude_410",
    "latitude_660",
    "longitude_660",
)


def choose_columns(
    table: pd.DataFrame, wanted: tuple[str, ...], *, is_summary: bool = True
) -> tuple[list[str], dict[str, str]]:
    """The columns that can be mapped, and why each of the others that were wanted cannot.

    A user's table is not expected to have the usual columns, so its own that are passed over are named instead.
    """
    numeric = list(table.select_dtypes("number").columns.drop(["latitude", "longitude"]))
    spelled = {key(name): name for name in table.columns}
    values = tuple(name for name in numeric if not name.endswith(ERROR_ENDS))
    mapped = [name for name in known(table) if not name.startswith(("width", "basalt"))]
    # A layer that was found nowhere is not missed.
    mapped = [name for name in mapped if name in known() or (name in table and table[name].notna().any())]
    if not wanted and set(mapped).isdisjoint(numeric):
        wanted = values
    usual = [name for name in mapped if is_summary or name in table]
    chosen, skipped = [], {}
    if not (wanted or is_summary):
        skipped = {name: "use --column NAME to map any of these" for name in values if name not in usual}
    for name in dict.fromkeys(spelled.get(key(name), name) for name in wanted or usual):
        if name not in table:
            nearest = difflib.get_close_matches(name, numeric, 1) if wanted else []
            skipped[name] = "no such column" + "".join(f"; the nearest is {other}" for other in nearest)
        elif table[name].dtype.kind != "f":
            skipped[name] = "not numbers"
        elif not (given := table[name].notna() & table["latitude"].notna()).any():
            skipped[name] = "empty"
        elif (doubts(table, name)[given] != "").all():
            skipped[name] = " or ".join(sorted(set(doubts(table, name)[given])))
        else:
            chosen.append(name)
    return chosen, skipped


def read_footprints(stacks: Mapping[str, Path]) -> dict[str, pd.DataFrame]:
    """By array, the station and the piercing points of each record in its stack."""
    footprints = {}
    for name, path in stacks.items():
        try:
            records = read_dataset(path, STACK_KIND, [*_PLACES, "weight"]).to_dataframe()
        except InputError as error:
            logger.warning("%s is drawn at the centre of its stations alone: %s", name, error)
        else:
            footprints[name] = records[records["weight"] > 0]
    return footprints


def map_contents(
    table: pd.DataFrame,
    column: str,
    settings: MapSettings,
    layers: Layers,
    footprints: Mapping[str, pd.DataFrame],
) -> "MapContents":
    from mtzrf.figures.maps import MapContents

    table = table.dropna(subset=["latitude", "longitude"]).reset_index(drop=True)
    ends = ("_total", "_sd", "_lo", "_hi")
    errors = table.select_dtypes("number").reindex(columns=[column + end for end in ends])
    total, sd, low, high = (errors[name] for name in errors)
    # The whole error leads. A table of the user's may have only an interval, or a standard deviation.
    sd, low, high = total.fillna(sd), low.where(total.isna()), high.where(total.isna())
    sites = table[["latitude", "longitude"]].assign(
        name=table["array"],
        value=table[column],
        sd=sd,
        lo=low.fillna(table[column] - SD_PER_90_PERCENT * sd),
        hi=high.fillna(table[column] + SD_PER_90_PERCENT * sd),
        doubt=doubts(table, column).where(table[column].notna(), ""),
        converged=table.get("converged", True),
    )
    depth = _piercing_depth(column) if settings.at == "piercing_points" else None
    dots = [pd.DataFrame({"site": np.empty(0, int), "latitude": np.empty(0), "longitude": np.empty(0)})]
    for site, name in enumerate(sites["name"]):
        if name in footprints and len(places := _places(footprints[name], depth)):
            if depth:
                sites.loc[site, ["latitude", "longitude"]] = centre(places["latitude"], places["longitude"])
            dots.append(places.iloc[:: 1 + len(places) // _MOST_DOTS].assign(site=site))

    two_signs = table[column].min() < 0 < table[column].max()
    quantity = known(table).get(column, Quantity(column, colours=ABOUT_ZERO if two_signs else "viridis"))
    background = layers.under(column)
    same_scale = background is not None and key(background.name) == key(column)
    notes = [
        *_notes(table[sites["doubt"] == ""], column, quantity),
        "The background has the same scale." * same_scale,
    ]
    dots_are = f"piercing points at {depth} km" if depth else "stations"
    all_dots = pd.concat(dots, ignore_index=True)
    return MapContents(
        quantity,
        sites,
        all_dots,
        dots_are,
        " ".join(notes),
        settings.region,
        background,
        same_scale,
        layers.lines,
        settings.titled(quantity.title),
    )


def _notes(table: pd.DataFrame, column: str, quantity: Quantity) -> Iterator[str]:
    said = table.filter(["warnings", "findings"]).drop_duplicates()
    codes = {code for _, row in said.iterrows() for code in codes_in(row)}
    if column in TEMPERATURES and "temperatures_disagree" in codes:
        where = " at some arrays" * (len(table) > 1)
        yield f"The temperatures from the 410 and from thickness disagree{where}."
    if column.startswith("depth_") and "apparent_depths" in codes:
        yield "Apparent depths, with no 3-D correction."
    elif column.startswith("depth_") and "partly_apparent_depths" in codes:
        yield "Some depths are apparent: the tomography does not cover all the rays."
    errors = table.select_dtypes("number").reindex(columns=[column + end for end in _PARTS]).median()
    unit = quantity.unit if quantity.unit in ("", "%") else f" {quantity.unit}"
    sizes = [
        f"{quantity.text(size)}{unit} ({kind})"
        for kind, size in zip(_PARTS.values(), errors, strict=True)
        if size > 0
    ]
    if sizes and f"{column}_total" in table:
        yield f"The whole error is drawn. Its {'median ' * (len(table) > 1)}parts: {', '.join(sizes)}."


def _piercing_depth(column: str) -> int:
    return 660 if "660" in column else 520 if "520" in column or "thickness" in column else 410


def _places(records: pd.DataFrame, depth_km: int | None) -> pd.DataFrame:
    """The stations; or the piercing points at a depth, between those at 410 and 660 km."""
    if depth_km is None:
        latitude, longitude = records[list(_PLACES[:2])].drop_duplicates().to_numpy().T
    else:
        path = records[list(_PLACES[2:])].dropna().to_numpy().T
        share = (depth_km - 410) / (660 - 410)
        latitude, longitude = destination(path[0], path[1], azimuth_deg(*path), share * distance_deg(*path))
    return pd.DataFrame({"latitude": latitude, "longitude": longitude})
