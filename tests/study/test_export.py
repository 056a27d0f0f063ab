import numpy as np
import pytest
from obspy.taup import TauPyModel

import mtzrf
from mtzrf.errors import InputError
from mtzrf.study import stages
from mtzrf.study.export import export_functions
from mtzrf.study.folder import StudyFolder
from mtzrf.study.settings import load_settings
from mtzrf.synthetic import make_study
from mtzrf.workflow.parallel import Workers
from mtzrf.workflow.stages import Run


@pytest.fixture(scope="module")
def exported(tmp_path_factory, true_mantle):
    """A folder with the records, their output and its export; and the study."""
    root = tmp_path_factory.mktemp("export")
    study = make_study(true_mantle, n_stations=2, n_events=10, noise=0.1, sampling_rate_hz=5.0)
    study.write(root / "data")
    stages.from_records(Run(StudyFolder(root / "out"), load_settings([root / "data"]), Workers()), "rf")
    assert export_functions(root / "out", root / "sac") == 20
    return root, study


def peak(axis, values, low, high):
    """By a parabola through the three highest samples."""
    top = np.where((axis > low) & (axis < high), values, -np.inf).argmax()
    a, b, _ = np.polyfit(axis[top - 1 : top + 2], values[top - 1 : top + 2], 2)
    return -b / (2 * a)


@pytest.mark.filterwarnings("ignore")
def test_rf_finds_the_geometry_that_it_would_compute_itself(exported):
    rf = pytest.importorskip("rf")
    root, study = exported
    stream = rf.read_rf(str(root / "sac" / "SY.S001" / "*.sac")).sort(["event_time"])
    assert (stream.type, stream.method, len(stream)) == ("rf", "P", 30)
    site = study.inventory().get_coordinates("SY.S001..BHZ")
    for trace, event in zip(stream.select(component="R")[:3], study.catalog(), strict=False):
        stats, expected = trace.stats, rf.rfstats(event=event, station=site, tt_model="ak135")
        assert abs(stats.event_time - expected.event_time) < 0.001
        assert stats.onset - stats.starttime == pytest.approx(50, abs=1e-4)
        assert abs(stats.onset - expected.onset) < 3  # rf's distance is on an ellipsoid
        for name in ("distance", "back_azimuth", "inclination", "slowness", "event_depth"):
            assert stats[name] == pytest.approx(expected[name], rel=0.01, abs=0.1), name
    assert [trace.data.max() for trace in stream.select(component="Z")] == pytest.approx([1] * 10)


@pytest.mark.filterwarnings("ignore")
def test_the_moveout_and_stack_of_rf_put_the_410_where_we_do(exported):
    rf = pytest.importorskip("rf")
    root, _ = exported
    ours = mtzrf.stack(mtzrf.receiver_functions(root / "data"), reference="iasp91")
    depth_km = peak(ours["depth_km"].values, ours["amplitude"].values[-1], 380, 450)
    stacks = rf.read_rf(str(root / "sac" / "*" / "*R.sac")).moveout().stack()
    delay_s = peak(stacks[0].times() - 50, sum(trace.data for trace in stacks), 40, 50)
    direct, converted = TauPyModel("iasp91").get_travel_times(0, 66.5, ["P", "P410s"])  # 6.4 s/deg
    assert 410 + (delay_s - converted.time + direct.time) / 0.1 == pytest.approx(depth_km, abs=2)


def test_reading_the_export_back_gives_the_same_depths(exported):
    root, _ = exported
    first, second = (mtzrf.receiver_functions(root / name) for name in ("data", "sac"))
    for name in ("station", "event", "channels"):
        assert second[name].values.tolist() == first[name].values.tolist()
    lags = {"mask_lag_s": slice(0, 90)}
    assert second["mask"].sel(lags).values == pytest.approx(first["mask"].sel(lags).values, abs=0.02)
    stacks = [mtzrf.stack(functions) for functions in (first, second)]
    for limits in ((380, 450), (630, 700)):
        before, after = (peak(s["depth_km"].values, s["amplitude"].values[-1], *limits) for s in stacks)
        assert after == pytest.approx(before, abs=0.3)


def test_a_folder_that_holds_files_is_not_written_to(exported, tmp_path):
    root, _ = exported
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        export_functions(root / "out", tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        export_functions(root / "out", tmp_path / "notes.txt")
    with pytest.raises(InputError, match="not an output folder"):
        export_functions(root / "data", tmp_path / "new")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(("method", "said"), [("iterative", "biased low"), ("multichannel", "first order")])
def test_the_caveat_and_the_frame_of_a_method_come_back(exported, tmp_path, caplog, method, said):
    data = exported[0] / "data"
    settings = load_settings([data], flags={"receiver": {"method": method}})
    stages.from_records(Run(StudyFolder(tmp_path / "out"), settings, Workers()), "rf")
    export_functions(tmp_path / "out", tmp_path / "sac")
    assert said in caplog.text
    first, second = mtzrf.receiver_functions(data, method=method), mtzrf.receiver_functions(tmp_path / "sac")
    for name in ("frame_tilt", "frame_zero"):
        assert second[name].values == pytest.approx(first[name].values)
    assert (second["frame_tilt"] > 0).all() == (method == "multichannel")
    assert (second["caveat"] == first["caveat"]).all() == (method == "iterative")
