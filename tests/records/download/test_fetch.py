"""A centre that behaves: what is fetched, and that nothing is fetched twice."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import obspy
import pandas as pd
import pytest

from mtzrf.records.download.ledger import Ledger
from mtzrf.storage.lock import exclusive
from mtzrf.synthetic import make_study


@pytest.mark.slow
def test_a_killed_fetch_resumes_and_gives_the_known_mantle(project, serve, contents_of, true_mantle):
    study = make_study(true_mantle, n_stations=4, n_events=12, noise=0.05, sampling_rate_hz=5)
    centre = project.centre = serve(*contents_of(study))
    project.write()

    def kill(query, reply):
        if len(centre.asked("dataselect")) == 6:
            process.kill()
            return False
        return None

    centre.misbehave = kill
    with subprocess.Popen([sys.executable, "-m", "mtzrf", "fetch", project.path, "-q"]) as process:
        assert process.wait(120) == -signal.SIGKILL
    assert len(list(project.data.rglob("*.mseed"))) == 5
    lists = len(centre.asked("station") + centre.asked("event"))
    assert project.fetch().status == 0
    assert set(centre.sent.values()) == {1}
    assert len(centre.asked("station") + centre.asked("event")) == lists

    short, out = project.path.with_name("short.toml"), project.path.with_name("out")
    short.write_text("[inversion]\nchains = 2\nmin_steps = 2000\nmax_steps = 2000\n")
    ended = project.command("run", project.path, "-o", out, "--config", short, "--jobs", 1)
    assert ended.status == 0, ended.err
    assert "fetched" not in ended.err
    assert "48 receiver functions from 12 events at 4 stations." in ended.out
    [row] = pd.read_csv(out / "summary.csv").itertuples()
    assert (row.depth_410_km, row.depth_660_km) == pytest.approx((416, 667), abs=3)
    assert row.contrast_410_pct == pytest.approx(5.15, abs=0.8)


@pytest.mark.parametrize("trims", [False, True])
def test_the_records_are_those_of_the_centre_and_a_second_fetch_asks_nothing(
    project, centre, expected, trims
):
    centre.trims = trims
    ended = project.fetch()
    assert ended.status == 0, ended.err
    assert "holds 16 records" in ended.out
    assert "Fetching records" in ended.err
    assert project.records() == expected
    assert len(centre.asked("dataselect")) == 4
    assert {line[2] for query in centre.asked("dataselect") for line in query.lines} == {"--"}
    centre.queries.clear()
    assert project.fetch().status == 0
    assert centre.queries == []


def test_obspy_reads_the_catalog_as_valid_quakeml(project, small_study):
    from obspy.io.quakeml.core import _validate

    project.fetch()
    path = str(project.data / "fetched/events.xml")
    assert _validate(path)
    origins = [event.origins[0] for event in obspy.read_events(path)]
    assert [(o.time.timestamp, o.latitude, o.longitude, o.depth / 1000) for o in origins] == [
        pytest.approx(earthquake[:4], abs=1e-6, rel=0) for earthquake in small_study.earthquakes
    ]


def test_a_dry_run_tells_the_size_and_its_lists_are_not_fetched_again(project, centre):
    ended = project.fetch("--dry-run")
    assert ended.status == 0
    assert "To fetch: 16 records, about 0.1 MB" in ended.out
    assert all(path.name.startswith(".") for path in project.data.rglob("*") if path.is_file())
    assert not centre.asked("dataselect")
    centre.queries.clear()
    project.fetch()
    assert [query.parameters for query in centre.queries if query.parameters] == [{"level": "response"}]
    assert 0.05e6 < 512 * len(centre.sent) < 0.2e6


def test_widening_the_study_fetches_only_what_is_new(project, centre, small_study, expected):
    codes = [station.code for station in small_study.stations]
    magnitude = sorted(earthquake.magnitude for earthquake in small_study.earthquakes)[-1]
    counts = []
    for narrow in (
        {"stations": codes[:2], "end": "2020-01-12", "min_magnitude": 5.6},
        {"stations": codes[:2], "min_magnitude": magnitude},
        {"stations": codes[:2]},
        {},
    ):
        assert project.fetch(**narrow).status == 0
        counts.append(len(project.records()))
    assert (counts[0], counts[2:]) == (4, [8, 16])
    assert project.records() == expected
    assert set(centre.sent.values()) == {1}
    described = [
        line[1] for q in centre.queries if q.parameters.get("level") == "response" for line in q.lines
    ]
    assert sorted(described) == codes
    pages = [tuple(query.parameters.values()) for query in centre.asked("event")]
    assert len(pages) == len(set(pages))


def test_no_data_is_remembered_until_a_recheck(project, centre, small_study, expected):
    late = small_study.stations[1].code
    everything = centre.records
    centre.records = [record for record in everything if record[0][1] != late]
    ended = project.fetch()
    assert ended.status == 0
    assert "holds 12 records; no data, or too little, for 4." in ended.out
    centre.records, centre.queries = everything, []
    project.fetch()
    assert centre.queries == []
    project.fetch("--recheck")
    assert project.records() == expected
    assert set(centre.sent.values()) == {1}


@pytest.mark.parametrize("loss", ["the ledger", "its last line", "a file"])
def test_the_files_decide_what_is_held(project, centre, expected, loss):
    project.fetch()
    ledger, lost = project.data / "fetched/.ledger", b""
    if loss == "the ledger":
        ledger.unlink()
    elif loss == "its last line":
        ledger.write_bytes(ledger.read_bytes()[:-40])
    else:
        path = next(project.data.rglob("*.mseed"))
        lost = path.read_bytes()
        path.unlink()
    assert project.fetch().status == 0
    assert project.records() == expected
    assert 512 * (centre.sent.total() - len(centre.sent)) == len(lost)


def test_a_kill_between_a_file_and_its_ledger_line_costs_nothing(project, centre, expected, monkeypatch):
    add = Ledger.add

    def add_or_stop(self, kind, *values):
        if kind == "waveforms":
            raise KeyboardInterrupt
        add(self, kind, *values)

    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "add", add_or_stop)
        assert project.fetch().status == 130
    assert project.fetch().status == 0
    assert project.records() == expected
    assert set(centre.sent.values()) == {1}


def test_a_second_fetch_into_the_folder_is_turned_away(project, centre):
    with exclusive(project.data / "fetched"):
        ended = project.fetch()
    assert (ended.status, centre.queries) == (2, [])
    assert "another run" in ended.err


def test_under_mpi_one_rank_fetches(project, centre):
    mpirun = Path(sys.executable).with_name("mpirun")
    if not mpirun.exists():
        pytest.skip("the mpich extra is not installed")
    project.write()
    command = [mpirun, "-n", "2", sys.executable, "-m", "mtzrf", "fetch", project.path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert ended.stdout.count("holds 16 records") == 1
    assert set(centre.sent.values()) == {1}


@pytest.mark.slow
def test_the_fetch_settings_do_not_make_results_stale(project):
    project.fetch()
    out = project.path.with_name("out")

    def written():
        assert project.command("rf", project.path, "-o", out, "--jobs", 1).status == 0
        return {path: path.stat().st_mtime_ns for path in out.rglob("2020*.nc")}

    first = written()
    project.write(min_magnitude=7, networks=["XA"])
    assert written() == first != {}


@pytest.mark.parametrize(
    ("fetch", "said"),
    [
        ({"networks": []}, "does not say what to fetch"),
        ({"networks": ["ZZ"]}, "has no three-component BH or HH station"),
        ({"networks": ["X A!"]}, "XA_1997"),
        ({"networks": ["XA_1999-1997"]}, "in order"),
        ({"min_magnitude": 9.9}, "has no event of magnitude 9.9"),
        ({"region": [10, 20, 50, 40]}, "west, east, south, north"),
        ({"start": "04/05/2020"}, "1997-04-15"),
        ({"start": 2021, "end": 2020}, "start must be before end"),
        ({"event_centre": "no-such-name"}, "did you mean"),
        ({"password": "hunter2"}, "unknown setting"),
    ],
)
def test_bad_input_gets_one_line(project, fetch, said):
    ended = project.fetch("--quiet", **fetch)
    assert ended.status == 2
    assert re.fullmatch(rf"error: .*study\.toml: .*{said}.*\n", ended.err)
    assert "hunter2" not in ended.err
