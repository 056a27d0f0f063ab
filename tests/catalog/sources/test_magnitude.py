import numpy as np
import pandas as pd
import pytest
from obspy import Stream, Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from mtzrf.catalog import magnitude
from mtzrf.catalog.sources.magnitude import STANDARD, Scale, fit_scale
from mtzrf.errors import InputError

ORIGIN = UTCDateTime(2021, 3, 1, 12)
KM_PER_DEGREE = 111.19493
SENSORS = {
    "broadband": ([0j, 0j], [-0.037 + 0.037j, -0.037 - 0.037j], "M/S"),
    "geophone": ([0j, 0j], [-22 + 22.4j, -22 - 22.4j], "M/S"),
    "accelerometer": ([], [-981 + 1009j, -981 - 1009j], "M/S**2"),
}


def inventory(kind="broadband", distance_km=100.0, stated=1.0):
    zeros, poles, unit = SENSORS[kind]
    s = 2j * np.pi * 10
    factor = abs(np.prod([s - pole for pole in poles]) / np.prod([s - zero for zero in zeros]))
    response = Response.from_paz(zeros, poles, 1e8, 10.0, unit, "COUNTS", 10.0, normalization_factor=factor)
    response.instrument_sensitivity.value = 1e8 * stated
    place = distance_km / KM_PER_DEGREE, 0, 0
    channels = [Channel(f"HH{code}", "", *place, 0, sample_rate=100, response=response) for code in "ENZ"]
    return Inventory([Network("XX", [Station("A", *place, channels=channels)])])


def records(stations, wood_anderson_mm=1.0, at_s=(32.0,), frequency_hz=3.0):
    """Bursts of one frequency, which a Wood-Anderson would write at this size, through ObsPy's evaluation."""
    time_s = np.arange(-60, 140, 0.01)
    ratio = frequency_hz * 0.8
    magnification = 2080 * ratio**2 / np.hypot(1 - ratio**2, 2 * 0.7 * ratio)
    sizes_m = np.broadcast_to(wood_anderson_mm, len(at_s)) / 1000 / magnification
    envelope = sum(
        size * np.exp(-(((time_s - at) / 1.2) ** 4)) for size, at in zip(sizes_m, at_s, strict=True)
    )
    motion = np.fft.rfft(envelope * np.sin(2 * np.pi * frequency_hz * time_s))
    gain = stations[0][0][0].response.get_evalresp_response_for_frequencies(
        np.fft.rfftfreq(20000, 0.01), "DISP"
    )
    header = {"network": "XX", "station": "A", "starttime": ORIGIN - 60, "sampling_rate": 100}
    noise = np.random.default_rng(0).normal(500, 0.01, (3, 20000))
    counts = np.fft.irfft(motion * gain) + noise
    return Stream(
        [Trace(row, header | {"channel": f"HH{code}"}) for row, code in zip(counts, "ENZ", strict=True)]
    )


def events(after_s=(0.0,)):
    times = [str(ORIGIN + offset) for offset in after_s]
    return pd.DataFrame({"time": times, "latitude": 0.0, "longitude": 0.0, "depth_km": 0.0})


@pytest.mark.parametrize("kind", SENSORS)
def test_a_millimetre_at_100_km_is_magnitude_3_on_any_sensor(kind, caplog):
    stations = inventory(kind)
    found = magnitude(records(stations), events(), stations)
    assert found.events["magnitude"].item() == pytest.approx(3.0, abs=0.01)
    assert found.amplitudes["reason"].tolist() == ["", "", "vertical"]
    assert "response" not in caplog.text


def test_a_vertical_alone_is_raised_by_what_verticals_lack_in_the_other_events(caplog):
    stations, after_s = inventory(distance_km=17), np.arange(-40.0, 100, 22)
    stream = records(stations, at_s=after_s + 5.5)
    stream[2].data = stream[2].data / 2
    for horizontal in stream[:2]:
        horizontal.trim(endtime=ORIGIN + after_s[-1] - 1)
    found = magnitude(stream, events(after_s), stations)
    assert found.amplitudes.query("used")["component"].iloc[-1] == "vertical"
    assert found.events["magnitude"].to_numpy() == pytest.approx(STANDARD.magnitude(1.0, 17), abs=0.02)
    assert "too low" not in caplog.text
    magnitude(stream[2:], events(after_s), stations)
    assert "too low" in caplog.text


def test_the_raton_scale_takes_the_vector_in_micrometres():
    stations = inventory(distance_km=30)
    found = magnitude(records(stations, at_s=[10.0]), events(), stations, scale="raton")
    expected = np.log10(1000 * np.sqrt(3)) + 2.56 * np.log10(30) - 4.69
    assert found.events["magnitude"].item() == pytest.approx(expected, abs=0.01)


def test_a_larger_event_just_after_does_not_lend_its_amplitude():
    stations = inventory(distance_km=17)
    stream = records(stations, [0.1, 10.0], [5.5, 14.5])
    found = magnitude(stream, events([0.0, 9.0]), stations).events
    assert found["magnitude"].tolist() == pytest.approx([1.0, 3.0], abs=0.03)


@pytest.mark.parametrize("fault", ["gap", "clipped", "low signal-to-noise"])
def test_a_spoilt_component_is_left_out_with_its_reason(fault):
    stations = inventory()
    stream = records(stations)
    east = stream[0].data
    if fault == "gap":
        east[9100:9300] = 0
    elif fault == "clipped":
        east.clip(*np.quantile(east, [0.003, 0.997]), out=east)
    else:
        east[:] = np.random.default_rng(1).normal(0, 1e4, len(east))
    found = magnitude(stream, events(), stations)
    assert found.amplitudes["reason"].tolist() == [fault, "", "vertical"]
    assert found.events["magnitude"].item() == pytest.approx(3.0, abs=0.01)


def test_an_event_without_records_keeps_its_row_and_gets_no_magnitude(caplog):
    stations = inventory()
    found = magnitude(records(stations), events([9000.0]).assign(magnitude=2.0), stations).events
    assert found[["magnitude_given", "n_amplitudes"]].values.tolist() == [[2.0, 0]]
    assert found["magnitude"].isna().all()
    assert "no usable amplitude" in caplog.text


def test_a_pole_zero_file_gives_the_response(tmp_path):
    stations = inventory("geophone")
    stations.write(str(tmp_path / "responses"), "SACPZ")
    records(stations).write(str(tmp_path / "records"), "MSEED")
    listed = pd.DataFrame({"station": ["XX.A"], "latitude": 100 / KM_PER_DEGREE, "longitude": 0.0})
    assert magnitude(tmp_path, events(), listed).events["magnitude"].item() == pytest.approx(3.0, abs=0.01)


@pytest.mark.parametrize(
    ("per_count", "idep", "reason"), [(1, 7, ""), (1e-8, 5, "not in counts"), (10.1, 7, "not in counts")]
)
def test_a_response_is_removed_from_counts_alone_whatever_idep_says(per_count, idep, reason):
    stream = records(stations := inventory())
    for trace in stream:
        trace.data, trace.stats.sac = (
            np.round(trace.data + np.resize([0, 1, -1], 20000)) * per_count,
            {"idep": idep},
        )
    assert magnitude(stream, events(), stations).amplitudes["reason"].tolist()[:2] == [reason] * 2


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_horizontal_with_a_tenfold_gain_is_left_out(factor):
    stream = records(stations := inventory())
    stream[0].data *= factor
    found = magnitude(stream, events(), stations)
    assert found.amplitudes["reason"].tolist() == ["gain", "", "vertical"]
    assert found.events["magnitude"].item() == pytest.approx(3.0, abs=0.01)


def test_a_sensitivity_that_the_stages_contradict_is_named_and_not_used(caplog):
    found = magnitude(records(inventory()), events(), inventory(stated=2.0))
    assert found.amplitudes["reason"].tolist() == ["gain"] * 3
    assert "disagree with its stated sensitivity" in caplog.text
    assert "A (by a factor of 2.0)" in caplog.text


def test_a_scale_is_recovered_from_noisy_readings_with_wild_ones():
    random = np.random.default_rng(2)
    distance_km, size = 10 ** random.uniform(0.7, 2.5, 3000), random.uniform(1, 4, 3000)
    log_mm = size - 1.6 * np.log10(distance_km / 100) - 0.001 * (distance_km - 100) - 3.2
    log_mm += random.normal(0, 0.2, 3000) + 3 * (random.random(3000) < 0.02)
    fitted, at_km = fit_scale(10**log_mm, distance_km, size), [5, 30, 100, 300]
    assert fitted.magnitude(1, at_km) == pytest.approx(Scale(1.6, 0.001, 3.2).magnitude(1, at_km), abs=0.04)


def test_a_fitted_scale_gives_the_reference_magnitudes_and_needs_three():
    stations, after_s = inventory(distance_km=17), [0.0, 30.0, 60.0, 90.0]
    stream = records(stations, [1.0, 10.0, 0.1, 1.0], np.add(after_s, 5.5))
    reference = events(np.add(after_s, 0.4)).assign(magnitude=[2.5, 3.5, 1.5, 2.5])
    found = magnitude(stream, events(after_s), stations, reference=reference[:3])
    assert found.events["magnitude"].tolist() == pytest.approx([2.5, 3.5, 1.5, 2.5], abs=0.02)
    assert found.scale.n == pytest.approx(STANDARD.n, abs=0.05)
    with pytest.raises(InputError, match="needs 3 events"):
        magnitude(stream, events(after_s), stations, reference=reference[:2])


def test_byron_despite_five_faulty_responses(catalog_command, shared_data, tmp_path, caplog):
    data = shared_data / "local/byron_moment_tensor"
    for _ in ("computed", "from checkpoints"):
        (tmp_path / "events.csv").unlink(missing_ok=True)
        catalog_command(
            "magnitude",
            data / "raw",
            "--events",
            data / "quakes.xml",
            "--stations",
            data / "stations",
            "-o",
            tmp_path,
        )
        assert pd.read_csv(tmp_path / "events.csv")["magnitude"].dropna().item() == pytest.approx(
            4.07, abs=0.05
        )
    ours = pd.read_csv(tmp_path / "amplitudes.csv", index_col="channel")["magnitude"]
    theirs = pd.read_csv(data / "wood_anderson_reference.csv", index_col="channel")["ml_hutton_boore"]
    assert (ours - theirs).abs().max(skipna=False) < 0.05
    [warning, _] = [line for line in caplog.messages if "stated sensitivity" in line]
    assert [word for word in warning.split() if word.isupper() and len(word) > 1] == [
        "BUCR", "OAKV", "QRDG", "RUSS", "WELL"
    ]  # fmt: skip
