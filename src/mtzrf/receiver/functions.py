"""One event's records to a dataset of receiver functions."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.receiver.deconvolution import MASK_LAG_S, Deconvolved, signal_to_noise, without_drift
from mtzrf.receiver.importing import convert
from mtzrf.receiver.methods import CAVEATS, deconvolve
from mtzrf.receiver.multichannel import with_records
from mtzrf.receiver.settings import ReceiverSettings
from mtzrf.receiver.spectra import FREQUENCY_HZ, LAG_S
from mtzrf.records import (
    EVIDENCE,
    Batch,
    Gather,
    Reason,
    Row,
    Station,
    UnusableRecord,
    cut,
    record_table,
    rejected_table,
)

_LOWEST_LAND_M = -450.0  # the shore of the Dead Sea is at -430 m


def from_batch(batch: Batch, settings: ReceiverSettings) -> tuple[xr.Dataset, pd.DataFrame]:
    """One event's receiver functions, and a table of every record that was left out, with its reason.

    A station's ready-made receiver function is used if it has no raw record that can be cut.
    """
    gather = cut(batch)
    functions, rejected = from_gather(gather, settings)
    raw = set(gather.records["station"])
    stations = [station for station in batch.stations if station.imported and station.name not in raw]
    if not stations:
        return functions, rejected
    imported, left_out = _from_ready_made(batch.event, stations)
    rejected = rejected[~rejected["station"].isin([station.name for station in stations])]
    if imported is not None:
        if settings.method == "multichannel":
            imported = with_records(imported, None)
        mixed = functions.sizes["record"] > 0
        functions = xr.concat([functions, imported], "record").sortby("station") if mixed else imported
    return functions, pd.concat([rejected, left_out], ignore_index=True)


def from_gather(gather: Gather, settings: ReceiverSettings) -> tuple[xr.Dataset, pd.DataFrame]:
    """The same, from records that are already cut."""
    start_s, end_s = (gather.records[name].to_numpy(float) for name in ("start_s", "end_s"))
    zrt = without_drift(gather.zrt, start_s, end_s)
    ratio = signal_to_noise(zrt[:, 0], start_s)
    submerged = [_under_water(elevation_m) for elevation_m in gather.records["elevation_m"]]
    kept = (ratio >= settings.min_signal_to_noise) & np.array([reason is None for reason in submerged], bool)
    records = gather.records if kept.all() else gather.records[kept]
    by_beam = settings.correct_scattering and settings.method != "multichannel"
    result = deconvolve(zrt[kept], start_s[kept], end_s[kept], settings, records if by_beam else None)

    caveat = np.full(kept.sum(), CAVEATS.get(settings.method, ""))
    functions = _dataset(result, ratio[kept], caveat, records)
    if gather.evidence is not None:
        functions["evidence"].values[:] = gather.evidence[kept]
    if settings.method == "multichannel":
        functions = with_records(functions, zrt[kept])
    if kept.all():
        return functions, gather.rejected
    reasons = [
        submerged[row] or Reason("low signal-to-noise", f"{ratio[row]:.2f}") for row in np.flatnonzero(~kept)
    ]
    lost = gather.records[~kept]
    left_out = rejected_table(zip(lost["station"], lost["event"], reasons, strict=True))
    return functions, pd.concat([gather.rejected, left_out], ignore_index=True)


def _under_water(elevation_m: float) -> Reason | None:
    """The reason to leave out a sensor at this elevation, if there is one."""
    if elevation_m < _LOWEST_LAND_M:
        return Reason(
            "ocean bottom", f"{-elevation_m:.0f} m below sea level, and the water layer is not modelled"
        )
    return None


def _from_ready_made(event: str, stations: list[Station]) -> tuple[xr.Dataset | None, pd.DataFrame]:
    """The first usable ready-made receiver function of each station."""
    kept, rows, rejected = [], [], []
    for station in stations:
        reasons = []
        for entry in station.imported:
            try:
                converted = convert(entry)
            except UnusableRecord as error:
                reasons.append(error.reason)
                continue
            channel, sensor = entry.radial.piece.channel, entry.radial.piece.sensor
            assert sensor
            if submerged := _under_water(sensor.elevation_m):
                reasons.append(submerged)
                continue
            span_s = converted.start_s, converted.end_s
            rows.append(Row(station, ".".join(channel[2:4]), sensor, entry.origin, entry.ray, *span_s))
            kept.append(converted)
            break
        else:
            rejected.append((station.name, event, reasons[0]))
    left_out = rejected_table(rejected)
    if not kept:
        return None, left_out
    result = Deconvolved(*map(np.array, zip(*(one.deconvolved for one in kept), strict=True)))
    ratio, caveat = np.array([one.signal_to_noise for one in kept]), np.array([one.caveat for one in kept])
    tilt, zero = np.transpose([one.frame for one in kept])
    functions = _dataset(result, ratio, caveat, record_table(event, rows))
    return functions.assign(frame_tilt=("record", tilt), frame_zero=("record", zero)), left_out


def _dataset(
    result: Deconvolved, ratio: NDArray[np.float64], caveat: NDArray[np.str_], records: pd.DataFrame
) -> xr.Dataset:
    return xr.Dataset(
        {
            **result.variables(),
            "signal_to_noise": ("record", ratio),
            "caveat": ("record", caveat),  # why its amplitudes may not be true
            # From Q or SV, the radial is zero + (R/Z - zero) (1 + tilt zero) / (1 + tilt R/Z).
            "frame_tilt": ("record", np.zeros(len(records))),
            "frame_zero": ("record", np.zeros(len(records))),
            "evidence": (("record", "kind"), np.full((len(records), len(EVIDENCE)), np.nan)),
            **{name: ("record", column.to_numpy()) for name, column in records.items()},
        },
        coords={"lag_s": LAG_S, "frequency_hz": FREQUENCY_HZ, "mask_lag_s": MASK_LAG_S},
        attrs={"frame": "ZRT"},
    )
