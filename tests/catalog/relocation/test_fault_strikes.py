import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import faults
from mtzrf.catalog.figures.relocation import faults_figure
from mtzrf.catalog.relocation.faults import fault_strikes
from mtzrf.catalog.relocation.settings import FaultSettings


def cloud(strike_deg, count=200, width_km=0.1, longitude=180.0, **columns):
    """3 km long, at 60° north, where a degree of longitude is half as long."""
    random, angle = np.random.default_rng(count), np.radians(strike_deg)
    along, across = random.uniform(-1.5, 1.5, count), random.normal(0, width_km, count)
    east, north = (
        along * np.sin(angle) + across * np.cos(angle),
        along * np.cos(angle) - across * np.sin(angle),
    )
    longitudes = (longitude + east / 55.8 + 180) % 360 - 180
    return pd.DataFrame({"latitude": 60 + north / 111.4, "longitude": longitudes, **columns})


@pytest.mark.parametrize("strike_deg", [0, 0.5, 45, 90, 135, 179.5])
def test_strike_and_its_error_in_any_direction(strike_deg):
    [fault] = faults(cloud(strike_deg, cluster=4)).itertuples()
    # The standard error of a fitted slope.
    expected_sd = np.degrees(0.1 / (3 / np.sqrt(12)) / np.sqrt(200))
    assert (fault.cluster, fault.n_events, fault.accepted) == (4, 200, True)
    assert 0 <= fault.strike_deg < 180
    assert abs((fault.strike_deg - strike_deg + 90) % 180 - 90) < 3 * expected_sd
    assert fault.strike_deg_sd == pytest.approx(expected_sd, rel=0.3)
    assert fault.length_km == pytest.approx(3, rel=0.1)


def test_each_rule_gives_its_reason():
    wild = cloud(0, 60, cluster="wild")
    wild.loc[0, "longitude"] = 179.7
    parts = [
        cloud(30, 2000, 0.7, cluster="round"),
        wild,
        cloud(30, 2, cluster="dots").sample(50, replace=True, random_state=0).assign(magnitude=np.arange(50)),
        cloud(30, 40, cluster="enough"),
        cloud(30, 39, cluster="small"),
        cloud(30, 70, cluster=""),
    ]
    assert fault_strikes(pd.concat(parts), FaultSettings(), 0).set_index("cluster")["reason"].to_dict() == {
        "round": "variance ratio under 2",
        "wild": "standard deviation of 10 degrees or more",
        "dots": "fewer than 5 distinct epicentres",
        "enough": "",
        "small": "fewer than 40 events",
    }


def test_a_second_fault_that_turns_the_axis_is_told_of(caplog):
    main = cloud(40, 300, 0.05, longitude=10.0, cluster=1)
    assert faults(main)["strand_strike_deg"].isna().all()
    assert not caplog.records
    beside = cloud(0, 70, 0.05, longitude=9.985, cluster=1)
    [fault] = faults(pd.concat([main, beside.assign(latitude=beside["latitude"] + 0.02)])).itertuples()
    assert fault.accepted
    assert abs((fault.strike_deg - 40 + 90) % 180 - 90) > 10 > 3 * fault.strike_deg_sd
    assert fault.strand_strike_deg == pytest.approx(40, abs=3)
    assert "may hold several faults" in caplog.text


def test_chance_seldom_makes_a_strand():
    random = np.random.default_rng(0)
    latitude, longitude = random.normal(0, [[0.01], [0.005]], (2, 4000))
    events = pd.DataFrame({"latitude": latitude, "longitude": longitude, "cluster": np.arange(4000) // 40})
    assert fault_strikes(events, FaultSettings(resamples=10), 0)["strand_strike_deg"].count() <= 3


def test_without_clusters_epicentres_are_grouped(caplog):
    events = pd.concat([cloud(20, 90), cloud(110, 150, longitude=179.8)])
    found = faults(events)
    assert found["n_events"].tolist() == [150, 90]
    assert found["strike_deg"].tolist() == pytest.approx([110, 20], abs=2)
    assert "no cluster column" in caplog.text
    assert faults(events[::-1]).equals(found)


@pytest.mark.parametrize("count", [0, 1, 50])
def test_no_clusters_give_an_empty_table_and_a_figure(count):
    events = cloud(0, count, cluster=np.nan)
    found = fault_strikes(events, FaultSettings(), 0)
    assert found.shape == (0, 12)
    assert "0 accepted" in faults_figure(events, found).get_suptitle()


def test_published_catalogs(catalog_command, shared_data, tmp_path):
    catalog_command("faults", shared_data / "local/calaveras_relocation/hypoDD.reloc", "-o", tmp_path)
    assert pd.read_csv(tmp_path / "faults.csv")["strike_deg"].tolist() == pytest.approx([138.5], abs=0.5)
    springs = faults(shared_data / "local/spanish_springs_catalog/out.growclust_cat")
    assert (len(springs), springs["n_events"][0], springs["n_events"].sum()) == (6, 717, 734)
