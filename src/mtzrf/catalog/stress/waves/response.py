"""How tremor follows the stress, and on which fault it would follow it best."""

import os
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.planes import coulomb, fault_vectors
from mtzrf.catalog.stress.settings import StressgramSettings
from mtzrf.catalog.tables import Floats, seconds
from mtzrf.catalog.tremor.envelopes import RATE_HZ, combined, envelope, holds_band
from mtzrf.errors import InputError
from mtzrf.formats.columns import Column
from mtzrf.formats.tables import read_table
from mtzrf.records.continuous import Waveforms

CORRELATIONS = ("love_correlation", "rayleigh_correlation", "correlation")

_STEP_DEG = 5  # of the scan over faults
_COLUMNS = [
    Column("time", ("datetime", "timestamp"), kind="time"),
    Column("envelope", ("amplitude", "tremor", "rms")),
]


def read_envelope(source: Any) -> pd.Series:
    """A table of ``time`` and ``envelope``, as a series by POSIX seconds."""
    is_file = isinstance(source, str | os.PathLike)
    table, name = (read_table(source, _COLUMNS), source) if is_file else (source, "The envelope")
    if not {"time", "envelope"} <= set(getattr(table, "columns", ())):
        raise InputError(f"{name}: is not a table of time and envelope; give one with those columns")
    series = table["envelope"].astype(float).groupby(seconds(table["time"])).mean().dropna()
    if len(series) < 2:
        raise InputError(
            f"{name}: has fewer than two times; give the tremor's envelope through the surface waves"
        )
    return series


def resampled(series: pd.Series, time_s: Floats) -> Floats:
    """The envelope at evenly spaced times, NaN beyond its ends and in its gaps. A finer one is averaged."""
    known_s, step_s = series.index.to_numpy(float), time_s[1] - time_s[0]
    usual_s = float(np.median(np.diff(known_s)))
    if usual_s < step_s / 2:
        series = series.rolling(int(step_s / usual_s) | 1, center=True, min_periods=1).mean()
    values = np.interp(time_s, known_s, series.to_numpy(), np.nan, np.nan)
    after = np.searchsorted(known_s, time_s).clip(1, len(known_s) - 1)
    return np.where(known_s[after] - known_s[after - 1] > 5 * max(usual_s, step_s), np.nan, values)


def own_envelope(
    waveforms: Waveforms, station: str, time_s: Floats, settings: StressgramSettings
) -> Floats | None:
    """That of the station's own record, if any is sampled fast enough. It keeps the shortest period."""
    band_hz, first_s, last_s = settings.tremor_band_hz, time_s[0] - 1, time_s[-1] + 1
    slow = [c for c in waveforms.channels(station) if not holds_band(waveforms.rate_hz(c), band_hz)]
    count, smoothing_hz = round((last_s - first_s) * RATE_HZ), min(2 / settings.periods_s[0], 2.0)
    channels = filter(None, waveforms.without(slow).components(station, first_s, last_s))
    rows = [envelope(waveforms, channel, first_s, count, band_hz, smoothing_hz) for channel in channels]
    values = combined(np.reshape(rows, (-1, count)), 0.5)
    return None if values is None else np.interp(time_s, first_s + np.arange(count) / RATE_HZ, values)


def scan(
    stresses: Floats, tremor: Floats, angles_deg: tuple[Any, Any, Any], settings: StressgramSettings
) -> pd.DataFrame:
    """For each fault, the peak Coulomb stress and its correlation with tremor, by wave and for their sum.

    Coulomb stress is linear in the tensor, so each fault is nine weights, and one covariance serves them all.
    """
    strike_deg, dip_deg, rake_deg = (np.ravel(angle) for angle in np.broadcast_arrays(*angles_deg))
    normal, slip = fault_vectors(strike_deg, dip_deg, rake_deg)
    weights = coulomb(np.eye(9).reshape(9, 1, 3, 3), normal, slip, settings.friction, settings.skempton)
    love, rayleigh = stresses.reshape(2, -1, 9)
    total, known = love + rayleigh, np.isfinite(tremor)
    table = pd.DataFrame({"strike_deg": strike_deg, "dip_deg": dip_deg, "rake_deg": rake_deg}, dtype=float)
    parts = np.array_split(weights, 1 + weights.size * len(total) // 10**7, axis=1)
    table["peak_coulomb_kpa"] = np.concatenate([(total @ part).max(axis=0) for part in parts])
    table[list(CORRELATIONS)] = np.nan
    if known.mean() >= 0.5 and np.ptp(tremor[known]) > 0:
        for name, stress in zip(CORRELATIONS, (love, rayleigh, total), strict=True):
            covariance = np.cov(stress[known].T, tremor[known])
            variance = np.sum(weights * (covariance[:9, :9] @ weights), axis=0)
            # On a nodal plane only rounding is left, which has the shape of the wave and would correlate as well.
            variance[variance <= 1e-12 * np.var(total, axis=0).sum()] = np.nan
            table[name] = covariance[9, :9] @ weights / np.sqrt(variance * covariance[9, 9])
    return table


def every_orientation(rake_deg: float) -> tuple[Any, Any, float]:
    return np.arange(0, 360, _STEP_DEG)[:, None], np.arange(0, 91, _STEP_DEG), rake_deg
