"""Spoilt records are left out with the right reason, and good ones are not."""

import numpy as np
import pytest

from mtzrf.records import cut, index_files
from mtzrf.records.glitches import sound_part
from mtzrf.records.window import Series


def gap(lab, trace, at_s):
    lab.remove(trace, at_s, at_s + 0.1)


def masked(lab, trace, at_s):
    lab.remove(trace, at_s, at_s + 1)
    lab.stream.merge()


def zeros(lab, trace, at_s):
    trace.data[lab.at(trace, at_s) : lab.at(trace, at_s + 1)] = 0


def held(lab, trace, at_s):
    trace.data[lab.at(trace, at_s) : lab.at(trace, at_s + 1)] = trace.data[lab.at(trace, at_s)]


def spike(lab, trace, at_s):
    trace.data[lab.at(trace, at_s)] += 3e4


def wide_spike(lab, trace, at_s):
    trace.data[lab.at(trace, at_s) :][:3] = -(2.0**31)


def nan(lab, trace, at_s):
    trace.data[lab.at(trace, at_s)] = np.nan


def infinity(lab, trace, at_s):
    trace.data[lab.at(trace, at_s)] = np.inf


def overlap(lab, trace, at_s):
    other = trace.slice(trace.stats.truth.p_time + at_s, trace.stats.truth.p_time + at_s + 1).copy()
    other.data += 100
    lab.stream += other


FAULTS = {
    gap: "gap", masked: "gap", zeros: "gap", held: "gap", spike: "spike", wide_spike: "spike",
    nan: "not a number", infinity: "not a number", overlap: "overlap",
}  # fmt: skip


@pytest.mark.parametrize("at_s", [-19.5, 1.0, 88.0])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_near_p_spoils_the_record(lab, fault, at_s):
    fault(lab, lab.install().stream[1], at_s)
    assert lab.reason().startswith(f"{FAULTS[fault]}: BHN")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_further_out_shortens_the_record(lab, fault):
    z, _, e = lab.install().stream
    fault(lab, z, -50)
    fault(lab, e, 120)
    gather = lab.gather()
    (start_s,) = gather.records.start_s
    assert -50 < start_s <= -48.8
    lab.assert_true_motion(gather, span_s=(start_s, 119.9))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_outside_the_window_changes_nothing(lab, fault):
    clean = lab.install().gather()
    z, _, e = lab.stream
    fault(lab, z, -101.5)
    fault(lab, e, 160.5)
    np.testing.assert_allclose(lab.gather().zrt, clean.zrt, rtol=0, atol=1e-11)


def test_a_gap_is_found_in_files(lab):
    gap(lab, lab.install().as_counts().stream[0], 30)
    assert lab.reason(lab.gather_files()).startswith("gap: BHZ at +30.")


@pytest.mark.parametrize("counts", [True, False])
def test_a_gap_bridged_by_a_straight_line(lab, counts):
    trace = lab.install().stream[0]
    trace.data += np.random.default_rng(0).normal(0, 20, len(trace))
    lab.remove(trace, 30, 32)
    (lab.as_counts() if counts else lab).stream.merge(fill_value="interpolate")
    assert lab.reason().startswith("gap: BHZ is filled in at +30")


def test_a_large_spike_far_out_does_not_hide_a_small_one(lab):
    wide_spike(lab, lab.install().stream[0], 140)
    spike(lab, lab.stream[0], 40)
    assert lab.reason().startswith("spike: BHZ at +40")


def test_a_lasting_jump_spoils_the_record(lab):
    trace = lab.install().stream[2]
    trace.data[lab.at(trace, 50) :] += 1e5
    assert lab.reason().startswith("spike")


@pytest.mark.parametrize("rate_hz", [5, 20, 100])
@pytest.mark.parametrize("counts", [True, False])
def test_clipping(lab, rate_hz, counts):
    trace = lab.install(rate_hz=rate_hz).stream[0]
    trace.data = trace.data.clip(-4000, 4000)
    assert (lab.as_counts() if counts else lab).reason().startswith("clipped: BHZ")


def test_a_rounded_peak_that_noise_has_levelled_is_not_clipping(lab):
    trace = lab.install().as_counts().stream[1]
    at, top = lab.at(trace, 12), abs(trace.data).max() + 400
    below = np.array(
        [235, 206, 182, 158, 134, 111, 86, 70, 49, 33, 19, 9, 0, 0, 0, 5, 10, 18, 29, 42, 59, 78]
    )
    hump = top * np.hanning(301)
    hump[137:159] = top - below
    hump[:137] *= hump[137] / hump[136] - 0.005
    hump[159:] *= hump[158] / hump[159] - 0.005
    trace.data[at - 150 : at + 151] = hump
    assert lab.gather().rejected.empty


def test_a_short_flat_top_between_steep_flanks_is_clipping(lab):
    trace = lab.install().as_counts().stream[0]
    trace.data = np.minimum(trace.data, np.sort(trace.data)[-4])
    assert lab.reason().startswith("clipped: BHZ")


def test_clipping_that_a_filter_has_rippled(lab):
    trace = lab.install().stream[0]
    time_s = trace.times() - 130
    wave = 3e4 * np.sin(time_s) * np.exp(-(((time_s - 15) / 10) ** 2))
    trace.data += wave.clip(-1e4, 1e4) - trace.data * 0.999 + 30 * np.sin(40 * time_s)
    assert lab.reason().startswith("clipped")


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("level", ["zero", "constant", "last bit"])
def test_dead_channel(lab, row, level):
    trace = lab.install().stream[row]
    last_bit = np.random.default_rng(0).integers(0, 2, len(trace))
    trace.data[:] = {"zero": 0, "constant": 1234.5, "last bit": last_bit}[level]
    assert lab.reason() == f"dead channel: {trace.stats.channel}"


def test_a_dead_channel_across_the_ray_is_noticed_only_in_noisy_data(new_lab):
    noisy, quiet = new_lab(source=(40.0, 30.0)), new_lab(source=(40.0, 30.0))
    quiet.noise = 0.0
    for lab in (noisy, quiet):
        lab.install().stream[2].data[:] = 0
    assert noisy.reason() == "dead channel: BHE"
    quiet.assert_true_motion()


def test_missing_component(lab):
    assert lab.install("ZN").reason() == "missing component: only BHN, BHZ"


@pytest.mark.parametrize("span_s", [(-19, 160), (-100, 89), (100, 300)])
def test_too_short(lab, span_s):
    assert lab.install(span_s=span_s).reason().startswith("too short")


def test_the_shortest_usable_record(lab):
    gather = lab.install(span_s=(-20, 90)).gather_files()
    assert gather.records[["start_s", "end_s"]].to_numpy().tolist() == [[-20, 90]]


def test_zero_padding_is_not_taken_for_data(lab):
    for trace in lab.install().stream:
        trace.data[: lab.at(trace, -40)] = 0
    lab.assert_true_motion(span_s=(-40, 160))


def test_a_damaged_steim_record_is_unreadable(lab):
    path = lab.install().as_counts().write(reclen=512) / "2011-0"
    content = bytearray(path.read_bytes())
    content[len(content) // 1024 * 512 + 100] ^= 0x15
    path.write_bytes(content)
    assert lab.reason(lab.gather(index_files(lab.folder))).startswith("unreadable: BHZ")


def test_a_file_that_has_gone_is_unreadable(lab):
    (batch,) = index_files(lab.install().write()).batches()
    (lab.folder / "2011-1").unlink()
    assert lab.reason(cut(batch)).startswith("unreadable: BHN")


def test_the_preferred_instrument_is_used_and_the_next_if_it_is_spoilt(lab):
    order = ["00.BH", "10.BH", ".HH", "00.EH"]
    for channels in reversed(order):
        lab.install(name=f"IU.AAA.{channels}")
    for channels in order:
        assert lab.gather().records.channels.tolist() == [channels]
        lab.assert_true_motion()
        (spike if channels == order[0] else nan)(lab, lab.stream.select(id=f"IU.AAA.{channels}Z")[0], 30)
    assert lab.reason().startswith("spike")


@pytest.mark.parametrize("counts", [True, False])
def test_synthetics_without_noise_are_kept(lab, counts):
    lab.noise = 0.0
    lab.install()
    (lab.as_counts() if counts else lab).assert_true_motion()


PULSES = {
    "Gaussian": lambda t: np.exp(-((t / 0.3) ** 2)),
    "triangle": lambda t: np.maximum(1 - abs(t - 1), 0),
    "Brune": lambda t: np.maximum(t, 0) / 0.3 * np.exp(-abs(t) / 0.3),
    "Ricker": lambda t: (1 - 2 * (3 * t) ** 2) * np.exp(-((3 * t) ** 2)),
    "ringing": lambda t: (t > 0) * np.sin(6 * t) * np.exp(-abs(t) / 8),
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("rate_hz", [5, 20, 100])
def test_impulsive_waves_are_kept_at_any_size_and_noise(pulse, rate_hz):
    rng = np.random.default_rng(rate_hz)
    for peak in (3, 30, 1e3, 1e6):
        for noise in (0, 1e-9, 0.3, 1, 5):
            time_s = np.arange(-100, 160, 1 / rate_hz) + rng.uniform(0, 0.2)
            x = peak * (PULSES[pulse](time_s) - 0.1 * PULSES[pulse](time_s - 44))
            x += noise * rng.normal(size=len(x))
            for samples in (np.round(x), (1e-9 * x).astype(np.float32).astype(float)):
                kept = sound_part(Series(time_s[0], rate_hz, samples), f"{peak} {noise}")
                assert len(kept.samples) == len(x)


@pytest.mark.parametrize("counts", [1, 3, 20, 200, 5000])
def test_smooth_microseisms_of_few_counts_are_kept(counts):
    rng = np.random.default_rng(counts)
    for rate_hz in (5, 20, 100):
        time_s = np.arange(-100, 160, 1 / rate_hz)
        for _ in range(5):
            waves = np.sin(rng.uniform(0.3, 2, (6, 1)) * time_s + rng.uniform(0, 7, (6, 1)))
            x = np.round(counts * waves.mean(axis=0))
            assert len(sound_part(Series(-100, rate_hz, x), "BHZ").samples) == len(x)
