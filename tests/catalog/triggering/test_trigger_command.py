"""`trigger`, on catalogs whose answer is known."""

import json

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import trigger
from mtzrf.catalog.statistics.rate_changes import Windows
from mtzrf.catalog.statistics.selection import Coverage
from mtzrf.catalog.synthetic import injection, sequence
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


def test_a_window_that_overhangs_the_catalog_is_cut_unless_the_start_is_given(caplog):
    found = trigger(catalog(STEADY), AT, 200, 300).summary
    assert (found["before"], found["after"], found["rate_ratio"]) == pytest.approx((99.95, 99.95, 1))
    assert "give --start" in caplog.text
    found = trigger(catalog(STEADY), AT, 200, 10, start=times([-200])[0]).summary
    assert (found["before"], found["rate_ratio"]) == (200, pytest.approx(2))


def test_a_burst_that_ends_the_catalog_does_not_shorten_its_window():
    assert trigger(catalog([-9, -6, -2, *np.linspace(0.1, 1, 40)]), AT, 10, 10).summary["after"] == 10


def test_oklahoma_leads_with_the_rank_above_mc(shared_data, tmp_path, catalog_command):
    path, at = shared_data / "local/oklahoma_injection/earthquakes_2013_2018.csv", "2016-02-22"
    every = trigger(path, at, 10, 10, preset="all-events").summary
    assert (every["p_binomial"], every["p"]) == pytest.approx((0.0005, 0.093), rel=0.1)
    lines = catalog_command("trigger", path, "--at", at, "--before", 10, "--after", 10, "-o", tmp_path).lines
    found = json.loads((tmp_path / "trigger.json").read_text())
    assert 2.2 <= found["mc"] <= 2.8
    assert found["p"] == found["p_rank"]
    assert lines[0].startswith(f"No significant rise (p = {found['p']:.2g})")
    assert "binomial" not in "".join(lines)


def test_a_drop_is_as_significant_as_the_same_rise_run_backwards():
    rng = np.random.default_rng(0)
    days = np.r_[-400, 400, rng.uniform(-400, 400, 1600), rng.uniform(0, 10, 40)]
    rise, drop = (trigger(catalog(sign * days), AT, 10, 10).summary for sign in (1, -1))
    assert (drop["p_drop"], drop["p_drop_binomial"]) == pytest.approx((rise["p"], rise["p_binomial"]))
    assert drop["p_drop"] < 0.02
    assert drop["p"] > 0.98


def test_a_short_catalog_of_bursts_seldom_raises_a_false_alarm():
    rng, windows, alarms = np.random.default_rng(0), Windows(10, 10, Coverage.of(None, AT), (-10, 10)), []
    for _ in range(300):
        days = np.sort(
            np.repeat(starts := rng.uniform(-10, 10, rng.poisson(40)), rng.geometric(0.2, len(starts)))
        )
        alarms.append([windows.dispersed(days)[0] <= 0.05, windows.test([days])["p_binomial"][0] <= 0.05])
    dispersed, binomial = np.mean(alarms, 0)
    assert dispersed < 0.08 < 0.2 < binomial


def test_a_stress_shadow_shows_against_the_decay_and_along_strike(tmp_path, catalog_command):
    sequence.shadowed_fault().to_csv(tmp_path / "events.csv", index=False)
    flags = "--at", "2024-03-01", "--before", 46, "--after", 31, "-o", tmp_path / "out"
    catalog_command("trigger", tmp_path / "events.csv", *flags)
    found = json.loads((tmp_path / "out/trigger.json").read_text())
    omori = found["omori"]
    assert (omori["main_shock_day"], omori["fit"]["p"]) == pytest.approx((-16, 1.1), abs=0.1)
    assert omori["rate_ratio"] == pytest.approx(sequence.SHADOW_FACTORS[0], abs=0.15)
    assert omori["p_drop"] < 0.01
    assert omori["against_earlier_rate"]["n_after"] == omori["n_after"]
    assert found["strike_deg"] == pytest.approx(sequence.SHADOW_STRIKE_DEG, abs=1)
    events, segments = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("along_strike", "by_distance"))
    assert (np.ptp(events["along_km"]), events["across_km"].std()) == pytest.approx((60, 0.3), rel=0.1)
    assert segments["n_before"].sum() == found["n_before"]
    assert segments["beta"][:4].max() < 0 < segments["beta"][-4:].min()
    assert {"along_strike.png", "decay.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_a_decay_that_runs_its_course_is_no_drop_even_through_an_outage():
    events, down = sequence.shadowed_fault(3, (1, 1)), outages((-12, -8), (2, 12))
    for found in (
        trigger(events, sequence.SHADOW, 46, 31),
        trigger(events, sequence.SHADOW, 46, 31, outages=down + (sequence.SHADOW - AT)),
    ):
        assert found.summary["p_drop_binomial"] < 1e-6
        assert found.summary["omori"]["rate_ratio"] == pytest.approx(1, abs=0.4)
        assert min(found.summary["omori"][name] for name in ("p", "p_drop")) > 0.05


def test_a_decay_may_start_before_the_window_or_the_catalog():
    events, main = sequence.shadowed_fault(), sequence.SHADOW - pd.Timedelta(days=16)
    for some in (events, events[events["time"] > main + pd.Timedelta(hours=1)]):
        omori = trigger(some, sequence.SHADOW, 15.9, 31, main_shock=main).summary["omori"]
        assert omori["main_shock_day"] == pytest.approx(-16)
        assert omori["rate_ratio"] < 1


def test_years_with_no_record_are_not_left_to_flatter_the_rank(caplog):
    events = catalog([-20_000, *STEADY, *np.linspace(1, 2, 40)])
    trigger(events, AT, 10, 10, start=times([-100])[0])
    assert not caplog.text
    assert trigger(events, AT, 10, 10).summary["p_rank"] < 0.01
    assert "most other times have fewer events" in caplog.text


def test_a_rise_of_small_events_for_one_day_shows_in_both_scans():
    burst = np.linspace(0.011, 0.991, 50)
    events = catalog([*STEADY, *burst], magnitude=[2.3] * len(STEADY) + [1.7] * 50)
    found = trigger(events, AT, 8, 8, preset="all-events")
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
        ({"main_shock": "2020-03-01T01:12"}, "is not before at"),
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
