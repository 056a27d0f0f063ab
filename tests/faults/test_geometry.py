"""Directions and positions that are missing, named oddly, or said in two ways."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("names", "rotated"),
    [
        (("BHZ", "Radial", "Trans"), True),
        (("VERTICAL", "RADIAL", "TANGENTI"), True),
        (("up", "north", "east"), False),
        (("UD", "NS", "EW"), False),
        (("Hoch", "Laengs", "Quer"), False),
        (("CH1", "CH2", "CH3"), False),
        (("BHZ", "037", "127"), False),
        (("BHN", "BHE", "BHZ"), False),
    ],
)
def test_components_are_told_by_their_angles(array, check, names, rotated):
    for record in array.records:
        azimuths = [array.heading_deg(record) % 360 if rotated else 37.0]
        azimuths.append((azimuths[0] + 90) % 360)
        array.point(record, *azimuths)
        for one, name, azimuth in zip(record, names, [0.0, *azimuths], strict=True):
            one.code, one.azimuth = name, azimuth
    assert check(array.write_sac().run()) == {}


def test_a_radial_that_points_at_the_source_is_turned_round(array, check):
    for record in array.records:
        azimuths = [(array.heading_deg(record) + turn) % 360 for turn in (180, 90)]
        array.point(record, *azimuths)
        for one, code, azimuth in zip(record[1:], ("BHR", "BHT"), azimuths, strict=True):
            one.code, one.azimuth = code, azimuth
    functions = array.write_sac().run()
    assert (check(functions), functions["sensor_corrected"].any()) == ({}, False)


def test_channels_of_two_instruments_are_never_put_together(array, check):
    for one in array.channels([0], components="NE"):
        one.code = "HH" + one.component
    assert {reason[:17] for reason in check(array.write_sac().run()).values()} == {"missing component"}


@pytest.mark.parametrize(
    "header",
    [lambda one: {"cmpinc": one.dip}, lambda one: {"cmpinc": 0.0}, lambda one: {"cmpinc": 0.0, "cmpaz": 0.0}],
)
def test_inclinations_that_hold_dips_or_blanks_are_read_as_meant(array, check, caplog, header):
    for one in array.channels():
        one.header = header(one)
    assert check(array.write_sac().run()) == {}
    assert "cmpinc" in caplog.text


@pytest.mark.parametrize("right", ["header", "metadata"])
@pytest.mark.parametrize("turns", [(14, 104), (-13, 77), (90, 0), (180, 270)])
def test_p_waves_settle_a_header_against_the_metadata(array, check, caplog, right, turns):
    other = {"Z": 0.0, "N": turns[0] % 360, "E": turns[1] % 360}
    for one in array.channels():
        one.header = {"cmpaz": other[one.component]} if right == "metadata" else {}
    array.write_sac().write_stations(
        lambda node, one: setattr(node, "azimuth", other[one.component] if right == "header" else one.azimuth)
    )
    functions = array.run()
    assert check(functions) == {}
    assert functions["sensor_corrected"].values.tolist() == [right == "header"] * 6
    assert "SAC headers" in caplog.text


def test_one_station_may_side_against_its_network(array, check):
    def change(node, one):
        node.azimuth = (one.azimuth + 50 * (one.station != array.study.stations[0] and one.dip == 0)) % 360

    for one in array.channels([0], components="NE"):
        one.header = {"cmpaz": one.azimuth + 50}
    assert check(array.write_sac().write_stations(change).run()) == {}


def test_a_vertical_that_the_header_rightly_puts_up(array, check):
    array.write_sac().write_stations(lambda node, one: setattr(node, "dip", -one.dip))
    assert check(array.run()) == {}


@pytest.mark.parametrize("turns", [(0, 90), (90, 0)])
@pytest.mark.parametrize("stations", [None, [2]])
def test_radial_and_transverse_under_the_names_of_north_and_east(array, check, caplog, turns, stations):
    for record in array.at(stations):
        array.point(record, *(array.heading_deg(record) + turn for turn in turns))
    assert check(array.write_sac().run()) == {}
    assert "already rotated" in caplog.text


@pytest.mark.parametrize("azimuths", [(0, 90), (6, 96), (231, 321), (70, 340)])
@pytest.mark.parametrize("settings", [{}, {"correct_orientation": False}])
def test_azimuths_that_are_not_given_are_measured(array, check, caplog, azimuths, settings):
    for record in array.records:
        array.point(record, *azimuths)
        for one, code in zip(record[1:], ("BH1", "BH2"), strict=True):
            one.code, one.header = code, {"cmpaz": None, "cmpinc": None}
    functions = array.write_sac().run(**settings)
    assert check(functions, tolerance=0.09) == {}  # five degrees
    assert functions["sensor_turn_deg"].values == pytest.approx((azimuths[0] + 180) % 360 - 180, abs=5)
    assert "measured from the P waves" in caplog.text


def test_a_station_whose_azimuths_cannot_be_measured_is_left_out(array, check):
    for record in array.at([1]):
        array.point(record, 110 * record[0].event ** 2, 110 * record[0].event ** 2 + 90)
        for one, code in zip(record[1:], ("BH1", "BH2"), strict=True):
            one.code, one.header = code, {"cmpaz": None}
    lost = check(array.write_sac().run(), tolerance=0.1)
    assert {station for station, _ in lost} == {array.stations[1]}
    assert all(reason.startswith("orientation") for reason in lost.values())


@pytest.mark.parametrize("write", ["write_sac", "write_miniseed"])
def test_a_channel_at_zero_is_at_its_station(array, check, write):
    def change(node, _):
        node.latitude = node.longitude = 0.0

    assert check(getattr(array, write)().write_stations(change).run()) == {}


@pytest.mark.parametrize("right", ["header", "metadata"])
def test_of_two_positions_that_is_used_which_puts_p_in_the_record(array, check, caplog, right):
    def change(node, one):
        if right == "header":
            node.longitude = one.station.longitude - 150

    for one in array.channels():
        one.header = {"stlo": one.station.longitude - 150} if right == "metadata" else {}
    lost = check(array.write_sac().write_stations(change).run(), tolerance=9)
    assert "stla and stlo in the SAC headers contradict" in caplog.text
    functions = array.run()
    places = dict(zip(array.stations, (station.longitude for station in array.study.stations), strict=True))
    assert functions["station_longitude"].values == pytest.approx(
        [places[s] for s in functions["station"].values]
    )
    assert lost == {}


@pytest.mark.parametrize("stated_deg", [25, 85])
@pytest.mark.parametrize("right", ["header", "metadata"])
def test_of_two_sets_of_axes_the_square_one_is_used(array, check, caplog, stated_deg, right):
    def change(node, one):
        node.azimuth = stated_deg if (right, one.component) == ("header", "N") else one.azimuth

    for one in array.channels(components="N") if right == "metadata" else ():
        one.header = {"cmpaz": stated_deg}
    assert check(array.write_sac().write_stations(change).run()) == {}
    assert "contradicts the metadata" in caplog.text


@pytest.mark.parametrize("is_stale", [True, False])
def test_p_waves_tell_a_reversed_radial_from_stale_azimuths_that_face_the_source(array, check, is_stale):
    for record in array.at(events=[2]):
        azimuths = [(array.heading_deg(record) + turn) % 360 for turn in (180, 270)]
        array.point(record, *(azimuth + 180 * is_stale for azimuth in azimuths))
        for one, code, azimuth in zip(record[1:], ("BHR", "BHT"), azimuths, strict=True):
            one.code, one.azimuth = code, azimuth
    assert check(array.write_sac().run()) == {}


@pytest.mark.parametrize("is_stale", [True, False])
def test_l_q_and_t_need_their_own_azimuths(array, check, is_stale):
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    for record in array.records:
        heading = array.heading_deg(record)
        array.point(record, heading, heading + 90)
        z, r, t = (one.motion for one in record)
        rotated = ("L", cos * z + sin * r, 0, -70), ("Q", cos * r - sin * z, 0, 20), ("T", t, 90, 0)
        for one, (name, motion, turn, dip) in zip(record, rotated, strict=True):
            one.code, one.motion, one.dip = "BH" + name, motion, dip
            one.azimuth = one.azimuth if is_stale else (heading + turn) % 360
    reasons = set(check(array.write_sac().run()).values())
    assert reasons == (
        {"already rotated: the azimuths of BHL, BHQ, BHT are not given"} if is_stale else set()
    )


def test_a_tables_epoch_in_force_comes_before_a_stale_header(array, check, caplog):
    rows = ["network,station,latitude,longitude,start,end"]
    for site in array.study.stations:
        rows.append(f"SY,{site.code},{site.latitude + 4},{site.longitude},2010-01-01,2018-12-31")
        rows.append(f"SY,{site.code},{site.latitude},{site.longitude},2019-01-01,")
    for one in array.channels():
        one.header = {"stla": one.station.latitude + 4, "stel": 321.0}
    (array.write_sac().folder / "stations.csv").write_text("\n".join(rows))
    functions = array.run()
    assert (check(functions), set(functions["elevation_m"].values)) == ({}, {321.0})
    assert "stla and stlo in the SAC headers contradict" in caplog.text
