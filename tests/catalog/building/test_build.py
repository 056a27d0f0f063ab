"""`build` and `demo`, on a small swarm and on real records."""

import re
import shutil
import signal
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

from mtzrf.catalog import build
from mtzrf.catalog.figures.report.tables import MOST_ROWS, events_table, faults_table
from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.location import cautions
from mtzrf.catalog.steps import demo, pick
from mtzrf.catalog.synthetic import scoring
from mtzrf.catalog.tables import timestamps
from mtzrf.earth.geodesy import distance_deg
from mtzrf.errors import InputError
from mtzrf.workflow.settings import read_toml

KILLED_AT_THE_THIRD_CHECKPOINT = """
import os, pathlib, signal
from mtzrf.cli import main
replace, written = pathlib.Path.replace, []

def replace_or_die(path, target):
    written.append(target.suffix == ".nc" and ".mtzrf-drafts" not in target.parts)
    if sum(written) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(path, target)

pathlib.Path.replace = replace_or_die
main()
"""


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.source, self.text, self.attributes = (folder / "report.html").read_text("utf-8"), "", []
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.attributes += attrs

    def handle_data(self, data):
        self.text += data

    def values(self, name):
        return [value for key, value in self.attributes if key == name]


@pytest.fixture(scope="module")
def swarm(small_swarm):
    return small_swarm


@pytest.fixture(scope="module")
def config(swarm_files):
    return swarm_files / "small.toml"


@pytest.fixture(scope="module")
def run_demo(catalog_command, swarm, config):
    def run(folder):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(demo, "make_swarm", lambda seed: swarm)
            return "\n".join(catalog_command("demo", "--config", config, "-o", folder).lines)

    return run


@pytest.fixture(scope="module")
def shown(run_demo, tmp_path_factory):
    """The demo's folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    return folder, run_demo(folder)


@pytest.fixture
def given(shown):
    folder = shown[0] / "input"
    return {
        "waveforms": [folder / "waveforms"],
        "stations": folder / "stations.xml",
        "model": folder / "model.csv",
    }


def test_the_demo_gives_back_its_events_sizes_and_strikes(swarm, shown):
    folder, printed = shown
    events, faults = read_events(folder / "events.csv"), pd.read_csv(folder / "faults.csv")
    pairs = scoring.matched(swarm, events.assign(cluster=pd.to_numeric(events["cluster"])))
    assert len(events) == len(pairs) >= 20
    assert np.median(np.linalg.norm(scoring.errors_km(pairs), axis=1)) < 0.5
    assert np.median(scoring.relative_errors_km(pairs)) < 0.03
    assert np.abs(pairs["magnitude_found"] - pairs["magnitude"]).median() < 0.05
    assert sorted(faults["strike_deg"]) == pytest.approx([40, 160], abs=8)
    assert re.search(rf"Strike of fault A.* 40.0 +{faults['strike_deg'].min():.1f}", printed)
    picks, quakeml = pd.read_csv(folder / "picks.csv"), obspy.read_events(folder / "events.xml")
    assert (len(quakeml), sum(len(event.picks) for event in quakeml)) == (len(events), len(picks))


def test_the_demo_is_skipped_when_done_and_keeps_what_a_user_put_in_its_input(run_demo, shown, tmp_path):
    folder = Path(shutil.copytree(shown[0], tmp_path / "demo"))
    written = {path: path.stat().st_mtime_ns for path in folder.rglob("*.*")}
    assert run_demo(folder) == shown[1].replace(str(shown[0]), str(folder))
    (folder / "input/model.csv").write_text("mine")
    (folder / "input/waveforms/mine.mseed").write_text("mine too")
    run_demo(folder)
    assert (folder / "input/model.kept-1.csv").read_text() == "mine"
    assert (folder / "input/waveforms/mine.mseed").read_text() == "mine too"
    changed = {path.name for path, time in written.items() if path.stat().st_mtime_ns != time}
    assert changed - {".mtzrf-manifest"} == {"model.csv"}


def test_the_report_is_one_page_that_needs_nothing_else(shown):
    page = Page(shown[0])
    assert [address[:5] for address in page.values("src")] == ["data:"] * len(list(shown[0].glob("*.png")))
    assert set(page.values("href")) <= {"data:,", *(f"#{name}" for name in page.values("id"))}
    said = [
        "strikes for 2 of 2 strands",
        "Hutton, L. K.",
        "Allen, R. V.",
        "min_events = 8",
        "Strike of fault B",
    ]
    assert [words for words in said if words not in page.text] == []
    assert "PhaseNet" not in page.text
    assert "Kissling" not in page.text
    assert str(shown[0]) not in page.source


@pytest.mark.slow
def test_a_killed_run_resumes_on_two_ranks_to_the_result_of_one_job(shown, given, config, tmp_path):
    if not (mpirun := shutil.which("mpirun", path=Path(sys.executable).parent)):
        pytest.skip("there is no mpirun; pip install 'mtzrf[mpich]' brings one")
    words = [
        "catalog",
        "build",
        *given["waveforms"],
        "--stations",
        given["stations"],
        "--model",
        given["model"],
    ]
    words += ["--config", config, "-o", tmp_path]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT_THE_THIRD_CHECKPOINT, *words, "-j1"], timeout=600
    )
    assert killed.returncode == -signal.SIGKILL
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("checkpoints/*/*.nc")}
    subprocess.run([mpirun, "-n", "2", sys.executable, "-m", "mtzrf", *words], timeout=600, check=True)
    assert [path.stat().st_mtime_ns for path in kept] == list(kept.values()) != []
    assert (tmp_path / "report.html").is_file()
    assert not list(tmp_path.rglob("*.kept-*")) + list(tmp_path.glob(".mtzrf-drafts"))
    for name in ("events.csv", "picks.csv", "all_picks.csv", "amplitudes.csv", "faults.csv", "events.xml"):
        assert (tmp_path / name).read_bytes() == (shown[0] / name).read_bytes(), name


def test_without_events_every_file_is_still_written_and_the_report_says_why(
    catalog_command, swarm, given, config, tmp_path
):
    quiet = obspy.read(given["waveforms"][0] / "*").slice(
        endtime=obspy.UTCDateTime(swarm.events["time"][0].timestamp())
    )
    quiet[0].stats.station = "<b>"
    quiet.write(tmp_path / "quiet.mseed")
    (tmp_path / "notes.txt").write_text("Serviced in March.")
    inputs = tmp_path, "--stations", given["stations"], "--model", given["model"], "--config", config
    catalog_command("build", *inputs, "--joint", "-o", tmp_path / "out")
    page = Page(tmp_path / "out")
    assert "No events were found" in page.text
    assert "Not done: there are no events" in page.text
    assert "notes.txt" in page.text
    assert str(tmp_path) not in page.source
    assert re.search("skipped, at stations that are not listed.*: SY.<b>", page.text)
    assert len(obspy.read_events(tmp_path / "out/events.xml")) == 0
    for name, column in {
        "events.csv": "cluster",
        "picks.csv": "event_id",
        "faults.csv": "strike_deg",
    }.items():
        assert pd.read_csv(tmp_path / "out" / name)[column].empty


def test_steps_that_cannot_be_done_leave_the_catalog(swarm, given, caplog):
    first = obspy.read(given["waveforms"][0] / "*").slice(
        endtime=obspy.UTCDateTime(swarm.events["time"][3].timestamp())
    )
    unsuited = {"band_hz": (500, 900)}
    built = build(
        first, swarm.stations, swarm.model, joint=True, pick={"method": "sta_lta"}, relocate=unsuited
    )
    assert len(built.events.dropna(subset="latitude")) == 3
    assert built.events[["magnitude", "cluster"]].isna().all(axis=None)
    assert [step.name for step in built.steps if not step.done] == ["Magnitudes", "Relocation", "Faults"]
    assert "no instrument responses" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"faults": {"min_event": 3}}, "min_events"),
        ({"magnitude": {"scale": "fitted"}}, "needs reference magnitudes"),
        ({"locate": {"station_terms": "absent.csv"}}, "absent.csv"),
        ({"model": __file__}, "test_build.py"),
        ({"weights": __file__}, "test_build.py"),
        (
            {"stations": pd.DataFrame({"station": ["AB"], "latitude": 1.0, "longitude": 2.0})},
            "stations alike",
        ),
    ],
)
def test_bad_input_is_refused_before_picking(given, monkeypatch, change, message):
    monkeypatch.setattr(pick, "pick_waveforms", lambda *arguments: pytest.fail("picking has begun"))
    with pytest.raises(InputError, match=message):
        build(**given | change)


def test_known_station_terms_take_the_bias_out_of_the_locations(swarm, given):
    terms = {"station_terms": given["model"].with_name("true_stations.csv")}
    built = build(**given | {"stations": swarm.stations}, pick={"method": "sta_lta"}, locate=terms)
    errors_km = scoring.errors_km(scoring.matched(swarm, built.events))
    assert np.median(np.linalg.norm(errors_km, axis=1)) < 0.05


def test_a_fit_model_and_scattered_picks_raise_no_caution(swarm, caplog):
    picks = swarm.arrivals.assign(
        probability=1.0, residual_s=np.where(swarm.arrivals["phase"] == "S", 0.1, 0)
    )
    cautions.warn_of_unfit_model(picks)
    ids = picks["event_id"]
    cautions.warn_of_missed_events(
        picks.assign(event_id=ids.where(picks["station"] > "SY.S03", "")), swarm.stations
    )
    assert not caplog.records
    cautions.warn_of_missed_events(picks.assign(event_id=ids.replace("true005", "")), swarm.stations)
    first = picks.loc[picks["event_id"] == "true005", "time"].min()
    assert f"from {first:%Y-%m-%d %H:%M:%S}." in caplog.text


def test_the_table_of_a_large_catalog_holds_its_largest_events():
    sizes = np.random.default_rng(0).permutation(38_000) / 1e4
    events = pd.DataFrame({"event_id": "x", "time": timestamps(np.arange(38_000)), "magnitude": sizes})
    table = events_table(events)
    assert sorted(row[-1].order for row in table.rows) == sorted(sizes)[-MOST_ROWS:]
    assert "of 38,000" in table.caption


@pytest.fixture
def iceland(shared_data):
    folder = shared_data / "local/iceland_dike_swarm"
    return [folder / name for name in ("Z7_2014-08-24.mseed", "iceland_stations.txt", "iceland_vmodel.txt")]


@pytest.mark.parametrize("picker", ["phasenet", "sta_lta"])
def test_the_iceland_swarm_is_found_in_its_raw_records(shared_data, iceland, picker, caplog):
    weights = shared_data / "local/phasenet_weights" if picker == "phasenet" else None
    built = build(*iceland, weights=weights, pick={"method": picker})
    listed = pd.read_csv(iceland[0].with_name("events.csv"))
    listed["time"] = pd.to_datetime(listed["DT"]).dt.as_unit("us")
    pairs = pd.merge_asof(
        listed, built.events, "time", direction="nearest", tolerance=pd.Timedelta(seconds=2)
    )
    pairs = pairs.dropna(subset="latitude").drop_duplicates("event_id")
    assert len(pairs) >= 22
    assert 111.2 * np.median(distance_deg(pairs["Y"], pairs["X"], pairs["latitude"], pairs["longitude"])) < 3
    # The model's rows are nodes, which its file does not say.
    assert caplog.text.count("taken as nodes") == 1
    assert "does not fit" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["", "read.nodes = false"])
def test_the_recorded_settings_say_how_the_model_was_read(catalog_command, iceland, setting, tmp_path):
    (tmp_path / "given.toml").write_text(f"pick.method = 'sta_lta'\nrelocate.resamples = 0\n{setting}")
    inputs = iceland[0], "--stations", iceland[1], "--model", iceland[2], "--config", tmp_path / "given.toml"
    catalog_command("build", *inputs, "-o", tmp_path / "out")
    assert read_toml(tmp_path / "out/settings.toml")["read"]["nodes"] == (not setting)
    assert ("The model does not fit" in Page(tmp_path / "out").text) == bool(setting)
    assert ("nodes = true\n" in Page(tmp_path / "out").text) == (not setting)


def test_the_report_gives_a_strand_that_belies_a_strike():
    table = faults_table(pd.DataFrame({"cluster": [1], "strike_deg": 14.0, "strand_strike_deg": 43.0}))
    assert "43.0" in repr(table)
    assert "several faults" in table.caption
