"""An output folder's receiver functions as SAC files in the layout of the rf package."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mtzrf.earth import RADIUS_KM, direct_p, reference_profile
from mtzrf.errors import InputError
from mtzrf.receiver import LAG_S, to_lags
from mtzrf.receiver.methods import CAVEATS
from mtzrf.records import KEPT_LAG_S, SAMPLE_INTERVAL_S
from mtzrf.storage import FORMAT_VERSION, safe_name
from mtzrf.storage.folder import Folder
from mtzrf.study.folder import SETTINGS, StudyFolder
from mtzrf.study.functions import Index, read_index, read_pieces, select
from mtzrf.study.settings import load_settings
from mtzrf.workflow.progress import progress
from mtzrf.workflow.stages import Run, Stage

logger = logging.getLogger(__name__)

_TILTED = (
    "Receiver functions that were made as SV/P or Q/L are written as R, with their direct P, and are R/Z only "
    "to first order. mtzrf reads their frame from user7 and user8; other programs do not."
)
_COPIED = {
    "stla": "station_latitude",
    "stlo": "station_longitude",
    "stel": "elevation_m",
    "evla": "event_latitude",
    "evlo": "event_longitude",
    "evdp": "event_depth_km",
    "mag": "magnitude",
    "gcarc": "distance_deg",
    "baz": "back_azimuth_deg",
}


def export_functions(output: Path, destination: Path) -> int:
    """Write destination/STATION/EVENT_STATION_R.sac, with T and Z beside it. Returns the number of records.

    As in rf, Z is the vertical deconvolved by itself, and all three are scaled so that its peak is one.
    """
    study, target = StudyFolder(output), Folder(destination)
    study.require_output()
    index = read_index(study, load_settings(inherited=study.find(SETTINGS)))
    if index.records.empty:
        raise InputError(f"{study.root}: has no receiver functions to export; rejected.csv says why")
    stage = Stage(
        "export", partial(_export, study, index), outputs=["*/*.sac"], subject=target.relative(output)
    )
    # Whatever reads the files takes all that are there for one set.
    is_earlier_export = {entry[:2] for entry in target.manifest.entries.values()} == {
        (stage.name, stage.subject)
    }
    if not is_earlier_export and any(destination.glob("[!.]*")):
        raise InputError(f"{destination}: is not empty; give -o a new folder")
    Run(target, None).carry_out([stage])
    return len(index.records)


def _export(study: StudyFolder, index: Index, run: Run[Folder, None]) -> None:
    selection, caveats = select(index, index.records["station"].unique()), set()
    with progress("Exporting", total=len(selection.events)) as advance:
        for piece in read_pieces(study, selection):
            for name, trace in _traces(piece):
                with run.folder.writing(name) as draft:
                    trace.write(str(draft))
            caveats |= {*piece["caveat"].values, _TILTED if piece["frame_tilt"].any() else ""}
            advance(1)
    for caveat in sorted(caveats - {""}):
        logger.warning("%s.", caveat.rstrip("."))


def _traces(piece: xr.Dataset) -> Iterator[tuple[str, Any]]:
    """The relative path and the ObsPy SACTrace of each component of each record."""
    from obspy.io.sac import SACTrace

    columns = {name: values.values for name, values in piece.data_vars.items()}
    travel_s = direct_p(columns["distance_deg"], np.maximum(columns["event_depth_km"], 0))[0]
    pulses = to_lags(columns["blur"])
    surface_vp_km_s = reference_profile("iasp91").vp_km_s[0]
    for row, station in enumerate(columns["station"]):
        network, slowness_s_km = str(columns["network"][row]), float(columns["slowness_s_km"][row])
        location, _, band = str(columns["channels"][row]).rpartition(".")
        origin = columns["event_time"][row].astype("datetime64[us]")
        onset = (origin + np.timedelta64(round(1e6 * travel_s[row]), "us")).astype("datetime64[ms]")
        header = {key: float(columns[name][row]) for key, name in _COPIED.items()}
        header = {key: value for key, value in header.items() if math.isfinite(value)}
        kept = np.interp(KEPT_LAG_S, piece["mask_lag_s"].values, columns["mask"][row])
        header |= {f"resp{n}": share for n, share in enumerate(kept)}
        if columns["frame_tilt"][row]:
            header |= {"user7": float(columns["frame_tilt"][row]), "user8": float(columns["frame_zero"][row])}
        time = onset.item()
        common = {
            "delta": SAMPLE_INTERVAL_S, "b": LAG_S[0], "a": 0.0, "iztype": "ia", "ka": "P",
            "o": (origin - onset) / np.timedelta64(1, "s"),
            "nzyear": time.year, "nzjday": time.timetuple().tm_yday, "nzhour": time.hour,
            "nzmin": time.minute, "nzsec": time.second, "nzmsec": time.microsecond // 1000,
            "knetwk": network, "kstnm": station.removeprefix(f"{network}."), "khole": location,
            "kuser0": "rf", "kuser1": "P", "kinst": f"mtzrf {FORMAT_VERSION}",
            "user0": math.degrees(math.asin(surface_vp_km_s * slowness_s_km)),
            "user1": slowness_s_km * math.radians(RADIUS_KM),
        }  # fmt: skip
        if columns["caveat"][row] == CAVEATS["iterative"]:
            common["kt9"] = "iterated"
        components = {"R": columns["radial"][row], "T": columns["transverse"][row], "Z": pulses[row]}
        stem = f"{safe_name(station)}/{safe_name(columns['event'][row])}_{safe_name(station)}"
        for code, samples in components.items():
            if code != "T" or samples.any():
                data = (samples / (np.abs(pulses[row]).max() or 1.0)).astype(np.float32)
                yield (
                    f"{stem}_{code}.sac",
                    SACTrace(data=data, kcmpnm=(band or "RF") + code, **header, **common),
                )
