import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.catalog import faults
from mtzrf.catalog.figures.relocation import faults_figure
from mtzrf.catalog.relocation.faults import fit_faults
from mtzrf.catalog.relocation.settings import FaultSettings

THESIS = FaultSettings(preset="thesis")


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
    assert fit_faults(pd.concat(parts), THESIS, 0).faults.set_index("cluster")["reason"].to_dict() == {
        "round": "variance ratio under 2",
        "wild": "standard deviation of 10 degrees or more",
        "dots": "fewer than 5 distinct epicentres",
        "enough": "",
        "small": "fewer than 40 events",
    }


def plane(
    strike_deg, dip_deg, count=150, centre_km=(0, 0, 5), size_km=(2, 1), errors_km=(0.02, 0.02, 0.04), seed=0
):
    """Rows of north, east and down. It dips to the right of its strike."""
    random, (strike, dip) = np.random.default_rng([seed, count]), np.radians([strike_deg, dip_deg])
    along = [np.cos(strike), np.sin(strike), 0]
    down = [-np.sin(strike) * np.cos(dip), np.cos(strike) * np.cos(dip), np.sin(dip)]
    on_km = random.uniform(-0.5, 0.5, (count, 2)) * size_km @ [along, down]
    return centre_km + on_km + random.normal(0, errors_km, (count, 3))


def cluster_of(*parts, strays=0):
    points = np.vstack(parts)
    scattered = np.random.default_rng(0).uniform(points.min(axis=0), points.max(axis=0), (strays, 3))
    north, east, down = np.vstack([points, scattered]).T
    return pd.DataFrame(
        {"latitude": north / 110.57, "longitude": east / 111.32, "depth_km": down, "cluster": 1}
    )


def turn(a_deg, b_deg, period=180):
    return np.abs((np.subtract(a_deg, b_deg) + period / 2) % period - period / 2)


@given(st.floats(0, 360), st.floats(20, 85), st.integers(0, 99))
def test_a_plane_among_strays_has_its_strike_and_dip_within_their_errors(strike_deg, dip_deg, seed):
    events = cluster_of(plane(strike_deg, dip_deg, seed=seed), strays=10)
    [fault] = faults(events, resamples=20).query("accepted").itertuples()
    assert turn(fault.strike_deg, strike_deg) < 3 * fault.strike_deg_sd < 6 / np.sin(np.radians(dip_deg))
    assert abs(fault.dip_deg - dip_deg) < 3 * fault.dip_deg_sd < 12
    assert turn(fault.dip_direction_deg, strike_deg + 90, 360) < 12
    assert (fault.length_km, fault.width_km) == pytest.approx((2, 1), rel=0.2)


@pytest.mark.parametrize(
    "strands",
    [
        [(30, 90, 150), (60, 90, 100)],
        [(30, 60, 150), (210, 60, 100, (-0.3, 0.5, 5))],
        [(30, 70, 150), (30, 70, 100, (0, 0.25, 5))],
        [(0, 90, 160 - 30 * n, (n, 0.2 * n, 5), (1, 2)) for n in range(3)],
        [(20 + 37 * n, 60 + 5 * n, 220 - 30 * n, (0.6 * n, n % 2, 5)) for n in range(5)],
    ],
    ids=["crossing", "graben", "parallel", "en echelon", "five"],
)
def test_each_strand_of_a_cluster_has_its_own_plane(strands):
    events = cluster_of(*(plane(*strand) for strand in strands), strays=30)
    found, placed = fit_faults(events, FaultSettings(), 0)
    found, (strikes, dips, counts) = found[found["accepted"]], np.transpose([s[:3] for s in strands])
    assert turn(found["strike_deg"], strikes).max() < 2.5
    assert found["dip_deg"].tolist() == pytest.approx(dips, abs=2.5)
    true = np.repeat(np.arange(len(strands)) + 1, counts.astype(int))
    assert np.mean(placed["strand"].fillna(0)[: len(true)] == true) > 0.85
    assert f"{len(strands)} accepted" in faults_figure(placed, found).get_suptitle()


def test_a_fault_wider_than_it_is_long_is_not_turned_by_a_right_angle(caplog):
    events = cluster_of(plane(30, 40, size_km=(0.8, 3)))
    assert faults(events)["strike_deg"][0] == pytest.approx(30, abs=2)
    assert not caplog.records
    [fault] = faults(events, preset="thesis").itertuples()
    assert (fault.strike_deg, fault.strand_strike_deg) == pytest.approx((120, 30), abs=3)
    assert "not the strike of its main strand" in caplog.text


def test_a_streak_has_no_dip_and_a_strike_only_if_it_is_level():
    line = plane(30, 70, size_km=(2, 0), errors_km=(0.02, 0.02, 0.06))
    [level] = faults(cluster_of(line)).itertuples()
    assert level.accepted
    assert level.strike_deg == pytest.approx(30, abs=1)
    assert np.isnan(level.dip_deg)
    assert not faults(cluster_of(plane(30, 45, size_km=(0, 2))))["accepted"].any()


def test_stated_errors_in_depth_do_not_steepen_a_fault():
    events = cluster_of(plane(30, 45, 2000, errors_km=(0.02, 0.02, 0.16)))
    stated = events.assign(relative_error_horizontal_km=0.028, relative_error_depth_km=0.16)
    assert faults(stated)["dip_deg"][0] == pytest.approx(45, abs=1.5)


@pytest.mark.parametrize("share", [0.2, 0.7, 1.0])
def test_depths_that_were_held_make_no_flat_fault(share):
    events = cluster_of(plane(30, 80, 200))
    events.loc[: 200 * share, "depth_km"] = 10.0
    [fault] = faults(events).itertuples()
    assert fault.strike_deg == pytest.approx(30, abs=2)
    assert fault.dip_deg == pytest.approx(80 if share < 0.5 else np.nan, abs=2, nan_ok=True)


def test_rounded_coordinates_make_no_strands():
    events = cluster_of(plane(20, 70, 600, size_km=(12, 6))).round(
        {"latitude": 2, "longitude": 2, "depth_km": 0}
    )
    [fault] = faults(events).itertuples()
    assert (fault.strike_deg, fault.dip_deg) == pytest.approx((20, 70), abs=4)


def test_a_round_cloud_is_neither_parted_nor_given_a_plane():
    north, east, down = np.random.default_rng(0).normal([[0], [0], [5]], [[0.003], [0.003], [0.6]], (3, 3000))
    events = pd.DataFrame({"latitude": north, "longitude": east, "depth_km": down})
    found = faults(events.assign(cluster=np.arange(3000) // 100), resamples=20)
    assert len(found) == 30
    assert not found["accepted"].any()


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
    found, events = fit_faults(events, FaultSettings(), 0)
    assert found.empty
    assert {"strike_deg", "dip_deg"} <= set(found)
    assert "0 accepted" in faults_figure(events, found).get_suptitle()


@pytest.mark.parametrize("name", ["hypoDD.reloc", "event.sel"])
def test_the_two_streaks_of_calaveras_lie_on_one_plane(catalog_command, shared_data, tmp_path, name):
    events = shared_data / "local/calaveras_relocation" / name
    said = catalog_command("faults", events, "-o", tmp_path).said
    [fault] = pd.read_csv(tmp_path / "faults.csv").itertuples()
    assert (fault.strike_deg, fault.dip_deg, fault.dip_direction_deg) == pytest.approx((146, 84, 56), abs=1)
    assert "and dips 8" in said
    assert pd.read_csv(tmp_path / "strands.csv")["strand"].count() == fault.n_events > 300


def test_published_catalogs_by_the_thesiss_rule_and_by_strands(shared_data):
    calaveras = faults(shared_data / "local/calaveras_relocation/hypoDD.reloc", preset="thesis")
    assert calaveras["strike_deg"].tolist() == pytest.approx([138.5], abs=0.5)
    path = shared_data / "local/spanish_springs_catalog/out.growclust_cat"
    springs = faults(path, preset="thesis")
    assert (len(springs), springs["n_events"][0], springs["n_events"].sum()) == (6, 717, 734)
    assert faults(path)["strike_deg"][0] == pytest.approx(43, abs=1.5)
