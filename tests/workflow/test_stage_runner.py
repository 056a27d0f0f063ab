"""The runner and its folder, on stages so small that thousands of commands can be tried."""

import contextlib
import itertools
import logging
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
import xarray as xr
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from mtzrf.errors import InputError
from mtzrf.storage import read_dataset, write_dataset
from mtzrf.storage.folder import Folder
from mtzrf.workflow.parallel import Failure
from mtzrf.workflow.stages import Run, Stage


def make_parts(run):
    for part in run.settings.parts:
        name, stamp = f"parts/{part}/part.nc", str(run.settings.size)
        if run.folder.stored(read_dataset, name, "part", stamp) is None:
            write_dataset(run.folder.draft(name), xr.Dataset({"size": run.settings.size}), "part", stamp)
            run.say(f"made {part}")
        run.folder.add(name, stamp)
    return run.settings.parts


def make_pages(run, parts):
    for part in parts:
        size = read_dataset(run.folder.find(f"parts/{part}/part.nc"), "part")["size"].item()
        if size < 0:
            raise InputError("size: is negative")
        run.folder.write_text(f"parts/{part}/page.txt", f"{part} is {size}")


def make_total(run):
    run.rests_on(dict.fromkeys(run.settings.parts, 1), "parts")
    logging.getLogger("mtzrf.test").warning("a total is rough")
    run.say("totalled")
    run.folder.write_text("total.txt", f"{run.settings.parts} of {run.settings.size}")


PARTS = Stage("parts", make_parts, outputs=["parts/*/part.nc"])
PAGES = Stage("pages", make_pages, needs=["parts"], inputs=["./part.nc"], outputs=["parts/*/page.txt"])
TOTAL = Stage(
    "total",
    make_total,
    settings=["parts", "size"],
    inputs=["parts/*/part.nc"],
    outputs=["total.txt"],
    key=lambda run: None,
)
TABLE = [PARTS, PAGES, TOTAL]


def command(root, parts="AB", size=1, stages=TABLE, force=False, **spared):
    """The lines that it says."""
    said, folder = [], Folder(root, "output")
    folder.spare(**spared)
    run = Run(folder, SimpleNamespace(parts=parts, size=size), force=force, show=said.append)
    run.carry_out(stages, table=TABLE)
    return said


def files(root):
    found = (path for path in root.rglob("*") if path.is_file() and "/." not in path.as_posix())
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in found}


@pytest.fixture
def out(tmp_path):
    command(tmp_path / "out")
    return tmp_path / "out"


def test_what_is_up_to_date_is_not_touched_and_says_the_same_again(out, caplog):
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*") if path.is_file()}
    caplog.clear()
    assert command(out, stages=[*TABLE[:2], Stage(**vars(TOTAL) | {"make": None})]) == ["totalled"]
    assert caplog.messages == ["a total is rough"]
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*") if path.is_file()} == before


def test_input_that_proves_bad_in_a_late_stage_changes_nothing(out):
    before = files(out)
    with pytest.raises(InputError, match="negative"):
        command(out, size=-1)
    assert files(out) == before


def test_a_check_that_fails_leaves_no_folder(tmp_path):
    def refuse(*_):
        raise InputError("no")

    for stage in (Stage("late", refuse), Stage("early", None, check=refuse)):
        with pytest.raises(InputError):
            command(tmp_path / "new/out", stages=[stage])
        assert not list(tmp_path.iterdir())


def test_an_outdated_result_waits_until_it_is_made_again(out):
    command(out, size=2, stages=[PARTS])
    pages = {f"outdated/parts/{part}/page.txt" for part in "AB"}
    assert set(files(out)) == {"parts/A/part.nc", "parts/B/part.nc", "outdated/total.txt", *pages}
    command(out, size=2)
    assert files(out)["parts/A/page.txt"] == b"A is 2"
    assert not (out / "outdated").exists()


def test_only_the_results_beside_a_changed_input_are_outdated(out):
    command(out, parts="A", stages=[PARTS])
    assert {"parts/A/page.txt", "outdated/parts/B/page.txt"} <= set(files(out))


@pytest.mark.parametrize("stages", [[PARTS], TABLE])
def test_a_command_that_is_stopped_at_any_move_leaves_no_result_of_an_earlier_input(out, tmp_path, stages):
    move = Path.replace

    def stop_in_the_end(source, target):
        if next(moves) == last:
            raise KeyboardInterrupt
        return move(source, target)

    for last in range(20):
        root, moves = shutil.copytree(out, tmp_path / str(last)), itertools.count()
        with mock.patch.object(Path, "replace", stop_in_the_end), contextlib.suppress(KeyboardInterrupt):
            command(root, size=2, stages=stages)
        for part in "AB":
            size = read_dataset(root / f"parts/{part}/part.nc", "part")["size"].item()
            for name in {f"parts/{part}/page.txt", "total.txt"} & set(files(root)):
                assert files(root)[name].endswith(b"%d" % size), last
        command(root, size=2)
        assert {name for name in files(root) if "outdated" not in name} == set(files(out)), last
    assert next(moves) < last


def test_a_result_that_was_deleted_is_not_made_anew_beside_those_that_rest_on_it(out):
    for part in "AB":
        (out / f"parts/{part}/part.nc").unlink()
    before = files(out)
    with pytest.raises(InputError, match="negative"):
        command(out, size=-1)
    assert files(out) == before


def test_less_input_is_refused_until_it_is_forced(out):
    before = files(out)
    with pytest.raises(InputError, match=r"rest on 2 parts.*lacks 1 of them, most at B.*--force"):
        command(out, parts="A")
    assert files(out) == before
    command(out, parts="A", force=True)
    assert set(files(out)) == {"parts/A/part.nc", "parts/A/page.txt", "total.txt"}


def test_a_failed_unit_deletes_nothing_and_its_report_goes_once_its_stage_runs_well(out):
    def fail(run):
        run.fail("Part B", Failure.of(ZeroDivisionError("oops")))
        run.settings.parts = "A"
        return make_parts(run)

    command(out, stages=[Stage(**vars(PARTS) | {"make": fail})])
    assert b"Part B: ZeroDivisionError: oops" in files(out)["failures.txt"]
    command(out, stages=[TOTAL])
    assert "failures.txt" in files(out)
    assert "made B" not in command(out)
    assert {"failures.txt", "parts/B/part.nc"} & set(files(out)) == {"parts/B/part.nc"}


def test_an_edited_result_is_renamed_and_the_user_is_told(out, caplog):
    for n in (1, 2):
        (out / "total.txt").write_text(f"edit {n}")
        command(out)
        assert f"total.txt was in the way, and is kept as total.kept-{n}.txt" in caplog.text
    assert [files(out)[f"total{end}.txt"] for end in ("", ".kept-1", ".kept-2")] == [
        b"AB of 1",
        b"edit 1",
        b"edit 2",
    ]


def test_a_given_input_is_renamed_and_one_that_the_settings_name_stays(out):
    command(out, size=2, given=[out / "total.txt"], named=[out / "parts/A/page.txt"])
    now = files(out)
    assert (now["total.kept-1.txt"], now["total.txt"]) == (b"AB of 1", b"AB of 2")
    assert (now["parts/A/page.txt"], now["parts/A/page.new.txt"]) == (b"A is 1", b"A is 2")


def test_the_results_of_another_subject_are_kept_together(tmp_path):
    def convert(subject, *names):
        def make(run):
            for name in names:
                run.folder.write_text(name, subject)

        command(tmp_path, stages=[Stage("convert", make, outputs=["*"], subject=subject)])

    convert("first", "a.csv", "b.csv")
    convert("second", "c.csv")
    convert("third", "a.csv")
    kept = {"a.kept-1.csv": b"first", "b.kept-1.csv": b"first"}
    assert files(tmp_path) == kept | {"c.csv": b"second", "a.csv": b"third"}


def test_a_stage_can_write_only_what_it_declares(out):
    stage = Stage("view", lambda run: run.folder.write_text("total.txt", ""), outputs=["view.txt"])
    with pytest.raises(AssertionError, match="not an output of view"):
        command(out, stages=[stage])


def test_a_damaged_manifest_can_only_spare_files(out, tmp_path):
    (tmp_path / "mine.txt").write_bytes(files(out)["parts/B/page.txt"])
    manifest = out / ".mtzrf-manifest"
    text = manifest.read_text().replace("parts/B/page.txt", "../mine.txt").replace('"total.txt", ', "")
    manifest.write_text(text + '["file", "half a li')
    command(out, size=2)
    assert (tmp_path / "mine.txt").exists()
    assert {"total.kept-1.txt", "parts/B/page.kept-1.txt"} <= set(files(out))


class Killed(BaseException):
    pass


PLACES = st.sampled_from(
    [
        *("total.txt", "failures.txt", "total.kept-1.txt", "parts", "parts/A", "parts/C", "parts/COPY"),
        *("parts/A/part.nc", "parts/B/page.txt", "parts/C/part.nc", "parts/A/page.txt/notes.txt"),
        *("outdated", "outdated/total.txt", "outdated/parts/A/page.txt", "earlier", ".mtzrf-drafts"),
    ]
)


class Household(RuleBasedStateMachine):
    """Commands, some of them killed or refused, among a user's files, edits, copies and links."""

    def __init__(self):
        super().__init__()
        self.home = Path(tempfile.mkdtemp())
        self.out, self.other, self.count, self.own = (
            self.home / "out",
            self.home / "other",
            itertools.count(),
            [],
        )
        command(self.out)
        command(self.other, size=7)
        self.others = files(self.other)

    def teardown(self):
        shutil.rmtree(self.home)

    def is_open(self, name):
        """Whether a user could put a file there without leaving the folder."""
        parents = [self.out / parent for parent in Path(name).parents]
        return not any(path.is_symlink() or path.is_file() for path in parents)

    def write_or_edit(self, name):
        path = self.out / name
        if self.is_open(name) and not (path.is_dir() or path.is_symlink()):
            path.parent.mkdir(parents=True, exist_ok=True)
            self.own.append(f"<the user's {next(self.count)}>".encode())
            with path.open("ab") as file:
                file.write(self.own[-1])

    @rule(
        name=PLACES,
        target_name=st.sampled_from(["", "parts", "parts/A", "total.txt", "parts/A/part.nc", "gone"]),
    )
    def link(self, name, target_name):
        path = self.out / name
        if self.is_open(name):
            if path.exists() or path.is_symlink():
                path.rename(self.out / f"moved-{next(self.count)}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(self.other / target_name)

    @rule(name=st.sampled_from([".mtzrf-manifest", ".mtzrf-output"]))
    def lose(self, name):
        (self.out / name).unlink(missing_ok=True)

    @rule(
        edits=st.lists(PLACES | st.integers(0, 99), max_size=3),
        parts=st.sampled_from(["A", "AB", "BC"]),
        size=st.sampled_from([1, 2, -1]),
        last=st.integers(1, 3),
        moves=st.none() | st.integers(0, 12),
    )
    def run(self, edits, parts, size, last, moves):
        for edit in edits:
            present = sorted(files(self.out)) or ["total.txt"]
            self.write_or_edit(edit if isinstance(edit, str) else present[edit % len(present)])
        replace, left = Path.replace, itertools.count()

        def replace_or_die(path, target):
            moved = replace(path, target)
            if next(left) == moves:
                raise Killed
            return moved

        with mock.patch.object(Path, "replace", replace_or_die), contextlib.suppress(Killed):
            try:
                command(self.out, parts, size, TABLE[:last], force=True)
            except InputError:
                assert size < 0
                return
            now = files(self.out)
            for part in parts:
                assert read_dataset(self.out / f"parts/{part}/part.nc", "part")["size"] == size
                assert last < 2 or now[f"parts/{part}/page.txt"] == f"{part} is {size}".encode()
            assert last < 3 or now["total.txt"] == f"{parts} of {size}".encode()

    @invariant()
    def all_of_the_users_work_is_there(self):
        contents = b"".join(path.read_bytes() for path in self.out.rglob("*") if path.is_file())
        assert [text for text in self.own if text not in contents] == []
        assert files(self.other) == self.others
        assert not (self.other / "gone").exists()


TestHousehold = Household.TestCase
TestHousehold.settings = settings(max_examples=60, stateful_step_count=12, phases=[Phase.generate])
