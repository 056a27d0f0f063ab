"""Damage is refused, or left out with a warning. It is never read as another number."""

import re
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.formats.picks import read_picks
from mtzrf.catalog.formats.stations import read_stations
from mtzrf.errors import InputError

QUAKEML = '<?xml version="1.0" encoding="UTF-8"?><quakeml>{}</quakeml>'.format(
    "".join(
        f"""<event publicID="{name}"><origin publicID="o">
<time><value>2020-01-0{n}T00:00:00Z</value></time><latitude><value>{n}.5</value></latitude>
<longitude><value>2{n}.5</value></longitude><depth><value>{n}000</value></depth>
<arrival><pickID>p</pickID><phase>P</phase><timeWeight>0.{n}</timeWeight></arrival></origin>
<pick publicID="p"><time><value>2020-01-0{n}T00:00:01Z</value></time><waveformID stationCode="A"/></pick>
<magnitude><mag><value>{n}.25</value></mag></magnitude></event>"""
        for n, name in enumerate("ab", 1)
    )
)
STATIONXML = '<FDSNStationXML><Network code="N">{}</Network></FDSNStationXML>'.format(
    "".join(
        f'<Station code="{code}"><Latitude>{n}.5</Latitude><Longitude>2{n}</Longitude><Elevation>{n}00</Elevation>'
        f'<Channel code="HHZ"><Depth>{n}0</Depth></Channel></Station>'
        for n, code in enumerate("AB", 1)
    )
)
NORDIC = "\n\n".join(
    "\n".join(
        [
            f" 202{n} 1231 2359 55.1 LE 6{n}.109   5.402 13.9  BER 17 .60 {n}.2LBER".ljust(79) + "1",
            " GAP=121        0.26       1.0     1.0  2.7".ljust(79) + "E",
            " BER  SZ IP   2 C 2359 59.25",
            " ASK  HHN NS00 ESg        2400  3.500",
        ]
    )
    for n in (1, 2)
)
PHASES = """# 2020 1 1 0 0 1.0 37.1 -121.2 5.0 2.0 0 0 0 1
A 1.5 1 P
B 2.5 0.5 S
# 2020 2 3 4 5 6.0 37.3 -121.4 7.0 1.5 0 0 0 2
A 1.75 1 P
C 3.5 0.25 S"""
VELEST = """191231 2359 58.50 37.2500N 121.5000W   6.50   2.10
CCO P0  1.70MHC S1  2.90

200102 0304 05.60 37.3500N 121.6000W   7.50   1.10
CCO P0  1.80MHC S1  3.10

9999"""
SEISAN = """  ARRO4230000S 1245.00E 253
  CAMP4231.00N 1246000W1253
  CESI4301.50N 1254.25E 840

  5.5 0.0
  6.5 9.0 3.7

10.0 1100.2200. 1.7
"""


def rows(template):
    return "\n".join(template.format(n=n) for n in (1, 2, 3))


SAMPLES = {
    **{
        f"{read.__name__[5:]} in {name}": (read, text)
        for read in (read_events, read_picks)
        for name, text in {"QuakeML": QUAKEML, "Nordic": NORDIC, "hypoDD": PHASES, "VELEST": VELEST}.items()
    },
    "a table of events": (
        read_events,
        "time,lat,lon,depth,mag\n" + rows("2020-01-0{n}T01:02:03,{n}.5,2{n}.5,1{n},{n}.1"),
    ),
    "days": (read_events, "days,lat,lon\n" + rows("{n}.5,{n}.5,2{n}.5")),
    "decimal years": (read_events, "time,lat,lon\n" + rows("202{n}.5,{n}.5,2{n}.5")),
    "ZMAP": (read_events, rows("-121.{n} 37.{n} 2019 12 1{n} 2.{n} 6.{n} 13 1{n} 18.5")),
    "event.dat": (read_events, rows("2019121{n} 23595850 37.{n} -121.{n} 6.{n} 2.{n} 0 0 0 {n}")),
    "hypoDD.reloc": (
        read_events,
        rows("{n} 37.{n} -121.{n} 6.{n} 0 0 0 1 1 1 2019 12 1{n} 23 59 58.5 2.{n} 1"),
    ),
    "GrowClust": (
        read_events,
        rows(
            "2012 10 1{n} 5 53 3.8 {n} 39.{n} -119.{n} 7.{n} 0.{n} 1 1 7 3 15 10 0.0 0.1 -1 -1 -1 39.6 -119.6 7.5"
        ),
    ),
    "REAL's events": (
        read_events,
        rows("{n} 2016 10 1{n} 00:00:09.299 9.299 0.29 42.{n} 13.{n} 6.{n} 0.{n} 0.3 43 43 86 41 25.5"),
    ),
    "a plain list": (read_events, rows("2019-12-1{n}T23:59:58.5Z -121.{n} 37.{n} 6.{n} 2.{n}")),
    "a table of picks": (
        read_picks,
        "event,net,station,phase,time,prob\n" + rows("a,IV,S{n}A,P,2020-01-01T00:00:0{n},0.{n}"),
    ),
    "PhaseNet": (
        read_picks,
        "fname\tt0\tp_idx\tp_prob\ts_idx\n"
        + rows("IV_A{n}A\t2020-01-0{n}T00:00:00\t[125,300]\t[0.8,0.5]\t[400]"),
    ),
    "a table of stations": (read_stations, "station,lat,lon,elev\n" + rows("A{n}A,{n}.5,2{n}.5,{n}00")),
    "station.dat": (read_stations, rows("A{n}A {n}.5 2{n}.5 {n}00")),
    "REAL's stations": (read_stations, rows("12.{n} -42.{n} IV A{n}A EHZ 0.25{n}")),
    "VELEST's stations": (read_stations, rows("AR{n}O42.{n}000S  12.{n}500E  25{n} 1   {n}  0.00")),
    "HASH's stations": (
        read_stations,
        rows("A{n}L  EHZ MOUNT ABEL 34.{n}4845 -119.{n}2497  197{n} 1976/07/31 3000/01/01 CI"),
    ),
    "SEISAN's stations": (read_stations, SEISAN),
    "StationXML": (read_stations, STATIONXML),
    "a table of layers": (
        read_model,
        "depth,vp,vs,rho,qp\n0,5,2.9,2.7,600\n5,6,3.4,2.8,600\n30,8,4.5,3.3,900",
    ),
    "TauP": (read_model, "0 5 2.9 2.7\n20 6 3.4 2.8\nmantle\n30 8 4.5 3.3\n90 8.1 4.6 3.4"),
    "VELEST's model": (read_model, "title\n 2\n 5.0 0.0 1.0\n 6.0 4.0 1.0\n 1\n 2.5 0.0 1.0"),
    "hypoDD.inp": (read_model, "* a\n* b\n* c\n2 2.0\n0.0 4.0\n5.0 6.0"),
    "SEISAN's model": (read_model, SEISAN),
}
MEASURED = {
    read_events: ["time", "latitude", "longitude", "depth_km", "magnitude"],
    read_picks: ["time", "phase"],
    read_stations: ["latitude", "longitude", "elevation_m"],
    read_model: ["depth_km", "vp_km_s", "vs_km_s"],
}
# None of these is a number, or a word for a missing one, whatever it replaces.
NO_NUMBERS = ["x", "O.5", "1.2.3", "--5", "é", "²x", "5\0x", "<"]
NUMBER = re.compile(r"-?\d+(\.\d+)?")


def garbled(text):
    """With one number made into something else. Fixed columns stay where they are."""
    spans = [found.span() for found in NUMBER.finditer(text)]
    return st.builds(
        lambda span, junk, keep: text[: span[0]] + junk.rjust((span[1] - span[0]) * keep) + text[span[1] :],
        st.sampled_from(spans),
        st.sampled_from(NO_NUMBERS),
        st.booleans(),
    )


def values(read, path):
    table = read(path)[MEASURED[read]]
    # A station with no elevation is put at sea level, with a warning.
    return list(table.replace({"elevation_m": {0: None}}).itertuples(index=False, name=None))


def is_part_of(row, whole):
    return all(pd.isna(value) or value == right for value, right in zip(row, whole, strict=True))


def assert_not_misread(found, right, warnings):
    for row in found:
        assert any(is_part_of(row, whole) for whole in right), f"{row} is in no row of the whole file"
    assert repr(found) == repr(right) or warnings, "something is lost without a word"


@pytest.mark.parametrize("name", SAMPLES)
def test_a_garbled_number_is_never_read_as_another_nor_lost_in_silence(saved, caplog, name):
    read, text = SAMPLES[name]
    right, usual = values(read, saved(text)), set(caplog.messages)
    assert len(right) > 1

    @settings(max_examples=40)
    @given(garbled(text))
    def check(text):
        caplog.clear()
        with suppress(InputError):
            assert_not_misread(values(read, saved(text)), right, set(caplog.messages) - usual)

    check()


@pytest.mark.parametrize(
    ("name", "whole", "damage"),
    [
        ("events in Nordic", "BER 17 .60", "BER 1.2.3 .60"),
        ("events in VELEST", "6.50   2.10", "1.2.3   2.10"),
        ("events in VELEST", "6.50   2.10", "6.50   x"),
        ("events in VELEST", "6.50   2.10", "6.50   5 x"),
        ("picks in VELEST", "P0  1.70", "P0  x"),
        ("picks in hypoDD", "# 2020 2 3 4 5 6.0 37.3 -121.4 7.0 1.5 0 0 0 2", "# 2020 2 3"),
        ("picks in Nordic", "IP   2 C", "IP    C"),
        ("a table of events", "01T01:02", "01T--5:02"),
        ("SEISAN's stations", "4230000S", "42x0000S"),
        ("SEISAN's model", "9.0 3.7", "9.0 x"),
        ("SEISAN's model", "10.0 1100.", "x 1100."),
        ("hypoDD.inp", "2 2.0", "2 x"),
        ("hypoDD.inp", "0.0 4.0", "0.0 5\0x"),
    ],
)
def test_damage_that_could_pass_for_another_value(saved, caplog, name, whole, damage):
    read, text = SAMPLES[name]
    right, usual = values(read, saved(text)), set(caplog.messages)
    caplog.clear()
    with suppress(InputError):
        found = values(read, saved(text.replace(whole, damage, 1)))
        assert found != right
        assert_not_misread(found, right, set(caplog.messages) - usual)


def test_the_check_fails_on_a_wrong_number_and_on_a_silent_loss():
    right = [(1.5, 2.5), (3.5, 4.5)]
    assert_not_misread([(1.5, None)], right, {"a warning"})
    with pytest.raises(AssertionError, match="in no row"):
        assert_not_misread([(1.5, 4.5)], right, {"a warning"})
    with pytest.raises(AssertionError, match="without a word"):
        assert_not_misread(right[:1], right, set())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_any_damage_gives_possible_values_or_one_line(damaged, read_or_refused, name):
    read, text = SAMPLES[name]
    limits = {"latitude": 90, "longitude": 180, "depth_km": 6400, "magnitude": 10, "vp_km_s": 15}

    def check(path):
        table = read(path)
        assert not any(
            (table[column].abs() > most).any() for column, most in limits.items() if column in table
        )

    assert read_or_refused(check, damaged(text), examples=15)
