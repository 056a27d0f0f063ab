"""miniSEED 3, gzipped files, alphanumeric SAC and HDF5; and the files that are only named."""

import gzip
import io
import shutil
import tarfile
import zipfile

import h5py
import numpy as np
import obspy
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pymseed import DataEncoding, MS3TraceList, nslc2sourceid

from mtzrf.formats import miniseed, packing
from mtzrf.records import cut, index_files
from mtzrf.records.continuous import index_waveforms
from mtzrf.records.scanning import scan_files

START = obspy.UTCDateTime(2020, 12, 31, 22, 0, 0, 123456)


def records_3(trace, encoding="STEIM2", length=512, name=None, **options):
    traces = MS3TraceList()
    kind = {"FLOAT32": "f", "FLOAT64": "d"}.get(encoding, "i")
    name, stats = name or nslc2sourceid(*trace.id.split(".")), trace.stats
    traces.add_data(name, trace.data.astype(kind), kind, stats.sampling_rate, starttime=stats.starttime.ns)
    options |= {"max_record_length": length, "encoding": DataEncoding[encoding], "format_version": 3}
    return list(traces.generate(**options))


def counts(count=3000, rate_hz=20.0, channel="BHZ", seed=0):
    header = {
        "network": "XX",
        "station": "A",
        "channel": channel,
        "sampling_rate": rate_hz,
        "starttime": START,
    }
    return obspy.Trace(np.random.default_rng(seed).integers(-9999, 9999, count, dtype="i4"), header)


def read_runs(content):
    parts = ((one, content[one.offset : one.offset + one.size]) for one in miniseed.scan("file", content)[0])
    return [run for piece, part in parts for run in miniseed.read(piece, part, -np.inf, np.inf)]


def pack(path):
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))


def fingerprints(folder):
    return [batch.fingerprint for batch in index_files(folder).batches()]


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT16", "INT32", "FLOAT32", "FLOAT64"])
@pytest.mark.parametrize(("rate_hz", "length"), [(0.1, 200), (40.000016, 512), (250.0, 100_000)])
def test_miniseed_3_is_read_as_libmseed_wrote_it(encoding, rate_hz, length):
    trace = counts(rate_hz=rate_hz)
    content = b"".join(records_3(trace, encoding, length, extra_headers='{"FDSN":{"Time":{"Quality":90}}}'))
    (piece,), stray_bytes = miniseed.scan("file", content)
    assert (piece.channel.seed_id, stray_bytes) == (trace.id, 0)
    assert piece[3:6] == pytest.approx(
        (START.timestamp, trace.stats.endtime.timestamp, rate_hz), abs=1e-6, rel=0
    )
    (run,) = read_runs(content)
    np.testing.assert_array_equal(run.samples, trace.data)
    assert run[:2] == pytest.approx((START.timestamp, rate_hz), abs=1e-6, rel=0)


def test_miniseed_3_has_room_for_longer_codes():
    names = "FDSN:XA2021_STATION1_LOC_B_H_Z", "FDSN:XA2021_STATION2_LOC_B_H_Z", "my sensor"
    pieces, _ = miniseed.scan(
        "file", b"".join(record for n in names for record in records_3(counts(), name=n))
    )
    assert sorted(one.channel.seed_id for one in pieces) == [
        "...",
        "XA2021.STATION1.LOC.BHZ",
        "XA2021.STATION2.LOC.BHZ",
    ]


@settings(max_examples=200)
@given(st.integers(0, 3000), st.integers(1, 255), st.integers(0, 600))
def test_damage_to_miniseed_3_costs_one_record_and_changes_no_sample(at, flip, lost):
    trace = counts()
    content = bytearray(b"".join(records_3(trace)))
    content[at + 3] ^= flip
    sound = [run for run in read_runs(bytes(content[: len(content) - lost])) if not run.damaged]
    for run in sound:
        first = round((run.start_s - START.timestamp) * 20)
        np.testing.assert_array_equal(run.samples, trace.data[first : first + len(run.samples)])
    assert sum(len(run.samples) for run in sound) < len(trace.data)


def test_a_study_in_one_file_of_miniseed_3_with_its_records_shuffled(lab):
    expected = lab.install().as_counts().gather_files()
    records = [record for trace in lab.stream for record in records_3(trace)]
    np.random.default_rng(0).shuffle(records)
    for number in range(3):
        (lab.folder / f"2011-{number}").unlink()
    (lab.folder / "all").write_bytes(b"".join(records))
    assert index_files(lab.folder).warnings == []
    assert lab.gather(index_files(lab.folder)).zrt == pytest.approx(expected.zrt, abs=1e-10)


@pytest.mark.parametrize("form", ["3", "3.gz", "2.gz", "SAC.gz"])
def test_long_files_give_the_catalog_and_a_study_their_windows(tmp_path, lab, form):
    for trace in lab.install().as_counts().stream:
        before, after = np.random.default_rng(0).integers(-9999, 9999, (2, 20 * 3 * 3600), dtype="i4")
        trace.data = np.concatenate([before, trace.data, after])
        trace.stats.starttime -= 3 * 3600
    lab.write("SAC" if "SAC" in form else "MSEED")
    for number, trace in enumerate(lab.stream):
        path = lab.folder / f"2011-{number}"
        if "3" in form:
            path.write_bytes(b"".join(records_3(trace)))
        if "gz" in form:
            pack(path)
            path.unlink()
    assert index_files(lab.folder).warnings == []
    lab.assert_true_motion(lab.gather(index_files(lab.folder)))

    waveforms, vertical = index_waveforms(lab.folder), lab.stream[0]
    start_s = vertical.stats.starttime.timestamp + 5000
    (run,) = waveforms.runs(waveforms.components("IU.AAA", start_s, start_s + 60)[2], start_s, start_s + 60)
    first = round((run.start_s - vertical.stats.starttime.timestamp) * 20)
    assert len(run.samples) >= 1200
    np.testing.assert_array_equal(run.samples, vertical.data[first : first + len(run.samples)])


@pytest.mark.parametrize("format_", ["MSEED", "SAC", "SACXY", "GSE2"])
@pytest.mark.parametrize("events", ["QUAKEML", "EVENTTXT", "table"])
def test_gzip_changes_nothing_and_a_packed_copy_is_counted_once(lab, format_, events):
    folder = lab.install().as_counts().write(format_)
    if events == "table":
        (folder / "2011-events").write_text(f"time,latitude,longitude,depth_km\n{lab.time},40,75,33\n")
    else:
        lab.catalog.write(str(folder / "2011-events"), events)
    (folder / "README").write_text("Some notes.\n")
    expected, gather, plain = fingerprints(folder), lab.gather(index_files(folder)), list(folder.iterdir())
    for path in plain:
        pack(path)
    assert (fingerprints(folder), len(index_files(folder).skipped)) == (expected, 1)
    for path in plain:
        path.unlink()
    assert (fingerprints(folder), len(index_files(folder).skipped)) == (expected, 1)
    np.testing.assert_array_equal(lab.gather(index_files(folder)).zrt, gather.zrt)


def test_a_packed_file_that_is_no_copy_of_its_namesake_is_read_too(tmp_path):
    counts(channel="BHN").write(str(tmp_path / "a"), "SAC")
    pack(tmp_path / "a")
    counts(channel="BHE").write(str(tmp_path / "a"), "SAC")
    assert [channel.code for channel in index_waveforms(tmp_path).channels()] == ["BHE", "BHN"]


def test_a_packed_file_that_is_replaced_is_unpacked_again(tmp_path):
    for count in (3000, 3100):
        (trace := counts(count, seed=count)).write(str(tmp_path / "a"), "SAC")
        pack(tmp_path / "a")
        waveforms = index_waveforms(tmp_path / "a.gz")
        (run,) = waveforms.runs(*waveforms.channels(), START.timestamp - 1, START.timestamp + 999)
        np.testing.assert_array_equal(run.samples, trace.data)


def test_a_packed_file_that_is_cut_damaged_or_huge(lab, monkeypatch):
    path = lab.install().write(reclen=512) / "2011-0"
    packed = gzip.compress(path.read_bytes())
    path.write_bytes(packed[:-900])
    assert index_files(lab.folder).warnings == [
        f"{path}: truncated or damaged: only its whole records are used"
    ]
    lab.assert_true_motion(lab.gather(index_files(lab.folder)))

    path.write_bytes(packed[:9000] + bytes([packed[9000] ^ 1]) + packed[9001:])
    found = scan_files([str(path)])
    assert (found.pieces, found.skipped[0].cause) == ([], "truncated or damaged")

    path.write_bytes(packed)
    monkeypatch.setattr(packing, "MAX_UNPACKED_BYTES", 20_000)
    assert "when unpacked" in scan_files([str(path)]).skipped[0].reason


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_alphanumeric_sac_with_a_short_last_line_and_no_trailing_blanks(lab, line_end):
    lab.install().add_sac_headers()
    assert len(lab.stream[0]) % 5
    expected = lab.gather_files("SAC", metadata=False)
    for path in lab.write("SACXY", metadata=False).iterdir():
        path.write_bytes(line_end.join(line.rstrip() for line in path.read_text().splitlines()).encode())
    assert lab.gather(index_files(lab.folder)).zrt == pytest.approx(expected.zrt, abs=0.1)


def test_raw_records_in_hdf5(lab):
    pytest.importorskip("obspyh5")
    stream, lab.stream = lab.install().stream, obspy.Stream()
    stream.write(str(lab.write() / "records.h5"), "H5", ignore=["truth"])
    (batch,) = index_files(lab.folder).batches()
    lab.assert_true_motion(cut(batch))


def test_a_q_file_is_read_by_its_header(tmp_path):
    counts().write(str(tmp_path / "a"), "Q")
    found = scan_files([str(path) for path in tmp_path.iterdir()])
    assert (len(found.pieces), found.skipped) == (1, [])


def archive(path, opener, add):
    with opener(path, "w") as file:
        getattr(file, add)(__file__, "a.py")


def hdf5(path, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        file["data"] = np.zeros(9)


def cut_hdf5(path):
    hdf5(path)
    path.write_bytes(path.read_bytes()[:900])


def bulletin(path):
    obspy.read_events()[:1].write(str(path), "NORDIC")


def saved(path, save):
    save(buffer := io.BytesIO())
    path.write_bytes(buffer.getvalue())


GRID = xr.Dataset({"z": ("x", np.zeros(9))})
KNOWN = [
    ("a netCDF file", lambda path: GRID.to_netcdf(path, engine="netcdf4")),
    ("a netCDF file", lambda path: GRID.to_netcdf(path, format="NETCDF3_CLASSIC")),
    ("HDF5 with no traces", hdf5),
    ("an ASDF file", lambda path: hdf5(path, file_format=np.bytes_("ASDF"))),
    ("truncated or damaged", cut_hdf5),
    ("an archive", lambda path: archive(path, tarfile.open, "add")),
    ("an archive", lambda path: archive(path, zipfile.ZipFile, "write")),
    ("a MATLAB file", lambda path: saved(path, lambda file: scipy.io.savemat(file, {"x": 1}))),
    ("a NumPy file", lambda path: saved(path, lambda file: np.savez(file, x=1))),
    ("a spreadsheet", lambda path: saved(path, openpyxl.Workbook().save)),
    ("a pickle", lambda path: pd.Series([1]).to_pickle(path)),
    ("a file of CRUST1.0", lambda path: np.savetxt(path, np.full((30, 9), -3.69), "%7.2f", "")),
    ("events in the NORDIC format", bulletin),
    ("a netCDF file", lambda path: hdf5(path, Conventions="CF-1.7")),
    ("a table, but not", lambda path: path.write_text("AAA 10.5 20.5 300\nBBB 10.6 20.4 310\n")),
    ("XML of another kind", lambda path: path.write_text('<?xml version="1.0"?><kml></kml>')),
    ("a web page", lambda path: path.write_text("\n<!DOCTYPE html><html>Sign in</html>")),
    ("a pointer of Git LFS", lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n")),
    ("truncated or damaged", lambda path: path.write_bytes(records_3(counts())[0][:99])),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("cause", "make"), KNOWN, ids=[cause for cause, _ in KNOWN])
def test_a_file_of_a_known_kind_is_called_what_it_is_packed_or_not(tmp_path, cause, make):
    make(path := tmp_path / "file")
    pack(path)
    notes = scan_files([str(path), f"{path}.gz"]).skipped
    assert [note.cause[: len(cause)] for note in notes] == [cause] * 2
    assert all(note.detail for note in notes)


def test_the_samples_of_a_q_file_without_their_header(tmp_path):
    counts().write(str(tmp_path / "a"), "Q")
    (note,) = scan_files([str(shutil.move(tmp_path / "a.QBN", tmp_path / "b.QBN"))]).skipped
    assert note.cause == "the samples of a Q file"
