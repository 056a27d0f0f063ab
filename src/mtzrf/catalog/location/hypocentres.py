"""The table of located events: each one's place, its errors, and what is wrong with it."""

import numpy as np
import pandas as pd

from mtzrf.catalog.location.descent import CONVERGED, DEPTH, EAST, MISFIT, NORTH, TIME
from mtzrf.catalog.location.fit import FEWEST_PICKS, Fit
from mtzrf.catalog.location.model_error import ModelError
from mtzrf.catalog.location.search import RISE_95, SDS_95, Solutions
from mtzrf.catalog.tables import Floats

LOCATED = "located"
TOO_FEW = "too few picks"

MEANINGS = {
    TOO_FEW: "have no location, for want of 4 picks at 3 stations",
    "inconsistent picks": "have picks of which too few agree; check their times, phases and stations",
    "no convergence": "did not converge",
    "epicentre unconstrained": "have an epicentre that the picks do not constrain",
    "ambiguous": "fit about as well in a second place, which their errors include",
    "depth unconstrained": "have a depth that the picks do not constrain",
    "depth at bound": "lie at the least or greatest depth allowed",
}
"""Each status but `LOCATED`, the worst first."""

_WILD_SCALE = 5.0  # an event with errors so many times the catalog's has picks that do not belong together


def hypocentre_table(
    fit: Fit, found: Solutions, model_error: ModelError | None, top_km: float, bottom_km: float
) -> pd.DataFrame:
    """A row for each event, with its origin in POSIX seconds as ``time_s``. Errors are standard deviations."""
    arrivals, best, rival = fit.arrivals, found.best, found.rival
    latitude, longitude = arrivals.frame.to_degrees(best[:, EAST], best[:, NORTH])
    covariance = _with_depth_range(fit, found)
    offset = rival[:, :4] - best[:, :4]
    rise = rival[:, MISFIT] - best[:, MISFIT]
    outside = _mahalanobis_squared(offset, covariance) > 3.5**2
    chance = outside / (1 + np.exp(np.minimum(rise, 50)))
    covariance += chance[:, None, None] * offset[:, :, None] * offset[:, None, :]
    contested = outside & (rise < RISE_95)
    ends = found.shallowest, found.deepest, np.where(contested[:, None], rival, best), best
    below_km = np.array([end[:, DEPTH] - best[:, DEPTH] for end in ends])

    relative = covariance
    added = model_error.added(fit, relative) if model_error else 0 * relative
    covariance = relative + added
    up_km, down_km = np.hypot(
        [below_km.min(axis=0), below_km.max(axis=0)], SDS_95 * np.sqrt(added[:, DEPTH, DEPTH])
    )

    variances, axes = np.linalg.eigh(covariance[:, :2, :2])
    minor_km, major_km = np.sqrt(np.maximum(variances, 0)).T
    northward = np.subtract(arrivals.frame.to_km(latitude + 1e-5, longitude), best[:, :2].T)
    azimuth = np.arctan2(axes[:, EAST, 1], axes[:, NORTH, 1]) - np.arctan2(*northward)
    depth_error_km = np.sqrt(covariance[:, DEPTH, DEPTH])

    n_used = arrivals.total(fit.used)
    range_km = arrivals.total(fit.distance_km * fit.used) / np.maximum(n_used, 1)
    size_km = np.maximum(range_km / 4, (best[:, DEPTH] - top_km) / 2)
    spread_km = arrivals.total(np.hypot(arrivals.east_km, arrivals.north_km)) / arrivals.count
    faults = [
        # Any four picks can be fitted, so four are no reason to reject the others.
        (n_used <= np.maximum(arrivals.count / 2, FEWEST_PICKS)) & (n_used < arrivals.count)
        | (fit.scale > _WILD_SCALE),
        best[:, CONVERGED] == 0,
        major_km > np.maximum(spread_km, range_km / 4),
        contested,
        depth_error_km > np.minimum(size_km, 5 + np.abs(best[:, DEPTH]) / 10),
        (top_km < bottom_km) & ((best[:, DEPTH] < top_km + 1e-6) | (best[:, DEPTH] > bottom_km - 1e-6)),
    ]
    return pd.DataFrame(
        {
            "time_s": arrivals.clock_s + best[:, TIME],
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": best[:, DEPTH],
            "status": np.select(faults, list(MEANINGS)[1:], LOCATED),
            "horizontal_error_km": major_km,
            "minor_error_km": minor_km,
            "error_azimuth_deg": np.degrees(azimuth) % 180,
            "depth_error_km": depth_error_km,
            "depth_low_km": np.maximum(best[:, DEPTH] - up_km, top_km),
            "depth_high_km": np.minimum(best[:, DEPTH] + down_km, bottom_km),
            "time_error_s": np.sqrt(covariance[:, TIME, TIME]),
            "relative_error_horizontal_km": np.sqrt(np.linalg.eigvalsh(relative[:, :2, :2])[:, 1]),
            "relative_error_depth_km": np.sqrt(relative[:, DEPTH, DEPTH]),
            "relative_error_time_s": np.sqrt(relative[:, TIME, TIME]),
        }
    )


def _with_depth_range(fit: Fit, found: Solutions) -> Floats:
    """The covariance at a fixed depth, plus the spread along the valley of the misfit as depth changes.

    The linear estimate of the latter fails near the surface and at interfaces, where most events are.
    """
    free = np.array([EAST, NORTH, TIME])
    others = np.ix_(np.arange(len(found.best)), free, free)
    covariance = np.zeros_like(fit.normal)
    covariance[others] = np.linalg.inv(fit.normal[others])
    up, down = ((end[:, :4] - found.best[:, :4]) / SDS_95 for end in (found.shallowest, found.deepest))
    # The truth is on either side in proportion to the room there.
    share_up = np.abs(up[:, DEPTH]) / np.maximum(np.abs(up[:, DEPTH]) + np.abs(down[:, DEPTH]), 1e-12)
    for side, share in ((up, share_up), (down, 1 - share_up)):
        covariance += share[:, None, None] * side[:, :, None] * side[:, None, :]
    return covariance


def _mahalanobis_squared(offset: Floats, covariance: Floats) -> Floats:
    return np.einsum("ni,nij,nj->n", offset, np.linalg.pinv(covariance, hermitian=True), offset)


def no_surer_than(plain: pd.DataFrame, events: pd.DataFrame, top_km: float, bottom_km: float) -> pd.DataFrame:
    """The events of a joint inversion, with whole errors that are in the median as large as before it.

    Its model is rough, and one of many that fit as well, so it holds the events more tightly than the picks do.
    """
    errors = ["horizontal_error_km", "minor_error_km", "depth_error_km", "time_error_s"]
    wider = (plain[errors] / events[errors]).median().fillna(1).clip(lower=1)
    wider["minor_error_km"] = min(wider["minor_error_km"], wider["horizontal_error_km"])
    ends = {
        name: (events["depth_km"] + wider["depth_error_km"] * (events[name] - events["depth_km"])).clip(
            top_km, bottom_km
        )
        for name in ("depth_low_km", "depth_high_km")
    }
    return events.assign(**events[errors] * wider, **ends)


def coverage_table(picks: pd.DataFrame, event: np.ndarray, n_events: int) -> pd.DataFrame:
    """Counts, residuals and geometry for each event, from its picks of non-zero weight."""
    used = (picks["weight"] > 0).to_numpy()
    is_s = (picks["phase"] == "S").to_numpy()
    columns = ["residual_s", "distance_km", "azimuth_deg"]
    kept = picks.loc[used, columns].assign(event=event[used]).sort_values(["event", "azimuth_deg"])
    azimuths = kept.groupby("event")["azimuth_deg"]
    gaps = azimuths.diff().fillna(kept["azimuth_deg"] + 360 - azimuths.transform("last"))
    table = pd.DataFrame(index=range(n_events))
    table["rms_s"] = np.sqrt((kept["residual_s"] ** 2).groupby(kept["event"].to_numpy()).mean())
    for name, counted in (
        ("n_p", used & ~is_s),
        ("n_s", used & is_s),
        ("n_outliers", picks["outlier"].to_numpy()),
    ):
        table[name] = np.bincount(event[counted], minlength=n_events)
    table["gap_deg"] = gaps.groupby(kept["event"].to_numpy()).max()
    table["nearest_km"] = kept.groupby("event")["distance_km"].min()
    return table
