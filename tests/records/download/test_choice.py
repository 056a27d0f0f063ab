"""Which networks, stations and channels are taken."""

import re
from datetime import date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import Channel, Network, Station

from mtzrf.records.download import FetchSettings
from mtzrf.records.download.spans import Spans


def network(code, count, start="2019-06-01", end=None, longitude=27.0, components="ZNE", band="BH", **more):
    dates = {"start_date": UTCDateTime(start), "end_date": end and UTCDateTime(end)}
    channels = [Channel(band + one, "", -22, longitude, 0, 0, sample_rate=20, **dates) for one in components]
    stations = [Station(f"S{n}", -22, longitude, 0, channels, **dates) for n in range(count)]
    return Network(code, stations, **dates, **more)


def planned(project, listed, **fetch):
    """The number of stations of each network in a dry run."""
    project.centre.inventory = Inventory(listed, "test")
    ended = project.fetch("--dry-run", **fetch)
    assert ended.status == 0, ended.err
    return {name: int(count) for name, count in re.findall(r"(?m)^ +([A-Z]\w+) +(\d+) ", ended.out)}


def test_a_search_takes_over_15_three_component_broadband_stations_that_ran_for_a_year(project):
    networks = [
        network("AA", 16),
        network("BB", 15),
        network("CC", 16, "2020-01-01", "2020-12-01"),
        network("DD", 16, components="Z"),
        network("EE", 16, band="EH"),
        network("FF", 16, "2019-06-01", "2020-05-30T23:59:59", band="HH", components="Z12"),
        network("GG", 16, restricted_status="closed"),
        network("XA", 8, "2016-01-01", "2018-01-01"),
        network("XA", 8),
    ]
    networks[-2].stations = network("XA", 16, "2016-01-01", "2018-01-01").stations[8:]
    assert planned(project, networks, networks=[], start=2016) == {"AA": 16, "FF": 16}


@pytest.mark.parametrize(
    ("name", "taken"),
    [
        ("XA", {"XA_2018": 2, "XA_2020": 3}),
        ("xa_2018", {"XA": 2}),
        ("XA_2021", {"XA": 3}),
        ("XA_2020-2021", {"XA": 3}),
    ],
)
def test_years_tell_apart_the_holders_of_a_temporary_code(project, centre, name, taken):
    centre.catalog = centre.catalog.copy()
    centre.catalog[0].origins[0].time = UTCDateTime(2019, 3, 1)
    networks = [network("XA", 2, "2018-01-01", "2020-01-01"), network("XA", 3, "2020-01-01", "2021-12-31")]
    assert planned(project, networks, networks=[name]) == taken


@pytest.mark.parametrize("region", [[170, -170, -30, -10], [170, 190, -30, -10]])
@pytest.mark.parametrize("names", [[], ["AA", "BB", "CC"]])
def test_a_region_may_cross_the_dateline(project, centre, region, names):
    centre.catalog = centre.catalog.copy()
    centre.catalog[0].origins[0].latitude, centre.catalog[0].origins[0].longitude = 35, 180
    networks = [network(code, 1, longitude=at) for code, at in (("AA", 175), ("BB", -175), ("CC", 165))]
    fetch = {"networks": names, "region": region, "min_network_stations": 1}
    assert planned(project, networks, **fetch) == {"AA": 1, "BB": 1}


def test_bulk_requests_keep_to_100_lines(project, centre):
    centre.inventory = Inventory([network("SY", 60)], "test")
    assert project.fetch(end="2020-01-06").status == 0
    assert [len(query.lines) for query in centre.asked("dataselect")] == [99, 81]


def test_the_next_instrument_is_fetched_only_where_the_first_has_no_data(project, centre, expected):
    for station in centre.inventory[0]:
        for channel in list(station.channels):
            for location, band in ("", "HH"), ("10", "BH"):
                station.channels.append(other := channel.copy())
                other.location_code, other.code = location, band + channel.code[2]
    assert project.fetch(channels=["HH", "BH"]).status == 0
    assert project.records() == expected
    asked = [{(line[2], line[3][:2]) for line in query.lines} for query in centre.asked("dataselect")]
    assert asked == [{("--", "HH")}, {("--", "BH")}] * 4


def test_a_second_centre_is_asked_only_for_what_the_first_lacks(
    project, centre, serve, small_contents, expected
):
    other = serve(*small_contents)
    centre.records = [record for record in centre.records if record[0][1] <= "S002"]
    assert project.fetch(centres=[centre.url, other.url]).status == 0
    assert project.records() == expected
    assert len(other.sent) < 0.6 * len(other.records)


def test_the_distances_are_those_of_the_records_section(project, centre, small_study):
    project.write()
    project.path.write_text(project.path.read_text() + "[records]\nmax_distance_deg = 60\n")
    assert project.command("fetch", project.path).status == 0
    assert 4 <= len(project.records()) <= 12


def test_a_network_named_in_vain_is_a_warning(project):
    ended = project.fetch("--dry-run", networks=["SY", "ZZ"])
    assert ended.status == 0
    assert "warning: ZZ: " in ended.err


@pytest.mark.parametrize(
    ("typed", "start", "end"),
    [
        (1997, "1997-01-01T00:00:00", "1998-01-01T00:00:00"),
        (date(1997, 4, 15), "1997-04-15T00:00:00", "1997-04-16T00:00:00"),
        ("1997/04/15", "1997-04-15T00:00:00", "1997-04-16T00:00:00"),
        (datetime(1997, 4, 15, 6), "1997-04-15T06:00:00", "1997-04-15T06:00:00"),
        ("1997-04-15T06:00:00+02:00", "1997-04-15T04:00:00", "1997-04-15T04:00:00"),
    ],
)
def test_an_end_includes_the_whole_of_its_year_or_day(typed, start, end):
    assert (FetchSettings(start=typed).start, FetchSettings(end=typed).end) == (start, end)
    assert FetchSettings(end=end).end == end


SPANS = st.lists(st.integers(0, 30), min_size=2, max_size=2).map(sorted)


@given(st.lists(SPANS, max_size=6), SPANS)
def test_spans_behave_as_sets(spans, asked):
    covered = {second for span in spans for second in range(*span)}
    found = [second for start, end in Spans(spans).gaps(*asked) for second in range(int(start), int(end))]
    assert found == sorted(set(range(*asked)) - covered)
