"""Pick with PhaseNet (Zhu and Beroza, 2019): scale the records as its authors do, run its U-Net, and take the peaks.

The network runs as matrix products in float32.
Activations are (samples, channels), so the input of one output sample is a contiguous slice. The slices of
neighbours overlap, which BLAS does not allow; those of every n-th do not. A convolution is therefore a few
interleaved products on views, and nothing is copied into columns.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.signal import find_peaks, sosfilt

from mtzrf.catalog.picking.chunks import RATE_HZ, Pick, Stretch
from mtzrf.catalog.picking.settings import PickSettings
from mtzrf.catalog.tables import Floats, Singles
from mtzrf.records.stretches import butterworth
from mtzrf.workflow.kernels import kernel

STRIDE, DEPTH, TAPS = 4, 4, 7  # as in the authors' checkpoint
PERIOD = STRIDE**DEPTH
"""The network answers alike to two inputs only if they are shifted by a multiple of this."""

_EPSILON = 1e-3  # of TensorFlow's batch norm
_NORM = ("gamma", "beta", "moving_mean", "moving_variance")
_VECTOR = 16  # 32-bit floats in the widest vector register
# Products of up to this many multiplications stay in the cache, and OpenBLAS does them without packing.
_TILE = 900_000
# Zero rows on both sides of an activation: its padding, and room for the last product to overrun.
_BEFORE = 16
_ROW = 512  # floats to which the bias is repeated, so that adding it vectorises

_WINDOW = 3000  # samples, as in training
# Between these ratios of `_swell`, the filter fades in. A wave of 0.2 Hz alone gives 11, and one of 1 Hz 2.3.
_SWELL, _SWELL_HZ, _BRIEF = (2.5, 4.0), 1.0, 25
_SEPARATION = 50  # samples between two peaks, at least
# No input sample bears on an output farther away than this.
_REACH = 8 * PERIOD
_BLOCK = 256 * PERIOD  # samples that pass through the network at a time


def _layers() -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each convolution's name in the checkpoint, with that of its batch norm and its kernel's shape."""
    layers: dict[str, tuple[str, tuple[int, ...]]] = {"Input/input_conv": ("Input/input_bn", (TAPS, 1, 3, 8))}
    for level in range(DEPTH + 1):
        width = 8 << level
        kinds = [("DownConv", "down", 1, (max(width // 2, 8), width))]
        if level < DEPTH:
            kinds += [("DownConv", "down", 3, (width, width)), ("UpConv", "up", 0, (width, 2 * width))]
            kinds += [("UpConv", "up", 1, (2 * width, width))]
        for scope, way, n, channels in kinds:
            name = f"{scope}_{level}/{way}_{{}}{n}_{level + 1}"
            layers[name.format("conv")] = name.format("bn"), (TAPS, 1, *channels)
    return layers


def tensor_shapes() -> dict[str, tuple[int, ...]]:
    """The tensors that make up the network, by their names in the authors' checkpoint."""
    shapes = {
        "Input/input_conv/bias": (8,),
        "Output/output_conv/bias": (3,),
        "Output/output_conv/kernel": (1, 1, 8, 3),
    }
    for name, (norm, shape) in _layers().items():
        shapes[f"{name}/kernel"] = shape
        shapes |= {f"{norm}/{part}": (shape[2 if "up_conv0" in name else 3],) for part in _NORM}
    return shapes


class _Product(NamedTuple):
    """Each window of input samples, ``step`` after the last, times ``matrix`` gives ``group`` output samples."""

    matrix: Singles
    step: int
    group: int


class _Layer(NamedTuple):
    products: tuple[_Product, ...]  # one for each input
    bias: Singles  # repeated to fill a row


class _Signal(NamedTuple):
    """``length`` samples from row ``first`` on, between zeros."""

    rows: Singles
    first: int
    length: int


class Network:
    """Made from the tensors of `tensor_shapes`. Batch norm is folded into the convolutions."""

    def __init__(self, tensors: Mapping[str, Singles]) -> None:
        self._layers = {}
        for name, (norm, _) in _layers().items():
            gamma, beta, mean, variance = (tensors[f"{norm}/{part}"].astype(float) for part in _NORM)
            gain, kernel = gamma / np.sqrt(variance + _EPSILON), tensors[f"{name}/kernel"][:, 0]
            if "up_conv0" in name:
                products = [_transposed(kernel.transpose(0, 2, 1) * gain)]
            else:
                halves = np.split(kernel * gain, 2 if "up_conv1" in name else 1, axis=1)
                products = [_direct(half, STRIDE if "conv3" in name else 1) for half in halves]
            bias = beta + gain * (tensors.get(f"{name}/bias", 0) - mean)
            row = np.resize(bias, _ROW).astype(np.float32)
            self._layers[name.partition("/")[2]] = _Layer(tuple(products), row)
        # Two logits relative to that of noise are all that the softmax needs.
        kernel, bias = tensors["Output/output_conv/kernel"][0, 0], tensors["Output/output_conv/bias"]
        self._last = (kernel[:, 1:] - kernel[:, :1]).T.copy(), (bias[1:] - bias[0])[:, None]

    def __call__(self, scaled: Singles) -> Singles:
        """The probabilities of P and S, (2, samples), from scaled east, north and vertical, (samples, 3)."""
        x = _empty(len(scaled), 3)
        x.rows[: x.first], x.rows[x.first + x.length :] = 0, 0
        x.rows[x.first : x.first + x.length] = scaled
        x, skips = self._apply("input_conv", [x], x.length, TAPS // 2), []
        for k in range(1, DEPTH + 2):
            x = self._apply(f"down_conv1_{k}", [x], x.length, TAPS // 2)
            if k <= DEPTH:
                skips.append(x)
                # TensorFlow's "same" padding, of which the smaller half goes in front.
                length = -(-x.length // STRIDE)
                x = self._apply(
                    f"down_conv3_{k}", [x], length, (STRIDE * (length - 1) + TAPS - x.length) // 2
                )
        for k in range(DEPTH, 0, -1):
            skip = skips.pop()
            x = self._apply(f"up_conv0_{k}", [x], skip.length, 1, (STRIDE * x.length - skip.length) // 2)
            x = self._apply(f"up_conv1_{k}", [skip, x], skip.length, TAPS // 2)
        odds = self._last[0] @ x.rows[x.first : x.first + x.length].T
        odds += self._last[1]
        top = np.maximum(odds.max(axis=0), 0)
        # Below this the exponential is subnormal, and slow.
        odds, noise = np.exp(np.maximum(odds - top, -60)), np.exp(np.maximum(-top, -60))
        return odds / (noise + odds[0] + odds[1])

    def _apply(self, name: str, inputs: list[_Signal], length: int, padding: int, cut: int = 0) -> _Signal:
        """Convolve, add the bias and rectify. The first ``cut`` output samples are dropped."""
        products, bias = self._layers[name]
        out = _convolved(inputs[0], products[0], length + cut, padding)
        used = slice(out.first, out.first + length + cut)
        for x, product in zip(inputs[1:], products[1:], strict=True):
            out.rows[used] += _convolved(x, product, length + cut, padding).rows[used]
        width = out.rows.shape[1]
        wide = (
            out.rows[out.first :].reshape(-1)[: -(-(length + cut) * width // _ROW) * _ROW].reshape(-1, _ROW)
        )
        out.rows[used.stop : used.stop + _ROW // width] = 0
        wide += bias
        np.maximum(wide, np.zeros(_ROW, np.float32), out=wide)
        out.rows[: out.first + cut], out.rows[used.stop :] = 0, 0
        return _Signal(out.rows, out.first + cut, length)


def _direct(kernel: NDArray[np.floating], stride: int) -> _Product:
    """Where there are too few output channels to fill a vector register, a product gives several samples."""
    _, inputs, outputs = kernel.shape
    group = max(_VECTOR // outputs, 1)
    matrix = np.zeros((stride * (group - 1) + TAPS, inputs, group, outputs), np.float32)
    for n in range(group):
        matrix[stride * n : stride * n + TAPS, :, n] = kernel
    return _Product(matrix.reshape(-1, group * outputs), stride * group, group)


def _transposed(kernel: NDArray[np.floating]) -> _Product:
    """Input i and tap j add to output 4i + j - 1, so outputs 4i to 4i + 3 come from inputs i - 1 to i + 1."""
    _, inputs, outputs = kernel.shape
    matrix = np.zeros((3, inputs, STRIDE, outputs), np.float32)
    for tap in range(TAPS):
        later, phase = divmod(tap - 1, STRIDE)
        matrix[1 - later, :, phase] = kernel[tap]
    return _Product(matrix.reshape(-1, STRIDE * outputs), 1, STRIDE)


def _empty(length: int, width: int) -> _Signal:
    return _Signal(np.empty((_BEFORE + length + 128, width), np.float32), _BEFORE, length)


def _convolved(x: _Signal, product: _Product, length: int, padding: int) -> _Signal:
    matrix, step, group = product
    (depth, columns), width = matrix.shape, x.rows.shape[1]
    phases = math.ceil(depth / (step * width))
    count = math.ceil(length / (group * phases))
    out = _empty(length, columns // group)
    source = x.rows[x.first - padding :]
    windows = as_strided(source, (phases, count, depth), (4 * step * width, 4 * phases * step * width, 4))
    results = out.rows[out.first : out.first + count * phases * group].reshape(count, phases, columns)
    tile = max(_TILE // matrix.size, 1) if matrix.size < _TILE // 32 else count
    for first in range(0, count, tile):
        np.matmul(windows[:, first : first + tile], matrix, out=results[first : first + tile].swapaxes(0, 1))
    return out


def pick_phasenet(stretch: Stretch, network: Network, settings: PickSettings) -> list[Pick]:
    picks = []
    lowest = settings.min_p_probability, settings.min_s_probability
    for phase, curve, height in zip("PS", probabilities(stretch, network, settings), lowest, strict=True):
        # Only what is high enough is searched, with a neighbour on each side.
        high = np.flatnonzero(curve >= height)
        for run in np.split(high, np.flatnonzero(np.diff(high) >= _SEPARATION) + 1) if len(high) else ():
            first = max(run[0] - 1, 0)
            peaks = first + find_peaks(curve[first : run[-1] + 2], height, distance=_SEPARATION)[0]
            picks += [Pick(stretch.first + int(peak), phase, float(curve[peak])) for peak in peaks]
    return picks


def probabilities(stretch: Stretch, network: Network, settings: PickSettings) -> Singles:
    """Of P and S at each sample, as if the network had seen the stretch whole."""
    samples, count = stretch.samples, stretch.samples.shape[1]
    if settings.high_pass_hz:
        samples = high_passed(samples, settings.high_pass_hz)
    scaled = np.zeros((count, 3), np.float32)
    for row, component in zip(samples, stretch.components, strict=True):
        clear = _without_swell(row, stretch.first) if settings.high_pass_hz is None else row
        _scale(np.ascontiguousarray(clear), stretch.first, 3 / len(samples), scaled, component)
    lead = stretch.first % PERIOD
    padded = np.pad(scaled, ((_REACH + lead, _REACH + 2 * PERIOD), (0, 0)), mode="reflect")
    curves = np.empty((2, lead + count), np.float32)
    for first in range(0, lead + count, _BLOCK):
        size = min(_BLOCK, lead + count - first)
        # The padding of each level depends on the length. With this remainder it is as it was in training.
        length = size + 2 * _REACH + (_WINDOW - size) % PERIOD
        curves[:, first : first + size] = network(padded[first : first + length])[:, _REACH : _REACH + size]
    return curves[:, lead:]


def _without_swell(row: Floats, first: int) -> Floats:
    """High-passed where long periods would set the scale, and elsewhere as the network was trained: unfiltered."""
    knots = np.arange(-(first % (_WINDOW // 2)), len(row) + _WINDOW // 2, _WINDOW // 2)
    shares = np.interp(_swell(np.ascontiguousarray(row), knots), _SWELL, (0, 1))
    if not shares.any():
        return row
    # The level is kept, so that no step comes of the change from one to the other.
    levels = [row[max(min(knot - _WINDOW // 2, len(row) - _WINDOW), 0) :][:_WINDOW].mean() for knot in knots]
    at = np.arange(len(row))
    filtered = high_passed(row[None], _SWELL_HZ)[0] + np.interp(at, knots, levels)
    return row + np.interp(at, knots, shares) * (filtered - row)


@kernel(fastmath={"reassoc", "contract"})
def _swell(x: Floats, knots: NDArray[np.int64]) -> Floats:
    """In the 30 s around each knot, the deviation of the records over that within quarter seconds: a sample of them."""
    width, out = min(_WINDOW, len(x)) // (3 * _BRIEF) * 3 * _BRIEF, np.zeros(len(knots))
    for n, knot in enumerate(knots):
        start = max(min(knot - _WINDOW // 2, len(x) - width), 0)
        level, total, squares, between = x[start], 0.0, 0.0, 0.0
        for block in range(start, start + width, 3 * _BRIEF):
            part, own = x[block : block + _BRIEF], 0.0
            for i in range(_BRIEF):
                own += part[i] - level
                squares += (part[i] - level) ** 2
            total += own
            between += own * own / _BRIEF
        if squares > between:
            out[n] = np.sqrt(max(squares - 3 * total * total / width, 0.0) / (squares - between))
    return out


def high_passed(samples: Floats, corner_hz: float, corners: int = 2) -> Floats:
    """Causally, so nothing precedes an onset. The start is mirrored, and leaves no step to ring on."""
    sections = butterworth(RATE_HZ, corner_hz, corners=corners)
    lead = samples[:, min(3 * RATE_HZ, samples.shape[1] - 1) : 0 : -1]
    level = lead[:, :1]
    _, state = sosfilt(sections, lead - level, zi=np.zeros((len(sections), len(samples), 2)))
    return sosfilt(sections, samples - level, zi=state)[0]


@kernel(fastmath={"reassoc", "contract"})
def _scale(x: Floats, first: int, gain: float, out: Singles, column: int) -> None:
    """Remove the mean and divide by the deviation: those of 30 s, taken every 15 s and interpolated."""
    count, step = len(x), _WINDOW // 2
    width = min(_WINDOW, count)
    last_mean = last_deviation = 0.0
    for knot in range(-(first % step), count + step, step):
        start = max(min(knot - step, count - width), 0)
        window = x[start : start + width]
        mean = square = 0.0
        for i in range(width):
            mean += window[i]
        mean /= width
        for i in range(width):
            square += (window[i] - mean) ** 2
        deviation = np.sqrt(square / width)
        for i in range(max(knot - step, 0), min(knot, count)):
            share = (knot - i) / step
            spread = deviation + share * (last_deviation - deviation)
            out[i, column] = gain * (x[i] - mean - share * (last_mean - mean)) / spread if spread > 0 else 0.0
        last_mean, last_deviation = mean, deviation
