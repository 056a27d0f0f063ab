"""An output folder, in which nothing of the user's is ever lost.

A result is written as a hidden draft, by any process. The process that holds the folder adds it, and later
publishes it: only then does the folder change. Four rules hold.

1. A file that is not in the manifest, or no longer has its hash, is the user's. It is never deleted or
   overwritten. If it is in the way it is renamed, and the user is told.
2. No link to a folder is followed, and a command never overwrites its own input.
3. Nothing is removed before its replacement is whole. A result that is outdated, and not yet made again, waits
   in `outdated/`.
4. A result is not replaced by one of other or less input: both are kept, or `workflow.stages` refuses.

Files go by their names: paths within the folder, with forward slashes.
"""

import itertools
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from mtzrf.errors import InputError
from mtzrf.storage.atomic import atomic_write, unwritable
from mtzrf.storage.lock import exclusive
from mtzrf.storage.manifest import Entry, Kind, Manifest, digest, read_marker, write_marker
from mtzrf.storage.netcdf import FORMAT_VERSION, Data, read_current
from mtzrf.storage.tables import write_table

logger = logging.getLogger(__name__)

DRAFTS = ".mtzrf-drafts"
OUTDATED = "outdated"
EARLIER = "earlier"
"""For replaced results that may have been edited, for all that can be told: those of format 1, and copies."""

_CHECKPOINTS = " checkpoints"  # after a stage's name, the owner of these
_NAMED = 10  # renamings that get a line each


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a name fits a shell pattern, in which no * passes a slash."""
    return any(name.count("/") == pattern.count("/") and fnmatchcase(name, pattern) for pattern in patterns)


class Folder:
    """A folder of results of one ``kind``; or, with none, any folder into which maps or records are written."""

    def __init__(self, root: Path, kind: Kind | None = None) -> None:
        self.root, self.kind = root, kind
        self._inputs: set[Path] = set()
        self._named: set[Path] = set()
        self._owner = Entry("")
        self._outputs: Sequence[str] = ()
        self._added: dict[str, Entry] = {}
        self._waiting: dict[str, Path | None] = {}  # the draft of each, if it has one
        self._must_wait = False
        self._is_marked = True
        self._changed: set[str] = set()
        self._displaced: set[tuple[str, str]] = set()
        self._renamed: dict[str, str] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets only what reading needs, since it is sent with every unit of work."""
        state = {name: value for name, value in vars(self).items() if name != "manifest"}
        return state | {"_added": {}, "_changed": set()}

    @cached_property
    def manifest(self) -> Manifest:
        return Manifest(self.root)

    def spare(self, given: Iterable[Path] = (), named: Iterable[Path] = ()) -> None:
        """Protect the command's input: the files that it was ``given``, and those ``named`` in its settings.

        A given file that is in the way is renamed. A named one will be looked for again by later commands, so it
        stays where it is, and the result takes another name.
        """
        self._named |= {path.resolve() for path in named if path.is_file()}
        self._inputs |= self._named | {path.resolve() for path in given}

    def relative(self, path: Path) -> str:
        """A path as seen from the folder, which stays the same if both are moved together."""
        with suppress(ValueError):  # on another drive
            return Path(os.path.relpath(path.resolve(), self.root.resolve())).as_posix()
        return path.resolve().as_posix()

    def upgrade(self) -> dict[str, Entry]:
        """Entries for the results in a folder of format 1, or in a copy that has lost its hidden files."""
        return {}

    @contextmanager
    def held(self) -> Iterator[None]:
        """Make the folder if need be, and keep other runs out of it."""
        nearest = next(path for path in (self.root, *self.root.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest}: is not a folder; give -o a folder, or a new name")
        if self.root.resolve() in self._inputs:
            raise InputError(f"{self.root}: is both the input and the output; give -o a folder of its own")
        with exclusive(self.root):
            self.manifest = Manifest(self.root)
            self._is_marked = not self.kind or read_marker(self.root, self.kind)[0] == FORMAT_VERSION
            if not (self._is_marked and self.manifest.exists):
                self.manifest.entries = self.upgrade() | self.manifest.entries
            try:
                for path in (self.root / DRAFTS, *self.root.glob(f"{DRAFTS}/*")):
                    if path.is_symlink() or path.is_file():
                        self._set_aside(path.relative_to(self.root).as_posix())
                yield
            finally:
                self._tell()

    # Reading, in any process.

    def find(self, name: str) -> Path:
        """Where a file is now: among the drafts, if this command has made it and has yet to publish it."""
        return self._waiting.get(self._own(name)) or self.root / self._own(name)

    def has(self, name: str) -> bool:
        return bool(self._waiting.get(self._own(name))) or self._is_there(self._own(name))

    def names(self, pattern: str) -> list[str]:
        """The published files that fit a pattern, whoever wrote them."""
        found = (path.relative_to(self.root).as_posix() for path in self.root.glob(pattern))
        return sorted(filter(self._is_there, found))

    def entry(self, name: str) -> Entry:
        """What the manifest says of a published file, which is nothing if it is not listed."""
        return self.manifest.entries.get(self._own(name), Entry(""))

    def is_ours(self, name: str) -> bool:
        """Whether a file is still as mtzrf wrote it."""
        entry = self.manifest.entries.get(name)
        return entry is not None and bool(entry.sha256) and self._content(name) == entry.sha256

    def is_current(self, name: str, fingerprint: str) -> bool:
        """Whether a file was written with this fingerprint, and is still as it was written."""
        return self.entry(name).fingerprint == fingerprint and self.is_ours(self._own(name))

    def is_edited(self, name: str, fingerprint: str) -> bool:
        """Whether a file was written with this fingerprint, and has been changed since."""
        entry = self.entry(name)
        return entry.fingerprint == fingerprint and bool(entry.sha256) and not self.is_ours(self._own(name))

    def stored(
        self, read: Callable[[Path, str], Data], name: str, kind: str, fingerprint: str
    ) -> Data | None:
        """A netCDF result with this fingerprint, or None. Either way, `add` it once it is known to be there.

        It may be published, or a draft of a run that was killed, or one that was outdated and holds again.
        """
        draft, outdated = self.draft(name), f"{OUTDATED}/{self._own(name)}"
        is_usable = self._is_there(self._own(name)) and not self.is_edited(name, fingerprint)
        found = read_current(read, self.root / self._own(name), kind, fingerprint) if is_usable else None
        if found is not None:
            draft.unlink(missing_ok=True)
            return found
        if self.is_current(outdated, fingerprint):
            with atomic_write(draft) as partial:
                shutil.copy2(self.root / outdated, partial)
        if (found := read_current(read, draft, kind, fingerprint)) is None:
            draft.unlink(missing_ok=True)
        return found

    # Writing.

    def begin(self, stage: str, outputs: Sequence[str], subject: str = "") -> None:
        """Take what is written from now on as this stage's, which may write nothing but its outputs."""
        self._owner, self._outputs = Entry(stage, subject), outputs

    def keep_earlier(self) -> None:
        """Rename the stage's earlier results, as those of other input, where they would be replaced."""
        self._displaced.add(self._owner[:2])

    def draft(self, name: str) -> Path:
        """Where to write a result, in any process."""
        return self.root / DRAFTS / self._owner.stage / self._own(name)

    @contextmanager
    def writing(self, name: str, fingerprint: str = "") -> Iterator[Path]:
        """A draft, which is added if the block succeeds."""
        try:
            self.draft(name).parent.mkdir(parents=True, exist_ok=True)
            yield self.draft(name)
        except OSError as error:
            raise unwritable(self.root / name, error) from None
        self.add(name, fingerprint)

    def write_table(self, name: str, table: pd.DataFrame, fingerprint: str = "") -> None:
        write_table(self.draft(name), table)
        self.add(name, fingerprint)

    def write_text(self, name: str, text: str | Iterable[str], fingerprint: str = "") -> None:
        with (
            self.writing(name, fingerprint) as draft,
            atomic_write(draft) as partial,
            partial.open("w", encoding="utf-8", errors="replace", newline="\n") as file,
        ):
            file.writelines([text] if isinstance(text, str) else text)

    def add(self, name: str, fingerprint: str = "") -> None:
        """Count a file among the stage's results: its draft if it has one, or else the file in its place."""
        if (sha256 := digest(self.draft(name))) is None:
            self.keep(name, fingerprint)
            return
        own = self._claim(name, sha256, fingerprint)
        self._waiting[own] = self.draft(name)
        if own != name and digest(self.root / own) != sha256:
            logger.warning("%s is named in the settings, so the new one is %s", self.root / name, own)

    def keep(self, name: str, fingerprint: str = "") -> None:
        """Count the published file among the stage's results, as it is."""
        entry = self.entry(name)
        self._waiting[self._claim(name, entry.sha256 * (entry.fingerprint == fingerprint), fingerprint)] = (
            None
        )

    def added(self) -> dict[str, str]:
        """The names of the stage's results so far, with their hashes."""
        return {name: entry.sha256 for name, entry in self._added.items() if entry[:2] == self._owner[:2]}

    def publish(self, *names: str) -> None:
        """Put these results in their places at once, as a checkpoint must be; or, with no names, all that wait."""
        for name in list(map(self._own, names) if names else self._waiting):
            with self._changing():
                self._publish(name)
        self._must_wait &= bool(self._waiting)

    def publish_if_new(self) -> None:
        """Publish what waits, unless any of it would replace something. So a first run shows its progress."""
        self._must_wait = self._must_wait or any(map(self._would_replace, self._waiting))
        if not self._must_wait:
            self.publish()

    def checkpoint(self, name: str, fingerprint: str) -> None:
        """Add and publish a piece of work. It is no result: any stage may use it, and none misses it."""
        self.add(name, fingerprint)
        self._added[name] = self._added[name]._replace(stage=self._owner.stage + _CHECKPOINTS)
        self.publish(name)

    def sweep_checkpoints(self, stage: str, subject: str) -> None:
        """Remove those that a stage, which has ended well, no longer used."""
        for name, entry in self._unclaimed(stage + _CHECKPOINTS):
            if entry.subject == subject:
                self.discard(name)

    def discard(self, name: str) -> None:
        """Remove a checkpoint that has served."""
        self._added.pop(name, None)
        with self._changing():
            for name_ in {name, f"{OUTDATED}/{name}"} & self.manifest.entries.keys():
                self._remove(name_)

    def sweep(self, stage: str, subject: str = "", *, complete: bool) -> None:
        """Clear what a stage made before, and has not made again. It is deleted only if the stage is complete."""
        for name, entry in self._unclaimed(stage):
            with self._changing():
                if entry[:2] in self._displaced:
                    # Half of the results of other input would pass for part of these.
                    self._remove(name, is_replaced=False)
                elif entry.subject == subject:
                    self._remove(name) if complete else self._outdate(name)
        if complete:
            shutil.rmtree(self.root / DRAFTS / stage, ignore_errors=True)
        with suppress(OSError):
            (self.root / DRAFTS).rmdir()

    def foresee(self) -> None:
        """Count as changed all that publishing will change, so that what rests on it can be outdated first."""
        self._changed.update(filter(self._would_replace, self._waiting))

    def outdate(self, stage: str, inputs: Sequence[str], outputs: Sequence[str], subject: str = "") -> None:
        """Move away those of a stage's results whose inputs have changed. In these, "./" is beside the result."""
        all_are = any(matches(name, inputs) for name in self._changed)
        entries, rivals = self.manifest.entries, {rival for _, rival in self._displaced}
        own = [name for name, entry in entries.items() if entry.stage == stage]
        for name in (*own, *self._copied_in(outputs)):
            beside = {str(PurePosixPath(name).parent / one) for one in inputs if one.startswith("./")}
            stays = name in self._added and not (name in self._changed and self._waiting.get(name))
            if (all_are or beside & self._changed) and not stays:
                with self._changing():
                    if (was := entries.get(name, Entry("", subject)).subject) in rivals:
                        self._remove(name, is_replaced=False)
                    elif was == subject:
                        self._outdate(name)

    def _copied_in(self, outputs: Sequence[str]) -> list[str]:
        """Unlisted files that have a result's very name and stand among listed ones, as a cluster's results do."""
        found = {name for own in outputs if "*" not in PurePosixPath(own).name for name in self.names(own)}
        found -= self.manifest.entries.keys()
        places = {PurePosixPath(name).parent for name in self.manifest.entries} if found else ()
        return sorted(name for name in found if PurePosixPath(name).parent in places)

    def _own(self, name: str) -> str:
        """The name that a result takes, which is another if the settings name the file that has its own."""
        path = PurePosixPath(name)
        while self._named and Path(os.path.realpath(self.root), path) in self._named:
            path = path.with_stem(f"{path.stem}.new")
        return str(path)

    def _claim(self, name: str, sha256: str, fingerprint: str) -> str:
        assert matches(name, self._outputs), f"{name} is not an output of {self._owner.stage}"
        self._added[self._own(name)] = self._owner._replace(sha256=sha256, fingerprint=fingerprint)
        return self._own(name)

    def _unclaimed(self, stage: str) -> list[tuple[str, Entry]]:
        entries = self.manifest.entries.items()
        return [(name, entry) for name, entry in entries if entry.stage == stage and name not in self._added]

    def _obstacle(self, name: str) -> str | None:
        """A link or a file that stands where a folder on the way to this name should."""
        for parent in reversed(PurePosixPath(name).parents[:-1]):
            if (self.root / parent).is_symlink() or (self.root / parent).is_file():
                return str(parent)
        return None

    def _is_there(self, name: str) -> bool:
        return (self.root / name).is_file() and not self._obstacle(name)

    def _content(self, name: str) -> str | None:
        """The hash of the plain file that has this name."""
        return (
            digest(self.root / name) if self._is_there(name) and not (self.root / name).is_symlink() else None
        )

    def _is_input(self, name: str) -> bool:
        return bool(self._inputs) and (self.root / name).resolve() in self._inputs

    def _would_replace(self, name: str) -> bool:
        new, old = self._added[name], self.entry(name)
        if not self._waiting[name]:
            return old.fingerprint not in ("", new.fingerprint)
        is_taken = self._obstacle(name) or os.path.lexists(self.root / name)
        return self._content(name) != new.sha256 if is_taken else old.sha256 not in ("", new.sha256)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            if self.kind and not self._is_marked:
                self.manifest.save()
                write_marker(self.root, self.kind)
                self._is_marked = True
            yield
        except OSError as error:
            raise unwritable(Path(error.filename2 or error.filename or self.root), error) from None

    def _publish(self, name: str) -> None:
        new, old = self._added[name], self.entry(name)
        if old.fingerprint not in ("", new.fingerprint):
            self._changed.add(name)
        if draft := self._waiting.pop(name):
            there = self._content(name)
            if {there, old.sha256} - {None, ""} != {new.sha256}:
                self._changed.add(name)
            if there == new.sha256:
                draft.unlink()
            else:
                if old.stage and old[:2] != new[:2]:
                    self._displaced.add(old[:2])
                self._move(draft, name, may_overwrite=there == old.sha256 and old[:2] not in self._displaced)
        # After the move: a run that is killed between the two leaves a file that counts as the user's.
        self.manifest.enter(name, new)

    def _move(self, source: Path, name: str, *, may_overwrite: bool) -> None:
        if obstacle := self._obstacle(name):
            self._set_aside(obstacle)
        elif os.path.lexists(self.root / name) and (not may_overwrite or self._is_input(name)):
            self._set_aside(name)
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        source.replace(self.root / name)

    def _outdate(self, name: str) -> None:
        if name.startswith(f"{OUTDATED}/"):
            return
        if self.is_ours(name) and not self._is_input(name):
            target = f"{OUTDATED}/{name}"
            self._move(self.root / name, target, may_overwrite=self.is_ours(target))
            self.manifest.enter(target, self.manifest.entries[name])
        self._remove(name)

    def _remove(self, name: str, *, is_replaced: bool = True) -> None:
        if self._is_there(name) and not self._is_input(name):
            if is_replaced and self.is_ours(name):
                (self.root / name).unlink()
            else:
                self._set_aside(name)
        self.manifest.enter(name, None)
        self._changed.add(name)
        if not self._obstacle(name):
            with suppress(OSError):
                for parent in PurePosixPath(name).parents[:-1]:
                    (self.root / parent).rmdir()

    def _set_aside(self, name: str) -> None:
        entry, path = self.manifest.entries.get(name), PurePosixPath(name)
        free: Iterable[PurePosixPath] = (path.with_stem(f"{path.stem}.kept-{n}") for n in itertools.count(1))
        if entry and not entry.sha256 and not self._obstacle(f"{EARLIER}/{name}"):
            free = (EARLIER / candidate for candidate in itertools.chain([path], free))
        kept = next(candidate for candidate in free if not os.path.lexists(self.root / candidate))
        (self.root / kept).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).rename(self.root / kept)
        self._renamed[str(kept)] = name

    def _tell(self) -> None:
        earlier = [name for kept, name in self._renamed.items() if kept.startswith(f"{EARLIER}/")]
        renamed = [(name, kept) for kept, name in self._renamed.items() if not kept.startswith(f"{EARLIER}/")]
        for name, kept in renamed[:_NAMED]:
            logger.warning("%s was in the way, and is kept as %s", self.root / name, Path(kept).name)
        if more := len(renamed[_NAMED:]):
            logger.warning("%d more files were in the way, and are kept in the same manner", more)
        if earlier:
            logger.warning(
                "Results that mtzrf cannot prove to be unedited were in the way, and are kept in %s: %s",
                self.root / EARLIER,
                _some(earlier),
            )
        gone = sorted(self._changed - self.manifest.entries.keys())
        waiting = [name for name in gone if f"{OUTDATED}/{name}" in self.manifest.entries]
        if waiting:
            logger.info("Outdated, and in %s until made again: %s", self.root / OUTDATED, _some(waiting))
        with suppress(InputError):  # on a full disk, the lines that were appended say the same
            self.manifest.close()


def _some(names: list[str]) -> str:
    names = sorted(names, key=lambda name: name.count("/"))
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)
