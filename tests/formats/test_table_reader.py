import os
import threading

import numpy as np
import pandas as pd
import pytest

from mtzrf import InputError
from mtzrf.formats import files
from mtzrf.formats.columns import DEPTH, ELEVATION, LATITUDE, LONGITUDE, MAGNITUDE, STATION, TIME, Column
from mtzrf.formats.files import File
from mtzrf.formats.tables import Table, read_table
from mtzrf.storage import write_table

EVENTS = (TIME, LATITUDE, LONGITUDE, DEPTH.optional(), MAGNITUDE.optional())
HEADER = "time,latitude,longitude,depth_km,magnitude\n"
FIRST, SECOND = "2011-03-11T05:46:24.5,38.297,142.373,29.5,9.1\n", "2012-04-21T08:08:06,-2.327,-93.063,20,\n"
CLEAN = HEADER + FIRST + SECOND


@pytest.fixture
def read(tmp_path):
    def read(text, columns=EVENTS, skip_bad_rows=False):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        read.file = File(tmp_path / "a.csv")
        return Table.of(read.file, columns).read(columns, skip_bad_rows=skip_bad_rows, others="drop")

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\t\n", "\n"),
        CLEAN.replace(",\n", ",NaN\n").replace(",", "   ").replace("T0", " 0"),
        CLEAN.replace(",", " | ").upper(),
        CLEAN.replace("\n", ",\r\n").replace("-2.", "−2."),
        *(f"Séismes\n\n{CLEAN}".encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        f'# time, latitude and longitude of "big ones\n# {HEADER}# ----\n{FIRST}\n,,,,\n#{FIRST}{SECOND}',
        f"Time latitude longitude\n{HEADER}UTC,deg,deg,km,\n{FIRST}{HEADER}{SECOND}",
        "Mag,Depth (m),evlo,evla,Date,Time (UTC)\n9.1,29500,142.373E,38.297°N,11/03/2011,5:46:24.5\n"
        "n/a,20 km,93.063 W,2.327S,21/04/2012,08:08:06",
        "yr mm dd hh mm sec lat lon dep ml\n2011 3 11 5 46 24.5 38.297 142.373 29.5 9.1\n"
        "2012 4 21 8 8 6 -2.327 -93.063 2D1 -",
    ],
)
def test_every_form_gives_the_same_table(read, text):
    table = read(text)
    assert list(table) == ["time", "latitude", "longitude", "depth_km", "magnitude"]
    assert list(table.time) == [pd.Timestamp("2011-03-11T05:46:24.5Z"), pd.Timestamp("2012-04-21T08:08:06Z")]
    np.testing.assert_allclose(
        table.iloc[:, 1:], [[38.297, 142.373, 29.5, 9.1], [-2.327, -93.063, 20, np.nan]]
    )


@pytest.mark.parametrize(
    "cell",
    [
        *("2016-12-31T18:30:00Z", "2017-01-01 03:30:00+09:00", "2016/12/31 18:30", "31.12.2016 18:30:00,0"),
        *("12/31/2016 6:30 PM", "31 Dec 2016 18:30 UTC", "December 31, 2016 13:30 -0500", "20161231T183000"),
        *("20161231183000", "2016-366T18:30:00", "2016-12-31T18:29:60", "2016,366,18:30:00"),
    ],
)
def test_spellings_of_a_time(read, cell):
    assert read(f"time;x\n{cell};1", [TIME]).time.item() == pd.Timestamp("2016-12-31T18:30Z")


@pytest.mark.parametrize(
    "cell",
    [
        "110311054624",
        "11/03/11",
        "now",
        "2011-02-30",
        "2011-03-11 05:46 JST",
    ],
)
def test_what_only_resembles_a_time_is_refused(read, cell):
    with pytest.raises(InputError, match=f"a.csv: line 2: time '{cell}' is not a time"):
        read(f"time,x\n{cell},1", [TIME])


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("time\n03/03/2024\n01/02/2024", TIME, "line 3: time '01/02/2024' could have the day or the month"),
        ("time\n13/02/2024\n02/13/2024\n01/02/2024", TIME, "line 4: .* could have the day"),
        ("elev;x\n12;1\n1,234;1", ELEVATION, "line 3: elevation_m '1,234' could be 1234 or 1.234"),
        ("elev;x\n12,5;1\n1.234;1", ELEVATION, "line 3: .* could be 1234 or 1.234"),
        ("depth\n-5\n-11\n-12\n-13\n-14", DEPTH, "line 3: depth_km '-11' is outside .* sign"),
        ("Depth (mi),x\n3,1", DEPTH.optional(), "the unit of 'Depth .mi.' is not known"),
        ("Time (local)\n2024-01-02 03:04", TIME, "may not be UTC"),
        ("lat,LAT\n1,2", LATITUDE, "two columns are named"),
    ],
)
def test_doubt_is_never_settled_by_skipping(read, text, column, message):
    with pytest.raises(InputError, match=message):
        read(text, [column], skip_bad_rows=True)


def test_a_date_with_an_empty_clock_is_not_midnight(read):
    assert list(read("date,time\n2024-01-02,03:04\n2024-01-02,", [TIME], skip_bad_rows=True).index) == [2]


def test_other_cells_settle_the_decimal_mark(read):
    assert read("lat;elev_m\n38,297;1,234", [LATITUDE, ELEVATION]).to_numpy().tolist() == [[38.297, 1.234]]
    assert read('elev\n"1,234.5"', [ELEVATION]).elevation_m.item() == 1234.5


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (FIRST.replace("38.297", "98"), "latitude '98' is outside -90 to 90"),
        (FIRST.replace("38.297", "3_8"), "latitude '3_8' is not a number"),
        (FIRST.replace("38.297", ""), "latitude '' is missing"),
        (FIRST.replace("29.5", "29,5"), "has 6 cells, and the header has 5"),
        (FIRST[:30] + "\n", "has 3 cells"),
        (f'"{FIRST}', "unclosed quote"),
        ("#REF!,1,2,3,4\n", "is not a time"),
    ],
)
def test_a_bad_row_stops_or_is_counted(read, caplog, row, message):
    with pytest.raises(InputError, match=f"a.csv: line 3: .*{message}"):
        read(HEADER + FIRST + row + SECOND)
    table = read(HEADER + FIRST + row + SECOND, skip_bad_rows=True)
    assert (list(table.index), read.file.skipped) == ([2, 4], {"bad": 1})
    assert message in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        (FIRST, "has no header .* names time, latitude, longitude"),
        (CLEAN.replace("longitude", "x"), "line 1: no column is named longitude"),
        (b"PK\3\4\xff", "save it as CSV"),
        (CLEAN * 10, "is over"),
    ],
)
def test_a_file_that_is_no_such_table(read, monkeypatch, text, message):
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_only_unit_that_fits_is_used_and_reported(read, caplog):
    np.testing.assert_allclose(
        read("depth,elev\n986,1\n8452,0", [DEPTH, ELEVATION]), [[0.986, 1], [8.452, 0]]
    )
    assert [note.split(": ")[1] for note in caplog.messages] == ["depth is taken to be in m"]


def test_what_is_written_is_read_back(tmp_path):
    names = ["NA", "0001", "1E5", "=1+1", "'=1", "'a", "#1", "-5", 'a,"b"', "two\n# lines", "nan", "Köln"]
    times = pd.date_range("1999-12-31T23:59:59.25Z", periods=len(names), freq="250ms")
    values = np.append(np.random.default_rng(0).normal(size=len(names) - 1), np.nan)
    write_table(tmp_path / "a.csv", pd.DataFrame({"station": names, "time": times, "x": values, "=y": "007"}))
    table = read_table(tmp_path / "a.csv", [STATION, TIME, Column("x", required=False)], keep_others=True)
    assert (list(table.station), list(table.time), set(table["=y"])) == (names, list(times), {"007"})
    np.testing.assert_array_equal(table.x, values)
    assert table.index[-1] == len(names) + 2


def test_damaged_tables_give_possible_values_or_one_line(damaged, read_or_refused):
    def check(path):
        assert Table.of(File(path), EVENTS).read(EVENTS).latitude.between(-90, 90).all()

    assert read_or_refused(check, damaged(CLEAN), 300) == {True, False}


def test_a_dataframe_is_read_as_the_file_that_it_would_write(read):
    frame = pd.DataFrame(
        {
            "Date": "2011-03-11",
            "Time": ["5:46", "6:00", "7:00"],
            "Lat": ["38,5N", "x", "2,5 S"],
            "Lon (W)": [1, 2, 3],
        }
    ).assign(depth=[8452, 1000, 986])
    from_frame = Table.of_frame(File("a table", b""), frame).read(EVENTS)
    from_file = read(frame.to_csv(sep=";", index=False), skip_bad_rows=True)
    assert from_frame.iloc[:, 1:4].to_numpy().tolist() == [[38.5, -1, 8.452], [-2.5, -3, 0.986]]
    pd.testing.assert_frame_equal(from_frame.reset_index(drop=True), from_file.reset_index(drop=True))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_table_may_come_through_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(
        target=(tmp_path / "pipe").write_text, args=[HEADER + FIRST * 30_000], daemon=True
    ).start()
    assert len(read_table(tmp_path / "pipe", EVENTS)) == 30_000


@pytest.mark.parametrize(
    ("name", "count", "time", "depth_km"),
    [
        ("catalog_formats/comcat_2015-08.csv", 8826, "2015-08-01T00:07:41Z", 105.2),
        ("catalog_statistics/switzerland_2023.csv", 1924, "2023-12-31T23:48:15.845844Z", 0.986328125),
        ("catalog_statistics/sumatra_2004_2008.csv", 1248, "2004-02-16T14:44:39.9Z", 55.8),
    ],
)
def test_real_catalogs(shared_data, name, count, time, depth_km):
    table = read_table(shared_data / "local" / name, EVENTS)
    assert (len(table), table.time.iloc[0]) == (count, pd.Timestamp(time))
    assert table.depth_km.iloc[0] == pytest.approx(depth_km)
