"""Records whose levels or timing are at odds with their station's other events, and with its neighbours."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import distance_deg
from mtzrf.records import Reason
from mtzrf.records.calibration import CAUSE
from mtzrf.records.directions import SAME_DEG
from mtzrf.records.levels import SAME_DELAY_S, off_time, shared_delay_s

Floats = NDArray[np.float64]

# A wrong gain scales noise and signal alike, while a noisy channel or a turned sensor changes only one of them. So
# both must be off by a factor, which lies between the extremes of sound records and an error of ten.
_FROM_OTHER_HORIZONTAL = (3.2, 2.0)  # the signal is stronger along the ray, so it tells less
_IN_PROPORTION = 1.3  # on real ground, the signal across the ray is about half of that along it
_FROM_OTHER_EVENTS = 3.2
_FROM_NEIGHBOURS = 5.0  # stations on sediment reach 3
_QUIETEST, _LOUDEST = (0.2, 0.15), (2.0, 1.2)  # noise and signal, as multiples of the vertical's
_LOUDEST_BASIN = (4.0, 3.5)  # twice the loudest of 119 stations in the basins of northern Tibet
_LARGEST_DIRECT_P = 2.5  # sediment makes the horizontals ring, but not move with the vertical
_SWAPPED_DIRECT_P = 3.5  # Z/R in place of R/Z gives about 5
_NEIGHBOURS, _NEAREST_EVENTS = 8, 5  # enough for a median, and few enough to share a basin or a clock
_SILENT = 0.2  # of the other horizontal's signal-to-noise
_ALONG_RAY = 0.3  # the least cosine to the ray at which P must show
_NEARLY_ALL = 0.9  # of an instrument's records. The rest may have passed by a burst of noise.
_FEWEST = 3  # two could agree by chance


def wrong_gains(records: pd.DataFrame) -> dict[int, Reason]:
    """By row, from the columns of `EVIDENCE`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second = (
            np.log(records[[f"{which}_noise", f"{which}_signal"]].to_numpy(float))
            for which in ("first", "second")
        )
        both = np.logaddexp(2 * first, 2 * second) / 2 - np.log(2) / 2
        imbalance = first - second
    levels = np.hstack([first, second])
    direct_p = records["direct_p"].to_numpy(float)
    reasons: dict[int, Reason] = {}

    def leave_out(wrong: NDArray[np.bool_], offset: Floats, words: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            reasons.setdefault(row, Reason(CAUSE, words.format(f"{np.exp(offset[row].mean()):.2g}")))
        both[wrong] = np.nan

    is_uneven = _beyond(imbalance, _FROM_OTHER_HORIZONTAL)
    is_uneven &= ~(_follows_the_ray(records, imbalance) & (direct_p < _LARGEST_DIRECT_P))
    leave_out(is_uneven, abs(imbalance), "one horizontal is {} times the other")
    too_loud = (both > np.log(_LOUDEST)).all(axis=1) & (direct_p > _LARGEST_DIRECT_P)
    too_loud |= (both > np.log(_LOUDEST_BASIN)).all(axis=1)
    too_quiet = (both < np.log(_QUIETEST)).all(axis=1)
    leave_out(too_loud | too_quiet, both, "the horizontals are {} times the vertical, which no ground gives")

    instrument = [records[name].to_numpy(str) for name in ("station", "channels")]
    usual_p = pd.Series(direct_p).groupby(instrument).transform("median").to_numpy()
    leave_out(
        np.minimum(direct_p, usual_p) > _SWAPPED_DIRECT_P,
        np.log(np.maximum(direct_p, 1))[:, None],
        "direct P is {} times its usual size: the vertical is too weak, or is a horizontal",
    )
    offset = both - _of_neighbours(records, both)
    is_possible = (offset[:, 0] > 0) & (direct_p < _LARGEST_DIRECT_P / 2)
    words = "the horizontals' share is {} times that "
    leave_out(_beyond(offset, _FROM_NEIGHBOURS) & ~is_possible, offset, words + "at the neighbours")
    own = pd.DataFrame(both).groupby(instrument)
    offset = both - own.transform("median").where(own.transform("count") >= _FEWEST).to_numpy()
    leave_out(_beyond(offset, _FROM_OTHER_EVENTS), offset, words + "of the station's other events")

    # An error lasts, so a record that only just passed goes with those that it is like.
    is_wrong = np.isin(np.arange(len(records)), list(reasons))
    for rows in own.indices.values() if reasons else ():
        if len(wrong := rows[is_wrong[rows]]) >= max(len(rows) / 3, 2):
            is_like = (
                np.abs(levels[rows] - np.median(levels[wrong], axis=0)) < np.log(_FROM_OTHER_EVENTS)
            ).all(axis=1) | (len(wrong) > _NEARLY_ALL * len(rows))
            reason = Reason(CAUSE, "its levels are those of the station's records with a wrong gain")
            reasons = dict.fromkeys(rows[is_like].tolist(), reason) | reasons
    return reasons


def dead_horizontals(records: pd.DataFrame) -> dict[int, Reason]:
    """By row, the records of a horizontal that has noise but, whichever way P comes, no signal."""
    first, second = (
        records[f"{which}_signal"].astype(float) / records[f"{which}_noise"].astype(float)
        for which in ("first", "second")
    )
    back_azimuth = np.radians(records["back_azimuth_deg"].to_numpy(float))
    instruments = records.groupby(["station", "channels"]).indices
    reasons: dict[int, Reason] = {}
    for which, share in (("first", (first / second).to_numpy()), ("second", (second / first).to_numpy())):
        along = (
            np.abs(np.cos(back_azimuth - np.radians(records[f"{which}_azimuth_deg"].to_numpy(float))))
            > _ALONG_RAY
        )
        is_silent = along & (share < _SILENT)
        for rows in instruments.values() if is_silent.any() else ():
            silent = rows[is_silent[rows]]
            # A sensor that is turned is silent towards one direction only.
            is_usual = len(silent) >= max(_FEWEST, along[rows].sum() / 2)
            if is_usual and abs(np.exp(2j * back_azimuth[silent]).mean()) < 0.95:
                reason = Reason(
                    "dead channel", f"the {which} horizontal shows noise alone, event after event"
                )
                reasons |= dict.fromkeys(rows[share[rows] < 1].tolist(), reason)
    return reasons


def _follows_the_ray(records: pd.DataFrame, imbalance: Floats) -> NDArray[np.bool_]:
    """Where the ray's direction explains the quiet horizontal's signal, and its noise is in proportion.

    So it is in synthetics, whose noise is often a share of the signal, and where the transverse was set to zero.
    """
    # Angles from the loud horizontal. That of a rotated record is its radial.
    noise_deg, signal_deg = np.degrees(np.arctan(np.exp(-np.abs(imbalance)))).T
    from_first_deg = np.nan_to_num(
        (records["back_azimuth_deg"] - records["first_azimuth_deg"]).to_numpy(float)
    )
    ray_deg = np.abs((from_first_deg + 90 * (imbalance[:, 1] > 0)) % 180 - 90)
    return np.asarray((signal_deg > ray_deg - SAME_DEG) & (noise_deg < _IN_PROPORTION * signal_deg + 0.1))


def _beyond(offset: Floats, factor: float | tuple[float, float]) -> NDArray[np.bool_]:
    return np.asarray((offset > np.log(factor)).all(axis=1) | (offset < -np.log(factor)).all(axis=1))


def _of_neighbours(records: pd.DataFrame, values: Floats) -> Floats:
    """For each record, the median over the nearest other stations of their own medians; NaN if they are few."""
    table = pd.DataFrame(
        np.column_stack([records[["station_latitude", "station_longitude"]], values]), dtype=float
    )
    stations = table.groupby(records["station"].to_numpy(str)).median()
    measured = stations.dropna()
    usual = pd.DataFrame(np.nan, stations.index, [0, 1])
    if len(measured) > _FEWEST:
        latitude, longitude, *levels = measured.to_numpy().T
        rows = []
        for place in zip(latitude, longitude, strict=True):
            nearest = np.argsort(distance_deg(*place, latitude, longitude), kind="stable")[
                1 : _NEIGHBOURS + 1
            ]
            rows.append([np.median(level[nearest]) for level in levels])
        usual.loc[measured.index] = rows
    return usual.loc[records["station"].to_numpy(str)].to_numpy()


def wrong_times(records: pd.DataFrame) -> dict[int, Reason]:
    """By row, the records that were not cut where their station's other events, or their event's stations, put P.

    A wrong clock lasts over events, and a wrong origin time shows at every station. A late arrival at every station
    proves nothing, since it may be pP or PP after a P that is too weak to see.
    """
    delay_s = records["delay_s"].to_numpy(float)
    is_moved, time = np.nan_to_num(delay_s) != 0, records["event_time"].to_numpy()
    if not is_moved.any():
        return {}
    by_event = records.groupby("event")["delay_s"].transform(
        lambda own: min(shared_delay_s(own.to_numpy()), 0.0)
    )
    is_confirmed = (by_event.to_numpy() < 0) & (np.abs(delay_s - by_event.to_numpy()) < SAME_DELAY_S)
    reasons = {}
    for rows in records.groupby("station").indices.values():
        known = rows[np.isfinite(delay_s[rows])]
        for row in rows[(delay_s[rows] != 0) & ~is_confirmed[rows] & is_moved[rows].any()].tolist():
            nearest = known[np.argsort(np.abs(time[known] - time[row]), kind="stable")[:_NEAREST_EVENTS]]
            clock_s = shared_delay_s(delay_s[nearest])
            if is_moved[row] and not (clock_s and abs(delay_s[row] - clock_s) < SAME_DELAY_S):
                words = f"the first clear arrival is {off_time(delay_s[row])}, and too few records agree"
                reasons[row] = Reason("timing", words)
            elif clock_s < 0 and not is_moved[row]:
                words = f"no onset is clear, and the station's other events arrive {off_time(clock_s)}"
                reasons[row] = Reason("timing", words)
    return reasons
