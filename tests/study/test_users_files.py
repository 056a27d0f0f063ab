"""No command loses a user's files, or a finished result to bad input."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

POSTERIOR, CRUST = "arrays/SY/posterior.nc", "arrays/SY/crust.csv"
OTHER_ARRAYS = 'arrays = {table = "mine.csv", unlisted = "omit"}'


def files(folder):
    """Without the hidden ones, and without following links."""
    found = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    names = {path.relative_to(folder).as_posix(): path for path in found}
    return {name: path.read_bytes() for name, path in names.items() if "/." not in f"/{name}"}


def config(folder, text):
    (folder.parent / "mine.csv").write_text("station,array\nS001,NEW\nS002,NEW\nS003,NEW\n")
    (folder.parent / "change.toml").write_text(text)
    return "--config", folder.parent / "change.toml"


def test_an_edited_crust_table_in_the_folder_is_used_and_stays_where_it_is(command, out):
    pd.read_csv(out / CRUST)[["station", "thickness_km"]].assign(thickness_km=41).to_csv(
        out / CRUST, index=False
    )
    mine = (out / CRUST).read_bytes()
    ended = command("stack", out, *config(out, f'stack.crust.table = "out/{CRUST}"'))
    assert (ended.status, "the new one is arrays/SY/crust.new.csv" in ended.err) == (0, True)
    assert set(pd.read_csv(out / "arrays/SY/crust.new.csv")["thickness_km"]) == {41}
    before = files(out)
    assert command("stack", out).status == 0
    assert files(out) == before
    assert before[CRUST] == mine


@pytest.mark.parametrize("name", ["SY-OLD", "SY copy"])
@pytest.mark.parametrize("stacks_alone", [False, True])
def test_a_copy_of_an_arrays_folder_is_left_alone(command, out, name, stacks_alone):
    shutil.copytree(out / "arrays/SY", out / "arrays" / name)
    if stacks_alone:
        shutil.rmtree(out / "receiver_functions")
    before = files(out)
    assert command("invert", out).status == 0
    assert files(out) == before


@pytest.mark.parametrize("link", ["arrays/OTHER", "arrays/SY", "arrays", "quality", "arrays/SY/stack.nc"])
def test_no_link_is_followed_into_another_study(command, out, finished, tmp_path, link):
    other = shutil.copytree(finished[0], tmp_path / "other")
    before = files(other)
    if (out / link).exists():
        (out / link).rename(tmp_path / "taken away")
    (out / link).symlink_to(other / link.replace("OTHER", "SY"))
    assert command("stack", out, *config(out, "receiver.damping = 3")).status == 0
    assert files(other) == before
    assert files(out)["arrays/SY/stack.nc"] != before["arrays/SY/stack.nc"]
    assert sum(path.is_symlink() for path in out.rglob("*")) == 1


@pytest.mark.parametrize("trouble", ["files", "components", "index", "settings"])
def test_input_that_has_lost_records_does_not_replace_the_results(command, data, study, short, out, trouble):
    poorer, flags = shutil.copytree(data, out.parent / "data"), ["--config", short]
    for event, path in enumerate(sorted(poorer.glob("waveforms/*"))[:6]):
        if trouble == "components":
            study.stream(event).select(component="Z").write(path, format="MSEED")
        else:
            path.unlink()
    if trouble == "index":
        shutil.rmtree(out / "receiver_functions")
    if trouble == "settings":
        flags += ["--preset", "thesis"]
    before = files(out)
    ended = command("run", poorer, "-o", out, *flags)
    assert (ended.status, "rest on 40 records, and the input now lacks 30" in ended.err) == (2, True)
    assert files(out) == before


def test_settings_that_choose_fewer_records_need_no_force(command, out):
    fewer = "records.min_distance_deg = 60\nreceiver.min_signal_to_noise = 30"
    ended = command("arrays", out, *config(out, fewer))
    assert ended.status == 0
    assert 0 < pd.read_csv(out / "arrays.csv")["n_rf"].sum() < 30


def test_a_posterior_whose_stack_is_missing_is_not_dropped(command, out):
    shutil.rmtree(out / "receiver_functions")
    (out / "arrays/AA").mkdir()
    (out / "arrays/SY/stack.nc").rename(out / "arrays/AA/stack.nc")
    before = files(out)
    ended = command("invert", out)
    assert (ended.status, "most at SY" in ended.err, files(out)) == (2, True, before)


@pytest.mark.parametrize("words", ["run", "rf", "arrays", "stack", "invert"])
@pytest.mark.parametrize("setting", ["stack.crust.table", "arrays.table", "maps.background"])
def test_a_mistyped_file_name_changes_nothing_and_is_not_saved(command, data, out, words, setting):
    before, source = files(out), [data, "-o"] * (words in ("run", "rf"))
    ended = command(words, *source, out, *config(out, f'{setting} = "crsut.csv"'))
    assert (ended.status, "crsut.csv" in ended.err) == (2, True)
    assert files(out) == before


def test_a_prior_that_proves_unusable_changes_nothing(command, out):
    before = files(out)
    narrow = 'stack.low_hz = 0.04\n[inversion]\nrecipe = "thesis"\nprior.depth_410_km = [375, 400]'
    assert command("invert", out, *config(out, narrow)).status == 2
    assert files(out) == before


def test_report_map_and_export_change_no_result_after_other_arrays(command, out, tmp_path):
    assert command("arrays", out, *config(out, OTHER_ARRAYS)).status == 0
    before = files(out)
    assert POSTERIOR in before
    endings = command("report", out), command("map", out), command("export", out, "-o", tmp_path / "sac")
    assert [ended.status for ended in endings] == [0, 2, 0]
    before["report.html"], _ = files(out)["report.html"], before.pop("outdated/report.html")
    assert files(out) == before


def test_a_posterior_that_was_outdated_comes_back_with_its_settings(command, out, assert_same):
    assert command("stack", out, *config(out, "stack.low_hz = 0.05")).status == 0
    assert (out / "outdated" / POSTERIOR).exists()
    ended = command("invert", out, *config(out, "stack.low_hz = 0.03"))
    assert (ended.status, "Sampling" in ended.err) == (0, False)
    assert_same(out)


@pytest.mark.parametrize("words", ["rf", "arrays"])
@pytest.mark.parametrize(
    ("change", "has_stack"), [("receiver.damping = 3", False), ("inversion.vp_ratio = 0.5", True)]
)
def test_no_stack_or_posterior_stays_beside_other_settings(command, data, out, words, change, has_stack):
    assert command(words, *[data, "-o"] * (words == "rf"), out, *config(out, change)).status == 0
    assert ((out / "arrays/SY/stack.nc").exists(), (out / POSTERIOR).exists()) == (has_stack, False)
    assert (out / "outdated" / POSTERIOR).exists()


def test_results_that_came_back_from_a_cluster_do_not_outlast_their_stack(command, out, finished):
    assert command("stack", out, *config(out, "stack.low_hz = 0.05")).status == 0
    back = [POSTERIOR, "arrays/SY/fit.png", "summary.csv"]
    for name in back:
        shutil.copy(finished[0] / name, out / name)
    copy = files(shutil.copytree(out / "arrays/SY", out / "arrays/SY-OLD"))
    assert command("stack", out).status == 0
    assert {*back} < files(out).keys()
    assert command("stack", out, *config(out, "stack.low_hz = 0.04\ninversion.vp_ratio = 0.5")).status == 0
    now = files(out)
    assert not {*back} & now.keys()
    assert all(now[name.replace(".", ".kept-1.")] == (finished[0] / name).read_bytes() for name in back)
    assert files(out / "arrays/SY-OLD") == copy


def test_a_copy_without_hidden_files_keeps_no_map_of_earlier_results(command, out):
    for path in out.glob(".mtzrf*"):
        path.unlink()
    before = files(out)
    assert command("stack", out, *config(out, "stack.low_hz = 0.05")).status == 0
    views = {name for name in before if name.startswith(("maps/", "comparison/"))}
    assert {f"earlier/{name}" for name in views} < files(out).keys()


def test_the_report_never_gives_settings_that_its_results_were_not_made_with(command, out):
    path = out / "settings.toml"
    path.write_text(path.read_text().replace('title = ""', 'title = "Mine"'))
    assert command("report", out).status == 0
    assert "Mine" in (out / "report.html").read_text()
    path.write_text(path.read_text().replace("water_wt_pct = 2.0", "water_wt_pct = 1"))
    before, ended = files(out), command("report", out)
    assert (ended.status, "mtzrf invert" in ended.err, files(out)) == (2, True, before)
    assert [command(words, out).status for words in ("invert", "report")] == [0, 0]


def test_a_folder_that_may_not_be_opened_is_named_in_one_line(command, out, monkeypatch):
    def refuse(path, is_file=Path.is_file):
        if path.parent.name == "SY":
            raise PermissionError(13, "Permission denied", str(path))
        return is_file(path)

    monkeypatch.setattr(Path, "is_file", refuse)
    ended = command("map", out)
    assert (ended.status, "stack.nc: cannot be opened (Permission denied)" in ended.err) == (2, True)


def test_files_that_only_look_like_results_stay(command, data, out):
    names = ["receiver_functions/mine.nc", "receiver_functions/records/a.nc", "arrays/SY/checkpoint_old.nc"]
    for name in names:
        (out / name).parent.mkdir(exist_ok=True)
        shutil.copy(out / "arrays/SY/stack.nc", out / name)
    before = files(out)
    assert command("stack", out, *config(out, "receiver.damping = 3")).status == 0
    assert all(files(out)[name] == before[name] for name in names)


def test_a_commented_settings_file_stays_while_it_says_the_same(command, out):
    path = out / "settings.toml"
    mine = "# Mine\n" + path.read_text().replace("water_wt_pct = 2.0", "water_wt_pct = 1")
    path.write_text(mine)
    assert command("arrays", out).status == 0
    assert (path.read_text(), (out / "summary.csv").exists()) == (mine, False)
    assert command("arrays", out, "--seed", "4").status == 0
    assert mine.encode() in files(out).values()


@pytest.mark.slow
def test_an_edited_stack_is_kept_and_never_passes_for_the_one_that_was_inverted(command, out, assert_same):
    def halve():
        stack = xr.load_dataset(out / "arrays/SY/stack.nc")
        stack.assign(amplitude=stack["amplitude"] / 2).to_netcdf(
            out / "arrays/SY/stack.nc", auto_complex=True
        )

    halve()
    assert "stack.kept-1.nc" in command("invert", out).err
    assert_same(out)
    was = pd.read_csv(out / "summary.csv")["contrast_410_pct"].item()
    halve()
    shutil.rmtree(out / "receiver_functions")
    assert command("invert", out).status == 0
    assert pd.read_csv(out / "summary.csv")["contrast_410_pct"].item() < 0.7 * was


def test_the_map_of_a_table_keeps_a_figure_of_the_same_name(command, tmp_path):
    for name, value in (("first.csv", 1), ("second.csv", 2)):
        (tmp_path / name).write_text(f"lat,lon,delay\n1,2,{value}\n")
    (tmp_path / "delay.png").write_text("mine")
    ended = command("map", tmp_path / "first.csv", "-o", tmp_path)
    assert (ended.status, "kept as delay.kept-1.png" in ended.err) == (0, True)
    first = files(tmp_path)
    assert command("map", tmp_path / "second.csv", "-o", tmp_path).status == 0
    assert {b"mine", *first.values()} < set(files(tmp_path).values())
    assert not (tmp_path / ".mtzrf-output").exists()  # which would hide the folder's records


def test_an_export_is_repeated_without_losing_an_edit(command, out, tmp_path):
    assert command("export", out, "-o", tmp_path / "sac").status == 0
    edited, before = min((tmp_path / "sac").rglob("*.sac")), files(tmp_path / "sac")
    edited.write_bytes(b"mine")
    assert command("export", out, "-o", tmp_path / "sac").status == 0
    assert {*files(tmp_path / "sac").values()} == {b"mine", *before.values()}


CHANGES = [
    *("", "receiver.damping = 3", "stack.low_hz = 0.05", "seed = 2", OTHER_ARRAYS),
    *(
        'stack.crust.table = "crsut.csv"',
        f'stack.crust.table = "out/{CRUST}"',
        "mineral_physics.water_wt_pct = 1",
    ),
]
NEW_NAMES = [
    *(
        "notes.txt",
        "skipped.csv",
        "failures.txt",
        "receiver_functions/mine.nc",
        "arrays/SY/checkpoint_old.nc",
    ),
    *("arrays/SY/checkpoint.nc", "arrays/NEW/stack.nc", "arrays/NEW/fit.png", "maps/width_410_km.png"),
    *("comparison/trends.csv", "outdated/summary.csv", "synthetic_records/SY/stations.xml"),
]
STEPS = st.tuples(
    st.sampled_from(["run", "rf", "arrays", "stack", "invert", "report", "map", "poorer", "forced"]),
    st.sampled_from(CHANGES),
    st.lists(st.sampled_from(NEW_NAMES) | st.integers(0, 999), min_size=2, max_size=8),
)


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(st.lists(STEPS, min_size=5, max_size=5))
def test_no_sequence_of_commands_loses_a_file_or_an_edit(command, data, short, finished, steps):
    with tempfile.TemporaryDirectory() as home:
        out, poorer = (
            shutil.copytree(finished[0], Path(home, "out")),
            shutil.copytree(data, Path(home, "poorer")),
        )
        min(poorer.glob("waveforms/*")).unlink()
        copy = files(shutil.copytree(out / "arrays/SY", out / "arrays/SY-OLD"))
        (out / "arrays/LINK").symlink_to(shutil.copytree(out / "arrays/SY", Path(home, "elsewhere")))
        own = set()
        for number, (word, change, places) in enumerate(steps):
            for place in places:
                present = [
                    name for name, content in files(out).items() if "-OLD" not in name and content not in own
                ]
                path = out / (place if isinstance(place, str) else sorted(present)[place % len(present)])
                path.parent.mkdir(parents=True, exist_ok=True)
                earlier = path.read_bytes() if path.exists() else b""
                path.write_bytes(earlier + f"\n# mine, {number}, {len(own)}\n".encode())
                own = own - {earlier} | {path.read_bytes()}
            words = {
                "run": ["run", data, "-o"],
                "rf": ["rf", data, "-o"],
                "poorer": ["rf", poorer, "-o"],
                "forced": ["rf", poorer, "--force", "-o"],
            }.get(word, [word])
            flags = config(out, f"{change}\n{short.read_text()}")
            assert command(*words, out, *flags * (word != "report")).status in (0, 2)
            assert own <= set(files(out).values())
            assert files(out / "arrays/SY-OLD") == files(Path(home, "elsewhere")) == copy
