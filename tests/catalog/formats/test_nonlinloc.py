import numpy as np
import obspy
import pandas as pd
import pytest

from mtzrf.catalog import read_events, read_model, read_picks, read_stations
from mtzrf.catalog.tables import find_stations, seconds
from mtzrf.errors import InputError

OBS = """\
# two events
PUBLIC_ID first
AB_ONE_-- ? HHZ i P U 20200131 2359 58.2500 GAU 2.00e-02 -1 -1 -1
AB_ONE_-- ? HHN e S ? 20200131 2359 61.5000 GAU 8.00e-02 -1 -1 -1 1 > 3.2 0.1
TWO       ? ?   ? P d 20200201    0  0.1000 GAU 2.00e-02 -1 -1 -1 0

TWO       ? ?   ? Pn ? 20200201  105  7.0000 GAU 9.99e+04 -1 -1 -1
TRE       ? ?   ? P ? 20200201  105  8.0000 GAU 2.00e-02 -1 -1 -1 0.5
TRE       ? ?   ? S ? 2020021   105  9.0000 GAU 2.00e-02 -1 -1 -1
"""
CONTROL = """\
TRANS SIMPLE 10.0 20.0 0.0
# GTSRCE OLD LATLON 1.0 2.0 0 0
GTSRCE ONE LATLON 10.5 -20.25 0 1.381
GTSRCE TWO LATLONDM 10 30.0 S 20 15.0 W 0.3 0.1
GTSRCE TRE LATLONDS 0 30 36.0 S 20 15 0 E 0 0
GTSRCE FOR XYZ 1.0 2.0 0 0
LAYER -1.0 4.0 0.2 2.0 0.1 2.7 0
LAYER  4.0 6.0 0.0 3.5 0.0 2.7 0
"""


def saved(tmp_path, text):
    (path := tmp_path / "file.txt").write_text(text)
    return path


def test_picks_have_their_events_times_weights_and_first_motions(tmp_path, caplog):
    picks = read_picks(saved(tmp_path, OBS))
    after_s = seconds(picks["time"]) - pd.Timestamp("2020-02-01T00:00Z").timestamp()
    assert after_s == pytest.approx([-1.75, 0.1, 1.5, 3907, 3908], abs=1e-5)
    assert list(picks["event_id"]) == ["first"] * 3 + ["2"] * 2
    assert list(picks["probability"]) == [1, 0, 0.25, 0, 0.5]
    assert list(picks["polarity"].fillna(0)) == [1, -1, 0, 0, 0]
    assert "line 9" in caplog.text
    with pytest.raises(InputError, match="no origins"):
        read_events(saved(tmp_path, OBS))


def test_a_control_file_gives_stations_and_layers(tmp_path, caplog):
    stations = read_stations(saved(tmp_path, CONTROL))
    expected = np.array([[10.5, -20.25, 1381], [-10.5, -20.25, -200], [-0.51, 20.25, 0]])
    assert stations[["latitude", "longitude", "elevation_m"]].to_numpy() == pytest.approx(expected)
    assert "FOR XYZ" in caplog.text
    model = read_model(saved(tmp_path, CONTROL))
    assert model.iloc[:, :5].to_numpy().tolist() == [[-1, 4, 2, 5, 2.5], [4, 6, 3.5, 6, 3.5]]


def test_labels_match_the_codes_of_other_files_where_that_is_unambiguous():
    assert list(find_stations(["AB_ONE_--", "AB_TWO", "AB_TRE_00"], ["AB.TWO", "ONE", "CD.TRE"])) == [
        1,
        0,
        -1,
    ]
    assert list(find_stations(["AB.ONE", "AB_ONE_10"], ["AB_ONE_00", "AB_ONE_10"])) == [-1, 1]


def test_the_sample_gives_what_obspy_and_its_tables_give(shared_data, tmp_path):
    data = shared_data / "local/anchorage_nonlinloc"
    picks, table = read_picks(next(data.glob("*.obs"))), read_picks(data / "added/picks.csv")
    pd.testing.assert_frame_equal(*(t[["event_id", "phase", "time"]] for t in (picks, table)))
    listed, table = read_stations(data / "station_coordinates.txt"), read_stations(data / "added/sta.csv")
    pd.testing.assert_frame_equal(listed.iloc[:, 1:], table.iloc[:, 1:])

    events = read_events(data / "alaska.sum.grid0.loc.hyp")
    origins = [
        event.origins[0] for event in obspy.read_events(data / "alaska.sum.grid0.loc.hyp", "NLLOC_HYP")
    ]
    theirs = [[o.latitude, o.longitude, o.depth / 1000, o.depth_errors.uncertainty / 1000] for o in origins]
    assert events[["latitude", "longitude", "depth_km", "depth_error_km"]].to_numpy() == pytest.approx(
        np.array(theirs)
    )
    assert seconds(events["time"]) == pytest.approx([o.time.timestamp for o in origins], abs=1e-5)
    assert events["magnitude"].isna().all()
    # NonLinLoc's own ellipse is that of 68% in two dimensions.
    assert events["horizontal_error_km"][0] * 2.30**0.5 == pytest.approx(1.82646, rel=1e-3)
    # In a folder, the summary repeats the main shock's own file.
    assert len(read_events(data)) == 1
    assert set(read_picks(data)["time"]) <= set(picks["time"])

    main = (data / "alaska.20181130.172935.grid0.loc.hyp").read_text()
    assert read_events(saved(tmp_path, main.replace('"LOCATED"', '"REJECTED"')))["latitude"].isna().all()
    with pytest.raises(InputError, match="no map"):
        read_events(saved(tmp_path, main.replace("TRANSFORM  LAMBERT", "TRANSFORM  NONE")))


def test_what_is_written_reads_back(catalog_command, swarm_files, tmp_path):
    files = {name: swarm_files / f"{name}.csv" for name in ("picks", "model")} | {
        "stations": swarm_files / "stations.xml"
    }
    others = "--stations", files["stations"], "--model", files["model"]
    catalog_command("convert", files["picks"], "--to", "nonlinloc", *others, "-o", tmp_path)
    before, after = (
        read_picks(path).sort_values(["event_id", "station", "phase"])
        for path in (files["picks"], tmp_path / "picks.obs")
    )
    assert (
        after[["event_id", "station", "phase"]].values.tolist()
        == before[["event_id", "station", "phase"]].values.tolist()
    )
    assert seconds(after["time"]) == pytest.approx(seconds(before["time"]), abs=6e-5)
    pd.testing.assert_frame_equal(
        read_stations(tmp_path / "stations.in"), read_stations(files["stations"]), atol=0.06
    )
    pd.testing.assert_frame_equal(read_model(tmp_path / "model.in"), read_model(files["model"]), atol=1e-4)
