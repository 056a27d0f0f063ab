import numpy as np
import pytest
from scipy.stats import norm, truncnorm

from mtzrf.inversion import findings
from mtzrf.inversion.settings import PriorSettings
from mtzrf.sampling.convergence import Convergence


def test_the_bayes_factor_matches_the_ratio_of_evidences():
    random, mean, sd = np.random.default_rng(0), 1.0, 0.5
    posterior = truncnorm.rvs(-mean / sd, (10 - mean) / sd, mean, sd, 200_000, random_state=random)
    present, absent = (
        np.diff(norm.cdf([0.2, 10], mean, sd)) / 9.8,
        np.diff(norm.cdf([0, 0.2], mean, sd)) / 0.2,
    )
    assert findings.bayes_factor(posterior, random.uniform(0, 10, 200_000)) == pytest.approx(
        present / absent, rel=0.06
    )


def test_a_short_chain_far_from_zero_is_still_strong_evidence():
    random = np.random.default_rng(0)
    assert findings.bayes_factor(random.normal(5, 0.3, 200), random.uniform(0, 10, 4000)) > 1000


def warnings_for(**changed):
    random = np.random.default_rng(0)
    draws = {
        "depth_410_km": random.normal(410, 2, 8000),
        "width_410_km": random.normal(20, 4, 8000),
        "vs_top_410_km_s": random.normal(4.87, 0.03, 8000),
        "vs_bottom_410_km_s": random.normal(5.1, 0.03, 8000),
    }
    return list(
        findings.about_the_bounds(draws | changed, PriorSettings(), {410: True, 520: False, 660: False})
    )


def test_estimates_clear_of_the_bounds_raise_no_warning():
    assert warnings_for() == []


@pytest.mark.parametrize(
    ("name", "bound", "sd", "words"),
    [
        ("depth_410_km", 445, -2, "depth leans on the prior bound of 445 km"),
        ("width_410_km", 0.1, 5, "only an upper limit: under 10 km"),
        ("width_410_km", 40, -5, "only a lower limit"),
        ("vs_top_410_km_s", 4.6, 0.02, "bound of 4.6 km/s"),
    ],
)
def test_an_estimate_against_a_bound_is_named(name, bound, sd, words):
    [warning] = warnings_for(**{name: bound + sd * np.abs(np.random.default_rng(1).standard_normal(8000))})
    assert words in warning


def test_a_width_that_fills_its_prior_is_not_resolved():
    [warning] = warnings_for(width_410_km=np.random.default_rng(1).uniform(0.1, 40, 8000))
    assert "not resolved" in warning


def test_poor_chains_and_a_poor_fit_are_named():
    assert list(findings.about_the_chains(Convergence(1.002, 3000), 1.1)) == []
    unconverged, poor = findings.about_the_chains(Convergence(1.2, 30), 3.0)
    assert "not converged" in unconverged
    assert "fits badly" in poor
