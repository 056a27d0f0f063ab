from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mtzrf.reflectivity import spectral_ratio, surface_spectra

CRUST = np.array([[2, 3.5, 1.9, 2.2], [33, 6.4, 3.7, 2.8], [60, 8.6, 4.8, 3.4], [0, 7.9, 4.3, 3.3]]).T
SLOWNESS = [0.0, 0.06, 0.12]  # at the last, P is evanescent in the third layer
FREQUENCY_HZ = np.arange(600) / 300  # several blocks


@pytest.fixture(params=[None, 60.0], ids=["elastic", "with Q"])
def respond(request):
    """R/Z, R and Z of a model."""

    def spectra(model, frequency_hz=FREQUENCY_HZ, **options):
        arguments, options = (*model, SLOWNESS, frequency_hz), {"qs": request.param, **options}
        return np.array([spectral_ratio(*arguments, **options), *surface_spectra(*arguments, **options)])

    return spectra


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-11)


def test_splitting_layers_changes_nothing(respond):
    split = np.repeat(CRUST, [7, 20, 13, 1], axis=1)
    split[0] /= np.repeat([7, 20, 13, 1], [7, 20, 13, 1])
    assert_same(respond(split), respond(CRUST))


@pytest.mark.parametrize("position", range(4))
@pytest.mark.parametrize("layer", [[0, 2.0, 0.8, 1.8], [0, 13.0, 7.0, 5.0]])
def test_a_layer_without_thickness_changes_nothing(respond, position, layer):
    assert_same(respond(np.insert(CRUST, position, layer, axis=1)), respond(CRUST))


def test_the_unit_of_density_does_not_matter(respond):
    assert_same(respond(CRUST * [[1], [1], [1], [1000]]), respond(CRUST))


def test_thickness_trades_against_frequency(respond):
    assert_same(respond(CRUST * [[3], [1], [1], [1]], FREQUENCY_HZ / 3, reference_hz=1 / 3), respond(CRUST))


@pytest.mark.parametrize("thickness_km", [100, -1, np.inf, np.nan])
def test_the_half_space_thickness_is_ignored(respond, thickness_km):
    model = CRUST.copy()
    model[0, -1] = thickness_km
    assert_array_equal(respond(model), respond(CRUST))


def test_negative_frequencies_give_conjugates(respond):
    assert_same(respond(CRUST, -FREQUENCY_HZ[1:]), respond(CRUST, FREQUENCY_HZ[1:]).conj())


@pytest.mark.parametrize(
    "frequency_hz",
    [
        *(np.linspace(0.1, 2, count) for count in (1, 2, 33, 264, 265)),
        np.linspace(2, 0, 100),
        np.linspace(-1, 1, 101),
        np.fft.fftfreq(600, 0.25),
        np.full(50, 0.3),
        np.arange(100) / 50 + 1e-9 * (np.arange(100) == 70),
    ],
)
def test_a_frequency_does_not_depend_on_its_neighbours(respond, frequency_hz):
    order = np.random.default_rng(1).permutation(len(frequency_hz))
    shuffled = respond(CRUST, np.append(frequency_hz[order], 0.123))[..., :-1]
    assert_same(respond(CRUST, frequency_hz)[..., order], shuffled)


def test_threads_do_not_share_working_memory(respond):
    models = [np.repeat(CRUST, 20, axis=1) * [[scale], [1], [1], [1]] for scale in np.linspace(0.1, 1, 8)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(respond, models)), list(map(respond, models)))


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


QUALITIES = powers_of_ten(0.5, 4) | st.just(np.inf)
# Thickness, Vs, Vp/Vs, density, Qp and Qs.
LAYERS = st.tuples(
    powers_of_ten(-3, 3) | st.just(0.0),
    powers_of_ten(-1.3, 0.9),
    st.floats(1.16, 5),
    st.floats(0.9, 6),
    QUALITIES,
    QUALITIES,
)


@settings(max_examples=200)
@given(
    layers=st.integers(1, 59).flatmap(lambda count: st.lists(LAYERS, min_size=count, max_size=count)),
    frequency_hz=st.lists(powers_of_ten(-4, 2), min_size=7, max_size=7),
    sine=st.floats(0, 0.999),
    lossy=st.booleans(),
    data=st.data(),
)
def test_wild_models_give_finite_and_consistent_answers(layers, frequency_hz, sine, lossy, data):
    thickness, vs, vp_vs, density, qp, qs = np.transpose(layers)
    vp = vs * vp_vs
    model, quality = (thickness, vp, vs, density), {"qp": qp, "qs": qs} if lossy else {}
    critical = [1 / data.draw(st.sampled_from([*vp, *vs])) for _ in range(3)]
    p = np.array([0, sine / vp.max(), sine / vp[-1], *critical, 25])
    ratio = spectral_ratio(*model, p, [0, *frequency_hz], **quality)
    radial, vertical = surface_spectra(*model, p[:3], [0, *frequency_hz], **quality)
    assert np.isfinite([*ratio, *radial, *vertical]).all()
    assert_allclose(radial, ratio[:3] * vertical, rtol=1e-5, atol=1e-12)


def test_thousands_of_strong_reflectors_do_not_overflow():
    model = np.tile([[0.25, 1.0], [1.0, 4.0], [0.5, 2.0], [1.0, 3.0]], 2000)
    frequency_hz = np.linspace(0.4, 0.6, 5)  # S is stopped here: the row grows tenfold in each pair
    ratio = spectral_ratio(*model, 0.05, frequency_hz)
    assert_allclose(ratio, spectral_ratio(*model[:, :1000], 0.05, frequency_hz, qs=np.inf), rtol=1e-8)
