"""Each of our own parsers gives a result or a clear error for a damaged file, and refuses a huge one at once."""

import io
import json
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.arrays.given import read_polygons
from mtzrf.crust.table import read_crusts
from mtzrf.drawing.layers import read_lines
from mtzrf.formats.metadata import Event
from mtzrf.formats.table_cells import parse_times
from mtzrf.records import cut, index_files
from mtzrf.records.download.centre import BadAnswer, _retry_after_s
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.download.stations import read_listing
from mtzrf.records.events import event_names
from mtzrf.records.scanning import scan_files
from mtzrf.storage.folder import Folder
from mtzrf.study.results import read_results
from mtzrf.study.settings import StudySettings
from mtzrf.workflow.settings import parse_settings, read_toml, to_toml

NUMBERS = [
    np.array(value, dtype).tobytes()
    for dtype, values in (
        ("<f4", (np.nan, np.inf, 0, -1, 3e38, -3e38, 1e-5, 9e5)),
        ("<i4", (1, -1, 2**31 - 1)),
    )
    for value in values
]
STATIONXML = """<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XA" startDate="2011-01-01">
<Station code="A" startDate="2011-01-01T00:00:00"><Latitude>-20</Latitude><Longitude>30</Longitude>
<Elevation>5</Elevation>{}</Station></Network></FDSNStationXML>""".format(
    "".join(
        f"""<Channel code="BH{code}" locationCode="" endDate="2012-01-01T00:00:00Z"><Azimuth>{azimuth}</Azimuth>
<Dip>{dip}</Dip><SampleRate>5</SampleRate><Response><InstrumentSensitivity><Value>1e9</Value>
<Frequency>1</Frequency></InstrumentSensitivity><Stage><PolesZeros><NormalizationFactor>1</NormalizationFactor>
<PzTransferFunctionType>LAPLACE (HERTZ)</PzTransferFunctionType><Zero><Real>0</Real></Zero><Pole><Real>-0.1</Real>
</Pole></PolesZeros><StageGain><Value>1e9</Value><Frequency>1</Frequency></StageGain></Stage></Response></Channel>"""
        for code, azimuth, dip in (("Z", 0, -90), ("N", 0, 0), ("E", 90, 0))
    )
)
METADATA = {
    "StationXML": STATIONXML,
    "QuakeML": """<quakeml><eventParameters><event><origin><time><value>2011-03-06T14:32:36Z</value></time>
<latitude><value>40</value></latitude><longitude><value>75</value></longitude><depth><value>33000</value></depth>
</origin><magnitude><mag><value>6.5</value></mag></magnitude></event></eventParameters></quakeml>""",
    "events": "#EventID|Time|Latitude|Longitude|Depth/km|Magnitude\n1|2011-03-06T14:32:36|40|75|33|6.5\n",
    "stations": "#Network|Station|Latitude|Longitude|Elevation|StartTime|EndTime\nXA|A|-20|30|5|2011-01-01|\n",
}
GEOJSON = """{"type": "FeatureCollection", "features": [{"type": "Feature", "properties": {"name": "A"},
"geometry": {"type": "Polygon", "coordinates": [[[170, 10], [-170, 10], [-170, 20], [170, 10]]]}}]}"""


@st.composite
def damaged_header(draw, content, header_bytes):
    new = bytearray(content)
    for _ in range(draw(st.integers(0, 4))):
        at = 2 * draw(st.integers(0, header_bytes // 2 - 1))
        bit = draw(st.sampled_from(NUMBERS) | st.binary(min_size=1, max_size=2))
        new[at : at + len(bit)] = bit
    return bytes(new[: draw(st.just(len(new)) | st.integers(0, len(new)))])


def record(component, format_):
    """Noise round the P wave of the event above."""
    samples = np.random.default_rng(ord(component)).normal(0, 1000, 1600).astype(np.int32)
    header = {"network": "XA", "station": "A", "channel": f"BH{component}", "sampling_rate": 5}
    trace = obspy.Trace(samples, header | {"starttime": obspy.UTCDateTime("2011-03-06T14:42:00")})
    trace.stats.sac = {"stla": -20, "stlo": 30, "evla": 40, "evlo": 75, "evdp": 33, "o": -564}
    trace.write(content := io.BytesIO(), format_)
    return content.getvalue()


def has_a_record(path):
    return any(len(cut(batch).records) for batch in index_files(path.parent).batches())


@pytest.mark.parametrize(("format_", "header_bytes"), [("SAC", 632), ("MSEED", 64)])
def test_damaged_waveforms(tmp_path, read_or_refused, format_, header_bytes):
    files = {code: record(code, format_) for code in "NE"}
    if format_ == "MSEED":
        files |= {name: METADATA[name].encode() for name in ("StationXML", "QuakeML")}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    assert read_or_refused(has_a_record, damaged_header(record("Z", format_), header_bytes)) == {True, False}


@pytest.mark.parametrize("kind", METADATA)
def test_damaged_metadata(tmp_path, damaged, read_or_refused, kind):
    for code in "ZNE":
        (tmp_path / code).write_bytes(record(code, "MSEED"))
    other = "QuakeML" if kind.lower().startswith("station") else "StationXML"
    (tmp_path / other).write_text(METADATA[other])
    assert read_or_refused(has_a_record, damaged(METADATA[kind])) == {True, False}


def read_settings(path):
    return parse_settings(StudySettings, read_toml(path), str(path))


def place_in_polygons(path):
    return [polygon.holds([12.0], [-175.0]) for polygon in read_polygons(path)]


@pytest.mark.parametrize(
    ("read", "text", "examples"),
    [
        (read_settings, to_toml(StudySettings()), 120),
        (read_settings, '[fetch]\nnetworks = ["XA"]\nstart = "2014"\nend = 2021-01-01\nregion = [1, 2, 3, 4]', 100),
        (place_in_polygons, GEOJSON, 300),
        (read_lines, GEOJSON, 300),
        (read_results, "array,lat,lon,depth_410_km,converged\nA,1,2,410.5,true\nB,3,4,405,false\n", 100),
        (lambda path: read_crusts(path, {"XA.A": (1, 2, 3)}), "station,h,vs,sediment\nA,35,3.6,1\n", 100),
    ],
    ids=["settings", "fetch", "polygons", "lines", "results", "crusts"],
)  # fmt: skip
def test_damaged_files_that_people_write(damaged, read_or_refused, read, text, examples):
    assert read_or_refused(read, damaged(text), examples) == {True, False}


def test_a_table_to_map_may_have_rows_with_no_position_and_units_in_its_cells(tmp_path, caplog):
    (path := tmp_path / "summary.csv").write_text(
        "array,lat,lon,depth_410_km\nA,1,2,405 km\nB,,,\nC,3,4,410km\n"
    )
    assert read_results(path)[["array", "depth_410_km"]].to_numpy().tolist() == [["A", 405], ["C", 410]]
    assert "no position are left out: 1, the first at line 3" in caplog.text


@pytest.mark.parametrize("kind", ["events", "stations"])
def test_a_table_may_keep_its_code_fence_but_a_readme_is_no_table(tmp_path, kind):
    for prose, is_read in (("", True), ("For example:\n", False)):
        (tmp_path / kind).write_text(f"{prose}```csv\n{METADATA[kind]}```\n")
        found = scan_files([str(tmp_path / kind)])
        assert (len(found.events + found.epochs), len(found.skipped)) == (is_read, not is_read)


def test_a_time_beyond_the_calendar_is_no_crash():
    assert event_names([Event(time_s, 0, 0, 0, 0) for time_s in (-1e12, 1e12)])[1] == "99991231T235959"


@pytest.mark.parametrize(
    "form", ["2024-01-31T23:59:59.5+02:00", "1/31/2024 11:59 PM", "31 Jan 2024", "2024-031", "20240131235959"]
)
@given(data=st.data())
def test_damaged_times_are_read_or_named(damaged, form, data):
    cell = data.draw(damaged(form))
    (time,), problems = parse_times([cell])
    assert not np.isnat(time) or problems or not re.search(r"\d", cell)


def test_a_damaged_list_of_stations_is_whole_or_a_bad_answer(damaged, read_or_refused):
    def is_read(path):
        with suppress(BadAnswer):
            return len(read_listing(path.read_bytes())) == 3
        return False

    assert read_or_refused(is_read, damaged(STATIONXML), 200) == {True, False}


@given(data=st.data())
def test_a_damaged_retry_after_is_a_number(damaged, data):
    assert not np.isnan(_retry_after_s({"Retry-After": data.draw(damaged("Fri, 31 Dec 1999 23:59:59 GMT"))}))


def test_a_damaged_ledger_forgets_and_never_invents(tmp_path, damaged, read_or_refused):
    written = [["http://centre", [["XA", f"S{n}", "", "BHZ", 1e9 + n, 2e9]]] for n in range(3)]
    for values in written:
        Ledger(Folder(tmp_path)).add("no-data", *values)

    def is_whole(path):
        entries = list(Ledger(Folder(path.parent)).entries("no-data"))
        assert all(entry in written for entry in entries)
        return entries == written

    whole = (tmp_path / ".ledger").read_text()
    assert read_or_refused(is_whole, st.just(whole) | damaged(whole), 300, ".ledger") == {True, False}


UNDER_A_CAP = """
import json, os, resource, sys
from pathlib import Path
from mtzrf.arrays.given import read_polygons
from mtzrf.drawing.layers import read_lines
from mtzrf.errors import InputError
from mtzrf.records.download.ledger import Ledger
from mtzrf.records.scanning import scan_files
from mtzrf.formats.columns import Column
from mtzrf.formats.tables import read_table
from mtzrf.storage.folder import Folder
from mtzrf.workflow.settings import read_toml

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 50 * 10**6,) * 2)
path = Path(sys.argv[1], ".ledger")
scan = lambda path: scan_files([str(path)]).skipped[0].reason
table = lambda path: read_table(path, [Column("x")])
path.write_text("x\\n1\\n")
said = [len(table(path))]
for read, head, limit in [
    (read_toml, b"", 1e7), (read_polygons, b"", 1e8), (read_lines, b"", 1e8), (table, b"", 5e8),
    (scan, b"other", 2e9), (scan, b"<quakeml>".ljust(20000), 1e10), (scan, b"<FDSNStationXML>".ljust(20000), 1e10),
    (lambda path: Ledger(Folder(path.parent)), b"", 2e10), (scan, b"000001D ", 1e11), (scan, bytes(304) + b"\\6", 1e11),
]:
    path.write_bytes(head)
    os.truncate(path, int(limit) + 1)
    try:
        said.append(read(path))
    except InputError as error:
        said.append(str(error))
path.unlink()
print(json.dumps(said))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and a cap on address space")
def test_each_reader_refuses_a_file_past_its_limit_without_the_memory_to_hold_it(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, tmp_path], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    small_rows, *refusals = json.loads(done.stdout)
    assert small_rows == 1
    limits = ["10 MB", "100 MB", "100 MB", "500 MB", "2 GB", "10 GB", "10 GB", "20 GB", "100 GB", "100 GB"]
    assert [re.search(r"over (\d+ .B)", refusal)[1] for refusal in refusals] == limits
