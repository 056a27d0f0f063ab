"""One record of injection in many forms, and tables that are wrong."""

import gzip
import io
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import strategies as st

from mtzrf.catalog.formats import wells_layout
from mtzrf.catalog.formats.wells import read_wells
from mtzrf.errors import InputError
from mtzrf.formats import files

RIGHT = [
    ("A", 36.5, -97.25, "2015-01", 1200),
    ("A", 36.5, -97.25, "2015-02", 350_000),
    ("B", 36.75, -97.5, "2015-01", 0),
    ("B", 36.75, -97.5, "2015-02", 40.5),
]
WIDE = "A,36.5,-97.25,1200,350000\nB,36.75,-97.5,0,40.5\n"
HEAD = "well,lat,lon,2015-01,2015-02\n"


def long(heading, january, february):
    dates = {"2015-01": january, "2015-02": february}
    return f"well,lat,lon,{heading},volume\n" + "".join(
        f"{w},{y},{x},{dates[m]},{v}\n" for w, y, x, m, v in RIGHT
    )


FORMS = [
    HEAD + WIDE,
    "Name,Latitude,Longitude,Jan-15,Feb-15\n" + WIDE,
    "API,Lat_Y,Long_X,vol_201501,vol_201502\n" + WIDE,
    "well,lat,lon,1/1/2015,2/1/2015\n" + WIDE + "Total,,,1200,350040.5\n",
    "Disposal, 2015\n\nAPI,lat,lon,Jan Vol,Feb Vol,Jan PSI,ReportYear\n" + WIDE.replace("\n", ",900,2015\n"),
    HEAD + 'A,36.5,-97.25,"1,200","350,000"\nB,36.75,-97.5,0,40.5\n',
    "well;lat;lon;2015-01;2015-02\nA;36,5;-97,25;1.200;350.000\nB;36,75;-97,5;0;40,5\n",
    "well,lat,lon (W),2015-01,2015-02\n" + WIDE.replace("-", ""),
    long("month", "2015-01", "2015-02"),
    long("Date", "2015-01-31", "2015-02-28"),
    long("date", "01/01/2015", "01/02/2015"),
    long("date", "2015-01-01T00:00:00+02:00", "2015-02-01T00:00:00+02:00"),
    long("period", "January 2015", "February 2015"),
    long("year,month", '"2,015",1.0', "2015.0,2"),
    long("year,month", "2015,1", "2015,2"),
    long("year,month", "2015,Jan", "2015,FEB"),
]


def read(tmp_path, text, **settings):
    (tmp_path / "wells.csv").write_text(text, "utf-8")
    return read_wells(tmp_path / "wells.csv", **settings)


def listed(reports):
    return sorted(
        reports.assign(month=reports["month"].dt.strftime("%Y-%m")).iloc[:, :5].itertuples(False, None)
    )


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("text", FORMS)
def test_every_form_gives_the_same_volumes(tmp_path, text):
    assert listed(read(tmp_path, text)) == RIGHT


def test_workbooks_folders_and_frames_do_too(tmp_path):
    dated = [["Injection"], [], ["well", "lat", "lon", datetime(2015, 1, 1), datetime(2015, 2, 1)]]
    named = [["well", "lat", "lon", "Jan", "Feb"], ["B", 36.75, -97.5, 0, 40.5]]
    path = workbook(
        tmp_path / "a.xlsx", notes=[["By"]], A=[*dated, ["A", 36.5, -97.25, 1200, 35e4]], y2015=named
    )
    assert listed(found := read_wells(path)) == RIGHT
    assert found.attrs["quirks"] == {"other_sheets": 1}
    assert listed(read_wells(found)) == RIGHT
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(FORMS[0].encode()))
    both = read_wells(tmp_path)
    assert listed(both[~both["repeated"]]) == listed(both[both["repeated"]]) == RIGHT


def test_a_name_is_the_same_however_a_spreadsheet_saved_it(tmp_path, caplog):
    rows = "".join(f"{name},36,-97,1,2\n" for name in ("35001", "35001.0", "SWD 1", "SWD\xa0 1"))
    found = read(tmp_path, "api,lat,lon,2015-01,Febry vol\n" + rows)
    assert set(found["well"]) == {"35001", "SWD 1"}
    assert "not taken for monthly volumes: Febry vol" in caplog.text


def test_volumes_with_no_unit_are_barrels_only_in_the_united_states(tmp_path):
    oklahoma, alberta = (f"api,lat,lon,2015-01\n1,{place},100\n" for place in ("36,-97", "54.4,-117"))
    assert read(tmp_path, oklahoma)["volume_bbl"].tolist() == [100]
    with pytest.raises(InputError, match="volumes have no unit"):
        read(tmp_path, alberta)
    assert read(tmp_path, alberta, unit="m3")["volume_bbl"].tolist() == pytest.approx([629], abs=0.1)


def test_cubic_metres_become_barrels(tmp_path):
    plain = long("month", "2015-01", "2015-02")
    for found in (
        read(tmp_path, plain, unit="m3"),
        read(tmp_path, plain.replace("volume", "Volume (m³)"), unit="bbl"),
        read(tmp_path, plain.replace("\n", ",m3\n").replace("volume,m3", "volume,unit")),
        read(tmp_path, "well,lat,lon,2015-01 (m3),2015-02 m3\n" + WIDE),
    ):
        assert found["volume_bbl"].sum() == pytest.approx(351_240.5 * 6.28981, rel=1e-6)


def test_every_quirk_is_counted_and_costs_no_other_volume(tmp_path, caplog):
    good = "".join(f"G{n},36.{n},-97.1,1,1\n" for n in range(1, 12))
    odd = "G1,36.1,-97.1,1,1\nG2,36.2,-97.1,2,3\nG3,,,5,-1\nZ,0,0,7,\n"
    odd += "S,36.2,97.1,9,lots\nO,3620,-97,1,1\nF,36,5,1,1\nshort,1\n"
    found = read(tmp_path, HEAD + good + odd, mend_positions=False)
    kinds = "repeated no_position zero_position wrong_sign impossible_position stray_position negative_volume"
    assert found.attrs["quirks"] == dict.fromkeys([*kinds.split(), "no_volume", "bad_volume", "bad"], 1) | {
        "added": 2
    }
    assert found["volume_bbl"][~found["repeated"]].sum() == 22 + 5 + 5 + 7 + 9 + 4
    assert set(found["well"][found["latitude"].isna()]) == {"G3", "Z", "S", "O", "F"}
    assert "line 17: the volume 'lots'" in caplog.text
    mended = read(tmp_path, HEAD + good + odd)
    assert set(mended["well"][mended["latitude"].isna()]) == {"Z", "O", "F"}
    assert set(mended["longitude"].dropna()) == {-97.1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEAD, "lists no volume"),
        ("well,2015-01\nA,3\n", "no column is named latitude or longitude"),
        ("well,lat,lon,depth\nA,36,-97,3\n", "has no monthly volumes"),
        ("well,lat,lon,Jan,Feb\n" + WIDE, "not their year"),
        ("well,lat,lon,2015-01,Jan 2015\n" + WIDE, "two columns are for one month"),
        ("well,lat,lon,2015-01 (mcf),2015-02 (mcf)\n" + WIDE, "'mcf' is not known"),
        (long("date", "02/03/2015", "04/05/2015"), "day or the month first"),
        (long("date", "42005", "42036"), "is not a month"),
        ("well,lon,lat,2015-01,2015-02\n" + WIDE, "no well has a usable position"),
        ("PK\3\4 and no more", "is damaged"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"wells.csv: .*{message}"):
        read(tmp_path, text)


def test_tables_past_the_limits_are_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", wells=[line.split(",") for line in FORMS[0].splitlines()])
    monkeypatch.setattr(wells_layout, "MAX_CELLS", 10)
    for attempt in (lambda: read_wells(path), lambda: read(tmp_path, FORMS[0])):
        with pytest.raises(InputError, match="over 10 cells"):
            attempt()
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", path.stat().st_size)
    with pytest.raises(InputError, match="MB; split it"):
        read_wells(path)


def assert_possible(path):
    found = read_wells(path)
    assert found["volume_bbl"].between(0, 1e13).all()
    assert not (found["latitude"].abs() > 90).any()
    assert pd.notna(found["month"]).all()


def test_damaged_tables_are_read_or_refused_in_one_line(damaged, read_or_refused):
    assert read_or_refused(assert_possible, st.sampled_from(FORMS).flatmap(damaged), 120) == {True, False}


def test_damaged_workbooks_are_too(tmp_path, damaged, read_or_refused):
    book = workbook(tmp_path / "a.xlsx", wells=[line.split(",") for line in FORMS[0].splitlines()])
    with zipfile.ZipFile(book) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}

    @st.composite
    def books(draw):
        victim, content = draw(st.sampled_from(list(members))), io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, text in (members | {victim: draw(damaged(members[victim]))}).items():
                archive.writestr(name, text)
        return content.getvalue()[: draw(st.sampled_from([None, None, -30, 2000]))]

    assert read_or_refused(assert_possible, books(), 40) == {True, False}
