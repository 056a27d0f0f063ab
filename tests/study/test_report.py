"""The maps and the report, as the commands leave them."""

import base64
import io
import re
import shutil
from html.parser import HTMLParser

import pandas as pd
import pytest
from PIL import Image

from mtzrf.drawing.layers import Layers
from mtzrf.drawing.settings import MapSettings
from mtzrf.inversion.summary import in_words
from mtzrf.mineral_physics import CAVEATS, CITATIONS
from mtzrf.storage import safe_name, write_table
from mtzrf.study.map_contents import map_contents
from mtzrf.study.results import read_findings, read_summary
from mtzrf.workflow.findings import Finding

NAME = "<b>=1+1"


class Report(HTMLParser):
    """The page's elements and its text."""

    def __init__(self, folder):
        super().__init__()
        self.source, self.elements, self.texts = (folder / "report.html").read_text("utf-8"), [], []
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, *names):
        return [attributes[name] for _, attributes in self.elements for name in names if name in attributes]


def views(folder):
    paths = [*folder.glob("maps/*"), *folder.glob("comparison/*"), *folder.glob("report.html")]
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in paths}


def test_run_ends_on_maps_and_one_page_that_needs_nothing_else(finished, data):
    folder, ended = finished
    report, [row] = Report(folder), pd.read_csv(folder / "summary.csv").itertuples()
    assert "report.html" in ended.out
    assert (folder / "maps/depth_410_km.pdf").read_bytes().startswith(b"%PDF")
    assert {"410 depth", "Transition-zone thickness"} <= set(report.values("alt"))
    assert {address[:5] for address in report.values("src")} == {"data:"}
    anchors = {f"#{name}" for name in report.values("id")}
    assert set(report.values("href")) <= {"data:,", *anchors}
    assert not re.search(r"url\(|@import|://", re.sub(r'src="[^"]*"', "", report.source))
    for address in report.values("src"):
        with Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))) as image:
            assert image.width > 500
    said = [f"{row.depth_410_km:.1f}", *row.warnings.split(" | "), *CAVEATS, *CITATIONS, "max_steps = 1000"]
    said += ["The fit", "The posterior of Vs", "Checks", "upper-mantle Q times 1.5", "Records kept and lost"]
    assert [words for words in said if words not in report.text] == []
    assert "have not converged, so do not use these estimates: SY." in report.text
    assert str(data.parent) not in report.source


def test_views_are_kept_while_they_are_current_and_removed_once_they_are_not(command, out, tmp_path):
    shutil.copy(out / "quality/events.png", out / "maps/mine.png")
    before = views(out)
    for words in ("invert", "report", "map"):
        assert command(words, out).status == 0
    assert views(out) == before

    (tmp_path / "change.toml").write_text("mineral_physics.water_wt_pct = 1")
    assert command("invert", out, "--config", tmp_path / "change.toml").status == 0
    assert set(views(out)) == {"maps/mine.png"}


def test_other_records_leave_no_view_of_the_old_ones(command, data, out, tmp_path):
    changed = shutil.copytree(data, tmp_path / "data")
    min(changed.glob("waveforms/*")).unlink()
    assert command("rf", changed, "-o", out, "--force").status == 0
    assert views(out) == {}


def test_flags_change_a_map_and_not_the_study_and_the_report_shows_it(command, out, tmp_path):
    before, settings = views(out), (out / "settings.toml").read_bytes()
    (tmp_path / "grid.csv").write_text("lat,lon,z\n-80,0,1\n-80,170,2\n80,0,3\n80,170,4\n")
    flags = ["--region", "global", "--at", "piercing-points", "--background", tmp_path / "grid.csv"]
    ended = command("map", out, "--column", "depth_410_km", "--column", "nonsense", *flags)
    assert (ended.status, "No map of nonsense" in ended.err) == (0, True)
    assert command("report", out).status == 0
    changed = {name for name, _ in views(out).items() - before.items()}
    assert changed == {"maps/depth_410_km.png", "maps/depth_410_km.pdf", "report.html"}
    with Image.open(out / "maps/depth_410_km.png") as image:
        assert image.width > 1.5 * image.height
    assert (out / "settings.toml").read_bytes() == settings


def test_names_stay_text_and_paths_and_keys_stay_out(command, stacks_only, finished):
    folder, summary = stacks_only, pd.read_csv(finished[0] / "summary.csv")
    failed = summary.iloc[:, :5].assign(array="$^$", warnings="It failed: /home/a b/out/stack.nc: is damaged")
    write_table(folder / "summary.csv", pd.concat([summary.assign(array=NAME), failed]))
    write_table(folder / "arrays.csv", pd.DataFrame({"station": [f"XX.{NAME}"], "array": NAME}))
    (folder / "array_decisions.csv").write_text("network,rule,arrays,gap_km\n07,network,007,1200.0\n")
    (folder / "arrays/SY").rename(folder / "arrays" / safe_name(NAME))
    (folder / "settings.toml").write_text(
        'fetch.centres = ["http://127.0.0.1/?key=SECRET"]\nmaps.columns = ["depth_410_km"]\n'
        'maps.title = "<b>Made up"'
    )
    assert command("report", folder).status == 0
    report = Report(folder)
    assert "b" not in {tag for tag, _ in report.elements}
    assert report.texts.count(NAME) == 2
    assert "<b>Made up: The mantle transition zone" in report.text
    assert f"XX.{NAME}" in report.text
    assert "It failed: stack.nc: is damaged" in report.text
    assert {"gap km", "07", "007", "1200"} <= set(report.texts)
    assert "SECRET" not in report.source


def test_a_folder_of_stacks_has_a_report_and_no_maps(command, stacks_only):
    assert command("report", stacks_only).status == 0
    report = Report(stacks_only)
    assert "mtzrf invert makes them" in report.text
    assert report.values("alt") == ["The stack in each band, and its 90% band."]
    refused = command("map", stacks_only)
    assert (refused.status, "mtzrf invert" in refused.err) == (2, True)


def test_a_study_with_no_result_says_why(command, data, tmp_path):
    (tmp_path / "strict.toml").write_text("receiver.min_signal_to_noise = 1e9")
    folder = tmp_path / "out"
    assert command("run", data, "-o", folder, "--config", tmp_path / "strict.toml").status == 0
    assert command("report", folder).status == command("map", folder).status == 0
    assert all(words in Report(folder).text for words in ("Too few records", "low signal-to-noise"))
    assert not list(folder.glob("maps/*"))


def test_a_table_of_ones_own_is_told_which_of_its_columns_were_passed_over(command, tmp_path):
    (tmp_path / "mine.csv").write_text("station,lat,lon,depth_410_km,olivine,H\nA,1,2,410,60,35\n")
    ended = command("map", tmp_path / "mine.csv", "-o", tmp_path / "maps")
    assert (ended.status, "No map of olivine, H (use --column" in ended.out) == (0, True)
    assert "no such column" not in ended.out + ended.err


def test_a_table_of_ones_own_is_mapped_and_drawn_again_when_it_changes(command, tmp_path):
    table, png = tmp_path / "mine.csv", tmp_path / "maps/delay_s.png"
    pictures = []
    for delay in ("1,5", "2,5"):
        table.write_text(
            f"My picks\nName;Lat;Lon;Delay (s);Note\n{NAME};10,5;350;{delay};a\nB;12;5;;b\nSum;22,5;355;9;\n",
            "utf-16",
        )
        ended = command("map", table, "-o", png.parent)
        assert (ended.status, "footer" in ended.err) == (0, True)
        pictures.append(Image.open(io.BytesIO(png.read_bytes())).tobytes())
    assert {path.name for path in png.parent.glob("[!.]*")} == {"delay_s.png", "delay_s.pdf"}
    assert pictures[0] != pictures[1]


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("lat,x\n1,2\n", [], "longitude"),
        ("lat,lon,x\n", [], "no rows"),
        ("lat,lon,x\n1,2,3\n1,3,4\n2,2,4..5\n", [], "line 4: x '4..5'"),
        ("lat,lon,x,detected_410\n1,2,3,maybe\n", [], "true or false"),
        ("lat,lon,depth\n1,2,3\n", ["--column", "dept"], "the nearest is depth"),
        ("lat,lon,x\n1,2,3\n", ["--region", "10/20/40/30"], "west, east, south and north"),
        ("lat,lon,x\n1,2,3\n", ["--at", "piercing-points"], "no piercing points"),
        ("lat,lon,x\n1,2,3\n", ["--lines", "absent.json"], "absent.json"),
        ("lat,lon,x\n1,2,3\n", ["-o", __file__], "is not a folder"),
    ],
)
def test_bad_input_to_a_map_is_refused_in_one_line(command, tmp_path, text, flags, said):
    (tmp_path / "mine.csv").write_text(text)
    ended = command("map", tmp_path / "mine.csv", "-o", tmp_path / "maps", *flags)
    [line] = ended.err.splitlines()
    assert (ended.status, said in line) == (2, True), line


@pytest.mark.parametrize("kept", ["sentences", "codes"])
def test_flags_and_map_notes_follow_the_codes_or_else_the_first_releases_sentences(
    command, stacks_only, finished, kept
):
    findings = [
        Finding("depth_at_bound", "410", {"bound": 445}),
        Finding("partly_apparent_depths", values={"covered": 0.5}),
    ]
    summary = in_words(pd.read_csv(finished[0] / "summary.csv").copy().assign(findings=[findings]))
    summary = (
        summary.drop(columns="findings")
        if kept == "sentences"
        else summary.assign(warnings="In my own words.")
    )
    write_table(stacks_only / "summary.csv", summary)
    (stacks_only / "settings.toml").write_text('maps.columns = ["depth_410_km"]')
    assert command("report", stacks_only).status == 0
    report = Report(stacks_only)
    assert "An estimate leans on a bound of the prior: SY." in report.text
    assert set(summary["warnings"][0].split(" | ")) <= set(report.texts)
    content = map_contents(
        read_summary(stacks_only / "summary.csv"), "depth_410_km", MapSettings(), Layers(), {}
    )
    assert content.note.startswith("Some depths are apparent")


def test_the_summarys_findings_are_stored_with_their_values(out, monkeypatch):
    summary = read_summary(out / "summary.csv")
    monkeypatch.delattr("mtzrf.study.results.from_release")
    found = read_findings(out / "findings.json", summary)["SY"]
    assert [one.code for one in found] == summary["findings"][0].split()
    [unconverged] = (one for one in found if one.code == "not_converged")
    assert unconverged.values["rhat_max"] == pytest.approx(summary["rhat_max"][0], abs=1e-4)


@pytest.mark.parametrize("text", ["", "[]", '{"arrays": {"SY": [{"code": "newer"}]}}', '{"arrays": 1}'])
def test_damaged_findings_are_made_again_from_the_summary(finished, tmp_path, text):
    summary = read_summary(finished[0] / "summary.csv")
    (tmp_path / "findings.json").write_text(text)
    assert [one.code for one in read_findings(tmp_path / "findings.json", summary)["SY"]] == summary[
        "findings"
    ][0].split()
