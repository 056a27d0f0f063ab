import obspy
import pytest
from obspy.core.event import Arrival, Event, Origin, Pick, WaveformStreamID

from mtzrf.catalog import compare
from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.formats.picks import read_picks
from mtzrf.catalog.formats.stations import read_stations
from mtzrf.catalog.tables import seconds
from mtzrf.errors import InputError


@pytest.fixture(scope="module")
def inventory():
    return obspy.read_inventory()


def test_an_inventory_gives_a_row_for_each_station_and_keeps_its_responses(inventory):
    stations = read_stations(inventory).set_index("station")
    assert list(stations.index) == ["BW.RJOB", "GR.FUR", "GR.WET"]
    place = inventory.get_coordinates("GR.FUR..BHZ")
    assert stations.loc["GR.FUR"].tolist() == [place[name] for name in ("latitude", "longitude", "elevation")]
    assert inventory[0][0][0].response.response_stages


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["smi:local/event/7", "no address"])
def test_a_catalog_gives_its_preferred_origins_and_their_picks(name):
    time = obspy.UTCDateTime("2020-01-01T00:00:00.25")
    pick = Pick(time=time + 2, waveform_id=WaveformStreamID("NC", "CCO"), phase_hint="P")
    old, new = (Origin(time=time, latitude=north, longitude=2, depth=6500) for north in (1, 5))
    new.arrivals.append(Arrival(pick_id=pick.resource_id, phase="Sg", time_weight=0.5))
    event = Event(resource_id=name, origins=[old, new], picks=[pick], preferred_origin_id=new.resource_id)
    catalog = obspy.Catalog([event, Event()])
    events, picks = read_events(catalog), read_picks(catalog)
    assert events[["event_id", "latitude", "depth_km"]].to_numpy().tolist() == [[name, 5, 6.5]]
    assert events.attrs["skipped"] == {"no_time": 1}
    assert picks.drop(columns="time").to_numpy().tolist() == [[name, "NC.CCO", "S", 0.5]]
    assert seconds(picks["time"])[0] == 1_577_836_802.25
    assert compare(catalog, events)["status"].tolist() == ["matched"]


def test_an_object_of_the_wrong_kind_is_refused(inventory):
    with pytest.raises(InputError, match="type Inventory; give a path, a DataFrame or an ObsPy Catalog"):
        read_events(inventory)
    with pytest.raises(InputError, match="type list; give a path or a DataFrame"):
        read_model([1, 2])
    with pytest.raises(InputError, match="The Inventory: has no stations"):
        read_stations(obspy.Inventory())
    assert read_events(obspy.Catalog()).empty


def test_time_weights_that_are_classes_become_weights():
    time = obspy.UTCDateTime(2020, 1, 1)
    picks = [
        Pick(time=time + n, phase_hint="P", waveform_id=WaveformStreamID("XX", f"S{n}")) for n in range(5)
    ]
    arrivals = [Arrival(pick_id=pick.resource_id, phase="P", time_weight=n) for n, pick in enumerate(picks)]
    origin = Origin(time=time, latitude=1, longitude=2, arrivals=arrivals)
    found = read_picks(obspy.Catalog([Event(origins=[origin], picks=picks)]))
    assert list(found["probability"]) == [1, 0.75, 0.5, 0.25, 0]
