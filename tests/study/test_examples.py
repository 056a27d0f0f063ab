import re
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_python_page_runs_as_written(data, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(data.parent)
    names = {}
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.S
    ):
        exec(code.replace("invert(stack)", "invert(stack, chains=2, min_steps=2000, max_steps=2000)"), names)
    assert names["row"]["depth_410_km"].item() == pytest.approx(418, abs=3)
    assert names["receiver_function"].argmax() == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.slow
def test_the_tutorial_runs_as_written(data, short, command, out, monkeypatch):
    monkeypatch.chdir(out.parent)  # the finished folder spares the first steps their work
    Path("data").symlink_to(data)
    monkeypatch.setattr("mtzrf.study.recovery.RECOVERY_WIDTHS_KM", (1.0,))
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), re.S)
    for kind, text in blocks:
        if kind != "sh":
            Path({"toml": "study.toml", "csv": "crust.csv"}[kind]).write_text(text)
            continue
        for line in text.splitlines():
            ended = command(*line.split()[1:], *(() if "report" in line else ("--config", short)))
            assert ended.status == 0, f"{line}: {ended.err}"
    assert pd.read_csv("out/summary.csv")["depth_410_km"].item() == pytest.approx(418, abs=3)
    assert (pd.read_csv("out/arrays/SY/crust.csv")["thickness_km"] == 35).all()
    assert Path("out/arrays/SY/recovery.png").is_file()
