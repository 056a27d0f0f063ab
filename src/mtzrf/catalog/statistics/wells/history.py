"""Volume and earthquakes month by month, and how the one follows the other."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mtzrf.catalog.statistics.selection import Coverage, days_from
from mtzrf.catalog.tables import Flags, Floats

logger = logging.getLogger(__name__)


_FEWEST_PAIRS = 6  # of months, for a correlation
_LEAST_RECORDED = 0.5  # of a month, for its count to be scaled up to the whole
_ODD_SILENCE_EVENTS = 10  # so many are absent by chance once in 20,000 times


def month_of(times: pd.Series) -> pd.DatetimeIndex:
    months = times.dt.tz_localize(None).to_numpy().astype("datetime64[M]")
    return pd.DatetimeIndex(months.astype("datetime64[us]"), tz="UTC")


def recorded_share(months: pd.DatetimeIndex, times: pd.Series, outages: pd.DataFrame | None) -> Floats:
    """How much of each month the catalog covers, given the sorted times of all its events.

    Its first and last months are whole, unless their events stop too far from the edge for that to be chance.
    """
    if times.empty:
        return np.zeros(len(months))
    origin, step = months[0], pd.offsets.MonthBegin()
    days = days_from(origin, times)
    outer = month_of(times.iloc[[0, -1]])
    opens, closes = days_from(origin, outer), days_from(origin, outer + step)
    first, last = opens[0], closes[1]
    early, late = days[days < closes[0]], days[days >= opens[1]]
    if (len(early) - 1) * (days[0] - first) > _ODD_SILENCE_EVENTS * (min(closes[0], days[-1]) - days[0]):
        first = days[0]
    if (len(late) - 1) * (last - days[-1]) > _ODD_SILENCE_EVENTS * (days[-1] - max(opens[1], days[0])):
        last = days[-1]
    starts, ends = days_from(origin, months), days_from(origin, months + step)
    recorded = Coverage.of(outages, origin).recorded(starts.clip(first, last), ends.clip(first, last))
    return recorded / (ends - starts)


def monthly_table(
    months: pd.DatetimeIndex,
    reports: pd.DataFrame,
    used: pd.DataFrame,
    events: pd.DataFrame,
    recorded: Floats,
) -> pd.DataFrame:
    """What is not known is empty, never zero: the volume of a month with no report, or a count with no catalog."""
    volume = used.groupby("month")["volume_bbl"].sum().reindex(months)
    sizes = events["magnitude"].groupby(month_of(events["time"]))
    table = pd.DataFrame(
        {
            "volume_bbl": volume,
            "n_events": sizes.size().reindex(months, fill_value=0).where(recorded > 0).astype("Int64"),
            "max_magnitude": sizes.max().reindex(months),
            "recorded": recorded,
            "n_sites": used[used["volume_bbl"] > 0]
            .groupby("month")["site"]
            .nunique()
            .reindex(months, fill_value=0),
            "volume_all_rows_bbl": reports.groupby("month")["volume_bbl"].sum().reindex(months),
            "cumulative_bbl": volume.cumsum(),
        },
        months,
    )
    table["cumulative_events"] = table["n_events"].cumsum()
    if n_unknown := volume.loc[volume.first_valid_index() : volume.last_valid_index()].isna().sum():
        logger.warning(
            "Months for which no well reports have no volume, and are not correlated: %s", n_unknown
        )
    return table.rename_axis("month").reset_index()


def lagged_correlation(monthly: pd.DataFrame, max_lag: int) -> pd.DataFrame:
    """Pearson's correlation of each month's count with the volume ``lag_months`` earlier.

    Lags with under half the pairs of the best-covered lag are left out, since few pairs correlate by chance.
    """
    recorded = monthly["recorded"].where(monthly["recorded"] >= _LEAST_RECORDED)
    counts = monthly["n_events"].to_numpy(float, na_value=np.nan) / recorded.to_numpy()
    rows = []
    for lag in range(max_lag + 1):
        volume = monthly["volume_bbl"].shift(lag).to_numpy()
        both = np.isfinite(volume + counts)
        if both.sum() >= _FEWEST_PAIRS and np.ptp(volume[both]) > 0 and np.ptp(counts[both]) > 0:
            rows.append((lag, *_correlation(_standard(volume, both), _standard(counts, both), both.sum())))
    table = pd.DataFrame(rows, columns=["lag_months", "correlation", "n_months", "n_independent", "p"])
    return table[2 * table["n_months"] >= table["n_months"].max()].reset_index(drop=True)


def best_lag(lags: pd.DataFrame) -> dict[str, Any]:
    """The row of the highest correlation, with a p that allows for the search; empty if there is none.

    Lags resemble their neighbours as months do, so the same share of them counts as separate tries.
    """
    if lags.empty:
        return {}
    [best] = lags.nlargest(1, "correlation").to_dict("records")
    tries = 1 + (len(lags) - 1) * best["n_independent"] / best["n_months"]
    return {**best, "p_best_lag": 1 - (1 - best["p"]) ** tries}


def _standard(values: Floats, known: Flags) -> Floats:
    """Of mean 0 and norm 1, with 0 where not known."""
    centred = np.where(known, values - values[known].mean(), 0)
    return centred / np.linalg.norm(centred)


def _correlation(x: Floats, y: Floats, n: int) -> tuple[float, int, float, float]:
    """Months resemble their neighbours, so the test counts only the independent ones, by Bartlett's formula."""
    r = float(np.clip(x @ y, -1, 1))
    shared = sum((x[k:] @ x[:-k]) * (y[k:] @ y[:-k]) * n / (n - k) for k in range(1, n // 4 + 1))
    independent = n / max(1, 1 + 2 * float(shared))
    if independent <= 2:
        return r, n, independent, np.nan
    t = r * np.sqrt((independent - 2) / max(1 - r**2, 1e-15))
    return r, n, independent, float(stats.t.sf(t, independent - 2))
