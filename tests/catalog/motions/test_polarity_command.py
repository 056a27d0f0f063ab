import numpy as np
import pandas as pd
import pytest
from obspy.geodetics import gps2dist_azimuth

from mtzrf.catalog import polarity
from mtzrf.catalog.planes import Plane, fault_vectors, rotation_deg
from mtzrf.errors import InputError

ANGLES = list(Plane._fields)
HALF_SPACE = pd.DataFrame({"depth_km": [0.0], "vp_km_s": 6.0, "vs_km_s": 3.5})


@pytest.fixture(scope="module")
def northridge(shared_data):
    return shared_data / "local" / "northridge_polarities"


def published(folder, example):
    table = pd.read_csv(folder / f"example{example}.out", sep=r"\s+", names=range(32), dtype={0: str})
    names = {0: "event_id", 10: "latitude", 11: "longitude", 12: "depth_km"} | dict(enumerate(ANGLES, 21))
    return table.drop_duplicates(0)[[*names]].rename(columns=names)


def apart_deg(found, reference):
    ordered = reference.set_index("event_id").loc[found["event_id"]]
    return rotation_deg(*(fault_vectors(*table[ANGLES].to_numpy().T) for table in (found, ordered)))


def test_northridge_agrees_with_hash(catalog_command, northridge, tmp_path):
    assert (
        "24 of 24 events" in catalog_command("polarity", northridge / "polarities.csv", "-o", tmp_path).said
    )
    found = pd.read_csv(tmp_path / "mechanisms.csv", dtype={"event_id": str})
    angles_deg = apart_deg(found, published(northridge, 1))
    assert np.median(angles_deg) < 12
    assert np.sum(angles_deg < 25) >= 22
    assert (tmp_path / "mechanisms.png").stat().st_size > 10_000
    written = pd.read_csv(tmp_path / "polarities.csv", nrows=found["n_polarities"][0])
    assert apart_deg(polarity(written).mechanisms, found) < 0.1


def test_northridge_rays_agree_with_the_networks(northridge):
    given = pd.read_csv(northridge / "polarities.csv")
    # AZ has a later station that is also named SND.
    lines = [
        line for line in (northridge / "scsn.stations").read_text().splitlines() if line[68:72] <= "1994"
    ]
    stations = pd.DataFrame(
        [(line[:4].strip(), *map(float, line[41:67].split())) for line in lines],
        columns=["station", "latitude", "longitude", "elevation_m"],
    ).drop_duplicates("station")
    depth_km, vp_km_s = np.loadtxt(northridge / "vz.socal").T
    model = pd.DataFrame({"depth_km": depth_km, "vp_km_s": vp_km_s, "vs_km_s": vp_km_s / 1.73})
    events = published(northridge, 2)
    found = polarity(given[["event", "station", "polarity"]], events=events, stations=stations, model=model)
    takeoff_deg, azimuth_deg = (
        ((found.polarities[name] - given[name] + 180) % 360 - 180).abs()
        for name in ("takeoff_deg", "azimuth_deg")
    )
    angles_deg = apart_deg(found.mechanisms, events)
    assert takeoff_deg.quantile(0.9) < 2
    assert takeoff_deg[given["distance_km"] < 120].max() < 5  # the network's angles have no Pn
    assert azimuth_deg.quantile(0.9) < 1
    assert azimuth_deg.max() < 3
    assert np.median(angles_deg) < 12
    assert np.sum(angles_deg < 25) >= 22


def network(**event):
    east, north = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 40))
    stations = pd.DataFrame(
        {
            "station": [f"S{n}" for n in range(40)],
            "latitude": 45 + north,
            "longitude": (east + 360) % 360 - 180,
        }
    ).assign(elevation_m=1000)
    events = pd.DataFrame([{"event_id": "a", "latitude": 45, "longitude": 180, "depth_km": 9.0, **event}])
    paths = [gps2dist_azimuth(45, 180, *place) for place in stations[["latitude", "longitude"]].to_numpy()]
    distance_m, azimuth_deg, _ = np.array(paths).T
    takeoff_deg = 180 - np.degrees(np.arctan2(distance_m, 10_000))
    # A thrust that strikes north and dips at 45°.
    sign = np.sign(
        np.cos(np.radians(takeoff_deg)) ** 2
        - (np.sin(np.radians(takeoff_deg)) * np.sin(np.radians(azimuth_deg))) ** 2
    )
    table = stations[["station"]].assign(
        polarity=sign, distance_km=distance_m / 1000, azimuth_deg=azimuth_deg, takeoff_deg=takeoff_deg
    )
    return table, {"events": events, "stations": stations, "model": HALF_SPACE}


def test_rays_are_straight_in_a_half_space_across_the_date_line():
    table, geometry = network()
    geometry["stations"] = geometry["stations"][:-1]
    found = polarity(table[["station", "polarity"]], **geometry, max_distance_km=22)
    for name in ("distance_km", "azimuth_deg", "takeoff_deg"):
        assert np.allclose(found.polarities[name][:-1], table[name][:-1], atol=0.15)
    assert found.polarities["reason"].iloc[-1] == "station not listed"
    assert found.polarities["used"][:-1].equals(table["distance_km"][:-1] <= 22)
    assert apart_deg(found.mechanisms, pd.DataFrame([["a", 0, 45, 90]], columns=["event_id", *ANGLES])) < 20


def test_a_station_that_is_not_where_the_table_has_it_is_named(caplog):
    table, geometry = network()
    table.loc[table["distance_km"].idxmax(), "azimuth_deg"] += 90
    polarity(table, **geometry)
    assert f"from the table's at S{table['distance_km'].idxmax()};" in caplog.text


def test_a_doubtful_depth_widens_the_family():
    def spread(**event):
        table, geometry = network(**event)
        azimuth, takeoff = np.radians(table[["azimuth_deg", "takeoff_deg"]].to_numpy().T)
        # One nodal plane crosses the network, and its dip rests on the depth.
        table["polarity"] = np.sign(np.cos(takeoff) + np.sin(takeoff) * np.sin(azimuth))
        family = polarity(table, **geometry, takeoff_sigma_deg=1).family
        normals = np.array(fault_vectors(*family[ANGLES].to_numpy().T))
        nearness = np.abs(normals @ [0, 0.5**0.5, 0.5**0.5]).max(axis=0)
        return np.degrees(np.arccos(nearness)) @ family["share"]

    assert spread(depth_error_km=4) > 1.1 * spread()


@pytest.mark.parametrize(
    ("distance", "from_up"), [([], True), (["sr_dist_km"], True), (["sr_dist_km"], False)]
)
def test_skhashs_columns_count_from_straight_up_unless_the_distances_deny_it(
    catalog_command, northridge, tmp_path, distance, from_up
):
    names = {
        **{"event": "event_id", "polarity": "p_polarity", "takeoff_deg": "takeoff", "azimuth_deg": "azimuth"},
        **{"takeoff_sigma_deg": "takeoff_uncertainty", "azimuth_sigma_deg": "azimuth_uncertainty"},
    }
    table = pd.read_csv(northridge / "polarities.csv").rename(columns=names | {"distance_km": "sr_dist_km"})
    table["takeoff"] = 180 - table["takeoff"] if from_up else table["takeoff"]
    table[["station", *names.values(), *distance]].to_csv(tmp_path / "pol.csv", index=False)
    catalog_command("polarity", tmp_path / "pol.csv", "-o", tmp_path / "out")
    found = pd.read_csv(tmp_path / "out/mechanisms.csv", dtype={"event_id": str})
    assert np.median(apart_deg(found, published(northridge, 1))) < 7


def test_angles_that_grow_with_distance_count_from_straight_up_or_are_asked_about(caplog):
    table, _ = network()
    deeper = table.assign(takeoff_deg=table["takeoff_deg"] - 40)
    for given, settings in ((deeper, {}), (table, {"takeoff_from": "up"})):
        found = polarity(given.assign(takeoff_deg=180 - given["takeoff_deg"]), **settings).polarities
        assert np.allclose(found["takeoff_deg"], polarity(given).polarities["takeoff_deg"])
        assert np.allclose(found["takeoff_deg"], given["takeoff_deg"])
    assert caplog.text.count("taken from straight up") == 1
    # The same rays, drawn on the lower hemisphere.
    folded = table.assign(
        takeoff_deg=180 - table["takeoff_deg"], azimuth_deg=(table["azimuth_deg"] + 180) % 360
    )
    with pytest.raises(InputError, match="set takeoff_from"):
        polarity(folded)
    assert apart_deg(polarity(folded, takeoff_from="down").mechanisms, polarity(table).mechanisms) < 1


def test_geometry_that_does_not_fit_is_refused():
    table, geometry = network()
    with pytest.raises(InputError, match="give --events and --stations"):
        polarity(table, model=HALF_SPACE)
    with pytest.raises(
        InputError, match="No event_id of the polarities is listed: they have b, and the list has a"
    ):
        polarity(table.assign(event_id="b"), **geometry)
