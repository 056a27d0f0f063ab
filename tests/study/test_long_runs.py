import shutil
import signal
import time

import pandas as pd
import pytest

from mtzrf.sampling import rounds
from mtzrf.storage import read_dataset, safe_name, write_dataset

CHECKPOINT = "arrays/SY/checkpoint.nc"

FAULT_ON_RANK_1 = """
from mtzrf.sampling import rounds
import os, time

def do_job(unit, real=rounds._do_job):
    if unit[0] == "AA":
        if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "1":
            raise ZeroDivisionError("on rank 1")
        time.sleep(0.5)  # so that rank 0 cannot take every chain of this array
    return real(unit)

# Sent by name, so that each rank uses its own.
do_job.__module__, do_job.__qualname__ = rounds.__name__, "_do_job"
rounds._do_job = do_job
"""

STALL_AFTER_THE_FIRST_KEPT_ROUND = """
from mtzrf.sampling.schedules import State
import time
after = State.after
State.after = lambda self, draws, *, keep: time.sleep(200) if self.kept else after(self, draws, keep=keep)
"""

KILLED_WHILE_WRITING_THE_FOURTH_PIECE = """
import os, pathlib, signal
replace, written = pathlib.Path.replace, []

def replace_or_die(path, target):
    written.append(path.name.endswith(".nc.partial"))
    if sum(written) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(path, target)

pathlib.Path.replace = replace_or_die
"""


def add_array(folder, name):
    path = folder / "arrays" / name / "stack.nc"
    path.parent.mkdir()
    shutil.copy(folder / "arrays/SY/stack.nc", path)
    return path


def summary_lines(folder):
    return (folder / "summary.csv").read_text().splitlines()


@pytest.mark.slow
def test_two_jobs_give_the_result_of_one(spawn, data, short, tmp_path, assert_same):
    assert spawn("run", data, "-o", tmp_path, "--config", short, "--jobs", "2").status == 0
    assert_same(tmp_path)


@pytest.mark.slow
def test_two_ranks_give_the_result_of_one_job(spawn, mpirun, stacks_only, assert_same):
    ended = spawn("invert", stacks_only, launcher=[mpirun, "-n", "2"])
    assert (ended.status, ended.out.count("Results are in")) == (0, 1)
    assert_same(stacks_only)


@pytest.mark.slow
def test_three_ranks_give_the_result_of_one_job(spawn, mpirun, data, short, tmp_path, assert_same):
    assert spawn("run", data, "-o", tmp_path, "--config", short, launcher=[mpirun, "-n", "3"]).status == 0
    assert_same(tmp_path)


@pytest.mark.slow
def test_a_killed_run_carries_on_from_its_checkpoint(
    start, command, stacks_only, tmp_path, assert_same, monkeypatch
):
    config = tmp_path / "two_rounds.toml"
    config.write_text("[inversion]\nmin_steps = 2000\nmax_steps = 2000")
    shorter_rounds = "import mtzrf.sampling.schedules as s; s.ROUND_STEPS = 1000"
    monkeypatch.setattr("mtzrf.sampling.schedules.ROUND_STEPS", 1000)
    whole = shutil.copytree(stacks_only, tmp_path / "whole")
    words = ["invert", "--config", config]
    process = start(*words, stacks_only, "-j", "1", before=shorter_rounds + STALL_AFTER_THE_FIRST_KEPT_ROUND)

    jobs, do_job = tmp_path / "jobs", rounds._do_job

    def counted(unit):
        with jobs.open("a") as file:
            file.write("x")
        return do_job(unit)

    assert command(*words, whole).status == 0
    path, deadline = stacks_only / CHECKPOINT, time.monotonic() + 120
    while not (path.exists() and "kept_position" in read_dataset(path, "checkpoint")):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.2)
    process.kill()
    assert process.wait() == -signal.SIGKILL

    monkeypatch.setattr(rounds, "_do_job", counted)
    ended = command(*words, stacks_only)
    assert "SY: carrying on after round" in ended.err
    assert len(jobs.read_text()) == 2  # the last round of two chains, and nothing else
    assert_same(stacks_only, whole)
    assert not path.exists()


@pytest.mark.slow
def test_a_killed_rf_keeps_its_pieces_and_two_ranks_finish_it(
    spawn, command, mpirun, data, tmp_path, finished
):
    ended = spawn("rf", data, "-o", tmp_path, "--jobs", "1", before=KILLED_WHILE_WRITING_THE_FOURTH_PIECE)
    assert ended.status == -signal.SIGKILL
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("receiver_functions/*.nc")}
    assert len(done) == 3
    (tmp_path / "gone.toml").write_text('input = ["gone"]')
    assert "run mtzrf rf" in command("stack", tmp_path, "--config", tmp_path / "gone.toml").err

    assert spawn("rf", data, "-o", tmp_path, launcher=[mpirun, "-n", "2"]).status == 0
    assert done == {path: path.stat().st_mtime_ns for path in done}
    assert not list(tmp_path.rglob("*.partial"))
    assert command("stack", tmp_path).status == 0
    ours, theirs = (read_dataset(f / "arrays/SY/stack.nc", "stack") for f in (tmp_path, finished[0]))
    assert ours.identical(theirs)


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_the_same_command_carries_on(spawn, command, stacks_only, assert_same):
    # Room for the checkpoints, and not for the posterior.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    ended = spawn("invert", stacks_only, "--jobs", "1", "--quiet", before=limit)
    [line] = ended.err.splitlines()
    assert (ended.status, "free some space" in line) == (2, True)
    assert sorted(path.name for path in (stacks_only / "arrays/SY").iterdir()) == [
        "checkpoint.nc",
        "stack.nc",
    ]
    assert "carrying on" in command("invert", stacks_only).err
    assert_same(stacks_only)


def test_a_full_disk_in_one_unit_stops_every_event(spawn, data, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    ended = spawn("rf", data, "-o", tmp_path, "--jobs", "1", "--quiet", before=limit)
    [line] = ended.err.splitlines()
    assert (ended.status, "free some space" in line) == (2, True)


@pytest.mark.slow
def test_an_exception_on_one_rank_fails_one_array(spawn, command, mpirun, stacks_only, finished):
    add_array(stacks_only, "AA")
    ended = spawn("invert", stacks_only, launcher=[mpirun, "-n", "2"], before=FAULT_ON_RANK_1)
    assert ended.status == 1
    assert "The inversion of AA failed: ZeroDivisionError: on rank 1" in ended.err
    assert "Traceback" not in ended.err
    assert "Traceback" in (stacks_only / "failures.txt").read_text()
    _, failed, other = summary_lines(stacks_only)
    assert failed.startswith("AA,")
    assert "on rank 1" in failed
    assert other == summary_lines(finished[0])[1]

    assert command("invert", stacks_only).status == 0
    assert pd.read_csv(stacks_only / "summary.csv")["depth_410_km"].notna().all()
    assert not (stacks_only / "failures.txt").exists()


def test_damaged_and_unusable_stacks_stop_no_other_array(command, out, finished):
    shutil.rmtree(out / "receiver_functions")
    add_array(out, "DAMAGED").write_bytes(b"cut short")
    path = add_array(out, "SHORT")
    stack = read_dataset(path, "stack")
    write_dataset(path, stack.assign(operator_scale=0 * stack["operator_scale"]), "stack", "short")
    ended = command("invert", out)
    assert ended.status == 1
    assert "DAMAGED failed" in ended.err
    assert "SHORT failed: The records end before" in ended.err
    _, damaged, unusable, other = summary_lines(out)
    assert damaged.startswith("DAMAGED,,,,,")
    assert "The records end before" in unusable
    assert other == summary_lines(finished[0])[1]


@pytest.mark.usefixtures("mpirun")
def test_under_another_mpis_launcher_no_process_writes(spawn, stacks_only, monkeypatch):
    before = sorted(stacks_only.rglob("*"))
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    ended = spawn("invert", stacks_only)
    [line] = ended.err.splitlines()
    assert (ended.status, "cannot join them" in line) == (2, True)
    assert sorted(stacks_only.rglob("*")) == before


def test_unconverged_chains_are_named_on_screen_and_in_the_summary(finished):
    folder, ended = finished
    row = pd.read_csv(folder / "summary.csv").iloc[0]
    assert not row["converged"]
    assert "have not converged" in row["warnings"]
    assert "have not converged" in ended.err


@pytest.mark.slow
def test_a_prior_bound_is_named_on_screen_and_in_the_summary(command, out, tmp_path):
    config = tmp_path / "cut.toml"
    config.write_text("[inversion]\nmax_steps = 10_000\nprior.depth_410_km = [375, 417]")
    said = "410's depth leans on the prior bound of 417 km"
    assert said in command("invert", out, "--config", config, "--quiet").err
    assert said in (out / "summary.csv").read_text()


def test_an_arrays_name_stays_text(command, stacks_only):
    name = "=[/b]:smile: $\\frac$ {0}/..\x1b[2J"
    stack = read_dataset(stacks_only / "arrays/SY/stack.nc", "stack")
    shutil.rmtree(stacks_only / "arrays/SY")
    folder = stacks_only / "arrays" / safe_name(name)
    write_dataset(folder / "stack.nc", stack.assign_attrs(array=name), "stack", "renamed")
    ended = command("invert", stacks_only)
    assert ended.status == 0
    assert (folder / "fit.png").exists()
    for text in (ended.out, ended.err):
        assert name.replace("\x1b", "\\x1b") in text
    assert pd.read_csv(stacks_only / "summary.csv")["array"].item() == f"'{name}"
