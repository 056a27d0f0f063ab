"""Ground motion along the ray is projected on a sensor's true axes, and read as if they were north and east."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mtzrf
from mtzrf.receiver import LAG_S, ReceiverSettings
from mtzrf.receiver.orientation import find_orientations, reorient
from mtzrf.study.stations import describe, judge_stations
from mtzrf.synthetic.structure import Cover, Crust

ALL_ROUND = np.arange(24) * 137.5 % 360
PULSE = 0.4 * np.exp(-((LAG_S / 0.5) ** 2)) + 0.1 * np.exp(-(((LAG_S - 44) / 0.5) ** 2))
NO_REJECTS = pd.DataFrame(columns=["station", "event", "reason"])


def station(back_azimuth, north=0, east=None, *, deflection=0, noise=0.02, channels=".BH", seed=0):
    back_azimuth, count = np.asarray(back_azimuth, float), len(back_azimuth)
    east = np.add(north, 90) if east is None else east
    away = np.radians(back_azimuth + 180)
    motion = away + np.radians(deflection)
    n, e = (np.cos(motion - np.radians(axis))[:, None] * PULSE for axis in (north, east))
    n, e = np.array([n, e]) + noise * np.random.default_rng(seed).standard_normal((2, count, len(LAG_S)))
    cos, sin = np.cos(away)[:, None], np.sin(away)[:, None]
    columns = {
        "station": "XX.A",
        "network": "XX",
        "channels": channels,
        "event": [f"E{number:03}" for number in range(count)],
        "event_time": np.arange(count).astype("datetime64[D]"),
        "back_azimuth_deg": back_azimuth,
        "distance_deg": 60.0,
        **{f"{end}_{name}": 0.0 for end in ("station", "event") for name in ("latitude", "longitude")},
    }
    return xr.Dataset(
        {
            "radial": (("record", "lag_s"), n * cos + e * sin),
            "transverse": (("record", "lag_s"), e * cos - n * sin),
            **{name: ("record", np.broadcast_to(value, count)) for name, value in columns.items()},
        }
    )


def judge(functions):
    return judge_stations(describe(functions), NO_REJECTS, ReceiverSettings())


def corrected(functions):
    table = judge(functions).corrections
    events = functions["event"].values
    return xr.concat(
        [reorient(functions.isel(record=[n]), table[table["event"] == e]) for n, e in enumerate(events)],
        "record",
    )


@pytest.mark.parametrize(
    ("north", "east", "mirrored"),
    [(15, 105, "no"), (-70, 20, "no"), (180, 270, "no"), (0, 270, "yes"), (180, 90, "yes"), (90, 0, "yes")],
)
def test_turns_flips_and_swaps_are_found_and_undone(north, east, mirrored, caplog):
    [row] = judge(station(ALL_ROUND, north, east)).stations.itertuples()
    assert (row.turn_deg - north + 180) % 360 - 180 == pytest.approx(0, abs=3 * row.turn_deg_sd)
    assert (row.mirrored, row.corrected, row.n_kept) == (mirrored, True, 24)
    assert "XX.A is" in caplog.text

    deflection = 4 * np.sin(np.radians(2 * ALL_ROUND))  # so that the sign of the transverse counts too
    found = corrected(station(ALL_ROUND, north, east, deflection=deflection, noise=0))
    truth = station(ALL_ROUND, deflection=deflection, noise=0)
    for name in ("radial", "transverse"):
        np.testing.assert_allclose(found[name], truth[name], atol=0.003)


def test_one_back_azimuth_cannot_tell_a_mirror_but_gives_the_radial():
    functions = station([50, 52, 49, 231, 51], 0, 270, noise=0.001)
    [row] = judge(functions).stations.itertuples()
    assert (row.mirrored, row.corrected) == ("unknown", True)
    assert "cannot tell" in row.note
    np.testing.assert_allclose(corrected(functions)["radial"], np.tile(PULSE, (5, 1)), atol=0.005)


@pytest.mark.parametrize(
    ("north", "edges"),
    [
        ([0] * 15 + [60] * 9, [0, 15]),
        ([0] * 8 + [180] * 7 + [0] * 9, [0, 8, 15]),
        ([40] * 21 + [-90] * 3, [0, 21]),
    ],
)
def test_a_sensor_that_was_moved_is_corrected_period_by_period(north, edges):
    periods, _ = find_orientations(describe(station(ALL_ROUND, north))[::-1])
    assert [period.first_event for period in periods] == [f"E{edge:03}" for edge in edges]
    assert [period.misoriented for period in periods] == [north[edge] != 0 for edge in edges]
    assert corrected(station(ALL_ROUND, north))["radial"].values[:, LAG_S == 0].min() > 0.33


def test_two_instruments_at_one_station_are_judged_apart():
    [row] = judge(station(ALL_ROUND, [0, 100] * 12, channels=["00.BH", "10.HH"] * 12)).stations.itertuples()
    assert row.turn_deg == pytest.approx(100, abs=3)
    assert "10.HH" in row.note
    assert "00.BH" not in row.note


@pytest.mark.parametrize(("north", "lost"), [([180], 1), ([180, 180], 2), ([0] * 5 + [180] + [0] * 5, 1)])
def test_too_few_flipped_records_are_left_out_and_not_corrected(north, lost):
    functions = station(ALL_ROUND[: len(north)], north)
    judged = judge(functions)
    assert judged.stations[["n_kept", "n_lost", "corrected"]].values.tolist() == [
        [len(north) - lost, lost, False]
    ]
    assert judged.rejected["reason"].str.startswith("orientation: direct P is 1").all()
    assert corrected(functions).sizes["record"] == len(north) - lost


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.3, 10])
def test_noise_never_gets_a_sound_sensor_corrected(noise):
    random = np.random.default_rng(1)
    for seed, count in enumerate([1, 2, 3, 4, 6, 10, 40] * 6):
        back_azimuth = random.uniform(0, random.choice([10, 360]), count)
        assert not judge(station(back_azimuth, noise=noise, seed=seed)).stations["corrected"].any()


@pytest.mark.parametrize("back_azimuth", [[50] * 60, [50, 238] * 30, [50] * 30 + [238] * 30, ALL_ROUND])
def test_a_dipping_layer_is_not_taken_for_a_turn_or_a_mirror(back_azimuth):
    deflection = 12 * np.cos(np.radians(np.subtract(back_azimuth, 50)))
    assert judge(station(back_azimuth, deflection=deflection)).corrections.empty


def test_on_sediment_every_record_points_along_the_ray(true_mantle, functions_of):
    covers = Cover(0.3, 1.7, 0.25, 1.9, 25), Cover(2, 2.1, 0.6, 2, 40), Cover(5, 2.5, 0.9, 2.1, 50)
    crusts = [Crust(38, cover=cover) for cover in covers]
    functions = functions_of(true_mantle, n_stations=3, n_events=8, noise=0.3, crusts=crusts)
    assert describe(functions)["polarisation_deg"].abs().max() < 20
    assert not functions["sensor_corrected"].any()


def test_records_with_no_transverse_are_neither_judged_nor_changed():
    functions = station(ALL_ROUND, 180)
    functions["transverse"][:12] = 0
    assert list(judge(functions).corrections["event"]) == list(functions["event"].values[12:])
    assert judge(functions.isel(record=slice(12))).stations["turn_deg"].isna().all()


def test_real_scatter_is_left_alone_and_a_real_station_turned_is_found(shared_data):
    functions = mtzrf.receiver_functions(shared_data / "teleseismic" / "xa-southern-africa")
    assert not functions["sensor_corrected"].any()
    assert not any(reason.startswith("orientation") for reason in functions["rejected_reason"].values)

    records = describe(functions)
    records["polarisation_deg"] -= 35
    stations = judge_stations(records, NO_REJECTS, ReceiverSettings()).stations.query("n_kept >= 6")
    assert stations["corrected"].all()
    assert stations["turn_deg"].between(25, 45).all()
