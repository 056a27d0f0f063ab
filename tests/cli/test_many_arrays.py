"""What the screen shows of a study with many arrays."""

import pandas as pd
import pytest

from mtzrf.cli.actions import _show
from mtzrf.cli.screen import Screen
from mtzrf.inversion.findings import about_the_chains
from mtzrf.inversion.summary import summarize_nothing
from mtzrf.inversion.wording import sentence
from mtzrf.sampling.convergence import Convergence
from mtzrf.workflow.findings import Finding


def unconverged(rhat):
    return next(about_the_chains(Convergence(rhat, 40), 1))


def bound(name, km):
    return Finding("depth_at_bound", name, {"bound": km})


@pytest.fixture
def summary():
    facts = {"latitude": 0, "longitude": 0, "n_stations": 9, "n_rf": 1200}
    table = pd.concat([summarize_nothing({"array": f"A{n}", **facts}) for n in range(7)], ignore_index=True)
    table = table.fillna(2.0).assign(depth_410_km=411.0, depth_660_km=662.0, thickness_km=251.0)
    table[["detected_410", "detected_660", "reliable_contrast", "converged"]] = True
    table["findings"] = [
        [Finding("not_detected", "520", {"bayes_factor": n / 10, "needed": 150})] for n in range(7)
    ]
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
    added = unconverged(1.2), unconverged(1.3), bound("410", 380), bound("660", 700), bound("660", 615)
    for findings, finding in zip(summary["findings"][1:], added, strict=False):
        findings.append(finding)
    assert shown(summary, capsys)[1] == [
        "warning: Every array: The 520 is not detected (Bayes factor …, where 150 is needed): its depth and width "
        "are not measurements, and its contrast is an upper limit. See summary.csv.",
        f"warning: A1, A2: {sentence(added[0]).replace('1.200', '…')} See summary.csv.",
        *(f"warning: A{n + 1}: {sentence(added[n])}" for n in (2, 3, 4)),
    ]


@pytest.mark.parametrize("finding", [unconverged(1.2), bound("410", 380)])
def test_unconverged_chains_and_prior_bounds_name_every_array(summary, capsys, finding):
    lines = shown(summary.assign(findings=[[finding]] * 7), capsys)[1]
    assert lines == [f"warning: A0, A1, A2, A3, A4, A5, A6: {sentence(finding)}"]
