import numpy as np
import pytest

from mtzrf.catalog.picking import phasenet
from mtzrf.catalog.picking.chunks import Stretch
from mtzrf.catalog.picking.phasenet import Network
from mtzrf.catalog.picking.settings import PickSettings
from mtzrf.catalog.picking.weights import read_weights


def test_the_outputs_are_tensorflows(published):
    network = Network(read_weights(published / "190703-214543"))
    with np.load(published / "reference_outputs.npz") as reference:
        for x, expected in zip(reference["x"], reference["prob"], strict=True):
            assert abs(network(x).T - expected[:, 1:]).max() < 1e-5


def plain_network(tensors, x):
    """The layers one tap at a time, in double precision."""

    def norm(x, name):
        gamma, beta, mean, variance = (
            tensors[f"{name}/{part}"] for part in ("gamma", "beta", "moving_mean", "moving_variance")
        )
        return np.maximum(gamma * (x - mean) / np.sqrt(variance + 0.001) + beta, 0)

    def convolve(x, name, stride=1):
        kernel, count = tensors[f"{name}/kernel"][:, 0], -(-len(x) // stride)
        zeros = (count - 1) * stride + len(kernel) - len(x)
        x = np.pad(x, ((zeros // 2, zeros - zeros // 2), (0, 0)))
        return sum(x[j::stride][:count] @ tap for j, tap in enumerate(kernel)) + tensors.get(
            f"{name}/bias", 0
        )

    x, skips = norm(convolve(x.astype(float), "Input/input_conv"), "Input/input_bn"), []
    for d in range(5):
        x = norm(convolve(x, f"DownConv_{d}/down_conv1_{d + 1}"), f"DownConv_{d}/down_bn1_{d + 1}")
        skips.append(x)
        if d < 4:
            x = norm(convolve(x, f"DownConv_{d}/down_conv3_{d + 1}", 4), f"DownConv_{d}/down_bn3_{d + 1}")
    for d in (3, 2, 1, 0):
        kernel = tensors[f"UpConv_{d}/up_conv0_{d + 1}/kernel"][:, 0]
        wide = np.zeros((4 * len(x) + 7, kernel.shape[1]))
        for j, tap in enumerate(kernel):
            wide[j::4][: len(x)] += x @ tap.T
        up = norm(wide[1 : 4 * len(x) + 1], f"UpConv_{d}/up_bn0_{d + 1}")
        x = np.hstack([skips[d], up[(len(up) - len(skips[d])) // 2 :][: len(skips[d])]])
        x = norm(convolve(x, f"UpConv_{d}/up_conv1_{d + 1}"), f"UpConv_{d}/up_bn1_{d + 1}")
    odds = np.exp(convolve(x, "Output/output_conv"))
    return (odds / odds.sum(axis=1, keepdims=True))[:, 1:].T


@pytest.mark.parametrize("length", [1, 255, 1026, 3000, 30_001])
def test_any_length_gives_what_plain_convolutions_give(random_tensors, length):
    x = np.random.default_rng(length).normal(size=(length, 3)).astype(np.float32)
    assert abs(Network(random_tensors)(x) - plain_network(random_tensors, x)).max() < 1e-5


def test_probabilities_depend_on_neither_the_blocks_nor_the_cut_nor_the_units(random_tensors, monkeypatch):
    samples = np.random.default_rng(1).normal(size=(3, 20_000)) * np.linspace(1, 9, 20_000)
    network, settings = Network(random_tensors), PickSettings()
    whole = phasenet.probabilities(Stretch(samples, (0, 1, 2), 10**11), network, settings)
    monkeypatch.setattr(phasenet, "_BLOCK", 2560)
    later = Stretch(1e-9 * samples[:, 777:] + 1e-6, (0, 1, 2), 10**11 + 777)
    assert whole.std() > 0.01
    assert abs(phasenet.probabilities(later, network, settings) - whole[:, 777:])[:, 6000:].max() < 1e-5
