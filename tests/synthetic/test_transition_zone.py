import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.earth import reference_profile
from mtzrf.errors import InputError
from mtzrf.synthetic import Discontinuity, mantle


def ramps_near(depth_km, least_pct=0):
    return st.builds(
        Discontinuity,
        st.floats(depth_km - 10, depth_km + 10),
        st.just(0) | st.floats(1, 40),
        st.floats(least_pct, 8),
    )


RAMPS = Discontinuity(415, 0, 5.1), Discontinuity(502, 33, 0.1), Discontinuity(673, 25, 7.3)


def line_through(profile, depth_km):
    return np.polynomial.Polynomial.fit(depth_km, profile.at(depth_km)[1], 1)


@given(st.tuples(*map(ramps_near, (410, 520, 660))), st.lists(ramps_near(590, least_pct=-8), max_size=1))
def test_each_ramp_has_the_contrast_and_width_asked_for(usual, others):
    ramps = [*usual, *others]
    profile = mantle(*ramps)
    for depth_km, width_km, contrast_pct in ramps:
        top_km, bottom_km = depth_km - width_km / 2, depth_km + width_km / 2
        upper = line_through(profile, top_km - np.array([5, 1e-6]))(depth_km)
        lower = line_through(profile, bottom_km + np.array([1e-6, 5]))(depth_km)
        assert 200 * (lower - upper) / (lower + upper) == pytest.approx(contrast_pct, abs=1e-8)
        assert np.isclose(profile.depth_km, top_km).any()
        assert np.isclose(profile.depth_km, bottom_km).any()


@pytest.mark.parametrize("name", ["ak135", "iasp91"])
def test_it_joins_the_reference_without_a_jump(name):
    profile, reference = mantle(*RAMPS, reference=name), reference_profile(name)
    shallow_km, deep_km = np.linspace(0, 300, 61), np.linspace(760, 2000, 50)
    np.testing.assert_allclose(profile.at(shallow_km), reference.at(shallow_km))
    ratio = np.divide(profile.at(deep_km), reference.at(deep_km))
    np.testing.assert_allclose(ratio[1], 1)
    np.testing.assert_allclose(ratio / ratio[:, :1], 1)
    np.testing.assert_allclose(profile.at(760, "above"), profile.at(760, "below"))


def test_all_gradients_are_shifted_alike():
    profile, reference = mantle(*RAMPS), reference_profile()

    def gradient(model, top_km, bottom_km):
        return (model.at(bottom_km, "above")[1] - model.at(top_km)[1]) / (bottom_km - top_km)

    own = [gradient(reference, *span) for span in [(300, 410), (410, 660), (410, 660), (660, 760)]]
    shifts = np.subtract([gradient(profile, km, km + 5) for km in (320, 460, 590, 730)], own)
    np.testing.assert_allclose(shifts, shifts[0])


def test_vp_and_density_depart_from_the_reference_as_vs_does():
    ramps = Discontinuity(400, 8, 7), Discontinuity(520, 20, 2), Discontinuity(650, 6, 4)
    depth_km = [350, 470, 600, 700]
    own = mantle(*ramps, vp_ratio=0.6, density_ratio=0.4).at(depth_km)
    vp, vs, density = np.log(np.divide(own, reference_profile().at(depth_km)))
    assert np.abs(vs).max() > 0.02
    np.testing.assert_allclose([vp, density], [0.6 * vs, 0.4 * vs], atol=7e-4)


@pytest.mark.parametrize("d410", [(500, 60, 5), (305, 20, 5), (410, -1, 5), (np.nan, 10, 5)])
def test_ramps_out_of_order_are_refused(d410):
    with pytest.raises(InputError, match="in order"):
        mantle(Discontinuity(*d410), Discontinuity(520, 20, 1), Discontinuity(660, 5, 6))
