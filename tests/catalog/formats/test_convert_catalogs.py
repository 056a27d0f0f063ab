import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate

from mtzrf.catalog.command import run_command
from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.formats.picks import read_picks
from mtzrf.catalog.formats.stations import read_stations
from mtzrf.catalog.formats.writing import catalog_files, growclust_model_lines, short_names
from mtzrf.catalog.tables import seconds
from mtzrf.errors import InputError

PLACE = ["latitude", "longitude", "depth_km"]


def converted(folder, file, to, **others):
    run_command("convert", folder, {"file": file, "to": to.lower(), **others})
    return folder


@pytest.mark.parametrize(
    ("to", "events", "picks", "stations", "model"),
    [
        ("csv", "events.csv", "picks.csv", "stations.csv", "model.csv"),
        ("QuakeML", "events.xml", "events.xml", None, None),
        ("hypodd", "phase.dat", "phase.dat", "station.dat", "model.inp"),
        ("hypodd", "event.dat", None, None, None),
        ("growclust", "evlist.txt", None, "stlist.txt", "vzmodel.txt"),
    ],
)
def test_what_is_written_reads_back(tables, tmp_path, to, events, picks, stations, model):
    file = tables.pop("events")
    out = converted(tmp_path / "out", file, to, **tables)
    before, after = read_events(file), read_events(out / events)
    assert after["event_id"].equals(before["event_id"])
    np.testing.assert_allclose(seconds(after["time"]), seconds(before["time"]), rtol=0, atol=5e-4)
    np.testing.assert_allclose(after[PLACE], before[PLACE])
    np.testing.assert_allclose(after["magnitude"].fillna(0), before["magnitude"].fillna(0))
    if picks:
        pd.testing.assert_frame_equal(read_picks(out / picks), read_picks(tables["picks"]))
    if stations:
        np.testing.assert_allclose(
            read_stations(out / stations).iloc[:, 1:], read_stations(tables["stations"]).iloc[:, 1:]
        )
        np.testing.assert_allclose(read_model(out / model)[:3], read_model(tables["model"]), rtol=1e-4)


def test_obspy_reads_the_quakeml_and_its_schema_accepts_it(tables, tmp_path):
    ids = ["a b/<é>&~7E#", "smi:ch.ethz.sed/q?a=1&b=2", "13"]
    events = read_events(tables["events"]).assign(
        event_id=ids,
        event_type=["Quarry_blast", "ufo", ""],
        magnitude_type="M<L",
        depth_error_km=0.25,
        rms_s=0.1,
    )
    events = events.assign(
        horizontal_error_km=0.5, minor_error_km=0.2, error_azimuth_deg=30, time_error_s=0.05
    )
    picks = (
        read_picks(tables["picks"]).replace({"11": ids[0]}).assign(residual_s=0.02, polarity=[1, np.nan, -1])
    )
    path = tmp_path / "events.xml"
    path.write_text("".join(catalog_files("quakeml", events, picks)["events.xml"]), "utf-8")
    assert _validate(str(path))
    first, second, _ = obspy.read_events(path, "QUAKEML")
    origin = first.preferred_origin()
    assert (
        origin.depth,
        origin.depth_errors.uncertainty,
        origin.origin_uncertainty.horizontal_uncertainty,
    ) == (6500, 250, 500)
    assert (first.event_type, second.event_type, second.magnitudes) == ("quarry blast", "other event", [])
    pick = origin.arrivals[1].pick_id.get_referred_object()
    assert (pick.waveform_id.station_code, pick.phase_hint) == ("MHC", "S")
    assert pick.time - origin.time == pytest.approx(3.0704)
    assert read_events(path)["event_id"].tolist() == ids


def test_obspy_reads_the_phase_file(tables, tmp_path):
    out = converted(tmp_path / "out", tables["events"], "hypodd", picks=tables["picks"])
    first = obspy.read_events(out / "phase.dat", "HYPODDPHA")[0]
    assert (first.origins[0].time, first.origins[0].depth) == (obspy.UTCDateTime(2020, 3, 1), 6500)
    assert first.picks[0].time == obspy.UTCDateTime("2020-03-01T00:00:01.73")


def test_the_preferred_origin_decides(saved):
    def pick(name, second, more=""):
        time = f"<time><value>2020-01-01T01:00:0{second}+01:00</value></time>"
        return f'<pick publicID="{name}">{time}<waveformID stationCode="A"/><phaseHint>S</phaseHint>{more}</pick>'

    def origin(name, latitude, more=""):
        place = f"<latitude><value>{latitude}</value></latitude><longitude><value>2</value></longitude>"
        return (
            f'<origin publicID="{name}"><time><value>2020-01-01T00:00:00</value></time>{place}{more}</origin>'
        )

    arrival = "<arrival><pickID>{}</pickID><phase>{}</phase></arrival>".format
    parts = [
        origin("old", 1),
        origin("new", 5, arrival("a", "Pg") + arrival("b", "S")),
        pick("a", 1),
        pick("b", 2),
        pick("c", 3),
    ]
    path = saved(
        f'\n<quakeml><event publicID="e">{"".join(parts)}<preferredOriginID>new</preferredOriginID></event>'
        f"<event><type>not existing</type>{origin('x', 9)}</event><event/></quakeml>"
    )
    events, picks = read_events(path), read_picks(path)
    assert (events["latitude"].tolist(), events.attrs["skipped"]) == ([5], {"withdrawn": 1, "no_time": 1})
    assert (picks["phase"].tolist(), (picks["time"] - events["time"][0]).dt.seconds.tolist()) == (
        ["P", "S"],
        [1, 2],
    )


def test_short_names_are_distinct_and_fit():
    names = ["AA.TWIN", "BB.TWIN", "CC.LONGNAME", "DD.ONE", "A B", "S001"]
    assert list(short_names(names, 7).values()) == ["AATWIN", "BBTWIN", "S002", "ONE", "S003", "S001"]
    assert len(set(short_names(names, 5).values())) == 6
    assert max(map(len, short_names(names, 5).values())) <= 5


@pytest.mark.parametrize(("top_km", "expected"), [(-2, [4.5, 4.75, 5.5]), (2, [4, 4, 5])])
def test_a_model_is_cut_or_extended_to_sea_level(top_km, expected):
    model = read_model(pd.DataFrame({"node_km": [top_km, 6], "vp": [4, 6], "vs": [2, 3]}))
    nodes = np.loadtxt(growclust_model_lines(model, 10))
    assert nodes[0, 0] == 0
    np.testing.assert_allclose(np.interp([0, 1, 4], nodes[:, 0], nodes[:, 1]), expected)


def test_what_cannot_be_converted_is_refused(tables, saved, tmp_path):
    with pytest.raises(InputError, match="choose from csv"):
        converted(tmp_path / "a", tables["events"], "nordic")
    with pytest.raises(InputError, match="holds picks"):
        converted(tmp_path / "b", tables["picks"], "quakeml")
    with pytest.raises(InputError, match="None of the picks is of a listed event"):
        converted(tmp_path / "c", saved("time,lat,lon\n2020-01-01,1,2"), "quakeml", picks=tables["picks"])
    assert len(pd.read_csv(converted(tmp_path / "d", tables["picks"], "csv") / "picks.csv")) == 3


def test_real_quakeml_reads_as_obspy_reads_it(local):
    path = local / "catalog_formats/sed_2024-01.quakeml.xml"
    events = read_events(path).set_index("event_id")
    for event in obspy.read_events(path, "QUAKEML"):
        origin, row = event.preferred_origin(), events.loc[str(event.resource_id)]
        expected = [origin.latitude, origin.longitude, origin.depth / 1000, event.preferred_magnitude().mag]
        assert row[[*PLACE, "magnitude"]].tolist() == expected
        assert obspy.UTCDateTime(row["time"].isoformat()) == origin.time


def test_convert_keeps_every_row_and_tells_of_new_numbers(local, tmp_path):
    out = converted(tmp_path / "zmap", local / "catalog_formats/zmap_9_columns.dat", "csv")
    assert len(pd.read_csv(out / "events.csv")) == 7094
    out = converted(tmp_path / "nordic", local / "alpine_fault_events/sfiles", "hypodd")
    assert pd.read_csv(out / "event_numbers.csv").iloc[0].tolist() == ["01-0411-15L.S201309", 1]
    assert len(read_picks(out / "phase.dat")) == 323
