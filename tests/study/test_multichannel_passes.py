"""The multichannel method's two passes, through the command line and in Python."""

import shutil

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr

import mtzrf
from mtzrf.receiver.orientation import reorient
from mtzrf.storage import read_dataset
from mtzrf.study import multichannel
from mtzrf.study.export import export_functions

pytestmark = pytest.mark.slow

STACK = "arrays/SY/stack.nc"


@pytest.fixture(scope="module")
def config(data):
    path = data.parent / "multichannel.toml"
    path.write_text('[receiver]\nmethod = "multichannel"\n')
    return path


@pytest.fixture(scope="module")
def stacked(command, data, config):
    folder = data.parent / "multichannel"
    assert command("rf", data, "-o", folder, "--config", config).status == 0
    assert command("stack", folder).status == 0
    return folder


@pytest.fixture(scope="module")
def functions(data):
    return mtzrf.receiver_functions(data, method="multichannel")


def written(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "receiver_functions").rglob("2*.nc")}


def test_python_and_any_number_of_workers_give_the_command_lines_result(data, stacked, functions):
    assert functions.attrs["frame"] == "PSV"
    assert mtzrf.stack(functions).equals(read_dataset(stacked / STACK, "stack"))
    xr.testing.assert_identical(mtzrf.receiver_functions(data, method="multichannel", jobs=2), functions)


def test_a_run_that_was_cut_short_makes_only_what_is_missing(command, data, config, stacked, tmp_path):
    out = shutil.copytree(stacked, tmp_path / "out")
    lost = min((out / "receiver_functions").glob("*.nc"))
    before, piece = written(out), read_dataset(lost, "receiver functions")
    lost.write_bytes(lost.read_bytes()[:5000])
    assert command("rf", data, "-o", out, "--config", config).status == 0
    changed = {path for path, time in written(out).items() if before.get(path) != time}
    assert changed == {lost, lost.with_suffix(".kept-1.nc")}
    assert read_dataset(lost, "receiver functions").identical(piece)


def test_one_event_fewer_changes_every_piece_and_another_method_leaves_no_records(
    command, data, config, stacked, tmp_path
):
    out, fewer = shutil.copytree(stacked, tmp_path / "out"), shutil.copytree(data, tmp_path / "data")
    min((fewer / "waveforms").iterdir()).unlink()
    before = written(out)
    assert command("rf", fewer, "--force", "-o", out, "--config", config).status == 0
    after = written(out)
    assert len(after) == len(before) - 2
    assert all((before[path] == time) == (path.parent.name == "records") for path, time in after.items())
    (tmp_path / "other.toml").write_text('[receiver]\nmethod = "water level"\n')
    assert command("rf", fewer, "-o", out, "--config", tmp_path / "other.toml").status == 0
    assert not (out / "receiver_functions/records").exists()


@pytest.mark.parametrize(
    ("step", "name", "count"), [("response_sums", "station", 8), ("separate", "event", 5)]
)
def test_a_station_or_an_event_that_fails_in_the_second_pass_is_lost_alone_and_tried_again(
    command, data, config, stacked, functions, tmp_path, monkeypatch, step, name, count
):
    real, bad = getattr(multichannel, step), functions[name].values[1]

    def failing(event, *arguments):
        if bad in reorient(event.piece, event.corrections)[name].values:
            raise FloatingPointError("overflow")
        return real(event, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(multichannel, step, failing)
        ended = command("rf", data, "-o", tmp_path, "--config", config)
    assert (ended.status, f"{40 - count} receiver functions" in ended.out) == (1, True)
    rejected = pd.read_csv(tmp_path / "rejected.csv")
    assert (
        rejected[[name, "reason"]].to_numpy().tolist()
        == [[bad, "failed: FloatingPointError: overflow"]] * count
    )
    assert pd.read_csv(tmp_path / "stations.csv")["n_lost"].sum() == count
    pieces = [read_dataset(path, "receiver functions") for path in tmp_path.glob("receiver_functions/2*.nc")]
    assert sum(piece.sizes["record"] for piece in pieces) == 40 - count

    assert command("rf", data, "-o", tmp_path).status == 0
    for path in stacked.glob("receiver_functions/2*.nc"):
        again = read_dataset(tmp_path / path.relative_to(stacked), "receiver functions")
        assert again.identical(read_dataset(path, "receiver functions"))


@pytest.mark.parametrize("method", ["multichannel", "water_level", "iterative"])
def test_a_flipped_vertical_is_found_and_corrected(data, study, method):
    stream = obspy.read(data / "waveforms/*.mseed")
    plain = mtzrf.receiver_functions(stream, study.inventory(), study.catalog(), method=method)
    for trace in stream.select(station="S001", component="Z"):
        trace.data = -trace.data
    flipped = mtzrf.receiver_functions(stream, study.inventory(), study.catalog(), method=method)
    assert flipped["sensor_station"][flipped["sensor_corrected"]].values.tolist() == ["SY.S001"]
    np.testing.assert_allclose(flipped["radial"], plain["radial"], atol=0.01 * plain["radial"].max().item())


def test_ready_made_functions_pass_through_beside_raw_records(data, finished, tmp_path):
    export_functions(finished[0], tmp_path / "sac")
    stream = obspy.read(data / "waveforms/*.mseed")
    obspy.Stream([t for t in stream if t.stats.station != "S001"]).write(tmp_path / "raw.mseed")
    paths = [tmp_path / "raw.mseed", tmp_path / "sac/SY.S001", data / "stations.xml", data / "events.xml"]
    mixed, damped = (mtzrf.receiver_functions(paths, method=name) for name in ("multichannel", "damped"))
    ready = (mixed["station"] == "SY.S001").values
    assert ready.sum() == 8
    assert (mixed["radial"][ready] == damped["radial"][ready]).all()
    assert ((mixed["frame_tilt"] == 0) == ready).all()


@pytest.mark.parametrize("method", ["multichannel", "water_level", "iterative"])
def test_every_record_may_be_left_out(data, method):
    functions = mtzrf.receiver_functions(data, method=method, min_signal_to_noise=1e9)
    assert (functions.sizes["record"], functions.sizes["rejected"]) == (0, 40)


def test_a_preset_chooses_the_method_unless_a_keyword_does(data):
    choices = {"preset": "thesis"}, {"preset": "thesis", "method": "damped"}, {}
    frames = [mtzrf.receiver_functions(data, **choice).attrs["frame"] for choice in choices]
    assert frames == ["PSV", "ZRT", "ZRT"]
