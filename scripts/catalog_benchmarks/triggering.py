"""How often each test of a change in rate, and of a lag behind injection, raises a false alarm."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

from mtzrf.catalog import trigger
from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.statistics.rate_changes import LEVEL, Windows, rate_change
from mtzrf.catalog.statistics.selection import Coverage, Floats, above_cutoff, days_from
from mtzrf.catalog.statistics.wells import best_lag, lagged_correlation
from mtzrf.catalog.synthetic.sequence import MAIN_SHOCK_DAY, SHADOW, START, cascade, shadowed_fault

OKLAHOMA = Path(__file__).parents[3] / "shared/data/local/oklahoma_injection/earthquakes_2013_2018.csv"
MEANS = [(5, 5), (20, 20), (100, 100), (20, 2), (2, 20)]
CATALOGS, HISTORIES, SEQUENCES = 4000, 300, 150
ALWAYS = Coverage(np.empty(0), np.empty(0))


def main() -> bool:
    rows = {f"Steady, {before} and {after}": _exact(before, after) for before, after in MEANS}
    holds = all(row["p_binomial"] <= LEVEL for row in rows.values())
    rows["Steady, 20 and 20"] = pd.concat([rows["Steady, 20 and 20"], _at_a_steady_rate()])
    if OKLAHOMA.exists():
        rows["Oklahoma"] = _at_each_day()
    table = pd.DataFrame(rows).T
    print("False alarms, in percent", (100 * table).round(1).to_string(na_rep=""), sep="\n")
    _against_omori()
    for memory in (0, 0.9):
        print(f"Unrelated histories, {memory} from month to month: {_best_lags(memory):.1%} at the best lag")
    return holds and table["p_rank"].max() <= LEVEL + 2 * np.sqrt(LEVEL * (1 - LEVEL) / CATALOGS)


def _alarms(tests: pd.DataFrame) -> pd.DataFrame:
    return (tests[["beta", "beta_background", "z"]] > 2).join(tests.filter(regex="^p_(?!drop)") <= LEVEL)


def _exact(mean_before: int, mean_after: int) -> pd.Series:
    """Summed over both Poisson counts."""
    laws = stats.poisson(mean_before), stats.poisson(mean_after)
    before, after = (
        n.ravel() for n in np.meshgrid(*(np.arange(law.ppf(1e-7), law.isf(1e-7)) for law in laws))
    )
    tests = rate_change(before.astype(int), after.astype(int), mean_before, mean_after)
    return _alarms(tests).mul(laws[0].pmf(before) * laws[1].pmf(after), axis=0).sum()


def _at_a_steady_rate() -> pd.Series:
    """In catalogs a hundred windows long."""
    rng = np.random.default_rng(0)
    catalogs = [np.sort(rng.uniform(-50, 50, rng.poisson(2000))) for _ in range(CATALOGS)]
    windows = Windows(1, 1, ALWAYS, (-50, 50))
    dispersed = [windows.dispersed(days)[0] for days in catalogs]
    return _alarms(windows.test(catalogs).assign(p_dispersed=dispersed))[["p_rank", "p_dispersed"]].mean()


def _at_each_day() -> pd.Series:
    """With windows of 10 days. Days keep step with the times of comparison, so one set of those serves all."""
    events = above_cutoff(read_events(OKLAHOMA, ("time", "magnitude")), 2.5)
    days: Floats = days_from(events["time"].min().floor("D"), events["time"])
    windows = Windows(10, 10, ALWAYS, (-10, days[-1] - 10))
    found = windows.at_other_times(days - 10)
    print(f"Oklahoma: {len(days):,} events of M 2.5 or more, tested on {len(found):,} days")
    rank = found["evidence"].round(9).rank(method="max", ascending=False, pct=True)
    tests = rate_change(found["n_before"], found["n_after"], 10, 10)
    dispersed = [windows.dispersed(days - 10 - day)[0] for day in found["days"]]
    return _alarms(tests.assign(p_rank=rank.clip(lower=windows.least_p_rank), p_dispersed=dispersed)).mean()


def _against_omori() -> None:
    """With no change: in one decay, and in cascades whose aftershocks have their own."""
    ten_days_on = START + pd.Timedelta(days=MAIN_SHOCK_DAY + 10)
    for name, make, at in (
        ("One decay", lambda seed: shadowed_fault(seed, (1, 1)), SHADOW),
        ("Cascades", cascade, ten_days_on),
    ):
        found = (
            trigger(make(seed)[["time", "latitude", "longitude", "magnitude"]], at, 46, 31)
            for seed in range(SEQUENCES)
        )
        tests = pd.DataFrame([one.summary["omori"] for one in found if one.summary["omori"]])
        rise, drop = (tests[["p", "p_drop"]] <= LEVEL).mean()
        print(f"{name}, {len(tests)} fitted: a rise in {rise:.1%} and a drop in {drop:.1%}")


def _best_lags(memory: float) -> float:
    """Of 0 to 24 months, in series of 72."""
    histories = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(HISTORIES, 2, 172)))
    tables = (
        pd.DataFrame({"volume_bbl": v, "n_events": n, "recorded": 1.0}) for v, n in histories[..., 100:]
    )
    return float(
        np.mean([best_lag(lagged_correlation(table, 24))["p_best_lag"] <= LEVEL for table in tables])
    )
