"""A field of disposal wells, and six years of earthquakes that follow them, with one triggered burst."""

from functools import cache

import numpy as np
import pandas as pd

LAG_MONTHS = 5
TRIGGER = pd.Timestamp("2019-06-15T12:00:00Z")
N_TRIGGERED = 40
TRUTH = {"lag_months": LAG_MONTHS, "trigger": TRIGGER, "n_triggered": N_TRIGGERED}
OUTAGE = pd.Timestamp("2019-06-01T00:00:00Z"), pd.Timestamp("2019-06-09T00:00:00Z")

_EDGES = pd.date_range("2016-01-01", "2022-01-01", freq="MS", tz="UTC")
_CENTRE, _KM_PER_DEGREE = (37.0, -104.8), 111.2
_BBL_PER_EVENT = 25_000
# East and north in km, and the mean barrels a month. The first two are 150 m apart: high-rate only together.
_WELLS = np.array(
    [
        *((-8, 5, 200e3), (-8, 5.15, 180e3), (9, -6, 420e3), (2, 12, 170e3), (-3, -11, 140e3)),
        *((14, 9, 50e3), (-15, -4, 30e3), (1, 0, 60e3)),
    ]
)


def _degrees(east_km: np.ndarray, north_km: np.ndarray) -> dict[str, np.ndarray]:
    latitude = _CENTRE[0] + north_km / _KM_PER_DEGREE
    longitude = _CENTRE[1] + east_km / (_KM_PER_DEGREE * np.cos(np.radians(_CENTRE[0])))
    return {"latitude": latitude.round(5), "longitude": longitude.round(5)}


@cache
def _volumes() -> np.ndarray:
    """By well and month, from `LAG_MONTHS` before the first."""
    rng = np.random.default_rng(1)
    n = len(_EDGES) - 1 + LAG_MONTHS
    field = (0.4 + np.sin(np.linspace(0.1, 2.8, n)) ** 2) * rng.lognormal(0, 0.22, n)
    return np.round(_WELLS[:, 2:] * field / field.mean() * rng.lognormal(0, 0.1, (len(_WELLS), n)))


def injection_wells() -> pd.DataFrame:
    """A wide table, with a column for each month."""
    names = pd.DataFrame({"well": [f"SWD-{n + 1}" for n in range(len(_WELLS))], **_degrees(*_WELLS.T[:2])})
    headings = _EDGES[:-1].strftime("%Y-%m (bbl)")
    return names.join(pd.DataFrame(_volumes()[:, LAG_MONTHS:].astype(int), columns=headings))


def injection_events() -> pd.DataFrame:
    """Poisson counts in proportion to earlier volume, near each well, and a burst that decays over two days."""
    rng = np.random.default_rng(2)
    counts = rng.poisson(_volumes()[:, :-LAG_MONTHS] / _BBL_PER_EVENT)
    well, month = np.unravel_index(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape)
    steady = _EDGES[month] + (_EDGES[month + 1] - _EDGES[month]) * rng.random(len(month))
    burst = TRIGGER + pd.to_timedelta(0.01 * 200 ** rng.random(N_TRIGGERED), "D")
    places = np.vstack([rng.normal(_WELLS[well, :2], 2.5), rng.normal((5, 8), 0.5, (N_TRIGGERED, 2))])
    events = pd.DataFrame(
        {
            "time": steady.append(burst).round("ms"),
            **_degrees(*places.T),
            "depth_km": rng.normal(5, 1, len(places)).round(2),
            "magnitude": (0.95 + rng.exponential(np.log10(np.e), len(places))).round(1),
        }
    )
    return events[~events["time"].between(*OUTAGE)].sort_values("time", ignore_index=True)
