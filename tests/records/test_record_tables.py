import pytest

from mtzrf.formats.metadata import Channel, Event, Sensor
from mtzrf.records.scanning import scan_files
from mtzrf.records.sensors import SensorHistory
from mtzrf.records.tables import table_kind
from mtzrf.workflow.text import decode

Y2K_S = 946684800.0


def scanned(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table").write_text(text, encoding)
    return scan_files([str(tmp_path / "table")])


def test_events(tmp_path):
    text = "Name;Date;Time;Lat;Lon;Depth\na;2000-01-01;00:00:01,5;-20,5;181;\nb;2000-01-02;00:00:01;95;0;10\n"
    found = scanned(tmp_path, text, "utf-16")
    assert found.events == [Event(Y2K_S + 1.5, -20.5, -179.0, None, None)]
    assert "line 3: latitude '95'" in found.skipped[0].reason


@pytest.mark.parametrize(
    ("time", "reason"), [("2000-01-01", "no time of day"), ("01/02/2000 03:04", "month first")]
)
def test_events_whose_times_are_in_doubt_are_refused(tmp_path, time, reason):
    found = scanned(tmp_path, f"date,lat,lon\n{time},1,2\n")
    assert found.events == []
    assert reason in found.skipped[0].reason


@pytest.mark.parametrize(
    ("header", "kind"),
    [("time,lat,lon", "events"), ("#Network | Station | Latitude | Longitude", "stations")],
)
def test_a_header_alone_is_called_an_empty_table(tmp_path, header, kind):
    assert scanned(tmp_path, f"{header}\n").skipped[0].reason == f"a table of {kind} with no usable rows"


def test_stations_with_channels_and_dates(tmp_path):
    text = (
        "net,sta,lat,lon,elev,chan,azimuth,dip,start date,end date\n"
        "NA,0001,-22,27,1000,BH1,12,0,2000-01-01,2000-01-02\n,XA.1E5,1,2,,,,,,\n"
    )
    found = scanned(tmp_path, text)
    history, first = SensorHistory(found.epochs), Channel("NA", "0001", "00", "BH", "1")
    assert history.sensor(first, Y2K_S + 1.5 * 86400, None) == Sensor(-22, 27, 1000, 12, 0)
    assert history.sensor(first._replace(component="Z"), Y2K_S, None) == Sensor(-22, 27, 1000)
    assert history.sensor(first, Y2K_S - 1, None) is history.sensor(first, Y2K_S + 2 * 86400, None) is None
    assert history.sensor(Channel("XA", "1E5", "", "HH", "Z"), 0, None) == Sensor(1, 2)
    assert not found.skipped


def test_what_cannot_be_used_of_a_station_table_is_said(tmp_path):
    notes = " ".join(note.reason for note in scanned(tmp_path, "station,lat,lon,azimuth\nA,1,2,30\n").skipped)
    assert "no network" in notes
    assert "no channel" in notes


@pytest.mark.parametrize(
    "head",
    [
        b"station,time,latitude,longitude\nA,2000-01-01T00:00:01,1,2\n",
        b"time,evla,evlo,stla,stlo\n2000-01-01T00:00:01,1,2,3,4\n",
        b"event,network,station,latitude,longitude\n1,XA,A,1,2\n",
        b"network,station,distance,azimuth,latitude,longitude\nXA,A,80,335,1,2\n",
        b"array,latitude,longitude,n_stations\nXA,1,2,3\n",
        b"time_s,stack\n0,1\n",
        b"# Data\nIt gives the time latitude and longitude of events.\nThere are 30 of 40 in all, and more.\n",
        b"We list the time, latitude and longitude of each event.\n",
        b"Columns:\ntime, latitude, longitude\nare in UTC, degrees, degrees\n",
        b"#Network|Station|Location|Channel|Latitude|Longitude|Scale\nXA|A||BHZ|1|2|6e8\n",
        bytes(range(256)) + b"lat",
    ],
)
def test_other_files_are_neither(head):
    assert table_kind(decode(head)) is None
