"""Files in other packages' layouts, made from an R/Z that is known in closed form."""

import gzip
import sys

import h5py
import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace
from obspy.taup import TauPyModel

import mtzrf
from mtzrf.earth import destination
from mtzrf.errors import InputError
from mtzrf.receiver import FREQUENCY_HZ, LAG_S, to_lags, to_spectrum
from mtzrf.receiver.frames import in_frame
from mtzrf.records import index_files
from mtzrf.synthetic import make_study

ORIGIN = obspy.UTCDateTime("2012-03-04T05:06:07.5")
SITE, DISTANCE_DEG, BACK_AZIMUTH_DEG, DEPTH_KM = (10.0, 20.0), 60.0, 40.0, 35.0
(P,) = TauPyModel("iasp91").get_travel_times(DEPTH_KM, DISTANCE_DEG, ["P"])
SLOWNESS = P.ray_param / 6371
SPIKES = {0.0: np.tan(2 * np.arcsin(3.46 * SLOWNESS)), 4.5: 0.1, 44.0: 0.03, 68.0: 0.04}
WIDTH = 2.0


def ratio(hz, spikes=SPIKES):
    return sum(height * np.exp(-2j * np.pi * hz * lag_s) for lag_s, height in spikes.items())


def q_over_l(hz):
    angle = np.radians(P.incident_angle)
    return (ratio(hz) * np.cos(angle) - np.sin(angle)) / (ratio(hz) * np.sin(angle) + np.cos(angle))


def sv_over_p(hz):
    """The free surface's response to an upgoing P and SV (Aki & Richards), solved for the two waves."""
    eta_p, eta_s = (np.sqrt(v**-2 - SLOWNESS**2) for v in (5.8, 3.36))
    shear, both = 3.36**-2 - 2 * SLOWNESS**2, 2 * eta_p * eta_s * SLOWNESS
    motion = [[5.8 * both, 3.36 * eta_s * shear], [5.8 * eta_p * shear, -3.36 * both]]
    p, sv = np.linalg.solve(motion, [ratio(hz), np.ones(len(hz))])
    return sv / p


def samples_of(spectrum=ratio, width=WIDTH, end_s=100, rate_hz=10):
    """From 10 s before P, with a Gaussian pulse of unit area."""
    hz = np.fft.rfftfreq(400 * rate_hz, 1 / rate_hz)
    filtered = spectrum(hz) * np.exp(-((np.pi * hz / width) ** 2) - 20j * np.pi * hz)
    return rate_hz * np.fft.irfft(filtered)[: (10 + end_s) * rate_hz + 1]


def write(folder, package, samples=None, code="R", *, name=None, station="AAA", day=0, **changes):
    """One file, with the headers that this package sets. A change to None unsets one."""
    samples = samples_of() if samples is None else samples
    evla, evlo = destination(*SITE, BACK_AZIMUTH_DEG, DISTANCE_DEG)
    like_rf = {"b": 0.0, "a": 10.0, "o": 10 - P.time, "kuser1": "P", "user0": P.incident_angle}
    like_rf["user1"] = P.ray_param_sec_degree
    layout = {
        "rf": like_rf | {"kuser0": "rf", "kcmpnm": f"BH{code}"},
        "PyGLImER": like_rf | {"kuser0": "time", "kcmpnm": "PRF"},
        # seispy leaves the reference time and o as they were in the raw record.
        "seispy": {
            "b": -10.0, "a": 0.0, "ka": "P", "o": 100 - P.time, "user0": SLOWNESS, "user1": WIDTH,
            "kuser0": "Ray Para", "kuser1": "G factor", "kcmpnm": f"BH{code}",
        },
        # hk changes only b and user1 of the rotated record's header.
        "hk": {
            "b": -10.0, "o": 0.0, "user0": SLOWNESS, "user1": WIDTH, "idep": "ivel", "scale": 8e9, "cmpinc": 90.0,
            "cmpaz": BACK_AZIMUTH_DEG + (180.0 if code == "R" else 270.0), "t0": 900.0, "kt0": "S",
        },
        "EARS": {
            "b": P.time - 10, "a": P.time, "o": 0.0, "user0": 90.0, "user1": WIDTH, "user2": SLOWNESS,
            "kuser1": "gwidth", "kcmpnm": f"IT{code}", "evdp": 1000 * DEPTH_KM,
        },
        "FuncLab": {
            "b": -10.0, "t0": 0.0, "kt0": "P", "o": -P.time, "user0": WIDTH, "user1": P.ray_param,
            "user9": 90.0, "stel": 1.25, "cmpaz": 0.0, "cmpinc": 0.0,
        },
    }[package]  # fmt: skip
    if package == "rf":
        samples = samples * np.sqrt(np.pi) / WIDTH
    reference = ORIGIN + 86400 * day - layout["o"]
    header = {
        "knetwk": "XX", "kstnm": station, "stla": SITE[0], "stlo": SITE[1], "stel": 1250.0, "evla": evla,
        "evlo": evlo, "evdp": DEPTH_KM, "gcarc": DISTANCE_DEG, "baz": BACK_AZIMUTH_DEG, "delta": 0.1,
        "nzyear": reference.year, "nzjday": reference.julday, "nzhour": reference.hour,
        "nzmin": reference.minute, "nzsec": reference.second, "nzmsec": reference.microsecond // 1000,
    } | layout | changes  # fmt: skip
    suffix = f"eq{code.lower()}" if package == "FuncLab" else f"{code}.sac"
    trace = SACTrace(data=samples.astype(np.float32), **{k: v for k, v in header.items() if v is not None})
    trace.write(str(folder / (name or f"{package}.{station}.{day}.{suffix}")))


def assert_true_ratio(functions, tolerance=0.001):
    """Each radial is the spikes times its mask and blur, from the 410's lags on."""
    assert functions["rejected_reason"].values.tolist() == []
    for row in range(functions.sizes["record"]):
        one = functions.isel(record=row)
        spikes = {lag: h * np.interp(lag, one["mask_lag_s"], one["mask"]) for lag, h in SPIKES.items()}
        error = one["radial"].values - to_lags(ratio(FREQUENCY_HZ, spikes) * one["blur"].values)
        peak = to_lags(one["blur"].values).max()
        assert np.abs(error[(np.abs(LAG_S - 44) < 3) | (np.abs(LAG_S - 68) < 3)]).max() < tolerance * peak
        assert np.abs(error[np.abs(LAG_S) < 2]).max() < 10 * tolerance * peak


def reason_in(folder):
    functions = mtzrf.receiver_functions(folder)
    assert functions.sizes["record"] == 0
    (reason,) = functions["rejected_reason"].values
    assert reason.startswith(f"{functions['rejected_cause'].item()}: ")
    return reason


@pytest.mark.parametrize("package", ["rf", "PyGLImER", "seispy", "EARS", "FuncLab", "hk"])
def test_each_layout_gives_the_true_ratio_and_geometry(tmp_path, package):
    write(tmp_path, package)
    functions = mtzrf.receiver_functions(tmp_path)
    assert_true_ratio(functions)
    one = functions.isel(record=0)
    assert one["blur"].sel(frequency_hz=0.5, method="nearest") == pytest.approx(0.54, abs=0.01)
    assert (one["station"], one["event"], one["elevation_m"]) == ("XX.AAA", "20120304T050607", 1250)
    assert (one["distance_deg"], one["event_depth_km"]) == pytest.approx((DISTANCE_DEG, DEPTH_KM), abs=1e-3)
    assert one["slowness_s_km"] == pytest.approx(SLOWNESS, rel=0.005)
    assert package in one["caveat"].item()
    assert not one["transverse"].any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("package", "code"), [("rf", "Q"), ("seispy", "Q"), ("PyGLImER", "V")])
def test_the_frames_of_the_ray_become_radial_whatever_their_sign(tmp_path, package, code, sign):
    write(tmp_path, package, sign * samples_of(q_over_l if code == "Q" else sv_over_p), code)
    # Only seispy says what its Gaussian is.
    assert_true_ratio(mtzrf.receiver_functions(tmp_path), tolerance=0.002 if package == "seispy" else 0.005)


def test_the_frame_that_is_stored_explains_what_the_first_order_leaves_out(tmp_path):
    write(tmp_path, "seispy", samples_of(q_over_l), "Q")
    one = mtzrf.receiver_functions(tmp_path).isel(record=0)
    true = ratio(FREQUENCY_HZ)[None]
    framed = in_frame(true, one["frame_tilt"].values[None], one["frame_zero"].values[None])[0]
    plain, exact = (
        np.abs(to_lags(r[0] * one["blur"].values) - one["radial"].values)[(LAG_S > 6) & (LAG_S < 90)].max()
        for r in (true, framed)
    )
    assert exact < 0.1 * plain


@pytest.mark.parametrize("f0_hz", [0.1, 0.25, 0.5, 1.0])
def test_a_gaussian_that_is_not_stated_is_read_from_the_spectrum(tmp_path, f0_hz):
    write(tmp_path, "rf", samples_of(q_over_l, width=4.44 * f0_hz), "Q")
    blur = mtzrf.receiver_functions(tmp_path)["blur"][0]
    assert blur.sel(frequency_hz=f0_hz, method="nearest") == pytest.approx(np.exp(-0.5), abs=0.12)


@pytest.mark.parametrize("sign", [1, -1])
def test_noisy_traces_take_their_sign_from_the_others(tmp_path, sign):
    random, clean = np.random.default_rng(0), samples_of(q_over_l)
    for day in range(40):
        noise = np.convolve(random.normal(0, 0.025, len(clean)), np.hanning(15), "same")
        write(tmp_path, "seispy", sign * (clean + noise), "Q", day=day, station=f"S{day % 8}")
    signs = [
        station.imported[0].sign for batch in index_files(tmp_path).batches() for station in batch.stations
    ]
    assert signs == [sign] * 40


def test_a_q_from_dead_horizontals_is_not_turned_over_to_look_alive(tmp_path):
    spikes = {0.0: -np.tan(np.radians(P.incident_angle)), 3.0: -0.03, 90.0: 0.01}
    write(tmp_path, "seispy", samples_of(lambda hz: ratio(hz, spikes)), "Q")
    assert reason_in(tmp_path).startswith("no direct P")


@pytest.mark.parametrize("package", ["rf", "seispy"])
@pytest.mark.parametrize("scale", [1e-3, 200.0, "to one"])
def test_an_unknown_scale_is_set_by_the_direct_p(tmp_path, package, scale):
    samples = samples_of()
    write(tmp_path, package, samples / samples.max() if scale == "to one" else samples * scale)
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))


def lacking_high_frequencies(hz):
    return hz**2 / (hz**2 + 0.02**2) / (1 + (hz / 0.25) ** 2)


def test_the_rise_of_direct_p_overrules_the_gaussian_of_the_header(tmp_path):
    spikes = {lag: height for lag, height in SPIKES.items() if lag != 4.5}
    write(tmp_path, "seispy", samples_of(lambda hz: ratio(hz, spikes) * lacking_high_frequencies(hz)))
    blur = mtzrf.receiver_functions(tmp_path)["blur"][0]
    true = lacking_high_frequencies(FREQUENCY_HZ) * np.exp(-((np.pi * FREQUENCY_HZ / WIDTH) ** 2))
    band = (FREQUENCY_HZ > 0.1) & (FREQUENCY_HZ < 0.5)
    assert blur.values[band] == pytest.approx(true[band] / true.max(), abs=0.08)


def test_the_deconvolved_source_is_the_blur(tmp_path):
    write(tmp_path, "rf", samples_of(lambda hz: q_over_l(hz) * lacking_high_frequencies(hz)), "Q")
    write(tmp_path, "rf", samples_of(lacking_high_frequencies), "L")
    assert_true_ratio(mtzrf.receiver_functions(tmp_path), tolerance=0.002)


@pytest.mark.parametrize("package", ["rf", "seispy", "EARS", "FuncLab", "hk"])
def test_a_transverse_is_kept_at_the_scale_of_its_radial(tmp_path, package):
    write(tmp_path, package)
    write(tmp_path, package, samples_of() / 20, "T")
    functions = mtzrf.receiver_functions(tmp_path)
    assert functions["transverse"].values == pytest.approx(functions["radial"].values / 20, abs=1e-6)


@pytest.mark.parametrize("padded", [False, True])
def test_the_end_of_a_trace_is_in_the_mask(tmp_path, padded):
    samples = samples_of(end_s=80) + 1e-3 * np.sin(np.arange(901))
    write(tmp_path, "EARS", np.pad(samples, (0, 1000 * padded)))
    mask = mtzrf.receiver_functions(tmp_path)["mask"][0]
    assert mask.sel(mask_lag_s=slice(0, 76)).min() == 1
    assert mask.sel(mask_lag_s=slice(84, None)).max() == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"kuser0": None, "kuser1": None, "ka": None, "a": None},
        {"evla": None, "evlo": None},
        {"evla": None, "evlo": None, "gcarc": None, "evdp": None},
        {"user0": None},
        {"o": None},
    ],
    ids=["no labels", "no epicentre", "only slowness", "no slowness", "no origin time"],
)
def test_headers_that_are_missing_are_made_up_from_the_others(tmp_path, changes):
    write(tmp_path, "seispy", **changes)
    functions = mtzrf.receiver_functions(tmp_path)
    assert_true_ratio(functions)
    assert functions["slowness_s_km"].item() == pytest.approx(SLOWNESS, rel=0.005)


def test_files_of_one_earthquake_stay_together_without_an_origin_time(tmp_path):
    write(tmp_path, "seispy", o=None)
    write(tmp_path, "seispy", o=None, station="BBB", nzmin=20)
    write(tmp_path, "seispy", o=0.0, station="CCC", name="2012.064.05.06.07_P_R.sac")
    write(tmp_path, "seispy", o=None, day=1)
    events = mtzrf.receiver_functions(tmp_path)["event"].values.tolist()
    assert events[:3] == ["20120304T050607"] * 3
    assert events[3].startswith("20120305")


@pytest.mark.parametrize(
    ("package", "changes", "reason"),
    [
        ("seispy", {"evla": 12.0, "evlo": 22.0}, "distance"),
        ("rf", {"user1": 6.4}, "slowness"),
        ("rf", {"user1": SLOWNESS}, "slowness"),
        ("FuncLab", {"user1": -7.9e7}, "slowness"),
        ("FuncLab", {"user8": 0.0}, "marked as rejected"),
        ("rf", {"kuser2": "Ppps"}, "moveout"),
        ("rf", {"kuser1": "S", "code": "L"}, "not a P receiver function"),
        ("seispy", {"ka": "S", "code": "Z"}, "not a P receiver function"),
        ("PyGLImER", {"kcmpnm": "SRF"}, "not a P receiver function"),
        ("FuncLab", {"code": "T"}, "missing component"),
        ("seispy", {"stla": None}, "no station metadata"),
        ("rf", {"a": 500.0}, "no direct P"),
        ("seispy", {"samples": samples_of(end_s=60)}, "too short"),
        ("seispy", {"samples": np.pad(samples_of(end_s=51), (0, 400))}, "too short"),
        ("seispy", {"samples": samples_of() * np.where(np.arange(1101) == 700, np.nan, 1)}, "not a number"),
        ("seispy", {"samples": np.zeros(1101)}, "dead channel"),
        ("seispy", {"samples": -samples_of()}, "no direct P"),
        ("FuncLab", {"samples": np.sin(np.arange(1101) / 7)}, "no direct P"),
    ],
)
def test_what_cannot_be_used_is_left_out_with_its_reason(tmp_path, package, changes, reason):
    write(tmp_path, package, **changes)
    assert reason_in(tmp_path).startswith(reason)


def test_a_huge_trace_among_ordinary_ones_is_left_out(tmp_path):
    for day, scale in enumerate([1, 1e4, 1]):
        write(tmp_path, "FuncLab", scale * samples_of(), day=day)
    functions = mtzrf.receiver_functions(tmp_path)
    assert functions["rejected_event"].values.tolist() == ["20120305T050607"]
    assert functions["rejected_reason"].item().startswith("amplitude")


def test_one_of_several_is_used_and_a_broken_one_gives_way(tmp_path):
    write(tmp_path, "rf", -samples_of())
    write(tmp_path, "rf", -samples_of(), name="copy")
    write(tmp_path, "seispy", samples_of(q_over_l), "Q")
    archive = index_files(tmp_path)
    assert archive.warnings[0].endswith("only one is used: 1")
    functions = mtzrf.receiver_functions(tmp_path)
    assert functions.sizes["record"] == 1
    assert_true_ratio(functions, tolerance=0.002)


def test_the_fingerprint_follows_the_content_and_not_the_path(tmp_path):
    def fingerprint(name, **changes):
        (tmp_path / name).mkdir()
        write(tmp_path / name, "seispy", **changes)
        return next(index_files(tmp_path / name).batches()).fingerprint

    first, moved = fingerprint("a"), fingerprint("b")
    assert first == moved
    assert len({first, fingerprint("c", user1=1.0), fingerprint("d", samples=samples_of(width=1))}) == 3


def test_one_migrated_to_depth_is_named_and_not_used(tmp_path):
    write(tmp_path, "PyGLImER", kuser0="depth")
    with pytest.raises(InputError, match="already migrated to depth"):
        index_files(tmp_path)


@pytest.fixture(scope="module")
def study(true_mantle):
    return make_study(true_mantle, n_stations=2, n_events=1, noise=0.1, sampling_rate_hz=10.0)


def test_a_raw_record_comes_before_its_receiver_function(tmp_path, study):
    study.write(tmp_path / "raw", "SAC")
    alone = mtzrf.receiver_functions(tmp_path)
    for path in sorted(tmp_path.glob("raw/*/*/*Z.sac")):
        raw = SACTrace.read(path)
        kept = {key: getattr(raw, key) for key in ("stla", "stlo", "evla", "evlo", "evdp", "knetwk")}
        times = {key: getattr(raw, key) for key in ("nzyear", "nzjday", "nzhour", "nzmin", "nzsec")}
        write(tmp_path, "seispy", station=raw.kstnm, user0=None, o=raw.o - 3, **kept, **times)
    assert mtzrf.receiver_functions(tmp_path).identical(alone)
    path.unlink()
    mixed = mtzrf.receiver_functions(tmp_path)
    assert mixed.sizes["rejected"] == 0
    assert [bool(caveat) for caveat in mixed["caveat"].values] == [False, True]
    assert mixed["event"].values.tolist() == alone["event"].values.tolist()


@pytest.mark.parametrize(
    ("numbers", "scale"),
    [((0.06, 2.0), 1e4), ((0.06, 2.0), 1e-6), ((0.06, 0.06 * 111.195), 1.0), ((21.0, 6.7), 1.0)],
    ids=["counts", "metres", "slowness in two units", "rfstats"],
)
def test_raw_records_with_numbers_in_their_user_headers_stay_raw(tmp_path, numbers, scale):
    for code in "ZRT":
        marks = {"kuser0": None, "kuser1": None, "user0": numbers[0], "user1": numbers[1]}
        write(tmp_path, "seispy", scale * samples_of(), code, **marks)
    ((station,),) = (batch.stations for batch in index_files(tmp_path).batches())
    assert (len(station.instruments), station.imported) == (1, ())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("rotate", "moveout"),
    [("NE->RT", False), ("ZNE->LQT", False), ("ZNE->LQT", True)],
    ids=["R", "Q", "moveout"],
)
def test_what_rf_makes_of_raw_records_agrees_with_our_own(tmp_path, true_mantle, rotate, moveout):
    rf = pytest.importorskip("rf")
    study = make_study(true_mantle, n_stations=1, n_events=1, noise=0.0, distance_range_deg=(36, 40))
    raw, inventory, catalog = study.stream(0), study.inventory(), study.catalog()
    ours = mtzrf.receiver_functions(raw, inventory, catalog)
    stream = rf.RFStream(raw.remove_sensitivity(inventory).rotate("->ZNE", inventory=inventory))
    rf.rfstats(stream, catalog[0], inventory.get_coordinates(stream[0].id))
    stream.trim2(-40, 170, "onset").rf(rotate=rotate, deconvolve="waterlevel", waterlevel=0.001, gauss=0.5)
    for trace in stream.trim2(-30, 100, "onset").moveout() if moveout else stream:
        rf.RFStream([trace]).write(str(tmp_path / trace.id), "SAC")

    for theirs in (mtzrf.receiver_functions(tmp_path), mtzrf.receiver_functions(stream)):
        assert theirs["event"].values == ours["event"].values
        # Each goes through the other's blur, so that both have been through the same.
        band = np.exp(-((FREQUENCY_HZ / 0.3) ** 2)) * (1 - np.exp(-((FREQUENCY_HZ / 0.08) ** 2)))
        one, other = (
            to_lags(to_spectrum(a["radial"].values[0]) * b["blur"].values[0] * band)
            for a, b in ((ours, theirs), (theirs, ours))
        )
        # Q is R only to first order: each conversion gains faint echoes of the crust.
        for from_s, to_s in ((44, 51), (71, 78)):
            near = (from_s < LAG_S) & (to_s > LAG_S)
            assert abs(other[near].argmax() - one[near].argmax()) <= 1
            kept = np.interp(LAG_S[near][one[near].argmax()], ours["mask_lag_s"], ours["mask"][0])
            tolerance = 0.04 if rotate == "NE->RT" else 0.1
            assert other[near].max() == pytest.approx(one[near].max() / kept, rel=tolerance)


def test_ears_gives_the_records_in_range_with_their_transverses(shared_data):
    functions = mtzrf.receiver_functions(shared_data / "teleseismic" / "ears-ta")
    kinds = functions["rejected_cause"].values.tolist()
    assert (functions.sizes["record"] + kinds.count("orientation"), kinds.count("distance")) == (95, 27)
    assert functions["transverse"].any("lag_s").all()
    assert functions["event_depth_km"].max() < 700


def test_every_funclab_file_is_used_or_has_a_reason(shared_data):
    functions = mtzrf.receiver_functions(shared_data / "teleseismic" / "ecuador-noisy")
    assert functions.sizes["record"] + functions.sizes["rejected"] == 816
    assert sum(reason.startswith("distance") for reason in functions["rejected_reason"].values) == 403
    assert (functions["rejected_cause"] == "marked as rejected").sum() == 371
    assert 1000 < functions["elevation_m"].max() <= 4580


def test_hk_files_of_one_station_show_its_410_and_no_660(shared_data):
    functions = mtzrf.receiver_functions(shared_data / "teleseismic" / "china-mdj")
    assert functions.sizes["record"] == 119
    stack = mtzrf.stack(functions, crust={"estimate": False})
    # An independent stack has P410s at 46.5 s, which is 438 km in ak135.
    peak_km = stack["amplitude"].isel(high_hz=-1).sel(depth_km=slice(380, 470)).idxmax()
    assert peak_km == pytest.approx(438, abs=4)
    row = mtzrf.summarize(mtzrf.invert(stack, chains=2, min_steps=2000, max_steps=2000)).iloc[0]
    assert "The 660 is not measured: the receiver functions fade" in row["warnings"]
    assert not row[["detected_660", "reliable_contrast"]].any()


def test_an_ocean_bottom_function_is_left_out(tmp_path):
    write(tmp_path, "seispy", stel=-3000.0)
    write(tmp_path, "seispy", station="BBB", stel=-430.0)
    functions = mtzrf.receiver_functions(tmp_path)
    assert functions["station"].values.tolist() == ["XX.BBB"]
    assert functions["rejected_reason"].item().startswith("ocean bottom: 3000 m")


def noisy(samples, seed, size=0.01, envelope=1.0):
    noise = np.convolve(np.random.default_rng(seed).normal(0, size, len(samples)), np.hanning(9), "same")
    return samples + noise * envelope


def crust_of_transverse(hz):
    return ratio(hz, {0.0: 0.03, 4.5: 0.05, 6.0: -0.06, 90.0: 0.01})


def same_numbers(one, other):
    return all(np.array_equal(one[name], other[name]) for name in ("radial", "transverse", "blur", "event"))


@pytest.mark.parametrize("package", ["rf", "seispy", "EARS", "FuncLab", "hk"])
@pytest.mark.parametrize("names", [("b", "a"), ("x.eqt", "x.eqr"), ("x.r", "x.t"), ("x.eqr.gz", "x.eqt.gz")])
def test_names_change_nothing(tmp_path, package, names):
    usual, renamed = tmp_path / "usual", tmp_path / "renamed"
    for folder, own in ((usual, (None, None)), (renamed, names)):
        folder.mkdir()
        write(folder, package, name=own[0])
        write(folder, package, samples_of(crust_of_transverse), "T", name=own[1])
    for path in renamed.glob("*.gz"):
        path.write_bytes(gzip.compress(path.read_bytes()))
    functions = mtzrf.receiver_functions(renamed)
    assert functions["transverse"].any()
    assert same_numbers(functions, mtzrf.receiver_functions(usual))


def test_a_source_with_no_name_is_not_taken_for_the_radial(tmp_path):
    write(tmp_path, "FuncLab", name="a")
    write(tmp_path, "FuncLab", samples_of(np.ones_like), name="b")
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))


@pytest.mark.parametrize("is_iterative", [True, False])
def test_a_function_with_no_headers_of_its_own_is_known_by_its_samples(tmp_path, is_iterative):
    samples = samples_of() if is_iterative else noisy(samples_of(), 0, 0.001)
    write(tmp_path, "hk", samples, user0=None, user1=None, name="anything")
    functions = mtzrf.receiver_functions(tmp_path)
    assert "an unknown package" in functions["caveat"].item()
    assert_true_ratio(functions, tolerance=0.01)


def test_hk_may_leave_a_rotated_trace_the_name_of_a_horizontal(tmp_path):
    write(tmp_path, "hk", kcmpnm="BHN")
    write(tmp_path, "hk", samples_of(crust_of_transverse), "T", kcmpnm="BHE")
    functions = mtzrf.receiver_functions(tmp_path)
    assert_true_ratio(functions)
    assert functions["transverse"].any()


@pytest.mark.parametrize("peak", [1e-5, 2.0, 3e4], ids=["metres", "microns", "counts"])
@pytest.mark.parametrize("numbers", [(None, None), (SLOWNESS, 3.0)], ids=["bare", "slowness and a ratio"])
@pytest.mark.parametrize("suffixes", [("eqz", "eqr", "eqt"), ("z", "ri", "ti")])
def test_a_raw_record_is_never_taken_for_one_by_its_name(tmp_path, peak, numbers, suffixes):
    time_s = np.arange(-300, 1200) / 10
    wave = np.sin(3 * time_s) * np.exp(-np.abs(time_s) / 6) * (time_s > 0)
    for seed, (code, share, suffix) in enumerate(zip("ZRT", (1, 0.45, 0.1), suffixes, strict=True)):
        changes = {"user0": numbers[0], "user1": numbers[1], "b": -30.0, "o": -P.time, "idep": None}
        changes |= {"kcmpnm": f"BH{code}", "cmpinc": 90.0 * (code != "Z")}
        write(tmp_path, "hk", peak * noisy(share * wave, seed), code, name=f"a.{suffix}", **changes)
    ((station,),) = (batch.stations for batch in index_files(tmp_path).batches())
    assert ([one.fault for one in station.instruments], station.imported) == ([None], ())


@pytest.mark.parametrize("package", ["rf", "seispy", "hk"])
def test_a_radial_and_a_transverse_with_each_other_s_label(tmp_path, package):
    write(tmp_path, package, samples_of(crust_of_transverse), "R")
    write(tmp_path, package, samples_of(), "T")
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))
    assert "taken for the radial" in index_files(tmp_path).warnings[0]


@pytest.mark.parametrize("package", ["rf", "seispy", "FuncLab"])
@pytest.mark.parametrize("spectrum", [q_over_l, crust_of_transverse])
@pytest.mark.parametrize("to_one", [False, True])
def test_a_q_or_a_transverse_labelled_radial_is_not_scaled_up_to_pass_for_one(
    tmp_path, package, spectrum, to_one
):
    samples = samples_of(spectrum)
    peak = np.abs(samples).max() * (np.sqrt(np.pi) / WIDTH if package == "rf" else 1)
    write(tmp_path, package, samples / peak if to_one else samples)
    assert reason_in(tmp_path).startswith("no direct P")


def test_one_transverse_among_a_station_s_radials_is_left_out(tmp_path):
    for day in range(5):
        write(tmp_path, "seispy", samples_of() / (8 if day == 2 else 1), day=day)
    assert mtzrf.receiver_functions(tmp_path)["rejected_event"].values.tolist() == ["20120306T050607"]


def test_a_radial_on_thick_sediment_keeps_its_scale(tmp_path):
    spikes = SPIKES | {0.0: 0.1, 3.0: 0.4, 4.5: 0.3}
    write(tmp_path, "seispy", samples_of(lambda hz: ratio(hz, spikes)))
    one = mtzrf.receiver_functions(tmp_path).isel(record=0)
    assert one["radial"].sel(lag_s=44) / to_lags(one["blur"].values).max() == pytest.approx(0.03, rel=0.02)


@pytest.mark.parametrize(("package", "code"), [("rf", "Q"), ("seispy", "Q"), ("PyGLImER", "V")])
def test_a_radial_labelled_q_gets_no_second_direct_p(tmp_path, package, code):
    write(tmp_path, package, samples_of(), code)
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))


def test_a_station_whose_radials_are_all_reversed_is_turned_over(tmp_path):
    for day in range(3):
        write(tmp_path, "hk", -samples_of(), day=day)
        write(tmp_path, "hk", day=day, station="BBB")
    functions = mtzrf.receiver_functions(tmp_path)
    assert functions.sizes["record"] == 6
    assert_true_ratio(functions)
    assert index_files(tmp_path).warnings == [
        "XX.AAA: the radials have a negative direct P, so their sign is reversed"
    ]


def test_a_turned_sensor_is_not_scaled_up_before_it_is_turned_back(tmp_path):
    for day in range(4):
        for code, share in (("R", 0.5), ("T", 0.75**0.5)):
            write(tmp_path, "rf", share * samples_of(), code, day=day)
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))


@pytest.mark.parametrize(
    ("width", "factor"),
    [(2.5, np.sqrt(np.pi) / 2.5), (1.0, np.sqrt(np.pi)), (2.0, 2.0), (2.0, 0.5), (2.5, 1.0)],
)
def test_a_stated_gaussian_whose_pulse_has_another_area(tmp_path, width, factor):
    write(tmp_path, "hk", factor * samples_of(width=width), user1=width)
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))


def test_a_trace_divided_by_a_direct_p_that_is_not_its_peak(tmp_path):
    samples = samples_of(lambda hz: ratio(hz, SPIKES | {97.0: -0.6}), width=2.5)
    write(tmp_path, "seispy", samples / samples[100], user1=2.5)
    assert_true_ratio(mtzrf.receiver_functions(tmp_path))


@pytest.mark.parametrize("spectrum", [ratio, sv_over_p])
def test_the_iterative_pulses_of_pyglimer_have_unit_area(tmp_path, spectrum):
    write(tmp_path, "PyGLImER", samples_of(lambda hz: spectrum(hz) + ratio(hz, {-6.0: 0.01}), width=2.5))
    assert_true_ratio(mtzrf.receiver_functions(tmp_path), tolerance=0.002)


def test_the_water_level_pulses_of_pyglimer_have_unit_height(tmp_path):
    write(tmp_path, "PyGLImER", noisy(samples_of(sv_over_p, width=4.0) * np.sqrt(np.pi) / 4, 0, 1e-4))
    assert_true_ratio(mtzrf.receiver_functions(tmp_path), tolerance=0.005)


def test_transverses_that_name_no_component_are_not_taken_for_sv(tmp_path):
    for day in range(20):
        write(tmp_path, "PyGLImER", noisy(np.zeros(1101), day), day=day)
    assert set(mtzrf.receiver_functions(tmp_path)["rejected_cause"].values) == {"no direct P"}


def test_of_an_sv_and_its_transverse_that_name_no_component_the_sv_is_used(tmp_path):
    for day in range(6):
        write(tmp_path, "PyGLImER", samples_of(sv_over_p, width=2.5), day=day)
        write(tmp_path, "PyGLImER", noisy(np.zeros(1101), day, 0.003), "T", day=day)
    assert_true_ratio(mtzrf.receiver_functions(tmp_path), tolerance=0.002)


@pytest.mark.parametrize("fades", [False, True])
def test_lags_at_which_the_noise_has_faded_are_not_believed(tmp_path, fades):
    envelope = np.interp(np.arange(1001) / 10 - 10, [55, 70], [1, 0.2 if fades else 1])
    for day in range(12):
        write(tmp_path, "hk", noisy(samples_of(end_s=90), day, envelope=envelope), day=day)
    end_s = mtzrf.receiver_functions(tmp_path)["end_s"].values
    assert end_s == pytest.approx(np.full(12, 62.5 if fades else 90), abs=2.5)


def traces_in_memory(folder, package, spectra):
    """Two events' traces, with the headers that the package gives them."""
    rf = pytest.importorskip("rf")
    folder.mkdir()
    for day in range(2):
        for code, spectrum in spectra.items():
            write(folder, "rf", samples_of(spectrum), code, day=day, mag=6.0)
    stream = rf.read_rf(str(folder / "*"))
    for trace in stream:
        del trace.stats.sac
        if package == "PyGLImER":
            trace.data = samples_of(spectra[trace.stats.channel[-1]], width=2.5)
            pol = "h" if trace.stats.channel == "BHT" else "v"
            trace.stats.update({"type": "time", "channel": "PRF", "pol": pol, "event_depth": 1000 * DEPTH_KM})
    return stream


def write_as_pyglimer(stream, path):
    with h5py.File(path, "a") as file:
        file.create_dataset("known", data=np.empty(1))
        for trace in stream:
            stats = trace.stats
            name = f"rf/{stats.network}/{stats.station}/P/{stats.pol}/{stats.event_time.format_fissures()}"
            dataset = file.create_dataset(name, data=trace.data, compression="gzip")
            for key, value in stats.items():
                dataset.attrs[key] = (
                    value.format_fissures() if isinstance(value, obspy.UTCDateTime) else value
                )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("format_", ["H5", "Q", "H5, gzipped"])
def test_the_other_formats_of_rf_give_what_its_sac_gives(tmp_path, format_):
    pytest.importorskip("obspyh5")
    stream = traces_in_memory(
        tmp_path / "sac", "rf", {"Q": q_over_l, "T": crust_of_transverse, "L": np.ones_like}
    )
    (folder := tmp_path / "other").mkdir()
    stream.write(str(folder / "all"), format_.partition(",")[0])
    if "gzipped" in format_:
        (folder / "all.h5").write_bytes(gzip.compress((folder / "all.h5").read_bytes()))
    assert index_files(folder).warnings == []
    ours, other = mtzrf.receiver_functions(tmp_path / "sac"), mtzrf.receiver_functions(folder)
    assert other["station"].values.tolist() == ["XX.AAA"] * 2
    assert other["event"].equals(ours["event"])
    for name in ("radial", "transverse", "blur"):
        assert other[name].values == pytest.approx(ours[name].values, abs=1e-3)


def test_a_stack_of_rf_is_named_and_not_used(tmp_path):
    with pytest.raises(InputError, match="already stacked"):
        mtzrf.receiver_functions(traces_in_memory(tmp_path / "sac", "rf", {"Q": q_over_l}).stack())


def test_the_database_of_pyglimer(tmp_path, monkeypatch):
    stream = traces_in_memory(tmp_path / "sac", "PyGLImER", {"Q": sv_over_p, "T": crust_of_transverse})
    stream += stream[0].copy()
    stream[-1].stats.update({"type": "depth", "station": "BBB"})
    write_as_pyglimer(stream, path := tmp_path / "XX.AAA.h5")
    functions = mtzrf.receiver_functions(path)
    assert_true_ratio(functions, tolerance=0.002)
    assert functions["event"].values.tolist() == ["20120304T050607", "20120305T050607"]
    assert functions["transverse"].any("lag_s").all()
    assert index_files(path).warnings == [f"{path}: a receiver function that is already migrated to depth"]

    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        index_files(path)
