import numpy as np
import pytest
from scipy.stats import norm, truncnorm

from mtzrf.sampling.evidence import savage_dickey


def test_the_bayes_factor_matches_the_ratio_of_evidences():
    random, mean, sd = np.random.default_rng(0), 1.0, 0.5
    posterior = truncnorm.rvs(-mean / sd, (10 - mean) / sd, mean, sd, 200_000, random_state=random)
    present, absent = (
        np.diff(norm.cdf([0.2, 10], mean, sd)) / 9.8,
        np.diff(norm.cdf([0, 0.2], mean, sd)) / 0.2,
    )
    assert savage_dickey(posterior, random.uniform(0, 10, 200_000), 0.2) == pytest.approx(
        present / absent, rel=0.06
    )


def test_a_short_chain_far_from_zero_is_still_strong_evidence():
    random = np.random.default_rng(0)
    assert savage_dickey(random.normal(5, 0.3, 200), random.uniform(0, 10, 4000), 0.2) > 1000


@pytest.mark.parametrize("mean", [-1.0, 0.0, 1.0])
def test_a_term_of_either_sign_is_weighed_as_its_closed_form_says(mean):
    random = np.random.default_rng(0)
    absent = np.diff(norm.cdf([-0.2, 0.2], mean, 0.5)).item()
    found = savage_dickey(random.normal(mean, 0.5, 200_000), random.uniform(-10, 10, 200_000), 0.2)
    assert found == pytest.approx((1 - absent) / 19.6 / (absent / 0.4), rel=0.06)
