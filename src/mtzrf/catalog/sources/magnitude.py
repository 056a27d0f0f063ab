"""Local magnitudes: the scales from amplitude and distance to ML, and the ML of a catalog's events."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from mtzrf.catalog.sources.amplitudes import MARGIN_S, Reading, amplitude_windows, read_amplitudes
from mtzrf.catalog.sources.settings import MagnitudeSettings
from mtzrf.catalog.tables import SD_PER_MAD, Floats, nearest_in_time, seconds, timestamps
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.calibration import CAUSE
from mtzrf.records.continuous import Waveforms
from mtzrf.records.responses import Responses
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

_READING_SD = 0.25  # of one station's magnitude about its event's
_PRIOR_SD = np.array([1.0, 0.002, 10.0])  # of n, k and c: n and k may double, and c is free


ALGORITHM = 2
_WRONG_GAIN = 5.0  # beyond what the source and the site do to one horizontal, and short of an error of ten

_UNIT_S = 6 * 3600.0  # of one station's records in a checkpoint
_REFERENCE_WITHIN_S = 2.0  # two catalogs' origin times seldom differ by more
_FEWEST_VERTICALS = 5  # whose median is then good to about 0.1
_FEWEST_REFERENCE_EVENTS = 3  # one for each coefficient


class Scale(NamedTuple):
    """ML = log10(A) + n log10(r / 100) + k (r - 100) + c, with A in mm and the hypocentral distance r in km."""

    n: float
    k: float
    c: float

    def magnitude(self, amplitude_mm: ArrayLike, distance_km: ArrayLike) -> Floats:
        return np.log10(amplitude_mm) + _terms(distance_km) @ np.array(self)


STANDARD = Scale(1.11, 0.00189, 3.0)
"""Hutton and Boore (1987), which IASPEI has adopted."""
RATON = Scale(2.56, 0.0, 3 + 2 * 2.56 - 4.69)
"""Glasgow (2022): log10(A) + 2.56 log10(r) - 4.69, with A in micrometres."""


def fit_scale(amplitude_mm: ArrayLike, distance_km: ArrayLike, magnitude: ArrayLike) -> Scale:
    """The scale that best gives these readings their events' magnitudes.

    A wild reading counts little. Over a narrow range of distance n and k cannot be told apart, so they are held
    loosely to the standard scale's.
    """
    terms, wanted = _terms(distance_km), np.subtract(magnitude, np.log10(amplitude_mm))

    def residuals(coefficients: Floats) -> Floats:
        return np.append((terms @ coefficients - wanted) / _READING_SD, (coefficients - STANDARD) / _PRIOR_SD)

    return Scale(*least_squares(residuals, STANDARD, loss="soft_l1", x_scale=_PRIOR_SD).x.tolist())


def _terms(distance_km: ArrayLike) -> Floats:
    r = np.asarray(distance_km, float)
    return np.stack([np.log10(r / 100), r - 100, np.ones_like(r)], axis=-1)


class Magnitudes(NamedTuple):
    events: pd.DataFrame
    amplitudes: pd.DataFrame
    scale: Scale


class _Unit(NamedTuple):
    """Windows, with the records of each, and the span that those cover."""

    windows: pd.DataFrame
    waveforms: Waveforms


def local_magnitudes(
    waveforms: Waveforms,
    events: pd.DataFrame,
    picks: pd.DataFrame | None,
    stations: pd.DataFrame,
    responses: Responses,
    settings: MagnitudeSettings,
    work: Work,
    reference: pd.DataFrame | None = None,
) -> Magnitudes:
    """The events with their ML, and every reading. A fitted scale takes ``reference``, or the events' own sizes."""
    events = events.reset_index(drop=True)
    known = _reference_magnitudes(events, reference) if settings.scale == "fitted" else None
    windows = amplitude_windows(events, picks, stations, waveforms.stations, settings)
    amplitudes = _measure(windows, waveforms, responses, settings, work)
    _judge(amplitudes, settings)
    used = amplitudes[amplitudes["used"]]

    scale = RATON if settings.scale == "raton" else Scale(*settings.coefficients or STANDARD)
    if known is not None:
        scale = _fitted(used.assign(known=known[used["event"]]).dropna(subset="known"))
    amplitudes["magnitude"] = scale.magnitude(amplitudes["amplitude_mm"], amplitudes["distance_km"])
    lift, used = _vertical_lift(amplitudes), amplitudes[amplitudes["used"]]
    lifted = used["magnitude"] + (lift or 0.0) * (used["component"] == "vertical")
    sized = _with_magnitudes(events, used.assign(magnitude=lifted))
    _tell(sized, amplitudes, is_calibrated=lift is not None or known is not None)
    amplitudes.insert(0, "event_id", events["event_id"].to_numpy()[amplitudes.pop("event")])
    return Magnitudes(sized, amplitudes, scale)


def _measure(
    windows: pd.DataFrame, waveforms: Waveforms, responses: Responses, settings: MagnitudeSettings, work: Work
) -> pd.DataFrame:
    groups = windows.groupby([windows["start_s"] // _UNIT_S, "station"])
    units = (_Unit(part, waveforms.between(*_span_s(part), [station])) for (_, station), part in groups)
    found = work.tables(
        "Amplitudes",
        partial(_read_unit, responses, settings),
        units,
        key=partial(_key, responses, settings),
        total=groups.ngroups,
        name=lambda unit: f"{unit.windows['station'].iloc[0]} from {timestamps(_span_s(unit.windows))[0]}",
    )
    readings = pd.concat([*found] or [_read_unit(responses, settings, _Unit(windows[:0], waveforms))])
    table = windows.merge(readings, on=["station", "start_s", "end_s"]).sort_values(["event", "distance_km"])
    channels = {channel.seed_id: channel for channel in waveforms.channels()}
    days = table.assign(day=table["start_s"] // 86400).drop_duplicates(["channel", "day"])
    responses.warn_of_doubts(
        (channel, start_s)
        for name, start_s in zip(days["channel"], days["start_s"], strict=True)
        for channel in (
            [channels[name]] if name in channels else [c for n, c in channels.items() if n[:-1] == name]
        )
    )
    table["time"] = timestamps(table["time_s"])
    table["reason"] = table["reason"].where(table["reason"] != "", table["overlap"])
    columns = ["event", "station", "channel", "component", "distance_km", "time"]
    return table[[*columns, "amplitude_mm", "noise_mm", "reason"]].reset_index(drop=True)


def _span_s(windows: pd.DataFrame) -> tuple[float, float]:
    return windows["start_s"].min() - 2 * MARGIN_S, windows["end_s"].max() + 2 * MARGIN_S


def _key(responses: Responses, settings: MagnitudeSettings, unit: _Unit) -> str:
    times_s = unit.windows[["start_s", "end_s"]].to_numpy()
    sensors = {
        repr(responses.sensor(c, start_s)) for c in unit.waveforms.channels() for start_s in times_s[:, 0]
    }
    records = [
        unit.waveforms.fingerprint(start_s - 2 * MARGIN_S, end_s + 2 * MARGIN_S) for start_s, end_s in times_s
    ]
    station, vector = unit.windows["station"].iloc[0], settings.scale == "raton"
    return fingerprint(ALGORITHM, station, settings.lowest_hz, vector, times_s, sorted(sensors), records)


def _read_unit(responses: Responses, settings: MagnitudeSettings, unit: _Unit) -> pd.DataFrame:
    windows = unit.windows[["station", "start_s", "end_s"]].drop_duplicates()
    rows = [
        (station, *window_s, *reading)
        for station, *window_s in windows.itertuples(index=False)
        for reading in read_amplitudes(
            unit.waveforms,
            responses,
            station,
            tuple(window_s),
            settings.lowest_hz,
            vector=settings.scale == "raton",
        )
    ]
    kinds = dict(windows.dtypes) | Reading.__annotations__
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _judge(amplitudes: pd.DataFrame, settings: MagnitudeSettings) -> None:
    """Add ``used``, and the reason for each reading that is not."""
    quiet = amplitudes["amplitude_mm"] <= settings.min_snr * amplitudes["noise_mm"]
    amplitudes.loc[quiet & (amplitudes["reason"] == ""), "reason"] = "low signal-to-noise"
    amplitudes.loc[_has_wrong_gain(amplitudes), "reason"] = CAUSE
    good, vertical = amplitudes["reason"] == "", amplitudes["component"] == "vertical"
    has_others = amplitudes["event"].isin(amplitudes["event"][good & ~vertical])
    amplitudes.loc[good & vertical & has_others, "reason"] = "vertical"
    amplitudes.insert(amplitudes.shape[1] - 1, "used", amplitudes["reason"] == "")


def _has_wrong_gain(amplitudes: pd.DataFrame) -> pd.Series:
    """Horizontals that stand apart from both other components, in signal and noise alike."""
    sizes = amplitudes.loc[amplitudes["reason"] == "", ["amplitude_mm", "noise_mm"]]
    records = sizes.groupby([amplitudes["event"], amplitudes["station"]])
    # Of three, the median is the nearer of the other two.
    ratio = (sizes / records.transform("median")).where(records.transform("size") == 3)
    is_apart = (ratio > _WRONG_GAIN).all(axis=1) | (ratio < 1 / _WRONG_GAIN).all(axis=1)
    return is_apart.reindex(amplitudes.index, fill_value=False) & (amplitudes["component"] == "horizontal")


def _vertical_lift(amplitudes: pd.DataFrame) -> float | None:
    """By how much verticals fall short of the magnitude that the horizontals give, in the events that have both."""
    sizes = amplitudes[amplitudes["used"]].groupby("event")["magnitude"].median()
    spare = amplitudes[amplitudes["reason"] == "vertical"]
    shortfalls = spare["event"].map(sizes) - spare["magnitude"]
    return float(shortfalls.median()) if len(shortfalls) >= _FEWEST_VERTICALS else None


def _reference_magnitudes(events: pd.DataFrame, reference: pd.DataFrame | None) -> np.ndarray:
    """For each event, the magnitude that a fitted scale should give it, or NaN."""
    known = events["magnitude"].to_numpy(float)
    if reference is not None:
        reference = reference.dropna(subset="magnitude")
        row = nearest_in_time(seconds(reference["time"]), seconds(events["time"]), _REFERENCE_WITHIN_S)
        known = np.full(len(events), np.nan)
        known[row[row >= 0]] = reference["magnitude"][row >= 0]
    _require_enough(int(np.isfinite(known).sum()), "a reference magnitude")
    return known


def _require_enough(count: int, what: str) -> None:
    if count < _FEWEST_REFERENCE_EVENTS:
        raise InputError(
            f"A fitted scale needs {_FEWEST_REFERENCE_EVENTS} events with {what}, and there are {count}; give "
            "--reference a catalog with more of these events, or use the standard scale"
        )


def _fitted(readings: pd.DataFrame) -> Scale:
    _require_enough(readings["event"].nunique(), "both a reference magnitude and an amplitude")
    return fit_scale(readings["amplitude_mm"], readings["distance_km"], readings["known"])


def _with_magnitudes(events: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    sizes = used.groupby("event")["magnitude"]
    spread = (used["magnitude"] - sizes.transform("median")).abs().groupby(used["event"]).median()
    count = sizes.size().reindex(events.index, fill_value=0)
    if events["magnitude"].notna().any():
        events = events.assign(magnitude_given=events["magnitude"])
    return events.assign(
        magnitude=sizes.median(),
        magnitude_type=np.where(count > 0, "ML", ""),
        magnitude_spread=(SD_PER_MAD * spread).where(count > 1),
        n_amplitudes=count,
    )


def _tell(events: pd.DataFrame, amplitudes: pd.DataFrame, *, is_calibrated: bool) -> None:
    reasons = amplitudes["reason"]
    faults = reasons[~reasons.isin(["", "vertical", "low signal-to-noise"])].value_counts()
    if len(faults):
        counts = ", ".join(f"{count:,} {reason}" for reason, count in faults.items())
        logger.warning("Amplitudes left out (see amplitudes.csv): %s", counts)
    if missing := int(events["magnitude"].isna().sum()):
        logger.warning("%s of %s events have no usable amplitude, and so no magnitude", missing, len(events))
    upright = amplitudes["event"][amplitudes["used"] & (amplitudes["component"] == "vertical")].nunique()
    if upright and not is_calibrated:
        logger.warning(
            "%s magnitudes rest on vertical components alone, and are likely to be too low; with no horizontals "
            "to hold them against, give --reference",
            upright,
        )
