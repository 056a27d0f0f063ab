"""The statistics of two counts, and how often each raises a false alarm."""

import math
import re

import numpy as np
import pytest
from scipy import stats

from mtzrf.catalog.statistics.rate_changes import Windows, rate_change, ratio_interval
from mtzrf.catalog.statistics.selection import Coverage

ALWAYS = Coverage(np.empty(0), np.empty(0))


def test_the_tables_of_van_der_elst_and_others_are_reproduced(shared_data):
    paper = shared_data.parent / "papers" / "003_aff965a256cb712b.txt"
    if not paper.exists():
        pytest.skip("the paper is not in ../shared/papers")
    checked = 0
    for line in paper.read_text().splitlines():
        line = re.sub(r"10\^\{-3†\}", "0.001", line)
        cells = re.sub(r" ?<sup>[^\d]*?</sup>|</?(b|math)>|\$", "", line).split("\t")
        if len(cells) != 10 or not cells[3].isdigit() or cells[6] == "-":
            continue
        if cells[2] == "Maule" and cells[0].startswith(("Prague", "Trinidad", "Jones")):
            continue
        found = rate_change(int(cells[3]), int(cells[4]), 10, 10).iloc[0]
        for name, printed in (("p_binomial", cells[6]), ("p_poisson", cells[8])):
            assert round(found[name], len(printed) - 2) == float(printed), line
        checked += 1
    assert checked == 12


def test_a_case_worked_by_hand():
    found = rate_change(20, 12, 10, 2).iloc[0]
    assert found["rate_ratio"] == pytest.approx(3)
    assert found["beta_background"] == pytest.approx((12 - 4) / 2)
    assert found["beta"] == pytest.approx((12 - 32 / 6) / math.sqrt(32 * 5 / 36))
    assert found["z"] == pytest.approx((6 - 2) / math.sqrt(12 / 4 + 20 / 100))
    assert found["p_binomial"] == pytest.approx(
        sum(math.comb(32, k) * 5 ** (32 - k) for k in range(12, 33)) / 6**32
    )
    interval = stats.binomtest(12, 32).proportion_ci()
    assert ratio_interval(20, 12, 10, 2) == pytest.approx([5 * p / (1 - p) for p in interval])


@pytest.mark.parametrize(
    ("before", "after", "share"), [(20, 12, 0.2), (3, 9, 0.5), (0, 4, 0.7), (900, 130, 0.1)]
)
def test_the_poisson_test_matches_drawn_counts(before, after, share):
    b, a = np.random.default_rng(0).poisson((before + after) * np.array([1 - share, share]), (100_000, 2)).T
    drawn = np.mean(a * before >= after * b)
    found = rate_change(before, after, 1 - share, share)["p_poisson"].item()
    assert found == pytest.approx(drawn, abs=4 * math.sqrt(drawn / 100_000))


def test_what_no_events_cannot_tell_is_missing():
    none, only_after = rate_change(0, [0, 5], 1, 1).to_dict("records")
    assert (none["p_binomial"], none["p_poisson"]) == (1, 1)
    assert np.isnan([none["z"], none["beta"], only_after["beta_background"], only_after["rate_ratio"]]).all()
    assert only_after["z"] == only_after["beta"] == pytest.approx(math.sqrt(5))


@pytest.mark.parametrize(
    ("mean_before", "mean_after", "beta_rate"), [(5, 5, 0.125), (20, 20, 0.103), (20, 2, 0.054)]
)
def test_at_a_steady_rate_the_binomial_test_keeps_its_level_and_the_background_beta_does_not(
    mean_before, mean_after, beta_rate
):
    b, a = np.mgrid[:48, :48].reshape(2, -1)
    chance = stats.poisson.pmf(b, mean_before) * stats.poisson.pmf(a, mean_after)
    found = rate_change(b, a, mean_before, mean_after)
    for level in (0.01, 0.05, 0.1):
        assert 0.2 * level < chance[found["p_binomial"] <= level].sum() <= level
    assert chance[found["beta_background"] > 2].sum() == pytest.approx(beta_rate, abs=0.001)


def test_with_many_events_the_background_beta_has_twice_its_nominal_variance():
    """It takes the earlier count for exact."""
    found = rate_change(*np.random.default_rng(0).poisson(400, (2, 2000)), 1, 1)
    assert found[["beta_background", "beta", "z"]].var().tolist() == pytest.approx([2, 1, 1], rel=0.1)


def test_among_aftershocks_the_rank_keeps_its_level_and_the_binomial_test_does_not():
    rng = np.random.default_rng(1)
    windows, groups = Windows(10, 10, ALWAYS, (-500, 500)), []
    for _ in range(1000):
        main = rng.uniform(-700, 500, 240)
        parents = np.repeat(main, np.minimum(3 * rng.pareto(1.2, len(main)), 300).astype(int))
        groups.append(np.sort(np.append(main, parents + 0.01 * rng.pareto(0.3, len(parents)))))
    found = windows.test(groups)
    assert np.mean(found["p_binomial"] <= 0.05) > 0.2
    assert 0.03 < np.mean(found["p_rank"] <= 0.05) < 0.05 + 2 * math.sqrt(0.05 * 0.95 / 1000)


def test_over_every_time_of_one_catalog_the_rank_never_passes_its_level():
    rng = np.random.default_rng(2)
    days = np.sort(np.concatenate([rng.uniform(0, 60, 150), 20 + rng.exponential(1, 80)]))
    times = np.arange(20, 591) / 10
    p = np.array([Windows(2, 1, ALWAYS, (-at - 0.01, 60.01 - at))._ranks(days - at)[0] for at in times])
    for level in (0.02, 0.05, 0.2):
        assert 0.5 * level < np.mean(p <= level) <= level
