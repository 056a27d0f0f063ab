"""mtzrf compare, on copies of a stored run whose summary and settings are changed by known amounts."""

import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from mtzrf.cli import main


def compare(*words):
    with (
        mock.patch.object(sys, "argv", ["mtzrf", "compare", *map(str, words)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code


def change_summary(run, change):
    change(pd.read_csv(run / "summary.csv")).to_csv(run / "summary.csv", index=False)


def contents(*folders):
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def runs(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored/format-1.tar.xz", tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    first, second = Path("study"), Path(shutil.copytree("study", "other"))
    change_summary(
        second, lambda table: table.assign(depth_410_km=table["depth_410_km"] + 4, detected_660=False)
    )
    settings = second / "settings.toml"
    settings.write_text(settings.read_text().replace("vp_ratio = 0.8", "vp_ratio = 0.5"))
    return first, second


def test_what_differs_is_tabled_and_drawn_and_the_runs_stay_as_they_are(runs, capsys):
    before, was = contents(*runs), pd.read_csv(runs[0] / "summary.csv").iloc[0]
    assert compare(*runs) == 0
    assert contents(*runs) == before
    assert pd.read_csv("mtzrf-compare/settings.csv").to_numpy().tolist() == [["inversion.vp_ratio", 0.8, 0.5]]
    other = pd.read_csv("mtzrf-compare/results.csv").query("run == 'other'").set_index("quantity")
    in_errors = 4 / np.hypot(was["depth_410_km_sd"], was["depth_410_km_sys"])
    assert other.loc["depth_410_km", ["difference", "difference_in_errors"]].tolist() == pytest.approx(
        [4, in_errors], abs=1e-3
    )
    assert other.loc["contrast_410_pct", "difference"] == 0
    assert other.loc["thickness_km", "note"] == "not detected"
    assert np.isnan(other.loc["thickness_km", "difference"])
    assert Path("mtzrf-compare/differences.png").read_bytes().startswith(b"\x89PNG")
    said = capsys.readouterr().out
    assert "inversion.vp_ratio" in said
    assert f"({in_errors:+.1f})" in said


@pytest.mark.parametrize(("first", "shown"), [("a.csv", ['"a.csv"', '"b.csv"']), ("b.csv", None)])
def test_files_are_shown_by_name_unless_only_their_folders_differ(runs, tmp_path, first, shown):
    paths = tmp_path / "old" / first, tmp_path / "new" / "b.csv"
    for run, path in zip(runs, paths, strict=True):
        (run / "settings.toml").write_text(f"[stack.crust]\ntable = '{path}'\n")
    assert compare(*runs) == 0
    [[name, *values]] = pd.read_csv("mtzrf-compare/settings.csv").to_numpy().tolist()
    assert (name, values) == ("stack.crust.table", shown or [f'"{path}"' for path in paths])


def test_arrays_go_by_name_unless_each_run_has_one(runs):
    change_summary(runs[1], lambda table: table.assign(array="NEW"))
    assert compare(*runs) == 0
    assert set(pd.read_csv("mtzrf-compare/results.csv")["array"]) == {"SY / NEW"}
    change_summary(runs[1], lambda table: pd.concat([table, table.assign(array="SY", depth_410_km=400)]))
    assert compare(*runs) == 0
    depths = (
        pd.read_csv("mtzrf-compare/results.csv")
        .query("quantity == 'depth_410_km'")
        .set_index(["array", "run"])
    )
    assert depths.loc[("SY", "other"), "value"] == 400
    assert depths.loc[("NEW", "study"), "note"] == "no such array"


def test_folders_of_one_name_are_told_apart_and_an_edited_table_is_kept(runs):
    twin = shutil.copytree(runs[0], "elsewhere/study")
    assert compare(runs[0], twin, "-o", "both") == 0
    assert pd.read_csv("both/results.csv")["run"].nunique() == 2
    assert pd.read_csv("both/settings.csv").empty
    Path("both/results.csv").write_text("my notes\n")
    assert compare(*runs, "-o", "both") == 0
    assert Path("both/results.kept-1.csv").read_text() == "my notes\n"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["study"], "two or more"),
        (["study", "./study"], "each once"),
        (["study", "nowhere"], "no such folder"),
        (["study", "other", "-o", "other"], "a folder of its own"),
        (["study", "unfinished"], "no summary.csv"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_anything_is_written(runs, capsys, words, said):
    shutil.copytree("study", "unfinished", ignore=shutil.ignore_patterns("summary.csv"))
    before = contents(Path())
    assert compare(*words) == 2
    assert said in capsys.readouterr().err
    assert contents(Path()) == before
