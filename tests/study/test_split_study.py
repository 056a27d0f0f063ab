"""Splitting on the command line."""

import pandas as pd
import pytest

from mtzrf.synthetic import Splitting, make_study


@pytest.mark.slow
def test_both_numbers_are_in_the_summary_on_the_screen_and_in_the_report(
    command, true_mantle, short, tmp_path
):
    data, out, table = tmp_path / "data", tmp_path / "out", tmp_path / "sks.csv"
    make_study(true_mantle, n_stations=2, n_events=24, noise=0.1, splitting=Splitting(130, 1.2)).write(data)
    ended = command("run", data, "-o", out, "--config", short)
    row = pd.read_csv(out / "summary.csv").iloc[0]
    assert row["splitting"] == "corrected"
    assert row["fast_axis_deg"] == pytest.approx(130, abs=3)
    assert row["splitting_delay_s"] == pytest.approx(1.2, abs=0.1)
    for text in (" ".join(ended.out.split()), (out / "report.html").read_text(encoding="utf-8")):
        assert f"fast axis {row['fast_axis_deg']:.0f} ±" in text
        assert f"delay {row['splitting_delay_s']:.2f} ±" in text
    assert (out / "arrays/SY/splitting.png").exists()
    assert "splitting" in set(pd.read_csv(out / "arrays/SY/budget.csv")["source"])

    # A table is found beside the settings, and a change in it makes the stack stale.
    (tmp_path / "sks.toml").write_text('stack.splitting.table = "sks.csv"')
    for axis_deg in (128, 133):
        table.write_text(f"sta,phi,dt\nS001,{axis_deg},1.2\nS002,{axis_deg},1.2\n")
        assert command("invert", out, "--config", tmp_path / "sks.toml").status == 0
        row = pd.read_csv(out / "summary.csv").iloc[0]
        assert (row["splitting"], row["fast_axis_deg"]) == ("from table", axis_deg)


def test_a_bad_table_is_refused_in_one_line(command, out, tmp_path):
    (tmp_path / "sks.csv").write_text("station,phi\nS001,10\n")
    (tmp_path / "sks.toml").write_text('stack.splitting.table = "sks.csv"')
    ended = command("stack", out, "--config", tmp_path / "sks.toml")
    assert ended.status == 2
    assert "no column is named delay_s or dt" in " ".join(ended.err.split())
