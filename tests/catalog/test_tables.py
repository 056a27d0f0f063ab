import pandas as pd
import pytest

from mtzrf.catalog.tables import at_listed_stations, find_stations, seconds, timestamps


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
