"""The worked examples of docs/catalog, on the demo's folder."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import mtzrf.catalog
from mtzrf.cli.catalog import app

PAGES = sorted((Path(__file__).parents[2] / "docs/catalog").glob("*.md"))
PYTHON_PAGE = PAGES[0].with_name("python.md")


def blocks(page):
    return re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def commands(page):
    texts = [text.replace("\\\n", " ") for text in blocks(page)]
    return [
        words for text in texts for line in text.splitlines() if (words := shlex.split(line, comments=True))
    ]


@pytest.fixture(scope="session")
def catalog_demo(catalog_command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    (config := folder / "classical.toml").write_text('pick.method = "sta_lta"\n')
    catalog_command("demo", "-o", folder / "demo", "--config", config)
    return folder / "demo"


def test_the_demo_finds_its_faults(catalog_demo):
    found, true = (pd.read_csv(catalog_demo / name) for name in ("faults.csv", "input/true_faults.csv"))
    assert sorted(found["strike_deg"]) == pytest.approx(sorted(true["strike_deg"]), abs=3)
    assert sorted(found["dip_deg"]) == pytest.approx(sorted(true["dip_deg"]), abs=3)


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run_as_written(catalog_command, page, catalog_demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mtzrf.catalog.sources.tensors.greens.user_cache_path", lambda *_, **__: tmp_path)
    Path("demo").symlink_to(catalog_demo)
    for words in commands(page):
        catalog_command(*words[2:])
        assert list(Path(words[words.index("-o") + 1]).glob("*.*"))


def test_the_python_page_runs_as_written(catalog_demo, monkeypatch):
    monkeypatch.chdir(catalog_demo.parent)
    [code], names = re.findall(r"```python\n(.*?)```", PYTHON_PAGE.read_text(encoding="utf-8"), re.S), {}
    exec(code, names)
    assert (names["matches"]["status"] == "matched").sum() == len(names["good"]) > 50


def test_every_command_has_a_worked_example():
    shown = {words[2] for page in PAGES for words in commands(page)}
    names = {
        command.name or command.callback.__name__.replace("_", "-") for command in app.registered_commands
    }
    assert names - shown == {"demo", "build", "weights"}  # the demo is a build, and the last a download


def test_every_public_function_is_in_the_manual():
    page = PYTHON_PAGE.read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^\| `(\w+)\(", page)) == set(mtzrf.catalog.__all__)
    assert all(getattr(mtzrf.catalog, name).__doc__ for name in mtzrf.catalog.__all__)
