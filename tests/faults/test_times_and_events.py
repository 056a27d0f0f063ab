"""Clocks and origin times that are wrong or missing, copies of a record, and the choice of records by name."""

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

import mtzrf
from mtzrf import InputError
from mtzrf.records.levels import measure
from mtzrf.records.window import TIME_S


def causes(lost):
    return {reason.partition(":")[0] for reason in lost.values()}


@pytest.mark.parametrize("error_s", [-10, -18, -60, 35])
def test_p_is_found_where_a_clock_is_wrong(array, check, caplog, error_s):
    for one in array.channels([1, 2]):
        one.start += error_s
    lost = check(array.write_sac().run(), tolerance=0.35)  # the window differs by a second or two
    assert len(lost) <= 2
    assert "check the clocks" in caplog.text


def test_p_is_found_where_an_origin_time_is_late(array, check):
    for one in array.channels(events=[3]):
        one.start -= 25
    assert check(array.write_sac().run(), tolerance=0.35) == {}


@pytest.mark.parametrize(("stations", "error_s"), [([0], -30), ([0], 40), (None, 40)])
def test_an_arrival_that_nothing_confirms_is_left_out_for_its_timing(array, check, stations, error_s):
    for one in array.channels(stations, [3]):
        one.start += error_s
    lost = check(array.write_sac().run())
    assert (len(lost), causes(lost)) == (len(stations or array.stations), {"timing"})


def test_a_small_foreshock_does_not_move_p(array, check):
    for one in array.channels(events=[3]):
        one.motion = one.motion + 0.2 * np.append(one.motion[200:560], np.zeros(len(one.motion) - 360))
    functions = array.write_sac().run()
    assert check(functions, tolerance=1) == {}
    assert functions["start_s"].max() < -98


def test_the_reference_time_is_the_origin_if_p_arrives_as_predicted(array, check, caplog):
    for one in array.channels():
        one.header = {"o": None}
    assert check(array.write_sac().run()) == {}
    assert "o is unset" in caplog.text


@pytest.mark.parametrize("late_s", [-70, 40, 500])
def test_another_reference_time_is_not_taken_for_the_origin(array, late_s):
    for one in array.channels():
        origin = obspy.UTCDateTime(one.earthquake.time_s + late_s)
        one.header = {"reftime": origin, "b": one.start - origin, "o": None}
    with pytest.raises(InputError, match=r"no events.*P does not arrive"):
        array.write_sac().run()


def test_s_is_not_taken_for_p_in_a_long_record_that_starts_at_its_reference_time(array):
    for one in array.channels():
        # The waves come again, as S does, just when P would if the first sample were the origin.
        delay = round((one.start - obspy.UTCDateTime(one.earthquake.time_s)) * 5)
        slow = np.convolve(one.motion, np.hanning(25) / 6, "same")
        quiet = np.resize(one.motion[:400], delay - len(one.motion))
        one.motion = np.concatenate([one.motion, quiet, slow])
        one.header = {"reftime": one.start, "b": 0.0, "o": None}
    with pytest.raises(InputError, match="no events"):
        array.write_sac().run()


@pytest.mark.parametrize("copy", ["rounded", "resampled", "scaled"])
def test_two_copies_of_a_record_are_one_unless_they_differ(array, check, copy):
    array.write_miniseed().write_stations()
    for path in sorted(array.folder.glob("*.mseed"))[:40]:
        (trace,) = obspy.read(path)
        if copy == "resampled":
            trace.interpolate(5.0, "lanczos", trace.stats.starttime + 3.33, a=20).taper(0.05)
        trace.data = np.float32(np.round(trace.data / 10) * 10 * (1.3 if copy == "scaled" else 1))
        trace.write(f"{path}.copy", "MSEED")
    lost = check(array.run(), tolerance=0.15)
    assert causes(lost) == ({"overlap"} if copy == "scaled" else set())


@pytest.mark.parametrize(
    ("turn_deg", "factor", "cause"),
    [(0.4, 1.001, None), (20, 1, "metadata conflict"), (0, 2, "metadata conflict")],
)
def test_copies_whose_headers_differ_by_rounding_are_one(array, check, turn_deg, factor, cause):
    array.set_gains((4e8, 6e8, 6e8))
    for one in array.channels():
        one.header = {"scale": one.gain}
    for path in sorted(array.write_sac().folder.iterdir())[:40]:
        trace = SACTrace.read(path)
        trace.cmpaz, trace.scale = trace.cmpaz + turn_deg, trace.scale * factor
        trace.write(f"{path}.copy")
    assert causes(check(array.run())) == {cause} - {None}


def test_a_copy_as_miniseed_takes_what_the_sac_header_says(array, check):
    array.set_gains((4e8, 6e8, 6e8))
    for one in array.channels():
        one.header = {"scale": one.gain}
    rows = (f"SY,{site.code},{site.latitude},{site.longitude}\n" for site in array.study.stations)
    (array.write_sac().write_miniseed().folder / "stations.csv").write_text(
        "network,station,lat,lon\n" + "".join(rows)
    )
    assert check(array.run()) == {}


@pytest.mark.parametrize("error_s", [-150, 3600])
def test_a_record_that_misses_its_p_points_to_the_clock(array, check, error_s):
    for one in array.channels([1]):
        one.start += error_s
    lost = check(array.write_sac().run())
    assert [reason.endswith("check the clock and the origin time") for reason in lost.values()] == [True] * 8


@pytest.mark.parametrize(("smaller_by", "n_lost"), [(0, 6), (2, 0)])
def test_a_record_that_holds_two_earthquakes_is_left_out(array, check, smaller_by, n_lost):
    array.write_miniseed().write_stations()
    (other,) = (catalog := array.study.catalog()[:1].copy())
    origin, centre = other.origins[0], array.study.stations[0]
    origin.longitude = (
        2 * centre.longitude - origin.longitude + 180
    ) % 360 - 180  # as far, on the other side
    other.magnitudes[0].mag -= smaller_by
    catalog.write(str(array.folder / "other.xml"), "QUAKEML")
    functions = array.run()
    assert (functions["rejected_cause"] == "two earthquakes").sum() == 6 + n_lost
    assert functions.sizes["record"] == len(
        set(zip(functions["station"].values, functions["event_time"].values, strict=True))
    )


def test_waves_from_elsewhere_are_left_out_at_noisy_stations_too(array, check):
    random = np.random.default_rng(0)
    for record in array.at(events=[3]):
        array.point(record, 110, 200)
    for z, *horizontals in array.at([0, 1], [3]):
        for one in horizontals:
            one.motion = z.motion.std() * random.normal(size=len(one.motion))
    lost = check(array.write_sac().run())
    assert (len(lost), causes(lost)) == (6, {"orientation"})
    assert any("another earthquake's" in reason for reason in lost.values())


def test_a_quiet_start_is_no_arrival():
    zrt = np.random.default_rng(0).normal(size=(1, 3, len(TIME_S)))
    zrt[..., :60] /= 4
    assert np.isnan(measure(zrt, [slice(0, len(TIME_S))]).delay_s).all()


def test_events_and_stations_are_left_out_by_name_and_size(array, check):
    everything = array.write_sac().run()
    events = sorted(set(everything["event"].values))
    time = str(obspy.UTCDateTime(array.study.earthquakes[1].time_s))
    lost = check(array.run(exclude_events=[events[0], time], exclude_stations=array.stations[4][3:].lower()))
    assert causes(lost) == {"excluded"}
    wanted = zip(everything["station"].values, everything["event"].values, strict=True)
    assert set(lost) == {key for key in wanted if key[1] in events[:2] or key[0] == array.stations[4]}
    least = float(np.median(everything["magnitude"]))
    large = array.run(min_magnitude=least)
    assert large.sizes["record"] == (everything["magnitude"] >= least).sum() < everything.sizes["record"]
    assert causes(check(large)) == {"magnitude"}
    assert array.run(exclude_stations=["SY.*"]).sizes["record"] == 0


def test_a_mistyped_name_is_refused_with_the_nearest(array):
    with pytest.raises(InputError, match=f"exclude_stations.*names nothing.*{array.stations[2]}"):
        array.write_sac().run(exclude_stations=[array.stations[2] + "X"])


@pytest.mark.parametrize(("name", "least"), [("illinois-n41a", 85), ("qb-nodes", 750)])
def test_real_sets_are_read_with_no_settings(shared_data, name, least):
    functions = mtzrf.receiver_functions(shared_data / "teleseismic" / name)
    assert functions.sizes["record"] >= least
    assert "gain" not in functions["rejected_cause"].values
