"""One file gives the receiver-function study and the catalog the same events and stations."""

import gzip
import io
import warnings

import numpy as np
import obspy
import pytest
from obspy.core.event import Arrival, Event, Magnitude, Origin, Pick, WaveformStreamID

from mtzrf import catalog
from mtzrf.catalog.tables import seconds
from mtzrf.formats.files import File
from mtzrf.formats.quakeml import read_hypocentres
from mtzrf.formats.stationxml import epochs_of, read_epochs
from mtzrf.records.download.stations import read_listing
from mtzrf.records.responses import read_responses
from mtzrf.records.scanning import scan_files

TIME = obspy.UTCDateTime("2011-03-11T05:46:24.5")
EVENT = (TIME.timestamp, 38.3, 142.4, 29.0, 9.1)

SAVED = {
    "as written": lambda text: text.encode(),
    "after a blank line": lambda text: f"\n  {text}".encode(),
    "after a byte-order mark and a blank line": lambda text: f"\r\n{text}".encode("utf-8-sig"),
    "as UTF-16, though it declares UTF-8": lambda text: text.encode("utf-16"),
    "as Windows-1252, though it declares UTF-8": lambda text: text.replace(
        "?>", "?><!-- Zürich -->", 1
    ).encode("cp1252"),
}


def written(content, format_):
    with warnings.catch_warnings(action="ignore"):
        content.write(file := io.BytesIO(), format_)
    return file.getvalue().decode()


def events_in(path):
    """As each half has them."""
    table = catalog.read_events(path)
    rows = table[["latitude", "longitude", "depth_km", "magnitude"]].itertuples(index=False)
    return scan_files([str(path)]).events, [
        (t, *row) for t, row in zip(seconds(table["time"]), rows, strict=True)
    ]


def stations_in(path):
    epochs = scan_files([str(path)]).epochs
    table = catalog.read_stations(path)
    return (
        {f"{epoch.channel.network}.{epoch.channel.station}": epoch.sensor[:3] for epoch in epochs},
        {name: tuple(place) for name, *place in table.iloc[:, :4].itertuples(index=False)},
    )


def origin(late_s=0, **changes):
    return Origin(time=TIME + late_s, **{"latitude": 38.3, "longitude": 142.4, "depth": 29e3} | changes)


@pytest.mark.parametrize(
    ("origins", "preferred"),
    [
        ([origin(), origin(2, latitude=39)], None),
        ([origin(2, latitude=39), origin()], 1),
        ([origin(68, latitude=37.5, origin_type="centroid"), origin()], 0),
        ([origin(68, latitude=37.5, origin_type="centroid"), origin()], None),
        ([origin(2, latitude=None), origin()], 0),
        ([origin(origin_type="centroid")], 0),
    ],
    ids=[
        "first",
        "preferred",
        "preferred centroid",
        "first centroid",
        "preferred with no place",
        "only a centroid",
    ],
)
def test_the_same_origin_and_magnitude(tmp_path, origins, preferred):
    sizes = [Magnitude(mag=8.8), Magnitude(mag=9.1)] if preferred else [Magnitude(), Magnitude(mag=9.1)]
    event = Event(origins=origins, magnitudes=sizes, preferred_magnitude_id=sizes[preferred or 0].resource_id)
    event.preferred_origin_id = None if preferred is None else origins[preferred].resource_id
    listed = obspy.Catalog([event, Event(origins=[origin(900)], event_type="not existing")])
    (tmp_path / "a").write_text(written(listed, "QUAKEML"))
    assert events_in(tmp_path / "a") == ([EVENT], [EVENT])
    assert read_hypocentres(File("objects", listed)) == [EVENT]
    assert catalog.read_events(listed).equals(catalog.read_events(tmp_path / "a"))


@pytest.mark.parametrize("saved", SAVED)
def test_quakeml_however_it_is_saved(tmp_path, saved):
    listed = obspy.Catalog([Event(origins=[origin()], magnitudes=[Magnitude(mag=9.1)])])
    (tmp_path / "a").write_bytes(SAVED[saved](written(listed, "QUAKEML")))
    assert events_in(tmp_path / "a") == ([EVENT], [EVENT])


def test_an_event_with_a_bad_value_costs_only_itself_and_is_named(tmp_path, caplog):
    events = [
        Event(origins=[one], magnitudes=[Magnitude(mag=9.1)]) for one in (origin(), origin(99, depth=777))
    ]
    (tmp_path / "a").write_text(written(obspy.Catalog(events), "QUAKEML").replace("777.0", "deep"))
    assert events_in(tmp_path / "a") == ([EVENT], [EVENT])
    [note] = scan_files([str(tmp_path / "a")]).skipped
    assert "event 2: depth/value is 'deep'" in note.reason
    assert note.reason in caplog.text


@pytest.fixture(scope="module")
def inventory():
    return obspy.read_inventory()


@pytest.mark.parametrize("saved", SAVED)
def test_stationxml_however_it_is_saved(tmp_path, inventory, caplog, saved):
    one = inventory.select(station="FUR", channel="BH?").copy()
    one[0][0][0].response.instrument_sensitivity.value *= 3
    (tmp_path / "a").write_bytes(content := SAVED[saved](written(one, "STATIONXML")))
    right = {"GR.FUR": (48.162899, 11.2752, 565.0)}
    assert stations_in(tmp_path / "a") == (right, right)
    assert {(listed.latitude, listed.longitude) for listed in read_listing(content)} == {right["GR.FUR"][:2]}
    epoch, responses = scan_files([str(tmp_path / "a")]).epochs[0], read_responses([tmp_path / "a"])
    assert responses.sensor(epoch.channel, TIME.timestamp) == epoch.sensor
    responses.warn_of_doubts([(epoch.channel, TIME.timestamp)])
    assert "disagree with its stated sensitivity" in caplog.text
    assert "FUR (by a factor of 3.0)" in caplog.text


def test_a_station_with_a_bad_value_costs_only_itself_and_is_named(tmp_path, inventory, caplog):
    (tmp_path / "a").write_text(written(inventory, "STATIONXML").replace("48.162899", "48,16"))
    assert [sorted(stations) for stations in stations_in(tmp_path / "a")] == [["BW.RJOB", "GR.WET"]] * 2
    [note] = scan_files([str(tmp_path / "a")]).skipped
    assert "at the station 'FUR', Latitude is '48,16'" in note.reason
    assert note.reason in caplog.text


def test_stationxml_and_its_objects_give_what_obspy_reads(tmp_path, inventory):
    (tmp_path / "stations").write_bytes(gzip.compress(written(inventory, "STATIONXML").encode()))
    epochs = read_epochs(File(tmp_path / "stations"))
    assert epochs == epochs_of(inventory)
    nodes = [node for network in inventory for station in network for node in station]
    assert len(epochs) == len(nodes) == 30
    for (channel, start_s, _, sensor), node in zip(epochs, nodes, strict=True):
        assert (channel.code, start_s) == (node.code, node.start_date.timestamp)
        assert sensor[:5] == (node.latitude, node.longitude, node.elevation, node.azimuth, node.dip)
        assert sensor.response.gain == node.response.instrument_sensitivity.value
        assert sensor.response.poles == tuple(node.response.response_stages[0].poles)


def test_a_response_with_no_sensitivity_takes_its_unit_and_gain_from_its_stages(tmp_path, inventory):
    one = inventory.select(station="FUR", channel="BHZ").copy()
    response = one[0][0][0].response
    gain, response.instrument_sensitivity = response.instrument_sensitivity.value, None
    response.response_stages[0].input_units = "NM/S**2"
    (tmp_path / "a").write_text(written(one, "STATIONXML"))
    [epoch] = read_epochs(File(tmp_path / "a"))
    assert [epoch] == epochs_of(one)
    assert epoch.sensor.response[:3] == (pytest.approx(1e9 * gain, rel=1e-3), 0.02, 2)


@pytest.mark.filterwarnings("ignore")
def test_quakeml_and_its_objects_give_what_obspy_reads(shared_data):
    path = shared_data / "local/catalog_formats/sed_2024-01.quakeml.xml"
    listed, events = obspy.read_events(path), catalog.read_events(path)
    assert catalog.read_events(listed).equals(events)
    origins = sorted(
        (event.preferred_origin() for event in listed if event.event_type != "not existing"),
        key=lambda o: o.time,
    )
    assert events[["latitude", "depth_km", "depth_error_km"]].to_numpy() == pytest.approx(
        np.array([(o.latitude, o.depth, o.depth_errors.uncertainty) for o in origins], float) / [1, 1e3, 1e3],
        nan_ok=True,
    )


def test_a_catalogs_picks_and_ids_are_those_of_its_quakeml(tmp_path):
    pick = Pick(
        time=TIME + 2,
        waveform_id=WaveformStreamID("NC", "CCO", "", "HHZ"),
        phase_hint="P",
        polarity="negative",
    )
    rejected = Pick(
        time=TIME + 3, waveform_id=WaveformStreamID("NC", "A"), phase_hint="P", evaluation_status="rejected"
    )
    located = origin(arrivals=[Arrival(pick_id=pick.resource_id, phase="Pg", time_weight=0.5)])
    listed = obspy.Catalog([Event(resource_id="ev1", origins=[located], picks=[pick, rejected])])
    (tmp_path / "a").write_text(written(listed, "QUAKEML"))
    picks = catalog.read_picks(listed)
    assert picks.drop(columns="time").to_numpy().tolist() == [
        ["smi:local/ev1", "NC.CCO", "P", 0.5, "HHZ", -1]
    ]
    assert picks.equals(catalog.read_picks(tmp_path / "a"))


@pytest.mark.parametrize(
    "text",
    [
        "time,lat,lon,depth,mag\n2011-03-11T05:46:24.5Z,38.3,142.4,29,9.1",
        "lon,lat,M,time_string,depth\n142.4,38.3,9.1,2011-03-11T05:46:24.5,29",
        "starttime evla evlo evdp mw\n2011-03-11T05:46:24.5 38.3 -217.6 29000 9.1",
        "Каталог землетрясений\nDate;Time;Lat;Lon;Depth (m);Mag\n11.03.2011;5:46:24,5;38,3N;142,4E;29000;9,1",
        "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude\na|2011-03-11T05:46:24.5|38.3|142.4|29|Mw|9.1",
    ],
)
def test_tables_of_events(tmp_path, text):
    (tmp_path / "a").write_text(text, "cp1251")
    assert events_in(tmp_path / "a") == ([EVENT], [EVENT])


@pytest.mark.parametrize(
    "text",
    [
        "net,sta,lat,lon,elev\nXA,SA01,-22.5,-159.9,1381",
        "station_id,latitude,longitude,elevation(m)\nXA.SA01..BH,-22.5,200.1,1381",
        "net,sta,lat,lon,elev\nXA\0\0,SA01\0,-22.5,-159.9,1381\n\x1a",
        "network,id,lat,lon,elevation_km\nXA,SA01,-22.5,-159.9,1.381",
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime\nXA|SA01|-22.5|-159.9|1381|Here|1997-04-15",
    ],
)
def test_tables_of_stations(tmp_path, text):
    (tmp_path / "a").write_text(text)
    right = {"XA.SA01": (-22.5, -159.9, 1381)}
    assert stations_in(tmp_path / "a") == (right, right)
