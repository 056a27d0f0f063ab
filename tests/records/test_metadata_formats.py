"""Each format of stations and events that the manual names gives the true ground motion."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.xseed import Parser

from mtzrf.records import index_files
from mtzrf.records.scanning import scan_files

pytestmark = pytest.mark.filterwarnings("ignore")

OBSPY_IO = Path(obspy.__file__).parent / "io"


@pytest.fixture
def turned(lab):
    """Records that come out wrong unless directions and gains are read."""
    lab.channel("Z", (0, 90), corner_s=30)
    lab.channel("1", (12, 0), gain=3e9, corner_s=30)
    lab.channel("2", (102, 0), gain=5e8, corner_s=30)
    lab.write(metadata=False)
    return lab


def assert_same_as_in_memory(lab):
    archive = index_files(lab.folder)
    assert archive.skipped.empty
    found, expected = lab.gather(archive), lab.gather()
    assert len(expected.records) == 1
    assert found.records.event_depth_km.tolist() == [33.0]
    assert found.zrt == pytest.approx(expected.zrt, abs=2e-3 * abs(expected.zrt).max())


def test_station_text_gives_directions_and_gains(lab):
    lab.channel("Z", (0, 90))
    lab.channel("1", (12, 0), gain=3e9)
    lab.channel("2", (102, 0), gain=5e8)
    lab.write(metadata=False)
    lab.inventory.write(str(lab.folder / "stations"), "STATIONTXT", level="channel")
    lab.catalog.write(str(lab.folder / "events"), "QUAKEML")
    assert index_files(lab.folder).skipped.empty
    lab.assert_true_motion(lab.gather(index_files(lab.folder)))


def test_station_text_with_no_channels_gives_positions(lab):
    lab.install().write(metadata=False)
    lab.inventory.write(str(lab.folder / "stations"), "STATIONTXT", level="station")
    lab.catalog.write(str(lab.folder / "events"), "QUAKEML")
    gather = lab.gather(index_files(lab.folder))
    assert gather.zrt / lab.gain == pytest.approx(lab.gather().zrt, abs=1e-9)


NDK = """\
PDEW 2011/03/06 14:32:36.9  40.00   75.00  33.0 6.1 6.5 SOUTHERN XINJIANG, CHINA
C201103061432A   B:100  200  40 S:100  200  50 M:100  200 125 CMT: 1 TRIHD:  4.0
CENTROID:      6.0 0.1  40.30 0.01   75.20 0.01  45.0  0.2 FREE S-20110601000000
25  1.000 0.010 -1.000 0.010  0.000 0.010  0.000 0.010  0.000 0.010  0.000 0.010
V10   1.000 90   0   0.000  0  90  -1.000  0   0   1.000  90 45   90 270 45   90
"""
CMTSOLUTION = """\
 PDE 2011  3  6 14 32 36.94  40.0000   75.0000  33.0 6.1 6.5 SOUTHERN XINJIANG, CHINA
event name:     201103061432A
time shift:      6.0000
half duration:   4.0000
latitude:       40.3000
longitude:      75.2000
depth:          45.0000
""" + "".join(f"M{pair}:       1.000000e+25\n" for pair in ("rr", "tt", "pp", "rt", "rp", "tp"))
CSV = "time,latitude,longitude,depth,mag\n2011-03-06T14:32:36.940Z,40,75,33,6.5\n"


@pytest.mark.parametrize("text", [NDK, CMTSOLUTION, CSV], ids=["NDK", "CMTSOLUTION", "CSV"])
def test_an_event_is_at_its_hypocentre_and_not_its_centroid(turned, text):
    """P is timed from where the rupture starts."""
    turned.inventory.write(str(turned.folder / "stations"), "STATIONXML")
    (turned.folder / "events").write_text(text)
    archive = index_files(turned.folder)
    (event,) = archive.events.itertuples()
    assert (event.event, event.latitude, event.longitude, event.depth_km) == ("20110306T143236", 40, 75, 33)
    assert turned.gather(archive).records.station.tolist() == ["IU.AAA"]


def test_quakeml_that_prefers_a_centroid_gives_the_hypocentre_too(turned):
    event = turned.catalog[0]
    event.origins.insert(0, turned.event(30.0, 0.5, origin_type="centroid").origins[0])
    event.preferred_origin_id = event.origins[0].resource_id
    assert index_files(turned.write()).events.event.tolist() == ["20110306T143236"]


def test_stations_in_seiscomp_xml():
    path = example("seiscomp/tests/data/EB_response_sc3ml")
    found = scan_files([str(path)])
    assert found.skipped == []
    listed = obspy.read_inventory(str(path)).get_contents()["channels"]
    assert {".".join([*epoch.channel[:3], epoch.channel.code]) for epoch in found.epochs} == set(listed)


@pytest.mark.parametrize("format_", ["EVENTTXT", "SCML"])
def test_events_that_obspy_writes(turned, format_):
    turned.inventory.write(str(turned.folder / "stations"), "STATIONXML")
    turned.catalog.write(str(turned.folder / "events"), format_)
    assert_same_as_in_memory(turned)


def test_a_table_of_stations_is_found_among_other_tables(lab):
    lab.install().write(metadata=False)
    (lab.folder / "a").write_text(CSV)
    (lab.folder / "b").write_text("Network;Station;Lat;Lon;Elevation\nIU;AAA;-20,0;30,0;500\n")
    (lab.folder / "c").write_text("event,station,lat,lon,distance_deg\n20110306T143236,IU.AAA,3,4,74.1\n")
    archive = index_files(lab.folder)
    assert [Path(path).name for path in archive.skipped.path] == ["c"]
    assert lab.gather(archive).zrt / lab.gain == pytest.approx(lab.gather().zrt, abs=1e-9)


def example(name):
    """One of the files that come with ObsPy, since it cannot write SEED from an inventory."""
    path = OBSPY_IO / name
    if not path.exists():
        pytest.skip("ObsPy is installed without its example files")
    return path


@pytest.mark.parametrize("format_", ["dataless SEED", "XML-SEED"])
def test_seed_metadata_give_the_response_that_evalresp_computes(tmp_path, format_):
    path = example("xseed/tests/data/dataless.seed.BW_FURT")
    parser = Parser(str(path))
    if format_ == "XML-SEED":
        parser.write_xseed(str(path := tmp_path / "stations"))
    found = scan_files([str(path)])
    assert (found.skipped, len(found.epochs)) == ([], 3)
    for channel, start_s, _, sensor in found.epochs:
        name, time = f"BW.FURT..{channel.code}", obspy.UTCDateTime(start_s + 1)
        stated = parser.get_coordinates(name, time)
        assert sensor[:5] == tuple(
            stated[key] for key in ("latitude", "longitude", "elevation", "azimuth", "dip")
        )
        hz = np.array([0.05, 0.2, 0.5])
        response = obspy.read_inventory(str(path)).get_response(name, time)
        expected = response.get_evalresp_response_for_frequencies(hz, "DISP")
        assert sensor.response.to_displacement(hz) == pytest.approx(expected, rel=0.03)


def test_a_full_seed_volume_gives_waveforms_and_their_stations():
    path = example("mseed/tests/data/fullseed.mseed")
    found = scan_files([str(path)])
    assert found.skipped == []
    expected = {
        (trace.stats.channel, round(trace.stats.starttime.timestamp, 3)) for trace in obspy.read(str(path))
    }
    assert {(piece.channel.code, round(piece.start_s, 3)) for piece in found.pieces} == expected
    assert {piece.channel for piece in found.pieces} == {epoch.channel for epoch in found.epochs}


def test_a_table_may_spell_codes_in_small_letters(lab):
    folder = lab.install(gain=1.0).write(metadata=False)
    lab.catalog.write(str(folder / "events.xml"), "QUAKEML")
    (folder / "sites.csv").write_text("network,station,lat,lon\niu,aaa,-20,30\n")
    lab.assert_true_motion(lab.gather(index_files(folder)))
