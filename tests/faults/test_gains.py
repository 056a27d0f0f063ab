"""However a gain is stated, it is applied once; and a record whose gain cannot be known is left out for that."""

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import detrend, windows

import mtzrf
from mtzrf.formats.metadata import Response, Sensor
from mtzrf.receiver.consistency import wrong_gains
from mtzrf.records.calibration import units_of

UNEQUAL = [(4.5e8, 6e8, 6e8), (8e8, 6e8, 6e8), (6e8, 12e8, 5e8)]
ROOTS = "ZEROS 3\nPOLES 2\n-0.037 0.037\n-0.037 -0.037\nCONSTANT {gain:e}\n"
REMARKS = """\
* NETWORK   (KNETWK): SY
* STATION    (KSTNM): {station}
* LOCATION   (KHOLE): --
* CHANNEL   (KCMPNM): {code}
"""
RESP = """\
B050F03     Station:     {station}
B050F16     Network:     SY
B052F03     Location:    ??
B052F04     Channel:     {code}
B052F22     Start date:  2010,001,00:00:00
B052F23     End date:    No Ending Time
B053F03     Transfer function type:                A [Laplace Transform (Rad/sec)]
B053F04     Stage sequence number:                 1
B053F05     Response in units lookup:              M/S - Velocity in Meters Per Second
B053F06     Response out units lookup:             COUNTS - Digital Counts
B053F07     A0 normalization factor:               1
B053F08     Normalization frequency:               1
B053F09     Number of zeroes:                      2
B053F14     Number of poles:                       2
B053F10-13    0  0.0  0.0  0.0  0.0
B053F10-13    1  0.0  0.0  0.0  0.0
B053F15-18    0 -0.037  0.037  0.0  0.0
B053F15-18    1 -0.037 -0.037  0.0  0.0
B058F03     Stage sequence number:                 1
B058F04     Gain:                                  {gain:e}
B058F05     Frequency of gain:                     1.0 HZ
B058F06     Number of calibrations:                0
B058F03     Stage sequence number:                 0
B058F04     Sensitivity:                           {gain:e}
B058F05     Frequency of sensitivity:              1.0 HZ
B058F06     Number of calibrations:                0
"""
RESPONSE_FILES = {
    "with remarks": ("{number}.txt", REMARKS + ROOTS),
    "all in one": ("responses", REMARKS + ROOTS),
    "as rdseed names it": (
        "SAC_PZs_SY_{station}_{code}__2010.001.00.00.00.0000_2599.365.23.59.59.99999",
        ROOTS,
    ),
    "as a data centre names it": ("SACPZ.SY.{station}.--.{code}", ROOTS),
    "with no network": ("{station}.{code}.pz", ROOTS.lower().replace("\n", "\r\n")),
    "with no band": ("{station}_{code[2]}.pz", ROOTS),
    "RESP": ("{number}", RESP),
}


def write_responses(array, name, text, factors=(1, 1, 1)):
    for number, one in enumerate(array.channels(events=[0])):
        values = {"number": number, "station": one.station.code, "code": one.code}
        with (array.folder / name.format(**values)).open("a", newline="") as file:
            file.write(text.format(gain=one.gain * factors[number % 3], **values))


def causes(lost):
    return {reason.partition(":")[0] for reason in lost.values()}


@pytest.mark.parametrize("kind", RESPONSE_FILES)
def test_a_response_file_gives_the_gain(array, check, kind):
    array.set_gains((4.5e8, 6e8, -9e8))
    write_responses(array.write_sac(), *RESPONSE_FILES[kind])
    assert check(array.run()) == {}


def test_response_files_complete_metadata_that_have_no_gains(array, check):
    array.set_gains(UNEQUAL[0])
    write_responses(array.write_miniseed().write_stations(responses=False), *RESPONSE_FILES["RESP"])
    assert check(array.run()) == {}


def test_pole_zero_files_alone_can_place_miniseed(array, check):
    array.set_gains(UNEQUAL[0])
    array.write_miniseed()
    for one in array.channels(events=[0]):
        place = f"* LATITUDE : {one.station.latitude}\n* LONGITUDE : {one.station.longitude}\n"
        angles = f"* DIP : {one.dip + 90}\n* AZIMUTH : {one.azimuth}\n"
        text = (REMARKS + place + angles + ROOTS).format(
            station=one.station.code, code=one.code, gain=one.gain
        )
        (array.folder / f"{one.station.code}{one.code}").write_text(text)
    assert check(array.run()) == {}


def test_each_epoch_of_a_response_file_has_its_own_gains(array, check):
    change = obspy.UTCDateTime(array.study.earthquakes[4].time_s - 3600)
    array.set_gains(UNEQUAL[0])
    for one in array.channels(events=range(4, 8), components="Z"):
        one.gain *= 2
    array.write_sac()
    write_responses(array, "responses", REMARKS + f"* END : {change}\n" + ROOTS)
    write_responses(array, "responses", REMARKS + f"* START : {change}\n" + ROOTS, (2, 1, 1))
    assert check(array.run()) == {}


@pytest.mark.parametrize("remarks", [REMARKS + "* END : 2010-01-01\n", REMARKS.replace(": SY", ": XX")])
@pytest.mark.parametrize(
    ("stated", "true", "n_lost"),
    [
        ((1, 1, 1), (1, 1, 1), 0),
        ((0.4, 1, 1), (0.4, 1, 1), 0),
        ((0.4, 1, 1), (1, 1, 1), 0),
        ((1, 1.08, 1),) * 2 + (48,),
    ],
)
def test_a_response_for_other_dates_or_codes_is_not_ignored(
    array, check, caplog, remarks, stated, true, n_lost
):
    array.set_gains(6e8 * np.array(true))
    write_responses(array.write_sac(), "responses", remarks + ROOTS, np.divide(stated, true))
    lost = check(array.run())
    assert len(lost) == n_lost
    assert all("other dates or codes" in text for text in (caplog.text, *lost.values()))


def test_components_named_without_a_band_find_their_gains(array, check):
    array.set_gains(UNEQUAL[0])
    array.write_stations()
    for one in array.channels():
        one.code = one.component
    assert check(array.write_sac().run()) == {}


def test_micrometres_are_too_faint_to_be_counts(array, check):
    array.set_gains(UNEQUAL[0])
    for record in array.records:
        for one in record:
            one.samples = one.motion * 5 / np.ptp(record[0].motion)
    assert check(array.write_miniseed().write_stations().run()) == {}


def test_records_that_are_left_out_take_no_place_in_the_trial_of_gains(array, check, monkeypatch):
    monkeypatch.setattr("mtzrf.records.survey.MOST_RECORDS", 3)
    array.set_gains(UNEQUAL[2])
    for one in array.channels():
        one.samples = one.motion * one.gain
    largest = sorted(array.study.earthquakes, key=lambda one: one.magnitude)[-4:]
    times = [str(obspy.UTCDateTime(one.time_s)) for one in largest]
    assert causes(check(array.write_sac().write_stations().run(exclude_events=times))) == {"excluded"}


def test_a_header_without_a_network_or_location_finds_its_metadata(array, check):
    array.set_gains(UNEQUAL[0])
    array.write_sac().write_stations(lambda node, _: setattr(node, "location_code", "00"))
    assert check(array.run()) == {}


@pytest.mark.parametrize(
    "prepare",
    [lambda x: x, lambda x: x - x.mean(), detrend, lambda x: detrend(x) * windows.tukey(len(x), 0.1)],
)
@pytest.mark.parametrize("stated_in", ["scale", "calib", "metadata", "all"])
def test_counts_are_counts_whatever_idep_says(array, check, caplog, prepare, stated_in):
    array.set_gains((9e8, 12e8, 11e8))
    for one in array.channels():
        scale = {"scale": one.gain, "calib": 1e9 / one.gain, "metadata": None, "all": 1e9 / one.gain}[
            stated_in
        ]
        one.samples, one.header = prepare(one.counts()), {"idep": "ivel", "scale": scale}
    array.write_sac()
    if stated_in in ("metadata", "all"):
        write_responses(array.write_stations(), *RESPONSE_FILES["with remarks"])
    assert (check(array.run()), caplog.text) == ({}, "")


@pytest.mark.parametrize("gains", UNEQUAL)
@pytest.mark.parametrize(("per_m_s", "idep"), [(1, None), (1e9, "ivel")])
def test_ground_motion_is_not_divided_by_its_gains_again(array, check, gains, per_m_s, idep):
    array.set_gains(gains)
    for one in array.channels():
        one.samples, one.header = one.motion * per_m_s, {"idep": idep, "scale": one.gain}
    assert check(array.write_sac().write_stations().run()) == {}


@pytest.mark.parametrize("gains", UNEQUAL)
@pytest.mark.parametrize("write", ["write_sac", "write_miniseed"])
@pytest.mark.parametrize("units", ["counts", "ground"])
def test_filtered_counts_and_nanometres_are_told_apart_or_left_out(array, check, gains, write, units):
    array.set_gains(gains)
    for one in array.channels():
        one.samples = one.motion * (one.gain if units == "counts" else 1e9) * 1.0001
    lost = check(getattr(array, write)().write_stations().run())
    assert all(reason.startswith("gain") and "set units" in reason for reason in lost.values())
    assert check(array.run(units=units)) == {}
    if gains == UNEQUAL[2] or (units, write) == ("counts", "write_miniseed"):
        assert lost == {}


def test_ground_motion_on_only_one_component_is_left_out(array, check):
    for one in array.channels([0], components="E"):
        one.samples = one.motion
    assert set(check(array.write_sac().write_stations().run()).values()) == {
        "gain: the response has been removed from only some components"
    }


@pytest.mark.parametrize("gains", UNEQUAL)
@pytest.mark.parametrize("stated_in", ["scale", "metadata"])
def test_rotated_counts_take_the_gains_that_they_had(array, check, gains, stated_in):
    array.set_gains(gains)
    if stated_in == "metadata":
        array.write_stations()
    for record in array.records:
        array.point(record, array.heading_deg(record), array.heading_deg(record) + 90)
        for one, code in zip(record, ("BHZ", "BHR", "BHT"), strict=True):
            one.code, one.header = code, {"scale": one.gain if stated_in == "scale" else None}
            one.samples = None if code == "BHZ" else one.motion * one.gain
    functions = array.write_sac().run()
    if gains[1] == gains[2]:
        assert check(functions) == {}
    else:
        assert functions.sizes["record"] == 0
        assert set(check(functions).values()) == {
            "gain: counts were rotated before their unequal gains were removed"
        }


def disagree(array, rival, factors, stations):
    """State the gains of some stations twice, once wrongly."""

    def factor(one):
        return (
            factors["ZNE".index(one.component)] if array.study.stations.index(one.station) in stations else 1
        )

    def change(node, one):
        if rival == "stages":
            node.response.response_stages[0].stage_gain *= factor(one)
        elif rival in ("sensitivity", "another file"):
            node.response.instrument_sensitivity.value *= factor(one)
            node.response.response_stages[0].stage_gain *= factor(one) if rival == "another file" else 1

    for one in array.channels():
        one.header = {"scale": one.gain * factor(one) if rival == "scale" else None}
    array.write_sac().write_stations(change)
    if rival == "another file":
        array.write_stations(name="other.xml")
    for one in array.channels(events=[0]) if rival == "pole-zero" else ():
        path = array.folder / f"SAC_PZs_SY_{one.station.code}_{one.code}"
        path.write_text(ROOTS.format(gain=one.gain * factor(one)))
    return array.run()


RIVALS = ["stages", "sensitivity", "another file", "scale", "pole-zero"]


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("factors", [(1, 1, 10), (0.25, 1, 1), (3, 3, 3)])
def test_p_waves_choose_between_statements_that_are_far_apart(array, check, rival, factors):
    assert check(disagree(array, rival, factors, [1, 4])) == {}


@pytest.mark.parametrize("rival", RIVALS)
def test_statements_that_nothing_can_choose_between_spoil_their_station(array, check, rival):
    lost = check(disagree(array, rival, (1, 1.08, 1), [2]))
    assert {station for station, _ in lost} == {array.stations[2]}
    assert all(reason.startswith("gain") and "different ratios" in reason for reason in lost.values())


@pytest.mark.parametrize("components", ["Z", "N", "E", "NE"])
@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("events", [[1, 2], None])
def test_a_tenfold_error_is_caught_and_not_blamed_on_orientation(
    array, check, sound, components, factor, events
):
    for one in array.channels([3], events, components):
        one.motion = one.motion * factor * 100
    for one in set(array.channels([3], events)) - set(array.channels([3], events, components)):
        one.motion = one.motion * 100
    functions = array.write_sac().run()
    lost = check(functions)
    assert lost
    assert {station for station, _ in lost} == {array.stations[3]}
    assert causes(lost) <= {"gain", "low signal-to-noise", "dead channel"}
    assert "gain" in causes(lost)
    assert not functions["sensor_corrected"].any()


def test_a_smaller_error_shows_against_the_stations_other_events(array, check):
    for one in array.channels([3], [2], "NE"):
        one.motion = one.motion / 4.3
    (reason,) = check(array.write_sac().run()).values()
    assert reason.startswith("gain")


def test_a_burst_of_noise_does_not_save_one_record_of_a_wrong_instrument():
    sound = {
        "first_noise": 0.9,
        "second_noise": 0.9,
        "first_signal": 0.4,
        "second_signal": 0.4,
        "direct_p": 1,
    }
    about = {"station": "XX.A", "channels": ".BH", "station_latitude": 0.0, "station_longitude": 0.0}
    records = pd.DataFrame([sound] * 20) / 10
    records.loc[7, "second_noise"] *= 5
    assert len(wrong_gains(records.assign(**about, back_azimuth_deg=45.0, first_azimuth_deg=0.0))) == 20


def test_a_vertical_that_is_swapped_with_a_horizontal_gives_too_large_a_direct_p(array, check):
    for record in array.at([3]):
        array.point(record, array.heading_deg(record), array.heading_deg(record) + 90)
        record[0].motion, record[1].motion = record[1].motion, record[0].motion
        record[1].code, record[2].code = "BHR", "BHT"
    lost = check(array.write_sac().run())
    assert {station for station, _ in lost} == {array.stations[3]}
    assert any("or is a horizontal" in reason for reason in lost.values())


@pytest.mark.parametrize("rotated", [False, True])
def test_noise_that_lies_along_the_ray_is_no_wrong_gain(array, rotated):
    for record in array.records:
        heading = np.radians(array.heading_deg(record))
        radial = record[1].motion * np.cos(heading) + record[2].motion * np.sin(heading)
        shares = (1, 0) if rotated else (np.cos(heading), np.sin(heading))
        for one, share, code in zip(record[1:], shares, ("BHR", "BHT"), strict=True):
            one.motion, one.code = share * radial, code if rotated else one.code
    assert array.write_sac().run().sizes["record"] == len(array.records)


def test_full_wave_records_have_no_wrong_gain(shared_data):
    functions = mtzrf.receiver_functions(shared_data / "reference/full_wave/clean")
    assert functions.sizes["record"] >= 58


def test_a_horizontal_that_records_only_noise_is_dead(array, check, sound):
    random = np.random.default_rng(0)
    for one in array.channels([0], components="E"):
        one.motion = np.resize(one.motion[:400], len(one.motion)) * random.choice([-1, 1])
    lost = check(
        array.write_sac().run(), tolerance=0.35
    )  # those that come from north or south hardly need it
    assert causes(lost) == {"dead channel"}


@given(
    size=st.floats(10, 1e5),
    mean=st.floats(-1e3, 1e3),
    slope=st.floats(-1, 1),
    seed=st.integers(0, 99),
)
def test_counts_stay_counts_under_any_mean_and_trend_and_nanometres_never_are(size, mean, slope, seed):
    motion, sensor = (
        size * np.random.default_rng(seed).normal(size=1000),
        Sensor(response=Response(6e8, 1.0, 1)),
    )
    line = mean + slope * np.arange(1000)
    single = (
        np.float32(x).astype(float) for x in (np.round(motion / 4) + line, motion + line, 1e-9 * motion)
    )
    assert [units_of(x, sensor) for x in single] == ["counts", "auto", "ground"]
