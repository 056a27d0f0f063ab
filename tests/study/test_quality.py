"""Misoriented sensors and the quality figures, through the command."""

import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
from obspy.taup import TauPyModel

import mtzrf
from mtzrf.drawing.style import save_figure
from mtzrf.figures.quality import orientation_page, records_page, sections_page
from mtzrf.storage import read_dataset
from mtzrf.storage.manifest import MANIFEST
from mtzrf.study.sections import record_sections

FIGURES = ("events.png", "records.png", "orientation.png", "sections.png")

STACK = "arrays/SY/stack.nc"


@pytest.fixture(scope="module")
def flipped(study, tmp_path_factory):
    """S001's vertical is upside down, and S003's horizontals are swapped."""
    folder = tmp_path_factory.mktemp("flipped")
    study.write_metadata(folder)
    for event in range(study.n_events):
        stream = study.stream(event)
        stream.select(station="S001", component="Z")[0].data *= -1
        _, north, east = stream.select(station="S003")
        north.data, east.data = east.data, north.data
        stream.write(folder / f"{event}.mseed", format="MSEED")
    return folder


def pieces(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("receiver_functions/2*.nc")}


def test_a_clean_study_gets_its_figures_and_no_correction(finished):
    folder, ended = finished
    assert {path.name for path in (folder / "quality").iterdir()} == set(FIGURES)
    stations = pd.read_csv(folder / "stations.csv")
    assert stations[["n_kept", "n_lost", "corrected"]].values.tolist() == [[8, 0, False]] * 5
    assert "do not point" not in ended.err


@pytest.mark.slow
def test_flipped_sensors_give_the_clean_stack_in_the_command_and_in_python(
    command, flipped, finished, tmp_path
):
    ended = command("rf", flipped, "-o", tmp_path)
    assert "SY.S003 is mirrored and turned by 9" in ended.err.replace("by 89", "by 90")
    assert command("stack", tmp_path).status == 0
    stations = pd.read_csv(tmp_path / "stations.csv")
    assert list(stations["station"][stations["corrected"]]) == ["SY.S001", "SY.S003"]
    stack, clean = (read_dataset(folder / STACK, "stack") for folder in (tmp_path, finished[0]))
    assert abs(stack["amplitude"] - clean["amplitude"]).max() < 0.2 * clean["amplitude_sd"].mean()

    functions = mtzrf.receiver_functions(flipped)
    assert mtzrf.stack(functions).equals(stack)
    np.testing.assert_array_equal(functions["sensor_turn_deg"], stations["turn_deg"])

    before, config = pieces(tmp_path), tmp_path / "off.toml"
    config.write_text("receiver.correct_orientation = false")
    assert "not corrected" in command("rf", flipped, "-o", tmp_path, "--config", config).err
    assert command("stack", tmp_path).status == 0
    assert pieces(tmp_path) == before
    assert not pd.read_csv(tmp_path / "stations.csv")["corrected"].any()
    spoilt = read_dataset(tmp_path / STACK, "stack")
    assert abs(spoilt["amplitude"] - clean["amplitude"]).max() > clean["amplitude_sd"].mean()


def test_added_events_bring_back_a_flipped_station_and_rewrite_no_piece(command, flipped, tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    shutil.copytree(flipped, data, ignore=shutil.ignore_patterns("[2-9].mseed"))
    assert command("rf", data, "-o", out).status == 0
    lost = pd.read_csv(out / "rejected.csv").query("station == 'SY.S001'")
    assert list(lost["cause"]) == ["orientation"] * 2

    before = pieces(out)
    assert command("rf", flipped, "-o", out).status == 0
    assert len(before) == 2
    assert before.items() < pieces(out).items()
    assert pd.read_csv(out / "rejected.csv").empty


def test_no_usable_record_still_gives_figures(command, data, out):
    (out / "quality/notes.txt").touch()
    before = (out / "quality/records.png").read_bytes()
    config = out.parent / "strict.toml"
    config.write_text("receiver.min_signal_to_noise = 1e9")
    assert command("rf", data, "-o", out, "--config", config).status == 0
    assert {path.name for path in (out / "quality").iterdir()} == {*FIGURES, "notes.txt"}
    assert (out / "quality/records.png").read_bytes() != before
    assert list(pd.read_csv(out / "stations.csv")["n_lost"]) == [8] * 5


def test_the_colours_of_sections_widen_with_the_noise(noisy_functions):
    sections = record_sections([noisy_functions])
    noise = np.random.default_rng(0).normal(0, 0.5, sections["by_distance"].shape)
    figure = sections_page(sections.assign(by_distance=sections["by_distance"] + noise))
    [mesh] = figure.axes[2].collections
    assert (abs(noise) > mesh.get_clim()[1]).mean() < 0.1


def test_sections_put_the_conversions_on_their_marks(noisy_functions):
    sections = record_sections([noisy_functions])
    p, converted = TauPyModel("ak135").get_travel_times(33, 67, ["P", "P660s"])
    marked_s = sections["delay_by_distance"].sel(distance_deg=67, depth_km=660)
    assert marked_s == pytest.approx(converted.time - p.time, abs=0.1)
    assert sections["count_by_distance"].sum() == noisy_functions.sizes["record"]

    # The true 660 is 7 km deeper than ak135's.
    mean = sections["by_back_azimuth"].weighted(sections["count_by_back_azimuth"]).mean("back_azimuth_deg")
    assert mean.sel(lag_s=slice(55, 80)).idxmax() == pytest.approx(marked_s + 0.7, abs=0.5)
    assert 0.3 < mean.sel(lag_s=0) < 0.5


@pytest.mark.parametrize("count", [1, 5000])
def test_names_stay_text_and_only_a_few_are_written(count, tmp_path):
    names = [rf"$\bad{number}$" for number in range(count)]
    stations = pd.DataFrame({"station": names, "turn_deg": 50.0, "turn_deg_sd": 2.0, "mirrored": "no"})
    stations["corrected"] = stations.index == 0
    records = stations.assign(back_azimuth_deg=10.0, polarisation_deg=-50.0)
    fates = pd.DataFrame({"kept": 3, r"$\bad$": 1}, index=names)
    for figure in (records_page(fates), orientation_page(stations, records, 10)):
        save_figure(figure, tmp_path / "page.png")
        assert len(figure.axes[0].get_xticklabels()) < 15
    assert names[0] in [
        text.get_text() for text in [*figure.axes[0].get_xticklabels(), *figure.axes[0].texts]
    ]


def test_a_folder_without_causes_gives_them_and_is_up_to_date(command, data, tmp_path):
    out, config = tmp_path / "out", tmp_path / "near.toml"
    config.write_text("records.max_distance_deg = 60")
    first = command("rf", data, "-o", out, "--config", config)
    expected, index = pd.read_csv(out / "rejected.csv"), out / "receiver_functions/index.nc"
    assert "distance" in set(expected["cause"])
    for path in (out / "receiver_functions").glob("*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            group, name = (file["rejected"], "cause") if path == index else (file, "rejected_cause")
            group.renameVariable(name, "unused")
    (out / MANIFEST).unlink()
    (out / "rejected.csv").unlink()
    written = {path: path.stat().st_mtime_ns for path in (out / "receiver_functions").iterdir()}
    assert command("rf", data, "-o", out, "--config", config).out == first.out
    pd.testing.assert_frame_equal(pd.read_csv(out / "rejected.csv"), expected)
    assert {path: path.stat().st_mtime_ns for path in written} == written
    assert first.out.splitlines()[0] in command("arrays", out).out
