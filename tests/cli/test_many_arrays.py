"""What the screen shows of a study with many arrays."""

import pandas as pd
import pytest

from mtzrf.cli.actions import _show
from mtzrf.cli.screen import Screen
from mtzrf.inversion import summarize_nothing

UNCONVERGED = "The chains have not converged (R-hat {}, effective sample size 40; wanted under 1.01)."
BOUND = "The {}'s depth leans on the prior bound of {} km."


@pytest.fixture
def summary():
    facts = {"latitude": 0, "longitude": 0, "n_stations": 9, "n_rf": 1200}
    table = pd.concat(
        [summarize_nothing({"array": f"A{n}", **facts}, "") for n in range(7)], ignore_index=True
    )
    table = table.fillna(2.0).assign(depth_410_km=411.0, depth_660_km=662.0, thickness_km=251.0)
    table[["detected_410", "detected_660", "reliable_contrast", "converged"]] = True
    table["warnings"] = [f"The 520 is not detected (Bayes factor 0.{n + 1})." for n in range(7)]
    return table


def shown(summary, capsys):
    _show({"summary": summary}, {}, Screen(quiet=False))
    out, err = capsys.readouterr()
    return {line.split()[0]: line for line in out.splitlines() if line.strip()}, err.splitlines()


def test_each_array_has_one_row_with_no_number_that_is_not_a_measurement(summary, capsys):
    summary.loc[1, "detected_660"] = summary.loc[2, "reliable_contrast"] = summary.loc[3, "converged"] = False
    summary.loc[4, "depth_410_km"] = float("nan")
    rows, _ = shown(summary, capsys)
    assert " ".join(rows["A0"].split()) == "A0 1200 411.0 ± 2.0 662.0 ± 2.0 251.0 ± 2.0 2.0 ± 2.0 yes"
    assert rows["A1"].count("not detected") == 2
    assert [words in rows[f"A{n}"] for n, words in enumerate(("unreliable", "NO", "no result"), 2)] == [
        True
    ] * 3


def test_each_kind_of_warning_comes_once_with_its_arrays(summary, capsys):
    added = UNCONVERGED.format(1.2), UNCONVERGED.format(1.3), BOUND.format(410, 380), BOUND.format(660, 700)
    summary.loc[1:4, "warnings"] += [f" | {warning}" for warning in added]
    assert shown(summary, capsys)[1] == [
        "warning: Every array: The 520 is not detected (Bayes factor …). See summary.csv.",
        f"warning: A1, A2: {UNCONVERGED.format('…')} See summary.csv.",
        f"warning: A3: {added[2]}",
        f"warning: A4: {added[3]}",
    ]


@pytest.mark.parametrize("warning", [UNCONVERGED.format(1.2), BOUND.format(410, 380)])
def test_unconverged_chains_and_prior_bounds_name_every_array(summary, capsys, warning):
    lines = shown(summary.assign(warnings=warning), capsys)[1]
    assert lines == [f"warning: A0, A1, A2, A3, A4, A5, A6: {warning}"]
