"""Read a slip model, in whichever format it is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.formats.slip_files import is_fsp, is_inp, is_param, parse_fsp, parse_inp, parse_param
from mtzrf.catalog.formats.slip_tables import parse_rectangles
from mtzrf.catalog.stress.static.model import PATCH, SlipModel, corners_km, moved_down_dip
from mtzrf.catalog.stress.static.settings import USUAL, CoulombSettings

MAX_SLIP_BYTES = 50_000_000
MAX_PATCHES = 200_000

_ROUNDING_KM = 0.01


def read_slip(source: Source, settings: CoulombSettings | None = None) -> SlipModel:
    """From .fsp, USGS .param, Coulomb .inp or a table of rectangles, told apart by their content."""
    reading, settings = Reading(source, "slip"), settings or CoulombSettings()
    reading.max_bytes = MAX_SLIP_BYTES
    lines = [
        " ".join(line.replace("−", "-").split()) for line in (reading.lines if reading.frame is None else ())
    ]
    if is_fsp(lines):
        model = parse_fsp(reading, lines)
    elif is_param(lines):
        model = parse_param(reading, lines, settings.recentre)
    elif is_inp(lines):
        model = parse_inp(reading, lines)
    else:
        model = parse_rectangles(reading, settings.shear_modulus_gpa or USUAL["shear_modulus_gpa"])
    if len(model.patches) > MAX_PATCHES:
        raise reading.error(f"has over {MAX_PATCHES:,} subfaults; split it, and add the results")
    patches = _buried(reading, _right_handed(model.patches)).reindex(columns=PATCH, fill_value=0.0)
    if not patches[["slip_m", "opening_m"]].to_numpy().any():
        raise reading.error("has no fault that slips; give at least one some slip")
    return replace(model, patches=patches.astype(float).reset_index(drop=True))


def _right_handed(patches: pd.DataFrame) -> pd.DataFrame:
    """A dip past 90° is the same plane and slip, seen from its other wall."""
    over = patches["dip_deg"] > 90
    return patches.assign(
        strike_deg=(patches["strike_deg"] + 180 * over) % 360,
        dip_deg=patches["dip_deg"].mask(over, 180 - patches["dip_deg"]),
        rake_deg=patches["rake_deg"].mask(over, -patches["rake_deg"]),
    )


def _buried(reading: Reading, patches: pd.DataFrame) -> pd.DataFrame:
    """Each segment that stands above the surface slides down its dip, which keeps its plane and its moment."""
    height = pd.Series(corners_km(patches)[:, 0, 2], patches.index)
    height_km = height.groupby(patches["segment"].to_numpy()).transform("max").clip(lower=0).to_numpy()
    sine = np.sin(np.radians(patches["dip_deg"].to_numpy()))
    if (height_km > patches["width_km"].to_numpy() * sine + _ROUNDING_KM).any():
        raise reading.error("a fault lies wholly above the surface; give depths that are positive down")
    if height_km.max() > _ROUNDING_KM:
        reading.note(
            f"a fault stands {height_km.max():.2f} km above the surface, and is slid down its dip to meet it"
        )
    return moved_down_dip(patches, height_km / np.maximum(sine, 1e-3))
