"""Split an array where its trial stacks differ by more than their noise can explain."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.arrays.cuts import best_cut
from mtzrf.arrays.geometry import aperture_km
from mtzrf.arrays.settings import ArraySettings
from mtzrf.migration.moveout import DEPTH_KM
from mtzrf.migration.trial import Traces
from mtzrf.receiver.blocks import group_sums
from mtzrf.workflow.fingerprint import generator

COMPARED = (DEPTH_KM >= 350) & (DEPTH_KM <= 600)
TOO_SMALL = "whole: too narrow or too few records for a trial"

_CHANCE = 0.01  # a difference is real if noise would give one as large no more often than this
_FEWEST_RECORDS = 0.1  # of `split_records`
_LARGEST_LAG = 25  # samples, or 50 km
_LEAST_SIGNAL = 0.25  # of the noise's power; less than that cannot be told from none


class Trial(NamedTuple):
    """One array that was considered for a split."""

    stations: pd.DataFrame
    outcome: str
    numbers: dict[str, Any]
    stacks: NDArray[np.float64] | None = None
    """[side, depth]: first the side on the left of the cut, as one looks along its strike."""
    is_split: bool = False


def is_too_large(stations: pd.DataFrame, settings: ArraySettings) -> bool:
    return (
        stations["n_rf"].sum() > settings.split_records and aperture_km(stations) > settings.split_aperture_km
    )


def split_by_trials(
    traces: Traces, stations: pd.DataFrame, settings: ArraySettings, seed: int
) -> list[Trial]:
    """Every trial on these stations and, in turn, on the sides that it left. Those not split are the arrays."""
    traces = traces._replace(weighted=traces.weighted[:, COMPARED], total=traces.total[:, COMPARED])

    def divide(stations: pd.DataFrame) -> Iterator[Trial]:
        if not is_too_large(stations, settings):
            yield Trial(stations, TOO_SMALL, {})
            return
        trial, right = _try(stations, traces, settings, generator(seed, "split", stations["station"].min()))
        yield trial
        if trial.is_split:
            yield from divide(stations[~right])
            yield from divide(stations[right])

    return list(divide(stations))


def _try(
    stations: pd.DataFrame, traces: Traces, settings: ArraySettings, random: np.random.Generator
) -> tuple[Trial, NDArray[np.bool_]]:
    station = pd.Index(stations["station"]).get_indexer(traces.station)
    weighted, total, event = (
        values[station >= 0] for values in (traces.weighted, traces.total, traces.event)
    )
    station, event = station[station >= 0], pd.factorize(event)[0]
    # Every other depth is enough for the search, and halves its cost.
    residuals = (weighted - total * _mean(weighted, total))[:, ::2].copy()
    fewest = _FEWEST_RECORDS * settings.split_records
    cut = best_cut(stations, station, event, residuals, total.mean(axis=1), fewest, random)
    if cut is None:
        return Trial(stations, "whole: no cut leaves enough on both sides", {}), np.zeros(len(stations), bool)

    stacks, numbers = _compare(weighted, total, event, cut.right[station])
    causes = []
    if numbers["correlation"] < settings.split_correlation:
        causes.append(f"correlation {numbers['correlation']:.2f}")
    if abs(numbers["lag_km"]) >= settings.split_lag_km:
        causes.append(f"lag {abs(numbers['lag_km']):.1f} km")
    is_split = bool(causes) and cut.p_value <= _CHANCE
    why_not = "noise can explain the difference" if causes else "the stacks are alike"
    outcome = f"split: {' and '.join(causes)}" if is_split else f"whole: {why_not}"
    numbers |= {"p_value": cut.p_value, "cut_strike_deg": cut.strike_deg}
    numbers |= {"cut_latitude": cut.latitude, "cut_longitude": cut.longitude}
    return Trial(stations, outcome, numbers, stacks, is_split), cut.right


def _compare(
    weighted: NDArray[np.float32],
    total: NDArray[np.float32],
    event: NDArray[np.intp],
    right: NDArray[np.bool_],
) -> tuple[NDArray[np.float64], dict[str, float]]:
    """The two sides' stacks, the lag at which they match best, and their correlation there.

    Noise lowers a correlation whatever the mantle. What it adds to each product is measured from the scatter
    among events, and taken off.
    """
    stacks, errors = [], []
    for side in (~right, right):
        stacks.append(mean := _mean(weighted[side], total[side]))
        residuals = group_sums(weighted[side] - total[side] * mean, event[side], event.max() + 1).astype(
            np.float32
        )
        errors.append(residuals / np.maximum(total[side].sum(axis=0), 1e-30))
    power = np.square(stacks).sum(axis=1) + 1e-30
    noise = np.square(errors).sum(axis=(1, 2))
    signal = np.maximum(power - noise, _LEAST_SIGNAL * noise)

    lags = np.arange(-_LARGEST_LAG, _LARGEST_LAG + 1)
    raw, shared = (
        np.array([np.trace(products, lag) for lag in lags])
        for products in (np.outer(*stacks), errors[0].T @ errors[1])
    )
    lag, peak = _peak(raw - shared)
    return np.array(stacks), {
        "correlation": float(np.clip(peak / np.sqrt(signal.prod()), -1, 1)),
        "raw_correlation": float(np.clip(_peak(raw)[1] / np.sqrt(power.prod()), -1, 1)),
        "lag_km": float((lag - _LARGEST_LAG) * (DEPTH_KM[1] - DEPTH_KM[0])),
    }


def _peak(values: NDArray[np.float64]) -> tuple[float, float]:
    """The position and height of the largest value, between samples."""
    top = int(np.argmax(values))
    if top in (0, len(values) - 1):
        return top, values[top]
    before, middle, after = values[top - 1 : top + 2]
    shift = (after - before) / (2 * (2 * middle - before - after))
    return top + shift, middle + (after - before) * shift / 4


def _mean(weighted: NDArray[np.float32], total: NDArray[np.float32]) -> NDArray[np.float64]:
    return weighted.sum(axis=0, dtype=float) / np.maximum(total.sum(axis=0, dtype=float), 1e-30)
