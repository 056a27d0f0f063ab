"""One small study, run once, and ways to give commands to copies of it."""

import io
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

from mtzrf.cli import main
from mtzrf.storage import read_tree
from mtzrf.synthetic import Discontinuity, make_study, mantle

SHORT_CHAINS = "[inversion]\nchains = 2\nmin_steps = 1000\nmax_steps = 1000\n"


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def run_here(*arguments):
    """The command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    jobs = [] if arguments[0] in ("export", "init") else ["--jobs", "1"]
    with (
        mock.patch.object(sys, "argv", ["mtzrf", *map(str, arguments), *jobs]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return Ended(ended.value.code, out.getvalue(), err.getvalue())


@pytest.fixture(scope="session")
def command():
    return run_here


@pytest.fixture(scope="session")
def study():
    ramps = Discontinuity(418, 12, 5.3), Discontinuity(525, 20, 1.8), Discontinuity(665, 8, 5.8)
    return make_study(mantle(*ramps), n_stations=5, n_events=8, noise=0.2)


@pytest.fixture(scope="session")
def data(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "data"
    study.write(folder)
    return folder


@pytest.fixture(scope="session")
def short(data):
    path = data.parent / "short.toml"
    path.write_text(SHORT_CHAINS)
    return path


@pytest.fixture(scope="session")
def finished(data, short):
    """The output folder of `mtzrf run`, and how the command ended. No test changes it."""
    folder = data.parent / "out"
    ended = run_here("run", data, "-o", folder, "--config", short)
    assert ended.status == 0, ended.err
    return folder, ended


@pytest.fixture
def out(finished, tmp_path):
    """A copy of the finished folder."""
    return Path(shutil.copytree(finished[0], tmp_path / "out"))


@pytest.fixture
def stacks_only(finished, tmp_path):
    """What a user would send to a cluster."""
    folder = tmp_path / "sent"
    (folder / "arrays/SY").mkdir(parents=True)
    for name in ("settings.toml", "arrays/SY/stack.nc"):
        shutil.copy(finished[0] / name, folder / name)
    return folder


@pytest.fixture(scope="session")
def assert_same(finished):
    """Check that a folder has the summary and the posterior of another, to the last bit."""

    def check(folder, other=finished[0]):
        assert (folder / "summary.csv").read_bytes() == (other / "summary.csv").read_bytes()
        ours, theirs = (read_tree(f / "arrays/SY/posterior.nc", "posterior") for f in (folder, other))
        assert ours.identical(theirs)

    return check


@pytest.fixture
def mpirun():
    found = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    if found is None:
        pytest.skip("there is no mpirun; pip install 'mtzrf[mpich]' brings one")
    return found


@pytest.fixture
def start(monkeypatch):
    """Start the command line as a process, after some Python of the test's own."""
    monkeypatch.setenv("MPIEXEC_TIMEOUT", "200")
    started = []

    def start(*arguments, launcher=(), before=""):
        code = f"import mtzrf.cli\n{before}\nmtzrf.cli.main()"
        words = [*launcher, sys.executable, "-c", code, *map(str, arguments)]
        started.append(subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.terminate()


@pytest.fixture
def spawn(start):
    """Like `start`, and wait for the end."""

    def spawn(*arguments, **options):
        process = start(*arguments, **options)
        out, err = process.communicate(timeout=240)
        return Ended(process.returncode, out, err)

    return spawn
