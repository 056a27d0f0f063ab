"""Every later version must open what an earlier one stored. Add an archive for a new format; never replace one.

Each holds a study of 24 synthetic records over a 410 at 418 km, without its input and figures, and a catalog of 25
synthetic events from `associate` and `trigger`.
"""

import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mtzrf
from mtzrf.cli import main
from mtzrf.storage import FORMAT_VERSION

ARCHIVES = sorted(Path(__file__).parent.glob("format-*.tar.xz"))


def status_of(*words):
    with (
        mock.patch.object(sys, "argv", ["mtzrf", *map(str, words)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def stored(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path, filter="data")
    return tmp_path


def test_there_is_an_archive_for_every_format():
    assert [path.name for path in ARCHIVES] == [f"format-{n + 1}.tar.xz" for n in range(FORMAT_VERSION)]


def test_a_stored_posterior_and_stack_give_the_stored_result(stored):
    array, was = stored / "study/arrays/SY", pd.read_csv(stored / "study/summary.csv").iloc[0]
    with xr.open_datatree(array / "posterior.nc") as posterior:
        now = mtzrf.summarize(posterior).iloc[0]
    for name in ("depth_410_km", "width_520_km_hi", "contrast_660_pct_sys", "olivine_dry_pct"):
        assert now[name] == pytest.approx(was[name], abs=1e-3)
    density = mtzrf.log_probability(xr.load_dataset(array / "stack.nc"))
    assert density.describe(density.centre)["depth_410_km"] == pytest.approx(was["depth_410_km"], abs=2)


def test_a_stored_study_can_be_exported_and_stacked_again(stored):
    study, stack = stored / "study", stored / "study/arrays/SY/stack.nc"
    assert status_of("export", study, "-o", stored / "sac") == 0
    assert len(list((stored / "sac").rglob("*.sac"))) >= 24
    was = xr.load_dataset(stack)["amplitude"]
    stack.unlink()
    assert status_of("stack", study, "--jobs", 1) == 0
    assert xr.corr(xr.load_dataset(stack)["amplitude"][0], was[0]) > 0.99


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.slow
def test_a_stored_study_is_reported_as_it_is_and_inverted_by_the_present_method(stored):
    study = stored / "study"
    was, before = pd.read_csv(study / "summary.csv").iloc[0], contents(study)
    assert status_of("report", study, "--jobs", 1) == 0
    now = contents(study)
    assert [name for name in before if name.endswith((".nc", ".csv")) and now[name] != before[name]] == []
    whole_km = np.hypot(was["depth_410_km_sd"], was["depth_410_km_sys"])
    assert f"± {whole_km:.1f}" in now["report.html"].decode()
    assert status_of("invert", study, "--jobs", 1) == 0
    row = pd.read_csv(study / "summary.csv").iloc[0]
    assert set(was.index) <= set(row.index)
    assert row["depth_410_km"] == pytest.approx(was["depth_410_km"], abs=2)
    assert now[".mtzrf-output"] == f"mtzrf output, format {FORMAT_VERSION}\n".encode()


@pytest.mark.parametrize("hidden_files", ["kept", "lost"])
def test_what_a_folder_without_a_manifest_holds_is_never_deleted(tmp_path, hidden_files):
    shutil.unpack_archive(ARCHIVES[0], tmp_path, filter="data")
    study = tmp_path / "study"
    if hidden_files == "lost":
        (study / ".mtzrf-output").unlink()
    shutil.copytree(study / "arrays/SY", study / "arrays/SY-OLD")
    mine = [
        "receiver_functions/mine.nc",
        "arrays/SY/checkpoint_old.nc",
        "maps/mine.png",
        "comparison/notes.txt",
    ]
    for name in mine:
        (study / name).parent.mkdir(exist_ok=True)
        shutil.copy(study / "arrays/SY/stack.nc", study / name)
    with (study / "arrays/SY/crust.csv").open("a") as file:
        file.write("# edited\n")
    before = contents(study)
    before.pop(".mtzrf-output", None)
    assert status_of("stack", study, "--seed", 9, "--jobs", 1) == 0
    now = contents(study)
    for name, content in before.items():
        stays = name in mine or "SY-OLD" in name
        assert now[name if stays or now.get(name) == content else f"earlier/{name}"] == content
    assert not {"summary.csv", "arrays/SY/posterior.nc"} & set(now)  # which the new stack has outdated


def test_a_stored_catalog_is_read_and_its_settings_repeat_the_run(stored):
    folder = stored / "catalog"
    was = json.loads((folder / "trigger.json").read_text())
    events, picks = (
        mtzrf.catalog.read_events(folder / "events.csv"),
        mtzrf.catalog.read_picks(folder / "picks.csv"),
    )
    assert set(picks["event_id"]) == set(events["event_id"])
    assert len(events) == 25
    assert (
        status_of(
            "catalog", "trigger", folder / "events.csv", "--config", folder / "settings.toml", "-o", folder
        )
        == 0
    )
    now = json.loads((folder / "trigger.json").read_text())
    for name in ("n_before", "n_after", "beta", "p_binomial"):
        assert now[name] == pytest.approx(was[name])


@pytest.mark.parametrize("kind", ["study", "catalog"])
def test_a_newer_format_is_refused_and_left_as_it_is(stored, kind, capsys):
    folder = stored / kind
    marker = folder / ".mtzrf-output"
    marker.write_text(marker.read_text().replace("format ", "format 99", 1))
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    words = ["invert"] if kind == "study" else ["catalog", "faults", folder / "events.csv", "-o"]
    assert status_of(*words, folder) == 2
    assert "upgrade mtzrf" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before
