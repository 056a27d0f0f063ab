import numpy as np
import pytest

from mtzrf.reflectivity.transmission import BLOCK, conversions, half_space_rows


def waves(medium, p):
    """Displacement and stress of rising P, rising S, sinking P and sinking S."""
    vp, vs, density = medium
    m, n = 2 * density * vs**2 * p, density * (1 - 2 * vs**2 * p**2)
    q, r = np.sqrt(vp**-2 - p**2), np.sqrt(vs**-2 - p**2)
    columns = [[p, -q, -m * q, n], [-r, -p, n, m * r], [p, q, m * q, n], [r, -p, n, -m * r]]
    return np.array(columns).T, np.array([-q, -r, q, r])


@pytest.mark.parametrize("pieces", [[slice(None)], [slice(20, None), slice(21)]], ids=["whole", "in two"])
@pytest.mark.parametrize("seed", range(4))
def test_conversions_match_a_product_of_whole_matrices(seed, pieces):
    random = np.random.default_rng(seed)
    vs = np.sort(random.uniform(4.6, 6.2, 30))
    layers = np.array([random.uniform(0, 15, 30), 1.8 * vs, vs, 0.7 * vs])
    p, step_hz = random.uniform(0.04, 0.08), 1 / 128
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
