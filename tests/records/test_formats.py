"""The fast readers against ObsPy's, and the layouts that archives come in."""

import io
import shutil
import struct
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.io.sac import SACTrace

from mtzrf.formats import miniseed, sac
from mtzrf.records import cut, index_files
from mtzrf.records.scanning import scan_files

OBSPY = Path(obspy.__file__).parent


def read_runs(content):
    pieces, _ = miniseed.scan("file", content)
    parts = ((piece, content[piece.offset : piece.offset + piece.size]) for piece in pieces)
    return [run for piece, part in parts for run in miniseed.read(piece, part, -np.inf, np.inf) or []]


def encode(trace, **options):
    buffer = io.BytesIO()
    trace.write(buffer, "MSEED", **options)
    return buffer.getvalue()


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize(
    ("encoding", "dtype", "bits"),
    [("STEIM1", "i4", 29), ("STEIM2", "i4", 27), ("INT16", "i2", 15), ("INT32", "i4", 31),
     ("FLOAT32", "f4", 20), ("FLOAT64", "f8", 40)],
)  # fmt: skip
def test_miniseed_decodes_as_obspy_wrote_it(encoding, dtype, bits, byteorder):
    rng = np.random.default_rng(bits)
    for reclen, rate_hz, year in [(256, 0.1, 1969), (512, 40.000016, 2000), (4096, 19.5, 2024)]:
        data = (rng.uniform(-1, 1, 6000) * 2.0 ** np.repeat(rng.integers(0, bits + 1, 300), 20)).astype(dtype)
        start = obspy.UTCDateTime(year, 12, 31, 23, 59, 1, 123456)
        trace = obspy.Trace(data, {"station": "A", "sampling_rate": rate_hz, "starttime": start})
        content = encode(trace, encoding=encoding, byteorder=byteorder, reclen=reclen)
        (run,) = read_runs(content)
        np.testing.assert_array_equal(run.samples, data)
        assert not run.damaged
        assert run.start_s == pytest.approx(start.timestamp, abs=1e-6, rel=0)
        assert run.rate_hz == pytest.approx(rate_hz, rel=1e-7)


@pytest.mark.parametrize("applied", [0, 2])
def test_a_time_correction_counts_once(applied):
    content = bytearray(encode(obspy.Trace(np.arange(50, dtype="i4"), {"starttime": "2010-01-01"})))
    content[36], content[40:44] = applied, struct.pack(">i", -12500)
    (run,) = read_runs(bytes(content))
    assert obspy.UTCDateTime(run.start_s) == obspy.read(io.BytesIO(content))[0].stats.starttime


@settings(max_examples=300)
@given(
    st.integers(600, 4000), st.dictionaries(st.integers(20, 63), st.integers(0, 255), min_size=1, max_size=3)
)
def test_damaged_miniseed_never_gives_more_than_it_holds(size, changes):
    data = np.random.default_rng(0).integers(-999, 999, 1500).astype("i4")
    content = bytearray(encode(obspy.Trace(data, {"starttime": "2010-01-01"}), reclen=512)[:size])
    for at, byte in changes.items():
        content[at] = byte
    assert sum(len(run.samples) for run in read_runs(bytes(content)) if not run.damaged) <= len(data)


@pytest.mark.parametrize("format_", ["GSE2", "SLIST", "SACXY"])
def test_other_formats_under_awkward_names(lab, format_):
    lab.folder = lab.folder.with_name("data [*]")
    lab.install(name="IU.AAA..BH", rate_hz=10, span_s=(-130, 189.9)).as_counts()
    lab.assert_true_motion(lab.gather_files(format_), tolerance=2e-3)  # GSE2 keeps time to a millisecond


def test_one_file_with_interleaved_channels_and_many_events(new_lab):
    labs = [new_lab(time=f"{year}-02-03").install().as_counts() for year in (2010, 2011)]
    contents = [encode(trace, reclen=512) for lab in labs for trace in lab.stream]
    records = [content[at : at + 512] for content in contents for at in range(0, len(content), 512)]
    np.random.default_rng(0).shuffle(records)
    for lab in labs:
        lab.stream.clear()
        lab.write()
    (lab.folder / "all").write_bytes(b"".join(records))
    from_each_event = list(index_files(lab.folder).batches())
    assert len(from_each_event) == 2
    for batch in from_each_event:
        lab.assert_true_motion(cut(batch))


@pytest.fixture
def days(new_lab):
    """Continuous records, split at a midnight that falls just after P."""
    lab = new_lab(time="2011-12-31T23:48:10").install().as_counts()
    midnight, rng = obspy.UTCDateTime(2012, 1, 1), np.random.default_rng(0)
    assert 0 < midnight - lab.stream[0].stats.truth.p_time < 90
    whole, lab.stream = lab.stream, obspy.Stream()
    for trace in whole:
        before, after = rng.integers(-9000, 9000, (2, 20 * 4 * 3600), dtype="i4")
        trace.data = np.concatenate([before, trace.data, after])
        trace.stats.starttime -= 4 * 3600
        lab.stream += trace.slice(endtime=midnight, nearest_sample=False)
        lab.stream += trace.slice(starttime=midnight, nearest_sample=False)
    return lab


@pytest.mark.parametrize(("format_", "options"), [("MSEED", {"reclen": 512}), ("SAC", {})])
def test_of_day_files_only_the_window_matters(days, format_, options):
    def batch():
        (only,) = index_files(days.write(format_, **options)).batches()
        return only

    first = batch()
    days.assert_true_motion(cut(first))
    pieces = [piece for part in first.stations[0].instruments[0].components for piece in part.pieces]
    assert len(pieces) == 6
    assert sum(piece.size for piece in pieces) < 3 * 4 * 20 * 280
    days.stream[1].data[-50] += 1
    assert batch().fingerprint == first.fingerprint
    days.stream[1].data[50] += 1
    assert batch().fingerprint != first.fingerprint


def test_a_day_file_whose_records_came_late(days):
    path = days.write(reclen=512) / "2011-1"
    content = path.read_bytes()
    path.write_bytes(content[:1024] + content[1536:90112] + content[1024:1536] + content[90112:])
    days.assert_true_motion(days.gather(index_files(days.folder)))


def test_a_day_file_of_several_channels(days):
    whole, days.stream = days.stream, obspy.Stream()
    whole.write(str(days.write() / "day"), "MSEED")
    days.assert_true_motion(days.gather(index_files(days.folder)))


def test_dataless_seed(tmp_path):
    source = OBSPY / "io/xseed/tests/data/dataless.seed.BW_FURT"
    if not source.exists():
        pytest.skip("ObsPy is installed without its test data")
    found = scan_files([str(shutil.copy(source, tmp_path / "stations"))])
    assert not found.skipped
    directions = {epoch.channel.code: epoch.sensor[3:5] for epoch in found.epochs}
    assert directions == {"EHZ": (0, -90), "EHN": (0, 0), "EHE": (90, 0)}
    assert all(epoch.sensor.response.poles for epoch in found.epochs)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize(
    ("footer_shift_s", "footer_bytes", "tolerance_s"), [(0, 176, 1e-6), (500, 176, 1), (0, 0, 1), (0, 20, 1)]
)
def test_sac_7_takes_times_from_its_footer_unless_it_is_stale_or_cut(
    order, footer_shift_s, footer_bytes, tolerance_s
):
    start_s, origin_s = 30_000_000.75, 29_999_400.625  # single precision holds only even seconds here
    trace = SACTrace(data=np.zeros(50, "f4"), delta=0.05, b=start_s, o=origin_s, evla=1.0, evlo=2.0)
    trace.write(buffer := io.BytesIO(), byteorder="little" if order == "<" else "big")
    content = bytearray(buffer.getvalue())
    content[304:308] = struct.pack(order + "i", 7)
    times_s = [time_s + footer_shift_s for time_s in (start_s, start_s + 2.45, origin_s)]
    content = bytes(content) + struct.pack(order + "22d", 0.05, *times_s, *[-12345] * 18)[:footer_bytes]

    piece = sac.piece_of("a.sac", content, order, sac.parse(content, sac.byte_order(content))[0])

    assert piece.start_s == pytest.approx(start_s, abs=tolerance_s, rel=0)
    assert piece.event.time_s == pytest.approx(origin_s, abs=tolerance_s, rel=0)
