import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.picks import read_picks
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.tables import EVENTS, seconds
from mtzrf.errors import InputError
from mtzrf.formats import files

HEADER = "time,lat,lon,depth,mag\n"


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def catalog(**columns):
    count = len(next(iter(columns.values())))
    times = pd.date_range("2020-01-01", periods=count, freq="h")
    return pd.DataFrame({"time": times, "latitude": 1.0, "longitude": 2.0, **columns})


def test_events_are_sorted_and_what_is_skipped_is_counted(saved):
    rows = [
        "2020-01-03T00:00:00,1,2,3,1.5",
        "2020-01-01T00:00:00,1,190,3,",
        "2020-01-03T00:00:00,1,2,3,1.5",
        "2020-01-03T00:00:00,1,2.1,3,1.5",
        "2020-01-04T00:00:00,,2,3,1",
        "yesterday,1,2,3,1",
    ]
    path = saved(HEADER + "\n".join(rows))
    events = read_events(path)
    assert tuple(events) == EVENTS
    assert events["longitude"].tolist() == [-170, 2, 2.1]
    assert events["event_id"].tolist() == ["1", "2", "3"]
    assert events.attrs["skipped"] == {"bad": 1, "duplicate": 1, "no_latitude": 1}
    assert events.attrs["n_missing_magnitude"] == 1
    assert read_events(saved(HEADER + "\n".join(rows[::-1]), "reversed")).equals(events)
    assert len(read_events(path, ("time", "magnitude"))) == 3
    assert len(read_events(path, keep_duplicates=True)) == 4


def test_a_file_a_packed_file_and_a_frame_agree(tables, saved):
    events = read_events(tables["events"])
    packed = saved(gzip.compress(tables["events"].read_bytes()))
    for source in (packed, pd.read_csv(tables["events"]), events, events.set_index("event_id")):
        pd.testing.assert_frame_equal(read_events(source), events)
    assert read_events(events[:0]).empty


@pytest.mark.parametrize("heading", ["sfile", "event", "id", "evid", "EventID"])
def test_ids_are_text_and_made_unique(heading):
    assert read_events(catalog(**{heading: ["7", "7", "7-2", "007"]}))["event_id"].tolist() == [
        "7",
        "7-3",
        "7-2",
        "007",
    ]


def test_ids_that_pandas_saved_as_floats_still_join_events_and_picks(saved):
    events = saved("id,time,lat,lon\n7.0,2020-01-01,1,2\n10.0,2020-01-02,1,2", "events")
    rows = (f"{name},A,P,2020-01-0{n}" for n, name in enumerate(["7.0", "", "10.0", "-1.0"], 1))
    picks = saved("\n".join(["event_id,station,phase,time", *rows]), "picks")
    assert read_events(events)["event_id"].tolist() == ["7", "10"]
    assert read_picks(picks)["event_id"].tolist() == ["7", "", "10", ""]
    assert read_events(catalog(id=["7.0", "7.1"]))["event_id"].tolist() == ["7.0", "7.1"]


def test_other_columns_are_kept_with_their_types(saved):
    text = "time,lat,lon,cluster,template_id,note\n2020-01-01,1,2,3,12,a\n2020-01-02,1,2,,13,b\n"
    events = read_events(saved(text))
    np.testing.assert_array_equal(events["cluster"], [3, np.nan])
    assert events["template_id"].tolist() == ["12", "13"]


@pytest.mark.parametrize(
    ("columns", "settings", "expected"),
    [
        ({"depth": [8452, -1401, 300]}, {}, [8.452, -1.401, 0.3]),
        ({"depth": [600, 10, 300]}, {}, [600, 10, 300]),
        ({"depth": [600, 10, 300]}, {"depth_unit": "m"}, [0.6, 0.01, 0.3]),
        ({"depth_km": [600, 10, 300]}, {"depth_unit": "m"}, [600, 10, 300]),
        ({"z(m)": [600, 10, 300]}, {}, [0.6, 0.01, 0.3]),
        ({"depth": [-11.9, -5, 0]}, {}, [11.9, 5, 0]),
        ({"depth": [-2.5, -1, -3]}, {}, [-2.5, -1, -3]),
        ({"depth": [-2.5, -1, -3]}, {"depth_positive": "up"}, [2.5, 1, 3]),
        ({"depth": [5, -999, 7]}, {}, [5, np.nan, 7]),
    ],
)
def test_depths_become_km_below_sea_level(columns, settings, expected):
    np.testing.assert_allclose(
        read_events(catalog(**columns), settings=ReadSettings(**settings))["depth_km"], expected
    )


@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
def test_zeros_are_missing_only_when_they_pile_up(step):
    random = np.random.default_rng(0)
    real = step * np.floor(random.exponential(1 / np.log(10), 2000) / step)
    assert read_events(catalog(magnitude=real))["magnitude"].notna().all()
    piled = catalog(magnitude=[*(real + 1), *[0] * 30, -9.9])
    assert read_events(piled)["magnitude"].isna().sum() == 31
    assert read_events(piled, settings=ReadSettings(zero_magnitude="real"))["magnitude"].isna().sum() == 1


def test_days_count_from_the_epoch_that_the_dates_allow(saved):
    start, days = utc("2003-07-26T07:13:31"), np.sort(np.random.default_rng(1).uniform(0, 20, 500)).round(5)
    dates = start + pd.to_timedelta(days, "D")
    table = pd.DataFrame({"time": days, "year": dates.year, "month": dates.month, "day": dates.day})
    events = read_events(saved(table.to_csv(index=False)), ("time",))
    epoch = events.attrs["epoch"]
    assert abs(epoch - start) < pd.Timedelta("10min")
    np.testing.assert_allclose((events["time"] - epoch) / pd.Timedelta("1D"), days, rtol=0, atol=1e-10)
    assert read_events(events, ("time",)).attrs["epoch"] == epoch
    with pytest.raises(InputError, match="unknown unit or from an unknown start"):
        read_events(table.assign(time=24 * days), ("time",))


@pytest.mark.parametrize(
    ("cell", "settings", "expected"),
    [
        ("1.5", {}, "1970-01-02T12:00"),
        ("1.5", {"epoch": "2001-02-03"}, "2001-02-04T12:00"),
        ("90", {"epoch": "2001-02-03", "time_unit": "seconds"}, "2001-02-03T00:01:30"),
        ("2020.5", {}, "2020-07-02T00:00"),
        ("2020.5", {"time_unit": "days"}, "1975-07-14T12:00"),
        ("1476403208.11", {}, "2016-10-14T00:00:08.11"),
        ("1476403208110", {}, "2016-10-14T00:00:08.11"),
        ("730486.5", {}, "2000-01-01T12:00"),
        ("20161014000008.11", {}, "2016-10-14T00:00:08.11"),
    ],
)
def test_a_time_may_be_a_number(saved, cell, settings, expected):
    assert read_events(saved(f"time,mag\n{cell},3\n"), ("time",), ReadSettings(**settings))["time"][0] == utc(
        expected
    )


def test_blasts_stay_unless_types_are_chosen():
    table = catalog(type=["earthquake", "quarry blast", ""])
    assert len(read_events(table)) == 3
    chosen = read_events(table, settings=ReadSettings(event_types=["Earthquake"]))
    assert (chosen["event_type"].tolist(), chosen.attrs["skipped"]) == (["earthquake", ""], {"other_type": 1})


@pytest.mark.parametrize(
    "text",
    [
        "-121.5 37.25 2019 12 31 2.1 6.5 23 59 58.5",
        "-121.5,37.25,2019.999999,12,31,2.1,6.5,23,59,58.5",
        "-121,5;37,25;2020,0001;12;31;2,1;6,5;23;59;58,5",
        "-121.5\t37.25\t2020.000\t12\t31\t2.1\t6.5\t23\t59\t58.5\n1 2 2021.5 7 2 3 4 0 0 0\n1 2 2022.5 7 2 3 4 0 0 0",
        "20191231 23595850 37.25 -121.5 6.5 2.1 0 0 0 7",
        "2019 12 31 23 58 118.5 37.25 -121.5 6.5 2.1 0 0 0 7",
        "Times of my events\n2020 1 1 0 0 -1.5 37.25 -121.5 6.5 2.1 0 0 0 7",
        "7 37.25 -121.5 6.5 0 0 0 ***** 1 1 2019 12 31 23 59 58.5 2.1 1",
        "# 19 12 31 23 59 58.5 37.25 -121.5 6.5 2.1 0 0 0 7\nCCO 1.7 1 P",
        "191231 2359 58.50 37.2500N 121.5000W   6.50   2.10\nCCO P0  1.70",
        "2019-12-31T23:59:58.5Z -121.5 37.25 6.5 2.1",
        "2019-12-31 23:59:58.5, 37.25, -121.5, 6.5, 2.1",
        "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude\na|2019-12-31T23:59:58.5|37.25|-121.5|6.5|ML|2.1",
    ],
)
def test_each_layout_gives_the_same_event(saved, text):
    assert read_events(saved(text)).iloc[0, 1:6].tolist() == [
        utc("2019-12-31T23:59:58.5"),
        37.25,
        -121.5,
        6.5,
        2.1,
    ]


def test_coordinates_that_could_be_swapped_need_a_setting(saved):
    path = saved("2016-10-14T00:00:08Z 13.2 42.8 10.8 1.4\n")
    with pytest.raises(InputError, match=r"either of 13.2 and 42.8 .* columns = \["):
        read_events(path)
    assert (
        read_events(path, settings=ReadSettings(columns=["time", "lon", "lat", "depth", "mag"]))["latitude"][
            0
        ]
        == 42.8
    )
    with pytest.raises(InputError, match="has 5 columns"):
        read_events(path, settings=ReadSettings(columns=["time", "lon"]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,lat\n2020-01-01,3", "no column is named longitude"),
        ("lat,lon\n1,2", "no column is named time"),
        (HEADER + "".join(f"2020-01-0{n},12{n},40,5,1\n" for n in range(1, 6)), "outside -90 to 90"),
        ("<html><body>404</body></html>", "not QuakeML"),
        ('<quakeml><eventParameters><event publicID="a">', "truncated"),
        ('<!DOCTYPE q [<!ENTITY a "b">]><quakeml>&a;</quakeml>', "entities"),
        (pickle.dumps([1, 2]), "binary"),
        (np.arange(100, dtype="<i4").tobytes(), "binary"),
        (gzip.compress(HEADER.encode() * 100, mtime=0)[:-20], "truncated"),
        ("1 2 3\n4 5 6", "no catalog format"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(saved, content, message):
    with pytest.raises(InputError, match=rf"file\.txt: .*{message}"):
        read_events(saved(content))


def test_a_packed_file_is_held_to_the_size_limit(saved, monkeypatch):
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", 2_000_000)
    with pytest.raises(InputError, match="over 2 MB"):
        read_events(saved(gzip.compress((HEADER + "2020-01-01,1,2,3,4\n" * 200_000).encode(), 1)))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("catalog_formats/comcat_2015-08.csv", 8826),
        ("catalog_formats/sed_2024-01.quakeml.xml", 93),
        ("catalog_formats/zmap_10_columns.csv", 7094),
        ("catalog_formats/zmap_9_columns.dat", 7094),
        ("catalog_formats/fdsn_text.txt", 21),
        ("central_italy_picks/real/catalog_sel.txt", 1786),
        ("central_italy_picks/velest/final.CNV", 344),
        ("iceland_dike_swarm/events.csv", 27),
        ("spanish_springs_catalog/out.growclust_cat", 1616),
    ],
)
def test_real_catalogs_read_to_their_counts(local, name, count):
    events = read_events(local / name, keep_duplicates=True)
    assert len(events) == count
    assert events["depth_km"].between(-5, 700).all()
    if "comcat" in name:
        assert events["event_type"].value_counts().tolist() == [8675, 108, 43]
        assert events["magnitude"].max() == 6.6


def test_the_calaveras_files_hold_the_same_events(local):
    names = (
        "Calaveras.pha",
        "event.sel",
        "hypoDD.reloc",
        "growclust/IN/evlist.txt",
        "growclust/OUT/out.growclust_cat",
    )
    first, *others = (read_events(local / "calaveras_relocation" / name) for name in names)
    for events in others:
        assert events["event_id"].equals(first["event_id"])
        np.testing.assert_allclose(seconds(events["time"]), seconds(first["time"]), rtol=0, atol=1)
        np.testing.assert_allclose(
            events[["latitude", "longitude"]], first[["latitude", "longitude"]], atol=0.03
        )
        np.testing.assert_allclose(events["magnitude"], first["magnitude"], atol=0.051)


def test_the_catalogs_for_statistics(local):
    names = ("miyagi2003", "sumatra_2004_2008", "switzerland_2023")
    miyagi, sumatra, swiss = (read_events(local / f"catalog_statistics/{name}.csv") for name in names)
    days = (miyagi["time"] - miyagi.attrs["epoch"]) / pd.Timedelta("1D")
    assert (days.between(0.01, 18.68) & (miyagi["magnitude"] >= 2.5)).sum() == 536
    assert (len(miyagi), miyagi.attrs["n_missing_magnitude"], miyagi["depth_km"][0]) == (2305, 355, 11.87)
    assert (len(sumatra), sumatra.attrs["epoch"]) == (1248, utc("2004-01-01"))
    assert (swiss["event_type"] == "quarry blast").sum() == 375
    assert 2 < swiss["depth_km"].median() < 10
