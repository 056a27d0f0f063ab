import shutil
from pathlib import Path

import netCDF4
import pytest

from mtzrf.storage.lock import exclusive


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run empty -o new", "empty"),
        ("run absent -o new", "absent: no such file"),
        ("run absent.toml -o new", "absent.toml: cannot be read"),
        ("run no_stations -o new", "StationXML"),
        ("run data -o new --config typo.toml", "did you mean 'chains'"),
        ("run no_input.toml -o new", "No input is named"),
        ("run data -o new --preset theses", "no preset 'theses'"),
        ("run data -o new --sampler gibbs", "'metropolis' or 'emcee'"),
        ("run data -o new --seed -1", "seed"),
        ("run data -o new --seed one", "--seed"),
        ("run data -o new --sead 1", "--sead"),
        ("run data", "--output"),
        ("run data -o typo.toml", "typo.toml: is not a folder"),
        ("run data -o typo.toml/new", "typo.toml: is not a folder"),
        ("demo -o typo.toml", "typo.toml: is not a folder"),
        ("run data -o data", "both the input and the output"),
        ("run data -o theirs", "mtzrf did not write it"),
        ("demo -o theirs", "holds other files"),
        ("invert theirs", "not an output folder"),
        ("recover typo.toml", "not an output folder"),
        ("stack absent", "no such folder"),
        ("invrt theirs", "invrt"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(
    command, data, tmp_path, monkeypatch, words, message
):
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(data)
    shutil.copytree(data, "no_stations", ignore=shutil.ignore_patterns("stations.xml"))
    Path("empty").mkdir()
    Path("theirs").mkdir()
    for name in ("theirs/summary.csv", "theirs/settings.toml", "no_input.toml"):
        Path(name).touch()
    Path("typo.toml").write_text("[inversion]\nchain = 4\n")
    before = sorted([*tmp_path.rglob("*"), *data.iterdir()])

    ended = command(*words.split())
    [line] = ended.err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert (ended.status, ended.out) == (2, "")
    assert sorted([*tmp_path.rglob("*"), *data.iterdir()]) == before


def test_a_second_run_on_one_folder_is_refused(command, out):
    with exclusive(out):
        ended = command("invert", out)
    assert (ended.status, "another run is writing here" in ended.err) == (2, True)


def test_an_unusable_setting_of_a_lone_array_is_bad_input(command, out, tmp_path):
    config = tmp_path / "narrow.toml"
    config.write_text('[inversion]\nrecipe = "thesis"\nprior.depth_410_km = [375, 400]')
    ended = command("invert", out, "--config", config, "--quiet")
    [line] = ended.err.splitlines()
    assert (ended.status, "outside the prior" in line) == (2, True)


def test_a_study_that_has_yet_to_be_fetched_says_so(command, tmp_path):
    (tmp_path / "study.toml").write_text('input = ["data"]\nfetch.networks = ["XA"]')
    ended = command("run", tmp_path / "study.toml", "-o", tmp_path / "out")
    assert (ended.status, "run mtzrf fetch" in ended.err) == (2, True)


@pytest.mark.parametrize(
    "name", [".mtzrf-output", ".mtzrf-manifest", "arrays/SY/stack.nc", "arrays/SY/posterior.nc"]
)
def test_a_newer_format_is_refused_and_left_as_it_is(command, data, out, name):
    if name.endswith(".nc"):
        with netCDF4.Dataset(out / name, "a") as file:
            file.mtzrf_format = 99
    else:
        (out / name).write_text("mtzrf output, format 99\n")
    before = {path: path.read_bytes() for path in out.rglob("*.*") if path.is_file()}
    for words in (["invert", out, "--seed", "5"], ["report", out], ["run", data, "-o", out]):
        ended = command(*words)
        assert (ended.status, "newer format" in ended.err, "upgrade mtzrf" in ended.err) == (2, True, True)
    assert {path: path.read_bytes() for path in out.rglob("*.*") if path.is_file()} == before


def test_a_folder_of_the_catalog_is_refused(command, data, tmp_path):
    (tmp_path / ".mtzrf-output").write_text("mtzrf catalog output, format 1\n")
    ended = command("run", data, "-o", tmp_path)
    assert (ended.status, "results of mtzrf catalog" in ended.err) == (2, True)
