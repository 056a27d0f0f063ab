"""A fetch loses nothing that the user has put into its folder, or changed there."""

import re

import pytest

from mtzrf.records import index_files

FIRST_TWO = {"end": "2020-01-12"}


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), count=1, flags=re.DOTALL)
    assert count
    path.write_text(text)
    return text


def deepen_the_first_event(path):
    return edit(path, r"<depth><value>[\d.]+", "<depth><value>699000")


def visible(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(path): (folder / path).read_bytes() for path in paths if not str(path).startswith(".")}


@pytest.fixture
def folder(project):
    return project.data / "fetched"


@pytest.mark.parametrize("flags", [(), ("--recheck",)])
def test_edits_stay_in_place_while_there_is_nothing_new(project, folder, flags):
    project.fetch()
    deepen_the_first_event(folder / "events.xml")
    edit(folder / "events.xml", r"<event [^\n]*\n</eventParameters>", "</eventParameters>")
    edit(next(folder.glob("stations/*.xml")), r"<Azimuth([^>]*)>90.0", r"<Azimuth\1>102.5")
    for name in ("notes.txt", "stations/.mine.partial", "waveforms/SY/.mine.partial"):
        (folder / name).write_text("mine")
    before = visible(folder)
    ended = project.fetch(*flags)
    assert ended.status == 0
    assert visible(folder) == before
    assert "in the way" not in ended.err


def test_an_edited_catalog_is_kept_and_still_counts_when_events_are_added(project, folder):
    project.fetch(**FIRST_TWO)
    edited = deepen_the_first_event(folder / "events.xml")
    ended = project.fetch("--recheck")
    assert "is kept as events.kept-1.xml" in ended.err
    assert (folder / "events.kept-1.xml").read_text() == edited
    archive = index_files(project.data)
    assert (len(archive.events), archive.events["depth_km"][0]) == (4, 699)
    assert not any("repeat" in warning for warning in archive.warnings)

    before = visible(folder)
    assert "in the way" not in project.fetch("--recheck").err
    assert visible(folder) == before
    (folder / "events.kept-1.xml").unlink()
    project.fetch()
    assert len(project.records()) == 16


def test_edited_stationxml_is_kept_when_the_same_answer_comes_again(project, folder, expected):
    project.fetch()
    [path] = folder.glob("stations/*.xml")
    original, edited = path.read_text(), edit(path, "</FDSNStationXML>", "half way through an edit")
    assert f"is kept as {path.stem}.kept-1.xml" in project.fetch("--recheck").err
    assert (path.read_text(), path.with_suffix(".kept-1.xml").read_text()) == (original, edited)


def test_an_unedited_catalog_is_replaced_and_a_deleted_one_comes_back(project, folder, expected):
    project.fetch(**FIRST_TWO)
    assert "in the way" not in project.fetch().err
    assert [path.name for path in folder.glob("*.xml")] == ["events.xml"]
    (folder / "events.xml").unlink()
    project.fetch()
    assert project.records() == expected


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_folder_with_no_manifest_carries_on(project, centre, folder, is_edited):
    """As one of the first release is."""
    project.fetch(**FIRST_TWO)
    (folder / ".mtzrf-manifest").unlink()
    if is_edited:
        deepen_the_first_event(folder / "events.xml")
    project.fetch("--dry-run")
    assert ("in the way" in project.fetch().err) == is_edited
    assert set(centre.sent.values()) == {1}
    assert len([query for query in centre.queries if query.parameters.get("level") == "response"]) == 1
    events = index_files(project.data).events
    assert (len(events), events["depth_km"][0] == 699) == (4, is_edited)


@pytest.mark.parametrize("name", ["waveforms", "waveforms/SY"])
def test_nothing_is_written_through_a_link_and_what_is_behind_it_is_held(
    project, centre, folder, tmp_path, expected, name
):
    project.fetch(**FIRST_TWO)
    elsewhere = (folder / name).rename(tmp_path / "elsewhere")
    (folder / name).symlink_to(elsewhere)
    before = visible(elsewhere)
    assert "in the way" in project.fetch().err
    assert project.fetch().status == 0
    assert visible(elsewhere) == before
    assert set(centre.sent.values()) == {1}
    assert project.records() == expected


def test_a_ledger_that_is_a_link_is_not_written_through(project, folder, tmp_path):
    project.fetch("--dry-run")
    other = (folder / ".ledger").rename(tmp_path / "other")
    (folder / ".ledger").symlink_to(other)
    before = other.read_bytes()
    assert (project.fetch().status, other.read_bytes()) == (2, before)
