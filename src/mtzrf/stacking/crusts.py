"""What a stack keeps of its stations' crusts: their table, the search and the fits, and how they may be wrong."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.crust.priors import THICKNESS_KM, VP_VS
from mtzrf.crust.uncertainty import draw_crusts
from mtzrf.crust.waveforms import LAG_S
from mtzrf.migration import Migration
from mtzrf.stacking.prediction import apply, as_complex, as_parts

_LEAST_PROBABILITY = 1e-8  # over the peak's, so that no one station's sharp peak hides all the others


def crust_variables(migration: Migration, weights: pd.Series) -> xr.Dataset:
    """For these weights in the stack, by station."""
    table = migration.crusts.assign(weight=migration.crusts["station"].map(weights))
    stations = [migration.station_crusts[name] for name in table["station"]]
    modes = {name: station.modes for name, station in migration.station_crusts.items()}
    draws = draw_crusts(modes, weights[weights > 0].to_dict(), migration.crustal_response)
    spectra = np.stack([draws.shallow, draws.transfer], axis=1)[..., : migration.filters.shape[1]]
    relative = np.array([station.probability / station.probability.max() for station in stations])
    surface = np.average(np.log10(np.maximum(relative, _LEAST_PROBABILITY)), 0, table["weight"].fillna(0))
    traces = np.array([station.traces for station in stations], np.float32)
    variables = {
        **{f"crust_{name}": ("crust", column.to_numpy()) for name, column in table.items()},
        "h_kappa": (("h_km", "kappa"), surface),
        "early_amplitude": (("crust", "early_lag_s"), traces[:, 0]),
        "early_prediction": (("crust", "early_lag_s"), traces[:, 1]),
        "other_crusts": (("crust_draw", "shallow_or_transfer", "frequency_hz", "part"), as_parts(spectra)),
        "other_crusts_delay_s": ("crust_draw", draws.delay_s),
    }
    return xr.Dataset(variables, {"h_km": THICKNESS_KM, "kappa": VP_VS, "early_lag_s": LAG_S})


def crust_table(stack: xr.Dataset) -> pd.DataFrame:
    """A row for each station: the crust that it was given, where that came from, and any doubt about it."""
    names = [str(name) for name in stack.data_vars if str(name).startswith("crust_")]
    return pd.DataFrame({name.removeprefix("crust_"): stack[name].values for name in names})


def crust_changes(
    stack: xr.Dataset, operator: NDArray[np.complex128], deep: NDArray[np.complex128]
) -> tuple[list[NDArray[np.float64]], float]:
    """What each draw of the crusts adds to the data less their prediction; and the error of their mean delay.

    A stack that was stored without draws has neither.
    """
    if "other_crusts" not in stack:
        return [], 0.0
    changes = [
        -apply(operator, shallow + transfer * deep) for shallow, transfer in as_complex(stack["other_crusts"])
    ]
    return changes, float(np.sqrt(np.mean(stack["other_crusts_delay_s"].values ** 2)))
