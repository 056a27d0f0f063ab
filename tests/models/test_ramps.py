import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.earth import reference_profile
from mtzrf.errors import InputError
from mtzrf.inversion import InversionSettings
from mtzrf.models import PriorSettings, Ramp
from mtzrf.synthetic import Discontinuity, mantle

AK135 = reference_profile()
DEPTHS_KM = np.arange(0.25, 900, 0.5)
FURTHER = [
    Ramp("lvl", (330, 400), (-10, 0)),
    Ramp("560", (540, 600), (-5, 5)),
    Ramp("720", (690, 745), (0, 10)),
]


def model_of(further=(), **settings):
    return InversionSettings(**settings).ramps_in(
        AK135, ramps=[*PriorSettings().ramps(), *further] if further else ()
    )


FLAT, EARTH_LIKE = model_of(recipe="thesis"), model_of()


def test_contrast_is_measured_between_the_gradients_extended_to_mid_depth():
    vs_300 = AK135.at(300)[1]
    described = FLAT.describe(
        np.array([400, 420, vs_300 + 0.1, 5.1, 500, 510, 5.26, 5.3, 650, 670, 5.6, 6.0])
    )
    above, below = vs_300 + 0.1 + 0.001 * 10, 5.1 - 0.002 * 10
    assert described["contrast_410_pct"] == pytest.approx(100 * (below - above) / ((below + above) / 2))
    assert (described["depth_410_km"], described["width_410_km"], described["thickness_km"]) == (410, 20, 250)


def test_a_model_with_the_references_vs_is_the_reference():
    corners = np.array([409.99, 410.01, 4.87, 5.08, 510, 530, 5.292, 5.3344, 659.99, 660.01, 5.61, 5.96])
    np.testing.assert_allclose(FLAT.profile(corners).at(DEPTHS_KM), AK135.at(DEPTHS_KM), rtol=1e-3)


@pytest.mark.parametrize("further", [[], *([ramp] for ramp in FURTHER), FURTHER], ids=len)
def test_corners_give_the_profile_that_the_synthetic_earth_has_with_the_users_ratios(further):
    others = [Discontinuity(np.mean(ramp.depth_km), 8, np.mean(ramp.contrast_pct) / 2) for ramp in further]
    ramps = Discontinuity(400, 8, 7), Discontinuity(520, 20, 2), Discontinuity(650, 6, 4), *others
    expected = mantle(*ramps, vp_ratio=0.5, density_ratio=0.2)
    ends_km = np.array([[z - width / 2, z + width / 2] for z, width, _ in sorted(ramps)])
    model = model_of(further, recipe="thesis", vp_ratio=0.5, density_ratio=0.2)
    profile = model.profile(np.hstack([ends_km, expected.at(ends_km)[1]]).ravel())
    np.testing.assert_allclose(profile.at(DEPTHS_KM), expected.at(DEPTHS_KM), rtol=1e-12)


@given(st.floats(1, 30))
def test_the_first_guesses_contrasts_do_not_depend_on_its_widths(width_km):
    model = model_of(FURTHER[:1])
    described = model.measure(model.first_guess(width_km))
    contrasts = [described[f"contrast_{name}_pct"] for name in ("lvl", 410, 520, 660)]
    assert contrasts == pytest.approx([-1.5, 200 * 0.21 / 9.95, 1.5, 200 * 0.35 / 11.57], abs=1e-6)


@pytest.mark.parametrize("model", [EARTH_LIKE, FLAT])
def test_draws_keep_the_bounds_of_the_thesis(model):
    described = model.describe(model.draw(np.random.default_rng(0), 1000))
    for name, (low, high) in {410: (375, 445), 520: (470, 600), 660: (615, 705)}.items():
        depth, width = described[f"depth_{name}_km"], described[f"width_{name}_km"]
        assert low <= depth.min() < low + 2 < high - 2 < depth.max() <= high
        assert 0.1 <= width.min() < 1 < 39 < width.max() <= 40
        assert described[f"contrast_{name}_pct"].min() > 0
        assert described[f"vs_top_{name}_km_s"].min() >= 4.6
        assert described[f"vs_bottom_{name}_km_s"].max() <= 6.4


@pytest.mark.parametrize("recipe", ["calibrated", "thesis"])
def test_each_ramp_keeps_its_own_sign_and_bounds_and_none_overlaps_another(recipe):
    model = model_of([FURTHER[0]._replace(width_km=(2, 9)), FURTHER[1]], recipe=recipe)
    draws = model.draw(np.random.default_rng(0), 200)
    described = model.describe(draws)
    assert described["contrast_lvl_pct"].max() < 0
    assert described["contrast_560_pct"].min() < 0 < described["contrast_560_pct"].max()
    assert 2 <= described["width_lvl_km"].min() < described["width_lvl_km"].max() <= 9
    assert min(np.diff(model.knots(x)[:, 0]).min() for x in draws) > 0


@given(st.lists(st.sampled_from(FURTHER), unique=True), st.integers(0, 1000))
def test_the_default_priors_parameters_are_the_reported_quantities(further, seed):
    model = model_of(further)
    draws, count = model.draw(np.random.default_rng(seed), 3), 3 * len(model.ramps)
    described = model.describe(draws)
    np.testing.assert_allclose(
        [described[name] for name in model.names[:count]], draws[:, :count].T, atol=1e-9
    )


@pytest.mark.parametrize("further", [[], FURTHER[:1], FURTHER[1:]], ids=len)
def test_gradients_differ_from_each_other_by_the_priors_standard_deviation(further):
    model = model_of(further, prior={"gradient_sd_per_s": 0.0002})
    count = len(model.ramps)
    x = model.draw(np.random.default_rng(0), 1)[0]

    def gradients(own):
        depth_km, _, vs_km_s, _ = model.knots(np.append(x[:-count], own)).T
        return (np.diff(vs_km_s) / np.diff(depth_km))[::2]

    changes = np.array([gradients(unit) - gradients(0 * unit) for unit in np.eye(count)])
    parts = np.where(np.arange(count + 1) > model.discontinuities.index("660"), 3, 1)
    changes -= np.outer(changes.sum(axis=1), parts / parts.sum())  # the shift that they share
    np.testing.assert_allclose(changes @ changes.T / 0.0002**2, np.eye(count), atol=1e-6)


def test_parameters_mean_what_they_meant_in_the_checkpoints_of_the_first_release():
    log_prior, knots = EARTH_LIKE.evaluate(
        np.array([416, 10, 5.15, 515, 24, 1.5, 667, 14, 6.4, 1, -0.5, 0.25])
    )
    assert log_prior == pytest.approx(-0.77791951)
    assert knots[1:-1, 2] == pytest.approx([4.85685, 5.130096, 5.262186, 5.386068, 5.660162, 6.06179])


def test_only_the_default_prior_holds_the_gradients_near_the_references():
    def spread(model):
        knots = np.array([model.knots(x) for x in model.draw(np.random.default_rng(2), 500)])
        rise = knots[:, 3] - knots[:, 2]
        return np.sqrt(np.mean((rise[:, 2] / rise[:, 0] - 0.00212) ** 2))

    assert spread(EARTH_LIKE) < 0.001
    assert spread(FLAT) > 0.004


def test_bounds_that_admit_no_model_are_refused():
    with pytest.raises(InputError, match="widen"):
        model_of(prior={"vs_km_s": (6.3, 6.4)}).draw(np.random.default_rng(0), 1)


@pytest.mark.parametrize(
    "values",
    [
        {"prior": {"depth_410_km": (445, 375)}},
        {"prior": {"depth_520_km": (430, 600)}},
        {"window_km": (400, 750)},
    ],
)
def test_settings_that_make_no_model_are_refused(values):
    with pytest.raises(InputError, match="must"):
        InversionSettings(**values)


def test_two_ramps_of_one_name_and_a_vector_of_another_length_are_refused():
    with pytest.raises(InputError, match="one name"):
        model_of([Ramp("520", (540, 600))])
    with pytest.raises(ValueError, match="size 9"):
        EARTH_LIKE.profile(np.ones(9))
