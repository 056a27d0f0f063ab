"""What the catalog's commands do to their output folder, through the command line."""

import json
import logging
import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

from mtzrf.catalog import command
from mtzrf.catalog.figures import relocation as figures
from mtzrf.catalog.picking import weights
from mtzrf.catalog.picking.phasenet import tensor_shapes
from mtzrf.catalog.steps import convert, faults
from mtzrf.catalog.tables import timestamps
from mtzrf.catalog.work import Work
from mtzrf.storage import FORMAT_VERSION, UnwritableError
from mtzrf.storage.folder import Folder
from mtzrf.workflow import stages
from mtzrf.workflow.stages import Run, Stage

NETWORK = "--stations stations.xml --model model.csv"


@pytest.fixture(autouse=True)
def here(swarm_files, tmp_path, monkeypatch):
    shutil.copytree(swarm_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(weights, "user_cache_path", lambda *_, **__: tmp_path / "cache")


@pytest.fixture
def run(catalog_command):
    return lambda line, status=0: catalog_command(*line.split(), "-o", "out", status=status)


def contents(folder="out"):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def times_written(pattern="*"):
    return {path: path.stat().st_mtime_ns for path in Path("out").rglob(pattern) if path.is_file()}


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given, **named: calls.append(1) or function(*given, **named))
    return calls


BAD_INPUT = {
    "faults absent.csv": "absent.csv: no such file",
    "faults model.csv": "model.csv",
    "faults events.csv --config bad.toml": "bad.toml: unknown setting 'faults.min_event'; did you mean 'min_events'",
    "faults events.csv --seed -1": "the command line: seed",
    "stats events.csv --mc 9": "events.csv: fewer than two events",
    "convert events.csv --to hypodd --picks strays.csv": "None of the picks",
    "convert events.csv --to nordic": "not a format",
    f"locate picks.csv {NETWORK} --config bad.toml": "terms.csv: no such file",
    "build waveforms --stations stations.xml --model events.csv": "events.csv",
    f"build waveforms {NETWORK} --weights model.csv": "model.csv",
    "build waveforms --stations far.csv --model model.csv": "check the position of SY.S03",
    "match waveforms --events events.csv --picks strays.csv": "No pick belongs",
    "demo --weights model.csv": "model.csv",
}


def test_bad_input_leaves_the_folder_as_it_was_or_no_folder(run):
    Path("bad.toml").write_text('faults.min_event = 3\nlocate.station_terms = "terms.csv"')
    Path("far.csv").write_text(
        "station,latitude,longitude\nSY.S01,37,-105\nSY.S02,37,-105.1\nSY.S03,37,105\n"
    )
    pd.read_csv("picks.csv").assign(event_id="stray").to_csv("strays.csv", index=False)
    for line, message in BAD_INPUT.items():
        assert message in run(line, status=2).said
        assert not Path("out").exists(), line
    run("faults events.csv")
    before = contents()
    for line in BAD_INPUT:
        run(line, status=2)
        assert contents() == before, line


def test_tables_replace_earlier_ones_only_when_all_are_whole(run, monkeypatch):
    line, write = "convert events.csv --to csv --picks picks.csv", Folder.write_table
    run(line)
    before = contents()
    edit("events.csv", "true001", "renamed")
    edit("picks.csv", "true001", "renamed")

    def fill_the_disk(folder, name, table):
        if name == "picks.csv":
            raise UnwritableError("the disk is full")
        write(folder, name, table)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write_table", fill_the_disk)
        run(line, status=2)
    assert before.items() <= contents().items()
    run(line)
    assert contents().keys() == before.keys()
    assert b"renamed" in contents()["events.csv"]


@pytest.mark.parametrize(("mishap", "status"), [(ZeroDivisionError, 1), (KeyboardInterrupt, 130)])
def test_a_figure_that_fails_costs_no_table_and_leaves_no_stale_one(run, monkeypatch, mishap, status):
    def fail(*given):
        raise mishap

    run("faults events.csv")
    with monkeypatch.context() as patch:
        patch.setattr(figures, "plot_rose", fail)
        run("faults events.csv --config small.toml", status=status)
    assert pd.read_csv("out/faults.csv")["strike_deg"].notna().any()
    assert not Path("out/faults.png").exists()
    assert Path("out/failures.txt").exists() == (status == 1)
    run("faults events.csv --config small.toml")
    assert {name for name in contents() if name[0] != "."} == {
        "faults.csv",
        "strands.csv",
        "faults.png",
        "settings.toml",
    }


def test_an_unchanged_command_is_skipped_and_says_the_same(run, monkeypatch):
    calls = counting(monkeypatch, faults, "fit_faults")
    first, written = run("faults events.csv --config small.toml"), times_written()
    os.utime("events.csv")
    again = run("faults events.csv --config small.toml")
    assert (len(calls), times_written()) == (1, written)
    assert (again.lines, again.warnings) == (first.lines, first.warnings)
    assert len(first.lines) > 2
    assert "no cluster column" in first.warnings[0]


def keep_size_and_time(name, old, new):
    was = Path(name).stat()
    edit(name, old, new)
    os.utime(name, ns=(was.st_atime_ns, was.st_mtime_ns))


CHANGES = {
    "a table": lambda: keep_size_and_time("events.csv", "true001", "true999"),
    "a file in a folder": lambda: edit("sites/a/stations.xml", "S01", "S77"),
    "a new file in a folder": lambda: shutil.copy("stations.xml", "sites/more.xml"),
    "a setting": lambda: edit("given.toml", "1.7", "1.8"),
    "the seed": lambda: edit("given.toml", "seed = 1", "seed = 2"),
    "a result": lambda: Path("out/model.csv").unlink(),
    "an optional package": lambda: Path("site/pygrt_kit-0.19.dist-info").mkdir(parents=True),
}


@pytest.mark.parametrize("change", CHANGES)
def test_no_stale_result_is_reused(run, monkeypatch, request, change):
    calls = counting(monkeypatch, convert, "catalog_files")
    Path("sites/a").mkdir(parents=True)
    shutil.copy("stations.xml", "sites/a")
    Path("given.toml").write_text("seed = 1\nread.vp_vs = 1.7")
    monkeypatch.syspath_prepend("site")
    request.addfinalizer(stages._software.cache_clear)
    for step in (None, None, CHANGES[change]):
        step and step()
        stages._software.cache_clear()
        run("convert events.csv --to csv --stations sites --model model.csv --config given.toml")
        assert len(calls) == (2 if step else 1)


@pytest.mark.slow
def test_a_file_that_the_settings_name_counts_and_stays_where_it_is(run):
    line = f"locate picks.csv {NETWORK} --config terms.toml"
    Path("terms.toml").write_text('locate.station_terms = "out/events.csv"')
    Path("out").mkdir()
    origins = []
    for term_s in (0, 1):
        terms = "station,p_term_s,s_term_s\n" + "".join(f"S0{n},{term_s},{term_s}\n" for n in range(1, 7))
        Path("out/events.csv").write_text(terms)
        run(line)
        assert Path("out/events.csv").read_text() == terms
        origins.append(pd.to_datetime(pd.read_csv("out/events.new.csv")["time"]))
    assert (origins[0] - origins[1]).dt.total_seconds().to_numpy() == pytest.approx(1, abs=1e-3)
    assert tomllib.loads(Path("out/settings.toml").read_text())["locate"]["station_terms"] == "events.csv"


def test_large_records_that_change_are_picked_again(run, monkeypatch):
    monkeypatch.setattr(command, "_LARGEST_HASHED", 0)
    line, record = "pick waveforms/SY.S01..HHZ.mseed --config small.toml", Path("waveforms/SY.S01..HHZ.mseed")
    run(line)
    was = record.stat()
    record.write_bytes(record.read_bytes().replace(b"S01  ", b"S09  "))
    os.utime(record, ns=(was.st_atime_ns, was.st_mtime_ns))
    run(f"{line} --force")
    assert set(pd.read_csv("out/picks.csv")["station"]) == {"SY.S09"}


def test_weights_that_come_into_the_cache_are_used_and_missed_if_they_go(run, monkeypatch):
    monkeypatch.setattr(weights, "INDEX", "weights.npz")
    line, cache = "pick waveforms/SY.S01..HHZ.mseed", weights.cache_folder()
    assert "STA/LTA" in run(line).lines[0]
    cache.mkdir(parents=True)
    np.savez(cache / "weights.npz", **{name: np.ones(shape) / 99 for name, shape in tensor_shapes().items()})
    assert "PhaseNet" in run(line).lines[0]
    shutil.rmtree(cache)
    assert "PhaseNet's cache" in run(line, status=2).said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("convert events.csv --to hypodd --picks picks.csv", "convert events.csv --to quakeml"),
        ("convert events.csv --to csv --picks picks.csv --model model.csv", "convert few.csv --to csv"),
        (f"locate picks.csv {NETWORK}", "convert events.csv --to csv --picks picks.csv"),
        (f"associate picks.csv {NETWORK}", f"locate out/picks.csv {NETWORK}"),
        ("compare events.csv events.csv", "compare events.csv few.csv"),
    ],
)
def test_another_subject_in_the_same_folder_loses_nothing(run, first, second):
    pd.read_csv("events.csv")[:5].to_csv("few.csv", index=False)
    run(first)
    with next(path for path in sorted(Path("out").glob("*")) if path.suffix in (".csv", ".dat")).open(
        "a"
    ) as file:
        file.write("\n# checked by hand\n")
    before = {
        name: content for name, content in contents().items() if name[0] != "." and name != "settings.toml"
    }
    for _ in range(2):
        run(second)
        assert set(before.values()) <= set(contents().values())


def test_other_settings_replace_a_commands_own_results_but_no_edit(run):
    at = pd.read_csv("events.csv")["time"][9][:19].replace(" ", "T")
    line = f"trigger events.csv --at {at} --before 0.001 --after 0.001"
    run(f"{line} --mc 0")
    names = contents().keys()
    run(f"{line} --mc 0.5")
    assert contents().keys() == names
    assert json.loads(Path("out/trigger.json").read_text())["mc"] == 0.5
    Path("out/by_window.csv").write_text("mine")
    assert "kept as by_window.kept-1.csv" in run(f"{line} --mc 9").said
    assert Path("out/by_window.kept-1.csv").read_text() == "mine"
    assert {"map.csv", "by_magnitude.csv"} & names - contents().keys() == {"map.csv"}


def test_an_input_in_the_output_folder_is_never_overwritten(run):
    run("convert events.csv --to csv")
    Path("types.toml").write_text("read.zero_magnitude = 'missing'\nread.depth_positive = 'up'")
    for _ in range(2):
        given = Path("out/events.csv").read_bytes()
        run("convert out/events.csv --to csv --config types.toml")
        assert given != Path("out/events.csv").read_bytes()
        assert given in contents().values()


def test_the_output_folder_may_lie_in_the_input_folder(catalog_command):
    catalog_command("pick", "waveforms", "--config", "small.toml", "-o", "waveforms/out")
    Path("out").symlink_to("waveforms/out")
    written = times_written()
    catalog_command("pick", "waveforms", "--config", "small.toml", "-o", "waveforms/out")
    assert times_written() == written
    assert (
        "both the input and the output"
        in catalog_command("pick", "waveforms", "-o", "waveforms", status=2).said
    )


@pytest.mark.parametrize(
    "line",
    [
        "pick waveforms",
        "match waveforms --events few.csv --picks picks.csv",
        "magnitude waveforms --events few.csv --stations stations.xml",
        pytest.param(f"build waveforms {NETWORK}", marks=pytest.mark.slow),
    ],
)
def test_a_finished_result_is_not_replaced_when_records_are_missing(run, line):
    pd.read_csv("events.csv")[:2].to_csv("few.csv", index=False)
    line += " --config small.toml"
    run(line)
    before = contents()
    Path("waveforms/SY.S02..EHE.mseed").unlink()
    said = run(line, status=2).said
    assert "most at SY.S02" in said
    assert "--force" in said
    assert contents() == before
    run(f"{line} --force")
    assert contents() != before
    run(line)


@pytest.mark.parametrize("loss", ["rows", "stations", "a file"])
def test_results_are_kept_when_a_table_or_the_metadata_have_shrunk(run, loss):
    Path("sites").mkdir()
    inventory = obspy.read_inventory("stations.xml")
    inventory.select(station="S01").write("sites/one.xml", "STATIONXML")
    inventory.select(station="S0[2-6]").write("sites/others.xml", "STATIONXML")
    line = "convert events.csv --to csv --stations sites"
    run(line)
    edit("events.csv", "true001", "short")
    assert not run(line).warnings
    before = contents()
    if loss == "rows":
        Path("events.csv").write_text("".join(Path("events.csv").read_text().splitlines(True)[:5]))
    elif loss == "stations":
        inventory.select(station="S0[2-5]").write("sites/others.xml", "STATIONXML")
    else:
        Path("sites/one.xml").unlink()
    name = "events" if loss == "rows" else "stations"
    assert "holds less than" in run(line).said
    assert contents()[f"{name}.kept-1.csv"] == before[f"{name}.csv"] != contents()[f"{name}.csv"]
    assert not run(line).warnings


def test_no_figure_of_another_catalog_stays_beside_the_new_tables(run, monkeypatch):
    pd.read_csv("events.csv")[:15].to_csv("few.csv", index=False)
    run("faults events.csv")
    before = contents()
    monkeypatch.setattr(figures, "plot_rose", lambda *given: 1 / 0)
    run("faults few.csv", status=1)
    assert (contents().get("faults.png"), contents()["faults.kept-1.png"]) == (None, before["faults.png"])


def test_records_in_a_folder_that_was_once_the_output_are_not_said_to_be_missing(run, catalog_command):
    catalog_command("faults", "events.csv", "-o", "waveforms")
    assert "name the files or folders in it" in run("pick waveforms", status=2).said


def test_settings_gather_the_sections_used_and_repeat_the_run(run, catalog_command):
    run("faults events.csv --config small.toml --seed 5")
    strikes = contents()["faults.csv"]
    run("compare events.csv events.csv --config out/settings.toml")
    saved = tomllib.loads(Path("out/settings.toml").read_text())
    assert (set(saved), saved["seed"]) == ({"version", "seed", "read", "faults", "compare"}, 5)
    catalog_command("faults", "events.csv", "--config", "out/settings.toml", "-o", "again")
    assert contents("again")["faults.csv"] == strikes

    edit("out/settings.toml", "min_events = 8", "min_events = 30  # for the paper")
    names = contents().keys()
    run("faults events.csv --config out/settings.toml")
    assert contents().keys() == names
    assert "for the paper" in Path("out/settings.toml").read_text()
    assert contents()["faults.csv"] != strikes
    run("faults events.csv")
    assert any("for the paper" in path.read_text() for path in Path("out").glob("settings.kept-*.toml"))


def test_a_command_reads_only_its_own_sections_and_flags_win(run):
    Path("given.toml").write_text("[Moment-Tensor]\nscreen = 7\n[stats]\nmc = 9\nsimulations = 0")
    assert (
        "given.toml: moment_tensor.screen"
        in run(f"moment-tensor waveforms --events events.csv {NETWORK} --config given.toml", 2).said
    )
    assert "the command line: stats.mc" in run("stats events.csv --config given.toml --mc 11", 2).said
    run("stats events.csv --config given.toml --mc 1")
    assert (
        tomllib.loads(Path("out/settings.toml").read_text())["stats"].items()
        >= {"mc": 1, "simulations": 0}.items()
    )


def test_a_folder_of_format_1_loses_nothing_and_its_checkpoints_serve(run):
    """The release ran `build` and then `match` in this folder, on the input beside it. Figures are cut to a word."""
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.xz"), filter="data")
    os.chdir("format-1")
    before, checkpoints = contents(), times_written("*.nc")
    assert {path.parent.name for path in checkpoints} >= {"picking", "associating", "correlating", "matching"}
    build = f"build records.mseed {NETWORK} --config out/settings.toml"
    run("match records.mseed --events built.csv --picks picks.csv --config out/settings.toml")
    # The records are scanned again, since the release picked no arrivals and asked no stations to agree.
    assert {path.parent.name for path in times_written("*.nc").keys() - checkpoints.keys()} == {"matching"}
    checkpoints, earlier = times_written("*.nc"), pd.read_csv("out/earlier/events.csv")
    columns = ["time", "template_id", "correlation", "magnitude"]
    pd.testing.assert_frame_equal(pd.read_csv("out/events.csv")[columns], earlier[columns], atol=1e-4)
    run(build)
    # Amplitudes are read again, since the release did not check their gains. Association and location have changed
    # too, and the windows that are correlated follow the locations.
    made_again = {path.parent.name for path, _ in times_written("*.nc").items() - checkpoints.items()}
    assert made_again == {"amplitudes", "associating", "correlating"}
    checkpoints = times_written("*.nc")
    events, built = pd.read_csv("out/events.csv"), pd.read_csv("built.csv")
    assert list(events["event_id"]) == list(built["event_id"])
    moved = events[["latitude", "longitude", "depth_km"]] - built[["latitude", "longitude", "depth_km"]]
    assert (111 * np.hypot(moved["latitude"], moved["longitude"]) < built["horizontal_error_km"]).all()
    assert (moved["depth_km"].abs() < built["depth_error_km"]).all()
    assert list(events["magnitude"]) == pytest.approx(list(built["magnitude"]), abs=0.02)
    del before[".mtzrf-output"], before["settings.toml"]
    assert set(before.values()) <= set(contents().values())
    edit("out/settings.toml", "sta_s = 0.5", "sta_s = 0.6")
    run(build)
    assert times_written("*.nc").keys() != checkpoints.keys()
    assert {before[name] for name in before if name.endswith(".nc")} <= set(contents().values())


def test_tables_have_iso_times_and_json_has_no_nan(tmp_path):
    def make(run):
        table = pd.DataFrame({"time": timestamps([0.25, np.nan]), "latitude": [1 / 3, -1e-9]})
        command.write(run.folder, "events.csv", table)
        command.write(run.folder, "model.json", {"b": np.float64("nan"), "n": np.arange(2)})

    Run(Folder(Path("out")), None).carry_out([Stage("write", make, outputs=["*"])])
    assert contents()["events.csv"] == b"time,latitude\n1970-01-01T00:00:00.250000Z,0.333333\n,0.0\n"
    assert json.loads(contents()["model.json"]) == {"b": None, "n": [0, 1], "mtzrf_format": FORMAT_VERSION}


def test_units_resume_with_their_warnings_and_one_failure_spares_the_rest(tmp_path, caplog):
    calls = tmp_path / "calls"

    def work(unit):
        with calls.open("a") as file:
            file.write(str(unit))
        logging.getLogger("mtzrf.test").warning("unit %d is odd", unit)
        return pd.DataFrame({"name": ["a"] * (2 // unit), "value": float(unit)})

    def carry_out(units, subject="a"):
        def make(run):
            for table in Work(run=run).tables("Picking", work, units, key=str, total=len(units)):
                assert Path(f"out/checkpoints/picking/{units[0]}.nc").is_file()
                tables.append(table.to_numpy().tolist())

        tables = []
        caplog.clear()
        Run(Folder(Path("out")), None).carry_out([Stage("pick", make, outputs=["*/*/*"], subject=subject)])
        return tables

    first = carry_out([1, 0, 3])
    assert "ZeroDivisionError" in Path("out/failures.txt").read_text()
    assert carry_out([1, 3]) == first == [[["a", 1.0], ["a", 1.0]], []]
    assert "unit 3 is odd" in caplog.text
    assert not Path("out/failures.txt").exists()
    carry_out([4], subject="b")
    carry_out([2])
    assert calls.read_text() == "10342"
    assert {path.name for path in times_written("*.nc")} == {"2.nc", "4.nc"}
