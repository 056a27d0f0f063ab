"""Omori's law for one sequence: its main shock and zone, whether it decays at all, and what it predicts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t as student

from mtzrf.catalog.statistics.rate_models import (
    CLEAR_GAIN,
    FEWEST_EVENTS,
    Exposure,
    Fit,
    fit_omori,
    gain_over_steady,
    is_decay,
    with_errors,
)
from mtzrf.catalog.tables import Flags, Floats
from mtzrf.earth.geodesy import RADIUS_KM, centre, distance_deg

_BACKGROUND_GAIN = 2.7  # in log-likelihood: 1 in 100, for one parameter that cannot be negative
_LOCATION_KM = 5.0  # what a regional network's errors add to a zone
_BATH = 1.2  # by which a main shock usually passes its largest aftershock
_MINUTE = 1 / 1440  # in days, within which a time names an event
_PARTS = 10  # of a sequence, whose counts show how far it scatters about the law
_FREE_PARTS = _PARTS - 4  # less the parameters that are fitted to them


class MainShock(NamedTuple):
    """``event`` is None for one that precedes the catalog. ``day`` is then the first event's, unless it is known."""

    day: float
    event: pd.Series | None
    is_dated: bool
    place: tuple[float, float]
    zone_km: float

    @property
    def summary(self) -> dict[str, Any]:
        return {
            name: None if self.event is None else self.event[name]
            for name in ("event_id", "time", "magnitude")
        }

    def holds(self, events: pd.DataFrame) -> Flags:
        """Which events are in the zone. What has no place, or no size, is not known to be outside."""
        places = events[["latitude", "longitude"]].to_numpy(float).T
        return ~(RADIUS_KM * np.radians(distance_deg(*self.place, *places)) > self.zone_km)


def zone_radius_km(magnitude: float) -> float:
    """Twice the rupture's length (Wells and Coppersmith, 1994), since it may run all one way and trigger beyond."""
    return 2 * 10 ** (0.59 * magnitude - 2.44) + _LOCATION_KM


def main_shock_of(
    events: pd.DataFrame, exposure: Exposure, day: float | None, zone_km: float | None
) -> MainShock | None:
    """The largest event at the given day, or of all; or one before the catalog, if that opens in a decay.

    The events are sorted, and have ``days`` on the exposure's clock. None if no event is at a day within them.
    """
    days = events["days"].to_numpy()
    if day is not None and day < days[0] - _MINUTE:
        return _unlisted(events, day, True, zone_km)
    candidates = events if day is None else events[np.abs(days - day) <= _MINUTE]
    if candidates.empty:
        return None
    # With no magnitudes, it is the first.
    event = candidates.iloc[int(np.argmax(candidates["magnitude"].fillna(-np.inf)))]
    radius_km = zone_km or zone_radius_km(event["magnitude"])
    listed = MainShock(event["days"], event, True, (event["latitude"], event["longitude"]), radius_km)
    if day is not None:
        return listed
    # The largest event may itself be an aftershock. Both accounts are tried on the same events.
    earlier = _unlisted(events, days[0], False, zone_km)
    both = days[listed.holds(events) & earlier.holds(events) & (days > days[0]) & (days != listed.day)]
    both = both[both >= exposure.edges[0]]
    if (
        listed.day == days[0]
        or len(both) < FEWEST_EVENTS
        or np.sum(days[listed.holds(events)] < listed.day) < 2
    ):
        return listed
    early = fit_omori(both - earlier.day, exposure.since(earlier.day), True)
    gain = gain_over_steady(early, len(both), exposure.days)
    if both[-1] > listed.day:
        gain = (
            early.log_likelihood
            - fit_omori(both - listed.day, exposure.since(listed.day), True).log_likelihood
        )
    return earlier if gain > CLEAR_GAIN and is_decay(early, exposure.edges[-1] - earlier.day) else listed


def omori_summary(events: pd.DataFrame, exposure: Exposure, main: MainShock) -> dict[str, Any] | None:
    """Both fits to the complete events in the zone. One that is no decay is withheld, and if both are, all is."""
    delay = events["days"].to_numpy()[main.holds(events)] - main.day
    exposure = exposure.since(main.day).after(0.0)
    first, last = exposure.edges[[0, -1]]
    delay = delay[(delay > 0) & (delay >= first)]
    if len(delay) < FEWEST_EVENTS or last <= first:
        return None
    plain, with_background = (fit_omori(delay, exposure, background) for background in (False, True))
    plain_holds, background_holds = (
        is_decay(fit, last) and gain_over_steady(fit, len(delay), exposure.days) >= CLEAR_GAIN
        for fit in (plain, with_background)
    )
    if not (plain_holds or background_holds):
        return None
    gain = with_background.log_likelihood - plain.log_likelihood
    return {
        **_reported(plain, plain_holds, ("k", "c", "p"), exposure.log_shares(delay)),
        "with_background": _reported(
            with_background, background_holds, ("mu", "k", "c", "p"), exposure.log_shares(delay)
        ),
        "needs_background": background_holds and (gain > _BACKGROUND_GAIN or not plain_holds),
        "n": len(delay),
        "n_aftershocks": len(delay) - background_holds * with_background.mu * exposure.days,
        "main_shock": main.summary,
        "zone_km": main.zone_km,
        "first_day": first,
        "last_day": last,
    }


def quoted(omori: dict[str, Any]) -> dict[str, Any]:
    """Of a summary's two fits, the one to quote."""
    return omori["with_background"] if omori["needs_background"] else omori


def extrapolation(
    days: Floats, before: Exposure, after: Exposure, main_day: float
) -> tuple[dict[str, Any], Fit] | None:
    """The count after day 0, against the decay and background that were fitted before it. None with no decay.

    The test compares the likelihood of one law through both windows with that of a free count in the second, so
    it allows for all that is uncertain in the fit. Aftershocks have aftershocks, and scatter more than Poisson
    counts: the statistic is divided by the scatter that they show about the law before day 0.
    """
    delay = days[(days >= before.edges[0]) & (days < 0) & (days != main_day)] - main_day
    n_after = int(np.sum((days > 0) & (days <= after.edges[-1])))
    before, after = before.since(main_day), after.since(main_day)
    if np.sum(delay > 0) < FEWEST_EVENTS:
        return None
    fit = fit_omori(delay, before, True)
    if not is_decay(fit, -main_day) or gain_over_steady(fit, len(delay), before.days) < CLEAR_GAIN:
        return None
    expected = float(after.expected(fit, after.edges[-1:])[0])
    free = fit.log_likelihood + n_after * (np.log(max(n_after, 1) / after.days) - 1)
    deviance = max(2 * (free - fit_omori(delay, before, True, (after, n_after)).log_likelihood), 0)
    counts = np.histogram(before.expected(fit, delay), _PARTS, (0, len(delay)))[0]
    dispersion = max(float(np.sum((counts - counts.mean()) ** 2) / counts.mean() / _FREE_PARTS), 1.0)
    t = float(np.sign(n_after - expected) * np.sqrt(deviance / dispersion))
    return {
        "fit": with_errors(fit, ("mu", "k", "c", "p")),
        "n_fitted": len(delay),
        "n_after": n_after,
        "n_expected": expected,
        "rate_ratio": n_after / expected,
        "beta": (n_after - expected) / np.sqrt(expected),
        "dispersion": dispersion,
        "t": t,
        "p": float(student.sf(t, _FREE_PARTS)),
        "p_drop": float(student.cdf(t, _FREE_PARTS)),
    }, fit


def _reported(fit: Fit, holds: bool, names: tuple[str, ...], log_shares: float) -> dict[str, Any]:
    values = with_errors(fit._replace(log_likelihood=fit.log_likelihood + log_shares), names)
    if not holds:
        values = {name: (np.nan, np.nan) if name.endswith("interval") else np.nan for name in values}
    return {**values, "at_limit": fit.at_limit}


def _unlisted(events: pd.DataFrame, day: float, is_dated: bool, zone_km: float | None) -> MainShock:
    """Its place is that of the first events, and its size follows from the largest by Båth's law."""
    first = events[["latitude", "longitude"]].dropna()[:FEWEST_EVENTS].to_numpy(float).T
    place = (np.nan, np.nan)
    if first.size:
        place = tuple(first[:, np.argmin(distance_deg(*centre(*first), *first))])
    radius_km = zone_km or zone_radius_km(events["magnitude"].max() + _BATH)
    return MainShock(day, None, is_dated, place, radius_km)
