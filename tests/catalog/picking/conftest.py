import numpy as np
import obspy
import pytest

from mtzrf.catalog.picking.phasenet import tensor_shapes

MIDNIGHT_S = 1_700_006_400


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache of weights, in place of the user's."""
    monkeypatch.setattr("mtzrf.catalog.picking.weights.user_cache_path", lambda *_, **__: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def published(shared_data):
    return shared_data / "local/phasenet_weights"


@pytest.fixture(scope="session")
def random_tensors():
    """A network of PhaseNet's shape that was never trained."""
    random, tensors = np.random.default_rng(0), {}
    for name, shape in tensor_shapes().items():
        if name.endswith("kernel"):
            tensors[name] = random.normal(0, 1.3 / np.sqrt(np.prod(shape[:3])), shape)
        else:
            tensors[name] = random.uniform(-0.2, 0.2, shape) + name.endswith(("gamma", "variance"))
    return {name: tensor.astype(np.float32) for name, tensor in tensors.items()}


@pytest.fixture(scope="session")
def record():
    """Make noise with a steep P at each time, and a flat S two seconds later. Times count from a midnight."""

    def make(p_times_s, start_s=0, length_s=120, rate_hz=100, station="A", band="HH", seed=0):
        random = np.random.default_rng(seed)
        times_s = start_s + np.arange(round(length_s * rate_hz)) / rate_hz
        counts = random.normal(5000, 10, (3, len(times_s)))
        for p_s in p_times_s:
            for delay_s, sizes, frequencies_hz in ((0, (1, 1, 4), (7, 9, 13)), (2, (9, 7, 2), (4, 5.5, 8))):
                after_s = np.maximum(times_s - p_s - delay_s, 0)
                wave = np.sin(2 * np.pi * np.outer(frequencies_hz, after_s)).sum(axis=0)
                counts += 50 * np.outer(sizes, wave * np.exp(-after_s / 0.8))
        header = {"network": "XX", "station": station, "sampling_rate": rate_hz}
        header["starttime"] = MIDNIGHT_S + start_s
        rows = zip(counts.round().astype(np.int32), "ENZ", strict=True)
        return obspy.Stream([obspy.Trace(row, header | {"channel": band + c}) for row, c in rows])

    make.midnight_s = MIDNIGHT_S
    return make
