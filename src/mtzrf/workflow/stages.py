"""The one runner, which takes every command that writes results through its stages."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, Generic, TypeVar

from mtzrf.errors import InputError
from mtzrf.storage import UnwritableError
from mtzrf.storage.folder import Folder
from mtzrf.storage.manifest import digest
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Failure, Workers

logger = logging.getLogger(__name__)

FAILURES = "failures.txt"

AnyFolder = TypeVar("AnyFolder", bound=Folder)
AllSettings = TypeVar("AllSettings")


@dataclass(frozen=True)
class Stage:
    """A step of a command: ``make(run, *results)``, given the results of the stages that it ``needs``."""

    name: str
    make: Callable[..., Any]
    needs: Sequence[str] = ()
    settings: Sequence[str] = ()
    """The sections that it reads."""
    inputs: Sequence[str] = ()
    """Patterns of the folder's files whose change outdates its own. "./stack.nc" is the one beside each."""
    outputs: Sequence[str] = ()
    """Patterns of all that it may write."""
    check: Callable[[Any], object] | None = None
    """Given the settings before any stage runs, it raises now what ``make`` would raise hours later."""
    key: Callable[[Any], object] | None = None
    """Given the run, all else that its results depend on. With a key, a stage that is up to date is skipped
    whole. One without keeps those of its files that are, by their own fingerprints."""
    subject: str = ""
    """What it works on, if one folder can be given several: see `storage.manifest.Entry`."""


@dataclass
class Run(Generic[AnyFolder, AllSettings]):
    """One command's work on an output folder."""

    folder: AnyFolder
    settings: AllSettings
    workers: Workers = field(default_factory=Workers)
    force: bool = False
    """Whether a result may be replaced by one from less input."""
    show: Callable[[str], None] = lambda line: None
    results: dict[str, Any] = field(default_factory=dict)
    failures: list[tuple[str, Failure]] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)
    """What the stages have noted by `find`, whether they were made or skipped."""

    def __post_init__(self) -> None:
        self._stage: Stage | None = None
        self._note: dict[str, Any] = {}
        self._refusals = 0
        self._failed: set[str] = set()

    def carry_out(
        self, *groups: Sequence[Stage], table: Sequence[Stage] = (), saved: AllSettings | None = None
    ) -> None:
        """Check the stages, and then run them in turn.

        A group's results replace the folder's together, once all are whole; until then, only results that
        replace nothing are shown. ``table`` has all the stages of such a folder, in order, since these may
        outdate their results. Where the folder has ``saved`` settings, it is the changes to them that are checked.
        """
        stages = [stage for group in groups for stage in group]
        for stage in stages if saved is None else table:
            if stage.check and (saved is None or _sections(stage, saved) != _sections(stage, self.settings)):
                stage.check(self.settings)
        with self.folder.held():
            for group in groups:
                notes = {}
                for stage in group:
                    notes[_title(stage)] = self._do(stage, stages)
                    if stage.outputs:
                        self.folder.publish_if_new()
                # In this order, a command that is stopped leaves no new result beside a stale one.
                self.folder.foresee()
                self._outdate(table)
                self.folder.publish()
                for stage in (stage for stage in group if stage.outputs):
                    self.folder.sweep(stage.name, stage.subject, complete=not self.failures)
                    if stage.name in self.results and not self.failures:
                        self.folder.sweep_checkpoints(stage.name, stage.subject)
                    if notes[_title(stage)] and not self.failures:
                        self.folder.manifest.note(_title(stage), notes[_title(stage)])
                self._outdate(table)
            self._report_failures({stage.name for stage in stages if stage.outputs})

    def say(self, line: str) -> None:
        """Tell of a result. A stage that is skipped says the same again."""
        self._note.setdefault("said", []).append(line)
        self.show(line)

    def find(self, name: str, value: Any) -> None:
        """Note, in a form that JSON holds, what a later stage needs to know even if this one is skipped."""
        self.findings[name] = self._note.setdefault("findings", {})[name] = value

    def fail(self, what: str, failure: Failure, *, among: int = 0) -> None:
        """Note a unit that failed, so that the others can go on.

        A full disk stops them all. So does input that is bad for every one of the units that this is ``among``.
        """
        self._refusals += failure.is_input_error
        if failure.input_error is UnwritableError or 0 < among <= self._refusals:
            raise (failure.input_error or InputError)(failure.message)
        logger.error("%s failed: %s", what, failure.message)
        self.failures.append((what, failure))
        self._failed |= {self._stage.name} if self._stage else set()

    def rests_on(self, amounts: Mapping[str, float], unit: str) -> None:
        """Note how much input the stage has from each source, and refuse less than its finished results had."""
        assert self._stage
        earlier = self.folder.manifest.notes.get(_title(self._stage), {}).get(unit, {})
        lost = {name: was - amounts.get(name, 0) for name, was in earlier.items()}
        self.refuse_loss(lost, sum(earlier.values()), unit)
        self._note[unit] = dict(amounts)

    def refuse_loss(self, lost: Mapping[str, float], total: float, unit: str) -> None:
        """Stop before finished results are replaced by poorer ones, if any source has lost some of its input."""
        lost = {name: amount for name, amount in sorted(lost.items()) if amount > 0}
        if lost and not self.force:
            raise InputError(
                f"{self.folder.root}: its results rest on {total:,.0f} {unit}, and the input now "
                f"lacks {sum(lost.values()):,.0f} of them, most at {max(lost, key=lost.__getitem__)}. If a disk "
                "or a file is missing, put it back; or give -o another folder, or --force to replace the results"
            )

    def keep_if_less(self, lengths: Mapping[Path, int]) -> None:
        """For files that people also shorten on purpose: if one is shorter, the earlier results are kept too."""
        assert self._stage
        earlier = self.folder.manifest.notes.get(_title(self._stage), {}).get("lengths", {})
        self._note["lengths"] = {self.folder.relative(path): length for path, length in lengths.items()}
        for path, length in lengths.items():
            if length < earlier.get(self.folder.relative(path), 0):
                logger.info("%s holds less than it did, so the earlier results are kept as well.", path)
                self.folder.keep_earlier()

    def _outdate(self, table: Sequence[Stage]) -> None:
        for stage in (stage for stage in table if stage.inputs):
            self.folder.outdate(stage.name, stage.inputs, stage.outputs, stage.subject)

    def _do(self, stage: Stage, stages: Sequence[Stage]) -> dict[str, Any]:
        """Make or skip a stage, and give the note to keep with its results."""
        self._stage, self._note, self._refusals = stage, {}, 0
        self.folder.begin(stage.name, stage.outputs, stage.subject)
        # A stage that is skipped has no result for another.
        if all(map(self._is_current, [stage, *(later for later in stages if stage.name in later.needs)])):
            note = self.folder.manifest.notes[_title(stage)]
            for name in note["files"]:
                self.folder.keep(name, self.folder.entry(name).fingerprint)
            for warning in note["warnings"]:
                logger.warning("%s", warning)
            for line in note.get("said", ()):
                self.show(line)
            self.findings |= note.get("findings", {})
            return note
        stamp = self._fingerprint(stage) if stage.key else ""
        with noted_warnings() as warnings:
            self.results[stage.name] = stage.make(self, *(self.results[name] for name in stage.needs))
        if stage.key:
            self._note |= {"fingerprint": stamp, "files": self.folder.added(), "warnings": warnings}
        return self._note

    def _fingerprint(self, stage: Stage) -> str:
        assert stage.key
        files = [digest(self.folder.find(name)) for name in stage.inputs]
        return fingerprint(_software(), _sections(stage, self.settings), files, stage.key(self))

    def _is_current(self, stage: Stage) -> bool:
        note = self.folder.manifest.notes.get(_title(stage))
        return bool(
            stage.key
            and note
            and note.get("fingerprint") == self._fingerprint(stage)
            and all(digest(self.folder.find(name)) == sha256 for name, sha256 in note["files"].items())
        )

    def _report_failures(self, done: set[str]) -> None:
        """Keep the tracebacks, for a bug report, until the stages that failed have run well."""
        self.folder.begin("failures", [FAILURES])
        if self.failures:
            reports = (f"{what}: {why.message}\n{why.traceback}\n" for what, why in self.failures)
            self.folder.write_text(FAILURES, reports, " ".join(sorted(self._failed)))
            self.folder.publish()
        if self.failures or done.issuperset(self.folder.entry(FAILURES).fingerprint.split()):
            self.folder.sweep("failures", complete=True)


@contextmanager
def noted_warnings(*, shown: bool = True) -> Iterator[list[str]]:
    """A list that, when the context ends, has each warning that was logged in it. They may be kept from view."""
    root, notes = logging.getLogger("mtzrf"), BufferingHandler(capacity=2**62)
    notes.setLevel(logging.WARNING)
    before = root.handlers, root.propagate
    root.handlers, root.propagate = [*root.handlers * shown, notes], root.propagate and shown
    messages: list[str] = []
    try:
        yield messages
    finally:
        root.handlers, root.propagate = before
        messages += dict.fromkeys(" ".join(record.getMessage().splitlines()) for record in notes.buffer)


@cache
def _software() -> list[str | None]:
    """This package's files, and the names and versions of the others: after an upgrade, no stage is skipped whole."""
    installed = {path.name for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    return [*map(digest, sorted(Path(__file__).parents[1].rglob("*.py"))), *sorted(installed)]


def _sections(stage: Stage, settings: object) -> list[object]:
    return [getattr(settings, name) for name in stage.settings]


def _title(stage: Stage) -> str:
    return f"{stage.name} {stage.subject}".strip()
