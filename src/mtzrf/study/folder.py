"""A study's output folder: the name of each result, and how a folder of format 1 is taken over."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from mtzrf.errors import InputError
from mtzrf.storage import as_table, read_tree, safe_name, stored_attributes
from mtzrf.storage.folder import Folder
from mtzrf.storage.manifest import OUTPUT_MARKER, Entry, Manifest, read_marker
from mtzrf.study.settings import StudySettings, load_settings
from mtzrf.workflow import stages
from mtzrf.workflow.settings import to_toml

SETTINGS = "settings.toml"
RECORDS = "synthetic_records"
INDEX = "receiver_functions/index.nc"
REJECTED = "rejected.csv"
ASSEMBLY = "assembly.nc"
MEMBERS = "arrays.csv"
SUMMARY, FINDINGS = "summary.csv", "findings.json"
REPORT = "report.html"
STACK, POSTERIOR = "stack.nc", "posterior.nc"
STACKS, POSTERIORS = f"arrays/*/{STACK}", f"arrays/*/{POSTERIOR}"

INDEX_KIND, STACK_KIND, POSTERIOR_KIND = "index of receiver functions", "stack", "posterior"

_OUR_MAP = re.compile(rb"mtzrf format \d(?!, results 0{32})")  # zeros mark the map of a user's table


def piece_name(event: str, within: str = "receiver_functions") -> str:
    return f"{within}/{safe_name(event)}.nc"


def in_array(array: str, file: str) -> str:
    return f"arrays/{safe_name(array)}/{file}"


class StudyFolder(Folder):
    def __init__(self, root: Path) -> None:
        super().__init__(root, "output")

    @property
    def is_output(self) -> bool:
        """Whether mtzrf wrote this folder. A copy may have lost its hidden files."""
        return (self.root / OUTPUT_MARKER).exists() or self.has(INDEX) or bool(self.names(STACKS))

    def require_known_format(self) -> None:
        """Refuse what a later mtzrf wrote, before any of it can be taken for stale."""
        read_marker(self.root, "output")
        Manifest(self.root)
        for name in (INDEX, *self.names(STACKS), *self.names(POSTERIORS)):
            stored_attributes(self.root / name)

    def require_output(self) -> None:
        self.require_known_format()
        if not os.path.lexists(self.root):
            raise InputError(
                f"{self.root}: no such folder; check the path, or make it with mtzrf run or mtzrf rf"
            )
        if not self.is_output:
            raise InputError(
                f"{self.root}: is not an output folder of mtzrf; make one with mtzrf run or mtzrf rf"
            )
        if not self.has(SETTINGS):
            raise InputError(
                f"{self.root / SETTINGS}: is missing; copy it along with the results, or run mtzrf run"
            )

    def saved_settings(self) -> StudySettings | None:
        with suppress(InputError):
            return load_settings(inherited=self.root / SETTINGS, quiet=True)
        return None

    def settings_text(self, settings: StudySettings) -> str:
        """As TOML, in which a file that lies inside the folder moves with it."""
        root = self.root.resolve()
        return to_toml(
            settings.with_files(lambda path: path.relative_to(root) if path.is_relative_to(root) else path)
        )

    def is_copy(self, directory: str) -> bool:
        """Whether a folder in arrays/ is the user's copy of another array's. A stack alone may be renamed."""
        name = PurePosixPath(directory).name
        stack, posterior = (stored_attributes(self.root / directory / file) for file in (STACK, POSTERIOR))
        if safe_name(stack.get("array", name)) == name or "array" not in stack:
            return False
        return safe_name(posterior.get("array", name)) != name

    def upgrade(self) -> dict[str, Entry]:
        """List the results without hashes, since nothing shows whether they were edited. So none is ever deleted."""
        from mtzrf.study.stages import STAGES

        if not self.is_output:
            return {}
        found = {
            name: Entry(s.name)
            for s in STAGES.values()
            for pattern in s.outputs
            for name in self.names(pattern)
        }
        foreign = set(self._foreign(list(found)))
        return {name: entry for name, entry in found.items() if name not in foreign}

    def _foreign(self, names: list[str]) -> Iterator[str]:
        """Those that only look like the names of results."""
        listed, events = {INDEX}, []
        with suppress(InputError):
            events = list(as_table(read_tree(self.root / INDEX, INDEX_KIND).children["pieces"])["event"])
        listed |= {
            piece_name(event, f"receiver_functions{sub}") for event in events for sub in ("", "/records")
        }
        for directory in (name.removesuffix(f"/{STACK}") for name in self.names(STACKS)):
            if (
                f"arrays/{safe_name(stored_attributes(self.root / directory / STACK).get('array', ''))}"
                == directory
            ):
                listed |= {name for name in names if name.startswith(f"{directory}/")}
        for name in self.names("maps/*.png"):
            with suppress(OSError), (self.root / name).open("rb") as file:
                if _OUR_MAP.search(file.read(1000)):
                    listed |= {name, name.removesuffix("png") + "pdf"}
        if self.names("comparison/*"):
            from mtzrf.study.comparison import CAPTIONS

            listed |= {f"comparison/{name}" for name in ("contents.txt", *CAPTIONS)}
        open_ended = ("receiver_functions/", "arrays/", "maps/", "comparison/", f"{RECORDS}/")
        return (name for name in names if name.startswith(open_ended) and name not in listed)


Run = stages.Run[StudyFolder, StudySettings]
