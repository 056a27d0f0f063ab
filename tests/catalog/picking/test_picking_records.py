import numpy as np
import obspy
import pandas as pd
import pytest
from scipy.signal import resample_poly

from mtzrf.catalog import pick
from mtzrf.catalog.picking.picker import choose_picker, pick_waveforms
from mtzrf.catalog.picking.settings import PickSettings
from mtzrf.catalog.tables import seconds
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.records.continuous import index_waveforms


@pytest.fixture
def assert_picked(record):
    def check(picks, p_times_s, within_s=0.06):
        assert "".join(picks["phase"]) == "PS" * len(p_times_s)
        expected_s = np.add.outer(p_times_s, [0, 2]).ravel()
        assert seconds(picks["time"]) - record.midnight_s == pytest.approx(expected_s, abs=within_s)

    return check


@pytest.fixture(params=["sta_lta", "phasenet"])
def weights(request):
    return request.getfixturevalue("published") if request.param == "phasenet" else None


@pytest.fixture
def iceland(shared_data):
    return obspy.read(shared_data / "local/iceland_dike_swarm/*.mseed")


@pytest.mark.parametrize("rate_hz", [40, 62.5, 100, 250])
def test_events_seconds_apart_at_any_rate(record, assert_picked, rate_hz, caplog):
    picks = pick(record([30, 37.5, 80], start_s=0.004, rate_hz=rate_hz))
    assert_picked(picks, [30, 37.5, 80])
    assert picks["channel"].tolist() == ["HHZ", "HHN"] * 3
    assert "STA/LTA" in caplog.text


@pytest.mark.parametrize("names", [{"HHN": "EHZ"}, {"HHE": "HH1", "HHN": "HH2", "HHZ": "HHZ"}])
def test_a_vertical_alone_and_numbered_horizontals(record, assert_picked, names):
    stream = obspy.Stream([trace for trace in record([30, 80]) if trace.stats.channel in names])
    for trace in stream:
        trace.stats.channel = names[trace.stats.channel]
    assert_picked(pick(stream), [30, 80], within_s=0.1)


@pytest.mark.parametrize("rate_hz", [50, 250])
def test_phasenet_picks_alike_at_any_rate_and_across_files_at_midnight(
    record, shared_data, published, rate_hz, tmp_path
):
    folder = shared_data / "local/ncedc_analyst_picks"
    label = pd.read_csv(folder / "picks.csv").iloc[0]
    stream = record([], start_s=-30.2)
    for trace, row in zip(stream, np.load(folder / "waveforms" / label.fname)["data"].T, strict=True):
        trace.data = resample_poly(row, rate_hz, 100).astype(np.float32)
        trace.stats.sampling_rate = rate_hz
    midnight = obspy.UTCDateTime(record.midnight_s)
    stream.slice(endtime=midnight - 1 / rate_hz).write(tmp_path / "1.mseed", "MSEED")
    stream.slice(midnight).write(tmp_path / "2.mseed", "MSEED")
    picks = pick(tmp_path, published)
    assert "".join(picks["phase"]) == "PS"
    expected_s = np.array([label.itp, label.its]) / 100 - 30.2
    assert seconds(picks["time"]) - record.midnight_s == pytest.approx(expected_s, abs=0.1)


def test_a_short_event_file_and_one_across_midnight(record, assert_picked):
    assert_picked(pick(record([-1], -60) + record([5002], 5000, 8)), [-1, 5002])


def test_gaps_fill_and_noise_give_no_picks(record, weights):
    stream = record([], length_s=600)
    for trace in stream:
        trace.data[10_000:12_000], trace.data[20_000:23_000] = 0, -(2**31) + 1
        trace.data[30_000:] += 100_000
    stream[0].data[40_000:41_000] = 0
    stream.cutout(stream[0].stats.starttime + 295, stream[0].stats.starttime + 305)
    assert pick(stream, weights).empty


def test_dead_horizontals_and_a_dead_instrument_lose_no_event(record, assert_picked):
    best, second = record([30, 90, 150], length_s=180), record([30, 90, 150], length_s=180, band="HN", seed=1)
    best[0].data[2990:], best[1].data[11_000:] = 7, 0
    for trace in best:
        trace.data[7000:11_000] = 0
    picks = pick(best + second)
    assert_picked(picks[:4], [30, 90], within_s=0.1)
    assert picks["channel"].tolist()[:5] == ["HHZ", "HHN", "HNZ", "HNN", "HHZ"]
    # On the vertical that is left, S is weaker than P, and need not be found.
    assert picks["phase"][4:].tolist() in (["P"], ["P", "S"])
    assert seconds(picks["time"])[4] - record.midnight_s == pytest.approx(150, abs=0.06)


def test_stations_with_nothing_usable_are_named(record, caplog):
    dead, slow = record([], station="DEAD"), record([], station="SLOW", rate_hz=1, band="LH")
    for trace in dead:
        trace.data[:] = 3
    assert pick(dead + slow + record([], station="QUIET")).empty
    assert "Nothing can be picked at XX.DEAD, XX.SLOW:" in caplog.text
    with pytest.raises(InputError, match="Nothing can be picked"):
        pick(dead)


def test_the_cache_is_used_and_phasenet_never_quietly_replaced(record, random_tensors, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="mtzrf catalog weights"):
        pick(record([]), method="phasenet")
    np.savez(tmp_path / "weights.npz", **random_tensors)
    monkeypatch.setattr("mtzrf.catalog.picking.picker.cached_weights", lambda: tmp_path / "weights.npz")
    assert pick(record([])).attrs["picker"] == "PhaseNet"
    assert pick(record([]), method="sta_lta").attrs["picker"] == "STA/LTA and AIC"


def test_real_picks_do_not_depend_on_the_chunks(iceland, weights):
    records = index_waveforms(iceland.select(station="[DF]*"))
    picker = choose_picker(weights, PickSettings())
    whole, cut = (pick_waveforms(records, picker, Work(), chunk_s=s) for s in (3600, 97))
    assert len(whole) > 100
    pd.testing.assert_frame_equal(whole, cut, atol=0.0011)


def test_the_command_resumes_and_a_new_day_leaves_the_old_alone(
    catalog_command, record, assert_picked, tmp_path
):
    def run():
        catalog_command("pick", tmp_path / "in", "-o", tmp_path / "out")
        stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/checkpoints").rglob("*.nc")}
        return pd.read_csv(tmp_path / "out/picks.csv"), stamps

    (tmp_path / "in").mkdir()
    (record([30]) + record([], station="QUIET")).write(tmp_path / "in/1.mseed", "MSEED")
    _, before = run()
    record([86_450], 86_400).write(tmp_path / "in/2.mseed", "MSEED")
    picks, after = run()
    assert before.items() < after.items()
    assert list(picks) == ["station", "phase", "time", "probability", "channel"]
    assert_picked(picks, [30, 86_450])
    assert (tmp_path / "out/picks.png").is_file()


def test_the_analysts_picks_are_met(shared_data, weights):
    folder, random = shared_data / "local/ncedc_analyst_picks", np.random.default_rng(1)
    labels, stream = pd.read_csv(folder / "picks.csv"), obspy.Stream()
    for n, name in enumerate(labels["fname"]):
        first = random.integers(2500)
        rows = np.load(folder / "waveforms" / name)["data"][first : first + 6000].T
        header = {"station": str(n), "sampling_rate": 100, "starttime": 101.01 * n + first / 100}
        stream.extend(
            [
                obspy.Trace(row.copy(), header | {"channel": f"HH{c}"})
                for row, c in zip(rows, "ENZ", strict=True)
            ]
        )
    picks = pick(stream, weights)
    n = picks["station"].astype(int).to_numpy()
    expected = 10_101 * n + np.where(
        picks["phase"] == "P", labels["itp"].to_numpy()[n], labels["its"].to_numpy()[n]
    )
    errors = abs(np.round(100 * seconds(picks["time"])) - expected)
    met = picks[errors <= 10].groupby("phase")["station"].nunique()
    p, s, others = (90, 80, 20) if weights else (85, 55, 150)
    assert met["P"] >= p
    assert met["S"] >= s
    assert np.sum(errors > 50) < others


def test_phasenet_sees_through_microseisms_and_leaves_other_records_unfiltered(
    record, assert_picked, published
):
    stream = record([30, 80])
    pd.testing.assert_frame_equal(pick(stream, published), pick(stream, published, high_pass_hz=0))
    for n, trace in enumerate(stream):
        trace.data = trace.data + 30_000 * np.sin(1.1 * trace.times() + n)
    assert_picked(pick(stream, published), [30, 80], within_s=0.1)
    assert len(pick(stream, published, high_pass_hz=0)) < 4
