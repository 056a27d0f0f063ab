import os
import subprocess
import sys
import tomllib

import pytest

from mtzrf import __version__
from mtzrf.cli import main


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_imports_nothing_slow(words):
    command = [sys.executable, "-X", "importtime", "-m", "mtzrf", *words]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "Usage: mtzrf" in ended.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "numba", "matplotlib", "obspy"}


@pytest.fixture
def status_of(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def status_of(*words):
        monkeypatch.setattr(sys, "argv", ["mtzrf", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    return status_of


@pytest.mark.parametrize(("words", "said"), [([], "recover"), (["--version"], f"mtzrf {__version__}")])
def test_the_bare_command_and_its_version(status_of, capsys, words, said):
    assert status_of(*words) == 0
    assert said in capsys.readouterr().out


def test_init_writes_a_study_file_once(status_of, tmp_path, capsys):
    assert status_of("init", "--preset", "thesis") == 0
    assert tomllib.loads((tmp_path / "study.toml").read_text())["inversion"]["recipe"] == "thesis"
    assert status_of("init") == 2
    assert "already exists" in capsys.readouterr().err


def test_no_jobs_is_refused_in_one_line(status_of, capsys):
    assert status_of("invert", "out", "--jobs", "0") == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "--jobs" in line


def test_an_interrupt_says_how_to_carry_on(status_of, capsys, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("mtzrf.cli.actions.study", interrupt)
    assert status_of("invert", "out") == 130
    assert "same command" in capsys.readouterr().err
