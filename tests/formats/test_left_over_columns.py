"""A left-over column that could change a value is used or refused, and a unit is never guessed between two.

Each table is read by a study and by the catalog, with other separators, in capitals, and as a DataFrame.
"""

import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf import InputError, catalog
from mtzrf.catalog.formats.wells import read_wells
from mtzrf.catalog.tables import seconds
from mtzrf.records.scanning import scan_files

TIME = "2020-03-04T05:06:47.8"
TIME_S = pd.Timestamp(TIME, tz="UTC").timestamp()
EVENT = [TIME_S, 33.4, 70.6]

FORMS = {
    "as typed": lambda text: text,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "capitals and tabs under a title": lambda text: (
        "Our list\n\n" + re.sub(".*", lambda header: header[0].upper(), text, count=1).replace(",", "\t")
    ),
}


@pytest.fixture(
    params=[
        ("study", "as typed"),
        ("study", "semicolons and decimal commas"),
        ("catalog", "capitals and tabs under a title"),
        ("catalog", "frame"),
    ],
    ids=" ".join,
)
def read(request, tmp_path):
    """Rows of time, latitude, longitude, depth and magnitude; or of latitude, longitude and elevation."""
    half, form = request.param

    def read(text, what="events"):
        source = tmp_path / "table"
        if form == "frame":
            source = pd.read_csv(io.StringIO(text))
        else:
            source.write_text(FORMS[form](text), "utf-8")
        if half == "catalog" and what == "stations":
            return catalog.read_stations(source).iloc[:, 1:4].to_numpy()
        if half == "catalog":
            events = catalog.read_events(source)
            return np.column_stack([seconds(events["time"]), events.iloc[:, 2:6]])
        found = scan_files([str(source)])
        rows = found.events if what == "events" else [epoch.sensor[:3] for epoch in found.epochs]
        if not rows:
            raise InputError(found.skipped[-1].reason)
        return np.array(rows, float)

    return read


def placed(header, row):
    return f"{header},lat,lon\n{row},33.4,70.6"


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def refused(column):
    return pytest.raises(InputError, match=f"(?i){column}")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        *(
            (f"Date,{name}", "2020-03-04,05:06:47.8")
            for name in ("UTC Time", "Hour", "OT", "Hora", "Time GMT")
        ),
        ("Uhrzeit,Datum", "5:06:47.8,2020/03/04"),
        ("Fecha,Hora,Fecha UTC,Hora UTC", "2020-03-03,23:06:47.8,2020-03-04,05:06:47.8"),
        ("origin_date,origin_time", "20200304,05:06:47.8"),
        ("Time (local),Time (UTC)", f"2020-03-04 14:06:47.8,{TIME}"),
        ("time,time_utc", f"2020-03-04 14:06:47.8,{TIME}"),
        ("Local Time,time", f"2020-03-04 14:06:47.8,{TIME}"),
        ("time,origin_time", f"2020-03-04 05:07:00,{TIME}"),
        ("date,hrmn,sec", "2020-03-04,0506,47.8"),
        ("date,hhmm,s", "20200304,506,47.8"),
        ("date,time,sec", "2020-03-04,05:06,47.8"),
        ("date,time,sec", "2020-03-04,0506,47.8"),
        ("date,time,seconds", "2020-03-04,05:06:00,47.8"),
        ("date,time,sec", "2020-03-04,05:06:47.8,47.8"),
        ("time,second", "2020-03-04 05:06,47.8"),
        ("date,time,ms", "2020-03-04,05:06:47,800"),
        ("datetime,msec", "2020-03-04 05:06:47,800"),
        ("year,month,day,hr,min,s", "2020,3,4,5,6,47.8"),
        ("year,month,day,h,m,s", "2020,3,4,5,6,47.8"),
        ("s,m,h,d,mm,y", "47.8,6,5,4,3,2020"),
        ("yyyy,mm,dd,hh,m,ss,ms", "2020,03,04,05,06,47,800"),
        ("year,doy,hour,minute,sec,usec", "2020,64,5,6,47,800000"),
        ("año,mes,día,hora,minuto,segundo", "2020,3,4,5,6,47.8"),
        ("year,month,day,time", "2020,Mar,4,05:06:47.8"),
        ("time,timezone", f"{TIME},UTC"),
        ("time,tz", "2020-03-04T14:06:47.8+09:00,Asia/Tokyo"),
        ("time,tz", "1583298407800,540"),
        ("time", "1583298407.8"),
    ],
)
def test_a_time_is_read_from_all_its_columns(read, header, row):
    assert_same(read(placed(header, row))[:, :3], [EVENT])


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("time,timezone", f"{TIME},+09:00", "timezone"),
        ("time,utc_offset", f"{TIME},-5", "utc_offset"),
        ("time,offset", f"{TIME},9", "offset"),
        ("time,time_type", f"{TIME},local", "time_type"),
        ("date,time,meridiem", "2020-03-04,05:06:07,P", "meridiem"),
        ("date,seconds_of_day", "2020-03-04,18367", "seconds_of_day"),
        ("time,zone", f"{TIME},PDT", "zone"),
        ("where,time", f"Pacific/Auckland,{TIME}", "where"),
        ("year,month,day,hour,minute,TZ", "2020,3,4,5,6,JST", "tz"),
        ("Time JST", TIME, "time jst"),
        ("Local Time", TIME, "local time"),
        ("Time (UTC+8)", TIME, "utc.8"),
        ("Date,Time WIB", "2020-03-04,05:06:07", "time wib"),
        ("Date,Hora Local", "2020-03-04,05:06", "hora local"),
        ("Date JST,Time", "2020-03-04,05:06", "date jst"),
        ("Date,Local Time,UTC Time", "2020-03-04,23:06,05:06", "local time"),
        ("time,czas UTC", f"2020-03-04 06:06:47.8,{TIME}", "czas utc"),
        ("date,time,am/pm", "2020-03-04,05:06:07,PM", "am/pm"),
        ("half,date,time", "pm,2020-03-04,05:06:07", "half"),
        ("date,godzina", "2020-03-04,05:06:07", "godzina"),
        ("date,klokke", "2020-03-04,110607", "klokke"),
        ("date,time", "2020-03-04,1899-12-30 05:06:07", "date"),
        ("date,time", "2020-03-04,0.2126", "time"),
        ("date,time", "2020-03-04,18367", "time"),
        ("date,time_s", "2020-03-04,18367.8", "time_s"),
        ("date,time,origin_sec", "2020-03-04,05:06,47.8", "origin_sec"),
        ("date,time,csec", "2020-03-04,05:06:47,80", "csec"),
        ("year,month,day,godz,minuta,sekunda", "2020,3,4,5,6,47.8", "godz"),
        ("year,month,day,hour,minute,saniye", "2020,3,4,5,6,47.8", "saniye"),
        ("year,month,day,hour_jst,min,sec", "2020,3,4,5,6,47.8", "hour_jst"),
        *(("time", number, "'time'") for number in ("43894.2126", "58912.2126", "2458912.7126", "12.5")),
        ("time (days)", "43894.2126", "time .days"),
        ("date", "43894.2126", "time"),
    ],
)
def test_a_time_that_another_column_puts_in_doubt_is_refused(read, header, row, column):
    with refused(column):
        read(placed(header, row))


@pytest.mark.parametrize(
    ("header", "row", "magnitude"),
    [
        ("year,month,day,h,m,s,Mc", "2020,3,4,5,6,47.8,2.5", 2.5),
        ("year,month,day,hour,min,sec,ms,Mc", "2020,3,4,5,6,47,800,2.5", 2.5),
        ("ms,Md,date,time", "800,2.5,2020-03-04,05:06:47", 2.5),
        ("year,month,day,hour,min,sec,Ms", "2020,3,4,5,6,47.8,5.2", 5.2),
        ("year,month,day,h,min,s,M", "2020,3,4,5,6,47.8,5", 5),
        ("time,Mw,ML,mb", f"{TIME},,3.1,3.0", 3.1),
        ("time,mb,ML,Mw", f"{TIME},3.0,3.1,3.2", 3.2),
        ("time,MD,ML,Mw", f"{TIME},2.9,0.0,0.0", 2.9),
        ("time,Mw,Ms", f"{TIME},9.99,6.1", 6.1),
        ("time,mag,mag_ML", f"{TIME},,3.1", 3.1),
        ("time,Mw,Mn", f"{TIME},,3.1", 3.1),
        ("time,Mjma", f"{TIME},3.1", 3.1),
        ("time,Magnitude (Mw)", f"{TIME},3.1", 3.1),
        ("time,mag,Mc", f"{TIME},,1.2", np.nan),
        *(("time,mag", f"{TIME},{filler}", np.nan) for filler in ("9.99", "9.9", "-9.9", "99", "-999")),
    ],
)
def test_each_row_has_its_best_magnitude(read, header, row, magnitude):
    assert_same(read(placed(header, row))[0, [0, 4]], [TIME_S, magnitude])


def test_the_magnitude_has_its_type():
    table = pd.DataFrame({"Mw": [None, 5.0, None], "ml": [3.1, 4.8, None], "mb": [3.0, 4.9, 4.0]})
    events = catalog.read_events(table.assign(time=pd.date_range("2020", periods=3, freq="h")))
    assert events[["magnitude", "magnitude_type"]].to_numpy().tolist() == [[3.1, "ML"], [5, "Mw"], [4, "mb"]]
    pd.testing.assert_frame_equal(catalog.read_events(events), events)


def at_place(what, header, row):
    return f"time,{header}\n{TIME},{row}" if what == "events" else f"net,sta,{header}\nXA,A,{row}"


@pytest.mark.parametrize("what", ["events", "stations"])
@pytest.mark.parametrize(
    ("header", "row", "place"),
    [
        ("lat,NS,lon,EW", "33.4,S,70.6,W", (-33.4, -70.6)),
        ("E/W,N/S,lon,lat", "e,s,70.6,33.4", (-33.4, 70.6)),
        ("lat,lon,lat_hemisphere,lon_dir", "33.4,70.6,North,West", (33.4, -70.6)),
        ("Lat (S),Lon (W)", "33.4,70.6", (-33.4, -70.6)),
        ("lat_s,Longitude [°E]", "33.4,70.6", (-33.4, 70.6)),
        ("Lat (N),Lon (E)", "-33.4,-70.6", (-33.4, -70.6)),
        ("lats,lons", "33.4,70.6", (33.4, 70.6)),
        ("lat_deg,lat_min,lon_deg,lon_min", "35,45.5,-117,30", (35 + 45.5 / 60, -117.5)),
        ("latd,latm,lats,NS,lond,lonm,lons,EW", "35,45,36,S,0,30,0,W", (-35.76, -0.5)),
        ("lon_min,lat_min,Longitude,Latitude", "30,15,117,35", (35.25, 117.5)),
        ("lat,min,lon,minutes", "35,15,117,30", (35.25, 117.5)),
        ("lat,lon,lat_min,lat_max", "35,117,34,36", (35, 117)),
        ("lat,lon,n_s,region,component", "33.4,70.6,5,south,W", (33.4, 70.6)),
        ("lat,lon", "35°45.6′N,117° 30′ 36″ W", (35.76, -117.51)),
        ("Breite,Länge", "33.4,70.6", (33.4, 70.6)),
    ],
)
def test_a_place_is_read_from_all_its_columns(read, what, header, row, place):
    assert_same(read(at_place(what, header, row), what)[0, what == "events" :][:2], place)


@pytest.mark.parametrize("what", ["events", "stations"])
@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("lat,Lon (W)", "33.4,-117.5", "twice.*lon .w"),
        ("lat,NS,lon", "-33.4,S,117.5", "twice.*NS"),
        ("Lat (N),NS,lon", "33.4,S,117.5", "NS"),
        ("lat,a,lon,b", "33.4,S,70.6,W", "'a'"),
        ("lat,lon,hemisphere", "33.4,70.6,SW", "hemisphere"),
        ("lat,lat_flag,lon", "33.4,S,70.6", "lat_flag"),
        ("lat,lat_sec,lon", "33,30,70.6", "lat_sec"),
        ("lat,lon", "33.4,(70.6)", "longitude .* may be negative"),
        ("lat,lon,EW", "33.4,70.6,O", "EW"),
        ("lat,lon,lat_sign", "33.4,70.6,-1", "lat_sign"),
        ("lat,dakika,lon,dak", "35,45.5,117,30.1", "dakika"),
        ("lat_deg,lat_min,lon", "35,75.5,117.5", "lat_min"),
    ],
)
def test_a_place_in_doubt_is_refused(read, what, header, row, column):
    with refused(column):
        read(at_place(what, header, row), what)


def stations(header, cells):
    return "\n".join(
        [f"net,sta,lat,lon,{header}", *(f"XA,S{n},{n}.5,2.5,{cell}" for n, cell in enumerate(cells))]
    )


@pytest.mark.parametrize(
    ("header", "cells", "metres"),
    [
        ("elevation_m", ["2.5", "-1.5", "4.0"], [2.5, -1.5, 4]),
        ("Elevation in km", ["2.5", "-1.5"], [2500, -1500]),
        ("elevation", ["2.5", "12.5"], [2.5, 12.5]),
        ("elevation", ["0", "3"], [0, 3]),
        ("elevation", ["1 250", "980"], [1250, 980]),
        ("elevation", ["-999", "-9999", "-12345", "120"], [0, 0, 0, 120]),
        ("elev_km", ["-999", "1.2"], [0, 1200]),
        ("elevation,unit", ["2.5,km", "2.5,m", "1000,ft"], [2500, 2.5, 304.8]),
    ],
)
def test_elevations(read, header, cells, metres):
    assert_same(read(stations(header, cells), "stations")[:, 2], metres)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("elevation", ["2.5", "-1.5", "4.0"], "'elevation' could be in metres or km"),
        ("alt", ["1.381", "0.688", "-999"], "'alt' could be in metres or km"),
        ("elev,elev_units", ["12,fathoms"], "elev_units"),
        ("elev_above_geoid", ["120"], "elev_above_geoid"),
    ],
)
def test_elevations_in_doubt_are_refused(read, header, cells, message):
    with refused(message):
        read(stations(header, cells), "stations")


def test_the_formats_that_say_the_unit_of_an_elevation(tmp_path):
    for text, metres in (
        (
            "#Network|Station|Latitude|Longitude|Elevation|SiteName\nXA|A|1|2|2.525|a\nXA|B|2|2|-1.5|b",
            [2.525, -1.5],
        ),
        ("Latitude,Longitude,Elevation,Name\n64.6,-17.1,1.381,A\n64.7,-17.2,0.688,B", [1381, 688]),
    ):
        (tmp_path / "a").write_text(text)
        assert_same(catalog.read_stations(tmp_path / "a")["elevation_m"], metres)
    (tmp_path / "a").write_text("#Network|Station|Latitude|Longitude|Elevation|SiteName\nXA|A|1|2|2.525|a")
    assert scan_files([str(tmp_path / "a")]).epochs[0].sensor.elevation_m == 2.525


def events(header, cells, step_deg=1.0):
    rows = (f"2020-03-0{n + 1}T05:06:07,{1.5 + n * step_deg},2.5,{cell}" for n, cell in enumerate(cells))
    return "\n".join([f"time,lat,lon,{header}", *rows])


@pytest.mark.parametrize(
    ("header", "cells", "km"),
    [
        ("depth,mag", ["450,5.1", "620,6.0", "690,4.4"], [450, 620, 690]),
        ("depth,mag", ["5.5,0.1", "12,-0.3", "95,1.2"], [5.5, 12, 95]),
        ("depth_m,mag", ["450,0.1", "620,-0.3", "999,0.4"], [0.45, 0.62, 0.999]),
        ("depth,mag", ["450,0.1", "6200,-0.3", "7100,0.4"], [0.45, 6.2, 7.1]),
        ("depth,depth_unit,mag", ["450,m,0.1", "6.2,km,0.2"], [0.45, 6.2]),
        ("depth", ["10", "-999", "-99", "999.9", "-9999"], [10, *[np.nan] * 4]),
        ("depth", ["-11.9", "-5", "-99"], [11.9, 5, np.nan]),
        ("Profundidad (km)", ["10"], [10]),
    ],
)
def test_depths(read, header, cells, km):
    assert_same(read(events(header, cells))[:, 3], km)


@pytest.mark.parametrize(
    ("header", "cells", "step_deg", "column"),
    [
        ("depth,mag", ["450,0.1", "620,-0.3", "710,0.4"], 1, "'depth' could be in metres or km"),
        ("ML,evdp", ["1.1,-250", "0.8,-320"], 1, "'evdp' could be"),
        ("depth", ["450", "620", "710"], 0.001, "'depth' could be"),
        ("depth", ["450", "620", "710", "300", "850"], 1, "'depth' could be"),
        ("depth,mag,units", ["45,3,m"], 1, "units"),
        ("depth_below_sea_level", ["45"], 1, "depth_below"),
        ("H", ["45"], 1, "'H'"),
        ("mag_final", ["4.5"], 1, "mag_final"),
    ],
)
def test_depths_and_magnitudes_in_doubt_are_refused(read, header, cells, step_deg, column):
    with refused(column):
        read(events(header, cells, step_deg))


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude,depth,mag,magType,nst,gap,dmin,rms,net,id,updated,place,type,horizontalError,"
        f"depthError,magError,magNst,status,locationSource,magSource\n{TIME}Z,33.4,70.6,10,4.5,mb,9,45,1.5,0.5,am,"
        "a1,2020-03-04T06:00:00Z,Alaska,earthquake,1.1,2.2,0.1,7,reviewed,pm,am",
        "publicid,eventtype,origintime,modificationtime,longitude, latitude, magnitude, depth,magnitudetype,depthtype,"
        f"usedphasecount,minimumdistance\n2020p1,earthquake,{TIME}Z,2020-03-05T01:02:03Z,70.6,33.4,4.5,10,M,,20,0.3",
        "Date;Time UTC;Latitude;Longitude;Depth;Depth Type;Magnitude Type;Magnitude;Region Name;Last Update;Eqid;\n"
        "2020-03-04;05:06:47.8;33.4;70.6;10;m; w;4.5;WEST;2020-03-04 06:00;123456",
        "#YYY/MM/DD HH:mm:SS.ss ET GT MAG M LAT LON DEPTH Q EVID NPH NGRM\n"
        "2020/03/04 05:06:47.80 eq l 4.5 w 33.4 70.6 10 A 3301561 30 161",
        "ISC Bulletin\nEVENTID,TYPE,AUTHOR   ,DATE      ,TIME    ,LAT  ,LON  ,DEPTH,DEPFIX,AUTHOR   ,TYPE  ,MAG \n"
        "617,ke,ISC,2020-03-04,05:06:47.80,33.4,70.6,10,TRUE,ISC,mb,4.5,NEIC,mb,4.6",
        "eventID,Agency,year,month,day,hour,minute,second,timeError,longitude,latitude,SemiMajor90,depth,depthError,"
        "Mw,sigmaMw,Ms,sigmaMs\n1,AM,2020,3,4,5,6,47.8,0.5,70.6,33.4,3,10,2,4.5,0.1,4.1,0.2",
        "#EventID|Time|Latitude|Longitude|Depth/Km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude|MagAuthor"
        f"|EventLocationName|EventType\n1|{TIME}|33.4|70.6|10|SURVEY-INGV||||ML|4.5|--|3 km W Norcia|earthquake",
    ],
    ids=["ComCat", "GeoNet", "EMSC", "SCEDC", "ISC", "GEM", "INGV"],
)
def test_the_agencies_other_columns_change_nothing(tmp_path, text):
    (tmp_path / "a").write_text(text)
    found = catalog.read_events(tmp_path / "a")
    assert_same([*seconds(found["time"]), *found.iloc[0, 2:6]], [*EVENT, 10, 4.5])
    assert_same(scan_files([str(tmp_path / "a")]).events, [[*EVENT, 10, 4.5]])


ORDINARY = {"gap": 45, "nst": 12, "rms": 0.3, "timeError": 0.1, "depthError": 2, "magNst": 7, "n_s": 3}
ORDINARY |= {"place": "5 km S of Town", "updated": "2020-03-04 06:00:00", "phase": "S", "duration_sec": 12}


@given(
    st.permutations(["year", "month", "day", "h", "m", "s", "ms", "lat", "NS", "lon", "EW", "Mc", *ORDINARY])
)
def test_the_order_of_the_columns_is_no_matter(order):
    row = {"year": 2020, "month": 3, "day": 4, "h": 5, "m": 6, "s": 47, "ms": 800, "Mc": 2.5}
    row |= {"lat": 33.4, "NS": "S", "lon": 70.6, "EW": "E"} | ORDINARY
    found = catalog.read_events(pd.DataFrame([row])[order])
    assert_same([*seconds(found["time"]), *found.iloc[0, 2:6]], [TIME_S, -33.4, 70.6, np.nan, 2.5])
    assert set(found.columns[6:]) == {*ORDINARY, "magnitude_type"}


def test_a_dataframe_may_hold_dates_and_clocks_as_objects():
    stamp = pd.Timestamp(TIME)
    for clock in (stamp.time(), stamp - stamp.normalize()):
        assert (
            seconds(catalog.read_events(pd.DataFrame({"Date": [stamp.normalize()], "OT": [clock]}))["time"])
            == TIME_S
        )
    with refused("timezone"):
        catalog.read_events(pd.DataFrame({"time": [stamp], "timezone": "JST"}))
    local = stamp.tz_localize("UTC").tz_convert("Asia/Tokyo")
    assert seconds(catalog.read_events(pd.DataFrame({"time": [local], "timezone": "JST"}))["time"]) == TIME_S


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "a").write_text(text)
        return tmp_path / "a"

    return save


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,pick_time", f"2020-03-04T05:06:40,{TIME}"),
        ("Arrival Time,Time", f"{TIME},2020-03-04T05:06:40"),
        ("origin_time,time", f"2020-03-04T05:06:40,{TIME}"),
        ("date,arr_time", "2020-03-04,05:06:47.8"),
        ("date,time,onset_time", "2020-03-04,05:06:40,05:06:47.8"),
        ("date,hrmn,sec", "20200304,0506,47.8"),
    ],
)
def test_a_pick_has_the_time_of_its_arrival(saved, header, row):
    assert_same(seconds(catalog.read_picks(saved(f"station,phase,{header}\nA,P,{row}"))["time"]), [TIME_S])


@pytest.mark.parametrize(
    ("column", "p", "s"), [("llegada", f"{TIME}1", f"{TIME}9"), ("travel_time", 2.1, 3.6)]
)
def test_picks_that_have_the_time_of_their_origin_are_refused(saved, column, p, s):
    with refused(column):
        catalog.read_picks(saved(f"station,phase,time,{column}\nA,P,{TIME},{p}\nA,S,{TIME},{s}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth,vp,vs\n0,3,1.7\n200,4,2.3\n750,5,2.9", "'depth' could be in metres or km"),
        ("0 3 1.7\n200 3 1.7\n200 4 2.3\n750 4 2.3", "could be in metres or km"),
        ("Thickness,vp\n200,3\n550,4\n0,5", "'Thickness' could be"),
        ("top,vp\n0,0.8\n30,1.9\n80,3", "'top' could be"),
        ("depth,vp,vsv\n0,5,2.5", "'vsv'"),
        ("0 5 2.9 2.6\n5 6 2.7\n9 7 4 2.9", "line 2: has 3 numbers"),
    ],
)
def test_a_model_in_doubt_is_refused(saved, text, message):
    with refused(message):
        catalog.read_model(saved(text))


@pytest.mark.parametrize(
    ("text", "km"),
    [
        ("depth,vp\n0,6\n200,8.3\n750,11", [0, 200, 750]),
        ("depth,vp\n0,5\n20,6.5\n200,6.5", [0, 20, 200]),
        ("depth,unit,vp\n0,m,3\n200,m,4\n750,m,5", [0, 0.2, 0.75]),
    ],
)
def test_a_model_whose_unit_is_plain(saved, text, km):
    assert_same(catalog.read_model(saved(text))["depth_km"], km)


def test_wells_are_placed_by_the_same_rules(saved):
    wells = read_wells(saved("well,lat_deg,lat_min,lon,EW,month,volume_bbl\na,36,30,97.5,W,2015-01,10"))
    assert_same(wells[["latitude", "longitude"]], [[36.5, -97.5]])
    with refused("twice"):
        read_wells(saved("well,lat,Lon (W),month,volume_bbl\na,36.5,-97.5,2015-01,10"))


def test_a_row_with_no_header_that_lost_a_number_is_not_shifted(saved):
    rows = [f"7.2{n} 46.2 1990 10 19 2.1 3 19 4 1{n}" for n in range(3)]
    found = catalog.read_events(saved("\n".join([*rows, "7.3 46.2 1990 10 19 3 19 4 13"])))
    assert (len(found), found.attrs["skipped"]) == (3, {"bad": 1})
    found = catalog.read_stations(
        saved("AAA 42.1 13.1 250\nBBB 42.2 13.2 80\nCCC 13.3 120\nDDD 42.4 13.4\nEEE 42 13 7")
    )
    assert (list(found["station"]), found.attrs["skipped"]) == (["AAA", "BBB", "DDD", "EEE"], {"bad": 1})


def test_ids_that_a_spreadsheet_grouped_in_thousands_still_join(saved):
    picks = catalog.read_picks(saved(f'event,station,phase,time\n"3,143,312",A,P,{TIME}\n12,B,P,{TIME}'))
    assert list(picks["event_id"]) == ["3143312", "12"]


def test_a_station_whose_name_starts_with_dots_keeps_it(saved):
    assert list(catalog.read_stations(saved("station,lat,lon\n../x,1,2"))["station"]) == ["../x"]


def test_the_weights_of_picks_are_used_or_refused(saved):
    def probabilities(*weights):
        rows = (f"S{n},P,{TIME},{weight}" for n, weight in enumerate(weights))
        return list(catalog.read_picks(saved("\n".join(["station,phase,time,Wt", *rows])))["probability"])

    assert probabilities(0, 2, 4) == probabilities(1, 0.5, 0) == [1, 0.5, 0]
    assert probabilities(0, 0) == [1, 1]
    with refused("classes, with 0 the best, or weights"):
        probabilities(0, 1)
