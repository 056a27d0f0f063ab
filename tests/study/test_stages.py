import shutil
import tomllib

import matplotlib.image
import pandas as pd
import pytest

from mtzrf.storage import read_dataset, read_tree
from mtzrf.study import demo


def settings_of(folder):
    return tomllib.loads((folder / "settings.toml").read_text())


def posterior_of(folder):
    return read_tree(folder / "arrays/SY/posterior.nc", "posterior")


def row_of(folder):
    [(_, row)] = pd.read_csv(folder / "summary.csv").iterrows()
    return row


def test_run_finds_the_mantle_and_writes_the_whole_folder(finished):
    folder, ended = finished
    row = row_of(folder)
    assert row["depth_410_km"] == pytest.approx(418, abs=3)
    assert f"{row['depth_410_km']:.1f} ± " in ended.out
    assert list(row.index[:6]) == ["array", "latitude", "longitude", "n_stations", "n_rf", "depth_410_km"]
    assert list(row.index[-5:]) == ["rhat_max", "ess_min", "converged", "warnings", "findings"]
    assert row["n_rf"] + len(pd.read_csv(folder / "rejected.csv")) == 5 * 8
    assert len(pd.read_csv(folder / "arrays.csv")) == 5
    figures = ("stack", "checks", "crust", "splitting", "fit", "profile", "traces", "pairs", "predictive")
    tables = ("crust.csv", "budget.csv", "layers.csv")
    files = {"stack.nc", "posterior.nc", *tables, *(f"{name}.png" for name in figures)}
    assert {path.name for path in (folder / "arrays/SY").iterdir()} == files


def test_a_log_has_one_line_for_each_piece_of_work(finished):
    lines = [line for line in finished[1].err.splitlines() if ": done" in line]
    assert [line.partition(":")[0] for line in lines].count("Sampling") == 1
    assert 4 <= len(lines) <= 10


def test_stage_by_stage_equals_run(command, data, short, tmp_path, assert_same, finished):
    steps = [
        (["rf", data, "--config", short, "-o"], "receiver_functions/index.nc", "40 receiver functions from"),
        (["arrays"], "arrays.csv", "Array SY: 5 stations"),
        (["stack"], "arrays/SY/stack.nc", "stacked"),
        (["invert"], "summary.csv", "410 depth"),
    ]
    for words, result, said in steps:
        assert not (tmp_path / result).exists()
        ended = command(*words, tmp_path)
        assert ended.status == 0
        assert said in ended.out
        assert (tmp_path / result).exists()
    assert_same(tmp_path)
    for name in ("rejected.csv", "arrays.csv", "settings.toml"):
        assert (tmp_path / name).read_bytes() == (finished[0] / name).read_bytes()


@pytest.mark.slow
def test_the_folders_settings_file_repeats_the_run_and_quiet_leaves_the_warnings(
    command, out, tmp_path, assert_same
):
    ended = command("run", out / "settings.toml", "-o", tmp_path / "again", "--quiet")
    assert_same(tmp_path / "again")
    assert ended.out == ""
    assert {line.partition(":")[0] for line in ended.err.splitlines()} == {"warning"}


def test_the_settings_and_the_stacks_are_enough_to_invert(command, stacks_only, assert_same):
    assert command("invert", stacks_only).status == 0
    assert_same(stacks_only)


def test_stacks_alone_refuse_settings_that_they_were_not_made_with(command, stacks_only):
    before = (stacks_only / "settings.toml").read_bytes()
    ended = command("invert", stacks_only, "--preset", "thesis")
    assert ended.status == 2
    assert "not here to stack again" in ended.err
    assert '[inversion] recipe = "thesis"' in ended.err
    assert (stacks_only / "settings.toml").read_bytes() == before


def test_other_receiver_functions_are_refused_once_the_input_has_gone(command, data, out):
    path = out / "settings.toml"
    path.write_text(path.read_text().replace(str(data), str(out / "gone")))
    ended = command("invert", out, "--preset", "thesis")
    [line] = ended.err.splitlines()
    assert ended.status == 2
    assert "other [records] or [receiver] settings" in line
    assert '[inversion] recipe = "thesis"' in line
    assert (out / "summary.csv").exists()


def test_a_later_stage_finishes_receiver_functions_that_were_cut_short(command, out, finished):
    (out / "receiver_functions/index.nc").unlink()
    assert command("arrays", out).status == 0
    assert (out / "arrays.csv").read_bytes() == (finished[0] / "arrays.csv").read_bytes()


@pytest.mark.slow
def test_the_thesis_preset_holds_until_the_default_undoes_it(command, out, short, assert_same):
    endings = command("invert", out, "--preset", "thesis", "--config", short), command("invert", out)
    assert [(e.status, e.err.count("receiver functions again")) for e in endings] == [(0, 1), (0, 0)]
    assert read_dataset(min(out.glob("receiver_functions/2*.nc")), "receiver functions").frame == "PSV"
    assert posterior_of(out).attrs["recipe"] == "thesis"
    weights = read_dataset(out / "arrays/SY/stack.nc", "stack")["weight"].values
    assert len(set(weights[weights > 0])) == 1

    assert command("invert", out, "--preset", "default", "--config", short).status == 0
    assert_same(out)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "recipe"), [("default", "calibrated"), ("thesis", "thesis")])
def test_emcee_runs_under_either_preset(command, out, short, preset, recipe, monkeypatch):
    monkeypatch.setattr("mtzrf.sampling.schedules.Ensembles.STEPS", 200)
    short = shutil.copy(short, out.parent)
    assert command("invert", out, "--preset", preset, "--sampler", "emcee", "--config", short).status == 0
    posterior = posterior_of(out)
    assert (posterior.attrs["recipe"], posterior.attrs["sampler"]) == (recipe, "emcee")
    assert posterior["posterior"].sizes["chain"] > 24
    assert row_of(out)["depth_410_km"] == pytest.approx(418, abs=10)


@pytest.mark.slow
def test_another_seed_gives_other_draws(command, out, finished):
    assert command("invert", out, "--seed", "7").status == 0
    assert settings_of(out)["seed"] == 7
    assert not posterior_of(out)["posterior"].equals(posterior_of(finished[0])["posterior"])


@pytest.mark.slow
def test_recover_gives_back_known_mantles_and_changes_no_result(command, out, finished, assert_same):
    ended = command("recover", out, "--no-noise", "--seed", "3")
    assert ended.status == 0
    assert "truth" in ended.out
    table = pd.read_csv(out / "arrays/SY/recovery.csv")
    assert list(table["width_410_km_true"]) == [1, 10, 20, 30]
    assert list(table["depth_410_km"]) == pytest.approx(list(table["depth_410_km_true"]), abs=3)
    assert matplotlib.image.imread(out / "arrays/SY/recovery.png").std() > 0
    assert not list(out.rglob("checkpoint*"))
    assert settings_of(out) == settings_of(finished[0])
    assert_same(out)
    (out / "other.toml").write_text("[inversion]\nvp_ratio = 0.9\n")
    for flags, kept in (([], 2), (["--config", out / "other.toml"], 0)):
        assert command("stack", out, *flags).status == 0
        assert len(list(out.glob("arrays/SY/recovery.*"))) == kept


@pytest.mark.slow
def test_the_demo_shows_the_truth_and_its_folder_can_move(command, short, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "NETWORKS", [demo.NETWORKS[0]._replace(n_stations=3, n_events=4)])
    ended = command("demo", "-o", tmp_path / "demo", "--config", short)
    assert ended.status == 0
    assert "truth" in ended.out
    assert settings_of(tmp_path / "demo")["maps"]["title"] == "Synthetic data"
    mine = tmp_path / "demo/synthetic_records/SY/waveforms/notes.txt"
    mine.write_text("mine")
    assert command("demo", "-o", tmp_path / "demo", "--config", short, "--seed", "1").status == 0
    assert len(list(mine.parent.iterdir())) == 4 + 1
    moved = (tmp_path / "demo").rename(tmp_path / "moved")
    summary = (moved / "summary.csv").read_bytes()
    assert command("run", moved / "settings.toml", "-o", moved).status == 0
    assert (moved / "summary.csv").read_bytes() == summary


@pytest.mark.parametrize("usable", [0, 1])
def test_too_few_records_give_an_empty_row_and_a_warning(command, study, out, tmp_path, usable):
    # Into a folder that holds a result, which must not outlive its records.
    data = tmp_path / "data"
    study.write_metadata(data)
    stream = study.stream(0)
    stream.select(station=stream[0].stats.station)[: 2 + usable].write(data / "one.mseed", format="MSEED")
    for words in (["run", data, "--force", "-o"], ["invert"]):
        ended = command(*words, out)
        assert ended.status == 0
        row = row_of(out)
        assert row["n_rf"] == usable
        assert row.filter(regex="_(km|pct)").isna().all()
        assert not row.filter(like="detected").any()
        assert "Too few records" in row["warnings"]
        assert "Too few records" in ended.err
    assert not list(out.glob("arrays/*"))
    ended = command("recover", out)
    assert (ended.status, "Too few records" in ended.err) == (0, True)
