"""Array assembly from raw records, and what a second command repeats of it."""

import shutil

import pandas as pd
import pytest

from mtzrf.study import arrays
from mtzrf.synthetic import make_study

PLAN = {"n_stations": 20, "n_events": 16, "aperture_km": 2400, "sampling_rate_hz": 4, "noise": 0.5}


def beyond_boundary_deg(latitude, longitude):
    """Oblique, and off the middle of the network."""
    return 0.8 * (latitude + 22) + 0.6 * (longitude - 27) - 2


@pytest.fixture(scope="module")
def assembled(command, true_mantle, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    make_study(true_mantle, network="ON", centre=(-20, 179), seed=1, **PLAN).write(folder / "data/one")
    two = make_study(
        true_mantle, network="TW", relief=lambda *at: (15 * (beyond_boundary_deg(*at) > 0), 0), **PLAN
    )
    two.write(folder / "data/two")
    (folder / "few.toml").write_text("arrays.split_records = 280")
    assert command("rf", folder / "data", "-o", folder / "out", "--config", folder / "few.toml").status == 0
    assert command("arrays", folder / "out").status == 0
    return folder / "out"


@pytest.fixture
def wide(assembled, tmp_path):
    return shutil.copytree(assembled, tmp_path / "wide")


def configured(command, stage, folder, text):
    (folder.parent / "change.toml").write_text(text)
    return command(stage, folder, "--config", folder.parent / "change.toml")


def test_one_mantle_stays_whole_and_two_split_at_the_boundary(assembled):
    members = pd.read_csv(assembled / "arrays.csv")
    assert set(members[:20]["array"]) == {"ON"}
    two = members[20:]
    beyond = beyond_boundary_deg(two["latitude"], two["longitude"])
    # A station within a degree or so of the boundary has piercing points on both sides.
    [near], [far] = (set(two["array"][side]) for side in (beyond < -1.2, beyond > 1.2))
    assert near != far
    assert set(two["array"]) == {near, far}
    trials = pd.read_csv(assembled / "array_decisions.csv").dropna(subset="p_value").set_index("network")
    assert trials["lag_km"].abs().to_dict() == pytest.approx({"ON": 0, "TW": 15}, abs=2.5)
    assert {path.name for path in assembled.glob("*.png")} == {"arrays.png", "array_splits.png"}


def test_trials_are_repeated_only_for_what_changes_them(command, assembled, wide):
    (wide / "arrays.csv").unlink()
    assert "Trial" not in configured(command, "arrays", wide, "stack.resamples = 60").err
    for name in ("arrays.csv", "array_decisions.csv"):
        assert (wide / name).read_bytes() == (assembled / name).read_bytes()
    assert (
        "Trial"
        in configured(command, "arrays", wide, "arrays.split_lag_km = 30\narrays.split_correlation = 0").err
    )
    assert set(pd.read_csv(wide / "arrays.csv")["array"]) == {"ON", "TW"}


def test_a_failed_trial_is_named_removes_nothing_and_is_made_again(command, wide, monkeypatch):
    (wide / "assembly.nc").write_bytes(b"damaged")
    kept = wide / "arrays" / pd.read_csv(wide / "arrays.csv")["array"].iloc[-1] / "posterior.nc"
    kept.parent.mkdir(parents=True)
    kept.touch()
    with monkeypatch.context() as patch:
        patch.setattr(arrays, "trial_traces", lambda *_: 1 / 0)
        ended = command("arrays", wide)
    assert (ended.status, "The trial stacks of TW failed" in ended.err) == (1, True)
    assert command("arrays", wide).status == 0
    assert pd.read_csv(wide / "arrays.csv")["array"].nunique() == 3
    assert kept.exists()


def test_a_table_is_followed_when_edited_and_not_missed_when_gone(command, out):
    table = out.parent / "mine.csv"
    table.write_text("station,array\nS001,<b>=1+1\nS002,<b>=1+1\n")
    assert configured(command, "stack", out, 'arrays = {table = "mine.csv", unlisted = "omit"}').status == 0
    assert (pd.read_csv(out / "rejected.csv")["reason"] == "in no array").sum() == 3 * 8
    assert not (out / "arrays/SY").exists()
    table.write_text("station,array\nS001,$NEW^$\n")
    assert "Array $NEW^$: 1 station" in command("arrays", out).out
    table.unlink()
    assert "Array $NEW^$: 1 station" in command("arrays", out).out


def test_a_look_at_other_arrays_keeps_the_results_until_stacking(command, out):
    (out.parent / "mine.csv").write_text("station,array\nS001,NEW\n")
    before = {path: path.read_bytes() for path in out.glob("arrays/SY/*.nc")}
    ended = configured(command, "arrays", out, 'arrays = {table = "mine.csv", unlisted = "omit"}')
    assert "No longer among the arrays: SY." in ended.err
    assert len(before) >= 2
    assert {path: path.read_bytes() for path in before} == before
    assert not [*out.glob("summary.csv"), *out.glob("report.html"), *out.glob("maps/*")]
    assert command("stack", out).status == 0
    assert [path.name for path in out.glob("arrays/*")] == ["NEW"]


def test_a_bad_file_is_refused_before_any_record_is_read(command, data, tmp_path):
    (tmp_path / "study.toml").write_text('arrays.slabs = "absent.grd"')
    ended = command("run", data, "-o", tmp_path / "out", "--config", tmp_path / "study.toml")
    assert (ended.status, "absent.grd: no such file" in ended.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_other_arrays_cannot_be_made_from_stacks_alone(command, stacks_only):
    ended = configured(command, "invert", stacks_only, "arrays.clusters = 2")
    assert (ended.status, "keep its [arrays] settings" in ended.err) == (2, True)
