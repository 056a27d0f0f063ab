from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.earth import reference_profile
from mtzrf.inversion import InversionSettings, findings
from mtzrf.inversion.wording import SEPARATOR, from_release, sentence
from mtzrf.sampling.convergence import Convergence
from mtzrf.workflow.findings import Finding, from_json, to_json

# Code, subject and sentence: each kind of warning as mtzrf 0.1 itself wrote it. Never change a sentence here.
RELEASED = [
    line.split("\t") for line in Path(__file__).with_name("release_warnings.txt").read_text().splitlines()
]


def found_for(**changed):
    random = np.random.default_rng(0)
    draws = {
        "depth_410_km": random.normal(410, 2, 8000),
        "width_410_km": random.normal(20, 4, 8000),
        "contrast_410_pct": random.normal(5, 0.5, 8000),
        "vs_top_410_km_s": random.normal(4.87, 0.03, 8000),
        "vs_bottom_410_km_s": random.normal(5.1, 0.03, 8000),
    }
    model = InversionSettings().ramps_in(reference_profile())
    return list(findings.about_the_bounds(draws | changed, model, {"410": True, "520": False, "660": False}))


def test_estimates_clear_of_the_bounds_raise_no_warning():
    assert found_for() == []


@pytest.mark.parametrize(
    ("name", "bound", "sd", "code", "words"),
    [
        ("depth_410_km", 445, -2, "depth_at_bound", "depth leans on the prior bound of 445 km"),
        ("width_410_km", 0.1, 5, "width_upper_limit", "only an upper limit: under 10 km"),
        ("width_410_km", 40, -5, "width_at_bound", "only a lower limit"),
        ("contrast_410_pct", 20, -1, "contrast_at_bound", "bound of 20%"),
        ("vs_top_410_km_s", 4.6, 0.02, "vs_at_bound", "bound of 4.6 km/s"),
    ],
)
def test_an_estimate_against_a_bound_is_named(name, bound, sd, code, words):
    [found] = found_for(**{name: bound + sd * np.abs(np.random.default_rng(1).standard_normal(8000))})
    assert (found.code, found.subject) == (code, "410")
    assert words in sentence(found)


def test_a_width_that_fills_its_prior_is_not_resolved():
    assert found_for(width_410_km=np.random.default_rng(1).uniform(0.1, 40, 8000)) == [
        Finding("width_unresolved", "410")
    ]


def test_poor_chains_and_a_poor_fit_are_named():
    assert list(findings.about_the_chains(Convergence(1.002, 3000), 1.1)) == []
    assert [one.code for one in findings.about_the_chains(Convergence(1.2, 30), 3.0)] == [
        "not_converged",
        "poor_fit",
    ]


@pytest.mark.parametrize(
    ("contrast_pct", "sd", "clutter", "withheld"),
    [
        (5, 0.3, 0.1, False),
        (5, 0.5, 0.2, True),
        (5, 1.4, 0.2, False),
        (11.6, 3, 0.2, True),
        (2, 1, 0.4, True),
    ],
)
def test_a_misfit_withholds_the_contrast_unless_its_error_covers_it(contrast_pct, sd, clutter, withheld):
    draws = {"contrast_410_pct": np.random.default_rng(0).normal(contrast_pct, sd, 8000)}
    detection = findings.Detection(True, 1e6, hidden=False, clutter=clutter)
    assert len(list(findings.about_the_misfit({"410": detection}, draws))) == withheld


@pytest.mark.parametrize("separator", ["\n", SEPARATOR])
def test_every_sentence_of_the_first_release_gives_its_finding_and_comes_back(separator):
    found = from_release(separator.join(text for *_, text in RELEASED))
    assert [[one.code, one.subject, sentence(one)] for one in found] == RELEASED
    assert from_json(to_json(found)) == found


def test_the_numbers_in_a_released_sentence_become_values():
    text = "Depths are partly apparent: the tomography covers only 57% of the rays' upper mantle."
    assert from_release(text) == [Finding("partly_apparent_depths", "", {"covered": 0.57})]


@given(st.floats(0, 1e300) | st.just(float("inf")), st.floats(0, 1e7))
def test_any_number_that_a_sentence_can_hold_is_read_back(large, small):
    for finding in (
        Finding("not_detected", "520", {"bayes_factor": large, "needed": 150}),
        *findings.about_the_chains(Convergence(1.1 + large, small), 1),
    ):
        [back] = from_release(sentence(finding))
        assert (back.code, sentence(back)) == (finding.code, sentence(finding))


@given(st.text(st.characters(categories=["L", "N", "P", "Zs"]), min_size=1))
def test_a_sentence_that_no_release_wrote_is_kept(text):
    assert [sentence(one) for one in from_release(text)] == [text]
