"""The swarm's truth, held against ObsPy and closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core.event.source import farfield
from obspy.imaging.scripts.mopad import MomentTensor

from mtzrf.catalog.synthetic.records import as_inventory, swarm_records
from mtzrf.catalog.synthetic.swarm import WELL_RECORDED, direct_rays, double_couple, make_swarm


@pytest.fixture(scope="module")
def swarm():
    return make_swarm(3, events_per_fault=5, least_magnitude=1.0, n_stations=8, mean_interval_s=14)


@pytest.fixture(scope="module")
def records(swarm):
    return swarm_records(swarm, noise=0)


def window(stream, station, component, time, start_s, end_s):
    at = UTCDateTime(time.timestamp())
    return stream.select(station=station.split(".")[1], component=component).slice(at + start_s, at + end_s)


def test_rays_take_the_least_time_of_all_paths_and_obey_snell():
    tops_km, speeds = np.array([0.0, 2.0]), np.array([4.0, 6.0])
    rays = direct_rays(tops_km, speeds, np.array([0.0, 9.0]), np.array([5.0, 5.0]), 0.5)
    crossing_km = np.linspace(0, 9, 100_001)
    least_s = np.min(np.hypot(crossing_km, 3) / 6 + np.hypot(9 - crossing_km, 2.5) / 4)
    assert rays.time_s == pytest.approx([3 / 6 + 2.5 / 4, least_s], abs=1e-8)
    assert rays.takeoff_deg[0] == pytest.approx(180)
    assert np.sin(np.radians(rays.takeoff_deg)) / 6 == pytest.approx(np.sin(np.radians(rays.arrival_deg)) / 4)


def test_double_couples_are_those_of_mopad():
    for angles in np.random.default_rng(0).uniform([0, 1, -180], [360, 90, 180], (10, 3)):
        theirs = np.asarray(MomentTensor(list(angles)).get_M(system="NED"))
        assert double_couple(*angles) == pytest.approx(theirs, abs=1e-6)


def test_first_motions_on_the_records_are_those_of_each_faults_mechanism(swarm, records):
    signs = []
    for pick in swarm.arrivals.query("phase == 'P'").merge(swarm.events.drop(columns="time")).itertuples():
        tensor = np.asarray(MomentTensor([pick.strike_deg, pick.dip_deg, pick.rake_deg]).get_M(system="NED"))
        azimuth, takeoff = np.radians([pick.azimuth_deg, pick.takeoff_deg])
        ray = np.array(
            [np.sin(takeoff) * np.cos(azimuth), np.sin(takeoff) * np.sin(azimuth), np.cos(takeoff)]
        )
        outward = ray @ farfield(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], ray[:, None], "P")[:, 0]
        assert pick.polarity == np.sign(outward)
        for trace in window(records, pick.station, "Z", pick.time, -0.3, 0.03) if abs(outward) > 0.1 else ():
            signs.append((pick.polarity, np.sign(trace.data[-4:].mean() - trace.data[:10].mean())))
    assert len(signs) > 50
    assert set(signs) == {(1, 1), (-1, -1)}


def test_obspy_finds_the_true_magnitudes_through_the_stated_responses(swarm, records):
    level = records.select(component="[NE]").copy().detrend("demean")
    level.remove_response(as_inventory(swarm.stations), "DISP", None, (0.2, 0.5, 90, 100), taper=False)
    wood_anderson = {"poles": [-5.49779 + 5.60886j, -5.49779 - 5.60886j], "zeros": [0, 0]}
    level.simulate(paz_simulate=wood_anderson | {"gain": 1, "sensitivity": 2080}, taper=False, pitsasim=False)
    picks = (
        swarm.arrivals.query("phase == 'S'")
        .merge(swarm.events.drop(columns="time"))
        .merge(swarm.stations, on="station")
    )
    readings = []
    for pick in picks.itertuples():
        km = np.hypot(pick.distance_km, pick.depth_km + pick.elevation_m / 1000)
        for trace in window(level, pick.station, "?", pick.time, -1, 2):
            size = (
                np.log10(1000 * abs(trace.data).max()) + 1.11 * np.log10(km / 100) + 0.00189 * (km - 100) + 3
            )
            readings.append((pick.event_id, pick.station, size - pick.magnitude))
    excess = pd.DataFrame(readings).groupby([0, 1])[2].mean().groupby(level=0).median()
    assert excess.abs().median() < 0.01
    assert excess.abs().max() < 0.06


def test_neighbours_are_alike_and_more_so_the_nearer(swarm):
    events = swarm.events.copy()
    events[["fault", "magnitude", "down_dip_km"]] = "A", 1.0, 0.0
    events[["strike_deg", "dip_deg", "rake_deg"]] = 40.0, 85.0, 170.0
    events.loc[:3, "along_strike_km"], events.loc[3, "fault"] = [0, 0.05, 1.0, 0], "B"
    stream = swarm_records(replace(swarm, events=events, stations=swarm.stations[3:4]), noise=0)
    picks = swarm.arrivals.query("phase == 'S' and station == 'SY.S04'")[:4]
    codas = [window(stream, "SY.S04", "N", time, 0.2, 1.5)[0].data[:250] for time in picks["time"]]
    near, far, elsewhere = np.corrcoef(codas)[0, 1:]
    assert near > 0.9
    assert far < near - 0.2
    assert abs(elsewhere) < 0.5


def test_the_records_have_a_gap_and_three_rates_and_follow_the_seed(swarm, records):
    assert {gap[1] for gap in records.get_gaps()} == {"S02"}
    assert {trace.stats.sampling_rate for trace in records} == {80, 100, 200}
    one = replace(swarm, stations=swarm.stations[:1])
    assert swarm_records(one) == swarm_records(one) != swarm_records(replace(one, seed=4))


def test_each_fault_of_the_demo_has_its_strike_and_gutenberg_richter_sizes():
    swarm = make_swarm(centre=(-17.0, 180.0))
    for fault in swarm.faults.itertuples():
        events = swarm.events[swarm.events["fault"] == fault.fault]
        assert np.sum(events["magnitude"] >= WELL_RECORDED) >= 40
        assert np.log10(np.e) / events["magnitude"].mean() == pytest.approx(1, abs=0.03)  # Aki (1965)
        east = (events["longitude"] % 360 - 180) * np.cos(np.radians(17))
        plane = np.column_stack([111.195 * (events["latitude"] + 17), 111.195 * east, np.ones(len(events))])
        north_slope, east_slope, _ = np.linalg.lstsq(plane, events["depth_km"])[0]
        assert (np.degrees(np.arctan2(east_slope, north_slope)) - 90) % 360 == pytest.approx(
            fault.strike_deg, abs=0.2
        )
        assert np.degrees(np.arctan(np.hypot(east_slope, north_slope))) == pytest.approx(
            fault.dip_deg, abs=0.2
        )
