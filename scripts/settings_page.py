#!/usr/bin/env python3
"""Write docs/settings.md and docs/catalog/settings.md from the settings' own descriptions."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from mtzrf.catalog.settings import SECTIONS
from mtzrf.study.settings import StudySettings, preset_values
from mtzrf.workflow.settings import Settings

INTRODUCTION = """\
# Settings

No setting is needed. `mtzrf init` writes a study file with all of them commented out. Give it as the input,
`mtzrf run study.toml -o out`, or add a few changes to any command with `--config FILE`.

Later sources win: the output folder's own `settings.toml` (for the commands that carry on in a folder), the study
file, `--preset`, `--config`, then flags. Paths are relative to the file that names them. Names and choices may be in
any letter case, and a mistyped name is refused with the nearest valid one.

In Python, each function takes its section's settings as keywords, and a subsection as a dictionary.

The last column is what `--preset thesis` changes; [the method](method.md#the-thesiss-recipe) says why.
"""

CATALOG_INTRODUCTION = """\
# Settings of the catalog

No setting is needed. One TOML file serves every command, through `--config FILE`, and each reads the sections that it
needs. Flags win over the file, and `settings.toml` in the output folder records what was used. A mistyped name is
refused with the nearest valid one. In Python, each function takes its section's settings as keywords.
"""


def tables(settings: Settings, thesis: dict | None, section: str = "") -> Iterator[str]:
    """With ``thesis``, a last column has what that preset changes."""
    yield f"\n## [{section}]\n\n" if section else "\n## Top level\n\n"
    headings = ["Setting", "Default", "Meaning", *(() if thesis is None else ("Thesis",))]
    yield f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|\n"
    for name, value in settings:
        field = type(settings).model_fields[name]
        if not isinstance(value, Settings) and name != "version":
            kinds = (field.annotation, *get_args(field.annotation))
            choices = [f"`{one}`" for kind in kinds if get_origin(kind) is Literal for one in get_args(kind)]
            named = all(choice.strip("`") in field.description for choice in choices)
            meaning = field.description if named else f"{field.description} One of {', '.join(choices)}."
            yield f"| `{name}` | {written(value)} | {meaning} |"
            yield "\n" if thesis is None else f" {written(thesis.get(name))} |\n"
    for name, value in settings:
        if isinstance(value, Settings):
            yield from tables(value, thesis and thesis.get(name, {}), f"{section}.{name}".lstrip("."))


def written(value: object) -> str:
    return "" if value is None else f"`{json.dumps(value, default=str)}`"


def pages() -> dict[str, str]:
    catalog = (line for name, section in SECTIONS.items() for line in tables(section(), None, name))
    return {
        "docs/settings.md": INTRODUCTION + "".join(tables(StudySettings(), preset_values("thesis"))),
        "docs/catalog/settings.md": CATALOG_INTRODUCTION + "".join(catalog),
    }


if __name__ == "__main__":
    for name, page in pages().items():
        (Path(__file__).parents[1] / name).write_text(page, encoding="utf-8")
