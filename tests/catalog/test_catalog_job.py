import json
import logging
import tomllib

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog.job import running
from mtzrf.catalog.tables import at_listed_stations, find_stations, seconds, timestamps
from mtzrf.errors import InputError
from mtzrf.workflow.settings import Settings


class Limits(Settings):
    depth_km: float = 5.0
    count: int = 1


def test_times_survive_as_seconds():
    times = pd.Series(pd.to_datetime(["2016-10-14T00:00:08.110001Z", None, "1906-04-18T13:12:21.000000Z"]))
    assert seconds(times)[0] == pytest.approx(1476403208.110001, abs=1e-7)
    assert timestamps(seconds(times)).equals(pd.DatetimeIndex(times).as_unit("us"))


def test_a_code_matches_its_network_only_where_that_is_unambiguous():
    listed = ["IV.ARRO", "CAMP", "AA.TWIN", "BB.TWIN", "BARE"]
    names = ["arro", "XO.ARRO", "IV.CAMP", "TWIN", "BB.TWIN", "AA.BARE", "BB.BARE"]
    assert find_stations(names, listed).tolist() == [0, -1, 1, -1, 3, -1, -1]


def test_picks_at_unlisted_stations_are_counted(caplog):
    kept, position = at_listed_stations(pd.DataFrame({"station": ["B", "X", "X"]}), ["A", "B"])
    assert (kept["station"].tolist(), position.tolist()) == (["B"], [1])
    assert "2 picks are skipped" in caplog.text


def test_flags_win_over_the_file_and_a_fault_names_its_source(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("seed = 4\n[locate]\ndepth_km = 7\ncount = 2\n[faults]\ndept_km = 1\n")
    with running("locate", tmp_path / "out", config=config) as job:
        assert job.settings("locate", Limits, count=3, depth_km=None) == Limits(depth_km=7, count=3)
        with pytest.raises(InputError, match=r"settings.toml: \[faults\].*did you mean 'depth_km'"):
            job.settings("faults", Limits)
        with pytest.raises(InputError, match="the command line: count"):
            job.settings("locate", Limits, count="many")
    stored = tomllib.loads((tmp_path / "out/settings.toml").read_text())
    assert (stored["seed"], stored["locate"]) == (4, {"depth_km": 7, "count": 3})


def test_nothing_of_the_users_is_lost_and_nothing_stale_stays(tmp_path):
    (tmp_path / "events.csv").write_text("mine")
    table = pd.DataFrame({"time": timestamps([0.25, np.nan]), "latitude": [1 / 3, -1e-9]})
    with running("locate", tmp_path) as job:
        job.output.table("events.csv", table)
        job.output.json("model.json", {"b": np.float64("nan"), "n": np.arange(2)})
    assert (tmp_path / "events.kept-1.csv").read_text() == "mine"
    assert json.loads((tmp_path / "model.json").read_text()) == {"b": None, "n": [0, 1], "mtzrf_format": 2}
    with running("locate", tmp_path) as job:
        job.output.table("events.csv", table)
    assert not (tmp_path / "model.json").exists()
    with running("relocate", tmp_path, [tmp_path / "events.csv"]) as job:
        job.output.table("events.csv", table[:1])
    located = "time,latitude\n1970-01-01T00:00:00.250000Z,0.333333\n,0.0\n"
    assert (tmp_path / "events.kept-2.csv").read_text() == located


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / ".mtzrf-output").write_text("mtzrf catalog output, format 99\n")
    with pytest.raises(InputError, match="newer format"), running("locate", tmp_path):
        pass


def test_units_resume_with_their_warnings_and_one_failure_spares_the_rest(tmp_path, caplog):
    calls = tmp_path / "calls"

    def work(unit):
        with calls.open("a") as file:
            file.write(str(unit))
        logging.getLogger("mtzrf.test").warning("unit %d is odd", unit)
        return pd.DataFrame({"name": ["a"] * (2 // unit), "value": float(unit)})

    def once(units):
        caplog.clear()
        with running("pick", tmp_path / "out") as job:
            return pd.concat(job.work.tables("Picking", work, units, key=str, total=len(units))), job

    first, job = once([1, 0, 3])
    assert [what for what, _ in job.work.failures] == ["Picking, 0"]
    assert "ZeroDivisionError" in (tmp_path / "out/failures.txt").read_text()
    again, _ = once([1, 3])
    assert calls.read_text() == "103"
    assert again.values.tolist() == first.values.tolist() == [["a", 1.0], ["a", 1.0]]
    assert "unit 3 is odd" in caplog.text
    assert not (tmp_path / "out/failures.txt").exists()
    once([2])
    assert [path.name for path in (tmp_path / "out/checkpoints/picking").iterdir()] == ["2.nc"]
