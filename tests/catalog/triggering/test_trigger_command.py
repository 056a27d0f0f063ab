"""`trigger`, on catalogs whose answer is known."""

import json

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import trigger
from mtzrf.catalog.synthetic import injection
from mtzrf.catalog.synthetic.examples import EXAMPLES
from mtzrf.errors import InputError

AT = pd.Timestamp("2020-03-01T00:00:00Z")


def times(days):
    return AT + pd.to_timedelta(np.asarray(days, float), "D")


def catalog(days, **columns):
    return pd.DataFrame({"time": times(days), **columns})


def outages(*spans):
    return pd.DataFrame([times(span) for span in spans], columns=["start", "end"])


STEADY = np.arange(-99.95, 100, 0.1)


def test_the_burst_of_the_demo_is_found_in_time_and_on_the_map(tmp_path, catalog_command):
    for name in ("events", "outages"):
        EXAMPLES[f"injection/{name}.csv"](None).to_csv(tmp_path / f"{name}.csv", index=False)
    flags = "--at", "2019-06-15T12:00", "--before", 30, "--after", 5, "--outages", tmp_path / "outages.csv"
    catalog_command("trigger", tmp_path / "events.csv", *flags, "-o", tmp_path / "out")
    found, cells = (
        json.loads((tmp_path / "out/trigger.json").read_text()),
        pd.read_csv(tmp_path / "out/map.csv"),
    )
    assert found["recorded_before"] == 22
    assert found["n_after"] - found["n_before"] * 5 / 22 == pytest.approx(injection.N_TRIGGERED, abs=8)
    assert found["p_rank"] < 0.01
    assert [cells[name].sum() for name in ("n_before", "n_after")] == [found["n_before"], found["n_after"]]
    best = cells.loc[cells["z"].idxmax()]
    assert (best["latitude"], best["longitude"]) == pytest.approx((37.072, -104.744), abs=0.04)
    assert {"trigger.png", "map.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize(("days", "p_binomial", "p_poisson"), [(range(1, 7), 1 / 64, 0.0498), ([-40], 1, 1)])
def test_a_short_list_of_times_is_enough(tmp_path, catalog_command, days, p_binomial, p_poisson):
    catalog(list(days)).to_csv(tmp_path / "events.csv", index=False)
    flags = "--at", "2020-03-01", "--before", 10, "--after", 10
    said = catalog_command("trigger", tmp_path / "events.csv", *flags, "-o", tmp_path / "out").said
    found = json.loads((tmp_path / "out/trigger.json").read_text())
    assert (found["n_before"], found["rate_ratio"], found["p_rank"]) == (0, None, None)
    assert (found["p_binomial"], found["p_poisson"]) == pytest.approx((p_binomial, p_poisson), abs=1e-4)
    assert "too short" in said


def test_a_catalog_in_days_takes_its_trigger_in_days(tmp_path):
    (tmp_path / "days.csv").write_text("time,magnitude\n" + "".join(f"{n}.5,2\n" for n in range(30)))
    found = trigger(tmp_path / "days.csv", 10, 4, 7).summary
    assert (found["n_before"], found["n_after"]) == (4, 7)


def test_the_trigger_itself_is_in_neither_window_and_their_far_edges_count():
    found = trigger(catalog([-2.001, -2, -1, 0, 1, 3, 3.001]), AT, 2, 3).summary
    assert (found["n_before"], found["n_after"]) == (2, 2)


def test_an_outage_is_no_change_of_rate(caplog):
    events = catalog(STEADY[(STEADY < -8) | (STEADY > -2)])
    assert trigger(events, AT, 10, 10).summary["p_binomial"] < 1e-6
    assert "give --outages" in caplog.text
    caplog.clear()
    found = trigger(events, AT, 10, 10, outages=outages((-5, -2), (-8, -4), (-7, -6)))
    assert found.summary["recorded_before"] == pytest.approx(4)
    assert found.summary["rate_ratio"] == pytest.approx(1)
    assert found.by_time["evidence"].abs().max() < 1e-6
    assert not caplog.text


def test_events_during_an_outage_are_counted_and_left_out():
    found = trigger(catalog(STEADY), AT, 10, 10, outages=outages((8, 12))).summary
    assert (found["n_after"], found["n_in_outages"], found["z"]) == (80, 40, pytest.approx(0))


def test_a_window_that_overhangs_the_catalog_is_noticed_and_can_be_cut(caplog):
    assert trigger(catalog(STEADY), AT, 200, 10).summary["rate_ratio"] == pytest.approx(2)
    assert "give --start" in caplog.text
    found = trigger(catalog(STEADY), AT, 200, 10, start=times([-100])[0]).summary
    assert (found["before"], found["rate_ratio"]) == (100, pytest.approx(1))


def test_years_with_no_record_are_not_left_to_flatter_the_rank(caplog):
    events = catalog([-20_000, *STEADY, *np.linspace(1, 2, 40)])
    trigger(events, AT, 10, 10, start=times([-100])[0])
    assert not caplog.text
    assert trigger(events, AT, 10, 10).summary["p_rank"] < 0.01
    assert "most other times have fewer events" in caplog.text


def test_a_rise_of_small_events_for_one_day_shows_in_both_scans():
    burst = np.linspace(0.011, 0.991, 50)
    events = catalog([*STEADY, *burst], magnitude=[2.3] * len(STEADY) + [1.7] * 50)
    found = trigger(events, AT, 8, 8)
    by_magnitude = found.by_magnitude.set_index("mc")["n_after"]
    assert by_magnitude.to_dict() == {1.7: 130} | dict.fromkeys([1.8, 1.9, 2.0, 2.1, 2.2, 2.3], 80)
    assert found.by_window.query("varied == 'after'").set_index("after")["z"].idxmax() == 1
    assert trigger(events, AT, 8, 8, mc=2.3).summary["n_after"] == 80


def test_a_region_and_a_map_may_cross_the_dateline():
    events = catalog(STEADY, latitude=-17.0, longitude=np.resize([179.99, -179.99, 170, 170], len(STEADY)))
    found = trigger(events, AT, 10, 10, region="179/-179/-18/-16", cell_km=10)
    assert found.map[["n_before", "n_after"]].to_numpy().tolist() == [[50, 50]]
    assert abs(found.map["longitude"].item()) == pytest.approx(180, abs=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"at": "yesterday"}, "is not a time"),
        ({"at": "01/03/2020"}, "day or the month first"),
        ({"before": 0}, "before = 0"),
        ({"mc": 2}, "No event has a magnitude"),
        ({"region": (35, 37, -99, -96)}, "west/east/south/north"),
        ({"start": "2021-01-01"}, "not between start and end"),
        ({"outages": outages((-20, 0))}, "wholly in an outage"),
        ({"outages": outages((3, 2))}, "end is not after the start"),
        ({"outages": pd.DataFrame({"start": ["2020-01-01"], "end": [""]})}, "is missing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, message):
    with pytest.raises(InputError, match=message):
        trigger(catalog(STEADY), **{"at": AT, "before": 10, "after": 10} | given)
