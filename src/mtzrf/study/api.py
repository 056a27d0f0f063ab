"""The stages for one array, in memory: what `import mtzrf` gives."""

import logging
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mtzrf.arrays import one_array
from mtzrf.earth import Profile
from mtzrf.earth.chosen import any_profile
from mtzrf.errors import InputError
from mtzrf.inversion import InversionSettings, LogProbability, invert_stacks, summary
from mtzrf.inversion.likelihood import fitted_depths, whitening
from mtzrf.inversion.posterior import depths_are_corrected, findings_of
from mtzrf.inversion.selection import choose
from mtzrf.inversion.settings import WINDOW_KM
from mtzrf.inversion.wording import sentence
from mtzrf.migration import StackSettings
from mtzrf.mineral_physics import MineralSettings
from mtzrf.models.ramps import Range
from mtzrf.receiver import BROADEST, ReceiverSettings, from_batch
from mtzrf.receiver.orientation import reorient
from mtzrf.records import Batch, RecordSettings, index_files, index_objects
from mtzrf.stacking import prediction, stack_pieces
from mtzrf.study.multichannel import second_pass
from mtzrf.study.settings import preset_values
from mtzrf.study.stations import describe, judge_stations
from mtzrf.workflow.cores import one_thread
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Failure, Outcome, Workers
from mtzrf.workflow.settings import Settings, merge, parse_settings

logger = logging.getLogger("mtzrf")

Section = TypeVar("Section", bound=Settings)
PathLike = str | os.PathLike[str]


class _FirstStageSettings(RecordSettings, ReceiverSettings):
    """The two sections that `receiver_functions` takes, as one."""


def receiver_functions(
    data: PathLike | Iterable[PathLike] | Any,
    inventory: Any = None,
    catalog: Any = None,
    *,
    jobs: int = 1,
    preset: str = "default",
    **settings: Any,
) -> xr.Dataset:
    """Receiver functions from folders and files, or from an ObsPy Stream, Inventory and Catalog.

    The keywords are the settings of `[records]` and `[receiver]`. Records that were left out are listed in
    the variables `rejected_station`, `rejected_event`, `rejected_reason` and `rejected_cause`, and the
    columns of `stations.csv` are the variables `sensor_station`, `sensor_turn_deg` and so on.
    """
    from obspy import Stream

    preset_sections = (preset_values(preset).get(name, {}) for name in ("records", "receiver"))
    chosen = parse_settings(_FirstStageSettings, merge(*preset_sections, settings), "receiver_functions")
    if isinstance(data, Stream):
        archive = index_objects(data, inventory, catalog, chosen)
    elif inventory is not None or catalog is not None:
        raise InputError(
            "An inventory and a catalog go with a Stream: with paths, name their files among the paths."
        )
    else:
        archive = index_files(data, chosen)
    for warning in archive.warnings:
        logger.warning("%s", warning)

    with Workers(jobs) as workers:
        deconvolve = partial(_deconvolve, chosen)
        parts = [outcome.result() for outcome in workers.map(deconvolve, archive.batches())]
        if not parts:
            raise InputError(
                "No waveform lies near the P wave of any event: check that the events go with the records."
            )
        pieces, records, rejected = zip(*parts, strict=True)
        judged = judge_stations(pd.concat(records), pd.concat(rejected), chosen)
        by_event = {str(piece["event"].values[0]): piece for piece in pieces if piece.sizes["record"]}
        corrected = _second_pass(by_event or {"": pieces[0]}, judged.corrections, chosen, workers)
    functions = xr.concat(corrected, "record").drop_vars("evidence")
    return functions.assign(_variables("rejected", judged.rejected) | _variables("sensor", judged.stations))


def stack(functions: xr.Dataset, *, seed: int = 0, preset: str = "default", **settings: Any) -> xr.Dataset:
    """The stack in depth of these receiver functions, as one array. The keywords are the settings of `[stack]`."""
    if not isinstance(functions, xr.Dataset) or "radial" not in functions:
        raise InputError("Those are not receiver functions: pass the result of mtzrf.receiver_functions.")
    chosen = _section(StackSettings, "stack", preset, settings)
    columns = ("station", "network", "event", "station_latitude", "station_longitude")
    members = one_array(pd.DataFrame({name: functions[name].values for name in columns}))
    name = members["array"].iloc[0] if len(members) else ""
    # By event, as the command line reads them, so that both give the same bits.
    events = functions["event"].values
    pieces = np.split(np.arange(len(events)), np.flatnonzero(events[1:] != events[:-1]) + 1)
    with one_thread():
        result = stack_pieces(
            lambda: (functions.isel(record=rows) for rows in pieces),
            chosen,
            generator(seed, name, "bootstrap"),
        )
    return result.assign_attrs(array=name)


def invert(
    stack: xr.Dataset, *, seed: int = 0, jobs: int = 1, preset: str = "default", **settings: Any
) -> xr.DataTree:
    """The posterior of a stack, in ArviZ's layout. The keywords are the settings of `[inversion]`."""
    chosen = _section(InversionSettings, "inversion", preset, settings)
    name = getattr(stack, "attrs", {}).get("array", "ALL")
    with Workers(jobs) as workers:
        [(_, result)] = invert_stacks({name: lambda: stack}, chosen, seed, workers)
    if isinstance(result, Failure):
        return Outcome[str, xr.DataTree](name, error=result).result()
    for finding in findings_of(result):
        logger.warning("%s", sentence(finding))
    return result


def summarize(posterior: Any, **settings: Any) -> pd.DataFrame:
    """The row of `summary.csv`, from what `invert`, `xarray.open_datatree` or `arviz.from_netcdf` gives.

    The keywords are the settings of `[mineral_physics]`.
    """
    if type(posterior).__name__ == "InferenceData":  # ArviZ before 1.0, which is slow to import
        posterior = xr.DataTree.from_dict({"/": xr.Dataset(attrs=posterior.attrs), **posterior})
    minerals = parse_settings(MineralSettings, settings, "[mineral_physics]")
    return summary.in_words(summary.summarize(posterior, minerals))


def log_probability(stack: xr.Dataset, *, preset: str = "default", **settings: Any) -> LogProbability:
    """The log posterior density that `invert` samples, as a function for any other sampler or optimiser."""
    with one_thread():
        return choose(stack, _section(InversionSettings, "inversion", preset, settings)).density


def predict(
    stack: xr.Dataset, profile: str | PathLike | pd.DataFrame | Profile, *, window_km: Range = WINDOW_KM
) -> xr.Dataset:
    """The stack that a mantle would give through this stack's own rays, crusts, deconvolution and weights.

    `profile` is ak135, iasp91 or prem; a table's file; or a DataFrame with depth_km, vs_km_s and, if they are known,
    vp_km_s, density_g_cm3 and qs. The result holds `prediction` beside `amplitude` and `amplitude_sd`, and `misfit`:
    the RMS of the whitened residual within `window_km`, which is near 1 for a mantle that fits as well as the noise
    allows. `mtzrf.figures.plot_prediction` draws it.
    """
    prediction.require_stack(stack)
    predicted = prediction.predict(stack, any_profile(profile, prediction.reference_of(stack)))
    window = fitted_depths(stack, *window_km)
    residual = whitening(stack, window) @ (stack["amplitude"].values - predicted)[BROADEST, window]
    result = stack[["amplitude", "amplitude_sd"]].assign(
        prediction=(stack["amplitude"].dims, predicted), misfit=np.sqrt(np.mean(residual**2))
    )
    return result.drop_attrs().assign_attrs(
        low_hz=stack.attrs["low_hz"],
        corrected=int(depths_are_corrected(stack)),
        profile=Path(profile).name if isinstance(profile, str | os.PathLike) else "profile",
    )


def _deconvolve(settings: ReceiverSettings, batch: Batch) -> tuple[xr.Dataset, pd.DataFrame, pd.DataFrame]:
    functions, rejected = from_batch(batch, settings)
    return functions, describe(functions), rejected


def _second_pass(
    pieces: dict[str, xr.Dataset], corrections: pd.DataFrame, settings: ReceiverSettings, workers: Workers
) -> list[xr.Dataset]:
    if settings.method == "multichannel":
        readers = {event: partial(lambda piece, _: piece, piece) for event, piece in pieces.items()}
        return second_pass(readers, corrections, settings, workers, wanted=pieces, then=lambda _, done: done)
    rows = corrections.groupby("event").indices
    return [reorient(piece, corrections.iloc[rows.get(event, [])]) for event, piece in pieces.items()]


def _variables(dimension: str, table: pd.DataFrame) -> dict[str, tuple[str, np.ndarray]]:
    return {
        f"{dimension}_{name}": (dimension, column.to_numpy(str if column.dtype.kind == "O" else None))
        for name, column in table.items()
    }


def _section(cls: type[Section], name: str, preset: str, values: dict[str, Any]) -> Section:
    return parse_settings(cls, merge(preset_values(preset)[name], values), f"[{name}]")
