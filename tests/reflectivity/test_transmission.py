import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mtzrf.reflectivity.transmission import BLOCK, conversions, half_space_rows


def waves(medium, p):
    """Displacement and stress of rising P, rising S, sinking P and sinking S."""
    vp, vs, density = medium
    m, n = 2 * density * vs**2 * p, density * (1 - 2 * vs**2 * p**2)
    q, r = np.sqrt(vp**-2 - p**2), np.sqrt(vs**-2 - p**2)
    columns = [[p, -q, -m * q, n], [-r, -p, n, m * r], [p, q, m * q, n], [r, -p, n, -m * r]]
    return np.array(columns).T, np.array([-q, -r, q, r])


@pytest.mark.parametrize("pieces", [[slice(None)], [slice(20, None), slice(21)]], ids=["whole", "in two"])
@settings(max_examples=20)
@given(
    vs=arrays(float, 30, elements=st.floats(4.6, 6.2), unique=True).filter(lambda vs: np.ptp(vs) > 1),
    thickness_km=arrays(float, 30, elements=st.floats(0, 15)),
    p=st.floats(0.04, 0.08),
)
def test_conversions_match_a_product_of_whole_matrices(pieces, vs, thickness_km, p):
    vs, step_hz = np.sort(vs), 1 / 128
    layers = np.array([thickness_km, 1.8 * vs, vs, 0.7 * vs])
    found, rows = np.empty((2, 2, BLOCK), dtype=np.float32), half_space_rows(vs[-1], p, 2)
    for piece in pieces:
        conversions(layers[:, piece].copy(), p, np.inf, step_hz, rows, found)

    frequency_hz = np.arange(2 * BLOCK)[:, None] * step_hz
    row = np.tile([0, 1 + 0j, 0, 0], (2 * BLOCK, 1))
    for n in range(29, 0, -1):
        (below, vertical), (above, _) = waves(layers[1:, n], p), waves(layers[1:, n - 1], p)
        if n < 29:
            row = row * np.exp(-2j * np.pi * frequency_hz * vertical * layers[0, n])
        row = row @ np.linalg.solve(below, above)
    expected = row[:, 0] / row[:, 1]
    np.testing.assert_allclose((found[:, 0] + 1j * found[:, 1]).ravel(), expected, atol=2e-5)
    assert np.abs(expected).max() > 0.03
