import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog.formats.models import MODEL, read_model
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.formats.stations import read_stations
from mtzrf.errors import InputError

STATION_XML = """<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="IV">
<Station code="ARRO" startDate="2001-01-01"><Latitude>-42.501</Latitude><Longitude>12.75</Longitude>
<Elevation>353</Elevation></Station>
<Station code="ARRO" startDate="2010-01-01"><Latitude>-42.5</Latitude><Longitude>12.75</Longitude>
<Elevation>353</Elevation><Channel code="HNZ"><Elevation>353</Elevation><Depth>0</Depth></Channel>
<Channel code="EHZ"><Elevation>353</Elevation><Depth>100</Depth><Response/></Channel></Station>
</Network></FDSNStationXML>"""


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Latitude,Longitude,Elevation,Name\n-42.5,12.75,0.253,ARRO", "ARRO"),
        (
            "#Network|Station|Latitude|Longitude|Elevation|SiteName\nIV|ARRO|-42.5|12.75|253.0|Arrone",
            "IV.ARRO",
        ),
        (
            "id,longitude,latitude,elevation(m)\nIV.ARRO..EH,12.75,-42.5,253\nIV.ARRO..HN,12.75,-42.5,253",
            "IV.ARRO",
        ),
        ("ARRO -42.5 12.75 253", "ARRO"),
        ("IV ARRO -42.5 12.75 253", "IV.ARRO"),
        ("12.75 -42.5 IV ARRO EHZ 0.253", "IV.ARRO"),
        ("(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\nARRO42.5000S  12.7500E  253 1   1  0.00", "ARRO"),
        ("RESET TEST(02)=9.0\n\n  ARRO4230000S 1245.00E 253\n\n  5.5 0.0", "ARRO"),
        (STATION_XML, "IV.ARRO"),
    ],
)
def test_each_layout_gives_the_same_station(saved, text, name):
    assert read_stations(saved(text)).iloc[:, :4].to_numpy().tolist() == [[name, -42.5, 12.75, 253]]


def test_a_station_listed_at_two_places_is_left_out():
    table = pd.DataFrame({"station": list("AABB"), "lat": [1, 1, 2, 2.1], "lon": [180, -180, 3, 3]})
    stations = read_stations(table)
    assert (stations["station"].tolist(), stations["elevation_m"][0]) == (["A"], 0)
    assert stations.attrs["skipped"] == {"two_places": 1}


def test_longitudes_in_the_place_of_latitudes_are_refused(saved):
    with pytest.raises(InputError, match="outside -90 to 90"):
        read_stations(saved("".join(f"S{n} -12{n}.5 37.1\n" for n in range(5))))


def test_real_lists_of_one_network_agree(local):
    for ours, theirs in (
        ("alpine_fault_events/stations.csv", "alpine_fault_events/STATION0.HYP"),
        ("central_italy_picks/velest/italy.sta", "central_italy_picks/station.dat"),
        ("byron_moment_tensor/station.csv", "byron_moment_tensor/stations"),
    ):
        first, second = (read_stations(local / name) for name in (ours, theirs))
        first, second = (
            table.set_index(table["station"].str.split(".").str[-1]) for table in (first, second)
        )
        names = ["latitude", "longitude", "elevation_m"][: 2 if "byron" in ours else 3]
        np.testing.assert_allclose(second.loc[first.index, names], first[names], rtol=0, atol=1e-4)


UNIFORM = [[0, 5, 2.5, 5, 2.5], [4, 6, 3, 6, 3]]
GRADIENT = [[0, 5, 2.5, 6, 3], [4, 6, 3, 6, 3]]


@pytest.mark.parametrize(
    ("text", "name", "settings", "expected"),
    [
        ("Depth,Vp,Vs\n0,5,2.5\n4,6,3", "m", {}, UNIFORM),
        ("Depth,Vp,Vs\n0,5,2.5\n4,6,3", "m", {"nodes": True}, GRADIENT),
        ("node_km,vp,vs\n0,5,2.5\n4,6,3", "m", {}, GRADIENT),
        ("depth_m,vp_m_s,vs (m/s)\n0,5000,2500\n4000,6000,3000", "m", {}, UNIFORM),
        ("H(KM) VP(KM/S) VS(KM/S)\n4 5 2.5\n0 6 3", "m", {}, UNIFORM),
        ("top,vp,vp/vs\n0,5,2\n4,6,2", "m", {}, UNIFORM),
        ("0 5 0\n4 5 0\n4 6 0", "m", {"vp_vs": 2}, UNIFORM),
        ("0 5\n4 6", "m", {"vp_vs": 2}, UNIFORM),
        ("0 5 2.5 2.7\nmantle\n4 6 3 3.3", "m", {}, GRADIENT),
        ("model - P\nmodel - S\n0 5 2.5 2.7\n4 6 3 3.3", "m.tvel", {}, GRADIENT),
        ("-2 1.5 0\n0 1.5 0\n0 5 2.5\n4 6 3\n2891 8 0\n5150 11 3.5", "m.nd", {}, GRADIENT),
        ("title\n 2\n 5.0 0.0 1.0\n 6.0 4.0 1.0\n 2\n 2.5 0.0 1.0\n 3.0 4.0 1.0", "m", {}, UNIFORM),
        ("* a\n* b\n* c\n0\n2 2.0\n0.0 4.0\n5.0 6.0", "m", {}, UNIFORM),
    ],
)
def test_each_layout_gives_the_same_layers(saved, text, name, settings, expected):
    model = read_model(saved(text, name), ReadSettings(**settings))
    assert tuple(model) == MODEL
    np.testing.assert_allclose(model.iloc[:, :5], expected)
    assert read_model(model, ReadSettings(nodes=True)).equals(model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth,vp,vs\n0,5000,2900", "line 2: Vp is 5000, which looks like m/s"),
        ("depth,vp,vs\n0,2.9,5", "may be swapped"),
        ("depth,vp,vs\n0,5,2.9\n2000,5.5,3.1", "depth is in metres"),
        ("depth,vp,vs\n0,5,2.9\n-5,6,3.4", "from the top down"),
        ("depth,vp,vs\n0,5,2.9\n5,x,3.4\n9,7,4", "line 3"),
        ("5.5 0.0\n6.0 5.0", "does not start with a depth"),
        ("0 5 2.9\n5 6 3.4 x\n9 7 4", "line 2"),
        ("vp,vs\n5,3", "no column is named depth_km"),
        ("depth,vs\n0,3", "no column is named vp_km_s"),
    ],
)
def test_a_model_that_is_wrong_anywhere_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_model(saved(text))


def test_real_models_agree_with_taup_and_each_other(local):
    from obspy.taup.velocity_model import VelocityModel

    for name in ("central_italy_picks/itvel.nd", "tremor_envelopes/default_vel_model.tvel"):
        model, peer = read_model(local / name), VelocityModel.read_velocity_file(str(local / name))
        middle_km = model["depth_km"].rolling(2).mean()[1:]
        for wave in "ps":
            mean = (model[f"v{wave}_km_s"] + model[f"v{wave}_bottom_km_s"])[:-1] / 2
            np.testing.assert_allclose(mean, peer.evaluate_below(middle_km.to_numpy(), wave))
    layers, nodes = (
        read_model(local / "calaveras_relocation" / n) for n in ("hypoDD.inp", "growclust/IN/vzmodel.txt")
    )
    np.testing.assert_allclose(nodes.iloc[:21, :5], layers.iloc[:, :5])
    seisan = read_model(local / "alpine_fault_events/STATION0.HYP")
    np.testing.assert_allclose(seisan["vs_km_s"] * 1.7, [5.5, 6, 6.8, 8])


def test_a_spreadsheets_last_row_of_totals_is_no_station(saved):
    stations = read_stations(saved("station,lat,lon,elevation_m\nTOTAL,10,20,5\nB,11,21,7\nTotal,21,41,12\n"))
    assert list(stations["station"]) == ["TOTAL", "B"]
    assert stations.attrs["skipped"]["summary"] == 1
