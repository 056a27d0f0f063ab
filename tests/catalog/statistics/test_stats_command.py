import json

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

from mtzrf import InputError
from mtzrf.catalog import stats
from mtzrf.catalog.statistics.summary import inside_polygon, read_regions
from mtzrf.catalog.synthetic.examples import EXAMPLES
from mtzrf.catalog.synthetic.sequence import START, TRUTH, cascade

DAY = pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def events():
    return EXAMPLES["sequence/events.csv"](None)


@pytest.fixture
def command(catalog_command, tmp_path, monkeypatch):
    def run(table, *flags):
        table.to_csv("events.csv", index=False)
        status = catalog_command("stats", "events.csv", "-o", "out", *flags, status=None).status
        return status or json.loads((tmp_path / "out" / "stats.json").read_text())

    monkeypatch.chdir(tmp_path)
    return run


def corners(*rows):
    return pd.DataFrame(rows, columns=["region", "latitude", "longitude"])


def test_the_command_finds_the_truth_of_the_demo(command, events, tmp_path):
    found = command(events)
    assert found["mc"] == TRUTH["mc"]
    assert abs(found["b"] - TRUTH["b"]) < 2 * found["b_sd"]
    assert found["cv"] > 1.2
    assert found["warnings"] == []
    for name in ("mu", "k", "alpha", "c", "p"):
        assert abs(found["etas"][name] - TRUTH[name]) < 3 * found["etas"][f"{name}_sd"]
    assert found["omori"]["needs_background"]
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {
        "completeness",
        "times",
        "b_through_time",
        "etas",
        "neighbours",
    }
    assert len(pd.read_csv("out/residuals.csv")) == len(pd.read_csv("out/neighbours.csv")) == found["n"]


def test_days_and_magnitudes_alone_give_the_same_as_dates(events):
    days = pd.DataFrame({"time": (events["time"] - START) / DAY, "mag": events["magnitude"]})[::-1]
    by_days = stats(days, start=182, end=300.5)
    by_dates = stats(events, start=UTCDateTime(2024, 7, 1), end="2024-10-27T14:00+02:00").summary
    assert by_days.neighbours is None
    assert by_days.summary["etas"]["n_history"] == by_dates["etas"]["n_history"] > 400
    assert by_days.summary["etas"]["log_likelihood"] == pytest.approx(by_dates["etas"]["log_likelihood"])


def test_a_subregion_gives_what_its_events_give_alone(events):
    period = {"start": "2024-01-01", "end": "2025-01-01"}
    found = stats(
        events, regions=corners(("n", 37, -110), ("n", 40, -100), ("sea", 0, 0), ("sea", 1, 1)), **period
    )
    alone = stats(events[events["latitude"] >= 37], **period).summary
    assert found.summary["regions"] == {"n": alone, "sea": None}
    assert found.summary["warnings"][-1].startswith("sea is left out")


def test_a_box_and_months_choose_events_as_they_do_for_trigger():
    times = pd.date_range("2024-01-15", periods=12, freq="10D")
    table = pd.DataFrame(
        {"time": times, "latitude": 0.0, "longitude": [179.5, -179.5, 0] * 4, "magnitude": 2.0}
    )
    found = stats(table, region="179/-179/-1/1", start="2024-02").summary
    assert (found["n_events"], found["end"]) == (6, times[-1].tz_localize("UTC"))


def test_a_few_events_give_what_they_can(command, events, tmp_path):
    corners(("a/b", 30, -110), ("a/b", 40, -100)).to_csv("regions.csv", index=False)
    found = command(events[:2].assign(magnitude=2.0, latitude=[37, 50]), "--regions", "regions.csv")
    assert (found["n"], found["b"], found["cv"], found["etas"], found["omori"]) == (2, None, None, None, None)
    assert pd.read_csv("out/regions.csv")["region"].tolist() == ["all"]


def test_a_polygon_may_cross_the_dateline():
    [region] = read_regions(corners(("Fiji", -20, 178), ("", -20, -178), ("", -16, -178))).values()
    places = pd.DataFrame({"latitude": [-19.5, -19, -17, -19], "longitude": [179, -179, 179, 0]})
    assert inside_polygon(places, region).tolist() == [True, True, False, False]
    with pytest.raises(InputError, match="crosses itself"):
        read_regions(corners(("a", 0, 0), ("a", 1, 1), ("a", 0, 1), ("a", 1, 0)))


def test_regions_under_an_unknown_heading_are_not_merged():
    table = corners(("a", 0, 0), ("a", 1, 1), ("b", 1, 2), ("b", 0, 3)).rename(columns={"region": "basin"})
    with pytest.raises(InputError, match="no column is named region"):
        read_regions(table)


def test_independent_events_have_a_cv_of_1_and_no_sequence():
    found = stats(cascade(0).query("generation == 0")).summary
    assert found["cv"] == pytest.approx(1, abs=0.1)
    assert found["omori"] is None
    assert "no better than a steady rate" in found["warnings"][0]


def test_evenly_spaced_events_have_no_decay_to_describe():
    found = stats(pd.DataFrame({"time": np.arange(60.0), "magnitude": 2 + np.arange(60) % 3 / 10})).summary
    assert (found["cv"], found["etas"]["k"], found["etas"]["mu"]) == pytest.approx((0, 0, 60 / 59))
    assert np.isnan([found["etas"][name] for name in ("alpha", "c", "p")]).all()


def test_a_given_mc_that_the_coda_passes_is_warned_of(events):
    delay = (events["time"] - START) / DAY - 200
    lost = (delay > 0) & (events["magnitude"] < 1.8 - 0.75 * np.log10(delay.abs() + 1e-9))
    assert "Mc 1.5 is too low: at 2024-07-1" in stats(events[~lost], mc=1.5).summary["warnings"][0]


@pytest.mark.parametrize(
    ("kind", "counts"),
    [
        *((kind, False) for kind in ("Quarry_Blast", "qb", "km", "ice quake", "not existing", "other event")),
        *(
            (kind, True)
            for kind in ("", "eq", "ke", "induced or triggered event", "not reported", "VT", "ml")
        ),
    ],
)
def test_only_what_is_marked_as_no_earthquake_is_left_out(events, kind, counts):
    table = events[:19].assign(type=[kind] * 4 + ["earthquake"] * 15)
    assert stats(table, mc=0).summary["n_events"] == 15 + 4 * counts
    assert stats(table, mc=0, event_types=[kind, "earthquake"]).summary["n_events"] == 19


def test_an_outage_is_warned_of(events):
    found = stats(events[~events["time"].between("2024-03-01", "2024-03-15")]).summary
    assert any("there is no event from 2024-02-2" in warning for warning in found["warnings"])


def test_omori_can_start_from_another_event(events):
    events = events.assign(magnitude=events["magnitude"].mask(events.index == 5, 6.5))
    assert stats(events, main_shock="2024-07-19").summary["omori"]["main_shock"]["magnitude"] == 5.8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--mc", "7"], "the largest is M 5.8"),
        (["--start", "12"], "times are not days"),
        (["--start", "soon"], "is not a time"),
        (["--start", "2030-01-01"], "no event is in the period"),
        (["--start", "2024-05-01", "--end", "2024-04-01"], "is not after"),
    ],
)
def test_bad_flags_are_refused_in_one_line(catalog_command, events, tmp_path, flags, message):
    events.to_csv(tmp_path / "events.csv", index=False)
    said = catalog_command("stats", tmp_path / "events.csv", *flags, "-o", tmp_path / "out", status=2).said
    [line] = said.splitlines()
    assert "events.csv" in line
    assert message in line
